//! Runs unmodified programs that use Intel RTM on x86-64 Linux machines without it.
//!
//! The program runs natively under `ptrace`. When a thread reaches `xbegin`, all its running
//! threads are stopped and interpreted together, in a seeded random interleaving, with conflicts
//! detected by cache line. They go back to the CPU once transactions stop coming.
//!
//! Emulation shows correctness and counts instructions and cache lines. It says nothing about time.
//!
//! ```
//! use hytm_emulator::Emulator;
//! use std::process::Command;
//!
//! if hytm_emulator::SUPPORTED {
//!     let outcome = Emulator::new().seed(1).conflict_rate(0.1).run(Command::new("true"))?;
//!     assert!(outcome.status.success());
//!     assert_eq!(outcome.report.commits, 0);
//! }
//! # Ok::<(), std::io::Error>(())
//! ```

// Only the tracer reads the settings.
#[cfg_attr(
    not(all(target_os = "linux", target_arch = "x86_64")),
    allow(dead_code)
)]
mod emulator;
mod report;

cfg_select! {
    all(target_os = "linux", target_arch = "x86_64") => {
        mod linux;
        mod machine;
        use linux::launch;
    }
    _ => {
        fn launch(_: &Emulator, _: std::process::Command) -> std::io::Result<Outcome> {
            let reason = "the emulator is unsupported here: it needs x86-64 Linux";
            Err(std::io::Error::new(std::io::ErrorKind::Unsupported, reason))
        }
    }
}

pub use emulator::{Cpu, Emulator, Outcome};
pub use report::{AbortCause, Histogram, Report};

/// Whether the emulator works on this target. Elsewhere every run returns an error.
pub const SUPPORTED: bool = cfg!(all(target_os = "linux", target_arch = "x86_64"));
