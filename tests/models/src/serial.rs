//! The serial lock, taken at the start and in flight.

use std::cell::Cell;

use hytm::AbortCause::ModeChange;
use hytm::Path::{self, Optimistic, Pessimistic, Serial};
use hytm::{TCell, Tx, TxResult};

use crate::harness::{Event, Pair, aborted, check, race, reach, run, starting, warm_up};

/// A counter that knows which bodies are using it.
#[derive(Default)]
struct Counter {
    count: TCell<u64>,
    bodies: Cell<u32>,
    irrevocable_runs: Cell<u32>,
}

impl Counter {
    /// Adds one. If `irrevocable`, it becomes so between its read and its write.
    fn add(&self, path: Path, irrevocable: bool) {
        run(path, |tx| {
            self.bodies.update(|n| n + 1);
            let outcome = self.attempt(tx, irrevocable);
            self.bodies.update(|n| n - 1);
            outcome
        });
    }

    fn attempt<'t>(&'t self, tx: &mut Tx<'t>, irrevocable: bool) -> TxResult<()> {
        let (count, began) = (self.count.get(tx)?, tx.path());
        if !irrevocable {
            return self.count.set(tx, count + 1);
        }
        tx.become_irrevocable()?;
        reach("in flight", began != Serial);
        self.irrevocable_runs.update(|n| n + 1);
        assert_eq!(self.bodies.get(), 1, "another body is still running");
        self.count.set(tx, count + 1)?;
        assert_eq!(self.bodies.get(), 1, "another body has started");
        Ok(())
    }

    /// Races two additions, and checks that each irrevocable part ran exactly once.
    fn race(first: (Path, bool), second: (Path, bool)) {
        let counter = Self::default();
        warm_up(2);
        let add = |(path, irrevocable)| counter.add(path, irrevocable);
        race(&[&|| add(first), &|| add(second)]);
        assert_eq!(counter.count.load(), 2);
        let irrevocable = u32::from(first.1) + u32::from(second.1);
        assert_eq!(counter.irrevocable_runs.get(), irrevocable);
        reach("drained", Event::Pause.happened_on(0));
        reach("refused", aborted(ModeChange));
    }
}

#[test]
fn taken_at_the_start_it_drains_the_stm() {
    check(3, &["drained"], || {
        Counter::race((Serial, true), (Optimistic, false));
    });
}

#[test]
fn taken_in_flight_it_drains_an_optimistic_rival() {
    check(3, &["in flight", "drained"], || {
        Counter::race((Optimistic, true), (Optimistic, false));
    });
}

#[test]
fn taken_in_flight_it_drains_a_rival_that_waits_for_its_locks() {
    check(3, &["in flight", "drained"], || {
        Counter::race((Optimistic, true), (Pessimistic, false));
    });
}

#[test]
fn in_flight_it_is_refused_while_its_holder_drains() {
    check(3, &["in flight", "drained", "refused"], || {
        Counter::race((Serial, true), (Optimistic, true));
    });
}

#[test]
fn of_two_in_flight_one_is_refused() {
    check(3, &["in flight", "refused"], || {
        Counter::race((Optimistic, true), (Optimistic, true));
    });
}

/// Serial writes change no version, so only the gate keeps a reader from them.
#[test]
fn a_reader_sees_neither_half_a_commit_nor_a_rollback() {
    check(3, &["old", "new"], || {
        let pair = Pair::default();
        warm_up(2);
        let write = || {
            let outcome = starting(Serial).try_run(|tx| {
                pair.0.set(tx, 7)?;
                tx.abort::<(), _>(())
            });
            assert_eq!(outcome, Ok(Err(())));
            run(Serial, |tx| pair.increment(tx));
        };
        let read = || reach(if pair.load() == 0 { "old" } else { "new" }, true);
        race(&[&read, &write]);
    });
}
