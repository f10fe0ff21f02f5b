//! What hytm promises, tested through its public API.
//!
//! Settings, statistics and the phase gate belong to the process, so each test runs in a child
//! process of its own, with the parent as its watchdog. A test named `software` runs its scenario
//! under each software [`support::Plan`]. Its twin named `hardware` runs the same scenario on RTM,
//! which is emulated where the CPU has none.
//!
//! | Variable            | Meaning                                                |
//! |---------------------|--------------------------------------------------------|
//! | `HYTM_TEST_SEED`    | the seed of the random programs and the injected aborts |
//! | `HYTM_TEST_TIMEOUT` | seconds before a test counts as hung (default 90)      |

#![allow(
    clippy::unit_arg,
    reason = "`Ok(assert!(..))` keeps a body to one line"
)]

#[macro_use]
mod support;

mod actions;
mod adaptive;
mod blocks;
mod callbacks;
mod environment;
#[cfg(all(target_os = "linux", target_arch = "x86_64", not(feature = "portable")))]
mod hardware;
mod histories;
mod interleavings;
mod isolation;
mod memory;
mod modes;
mod nesting;
mod progress;
mod reclamation;
#[cfg(all(target_os = "linux", not(feature = "portable")))]
mod reservations;
mod slots;
#[cfg(target_os = "linux")]
mod torn_reads;
mod variables;
mod waiting;
