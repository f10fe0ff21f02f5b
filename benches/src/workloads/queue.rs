//! `TQueue` on the shapes of the bounded buffer.

use hytm::atomically;
use hytm::collections::TQueue;

use super::buffer::{condvar, crossbeam};
use super::handoff::Shape;
use crate::catalog::{Catalog, Contender, Threads, Workload};
use crate::harness::{Outcome, Plan};
use crate::target::Target;

pub fn register(catalog: &mut Catalog) {
    for shape in Shape::all() {
        let name = shape.name().replace("buffer", "queue");
        let about = format!(
            "a ready-made queue of {}; producers {}, consumers {}",
            shape.capacity, shape.producers, shape.consumers
        );
        let target = Target::versus(&name, shape.threads(), "hytm", 3.0, "crossbeam");
        catalog.targets.push(target);
        catalog.workloads.push(Workload {
            name,
            unit: "item",
            threads: Threads::Fixed(shape.threads()),
            baselines: &["condvar", "crossbeam"],
            ..Workload::new("queue", about).with([
                Contender::hytm("hytm", move |plan| tqueue(shape, plan)),
                Contender::rival("condvar", move |plan| condvar(shape, plan)),
                Contender::rival("crossbeam", move |plan| crossbeam(shape, plan)),
            ])
        });
    }
}

fn tqueue(shape: Shape, plan: &Plan) -> Outcome {
    let queue = TQueue::bounded(shape.capacity);
    let push = |item| atomically(|tx| queue.push(tx, item));
    shape.hand_off(plan, push, || atomically(|tx| queue.pop(tx)))
}
