//! [`TMVar`]: a slot that is full or empty.

use super::parts::{Incoming, or_retry};
use crate::{TVar, Tx, TxResult};

/// A slot for one value: a mailbox, a reply, or a lock that owns its data.
///
/// Putting and taking conflict with every other operation.
///
/// ```
/// # use hytm::{atomically, collections::TMVar};
/// let reply = TMVar::new();
/// std::thread::scope(|threads| {
///     threads.spawn(|| atomically(|tx| reply.put(tx, 42)));
///     assert_eq!(atomically(|tx| reply.take(tx)), 42);
/// });
/// ```
pub struct TMVar<T>(TVar<Option<T>>);

handle!(TMVar<T>);

impl<T: Send + Sync + 'static> TMVar<T> {
    /// An empty slot. `TMVar::from` makes a full one.
    pub fn new() -> Self {
        Self(TVar::new(None))
    }

    /// Fills the slot, waiting until it is empty.
    pub fn put(&self, tx: &mut Tx<'_>, value: T) -> TxResult<()> {
        let refused = self.try_put(tx, value)?.map_err(Incoming::new);
        tx.guard(refused.is_ok())
    }

    /// Fills the slot, or gives `value` back if it is full.
    pub fn try_put(&self, tx: &mut Tx<'_>, value: T) -> TxResult<Result<(), T>> {
        let value = Incoming::new(value);
        if self.is_empty(tx)? {
            self.0.set(tx, Some(value.take())).map(Ok)
        } else {
            Ok(Err(value.take()))
        }
    }

    /// Empties the slot, waiting until it is full.
    pub fn take(&self, tx: &mut Tx<'_>) -> TxResult<T>
    where
        T: Clone,
    {
        or_retry(self.try_take(tx)?, tx)
    }

    /// Empties the slot, if it is full.
    pub fn try_take(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        let value = Incoming::new(self.try_read(tx)?.cloned());
        if value.get().is_some() {
            self.0.set(tx, None)?;
        }
        Ok(value.take())
    }

    /// Borrows the value and leaves it in place, waiting until there is one.
    pub fn read<'t>(&self, tx: &mut Tx<'t>) -> TxResult<&'t T> {
        or_retry(self.try_read(tx)?, tx)
    }

    /// Borrows the value, if there is one.
    pub fn try_read<'t>(&self, tx: &mut Tx<'t>) -> TxResult<Option<&'t T>> {
        self.0.read(tx).map(Option::as_ref)
    }

    /// Whether the slot is empty.
    pub fn is_empty(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
        self.0.read(tx).map(Option::is_none)
    }
}

impl<T: Send + Sync + 'static> Default for TMVar<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Send + Sync + 'static> From<T> for TMVar<T> {
    fn from(value: T) -> Self {
        Self(TVar::new(Some(value)))
    }
}
