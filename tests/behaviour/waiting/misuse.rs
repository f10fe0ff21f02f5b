//! Waits that cannot work say so.

use std::thread;

use hytm::{TCell, irrevocably};

use super::{Tokens, Wait};
use crate::support::{Plan, asleep, assert_panics_with};

scenarios!(paths:
    a_wait_that_nothing_could_end_panics,
    a_wait_after_becoming_irrevocable_panics,
    a_wait_before_becoming_irrevocable_works,
    an_attempt_that_swallows_a_wait_never_commits,
);

fn a_wait_that_nothing_could_end_panics(plan: &Plan) {
    const MESSAGE: &str = "nothing";
    let cell = TCell::new(0);
    assert_panics_with(MESSAGE, || plan.run(|tx| tx.retry::<()>()));
    assert_panics_with(MESSAGE, || plan.run(|tx| tx.guard(false)));
    assert_panics_with(MESSAGE, || {
        plan.run(|tx| tx.or_else(|tx| tx.retry(), |tx| tx.guard(false)))
    });
    assert_panics_with(MESSAGE, || plan.run(|tx| tx.wait_on::<()>([&cell; 0])));
    assert_eq!(plan.run(|tx| cell.get(tx)), 0);
}

fn a_wait_after_becoming_irrevocable_panics(plan: &Plan) {
    let (tokens, written) = (Tokens::default(), TCell::new(0));
    let available = tokens.available();
    for how in Wait::ALL {
        assert_panics_with("irrevocable", || {
            irrevocably(|tx| tokens.take(tx, how, &available))
        });
        assert_panics_with("irrevocable", || {
            plan.run(|tx| {
                written.set(tx, 1)?;
                tx.become_irrevocable()?;
                tokens.take(tx, how, &available)
            })
        });
    }
    assert_eq!(plan.run(|tx| written.get(tx)), 0);
}

fn a_wait_before_becoming_irrevocable_works(plan: &Plan) {
    let tokens = Tokens::default();
    let available = tokens.available();
    for how in Wait::ALL {
        let mut effects = 0;
        thread::scope(|scope| {
            asleep(scope, || {
                plan.run(|tx| {
                    tokens.take(tx, how, &available)?;
                    tx.become_irrevocable().map(|()| effects += 1)
                })
            });
            plan.run(|tx| tokens.give(tx, true));
        });
        assert_eq!(effects, 1);
    }
}

fn an_attempt_that_swallows_a_wait_never_commits(plan: &Plan) {
    let (cell, mut runs) = (TCell::new(0), 0);
    plan.run(|tx| {
        runs += 1;
        cell.update(tx, |n| n + 1)?;
        let _ = tx.guard(runs == 3);
        Ok(())
    });
    assert_eq!((runs, plan.run(|tx| cell.get(tx))), (3, 1));
}
