//! Counts of commits and aborts, summed over threads.

use std::fmt;

use hytm_stm::Mode;
use hytm_stm::sync::Ordering::Relaxed;

use crate::path::{AbortCause, Path};
use crate::site::{Counts, SITES};

/// What all transactions have done since the process started. Its `Display` is the report.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stats {
    sites: Vec<SiteStats>,
}

/// What the transactions of one block, or of all blocks with one name, have done.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SiteStats {
    name: String,
    commits: [u64; Path::ALL.len()],
    aborts: [u64; AbortCause::ALL.len()],
}

/// Takes the counts so far, those of ended threads included.
pub fn stats() -> Stats {
    let sites = SITES.lock();
    let sum = |(name, threads): (&String, &Vec<&Counts>)| SiteStats::sum(name, threads);
    Stats {
        sites: sites.iter().map(sum).collect(),
    }
}

impl Stats {
    /// Commits on `path`. Those under the biased lock count as [`Path::Serial`].
    pub fn commits(&self, path: Path) -> u64 {
        self.sites.iter().map(|site| site.commits(path)).sum()
    }

    /// Attempts that were rolled back for `cause`.
    pub fn aborts(&self, cause: AbortCause) -> u64 {
        self.sites.iter().map(|site| site.aborts(cause)).sum()
    }

    /// Every site that has started a transaction.
    pub fn sites(&self) -> &[SiteStats] {
        &self.sites
    }

    /// The site with this [name](SiteStats::name).
    pub fn site(&self, name: &str) -> Option<&SiteStats> {
        self.sites.iter().find(|site| site.name == name)
    }
}

impl SiteStats {
    fn sum(name: &str, threads: &[&Counts]) -> Self {
        let mut sum = Self {
            name: name.to_owned(),
            commits: Default::default(),
            aborts: Default::default(),
        };
        for counts in threads {
            for (mode, count) in Mode::ALL.into_iter().zip(&counts.commits) {
                sum.commits[Path::of(mode) as usize] += count.load(Relaxed);
            }
            for (total, count) in sum.aborts.iter_mut().zip(&counts.aborts) {
                *total += count.load(Relaxed);
            }
        }
        sum
    }

    /// The block's name or, if it has none, its `file:line:column`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Commits on `path`. Those under the biased lock count as [`Path::Serial`].
    pub fn commits(&self, path: Path) -> u64 {
        self.commits[path as usize]
    }

    /// Attempts that were rolled back for `cause`.
    pub fn aborts(&self, cause: AbortCause) -> u64 {
        self.aborts[cause as usize]
    }
}

impl fmt::Display for Stats {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for site in &self.sites {
            write!(f, "{}: commits", site.name.escape_debug())?;
            for &path in Path::ALL.iter().filter(|&&path| site.commits(path) > 0) {
                write!(f, " {path}={}", site.commits(path))?;
            }
            write!(f, "; aborts")?;
            for &cause in AbortCause::ALL.iter().filter(|&&c| site.aborts(c) > 0) {
                write!(f, " {cause}={}", site.aborts(cause))?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
}
