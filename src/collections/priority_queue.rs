//! [`TPriorityQueue`]: greatest first.

use super::TVec;
use super::parts::{Incoming, all_or_none, or_retry};
use crate::{Held, Tx, TxResult};

/// A queue that gives out its greatest item first, like `BinaryHeap`. Use `Reverse` for the least.
///
/// Pushes and pops take logarithmic time, and all conflict with each other. A peek conflicts only
/// with those that change the greatest item.
///
/// ```
/// # use hytm::{atomically, collections::TPriorityQueue};
/// let jobs = TPriorityQueue::new();
/// atomically(|tx| [2, 9, 4].into_iter().try_for_each(|urgency| jobs.push(tx, urgency)));
/// assert_eq!(atomically(|tx| jobs.pop(tx)), 9);
/// ```
pub struct TPriorityQueue<T>(TVec<Held<T>>);

handle!(TPriorityQueue<T>);

impl<T: Ord + Clone + Send + Sync + 'static> TPriorityQueue<T> {
    /// An empty queue.
    pub fn new() -> Self {
        Self(TVec::new())
    }

    /// Adds `item`. It never waits.
    pub fn push(&self, tx: &mut Tx<'_>, item: T) -> TxResult<()> {
        let (heap, item) = (&self.0, Incoming::new(Held::new(item)));
        all_or_none(tx, |tx| {
            let mut at = heap.len(tx)?;
            heap.push(tx, item.take())?;
            let item = heap.index(tx, at)?;
            while at > 0 {
                let above = (at - 1) / 2;
                let parent = heap.index(tx, above)?;
                if **parent >= **item {
                    break;
                }
                heap.set(tx, at, parent.clone())?;
                at = above;
            }
            heap.set(tx, at, item.clone())
        })
    }

    /// Removes the greatest item, waiting while the queue is empty.
    pub fn pop(&self, tx: &mut Tx<'_>) -> TxResult<T> {
        or_retry(self.try_pop(tx)?, tx)
    }

    /// Removes the greatest item, if there is one.
    pub fn try_pop(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>> {
        let greatest = self.try_peek(tx)?;
        all_or_none(tx, |tx| {
            if greatest.is_some()
                && let Some(last) = self.0.pop(tx)?
                && !self.is_empty(tx)?
            {
                self.sink(tx, last)?;
            }
            Ok(greatest.cloned())
        })
    }

    /// Puts `item` in place of the root, and moves it down to where it belongs.
    fn sink(&self, tx: &mut Tx<'_>, item: Held<T>) -> TxResult<()> {
        let (heap, mut at) = (&self.0, 0);
        while let Some(left) = heap.read(tx, 2 * at + 1)? {
            let (below, child) = match heap.read(tx, 2 * at + 2)? {
                Some(right) if **right > **left => (2 * at + 2, right),
                _ => (2 * at + 1, left),
            };
            if **child <= *item {
                break;
            }
            heap.set(tx, at, child.clone())?;
            at = below;
        }
        heap.set(tx, at, item)
    }

    /// Borrows the greatest item, waiting while the queue is empty.
    pub fn peek<'t>(&self, tx: &mut Tx<'t>) -> TxResult<&'t T> {
        or_retry(self.try_peek(tx)?, tx)
    }

    /// Borrows the greatest item, if there is one.
    pub fn try_peek<'t>(&self, tx: &mut Tx<'t>) -> TxResult<Option<&'t T>> {
        Ok(self.0.read(tx, 0)?.map(|item| &**item))
    }

    /// How many items there are.
    pub fn len(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        self.0.len(tx)
    }

    /// Whether there are no items.
    pub fn is_empty(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
        self.0.is_empty(tx)
    }
}

impl<T: Ord + Clone + Send + Sync + 'static> Default for TPriorityQueue<T> {
    fn default() -> Self {
        Self::new()
    }
}
