//! What aborts a transaction without being asked to.

use std::os::unix::process::ExitStatusExt;
use std::ptr;

use hytm_emulator::AbortCause;

use crate::guest::*;

fn page(protection: i32) -> *mut u8 {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    unsafe { libc::mmap(ptr::null_mut(), 4096, protection, flags, -1, 0) }.cast()
}

#[test]
fn forbidden_instructions_abort_with_status_zero() {
    let report = run(emulator(), || {
        assert_eq!(transaction!("pause"), 0);
        assert_eq!(transaction!("cpuid"), 0);
        // exit_group
        assert_eq!(transaction!("mov eax, 231", "syscall"), 0);
        assert_eq!(transaction!("fld1"), 0);
        assert_eq!(transaction!("clflush [rsp]"), 0);
        assert_eq!(transaction!("int3"), DEBUG);
    });
    assert_eq!(report.aborts(AbortCause::Instruction), 5);
    assert_eq!(report.aborts(AbortCause::Debug), 1);
}

#[test]
fn faults_are_suppressed() {
    let report = run(emulator(), || {
        let (read_only, data) = (
            page(libc::PROT_READ),
            page(libc::PROT_READ | libc::PROT_WRITE),
        );
        let mut cell = 0u8;
        let statuses = [
            transaction!("mov byte ptr [{}], 1", "mov al, [0]"; in(reg) &raw mut cell),
            transaction!("mov byte ptr [{}], 1"; in(reg) read_only),
            transaction!("mov al, [{}]"; in(reg) page(libc::PROT_NONE)),
            transaction!("addps xmm0, [0]"),
            transaction!("movhps [{}], xmm0"; in(reg) read_only),
            transaction!("movaps xmm0, [{} + 1]"; in(reg) data),
            transaction!("mov dword ptr [{0}], 0xC3", "call {0}"; in(reg) data),
            transaction!("xor ecx, ecx", "div ecx"),
            transaction!("xor ecx, ecx", "idiv ecx"),
            transaction!("ud2"),
            transaction!("hlt"),
        ];
        assert_eq!((statuses, cell), ([0; 11], 0));
        assert_eq!(unsafe { (*read_only, *data) }, (0, 0));
    });
    assert_eq!(report.aborts(AbortCause::Fault), 11);
}

#[test]
fn a_fault_just_after_a_commit_is_delivered() {
    let outcome = try_run(emulator(), || unsafe {
        libc::setrlimit(
            libc::RLIMIT_CORE,
            &libc::rlimit {
                rlim_cur: 0,
                rlim_max: 0,
            },
        );
        std::arch::asm!("xbegin 2f", "xend", "2: mov byte ptr [{}], 1",
            in(reg) page(libc::PROT_READ), out("eax") _);
    });
    assert_eq!(
        (outcome.status.signal(), outcome.report.commits),
        (Some(libc::SIGSEGV), 1)
    );
}

#[test]
fn an_endless_transaction_is_interrupted() {
    let report = run(emulator(), || assert_eq!(transaction!("2: jmp 2b"), 0));
    assert_eq!(report.aborts(AbortCause::Interrupt), 1);
}
