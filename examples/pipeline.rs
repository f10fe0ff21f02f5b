//! A pipeline of bounded queues. Its last stage stops once it has heard nothing for a while.

use std::thread;
use std::time::Duration;

use hytm::collections::TQueue;
use hytm::{Atomic, Stopped, TCell, atomically};

fn main() {
    let (numbers, squares) = (TQueue::bounded(8), TQueue::bounded(8));
    let closed = TCell::new(false);

    thread::scope(|threads| {
        threads.spawn(|| {
            (1..=1_000_u64).for_each(|n| atomically(|tx| numbers.push(tx, n)));
            closed.store(true);
        });

        // One block moves an item, so it is always in exactly one of the queues.
        let square_one = || {
            atomically(|tx| match numbers.try_pop(tx)? {
                Some(n) => squares.push(tx, n * n).map(|()| true),
                None if closed.get(tx)? => Ok(false),
                None => tx.retry(),
            })
        };
        let stage = threads.spawn(move || while square_one() {});

        let patient = Atomic::new().timeout(Duration::from_millis(100));
        let mut sum = 0;
        loop {
            let was_finished = stage.is_finished();
            match patient.run(|tx| squares.pop(tx)) {
                Ok(square) => sum += square,
                Err(Stopped::TimedOut) if was_finished => break,
                Err(stopped) => println!("{stopped}; waiting once more"),
            }
        }
        assert_eq!(sum, 333_833_500);
        println!("the squares add up to {sum}");
    });
}
