//! The instructions as inline assembly, for stable Rust.
//!
//! No block is `nomem` or `readonly`, so the compiler moves no access across any of them.

use std::arch::asm;
use std::mem::MaybeUninit;

use crate::Status;

#[inline(always)]
pub(crate) unsafe fn begin() -> Result<(), Status> {
    let mut status = MaybeUninit::<u32>::uninit();
    // An abort lands on code of its own, so a transaction that starts has no status to test.
    // SAFETY: the caller promises the instruction. An abort restores all but EAX, so to the
    // compiler it is a jump from this block. `status` is written before that jump.
    unsafe {
        asm!(
            "jmp 3f",
            "2: mov dword ptr [{status}], eax",
            "jmp {aborted}",
            "3: xbegin 2b",
            status = in(reg) status.as_mut_ptr(),
            aborted = label {
                // SAFETY: written just before the jump here.
                return Err(Status::from_bits(unsafe { status.assume_init() }));
            },
            out("eax") _,
            options(nostack, preserves_flags),
        );
    }
    Ok(())
}

#[inline(always)]
pub(crate) unsafe fn end() {
    // SAFETY: the caller promises a running transaction.
    unsafe { asm!("xend", options(nostack, preserves_flags)) }
}

#[inline(always)]
pub(crate) unsafe fn in_transaction() -> bool {
    let running: u8;
    // SAFETY: the caller promises the instruction, which only sets flags.
    unsafe { asm!("xtest", "setnz {}", out(reg_byte) running, options(nostack)) };
    running != 0
}

#[inline(always)]
pub(crate) unsafe fn abort(code: u8) -> ! {
    // The operand of `xabort` is an immediate, so jump into a table of all 256. An entry is
    // `xabort n` (C6 F8 n) and an `int3` that traps if no transaction was running.
    // SAFETY: the jump lands on one of the 256 entries, and none of them falls through.
    unsafe {
        asm!(
            "lea rax, [rip + 2f]",
            "lea rax, [rax + 4 * rcx]",
            "jmp rax",
            "2:",
            ".set .Lhytm_abort_code, 0",
            ".rept 256",
            ".byte 0xC6, 0xF8, .Lhytm_abort_code, 0xCC",
            ".set .Lhytm_abort_code, .Lhytm_abort_code + 1",
            ".endr",
            in("rcx") usize::from(code),
            options(noreturn, nostack),
        )
    }
}
