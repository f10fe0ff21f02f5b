//! Commit and rollback actions.

use std::cell::Cell;
use std::rc::Rc;

use hytm::{TCell, TVar, TxError};

use crate::support::{Census, Journal, Plan, assert_fails, fail, in_parallel, stall};

scenarios!(paths:
    commit_actions_run_once_and_in_order,
    rollback_actions_run_in_reverse,
    actions_run_outside_the_transaction,
    a_commit_action_that_panics_leaves_the_commit_standing,
    a_rollback_action_that_panics_leaves_the_rollback_complete,
    an_inner_rollback_runs_and_discards_its_own_actions_only,
    an_abandoned_branch_loses_its_commit_actions,
    an_action_that_never_runs_is_dropped,
);

scenarios!(mixes: each_attempt_runs_exactly_one_kind_of_action);

fn commit_actions_run_once_and_in_order(plan: &Plan) {
    let journal = Journal::default();
    for restarts in [0, 1] {
        let mut runs = 0;
        plan.run(|tx| {
            runs += 1;
            tx.on_commit(journal.note("first"));
            tx.on_commit(journal.note("second"));
            if runs <= restarts {
                tx.restart()
            } else {
                Ok(())
            }
        });
        assert_eq!(journal.take(), ["first", "second"]);
    }
}

fn rollback_actions_run_in_reverse(plan: &Plan) {
    let journal = Journal::default();
    let block = |end: fn() -> Result<(), TxError<()>>| {
        plan.try_run(|tx| {
            tx.on_rollback(journal.note("first"));
            tx.on_commit(journal.note("committed"));
            tx.on_rollback(journal.note("second"));
            end()
        })
    };
    assert_eq!(
        (block(|| Ok(())), journal.take()),
        (Ok(()), vec!["committed"])
    );
    assert_eq!(block(|| Err(TxError::Abort(()))), Err(()));
    assert_eq!(journal.take(), ["second", "first"]);
    assert_fails(|| block(fail));
    assert_eq!(journal.take(), ["second", "first"]);
}

fn actions_run_outside_the_transaction(plan: &Plan) {
    let (var, journal) = (TVar::new(1), Journal::default());
    for abort in [false, true] {
        let outcome = plan.try_run(|tx| {
            var.update(tx, |n| n + 1)?;
            let action = || {
                let (var, note) = (var.clone(), journal.note("inner"));
                move || {
                    let mut note = Some(note);
                    hytm::irrevocably(|tx| {
                        tx.on_commit(note.take().unwrap());
                        var.update(tx, |n| n * 10)
                    });
                }
            };
            tx.on_commit(action());
            tx.on_commit(journal.note("outer"));
            tx.on_rollback(action());
            if abort { tx.abort(()) } else { Ok(()) }
        });
        assert_eq!(outcome.is_err(), abort);
    }
    assert_eq!(
        (var.load(), journal.take()),
        (200, vec!["inner", "outer", "inner"])
    );
    plan.run(|tx| var.set(tx, 0));
}

fn a_commit_action_that_panics_leaves_the_commit_standing(plan: &Plan) {
    let (cell, journal) = (TCell::new(0), Journal::default());
    assert_fails(|| {
        plan.run(|tx| {
            tx.on_rollback(journal.note("rolled back"));
            tx.on_commit(journal.note("before"));
            tx.on_commit(fail);
            cell.set(tx, 1)
        })
    });
    assert_eq!(plan.run(|tx| cell.get(tx)), 1);
    assert_eq!(journal.take(), ["before"]);
}

fn a_rollback_action_that_panics_leaves_the_rollback_complete(plan: &Plan) {
    let cell = TCell::new(0);
    assert_fails(|| {
        plan.try_run(|tx| {
            cell.set(tx, 1)?;
            tx.on_rollback(fail);
            tx.abort::<(), _>(())
        })
    });
    in_parallel(2, |_| assert_eq!(plan.run(|tx| cell.get(tx)), 0));
}

fn an_inner_rollback_runs_and_discards_its_own_actions_only(plan: &Plan) {
    let journal = Journal::default();
    let block = |abort_inner: bool, abort_outer: bool| {
        let outcome = plan.try_run(|tx| {
            tx.on_commit(journal.note("outer commit"));
            tx.on_rollback(journal.note("outer rollback"));
            let inner = tx.nested(|tx| {
                tx.on_commit(journal.note("inner commit"));
                tx.on_rollback(journal.note("inner rollback 1"));
                tx.on_rollback(journal.note("inner rollback 2"));
                if abort_inner { tx.abort(()) } else { Ok(()) }
            })?;
            if abort_outer {
                tx.abort(inner)
            } else {
                Ok(inner)
            }
        });
        assert_eq!(outcome.unwrap_or_else(|inner| inner).is_err(), abort_inner);
        journal.take()
    };
    assert_eq!(block(false, false), ["outer commit", "inner commit"]);
    assert_eq!(
        block(true, false),
        ["inner rollback 2", "inner rollback 1", "outer commit"]
    );
    for abort_inner in [false, true] {
        let expected = ["inner rollback 2", "inner rollback 1", "outer rollback"];
        assert_eq!(block(abort_inner, true), expected);
    }
}

fn an_abandoned_branch_loses_its_commit_actions(plan: &Plan) {
    let journal = Journal::default();
    for abandon in [false, true] {
        plan.run(|tx| {
            tx.or_else(
                |tx| {
                    tx.on_commit(journal.note("first"));
                    tx.on_rollback(journal.note("first undone"));
                    tx.guard(!abandon)
                },
                |tx| Ok(tx.on_commit(journal.note("second"))),
            )
        });
    }
    assert_eq!(journal.take(), ["first", "first undone", "second"]);
}

fn an_action_that_never_runs_is_dropped(plan: &Plan) {
    let census = Census::default();
    for abort in [false, true] {
        let outcome = plan.try_run(|tx| {
            let (first, second) = (census.track(1), census.track(2));
            tx.on_commit(|| drop(first));
            tx.on_rollback(|| drop(second));
            if abort { tx.abort(()) } else { Ok(()) }
        });
        assert_eq!((outcome.is_err(), census.alive()), (abort, 0));
    }
}

fn each_attempt_runs_exactly_one_kind_of_action(plan: &Plan) {
    let cell = TCell::new(0);
    let rounds = plan.rounds(600);
    in_parallel(3, |_| {
        let [commits, rollbacks] = [(); 2].map(|()| Rc::new(Cell::new(0)));
        let count = |counter: &Rc<Cell<u64>>| {
            let counter = counter.clone();
            move || counter.update(|n| n + 1)
        };
        let mut attempts = 0;
        for _ in 0..rounds {
            plan.run(|tx| {
                attempts += 1;
                tx.on_commit(count(&commits));
                tx.on_rollback(count(&rollbacks));
                let seen = cell.get(tx)?;
                stall(tx);
                cell.set(tx, seen + 1)
            });
        }
        assert_eq!(
            (commits.get(), rollbacks.get()),
            (rounds, attempts - rounds)
        );
    });
}
