//! The broadcast channel against `mpsc` channels, and the counting structures against numbers.

use std::array;
use std::sync::mpsc;

use hytm::TVar;
use hytm::collections::{TBarrier, TBroadcast, TCounter, TSemaphore};

use crate::model::{Step, compare};
use crate::support::{Start, Tracked, on_every_path};

pub fn broadcast(start: Start) {
    const READERS: usize = 3;
    let news = TBroadcast::new();
    let readers =
        array::from_fn::<_, READERS, _>(|_| TVar::new(start.run(|tx| news.subscribe(tx))));
    let mut model = array::from_fn::<_, READERS, _>(|_| mpsc::channel());
    compare(
        start,
        (1000, 1000),
        |tx, step| match step {
            Step::Add(n) => news.send(tx, Tracked::new(n)).map(|()| None),
            Step::Take(n) | Step::Look(n, _) => {
                let message = readers[n as usize % READERS].read(tx)?.try_recv(tx)?;
                Ok(message.map(|message| message.id))
            }
            Step::Rare(n) => {
                let fresh = news.subscribe(tx)?;
                readers[n as usize % READERS].set(tx, fresh).map(|()| None)
            }
        },
        |step| match step {
            Step::Add(n) => {
                model.iter().for_each(|(sender, _)| sender.send(n).unwrap());
                None
            }
            Step::Take(n) | Step::Look(n, _) => model[n as usize % READERS].1.try_recv().ok(),
            Step::Rare(n) => {
                model[n as usize % READERS] = mpsc::channel();
                None
            }
        },
    );
}

#[test]
fn broadcast_matches_std() {
    on_every_path(broadcast);
}

pub fn semaphore(start: Start) {
    let (semaphore, mut model) = (TSemaphore::new(5), 5_usize);
    compare(
        start,
        (1000, 4),
        |tx, step| {
            let took = match step {
                Step::Add(n) => semaphore.release(tx, n as usize).map(|()| false)?,
                Step::Take(n) | Step::Look(n, _) => semaphore.try_acquire(tx, n as usize)?,
                Step::Rare(_) => semaphore.try_acquire(tx, usize::MAX)?,
            };
            Ok((took, semaphore.available(tx)?))
        },
        |step| match step {
            Step::Add(n) => {
                model += n as usize;
                (false, model)
            }
            Step::Take(n) | Step::Look(n, _) if model >= n as usize => {
                model -= n as usize;
                (true, model)
            }
            _ => (false, model),
        },
    );
}

#[test]
fn semaphore_matches_a_number() {
    on_every_path(semaphore);
}

pub fn counter(start: Start) {
    let (counter, mut model) = (TCounter::new(), 0_i64);
    let amount = |step| match step {
        Step::Add(n) => i64::from(n),
        Step::Take(n) => -i64::from(n),
        Step::Look(..) => 0,
        Step::Rare(_) => i64::MAX,
    };
    compare(
        start,
        (1000, 1000),
        |tx, step| counter.add(tx, amount(step)).and_then(|()| counter.get(tx)),
        |step| {
            model = model.wrapping_add(amount(step));
            model
        },
    );
}

#[test]
fn counter_matches_a_number() {
    on_every_path(counter);
}

pub fn barrier(start: Start) {
    for parties in [0, 1, 3] {
        let (barrier, mut arrivals) = (TBarrier::new(parties), 1);
        let latest = TVar::new(start.run(|tx| barrier.arrive(tx)));
        compare(
            start,
            (400, 10),
            |tx, step| {
                let previous = latest.get(tx)?;
                if let Step::Add(_) = step {
                    let arrival = barrier.arrive(tx)?;
                    latest.set(tx, arrival)?;
                }
                Ok((latest.get(tx)?.is_leader(), barrier.try_pass(tx, previous)?))
            },
            |step| {
                let (previous, parties) = (arrivals, parties.max(1));
                arrivals += usize::from(matches!(step, Step::Add(_)));
                (
                    arrivals % parties == 0,
                    arrivals >= previous.next_multiple_of(parties),
                )
            },
        );
    }
}

#[test]
fn barrier_matches_a_number() {
    on_every_path(barrier);
}
