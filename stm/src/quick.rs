//! The inline barriers and the inline commit: all that an untroubled attempt runs.
//!
//! They work on a [`Cursor`], which the front end keeps in registers. Every other operation on a
//! running attempt finds the tops of the logs in the descriptor, so it must come between
//! [`Transaction::check_in`] and [`Transaction::check_out`].

use std::ptr;

use crate::clock;
use crate::guarded::Guarded;
use crate::log::Top;
use crate::memory;
use crate::record::{Record, State};
use crate::transaction::{BeforeImage, Mode, Sighting, Transaction};

/// The tops of a running attempt's logs.
#[derive(Clone, Copy)]
pub struct Cursor {
    pub(crate) reads: Top<Sighting>,
    pub(crate) locks: Top<Sighting>,
    pub(crate) undo: Top<BeforeImage>,
}

impl Cursor {
    /// Drops the parts that an attempt which began in `mode` never uses, to free their registers.
    #[inline(always)]
    pub fn for_mode(self, mode: Mode) -> Self {
        if mode.takes_locks() {
            return self;
        }
        let (reads, locks) = (Top::UNUSED, Top::UNUSED);
        Self {
            reads,
            locks,
            ..self
        }
    }
}

impl Transaction {
    /// The cursor as the descriptor has it: at the start of an attempt, or after `check_in`.
    #[inline(always)]
    pub fn cursor(&self, mode: Mode) -> Cursor {
        let (reads, locks, undo) = (self.reads.top(), self.locks.top(), self.undo.top());
        Cursor { reads, locks, undo }.for_mode(mode)
    }

    /// Hands the cursor to the descriptor.
    ///
    /// # Safety
    ///
    /// It is the running attempt's latest.
    #[inline(always)]
    pub unsafe fn check_in(&self, cursor: Cursor) {
        // SAFETY: the caller's promise. The other modes use only the undo log.
        unsafe {
            self.undo.set_top(cursor.undo);
            if self.mode().takes_locks() {
                self.reads.set_top(cursor.reads);
                self.locks.set_top(cursor.locks);
            }
        }
    }

    /// Takes the cursor back, and leaves the descriptor as an inline commit must find it.
    #[inline(always)]
    pub fn check_out(&self) -> Cursor {
        let cursor = self.cursor(Mode::Optimistic);
        self.reads.clear();
        self.locks.clear();
        self.undo.clear();
        cursor
    }

    /// The inline part of a read. On `None`, call [`Transaction::read`].
    ///
    /// # Safety
    ///
    /// An attempt that began in `mode` is running, `cursor` is its latest, and `variable` stays in
    /// place until it ends.
    #[inline(always)]
    pub unsafe fn try_read<T: Copy>(
        &self,
        cursor: &mut Cursor,
        variable: &Guarded<T>,
        mode: Mode,
    ) -> Option<T> {
        // SAFETY: in a direct mode no other transaction runs, or the hardware isolates us from it.
        // Otherwise the record was unlocked and unchanged around the copy, so it is a whole value.
        unsafe {
            if mode.is_direct() {
                return Some(variable.get_owned());
            }
            let copy =
                self.try_read_with(cursor, variable.record(), mode, || variable.get_racy())?;
            Some(copy.assume_init().0)
        }
    }

    /// [`Transaction::try_read`] for any data that `record` guards, in a mode that is not direct.
    #[inline(always)]
    pub(crate) unsafe fn try_read_with<T>(
        &self,
        cursor: &mut Cursor,
        record: &Record,
        mode: Mode,
        copy: impl FnOnce() -> T,
    ) -> Option<T> {
        let version = record.sample();
        let value = copy();
        if !record.is_still(version) {
            return None;
        }
        if mode == Mode::Unlogged {
            return (version <= self.snapshot.get()).then_some(value);
        }
        // SAFETY: the cursor is current, and the push follows a check for room.
        unsafe {
            if !self.reads.has_room(cursor.reads, 1) || !self.admits_cheaply(cursor, version) {
                return None;
            }
            cursor.reads.push(Sighting { record, version });
        }
        Some(value)
    }

