//! The instructions as `std::arch` intrinsics, which need nightly Rust.
//!
//! They are inlined only when the whole build has `-C target-feature=+rtm`.

use std::arch::x86_64::{_XBEGIN_STARTED, _xabort, _xbegin, _xend, _xtest};
use std::sync::atomic::{Ordering::SeqCst, compiler_fence};

use crate::Status;

#[inline(always)]
pub(crate) unsafe fn begin() -> Result<(), Status> {
    compiler_fence(SeqCst);
    // SAFETY: the caller promises the instruction.
    let bits = unsafe { _xbegin() };
    compiler_fence(SeqCst);
    match bits {
        _XBEGIN_STARTED => Ok(()),
        _ => Err(Status::from_bits(bits)),
    }
}

#[inline(always)]
pub(crate) unsafe fn end() {
    compiler_fence(SeqCst);
    // SAFETY: the caller promises a running transaction.
    unsafe { _xend() };
    compiler_fence(SeqCst);
}

#[inline(always)]
pub(crate) unsafe fn in_transaction() -> bool {
    // SAFETY: the caller promises the instruction.
    unsafe { _xtest() != 0 }
}

/// One `_xabort` for each of the 256 codes, by high and low nibble.
macro_rules! abort_table {
    ($($nibble:literal)*) => { abort_table!(@rows [$($nibble)*] $($nibble)*) };
    (@rows $lows:tt $($high:literal)*) => { [$(abort_table!(@row $high $lows)),*] };
    (@row $high:literal [$($low:literal)*]) => { [$(_xabort::<{ $high * 16 + $low }>),*] };
}

#[inline(always)]
pub(crate) unsafe fn abort(code: u8) -> ! {
    // The operand of `xabort` is an immediate.
    static TABLE: [[unsafe fn(); 16]; 16] = abort_table!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15);
    // SAFETY: the caller promises a running transaction.
    unsafe { TABLE.as_flattened()[usize::from(code)]() };
    unreachable!("`abort` outside a transaction")
}
