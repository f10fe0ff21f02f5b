//! The two ends of a queue.
//!
//! Each end counts the items that have passed it, and that number gives an item its place in a chain
//! of segments. A *mark* says whether the item is there. A bounded queue reuses a ring of marks, so
//! one look at a mark tells an end that the queue is full or empty, and it never reads the other end.

use std::sync::Arc;
use std::time::Duration;

use super::segment::{Mark, SEGMENT, Segment};
use crate::collections::parts::{Incoming, Link, Padded, defaults};
use crate::{TCell, TVar, Tx, TxResult};

/// Nanoseconds between an end's looks at a mark, for each item that fits. The other end gets ahead
/// meanwhile, so that the two do not pass a cache line to and fro for every item.
const GAP_PER_ITEM: u64 = 14;

/// Where the next item to pass an end belongs.
#[derive(Clone, Copy, Default)]
struct Place {
    number: u64,
    /// The number modulo the length of the ring, kept because a division is slow.
    in_ring: usize,
}

struct End<T> {
    next: Padded<TCell<Place>>,
    segment: TVar<Arc<Link<Segment<T>>>>,
}

pub struct Queue<T> {
    front: End<T>,
    back: End<T>,
    /// Empty if the queue has no bound.
    ring: Box<[TCell<Mark>]>,
}

/// The next item's place at one end, as an attempt has read it.
pub struct Turn<'t, T> {
    end: &'t End<T>,
    place: Place,
    segment: &'t Segment<T>,
    pub mark: &'t TCell<Mark>,
    ring_len: usize,
}

impl<T: Send + Sync + 'static> Queue<T> {
    pub fn with_ring(len: usize) -> Self {
        let first = Arc::default();
        let end = || End {
            next: Padded::default(),
            segment: TVar::new(Arc::clone(&first)),
        };
        let (front, back, ring) = (end(), end(), defaults(len));
        Self { front, back, ring }
    }

    pub fn len<'t>(&'t self, tx: &mut Tx<'t>) -> TxResult<usize> {
        Ok((self.back.next.0.get(tx)?.number - self.front.next.0.get(tx)?.number) as usize)
    }

    #[inline(always)]
    pub fn front<'t>(&'t self, tx: &mut Tx<'t>) -> TxResult<Turn<'t, T>> {
        self.next_at(tx, &self.front)
    }

    #[inline(always)]
    pub fn back<'t>(&'t self, tx: &mut Tx<'t>) -> TxResult<Turn<'t, T>> {
        self.next_at(tx, &self.back)
    }

    /// It takes no lock, so a block that finds nothing to do here disturbs nobody.
    #[inline(always)]
    fn next_at<'t>(&'t self, tx: &mut Tx<'t>, end: &'t End<T>) -> TxResult<Turn<'t, T>> {
        let segment = &end.segment.read(tx)?.contents;
        let place = end.next.0.get(tx)?;
        let in_ring = self.ring.get(place.in_ring);
        let mark = in_ring.unwrap_or_else(|| segment.mark(place.number));
        Ok(Turn {
            end,
            place,
            segment,
            mark,
            ring_len: self.ring.len(),
        })
    }
}

impl<'t, T: Send + Sync + 'static> Turn<'t, T> {
    /// Waits until the mark is vacant or is not, as asked, and returns it.
    #[inline(always)]
    pub fn await_mark(&self, tx: &mut Tx<'t>, vacant: bool) -> TxResult<Mark> {
        let items = if self.ring_len == 0 {
            SEGMENT
        } else {
            self.ring_len as u64
        };
        let gap = Duration::from_nanos(items * GAP_PER_ITEM);
        self.mark
            .poll(tx, gap, |&mark| (mark == Mark::Vacant) == vacant)
    }

    #[inline(always)]
    pub fn item(&self, tx: &mut Tx<'t>, stored: Mark) -> TxResult<Option<&'t T>> {
        self.segment.read(tx, self.place.number, stored)
    }

    #[inline(always)]
    pub fn fill(self, tx: &mut Tx<'t>, item: Incoming<T>) -> TxResult<()> {
        // First, so that the end's lock keeps other pushes out of the item's place.
        self.pass(tx)?;
        let stored = self.segment.store(tx, self.place.number, item.take())?;
        self.mark.set(tx, stored)
    }

    #[inline(always)]
    pub fn empty(self, tx: &mut Tx<'t>, stored: Mark) -> TxResult<T>
    where
        T: Clone,
    {
        // Cloned before anything has changed, in case that panics.
        let item = self.item(tx, stored)?;
        let item = Incoming::new(item.expect("a mark stands for an item").clone());
        self.segment.clear(tx, self.place.number, stored)?;
        self.mark.set(tx, Mark::Vacant)?;
        self.pass(tx)?;
        Ok(item.take())
    }

    #[inline(always)]
    fn pass(&self, tx: &mut Tx<'t>) -> TxResult<()> {
        let (number, in_ring) = (self.place.number + 1, self.place.in_ring + 1);
        let in_ring = if in_ring < self.ring_len { in_ring } else { 0 };
        self.end.next.0.set(tx, Place { number, in_ring })?;
        if number.is_multiple_of(SEGMENT) {
            std::hint::cold_path();
            self.end.segment.update(tx, |segment| segment.next())?;
        }
        Ok(())
    }
}
