//! [`TBTreeMap`]: an ordered map with a variable for each node.

mod node;

use std::borrow::Borrow;
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;

use self::node::{Child, Entry, Node, child_for, entry_for};
use super::parts::{Incoming, Stripes, all_or_none, splice};
use crate::{TVar, Tx, TxResult};

struct Tree<K, V> {
    root: Arc<Node<K, V>>,
    len: Arc<Stripes>,
}

/// An ordered map, as a B+ tree.
///
/// Operations conflict when one writes a leaf that the other uses. A leaf holds up to 16
/// neighbouring keys, or more if the entries are small and plain. A write that splits or merges nodes
/// also conflicts with whatever passes through their parent.
///
/// The length is striped like a [`TCounter`](super::TCounter), so [`len`](Self::len) takes constant
/// time and conflicts with whatever adds or removes a key.
///
/// A write copies its leaf. Entries with a destructor are shared between the copies, and plain ones
/// are cloned. Branches hold clones of some keys, which can outlast their entries.
///
/// ```
/// # use hytm::{atomically, collections::TBTreeMap};
/// let bookings = TBTreeMap::new();
/// let book = |hour: u32, name: &'static str| {
///     atomically(|tx| {
///         let is_free = bookings.range(tx, hour - 1..=hour + 1)?.next().is_none();
///         if is_free {
///             bookings.insert(tx, hour, name)?;
///         }
///         Ok(is_free)
///     })
/// };
/// assert_eq!([book(9, "dentist"), book(10, "lunch"), book(12, "lunch")], [true, false, true]);
/// ```
pub struct TBTreeMap<K, V>(TVar<Tree<K, V>>);

handle!(TBTreeMap<K, V>);

