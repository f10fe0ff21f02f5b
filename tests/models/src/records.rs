//! The record protocol, between optimistic transactions.

use std::cell::Cell;

use hytm::AbortCause::{Locked, Validation};
use hytm::Path::Optimistic;
use hytm::{ContentionManager, TCell};

use crate::harness::{
    Pair, aborted, check, increment, race, reach, run, run_with, starting, warm_up,
};

#[test]
fn every_attempt_sees_one_state() {
    check(2, &["old", "new", "invalidated"], || {
        let pair = Pair::default();
        warm_up(2);
        let read = || reach(if pair.load() == 0 { "old" } else { "new" }, true);
        race(&[&read, &|| run(Optimistic, |tx| pair.increment(tx))]);
        reach("invalidated", aborted(Validation));
    });
}

#[test]
fn no_update_is_lost() {
    check(3, &["invalidated", "met a lock"], || {
        let counter = TCell::new(0);
        warm_up(2);
        let add = || _ = increment(Optimistic, &counter);
        race(&[&add, &add]);
        assert_eq!(counter.load(), 2);
        reach("invalidated", aborted(Validation));
        reach("met a lock", aborted(Locked));
    });
}

#[test]
fn commits_validate_against_write_skew() {
    check(2, &["failed at commit"], || {
        let cells = [TCell::new(0_u64), TCell::new(0_u64)];
        warm_up(2);
        let claim = |own: usize| {
            let mut finished = 0;
            run(Optimistic, |tx| {
                if cells[1 - own].get(tx)? == 0 {
                    cells[own].set(tx, 1)?;
                }
                finished += 1;
                Ok(())
            });
            reach("failed at commit", finished > 1);
        };
        race(&[&|| claim(0), &|| claim(1)]);
        assert_eq!(cells[0].load() + cells[1].load(), 1);
    });
}

#[test]
fn a_rolled_back_write_is_never_read() {
    check(3, &["read during the write"], || {
        let cell = TCell::new(0_u64);
        let dirty = Cell::new(false);
        warm_up(2);
        let read = || {
            run(Optimistic, |tx| {
                reach("read during the write", dirty.get());
                assert_eq!(cell.get(tx)?, 0, "an attempt saw an aborted write");
                Ok(())
            })
        };
        let write_and_abort = || {
            let outcome = starting(Optimistic).try_run(|tx| {
                cell.set(tx, 1)?;
                dirty.set(true);
                tx.abort::<(), _>(())
            });
            dirty.set(false);
            assert_eq!(outcome, Ok(Err(())));
        };
        race(&[&read, &write_and_abort]);
        assert_eq!(cell.load(), 0);
    });
}

#[test]
fn a_wide_value_never_tears() {
    check(3, &["old", "new"], || {
        let cell = TCell::new([0_u64; 2]);
        warm_up(2);
        let read = || {
            let [low, high] = run(Optimistic, |tx| cell.get(tx));
            assert_eq!(low, high, "a value was torn");
            reach(if low == 0 { "old" } else { "new" }, true);
        };
        race(&[&read, &|| run(Optimistic, |tx| cell.set(tx, [1; 2]))]);
    });
}

/// Two writers take the same two locks in opposite orders.
fn crossed_writers(manager: ContentionManager) {
    check(1, &["gave way"], move || {
        let cells = [TCell::new(0_u64), TCell::new(0_u64)];
        warm_up(2);
        let add_to_both = |first: usize| {
            let block = starting(Optimistic).contention_manager(manager);
            run_with(block, |tx| {
                cells[first].update(tx, |n| n + 1)?;
                cells[1 - first].update(tx, |n| n + 1)
            });
        };
        race(&[&|| add_to_both(0), &|| add_to_both(1)]);
        assert_eq!([cells[0].load(), cells[1].load()], [2, 2]);
        reach("gave way", aborted(Locked));
    });
}

#[test]
fn crossed_writers_finish_by_backing_off() {
    crossed_writers(ContentionManager::Backoff);
}

#[test]
fn crossed_writers_finish_under_polka() {
    crossed_writers(ContentionManager::Polka);
}
