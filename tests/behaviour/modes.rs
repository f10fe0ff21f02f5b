//! The modes of the unified STM, side by side and changing in flight.

use hytm::Path::{Obstinate, Optimistic, Pessimistic, Serial};
use hytm::{Atomic, Path, TCell, Tx, TxResult};

use crate::isolation::Bank;
use crate::support::{MANAGERS, Plan, in_parallel, interleave, isolated};

scenarios!(mixes: transfers_may_change_mode_half_way);

const CHANGES: [Path; 3] = [Pessimistic, Obstinate, Serial];

fn on(path: Path) -> Atomic {
    Atomic::new().start(path)
}

fn change_to(tx: &mut Tx, path: Path) -> TxResult<()> {
    match path {
        Pessimistic => tx.become_pessimistic(),
        Obstinate => tx.become_obstinate(),
        _ => tx.become_irrevocable(),
    }
}

#[test]
fn a_newer_value_extends_the_snapshot_without_a_restart() {
    isolated(|| {
        let [early, late, sum] = [1, 0, 0].map(TCell::new);
        let mut runs = 0;
        let outcome = interleave(
            |rival| {
                on(Optimistic).run(|tx| {
                    runs += 1;
                    let first = early.get(tx)?;
                    rival.must_run();
                    let second = late.get(tx)?;
                    sum.set(tx, first + second)
                })
            },
            || on(Optimistic).run(|tx| late.set(tx, 10)).unwrap(),
        );
        assert_eq!((outcome, runs, sum.load()), (Ok(()), 1, 11));
    });
}

#[test]
fn readers_of_every_mode_share_data_and_disjoint_writers_overlap() {
    isolated(|| {
        let modes = [Optimistic, Pessimistic, Obstinate];
        for (outer, inner) in modes.iter().flat_map(|&a| modes.map(|b| (a, b))) {
            if (outer, inner) == (Obstinate, Obstinate) {
                continue;
            }
            let [shared, mine, theirs] = [7, 0, 0].map(TCell::new);
            let mut runs = 0;
            let path = interleave(
                |rival| {
                    on(outer).run(|tx| {
                        runs += 1;
                        shared.get(tx).and_then(|n| mine.set(tx, n))?;
                        rival.must_run();
                        Ok(tx.path())
                    })
                },
                || {
                    let path = on(inner).run(|tx| {
                        shared.get(tx).and_then(|n| theirs.set(tx, n))?;
                        Ok(tx.path())
                    });
                    assert_eq!(path, Ok(inner));
                },
            );
            assert_eq!(
                (path, runs, mine.load(), theirs.load()),
                (Ok(outer), 1, 7, 7)
            );
        }
    });
}

#[test]
fn a_mode_changes_in_flight_without_a_restart() {
    isolated(|| {
        for changes in [&CHANGES[..], &CHANGES[1..], &CHANGES[2..]] {
            let (read, written, mut runs) = (TCell::new(1), TCell::new(0), 0);
            let outcome = on(Optimistic).run(|tx| {
                runs += 1;
                read.get(tx).and_then(|n| written.set(tx, n))?;
                for &path in changes {
                    change_to(tx, path)?;
                    assert_eq!(tx.path(), path);
                    written.update(tx, |n| n + 1)?;
                }
                read.set(tx, 0)
            });
            assert_eq!(
                (outcome, runs, written.load()),
                (Ok(()), 1, 1 + changes.len())
            );
        }
    });
}

#[test]
fn a_change_of_mode_does_not_keep_a_stale_read() {
    isolated(|| {
        for path in CHANGES {
            let (source, copy) = (TCell::new(0), TCell::new(0));
            let committed_on = interleave(
                |rival| {
                    on(Optimistic).run(|tx| {
                        let seen = source.get(tx)?;
                        rival.must_run();
                        change_to(tx, path)?;
                        assert_eq!(source.get(tx)?, seen);
                        copy.set(tx, seen).map(|()| tx.path())
                    })
                },
                || on(Optimistic).run(|tx| source.set(tx, 1)).unwrap(),
            );
            assert_eq!((committed_on, copy.load()), (Ok(path), 1));
        }
    });
}

#[test]
fn reads_made_before_a_change_of_mode_stay_protected() {
    isolated(|| {
        for path in CHANGES {
            let (x, y) = (TCell::new(0), TCell::new(0));
            let outcome = interleave(
                |rival| {
                    on(Optimistic).run(|tx| {
                        let seen = x.get(tx)?;
                        change_to(tx, path)?;
                        rival.may_run();
                        y.set(tx, seen + 1)
                    })
                },
                || {
                    on(Optimistic)
                        .run(|tx| y.get(tx).and_then(|n| x.set(tx, n + 1)))
                        .unwrap()
                },
            );
            assert_eq!((outcome, x.load() + y.load()), (Ok(()), 3));
        }
    });
}

#[test]
fn an_obstinate_transaction_wins_every_conflict() {
    isolated(|| {
        for manager in MANAGERS {
            let bank = Bank::default();
            in_parallel(3, |thread| {
                let block =
                    on([Obstinate, Optimistic, Pessimistic][thread]).contention_manager(manager);
                for _ in 0..2_000 {
                    let (accounts, mut runs) = (Bank::two_accounts(), 0);
                    let outcome = block.run(|tx| {
                        runs += u32::from(tx.path() == Obstinate);
                        bank.audit(tx)?;
                        bank.transfer(tx, accounts)
                    });
                    assert!(outcome.is_ok() && runs <= 1, "{runs} obstinate attempts");
                }
            });
        }
        assert!(hytm::stats().commits(Obstinate) >= 3_000);
    });
}

fn transfers_may_change_mode_half_way(plan: &Plan) {
    let bank = Bank::default();
    in_parallel(3, |_| {
        for _ in 0..plan.rounds(500) {
            let (accounts, change) = (Bank::two_accounts(), CHANGES.get(fastrand::usize(..12)));
            plan.run(|tx| {
                bank.audit(tx)?;
                bank.transfer(tx, accounts)?;
                change.map_or(Ok(()), |&path| change_to(tx, path))?;
                bank.audit(tx)
            });
        }
    });
}
