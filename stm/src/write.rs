//! The general write barrier: take the lock, then log the before-image. It is read-for-write too.

use crate::contention::Dispute;
use crate::guarded::Location;
use crate::memory;
use crate::record::Record;
use crate::transaction::{BeforeImage, Conflict, Mode, Sighting, Transaction};

impl Transaction {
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
            _ => self.with_dispute(record, |dispute| self.lock_contended(record, dispute)),
        }
    }

    fn lock_contended(&self, record: &Record, dispute: &mut Dispute) -> Result<(), Conflict> {
        loop {
            let version = self.sample_for_write(record);
            if version == self.as_owner() {
                return Ok(());
            } else if !version.is_locked() {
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
