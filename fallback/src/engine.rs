//! One thread's engine: it starts and ends attempts on whichever path is due.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use hytm_stm::sync::{self, MutexGuard, threshold};
use hytm_stm::{Cursor, Mode, ObstinateToken, Peer, Standing, Transaction, barrier};

use crate::gate::{self, Phase, Word};
use crate::hardware::{self, HardwareAbort};
use crate::hysteresis::SoftwarePin;
use crate::keeper::{self, Need};
use crate::ladder::Ladder;
use crate::path::{AbortCause, Path};
use crate::settings::Settings;
use crate::site::{LocalSite, SiteId, SiteTable};
use crate::site_lock::SiteGuard;

/// Attempts between a thread's reviews of its site and of the phase.
const REVIEW_INTERVAL: u64 = threshold(512, 16);
/// An attempt with this many accesses takes as long as a whole interval of short ones.
const LONG_ATTEMPT: usize = 4096;
/// Nanoseconds for each commit below which a thread counts as busy.
const BUSY: u64 = 20_000;
/// How long a transaction that has come down the ladder queues for obstinacy before it goes serial.
const TOKEN_PATIENCE: Duration = Duration::from_millis(10);

/// Which inline starts a block accepts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// Whatever the gate admits.
    Any,
    /// Only the optimistic STM.
    Optimistic,
    /// None.
    Slow,
}

