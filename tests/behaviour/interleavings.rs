//! Isolation at chosen moments: a rival runs in the middle of a body, for every pair of paths.

use hytm::{Atomic, Path, TCell, TVar, Tx, TxResult};

use crate::support::{MANAGERS, Plan, SOFTWARE_PATHS, interleave, isolated};

/// Calls `scenario` with a plan for the interrupted block and the options of its rival.
fn for_each_pair(scenario: impl Fn(&Plan, Atomic)) {
    isolated(|| {
        for rival in SOFTWARE_PATHS {
            for plan in Plan::paths() {
                plan.check(|plan| scenario(plan, Atomic::new().start(rival)));
            }
        }
        for manager in MANAGERS {
            for [main, rival] in
                [[0, 0], [0, 1], [1, 0], [1, 1]].map(|p| p.map(|i| SOFTWARE_PATHS[i]))
            {
                let rival = Atomic::new().start(rival).contention_manager(manager);
                let plan = Plan::new(&[main], &[]).managed_by(manager);
                plan.check(|plan| scenario(plan, rival));
            }
        }
    });
}

/// One block sets `y` to `x + 1`, finding `x` with `read`, while its rival sets `x` to `y + 1`.
fn assert_no_skew(read: impl for<'t> Fn(&mut Tx<'t>, &'t TCell<u64>) -> TxResult<u64>) {
    for_each_pair(|plan, other| {
        let (x, y) = (TCell::new(0), TCell::new(0));
        interleave(
            |rival| {
                plan.run(|tx| {
                    let seen = read(tx, &x)?;
                    rival.may_run();
                    y.set(tx, seen + 1)
                })
            },
            || {
                other
                    .run(|tx| y.get(tx).and_then(|seen| x.set(tx, seen + 1)))
                    .unwrap()
            },
        );
        let outcome = (x.load(), y.load());
        assert!(
            matches!(outcome, (1, 2) | (2, 1)),
            "no serial order gives {outcome:?}"
        );
    });
}

#[test]
fn reads_are_validated_at_commit() {
    assert_no_skew(|tx, x| x.get(tx));
}

#[test]
fn the_reads_of_an_abandoned_branch_are_validated() {
    assert_no_skew(|tx, x| {
        let seen = std::cell::Cell::new(0);
        tx.or_else(
            |tx| {
                seen.set(x.get(tx)?);
                tx.retry()
            },
            |_| Ok(seen.get()),
        )
    });
}

#[test]
fn the_reads_of_an_aborted_nested_block_are_validated() {
    assert_no_skew(|tx, x| {
        let aborted = tx.nested(|tx| {
            let seen = x.get(tx)?;
            tx.abort::<(), _>(seen)
        })?;
        Ok(aborted.unwrap_err())
    });
}

#[test]
fn a_read_for_write_is_validated_after_its_write_is_rolled_back() {
    assert_no_skew(|tx, x| {
        let aborted = tx.nested(|tx| {
            let seen = x.replace(tx, 99)?;
            tx.abort::<(), _>(seen)
        })?;
        Ok(aborted.unwrap_err())
    });
}

#[test]
fn a_write_of_the_same_value_is_not_skipped() {
    for_each_pair(|plan, other| {
        let (x, y) = (TCell::new(0), TCell::new(0));
        interleave(
            |rival| {
                plan.run(|tx| {
                    x.set(tx, 0)?;
                    rival.may_run();
                    y.set(tx, 0)
                })
            },
            || {
                other
                    .run(|tx| x.set(tx, 1).and_then(|()| y.set(tx, 1)))
                    .unwrap()
            },
        );
        assert_eq!(x.load(), y.load());
    });
}

