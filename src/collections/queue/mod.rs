//! [`TQueue`]: first in, first out.

mod ends;

use self::ends::{End, Queue};
use super::parts::{Incoming, or_retry};
use crate::{TConst, Tx, TxResult};

/// The largest bound. Its seats take 1.5 GiB.
const MOST_ITEMS: usize = 1 << 26;

/// A first-in, first-out queue for any number of producers and consumers.
///
/// Pushes conflict with each other, and so do pops. A push and a pop conflict only while the queue
/// is empty or full. [`len`](Self::len) conflicts with both.
///
/// Items that are left when the queue goes are dropped in no fixed order.
///
/// ```
/// # use hytm::{atomically, collections::TQueue};
/// let queue = TQueue::bounded(2);
/// std::thread::scope(|threads| {
///     threads.spawn(|| (0..10).for_each(|n| atomically(|tx| queue.push(tx, n))));
///     (0..10).for_each(|n| assert_eq!(atomically(|tx| queue.pop(tx)), n));
/// });
/// ```
pub struct TQueue<T>(TConst<Queue<T>>);

handle!(TQueue<T>);

impl<T: Send + Sync + 'static> TQueue<T> {
    /// A queue with no bound. Its memory grows and shrinks with its length.
    pub fn new() -> Self {
        Self(TConst::new(Queue::new(0)))
    }

    /// A queue of at most `capacity` items. It allocates three words for each at once or, up to
    /// 16,384 items, their [`TSlots`](crate::TSlots).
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
        Self(TConst::new(Queue::new(capacity)))
    }

    /// Adds `item` at the back, waiting while the queue is full.
    #[inline(always)]
    pub fn push(&self, tx: &mut Tx<'_>, item: T) -> TxResult<()> {
        let item = Incoming::new(item);
        let turn = self.0.read(tx)?.next_at(tx, End::Back)?;
        turn.wait(tx, false)?;
        turn.fill(tx, item)
    }

    /// Adds `item` at the back, or gives it back if the queue is full.
    #[inline]
    pub fn try_push(&self, tx: &mut Tx<'_>, item: T) -> TxResult<Result<(), T>> {
        let item = Incoming::new(item);
        let turn = self.0.read(tx)?.next_at(tx, End::Back)?;
        if turn.is_taken(tx)? {
            return Ok(Err(item.take()));
        }
        turn.fill(tx, item).map(Ok)
    }

    /// Removes the item at the front, waiting while the queue is empty.
    #[inline(always)]
    pub fn pop(&self, tx: &mut Tx<'_>) -> TxResult<T>
    where
        T: Clone,
    {
        let turn = self.0.read(tx)?.next_at(tx, End::Front)?;
        turn.wait(tx, true)?;
        turn.empty(tx)
    }

    /// Removes the item at the front, if there is one.
    #[inline]
    pub fn try_pop(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        let turn = self.0.read(tx)?.next_at(tx, End::Front)?;
        if !turn.is_taken(tx)? {
            return Ok(None);
        }
        turn.empty(tx).map(Some)
    }

    /// Borrows the item at the front, waiting while the queue is empty.
    pub fn peek<'t>(&self, tx: &mut Tx<'t>) -> TxResult<&'t T> {
        or_retry(self.try_peek(tx)?, tx)
    }

    /// Borrows the item at the front, if there is one.
    pub fn try_peek<'t>(&self, tx: &mut Tx<'t>) -> TxResult<Option<&'t T>> {
        self.0.read(tx)?.next_at(tx, End::Front)?.item(tx)
    }

    /// How many items there are.
    pub fn len(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        self.0.read(tx)?.len(tx)
    }

    /// Whether there are no items. It conflicts as [`peek`](Self::peek) does.
    pub fn is_empty(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
        Ok(!self.0.read(tx)?.next_at(tx, End::Front)?.is_taken(tx)?)
    }

    /// Whether a push would wait.
    pub fn is_full(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
        self.0.read(tx)?.next_at(tx, End::Back)?.is_taken(tx)
    }
}

impl<T: Send + Sync + 'static> Default for TQueue<T> {
    fn default() -> Self {
        Self::new()
    }
}
