//! One sleep, from the publication of its condition to its end.

use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

use hytm_stm::Conflict;

use super::alarm::Alarm;
use super::baton::Baton;
use super::predicate::Test;
use super::probe;
use super::request::WatchList;
use super::table::Registration;
use super::waiter::{Condition, RightOfWay, Waiter};
use crate::context::Context;

/// A published condition. Dropping it withdraws the condition.
pub(crate) struct Sleep {
    /// Dropped first: it is known by the waiter's address, which another could then have.
    alarm: Option<Alarm>,
    waiter: Arc<Waiter>,
    deadline: Option<Instant>,
    /// A task's predicate. The task may be leaked, so only it evaluates this.
    own_predicate: Option<Test>,
}

impl Sleep {
    fn new(waiter: Arc<Waiter>, deadline: Option<Instant>) -> Self {
        Self {
            waiter,
            deadline,
            own_predicate: None,
            alarm: None,
        }
    }

    /// A sleep until one of the values in `list` changes.
    ///
    /// # Safety
    ///
    /// The running software attempt has read every variable in `list`, and has undone its writes.
    pub(super) unsafe fn on_values(
        context: &Context,
        waiter: Arc<Waiter>,
        list: WatchList,
        deadline: Option<Instant>,
    ) -> Result<Self, Conflict> {
        refuse_endless(list.sources.len(), deadline);
        let mut condition = waiter.condition.lock();
        *condition = Some(Condition {
            // SAFETY: the caller's promise.
            registration: unsafe { Registration::publish(context.stm(), &waiter, list) }?,
            predicate: None,
        });
        drop(condition);
        Ok(Self::new(waiter, deadline))
    }

    /// A sleep until `predicate` holds, or `None` if it may hold now. Call it outside any attempt.
    ///
    /// # Safety
    ///
    /// The predicate's borrows outlive the block that is waiting.
    pub(super) unsafe fn on_predicate(
        context: &'static Context,
        waiter: Arc<Waiter>,
        predicate: Test,
        deadline: Option<Instant>,
    ) -> Option<Self> {
        let mut sleep = Self::new(waiter, deadline);
        let mut condition = sleep.waiter.condition.lock();
        // SAFETY: the caller's promise, and the lock is held.
        let registration = unsafe { probe::arm(context, &sleep.waiter, &predicate) }?;
        let watched = registration.watches.len();
        let mut predicate = Some(predicate);
        if sleep.waiter.is_task() {
            sleep.own_predicate = predicate.take();
        }
        *condition = Some(Condition {
            registration,
            predicate,
        });
        drop(condition);
        refuse_endless(watched, deadline);
        Some(sleep)
    }

    /// The block's place in the queue.
    pub(super) fn ticket(&self) -> u64 {
        self.waiter.ticket
    }

    pub(super) fn claim_right_of_way(&self) -> RightOfWay {
        self.waiter.claim_right_of_way()
    }

    /// Blocks the thread until it is woken or its time is up.
    pub fn park(self, before_parking: impl FnOnce()) -> Baton {
        self.waiter.park(self.deadline, before_parking);
        self.waiter.leave()
    }

    /// The sleep that a task is still in, if it is not time to run its block again.
    ///
    /// # Safety
    ///
    /// The borrows of the task's block are alive.
    pub(super) unsafe fn poll(mut self, waker: &Waker) -> Option<Self> {
        while self.waiter.poll(waker) {
            let (ticket, deadline) = (self.waiter.ticket, self.deadline);
            let in_time = deadline.is_none_or(|end| Instant::now() < end);
            let predicate = self.own_predicate.take().filter(|_| in_time)?;
            let waiter = Waiter::new(ticket, true);
            // SAFETY: the caller's promise.
            self = unsafe { Self::on_predicate(Context::current(), waiter, predicate, deadline) }?;
        }
        if self.alarm.is_none() {
            self.alarm = self.deadline.map(|end| Alarm::set(end, &self.waiter));
        }
        Some(self)
    }
}

impl Drop for Sleep {
    fn drop(&mut self) {
        let context = Context::current();
        if context.engine.is_running() {
            // A body has dropped a future. Leaving waits for any probe, which may be waiting for
            // this very attempt. An action is dropped outside it, whether it has run or not.
            let leaving = Leaving(Arc::clone(&self.waiter));
            context.stm().on_commit(Box::new(move || drop(leaving)));
        } else {
            self.waiter.leave();
        }
    }
}

/// Ends a task's sleep when it is dropped.
struct Leaving(Arc<Waiter>);

impl Drop for Leaving {
    fn drop(&mut self) {
        self.0.leave();
    }
}

fn refuse_endless(watched: usize, deadline: Option<Instant>) {
    assert!(
        watched > 0 || deadline.is_some(),
        "hytm: nothing could ever end this wait: the transaction has read no variable and has no \
         timeout, so it would sleep forever"
    );
}
