//! Starts a round's threads at the same moment.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Instant;
use std::{panic, thread};

use anyhow::Context;

use super::Counts;

/// Runs `work(index, start)` on `threads` new threads, once all of them exist. `start` is that
/// moment. Returns their results in order, and what hytm counted meanwhile.
pub fn together<R: Send>(
    threads: usize,
    work: impl Fn(usize, Instant) -> R + Sync,
) -> anyhow::Result<(Vec<R>, Counts)> {
    let arrived = AtomicUsize::new(0);
    // `None` calls the round off, so that no thread waits for one that could not be made.
    let signal = OnceLock::new();
    let member = |index| {
        if arrived.fetch_add(1, Relaxed) + 1 == threads {
            signal.get_or_init(|| Some(Instant::now()));
        }
        // Threads that stay runnable are spread over the cores before the clock starts.
        loop {
            match signal.get() {
                Some(start) => return start.map(|start| work(index, start)),
                None => thread::yield_now(),
            }
        }
    };
    let (results, counts) = Counts::during(|| {
        thread::scope(|scope| {
            let handles = (0..threads)
                .map(|index| thread::Builder::new().spawn_scoped(scope, move || member(index)))
                .collect::<Result<Vec<_>, _>>()
                .inspect_err(|_| _ = signal.set(None))
                .with_context(|| format!("cannot start {threads} threads"))?;
            let results = handles.into_iter().filter_map(|handle| {
                handle
                    .join()
                    .unwrap_or_else(|payload| panic::resume_unwind(payload))
            });
            anyhow::Ok(results.collect())
        })
    });
    Ok((results?, counts))
}
