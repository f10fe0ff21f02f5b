//! The deferred clock: readers move it, writers only read it, and versions repeat.

use hytm::AbortCause::{ModeChange, Validation};
use hytm::Path::Optimistic;
use hytm::{Scope, TCell, TxResult};

use crate::harness::{Pair, aborted, check, increment, on_thread, race, reach, run};
use crate::harness::{at_site, run_with, warm_up};

/// More commits than lie between two reviews of a site.
const PAST_A_REVIEW: usize = 20;

/// Runs a block at a site that only reads.
fn scan<'env>(body: impl for<'t> FnMut(&mut Scope<'t, 'env>) -> TxResult<u64>) -> u64 {
    static SITE: [u8; 4] = *b"scan";
    run_with(at_site(&SITE).start(Optimistic), body)
}

/// Makes the calling thread's next `scan` keep no read log.
fn drop_the_read_log() {
    (0..PAST_A_REVIEW).for_each(|_| _ = scan(|_| Ok(0)));
}

/// A cell whose version is ahead of the clock, and of any that the race gives out.
fn ahead_of_the_clock() -> TCell<u64> {
    let cell = TCell::new(0);
    (0..3).for_each(|_| _ = on_thread(1, || increment(Optimistic, &cell)));
    cell
}

#[test]
fn a_snapshot_extends_while_a_writer_commits() {
    check(2, &["extended", "invalidated"], || {
        warm_up(2);
        let (pair, filler, newer) = (Pair::default(), TCell::new(0), ahead_of_the_clock());
        let read = || {
            run(Optimistic, |tx| {
                // With two reads to revalidate, the third moves the clock.
                let first = pair.0.get(tx)? + filler.get(tx)?;
                newer.get(tx)?;
                reach("extended", first == 0);
                assert_eq!(first, pair.1.get(tx)?, "an attempt saw half a commit");
                Ok(())
            })
        };
        race(&[&read, &|| run(Optimistic, |tx| pair.increment(tx))]);
        reach("invalidated", aborted(Validation));
    });
}

#[test]
fn an_unlogged_reader_refuses_newer_versions() {
    check(2, &["needed no log", "needed a log"], || {
        let pair = Pair::default();
        warm_up(2);
        drop_the_read_log();
        let read = || _ = scan(|tx| pair.get(tx));
        race(&[&read, &|| run(Optimistic, |tx| pair.increment(tx))]);
        reach("needed no log", !aborted(ModeChange));
        reach("needed a log", aborted(ModeChange));
    });
}

#[test]
fn an_unlogged_reader_moves_the_clock_past_a_writer() {
    check(2, &["old", "new"], || {
        warm_up(2);
        drop_the_read_log();
        let (pair, newer) = (Pair::default(), ahead_of_the_clock());
        let read = || {
            let seen = scan(|tx| newer.get(tx).and_then(|_| pair.get(tx)));
            reach(if seen == 0 { "old" } else { "new" }, true);
        };
        race(&[&read, &|| run(Optimistic, |tx| pair.increment(tx))]);
        assert!(aborted(ModeChange), "the reader kept a log");
    });
}

#[test]
fn two_commits_at_one_time_are_told_apart() {
    check(2, &["between the commits"], || {
        let pair = Pair::default();
        warm_up(2);
        let write = || (0..2).for_each(|_| run(Optimistic, |tx| pair.increment(tx)));
        race(&[&|| reach("between the commits", pair.load() == 1), &write]);
    });
}
