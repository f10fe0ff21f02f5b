//! How a round is run, timed and counted. Every contender goes through the same code.

mod counts;
mod drive;
pub mod heap;
mod rng;
mod sample;
mod team;

pub use counts::Counts;
pub use drive::{Run, Worker, drain, drive, repeat};
pub use rng::Rng;
pub use sample::{Latencies, Outcome, Plan, Sample, expect};
pub use team::together;
