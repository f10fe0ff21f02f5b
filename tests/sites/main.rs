//! Always-conflicting sites: the analysis in `atomic!`, detection, the site lock and the report.
//!
//! Each test runs in a child process, with the harness of the `behaviour` tests.

#![allow(clippy::unit_arg, reason = "`Ok(act())` keeps a body to one line")]

#[path = "../behaviour/support/mod.rs"]
#[allow(dead_code, unused_imports, unused_macros, reason = "shared")]
mod support;

#[cfg(feature = "macros")]
mod analysis;
mod detection;
#[cfg(feature = "macros")]
mod fragments;
mod lock;
#[cfg(feature = "macros")]
mod meaning;
mod report;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use hytm::{Atomic, Path, SiteStats, TCell, Tx, TxResult};

const OPTIMISTIC: Atomic = Atomic::new().start(Path::Optimistic);

fn site(name: &str) -> SiteStats {
    let stats = hytm::stats();
    let site = stats.site(name);
    site.unwrap_or_else(|| panic!("no {name} in\n{stats}"))
        .clone()
}

fn is_marked(name: &str) -> bool {
    let stats = hytm::stats();
    stats
        .site(name)
        .is_some_and(SiteStats::is_always_conflicting)
}

/// Lets another attempt run in the middle of this one, even on one core.
fn dawdle() {
    thread::sleep(Duration::from_micros(20));
}

fn slow_increment<'t>(cell: &'t TCell<u64>, tx: &mut Tx<'t>) -> TxResult<()> {
    let value = cell.get(tx)?;
    dawdle();
    cell.set(tx, value + 1)
}

/// Repeats `work(index)` on each of `threads` until `done`, which the calling thread polls.
fn repeat_until(threads: usize, work: impl Fn(usize) + Sync, mut done: impl FnMut() -> bool) {
    let stop = AtomicBool::new(false);
    thread::scope(|scope| {
        let (stop, work) = (&stop, &work);
        for index in 0..threads {
            scope.spawn(move || {
                while !stop.load(Relaxed) {
                    work(index);
                }
            });
        }
        while !done() {
            thread::sleep(Duration::from_millis(1));
        }
        stop.store(true, Relaxed);
    });
}
