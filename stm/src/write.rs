//! Write barriers: take the lock, then log the before-image. Read-for-write is the same barrier.

use std::ptr;

use crate::contention::Dispute;
use crate::guarded::{Guarded, Location};
use crate::memory;
use crate::record::{Record, State};
use crate::transaction::{BeforeImage, Conflict, Mode, Sighting, Transaction};

impl Transaction {
    /// The inline part of opening a variable for writing. On `false`, call [`Transaction::open`].
    ///
    /// # Safety
    ///
    /// An attempt that began in `mode` is running, and `variable` stays in place until it ends.
    #[inline(always)]
    pub unsafe fn try_open<T: Copy>(&self, variable: &Guarded<T>, mode: Mode) -> bool {
        if mode == Mode::Hardware {
            return true;
        }
        let record = variable.record();
        if !record.guests().is_empty() || (mode != Mode::Exclusive && !self.try_lock(record, mode))
        {
            return false;
        }
        let Some(mut room) = self.undo.room(Guarded::<T>::WORDS) else {
            return false;
        };
        for index in 0..Guarded::<T>::WORDS {
            // SAFETY: the word is inside a variable that only we can write, and there is room.
            unsafe {
                let address = variable.words().add(index);
                let old = memory::load_owned(address);
                room.push(BeforeImage { address, old });
            }
        }
        true
    }

    /// Locks a record that had no guests a moment ago, if that needs no waiting or validation.
    #[inline(always)]
    pub(crate) fn try_lock(&self, record: &Record, mode: Mode) -> bool {
        let Some(mut room) = self.locks.room(1) else {
            return false;
        };
        // Most writes follow a read of the same variable. Locking the very version that was read
        // validates that read for good, so its entry can go.
        let (newest, second) = (self.reads.recent::<0>(), self.reads.recent::<1>());
        let version;
        if ptr::eq(newest.record, record) {
            version = newest.version;
            if !self.seize(record, version) {
                return false;
            }
            // SAFETY: no variable has the filler's record, so the entry is a real one.
            unsafe { self.reads.remove_recent::<0>() };
        } else if ptr::eq(second.record, record) {
            version = second.version;
            if !self.seize(record, version) {
                return false;
            }
            // SAFETY: as above.
            unsafe { self.reads.remove_recent::<1>() };
        } else {
            version = record.sample();
            if version == self.as_owner() {
                return true;
            }
            if mode == Mode::Unlogged
                || !self.admits_cheaply(version)
                || !self.seize(record, version)
            {
                return false;
            }
        }
        // SAFETY: the room is for one entry.
        unsafe { room.push(Sighting { record, version }) };
        true
    }

    #[inline(always)]
    fn seize(&self, record: &Record, version: State) -> bool {
        if !record.try_lock(version, self.as_owner()) {
            return false;
        }
        let alone = record.guests().is_empty();
        if !alone {
            // Nothing was written, so the version can stay.
            record.unlock(version);
        }
        alone
    }

    /// Opens a variable for writing in any software mode.
    ///
    /// # Safety
    ///
    /// An attempt is running, and the variable stays in place until it ends.
    pub unsafe fn open(&self, location: Location) -> Result<(), Conflict> {
        // SAFETY: the caller's promise.
        let record = unsafe { location.record() };
        // SAFETY: the caller's promise.
        unsafe { self.lock(record) }?;
        if record.guests().is_watched() {
            self.ring_alarm();
            self.watched.push(location);
        }
        for index in 0..location.words() {
            // SAFETY: the word is inside a variable that only we can write.
            let (address, old) = unsafe {
                let address = location.data.add(index);
                (address, memory::load_owned(address))
            };
            self.log(&self.undo, BeforeImage { address, old });
        }
        Ok(())
    }

    /// Takes a record's write lock, if the mode needs one. Its data is then safe to read, too.
    ///
    /// # Safety
    ///
    /// An attempt is running, and `record` stays in place until it ends.
    pub unsafe fn lock(&self, record: &Record) -> Result<(), Conflict> {
        match self.mode() {
            Mode::Hardware | Mode::Exclusive => Ok(()),
            Mode::Unlogged => Err(Conflict::Unlogged),
            _ if record.sample() == self.as_owner() => Ok(()),
            _ => self.with_dispute(record, |dispute| self.lock_contended(record, dispute)),
        }
    }

    fn lock_contended(&self, record: &Record, dispute: &mut Dispute) -> Result<(), Conflict> {
        loop {
            let version = record.sample();
            if !version.is_locked() {
                self.admit(version)?;
            }
            let obstinate = self.mode() == Mode::Obstinate;
            let upgrading = self.holds_read_lock(record);
            let has_priority = obstinate || upgrading;
            let guests = record.guests();
            if version.is_locked() {
                if upgrading && !obstinate {
                    // The owner is waiting for our read lock to go.
                    self.blame(record);
                    return Err(Conflict::Locked);
                }
            } else if (obstinate || !guests.is_claimed())
                && (has_priority || guests.readers() == 0)
                && record.try_lock(version, self.as_owner())
            {
                let patience = has_priority.then_some(&mut *dispute);
                match self.outlast_readers(record, usize::from(upgrading), patience) {
                    Ok(true) => {
                        self.log(&self.locks, Sighting { record, version });
                        return Ok(());
                    }
                    failed => {
                        record.unlock(version);
                        failed?;
                    }
                }
            }
            self.contend(record, dispute)?;
        }
    }

    /// Whether only our `own` readers are left. The lock that we hold meanwhile keeps new ones out.
    fn outlast_readers(
        &self,
        record: &Record,
        own: usize,
        mut dispute: Option<&mut Dispute>,
    ) -> Result<bool, Conflict> {
        while record.guests().readers() > own {
            match &mut dispute {
                Some(dispute) => self.contend(record, dispute)?,
                None => return Ok(false),
            }
        }
        Ok(true)
    }
}
