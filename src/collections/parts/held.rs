//! Items that are cheap to copy into the next version of their node.

use std::mem::needs_drop;
use std::ops::{Deref, Range};
use std::sync::Arc;

/// Plain data is stored inline. Whatever has a destructor may be costly to clone, so versions share it.
///
/// The `Note` fills the word that the enum's tag takes anyway.
pub enum Held<T, Note = ()> {
    Plain(Note, T),
    Shared(Note, Arc<T>),
}

impl<T> Held<T> {
    #[inline]
    pub fn new(value: T) -> Self {
        Self::noted((), value)
    }
}

impl<T, Note: Copy> Held<T, Note> {
    #[inline]
    pub fn noted(note: Note, value: T) -> Self {
        if needs_drop::<T>() {
            Self::Shared(note, Arc::new(value))
        } else {
            Self::Plain(note, value)
        }
    }

    #[inline]
    pub fn note(&self) -> Note {
        match self {
            Self::Plain(note, _) | Self::Shared(note, _) => *note,
        }
    }
}

impl<T, Note> Deref for Held<T, Note> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        match self {
            // The guards leave one arm for each type, so no load has to wait for the tag.
            Self::Plain(_, value) if !needs_drop::<T>() => value,
            Self::Shared(_, value) if needs_drop::<T>() => value,
            _ => unreachable!("the type decides the variant"),
        }
    }
}

impl<T: Clone, Note: Copy> Clone for Held<T, Note> {
    #[inline]
    fn clone(&self) -> Self {
        match self {
            Self::Shared(note, value) if needs_drop::<T>() => Self::Shared(*note, value.clone()),
            _ => Self::Plain(self.note(), T::clone(self)),
        }
    }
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
