//! The inline start and commit of a transaction that meets no trouble.

use hytm_stm::{Cursor, Mode, barrier};

use super::Engine;
use crate::gate::{self, Word};
use crate::hardware::{self, HardwareAbort};
use crate::site::LocalSite;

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
    /// An attempt is running in [`Mode::Unlogged`].
    Unlogged,
    /// A hardware transaction is running.
    Hardware,
    /// No attempt is running. See [`Engine::take_first_abort`].
    Declined,
}

impl Engine {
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
        } else if word == site.quick_gate(Mode::Unlogged) {
            self.stm.begin(Mode::Unlogged);
            return Start::Unlogged;
        } else if word == site.quick_gate(Mode::Optimistic) {
            self.stm.begin(Mode::Optimistic);
            return Start::Optimistic;
        } else if hytm_htm::COMPILED && lane == Lane::Any && word == Word::HARDWARE {
            self.stm.begin(Mode::Hardware);
            before_hardware();
            // SAFETY: the gate is in a hardware phase.
            match unsafe { hardware::enter(Word::HARDWARE) } {
                Ok(()) => return Start::Hardware,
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
    #[cfg_attr(not(debug_assertions), inline(always))]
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
        let activity = self.stm.activity(cursor, mode);
        // SAFETY: the caller's promise.
        let commit = || unsafe { self.stm.try_commit(cursor, mode) };
        !self.stm.is_alarmed(activity) && commit() && finish(activity, mode)
    }
}
