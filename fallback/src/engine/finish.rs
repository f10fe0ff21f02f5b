//! Ending an attempt that needs more than the inline commit.

use hytm_stm::{Mode, Standing};

use super::{Engine, Held};
use crate::ladder::Ladder;
use crate::path::AbortCause;
use crate::site::LocalSite;

/// An attempt with this many accesses takes as long as a whole interval of short ones.
const LONG_ATTEMPT: usize = 4096;

impl Engine {
    /// Ends an attempt that has been validated, or whose hardware transaction has ended.
    ///
    /// `ladder` is the transaction's, if it has needed one.
    #[inline]
    pub fn commit(&'static self, site: &LocalSite, ladder: Option<&Ladder>, pinned: bool) {
        let (mode, peer) = (self.stm.mode(), self.stm.peer());
        let (read, written) = (self.stm.read_set_size(), self.stm.write_set_size());
        let serial = self.held.borrow().global.is_some();
        site.count_commit(if serial { Mode::Exclusive } else { mode });
        let observation = self.observe(site, ladder);
        self.stm.release();
        peer.depart(peer.own_activity());
        self.let_go();
        self.tenure.settle(&self.stm);
        if let Some(observation) = observation {
            site.record(observation);
        }
        // A thread in the queue keeps its turn between sprints, until it has to wait.
        if site.is_sprinting() {
            self.tenure.continue_turn(&self.stm);
        } else if site.is_marked() && !site.queues() {
            self.tenure.end_turn(&self.stm);
        }
        if peer.own_activity() >= self.review_at.get() || written >= LONG_ATTEMPT {
            site.review(mode, (read, written));
            if !site.is_marked() {
                self.tenure.review(&self.stm);
            }
            self.review(pinned || ladder.is_some_and(Ladder::is_pinned), false);
        }
        self.stm.set_alarm(self.review_at.get());
    }

    /// Undoes and ends a software attempt, and moves the ladder.
    pub fn roll_back(&'static self, ladder: &mut Ladder, cause: AbortCause) {
        let (path, mode) = (self.path(), self.stm.mode());
        let accesses = self.stm.read_set_size() + self.stm.write_set_size();
        self.stm.undo_writes();
        self.stm.release();
        self.stm.peer().abandon();
        self.let_go();
        self.tenure.settle(&self.stm);
        ladder.site.count_abort(cause);
        ladder.record(path, cause, accesses);
        self.observe_rollback(ladder);
        match cause {
            AbortCause::Locked | AbortCause::Validation if !self.has_hardware.get() => {
                self.review(ladder.is_pinned(), true);
            }
            AbortCause::ModeChange | AbortCause::Wait if mode == Mode::Unlogged => {
                ladder.site.needed_log();
                self.stm.refresh_snapshot();
            }
            AbortCause::User | AbortCause::Panic
                if self.stm.peer().own_activity() >= self.review_at.get() =>
            {
                self.review(ladder.is_pinned(), false);
            }
            _ => {}
        }
        self.stm.set_alarm(self.review_at.get());
    }

    #[inline]
    fn let_go(&self) {
        self.stm.set_standing(Standing::default());
        *self.held.borrow_mut() = Held::default();
    }
}
