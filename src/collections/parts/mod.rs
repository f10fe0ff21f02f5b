//! What several structures are made of.

mod chain;
mod held;
mod incoming;
mod sparse;
mod stripes;

pub use chain::Link;
pub use held::{Held, splice};
pub use incoming::Incoming;
pub use sparse::{Sparse, defaults};
pub use stripes::Stripes;

use crate::{Tx, TxResult};

/// Keeps what different threads write on different cache lines.
#[derive(Default)]
#[repr(align(64))]
pub struct Padded<T>(pub T);

/// Turns the result of a `try_` form into that of the form that waits.
#[inline]
pub fn or_retry<T>(result: Option<T>, tx: &mut Tx<'_>) -> TxResult<T> {
    result.map_or_else(|| tx.retry(), Ok)
}
