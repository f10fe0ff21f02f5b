//! The two ends of a queue.
//!
//! Each end counts the items that have passed it, and that number gives an item its slot: in a ring
//! if the queue is bounded, and otherwise in a chain of segments. One look at a slot tells an end that
//! the queue is full or empty, so it never reads the other end.

use std::sync::Arc;
use std::time::Duration;

use crate::collections::parts::{Incoming, Link, Padded};
use crate::{TCell, TSlots, TVar, Tx, TxResult};

const SEGMENT: usize = 64;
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
    /// The number modulo the length of a row, kept because a division is slow.
    index: usize,
}

struct Segment<T>(TSlots<T>);

impl<T: Send + Sync + 'static> Default for Segment<T> {
    fn default() -> Self {
        Self(TSlots::new(SEGMENT))
    }
}

type Current<T> = TVar<Arc<Link<Segment<T>>>>;

enum Rows<T> {
    Ring(TSlots<T>),
    /// The segment that each end is in.
    Chain([Current<T>; 2]),
}

#[derive(Clone, Copy)]
pub enum End {
    Front,
    Back,
}

pub struct Queue<T> {
    places: [Padded<TCell<Place>>; 2],
    rows: Rows<T>,
    row_len: usize,
}

/// The next item's slot at one end, as an attempt has read it.
pub struct Turn<'t, T> {
    queue: &'t Queue<T>,
    end: End,
    place: Place,
    row: &'t TSlots<T>,
}

impl<T: Send + Sync + 'static> Queue<T> {
    pub fn new(capacity: Option<usize>) -> Self {
        let chain = || {
            let first = Arc::default();
            Rows::Chain([Arc::clone(&first), first].map(TVar::new))
        };
        Self {
            places: Default::default(),
            rows: capacity.map_or_else(chain, |len| Rows::Ring(TSlots::new(len))),
            row_len: capacity.unwrap_or(SEGMENT),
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
        let row = match &self.rows {
            Rows::Ring(ring) => ring,
            Rows::Chain(segments) => &segments[end as usize].read(tx)?.contents.0,
        };
        Ok(Turn {
            queue: self,
            end,
            place: self.place(end).get(tx)?,
            row,
        })
    }
}

impl<'t, T: Send + Sync + 'static> Turn<'t, T> {
    #[inline(always)]
    pub fn is_filled(&self, tx: &mut Tx<'t>) -> TxResult<bool> {
        self.row.is_filled(tx, self.place.index)
    }

    /// Waits until the slot is filled or is not, as asked.
    #[inline(always)]
    pub fn await_slot(&self, tx: &mut Tx<'t>, filled: bool) -> TxResult<()> {
        let gap = Duration::from_nanos(self.queue.row_len as u64 * GAP_PER_SLOT);
        self.row.poll(tx, self.place.index, gap, filled)
    }

    #[inline(always)]
    pub fn item(&self, tx: &mut Tx<'t>) -> TxResult<Option<&'t T>> {
        self.row.read(tx, self.place.index)
    }

    #[inline(always)]
    pub fn fill(self, tx: &mut Tx<'t>, item: Incoming<T>) -> TxResult<()> {
        self.look_ahead(tx);
        // First, so that a consumer which is watching the slot seldom finds it locked.
        self.pass(tx)?;
        let refused = self.row.put(tx, self.place.index, item.take())?;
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
        let item = self.row.take(tx, self.place.index)?;
        let item = Incoming::new(item.expect("the attempt has found the slot filled"));
        self.pass(tx)?;
        Ok(item.take())
    }

    #[inline(always)]
    fn look_ahead(&self, tx: &Tx<'t>) {
        let (ahead, len) = (self.place.index + LOOK_AHEAD, self.queue.row_len);
        if len >= SHORTEST_TO_LOOK_AHEAD {
            let wraps = ahead >= len && matches!(self.queue.rows, Rows::Ring(_));
            self.row
                .prefetch(tx, if wraps { ahead - len } else { ahead });
        }
    }

    #[inline(always)]
    fn pass(&self, tx: &mut Tx<'t>) -> TxResult<()> {
        let (number, index) = (self.place.number + 1, self.place.index + 1);
        let index = if index < self.queue.row_len { index } else { 0 };
        self.queue
            .place(self.end)
            .set(tx, Place { number, index })?;
        if let Rows::Chain(segments) = &self.queue.rows
            && index == 0
        {
            std::hint::cold_path();
            segments[self.end as usize].update(tx, |segment| segment.next())?;
        }
        Ok(())
    }
}
