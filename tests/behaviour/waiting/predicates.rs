//! `wait_until`, whose predicates run on the threads of writers.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use hytm::{Predicate, TCell};

use crate::support::{Census, Plan, asleep, assert_fails, assert_panics_with, fail};

scenarios!(paths:
    a_sleeper_stays_asleep_until_its_predicate_holds,
    a_predicate_is_watched_wherever_its_reads_lead,
    a_predicate_that_panics_fails_its_waiter_and_not_the_writer,
    a_predicate_cannot_write,
    a_predicate_is_not_run_once_its_waiter_has_left,
    a_thousand_live_predicates_all_work,
);

/// Sleeps on `predicate` until `cell` holds `value`.
pub fn await_value(plan: &Plan, cell: &TCell<u64>, value: u64, predicate: &Predicate<'_>) {
    plan.run(|tx| {
        if cell.get(tx)? == value {
            Ok(())
        } else {
            tx.wait_until(predicate)
        }
    });
}

pub fn equals(cell: &TCell<u64>, value: u64) -> Predicate<'_> {
    Predicate::new(move |tx| Ok(cell.get(tx)? == value))
}

fn a_sleeper_stays_asleep_until_its_predicate_holds(plan: &Plan) {
    let (cell, runs) = (TCell::new(0), AtomicU64::new(0));
    let full = equals(&cell, 10);
    thread::scope(|scope| {
        asleep(scope, || {
            plan.run(|tx| {
                runs.fetch_add(1, SeqCst);
                if cell.get(tx)? == 10 {
                    Ok(())
                } else {
                    tx.wait_until(&full)
                }
            })
        });
        let runs_before = runs.load(SeqCst);
        (1..10).for_each(|n| plan.run(|tx| cell.set(tx, n)));
        thread::sleep(Duration::from_millis(10));
        assert_eq!(runs.load(SeqCst), runs_before);
        plan.run(|tx| cell.set(tx, 10));
    });
}

fn a_predicate_is_watched_wherever_its_reads_lead(plan: &Plan) {
    let (index, flags) = (TCell::new(0_usize), [const { TCell::new(false) }; 3]);
    let chosen_is_set = Predicate::new(|tx| flags[index.get(tx)?].get(tx));
    thread::scope(|scope| {
        let sleeper = asleep(scope, || {
            plan.run(|tx| {
                let chosen = index.get(tx)?;
                if flags[chosen].get(tx)? {
                    Ok(chosen)
                } else {
                    tx.wait_until(&chosen_is_set)
                }
            })
        });
        plan.run(|tx| index.set(tx, 1));
        plan.run(|tx| index.set(tx, 2));
        plan.run(|tx| flags[2].set(tx, true));
        assert_eq!(sleeper.join().unwrap(), 2);
    });
}

fn a_predicate_that_panics_fails_its_waiter_and_not_the_writer(plan: &Plan) {
    let cell = TCell::new(0);
    let faulty = Predicate::new(|tx| {
        if cell.get(tx)? == 0 {
            Ok(false)
        } else {
            fail()
        }
    });
    thread::scope(|scope| {
        asleep(scope, || {
            assert_fails(|| await_value(plan, &cell, 2, &faulty))
        });
        plan.run(|tx| cell.set(tx, 1));
    });
    assert_eq!(plan.run(|tx| cell.get(tx)), 1);
}

fn a_predicate_cannot_write(plan: &Plan) {
    let (cell, target) = (TCell::new(0), TCell::new(0));
    let writing = Predicate::new(|tx| {
        if cell.get(tx)? == 1 {
            target.set(tx, 1)?;
        }
        Ok(false)
    });
    thread::scope(|scope| {
        asleep(scope, || {
            assert_panics_with("predicate", || await_value(plan, &cell, 2, &writing))
        });
        plan.run(|tx| cell.set(tx, 1));
    });
    assert_eq!(plan.run(|tx| target.get(tx)), 0);
}

/// The sleeper frees what its predicate borrows as soon as it wakes, while writers keep coming.
fn a_predicate_is_not_run_once_its_waiter_has_left(plan: &Plan) {
    let (census, clock) = (Census::default(), TCell::new(0_u64));
    let tick = || plan.run(|tx| clock.update(tx, |n| n + 1));
    crate::support::under_load(tick, || {
        for _ in 0..plan.rounds(200) {
            let due = Box::new(census.track(clock.load() + 20));
            let reached = Predicate::new(|tx| Ok(clock.get(tx)? >= census.inspect(&due)));
            let due = census.inspect(&due);
            plan.run(|tx| {
                if clock.get(tx)? >= due {
                    Ok(())
                } else {
                    tx.wait_until(&reached)
                }
            });
        }
    });
    assert_eq!(census.alive(), 0);
}

fn a_thousand_live_predicates_all_work(plan: &Plan) {
    let cell = TCell::new(u64::MAX);
    let mut predicates: Vec<_> = (0..1_000).map(|n| (n, equals(&cell, n))).collect();
    // The second generation takes over the slots of the first, in another order.
    for generation in 0..2 {
        thread::scope(|scope| {
            let sample = predicates.iter().step_by(111);
            let sleepers: Vec<_> = sample
                .map(|(n, predicate)| {
                    (
                        *n,
                        asleep(scope, || await_value(plan, &cell, *n, predicate)),
                    )
                })
                .collect();
            for (n, sleeper) in sleepers {
                plan.run(|tx| cell.set(tx, n));
                sleeper.join().unwrap();
            }
        });
        predicates.clear();
        predicates.extend(
            (0..1_000)
                .map(|n| 5_000 - generation - n)
                .map(|n| (n, equals(&cell, n))),
        );
    }
}
