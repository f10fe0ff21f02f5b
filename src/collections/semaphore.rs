//! [`TSemaphore`]: a count of permits.

use crate::{TCell, TConst, Tx, TxResult};

/// A counting semaphore. Permits taken in a block that rolls back are not taken.
///
/// Every operation that changes the count conflicts with every other.
///
/// ```
/// # use hytm::{atomically, collections::TSemaphore};
/// let (disks, links) = (TSemaphore::new(2), TSemaphore::new(1));
/// // Both or neither, so the order cannot cause a deadlock.
/// atomically(|tx| {
///     disks.acquire(tx, 2)?;
///     links.acquire(tx, 1)
/// });
/// assert!(!atomically(|tx| links.try_acquire(tx, 1)));
/// ```
pub struct TSemaphore(TConst<TCell<usize>>);

handle!(TSemaphore);

impl TSemaphore {
    /// A semaphore with this many permits.
    pub fn new(permits: usize) -> Self {
        Self(TConst::new(TCell::new(permits)))
    }

    /// Takes `permits`, waiting until there are that many.
    pub fn acquire(&self, tx: &mut Tx<'_>, permits: usize) -> TxResult<()> {
        let acquired = self.try_acquire(tx, permits)?;
        tx.guard(acquired)
    }

    /// Takes `permits` if there are that many, and says whether it did.
    pub fn try_acquire(&self, tx: &mut Tx<'_>, permits: usize) -> TxResult<bool> {
        let count = self.0.read(tx)?;
        match count.get(tx)?.checked_sub(permits) {
            Some(left) => count.set(tx, left).map(|()| true),
            None => Ok(false),
        }
    }

    /// Adds `permits`.
    ///
    /// # Panics
    ///
    /// If that makes more than `usize::MAX`.
    pub fn release(&self, tx: &mut Tx<'_>, permits: usize) -> TxResult<()> {
        self.0.read(tx)?.update(tx, |count| {
            let sum = count.checked_add(permits);
            sum.expect("hytm: a semaphore cannot hold more than `usize::MAX` permits")
        })
    }

    /// How many permits there are.
    pub fn available(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        self.0.read(tx)?.get(tx)
    }
}
