//! Each abort that the hardware itself causes, and where the block goes next.

use std::cell::RefCell;

use hytm::AbortCause::{Capacity, HardwareConflict, HardwareOther};
use hytm::Path::{Hardware, Optimistic};
use hytm::{AbortCause, AfterAbort, Atomic, Path, Scope, Settings, Stopped, TCell, TxResult};
use hytm_emulator::{Cpu, Emulator};

use crate::support::Journal;
use crate::support::rtm::{emulated, reach_hardware};

/// Runs a block with the gate open. Returns the causes of its hardware aborts, and where it
/// committed.
#[track_caller]
pub fn route<'env>(
    mut body: impl for<'t> FnMut(&mut Scope<'t, 'env>) -> TxResult<()>,
) -> (Vec<AbortCause>, Path) {
    reach_hardware();
    let causes = RefCell::new(Vec::new());
    let block = Atomic::new().on_abort(|info| {
        causes
            .borrow_mut()
            .extend((info.path == Hardware).then_some(info.cause));
        AfterAbort::Restart
    });
    let path = block.run(|tx| body(tx).map(|()| tx.path())).unwrap();
    (causes.take(), path)
}

/// Cells on `count` cache lines.
fn lines(count: usize) -> Vec<[TCell<u64>; 4]> {
    (0..count).map(|_| Default::default()).collect()
}

#[test]
fn a_small_block_commits_in_hardware_at_once() {
    emulated(Emulator::new(), || {
        let (cell, wide, var, journal) = (
            TCell::new(0),
            TCell::new([0; 40]),
            hytm::TVar::new(0),
            Journal::default(),
        );
        // A first touch of a page, such as the allocator's, faults.
        let routes = [(); 20].map(|()| {
            route(|tx| {
                let inner =
                    tx.nested(|tx| Ok::<_, hytm::TxError<()>>(cell.update(tx, |n| n + 1)?))?;
                tx.or_else(
                    |tx| wide.update(tx, |old| old.map(|n| n + 1)),
                    |tx| tx.retry(),
                )?;
                tx.on_commit(journal.note("committed"));
                tx.guard(inner.is_ok())?;
                var.update(tx, |n| n + 1)
            })
        });
        let direct = routes.iter().filter(|route| **route == (vec![], Hardware));
        assert!(direct.count() >= 15, "{routes:?}");
        assert_eq!((cell.load(), wide.load(), var.load()), (20, [20; 40], 20));
        assert_eq!(journal.take(), ["committed"; 20]);
    });
}

#[test]
fn too_many_reads_or_writes_go_to_the_stm() {
    emulated(
        Emulator::new().read_capacity(200).write_capacity(100),
        || {
            let cells = lines(400);
            let writes = route(|tx| {
                cells[..150]
                    .iter()
                    .try_for_each(|line| line[0].update(tx, |n| n + 1))
            });
            let reads = route(|tx| {
                cells
                    .iter()
                    .try_for_each(|line| line[0].get(tx).map(|n| _ = std::hint::black_box(n)))
            });
            for (causes, path) in [writes, reads] {
                assert!(
                    matches!(causes[..], [Capacity] | [Capacity, Capacity]),
                    "{causes:?}"
                );
                assert_eq!(path, Optimistic);
            }
            assert!(cells[..150].iter().all(|line| line[0].load() == 1));
        },
    );
}

#[test]
fn a_system_call_goes_to_the_stm_after_a_try_or_two() {
    emulated(Emulator::new(), || {
        let (causes, path) = route(|_| Ok(std::thread::yield_now()));
        assert!(
            (1..=3).contains(&causes.len()) && causes.iter().all(|&c| c == HardwareOther),
            "{causes:?}"
        );
        assert_eq!(path, Optimistic);
    });
}

#[test]
fn a_conflict_is_tried_again_in_hardware() {
    emulated(Emulator::new().conflict_rate(0.2), || {
        let cell = TCell::new(0);
        (0..1_000).for_each(|_| hytm::atomically(|tx| cell.update(tx, |n| n + 1)));
        let stats = hytm::stats();
        assert!(
            stats.aborts(HardwareConflict) > 50 && stats.commits(Hardware) > 980,
            "{stats}"
        );
        assert_eq!(cell.load(), 1_000);
    });
}

#[test]
fn conflicts_that_use_up_the_budget_go_to_the_stm() {
    emulated(Emulator::new().conflict_rate(0.85), || {
        let cells = lines(20);
        let add = || {
            route(|tx| {
                cells
                    .iter()
                    .try_for_each(|line| line[0].update(tx, |n| n + 1))
            })
        };
        let routes: Vec<_> = (0..100).map(|_| add()).collect();
        assert!(
            routes
                .iter()
                .all(|(causes, _)| causes.len() < hytm::MAX_ATTEMPTS as usize)
        );
        let spent = |(causes, path): &(Vec<_>, _)| {
            *path == Optimistic
                && causes.len() >= 5
                && causes.iter().all(|&c| c == HardwareConflict)
        };
        assert!(routes.iter().any(spent), "{routes:?}");
        assert!(cells.iter().all(|line| line[0].load() == 100));
    });
}

#[test]
fn the_abort_handler_may_give_up_on_a_hardware_abort() {
    emulated(Emulator::new().write_capacity(50), || {
        let cells = lines(100);
        reach_hardware();
        let block = Atomic::new().on_abort(|_| AfterAbort::GiveUp);
        let outcome = block.run(|tx| cells.iter().try_for_each(|line| line[0].set(tx, 1)));
        assert_eq!(outcome, Err(Stopped::GaveUp(Capacity)));
        assert_eq!((reach_hardware(), cells[0][0].load()), (0, 0));
    });
}

#[test]
fn hardware_can_be_switched_off_and_on_in_code() {
    let report = emulated(Emulator::new(), || {
        for hardware in [true, false, true, false] {
            let mut settings = Settings::current();
            settings.hardware = hardware;
            hytm::configure(settings);
            if hardware {
                reach_hardware();
            } else {
                assert!((0..2_000).all(|_| hytm::atomically(|tx| Ok(tx.path())) != Hardware));
            }
        }
    });
    assert!(report.is_none_or(|report| report.commits < 10));
}

/// Asserts that fewer than 1% of transactions try hardware on `cpu`.
fn assert_hardware_is_given_up(cpu: Emulator, passes_trial: bool) {
    const TRANSACTIONS: u64 = 100_000;
    let report = emulated(cpu, || {
        assert_eq!(hytm::hardware_support().is_usable(), passes_trial);
        let cell = TCell::new(0);
        crate::support::in_parallel(2, |_| {
            (0..TRANSACTIONS / 2).for_each(|_| hytm::atomically(|tx| cell.update(tx, |n| n + 1)));
        });
        assert_eq!(cell.load(), TRANSACTIONS);
    });
    assert!(report.is_none_or(|report| report.total_aborts() < TRANSACTIONS / 100));
}

#[test]
fn a_cpu_that_always_aborts_is_given_up() {
    assert_hardware_is_given_up(Emulator::new().cpu(Cpu::AlwaysAborts), false);
}

#[test]
fn a_cpu_that_admits_it_always_aborts_is_given_up() {
    assert_hardware_is_given_up(Emulator::new().cpu(Cpu::AlwaysAbortsWithBit), false);
}

#[test]
fn a_cpu_that_passes_its_trial_and_then_always_aborts_is_given_up() {
    assert_hardware_is_given_up(Emulator::new().commit_limit(50), true);
}
