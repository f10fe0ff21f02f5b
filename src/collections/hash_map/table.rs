//! The buckets of a hash map, which grow by linear hashing.
//!
//! A *round* doubles the table by splitting each bucket in turn, a batch at a time. Bucket lengths
//! alone set the pace, so no insert has to read the size of the map.

use std::sync::Arc;

use crate::collections::parts::{Held, Sparse, Stripes};
use crate::{TSlice, Tx, TxResult};

const FIRST_BUCKETS: usize = 64;
/// One bucket for each hash.
const MOST_BUCKETS: u64 = 1 << u32::BITS;
/// How many buckets one insert may split. It divides the length of every round.
const BATCH: usize = 16;
/// A round starts when half of a sample of buckets are this long.
const FULL: usize = 5;
/// An insert into a bucket this long tries to grow the table.
pub const CROWDED: usize = 6;

/// A key and its value, with the key's hash as the note.
pub type Entry<K, V> = Held<(K, V), u32>;
pub type Bucket<K, V> = TSlice<Entry<K, V>>;

/// What all versions of a table share.
pub struct Store<K, V, S> {
    buckets: Sparse<Bucket<K, V>>,
    pub hasher: S,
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

    #[inline]
    pub fn bucket(&self, hash: u32) -> &Bucket<K, V> {
        let wide = hash as usize & (2 * self.base - 1);
        let exists = wide < self.base + self.split;
        let index = std::hint::select_unpredictable(exists, wide, wide & !self.base);
        self.store.buckets.at(index)
    }

    pub fn buckets(&self) -> impl Iterator<Item = &Bucket<K, V>> {
        (0..self.base + self.split).map(|index| self.store.buckets.at(index))
    }

    /// Splits the next batch of buckets if that is due, and returns the table to use from then on.
    #[cold]
    pub fn grow<'t>(&'t self, tx: &mut Tx<'t>) -> TxResult<Option<Self>> {
        if self.split == 0 && !self.is_full(tx)? {
            return Ok(None);
        }
        let buckets = &self.store.buckets;
        for index in self.split..self.split + BATCH {
            let entries = buckets.at(index).read(tx)?;
            for offset in [0, self.base] {
                let belongs = |entry: &&Entry<K, V>| entry.note() as usize & self.base == offset;
                let half = entries.iter().filter(belongs).cloned();
                buckets.at(index + offset).set(tx, half)?;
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
            full += usize::from(bucket.read(tx)?.len() >= FULL);
        }
        Ok(full >= BATCH && (self.base as u64) < MOST_BUCKETS)
    }
}
