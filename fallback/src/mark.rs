//! What threads agree on about a site: whether it is always-conflicting, and whether to queue.
//!
//! The site lock hides the very conflicts that called for it, so it is only *leased*. Between leases
//! the site runs free, and either earns a longer lease or, in time, loses its mark. Races between
//! threads here can only make a mark or a lease come or go a little early.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use hytm_stm::sync::Mutex;

use crate::site_lock::SiteLock;

/// Nanoseconds in a first lease. One that follows hard on another is twice as long.
const SHORTEST_LEASE: u64 = 2_000_000;
const LONGEST_LEASE: u64 = 32_000_000;
/// Nanoseconds without conflicts after which a mark goes: a quarter of its age, within these limits.
const SHORTEST_QUIET: u64 = 100_000_000;
const LONGEST_QUIET: u64 = 1_000_000_000;

/// A write that the compiler has found in every run of a block, to the same variable each time.
#[derive(Clone, Copy, Debug)]
pub struct MustConflict {
    /// The variable, as the source names it.
    pub variable: &'static str,
    /// The share of the block's work that comes before the write.
    pub cost: f64,
}

/// One thread's claim that the site keeps conflicting on a variable.
#[derive(Clone, Copy, Default)]
pub(crate) struct Nomination {
    pub variable: usize,
    pub thread: usize,
    pub time: u64,
}

#[derive(Default)]
struct History {
    latest: Nomination,
    marked_at: u64,
    lease: u64,
}

#[derive(Default)]
pub(crate) struct Mark {
    pub lock: SiteLock,
    pub declared: OnceLock<MustConflict>,
    detected: AtomicBool,
    lease_ends: AtomicU64,
    history: Mutex<History>,
}

impl Mark {
    pub fn is_set(&self) -> bool {
        self.detected.load(Relaxed) || self.declared.get().is_some()
    }

    pub fn is_leased(&self, now: u64) -> bool {
        now < self.lease_ends.load(Relaxed)
    }

    /// Marks the site if another thread has named the same variable lately, which shows that the
    /// conflicts are between instances of this site. `costly` asks for the lock as well.
    pub fn nominate(&self, nomination: Nomination, costly: bool) {
        let Some(mut history) = self.history.try_lock() else {
            return;
        };
        let (last, now) = (history.latest, nomination.time);
        let agrees = last.variable == nomination.variable;
        let seconded = agrees && last.thread != nomination.thread;
        if seconded && now < last.time + LONGEST_QUIET && !self.detected.swap(true, Relaxed) {
            history.marked_at = now;
        }
        history.latest = nomination;
        if costly && self.is_set() && !self.is_leased(now) {
            let renewed = now < self.lease_ends.load(Relaxed) + LONGEST_LEASE;
            let doubled = if renewed { history.lease * 2 } else { 0 };
            history.lease = doubled.clamp(SHORTEST_LEASE, LONGEST_LEASE);
            self.lease_ends.store(now + history.lease, Relaxed);
        }
    }

    /// The caller keeps committing here without conflict. Takes the mark away if all threads do.
    pub fn fade(&self, now: impl FnOnce() -> u64) {
        if self.detected.load(Relaxed)
            && let Some(history) = self.history.try_lock()
        {
            let last_sign = history.latest.time.max(self.lease_ends.load(Relaxed));
            let age = history.latest.time.saturating_sub(history.marked_at);
            if now() >= last_sign + (age / 4).clamp(SHORTEST_QUIET, LONGEST_QUIET) {
                self.detected.store(false, Relaxed);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: u64 = 1_000_000_000;

    fn nominate(mark: &Mark, variable: usize, thread: usize, time: u64) {
        let nomination = Nomination {
            variable,
            thread,
            time,
        };
        mark.nominate(nomination, true);
    }

    #[test]
    fn a_mark_takes_two_threads_one_variable_and_one_time() {
        let mark = Mark::default();
        nominate(&mark, 8, 1, SECOND);
        nominate(&mark, 8, 1, SECOND);
        nominate(&mark, 16, 2, SECOND);
        nominate(&mark, 16, 1, 3 * SECOND);
        assert!(!mark.is_set() && !mark.is_leased(3 * SECOND));
        nominate(&mark, 16, 2, 3 * SECOND);
        assert!(mark.is_set() && mark.is_leased(3 * SECOND));
    }

    #[test]
    fn leases_grow_to_a_limit_and_the_mark_outlasts_them() {
        let (mark, mut now) = (Mark::default(), SECOND);
        nominate(&mark, 8, 1, now);
        for milliseconds in [2, 4, 8, 16, 32, 32] {
            nominate(&mark, 8, 2, now);
            now += milliseconds * 1_000_000;
            assert!(mark.is_leased(now - 1) && !mark.is_leased(now));
        }
        mark.fade(|| now + SHORTEST_QUIET - 1);
        assert!(mark.is_set());
        mark.fade(|| now + SHORTEST_QUIET);
        assert!(!mark.is_set());
    }
}