/// What came of [`Engine::try_begin`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    /// An attempt is running under the biased lock, in [`Mode::Exclusive`].
    Biased,
    /// An attempt is running in [`Mode::Optimistic`].
    Optimistic,
    /// An attempt is running in this mode, which keeps no logs.
    Unlogged(Mode),
    /// No attempt is running. See [`Engine::take_first_abort`].
    Declined,
}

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
        self.stm.peer().detach();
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

    /// Starts a first attempt, if that needs no more than a look at the gate.
    ///
    /// `idle` is the peer's current activity, which shows no attempt. `before_hardware` runs just
    /// before a hardware transaction starts.
    #[inline(always)]
    pub fn try_begin(
        &self,
        idle: u64,
        site: &LocalSite,
        lane: Lane,
        before_hardware: impl FnOnce(),
    ) -> Start {
        if lane == Lane::Slow {
            return Start::Declined;
        }
        let peer = self.stm.peer();
        peer.announce(idle);
        barrier::light();
        let word = gate::load();
        let mut abort = None;
        if lane == Lane::Any && word == Word::biased(peer) {
            self.stm.begin(Mode::Exclusive);
            return Start::Biased;
        } else if word == site.quick_gate() {
            if site.mode() == Mode::Optimistic {
                self.stm.begin(Mode::Optimistic);
                return Start::Optimistic;
            }
            self.stm.begin(Mode::Unlogged);
            return Start::Unlogged(Mode::Unlogged);
        } else if hytm_htm::COMPILED && lane == Lane::Any && word == Word::HARDWARE {
            self.stm.begin(Mode::Hardware);
            before_hardware();
            // SAFETY: the gate is in a hardware phase.
            match unsafe { hardware::enter(Word::HARDWARE) } {
                Ok(()) => return Start::Unlogged(Mode::Hardware),
                Err(failure) => abort = Some(failure),
            }
        }
        self.back_out(abort);
        Start::Declined
    }

    #[cold]
    #[inline(never)]
    fn back_out(&self, abort: Option<HardwareAbort>) {
        self.stm.peer().abandon();
        self.first_abort.set(abort);
    }

    /// The abort that made [`Engine::try_begin`] decline, if any. Pass it to
    /// [`Engine::note_hardware_abort`].
    #[inline]
    pub fn take_first_abort(&self) -> Option<HardwareAbort> {
        self.first_abort.take()
    }

    /// Commits an attempt that began in `mode`, if nothing has rung the alarm and it is valid.
    ///
    /// A hardware transaction has ended after this, whatever the result, and `needs_attention`
    /// is then asked whether it must still go through [`Engine::commit`].
    ///
    /// # Safety
    ///
    /// An attempt that began in `mode` is running, and `cursor` is its latest and checked out.
    #[inline(always)]
    pub unsafe fn try_commit(
        &self,
        cursor: Cursor,
        mode: Mode,
        site: &LocalSite,
        needs_attention: impl FnOnce() -> bool,
    ) -> bool {
        let peer = self.stm.peer();
        let finish = |activity: u64, counted: Mode| {
            peer.depart(activity);
            site.count_commit(counted);
            true
        };
        if hytm_htm::COMPILED && mode == Mode::Hardware {
            // SAFETY: the caller's promise.
            unsafe { hytm_htm::end() };
            let activity = peer.own_activity();
            return !self.stm.is_alarmed(activity) && !needs_attention() && finish(activity, mode);
        }
        let activity = peer.own_activity();
        // SAFETY: the caller's promise.
        let commit = || unsafe { self.stm.try_commit(cursor, mode) };
        !self.stm.is_alarmed(activity) && commit() && finish(activity, mode)
    }

    /// Starts the ladder's next attempt, waiting for the gate if it must.
    ///
    /// An error is a hardware transaction that started here and has been undone. Pass it to
    /// [`Engine::note_hardware_abort`].
    pub fn begin(&'static self, ladder: &mut Ladder) -> Result<Mode, HardwareAbort> {
        let site_lock = ladder.site.take_lock(ladder.rung());
        if ladder.rung() == Path::Obstinate {
            let token = if ladder.is_pinned() {
                Some(ObstinateToken::take())
            } else {
                ObstinateToken::take_within(TOKEN_PATIENCE)
            };
            if token.is_none() {
                ladder.require(Path::Serial);
            }
            self.held.borrow_mut().token = token;
        }
        let mode = match (self.pass_gate(ladder), ladder.rung()) {
            (Phase::Hardware, _) => {
                drop(site_lock);
                return self.begin_hardware();
            }
            (Phase::Biased(_) | Phase::Closed, _) => Mode::Exclusive,
            (Phase::Software, Path::Pessimistic) => Mode::Pessimistic,
            (Phase::Software, Path::Obstinate) => Mode::Obstinate,
            (Phase::Software, _) if ladder.needs_log => Mode::Optimistic,
            (Phase::Software, _) => ladder.site.mode(),
        };
        if self.has_hardware.get() && mode != Mode::Exclusive && ladder.need() != Need::Anything {
            self.held.borrow_mut().pin = Some(SoftwarePin::take());
        }
        self.held.borrow_mut().site = site_lock;
        self.stm.begin_with(mode, ladder.standing);
        Ok(mode)
    }

    fn begin_hardware(&self) -> Result<Mode, HardwareAbort> {
        self.stm.begin_with(Mode::Hardware, Standing::default());
        // SAFETY: `pass_gate` found a hardware phase.
        unsafe { hardware::enter(gate::load().in_hardware_phase()) }
            .inspect_err(|_| self.stm.peer().abandon())?;
        Ok(Mode::Hardware)
    }

    /// Announces an attempt in a phase that suits the ladder. `Closed` means under the global lock.
    fn pass_gate(&'static self, ladder: &Ladder) -> Phase {
        let (peer, need) = (self.stm.peer(), ladder.need());
        let serial = ladder.rung() == Path::Serial;
        peer.announce(peer.own_activity());
        barrier::light_checked();
        let phase = gate::load().phase();
        let suits = match phase {
            Phase::Hardware => need == Need::Anything,
            Phase::Software => !serial,
            Phase::Biased(holder) => need != Need::Stm && std::ptr::eq(holder, peer),
            Phase::Closed => false,
        };
        if suits {
            return phase;
        }
        peer.abandon();
        gate::renounce(peer);
        if serial {
            let mut keeper = keeper::lock();
            keeper.close(peer);
            peer.announce(peer.own_activity());
            self.held.borrow_mut().global = Some(keeper);
            return Phase::Closed;
        }
        let (then, commits) = self.last_at_gate.get();
        let busy = sync::now() - then < BUSY * (peer.commits().saturating_sub(commits) + 1);
        let mut keeper = keeper::lock();
        let phase = keeper.open(peer, need, busy);
        self.last_at_gate.set((sync::now(), peer.commits()));
        peer.announce(peer.own_activity());
        self.has_hardware.set(keeper.uses_hardware());
        if keeper.uses_hardware() && matches!(phase, Phase::Software) {
            self.review_after(keeper.hysteresis.stay().min(REVIEW_INTERVAL));
        }
        if keeper.takes_turns() {
            MutexGuard::unlock_fair(keeper);
        }
        phase
    }

    /// Counts a failed hardware transaction as `cause`, and moves the ladder.
    pub fn note_hardware_abort(&self, ladder: &mut Ladder, cause: AbortCause) {
        self.has_hardware.set(true);
        ladder.site.count_abort(cause);
        ladder.record(Path::Hardware, cause, 0);
    }

    /// Ends an attempt that has been validated, or whose hardware transaction has ended.
    ///
    /// `ladder` is the transaction's, if it has needed one.
    #[inline]
    pub fn commit(&'static self, site: &LocalSite, ladder: Option<&Ladder>, pinned: bool) {
        let (mode, peer) = (self.stm.mode(), self.stm.peer());
        let written = self.stm.write_set_size();
        let serial = self.held.borrow().global.is_some();
        site.count_commit(if serial { Mode::Exclusive } else { mode });
        let observation = self.observe(site, ladder);
        self.stm.release();
        peer.depart(peer.own_activity());
        self.let_go();
        if let Some(observation) = observation {
            site.record(observation);
        }
        if peer.own_activity() >= self.review_at.get() || written >= LONG_ATTEMPT {
            site.review(mode, written == 0);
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
