//! The inline barriers and the inline commit: all that an untroubled attempt runs.

use std::ptr;

use crate::clock;
use crate::cursor::Cursor;
use crate::guarded::Guarded;
use crate::log::Top;
use crate::memory;
use crate::record::{Record, State};
use crate::reservation::Appetite;
use crate::transaction::{BeforeImage, Mode, Sighting, Transaction};

impl Transaction {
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
        // Otherwise the record was free or ours, and unchanged around the copy, so it is a whole value.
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
            if version <= self.snapshot.get() {
                return Some(value);
            } else if version != self.as_holder() {
                return None;
            }
            cursor.unlogged.reserved = record;
            return Some(value);
        }
        // SAFETY: the cursor is current, and the push follows a check for room.
        unsafe {
            if !self.reads.has_room(cursor.reads, 1) {
                return None;
            }
            if !self.admits_cheaply(cursor, version) {
                return (version == self.as_owner()).then_some(value);
            }
            cursor.reads.push(Sighting { record, version });
        }
        Some(value)
    }

    /// Whether `state` is a version or a reservation that is consistent with earlier reads, by a few
    /// looks at most.
    #[inline(always)]
    unsafe fn admits_cheaply(&self, cursor: &Cursor, state: State) -> bool {
        if state <= self.snapshot.get() {
            return true;
        } else if state.is_locked() {
            return state == self.as_holder();
        }
        // SAFETY: the cursor is current, and a logged record is alive.
        unsafe {
            let holds = |read: Sighting| (*read.record).sample() == read.version;
            let (top, reads) = (cursor.reads, &self.reads);
            reads.holds(top, 0)
                || (holds(top.recent::<0>())
                    && (reads.holds(top, 1) || (reads.holds(top, 2) && holds(top.recent::<1>()))))
        }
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
        if mode == Mode::Hardware {
            return true;
        }
        let record = variable.record();
        // SAFETY: the caller's promise. The words lie in a variable that only we can write by then,
        // and there is room for them.
        unsafe {
            let (words, sure_room) = (Guarded::<T>::WORDS, &mut cursor.unlogged.sure_room);
            let surely_fits = mode == Mode::Unlogged && words <= *sure_room;
            if !surely_fits && !self.undo.has_room(cursor.undo, words) {
                return false;
            }
            if mode == Mode::Unlogged {
                *sure_room = sure_room.saturating_sub(words);
            }
            let opened = match mode {
                Mode::Exclusive => record.guests_when_alone().is_empty(),
                Mode::Unlogged => {
                    (ptr::eq(cursor.unlogged.reserved, record)
                        || record.sample() == self.as_holder())
                        && self.try_use_reservation(record, cursor.unlogged.activity)
                }
                _ => self.try_lock(cursor, record, || variable.prefetch_for_write()),
            };
            if !opened {
                return false;
            }
            for index in 0..words {
                let address = variable.words().add(index);
                let old = memory::load_owned(address);
                cursor.undo.push(BeforeImage { address, old });
            }
        }
        true
    }

    /// Makes a record ours to write, if it has no guests and that needs no waiting or validation.
    /// Only for the modes that keep a lock log. `if_unread` runs unless it was read just before.
    #[inline(always)]
    pub(crate) unsafe fn try_lock(
        &self,
        cursor: &mut Cursor,
        record: &Record,
        if_unread: impl FnOnce(),
    ) -> bool {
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
                if_unread();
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
            // The only kind of lock that gets this far is our own reservation.
            if version.is_locked() {
                let is_ours = self.try_use_reservation(record, self.peer.own_activity());
                if is_ours {
                    cursor.reads = reads;
                }
                return is_ours;
            }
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
                if self.holding.appetite.get() == Appetite::Nothing {
                    self.unlock_below(cursor.locks);
                } else {
                    self.reserve_below(cursor.locks);
                }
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
