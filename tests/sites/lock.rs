//! The site lock: what it prevents, and whom it leaves alone.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use hytm::{AbortCause, Atomic, Path, TCell, Tx, TxResult};

use crate::support::{assert_fails, fail, in_parallel, interleave, isolated};
use crate::{OPTIMISTIC, is_marked, repeat_until, site, slow_increment};

const HOT: Atomic = OPTIMISTIC.name("hot");

fn aborts(name: &str) -> u64 {
    let site = site(name);
    AbortCause::ALL
        .iter()
        .map(|&cause| site.aborts(cause))
        .sum()
}

#[test]
fn the_lock_ends_a_restart_convoy() {
    isolated(|| {
        let counter = TCell::new(0);
        for block in [HOT, OPTIMISTIC.name("plain").site_lock(false)] {
            in_parallel(4, |_| {
                (0..750).for_each(|_| block.run(|tx| slow_increment(&counter, tx)).unwrap());
            });
        }
        println!("{}", hytm::stats());
        assert_eq!(counter.load(), 6000);
        assert!(site("hot").commits(Path::Optimistic) > 2700);
        assert!(aborts("hot") * 4 < aborts("plain"));
    });
}

#[test]
fn short_blocks_that_sprint_lose_no_update_and_starve_nobody() {
    isolated(|| {
        let (counter, done) = (TCell::new(0), [const { AtomicU64::new(0) }; 4]);
        let increment = |thread: usize| {
            // The first few are slow, to earn the mark on any machine.
            let slow = done[thread].load(Relaxed) < 100;
            let block = HOT.run(|tx| match slow {
                true => slow_increment(&counter, tx),
                false => counter.update(tx, |n| n + 1),
            });
            block.unwrap();
            done[thread].fetch_add(1, Relaxed);
        };
        repeat_until(4, increment, || {
            done.iter().all(|n| n.load(Relaxed) > 100_000)
        });
        assert!(site("hot").hottest_variable().is_some());
        assert_eq!(
            counter.load(),
            done.iter().map(|n| n.load(Relaxed)).sum::<u64>()
        );
    });
}

#[test]
#[cfg(all(target_os = "linux", not(feature = "portable")))]
fn each_thread_reserves_the_data_during_its_turn() {
    use crate::support::reserve::is_reserved;

    isolated(|| {
        let cells = [const { TCell::new(0) }; 8];
        let [done, reserved] = [(); 2].map(|()| [const { AtomicU64::new(0) }; 3]);
        let increment = |thread: usize| {
            let slow = done[thread].fetch_add(1, Relaxed) < 100;
            let block = HOT.run(|tx| {
                if slow {
                    slow_increment(&cells[0], tx)?;
                }
                let rest = &cells[usize::from(slow)..];
                rest.iter()
                    .try_for_each(|cell| cell.update(tx, |n| n + 1))?;
                // Having written it, this thread is the only one that could hold it.
                Ok(is_reserved(&cells[0]))
            });
            reserved[thread].fetch_add(block.unwrap().into(), Relaxed);
        };
        repeat_until(3, increment, || {
            is_marked("hot") && reserved.iter().all(|n| n.load(Relaxed) > 50_000)
        });
        let total = done.iter().map(|n| n.load(Relaxed)).sum::<u64>();
        assert_eq!(cells.map(TCell::into_inner), [total; 8]);
    });
}

/// Runs `first` and `second` on two threads that have both just joined the queue of `HOT`.
fn in_queue(first: impl Fn() + Sync, second: impl Fn() + Sync) {
    /// Two threads that overlap this often in a row with no restart are being kept apart.
    const PROOF: u64 = 20;
    let (counter, waiting) = (TCell::new(0), AtomicU64::new(0));
    let (clean, proven) = ([const { AtomicU64::new(0) }; 2], AtomicBool::new(false));
    in_parallel(2, |thread| {
        while !proven.load(Relaxed) {
            let mut attempts = 0;
            let block = HOT.run(|tx| {
                attempts += 1;
                slow_increment(&counter, tx)
            });
            block.unwrap();
            if attempts > 1 || !is_marked("hot") {
                clean.iter().for_each(|count| count.store(0, Relaxed));
            }
            clean[thread].fetch_add(1, Relaxed);
            if clean.iter().all(|count| count.load(Relaxed) >= PROOF) {
                proven.store(true, Relaxed);
            }
        }
        waiting.fetch_add(1, Relaxed);
        while waiting.load(Relaxed) < 2 {
            thread::yield_now();
        }
        if thread == 0 { first() } else { second() }
    });
}

