//! The dining philosophers. Each takes both forks or neither, so there is no deadlock to avoid.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use hytm::atomically;
use hytm::collections::TMVar;

const SEATS: usize = 5;
const MEALS: usize = 1_000;

fn main() {
    // A fork is the count of the meals eaten with it.
    let forks = &[(); SEATS].map(|()| TMVar::from(0));
    let eating = &[const { AtomicBool::new(false) }; SEATS];

    thread::scope(|threads| {
        for seat in 0..SEATS {
            let neighbour = (seat + 1) % SEATS;
            let (left, right) = (&forks[seat], &forks[neighbour]);
            threads.spawn(move || {
                for _ in 0..MEALS {
                    let held = atomically(|tx| Ok((left.take(tx)?, right.take(tx)?)));
                    eating[seat].store(true, Relaxed);
                    assert!(!eating[neighbour].load(Relaxed));
                    eating[seat].store(false, Relaxed);
                    atomically(|tx| {
                        left.put(tx, held.0 + 1)?;
                        right.put(tx, held.1 + 1)
                    });
                }
            });
        }
    });
    for fork in forks {
        assert_eq!(atomically(|tx| fork.take(tx)), 2 * MEALS);
    }
    println!("{SEATS} philosophers ate {MEALS} meals each");
}
