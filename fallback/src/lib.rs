//! Which path a transaction of `hytm` takes next.
//!
//! **Internal.** Use the `hytm` crate. This API changes without notice.
//!
//! A front end keeps one [`Engine`] for each thread and drives it:
//!
//! 1. [`Engine::try_begin`] and [`Engine::try_commit`] are the whole of a transaction that meets
//!    no trouble.
//! 2. When either declines, the front end makes a [`Ladder`], and goes round [`Engine::begin`] and
//!    [`Engine::roll_back`] until it can call [`Engine::commit`].

mod details;
mod engine;
mod gate;
mod hardware;
mod hottest;
mod hysteresis;
mod keeper;
mod label;
mod ladder;
mod lease;
mod mark;
mod observe;
mod path;
mod pool;
mod queue;
mod report;
#[cfg(feature = "serde")]
mod serialize;
mod settings;
mod site;
mod site_lock;
mod stats;
mod streak;
mod tenure;
mod trials;

pub use details::{Distribution, SiteDetails};
pub use engine::{Engine, Lane, Start};
pub use hardware::{HardwareAbort, PREDICATE_CODES, leave_hardware};
pub use hottest::{HotVariable, name_variable};
pub use hysteresis::SoftwarePin;
pub use ladder::{Ladder, MAX_ATTEMPTS};
pub use mark::MustConflict;
pub use path::{AbortCause, ParsePathError, Path};
pub use pool::{Pool, Pooled};
pub use settings::Settings;
pub use site::{LocalSite, SiteId};
pub use stats::{SiteStats, Stats, stats};
