//! One thread's evidence that a site keeps conflicting on one variable.
//!
//! A transaction counts once, when it commits, and only if it wrote the variable that held it up.
//! So neither a preempted lock holder nor a crowd of readers can make a streak.

/// The lead that one variable needs over all other conflicts.
const LEAD: u32 = 12;
/// The same for a site that the compiler has marked already.
const LEAD_IF_DECLARED: u32 = 3;
/// A conflict follows closely on the last if no more than this many commits came between...
const CLOSE_COMMITS: u64 = 32;
/// ...or nanoseconds, for blocks so short that one thread commits many while another backs off.
const CLOSE_TIME: u64 = 50_000;
/// With more commits than this to each conflict, queueing would cost more than it saves.
const COMMITS_PER_COSTLY_CONFLICT: u64 = 4;

/// A transaction that has committed after conflicts.
#[derive(Clone, Copy, Default)]
pub(crate) struct Incident {
    pub variable: usize,
    /// How many of its attempts waited or failed.
    pub conflicts: u64,
    /// The thread's commits at this site so far.
    pub commits: u64,
    pub time: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Undecided,
    /// The conflicts keep coming, but most transactions get through without one.
    Persistent,
    Costly,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Streak {
    lead: u32,
    /// The incident that began the streak, with the conflicts since then added.
    first: Incident,
    latest: Incident,
}

impl Streak {
    /// Whether the latest conflict is too many `commits` ago to be followed closely.
    pub fn is_cold(&self, commits: u64) -> bool {
        commits - self.latest.commits > CLOSE_COMMITS
    }

    pub fn add(&mut self, incident: Incident, declared: bool) -> Verdict {
        let close =
            !self.is_cold(incident.commits) || incident.time <= self.latest.time + CLOSE_TIME;
        self.latest = incident;
        if self.lead == 0 {
            (self.lead, self.first) = (1, incident);
        } else if close && incident.variable == self.first.variable {
            self.lead += 1;
            self.first.conflicts += incident.conflicts;
        } else {
            self.lead -= 1;
        }
        if self.lead < if declared { LEAD_IF_DECLARED } else { LEAD } {
            return Verdict::Undecided;
        }
        self.lead = 0;
        let commits = incident.commits - self.first.commits;
        if commits <= self.first.conflicts * COMMITS_PER_COSTLY_CONFLICT {
            Verdict::Costly
        } else {
            Verdict::Persistent
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first verdict on conflicts that come every `gap` commits, each of a microsecond.
    fn verdict(gap: u64, variable: impl Fn(usize) -> usize) -> Option<Verdict> {
        let mut streak = Streak::default();
        let incidents = (1..1000).map(|n| Incident {
            variable: variable(n as usize),
            conflicts: 1,
            commits: n * gap,
            time: n * gap * 1000,
        });
        incidents
            .map(|incident| streak.add(incident, false))
            .find(|&verdict| verdict != Verdict::Undecided)
    }

    #[test]
    fn the_verdict_follows_the_rate_of_conflicts() {
        assert_eq!(verdict(1, |_| 8), Some(Verdict::Costly));
        assert_eq!(verdict(20, |_| 8), Some(Verdict::Persistent));
        assert_eq!(verdict(200, |_| 8), None);
    }

    #[test]
    fn one_variable_must_have_most_of_the_conflicts() {
        assert_eq!(verdict(1, |n| n % 3), None);
        let mostly_one = |n| usize::from(n % 5 == 0);
        assert_eq!(verdict(1, mostly_one), Some(Verdict::Costly));
    }
}
