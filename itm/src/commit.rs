//! The end of a block that was not cancelled.

use std::ffi::c_void;

use hytm_stm::Mode;

use crate::context::Context;

/// Under the biased lock a block runs without barriers, so it gains however long it is. A thread
/// therefore asks for a review after this many STM commits, and after each of its first ones.
const REVIEW_INTERVAL: u64 = 32;

#[unsafe(no_mangle)]
extern "C-unwind" fn _ITM_commitTransaction() {
    match Context::current() {
        Some(context) if context.depth.get() == 1 => context.commit(),
        _ => commit_nested(),
    }
}

/// An exception is leaving the block, which commits.
#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn _ITM_commitTransactionEH(exception: *mut c_void) {
    let context = Context::inside("_ITM_commitTransactionEH");
    // SAFETY: the compiler passes the exception in flight, or null.
    unsafe { context.adopt_exception(exception) };
    _ITM_commitTransaction();
}

#[inline(never)]
fn commit_nested() {
    let context = Context::inside("_ITM_commitTransaction");
    let depth = context.depth.get() - 1;
    context.depth.set(depth);
    if context.stm().mode() != Mode::Hardware {
        context.irrevocable_depth.update(|done| done.min(depth));
        let mut levels = context.levels.borrow_mut();
        if let Some(level) = levels.pop_if(|level| level.outside.0 == depth) {
            context.logging.set(level.outside.1);
            if !context.logging.get() {
                context.undo.clear();
            }
        }
    }
}

impl Context {
    #[inline(always)]
    fn commit(&'static self) {
        let mode = self.stm().mode();
        if mode == Mode::Exclusive && !self.logging.get() {
            self.commit_alone(Mode::Exclusive);
        } else if mode == Mode::Hardware {
            self.commit_alone(Mode::Hardware);
        } else {
            self.commit_logged(mode);
        }
    }

    /// Nothing ran beside the attempt, so it is valid and has nobody to wait for.
    #[inline(always)]
    fn commit_alone(&'static self, mode: Mode) {
        let (cursor, site) = (self.stm().cursor(mode), self.site.get());
        // SAFETY: the attempt is running in `mode`, and has put nothing in the engine's logs.
        if unsafe { self.engine.try_commit(cursor, mode, site, || false) } {
            self.depth.set(0);
        } else {
            self.commit_slowly(false);
        }
    }

    #[inline(never)]
    fn commit_logged(&'static self, mode: Mode) {
        let (stm, quiescence) = (self.stm(), &self.quiescence);
        let wrote = !mode.is_direct() && stm.write_set_size() > 0;
        if !mode.is_direct() {
            quiescence.prepare(wrote);
        }
        let (cursor, site) = (stm.check_out(), self.site.get());
        // SAFETY: the attempt is running, and a change of mode has rung the alarm.
        if unsafe { self.engine.try_commit(cursor, mode, site, || false) } {
            self.undo.clear();
            self.logging.set(false);
            self.depth.set(0);
            quiescence.wait(wrote);
            return self.count_commit(mode);
        }
        // SAFETY: it is the cursor that was checked out above.
        unsafe { stm.check_in(cursor) };
        // An irrevocable attempt holds locks on all that it has read, and so is always valid.
        if let Err(conflict) = stm.validate() {
            quiescence.give_up(wrote);
            self.restart(conflict);
        }
        quiescence.withdraw();
        self.commit_slowly(wrote);
        self.count_commit(mode);
    }

    #[inline(always)]
    fn count_commit(&'static self, mode: Mode) {
        if !mode.is_direct() {
            let earlier = self.stm_commits.replace(self.stm_commits.get() + 1);
            if earlier < REVIEW_INTERVAL || earlier.is_multiple_of(REVIEW_INTERVAL) {
                self.engine.consider_the_lock();
            }
        }
    }

    #[inline(never)]
    fn commit_slowly(&'static self, wrote: bool) {
        self.engine
            .commit(self.site.get(), self.ladder.take().as_ref(), false);
        self.leave_transaction();
        self.quiescence.wait(wrote);
        self.effects.commit();
    }

    /// Forgets the attempt that has just ended, all but its effects.
    pub fn leave_transaction(&self) {
        self.undo.clear();
        self.levels.borrow_mut().clear();
        self.logging.set(false);
        self.depth.set(0);
        self.irrevocable_depth.set(0);
        self.id.set(None);
    }
}
