//! `xbegin`, `xend`, `xabort` and `xtest`, as Intel's manual describes them.

use std::arch::asm;
use std::hint::black_box;
use std::os::unix::process::ExitStatusExt;

use hytm_emulator::AbortCause;

use crate::guest::*;

#[test]
fn a_commit_keeps_memory_and_leaves_eax_alone() {
    let report = run(emulator(), || {
        let (mut cell, mut rax) = (1u64, 0x1234_5678_9ABC_DEF0u64);
        unsafe {
            asm!("xbegin 2f", "mov qword ptr [{}], 2", "xend", "2:",
                in(reg) &raw mut cell, inout("rax") rax);
        }
        assert_eq!((cell, rax), (2, 0x1234_5678_9ABC_DEF0));
    });
    assert_eq!((report.commits, report.total_aborts()), (1, 0));
}

#[test]
fn xabort_restores_memory_and_replaces_all_of_rax() {
    let report = run(emulator(), || {
        let (mut cell, mut rax) = (1u64, u64::MAX);
        unsafe {
            asm!("xbegin 2f", "mov qword ptr [{}], 2", "push rax", "xabort 0xA5", "ud2", "2:",
                in(reg) &raw mut cell, inout("rax") rax);
        }
        assert_eq!((cell, rax), (1, 0xA500_0001));
    });
    assert_eq!(
        (report.commits, report.aborts(AbortCause::Explicit)),
        (0, 1)
    );
    assert_eq!(report.aborts_by_code, [(0xA5, 1)].into());
}

#[test]
fn xabort_outside_a_transaction_does_nothing() {
    let report = run(emulator(), || {
        let mut rax = 7u64;
        unsafe { asm!("xabort 1", inout("rax") rax) };
        assert_eq!(rax, 7);
    });
    assert_eq!(report.total_aborts(), 0);
}

#[test]
fn xend_outside_a_transaction_is_a_protection_fault() {
    let outcome = try_run(emulator(), || unsafe {
        libc::setrlimit(
            libc::RLIMIT_CORE,
            &libc::rlimit {
                rlim_cur: 0,
                rlim_max: 0,
            },
        );
        asm!("xbegin 2f", "xend", "2:", "xend", out("eax") _);
    });
    assert_eq!(outcome.status.signal(), Some(libc::SIGSEGV));
    assert_eq!(outcome.report.commits, 1);
}

#[test]
fn xtest_sets_zf_outside_and_clears_the_other_status_flags() {
    const STATUS_FLAGS: u64 = 0x8D5;
    fn flags_after_xtest() -> u64 {
        let flags: u64;
        unsafe {
            asm!("pushfq", "or qword ptr [rsp], 0x8D5", "popfq", "xtest", "pushfq", "pop {}",
                out(reg) flags);
        }
        flags & STATUS_FLAGS
    }
    run(emulator(), || {
        assert_eq!(flags_after_xtest(), 0x40);
        let mut seen = [1; 2];
        let status = attempt(|| {
            attempt(|| seen[0] = flags_after_xtest());
            seen[1] = flags_after_xtest();
        });
        assert_eq!((status, seen), (STARTED, [0, 0]));
        assert_eq!(flags_after_xtest(), 0x40);
    });
}

#[test]
fn nesting_is_flat() {
    let report = run(emulator(), || {
        let inner_abort = transaction!("xbegin 2f", "xabort 3", "2: ud2");
        assert_eq!(inner_abort, 3 << 24 | NESTED | EXPLICIT);

        let mut cell = 0u8;
        let after_inner_commit = transaction!(
            "xbegin 2f", "mov byte ptr [{}], 1", "xend", "xabort 4", "2: ud2";
            in(reg) &raw mut cell
        );
        assert_eq!((after_inner_commit, cell), (4 << 24 | EXPLICIT, 0));
        assert_eq!(transaction!("xbegin 2f", "xend", "2:"), STARTED);
    });
    assert_eq!((report.commits, report.total_aborts()), (1, 2));
}

