//! Arithmetic, done by the same instruction on the host, so that every flag comes out as it would.

use std::arch::asm;

use iced_x86::{ConditionCode, Mnemonic};

pub(super) const CARRY: u64 = 1 << 0;
const PARITY: u64 = 1 << 2;
const ADJUST: u64 = 1 << 4;
pub(super) const ZERO: u64 = 1 << 6;
const SIGN: u64 = 1 << 7;
pub(super) const DIRECTION: u64 = 1 << 10;
pub(super) const OVERFLOW: u64 = 1 << 11;
pub(super) const STATUS_FLAGS: u64 = CARRY | PARITY | ADJUST | ZERO | SIGN | OVERFLOW;

/// From two operands and the flags, the result and the new flags.
pub(super) type Alu = fn(u64, u64, u64) -> (u64, u64);

macro_rules! on_host {
    ($($text:literal),*) => {
        Some((|mut left, right, flags| {
            let mut status = flags & STATUS_FLAGS;
            // SAFETY: the instruction uses only these registers and status flags, and cannot
            // fault. It is one that the program, on this same CPU, was about to run.
            unsafe {
                asm!(
                    "push {status}",
                    "popfq",
                    concat!($($text),*),
                    "pushfq",
                    "pop {status}",
                    status = inout(reg) status,
                    inout("rax") left,
                    in("rcx") right,
                );
            }
            (left, flags & !STATUS_FLAGS | status & STATUS_FLAGS)
        }) as Alu)
    };
}

/// The operation of `mnemonic` on operands of `size` bytes.
pub(super) fn select(mnemonic: Mnemonic, size: u8) -> Option<Alu> {
    macro_rules! by_size {
        ($name:literal, $($size:literal => $operands:literal),*) => {
            match size {
                $($size => on_host!($name, " ", $operands),)*
                _ => None,
            }
        };
    }
    macro_rules! binary {
        ($name:literal) => {
            by_size!($name, 1 => "al, cl", 2 => "ax, cx", 4 => "eax, ecx", 8 => "rax, rcx")
        };
    }
    macro_rules! wide {
        ($name:literal) => { by_size!($name, 2 => "ax, cx", 4 => "eax, ecx", 8 => "rax, rcx") };
    }
    macro_rules! shift {
        ($name:literal) => {
            by_size!($name, 1 => "al, cl", 2 => "ax, cl", 4 => "eax, cl", 8 => "rax, cl")
        };
    }
    macro_rules! unary {
        ($name:literal) => { by_size!($name, 1 => "al", 2 => "ax", 4 => "eax", 8 => "rax") };
    }
    match mnemonic {
        Mnemonic::Add | Mnemonic::Xadd => binary!("add"),
        Mnemonic::Adc => binary!("adc"),
        Mnemonic::Sub | Mnemonic::Cmp | Mnemonic::Cmpxchg => binary!("sub"),
        Mnemonic::Sbb => binary!("sbb"),
        Mnemonic::And | Mnemonic::Test => binary!("and"),
        Mnemonic::Or => binary!("or"),
        Mnemonic::Xor => binary!("xor"),
        Mnemonic::Inc => unary!("inc"),
        Mnemonic::Dec => unary!("dec"),
        Mnemonic::Neg => unary!("neg"),
        Mnemonic::Not => unary!("not"),
        Mnemonic::Bswap => by_size!("bswap", 4 => "eax", 8 => "rax"),
        Mnemonic::Shl => shift!("shl"),
        Mnemonic::Shr => shift!("shr"),
        Mnemonic::Sar => shift!("sar"),
        Mnemonic::Rol => shift!("rol"),
        Mnemonic::Ror => shift!("ror"),
        Mnemonic::Imul => wide!("imul"),
        Mnemonic::Bt => wide!("bt"),
        Mnemonic::Bts => wide!("bts"),
        Mnemonic::Btr => wide!("btr"),
        Mnemonic::Btc => wide!("btc"),
        Mnemonic::Bsf => wide!("bsf"),
        Mnemonic::Bsr => wide!("bsr"),
        Mnemonic::Tzcnt => wide!("tzcnt"),
        Mnemonic::Lzcnt => wide!("lzcnt"),
        _ => None,
    }
}

pub(super) fn holds(condition: ConditionCode, flags: u64) -> bool {
    let set = |flag| flags & flag != 0;
    let less = set(SIGN) != set(OVERFLOW);
    match condition {
        ConditionCode::None => true,
        ConditionCode::o => set(OVERFLOW),
        ConditionCode::no => !set(OVERFLOW),
        ConditionCode::b => set(CARRY),
        ConditionCode::ae => !set(CARRY),
        ConditionCode::e => set(ZERO),
        ConditionCode::ne => !set(ZERO),
        ConditionCode::be => set(CARRY | ZERO),
        ConditionCode::a => !set(CARRY | ZERO),
        ConditionCode::s => set(SIGN),
        ConditionCode::ns => !set(SIGN),
        ConditionCode::p => set(PARITY),
        ConditionCode::np => !set(PARITY),
        ConditionCode::l => less,
        ConditionCode::ge => !less,
        ConditionCode::le => less || set(ZERO),
        ConditionCode::g => !less && !set(ZERO),
    }
}
