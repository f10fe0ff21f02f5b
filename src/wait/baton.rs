//! Waking sleepers one at a time, oldest first (invariant 5).

use std::cmp::Reverse;
use std::sync::Arc;

use super::waiter::Waiter;
use super::{probe, table};
use crate::context::Context;

/// Sleepers whose values have changed and who have not been woken yet, oldest last.
#[derive(Default)]
pub(crate) struct Baton(Vec<Arc<Waiter>>);

impl Baton {
    /// Wakes the oldest of the sleepers whose values a commit has just `changed`.
    #[inline]
    pub fn wake_first(changed: Vec<Arc<Waiter>>, context: &'static Context) {
        if !changed.is_empty() {
            Self(changed).start(context);
        }
    }

    #[cold]
    fn start(mut self, context: &'static Context) {
        self.0.sort_by_key(|waiter| Reverse(waiter.ticket));
        self.0.dedup_by(|a, b| Arc::ptr_eq(a, b));
        // A task may never be polled again, so it neither carries the baton nor waits for it.
        let tasks: Self = Self(self.0.extract_if(.., |waiter| waiter.is_task()).collect());
        drop(tasks);
        self.hand_on(context, true);
    }

    /// After the carrier's attempt: wakes the next sleeper that still has a reason to run.
    #[inline]
    pub fn pass(self, context: &'static Context) {
        if !self.0.is_empty() {
            self.hand_on(context, false);
        }
    }

    #[cold]
    fn hand_on(mut self, context: &'static Context, known_changed: bool) {
        while let Some(waiter) = self.0.pop() {
            if probe::is_ready(context, &waiter, known_changed) {
                waiter.wake(&mut self);
                waiter.stand_back(context);
            }
        }
    }
}

/// A baton that is dropped on the way wakes everybody, so no wake-up is ever lost.
impl Drop for Baton {
    #[inline]
    fn drop(&mut self) {
        while let Some(waiter) = self.0.pop() {
            waiter.wake(&mut Self::default());
        }
    }
}

/// The sleepers whose values differ after a hardware commit. Call it before freeing what that
/// commit replaced.
#[inline]
pub(crate) fn changed_by_hardware(context: &'static Context) -> Vec<Arc<Waiter>> {
    if !table::has_sleepers() {
        return Vec::new();
    }
    let mut sleepers = table::probed();
    sleepers.retain(|waiter| {
        let condition = waiter.condition.lock();
        let asleep = condition.as_ref().filter(|_| !waiter.is_woken());
        asleep.is_some_and(|condition| probe::has_changed(context, waiter, &condition.registration))
    });
    sleepers
}
