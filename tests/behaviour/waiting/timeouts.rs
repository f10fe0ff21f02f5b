//! Timeouts, deadlines and timers. Only lower bounds on time are asserted.

use std::thread;
use std::time::{Duration, Instant};

use hytm::{Stopped, TCell, Timer};

use super::{Tokens, Wait};
use crate::support::{Plan, asleep, under_load};

scenarios!(paths:
    a_wait_times_out_and_leaves_no_write,
    a_block_that_need_not_wait_ignores_its_deadline,
    a_commit_ends_a_wait_before_its_timeout,
    futile_wake_ups_do_not_extend_a_timeout,
    a_timer_is_a_branch,
    the_earliest_timer_or_deadline_wins,
);

const SHORT: Duration = Duration::from_millis(5);
const LONG: Duration = Duration::from_secs(3_600);

#[track_caller]
fn not_before<R>(duration: Duration, work: impl FnOnce() -> R) -> R {
    let start = Instant::now();
    let result = work();
    assert!(
        start.elapsed() >= duration,
        "ended after {:?}",
        start.elapsed()
    );
    result
}

fn a_wait_times_out_and_leaves_no_write(plan: &Plan) {
    let (tokens, written) = (Tokens::default(), TCell::new(0));
    let available = tokens.available();
    for how in Wait::ALL {
        let block = plan.atomic().timeout(SHORT);
        // The timeout starts anew with each run.
        for _ in 0..2 {
            let take = || {
                block.run(|tx| {
                    written
                        .set(tx, 1)
                        .and_then(|()| tokens.take(tx, how, &available))
                })
            };
            assert_eq!(not_before(SHORT, take), Err(Stopped::TimedOut));
        }
    }
    let with_no_reads = || {
        plan.atomic()
            .deadline(Instant::now() + SHORT)
            .run(|tx| tx.retry::<()>())
    };
    assert_eq!(not_before(SHORT, with_no_reads), Err(Stopped::TimedOut));
    assert_eq!(plan.run(|tx| written.get(tx)), 0);
}

fn a_block_that_need_not_wait_ignores_its_deadline(plan: &Plan) {
    let cell = TCell::new(0);
    plan.run(|tx| cell.set(tx, 1));
    for block in [
        plan.atomic().timeout(Duration::ZERO),
        plan.atomic().deadline(Instant::now()),
    ] {
        assert_eq!(block.run(|tx| cell.get(tx)), Ok(1));
        assert_eq!(
            block.run(|tx| cell.get(tx).and_then(|n| tx.guard(n == 0))),
            Err(Stopped::TimedOut)
        );
    }
}

fn a_commit_ends_a_wait_before_its_timeout(plan: &Plan) {
    let tokens = Tokens::default();
    let available = tokens.available();
    for (how, timeout) in Wait::ALL.into_iter().zip([LONG, Duration::MAX, LONG]) {
        let take = || {
            plan.atomic()
                .timeout(timeout)
                .run(|tx| tokens.take(tx, how, &available))
        };
        thread::scope(|scope| {
            let sleeper = asleep(scope, take);
            plan.run(|tx| tokens.give(tx, true));
            assert_eq!(sleeper.join().unwrap(), Ok(()));
        });
    }
}

fn futile_wake_ups_do_not_extend_a_timeout(plan: &Plan) {
    let cell = TCell::new(0_u64);
    let change = || plan.run(|tx| cell.update(tx, |n| n + 1));
    let wait = || {
        plan.atomic()
            .timeout(SHORT)
            .run(|tx| cell.get(tx).and_then(|_| tx.retry::<()>()))
    };
    assert_eq!(
        under_load(change, || not_before(SHORT, wait)),
        Err(Stopped::TimedOut)
    );
}

fn a_timer_is_a_branch(plan: &Plan) {
    let tokens = Tokens::default();
    let available = tokens.available();
    for how in Wait::ALL {
        let take_within = |duration| {
            let timer = Timer::after(duration);
            plan.run(|tx| {
                tx.or_else(
                    |tx| tokens.take(tx, how, &available).map(|()| true),
                    |tx| timer.wait(tx).map(|()| false),
                )
            })
        };
        assert!(!not_before(SHORT, || take_within(SHORT)));
        thread::scope(|scope| {
            let sleeper = asleep(scope, || take_within(Duration::MAX));
            plan.run(|tx| tokens.give(tx, false));
            assert!(sleeper.join().unwrap());
        });
    }
}

fn the_earliest_timer_or_deadline_wins(plan: &Plan) {
    let race = |first, second, timeout| {
        not_before(SHORT, || {
            let (first, second) = (Timer::after(first), Timer::at(Instant::now() + second));
            plan.atomic().timeout(timeout).run(|tx| {
                tx.or_else(
                    |tx| first.wait(tx).map(|()| "first"),
                    |tx| second.wait(tx).map(|()| "second"),
                )
            })
        })
    };
    let (expired, cell) = (Timer::after(Duration::ZERO), TCell::new(0));
    plan.run(|tx| expired.wait(tx).and_then(|()| cell.set(tx, 1)));
    assert_eq!(plan.run(|tx| cell.get(tx)), 1);
    assert_eq!(race(SHORT, LONG, LONG), Ok("first"));
    assert_eq!(race(LONG, SHORT, LONG), Ok("second"));
    assert_eq!(race(LONG, LONG, SHORT), Err(Stopped::TimedOut));
}