    /// Whether `state` is a version that is consistent with earlier reads, by one look at most.
    #[inline(always)]
    unsafe fn admits_cheaply(&self, cursor: &Cursor, state: State) -> bool {
        if state <= self.snapshot.get() {
            return true;
        }
        // SAFETY: the cursor is current, and a logged record is alive.
        let only_read_holds = || unsafe {
            let only = cursor.reads.recent::<0>();
            self.reads.holds(cursor.reads, 1) && (*only.record).sample() == only.version
        };
        !state.is_locked() && (self.reads.holds(cursor.reads, 0) || only_read_holds())
    }

    /// The inline part of opening a variable for writing. On `false`, call [`Transaction::open`].
    ///
    /// # Safety
    ///
    /// As for [`Transaction::try_read`].
    #[inline(always)]
    pub unsafe fn try_open<T: Copy>(
        &self,
        cursor: &mut Cursor,
        variable: &Guarded<T>,
        mode: Mode,
    ) -> bool {
        if matches!(mode, Mode::Hardware | Mode::Unlogged) {
            return mode == Mode::Hardware;
        }
        let record = variable.record();
        // SAFETY: the caller's promise. The words lie in a variable that only we can write by then,
        // and there is room for them.
        unsafe {
            if !self.undo.has_room(cursor.undo, Guarded::<T>::WORDS) {
                return false;
            }
            let opened = if mode == Mode::Exclusive {
                record.guests_when_alone().is_empty()
            } else {
                self.try_lock(cursor, record)
            };
            if !opened {
                return false;
            }
            for index in 0..Guarded::<T>::WORDS {
                let address = variable.words().add(index);
                let old = memory::load_owned(address);
                cursor.undo.push(BeforeImage { address, old });
            }
        }
        true
    }

    /// Locks a record, if it has no guests and that needs no waiting or validation. Only
    /// for the modes that keep a lock log.
    #[inline(always)]
    pub(crate) unsafe fn try_lock(&self, cursor: &mut Cursor, record: &Record) -> bool {
        if !self.locks.has_room(cursor.locks, 1) {
            return false;
        }
        // SAFETY: the cursor is current, and there is room for the lock. Fillers have no record, so
        // an entry that matches is a real one.
        unsafe {
            // Most writes follow a read of the same variable. Locking the very version that was
            // read validates that read for good, so its entry can go.
            let mut reads = cursor.reads;
            let version = if ptr::eq(reads.recent::<0>().record, record) {
                reads.pop().version
            } else if ptr::eq(reads.recent::<1>().record, record) {
                reads.swap_newest();
                reads.pop().version
            } else {
                if !record.guests().is_empty() {
                    return false;
                }
                let version = record.sample();
                if version == self.as_owner() {
                    return true;
                }
                if !self.admits_cheaply(cursor, version) {
                    return false;
                }
                version
            };
            if !record.try_lock(version, self.as_owner()) {
                return false;
            }
            if !record.guests().is_empty() {
                std::hint::cold_path();
                // Nothing was written, so the version can stay.
                record.unlock(version);
                return false;
            }
            cursor.reads = reads;
            cursor.locks.push(Sighting { record, version });
        }
        true
    }

    /// Commits an attempt that began in `mode` and rang no alarm. On failure nothing has changed.
    ///
    /// # Safety
    ///
    /// `cursor` is the attempt's latest, and is checked out.
    #[inline(always)]
    pub unsafe fn try_commit(&self, cursor: Cursor, mode: Mode) -> bool {
        // SAFETY: the cursor is current.
        unsafe {
            if mode.takes_locks() && !self.locks.holds(cursor.locks, 0) {
                if !self.reads.holds(cursor.reads, 0) && self.validate_below(cursor.reads).is_err()
                {
                    return false;
                }
                self.unlock_below(cursor.locks);
            }
        }
        true
    }

    /// # Safety
    ///
    /// `top` is the top of the lock log, which is not empty and is forgotten afterwards.
    #[inline(always)]
    pub(crate) unsafe fn unlock_below(&self, mut top: Top<Sighting>) {
        let (now, bottom) = (clock::commit_time(), self.locks.bottom());
        loop {
            // SAFETY: the caller's promise, and a locked record is alive.
            unsafe {
                let lock = top.pop();
                (*lock.record).unlock(lock.version.after(now));
            }
            if top.is_at(bottom) {
                return;
            }
        }
    }
}
