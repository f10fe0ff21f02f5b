//! Changes of path in flight.

use hytm_stm::{Mode, ObstinateToken};

use super::Engine;
use crate::hardware::leave_hardware;
use crate::keeper;
use crate::path::{AbortCause, Path};

impl Engine {
    /// Moves the running attempt down to `path`, unless it is there or below already.
    ///
    /// It never waits for a lock whose holder could be waiting for this attempt. On an error, roll
    /// back and [`require`](crate::Ladder::require) the path.
    ///
    /// # Safety
    ///
    /// An attempt is running.
    pub unsafe fn escalate(&self, path: Path) -> Result<(), AbortCause> {
        let stm = self.stm();
        if self.path() >= path {
            return Ok(());
        }
        if stm.mode() == Mode::Hardware {
            // SAFETY: the running attempt is a hardware transaction.
            unsafe { leave_hardware(None) };
        }
        if path <= Path::Pessimistic {
            return Ok(stm.become_pessimistic()?);
        }
        stm.ring_alarm();
        let mut held = self.held.borrow_mut();
        if held.token.is_none() {
            held.token = ObstinateToken::try_take();
        }
        stm.become_obstinate(held.token.as_ref().ok_or(AbortCause::ModeChange)?)?;
        if path == Path::Serial {
            // We are the obstinate one, so whoever waits for our locks gives up, and the gate drains.
            let keeper = held
                .global
                .insert(keeper::try_lock().ok_or(AbortCause::ModeChange)?);
            keeper.close(stm.peer());
        }
        Ok(())
    }
}
