//! A boxed slice that can be freed by its address alone, which is all that the garbage lists hold.

use std::alloc::{self, Layout};
use std::{mem, ptr};

use hytm_stm::Garbage;

#[repr(C)]
struct Counted<T> {
    /// How many items fit, and how many have been written. A rollback unwrites none.
    room: usize,
    written: usize,
    items: [T; 0],
}

/// A raw pointer to a block, and how many of its items count.
pub(crate) struct Block<T> {
    /// Null if the slice is empty.
    start: *mut Counted<T>,
    len: usize,
}

impl<T> Clone for Block<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Block<T> {}

impl<T> Block<T> {
    pub const EMPTY: Self = Self {
        start: ptr::null_mut(),
        len: 0,
    };

    /// Allocates a block with room for `spare` more items, unless there are none at all. An iterator
    /// that does not know its length goes through a `Vec`.
    #[inline]
    pub fn collect(items: impl Iterator<Item = T>, spare: usize) -> Self {
        match items.size_hint() {
            (_, Some(0)) => Self::EMPTY,
            (len, Some(most)) if len == most => Self::fill(len, spare, items),
            _ => match Vec::from_iter(items) {
                items if items.is_empty() => Self::EMPTY,
                items => Self::fill(items.len(), spare, items.into_iter()),
            },
        }
    }

    #[inline]
    fn layout(room: usize) -> Layout {
        let (layout, _) = Layout::array::<T>(room)
            .and_then(|items| Layout::new::<Counted<()>>().extend(items))
            .expect("hytm: a `TSlice` cannot exceed `isize::MAX` bytes");
        layout.pad_to_align()
    }

    #[inline]
    fn fill(len: usize, spare: usize, items: impl Iterator<Item = T>) -> Self {
        const MISCOUNTED: &str = "hytm: an iterator's `size_hint` did not match its items";
        let room = len.saturating_add(spare);
        let layout = Self::layout(room);
        // SAFETY: the counts give the layout a size.
        let start = unsafe { alloc::alloc(layout) }.cast();
        let block = Self { start, len };
        if block.is_empty() {
            alloc::handle_alloc_error(layout);
        }
        let mut partial = Partial {
            block,
            layout,
            filled: 0,
        };
        items.for_each(|item| {
            assert!(partial.filled < len, "{MISCOUNTED}");
            // SAFETY: the block has room for `len` items.
            unsafe { block.first().add(partial.filled).write(item) };
            partial.filled += 1;
        });
        assert!(partial.filled == len, "{MISCOUNTED}");
        mem::forget(partial);
        // SAFETY: the block is allocated, and ours alone.
        unsafe {
            (&raw mut (*block.start).room).write(room);
            (&raw mut (*block.start).written).write(len);
        }
        block
    }

    /// The same block with one more item, if it has room for that just after those that count.
    ///
    /// # Safety
    ///
    /// The block is allocated, and no other thread is in this function for it.
    #[inline(always)]
    pub unsafe fn pushed(self, item: impl FnOnce() -> T) -> Option<Self> {
        // SAFETY: the caller's promise. Nobody has borrowed a place that was never written.
        unsafe {
            if self.is_empty()
                || (*self.start).written != self.len
                || (*self.start).room == self.len
            {
                return None;
            }
            self.first().add(self.len).write(item());
            (*self.start).written += 1;
        }
        Some(Self {
            len: self.len + 1,
            ..self
        })
    }

    #[inline(always)]
    fn is_empty(self) -> bool {
        self.start.is_null()
    }

    #[inline(always)]
    fn first(self) -> *mut T {
        let offset = mem::offset_of!(Counted<T>, items);
        self.start.wrapping_byte_add(offset).cast()
    }

    /// # Safety
    ///
    /// The block is not freed during `'a`.
    #[inline(always)]
    pub unsafe fn items<'a>(self) -> &'a [T] {
        if self.is_empty() {
            return &[];
        }
        // SAFETY: the caller's promise. The block has that many items.
        unsafe { std::slice::from_raw_parts(self.first(), self.len) }
    }

    /// # Safety
    ///
    /// Nothing uses the block afterwards.
    pub unsafe fn free(self) {
        if !self.is_empty() {
            // SAFETY: the caller's promise.
            unsafe { Self::free_at(self.start.cast()) };
        }
    }

    unsafe fn free_at(start: *mut ()) {
        let start = start.cast::<Counted<T>>();
        // SAFETY: the caller's promise.
        let (room, filled) = unsafe { ((*start).room, (*start).written) };
        let (block, layout) = (Self { start, len: filled }, Self::layout(room));
        drop(Partial {
            block,
            layout,
            filled,
        });
    }

    /// The block as garbage, unless there is nothing to free.
    ///
    /// # Safety
    ///
    /// It is handed over to be freed at most once, when nothing uses it.
    #[inline(always)]
    pub unsafe fn garbage(self) -> Option<Garbage>
    where
        T: Send + 'static,
    {
        // SAFETY: the caller's promise, and the items may be dropped anywhere at any time.
        let garbage = unsafe { Garbage::new(self.start.cast(), Self::free_at) };
        (!self.is_empty()).then_some(garbage)
    }
}

/// Owns a block that has been filled up to `filled`, also if the iterator panics.
struct Partial<T> {
    block: Block<T>,
    layout: Layout,
    filled: usize,
}

impl<T> Drop for Partial<T> {
    #[inline]
    fn drop(&mut self) {
        let _memory = Allocation(self.block.start.cast(), self.layout);
        // SAFETY: that many items have been written, and nothing uses them again.
        unsafe { ptr::slice_from_raw_parts_mut(self.block.first(), self.filled).drop_in_place() };
    }
}

/// Frees the memory even if an item's destructor panics.
struct Allocation(*mut u8, Layout);

impl Drop for Allocation {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: `fill` allocated the block with this layout.
        unsafe { alloc::dealloc(self.0, self.1) };
    }
}