impl<K, V> TBTreeMap<K, V>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// An empty map.
    pub fn new() -> Self {
        Self(TVar::new(Tree {
            root: Node::empty(),
            len: Arc::default(),
        }))
    }

    /// Reads the leaf that `choose` leads to.
    #[inline(always)]
    fn entries<'t>(
        &self,
        tx: &mut Tx<'t>,
        choose: impl Fn(&[Child<K, V>]) -> usize,
    ) -> TxResult<&'t [Entry<K, V>]> {
        self.0.read(tx)?.root.descend(tx, choose)?.read(tx)
    }

    /// Borrows the value for `key`, if there is one.
    #[inline]
    pub fn read<'t, Q>(&self, tx: &mut Tx<'t>, key: &Q) -> TxResult<Option<&'t V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let entries = self.entries(tx, |children| child_for(children, key))?;
        Ok(entry_for(entries, key).ok().map(|at| &entries[at].1))
    }

    /// Clones the value for `key`, if there is one.
    #[inline]
    pub fn get<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Ok(self.read(tx, key)?.cloned())
    }

    /// Whether there is a value for `key`.
    pub fn contains_key<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<bool>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        Ok(self.read(tx, key)?.is_some())
    }

    /// Maps `key` to `value`, and returns the previous value. `key` replaces an equal key.
    pub fn insert(&self, tx: &mut Tx<'_>, key: K, value: V) -> TxResult<Option<V>> {
        let pair = Incoming::new((key, value));
        let (tree, key) = (self.0.read(tx)?, &pair.get().0);
        let leaf = tree.root.descend(tx, |children| child_for(children, key))?;
        let entries = leaf.read(tx)?;
        let found = entry_for(entries, key);
        let replaced = found.map_or_else(|at| at..at, |at| at..at + 1);
        all_or_none(tx, |tx| {
            let new = leaf.replace(tx, splice(entries, replaced, [Entry::new(pair.take())]))?;
            match found {
                Ok(at) => Ok(Some(entries[at].1.clone())),
                Err(at) => {
                    tree.len.add(tx, 1)?;
                    if !Node::<K, V>::fits(new.len()) {
                        self.mend(tx, tree, &new[at].0)?;
                    }
                    Ok(None)
                }
            }
        })
    }

    /// Removes `key`, and returns its value.
    pub fn remove<Q>(&self, tx: &mut Tx<'_>, key: &Q) -> TxResult<Option<V>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let tree = self.0.read(tx)?;
        let leaf = tree.root.descend(tx, |children| child_for(children, key))?;
        let entries = leaf.read(tx)?;
        let Ok(at) = entry_for(entries, key) else {
            return Ok(None);
        };
        all_or_none(tx, |tx| {
            let new = leaf.replace(tx, splice(entries, at..at + 1, []))?;
            tree.len.add(tx, -1)?;
            if !Node::<K, V>::fits(new.len()) {
                self.mend(tx, tree, &entries[at].0)?;
            }
            Ok(Some(entries[at].1.clone()))
        })
    }

    fn mend<'t>(&self, tx: &mut Tx<'t>, tree: &'t Tree<K, V>, key: &K) -> TxResult<()> {
        let Some(root) = tree.root.mend_tree(tx, key)? else {
            return Ok(());
        };
        let len = Arc::clone(&tree.len);
        self.0.set(tx, Tree { root, len })
    }

    /// Borrows the entry with the least key, if there is one.
    pub fn first_key_value<'t>(&self, tx: &mut Tx<'t>) -> TxResult<Option<(&'t K, &'t V)>> {
        Ok(self.entries(tx, |_| 0)?.first().map(borrow_pair))
    }

    /// Borrows the entry with the greatest key, if there is one.
    pub fn last_key_value<'t>(&self, tx: &mut Tx<'t>) -> TxResult<Option<(&'t K, &'t V)>> {
        let entries = self.entries(tx, |children| children.len() - 1)?;
        Ok(entries.last().map(borrow_pair))
    }

    /// Removes the entry with the least key, if there is one.
    pub fn pop_first(&self, tx: &mut Tx<'_>) -> TxResult<Option<(K, V)>> {
        let first = self.first_key_value(tx)?;
        first.map_or(Ok(None), |(key, _)| self.remove_entry(tx, key))
    }

    /// Removes the entry with the greatest key, if there is one.
    pub fn pop_last(&self, tx: &mut Tx<'_>) -> TxResult<Option<(K, V)>> {
        let last = self.last_key_value(tx)?;
        last.map_or(Ok(None), |(key, _)| self.remove_entry(tx, key))
    }

    fn remove_entry(&self, tx: &mut Tx<'_>, key: &K) -> TxResult<Option<(K, V)>> {
        let owned = Incoming::new(key.clone());
        Ok(self.remove(tx, key)?.map(|value| (owned.take(), value)))
    }

    /// Removes all keys.
    pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        let (root, len) = (Node::empty(), Arc::default());
        self.0.set(tx, Tree { root, len })
    }

    /// How many keys there are.
    pub fn len(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        Ok(self.0.read(tx)?.len.sum(tx)? as usize)
    }

    /// Whether there are no keys.
    pub fn is_empty(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
        Ok(self.first_key_value(tx)?.is_none())
    }

    /// Borrows the entries in `range` as they are now, in order. A backward range has none.
    ///
    /// It reads every leaf in the range at once, and conflicts with writes to those.
    pub fn range<'t, Q, R>(
        &self,
        tx: &mut Tx<'t>,
        range: R,
    ) -> TxResult<impl DoubleEndedIterator<Item = (&'t K, &'t V)> + use<'t, K, V, Q, R>>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
        R: RangeBounds<Q>,
    {
        let bounds: (Bound<&Q>, _) = (range.start_bound(), range.end_bound());
        let mut runs = Vec::new();
        self.0.read(tx)?.root.gather(tx, bounds, &mut runs)?;
        Ok(runs.into_iter().flatten().map(borrow_pair))
    }

    /// Borrows all entries as they are now, in order. It conflicts with every write.
    pub fn iter<'t>(
        &self,
        tx: &mut Tx<'t>,
    ) -> TxResult<impl DoubleEndedIterator<Item = (&'t K, &'t V)> + use<'t, K, V>> {
        self.range::<K, _>(tx, ..)
    }
}

fn borrow_pair<K, V>(entry: &Entry<K, V>) -> (&K, &V) {
    (&entry.0, &entry.1)
}

impl<K, V> Default for TBTreeMap<K, V>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    fn default() -> Self {
        Self::new()
    }
}
