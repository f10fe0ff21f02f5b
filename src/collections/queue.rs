//! [`TQueue`]: first in, first out.
//!
//! Items sit in slots, and each end counts the items that have passed it. An end learns that the
//! queue is full or empty from its next slot, so it never reads what belongs to the other end.

use std::iter::repeat_with;
use std::sync::Arc;

use super::parts::{Incoming, Link, Padded, or_retry};
use crate::{TCell, TSlice, TVar, Tx, TxResult};

/// The largest bound. Its slots take 1.5 GiB.
const MOST_SLOTS: usize = 1 << 26;
const SEGMENT: usize = 32;

type Segment<T> = Arc<Link<[TSlice<T>; SEGMENT]>>;

#[derive(Clone, Copy)]
enum End {
    Front,
    Back,
}

enum Slots<T> {
    Ring(Box<[TSlice<T>]>),
    /// The segment that each end is in.
    Chain([TVar<Segment<T>>; 2]),
}

struct Queue<T> {
    slots: Slots<T>,
    passed: [Padded<TCell<u64>>; 2],
}

/// The slot at one end.
struct Place<'t, T> {
    slot: &'t TSlice<T>,
    passed: u64,
    end: End,
}

impl<T: Send + Sync + 'static> Queue<T> {
    #[inline(always)]
    fn place<'t>(&'t self, tx: &mut Tx<'t>, end: End) -> TxResult<Place<'t, T>> {
        let passed = self.passed[end as usize].0.get(tx)?;
        let slot = match &self.slots {
            Slots::Ring(slots) => &slots[(passed % slots.len() as u64) as usize],
            Slots::Chain(ends) => &ends[end as usize].read(tx)?.contents[passed as usize % SEGMENT],
        };
        Ok(Place { slot, passed, end })
    }

    /// Writes the slot, and moves its end on.
    #[inline(always)]
    fn pass<'t>(&'t self, tx: &mut Tx<'t>, place: Place<'t, T>, item: Option<T>) -> TxResult<()> {
        place.slot.set(tx, item)?;
        let passed = place.passed + 1;
        self.passed[place.end as usize].0.set(tx, passed)?;
        match &self.slots {
            Slots::Chain(ends) if passed.is_multiple_of(SEGMENT as u64) => {
                ends[place.end as usize].update(tx, |segment| segment.next())
            }
            _ => Ok(()),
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
        let first = Segment::default();
        Self::with_slots(Slots::Chain([first.clone(), first].map(TVar::new)))
    }

    /// A queue of at most `capacity` items. It allocates a slot of three words for each at once.
    ///
    /// # Panics
    ///
    /// If `capacity` is zero or above 2<sup>26</sup>.
    #[track_caller]
    pub fn bounded(capacity: usize) -> Self {
        assert!(
            (1..=MOST_SLOTS).contains(&capacity),
            "hytm: a bounded queue's capacity must be from 1 to {MOST_SLOTS}, not {capacity}"
        );
        let slots = repeat_with(TSlice::new).take(capacity);
        Self::with_slots(Slots::Ring(slots.collect()))
    }

    fn with_slots(slots: Slots<T>) -> Self {
        let passed = Default::default();
        Self(TVar::new(Queue { slots, passed }))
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
        let queue = self.0.read(tx)?;
        let place = queue.place(tx, End::Back)?;
        if place.slot.read(tx)?.is_empty() {
            queue.pass(tx, place, Some(item.take())).map(Ok)
        } else {
            Ok(Err(item.take()))
        }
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
        let queue = self.0.read(tx)?;
        let place = queue.place(tx, End::Front)?;
        let item = place.slot.read(tx)?.first();
        if item.is_some() {
            queue.pass(tx, place, None)?;
        }
        Ok(item.cloned())
    }

    /// Borrows the item at the front, waiting while the queue is empty.
    pub fn peek<'t>(&self, tx: &mut Tx<'t>) -> TxResult<&'t T> {
        or_retry(self.try_peek(tx)?, tx)
    }

    /// Borrows the item at the front, if there is one.
    pub fn try_peek<'t>(&self, tx: &mut Tx<'t>) -> TxResult<Option<&'t T>> {
        let place = self.0.read(tx)?.place(tx, End::Front)?;
        Ok(place.slot.read(tx)?.first())
    }

    /// How many items there are.
    pub fn len(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        let [front, back] = &self.0.read(tx)?.passed;
        Ok((back.0.get(tx)? - front.0.get(tx)?) as usize)
    }

    /// Whether there are no items. It conflicts as [`peek`](Self::peek) does.
    pub fn is_empty(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
        Ok(self.try_peek(tx)?.is_none())
    }

    /// Whether a push would wait.
    pub fn is_full(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
        let place = self.0.read(tx)?.place(tx, End::Back)?;
        Ok(!place.slot.read(tx)?.is_empty())
    }
}

impl<T: Send + Sync + 'static> Default for TQueue<T> {
    fn default() -> Self {
        Self::new()
    }
}
