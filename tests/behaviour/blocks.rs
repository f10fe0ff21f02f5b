//! How a block ends: commit, abort, panic, restart and misuse.

use std::cell::{Cell, RefCell};

use hytm::{AbortCause, AfterAbort, Atomic, Path, Stopped, TCell, TVar};
use hytm::{atomically, irrevocably, try_atomically};

use crate::support::{Plan, SOFTWARE_PATHS, assert_fails, assert_panics_with, fail};
use crate::support::{in_parallel, interleave, isolated};

scenarios!(paths:
    an_abort_returns_its_error_and_undoes_its_writes,
    a_panic_undoes_its_writes_and_leaves_the_thread_usable,
    a_panic_undoes_writes_made_before_and_after_becoming_irrevocable,
    an_attempt_that_swallows_an_interrupt_never_commits,
    a_block_inside_a_body_panics,
    code_after_becoming_irrevocable_runs_once,
);

scenarios!(mixes: irrevocable_blocks_run_once_among_others);

fn an_abort_returns_its_error_and_undoes_its_writes(plan: &Plan) {
    let (cell, var) = (TCell::new(1), TVar::new(String::from("old")));
    let outcome = plan.try_run(|tx| {
        cell.set(tx, 2)?;
        cell.set(tx, 3)?;
        var.set(tx, "new".into())?;
        let error = format!("{} {}", var.read(tx)?, cell.get(tx)?);
        tx.abort::<(), _>(error)
    });
    assert_eq!(outcome, Err("new 3".into()));
    assert_eq!(try_atomically(|tx| tx.abort::<(), _>(7)), Err(7));
    assert_eq!(
        plan.run(|tx| Ok((cell.get(tx)?, var.get(tx)?))),
        (1, "old".into())
    );
}

fn a_panic_undoes_its_writes_and_leaves_the_thread_usable(plan: &Plan) {
    let (cell, var) = (TCell::new(1), TVar::new(1));
    assert_fails(|| {
        plan.run(|tx| {
            cell.set(tx, 2)?;
            var.set(tx, 2)?;
            Ok(fail::<()>())
        })
    });
    assert_fails(|| plan.run(|tx| cell.update(tx, |_| fail())));
    assert_fails(|| plan.run(|tx| var.update(tx, |_| fail())));
    assert_fails(|| {
        plan.run(|tx| {
            cell.modify(tx, |n| {
                *n = 5;
                fail::<()>();
            })
        })
    });
    // Another thread would hang on any lock left behind.
    in_parallel(2, |_| {
        plan.run(|tx| cell.update(tx, |n| n + 1).and(var.update(tx, |n| n + 1)))
    });
    assert_eq!((cell.load(), var.load()), (3, 3));
}

fn a_panic_undoes_writes_made_before_and_after_becoming_irrevocable(plan: &Plan) {
    let (before, after) = (TCell::new(0), TVar::new(0));
    assert_fails(|| {
        plan.run(|tx| {
            before.set(tx, 1)?;
            tx.become_irrevocable()?;
            after.set(tx, 1)?;
            Ok(fail::<()>())
        })
    });
    assert_fails(|| irrevocably(|tx| before.set(tx, 2).map(|()| fail::<()>())));
    assert_eq!(plan.run(|tx| Ok((before.get(tx)?, after.get(tx)?))), (0, 0));
}

fn an_attempt_that_swallows_an_interrupt_never_commits(plan: &Plan) {
    let cell = TCell::new(0);
    plan.run(|tx| cell.set(tx, 10));
    for swallow_in_nested_block in [false, true] {
        let mut runs = 0;
        let committed_run = plan.run(|tx| {
            runs += 1;
            cell.update(tx, |n| n + 1)?;
            if runs == 1 && swallow_in_nested_block {
                let _ = tx.nested(|tx| Ok::<_, hytm::TxError<()>>(tx.restart::<()>().is_ok()));
            } else if runs == 1 {
                let _ = tx.restart::<()>();
            }
            Ok(runs)
        });
        assert_eq!(committed_run, 2);
    }
    assert_eq!(cell.load(), 12);
}

fn a_block_inside_a_body_panics(plan: &Plan) {
    let (cell, var) = (TCell::new(0), TVar::new(0));
    let misuses: [&dyn Fn(); 7] = [
        &|| atomically(|tx| cell.set(tx, 2)),
        &|| try_atomically(|tx| tx.abort::<(), _>(())).unwrap_err(),
        &|| irrevocably(|tx| cell.set(tx, 2)),
        &|| _ = cell.load(),
        &|| cell.store(2),
        &|| _ = var.load(),
        &|| var.store(2),
    ];
    for misuse in misuses {
        assert_panics_with("`tx`", || plan.run(|tx| cell.set(tx, 1).map(|()| misuse())));
        assert_panics_with("`tx`", || plan.run(|_| Ok(misuse())));
    }
    assert_eq!(plan.run(|tx| Ok((cell.get(tx)?, var.get(tx)?))), (0, 0));
}

fn code_after_becoming_irrevocable_runs_once(plan: &Plan) {
    let cell = TCell::new(0);
    plan.run(|tx| cell.set(tx, 1));
    let mut effects = 0;
    plan.run(|tx| {
        cell.update(tx, |n| n + 1)?;
        tx.become_irrevocable()?;
        assert_eq!(tx.path(), Path::Serial);
        effects += 1;
        cell.update(tx, |n| n * 10)
    });
    assert_eq!((effects, cell.load()), (1, 20));
}

