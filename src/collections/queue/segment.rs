//! Room for a run of a queue's items, each used once.
//!
//! Small plain data needs no allocation of its own. It goes into a write-once cell, outside the
//! transaction, and counts only when the transaction's mark says so. A rollback cannot empty that
//! cell, so the next push to the same place allocates. So does an item with a destructor, which
//! must not linger until the whole segment goes.

use std::mem::needs_drop;
use std::sync::OnceLock;

use spin::Once;

use crate::collections::parts::defaults;
use crate::{TCell, TSlice, Tx, TxResult};

pub const SEGMENT: u64 = 64;
const MOST_INLINE_BYTES: usize = 128;

/// Where an item is.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Mark {
    #[default]
    Vacant,
    Inline,
    Boxed,
}

/// Something for each item of a segment, allocated if it is ever needed.
struct Column<C>(OnceLock<Box<[C]>>);

impl<C: Default> Column<C> {
    #[inline]
    fn at(&self, number: u64) -> &C {
        &self.0.get_or_init(|| defaults(SEGMENT as usize))[(number % SEGMENT) as usize]
    }
}

pub struct Segment<T> {
    /// Not a `OnceLock`, which takes three times as long to fill. Nobody ever waits for one.
    inline: Column<Once<T>>,
    boxed: Column<TSlice<T>>,
    marks: Column<TCell<Mark>>,
}

impl<T> Default for Segment<T> {
    fn default() -> Self {
        Self {
            inline: Column(OnceLock::new()),
            boxed: Column(OnceLock::new()),
            marks: Column(OnceLock::new()),
        }
    }
}

impl<T: Send + Sync + 'static> Segment<T> {
    /// The item's mark, for a queue that has no ring of them.
    #[inline]
    pub fn mark(&self, number: u64) -> &TCell<Mark> {
        self.marks.at(number)
    }

    #[inline(always)]
    pub fn store<'t>(&'t self, tx: &mut Tx<'t>, number: u64, mut item: T) -> TxResult<Mark> {
        if !needs_drop::<T>() && size_of::<T>() <= MOST_INLINE_BYTES {
            let mut unstored = Some(item);
            self.inline
                .at(number)
                .call_once(|| unstored.take().expect("it is called once"));
            match unstored {
                None => return Ok(Mark::Inline),
                Some(refused) => item = refused,
            }
            std::hint::cold_path();
        }
        self.boxed.at(number).set(tx, [item]).map(|()| Mark::Boxed)
    }

    #[inline(always)]
    pub fn read<'t>(&'t self, tx: &mut Tx<'t>, number: u64, mark: Mark) -> TxResult<Option<&'t T>> {
        Ok(match mark {
            Mark::Vacant => None,
            Mark::Inline => self.inline.at(number).get(),
            Mark::Boxed => self.boxed.at(number).read(tx)?.first(),
        })
    }

    #[inline(always)]
    pub fn clear<'t>(&'t self, tx: &mut Tx<'t>, number: u64, mark: Mark) -> TxResult<()> {
        if mark == Mark::Boxed {
            self.boxed.at(number).set(tx, [])?;
        }
        Ok(())
    }
}
