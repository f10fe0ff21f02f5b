//! Hardware commits wake sleepers.

use std::thread;

use hytm::Path::Hardware;
use hytm::{Scope, TCell, TSlots, TVar, TxResult, atomically, atomically_async};
use hytm_emulator::Emulator;

use crate::support::rtm::{emulated, reach_hardware};
use crate::support::{asleep, commits_on};
use crate::waiting::{Tokens, Wait};

/// Runs `write` in hardware only, so that no other kind of commit can be what wakes a sleeper.
pub fn commit_in_hardware<'env>(
    mut write: impl for<'t> FnMut(&mut Scope<'t, 'env>) -> TxResult<()>,
) {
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

/// A writer has no loan of the slot's room, so the cell could be overwritten while it looked.
#[test]
fn a_sleeper_on_a_cell_inside_a_slot_keeps_the_gate_shut_until_it_wakes() {
    emulated(Emulator::new(), || {
        let slots = TSlots::new(1);
        assert!(atomically(|tx| slots.put(tx, 0, TCell::new(0))).is_ok());
        thread::scope(|scope| {
            asleep(scope, || {
                atomically(|tx| slots.read(tx, 0)?.unwrap().get_when(tx, |&n| n == 1))
            });
            assert!(!commits_on(Hardware).take(10_000).any(|arrived| arrived));
            atomically(|tx| slots.read(tx, 0)?.unwrap().set(tx, 1));
        });
        reach_hardware();
    });
}

#[test]
fn a_hardware_commit_wakes_a_sleeper_that_has_borrowed_from_a_slot() {
    emulated(Emulator::new(), || {
        let (slots, go) = (TSlots::new(1), TCell::new(0));
        assert!(atomically(|tx| slots.put(tx, 0, 1)).is_ok());
        thread::scope(|scope| {
            asleep(scope, || {
                atomically(|tx| {
                    let wanted = slots.read(tx, 0)?.unwrap();
                    go.get_when(tx, |n| n == wanted)
                })
            });
            commit_in_hardware(|tx| go.set(tx, 1));
        });
    });
}
