//! Reserved records, which their holder writes with no atomic instruction.

use std::cell::Cell;

use hytm::Path::{Optimistic, Pessimistic, Serial};
use hytm::{Atomic, TCell};
use hytm_stm::Record;

use crate::harness::{
    Event, Pair, at_site, check, exit_thread, increment, on_thread, race, reach, run, run_with,
    starting, warm_up,
};
use crate::waiting::take_one;

/// The site at which reservations are made. It then runs without logs, and the models' own with.
fn home() -> Atomic {
    static SITE: [u8; 4] = *b"home";
    at_site(&SITE).start(Optimistic)
}

fn is_reserved(cell: &TCell<u64>) -> bool {
    let record = std::ptr::from_ref(cell).with_addr(cell.address());
    // SAFETY: a cell's address is that of its record, which lies inside it.
    unsafe { &*record.cast::<Record>() }.is_reserved()
}

fn acquire(cells: &[&TCell<u64>]) {
    run_with(home(), |tx| {
        cells.iter().try_for_each(|cell| cell.acquire(tx))
    });
}

/// Has the calling thread reserve `cells`, with some commits to go before its next review.
fn reserve(cells: &[&TCell<u64>]) {
    (0..36).for_each(|_| acquire(cells));
    assert!(cells.iter().all(|cell| is_reserved(cell)));
}

/// Thread 0 holds a counter, and adds to it at `site` while thread 1 does.
fn contested_increments(site: fn() -> Atomic) {
    check(2, &["contested", "waited for the holder"], move || {
        let counter = TCell::new(0);
        warm_up(2);
        reserve(&[&counter]);
        let add = || {
            run_with(site(), |tx| {
                let count = counter.get(tx)?;
                counter.set(tx, count + 1)
            });
        };
        race(&[&add, &|| _ = increment(Optimistic, &counter)]);
        assert_eq!(counter.load(), 2);
        reach("contested", Event::HeavyBarrier.happened_on(1));
        reach("waited for the holder", Event::Pause.happened_on(1));
    });
}

#[test]
fn a_holder_without_logs_loses_no_update() {
    contested_increments(home);
}

#[test]
fn a_holder_with_logs_loses_no_update() {
    contested_increments(|| starting(Optimistic));
}

#[test]
fn a_reader_sees_all_of_the_holders_commit_or_none() {
    for path in [Optimistic, Pessimistic] {
        check(2, &["old", "new"], move || {
            let pair = Pair::default();
            warm_up(2);
            reserve(&[&pair.0, &pair.1]);
            let read = || reach(["old", "new"][run(path, |tx| pair.get(tx)) as usize], true);
            race(&[&|| run_with(home(), |tx| pair.increment(tx)), &read]);
        });
    }
}

#[test]
fn the_holder_sees_all_of_a_rivals_commit_or_none() {
    for site in [home, || starting(Optimistic)] {
        check(2, &["old", "new"], move || {
            let pair = Pair::default();
            warm_up(2);
            reserve(&[&pair.0, &pair.1]);
            let read = || {
                reach(
                    ["old", "new"][run_with(site(), |tx| pair.get(tx)) as usize],
                    true,
                )
            };
            race(&[&read, &|| run(Optimistic, |tx| pair.increment(tx))]);
        });
    }
}

/// The holder locks nothing, and so commits without validation.
#[test]
fn a_reserved_write_does_not_skew() {
    check(2, &["holder first", "rival first"], || {
        let (own, other) = (TCell::new(0), TCell::new(0));
        warm_up(2);
        reserve(&[&own]);
        let claim = |site, mine: &TCell<u64>, theirs: &TCell<u64>| {
            run_with(site, |tx| match theirs.get(tx)? {
                0 => mine.set(tx, 1),
                _ => Ok(()),
            });
        };
        let rival = || claim(starting(Optimistic), &other, &own);
        race(&[&|| claim(home(), &own, &other), &rival]);
        assert_eq!(own.load() + other.load(), 1);
        reach(["rival first", "holder first"][own.load() as usize], true);
    });
}

#[test]
fn an_heir_races_with_a_thread_that_takes_the_title_over() {
    check(2, &["inherited", "contested"], || {
        let (counter, own) = (TCell::new(0), TCell::new(0));
        warm_up(2);
        reserve(&[&counter]);
        exit_thread();
        // The same peer, one commit short of the review that puts its title in force again.
        (0..15).for_each(|_| acquire(&[&own]));
        let is_holder = Cell::new(false);
        let resume = || {
            acquire(&[&own]);
            acquire(&[&own]);
            acquire(&[&own]);
            is_holder.set(is_reserved(&own));
            increment(Optimistic, &counter);
        };
        assert!(!is_reserved(&own) && is_reserved(&counter));
        race(&[&resume, &|| _ = increment(Optimistic, &counter)]);
        assert_eq!(counter.load(), 2);
        let contested = Event::HeavyBarrier.happened_on(1);
        reach("contested", contested && is_holder.get());
        reach("inherited", !contested);
    });
}

#[test]
fn the_holder_wakes_a_sleeper() {
    for path in [Optimistic, Serial] {
        check(1, &["slept"], move || {
            let items = TCell::new(0);
            warm_up(2);
            on_thread(1, || reserve(&[&items]));
            let give = || run_with(home(), |tx| items.update(tx, |n| n + 1));
            race(&[&|| run(path, |tx| take_one(tx, &items)), &give]);
            reach("slept", Event::Sleep.happened_on(0));
        });
    }
}
