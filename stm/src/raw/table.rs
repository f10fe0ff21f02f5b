//! The records of memory that has none of its own.

use crate::global;
use crate::record::Record;
use crate::sync::threshold;

/// Aligned runs of this many bytes share a record.
const STRIPE: usize = 32;
const RECORDS: usize = threshold(1 << 18, 4);

global! {
    /// All zero, so only the pages in use take memory.
    static TABLE: [Record; RECORDS] = [const { Record::new() }; RECORDS];
}

/// Neighbours get neighbouring records. The high bits are mixed in because threads' stacks and
/// heaps lie a power of two apart.
#[inline(always)]
pub(super) fn record_of(address: usize) -> &'static Record {
    &TABLE[((address / STRIPE) ^ (address >> 19)) % RECORDS]
}

/// Whether one record guards all `length` bytes at `address`.
#[inline(always)]
pub(super) fn is_one_stripe(address: usize, length: usize) -> bool {
    address % STRIPE + length <= STRIPE
}

/// The offset and length of each part of a range that one record guards.
#[inline]
pub(super) fn stripes(address: usize, length: usize) -> impl Iterator<Item = (usize, usize)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let part = (STRIPE - (address + done) % STRIPE).min(length - done);
        done += part;
        (part > 0).then_some((done - part, part))
    })
}
