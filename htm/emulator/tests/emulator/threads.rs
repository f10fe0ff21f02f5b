//! Isolation between threads, and programs with many threads, signals and system calls.

use std::arch::asm;
use std::hint::spin_loop;
use std::sync::Barrier;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::Duration;

use hytm_emulator::AbortCause;

use crate::guest::*;

fn increment(counter: &AtomicU64) {
    counter.store(counter.load(Relaxed) + 1, Relaxed);
}

fn commit(body: impl Fn()) {
    while attempt(&body) != STARTED {}
}

/// One thread elides a lock that another takes. Returns how many updates were lost.
fn lost_updates(subscribes: bool) -> u64 {
    let (lock, counter) = (Line(AtomicBool::new(false)), Line(AtomicU64::new(0)));
    let (locked_updates, done) = (AtomicU64::new(0), AtomicBool::new(false));
    let mut elided_updates = 0;
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Relaxed) {
                while lock.0.swap(true, Acquire) {}
                // Three instructions, so that the window is as small as it can be.
                unsafe {
                    asm!("mov rax, [{0}]", "inc rax", "mov [{0}], rax",
                        in(reg) counter.0.as_ptr(), out("rax") _);
                }
                lock.0.store(false, Release);
                increment(&locked_updates);
            }
        });
        while locked_updates.load(Relaxed) == 0 {
            thread::yield_now();
        }
        while elided_updates < 5000 {
            let status = attempt(|| {
                if subscribes && lock.0.load(Relaxed) {
                    unsafe { asm!("xabort 1") };
                }
                increment(&counter.0);
            });
            elided_updates += u64::from(status == STARTED);
        }
        done.store(true, Relaxed);
    });
    elided_updates + locked_updates.into_inner() - counter.0.into_inner()
}

#[test]
fn an_elision_without_its_subscription_is_caught() {
    for overlap_rate in [0.0, 0.25] {
        run(emulator().overlap_rate(overlap_rate), || {
            assert!(lost_updates(false) > 0)
        });
    }
}

#[test]
fn an_elision_with_its_subscription_loses_nothing() {
    let report = run(emulator(), || assert_eq!(lost_updates(true), 0));
    assert!(report.aborts(AbortCause::Explicit) > 0 && report.aborts(AbortCause::Conflict) > 0);
}

#[test]
fn contended_transactions_conflict_only_if_they_overlap() {
    let conflicts = |overlap_rate| {
        let report = run(emulator().overlap_rate(overlap_rate), || {
            let (counter, start) = (AtomicU64::new(0), Barrier::new(12));
            thread::scope(|scope| {
                for _ in 0..12 {
                    scope.spawn(|| {
                        start.wait();
                        (0..10_000).for_each(|_| commit(|| increment(&counter)));
                    });
                }
            });
            assert_eq!(counter.into_inner(), 120_000);
        });
        assert_eq!(report.commits, 120_000);
        report.aborts(AbortCause::Conflict)
    };
    assert_eq!(conflicts(0.0), 0);
    assert!(conflicts(1.0) > 0);
}

#[test]
fn plain_reads_abort_a_writer_and_never_see_its_data() {
    run(emulator().overlap_rate(1.0), || {
        let (cell, done) = (Line(AtomicU64::new(0)), Line(AtomicBool::new(false)));
        thread::scope(|scope| {
            scope.spawn(|| {
                while !done.0.load(Relaxed) {
                    let by_real_cpu: u32;
                    unsafe {
                        asm!("xor eax, eax", "crc32 eax, byte ptr [{}]",
                            in(reg) cell.0.as_ptr(), out("eax") by_real_cpu);
                    }
                    assert_eq!((cell.0.load(Relaxed), by_real_cpu), (0, 0));
                }
            });
            let mut conflicts = 0;
            while conflicts < 200 {
                let status =
                    transaction!("mov byte ptr [{}], 1", "2: jmp 2b"; in(reg) cell.0.as_ptr());
                conflicts += u32::from(status == CONFLICT | RETRY);
            }
            done.0.store(true, Relaxed);
        });
    });
}

#[test]
fn a_thousand_threads_park_wake_and_commit() {
    let report = run(emulator(), || {
        let (counter, barrier) = (AtomicU64::new(0), Barrier::new(1001));
        thread::scope(|scope| {
            for _ in 0..1000 {
                scope.spawn(|| {
                    commit(|| increment(&counter));
                    barrier.wait();
                    commit(|| increment(&counter));
                });
            }
            (0..20_000).for_each(|_| commit(|| increment(&counter)));
            barrier.wait();
        });
        assert_eq!(counter.into_inner(), 22_000);
    });
    assert_eq!(report.commits, 22_000);
}

#[test]
fn sleeps_signals_and_membarrier_work_beside_transactions() {
    static HANDLED: AtomicU64 = AtomicU64::new(0);
    extern "C" fn handler(_: i32) {
        commit(|| increment(&HANDLED));
    }
    run(emulator(), || unsafe {
        libc::signal(libc::SIGUSR1, handler as *const () as usize);
        let membarrier = |command: i32| libc::syscall(libc::SYS_membarrier, command, 0, 0);
        let registered = membarrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED);
        static DONE: AtomicBool = AtomicBool::new(false);
        let worker = thread::spawn(|| {
            let (mut sum, mut commits) = (1.0f64, 0.0);
            while !DONE.load(Relaxed) {
                // The addition is left to the real CPU, where a signal may land on it.
                if attempt(|| *std::hint::black_box(&mut sum) += 1.0) == STARTED {
                    commits += 1.0;
                }
            }
            assert_eq!(sum, commits + 1.0);
        });
        let target = std::os::unix::thread::JoinHandleExt::as_pthread_t(&worker);
        for round in 0..50 {
            thread::sleep(Duration::from_micros(200));
            assert_eq!(
                membarrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED),
                registered
            );
            libc::raise(libc::SIGUSR1);
            assert_eq!(HANDLED.load(Relaxed), 2 * round + 1);
            libc::pthread_kill(target, libc::SIGUSR1);
            while HANDLED.load(Relaxed) < 2 * round + 2 {
                spin_loop();
            }
        }
        DONE.store(true, Relaxed);
        worker.join().unwrap();
    });
}

#[test]
fn a_process_can_exit_while_its_threads_are_in_transactions() {
    for seed in 0..5 {
        let report = run(emulator().seed(seed), || {
            static COUNTER: AtomicU64 = AtomicU64::new(0);
            for _ in 0..4 {
                thread::spawn(|| {
                    loop {
                        commit(|| increment(&COUNTER));
                        transaction!("rdtsc"; out("edx") _);
                    }
                });
            }
            while COUNTER.load(Relaxed) < 100 {
                thread::yield_now();
            }
        });
        assert!(report.commits >= 100);
    }
}
