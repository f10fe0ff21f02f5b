//! Reservations: a record that only one thread uses stays locked between its transactions, so that
//! writing it takes no atomic instruction.
//!
//! Invariants:
//!
//! 1. Only the holder writes under a reservation. Before it does, it stamps the record with its
//!    attempt, passes a light barrier, and finds its [`Title`] in force.
//! 2. Another thread that needs the record *contests* the title, passes a heavy barrier, and then
//!    looks at the stamp. So it waits only for an attempt that has written this very record.
//! 3. The holder's reads are as invisible as any others. A record that is still reserved has not
//!    been written by another thread since the attempt began, so it suits every snapshot.
//! 4. The holder of a contested title may yet stamp a record that it has lost, which would wipe out
//!    the stamp of a new holder. So a record that is not fresh is reserved only while no title is
//!    contested. A holder settles the contest between attempts.
//! 5. A reserved record has no guests that a write must heed. Only an inline commit reserves, and
//!    it has met none. Whoever comes to watch a record or to share its lock ends the reservation.

use std::cell::Cell;

use crate::log::Top;
use crate::peer::Peer;
use crate::record::{Record, Stamp, State};
use crate::sync::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::{AtomicU32, AtomicU64, AtomicUsize, ExitMutex, Padded, fence};
use crate::transaction::{Sighting, Transaction};
use crate::{barrier, clock, global};

global! {
    /// How many titles are contested.
    static CONTESTS: Padded<AtomicUsize> = Padded(AtomicUsize::new(0));
}

/// A peer's right to write under its reservations, all of them at once.
#[derive(Default)]
pub(crate) struct Title {
    status: AtomicU32,
    /// No reserved record had a greater version. Once nothing more can be written under the title,
    /// it is the version of all.
    ceiling: AtomicU64,
    /// Held to change the status, and to take a record while the title is contested. It has the
    /// holder's activity at the barrier, until that attempt is known to be over.
    court: ExitMutex<Option<u64>>,
}

impl Title {
    const GIVEN_UP: u32 = 0;
    const IN_FORCE: u32 = 1;
    const CONTESTED: u32 = 2;

    /// Pairs with the Release in `settle`: a title that is given up comes with the holder's writes.
    #[inline(always)]
    fn is(&self, status: u32) -> bool {
        self.status.load(Acquire) == status
    }

    /// A version for a reserved record, which has lost its own.
    fn last_version(&self) -> State {
        State::version(self.ceiling.load(Relaxed))
    }

    /// With one version that the clock has passed, an heir extends its snapshot only once.
    fn fix_version(&self) {
        let version = self.last_version().after(clock::commit_time());
        self.ceiling.store(version.number(), Relaxed);
        clock::advance_past(version);
    }

    /// For the holder, outside any attempt.
    fn settle(&self, status: u32) {
        let _court = self.court.lock();
        if self.is(Self::CONTESTED) {
            // Pairs with the Acquire in `reserve_below`: our stamps come before a new holder's.
            CONTESTS.fetch_sub(1, Release);
        }
        if status == Self::GIVEN_UP {
            self.fix_version();
        }
        self.status.store(status, Release);
        // Pairs with the fence of the lock in `inherit`: the heir sees this, or we see its lock.
        fence(SeqCst);
    }
}

/// Which of the records that it has locked an inline commit reserves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Appetite {
    /// It unlocks them all.
    Nothing,
    /// Those that no other thread has had to contest.
    Uncontested,
    /// All of them.
    Everything,
}

/// The holder's own side of its reservations.
pub(crate) struct Holding {
    /// The state of its reserved records, or one that none has once it has given them up.
    token: Cell<State>,
    pub appetite: Cell<Appetite>,
    gained: Cell<usize>,
}

impl Default for Holding {
    fn default() -> Self {
        Self {
            token: Cell::new(State::NEVER),
            appetite: Cell::new(Appetite::Nothing),
            gained: Cell::new(0),
        }
    }
}

impl Transaction {
    /// Puts this thread's title in force, and makes its inline commits reserve records. Where a
    /// light barrier costs as much as a lock, it does nothing.
    ///
    /// # Panics
    ///
    /// During an attempt.
    pub fn start_reserving(&self, appetite: Appetite) {
        assert!(!Peer::is_running(self.peer.own_activity()));
        if barrier::light_is_free() {
            if !self.has_title() {
                self.peer.title.settle(Title::IN_FORCE);
            }
            self.holding.token.set(State::reserved_by(&self.peer));
            self.holding.appetite.set(appetite);
        }
    }

    /// Makes no new reservations. Returns how many were made since the last call.
    pub fn stop_reserving(&self) -> usize {
        self.holding.appetite.set(Appetite::Nothing);
        self.holding.gained.take()
    }

    /// Leaves this thread's reservations to whoever wants them, with no contest.
    ///
    /// # Panics
    ///
    /// During an attempt.
    pub fn give_up_reservations(&self) {
        assert!(!Peer::is_running(self.peer.own_activity()));
        self.stop_reserving();
        if self.holding.token.replace(State::NEVER) != State::NEVER {
            self.peer.title.settle(Title::GIVEN_UP);
        }
    }

    /// Whether another thread has asked for one of this thread's reservations.
    #[inline]
    pub fn is_contested(&self) -> bool {
        self.as_holder() != State::NEVER && !self.has_title()
    }

