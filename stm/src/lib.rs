//! The unified software transactional memory of `hytm`.
//!
//! **Internal.** Use the `hytm` crate. This API changes without notice.
//!
//! It follows "Design and Implementation of Transactional Constructs for C/C++" by Ni et al.:
//! writes happen in place under two-phase locking, and optimistic and pessimistic readers share
//! data. This crate is mechanism only. Which [`Mode`] runs when is decided by `hytm-fallback`.

pub mod barrier;
mod boxes;
mod clock;
mod contention;
mod cursor;
mod effects;
mod garbage;
mod grace;
mod guarded;
mod loans;
mod log;
mod memory;
#[cfg(loom)]
pub mod model;
mod peer;
mod pessimistic;
mod quick;
pub mod raw;
mod read;
mod record;
mod reservation;
pub mod sync;
mod transaction;
mod write;

pub use boxes::{Garbage, drop_box, new_box};
pub use contention::{ContentionManager, Standing};
pub use cursor::Cursor;
pub use effects::{Action, Aftermath, Panic, Savepoint};
pub use grace::AccessStamp;
pub use guarded::{Guarded, Image, Location};
pub use loans::Loans;
pub use peer::Peer;
pub use pessimistic::ObstinateToken;
pub use record::Record;
pub use reservation::Appetite;
pub use transaction::{Conflict, Mode, Transaction};
