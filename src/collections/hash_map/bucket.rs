//! A bucket: its entries in the order of their arrival, and their tags.
//!
//! Most writes of plain entries copy nothing. A new one goes into spare room, and a removed one only
//! loses its tag until the room runs out. An entry with a destructor must not linger, so a bucket of
//! those is rewritten each time.

use std::borrow::Borrow;
use std::mem::needs_drop;

use super::tags::{TAGGED, Tag, Tags};
use crate::collections::parts::Incoming;
use crate::{Held, TCell, TSlice, Tx, TxResult};

/// A bucket of plain entries is given room for one more for every so many.
const ENTRIES_PER_SPARE: usize = 4;

pub type Entry<K, V> = Held<(K, V)>;

/// Aligned so that it never touches a third cache line.
#[repr(align(32))]
pub struct Bucket<K, V> {
    tags: TCell<Tags>,
    entries: TSlice<Entry<K, V>>,
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Default for Bucket<K, V> {
    fn default() -> Self {
        Self {
            tags: TCell::default(),
            entries: TSlice::new(),
        }
    }
}

/// A bucket as an attempt has read it.
pub struct View<'t, K, V> {
    tags: Tags,
    entries: &'t [Entry<K, V>],
}

impl<'t, K, V> View<'t, K, V> {
    /// The entries that have not been removed, with their indices.
    pub fn live(self) -> impl Iterator<Item = (usize, &'t Entry<K, V>)> {
        let all = self.entries.iter().enumerate();
        all.filter(move |&(index, _)| self.tags.is_live(index))
    }
}

impl<K, V> Bucket<K, V>
where
    K: Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    const IS_PLAIN: bool = !needs_drop::<(K, V)>();

    #[inline]
    pub fn view<'t>(&'t self, tx: &mut Tx<'t>) -> TxResult<View<'t, K, V>> {
        let (tags, entries) = (self.tags.get(tx)?, self.entries.read(tx)?);
        Ok(View { tags, entries })
    }

    /// How many entries there are, up to one more than [`TAGGED`].
    pub fn load<'t>(&'t self, tx: &mut Tx<'t>) -> TxResult<usize> {
        Ok(self.tags.get(tx)?.count())
    }

    /// The entry for `key`, and its index.
    #[inline(always)]
    pub fn find<'t, Q>(
        &'t self,
        tx: &mut Tx<'t>,
        tag: Tag,
        key: &Q,
    ) -> TxResult<Option<(usize, &'t Entry<K, V>)>>
    where
        K: Borrow<Q>,
        Q: Eq + ?Sized,
    {
        let tags = self.tags.get(tx)?;
        let entries = self.entries.read(tx)?;
        for index in tags.matching(tag) {
            if entries[index].0.borrow() == key {
                return Ok(Some((index, &entries[index])));
            }
        }
        let mut untagged = entries.iter().enumerate().skip(TAGGED);
        Ok(untagged.find(|(_, entry)| entry.0.borrow() == key))
    }

    /// Removes the entry at `old`, if any, and adds the `new` pair, if any. Returns the new load.
    ///
    /// `tag_of` is for entries that move up among the tagged ones.
    #[inline]
    pub fn edit<'t>(
        &'t self,
        tx: &mut Tx<'t>,
        old: Option<usize>,
        mut new: Option<(Tag, Incoming<(K, V)>)>,
        tag_of: impl Fn(&K) -> Tag,
    ) -> TxResult<usize> {
        let mut view = self.view(tx)?;
        if Self::IS_PLAIN && view.entries.len() < TAGGED {
            if let Some(old) = old {
                view.tags.remove(old);
            }
            if let Some(&(tag, _)) = new.as_ref() {
                let take = || Entry::new(new.take().expect("it was just seen").1.take());
                if self.entries.push_within_room(tx, take)? {
                    view.tags.add(view.entries.len(), tag);
                }
            }
            if new.is_none() {
                self.tags.set(tx, view.tags)?;
                return Ok(view.tags.count());
            }
        }
        let tags = view.tags;
        let kept = view.live().filter(|&(index, _)| Some(index) != old);
        let tagged = kept.enumerate().map(|(moved_to, (index, entry))| {
            let untagged = || {
                if moved_to < TAGGED {
                    tag_of(&entry.0)
                } else {
                    Tag::ANY
                }
            };
            (tags.get(index).unwrap_or_else(untagged), entry)
        });
        self.refill(tx, tagged, new)
    }

    /// Replaces all entries with copies of `kept`, and the `new` pair. Returns the new load.
    pub fn refill<'t>(
        &'t self,
        tx: &mut Tx<'t>,
        kept: impl Iterator<Item = (Tag, &'t Entry<K, V>)>,
        new: Option<(Tag, Incoming<(K, V)>)>,
    ) -> TxResult<usize> {
        let (mut tags, mut entries) = (Tags::default(), Vec::with_capacity(TAGGED));
        for (tag, entry) in kept {
            tags.add(entries.len(), tag);
            entries.push(entry);
        }
        let new = new.map(|(tag, pair)| {
            tags.add(entries.len(), tag);
            Entry::new(pair.take())
        });
        let room = if Self::IS_PLAIN {
            entries.len().div_ceil(ENTRIES_PER_SPARE)
        } else {
            0
        };
        self.entries
            .set_with_room(tx, entries.into_iter().cloned().chain(new), room)?;
        self.tags.set(tx, tags)?;
        Ok(tags.count())
    }
}
