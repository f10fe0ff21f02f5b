//! The collections, and the variables that they are built on.

mod bucket;
mod composed;
mod conflicts;
#[cfg(all(target_os = "linux", target_arch = "x86_64", not(feature = "portable")))]
mod hardware;
mod limits;
mod maps;
mod model;
mod panics;
mod sequences;
mod signals;
mod slice;
mod support;
mod waiting;
