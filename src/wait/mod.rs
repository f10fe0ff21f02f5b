//! Waiting, after the Deschedule mechanism of Chao Wang's thesis: roll back, publish a condition
//! over values, check it again, sleep.
//!
//! Invariants:
//!
//! 1. A condition is published inside an attempt, which then validates its reads. So a commit that
//!    changes one of them either fails that validation or finds the sleeper.
//! 2. A software writer compares only variables that it wrote itself, under their locks. It follows
//!    no sleeper's pointer, so a watched variable may be freed at any time.
//! 3. A hardware writer does not know what it wrote, so it *probes*: it compares a sleeper's values
//!    in a transaction, in the order in which they were read, and stops at the first change. Each
//!    variable that it reaches is therefore still where the sleeper found it.
//! 4. A sleeper whose variables could be gone all the same is never probed, and keeps transactions
//!    out of hardware while it sleeps.
//! 5. Of the sleepers whose condition a commit changed, only the oldest is woken. It carries the
//!    rest as a [`Baton`], and after its next attempt probes them and wakes the next in turn.
//! 6. A running thread is quicker than one that has to wake. So now and then a thread that keeps
//!    waking in vain gets *right of way*: its waker stands back until it has made an attempt.

mod alarm;
mod baton;
mod future;
mod operations;
mod predicate;
mod probe;
mod request;
mod sleep;
mod table;
mod timer;
mod waiter;
mod waiting;

pub(crate) use baton::{Baton, changed_by_hardware};
pub use future::atomically_async;
pub use operations::WaitList;
pub use predicate::Predicate;
pub(crate) use predicate::note_predicates;
pub(crate) use request::{Request, Source};
pub(crate) use sleep::Sleep;
pub(crate) use table::{has_sleepers, written_under};
pub use timer::Timer;
pub(crate) use waiting::Waiting;
