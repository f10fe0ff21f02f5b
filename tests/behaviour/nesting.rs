//! Closed nesting: an inner block rolls back alone.

use std::panic::{AssertUnwindSafe, catch_unwind};

use hytm::{TCell, TVar, Tx, TxError, TxResult};

use crate::support::{Plan, assert_fails, fail};

scenarios!(paths:
    an_inner_abort_keeps_the_writes_of_its_parent,
    an_outer_abort_undoes_a_finished_inner_block,
    an_abandoned_branch_keeps_the_writes_of_its_parent_only,
    each_level_of_a_deep_nest_rolls_back_alone,
    a_panic_in_an_inner_block_undoes_everything,
    a_panic_caught_around_an_inner_block_leaves_none_of_its_writes,
);

/// A variable of each kind, always written together.
#[derive(Default)]
struct Pair(TCell<u64>, TVar<u64>);

impl Pair {
    fn set<'t>(&'t self, tx: &mut Tx<'t>, value: u64) -> TxResult<()> {
        self.0.set(tx, value)?;
        self.1.set(tx, value)
    }

    fn get<'t>(&'t self, tx: &mut Tx<'t>) -> TxResult<u64> {
        let value = self.0.get(tx)?;
        assert_eq!(self.1.get(tx)?, value);
        Ok(value)
    }
}

fn an_inner_abort_keeps_the_writes_of_its_parent(plan: &Plan) {
    let (shared, inner_only) = (Pair::default(), Pair::default());
    plan.run(|tx| {
        shared.set(tx, 1)?;
        let inner = tx.nested(|tx| {
            assert_eq!(shared.get(tx)?, 1);
            shared.set(tx, 2)?;
            inner_only.set(tx, 2)?;
            tx.abort::<(), _>("inner")
        })?;
        assert_eq!(
            (inner, shared.get(tx)?, inner_only.get(tx)?),
            (Err("inner"), 1, 0)
        );
        Ok(())
    });
    assert_eq!(
        plan.run(|tx| Ok((shared.get(tx)?, inner_only.get(tx)?))),
        (1, 0)
    );
}

fn an_outer_abort_undoes_a_finished_inner_block(plan: &Plan) {
    let pair = Pair::default();
    for abort in [true, false] {
        let outcome = plan.try_run(|tx| {
            let inner = tx.nested(|tx| Ok::<_, TxError<()>>(pair.set(tx, 1)?))?;
            assert_eq!((inner, pair.get(tx)?), (Ok(()), 1));
            if abort { tx.abort(()) } else { Ok(()) }
        });
        assert_eq!(outcome.is_err(), abort);
        assert_eq!(plan.run(|tx| pair.get(tx)), u64::from(!abort));
    }
}

fn an_abandoned_branch_keeps_the_writes_of_its_parent_only(plan: &Plan) {
    let (shared, first_only) = (Pair::default(), Pair::default());
    let seen = plan.run(|tx| {
        shared.set(tx, 1)?;
        tx.or_else(
            |tx| {
                shared.set(tx, 2)?;
                first_only.set(tx, 2)?;
                tx.retry()
            },
            |tx| Ok((shared.get(tx)?, first_only.get(tx)?)),
        )
    });
    assert_eq!(seen, (1, 0));
    let first = plan.run(|tx| tx.or_else(|tx| shared.get(tx), |_| unreachable!()));
    assert_eq!((first, first_only.1.load()), (1, 0));
}

fn each_level_of_a_deep_nest_rolls_back_alone(plan: &Plan) {
    /// Levels from 20 down abort, and those above commit.
    fn descend<'t>(tx: &mut Tx<'t>, pair: &'t Pair, level: u64) -> Result<(), TxError<()>> {
        pair.set(tx, level)?;
        if level < 40 {
            let inner = tx.nested(|tx| descend(tx, pair, level + 1))?;
            assert_eq!(inner.is_err(), level >= 19);
            assert_eq!(pair.get(tx)?, level.max(19));
        }
        if level >= 20 { tx.abort(()) } else { Ok(()) }
    }
    let pair = Pair::default();
    assert_eq!(plan.try_run(|tx| descend(tx, &pair, 0)), Ok(()));
    assert_eq!(plan.run(|tx| pair.get(tx)), 19);
}

fn a_panic_in_an_inner_block_undoes_everything(plan: &Plan) {
    let pair = Pair::default();
    assert_fails(|| {
        plan.run(|tx| {
            pair.set(tx, 1)?;
            tx.or_else(|tx| pair.set(tx, 2).map(|()| fail()), |_| Ok(()))
        })
    });
    assert_eq!(plan.run(|tx| pair.get(tx)), 0);
}

fn a_panic_caught_around_an_inner_block_leaves_none_of_its_writes(plan: &Plan) {
    let pair = Pair::default();
    plan.run(|tx| {
        pair.set(tx, 1)?;
        let inner = || {
            tx.nested(|tx| {
                pair.set(tx, 2)
                    .map(|()| fail::<()>())
                    .map_err(TxError::<()>::from)
            })
        };
        match catch_unwind(AssertUnwindSafe(inner)) {
            Ok(interrupted) => interrupted.map(drop),
            Err(_) => Ok(()),
        }
    });
    assert_eq!(plan.run(|tx| pair.get(tx)), 1);
}
