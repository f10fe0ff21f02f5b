//! Variables that one thread has reserved, when another thread or another path comes for them.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll, Wake, Waker};
use std::thread;
use std::time::Duration;

use hytm::{AbortCause, Atomic, Path, TCell, atomically, atomically_async};

use crate::support::reserve::{HOME, is_reserved, reserve};
use crate::support::{
    Rival, SOFTWARE_PATHS, asleep, assert_fails, fail, in_parallel, interleave, isolated, take_bias,
};

/// Keeps its logs, which `HOME` does not.
const AWAY: Atomic = Atomic::new().start(Path::Optimistic).name("away");

fn read(cell: &TCell<u64>) -> u64 {
    AWAY.run(|tx| cell.get(tx)).unwrap()
}

fn add(block: Atomic, cell: &TCell<u64>, amount: u64) {
    block.run(|tx| cell.update(tx, |n| n + amount)).unwrap();
}

/// Runs `scenario` at both sites, on a new thread that has reserved two cells.
fn as_holder(scenario: impl Fn(Atomic, &TCell<u64>, &TCell<u64>) + Sync) {
    for block in [HOME, AWAY] {
        let (x, y) = (TCell::new(0), TCell::new(0));
        let hold = || {
            reserve(&[&x, &y]);
            scenario(block, &x, &y);
        };
        thread::scope(|scope| scope.spawn(hold).join().unwrap());
    }
}

#[test]
fn they_outlast_commits_rollbacks_and_panics() {
    isolated(|| {
        as_holder(|block, x, y| {
            add(block, x, 1);
            let aborted = block.try_run(|tx| x.set(tx, 9).map(|()| tx.abort::<(), _>(()))?);
            assert_eq!(aborted, Ok(Err(())));
            assert_fails(|| block.run(|tx| y.set(tx, 9).map(|()| fail::<()>())));
            let nested = block.run(|tx| {
                x.update(tx, |n| n + 1)?;
                tx.nested(|tx| x.set(tx, 9).map(|()| tx.abort::<(), _>(()))?)
            });
            assert_eq!(nested, Ok(Err(())));
            assert_eq!((read(x), read(y)), (2, 0));
            assert!(is_reserved(x) && is_reserved(y));
        });
    });
}

#[test]
fn a_site_without_logs_runs_again_for_a_variable_that_is_not_reserved() {
    isolated(|| {
        let (own, other) = (TCell::new(0), TCell::new(0));
        reserve(&[&own]);
        let before = hytm::stats().aborts(AbortCause::ModeChange);
        let both = HOME.run(|tx| own.update(tx, |n| n + 1).and_then(|()| other.set(tx, 1)));
        assert_eq!((both, read(&own), read(&other)), (Ok(()), 1, 1));
        assert_eq!(hytm::stats().aborts(AbortCause::ModeChange), before + 1);
    });
}

#[test]
fn a_site_without_logs_runs_again_when_its_before_images_do_not_fit() {
    isolated(|| {
        let cell = TCell::new(0);
        reserve(&[&cell]);
        let outcome = HOME.try_run(|tx| {
            (0..1000).try_for_each(|_| cell.update(tx, |n| n + 1))?;
            let reached = cell.get(tx)?;
            tx.abort::<(), _>(reached)
        });
        assert_eq!((outcome, read(&cell)), (Ok(Err(1000)), 0));
        assert_eq!(hytm::stats().aborts(AbortCause::ModeChange), 1);
    });
}

#[test]
fn a_rival_on_any_path_takes_one_from_an_idle_holder() {
    isolated(|| {
        for path in SOFTWARE_PATHS {
            as_holder(|block, x, y| {
                add(block, x, 1);
                let rival = || add(Atomic::new().start(path), x, 10);
                interleave(|rival| rival.must_run(), rival);
                assert_eq!(is_reserved(x), path == Path::Serial);
                add(block, x, 100);
                add(block, y, 1);
                assert_eq!((read(x), read(y)), (111, 1));
            });
        }
    });
}

