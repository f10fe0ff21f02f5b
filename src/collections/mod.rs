//! Ready-made transactional structures. Operations on any number of them compose in one block.
//!
//! ```
//! use hytm::atomically;
//! use hytm::collections::{THashMap, TQueue};
//!
//! let (jobs, owners) = (TQueue::new(), THashMap::new());
//! atomically(|tx| jobs.push(tx, 7));
//!
//! // No thread can see the job gone from the queue and missing from the map.
//! atomically(|tx| {
//!     let job = jobs.pop(tx)?;
//!     owners.insert(tx, job, "worker 1")
//! });
//! assert_eq!(atomically(|tx| owners.get(tx, &7)), Some("worker 1"));
//! ```
//!
//! What they have in common:
//!
//! - Each is a handle, like a [`TVar`](crate::TVar): a clone leads to the same structure.
//! - An operation that waits has a `try_` form that does not.
//! - A value that comes out is a clone, because other attempts may still be reading the stored one.
//!   Methods that return a `&'t` borrow clone nothing.
//! - Stored values are dropped outside any transaction, some time after their removal; see
//!   [`flush`](crate::flush). A clone that a body receives is the body's own to drop.
//! - If an item's `Clone`, `Ord` or `Hash` panics, the operation has had no effect, even in a body
//!   that catches the panic.
//! - Two operations *conflict* if one has to wait for the other or run again. Each type says which do.

#![forbid(unsafe_code)]

/// Gives a struct whose one field is a `TVar` the traits of a handle, with no bounds on its contents.
macro_rules! handle {
    ($name:ident $(<$($parameter:ident),+>)?) => {
        /// Another handle to the same structure.
        impl $(<$($parameter),+>)? Clone for $name $(<$($parameter),+>)? {
            fn clone(&self) -> Self {
                Self(self.0.clone())
            }
        }

        impl $(<$($parameter),+>)? std::fmt::Debug for $name $(<$($parameter),+>)? {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    };
}

mod barrier;
mod broadcast;
mod btree_map;
mod counter;
mod hash_map;
mod hash_set;
mod mvar;
mod parts;
mod priority_queue;
mod queue;
mod semaphore;
mod vec;

pub use barrier::{Arrival, TBarrier};
pub use broadcast::{TBroadcast, TSubscriber};
pub use btree_map::TBTreeMap;
pub use counter::TCounter;
pub use hash_map::THashMap;
pub use hash_set::THashSet;
pub use mvar::TMVar;
pub(crate) use parts::{Incoming, defaults};
pub use priority_queue::TPriorityQueue;
pub use queue::TQueue;
pub use semaphore::TSemaphore;
pub use vec::TVec;
