//! The C++ runtime, which a C program does not have.

use std::arch::asm;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::ptr::{self, NonNull};

use crate::abi::fatal;

pub(crate) type Pointer = *mut c_void;

/// The symbol, if it was there when this library was linked or loaded.
macro_rules! weak {
    ($name:literal) => {{
        let address: Pointer;
        // SAFETY: it only reads an entry of the global offset table.
        unsafe {
            asm!(
                concat!(".weak ", $name),
                concat!("mov {}, qword ptr [rip + ", $name, "@GOTPCREL]"),
                out(reg) address,
                options(nostack, preserves_flags, nomem, pure),
            );
        }
        NonNull::new(address)
    }};
}

/// A symbol of a libstdc++ that came later, with a plug-in.
#[cold]
fn loaded_since(name: &str) -> Option<NonNull<c_void>> {
    type Open = unsafe extern "C" fn(*const c_char, c_int) -> Pointer;
    let name = CStr::from_bytes_with_nul(name.as_bytes()).ok()?;
    // SAFETY: the strings end in NUL, and `Open` is the type of `dlopen`. Naming that function
    // would make the linker warn about every static program.
    unsafe {
        let open = libc::dlsym(libc::RTLD_DEFAULT, c"dlopen".as_ptr());
        let open = std::mem::transmute::<Pointer, Option<Open>>(open)?;
        let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD;
        let library = NonNull::new(open(c"libstdc++.so.6".as_ptr(), flags))?;
        NonNull::new(libc::dlsym(library.as_ptr(), name.as_ptr()))
    }
}

/// Declares a module for each function, with `is_linked` and `call`.
macro_rules! functions {
    ($($module:ident = $name:literal ($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        pub(crate) mod $module {
            use super::*;

            #[allow(dead_code, reason = "only some have a fallback")]
            pub fn is_linked() -> bool {
                weak!($name).is_some()
            }

            pub unsafe fn call($($argument: $type),*) -> $result {
                type Function = unsafe extern "C-unwind" fn($($type),*) -> $result;
                static LATE: std::sync::OnceLock<usize> = std::sync::OnceLock::new();
                let find = || match loaded_since(concat!($name, "\0")) {
                    Some(address) => address.as_ptr().expose_provenance(),
                    None => fatal!("a transaction needs {} from the C++ runtime", $name),
                };
                let late = || ptr::with_exposed_provenance_mut(*LATE.get_or_init(find));
                let address = weak!($name).map_or_else(late, NonNull::as_ptr);
                // SAFETY: the C++ ABI gives the function this type, and the caller meets its terms.
                unsafe { std::mem::transmute::<Pointer, Function>(address)($($argument),*) }
            }
        }
    )*};
}

functions! {
    new = "_Znwm"(size: usize) -> Pointer;
    new_nothrow = "_ZnwmRKSt9nothrow_t"(size: usize, tag: Pointer) -> Pointer;
    new_array = "_Znam"(size: usize) -> Pointer;
    new_array_nothrow = "_ZnamRKSt9nothrow_t"(size: usize, tag: Pointer) -> Pointer;
    delete = "_ZdlPv"(memory: Pointer) -> ();
    delete_sized = "_ZdlPvm"(memory: Pointer, size: usize) -> ();
    delete_array = "_ZdaPv"(memory: Pointer) -> ();
    globals = "__cxa_get_globals"() -> Pointer;
    allocate_exception = "__cxa_allocate_exception"(size: usize) -> Pointer;
    free_exception = "__cxa_free_exception"(object: Pointer) -> ();
    throw = "__cxa_throw"(object: Pointer, type_info: Pointer, destructor: Pointer) -> ();
    begin_catch = "__cxa_begin_catch"(exception: Pointer) -> Pointer;
    end_catch = "__cxa_end_catch"() -> ();
}
