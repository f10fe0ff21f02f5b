//! Makes threads meet where a test needs them to, however few cores are free.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Barrier, mpsc};
use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::Duration;

use hytm::{Path, Tx};

/// Runs `work(0)` on this thread and the rest of `work(..threads)` on others, all at once.
pub fn in_parallel(threads: usize, work: impl Fn(usize) + Sync) {
    let start = Barrier::new(threads);
    let work = |index| {
        start.wait();
        work(index);
    };
    thread::scope(|scope| {
        let others: Vec<_> = (1..threads).map(|i| scope.spawn(move || work(i))).collect();
        work(0);
        // Unlike the end of the scope, a join also waits for thread-local destructors.
        others.into_iter().for_each(|other| other.join().unwrap());
    });
}

/// Runs `work` while another thread repeats `load`, starting once that has run a few times.
pub fn under_load<R>(load: impl Fn() + Sync, work: impl FnOnce() -> R) -> R {
    let (done, rounds) = (AtomicBool::new(false), AtomicU64::new(0));
    thread::scope(|scope| {
        let other = scope.spawn(|| {
            while !done.load(Relaxed) {
                load();
                rounds.fetch_add(1, Relaxed);
            }
        });
        while rounds.load(Relaxed) < 50 {
            thread::yield_now();
        }
        let result = work();
        done.store(true, Relaxed);
        other.join().unwrap();
        result
    })
}

/// Now and then gives up the core in the middle of a software attempt, so that attempts overlap.
pub fn stall(tx: &Tx) {
    if tx.path() != Path::Hardware && fastrand::u8(..64) == 0 {
        thread::sleep(Duration::from_micros(1));
    }
}

/// A thread that runs once, at a moment of the test's choosing.
pub struct Rival {
    go: mpsc::SyncSender<()>,
    ended: mpsc::Receiver<()>,
    released: AtomicBool,
}

impl Rival {
    /// The first time, lets the rival run to its end, or until it seems blocked by the caller.
    pub fn may_run(&self) {
        if self.release() {
            let _blocked = self.ended.recv_timeout(Duration::from_millis(3));
        }
    }

    /// The first time, lets the rival run to its end. The test hangs if the caller blocks it.
    pub fn must_run(&self) {
        if self.release() {
            self.ended.recv().unwrap();
        }
    }

    fn release(&self) -> bool {
        let first = !self.released.swap(true, Relaxed);
        if first {
            self.go.send(()).unwrap();
        }
        first
    }
}

/// Runs `main`, and `rival` on another thread from the point where `main` lets it.
pub fn interleave<R>(main: impl FnOnce(&Rival) -> R, rival: impl FnOnce() + Send) -> R {
    let (go, on_go) = mpsc::sync_channel(0);
    let (end, ended) = mpsc::channel();
    let released = AtomicBool::new(false);
    let handle = Rival {
        go,
        ended,
        released,
    };
    thread::scope(|scope| {
        let other = scope.spawn(move || {
            on_go.recv().unwrap();
            rival();
            end.send(()).unwrap();
        });
        let result = main(&handle);
        assert!(handle.released.load(Relaxed), "the rival never ran");
        other.join().unwrap();
        result
    })
}

/// Starts `waiter` on a thread, and returns once that thread is asleep.
pub fn asleep<'scope, R: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    waiter: impl FnOnce() -> R + Send + 'scope,
) -> ScopedJoinHandle<'scope, R> {
    let (send, receive) = mpsc::channel();
    let handle = scope.spawn(move || {
        send.send(std::fs::canonicalize("/proc/thread-self/status"))
            .unwrap();
        waiter()
    });
    if let Ok(status) = receive.recv().unwrap() {
        // The status counts context switches, so two equal readings mean one unbroken sleep.
        let read = || {
            thread::sleep(Duration::from_micros(500));
            std::fs::read_to_string(&status).expect("the waiter did not wait")
        };
        let mut before = read();
        loop {
            let after = read();
            let switches = |status: &str| status.split_once("voluntary").map(|s| s.1.to_owned());
            if after.contains("(sleeping)") && switches(&before) == switches(&after) {
                break;
            }
            before = after;
        }
    } else {
        thread::sleep(Duration::from_millis(100));
    }
    assert!(!handle.is_finished(), "the waiter did not wait");
    handle
}

/// The processor time that this thread spends in `work`, which other programs do not inflate.
pub fn cpu_time(work: impl FnOnce()) -> Duration {
    let start = cpu_time::ThreadTime::now();
    work();
    start.elapsed()
}

/// Asserts that `busiest`, the CPU time of a thread that should be idle, is below `limit`.
///
/// A virtual machine now and then bills a thread for tens of milliseconds in which it ran nothing.
/// A thread that spins is over the limit every time, so the best of three counts.
#[track_caller]
pub fn assert_idle(limit: Duration, busiest: impl FnMut() -> Duration) {
    let mut times = Vec::new();
    let mut tries = std::iter::repeat_with(busiest)
        .take(3)
        .inspect(|&time| times.push(time));
    let idle = tries.any(|time| time < limit);
    drop(tries);
    assert!(idle, "an idle thread ran for {times:?}");
}
