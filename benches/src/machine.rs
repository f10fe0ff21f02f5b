//! The conditions of a run, which every report starts with.

use std::fmt;
use std::thread::available_parallelism;

use hytm::{Path, Settings};
use serde::Serialize;

#[derive(Serialize)]
pub struct Machine {
    pub cpu: String,
    pub cores: usize,
    pub rtm_in_use: bool,
    /// Whether RTM is in use, and if not why, in words.
    pub rtm: String,
    /// Where a block with default options starts.
    pub start: String,
    pub emulated: bool,
    pub debug_build: bool,
}

pub fn cores() -> usize {
    available_parallelism().map_or(1, usize::from)
}

pub fn hardware_in_use() -> bool {
    hytm::hardware_support().is_usable() && Settings::current().hardware
}

pub fn rtm_status() -> String {
    let support = hytm::hardware_support();
    if hardware_in_use() {
        support.to_string()
    } else if support.is_usable() {
        format!("{support}, but HYTM_HTM turns it off")
    } else {
        format!("RTM is not usable: {support}")
    }
}

impl Machine {
    pub fn this() -> Self {
        let brand = Some(hytm_htm::cpu().brand).filter(|brand| !brand.is_empty());
        Self {
            cpu: brand.unwrap_or_else(|| std::env::consts::ARCH.into()),
            cores: cores(),
            rtm_in_use: hardware_in_use(),
            rtm: rtm_status(),
            start: Settings::current().start.to_string(),
            emulated: hytm_htm::emulated(),
            debug_build: cfg!(debug_assertions),
        }
    }

    /// One line, for a chart.
    pub fn summary(&self) -> String {
        let rtm = match (self.rtm_in_use, self.emulated) {
            (true, true) => "emulated RTM",
            (true, false) => "RTM in use",
            (false, _) => "no RTM",
        };
        let build = if self.debug_build {
            ", debug build"
        } else {
            ""
        };
        format!("{}, cores: {}, {rtm}{build}", self.cpu, self.cores)
    }
}

impl fmt::Display for Machine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}, cores: {}\n{}.", self.cpu, self.cores, self.rtm)?;
        if self.start != Path::Hardware.to_string() {
            writeln!(f, "HYTM_START changes the default start to {}.", self.start)?;
        }
        if self.emulated {
            writeln!(
                f,
                "RTM is emulated, which distorts time: no times are shown."
            )?;
        } else if self.debug_build {
            writeln!(f, "This is a debug build: use --release for real figures.")?;
        }
        Ok(())
    }
}
