//! What the engine does for a site as attempts start and end off the quick path: queueing,
//! detection and measurement. None of it runs inside a hardware transaction.

use hytm_stm::sync;

use crate::details::SiteDetails;
use crate::engine::Engine;
use crate::gate::{self, Word};
use crate::ladder::Ladder;
use crate::mark::Nomination;
use crate::path::Path;
use crate::site::LocalSite;
use crate::site_lock::SiteGuard;
use crate::streak::{Incident, Verdict};

/// A thread that has joined a queue stays for a multiple of this many commits.
const COMMITS_IN_QUEUE: u32 = 256;

/// What has happened to one transaction so far.
#[derive(Clone, Copy, Default)]
pub(crate) struct Trail {
    /// When it started, if it is being measured.
    started: Option<u64>,
    pub aborts: u64,
    conflicts: u64,
    culprit: Option<usize>,
}

impl Trail {
    #[inline]
    pub fn new(measured: bool) -> Self {
        Self {
            started: measured.then(sync::now),
            ..Self::default()
        }
    }

    fn blame(&mut self, site: &LocalSite, culprit: Option<usize>) {
        if let Some(address) = culprit {
            site.counts.culprits.count(address);
            (self.conflicts, self.culprit) = (self.conflicts + 1, culprit);
        }
    }
}

/// What is taken from an attempt that is about to commit, to be recorded once its locks are gone.
pub(crate) struct Observation {
    trail: Trail,
    /// The sizes of the read and write sets, if the attempt kept them.
    sets: Option<(usize, usize)>,
}

/// Under the biased lock and in hardware, the site lock would add nothing.
fn is_software_phase() -> bool {
    gate::load().without_detour() == Word::SOFTWARE
}

impl Ladder {
    /// Takes the site lock, if the next attempt should.
    #[inline]
    pub(crate) fn queue(&self) -> Option<SiteGuard> {
        let wanted = self.site.queues() && self.rung() != Path::Serial && is_software_phase();
        wanted.then(|| self.site.mark.lock.take(is_software_phase))?
    }
}

impl Engine {
    /// Call it when an attempt has been rolled back.
    pub(crate) fn observe_rollback(&self, ladder: &mut Ladder) {
        let culprit = self.stm().take_culprit();
        ladder.trail.blame(ladder.site, culprit);
        if culprit.is_some() && ladder.site.mark.is_set() {
            ladder.site.follow_lease(sync::now());
        }
    }

    /// Call it just before a commit lets go of its locks.
    #[inline]
    pub(crate) fn observe(&self, site: &LocalSite, ladder: Option<&Ladder>) -> Option<Observation> {
        let culprit = self.stm().take_culprit();
        let eventful =
            |ladder: &Ladder| ladder.trail.started.is_some() || ladder.trail.conflicts > 0;
        if site.queues() {
            site.serve_lease();
        }
        (culprit.is_some() || ladder.is_some_and(eventful))
            .then(|| self.observe_closely(site, ladder, culprit))
    }

    #[cold]
    fn observe_closely(
        &self,
        site: &LocalSite,
        ladder: Option<&Ladder>,
        culprit: Option<usize>,
    ) -> Observation {
        let stm = self.stm();
        let mut trail = ladder.map(|ladder| ladder.trail).unwrap_or_default();
        trail.blame(site, culprit);
        trail.culprit = trail.culprit.filter(|&record| stm.has_locked(record));
        let sets = (!stm.mode().is_direct()).then(|| (stm.read_set_size(), stm.write_set_size()));
        Observation { trail, sets }
    }
}

impl LocalSite {
    /// Call it when the observed attempt has committed.
    #[cold]
    pub(crate) fn record(&self, Observation { trail, sets }: Observation) {
        let now = sync::now();
        if let Some(started) = trail.started {
            let mut details = self.counts.details.lock();
            let details = details.get_or_insert_with(|| Box::new(SiteDetails::new()));
            details.record(now - started, trail.aborts + 1, sets);
        }
        if let Some(variable) = trail.culprit {
            self.detect(Incident {
                variable,
                conflicts: trail.conflicts,
                commits: self.counts.total_commits(),
                time: now,
            });
        }
    }

    fn detect(&self, incident: Incident) {
        let declared = self.mark.declared.get().is_some();
        let verdict = self.streak.borrow_mut().add(incident, declared);
        if verdict != Verdict::Undecided {
            let nomination = Nomination {
                variable: incident.variable,
                thread: std::ptr::from_ref(self).addr(),
                time: incident.time,
            };
            self.mark.nominate(nomination, verdict == Verdict::Costly);
        }
        self.follow_lease(incident.time);
    }

    /// Joins the queue if there is a lease. A thread learns of one from its next conflict.
    fn follow_lease(&self, now: u64) {
        if !self.queues() && self.mark.is_leased(now) {
            self.set_queueing(COMMITS_IN_QUEUE);
        }
    }

    #[inline]
    fn serve_lease(&self) {
        match self.commits_in_queue() - 1 {
            0 if self.mark.is_leased(sync::now()) => self.set_queueing(COMMITS_IN_QUEUE),
            left => self.set_queueing(left),
        }
    }

    /// Lets a mark go if its conflicts have stopped.
    pub(crate) fn review_mark(&self) {
        if self.streak.borrow().is_cold(self.counts.total_commits()) {
            self.mark.fade(sync::now);
        }
    }
}
