//! [`TCounter`]: a counter that is not a hot spot.

use super::parts::Stripes;
use crate::{TConst, Tx, TxResult};

/// A counter that many threads can add to at once. It wraps around on overflow.
///
/// Threads are dealt 16 stripes in turn, and [`add`](Self::add) conflicts only within a stripe.
/// [`get`](Self::get) reads them all, so it conflicts with every `add`.
///
/// ```
/// # use hytm::{atomically, collections::TCounter};
/// let requests = TCounter::new();
/// atomically(|tx| requests.add(tx, 3));
/// assert_eq!(atomically(|tx| requests.get(tx)), 3);
/// ```
#[derive(Default)]
pub struct TCounter(TConst<Stripes>);

handle!(TCounter);

impl TCounter {
    /// A counter at zero.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds `amount`, which may be negative.
    #[inline]
    pub fn add(&self, tx: &mut Tx<'_>, amount: i64) -> TxResult<()> {
        self.0.read(tx)?.add(tx, amount)
    }

    /// The exact total.
    pub fn get(&self, tx: &mut Tx<'_>) -> TxResult<i64> {
        self.0.read(tx)?.sum(tx)
    }
}
