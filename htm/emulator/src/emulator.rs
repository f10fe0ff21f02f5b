//! The settings of a run, and its result.

use std::io;
use std::process::{Command, ExitStatus, Stdio};
use std::time::Duration;

use crate::Report;

/// The kind of CPU to present.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Cpu {
    /// Advertises RTM, and runs transactions.
    #[default]
    Working,
    /// Advertises RTM, but aborts every transaction with status 0.
    AlwaysAborts,
    /// The same, and admits it with CPUID's `RTM_ALWAYS_ABORT` bit.
    AlwaysAbortsWithBit,
}

/// Settings for running programs with emulated RTM.
#[derive(Clone, Debug)]
#[must_use]
pub struct Emulator {
    pub(crate) seed: u64,
    pub(crate) conflict_rate: f64,
    pub(crate) spurious_rate: f64,
    pub(crate) overlap_rate: f64,
    pub(crate) read_capacity: usize,
    pub(crate) write_capacity: usize,
    pub(crate) nesting_limit: u32,
    pub(crate) commit_limit: u64,
    pub(crate) cpu: Cpu,
    pub(crate) patch_code: bool,
    pub(crate) timeout: Option<Duration>,
}

/// How a program ended, and what its transactions did.
#[derive(Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The exit status of the program itself.
    pub status: ExitStatus,
    /// Its captured standard output, with invalid UTF-8 replaced.
    pub stdout: String,
    /// Its captured standard error, with invalid UTF-8 replaced.
    pub stderr: String,
    /// The transactions of the program and of every process it started.
    pub report: Report,
}

impl Default for Emulator {
    fn default() -> Self {
        Self::new()
    }
}

impl Emulator {
    /// A working CPU that injects no aborts.
    pub fn new() -> Self {
        Self {
            seed: 0,
            conflict_rate: 0.0,
            spurious_rate: 0.0,
            overlap_rate: 0.25,
            read_capacity: 8192,
            write_capacity: 512,
            nesting_limit: 7,
            commit_limit: u64::MAX,
            cpu: Cpu::Working,
            patch_code: false,
            timeout: None,
        }
    }

    /// Seeds the injected aborts and the interleaving. The default is 0.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The share of transactions, from 0 (the default) to 1, given a conflict at a random point.
    pub fn conflict_rate(self, conflict_rate: f64) -> Self {
        Self {
            conflict_rate,
            ..self
        }
    }

    /// The share of transactions, from 0 (the default) to 1, given status 0 at a random point.
    pub fn spurious_rate(self, spurious_rate: f64) -> Self {
        Self {
            spurious_rate,
            ..self
        }
    }

    /// The chance that a thread's turn may end inside a transaction. The default is 0.25.
    ///
    /// At 0 every transaction runs alone, so the only conflicts are the injected ones.
    pub fn overlap_rate(self, overlap_rate: f64) -> Self {
        Self {
            overlap_rate,
            ..self
        }
    }

    /// How many 64-byte lines a transaction may read. The default is 8,192.
    pub fn read_capacity(self, lines: usize) -> Self {
        Self {
            read_capacity: lines,
            ..self
        }
    }

    /// How many 64-byte lines a transaction may write, its stack included. The default is 512.
    pub fn write_capacity(self, lines: usize) -> Self {
        Self {
            write_capacity: lines,
            ..self
        }
    }

    /// How deep transactions may nest, counting the outermost. The default is 7.
    pub fn nesting_limit(self, depth: u32) -> Self {
        Self {
            nesting_limit: depth,
            ..self
        }
    }

    /// Aborts every `xbegin` with status 0 after this many commits: a CPU that passes a
    /// program's trial and then fails it.
    pub fn commit_limit(self, commits: u64) -> Self {
        Self {
            commit_limit: commits,
            ..self
        }
    }

    /// The kind of CPU to present.
    pub fn cpu(self, cpu: Cpu) -> Self {
        Self { cpu, ..self }
    }

    /// Finds `cpuid` and `xbegin` by patching the loaded code, even if this machine can trap them.
    pub fn patch_code(self, patch_code: bool) -> Self {
        Self { patch_code, ..self }
    }

    /// Kills the program and all it started after this long. There is no limit by default.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self {
            timeout: Some(timeout),
            ..self
        }
    }

    /// Runs `command` until it and all it started have ended, and captures their output.
    ///
    /// Several threads may each run a program at once.
    ///
    /// # Errors
    ///
    /// A setting is out of range, the program cannot be started or traced, the target is not
    /// [supported](crate::SUPPORTED), or the timeout passed. That last error is of kind
    /// [`TimedOut`](io::ErrorKind::TimedOut) and quotes the output so far.
    pub fn run(&self, mut command: Command) -> io::Result<Outcome> {
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        self.run_uncaptured(command)
    }

    /// Like [`run`](Self::run), but output goes where `command` sends it: by default, to ours.
    ///
    /// # Errors
    ///
    /// As for [`run`](Self::run).
    pub fn run_uncaptured(&self, command: Command) -> io::Result<Outcome> {
        self.check()
            .map_err(|reason| io::Error::new(io::ErrorKind::InvalidInput, reason))?;
        crate::launch(self, command)
    }

    fn check(&self) -> Result<(), String> {
        for (name, rate) in [
            ("conflict", self.conflict_rate),
            ("spurious", self.spurious_rate),
            ("overlap", self.overlap_rate),
        ] {
            if !(0.0..=1.0).contains(&rate) {
                return Err(format!("the {name} rate must be from 0 to 1, not {rate}"));
            }
        }
        if self.conflict_rate + self.spurious_rate > 1.0 {
            return Err("the conflict and spurious rates add up to more than 1".into());
        }
        if self.nesting_limit == 0 {
            return Err("the nesting limit must be at least 1".into());
        }
        Ok(())
    }
}
