//! The read, write and log barriers of each type.
//!
//! A hint that an address was read or written before says nothing of how many bytes that was, so
//! the hinted barriers are the full ones.

use std::arch::naked_asm;
use std::arch::x86_64::{__m128, __m256};
use std::mem::transmute;

use crate::memory;

#[derive(Clone, Copy)]
#[repr(C)]
struct Pair(u64, u64);

#[derive(Clone, Copy)]
#[repr(C)]
struct Quad(Pair, Pair);

/// Passed as `double _Complex` is.
#[derive(Clone, Copy)]
#[repr(C)]
struct ComplexDouble(f64, f64);

/// Exports `function` once for each prefix, as `_ITM_`, the prefix and the suffix.
macro_rules! export {
    ([$($prefix:literal),*], $suffix:literal, $function:item) => {$(
        const _: () = {
            #[unsafe(export_name = concat!("_ITM_", $prefix, $suffix))]
            $function
        };
    )*};
}
pub(crate) use export;

macro_rules! log_barrier {
    ($suffix:literal, $bits:ty) => {
        export!(
            ["L"],
            $suffix,
            unsafe extern "C" fn log(source: *const u8) {
                // SAFETY: the program passes the address of a value of this type.
                unsafe { memory::log(source, size_of::<$bits>()) }
            }
        );
    };
}

/// The barriers for a type that C passes as Rust passes `$type`, and that is as large as `$bits`.
macro_rules! barriers {
    ($($(#[$feature:meta])? $suffix:literal: $type:ty as $bits:ty;)*) => {$(
        #[allow(improper_ctypes_definitions, reason = "vectors pass in the same registers")]
        #[allow(unnecessary_transmutes, clippy::useless_transmute, reason = "not for every type")]
        const _: () = {
            export!(["R", "RaR", "RaW"], $suffix, $(#[$feature])?
                unsafe extern "C" fn read(source: *const $bits) -> $type {
                    // SAFETY: the program passes a value's address, and any bits are a value.
                    unsafe { transmute::<$bits, $type>(memory::read(source)) }
                }
            );
            export!(["RfW"], $suffix, $(#[$feature])?
                unsafe extern "C" fn read_for_write(source: *const $bits) -> $type {
                    // SAFETY: as above.
                    unsafe { transmute::<$bits, $type>(memory::read_for_write(source)) }
                }
            );
            export!(["W", "WaR", "WaW"], $suffix, $(#[$feature])?
                unsafe extern "C" fn write(target: *mut $bits, value: $type) {
                    // SAFETY: as above.
                    unsafe { memory::write(target, transmute::<$type, $bits>(value)) }
                }
            );
            log_barrier!($suffix, $bits);
        };
    )*};
}

barriers! {
    "U1": u8 as u8;
    "U2": u16 as u16;
    "U4": u32 as u32;
    "U8": u64 as u64;
    "F": f32 as u32;
    "D": f64 as u64;
    "CF": f64 as u64;
    "CD": ComplexDouble as Pair;
    "M64": f64 as u64;
    "M128": __m128 as Pair;
    #[target_feature(enable = "avx")]
    "M256": __m256 as Quad;
}

unsafe extern "C" fn read_into<T: Copy, const FOR_WRITE: bool>(source: *const T, copy: &mut T) {
    // SAFETY: the program passes a value's address.
    *copy = unsafe {
        if FOR_WRITE {
            memory::read_for_write(source)
        } else {
            memory::read(source)
        }
    };
}

unsafe extern "C" fn write_from<T: Copy>(target: *mut T, value: &T) {
    // SAFETY: the program passes a value's address.
    unsafe { memory::write(target, *value) }
}

/// Reads `long double`s into a buffer, and returns those at `$offset` on the x87 stack.
macro_rules! x87_read {
    ($prefixes:tt, $suffix:literal, $read:path, $($offset:literal),*) => {
        export!($prefixes, $suffix, #[unsafe(naked)]
            unsafe extern "C" fn read() {
                naked_asm!(
                    ".cfi_startproc",
                    "sub rsp, 40",
                    ".cfi_adjust_cfa_offset 40",
                    "mov rsi, rsp",
                    "call {read}",
                    $(concat!("fld tbyte ptr [rsp + ", $offset, "]"),)*
                    "add rsp, 40",
                    ".cfi_adjust_cfa_offset -40",
                    "ret",
                    ".cfi_endproc",
                    read = sym $read,
                )
            }
        );
    };
}

/// Rust has no `long double`, which C passes in memory.
macro_rules! x87_barriers {
    ($suffix:literal, $bits:ty, $($offset:literal),*) => {
        x87_read!(["R", "RaR", "RaW"], $suffix, read_into::<$bits, false>, $($offset),*);
        x87_read!(["RfW"], $suffix, read_into::<$bits, true>, $($offset),*);
        export!(["W", "WaR", "WaW"], $suffix, #[unsafe(naked)]
            unsafe extern "C" fn write() {
                naked_asm!("lea rsi, [rsp + 8]", "jmp {write}", write = sym write_from::<$bits>)
            }
        );
        log_barrier!($suffix, $bits);
    };
}

x87_barriers!("E", Pair, 0);
x87_barriers!("CE", Quad, 16, 0);

#[unsafe(no_mangle)]
unsafe extern "C" fn _ITM_LB(source: *const u8, length: usize) {
    // SAFETY: the program passes a range that it can read.
    unsafe { memory::log(source, length) }
}