#[test]
fn an_abort_restores_wide_vector_and_control_state() {
    run(emulator(), || {
        let (mut before, mut after) = (0u32, 0u32);
        let status = transaction!(
            "stmxcsr [{0}]", "xor dword ptr [{0}], 0x6000", "ldmxcsr [{0}]", "xabort 1";
            in(reg) &raw mut before
        );
        unsafe { asm!("stmxcsr [{}]", in(reg) &raw mut after) };
        assert_eq!((status, before, after & 0x6000), (1 << 24 | EXPLICIT, 0, 0));

        let original: [u8; 64] = std::array::from_fn(|i| i as u8);
        if is_x86_feature_detected!("avx2") {
            let mut bytes = original;
            unsafe {
                asm!("vmovdqu ymm1, [rdi]", "xbegin 2f", "xorps xmm1, xmm1", "vzeroupper",
                    "vpcmpeqb ymm1, ymm1, ymm1", "vmovdqu [rdi + 32], ymm1", "xabort 1",
                    "2: vmovdqu [rdi], ymm1", in("rdi") &raw mut bytes, clobber_abi("C"));
            }
            assert_eq!(bytes, original);
        }
        if is_x86_feature_detected!("avx512f") {
            let (mut bytes, mask): (_, u32);
            bytes = original;
            unsafe {
                asm!("vmovdqu64 zmm17, [rdi]", "kxnorw k1, k1, k1", "xbegin 2f",
                    "vpxorq zmm17, zmm17, zmm17", "vmovdqu32 [rdi] {{k1}}, zmm17",
                    "kxorw k1, k1, k1", "xabort 1", "2: vmovdqu64 [rdi], zmm17", "kmovw ecx, k1",
                    in("rdi") &raw mut bytes, out("ecx") mask, clobber_abi("C"));
            }
            assert_eq!((bytes, mask), (original, 0xFFFF));
        }
    });
}

#[test]
fn library_calls_commit_and_roll_back() {
    let report = run(emulator(), || {
        for length in [1, 7, 33, 100, 300, 1000, 5000] {
            let source: Vec<u8> = (0..length).map(|i| i as u8 | 1).collect();
            let mut copy = vec![0u8; length];
            // Binds the symbols and warms the allocator, both of which would abort.
            drop(black_box(source.clone()));

            let mut boxed = Vec::new();
            let mut body = || {
                black_box(&mut copy).copy_from_slice(&source);
                boxed = source.clone();
            };
            let status = attempt(|| {
                body();
                unsafe { asm!("xabort 1") };
            });
            assert_eq!(status, 1 << 24 | EXPLICIT);
            assert!(copy.iter().all(|byte| *byte == 0) && boxed.is_empty());

            let status = attempt(|| {
                black_box(&mut copy).copy_from_slice(&source);
                boxed = source.clone();
            });
            assert_eq!((status, &copy, &boxed), (STARTED, &source, &source));
        }
    });
    assert_eq!(report.commits, 7);
}

#[test]
fn the_htm_crate_drives_every_instruction_and_code() {
    use hytm_htm::{Cause, abort, begin, end, in_transaction};
    assert!(!hytm_htm::emulated() || std::env::var_os("HYTM_EMULATOR_GUEST").is_some());
    let report = run(emulator(), || unsafe {
        assert!(hytm_htm::emulated());
        if !hytm_htm::COMPILED {
            return assert_eq!(begin().map_err(|status| status.bits()), Err(0));
        }
        assert!(hytm_htm::support().is_usable() && !in_transaction());
        begin().unwrap();
        let inside = in_transaction();
        end();
        assert!(inside);
        for code in 0..=u8::MAX {
            match begin() {
                Ok(()) => abort(code),
                Err(status) => assert_eq!(status.cause(), Cause::Explicit(code)),
            }
        }
    });
    assert_eq!(
        report.aborts_by_code.len(),
        if hytm_htm::COMPILED { 256 } else { 0 }
    );
}
