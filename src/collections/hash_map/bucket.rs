//! A bucket, laid out so that a lookup loads one entry or none.
//!
//! The top bits of a hash choose one of 128 *slots*. The first entry for each slot that is in use
//! comes in the order of the slots, so a bitmap gives its index. Any others follow in no order.

use std::borrow::Borrow;

use crate::collections::parts::{Held, splice};
use crate::{TCell, TSlice, Tx, TxResult};

/// A key and its value, with the key's hash as the note.
pub type Entry<K, V> = Held<(K, V), u32>;

/// The slot of `hash`, as a bit.
#[inline(always)]
fn slot(hash: u32) -> u128 {
    1 << (hash >> (u32::BITS - u128::BITS.ilog2()))
}

/// How many of the slots in `used` come before `slot`.
#[inline(always)]
fn rank(used: u128, slot: u128) -> usize {
    (used & (slot - 1)).count_ones() as usize
}

/// One cache line.
#[repr(align(64))]
pub struct Bucket<K, V> {
    used: TCell<u128>,
    pub entries: TSlice<Entry<K, V>>,
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Default for Bucket<K, V> {
    fn default() -> Self {
        Self {
            used: TCell::new(0),
            entries: TSlice::new(),
        }
    }
}

impl<K, V> Bucket<K, V>
where
    K: Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// The entry for `key`, and its index.
    #[inline(always)]
    pub fn find<'t, Q>(
        &'t self,
        tx: &mut Tx<'t>,
        hash: u32,
        key: &Q,
    ) -> TxResult<Option<(usize, &'t Entry<K, V>)>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let used = self.used.get(tx)?;
        if used & slot(hash) == 0 {
            return Ok(None);
        }
        let (entries, first) = (self.entries.read(tx)?, rank(used, slot(hash)));
        let is_key = |entry: &Entry<K, V>| entry.note() == hash && entry.0.borrow() == key;
        if is_key(&entries[first]) {
            return Ok(Some((first, &entries[first])));
        }
        let mut others = entries.iter().enumerate().skip(used.count_ones() as usize);
        Ok(others.find(|(_, entry)| is_key(entry)))
    }

    /// Puts the entry that `make` gives in place of the one at `index`.
    pub fn replace<'t>(
        &'t self,
        tx: &mut Tx<'t>,
        index: usize,
        make: impl FnOnce() -> Entry<K, V>,
    ) -> TxResult<()> {
        let entries = self.entries.read(tx)?;
        self.entries
            .set(tx, splice(entries, index..index + 1, [make()]))
    }

    /// Adds the entry that `make` gives, and returns how many there were.
    pub fn add<'t>(
        &'t self,
        tx: &mut Tx<'t>,
        hash: u32,
        make: impl FnOnce() -> Entry<K, V>,
    ) -> TxResult<usize> {
        let (used, entries) = (self.used.get(tx)?, self.entries.read(tx)?);
        let mut at = entries.len();
        if used & slot(hash) == 0 {
            self.used.set(tx, used | slot(hash))?;
            at = rank(used, slot(hash));
        }
        self.entries.set(tx, splice(entries, at..at, [make()]))?;
        Ok(entries.len())
    }

    pub fn remove<'t>(&'t self, tx: &mut Tx<'t>, index: usize) -> TxResult<()> {
        let (used, entries) = (self.used.get(tx)?, self.entries.read(tx)?);
        let (firsts, vacated) = (used.count_ones() as usize, slot(entries[index].note()));
        if index < firsts {
            let heir = (firsts..entries.len()).find(|&at| slot(entries[at].note()) == vacated);
            if let Some(heir) = heir {
                let moved = splice(&entries[..heir], index..index + 1, [entries[heir].clone()]);
                return self
                    .entries
                    .set(tx, moved.chain(entries[heir + 1..].iter().cloned()));
            }
            self.used.set(tx, used & !vacated)?;
        }
        self.entries.set(tx, splice(entries, index..index + 1, []))
    }

    /// Replaces all entries with copies of `entries`.
    pub fn refill<'t>(
        &'t self,
        tx: &mut Tx<'t>,
        entries: impl IntoIterator<Item = &'t Entry<K, V>>,
    ) -> TxResult<()> {
        let mut used = 0;
        let (mut firsts, others): (Vec<_>, Vec<_>) = entries.into_iter().partition(|entry| {
            let before = used;
            used |= slot(entry.note());
            used != before
        });
        firsts.sort_unstable_by_key(|entry| entry.note());
        self.used.set(tx, used)?;
        self.entries
            .set(tx, firsts.into_iter().chain(others).cloned())
    }
}
