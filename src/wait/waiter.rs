//! What a sleeper shares with those who may wake it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::Waker;
use std::time::Instant;

use hytm_stm::sync::Ordering::{Acquire, Relaxed, Release};
use hytm_stm::sync::{self, AtomicBool, Condvar, Mutex, Patience};

use super::baton::Baton;
use super::predicate::Test;
use super::table::Registration;
use crate::context::Context;

/// Pauses before a thread parks: a few microseconds of spinning, and a few yields.
const PAUSES_BEFORE_PARKING: u32 = Patience::SPINS + 4;
/// Nanoseconds for which a waker stands back at most.
const STANDING_BACK: u64 = 2_000_000;

/// See [`Waiter::claim_right_of_way`].
pub(super) struct RightOfWay(Arc<Waiter>);

impl Drop for RightOfWay {
    fn drop(&mut self) {
        self.0.has_right_of_way.store(false, Relaxed);
    }
}

/// What a sleeper is waiting for.
pub(super) struct Condition {
    pub registration: Registration,
    /// A predicate that others may evaluate. The registration is then of what it last read.
    pub predicate: Option<Test>,
}

#[derive(Default)]
struct Mailbox {
    baton: Baton,
    waker: Option<Waker>,
}

/// One sleep of one block.
pub(crate) struct Waiter {
    /// Lower for a block that first waited earlier.
    pub(super) ticket: u64,
    is_task: bool,
    /// Held while probing. The sleeper empties it before it returns, which ends all probes.
    pub(super) condition: Mutex<Option<Condition>>,
    /// A watched `TVar` has been written. Its old box may be freed, and the address used again.
    stale: AtomicBool,
    /// Changes only under the mailbox's lock.
    woken: AtomicBool,
    /// Whether the thread has got as far as `park`. Until then it may be in an action or a handler,
    /// which could be waiting for a younger sleeper.
    can_carry: AtomicBool,
    /// Whether its waker should stand back until it has made an attempt (invariant 6).
    has_right_of_way: AtomicBool,
    mailbox: Mutex<Mailbox>,
    bell: Condvar,
}

impl Waiter {
    pub(super) fn new(ticket: u64, is_task: bool) -> Arc<Self> {
        Arc::new(Self {
            ticket,
            is_task,
            condition: Mutex::new(None),
            stale: AtomicBool::new(false),
            woken: AtomicBool::new(false),
            can_carry: AtomicBool::new(false),
            has_right_of_way: AtomicBool::new(false),
            mailbox: Mutex::default(),
            bell: Condvar::new(),
        })
    }

    pub(super) fn is_task(&self) -> bool {
        self.is_task
    }

    /// A probe that sees a reused address sees this too: the box was freed in between.
    pub(super) fn mark_stale(&self) {
        self.stale.store(true, Release);
    }

    pub(super) fn is_stale(&self) -> bool {
        self.stale.load(Acquire)
    }

    /// Call it with the condition locked, before replacing the registration.
    pub(super) fn clear_stale(&self) {
        self.stale.store(false, Relaxed);
    }

    pub(super) fn is_woken(&self) -> bool {
        self.woken.load(Relaxed)
    }

    /// Wakes the sleeper, unless it is awake already, and gives it `baton` if it can carry one.
    pub(super) fn wake(&self, baton: &mut Baton) {
        let mut mailbox = self.mailbox.lock();
        if self.is_woken() {
            return;
        }
        self.woken.store(true, Relaxed);
        if self.can_carry.load(Relaxed) {
            mailbox.baton = std::mem::take(baton);
        }
        let waker = mailbox.waker.take();
        drop(mailbox);
        self.bell.notify_one();
        if let Some(waker) = waker {
            // One executor's faulty waker must not cost others their wake-ups or commit actions.
            let _ = catch_unwind(AssertUnwindSafe(|| waker.wake()));
        }
    }

    /// Gives the sleeper right of way, for as long as the result is kept.
    pub(super) fn claim_right_of_way(self: &Arc<Self>) -> RightOfWay {
        self.has_right_of_way.store(true, Relaxed);
        RightOfWay(Arc::clone(self))
    }

    /// For the thread that woke the sleeper: waits while that has right of way.
    pub(super) fn stand_back(&self, context: &Context) {
        if self.has_right_of_way.load(Relaxed) {
            context.engine.yield_turn();
            let (give_up, mut patience) = (sync::now() + STANDING_BACK, Patience::default());
            while self.has_right_of_way.load(Relaxed) && sync::now() < give_up {
                patience.pause();
            }
        }
    }

    /// Blocks the thread until it is woken or `deadline` passes.
    pub(super) fn park(&self, deadline: Option<Instant>, before_parking: impl FnOnce()) {
        self.can_carry.store(true, Relaxed);
        let mut patience = Patience::default();
        while patience.rounds() < PAUSES_BEFORE_PARKING {
            if self.is_woken() {
                return;
            }
            patience.pause();
        }
        before_parking();
        let mut mailbox = self.mailbox.lock();
        while !self.is_woken() {
            match deadline {
                None => self.bell.wait(&mut mailbox),
                Some(end) if self.bell.wait_until(&mut mailbox, end).timed_out() => return,
                Some(_) => {}
            }
        }
    }

    /// Whether the task has been woken. If not, `waker` will be told when it is.
    pub(super) fn poll(&self, waker: &Waker) -> bool {
        // Wakers are the executor's code, so they are cloned and dropped outside the lock.
        let mut waker = Some(waker.clone());
        let mut mailbox = self.mailbox.lock();
        std::mem::swap(&mut mailbox.waker, &mut waker);
        self.is_woken()
    }

    /// Ends the sleep, and takes any baton that came with the wake-up.
    pub(super) fn leave(&self) -> Baton {
        let mut locked = self.mailbox.lock();
        self.woken.store(true, Relaxed);
        let mailbox = std::mem::take(&mut *locked);
        drop(locked);
        let _condition = self.condition.lock().take();
        mailbox.baton
    }
}
