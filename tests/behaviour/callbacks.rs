//! Users' code that panics, blocks or re-enters where the runtime calls it: wakers, destructors,
//! actions, handlers and predicates.

use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use std::task::{Context, Wake, Waker};
use std::thread;
use std::time::Duration;

use hytm::{AbortCause, AfterAbort, Predicate, TCell, TVar, Timer, Tx, TxResult};
use hytm::{atomically, atomically_async, flush};

use crate::support::{Census, Journal, Plan, asleep, under_load};
use crate::support::{assert_fails, assert_panics_with, fail};

scenarios!(paths:
    a_waker_that_panics_costs_nobody_else_a_wake_up,
);

fn until_set<'t>(tx: &mut Tx<'t>, flag: &'t TCell<bool>) -> TxResult<()> {
    let is_set = flag.get(tx)?;
    tx.guard(is_set)
}

fn is_ready(future: Pin<&mut impl Future>, waker: &Waker) -> bool {
    future.poll(&mut Context::from_waker(waker)).is_ready()
}

#[derive(Default)]
struct FaultyWaker(AtomicUsize);

impl Wake for FaultyWaker {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
        fail()
    }
}

fn a_waker_that_panics_costs_nobody_else_a_wake_up(plan: &Plan) {
    let (var, journal) = (TVar::new(false), Journal::default());
    let wakes = Arc::new(FaultyWaker::default());
    let mut futures = [(); 3].map(|()| {
        Box::pin(atomically_async(|tx| {
            let is_set = var.get(tx)?;
            tx.guard(is_set)
        }))
    });
    for future in &mut futures {
        assert!(!is_ready(future.as_mut(), &wakes.clone().into()));
    }
    plan.run(|tx| {
        tx.on_commit(journal.note("committed"));
        var.set(tx, true)
    });
    assert_eq!(
        (wakes.0.load(SeqCst), journal.take()),
        (3, vec!["committed"])
    );
}
