//! One thread's use of a site's lock: joining the queue, sprinting and leaving.

use std::cell::Cell;

use hytm_stm::{Mode, sync};

use crate::gate::{self, Word};
use crate::path::Path;
use crate::site::LocalSite;
use crate::site_lock::{STALL, SiteGuard, State};

/// Commits under the lock between looks at the lease. It makes a lease long enough for slow blocks.
const COMMITS_PER_LOOK: u32 = 256;
/// A thread sprints when it has had the lock this often in a row, in no more than `STALL`.
const RUN_UP: u32 = 4;

#[derive(Default)]
pub(crate) struct Seat {
    /// Commits until the next look at the lease, or zero if the thread is not in the queue.
    commits_left: Cell<u32>,
    refused: Cell<bool>,
    /// The state in which this thread last left the lock.
    left: Cell<State>,
    /// How often in a row it has had the lock, and since when.
    run_up: Cell<(u32, u64)>,
}

/// Under the biased lock and in hardware, the site lock would add nothing.
fn is_software_phase() -> bool {
    gate::load().without_detour() == Word::SOFTWARE
}

impl LocalSite {
    /// Says whether this thread may use the site lock here.
    #[inline]
    pub fn allow_queueing(&self, allowed: bool) {
        self.seat.refused.set(!allowed);
        if !allowed && self.queues() {
            self.end_sprint();
            self.stay_in_queue(false);
        }
    }

    #[inline]
    pub(crate) fn queues(&self) -> bool {
        self.seat.commits_left.get() > 0
    }

    fn stay_in_queue(&self, stay: bool) {
        self.seat
            .commits_left
            .set(if stay { COMMITS_PER_LOOK } else { 0 });
        self.allow_quick_start(!stay);
    }

    /// Joins the queue if there is a lease. A thread learns of one from its next conflict.
    pub(crate) fn follow_lease(&self, now: u64) {
        // A block that keeps waiting for others could not make use of a turn.
        let abstains = self.seat.refused.get() || self.waits_briefly().get();
        if !self.queues() && !abstains && self.shared.mark.is_leased(now) {
            self.stay_in_queue(true);
        }
    }

    /// Takes the site lock, if an attempt on `path` should.
    #[inline]
    pub(crate) fn take_lock(&self, path: Path, before_waiting: impl FnOnce()) -> Option<SiteGuard> {
        self.queues()
            .then(|| self.take_lock_in_queue(path, before_waiting))?
    }

    fn take_lock_in_queue(&self, path: Path, before_waiting: impl FnOnce()) -> Option<SiteGuard> {
        self.end_sprint();
        if path == Path::Serial || !is_software_phase() {
            return None;
        }
        let lock = &self.shared.lock;
        let guard = lock.try_take().or_else(|| {
            before_waiting();
            lock.wait(is_software_phase, &|| self.shared.total_commits())
        })?;
        let in_a_row = self.seat.left.replace(guard.found.released()) == guard.found;
        self.seat.run_up.update(|(count, since)| match count {
            1..RUN_UP if in_a_row => (count + 1, since),
            _ => (1, sync::now()),
        });
        Some(guard)
    }

    /// Call it when a thread in the queue has committed off the quick path.
    pub(crate) fn served(&self) {
        let seat = &self.seat;
        seat.commits_left.update(|left| left - 1);
        if self.end_sprint() || !self.queues() || !is_software_phase() {
            return self.stay_in_queue(self.shared.holds_lease(sync::now()));
        }
        if let (RUN_UP, since) = seat.run_up.get()
            && sync::now() - since <= STALL
            // A detour sends every attempt the slow way, so there would be nothing to gain.
            && gate::load() == Word::SOFTWARE
            && self.shared.lock.start_sprint(seat.left.get())
        {
            // The sprint lasts until an attempt leaves the quick path, at the next review at latest.
            self.allow_quick_start(true);
        }
    }

    #[inline]
    pub(crate) fn is_sprinting(&self) -> bool {
        self.queues() && self.quick_gate(Mode::Optimistic) == Word::SOFTWARE
    }

    /// For a thread in the queue. Returns whether it was sprinting.
    pub(crate) fn end_sprint(&self) -> bool {
        let sprinting = self.quick_gate(Mode::Optimistic) == Word::SOFTWARE;
        if sprinting {
            self.shared.lock.end_sprint(self.seat.left.get());
            self.allow_quick_start(false);
        }
        sprinting
    }
}
