//! `TCell` and `TVar` with values of every shape.

use std::fmt::Debug;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use hytm::{TCell, TVar};

use crate::support::{Plan, in_parallel};

scenarios!(paths:
    every_cell_operation_sees_the_one_before,
    every_var_operation_sees_the_one_before,
    cells_of_any_size_commit_and_roll_back,
    references_in_a_cell_stay_usable,
    a_var_lends_its_value_and_never_a_copy,
    a_var_may_be_dropped_by_the_attempt_that_used_it,
    a_cell_inside_a_var_outlives_its_replacement,
);

scenarios!(mixes: neighbouring_small_cells_are_independent);

fn every_cell_operation_sees_the_one_before(plan: &Plan) {
    static CELL: TCell<u32> = TCell::new(0);
    CELL.store(1);
    let seen = plan.run(|tx| {
        CELL.acquire(tx)?;
        CELL.update(tx, |n| n + 1)?;
        CELL.modify(tx, |n| *n *= 10)?;
        Ok((CELL.replace(tx, 7)?, CELL.get(tx)?))
    });
    assert_eq!((seen, CELL.load()), ((20, 7), 7));

    let mut cell = TCell::from(1);
    plan.run(|tx| cell.set(tx, 2));
    *cell.get_mut() += 1;
    let moved = Box::new(cell);
    plan.run(|tx| moved.update(tx, |n| n * 2));
    assert_eq!(moved.into_inner(), 6);
}

fn every_var_operation_sees_the_one_before(plan: &Plan) {
    let var = TVar::from(vec![0]);
    let alias = var.clone();
    assert!(TVar::ptr_eq(&var, &alias) && !TVar::ptr_eq(&var, &TVar::new(vec![0])));
    var.store(vec![1]);
    let seen = plan.run(|tx| {
        var.acquire(tx)?;
        alias.update(tx, |old| vec![old[0], 2])?;
        var.modify(tx, |list| list.push(3))?;
        Ok((alias.replace(tx, vec![4])?.clone(), var.get(tx)?))
    });
    assert_eq!((seen, alias.load()), ((vec![1, 2, 3], vec![4]), vec![4]));
}

fn cells_of_any_size_commit_and_roll_back(plan: &Plan) {
    fn check<T: Copy + PartialEq + Debug + Send + Sync + 'static>(plan: &Plan, old: T, new: T) {
        let (cell, var) = (TCell::new(old), TVar::new(old));
        assert_eq!(
            plan.run(|tx| Ok((cell.replace(tx, new)?, *var.replace(tx, new)?))),
            (old, old)
        );
        let aborted = plan.try_run(|tx| {
            cell.set(tx, old)?;
            var.set(tx, old)?;
            tx.abort::<(), _>(())
        });
        assert_eq!((aborted, cell.load(), var.load()), (Err(()), new, new));
    }
    #[derive(Clone, Copy, PartialEq, Debug)]
    #[repr(align(128))]
    struct Aligned(u8);

    check(plan, (), ());
    check(plan, false, true);
    check(plan, [1_u8; 3], [2; 3]);
    check(plan, [1_u8; 13], [2; 13]);
    check(plan, (1_u8, 2_u64), (3, 4));
    check(plan, None, Some(1.5_f32));
    check(plan, 1_u128, u128::MAX);
    check(plan, Aligned(1), Aligned(2));
    check(plan, [1_u64; 300], [2; 300]);
}

fn references_in_a_cell_stay_usable(plan: &Plan) {
    let (first, second) = (String::from("first"), String::from("second"));
    let cell = TCell::new(first.as_str());
    let aborted = plan.try_run(|tx| {
        cell.set(tx, &second)?;
        tx.abort::<(), _>(())
    });
    assert_eq!(
        (aborted, plan.run(|tx| cell.replace(tx, &second))),
        (Err(()), "first")
    );
    assert_eq!(cell.load(), "second");
}

fn a_var_lends_its_value_and_never_a_copy(plan: &Plan) {
    let var = TVar::new(AtomicU64::new(0));
    plan.run(|tx| Ok(var.read(tx)?.store(7, Relaxed)));
    let aborted = plan.try_run(|tx| {
        let original = var.replace(tx, AtomicU64::new(0))?;
        original.store(8, Relaxed);
        tx.abort::<(), _>(())
    });
    assert_eq!(
        (aborted, plan.run(|tx| Ok(var.read(tx)?.load(Relaxed)))),
        (Err(()), 8)
    );
}

fn a_var_may_be_dropped_by_the_attempt_that_used_it(plan: &Plan) {
    for abort in [false, true] {
        let outcome = plan.try_run(|tx| {
            let var = TVar::new(String::from("first"));
            let first = var.read(tx)?;
            var.set(tx, "second".into())?;
            let second = var.read(tx)?;
            drop(var);
            // These would reuse the memory, had it been freed.
            let _others = [(); 4].map(|()| TVar::new(String::from("other")));
            let both = format!("{first} {second}");
            if abort { tx.abort(both) } else { Ok(both) }
        });
        assert_eq!(outcome.unwrap_or_else(|both| both), "first second");
    }
}

fn a_cell_inside_a_var_outlives_its_replacement(plan: &Plan) {
    let var = TVar::new(TCell::new(1));
    for abort in [false, true] {
        let outcome = plan.try_run(|tx| {
            var.read(tx)?.update(tx, |n| n + 1)?;
            let inner = tx.nested(|tx| {
                var.set(tx, TCell::new(10))?;
                var.read(tx)?.update(tx, |n| n + 1)?;
                var.set(tx, TCell::new(20))?;
                var.read(tx)?.update(tx, |n| n + 1)?;
                if abort { tx.abort(()) } else { Ok(()) }
            })?;
            inner.or_else(|()| tx.abort(()))
        });
        hytm::flush();
        assert_eq!(
            (outcome.is_err(), plan.run(|tx| var.read(tx)?.get(tx))),
            (abort, 21)
        );
    }
}

fn neighbouring_small_cells_are_independent(plan: &Plan) {
    let cells = [const { TCell::new(0_u8) }; 3];
    in_parallel(3, |me| {
        for round in 1..=plan.rounds(1_000) {
            let before = plan.run(|tx| cells[me].replace(tx, round as u8));
            assert_eq!(before, (round - 1) as u8);
        }
    });
}

#[test]
fn a_cell_of_one_word_takes_at_most_three() {
    assert!(size_of::<TCell<u64>>() <= 24);
}
