//! The answers to `cpuid`: the host's, with RTM added.

use std::arch::x86_64::{__cpuid_count, CpuidResult};

use super::core::Registers;
use super::op::index::{RAX, RBX, RCX, RDX};
use crate::Cpu;

/// The leaf that `hytm_htm::emulated` asks for.
const EMULATOR_LEAF: u32 = 0x4854_4D00;
const RTM: u32 = 1 << 11;
const RTM_ALWAYS_ABORT: u32 = 1 << 11;

/// Runs `cpuid` as `cpu` would, or as the host does.
pub(super) fn execute(registers: &mut Registers, cpu: Option<Cpu>) {
    let (leaf, subleaf) = (registers.general[RAX] as u32, registers.general[RCX] as u32);
    let mut answer = __cpuid_count(leaf, subleaf);
    match (cpu, leaf, subleaf) {
        (Some(cpu), 7, 0) => {
            answer.ebx |= RTM;
            answer.edx &= !RTM_ALWAYS_ABORT;
            if cpu == Cpu::AlwaysAbortsWithBit {
                answer.edx |= RTM_ALWAYS_ABORT;
            }
        }
        (Some(_), EMULATOR_LEAF, _) => {
            let [ebx, ecx, edx] = [*b"hytm", *b"-emu", *b"late"].map(u32::from_le_bytes);
            answer = CpuidResult { eax: EMULATOR_LEAF, ebx, ecx, edx };
        }
        _ => {}
    }
    let CpuidResult { eax, ebx, ecx, edx } = answer;
    for (index, value) in [(RAX, eax), (RBX, ebx), (RCX, ecx), (RDX, edx)] {
        registers.general[index] = value.into();
    }
}
