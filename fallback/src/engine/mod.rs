//! One thread's engine: it starts and ends attempts on whichever path is due.

mod escalate;
mod finish;
mod quick;
mod start;

use std::cell::{Cell, RefCell};

use hytm_stm::sync::threshold;
use hytm_stm::{ObstinateToken, Peer, Transaction};

pub use self::quick::{Lane, Start};
use crate::gate::{self, Phase, Word};
use crate::hardware::HardwareAbort;
use crate::hysteresis::SoftwarePin;
use crate::keeper;
use crate::ladder::Ladder;
use crate::path::Path;
use crate::settings::Settings;
use crate::site::{LocalSite, SiteId, SiteTable};
use crate::site_lock::SiteGuard;
use crate::tenure::Tenure;

/// Attempts between a thread's reviews of its site and of the phase.
const REVIEW_INTERVAL: u64 = threshold(512, 16);

/// What the current attempt holds until it ends.
#[derive(Default)]
pub(crate) struct Held {
    pub global: Option<keeper::Guard>,
    pub token: Option<ObstinateToken>,
    pin: Option<SoftwarePin>,
    site: Option<SiteGuard>,
}

/// One thread's state.
#[derive(Default)]
#[repr(C)]
pub struct Engine {
    stm: Transaction,
    /// The activity at which the next review is due.
    review_at: Cell<u64>,
    /// Why `try_begin` declined, if the hardware is why.
    first_abort: Cell<Option<HardwareAbort>>,
    /// Whether this thread has seen the gate in a hardware phase.
    has_hardware: Cell<bool>,
    /// The time, and this thread's commits, when it last had the gate opened.
    last_at_gate: Cell<(u64, u64)>,
    tenure: Tenure,
    pub(crate) held: RefCell<Held>,
    sites: SiteTable,
}

impl Engine {
    /// The barriers and logs.
    #[inline(always)]
    pub fn stm(&self) -> &Transaction {
        &self.stm
    }

    pub(crate) fn attach(&self) {
        self.stm.peer().attach();
        self.review_after(REVIEW_INTERVAL);
    }

    pub(crate) fn detach(&self) {
        gate::renounce(self.stm.peer());
        self.tenure.end(&self.stm);
        self.stm.peer().detach();
    }

    /// Lets this thread reserve records. Not for the table that guards raw addresses, where
    /// a commit has to be seen to release its locks.
    pub fn allow_reservations(&self) {
        self.tenure.allow();
    }

    /// Whether an attempt is running on this thread.
    #[inline(always)]
    pub fn is_running(&self) -> bool {
        Peer::is_running(self.stm.peer().own_activity())
    }

    /// Whether transactions are going to hardware just now.
    pub fn is_in_hardware_phase(&self) -> bool {
        matches!(gate::load().phase(), Phase::Hardware)
    }

    /// This thread's view of a site.
    #[inline(always)]
    pub fn site(&self, id: SiteId) -> &'static LocalSite {
        self.sites.get(id)
    }

    /// The path of the current attempt.
    pub fn path(&self) -> Path {
        if self.held.borrow().global.is_some() {
            Path::Serial
        } else {
            Path::of(self.stm.mode())
        }
    }

    fn review_after(&self, attempts: u64) {
        self.review_at
            .set(self.stm.peer().own_activity() + 2 * attempts);
        self.stm.set_alarm(self.review_at.get());
    }

    /// Lets the keeper consider another phase. A pinned transaction would only undo the change.
    #[cold]
    fn review(&'static self, pinned: bool, contended: bool) {
        self.stm.refresh_snapshot();
        let mut interval = REVIEW_INTERVAL;
        if !pinned && let Some(mut keeper) = keeper::lock_for_review() {
            keeper.review(self.stm.peer(), contended);
        }
        if self.has_hardware.get() && gate::load().without_detour() == Word::SOFTWARE {
            interval /= 8;
        }
        self.review_after(interval);
    }

    /// Lets the keeper try the biased lock, though transactions are long and do not conflict.
    /// Call it outside any attempt.
    pub fn consider_the_lock(&'static self) {
        if !self.has_hardware.get()
            && let Some(mut keeper) = keeper::lock_for_review()
        {
            keeper.review(self.stm.peer(), true);
        }
    }

    /// Lets others run while this thread waits. Call it outside any attempt.
    pub fn yield_turn(&self) {
        gate::renounce(self.stm.peer());
    }

    /// Before a sleep: a wait was probably what ended the hardware phase, so bring it back.
    pub fn prepare_to_sleep(&self, ladder: &Ladder) {
        self.yield_turn();
        if self.has_hardware.get()
            && !ladder.is_pinned()
            && let Some(mut keeper) = keeper::try_lock()
            && !keeper.hysteresis.is_futile()
        {
            keeper.return_to_hardware(self.stm.peer());
        }
    }

    /// Waits for running attempts, and puts `settings` in force. Call it outside any attempt.
    pub fn configure(&self, settings: Settings) {
        self.yield_turn();
        keeper::lock().reconfigure(self.stm.peer(), settings);
    }
}
