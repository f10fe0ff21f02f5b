//! When a thread reserves the records that it writes.
//!
//! Nothing shows that a record is private except that nobody asks for it. So a busy thread tries,
//! and waits longer after each contest, since that costs a heavy barrier. It leaves contested records
//! alone from then on, and so ends up with the private ones.
//!
//! The data of an always-conflicting site is private for as long as a thread's turn at its lock
//! lasts. There the thread reserves everything, and gives it up before the next has to ask.

use std::cell::Cell;

use hytm_stm::sync::{self, threshold};
use hytm_stm::{Appetite, Mode, Peer, Transaction};

use crate::keeper;
use crate::settings::Settings;

/// Nanoseconds before the next try after a contest, for each thread that a barrier interrupts.
const SHORTEST_WAIT: u64 = 250_000;
const LONGEST_WAIT: u64 = 4_000_000;
/// Nanoseconds before the next try after a turn that was too short to reuse its reservations.
const WAIT_AFTER_WASTE: u64 = 16_000_000;
/// Reviews at other sites since the last sprint began, past which a thread has left its site.
const MOST_REVIEWS_ELSEWHERE: u32 = 8;
/// Reviews to sit out after running alone. The bias is likely to come back, and whoever has
/// interrupted it would only have to undo the reservations on the next visit.
const REVIEWS_AFTER_BIAS: u32 = threshold(255, 0);
/// Reviews to sit out after an interval in which there was nothing to reserve.
const IDLE_REVIEWS: u32 = threshold(31, 0);

#[derive(Clone, Copy, Default)]
enum Stage {
    /// The front end has no use for reservations.
    #[default]
    Barred,
    /// Without reservations, until this time at least.
    Waiting(u64),
    /// With reservations, and this many reviews from making more.
    Holding(u32),
    /// With reservations for one turn at a site's lock.
    InTurn(Turn),
}

#[derive(Clone, Copy, Default)]
struct Turn {
    /// The most reservations that one sprint has made.
    peak: usize,
    has_paid: bool,
    reviews_elsewhere: u32,
}

/// Call its methods outside any attempt.
#[derive(Default)]
pub(crate) struct Tenure {
    stage: Cell<Stage>,
    /// The time of the last contest, and the wait that followed it.
    last_contest: Cell<(u64, u64)>,
    reviews_after_bias: Cell<u32>,
}

impl Tenure {
    pub fn allow(&self) {
        self.stage.set(Stage::Waiting(0));
        self.last_contest.take();
        self.reviews_after_bias.take();
    }

    /// The thread is about to end.
    pub fn end(&self, stm: &Transaction) {
        stm.give_up_reservations();
        self.stage.take();
    }

    /// Gives up what another thread has asked for, and all the rest.
    #[inline]
    pub fn settle(&self, stm: &Transaction) {
        if stm.is_contested() {
            self.lose(stm);
        }
    }

    #[cold]
    fn lose(&self, stm: &Transaction) {
        stm.give_up_reservations();
        let (now, threads) = (sync::now(), Peer::attached() as u64);
        let (then, waited) = self.last_contest.get();
        let paid_off = now - then > (waited + LONGEST_WAIT) * threads;
        let wait = if paid_off { 0 } else { 2 * waited }.clamp(SHORTEST_WAIT, LONGEST_WAIT);
        self.last_contest.set((now, wait));
        self.stage.set(Stage::Waiting(now + wait * threads));
    }

    fn may_reserve(&self, stm: &Transaction) -> bool {
        // The report counts the locks that a transaction takes.
        if Settings::current().report {
            stm.give_up_reservations();
            return false;
        }
        match self.stage.get() {
            Stage::Barred => false,
            Stage::Waiting(until) => sync::now() >= until,
            Stage::Holding(_) | Stage::InTurn(_) => true,
        }
    }

    /// Adapts to one commit, sampled from many, at a site that is not always-conflicting.
    pub fn review(&self, stm: &Transaction) {
        if let Stage::InTurn(mut turn) = self.stage.get() {
            turn.reviews_elsewhere += 1;
            self.stage.set(Stage::InTurn(turn));
            if turn.reviews_elsewhere > MOST_REVIEWS_ELSEWHERE {
                self.end_turn(stm);
            }
            return;
        }
        let gained = stm.stop_reserving();
        if stm.mode() == Mode::Exclusive && keeper::is_alone() {
            self.reviews_after_bias.set(REVIEWS_AFTER_BIAS);
        }
        if stm.mode() != Mode::Optimistic {
            return;
        } else if let Some(left) = self.reviews_after_bias.get().checked_sub(1) {
            return self.reviews_after_bias.set(left);
        } else if !self.may_reserve(stm) {
            return;
        }
        let idle_reviews = match self.stage.get() {
            Stage::Holding(0) if gained == 0 => IDLE_REVIEWS,
            Stage::Holding(left) => left.saturating_sub(1),
            _ => 0,
        };
        self.stage.set(Stage::Holding(idle_reviews));
        if idle_reviews == 0 {
            stm.start_reserving(Appetite::Uncontested);
        }
    }

    /// The thread is starting a sprint at a site's lock.
    pub fn continue_turn(&self, stm: &Transaction) {
        let turn = self.tally_sprint(stm).unwrap_or_default();
        if self.may_reserve(stm) {
            self.stage.set(Stage::InTurn(turn));
            stm.start_reserving(Appetite::Everything);
        }
    }

    /// The thread is at an always-conflicting site, and others are about to run there.
    pub fn end_turn(&self, stm: &Transaction) {
        if let Some(Turn { has_paid, .. }) = self.tally_sprint(stm) {
            stm.give_up_reservations();
            let wait = if has_paid { 0 } else { WAIT_AFTER_WASTE };
            self.stage.set(Stage::Waiting(sync::now() + wait));
        }
    }

    /// Reservations pay if they are used again, which shows as sprints that need fewer new ones.
    fn tally_sprint(&self, stm: &Transaction) -> Option<Turn> {
        let gained = stm.stop_reserving();
        let Stage::InTurn(Turn { peak, has_paid, .. }) = self.stage.get() else {
            return None;
        };
        Some(Turn {
            peak: peak.max(gained),
            has_paid: has_paid || 4 * gained <= peak,
            reviews_elsewhere: 0,
        })
    }
}