fn irrevocable_blocks_run_once_among_others(plan: &Plan) {
    let cell = TCell::new(0);
    let rounds = plan.rounds(400);
    in_parallel(3, |_| {
        let mut effects = 0;
        for round in 0..rounds {
            plan.run(|tx| cell.update(tx, |n| n + 1));
            if round % 8 == 0 {
                irrevocably(|tx| {
                    effects += 1;
                    cell.update(tx, |n| n + 1)
                });
            } else if round % 8 == 4 {
                plan.run(|tx| {
                    let seen = cell.get(tx)?;
                    tx.become_irrevocable()?;
                    effects += 1;
                    cell.set(tx, seen + 1)
                });
            }
        }
        assert_eq!(effects, rounds.div_ceil(4));
    });
    assert_eq!(cell.load(), 3 * (rounds + rounds.div_ceil(4)));
}

#[test]
fn software_keeps_the_side_effects_of_an_attempt_that_is_rolled_back() {
    isolated(|| {
        for path in SOFTWARE_PATHS {
            let mut effects = 0;
            let outcome = Atomic::new().start(path).try_run(|tx| {
                effects += 1;
                let path = tx.path();
                tx.abort::<(), _>(path)
            });
            assert_eq!((outcome, effects), (Ok(Err(path)), 1));
        }
    });
}

#[test]
fn the_abort_handler_hears_each_abort_and_may_give_up() {
    isolated(|| {
        for path in SOFTWARE_PATHS {
            let (cell, heard) = (TCell::new(0), RefCell::new(Vec::new()));
            let block = Atomic::new().start(path).on_abort(|info| {
                heard
                    .borrow_mut()
                    .push((info.cause, info.path, info.attempts));
                if info.attempts < 2 {
                    AfterAbort::Restart
                } else {
                    AfterAbort::GiveUp
                }
            });
            let outcome = block.run(|tx| cell.set(tx, 1).and_then(|()| tx.restart::<()>()));
            assert_eq!(outcome, Err(Stopped::GaveUp(AbortCause::Restart)));
            assert_eq!(heard.take(), [1, 2].map(|n| (AbortCause::Restart, path, n)));
            assert_eq!(cell.load(), 0);
        }
    });
}

#[test]
fn the_abort_handler_is_told_the_cause_of_a_conflict() {
    isolated(|| {
        let optimistic = Atomic::new().start(Path::Optimistic);
        let give_up = optimistic.on_abort(|_| AfterAbort::GiveUp);
        let (x, y) = (TCell::new(0), TCell::new(0));
        let outcome = interleave(
            |rival| give_up.run(|tx| x.get(tx).map(|_| rival.must_run()).and(y.set(tx, 1))),
            || optimistic.run(|tx| x.set(tx, 1)).unwrap(),
        );
        assert_eq!(
            (outcome, y.load()),
            (Err(Stopped::GaveUp(AbortCause::Validation)), 0)
        );

        let obstinate = Atomic::new().start(Path::Obstinate);
        let held = interleave(
            |rival| obstinate.run(|tx| x.set(tx, 2).map(|()| rival.must_run())),
            || {
                let outcome = optimistic
                    .on_abort(|_| AfterAbort::GiveUp)
                    .run(|tx| x.set(tx, 3));
                assert_eq!(outcome, Err(Stopped::GaveUp(AbortCause::Locked)));
            },
        );
        assert_eq!((held, x.load()), (Ok(()), 2));
    });
}

#[test]
fn the_abort_handler_runs_outside_the_transaction_and_may_panic() {
    isolated(|| {
        for path in SOFTWARE_PATHS {
            let (cell, seen) = (TCell::new(0), Cell::new(None));
            let block = Atomic::new().start(path).on_abort(|_| {
                seen.set(Some(cell.load()));
                fail()
            });
            assert_fails(|| block.run(|tx| cell.set(tx, 1).and_then(|()| tx.restart::<()>())));
            assert_eq!((seen.get(), cell.load()), (Some(0), 0));
        }
    });
}

#[test]
fn statistics_count_commits_by_path_and_aborts_by_cause() {
    isolated(|| {
        let cell = TCell::new(0);
        for path in SOFTWARE_PATHS {
            let block = Atomic::new().name("counted").start(path);
            // Those of a thread that has ended count too.
            in_parallel(1, |_| block.run(|tx| cell.set(tx, 1)).unwrap());
            std::thread::scope(|s| s.spawn(|| block.run(|tx| cell.get(tx))).join().unwrap())
                .unwrap();
            assert_eq!(block.try_run(|tx| tx.abort::<(), _>(())), Ok(Err(())));
            assert_fails(|| block.run(|_| Ok(fail::<()>())));
        }
        let stats = hytm::stats();
        let site = stats.site("counted").unwrap();
        for path in SOFTWARE_PATHS {
            assert_eq!((stats.commits(path), site.commits(path)), (2, 2), "{path}");
        }
        for &cause in AbortCause::ALL {
            let count = if matches!(cause, AbortCause::User | AbortCause::Panic) {
                4
            } else {
                0
            };
            assert_eq!(
                (stats.aborts(cause), site.aborts(cause)),
                (count, count),
                "{cause}"
            );
        }
    });
}
