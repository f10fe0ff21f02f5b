//! For how long the instances of a marked site queue.
//!
//! The site lock hides the very conflicts that called for it, and a block that conflicts only at its
//! end may be faster without it. So it is only leased. Between leases the site runs free, which shows
//! whether it still conflicts, and which way commits more.

/// Nanoseconds in a first lease. One that follows hard on another is four times as long.
const SHORTEST: u64 = 2_000_000;
const LONGEST: u64 = 64_000_000;
/// Nanoseconds for which a site runs free once that has proved faster. It doubles with each proof.
const SHORTEST_BREAK: u64 = 4_000_000;
const LONGEST_BREAK: u64 = 256_000_000;
/// Nanoseconds for the data to spread out again after a lease, and then to measure the free run.
const SETTLING: u64 = 300_000;
const MEASURING: u64 = 100_000;
/// Running free wastes work, so it has to be faster by this factor.
const MARGIN: f64 = 1.2;
/// How often in a row it has to be. One preempted thread can spoil one measurement.
const PROOFS: u32 = 2;

/// A time, and the commits of all threads at the site by then.
#[derive(Clone, Copy, Default)]
pub(crate) struct Reading {
    pub time: u64,
    pub commits: u64,
}

impl Reading {
    fn rate_since(self, earlier: Self) -> f64 {
        let elapsed = self.time.saturating_sub(earlier.time).max(1);
        self.commits.saturating_sub(earlier.commits) as f64 / elapsed as f64
    }
}

#[derive(Default)]
pub(crate) struct Lease {
    length: u64,
    began: Reading,
    ended: Option<Reading>,
    /// The start of the measured part of the free run.
    settled: Option<Reading>,
    /// How many leases in a row have been slower than the free run after them.
    losses: u32,
}

impl Lease {
    /// Takes in that a thread has found the lease over. The first to do so counts.
    pub fn end(&mut self, reading: impl FnOnce() -> Reading) {
        self.ended.get_or_insert_with(reading);
    }

    /// The site conflicts while it runs free. Returns the end of a new lease, if it is to have one.
    pub fn renew(&mut self, reading: impl FnOnce() -> Reading, time: u64) -> Option<u64> {
        let free_for = self.ended.map(|ended| time.saturating_sub(ended.time));
        if let Some(proofs) = self.losses.checked_sub(PROOFS)
            && free_for
                .is_some_and(|free| free < (SHORTEST_BREAK << proofs.min(8)).min(LONGEST_BREAK))
        {
            return None;
        }
        let (now, mut lost) = (reading(), false);
        if let Some(ended) = self.ended {
            if time < ended.time + SETTLING {
                return None;
            }
            let settled = *self.settled.get_or_insert(now);
            if time < settled.time + MEASURING {
                return None;
            }
            lost = now.rate_since(settled) > ended.rate_since(self.began) * MARGIN;
        }
        self.losses = if lost {
            self.losses.saturating_add(1)
        } else {
            0
        };
        let extends = self.losses == 0 && free_for.is_some_and(|free| free < LONGEST);
        self.length = if extends {
            (self.length * 4).min(LONGEST)
        } else {
            SHORTEST
        };
        (self.began, self.ended, self.settled) = (now, None, None);
        Some(time + self.length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The microseconds under lease in a second of conflicts, given the commits in each either way.
    fn leased_share(leased_rate: u64, free_rate: u64) -> u64 {
        const STEP: u64 = 100_000;
        let (mut lease, mut now) = (Lease::default(), Reading::default());
        let (mut ends, mut leased) = (0, 0);
        while now.time < 1_000_000_000 {
            let holds = now.time < ends;
            now.time += STEP;
            now.commits += if holds { leased_rate } else { free_rate };
            if holds {
                leased += STEP / 1000;
                if now.time >= ends {
                    lease.end(|| now);
                }
            } else {
                ends = lease.renew(|| now, now.time).unwrap_or(0);
            }
        }
        leased
    }

    #[test]
    fn the_lock_stays_unless_running_free_is_clearly_faster() {
        assert!(leased_share(200, 100) > 990_000);
        assert!(leased_share(100, 110) > 990_000);
        assert!((1..30_000).contains(&leased_share(100, 200)));
    }
}
