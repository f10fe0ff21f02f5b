//! An array without end, whose elements are made on first use and never move.
//!
//! Indices fall into levels that grow eightfold, and a level is a table of chunks. So a small array
//! is small, and a large one grows by a chunk at a time with nothing to copy. Growth needs no
//! transaction, since new elements hold nothing yet.

use std::iter::repeat_with;
use std::sync::OnceLock;

const CHUNK: usize = 512;
const LEVEL_BITS: u32 = 3;
const LEVELS: usize = usize::BITS.div_ceil(LEVEL_BITS) as usize;

type Lazy<T> = OnceLock<Box<[T]>>;

#[derive(Default)]
pub struct Sparse<T> {
    levels: [Lazy<Lazy<T>>; LEVELS],
}

impl<T: Default> Sparse<T> {
    /// The element, unless nothing near it has been used.
    #[inline]
    pub fn peek(&self, index: usize) -> Option<&T> {
        let chunks = self.levels[level(index)].get()?;
        chunks.get(index / CHUNK)?.get()?.get(index % CHUNK)
    }

    #[inline]
    pub fn at(&self, index: usize) -> &T {
        self.peek(index).unwrap_or_else(|| self.make(index))
    }

    #[cold]
    fn make(&self, index: usize) -> &T {
        let level = level(index);
        let end = (1_usize << LEVEL_BITS).pow(level as u32 + 1);
        let chunks = self.levels[level].get_or_init(|| defaults(end.div_ceil(CHUNK)));
        &chunks[index / CHUNK].get_or_init(|| defaults(end.min(CHUNK)))[index % CHUNK]
    }
}

#[inline]
fn level(index: usize) -> usize {
    ((index | 1).ilog2() / LEVEL_BITS) as usize
}

pub fn defaults<T: Default>(len: usize) -> Box<[T]> {
    repeat_with(T::default).take(len).collect()
}
