//! [`TVec`]: a growable array.

use super::parts::{Incoming, Padded, Sparse};
use crate::{TCell, TConst, TSlice, Tx, TxResult};

/// The slots below `len` hold one item each, and the others none.
struct Array<T> {
    slots: Sparse<TSlice<T>>,
    len: Padded<TCell<usize>>,
}

/// A growable array with a variable for each element. Growing copies nothing.
///
/// Operations on different elements do not conflict, even with a push or pop at another index.
/// `push`, `pop` and `truncate` conflict with each other and with `len`.
///
/// ```
/// # use hytm::{atomically, collections::TVec};
/// let names = TVec::new();
/// atomically(|tx| {
///     names.push(tx, "a")?;
///     names.push(tx, "b")?;
///     names.set(tx, 0, "c")
/// });
/// assert_eq!(atomically(|tx| Ok(names.iter(tx)?.copied().collect::<String>())), "cb");
/// ```
pub struct TVec<T>(TConst<Array<T>>);

handle!(TVec<T>);

impl<T: Send + Sync + 'static> TVec<T> {
    /// An empty array.
    pub fn new() -> Self {
        Self(TConst::new(Array {
            slots: Sparse::default(),
            len: Padded::default(),
        }))
    }

    /// How many elements there are.
    pub fn len(&self, tx: &mut Tx<'_>) -> TxResult<usize> {
        self.0.read(tx)?.len.0.get(tx)
    }

    /// Whether there are no elements.
    pub fn is_empty(&self, tx: &mut Tx<'_>) -> TxResult<bool> {
        Ok(self.len(tx)? == 0)
    }

    /// Borrows the element at `index`, if there is one.
    #[inline]
    pub fn read<'t>(&self, tx: &mut Tx<'t>, index: usize) -> TxResult<Option<&'t T>> {
        let array = self.0.read(tx)?;
        let slot = match array.slots.peek(index) {
            Some(slot) => slot,
            // With no slot to read, the answer has to depend on the length.
            None if index >= array.len.0.get(tx)? => return Ok(None),
            None => array.slots.at(index),
        };
        Ok(slot.read(tx)?.first())
    }

    /// Clones the element at `index`, if there is one.
    #[inline]
    pub fn get(&self, tx: &mut Tx<'_>, index: usize) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        Ok(self.read(tx, index)?.cloned())
    }

    /// Replaces the element at `index`.
    ///
    /// # Panics
    ///
    /// If `index` is out of bounds.
    #[track_caller]
    pub fn set(&self, tx: &mut Tx<'_>, index: usize, value: T) -> TxResult<()> {
        let value = Incoming::new(value);
        self.index(tx, index)?;
        self.0.read(tx)?.slots.at(index).set(tx, [value.take()])
    }

    /// Borrows an element that has to be there.
    #[track_caller]
    pub(super) fn index<'t>(&self, tx: &mut Tx<'t>, index: usize) -> TxResult<&'t T> {
        let Some(element) = self.read(tx, index)? else {
            let len = self.len(tx)?;
            panic!("hytm: index {index} is out of bounds for a `TVec` of length {len}");
        };
        Ok(element)
    }

    /// Adds `value` at the end.
    pub fn push(&self, tx: &mut Tx<'_>, value: T) -> TxResult<()> {
        let value = Incoming::new(value);
        let array = self.0.read(tx)?;
        let index = array.len.0.get(tx)?;
        array.len.0.set(tx, index + 1)?;
        array.slots.at(index).set(tx, [value.take()])
    }

    /// Removes the last element, if there is one.
    pub fn pop(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        let Some(index) = self.len(tx)?.checked_sub(1) else {
            return Ok(None);
        };
        let last = Incoming::new(self.index(tx, index)?.clone());
        self.truncate(tx, index)?;
        Ok(Some(last.take()))
    }

    /// Removes all but the first `len` elements. Like a `Vec`, it keeps the room they took.
    pub fn truncate(&self, tx: &mut Tx<'_>, len: usize) -> TxResult<()> {
        let array = self.0.read(tx)?;
        let old_len = array.len.0.get(tx)?;
        if len < old_len {
            array.len.0.set(tx, len)?;
        }
        (len..old_len).try_for_each(|index| array.slots.at(index).set(tx, []))
    }

    /// Removes all elements.
    pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.truncate(tx, 0)
    }

    /// Borrows all elements as they are now. It conflicts with every write.
    pub fn iter<'t>(
        &self,
        tx: &mut Tx<'t>,
    ) -> TxResult<impl DoubleEndedIterator<Item = &'t T> + use<'t, T>> {
        let array = self.0.read(tx)?;
        let slots = (0..array.len.0.get(tx)?).map(|index| array.slots.at(index).read(tx));
        Ok(slots.collect::<TxResult<Vec<_>>>()?.into_iter().flatten())
    }
}

impl<T: Send + Sync + 'static> Default for TVec<T> {
    fn default() -> Self {
        Self::new()
    }
}
