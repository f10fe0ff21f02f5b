//! The nodes of a B+ tree.
//!
//! Invariants:
//!
//! 1. Entries are in leaves, in order, and all leaves are at one depth.
//! 2. A child holds the keys from its `low` up to the next child's. The first child of a branch has
//!    the branch's own `low`, except on the tree's left edge, where `low` is never looked at.
//! 3. Every node but the root is at least a quarter full. A write may leave one an item short or
//!    over, and the parent then mends it by replacing nodes. Whoever used those has read the parent.

use std::borrow::Borrow;
use std::mem::needs_drop;
use std::ops::{Bound, Range};
use std::sync::Arc;

use crate::collections::parts::{Incoming, splice};
use crate::{Held, Hint, TSlice, Tx, TxResult};

/// The most items in a node if entries are small and plain, and if they are costlier to copy.
const WIDE: usize = 64;
const NARROW: usize = 16;
/// Between the two, a full leaf has this many bytes.
const LEAF_BYTES: usize = 1024;

pub type Entry<K, V> = Held<(K, V)>;

#[derive(Clone)]
pub struct Child<K, V> {
    low: Held<K>,
    /// For the entries of a leaf, which a search is about to sweep.
    hint: Hint,
    node: Arc<Node<K, V>>,
}

pub enum Node<K, V> {
    Leaf(TSlice<Entry<K, V>>),
    Branch(TSlice<Child<K, V>>),
}

/// A leaf that a search has reached, and its parent's hint.
pub struct Leaf<'t, K, V> {
    entries: &'t TSlice<Entry<K, V>>,
    hint: Option<&'t Hint>,
}

impl<'t, K: Send + Sync + 'static, V: Send + Sync + 'static> Leaf<'t, K, V> {
    #[inline(always)]
    pub fn read(&self, tx: &mut Tx<'t>) -> TxResult<&'t [Entry<K, V>]> {
        let entries = self.entries.read(tx)?;
        if let Some(hint) = self.hint {
            hint.aim(tx, entries);
        }
        Ok(entries)
    }

    /// Replaces the entries, and borrows the new ones.
    #[inline]
    pub fn replace(
        &self,
        tx: &mut Tx<'t>,
        entries: impl Iterator<Item = Entry<K, V>>,
    ) -> TxResult<&'t [Entry<K, V>]> {
        self.entries.set(tx, entries)?;
        self.read(tx)
    }
}

/// What a node holds: entries or children.
trait Item<K, V>: Clone + Send + Sync + 'static {
    /// A new node that holds `items`, of which there is at least one.
    fn enclose(items: &[&Self]) -> Child<K, V>;
}

impl<K: Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static> Item<K, V>
    for Entry<K, V>
{
    fn enclose(items: &[&Self]) -> Child<K, V> {
        Child {
            low: Held::new(items[0].0.clone()),
            hint: Hint::default(),
            node: Arc::new(Node::Leaf(items.iter().copied().cloned().collect())),
        }
    }
}

impl<K: Clone + Send + Sync + 'static, V: Clone + Send + Sync + 'static> Item<K, V>
    for Child<K, V>
{
    fn enclose(items: &[&Self]) -> Self {
        Self {
            low: items[0].low.clone(),
            hint: Hint::default(),
            node: Arc::new(Node::Branch(items.iter().copied().cloned().collect())),
        }
    }
}

