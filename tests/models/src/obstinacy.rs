//! The obstinate transaction wins every conflict, and there is only one.

use std::cell::Cell;

use hytm::AbortCause::{Locked, ModeChange};
use hytm::Path::{self, Obstinate, Optimistic, Pessimistic};
use hytm::{Scope, TCell, TxResult};

use crate::harness::{Event, Pair, aborted, check, increment, race, reach, run, warm_up};

/// Runs an obstinate block, which must commit at its first attempt.
fn run_once<'env>(mut body: impl for<'t> FnMut(&mut Scope<'t, 'env>) -> TxResult<()>) {
    let mut attempts = 0;
    run(Obstinate, |tx| {
        attempts += 1;
        body(tx)
    });
    assert_eq!(attempts, 1, "the obstinate transaction rolled back");
}

#[test]
fn it_beats_a_writer_that_locks_in_the_other_order() {
    check(2, &["waited", "rival gave way"], || {
        let pair = Pair::default();
        warm_up(2);
        let backwards = || {
            run(Optimistic, |tx| {
                pair.1.update(tx, |n| n + 1)?;
                pair.0.update(tx, |n| n + 1)
            })
        };
        race(&[&|| run_once(|tx| pair.increment(tx)), &backwards]);
        assert_eq!(pair.load(), 2);
        reach("waited", Event::Pause.happened_on(0));
        reach("rival gave way", aborted(Locked));
    });
}

#[test]
fn it_beats_another_upgrader() {
    check(2, &["waited", "rival gave way"], || {
        let counter = TCell::new(0);
        warm_up(2);
        let add = || run_once(|tx| counter.get(tx).and_then(|n| counter.set(tx, n + 1)));
        race(&[&add, &|| _ = increment(Pessimistic, &counter)]);
        assert_eq!(counter.load(), 2);
        reach("waited", Event::Pause.happened_on(0));
        reach("rival gave way", aborted(Locked));
    });
}

#[test]
fn only_one_becomes_obstinate_in_flight() {
    check(2, &["in flight", "token was taken"], || {
        let (counter, obstinate) = (TCell::new(0_u64), Cell::new(false));
        warm_up(2);
        let add = || {
            run(Optimistic, |tx| {
                let (count, began): (u64, Path) = (counter.get(tx)?, tx.path());
                tx.become_obstinate()?;
                reach("in flight", began == Optimistic);
                assert!(!obstinate.replace(true), "two transactions are obstinate");
                let written = counter.set(tx, count + 1);
                assert!(written.is_ok(), "the obstinate transaction lost a conflict");
                obstinate.set(false);
                Ok(())
            })
        };
        race(&[&add, &add]);
        assert_eq!(counter.load(), 2);
        reach("token was taken", aborted(ModeChange));
    });
}
