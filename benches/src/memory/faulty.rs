//! Memories that are wrong on purpose, to show that the workloads' checks can fail.

use std::cell::Cell;
use std::convert::Infallible;
use std::sync::atomic::AtomicU64;

use super::{GlobalLock, Memory};

pub type LosesWrites = Faulty<false>;
pub type Misreads = Faulty<true>;

pub enum Faulty<const READS: bool> {}

/// True on a thread's first access and then on one in eight. Every one of those is an odd-numbered
/// access, so that the faults of a transfer's two writes never cancel out.
fn strikes() -> bool {
    thread_local!(static ACCESSES: Cell<u64> = const { Cell::new(0) });
    ACCESSES.replace(ACCESSES.get() + 1).is_multiple_of(8)
}

impl<const READS: bool> Memory for Faulty<READS> {
    const NAME: &str = "faulty";

    type Var = AtomicU64;
    type Tx<'t> = ();
    type Stop = Infallible;

    fn var(value: u64) -> AtomicU64 {
        GlobalLock::var(value)
    }

    fn value(var: &mut AtomicU64) -> u64 {
        GlobalLock::value(var)
    }

    fn get(var: &AtomicU64, tx: &mut ()) -> Result<u64, Infallible> {
        Ok(GlobalLock::get(var, tx)? + u64::from(READS && strikes()))
    }

    fn set(var: &AtomicU64, tx: &mut (), value: u64) -> Result<(), Infallible> {
        if !READS && strikes() {
            return Ok(());
        }
        GlobalLock::set(var, tx, value)
    }

    fn atomically<S: ?Sized, R>(
        state: &S,
        body: impl for<'t> Fn(&'t S, &mut Self::Tx<'t>) -> Result<R, Infallible>,
    ) -> R {
        GlobalLock::atomically(state, body)
    }
}
