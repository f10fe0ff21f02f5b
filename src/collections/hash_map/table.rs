//! The buckets of a hash map, which grow by linear hashing.
//!
//! A *round* doubles the table by splitting each bucket in turn, a batch at a time. Bucket lengths
//! alone set the pace, so no insert has to read the size of the map.

use std::hash::{BuildHasher, Hash};
use std::mem::needs_drop;
use std::sync::Arc;

use super::bucket::{Bucket, Entry, Tag, View, refill};
use crate::collections::parts::{Sparse, Stripes};
use crate::{Tx, TxResult};

const FIRST_BUCKETS: usize = 64;
/// How many buckets one insert may split. It divides the length of every round.
const BATCH: usize = 16;
/// The length of a full bucket in a small table, where conflicts are what matters.
const SHORT: usize = 5;
/// The bytes of a full bucket in a large table, where cache misses are.
const LONG_BYTES: usize = 1024;
/// With more, too many buckets would outgrow their tags.
const LONGEST: usize = 34;
/// Between the two, a bucket takes one entry more for every so many buckets.
const BUCKETS_PER_ENTRY: usize = 32;

/// What all versions of a table share.
pub struct Store<K, V, S> {
    buckets: Sparse<Bucket<K, V>>,
    hasher: S,
    pub len: Stripes,
}

pub struct Table<K, V, S> {
    pub store: Arc<Store<K, V, S>>,
    /// The number of buckets when this round began: a power of two.
    base: usize,
    /// How many of those have been split.
    split: usize,
}

impl<K, V, S> Table<K, V, S>
where
    K: Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    pub fn new(hasher: S) -> Self {
        let store = Store {
            buckets: Sparse::default(),
            hasher,
            len: Stripes::default(),
        };
        Self {
            store: Arc::new(store),
            base: FIRST_BUCKETS,
            split: 0,
        }
    }

    /// The low bits choose the bucket and the high bits a tag. A cheap hasher leaves patterns in
    /// both, so they are mixed.
    #[inline]
    pub fn hash(&self, key: impl Hash) -> u64
    where
        S: BuildHasher,
    {
        let product = u128::from(self.store.hasher.hash_one(key)) * 0x9E37_79B9_7F4A_7C15;
        let folded = product as u64 ^ (product >> 64) as u64;
        folded ^ folded >> 32
    }

    #[inline]
    pub fn bucket(&self, hash: u64) -> &Bucket<K, V> {
        let wide = hash as usize & (2 * self.base - 1);
        let exists = wide < self.base + self.split;
        let index = std::hint::select_unpredictable(exists, wide, wide & !self.base);
        self.store.buckets.at(index)
    }

    pub fn buckets(&self) -> impl Iterator<Item = &Bucket<K, V>> {
        (0..self.base + self.split).map(|index| self.store.buckets.at(index))
    }

    /// A round starts when half of a sample of buckets are this long.
    ///
    /// Long buckets keep the array of them within the cache. They do not pay for shared entries,
    /// each of which costs a cache miss to copy.
    #[inline]
    fn full(&self) -> usize {
        if needs_drop::<(K, V)>() {
            return SHORT;
        }
        let long = LONG_BYTES / size_of::<Entry<K, V>>();
        (self.base / BUCKETS_PER_ENTRY)
            .min(long.min(LONGEST))
            .max(SHORT)
    }

    /// Whether an insert into a bucket of `len` entries should try to grow the table.
    #[inline]
    pub fn is_crowded(&self, len: usize) -> bool {
        len > self.full() + self.full() / 8
    }

    /// Splits the next batch of buckets if that is due, and returns the table to use from then on.
    #[cold]
    pub fn grow<'t>(&'t self, tx: &mut Tx<'t>) -> TxResult<Option<Self>>
    where
        K: Hash,
        S: BuildHasher,
    {
        if self.split == 0 && !self.is_full(tx)? {
            return Ok(None);
        }
        let buckets = &self.store.buckets;
        for index in self.split..self.split + BATCH {
            let entries = View::of(buckets.at(index), tx)?.live();
            let hashed = Vec::from_iter(entries.map(|(_, entry)| (self.hash(&entry.0), entry)));
            for offset in [0, self.base] {
                let half = hashed
                    .iter()
                    .filter(|(hash, _)| *hash as usize & self.base == offset);
                let tagged = half.map(|&(hash, entry)| (Tag::of(hash), entry));
                refill(buckets.at(index + offset), tx, tagged, None)?;
            }
        }
        let (base, split) = match self.split + BATCH {
            all if all == self.base => (2 * all, 0),
            some => (self.base, some),
        };
        let store = Arc::clone(&self.store);
        Ok(Some(Self { store, base, split }))
    }

    /// It counts buckets and not entries, so keys with equal hashes cannot make it grow in vain.
    fn is_full<'t>(&'t self, tx: &mut Tx<'t>) -> TxResult<bool> {
        let mut full = 0;
        for bucket in self.buckets().take(2 * BATCH) {
            full += usize::from(View::of(bucket, tx)?.load() >= self.full());
        }
        Ok(full >= BATCH)
    }
}
