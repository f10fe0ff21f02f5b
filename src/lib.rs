//! Hybrid transactional memory.
//!
//! Wrap code in an atomic block, and it takes effect all at once or not at all. Blocks compose, and
//! can sleep until a condition holds.
//!
//! ```
//! use hytm::{TVar, Tx, TxResult, atomically};
//!
//! fn transfer(tx: &mut Tx, from: &TVar<u64>, to: &TVar<u64>, amount: u64) -> TxResult<()> {
//!     let balance = from.get(tx)?;
//!     tx.guard(balance >= amount)?; // sleeps until the money is there
//!     from.set(tx, balance - amount)?;
//!     to.update(tx, |b| b + amount)
//! }
//!
//! let (alice, bob) = (TVar::new(100), TVar::new(0));
//! atomically(|tx| transfer(tx, &alice, &bob, 10));
//! assert_eq!((alice.load(), bob.load()), (90, 10));
//! ```
//!
//! | To | Use |
//! |---|---|
//! | share data | [`TCell`] for `Copy` values, [`TVar`] for any |
//! | use a ready-made queue, map or channel | [`collections`], or build one on [`TConst`], [`TSlice`], [`TBucket`] and [`TSlots`] |
//! | run a block | [`atomically`], [`try_atomically`], [`irrevocably`], [`atomically_async`] |
//! | wait | [`Tx::guard`], [`Tx::retry`], [`Tx::or_else`], [`Tx::wait_on`], [`Tx::wait_until`], [`Timer`] |
//! | set a name, timeout or path | [`Atomic`], [`configure`] |
//! | see where blocks conflict | [`stats`] |
//!
//! A body may run several times before it commits. Its writes to transactional variables are undone
//! each time. Other side effects are undone in hardware and not in software, so keep them in
//! [`Tx::on_commit`] or after [`Tx::become_irrevocable`].

#[cfg(feature = "macros")]
#[doc(hidden)]
#[path = "atomic/mod.rs"]
pub mod __private;
mod access;
mod block;
mod builder;
mod call;
mod cell;
pub mod collections;
mod constant;
mod context;
mod drive;
mod error;
mod slice;
mod slots;
mod tx;
mod var;
mod wait;

pub use block::{atomically, configure, flush, irrevocably, try_atomically};
pub use builder::{AbortInfo, AfterAbort, Atomic};
pub use cell::TCell;
pub use constant::TConst;
pub use error::{Interrupt, Stopped, TxError, TxResult};
pub use hytm_fallback::{
    AbortCause, Distribution, HotVariable, MAX_ATTEMPTS, ParsePathError, Path, Settings,
    SiteDetails, SiteStats, Stats, stats,
};
pub use hytm_htm::{Support as HardwareSupport, support as hardware_support};
pub use hytm_stm::ContentionManager;
pub use slice::{Held, Hint, TBucket, TSlice, Tags};
pub use slots::TSlots;
pub use tx::{Scope, Tx};
pub use var::TVar;
pub use wait::{Predicate, Timer, WaitList, atomically_async};

/// Runs the examples in the README and the guide.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/guide.md")]
struct Manual;
