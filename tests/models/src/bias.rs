//! The biased lock, whose holder uses no atomic instruction.
//!
//! Its reads and writes are plain ones, so loom reports any that races with another thread's.

use std::cell::Cell;
use std::sync::OnceLock;
use std::time::Duration;

use hytm::Path::{Hardware, Optimistic, Serial};
use hytm::{Path, TCell};

use crate::harness::{Event, check, exit_thread, increment, on_thread, pass_time, race, reach};
use crate::harness::{run, warm_up};

/// Long enough for any window or gap of the runtime's trials to end.
const A_WHILE: Duration = Duration::from_millis(5);

/// Adds one on the path that the runtime chooses.
fn add(counter: &TCell<u64>) -> Path {
    increment(Hardware, counter)
}

fn add_after_a_while(counter: &TCell<u64>) -> Path {
    pass_time(A_WHILE);
    add(counter)
}

/// Runs transactions alone until the calling thread has the bias. Returns how many came before.
pub fn earn_bias() -> usize {
    let counter = TCell::new(0);
    let before = (0..1000).position(|_| add_after_a_while(&counter) == Serial);
    before.expect("a lone thread never got the bias")
}

/// Has thread 0 lose a conflict, so that the runtime tries taking turns.
fn start_taking_turns() {
    let (cell, mut rival) = (TCell::new(0), Some(1));
    pass_time(A_WHILE);
    let path = run(Hardware, |tx| {
        let count = cell.get(tx)?;
        if let Some(thread) = rival.take() {
            on_thread(thread, || add(&cell));
        }
        cell.set(tx, count + 1)?;
        Ok(tx.path())
    });
    assert_eq!(path, Serial, "a conflict did not start a trial of turns");
}

#[test]
fn it_is_granted_while_another_thread_starts() {
    static COMMITS_BEFORE: OnceLock<usize> = OnceLock::new();
    check(0, &[], || {
        warm_up(2);
        COMMITS_BEFORE.get_or_init(earn_bias);
        race(&[&|| (), &|| ()]);
    });
    check(2, &["granted", "not granted", "drained"], || {
        let (counter, own) = (TCell::new(0), TCell::new(0));
        warm_up(2);
        (1..*COMMITS_BEFORE.wait()).for_each(|_| _ = add_after_a_while(&own));
        let earn_and_use = || {
            assert_eq!(add_after_a_while(&own), Optimistic);
            reach("drained", Event::Pause.happened_on(0));
            let granted = add(&counter) == Serial;
            reach(if granted { "granted" } else { "not granted" }, true);
        };
        race(&[&earn_and_use, &|| _ = add(&counter)]);
        assert_eq!(counter.load(), 2);
    });
}

#[test]
fn a_barrier_revokes_it() {
    check(2, &["holder was idle", "waited for the holder"], || {
        let counter = TCell::new(0);
        warm_up(2);
        earn_bias();
        race(&[&|| _ = add(&counter), &|| _ = add(&counter)]);
        let (barrier, waited) = (
            Event::HeavyBarrier.happened_on(1),
            Event::Pause.happened_on(1),
        );
        reach("holder was idle", barrier && !waited);
        reach("waited for the holder", barrier && waited);
        assert_eq!(counter.load(), 2);
    });
}

/// Thread 0 has the bias, adds one, and then does `next`. Thread 1 adds one.
fn race_the_holder(next: fn()) {
    check(2, &["renounced", "revoked"], move || {
        let counter = TCell::new(0);
        warm_up(2);
        earn_bias();
        let hold = || {
            let path = add(&counter);
            next();
            path
        };
        let used = Cell::new(false);
        race(&[&|| used.set(hold() == Serial), &|| _ = add(&counter)]);
        let barrier = Event::HeavyBarrier.happened_on(1);
        reach("renounced", used.get() && !barrier);
        reach("revoked", used.get() && barrier);
        assert_eq!(counter.load(), 2);
    });
}

#[test]
fn a_holder_that_sees_its_loss_saves_the_barrier() {
    race_the_holder(|| run(Hardware, |_| Ok(())));
}

#[test]
fn a_holder_gives_it_up_for_a_block_that_needs_the_stm() {
    race_the_holder(|| run(Optimistic, |_| Ok(())));
}

#[test]
fn a_holder_gives_it_up_when_its_thread_ends() {
    race_the_holder(exit_thread);
}

#[test]
fn threads_take_turns() {
    check(2, &["renounced", "revoked"], || {
        let counter = TCell::new(0);
        warm_up(2);
        start_taking_turns();
        let add = |times| (0..times).for_each(|_| assert_eq!(add(&counter), Serial));
        race(&[&|| add(2), &|| add(1)]);
        let barrier = Event::HeavyBarrier.happened_on(1);
        reach(if barrier { "revoked" } else { "renounced" }, true);
        assert_eq!(counter.load(), 3);
    });
}

#[test]
fn a_block_that_needs_the_stm_ends_the_turns() {
    check(2, &["had its turn", "turns were over"], || {
        let counter = TCell::new(0);
        warm_up(2);
        start_taking_turns();
        let take_turn = || {
            let biased = add(&counter) == Serial;
            reach(
                if biased {
                    "had its turn"
                } else {
                    "turns were over"
                },
                true,
            );
        };
        race(&[&|| _ = increment(Optimistic, &counter), &take_turn]);
        assert_eq!(counter.load(), 2);
    });
}
