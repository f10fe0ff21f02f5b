//! The runtime's own transactions, which look at a sleeper's condition.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use hytm_fallback::{AbortCause, Lane, Path, SiteId};

use super::predicate::Test;
use super::table::Registration;
use super::waiter::{Condition, Waiter};
use crate::builder::{AbortInfo, AfterAbort};
use crate::call::{Options, Plan, Role};
use crate::context::Context;
use crate::drive::{drive, infallible};
use crate::error::TxResult;

struct Probe {
    recording: bool,
    start: Option<Path>,
}

impl Plan for Probe {
    fn options(&self) -> Options {
        Options {
            role: Role::Probe {
                recording: self.recording,
            },
            start: self.start,
            ..Options::default()
        }
    }

    /// A writer should not queue for locks on a sleeper's behalf. Waking it is always safe.
    fn after_abort(&self, info: &AbortInfo) -> AfterAbort {
        match info.cause {
            AbortCause::Locked | AbortCause::Restart => AfterAbort::GiveUp,
            _ => AfterAbort::Restart,
        }
    }
}

/// Runs `look` in a transaction. `None` if that met a lock.
fn run<R>(context: &Context, recording: bool, mut look: impl FnMut() -> TxResult<R>) -> Option<R> {
    // Recording needs software. Between hardware transactions, the global lock is the cheapest way.
    let start = (recording && context.engine.is_in_hardware_phase()).then_some(Path::Serial);
    let plan = Probe { recording, start };
    let body = infallible(|tx| {
        let outcome = tx.checked_in(|_| catch_unwind(AssertUnwindSafe(&mut look)));
        outcome.unwrap_or_else(|panic| resume_unwind(panic))
    });
    let Ok(value) = drive(SiteId::Internal, Lane::Slow, &plan, body).ok()?;
    Some(value)
}

/// Whether a registered value may have changed (invariant 3). The condition must be locked.
pub(super) fn has_changed(context: &Context, waiter: &Waiter, registration: &Registration) -> bool {
    if !registration.can_probe {
        return true;
    }
    let look = || {
        for (source, seen) in &registration.watches {
            let location = source.location;
            // SAFETY: the sleeper is still in its block, and nothing that it read on the way to this
            // variable has changed, so the variable stays alive for this attempt.
            let same = unsafe {
                context
                    .stm()
                    .read_with(location.record(), || location.matches(seen))
            };
            if !same.map_err(|conflict| context.fail(conflict))? || waiter.is_stale() {
                return Ok(true);
            }
        }
        Ok(false)
    };
    let changed = run(context, false, look).unwrap_or(true);
    // The look may have stopped before a `TVar` that has changed too.
    if changed
        && registration
            .watches
            .iter()
            .any(|(source, _)| source.is_boxed)
    {
        waiter.mark_stale();
    }
    changed
}

/// Evaluates `predicate` and, if it is false, publishes what it read.
///
/// # Safety
///
/// The predicate's borrows are alive, and the waiter's condition is locked.
pub(super) unsafe fn arm(
    context: &'static Context,
    waiter: &Arc<Waiter>,
    predicate: &Test,
) -> Option<Registration> {
    waiter.clear_stale();
    let look = || {
        // SAFETY: the attempt is recording, and the caller promises the rest.
        if unsafe { predicate.holds(context) }? {
            return Ok(None);
        }
        let mut request = context.request.take();
        request.on_reads = true;
        // SAFETY: the attempt has read these variables, and predicates do not write.
        unsafe { Registration::publish(context.stm(), waiter, request.into_watch_list()) }
            .map(Some)
            .map_err(|conflict| context.fail(conflict))
    };
    run(context, true, look).flatten()
}

/// Whether to wake a thread whose values have changed, or had when the baton set out.
pub(super) fn is_ready(
    context: &'static Context,
    waiter: &Arc<Waiter>,
    known_changed: bool,
) -> bool {
    let mut slot = waiter.condition.lock();
    let Some(condition) = slot.as_mut().filter(|_| !waiter.is_woken()) else {
        return false;
    };
    let Condition {
        registration,
        predicate,
    } = condition;
    let Some(predicate) = predicate else {
        return known_changed || has_changed(context, waiter, registration);
    };
    // A predicate that panics here will panic again on its own thread, which is where that belongs.
    // SAFETY: the sleeper cannot leave its block while we hold the lock.
    let armed = catch_unwind(AssertUnwindSafe(|| unsafe {
        arm(context, waiter, predicate)
    }));
    match armed {
        Ok(Some(fresh)) if !fresh.watches.is_empty() => {
            *registration = fresh;
            false
        }
        _ => {
            // The old values must not be probed again.
            registration.can_probe = false;
            true
        }
    }
}