impl<K, V> Node<K, V>
where
    K: Ord + Clone + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    const MOST: usize = match size_of::<Entry<K, V>>() {
        bytes if needs_drop::<(K, V)>() || bytes * NARROW > LEAF_BYTES => NARROW,
        bytes if bytes * WIDE > LEAF_BYTES => LEAF_BYTES / bytes,
        _ => WIDE,
    };

    /// Whether a node below the root may have `len` items.
    #[inline]
    pub fn fits(len: usize) -> bool {
        (Self::MOST / 4..=Self::MOST).contains(&len)
    }

    pub fn empty() -> Arc<Self> {
        Arc::new(Self::Leaf(TSlice::new()))
    }

    /// The leaf that is reached by taking the child that `choose` picks at each branch.
    #[inline(always)]
    pub fn descend<'t>(
        &'t self,
        tx: &mut Tx<'t>,
        choose: impl Fn(&[Child<K, V>]) -> usize,
    ) -> TxResult<Leaf<'t, K, V>> {
        let (mut node, mut hint) = (self, None);
        loop {
            match node {
                Self::Leaf(entries) => return Ok(Leaf { entries, hint }),
                Self::Branch(branch) => {
                    let children = branch.read(tx)?;
                    let child = &children[choose(children)];
                    child.hint.prefetch();
                    (node, hint) = (&child.node, Some(&child.hint));
                }
            }
        }
    }

    /// Adds to `runs` each leaf's entries within the bounds.
    pub fn gather<'t, Q>(
        &'t self,
        tx: &mut Tx<'t>,
        (start, end): (Bound<&Q>, Bound<&Q>),
        runs: &mut Vec<&'t [Entry<K, V>]>,
    ) -> TxResult<()>
    where
        K: Borrow<Q>,
        Q: Ord + ?Sized,
    {
        let is_before = |key: &K| match start {
            Bound::Included(start) => key.borrow() < start,
            Bound::Excluded(start) => key.borrow() <= start,
            Bound::Unbounded => false,
        };
        let is_not_after = |key: &K| match end {
            Bound::Included(end) => key.borrow() <= end,
            Bound::Excluded(end) => key.borrow() < end,
            Bound::Unbounded => true,
        };
        match self {
            Self::Leaf(leaf) => {
                let entries = leaf.read(tx)?;
                let entries = &entries[entries.partition_point(|entry| is_before(&entry.0))..];
                runs.push(&entries[..entries.partition_point(|entry| is_not_after(&entry.0))]);
            }
            Self::Branch(branch) => {
                let children = branch.read(tx)?;
                let first = children[1..].partition_point(|child| is_before(&child.low));
                let last = children[1..].partition_point(|child| is_not_after(&child.low));
                for child in children.iter().take(last + 1).skip(first) {
                    child.node.gather(tx, (start, end), runs)?;
                }
            }
        }
        Ok(())
    }

    /// Restores invariant 3 on the way to `key`, and returns the new root if there is one.
    #[cold]
    pub fn mend_tree<'t>(&'t self, tx: &mut Tx<'t>, key: &K) -> TxResult<Option<Arc<Self>>> {
        self.mend(tx, key)?;
        if self.len(tx)? > Self::MOST {
            let halves = self.regroup(tx, None)?;
            return Ok(Some(Arc::new(Self::Branch(halves.into_iter().collect()))));
        }
        match self {
            Self::Branch(branch) if let [only] = branch.read(tx)? => Ok(Some(only.node.clone())),
            _ => Ok(None),
        }
    }

    fn mend<'t>(&'t self, tx: &mut Tx<'t>, key: &K) -> TxResult<()> {
        let Self::Branch(branch) = self else {
            return Ok(());
        };
        let children = branch.read(tx)?;
        let at = child_for(children, key);
        children[at].node.mend(tx, key)?;
        let old: Range<usize> = match children[at].node.len(tx)? {
            len if Self::fits(len) => return Ok(()),
            len if len > Self::MOST => at..at + 1,
            _ if at == 0 => 0..2,
            _ => at - 1..at + 1,
        };
        let (first, second) = (&children[old.start], children[old.clone()].get(1));
        let mut new = first.node.regroup(tx, second.map(|child| &*child.node))?;
        // Invariant 2. The bound that this displaces has a destructor to run outside the attempt.
        let unused = std::mem::replace(&mut new[0].low, first.low.clone());
        drop(Incoming::new(unused));
        branch.set(tx, splice(children, old, new))
    }

    fn len<'t>(&'t self, tx: &mut Tx<'t>) -> TxResult<usize> {
        Ok(match self {
            Self::Leaf(leaf) => leaf.read(tx)?.len(),
            Self::Branch(branch) => branch.read(tx)?.len(),
        })
    }

    /// New nodes for the items of this one and of its `next` sibling.
    fn regroup<'t>(
        &'t self,
        tx: &mut Tx<'t>,
        next: Option<&'t Self>,
    ) -> TxResult<Vec<Child<K, V>>> {
        Ok(match (self, next) {
            (Self::Leaf(a), None) => Self::share_out(a.read(tx)?, &[]),
            (Self::Leaf(a), Some(Self::Leaf(b))) => Self::share_out(a.read(tx)?, b.read(tx)?),
            (Self::Branch(a), None) => Self::share_out(a.read(tx)?, &[]),
            (Self::Branch(a), Some(Self::Branch(b))) => Self::share_out(a.read(tx)?, b.read(tx)?),
            _ => unreachable!("all leaves are at one depth"),
        })
    }

    /// One node for all the items, or two if they do not fit.
    fn share_out<I: Item<K, V>>(left: &[I], right: &[I]) -> Vec<Child<K, V>> {
        let items: Vec<_> = left.iter().chain(right).collect();
        let size = items.len().div_ceil(items.len().div_ceil(Self::MOST));
        items.chunks(size).map(I::enclose).collect()
    }
}

/// The index of the child that would hold `key`.
#[inline(always)]
pub fn child_for<K: Borrow<Q>, V, Q: Ord + ?Sized>(children: &[Child<K, V>], key: &Q) -> usize {
    search::<K, _>(&children[1..], |child| (*child.low).borrow() <= key)
}

/// Where `key` is in a leaf, or where it would go.
#[inline(always)]
pub fn entry_for<K: Borrow<Q>, V, Q: Ord + ?Sized>(
    entries: &[Entry<K, V>],
    key: &Q,
) -> Result<usize, usize> {
    let at = search::<(K, V), _>(entries, |entry| entry.0.borrow() < key);
    match entries.get(at) {
        Some(entry) if entry.0.borrow() == key => Ok(at),
        _ => Err(at),
    }
}

/// As `partition_point`. Plain keys are cheap to compare, so it pays to sweep over every second one:
/// those cache misses overlap, where a binary search's would come one after another.
#[inline(always)]
fn search<K, I>(items: &[I], is_before: impl Fn(&I) -> bool) -> usize {
    if needs_drop::<K>() {
        return items.partition_point(is_before);
    }
    let (pairs, _) = items.as_chunks();
    let start = 2 * pairs.iter().filter(|[_, second]| is_before(second)).count();
    start + usize::from(items.get(start).is_some_and(is_before))
}
