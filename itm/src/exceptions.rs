//! C++ exceptions inside blocks.
//!
//! An exception object is an allocation like any other: a rollback frees it with no destructor, and
//! it stays until the commit, because the undo log may point into it. A rollback also puts back
//! the thread's record of caught and uncaught exceptions. The layouts are the Itanium C++ ABI's.

use std::cell::Cell;
use std::ffi::{c_int, c_uint};
use std::mem::offset_of;
use std::ptr;

use crate::allocation::{free_on_commit, free_on_rollback};
use crate::context::Context;
use crate::cxx::{self, Pointer};

/// `__cxa_eh_globals`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct Globals {
    caught: *mut Header,
    uncaught: c_uint,
}

/// `__cxa_exception`. The thrown object follows it.
#[repr(C)]
struct Header {
    type_info: Pointer,
    destructor: Pointer,
    handlers: [Pointer; 2],
    next: *mut Header,
    /// How many handlers have caught it. Negative once it has been thrown again.
    handler_count: c_int,
    personality_cache: [c_int; 9],
    unwind: Unwind,
}

/// `_Unwind_Exception`, the only part that an exception from another language has.
#[repr(C, align(16))]
struct Unwind {
    class: u64,
    private: [usize; 3],
}

unsafe extern "C-unwind" {
    fn _Unwind_DeleteException(exception: Pointer);
}

impl Header {
    /// `header` if it is a C++ exception's, whether primary or dependent, and otherwise null.
    unsafe fn native(header: *mut Self) -> *mut Self {
        const CLASS: u64 = u64::from_be_bytes(*b"GNUCC++\0");
        // SAFETY: the caller passes null or an exception.
        if !header.is_null() && unsafe { (*header).unwind.class } & !1 == CLASS {
            header
        } else {
            ptr::null_mut()
        }
    }
}

unsafe extern "C-unwind" fn free_object(object: Pointer, _: usize) {
    // SAFETY: the object came from `__cxa_allocate_exception`.
    unsafe { cxx::free_exception::call(object) }
}

unsafe extern "C-unwind" fn destroy(exception: Pointer, _: usize) {
    // SAFETY: the exception was thrown, and no handler has it.
    unsafe { _Unwind_DeleteException(exception) }
}

/// The thread's exceptions as a block found them.
#[derive(Clone, Copy, Default)]
pub(crate) struct ExceptionsMark {
    globals: Globals,
    /// That of the newest caught exception, which the block can throw again.
    handler_count: Option<c_int>,
}

#[derive(Default)]
pub(crate) struct Exceptions {
    /// The thread's, or null while the program has no C++ runtime.
    globals: Cell<*mut Globals>,
    outermost: Cell<ExceptionsMark>,
}

impl Exceptions {
    /// A thread takes this state over.
    pub fn attach(&self) {
        self.globals.set(ptr::null_mut());
        self.outermost.take();
        if cxx::globals::is_linked() {
            self.find_globals();
        }
    }

    /// If the runtime came late, marks taken before say that there was no exception.
    fn find_globals(&self) -> *mut Globals {
        if self.globals.get().is_null() {
            // SAFETY: the function has no requirements.
            self.globals.set(unsafe { cxx::globals::call() }.cast());
        }
        self.globals.get()
    }

    #[inline]
    pub fn mark(&self) -> ExceptionsMark {
        // SAFETY: the globals live as long as the thread, and a caught exception until its
        // handler ends.
        unsafe {
            let globals = self.globals.get().as_ref().copied().unwrap_or_default();
            let newest = Header::native(globals.caught).as_ref();
            ExceptionsMark {
                globals,
                handler_count: newest.map(|header| header.handler_count),
            }
        }
    }

    #[inline]
    pub fn mark_outermost(&self) {
        if !self.globals.get().is_null() {
            self.outermost.set(self.mark());
        }
    }

    pub fn restore(&self, mark: ExceptionsMark) {
        // SAFETY: as in `mark`. A handler that was open when a block began outlasts the block.
        unsafe {
            if let Some(globals) = self.globals.get().as_mut() {
                *globals = mark.globals;
            }
            if let Some(count) = mark.handler_count {
                (*mark.globals.caught).handler_count = count;
            }
        }
    }

    pub fn restore_outermost(&self) {
        self.restore(self.outermost.get());
    }
}

impl Context {
    /// Makes a rollback destroy an exception that uninstrumented code threw, such as `bad_alloc`.
    ///
    /// # Safety
    ///
    /// `exception` is null or in flight.
    pub unsafe fn adopt_exception(&self, exception: Pointer) {
        if exception.is_null() || !self.logging.get() {
            return;
        }
        self.exceptions.find_globals();
        let header = exception.wrapping_byte_sub(offset_of!(Header, unwind));
        let object = exception.wrapping_byte_add(size_of::<Unwind>());
        let known = &self.effects.undo_frees;
        // SAFETY: the caller's promise. One that no handler has was thrown inside the block.
        unsafe {
            let is_handled = (Header::native(header.cast()).as_ref())
                .is_some_and(|header| header.handler_count != 0);
            if !is_handled && !known.mentions_either(object, exception) {
                free_on_rollback(exception, destroy);
            }
        }
    }
}

#[unsafe(no_mangle)]
extern "C" fn _ITM_cxa_allocate_exception(size: usize) -> Pointer {
    let context = Context::inside("_ITM_cxa_allocate_exception");
    context.exceptions.find_globals();
    // SAFETY: the two functions are a pair.
    unsafe { free_on_rollback(cxx::allocate_exception::call(size), free_object) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn _ITM_cxa_free_exception(object: Pointer) {
    // SAFETY: the program gives up an object that it never threw.
    unsafe { free_on_commit(object, 0, free_object) }
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn _ITM_cxa_throw(object: Pointer, info: Pointer, destructor: Pointer) {
    // SAFETY: the arguments are the program's own.
    unsafe { cxx::throw::call(object, info, destructor) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn _ITM_cxa_begin_catch(exception: Pointer) -> Pointer {
    // SAFETY: the program passes the exception that it is catching.
    unsafe {
        Context::inside("_ITM_cxa_begin_catch").adopt_exception(exception);
        cxx::begin_catch::call(exception)
    }
}

/// The last handler destroys the exception, with a destructor that has no barriers.
#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn _ITM_cxa_end_catch() {
    let context = Context::inside("_ITM_cxa_end_catch");
    let globals = context.exceptions.find_globals();
    // SAFETY: a handler is ending, so the newest caught exception is alive.
    unsafe {
        let header = Header::native((*globals).caught);
        if context.logging.get() && header.is_null() && !(*globals).caught.is_null() {
            let foreign = ptr::replace(&raw mut (*globals).caught, ptr::null_mut());
            return free_on_commit((&raw mut (*foreign).unwind).cast(), 0, destroy);
        }
        if context.logging.get() && !header.is_null() && (*header).handler_count == 1 {
            if (*header).destructor.is_null() || context.is_cancellable() {
                (*header).handler_count = 0;
                (*globals).caught = (*header).next;
                return free_on_commit((&raw mut (*header).unwind).cast(), 0, destroy);
            }
            context.become_irrevocable();
        }
        cxx::end_catch::call();
    }
}
