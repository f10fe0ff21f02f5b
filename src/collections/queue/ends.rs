//! The two ends of a queue.
//!
//! Each end counts the items that have passed it, and that number gives an item its slot: in a ring
//! if the queue has a small bound, and otherwise in a chain of segments. One look at a slot, or at a
//! *seat*, tells an end that the queue is empty or full, so it never reads the other end.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use crate::collections::parts::{Incoming, Link, Padded, defaults};
use crate::{TCell, TSlots, TVar, Tx, TxResult};

const SEGMENT: usize = 64;
/// A larger bound is often never reached, so it should not cost room for every item.
const LONGEST_RING: usize = 1 << 14;
/// Nanoseconds between an end's looks at a slot, for each slot in its row. The other end gets ahead
/// meanwhile, so that the two do not pass a cache line to and fro for every item.
const GAP_PER_SLOT: u64 = 14;
/// How far ahead an end fetches slots, which are likely to be in the cache of the other end's core.
const LOOK_AHEAD: usize = 4;
/// In a shorter ring, the other end is likely to be still using those.
const SHORTEST_TO_LOOK_AHEAD: usize = 4 * LOOK_AHEAD;

/// Where the next item to pass an end belongs.
#[derive(Clone, Copy, Default)]
struct Place {
    number: u64,
    /// The number modulo the bound, kept because a division is slow.
    in_bound: usize,
}

struct Segment<T>(OnceLock<TSlots<T>>);

impl<T> Default for Segment<T> {
    fn default() -> Self {
        Self(OnceLock::new())
    }
}

enum Rows<T> {
    Ring(TSlots<T>),
    Chain {
        /// The segment that each end is in.
        current: [TVar<Arc<Link<Segment<T>>>>; 2],
        /// A ring with a flag for each item that fits, set while it is taken. Empty if there is no bound.
        seats: Box<[TCell<bool>]>,
    },
}

#[derive(Clone, Copy)]
pub enum End {
    Front,
    Back,
}

pub struct Queue<T> {
    places: [Padded<TCell<Place>>; 2],
    rows: Rows<T>,
    /// Zero if there is none.
    bound: usize,
}

/// The next item's slot at one end, as an attempt has read it.
pub struct Turn<'t, T> {
    queue: &'t Queue<T>,
    end: End,
    place: Place,
    row: &'t TSlots<T>,
    row_len: usize,
    index: usize,
    seat: Option<&'t TCell<bool>>,
}

impl<T: Send + Sync + 'static> Queue<T> {
    pub fn new(bound: usize) -> Self {
        let rows = if (1..=LONGEST_RING).contains(&bound) {
            Rows::Ring(TSlots::new(bound))
        } else {
            let first = Arc::default();
            let (current, seats) = ([Arc::clone(&first), first].map(TVar::new), defaults(bound));
            Rows::Chain { current, seats }
        };
        let places = Default::default();
        Self {
            places,
            rows,
            bound,
        }
    }

    #[inline(always)]
    fn place(&self, end: End) -> &TCell<Place> {
        &self.places[end as usize].0
    }

    pub fn len<'t>(&'t self, tx: &mut Tx<'t>) -> TxResult<usize> {
        let pushed = self.place(End::Back).get(tx)?.number;
        Ok((pushed - self.place(End::Front).get(tx)?.number) as usize)
    }

    /// It takes no lock, so a block that finds nothing to do here disturbs nobody.
    #[inline(always)]
    pub fn next_at<'t>(&'t self, tx: &mut Tx<'t>, end: End) -> TxResult<Turn<'t, T>> {
        // The place is read last, since a write is cheapest just after its read.
        let (place, row, row_len, index, seat) = match &self.rows {
            Rows::Ring(ring) => {
                let place = self.place(end).get(tx)?;
                (place, ring, self.bound, place.in_bound, None)
            }
            Rows::Chain { current, seats } => {
                let segment = &current[end as usize].read(tx)?.contents.0;
                let row = segment.get_or_init(|| TSlots::new(SEGMENT));
                let place = self.place(end).get(tx)?;
                let index = (place.number % SEGMENT as u64) as usize;
                (place, row, SEGMENT, index, seats.get(place.in_bound))
            }
        };
        Ok(Turn {
            queue: self,
            end,
            place,
            row,
            row_len,
            index,
            seat,
        })
    }
}

impl<'t, T: Send + Sync + 'static> Turn<'t, T> {
    /// Whether an item is in the way of a push, or is there to pop.
    #[inline(always)]
    pub fn is_taken(&self, tx: &mut Tx<'t>) -> TxResult<bool> {
        match self.seat {
            Some(seat) => seat.get(tx),
            None => self.row.is_filled(tx, self.index),
        }
    }

    /// Waits until `is_taken` would return `taken`.
    #[inline(always)]
    pub fn wait(&self, tx: &mut Tx<'t>, taken: bool) -> TxResult<()> {
        let gap = Duration::from_nanos(self.row_len as u64 * GAP_PER_SLOT);
        match self.seat {
            Some(seat) => seat.poll(tx, gap, |&now| now == taken).map(drop),
            None => self.row.poll(tx, self.index, gap, taken),
        }
    }

    #[inline(always)]
    pub fn item(&self, tx: &mut Tx<'t>) -> TxResult<Option<&'t T>> {
        self.row.read(tx, self.index)
    }

    #[inline(always)]
    pub fn fill(self, tx: &mut Tx<'t>, item: Incoming<T>) -> TxResult<()> {
        self.look_ahead(tx);
        // First, so that a consumer which is watching the slot seldom finds it locked.
        self.pass(tx)?;
        let refused = self.row.put(tx, self.index, item.take())?;
        assert!(refused.is_ok(), "the attempt has found the slot vacant");
        Ok(())
    }

    #[inline(always)]
    pub fn empty(self, tx: &mut Tx<'t>) -> TxResult<T>
    where
        T: Clone,
    {
        self.look_ahead(tx);
        // First, so that nothing has changed if the clone panics.
        let item = self.row.take(tx, self.index)?;
        let item = Incoming::new(item.expect("the attempt has found the slot filled"));
        self.pass(tx)?;
        Ok(item.take())
    }

    #[inline(always)]
    fn look_ahead(&self, tx: &Tx<'t>) {
        let (ahead, len) = (self.index + LOOK_AHEAD, self.row_len);
        if len >= SHORTEST_TO_LOOK_AHEAD {
            let wraps = ahead >= len && matches!(self.queue.rows, Rows::Ring(_));
            self.row
                .prefetch(tx, if wraps { ahead - len } else { ahead });
        }
    }

    #[inline(always)]
    fn pass(&self, tx: &mut Tx<'t>) -> TxResult<()> {
        let (number, in_bound) = (self.place.number + 1, self.place.in_bound + 1);
        let in_bound = if in_bound < self.queue.bound {
            in_bound
        } else {
            0
        };
        self.queue
            .place(self.end)
            .set(tx, Place { number, in_bound })?;
        if let Some(seat) = self.seat {
            seat.set(tx, matches!(self.end, End::Back))?;
        }
        if let Rows::Chain { current, .. } = &self.queue.rows
            && self.index + 1 == SEGMENT
        {
            std::hint::cold_path();
            current[self.end as usize].update(tx, |segment| segment.next())?;
        }
        Ok(())
    }
}
