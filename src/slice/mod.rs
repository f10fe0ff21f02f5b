//! [`TSlice`]: a transactional variable for a sequence, with no handle in between.
//!
//! Invariants:
//!
//! 1. The variable owns a block of items, each of which is written once. A write installs a new
//!    block, or adds an item to this one under the write lock.
//! 2. A block that an attempt has seen is not freed before that attempt ends: a replaced one waits
//!    for it, and the current one goes with the variable, which the attempt has borrowed.

mod block;
mod held;

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

use hytm_stm::Guarded;

use self::block::Block;
pub use self::held::Held;
use crate::access::{Anchor, Variable};
use crate::error::TxResult;
use crate::tx::Tx;

/// A transactional variable for a few values of any type: the part to build collections from.
///
/// Like a [`TCell`](crate::TCell), it is stored inline and a block borrows it until the attempt
/// ends. Like a [`TVar`](crate::TVar), it lends its contents out, allocates on a write, and drops
/// what was replaced later, outside any transaction. The items are one pointer away, and an empty
/// slice allocates nothing, so an array of these makes a hash table or a ring.
///
/// Dropping it drops its items there and then, as with a `Box`. Link long chains through `TVar`s.
///
/// ```
/// use hytm::{TSlice, atomically};
///
/// let buckets = [const { TSlice::<String>::new() }; 8];
/// let len = atomically(|tx| {
///     let old = buckets[3].read(tx)?;
///     buckets[3].set(tx, old.iter().cloned().chain(["new".to_owned()]))?;
///     Ok(buckets[3].read(tx)?.len())
/// });
/// assert_eq!(len, 1);
/// ```
pub struct TSlice<T> {
    guarded: Guarded<Block<T>>,
}

// SAFETY: the variable owns its items, as a `Box` does.
unsafe impl<T: Send> Send for TSlice<T> {}
// SAFETY: any thread that shares it may borrow the items, or replace and drop them.
unsafe impl<T: Send + Sync> Sync for TSlice<T> {}

/// A panic rolls back, so it leaves no broken invariant behind.
impl<T> UnwindSafe for TSlice<T> {}
impl<T> RefUnwindSafe for TSlice<T> {}

// SAFETY: every method passes a borrow that outlives the attempt.
unsafe impl<T> Variable for &TSlice<T> {
    type Stored = Block<T>;

    const IS_BOXED: bool = true;

    #[inline(always)]
    fn guarded(&self) -> &Guarded<Block<T>> {
        &self.guarded
    }

    fn anchor(self) -> Option<Anchor> {
        None
    }
}

impl<T: Send + Sync + 'static> TSlice<T> {
    /// A variable with no items. Use `collect` for one with some.
    pub const fn new() -> Self {
        Self {
            guarded: Guarded::new(Block::EMPTY),
        }
    }

    /// Borrows the items. The borrow stays valid until the attempt ends, whatever is written later.
    #[inline(always)]
    pub fn read<'t>(&'t self, tx: &mut Tx<'t>) -> TxResult<&'t [T]> {
        // SAFETY: invariants 1 and 2.
        tx.read(self).map(|block| unsafe { block.items() })
    }

    /// Replaces all the items. For sleepers it is a change unless the slice was and stays empty.
    #[inline(always)]
    pub fn set<'t>(&'t self, tx: &mut Tx<'t>, items: impl IntoIterator<Item = T>) -> TxResult<()> {
        self.set_with_room(tx, items, 0)
    }

    /// Like [`set`](Self::set), and leaves room for `spare` calls of
    /// [`push_within_room`](Self::push_within_room). An empty slice never has room.
    #[inline(always)]
    pub fn set_with_room<'t>(
        &'t self,
        tx: &mut Tx<'t>,
        items: impl IntoIterator<Item = T>,
        spare: usize,
    ) -> TxResult<()> {
        // Allocated first, so that even on a conflict the items are dropped outside the attempt.
        let new = Block::collect(items.into_iter(), spare);
        // SAFETY: a rollback takes the block out of the variable again, so only it frees the block.
        if let Some(garbage) = unsafe { new.garbage() } {
            tx.note_allocated(garbage);
        }
        let opened = tx.open::<_, false>(self)?;
        // SAFETY: after a commit the variable no longer owns the old block.
        if let Some(garbage) = unsafe { opened.get().garbage() } {
            tx.note_replaced(garbage);
        }
        opened.set(new);
        Ok(())
    }

    /// Adds the item that `make` gives at the end, if that needs no copy. Returns whether it did.
    ///
    /// A push that is rolled back uses up all the room, and its item is dropped only when the
    /// slice is next [`set`](Self::set). So be ready for `false` at any time.
    ///
    /// ```
    /// use hytm::{TSlice, atomically};
    ///
    /// let log = TSlice::new();
    /// for line in 0..100 {
    ///     atomically(|tx| {
    ///         if !log.push_within_room(tx, || line)? {
    ///             let old = log.read(tx)?;
    ///             log.set_with_room(tx, old.iter().copied().chain([line]), old.len())?;
    ///         }
    ///         Ok(())
    ///     });
    /// }
    /// assert!(atomically(|tx| Ok(log.read(tx)?.iter().copied().eq(0..100))));
    /// ```
    #[inline(always)]
    pub fn push_within_room<'t>(
        &'t self,
        tx: &mut Tx<'t>,
        make: impl FnOnce() -> T,
    ) -> TxResult<bool> {
        let opened = tx.open::<_, true>(self)?;
        // SAFETY: invariant 2, and we hold the write lock. `make` has no `Tx` with which to get here.
        let pushed = unsafe { opened.get().pushed(make) };
        Ok(pushed.map(|block| opened.set(block)).is_some())
    }
}

impl<T> Drop for TSlice<T> {
    fn drop(&mut self) {
        // SAFETY: invariant 2. No attempt has the variable borrowed any more.
        unsafe { self.guarded.get_mut().free() };
    }
}

impl<T: Send + Sync + 'static> Default for TSlice<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Send + Sync + 'static> FromIterator<T> for TSlice<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self {
            guarded: Guarded::new(Block::collect(items.into_iter(), 0)),
        }
    }
}

impl<T> fmt::Debug for TSlice<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TSlice").finish_non_exhaustive()
    }
}