    #[inline(always)]
    fn has_title(&self) -> bool {
        self.peer.title.status.load(Relaxed) == Title::IN_FORCE
    }

    #[inline(always)]
    pub(crate) fn as_holder(&self) -> State {
        self.holding.token.get()
    }

    /// Whether the attempt may write a record that it has seen reserved for it (invariant 1).
    #[inline(always)]
    pub(crate) fn try_use_reservation(&self, record: &Record, activity: u64) -> bool {
        record.set_stamp(Stamp::of(activity));
        barrier::light();
        self.has_title()
    }

    /// Ends a commit like `unlock_below`, but keeps the records for which it has an appetite.
    ///
    /// # Safety
    ///
    /// `top` is the top of the lock log, which is forgotten afterwards.
    #[cold]
    #[inline(never)]
    pub(crate) unsafe fn reserve_below(&self, top: Top<Sighting>) {
        let (now, title) = (clock::commit_time(), &self.peer.title);
        let has_title = self.has_title();
        if !has_title {
            self.ring_alarm();
        }
        let takes_all =
            self.holding.appetite.get() == Appetite::Everything && CONTESTS.load(Acquire) == 0;
        // SAFETY: the caller's promise, and nothing below touches the log.
        for lock in unsafe { self.locks.entries_below(top) } {
            // SAFETY: a locked record is alive.
            let record = unsafe { &*lock.record };
            if has_title && (takes_all || record.stamp() == Stamp::FRESH) {
                let ceiling = title.last_version().max(lock.version);
                title.ceiling.store(ceiling.number(), Relaxed);
                record.set_stamp(Stamp::UNUSED);
                record.unlock(self.as_holder());
                self.holding.gained.update(|gained| gained + 1);
            } else {
                record.unlock(lock.version.after(now));
            }
        }
    }

    /// The state of `record`, once any reservation that stands in a read's way has been ended.
    #[inline]
    pub(crate) fn sample_for_read(&self, record: &Record) -> State {
        let state = record.sample();
        // A sealed log means that the read is going to bring a guest (invariant 5).
        let is_invisible = !self.reads.is_sealed();
        if !state.is_reserved() || (is_invisible && state == self.as_holder()) {
            return state;
        }
        self.end_reservation(record, state, false)
    }

    /// The same for a write. A reservation of our own becomes our lock.
    #[inline]
    pub(crate) fn sample_for_write(&self, record: &Record) -> State {
        match record.sample() {
            state if state.is_reserved() => self.end_reservation(record, state, true),
            state => state,
        }
    }

    /// Makes writers report their writes to `record`, which the attempt has read. The caller
    /// validates its reads afterwards.
    pub fn watch(&self, record: &Record) {
        if self.mode().is_direct() {
            // Such a read has not looked at the record (invariant 5).
            self.sample_for_read(record);
        }
        record.watch();
    }

    /// Returns the new state. It is still a reservation only if another thread is writing under it.
    fn end_reservation(&self, record: &Record, mut state: State, to_write: bool) -> State {
        if state != self.as_holder() {
            let holder = state.owner().expect("a reservation is a kind of lock");
            if holder.title.is(Title::GIVEN_UP) {
                self.inherit(&holder.title, record, state);
            } else {
                self.contest(holder, record, state);
            }
            state = record.sample();
        }
        // A mistaken heir can hold the record for a moment, and then put it back.
        while state == self.as_holder() {
            if record.try_lock(state, self.as_owner()) {
                let version = self.peer.title.last_version();
                let has_written = record.stamp() == Stamp::of(self.peer.own_activity());
                record.set_stamp(Stamp::FRESH);
                if to_write || has_written {
                    self.log(&self.locks, Sighting { record, version });
                } else {
                    record.unlock(version.after(clock::commit_time()));
                }
            }
            state = record.sample();
        }
        state
    }

    /// Frees a record whose title seems to have been given up.
    fn inherit(&self, title: &Title, record: &Record, state: State) {
        if !record.try_lock(state, self.as_owner()) {
            return;
        }
        if title.is(Title::GIVEN_UP) {
            record.set_stamp(Stamp::FRESH);
            record.unlock(title.last_version());
        } else {
            record.unlock(state);
        }
    }

    /// Invariant 2.
    #[cold]
    fn contest(&self, holder: &Peer, record: &Record, state: State) {
        let title = &holder.title;
        let mut last_writer = title.court.lock();
        if title.is(Title::GIVEN_UP) {
            return self.inherit(title, record, state);
        } else if title.is(Title::IN_FORCE) {
            title.status.store(Title::CONTESTED, Relaxed);
            CONTESTS.fetch_add(1, Relaxed);
            self.peer.barrier();
            *last_writer = Some(holder.activity());
        }
        let is_over =
            |&mut attempt: &mut u64| !Peer::is_running(attempt) || holder.activity() != attempt;
        if last_writer.take_if(is_over).is_some() {
            title.fix_version();
        }
        let is_in_use = last_writer.is_some_and(|attempt| record.stamp() == Stamp::of(attempt));
        if !is_in_use && record.try_lock(state, self.as_owner()) {
            record.unlock(match *last_writer {
                Some(_) => title.last_version().after(clock::commit_time()),
                None => title.last_version(),
            });
        }
    }
}
