//! Transactions on raw addresses, as C and C++ run them.
//!
//! The data belongs to a foreign program. It may be unaligned, its neighbours may be private to
//! other threads, and it may become private itself at any commit.

mod quiescence;
mod table;
mod undo;
mod witness;

use std::ptr;

pub use quiescence::Quiescence;
pub use undo::ByteLog;
pub use witness::disputed_address;

use crate::record::Record;
use crate::transaction::{Conflict, Mode, Transaction};
use table::{is_one_stripe, record_of, stripes};

#[derive(Clone, Copy)]
#[repr(C, packed)]
struct Unaligned<T: Copy>(T);

/// One load of memory that a writer may be changing. The record decides whether it counts.
#[inline(always)]
unsafe fn load<T: Copy>(source: *const T) -> T {
    // SAFETY: the caller keeps `source` mapped, and any bits are a `T`.
    unsafe {
        #[cfg(loom)]
        if size_of::<T>() == size_of::<usize>() {
            return std::mem::transmute_copy(&crate::model::load_shared(source.cast()));
        }
        source.cast::<Unaligned<T>>().read_volatile().0
    }
}

impl Transaction {
    /// The inline part of a read. On `None`, call [`Transaction::read_raw`].
    ///
    /// # Safety
    ///
    /// The attempt [is exposed](Quiescence::is_exposed), `source` is mapped, and any bits are a `T`.
    #[inline(always)]
    pub unsafe fn try_read_raw<T: Copy>(&self, source: *const T) -> Option<T> {
        if !is_one_stripe(source.addr(), size_of::<T>()) {
            return None;
        }
        // SAFETY: the caller's promise.
        let copy = || unsafe { load(source) };
        self.try_read_record(record_of(source.addr()), copy)
    }

    /// For an attempt that is exposed.
    #[inline(always)]
    fn try_read_record<T>(&self, record: &'static Record, copy: impl FnOnce() -> T) -> Option<T> {
        let mut cursor = self.cursor(Mode::Optimistic);
        // SAFETY: between barriers the descriptor has the latest cursor.
        unsafe {
            if self.mode() == Mode::Unlogged {
                return self.try_read_with(&mut cursor, record, Mode::Unlogged, copy);
            }
            let value = self.try_read_with(&mut cursor, record, Mode::Optimistic, copy)?;
            self.reads.set_top(cursor.reads);
            Some(value)
        }
    }

    /// Reads a value in any mode.
    ///
    /// # Safety
    ///
    /// An attempt is running, `source` is mapped, and any bits are a `T`.
    #[inline]
    pub unsafe fn read_raw<T: Copy>(
        &self,
        quiescence: &Quiescence,
        source: *const T,
    ) -> Result<T, Conflict> {
        // SAFETY: the caller's promise. `copy` is as long as the value, and whole on success.
        unsafe {
            if is_one_stripe(source.addr(), size_of::<T>()) {
                return self.read_stripe(quiescence, source.addr(), || load(source));
            }
            let mut copy = std::mem::MaybeUninit::<T>::uninit();
            let target = copy.as_mut_ptr().cast();
            self.read_bytes(quiescence, source.cast(), target, size_of::<T>())?;
            Ok(copy.assume_init())
        }
    }

    /// Copies shared bytes to `target`, which may be left with anything on an error.
    ///
    /// # Safety
    ///
    /// An attempt is running, both ranges are mapped and apart, and `target` is ours to write.
    pub unsafe fn read_bytes(
        &self,
        quiescence: &Quiescence,
        source: *const u8,
        target: *mut u8,
        length: usize,
    ) -> Result<(), Conflict> {
        stripes(source.addr(), length).try_for_each(|(offset, part)| {
            // SAFETY: the part is inside both ranges.
            let copy = || unsafe {
                ptr::copy_nonoverlapping(source.add(offset), target.add(offset), part);
            };
            self.read_stripe(quiescence, source.addr() + offset, copy)
        })
    }

    #[inline(always)]
    fn read_stripe<T>(
        &self,
        quiescence: &Quiescence,
        address: usize,
        mut copy: impl FnMut() -> T,
    ) -> Result<T, Conflict> {
        let record = record_of(address);
        if record.sample() == self.as_owner() {
            return Ok(copy());
        }
        if matches!(self.mode(), Mode::Unlogged | Mode::Optimistic) {
            quiescence.expose();
            if let Some(value) = self.try_read_record(record, &mut copy) {
                return Ok(value);
            }
        }
        // SAFETY: the table's records never move.
        let value = unsafe { self.read_with(record, copy) };
        self.bear_witness(record, address);
        if self.mode() >= Mode::Pessimistic {
            quiescence.withdraw();
        }
        value
    }

    /// The inline part of [`Transaction::lock_bytes`].
    #[inline(always)]
    pub fn try_lock_bytes(&self, address: usize, length: usize) -> bool {
        let (record, mode) = (record_of(address), self.mode());
        if !mode.takes_locks() || !is_one_stripe(address, length) {
            return mode.is_direct();
        }
        if record.sample() == self.as_owner() {
            return true;
        }
        let mut cursor = self.cursor(mode);
        // SAFETY: between barriers the descriptor has the latest cursor.
        unsafe {
            if !self.try_lock(&mut cursor, record, || ()) {
                return false;
            }
            self.reads.set_top(cursor.reads);
            self.locks.set_top(cursor.locks);
        }
        true
    }

    /// Makes a range the running attempt's to read and write.
    pub fn lock_bytes(&self, address: usize, length: usize) -> Result<(), Conflict> {
        if self.mode().is_direct() {
            return Ok(());
        }
        stripes(address, length).try_for_each(|(offset, part)| {
            if self.try_lock_bytes(address + offset, part) {
                return Ok(());
            }
            let record = record_of(address + offset);
            // SAFETY: the table's records never move.
            let outcome = unsafe { self.lock(record) };
            self.bear_witness(record, address + offset);
            outcome
        })
    }
}
