//! A boxed slice that can be freed by its address alone, which is all that the garbage lists hold.

use std::alloc::{self, Layout};
use std::{mem, ptr};

use hytm_stm::Garbage;

#[repr(C)]
struct Counted<Items: ?Sized> {
    len: usize,
    items: Items,
}

/// A raw pointer to a slice that follows its length.
pub(crate) struct Block<T> {
    /// Null if the slice is empty.
    start: *mut Counted<[T; 0]>,
    /// A second copy, so that a search can go straight to the cache line that it needs.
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

    /// Allocates a block. An iterator that does not know its length goes through a `Vec`.
    #[inline]
    pub fn collect(items: impl Iterator<Item = T>) -> Self {
        match items.size_hint() {
            (_, Some(0)) => Self::EMPTY,
            (len, Some(most)) if len == most => Self::fill(len, items),
            _ => match Vec::from_iter(items) {
                items if items.is_empty() => Self::EMPTY,
                items => Self::fill(items.len(), items.into_iter()),
            },
        }
    }

    #[inline]
    fn fill(len: usize, items: impl Iterator<Item = T>) -> Self {
        const MISCOUNTED: &str = "hytm: an iterator's `size_hint` did not match its items";
        let (layout, _) = Layout::array::<T>(len)
            .and_then(|items| Layout::new::<usize>().extend(items))
            .expect("hytm: a `TSlice` cannot exceed `isize::MAX` bytes");
        let layout = layout.pad_to_align();
        // SAFETY: the length field gives the layout a size.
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
        unsafe { (&raw mut (*block.start).len).write(len) };
        block
    }

    #[inline(always)]
    fn is_empty(self) -> bool {
        self.start.is_null()
    }

    #[inline(always)]
    fn first(self) -> *mut T {
        let offset = mem::offset_of!(Counted<[T; 0]>, items);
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
        // SAFETY: the caller's promise. `fill` wrote that many items.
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
        // SAFETY: a block starts with its length, and `fill` used the layout of this unsized type.
        unsafe {
            let whole = ptr::slice_from_raw_parts_mut(start.cast::<T>(), *start.cast::<usize>());
            drop(Box::from_raw(whole as *mut Counted<[T]>));
        }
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

/// Cleans up if the iterator panics.
struct Partial<T> {
    block: Block<T>,
    layout: Layout,
    filled: usize,
}

impl<T> Drop for Partial<T> {
    fn drop(&mut self) {
        // SAFETY: `fill` allocated the block with this layout, and has written `filled` items.
        unsafe {
            ptr::slice_from_raw_parts_mut(self.block.first(), self.filled).drop_in_place();
            alloc::dealloc(self.block.start.cast(), self.layout);
        }
    }
}