/// How long an instance of `HOT` is held up while the other thread is in `pause`, which `occupy` calls.
fn delay_during(occupy: impl Fn(&dyn Fn()) + Sync) -> Duration {
    let (paused, delay) = (AtomicBool::new(false), std::sync::OnceLock::new());
    let pause = || {
        paused.store(true, Relaxed);
        delay.wait();
    };
    let instance = || {
        while !paused.load(Relaxed) {
            thread::yield_now();
        }
        let start = Instant::now();
        HOT.run(|_| Ok(())).unwrap();
        delay.set(start.elapsed()).unwrap();
    };
    in_queue(|| occupy(&pause), instance);
    *delay.wait()
}

/// What an instance waits for a holder that never lets go.
const PATIENCE: Duration = Duration::from_millis(20);

/// A busy machine can make one instance slow, but only a held lock makes them all so.
fn assert_lock_is_free_during(occupy: impl Fn(&dyn Fn()) + Sync) {
    assert!((0..10).any(|_| delay_during(&occupy) < PATIENCE));
}

#[test]
fn a_holder_that_waits_for_another_instance_delays_it_but_cannot_deadlock() {
    isolated(|| {
        let hold = |pause: &dyn Fn()| HOT.run(|_| Ok(pause())).unwrap();
        assert!((0..10).any(|_| delay_during(hold) >= PATIENCE));
    });
}

#[test]
fn the_lock_is_not_held_by_a_waiting_block_or_after_a_panic() {
    isolated(|| {
        assert_lock_is_free_during(|pause| {
            // The handler runs where the block would go to sleep.
            let sleeper = HOT.on_abort(|abort| {
                assert_eq!(abort.cause, AbortCause::Wait);
                pause();
                hytm::AfterAbort::GiveUp
            });
            sleeper.run(|tx| tx.retry::<()>()).unwrap_err();
        });
        assert_lock_is_free_during(|pause| {
            assert_fails(|| HOT.run(|_| -> TxResult<()> { fail() }));
            pause();
        });
    });
}

#[test]
fn a_sleeper_is_woken_by_another_instance_of_its_site() {
    fn step<'t>(turn: &'t TCell<u64>, tx: &mut Tx<'t>, parity: u64) -> TxResult<()> {
        let value = turn.get(tx)?;
        tx.guard(value % 2 == parity)?;
        turn.set(tx, value + 1)
    }
    isolated(|| {
        let turn = TCell::new(0);
        let play = |parity| (0..100).for_each(|_| HOT.run(|tx| step(&turn, tx, parity)).unwrap());
        in_queue(|| play(0), || play(1));
        assert!(turn.load() == 200 && site("hot").aborts(AbortCause::Wait) > 0);
    });
}

#[test]
fn a_commit_action_can_run_another_instance_at_once() {
    isolated(|| {
        static FASTEST: AtomicU64 = AtomicU64::new(u64::MAX);
        let action = || {
            let start = Instant::now();
            HOT.run(|_| Ok(())).unwrap();
            FASTEST.fetch_min(start.elapsed().as_micros() as u64, Relaxed);
        };
        let commit = || HOT.run(|tx| Ok(tx.on_commit(action))).unwrap();
        in_queue(|| (0..10).for_each(|_| commit()), || {});
        assert!(Duration::from_micros(FASTEST.load(Relaxed)) < PATIENCE);
    });
}

#[test]
fn other_sites_stay_optimistic_while_the_lock_is_held() {
    isolated(|| {
        let cell = TCell::new(0);
        let other = || OPTIMISTIC.name("other").run(|tx| cell.set(tx, 1)).unwrap();
        let hold = || interleave(|rival| HOT.run(|_| Ok(rival.must_run())).unwrap(), other);
        in_queue(hold, || {});
        assert_eq!(
            (site("other").commits(Path::Optimistic), aborts("other")),
            (1, 0)
        );
    });
}
