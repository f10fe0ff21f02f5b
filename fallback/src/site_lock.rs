//! The lock on which the instances of an always-conflicting site queue.
//!
//! Invariants:
//!
//! 1. It guards no data. An attempt that goes without it is as correct as one that has it.
//! 2. It is taken before anything else that an attempt needs, and let go when the attempt ends.
//! 3. Nobody waits for it for longer than [`PATIENCE`], so it cannot deadlock.
//!
//! A thread that has just let go may take it again ahead of the queue, since the contested data is
//! in that thread's cache. After one [`TURN`] the head of the queue puts a stop to that.

use std::time::Duration;

use hytm_stm::sync::Ordering::Relaxed;
use hytm_stm::sync::{self, AtomicBool, AtomicU8, Mutex, Patience};

/// Nanoseconds for which others may overtake the head of the queue.
const TURN: u64 = 50_000;
/// Nanoseconds after which a waiter goes on without the lock.
const PATIENCE: u64 = 20_000_000;
/// Shorter pauses would only take the lock's cache line from its holder.
const FIRST_PAUSE: u32 = 4;
/// Pauses for which the lock has to stay free to show that its last holder is not coming back.
const GRACE: u32 = 8;

const FREE: u8 = 0;
const HELD: u8 = 1;
/// Held for so long that a waiter has given up. Nobody else waits for this holder.
const OVERDUE: u8 = 2;

#[derive(Default)]
#[repr(align(128))]
pub(crate) struct SiteLock {
    state: AtomicU8,
    /// Whether the head of the queue has waited for a whole turn.
    reserved: AtomicBool,
    /// Its holder is the head of the queue. The rest sleep.
    queue: Mutex<()>,
}

pub(crate) struct SiteGuard(&'static SiteLock);

impl Drop for SiteGuard {
    #[inline]
    fn drop(&mut self) {
        self.0.state.store(FREE, Relaxed);
    }
}

impl SiteLock {
    /// Takes the lock, unless that takes too long or it stops being `useful`.
    #[inline]
    pub fn take(&'static self, useful: impl Fn() -> bool) -> Option<SiteGuard> {
        if !self.reserved.load(Relaxed)
            && let Some(guard) = self.try_take()
        {
            return Some(guard);
        }
        self.wait(&useful)
    }

    fn try_take(&'static self) -> Option<SiteGuard> {
        let taken = self.state.compare_exchange(FREE, HELD, Relaxed, Relaxed);
        taken.is_ok().then(|| SiteGuard(self))
    }

    #[cold]
    fn wait(&'static self, useful: &dyn Fn() -> bool) -> Option<SiteGuard> {
        let deadline = sync::now() + PATIENCE;
        let _head = self.queue.try_lock_for(Duration::from_nanos(PATIENCE))?;
        let guard = self.wait_at_head(deadline, useful);
        self.reserved.store(false, Relaxed);
        guard
    }

    fn wait_at_head(&'static self, deadline: u64, useful: &dyn Fn() -> bool) -> Option<SiteGuard> {
        let mut turn_ends = sync::now() + TURN;
        let mut patience = Patience::default();
        patience.skip_to(FIRST_PAUSE);
        while useful() {
            patience.pause();
            match self.state.load(Relaxed) {
                OVERDUE => return None,
                FREE => {
                    sync::spin(GRACE);
                    if let Some(guard) = self.try_take() {
                        return Some(guard);
                    }
                }
                _ => {}
            }
            let now = sync::now();
            if now >= deadline {
                let _ = self.state.compare_exchange(HELD, OVERDUE, Relaxed, Relaxed);
                return None;
            }
            if now >= turn_ends {
                self.reserved.store(true, Relaxed);
                (turn_ends, patience) = (u64::MAX, Patience::default());
            }
        }
        None
    }
}
