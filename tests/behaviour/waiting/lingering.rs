//! `TCell::get_when` and `poll`, which wait for a moment inside the attempt.

use std::cell::Cell;
use std::thread;
use std::time::Duration;

use hytm::{AbortCause, Atomic, Path, Stopped, TCell};

use crate::support::{Plan, Rival, asleep, interleave, isolated};

const OPTIMISTIC: Atomic = Atomic::new().start(Path::Optimistic);

scenarios!(paths: it_sleeps_until_the_value_is_ready, it_gives_way_to_an_alternative);

fn it_sleeps_until_the_value_is_ready(plan: &Plan) {
    let (cell, tries) = (TCell::new(0), TCell::new(0));
    thread::scope(|scope| {
        let waiter = asleep(scope, || {
            plan.run(|tx| {
                tries
                    .update(tx, |n| n + 1)
                    .and_then(|()| cell.get_when(tx, |&n| n > 1))
            })
        });
        (1..=2).for_each(|n| plan.run(|tx| cell.set(tx, n)));
        assert_eq!((waiter.join().unwrap(), tries.load()), (2, 1));
    });
}

fn it_gives_way_to_an_alternative(plan: &Plan) {
    let cell = TCell::new(0);
    let above =
        |floor| plan.run(|tx| tx.or_else(|tx| cell.get_when(tx, |&n| n > floor), |_| Ok(7)));
    assert_eq!([above(-1), above(0)], [0, 7]);
}

#[test]
fn a_write_that_comes_at_once_costs_no_rollback() {
    isolated(|| {
        let cell = TCell::new(0);
        let seen = interleave(
            |rival| OPTIMISTIC.run(|tx| cell.get_when(tx, |&n| (rival.must_run(), n > 0).1)),
            || OPTIMISTIC.run(|tx| cell.set(tx, 1)).unwrap(),
        );
        assert_eq!(seen, Ok(1));
        let stats = hytm::stats();
        assert!(
            AbortCause::ALL
                .iter()
                .all(|&cause| stats.aborts(cause) == 0)
        );
    });
}

#[test]
fn a_gap_of_any_length_ends_in_a_sleep() {
    isolated(|| {
        let (cell, brief) = (TCell::new(0), OPTIMISTIC.timeout(Duration::from_millis(5)));
        for gap in [Duration::ZERO, Duration::MAX] {
            let outcome = brief.run(|tx| cell.poll(tx, gap, |&n| n > 0));
            assert_eq!(outcome, Err(Stopped::TimedOut));
        }
    });
}

#[test]
fn each_value_is_consistent_with_earlier_reads() {
    isolated(|| {
        for rereads_the_cell in [false, true] {
            let (twin, cell, attempts) = (TCell::new(0), TCell::new(0), Cell::new(0));
            let wait = |rival: &Rival| {
                OPTIMISTIC.run(|tx| {
                    attempts.set(attempts.get() + 1);
                    let earlier = if rereads_the_cell { &cell } else { &twin }.get(tx)?;
                    cell.get_when(tx, |&n| {
                        assert_eq!(n, earlier, "an attempt saw two states");
                        rival.must_run();
                        n > 0
                    })
                })
            };
            let set_both = || OPTIMISTIC.run(|tx| twin.set(tx, 1).and_then(|()| cell.set(tx, 1)));
            let seen = interleave(wait, || set_both().unwrap());
            assert_eq!((seen, attempts.get()), (Ok(1), 2));
        }
    });
}
