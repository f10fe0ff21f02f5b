//! Read locks: beside optimistic writers, upgraded to write locks, and taken in flight.

use hytm::AbortCause::{Locked, Validation};
use hytm::Path::{Optimistic, Pessimistic};
use hytm::TCell;

use crate::harness::{Event, Pair, aborted, check, increment, race, reach, run, warm_up};

#[test]
fn read_locks_keep_a_writer_out() {
    check(2, &["reader waited", "writer waited"], || {
        let pair = Pair::default();
        warm_up(2);
        let read = || _ = run(Pessimistic, |tx| pair.get(tx));
        race(&[&read, &|| run(Optimistic, |tx| pair.increment(tx))]);
        assert!(!aborted(Validation), "a locked read was invalidated");
        assert_eq!(pair.load(), 1);
        reach("reader waited", Event::Pause.happened_on(0));
        reach("writer waited", Event::Pause.happened_on(1));
    });
}

#[test]
fn of_two_upgraders_one_gives_way() {
    check(2, &["gave way"], || {
        let counter = TCell::new(0);
        warm_up(2);
        let add = || _ = increment(Pessimistic, &counter);
        race(&[&add, &add]);
        assert_eq!(counter.load(), 2);
        reach("gave way", aborted(Locked));
    });
}

#[test]
fn an_upgrade_invalidates_an_optimistic_reader() {
    check(2, &["invalidated"], || {
        let counter = TCell::new(0);
        warm_up(2);
        let add = |path| _ = increment(path, &counter);
        race(&[&|| add(Optimistic), &|| add(Pessimistic)]);
        assert_eq!(counter.load(), 2);
        reach("invalidated", aborted(Validation));
    });
}

#[test]
fn a_change_in_flight_locks_earlier_reads() {
    check(2, &["changed", "too late"], || {
        let pair = Pair::default();
        warm_up(2);
        let read = || {
            run(Optimistic, |tx| {
                let (first, began) = (pair.0.get(tx)?, tx.path());
                let changed = tx.become_pessimistic();
                reach("changed", changed.is_ok() && began == Optimistic);
                reach("too late", changed.is_err());
                changed?;
                assert_eq!(first, pair.1.get(tx)?, "an attempt saw half a commit");
                Ok(())
            })
        };
        race(&[&read, &|| run(Optimistic, |tx| pair.increment(tx))]);
    });
}