/// Earlier commits by the same rival give a deferred clock every chance to repeat a version.
#[test]
fn an_attempt_never_sees_values_that_did_not_hold_together() {
    for_each_pair(|plan, other| {
        let (cell, var) = (TCell::new(0), TVar::new(0));
        let advance = || {
            let both = other.run(|tx| {
                cell.update(tx, |n| n + 1)?;
                var.update(tx, |n| n + 1)
            });
            both.unwrap();
        };
        for earlier_commits in 0..3 {
            (0..earlier_commits).for_each(|_| advance());
            interleave(
                |rival| {
                    plan.run(|tx| {
                        let first = cell.get(tx)?;
                        rival.may_run();
                        assert_eq!(var.get(tx)?, first);
                        assert_eq!(cell.get(tx)?, first);
                        Ok(())
                    })
                },
                advance,
            );
        }
    });
}

#[test]
fn equal_versions_are_not_taken_for_equal_values() {
    isolated(|| {
        let optimistic = Atomic::new().start(Path::Optimistic);
        let (x, copy) = (TCell::new(0), TCell::new(0));
        let (ask, asked) = std::sync::mpsc::channel();
        let (answer, answered) = std::sync::mpsc::channel();
        std::thread::scope(|scope| {
            // One long-lived writer that never reads, so nothing it does advances the clock.
            scope.spawn(|| {
                for value in asked {
                    optimistic.run(|tx| x.set(tx, value)).unwrap();
                    answer.send(()).unwrap();
                }
            });
            let write = move |value| ask.send(value).map(|()| answered.recv().unwrap()).unwrap();
            for round in 1..50 {
                write(2 * round);
                let mut overwrite = Some(2 * round + 1);
                let copied = optimistic.run(|tx| {
                    let seen = x.get(tx)?;
                    overwrite.take().map(&write);
                    copy.set(tx, seen)
                });
                assert_eq!((copied, copy.load()), (Ok(()), 2 * round + 1));
            }
        });
    });
}

#[test]
fn an_error_is_never_raised_from_a_mixed_view() {
    for_each_pair(|plan, other| {
        let (x, y) = (TCell::new(0), TCell::new(0));
        let outcome = interleave(
            |rival| {
                plan.try_run(|tx| {
                    let first = x.get(tx)?;
                    rival.may_run();
                    // Even a body that ignores the interrupt cannot get its error out.
                    if y.get(tx).ok() == Some(first) {
                        Ok(())
                    } else {
                        tx.abort("mixed view")
                    }
                })
            },
            || {
                other
                    .run(|tx| x.set(tx, 1).and_then(|()| y.set(tx, 1)))
                    .unwrap()
            },
        );
        assert_eq!(outcome, Ok(()));
    });
}

#[test]
fn a_write_in_progress_is_hidden_from_every_reader() {
    for_each_pair(|plan, other| {
        let (cell, var) = (TCell::new(0), TVar::new(0));
        for reader in 0..3 {
            interleave(
                |rival| {
                    plan.run(|tx| {
                        cell.set(tx, 1)?;
                        var.set(tx, 1)?;
                        rival.may_run();
                        cell.set(tx, 2)?;
                        var.set(tx, 2)
                    })
                },
                || match reader {
                    0 => assert_ne!(cell.load(), 1),
                    1 => assert_ne!(var.load(), 1),
                    _ => other.run(|tx| Ok(assert_ne!(cell.get(tx)?, 1))).unwrap(),
                },
            );
        }
    });
}

#[test]
fn a_panic_that_follows_a_swallowed_conflict_does_not_reach_the_caller() {
    isolated(|| {
        let optimistic = Atomic::new().start(Path::Optimistic);
        let (a, b) = (TCell::new(0), TCell::new(0));
        let mut runs = 0;
        let seen = optimistic.run(|tx| {
            runs += 1;
            let first = a.get(tx)?;
            if runs == 1 {
                let rival = || optimistic.run(|tx| a.set(tx, 1).and(b.set(tx, 1)));
                std::thread::scope(|threads| threads.spawn(rival).join().unwrap()).unwrap();
            }
            Ok((first, b.get(tx).unwrap_or_else(|_| crate::support::fail())))
        });
        assert_eq!((seen, runs), (Ok((1, 1)), 2));
    });
}