#[test]
fn a_holder_that_has_only_read_one_holds_nobody_up() {
    isolated(|| {
        as_holder(|block, x, y| {
            let mut attempts = 0;
            let copy = |rival: &Rival| {
                block.run(|tx| {
                    attempts += 1;
                    let seen = x.get(tx)?;
                    rival.must_run();
                    assert_eq!(y.get(tx)?, seen, "an attempt saw half a commit");
                    x.set(tx, seen + 1)
                })
            };
            let set_both = || AWAY.run(|tx| x.set(tx, 5).and_then(|()| y.set(tx, 5)));
            interleave(copy, || set_both().unwrap()).unwrap();
            assert_eq!((attempts, read(x)), (2, 6));
        });
    });
}

#[test]
fn a_rival_waits_only_for_the_one_that_the_holder_is_writing() {
    isolated(|| {
        as_holder(|block, x, y| {
            let write_x = |rival: &Rival| block.run(|tx| x.set(tx, 1).map(|()| rival.must_run()));
            let impatient = AWAY.on_abort(|_| hytm::AfterAbort::GiveUp);
            let visit = || {
                add(AWAY, y, 1);
                let locked = Err(hytm::Stopped::GaveUp(AbortCause::Locked));
                assert_eq!(impatient.run(|tx| x.get(tx)), locked);
            };
            interleave(write_x, visit).unwrap();
            assert_eq!((read(x), read(y)), (1, 1));
        });
    });
}

#[test]
fn a_write_under_one_is_undone_after_the_title_is_lost() {
    isolated(|| {
        as_holder(|block, x, y| {
            let write_twice = |rival: &Rival| {
                block.try_run(|tx| {
                    x.set(tx, 1)?;
                    rival.must_run();
                    x.set(tx, 2)?;
                    tx.abort::<(), _>(())
                })
            };
            assert_eq!(interleave(write_twice, || add(AWAY, y, 1)), Ok(Err(())));
            assert_eq!((read(x), read(y)), (0, 1));
        });
    });
}

#[test]
fn the_holder_can_change_its_path_after_using_one() {
    isolated(|| {
        for path in [Path::Pessimistic, Path::Obstinate, Path::Serial] {
            as_holder(|block, x, y| {
                let ended_on = block.run(|tx| {
                    let seen = y.get(tx)?;
                    x.set(tx, seen + 1)?;
                    match path {
                        Path::Pessimistic => tx.become_pessimistic()?,
                        Path::Obstinate => tx.become_obstinate()?,
                        _ => tx.become_irrevocable()?,
                    }
                    let sum = x.get(tx)? + y.get(tx)?;
                    y.set(tx, sum + 1).map(|()| tx.path())
                });
                assert_eq!(ended_on, Ok(path));
                thread::scope(|scope| {
                    scope.spawn(|| assert_eq!((read(x), read(y)), (1, 2)));
                });
            });
        }
    });
}

/// A sleeper that runs alone reads no record, and the holder's writes look for no sleeper.
#[test]
fn the_holder_wakes_a_sleeper_from_any_path() {
    isolated(|| {
        for path in SOFTWARE_PATHS {
            as_holder(|block, x, _| {
                let waiter = Atomic::new().start(path);
                thread::scope(|scope| {
                    asleep(scope, || waiter.run(|tx| x.get_when(tx, |&n| n > 0)));
                    add(block, x, 1);
                });
            });
        }
    });
}

#[test]
fn the_holder_wakes_its_own_task() {
    struct Flag(AtomicBool);

    impl Wake for Flag {
        fn wake(self: Arc<Self>) {
            self.0.store(true, Relaxed);
        }
    }

    isolated(|| {
        as_holder(|block, x, _| {
            let woken = Arc::new(Flag(AtomicBool::new(false)));
            let waker = Waker::from(woken.clone());
            let mut task = pin!(atomically_async(|tx| x.get_when(tx, |&n| n > 0)));
            let mut poll = || task.as_mut().poll(&mut Context::from_waker(&waker));
            assert_eq!(poll(), Poll::Pending);
            add(block, x, 1);
            assert!(woken.0.load(Relaxed));
            assert_eq!(poll(), Poll::Ready(1));
        });
    });
}

