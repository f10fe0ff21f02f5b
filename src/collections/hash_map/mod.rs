//! [`THashMap`]: a hash map with a variable for each bucket.

mod bucket;
mod table;

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash, RandomState};

use self::bucket::{Tag, View, refill};
use self::table::Table;
use super::parts::{Incoming, all_or_none};
use crate::{TVar, Tx, TxResult};

/// A hash map.
///
/// Operations conflict when one writes a bucket that the other uses. A bucket holds about four keys,
/// or about 30 in a large map of small plain entries.
///
/// There is no shared size field: the length is striped like a [`TCounter`](super::TCounter),
/// so [`len`](Self::len) takes constant time and conflicts with whatever adds or removes a key.
///
/// The map never stops to rehash. While it is growing, an occasional insert splits 16 buckets, and
/// that one conflicts with all operations running at the time.
///
/// A write may copy its bucket. Entries with a destructor are shared between the copies, and plain
/// ones are cloned.
///
/// ```
/// # use hytm::{atomically, collections::THashMap};
/// let stock = THashMap::new();
/// atomically(|tx| stock.insert(tx, "pears".to_owned(), 3));
/// atomically(|tx| {
///     let pears = stock.remove(tx, "pears")?.unwrap_or(0);
///     stock.insert(tx, "jam".to_owned(), pears)
/// });
/// assert_eq!(atomically(|tx| stock.get(tx, "jam")), Some(3));
/// ```
pub struct THashMap<K, V, S = RandomState>(TVar<Table<K, V, S>>);

handle!(THashMap<K, V, S>);

impl<K, V> THashMap<K, V>
where
    K: Eq + Hash + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// An empty map.
    pub fn new() -> Self {
        Self::default()
    }
}

impl<K, V, S> THashMap<K, V, S>
where
    K: Eq + Hash + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    /// An empty map that hashes keys with `hasher`.
    pub fn with_hasher(hasher: S) -> Self {
        Self(TVar::new(Table::new(hasher)))
    }

    /// Borrows the value for `key`, if there is one.
    #[inline(always)]
    pub fn read<'t, Q>(&self, tx: &mut Tx<'t>, key: &Q) -> TxResult<Option<&'t V>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        let table = self.0.read(tx)?;
        let hash = table.hash(key);
        let found = View::of(table.bucket(hash), tx)?.find(Tag::of(hash), key);
        Ok(found.map(|(_, entry)| &entry.1))
    }

    /// Clones the value for `key`, if there is one.
    #[inline(always)]
    pub fn get<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        Ok(self.read(tx, key)?.cloned())
    }

    /// Whether there is a value for `key`.
    #[inline]
    pub fn contains_key<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<bool>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        Ok(self.read(tx, key)?.is_some())
    }

    /// Maps `key` to `value`, and returns the previous value. `key` replaces an equal key.
    pub fn insert(&self, tx: &mut Tx<'_>, key: K, value: V) -> TxResult<Option<V>> {
        let pair = Incoming::new((key, value));
        let table = self.0.read(tx)?;
        let hash = table.hash(&pair.get().0);
        let bucket = View::of(table.bucket(hash), tx)?;
        let found = bucket.find(Tag::of(hash), &pair.get().0);
        all_or_none(tx, |tx| {
            let (old, new) = (found.map(|(index, _)| index), Some((Tag::of(hash), pair)));
            let is_crowded = found.is_none() && table.is_crowded(bucket.load() + 1);
            bucket.edit(tx, old, new, |key| Tag::of(table.hash(key)))?;
            if let Some((_, old)) = found {
                return Ok(Some(old.1.clone()));
            }
            table.store.len.add(tx, 1)?;
            if is_crowded && let Some(grown) = table.grow(tx)? {
                self.0.set(tx, grown)?;
            }
            Ok(None)
        })
    }

    /// Removes `key`, and returns its value.
    pub fn remove<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        let table = self.0.read(tx)?;
        let hash = table.hash(key);
        let bucket = View::of(table.bucket(hash), tx)?;
        let Some((index, old)) = bucket.find(Tag::of(hash), key) else {
            return Ok(None);
        };
        all_or_none(tx, |tx| {
            bucket.edit(tx, Some(index), None, |key| Tag::of(table.hash(key)))?;
            table.store.len.add(tx, -1)?;
            Ok(Some(old.1.clone()))
        })
    }

    /// Removes all keys. Like a `HashMap`, it keeps its buckets.
    pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        let table = self.0.read(tx)?;
        table
            .buckets()
            .try_for_each(|bucket| refill(bucket, tx, std::iter::empty(), None))?;
        let len = table.store.len.sum(tx)?;
        table.store.len.add(tx, -len)
    }

    /// How many keys there are.
    pub fn len(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        Ok(self.0.read(tx)?.store.len.sum(tx)? as usize)
    }

    /// Whether there are no keys.
    pub fn is_empty(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
        Ok(self.len(tx)? == 0)
    }

    /// Borrows all entries as they are now, in no particular order. It conflicts with every write.
    pub fn iter<'t>(
        &self,
        tx: &mut Tx<'t>,
    ) -> TxResult<impl Iterator<Item = (&'t K, &'t V)> + use<'t, K, V, S>> {
        let buckets = self
            .0
            .read(tx)?
            .buckets()
            .map(|bucket| View::of(bucket, tx));
        let entries = buckets
            .collect::<TxResult<Vec<_>>>()?
            .into_iter()
            .flat_map(View::live);
        Ok(entries.map(|(_, entry)| (&entry.0, &entry.1)))
    }
}

impl<K, V, S> Default for THashMap<K, V, S>
where
    K: Eq + Hash + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Default + Send + Sync + 'static,
{
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}
