//! The lock on which the instances of an always-conflicting site queue.
//!
//! Invariants:
//!
//! 1. It guards no data. An attempt that goes without it is as correct as one that has it.
//! 2. It is taken before anything else that an attempt needs, and let go when the attempt ends.
//! 3. Nobody waits for it for longer than [`PATIENCE`], so it cannot deadlock.
//!
//! A thread that has just let go may take it again ahead of the queue for one [`TURN`], since the
//! contested data is in that thread's cache. If its blocks are short, it may *sprint*: run them the
//! quick way with no lock, while the queue stands back for as long as it sees them commit.

#![cfg_attr(
    loom,
    expect(
        clippy::absurd_extreme_comparisons,
        reason = "`LONG_WAIT` is 0 in models"
    )
)]

use std::time::Duration;

use hytm_stm::global;
use hytm_stm::sync::Ordering::Relaxed;
use hytm_stm::sync::{self, AtomicBool, AtomicU64, AtomicUsize, Mutex, Padded, Patience};

/// Nanoseconds for which others may overtake the head of the queue.
const TURN: u64 = 2_000_000;
/// Nanoseconds after which the head of the queue disregards a sprint, and sleeps between looks.
const LONG_WAIT: u64 = sync::threshold(4_000_000, 0);
/// Nanoseconds after which a waiter goes on without the lock.
const PATIENCE: u64 = 20_000_000;
/// Nanoseconds without a commit that end a sprint.
pub(crate) const STALL: u64 = 10_000;
/// Pauses for which the lock has to stay free to show that its last holder is not coming back.
const GRACE: u32 = 12;
/// Each look takes a cache line from the holder, so the pauses between them grow to this.
const LONGEST_PAUSE: u32 = 256;

global! {
    /// How many threads are at the head of some site's queue.
    static HEADS: Padded<AtomicUsize> = Padded(AtomicUsize::new(0));
}

/// Whether a thread that looks idle may only be waiting its turn.
pub(crate) fn has_waiters() -> bool {
    HEADS.load(Relaxed) > 0
}

/// A value of the lock.
///
/// | bits 0 and 1                   | the rest                       |
/// |--------------------------------|--------------------------------|
/// | 0 free, 1 held, 2 in a sprint  | how often it has been let go   |
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct State(u64);

impl State {
    const FREE: u64 = 0;
    const HELD: u64 = 1;
    const SPRINT: u64 = 2;

    fn is(self, kind: u64) -> bool {
        self.0 & 3 == kind
    }

    fn with(self, kind: u64) -> Self {
        Self(self.0 & !3 | kind)
    }

    pub fn released(self) -> Self {
        Self(self.with(Self::FREE).0 + 4)
    }
}

#[derive(Default)]
#[repr(align(128))]
pub(crate) struct SiteLock {
    state: AtomicU64,
    /// The state of a holder on which a waiter has given up. Nobody else waits for that one.
    overdue: AtomicU64,
    /// Whether the head of the queue has waited for a whole turn.
    is_promised: AtomicBool,
    /// Its holder is the head of the queue. The rest sleep.
    queue: Mutex<()>,
}

pub(crate) struct SiteGuard {
    lock: &'static SiteLock,
    /// The state that the lock's last holder left.
    pub found: State,
}

impl Drop for SiteGuard {
    #[inline]
    fn drop(&mut self) {
        self.lock.state.store(self.found.released().0, Relaxed);
    }
}

impl SiteLock {
    /// Takes the lock if it is free and nobody is overdue a turn.
    #[inline]
    pub fn try_take(&'static self) -> Option<SiteGuard> {
        let state = self.state();
        let is_on_offer = state.is(State::FREE) && !self.is_promised.load(Relaxed);
        is_on_offer.then(|| self.seize(state))?
    }

    /// Starts a sprint, if the lock is still as the caller `left` it and nobody is overdue a turn.
    pub fn start_sprint(&self, left: State) -> bool {
        !self.is_promised.load(Relaxed) && self.change(left, State::SPRINT)
    }

    /// Ends that sprint, unless another thread has taken the lock since.
    pub fn end_sprint(&self, left: State) {
        self.change(left.with(State::SPRINT), State::FREE);
    }

    fn state(&self) -> State {
        State(self.state.load(Relaxed))
    }

    fn change(&self, from: State, kind: u64) -> bool {
        let changed = self
            .state
            .compare_exchange(from.0, from.with(kind).0, Relaxed, Relaxed);
        changed.is_ok()
    }

    fn seize(&'static self, found: State) -> Option<SiteGuard> {
        self.change(found, State::HELD)
            .then(|| SiteGuard { lock: self, found })
    }

    /// Queues for the lock, unless that takes too long or it stops being `useful`. `commits` counts
    /// those of the site.
    #[cold]
    pub fn wait(
        &'static self,
        useful: fn() -> bool,
        commits: &dyn Fn() -> u64,
    ) -> Option<SiteGuard> {
        let deadline = sync::now() + PATIENCE;
        let _head = self.queue.try_lock_for(Duration::from_nanos(PATIENCE))?;
        HEADS.fetch_add(1, Relaxed);
        let guard = self.wait_at_head(deadline, useful, commits);
        HEADS.fetch_sub(1, Relaxed);
        self.is_promised.store(false, Relaxed);
        guard
    }

    fn wait_at_head(
        &'static self,
        deadline: u64,
        useful: fn() -> bool,
        commits: &dyn Fn() -> u64,
    ) -> Option<SiteGuard> {
        let began = sync::now();
        let (mut pauses, mut patience) = (GRACE, Patience::default());
        let (mut progress, mut progress_at) = (None, began);
        while useful() {
            let (state, now) = (self.state(), sync::now());
            let latest = Some((state, state.is(State::SPRINT).then(commits)));
            if std::mem::replace(&mut progress, latest) != latest {
                progress_at = now;
            }
            let (waited, stalled) = (now - began, now - progress_at >= STALL);
            if waited >= TURN {
                self.is_promised.store(true, Relaxed);
            }
            if state.is(State::HELD) {
                if now >= deadline || state.0 == self.overdue.load(Relaxed) {
                    self.overdue.store(state.0, Relaxed);
                    return None;
                }
            } else if state.is(State::FREE) || stalled || waited >= LONG_WAIT {
                sync::spin(GRACE);
                if let Some(guard) = self.seize(state) {
                    return Some(guard);
                }
            }
            if now >= deadline {
                return None;
            } else if waited >= LONG_WAIT {
                patience.pause();
            } else if stalled {
                sync::yield_now();
            } else {
                sync::spin(pauses);
                pauses = (pauses * 2).min(LONGEST_PAUSE);
            }
        }
        None
    }
}