#[test]
fn the_biased_lock_writes_past_them() {
    isolated(|| {
        as_holder(|block, x, _| {
            let biased = || {
                take_bias();
                let path = atomically(|tx| x.set(tx, 1).map(|()| tx.path()));
                assert_eq!(path, Path::Serial);
            };
            interleave(|rival| rival.must_run(), biased);
            add(block, x, 1);
            assert_eq!(read(x), 2);
        });
    });
}

#[test]
fn those_of_an_ended_thread_can_be_reserved_again_and_contested_ones_cannot() {
    isolated(|| {
        let [inherited, contested, probe] = [0; 3].map(TCell::new);
        thread::scope(|scope| scope.spawn(|| reserve(&[&inherited])).join().unwrap());
        reserve(&[&inherited, &contested]);
        interleave(|rival| rival.must_run(), || add(AWAY, &contested, 1));
        while !is_reserved(&probe) {
            let all = [&inherited, &contested, &probe];
            let write_all = HOME.run(|tx| all.iter().try_for_each(|cell| cell.acquire(tx)));
            write_all.unwrap();
        }
        assert!(is_reserved(&inherited) && !is_reserved(&contested));
    });
}

#[test]
fn busy_holders_lose_no_update_to_visitors() {
    const THREADS: usize = 3;
    const VISITS: usize = 40;

    isolated(|| {
        let cells = [(); THREADS].map(|()| Vec::from_iter((0..VISITS).map(|_| TCell::new(0))));
        let (added, visiting) = (AtomicU64::new(0), AtomicU64::new(THREADS as u64));
        in_parallel(THREADS, |thread| {
            let mut unvisited = cells[(thread + 1) % THREADS].iter().peekable();
            while visiting.load(Relaxed) > 0 {
                cells[thread].iter().for_each(|cell| add(HOME, cell, 1));
                added.fetch_add(VISITS as u64, Relaxed);
                if let Some(cell) = unvisited.next_if(|cell| is_reserved(cell)) {
                    let path = SOFTWARE_PATHS[unvisited.len() % 3];
                    add(Atomic::new().start(path), cell, 1);
                    added.fetch_add(1, Relaxed);
                    visiting.fetch_sub(u64::from(unvisited.len() == 0), Relaxed);
                }
            }
        });
        let total: u64 = cells.iter().flatten().map(read).sum();
        assert_eq!(total, added.into_inner());
    });
}

#[test]
fn a_scan_over_an_idle_holders_variables_stays_optimistic() {
    isolated(|| {
        let cells = Vec::from_iter((0..5000).map(|_| TCell::new(0)));
        while !cells.iter().all(is_reserved) {
            cells.iter().for_each(|cell| add(HOME, cell, 0));
        }
        let scan = || {
            AWAY.run(|tx| {
                cells.iter().try_for_each(|cell| cell.get(tx).map(drop))?;
                Ok(tx.path())
            })
        };
        interleave(
            |rival| rival.must_run(),
            || assert_eq!(scan(), Ok(Path::Optimistic)),
        );
    });
}

#[test]
fn losing_one_to_a_reader_is_no_reason_to_time_out() {
    isolated(|| {
        as_holder(|block, x, _| {
            let (other, hurried) = (TCell::new(0), block.timeout(Duration::ZERO));
            let copy = |rival: &Rival| {
                hurried.run(|tx| {
                    let seen = x.get(tx)?;
                    rival.must_run();
                    other.set(tx, seen)
                })
            };
            assert_eq!(interleave(copy, || _ = read(x)), Ok(()));
        });
        assert!(hytm::stats().aborts(AbortCause::Validation) > 0);
    });
}

/// Only a commit that meets no sleeper's mark can reserve.
#[test]
fn a_sleeper_that_has_been_woken_no_longer_slows_writers_down() {
    isolated(|| {
        let cell = TCell::new(0);
        let mut task = pin!(atomically_async(|tx| cell.get_when(tx, |&n| n > 0)));
        let mut poll = || task.as_mut().poll(&mut Context::from_waker(Waker::noop()));
        assert_eq!(poll(), Poll::Pending);
        (0..2000).for_each(|_| add(HOME, &cell, 0));
        assert!(!is_reserved(&cell));
        add(HOME, &cell, 1);
        reserve(&[&cell]);
        assert_eq!(poll(), Poll::Ready(1));
    });
}
