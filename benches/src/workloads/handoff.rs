//! Producers and consumers on either side of any bounded queue.

use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use crate::harness::{Latencies, Outcome, Plan, Sample, expect, together};

/// Tells a consumer that no more items will come.
const END: u64 = u64::MAX;

/// The size of a queue, and the threads at each end.
#[derive(Clone, Copy)]
pub struct Shape {
    pub capacity: usize,
    pub producers: usize,
    pub consumers: usize,
}

/// What one thread pushed or popped.
#[derive(Default)]
struct Share {
    items: u64,
    sum: u64,
    out_of_order: u64,
    latencies: Latencies,
    elapsed: Duration,
}

impl Shape {
    pub fn all() -> impl Iterator<Item = Self> {
        let ends = [(1, 1), (2, 2), (4, 4), (1, 4)];
        ends.into_iter().flat_map(|(producers, consumers)| {
            [4, 16, 128].map(|capacity| Self {
                capacity,
                producers,
                consumers,
            })
        })
    }

    pub fn name(self) -> String {
        let (producers, consumers) = (self.producers, self.consumers);
        format!("buffer-{producers}p{consumers}c-{}", self.capacity)
    }

    pub fn threads(self) -> usize {
        self.producers + self.consumers
    }

    /// Runs one round on an empty queue. `push` and `pop` block. An operation is one item handed
    /// over, and its latency is that of the `push`.
    pub fn hand_off(
        self,
        plan: &Plan,
        push: impl Fn(u64) + Sync,
        pop: impl Fn() -> u64 + Sync,
    ) -> Outcome {
        let spell = |length| {
            let producer = |index, stop: &_| self.produce(index, stop, plan.latency, &push);
            self.spell(length, &producer, &|| self.consume(&pop), &push)
        };
        spell(plan.warmup)?;
        spell(plan.length)
    }

    fn spell(
        self,
        length: Duration,
        produce: &(dyn Fn(usize, &AtomicBool) -> Share + Sync),
        consume: &(dyn Fn() -> Share + Sync),
        push: &(dyn Fn(u64) + Sync),
    ) -> Outcome {
        let stop = CachePadded::new(AtomicBool::new(false));
        let producing = AtomicUsize::new(self.producers);
        // One more thread keeps time, since a push may take nanoseconds or a whole time slice.
        let (shares, counts) = together(self.threads() + 1, |index, start| {
            let mut share = Share::default();
            if index < self.producers {
                share = produce(index, &stop);
                if producing.fetch_sub(1, AcqRel) == 1 {
                    (0..self.consumers).for_each(|_| push(END));
                }
            } else if index < self.threads() {
                share = consume();
            } else {
                thread::sleep(length);
                stop.store(true, Relaxed);
            }
            share.elapsed = start.elapsed();
            share
        })?;

        let (pushed, popped) = shares.split_at(self.producers);
        let total = |side: &[Share], part: fn(&Share) -> u64| {
            side.iter().map(part).fold(0, u64::wrapping_add)
        };
        let items = total(pushed, |s| s.items);
        expect(
            "the count of items popped",
            total(popped, |s| s.items),
            items,
        )?;
        let sum = total(pushed, |s| s.sum);
        expect("the sum of items popped", total(popped, |s| s.sum), sum)?;
        let out_of_order = total(popped, |s| s.out_of_order);
        expect("the count of items out of order", out_of_order, 0)?;

        let mut sample = Sample {
            operations: items,
            counts,
            ..Sample::default()
        };
        for share in &shares {
            sample.elapsed = sample.elapsed.max(share.elapsed);
            sample.latencies.add(&share.latencies);
        }
        Ok(sample)
    }

    /// An item is its number in its producer's stream, above a byte that names the producer.
    fn produce(self, index: usize, stop: &AtomicBool, timed: bool, push: impl Fn(u64)) -> Share {
        let mut share = Share::default();
        while share.items == 0 || !stop.load(Relaxed) {
            share.items += 1;
            let item = share.items << 8 | index as u64;
            share.sum = share.sum.wrapping_add(item);
            let start = timed.then(Instant::now);
            push(item);
            if let Some(start) = start {
                share.latencies.record_since(start);
            }
        }
        share
    }

    fn consume(self, pop: impl Fn() -> u64) -> Share {
        let mut share = Share::default();
        let mut latest = [0; 256];
        loop {
            let item = pop();
            if item == END {
                return share;
            }
            let previous = std::mem::replace(&mut latest[item as u8 as usize], item);
            share.out_of_order += u64::from(item <= previous);
            share.items += 1;
            share.sum = share.sum.wrapping_add(item);
        }
    }
}
