//! [`THashSet`]: a hash map without values.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash, RandomState};

use super::THashMap;
use super::parts::Incoming;
use crate::{Tx, TxResult};

/// A hash set. It grows and conflicts as a [`THashMap`] does. Inserting a value that is already
/// there only reads.
///
/// ```
/// # use hytm::{atomically, collections::THashSet};
/// let seen = THashSet::new();
/// assert!(atomically(|tx| seen.insert(tx, "index.html".to_owned())));
/// assert!(atomically(|tx| seen.contains(tx, "index.html")));
/// ```
pub struct THashSet<T, S = RandomState>(THashMap<T, (), S>);

handle!(THashSet<T, S>);

impl<T: Eq + Hash + Clone + Send + Sync + 'static> THashSet<T> {
    /// An empty set.
    pub fn new() -> Self {
        Self::default()
    }
}

impl<T, S> THashSet<T, S>
where
    T: Eq + Hash + Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// An empty set that hashes values with `hasher`.
    pub fn with_hasher(hasher: S) -> Self {
        Self(THashMap::with_hasher(hasher))
    }

    /// Whether `value` is in the set.
    pub fn contains<Q>(&self, tx: &mut Tx<'_>, value: &Q) -> TxResult<bool>
    where
        T: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        self.0.contains_key(tx, value)
    }

    /// Adds `value`, and says whether it is new.
    pub fn insert(&self, tx: &mut Tx<'_>, value: T) -> TxResult<bool> {
        let value = Incoming::new(value);
        let is_new = !self.contains(tx, value.get())?;
        if is_new {
            self.0.insert(tx, value.take(), ())?;
        }
        Ok(is_new)
    }

    /// Removes `value`, and says whether it was there.
    pub fn remove<Q>(&self, tx: &mut Tx<'_>, value: &Q) -> TxResult<bool>
    where
        T: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        Ok(self.0.remove(tx, value)?.is_some())
    }

    /// Removes all values.
    pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.0.clear(tx)
    }

    /// How many values there are.
    pub fn len(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        self.0.len(tx)
    }

    /// Whether there are no values.
    pub fn is_empty(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
        self.0.is_empty(tx)
    }

    /// Borrows all values as they are now, in no particular order. It conflicts with every write.
    pub fn iter<'t>(
        &self,
        tx: &mut Tx<'t>,
    ) -> TxResult<impl Iterator<Item = &'t T> + use<'t, T, S>> {
        Ok(self.0.iter(tx)?.map(|(value, ())| value))
    }
}

impl<T, S> Default for THashSet<T, S>
where
    T: Eq + Hash + Clone + Send + Sync + 'static,
    S: BuildHasher + Default + Send + Sync + 'static,
{
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}
