//! [`TQueue`]: first in, first out.
//!
//! Each end counts the items that have passed it, and that number gives an item its place in a chain
//! of segments. A *mark* says whether the item is there. A bounded queue reuses a ring of marks, so
//! one look at a mark tells an end that the queue is full or empty, and it never reads the other end.

mod segment;

use std::sync::Arc;

use self::segment::{Mark, SEGMENT, Segment};
use super::parts::{Incoming, Link, Padded, defaults, or_retry};
use crate::{TCell, TVar, Tx, TxResult};

/// The largest bound. Its marks take 1.5 GiB.
const MOST_ITEMS: usize = 1 << 26;

struct End<T> {
    passed: Padded<TCell<u64>>,
    segment: TVar<Arc<Link<Segment<T>>>>,
}

impl<T: Send + Sync + 'static> End<T> {
    /// Locks the end, so that its rivals conflict before they have done any work.
    #[inline(always)]
    fn lock<'t>(&'t self, tx: &mut Tx<'t>) -> TxResult<u64> {
        self.passed.0.modify(tx, |passed| *passed)
    }

    #[inline(always)]
    fn segment<'t>(&'t self, tx: &mut Tx<'t>) -> TxResult<&'t Segment<T>> {
        Ok(&self.segment.read(tx)?.contents)
    }

    /// Moves on from item `number`.
    #[inline(always)]
    fn pass<'t>(&'t self, tx: &mut Tx<'t>, number: u64) -> TxResult<()> {
        self.passed.0.set(tx, number + 1)?;
        if (number + 1).is_multiple_of(SEGMENT) {
            self.segment.update(tx, |segment| segment.next())?;
        }
        Ok(())
    }
}

struct Queue<T> {
    front: End<T>,
    back: End<T>,
    /// Empty if the queue has no bound.
    ring: Box<[TCell<Mark>]>,
}

impl<T: Send + Sync + 'static> Queue<T> {
    /// The mark of item `number`, which is the next at `end`.
    #[inline(always)]
    fn mark<'t>(
        &'t self,
        tx: &mut Tx<'t>,
        end: &'t End<T>,
        number: u64,
    ) -> TxResult<&'t TCell<Mark>> {
        match number.checked_rem(self.ring.len() as u64) {
            Some(index) => Ok(&self.ring[index as usize]),
            None => Ok(end.segment(tx)?.mark(number)),
        }
    }
}

/// A first-in, first-out queue for any number of producers and consumers.
///
/// Pushes conflict with each other, and so do pops. A push and a pop conflict only while the queue
/// is empty or full. [`len`](Self::len) conflicts with both.
///
/// ```
/// # use hytm::{atomically, collections::TQueue};
/// let queue = TQueue::bounded(2);
/// std::thread::scope(|threads| {
///     threads.spawn(|| (0..10).for_each(|n| atomically(|tx| queue.push(tx, n))));
///     (0..10).for_each(|n| assert_eq!(atomically(|tx| queue.pop(tx)), n));
/// });
/// ```
pub struct TQueue<T>(TVar<Queue<T>>);

handle!(TQueue<T>);

impl<T: Send + Sync + 'static> TQueue<T> {
    /// A queue with no bound. Its memory grows and shrinks with its length.
    pub fn new() -> Self {
        Self::with_ring(0)
    }

    /// A queue of at most `capacity` items. It allocates three words for each at once.
    ///
    /// # Panics
    ///
    /// If `capacity` is zero or above 2<sup>26</sup>.
    #[track_caller]
    pub fn bounded(capacity: usize) -> Self {
        assert!(
            (1..=MOST_ITEMS).contains(&capacity),
            "hytm: a bounded queue's capacity must be from 1 to {MOST_ITEMS}, not {capacity}"
        );
        Self::with_ring(capacity)
    }

    fn with_ring(len: usize) -> Self {
        let first = Arc::default();
        let end = || End {
            passed: Padded::default(),
            segment: TVar::new(Arc::clone(&first)),
        };
        let (front, back, ring) = (end(), end(), defaults(len));
        Self(TVar::new(Queue { front, back, ring }))
    }

    /// Adds `item` at the back, waiting while the queue is full.
    #[inline]
    pub fn push(&self, tx: &mut Tx<'_>, item: T) -> TxResult<()> {
        let refused = self.try_push(tx, item)?.map_err(Incoming::new);
        tx.guard(refused.is_ok())
    }

    /// Adds `item` at the back, or gives it back if the queue is full.
    #[inline]
    pub fn try_push(&self, tx: &mut Tx<'_>, item: T) -> TxResult<Result<(), T>> {
        let item = Incoming::new(item);
        let queue @ Queue { back, .. } = self.0.read(tx)?;
        let number = back.lock(tx)?;
        let mark = queue.mark(tx, back, number)?;
        if mark.get(tx)? != Mark::Vacant {
            return Ok(Err(item.take()));
        }
        // Locked before the next read, which then has nothing to revalidate but the queue itself.
        mark.acquire(tx)?;
        let stored = back.segment(tx)?.store(tx, number, item.take())?;
        mark.set(tx, stored)?;
        back.pass(tx, number).map(Ok)
    }

    /// Removes the item at the front, waiting while the queue is empty.
    #[inline]
    pub fn pop(&self, tx: &mut Tx<'_>) -> TxResult<T>
    where
        T: Clone,
    {
        or_retry(self.try_pop(tx)?, tx)
    }

    /// Removes the item at the front, if there is one.
    #[inline]
    pub fn try_pop(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        let queue @ Queue { front, .. } = self.0.read(tx)?;
        let number = front.lock(tx)?;
        let mark = queue.mark(tx, front, number)?;
        let stored = mark.get(tx)?;
        if stored == Mark::Vacant {
            return Ok(None);
        }
        mark.acquire(tx)?;
        let segment = front.segment(tx)?;
        // Cloned before anything has changed, in case that panics.
        let item = Incoming::new(segment.read(tx, number, stored)?.cloned());
        mark.set(tx, Mark::Vacant)?;
        segment.clear(tx, number, stored)?;
        front.pass(tx, number)?;
        Ok(item.take())
    }

    /// Borrows the item at the front, waiting while the queue is empty.
    pub fn peek<'t>(&self, tx: &mut Tx<'t>) -> TxResult<&'t T> {
        or_retry(self.try_peek(tx)?, tx)
    }

    /// Borrows the item at the front, if there is one.
    pub fn try_peek<'t>(&self, tx: &mut Tx<'t>) -> TxResult<Option<&'t T>> {
        let queue @ Queue { front, .. } = self.0.read(tx)?;
        let number = front.passed.0.get(tx)?;
        let stored = queue.mark(tx, front, number)?.get(tx)?;
        front.segment(tx)?.read(tx, number, stored)
    }

    /// How many items there are.
    pub fn len(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        let Queue { front, back, .. } = self.0.read(tx)?;
        Ok((back.passed.0.get(tx)? - front.passed.0.get(tx)?) as usize)
    }

    /// Whether there are no items. It conflicts as [`peek`](Self::peek) does.
    pub fn is_empty(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
        Ok(self.try_peek(tx)?.is_none())
    }

    /// Whether a push would wait.
    pub fn is_full(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
        let queue @ Queue { back, .. } = self.0.read(tx)?;
        let number = back.passed.0.get(tx)?;
        Ok(queue.mark(tx, back, number)?.get(tx)? != Mark::Vacant)
    }
}

impl<T: Send + Sync + 'static> Default for TQueue<T> {
    fn default() -> Self {
        Self::new()
    }
}
