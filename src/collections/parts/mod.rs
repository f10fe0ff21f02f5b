//! What several structures are made of.

mod chain;
mod incoming;
mod sparse;
mod stripes;

pub use chain::Link;
pub use incoming::Incoming;
pub use sparse::{Sparse, defaults};
pub use stripes::Stripes;

use std::ops::Range;

use crate::{Tx, TxError, TxResult};

/// Keeps what different threads write on different cache lines.
#[derive(Default)]
#[repr(align(64))]
pub struct Padded<T>(pub T);

/// Turns the result of a `try_` form into that of the form that waits.
#[inline]
pub fn or_retry<T>(result: Option<T>, tx: &mut Tx<'_>) -> TxResult<T> {
    result.map_or_else(|| tx.retry(), Ok)
}

/// Runs writes that have the user's code between them, and undoes them if they are cut short. The
/// body may catch a panic and go on using the structure.
#[inline]
pub fn all_or_none<'t, R>(
    tx: &mut Tx<'t>,
    writes: impl FnOnce(&mut Tx<'t>) -> TxResult<R>,
) -> TxResult<R> {
    tx.nested(|tx| writes(tx).map_err(TxError::Abort))?
}

/// A copy of `items` with `new` in place of those in `range`.
#[inline]
pub fn splice<T: Clone>(
    items: &[T],
    range: Range<usize>,
    new: impl IntoIterator<Item = T>,
) -> impl Iterator<Item = T> {
    let (before, after) = (&items[..range.start], &items[range.end..]);
    let before = before.iter().cloned();
    before.chain(new).chain(after.iter().cloned())
}
