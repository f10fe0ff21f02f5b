//! Starting an attempt on any rung of the ladder.

use std::time::Duration;

use hytm_stm::sync::{self, MutexGuard};
use hytm_stm::{Mode, ObstinateToken, Standing, barrier};

use super::{Engine, REVIEW_INTERVAL};
use crate::gate::{self, Phase};
use crate::hardware::{self, HardwareAbort};
use crate::hysteresis::SoftwarePin;
use crate::keeper::{self, Need};
use crate::ladder::Ladder;
use crate::path::{AbortCause, Path};

/// Nanoseconds for each commit below which a thread counts as busy.
const BUSY: u64 = 20_000;
/// How long a transaction that has come down the ladder queues for obstinacy before it goes serial.
const TOKEN_PATIENCE: Duration = Duration::from_millis(10);

impl Engine {
    /// Starts the ladder's next attempt, waiting for the gate if it must.
    ///
    /// An error is a hardware transaction that started here and has been undone. Pass it to
    /// [`Engine::note_hardware_abort`].
    pub fn begin(&'static self, ladder: &mut Ladder) -> Result<Mode, HardwareAbort> {
        let site_lock = ladder
            .site
            .take_lock(ladder.rung(), || self.tenure.end_turn(&self.stm));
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
        let mut keeper = if busy {
            keeper::lock_patiently()
        } else {
            keeper::lock()
        };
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
}
