//! Each setting of the emulator, and each figure of its report.

use std::cell::Cell;
use std::hint::black_box;

use hytm_emulator::{AbortCause, Cpu};
use hytm_htm::Support;

use crate::guest::*;

#[test]
fn capacity_is_counted_in_lines() {
    let report = run(emulator().read_capacity(20).write_capacity(10), || {
        let mut lines = [Line(0u8); 21];
        let base = &raw mut lines;
        let read = |count: u64| {
            transaction!("2: cmp byte ptr [{0}], 0", "cmp byte ptr [{0} + 63], 0", "add {0}, 64",
                "dec {1}", "jnz 2b"; inout(reg) base => _, inout(reg) count => _)
        };
        let write = |count: u64| {
            transaction!("2: inc byte ptr [{0}]", "add {0}, 64", "dec {1}", "jnz 2b";
                inout(reg) base => _, inout(reg) count => _)
        };
        assert_eq!([read(20), read(21)], [STARTED, CAPACITY]);
        assert_eq!([write(10), write(11)], [STARTED, CAPACITY]);
        assert_eq!(lines, std::array::from_fn(|i| Line(u8::from(i < 10))));
    });
    assert_eq!(
        (report.commits, report.aborts(AbortCause::Capacity)),
        (2, 2)
    );
}

#[test]
fn nesting_beyond_the_limit_aborts() {
    let report = run(emulator().nesting_limit(2), || {
        assert_eq!(transaction!("xbegin 2f", "xend", "2:"), STARTED);
        assert_eq!(
            transaction!("xbegin 2f", "xbegin 2f", "xend", "xend", "2:"),
            NESTED
        );
    });
    assert_eq!(report.aborts(AbortCause::Nesting), 1);
}

#[test]
fn injection_follows_the_rates_and_the_seed() {
    let injected = |seed| {
        run_for_output(
            emulator().seed(seed).conflict_rate(0.3).spurious_rate(0.1),
            || {
                let mut commits = 0;
                let statuses = [(); 2000].map(|()| attempt(|| *black_box(&mut commits) += 1));
                let count = |wanted| statuses.iter().filter(|status| **status == wanted).count();
                assert_eq!(commits, count(STARTED));
                assert!((500..700).contains(&count(CONFLICT | RETRY)));
                assert!((140..260).contains(&count(0)));
                eprintln!("{:x?}", &statuses[..100]);
            },
        )
    };
    let (first, report) = injected(1);
    assert_eq!(first, injected(1).0);
    assert_ne!(first, injected(2).0);
    let aborts = report.aborts(AbortCause::InjectedConflict) + report.aborts(AbortCause::Spurious);
    assert_eq!(report.commits + aborts, 2000);
}

#[test]
fn each_kind_of_cpu_is_detected_with_and_without_cpuid_faults() {
    for patch_code in [false, true] {
        for (cpu, support, always_abort_bit) in [
            (Cpu::Working, Support::Usable, false),
            (Cpu::AlwaysAborts, Support::NeverCommits, false),
            (Cpu::AlwaysAbortsWithBit, Support::DisabledByMicrocode, true),
        ] {
            let (seen, _) = run_for_output(emulator().cpu(cpu).patch_code(patch_code), || {
                assert!(hytm_htm::emulated() && hytm_htm::cpu().rtm);
                let bit = hytm_htm::cpu().rtm_always_abort;
                eprint!("{:?}", (hytm_htm::support(), bit, transaction!()));
            });
            let support = if hytm_htm::COMPILED {
                support
            } else {
                Support::NotCompiled
            };
            let status = if cpu == Cpu::Working { STARTED } else { 0 };
            assert_eq!(seen, format!("{:?}", (support, always_abort_bit, status)));
        }
    }
}

#[test]
fn patching_hides_xbegin_and_leaves_cpuid_untrapped() {
    const ARCH_GET_CPUID: i64 = 0x1011;
    let report = run(emulator().patch_code(true), || unsafe {
        assert_eq!(libc::syscall(libc::SYS_arch_prctl, ARCH_GET_CPUID, 0), 1);
        let first_byte: u8;
        std::arch::asm!("2: xbegin 3f", "xend", "3: mov al, [rip + 2b]", out("al") first_byte);
        assert_ne!(first_byte, 0xC7);
    });
    assert_eq!(report.commits, 1);
}

#[test]
fn nothing_commits_beyond_the_commit_limit() {
    let report = run(emulator().commit_limit(2), || {
        assert_eq!([(); 4].map(|()| transaction!()), [STARTED, STARTED, 0, 0]);
    });
    assert_eq!(report.aborts(AbortCause::Disabled), 2);
}

#[test]
fn the_report_counts_instructions_and_lines() {
    thread_local!(static LOCAL: Cell<u64> = const { Cell::new(0) });
    fn measured() {
        let (mut heap, mut stack) = (vec![Line(0u64); 5], Line(0u64));
        let status = transaction!(
            "mov rax, [{heap}]",
            "mov [{heap} + 64], rax",
            // Two lines, and left to the real CPU.
            "movhps [{heap} + 188], xmm0",
            "mov [{stack}], rax",
            "mov [{local}], rax";
            heap = in(reg) heap.as_mut_ptr(),
            stack = in(reg) &raw mut stack,
            local = in(reg) LOCAL.with(Cell::as_ptr)
        );
        assert_eq!(status, STARTED);
    }
    let report = run(emulator(), || {
        measured();
        std::thread::spawn(measured).join().unwrap();
    });
    assert_eq!(report.instructions.counts, [(6, 2)].into());
    assert_eq!(report.lines_read.counts, [(1, 2)].into());
    assert_eq!(report.lines_written.counts, [(5, 2)].into());
    assert_eq!(report.shared_lines_written.counts, [(3, 2)].into());
}
