//! [`THashMap`]: a hash map with a variable for each bucket.

mod table;

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash, RandomState};

use self::table::{Bucket, Entry, Table, rank};
use super::parts::{Incoming, splice};
use crate::{TVar, Tx, TxResult};

/// A hash map.
///
/// Operations conflict when one writes a bucket that the other uses, and a bucket holds about four
/// keys. There is no shared size field: the length is striped like a [`TCounter`](super::TCounter),
/// so [`len`](Self::len) takes constant time and conflicts with whatever adds or removes a key.
///
/// The map never stops to rehash. While it is growing, an occasional insert splits 16 buckets, and
/// that one conflicts with all operations running at the time.
///
/// A write copies its bucket. Entries with a destructor are shared between the copies, and plain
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

/// Where a key is, or would go.
struct Place<'t, K, V, S> {
    table: &'t Table<K, V, S>,
    bucket: &'t Bucket<K, V>,
    entries: &'t [Entry<K, V>],
    hash: u32,
    index: Result<usize, usize>,
}

impl<'t, K, V, S> Place<'t, K, V, S> {
    #[inline]
    fn value(&self) -> Option<&'t V> {
        self.index.ok().map(|index| &self.entries[index].1)
    }
}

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

    #[inline(always)]
    fn find<'t, Q>(&self, tx: &mut Tx<'t>, key: &Q) -> TxResult<Place<'t, K, V, S>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        let table = self.0.read(tx)?;
        let hash = spread(table.store.hasher.hash_one(key));
        let bucket = table.bucket(hash);
        let entries = bucket.read(tx)?;
        let first = rank(entries, hash);
        let mut alike = entries[first..]
            .iter()
            .take_while(|entry| entry.note() == hash);
        let offset = alike.position(|entry| entry.0.borrow() == key);
        Ok(Place {
            table,
            bucket,
            entries,
            hash,
            index: offset.map(|offset| first + offset).ok_or(first),
        })
    }

    /// Borrows the value for `key`, if there is one.
    #[inline]
    pub fn read<'t, Q>(&self, tx: &mut Tx<'t>, key: &Q) -> TxResult<Option<&'t V>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        Ok(self.find(tx, key)?.value())
    }

    /// Clones the value for `key`, if there is one.
    #[inline]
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
        let place = self.find(tx, &pair.get().0)?;
        let replaced = place.index.map_or_else(|at| at..at, |at| at..at + 1);
        let entry = Entry::noted(place.hash, pair.take());
        let entries = splice(place.entries, replaced, [entry]);
        place.bucket.set(tx, entries)?;
        if place.index.is_err() {
            place.table.store.len.add(tx, 1)?;
            if place.table.is_crowded(place.entries.len())
                && let Some(grown) = place.table.grow(tx)?
            {
                self.0.set(tx, grown)?;
            }
        }
        Ok(place.value().cloned())
    }

    /// Removes `key`, and returns its value.
    pub fn remove<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Eq + Hash + ?Sized,
    {
        let place = self.find(tx, key)?;
        if let Ok(index) = place.index {
            let entries = splice(place.entries, index..index + 1, []);
            place.bucket.set(tx, entries)?;
            place.table.store.len.add(tx, -1)?;
        }
        Ok(place.value().cloned())
    }

    /// Removes all keys. Like a `HashMap`, it keeps its buckets.
    pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        let table = self.0.read(tx)?;
        table.buckets().try_for_each(|bucket| bucket.set(tx, []))?;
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
        let buckets = self.0.read(tx)?.buckets().map(|bucket| bucket.read(tx));
        let entries = buckets.collect::<TxResult<Vec<_>>>()?.into_iter().flatten();
        Ok(entries.map(|entry| (&entry.0, &entry.1)))
    }
}

/// The low bits choose the bucket and the high bits a place in it. A cheap hasher leaves patterns in both.
#[inline]
fn spread(hash: u64) -> u32 {
    let product = u128::from(hash) * 0x9E37_79B9_7F4A_7C15;
    let folded = product as u64 ^ (product >> 64) as u64;
    (folded ^ folded >> 32) as u32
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
