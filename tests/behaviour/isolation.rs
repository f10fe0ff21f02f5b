//! Isolation under load: threads race, and every attempt checks what it sees.

use hytm::{TCell, TVar, Tx, TxResult};

use crate::support::{Plan, assert_fails, fail, in_parallel, stall};

scenarios!(mixes:
    no_increment_is_lost,
    no_attempt_sees_half_a_transfer,
    writes_do_not_skew,
    wide_cells_never_tear,
    abandoned_writes_are_never_seen,
    a_privatized_value_is_left_alone,
);

fn no_increment_is_lost(plan: &Plan) {
    let (cell, var) = (TCell::new(0), TVar::new(0));
    let rounds = plan.rounds(1_500);
    in_parallel(4, |_| {
        for _ in 0..rounds {
            plan.run(|tx| {
                let seen = cell.get(tx)?;
                stall(tx);
                cell.set(tx, seen + 1)
            });
            plan.run(|tx| var.update(tx, |n| n + 1));
        }
    });
    assert_eq!((cell.load(), var.load()), (4 * rounds, 4 * rounds));
}

/// Accounts of both kinds, whose balances add up to zero.
#[derive(Default)]
pub struct Bank {
    cells: [TCell<i64>; 4],
    vars: [TVar<i64>; 2],
}

impl Bank {
    pub fn transfer<'t>(&'t self, tx: &mut Tx<'t>, [from, to]: [usize; 2]) -> TxResult<()> {
        self.add(tx, from, -7)?;
        stall(tx);
        self.add(tx, to, 7)
    }

    pub fn audit<'t>(&'t self, tx: &mut Tx<'t>) -> TxResult<()> {
        let mut total = 0;
        for cell in &self.cells {
            total += cell.get(tx)?;
        }
        stall(tx);
        for var in &self.vars {
            total += var.read(tx)?;
        }
        assert_eq!(total, 0, "an attempt on {} saw half a transfer", tx.path());
        Ok(())
    }

    pub fn two_accounts() -> [usize; 2] {
        [fastrand::usize(..6), fastrand::usize(..6)]
    }

    fn add<'t>(&'t self, tx: &mut Tx<'t>, account: usize, amount: i64) -> TxResult<()> {
        match self.cells.get(account) {
            Some(cell) => cell
                .get(tx)
                .and_then(|balance| cell.set(tx, balance + amount)),
            None => self.vars[account - self.cells.len()].update(tx, |balance| balance + amount),
        }
    }
}

fn no_attempt_sees_half_a_transfer(plan: &Plan) {
    let bank = Bank::default();
    in_parallel(4, |_| {
        for _ in 0..plan.rounds(1_000) {
            let accounts = Bank::two_accounts();
            plan.run(|tx| bank.transfer(tx, accounts));
            plan.run(|tx| bank.audit(tx));
        }
    });
}

/// Each of two doctors may leave only while the other is on call.
fn writes_do_not_skew(plan: &Plan) {
    let on_call = [TCell::new(true), TCell::new(true)];
    in_parallel(2, |me| {
        for _ in 0..plan.rounds(3_000) {
            plan.run(|tx| {
                let (mine, other) = (on_call[me].get(tx)?, on_call[1 - me].get(tx)?);
                assert!(mine || other, "both doctors left");
                stall(tx);
                on_call[me].set(tx, !(mine && other))
            });
        }
    });
}

fn wide_cells_never_tear(plan: &Plan) {
    let cell = TCell::new([0_u64; 24]);
    let assert_whole = |words: [u64; 24]| assert_eq!(words, [words[0]; 24]);
    in_parallel(4, |thread| {
        for round in 0..plan.rounds(3_000) {
            match thread {
                0 => plan.run(|tx| cell.set(tx, [round; 24])),
                1 => cell.store([!round; 24]),
                2 => plan.run(|tx| cell.get(tx).map(assert_whole)),
                _ => assert_whole(cell.load()),
            }
        }
    });
}

/// Only even numbers are ever committed.
fn abandoned_writes_are_never_seen(plan: &Plan) {
    let (cell, var) = (TCell::new(0_u64), TVar::new(0_u64));
    fn spoil<'t>(tx: &mut Tx<'t>, cell: &'t TCell<u64>, var: &TVar<u64>) -> TxResult<()> {
        cell.set(tx, 1)?;
        var.set(tx, 1)?;
        stall(tx);
        Ok(())
    }
    in_parallel(3, |thread| {
        for round in 0..plan.rounds(1_000) {
            if thread > 0 {
                plan.run(|tx| Ok(assert_eq!((cell.get(tx)? | var.get(tx)?) % 2, 0)));
                assert_eq!((cell.load() | var.load()) % 2, 0);
            } else if round % 16 == 0 {
                assert_fails(|| plan.run(|tx| spoil(tx, &cell, &var).map(|()| fail::<()>())));
            } else if round % 2 == 0 {
                let aborted = plan.try_run(|tx| {
                    spoil(tx, &cell, &var)?;
                    tx.abort::<(), _>(round)
                });
                assert_eq!(aborted, Err(round));
            } else {
                plan.run(|tx| {
                    tx.or_else(
                        |tx| spoil(tx, &cell, &var).and_then(|()| tx.retry()),
                        |tx| cell.update(tx, |n| n + 2),
                    )
                });
            }
        }
    });
}

/// Once a transaction has unlinked a cell, no other commits a write to it.
fn a_privatized_value_is_left_alone(plan: &Plan) {
    let (shared, count) = (TCell::new(true), TCell::new(0_u64));
    in_parallel(3, |thread| {
        for _ in 0..plan.rounds(1_000) {
            if thread == 0 {
                plan.run(|tx| shared.set(tx, false));
                let private = count.load();
                plan.run(|tx| {
                    stall(tx);
                    assert_eq!(count.get(tx)?, private);
                    shared.set(tx, true)
                });
            } else {
                plan.run(|tx| {
                    let is_shared = shared.get(tx)?;
                    stall(tx);
                    if is_shared {
                        count.update(tx, |n| n + 1)
                    } else {
                        Ok(())
                    }
                });
            }
        }
    });
}
