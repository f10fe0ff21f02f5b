//! Waiting from hardware: abort codes name predicates, and hardware commits wake sleepers.

use std::thread;

use hytm::Path::Hardware;
use hytm::{Predicate, Scope, TCell, TVar, TxResult, atomically, atomically_async};
use hytm_emulator::Emulator;

use crate::support::rtm::{emulated, reach_hardware};
use crate::support::{asleep, commits_on};
use crate::waiting::predicates::equals;
use crate::waiting::{Tokens, Wait};

/// Waits for `value`, and returns how often the body ran in software.
fn software_runs(cell: &TCell<u64>, value: u64, predicate: &Predicate<'_>) -> u32 {
    reach_hardware();
    let mut runs = 0;
    atomically(|tx| {
        runs += u32::from(tx.path() != Hardware && cell.get(tx)? != value);
        if cell.get(tx)? == value {
            Ok(())
        } else {
            tx.wait_until(predicate)
        }
    });
    runs
}

/// Runs `write` in hardware only, so that no other kind of commit can be what wakes a sleeper.
fn commit_in_hardware<'env>(mut write: impl for<'t> FnMut(&mut Scope<'t, 'env>) -> TxResult<()>) {
    let commit = |_| {
        reach_hardware();
        atomically(|tx| {
            if tx.path() == Hardware {
                write(tx).map(|()| true)
            } else {
                Ok(false)
            }
        })
    };
    // The allocator's first touch of a page aborts.
    assert!((0..100).any(commit));
}

#[test]
fn a_hardware_commit_wakes_each_kind_of_sleeper() {
    emulated(Emulator::new(), || {
        let tokens = Tokens::default();
        let available = tokens.available();
        (0..10).for_each(|_| tokens.var.store(0));
        for how in Wait::ALL {
            for in_cell in [true, false] {
                thread::scope(|scope| {
                    asleep(scope, || atomically(|tx| tokens.take(tx, how, &available)));
                    commit_in_hardware(|tx| tokens.give(tx, in_cell));
                });
            }
        }
    });
}

#[test]
fn a_hardware_commit_wakes_a_task_that_watches_vars() {
    emulated(Emulator::new(), || {
        let var = TVar::new(0);
        (0..10).for_each(|_| var.store(0));
        thread::scope(|scope| {
            let task = atomically_async(|tx| var.get(tx).and_then(|n| tx.guard(n == 1)));
            asleep(scope, || pollster::block_on(task));
            commit_in_hardware(|tx| var.set(tx, 1));
        });
    });
}

/// A task may be leaked and its cell freed, so a hardware writer could not safely look at it.
#[test]
fn a_task_that_watches_a_cell_keeps_the_gate_shut_until_it_wakes() {
    emulated(Emulator::new(), || {
        let cell = TCell::new(0);
        thread::scope(|scope| {
            let task = atomically_async(|tx| cell.get(tx).and_then(|n| tx.guard(n == 1)));
            asleep(scope, || pollster::block_on(task));
            assert!(
                !commits_on(Hardware)
                    .take(10_000)
                    .any(|in_hardware| in_hardware)
            );
            cell.store(1);
        });
        reach_hardware();
    });
}

#[test]
fn each_abort_code_leads_to_its_own_predicate_with_no_software_run() {
    const SLEEPERS: u64 = 12;
    let report = emulated(Emulator::new(), || {
        let cell = &TCell::new(0);
        let predicates: Vec<_> = (1..=200).map(|n| (n, equals(cell, n))).collect();
        thread::scope(|scope| {
            let sample = predicates.iter().step_by(17);
            let mut sleepers: Vec<_> = sample
                .map(|(n, p)| (*n, asleep(scope, || software_runs(cell, *n, p))))
                .collect();
            assert_eq!(sleepers.len() as u64, SLEEPERS);
            fastrand::shuffle(&mut sleepers);
            // A sleeper on the wrong predicate would not wake for its own value.
            for (n, sleeper) in sleepers {
                commit_in_hardware(|tx| cell.set(tx, n));
                assert_eq!(sleeper.join().unwrap(), 0);
            }
        });
    });
    assert!(report.is_none_or(|report| report.aborts_by_code.len() as u64 >= SLEEPERS));
}

#[test]
fn a_predicate_beyond_the_table_takes_the_software_route_until_slots_are_freed() {
    emulated(Emulator::new(), || {
        let cell = TCell::new(0);
        let wait_for = |value, predicate: &Predicate<'_>| {
            thread::scope(|scope| {
                let sleeper = asleep(scope, || software_runs(&cell, value, predicate));
                commit_in_hardware(|tx| cell.set(tx, value));
                sleeper.join().unwrap()
            })
        };
        let crowd: Vec<_> = (1..=1_000).map(|n| equals(&cell, n)).collect();
        assert_eq!(wait_for(1, &crowd[0]), 0);
        assert!(wait_for(1_000, &crowd[999]) > 0);
        drop(crowd);
        for value in 2_000..2_003 {
            (0..300).for_each(|n| drop(equals(&cell, n)));
            assert_eq!(wait_for(value, &equals(&cell, value)), 0);
        }
    });
}
