//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use clap::{Args, Parser, Subcommand};

use crate::rounds::Schedule;

const MAX_THREADS: u64 = 1024;
const MAX_ROUNDS: u64 = 1000;
const MAX_MILLISECONDS: u64 = 60_000;

/// Compares hytm's hardware and software paths with locks and other STMs.
///
/// With no arguments it runs counter, disjoint, bank, bank-audit and scan64.
#[derive(Parser)]
#[command(version, args_conflicts_with_subcommands = true)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub compare: CompareFlags,
}

#[derive(Subcommand)]
pub enum Command {
    /// Measure hytm against its speed and memory targets
    Targets(TargetFlags),
    /// List the workloads and their contenders
    List,
    /// Say whether this machine can run hardware transactions, and what to change if not
    Doctor,
}

#[derive(Args)]
pub struct CompareFlags {
    /// Workloads or families to run, or `all` (see `list`)
    #[arg(short, long = "workload", value_name = "NAMES", value_delimiter = ',')]
    pub workloads: Vec<String>,
    /// Run only these contenders (see `list`)
    #[arg(short, long = "contender", value_name = "NAMES", value_delimiter = ',')]
    pub contenders: Vec<String>,
    /// Beside the rivals, start hytm only on these paths: hardware, optimistic, pessimistic,
    /// obstinate, serial
    #[arg(short, long = "path", value_name = "PATHS", value_delimiter = ',', value_parser = path)]
    pub paths: Vec<hytm::Path>,
    /// Thread counts [default: 1, 2 and the number of cores]
    #[arg(short, long, value_name = "COUNTS", value_delimiter = ',')]
    #[arg(value_parser = count(1, MAX_THREADS), allow_negative_numbers = true)]
    pub threads: Vec<usize>,
    /// Add a round that times every operation, for tail latency
    #[arg(long)]
    pub latency: bool,
    /// Print JSON in place of the table
    #[arg(long)]
    pub json: bool,
    /// Also draw charts, into this directory
    #[arg(long, value_name = "DIR")]
    pub svg: Option<PathBuf>,
    #[command(flatten)]
    pub timing: TimingFlags,
}

#[derive(Args)]
pub struct TargetFlags {
    /// Measure only the targets whose names contain one of these
    #[arg(value_name = "FILTER")]
    pub filters: Vec<String>,
    /// Print the targets without measuring them
    #[arg(long, conflicts_with_all = ["json", "check"])]
    pub list: bool,
    /// Print JSON in place of the table
    #[arg(long)]
    pub json: bool,
    /// Exit with status 1 if a target is missed
    #[arg(long)]
    pub check: bool,
    #[command(flatten)]
    pub timing: TimingFlags,
}

#[derive(Args)]
pub struct TimingFlags {
    /// Rounds to take the median of [default: 5; for targets, 7]
    #[arg(long, value_name = "N")]
    #[arg(value_parser = count(1, MAX_ROUNDS), allow_negative_numbers = true)]
    rounds: Option<usize>,
    /// Length of a round [default: 20; for targets, 50]
    #[arg(long, value_name = "MS")]
    #[arg(value_parser = count(1, MAX_MILLISECONDS), allow_negative_numbers = true)]
    round_ms: Option<usize>,
    /// Untimed start of each round [default: 5; for targets, 10]
    #[arg(long, value_name = "MS")]
    #[arg(value_parser = count(0, MAX_MILLISECONDS), allow_negative_numbers = true)]
    warmup_ms: Option<usize>,
}

impl TimingFlags {
    pub fn or(&self, default: Schedule) -> Schedule {
        let duration = |ms: usize| Duration::from_millis(ms as u64);
        Schedule {
            rounds: self.rounds.unwrap_or(default.rounds),
            length: self.round_ms.map_or(default.length, duration),
            warmup: self.warmup_ms.map_or(default.warmup, duration),
        }
    }
}

fn count(least: u64, most: u64) -> RangedU64ValueParser<usize> {
    (least..=most).into()
}

fn path(name: &str) -> Result<hytm::Path, String> {
    name.parse().map_err(|_| {
        let names = Vec::from_iter(hytm::Path::ALL.iter().map(|path| path.to_string()));
        format!("the paths are {}", names.join(", "))
    })
}
