//! The shared counter of "Thread-Level Transactional Memory" (Moore, Hill and Wood), Figure 2.

use crossbeam_utils::CachePadded;

use super::disjoint::{check, per_thread};
use crate::catalog::{Catalog, Workload};
use crate::harness::{Outcome, Plan, drive, expect};
use crate::memory::{GlobalLock, Memory, Transactional};

pub fn register(catalog: &mut Catalog) {
    let about = "read a shared total, increment a private count, write the total";
    catalog.workloads.push(
        Workload::new("shared-counter", about)
            .with(SharedCounter.contenders())
            .with([SharedCounter.on::<GlobalLock>()]),
    );
}

#[derive(Clone, Copy)]
struct SharedCounter;

impl Transactional for SharedCounter {
    fn run<M: Memory>(self, plan: &Plan) -> Outcome {
        let mut total = CachePadded::new(M::var(0));
        let mut counts = per_thread(plan, || M::var(0));
        let run = drive(plan, |worker| {
            M::atomically(&(&*total, &*counts[worker.index]), |&(total, count), tx| {
                let new_total = M::get(total, tx)? + 1;
                M::add(count, tx, 1)?;
                M::set(total, tx, new_total)
            });
        })?;
        expect("the total", M::value(&mut total), run.done())?;
        check(run, counts.iter_mut().map(|count| M::value(count)))
    }
}
