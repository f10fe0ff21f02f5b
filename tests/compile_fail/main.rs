//! Programs that would be unsound do not compile, each for the reason pinned beside it.
//!
//! After a change to the compiler's wording, rewrite the pins with `TRYBUILD=overwrite`.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use hytm::{Predicate, Scope, TBucket, TCell, TSlice, TSlots, TVar, Tx, atomically_async};

#[test]
fn unsound_programs_are_rejected() {
    let cases = trybuild::TestCases::new();
    cases.compile_fail("tests/compile_fail/programs/*.rs");
    // Errors inside the macro must point at the user's code.
    if cfg!(feature = "macros") {
        cases.compile_fail("tests/compile_fail/atomic/*.rs");
    }
}

// A pinned error about `Send` or `Sync` would name every private field, so the compiler checks
// those here. For a type that has the trait, two impls apply and `Which` cannot be inferred.
trait NotSend<Which> {}
impl<T> NotSend<()> for T {}
impl<T: Send> NotSend<u8> for T {}

trait NotSync<Which> {}
impl<T> NotSync<()> for T {}
impl<T: Sync> NotSync<u8> for T {}

fn stays_on_its_thread<T: NotSend<A> + NotSync<B>, A, B>() {}
fn may_be_shared<T: Send + Sync>() {}
fn is_not_send<Which>(_: impl NotSend<Which>) {}
fn is_send(_: impl Send) {}

const _: fn() = || {
    stays_on_its_thread::<Tx, _, _>();
    stays_on_its_thread::<Scope, _, _>();
    stays_on_its_thread::<TCell<&Cell<u8>>, _, _>();
    stays_on_its_thread::<TCell<*mut u8>, _, _>();
    stays_on_its_thread::<TSlice<Rc<u8>>, _, _>();
    stays_on_its_thread::<TBucket<Rc<u8>>, _, _>();
    stays_on_its_thread::<TSlots<Rc<u8>>, _, _>();
    may_be_shared::<(TCell<&u8>, TVar<String>, Predicate)>();

    let (local, shared) = (Rc::new(0), Arc::new(0));
    is_not_send(atomically_async(move |_| Ok(*local)));
    is_send(atomically_async(move |_| Ok(*shared)));
};
