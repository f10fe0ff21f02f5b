//! Finds out whether the STM or the biased lock is faster, by trying each.
//!
//! Abort rates cannot tell: threads that never conflict can still lose more to cache misses than
//! they gain from running in parallel. So the commits of all threads are counted over short
//! windows, and now and then one window goes to the other regime.

use hytm_stm::{Peer, sync};

use crate::hysteresis::total_commits;
use crate::site_lock;

/// Nanoseconds in a window.
const WINDOW: u64 = 300_000;
/// Nanoseconds between trials after a change. The gap doubles with each trial that loses.
const SHORTEST_GAP: u64 = 1_000_000;
/// While threads take turns, nothing shows that they have stopped conflicting, so trials stay close.
const LONGEST_GAP_IN_TURNS: u64 = 8_000_000;
/// In parallel, conflicts show as a change of rate, so trials can be rare.
const LONGEST_GAP_IN_PARALLEL: u64 = 128_000_000;
/// Taking turns makes threads wait, so it has to be faster by this factor.
const MARGIN: f64 = 1.1;
/// A trial that loses by this factor is costly, and puts the next off for longer.
const ROUT: f64 = 1.25;
/// A rate that moves by this factor means that the workload has changed.
const CHANGE: f64 = 1.6;
/// Commits a nanosecond below which threads that do not conflict have nothing to gain from a lock.
const DENSE: f64 = 1.0 / 400.0;

pub(crate) enum Advice {
    Stay,
    /// Only the caller is running transactions.
    Alone,
    Turns,
    Parallel,
}

struct Window {
    opened: u64,
    total: u64,
    opener: usize,
    opener_commits: u64,
}

pub(crate) struct Trials {
    window: Window,
    /// During a trial, the rate to beat.
    baseline: Option<f64>,
    /// The rate of the current regime when it last won.
    settled: f64,
    last_trial: u64,
    gap: u64,
}

impl Trials {
    pub const fn new() -> Self {
        Self {
            window: Window {
                opened: 0,
                total: 0,
                opener: 0,
                opener_commits: 0,
            },
            baseline: None,
            settled: 0.0,
            last_trial: 0,
            gap: SHORTEST_GAP,
        }
    }

    /// Starts counting. Returns the time at which to `review`.
    pub fn open_window(&mut self, own: &Peer) -> u64 {
        self.window = Window {
            total: total_commits(),
            opened: sync::now(),
            opener: own.address(),
            opener_commits: own.commits(),
        };
        self.window.opened + WINDOW
    }

    /// Taking turns has turned out to be impossible for now.
    pub fn cancel(&mut self) {
        self.baseline = None;
        self.settled = 0.0;
        self.last_trial = sync::now();
        self.gap = (self.gap * 4).min(LONGEST_GAP_IN_PARALLEL);
    }

    pub fn review(&mut self, own: &Peer, in_turns: bool, contended: bool) -> Advice {
        let now = sync::now();
        let elapsed = now - self.window.opened;
        let commits = total_commits().saturating_sub(self.window.total);
        let rate = commits as f64 / elapsed as f64;
        let baseline = self.baseline.take();
        let other = if in_turns {
            Advice::Parallel
        } else {
            Advice::Turns
        };

        if self.window.opener == own.address()
            && commits > 0
            && commits == own.commits() - self.window.opener_commits
            && !own.others().any(Peer::is_active)
            && !site_lock::has_waiters()
        {
            return Advice::Alone;
        }
        if in_turns && elapsed > LONGEST_GAP_IN_TURNS {
            // The load that made turns worthwhile has gone.
            return other;
        }
        if let Some(baseline) = baseline {
            self.last_trial = now;
            let handicap = if in_turns { MARGIN } else { 1.0 / MARGIN };
            if rate > baseline * handicap {
                (self.settled, self.gap) = (rate, SHORTEST_GAP);
                return Advice::Stay;
            }
            let longest = if in_turns {
                LONGEST_GAP_IN_PARALLEL
            } else {
                LONGEST_GAP_IN_TURNS
            };
            let growth = if rate * ROUT < baseline { 8 } else { 2 };
            (self.settled, self.gap) = (baseline, (self.gap * growth).min(longest));
            return other;
        }
        let changed =
            self.settled > 0.0 && (rate > self.settled * CHANGE || rate < self.settled / CHANGE);
        let gap = if changed { 2 * SHORTEST_GAP } else { self.gap };
        if now >= self.last_trial + gap.min(self.gap) && (in_turns || contended || rate >= DENSE) {
            self.baseline = Some(rate);
            return other;
        }
        Advice::Stay
    }
}
