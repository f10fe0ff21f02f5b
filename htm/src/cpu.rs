//! What CPUID says about this CPU.

/// The CPUID bits that bear on RTM. All are empty, zero or false on other architectures.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CpuFacts {
    /// The vendor string, such as `GenuineIntel`.
    pub vendor: String,
    /// The marketing name.
    pub brand: String,
    /// The family, with its extension added.
    pub family: u8,
    /// The model, with its extension added.
    pub model: u8,
    /// The stepping.
    pub stepping: u8,
    /// Whether a hypervisor is present, which may hide RTM.
    pub hypervisor: bool,
    /// Leaf 7, EBX bit 4: hardware lock elision.
    pub hle: bool,
    /// Leaf 7, EBX bit 11: the RTM instructions exist.
    pub rtm: bool,
    /// Leaf 7, EDX bit 11: microcode aborts every transaction.
    pub rtm_always_abort: bool,
}

impl CpuFacts {
    pub(crate) fn is_intel(&self) -> bool {
        self.vendor == "GenuineIntel"
    }

    /// Haswell before the Xeon E7 v3, and the first Broadwell, can corrupt memory under RTM.
    pub(crate) fn has_faulty_rtm(&self) -> bool {
        self.is_intel()
            && self.family == 6
            && matches!(
                (self.model, self.stepping),
                (0x3C | 0x45 | 0x46, _) | (0x3D | 0x3F, ..4)
            )
    }
}

/// Reads the CPU's identity and RTM bits. Not cached, and aborts a running transaction.
pub fn cpu() -> CpuFacts {
    cfg_select! {
        target_arch = "x86_64" => x86::facts(),
        _ => CpuFacts::default(),
    }
}

/// Whether this process runs under `hytm-emulate`, where time means nothing.
///
/// Not cached, and aborts a running transaction.
pub fn emulated() -> bool {
    cfg_select! {
        target_arch = "x86_64" => x86::emulated(),
        _ => false,
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use raw_cpuid::{CpuId, cpuid};

    use super::CpuFacts;

    /// A leaf in the range kept for hypervisors, which the emulator answers with its name.
    const EMULATOR_LEAF: u32 = 0x4854_4D00;
    const RTM_ALWAYS_ABORT: u32 = 1 << 11;

    pub(super) fn facts() -> CpuFacts {
        let id = CpuId::new();
        let mut facts = CpuFacts::default();
        if let Some(vendor) = id.get_vendor_info() {
            facts.vendor = vendor.as_str().to_owned();
        }
        if let Some(brand) = id.get_processor_brand_string() {
            facts.brand = brand.as_str().trim().to_owned();
        }
        if let Some(basic) = id.get_feature_info() {
            facts.family = basic.family_id();
            facts.model = basic.model_id();
            facts.stepping = basic.stepping_id();
            facts.hypervisor = basic.has_hypervisor();
        }
        if let Some(extended) = id.get_extended_feature_info() {
            facts.hle = extended.has_hle();
            facts.rtm = extended.has_rtm();
            facts.rtm_always_abort = cpuid!(7, 0).edx & RTM_ALWAYS_ABORT != 0;
        }
        facts
    }

    pub(super) fn emulated() -> bool {
        let answer = cpuid!(EMULATOR_LEAF, 0);
        let name = [answer.ebx, answer.ecx, answer.edx].map(u32::to_le_bytes);
        name.as_flattened() == b"hytm-emulate"
    }
}
