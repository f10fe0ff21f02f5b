//! A tiny round of every workload, and proof that their checks can fail.

use std::collections::HashSet;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{panic, thread};

use hytm::Path;
use parking_lot::Mutex;

use super::handoff::Shape;
use super::{catalog, scan};
use crate::catalog::Threads;
use crate::harness::{Outcome, Plan};
use crate::memory::Transactional;
use crate::memory::faulty::Misreads;
use crate::target::Check;

/// Runs `test` with a watchdog, and alone, because hytm's counts are process-wide.
pub fn alone(test: fn()) {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock();
    let (running, ended) = mpsc::channel::<()>();
    let runner = thread::spawn(move || {
        let _running = running;
        test();
    });
    let end = ended.recv_timeout(Duration::from_secs(240));
    assert_eq!(end, Err(RecvTimeoutError::Disconnected), "the test hung");
    runner.join().unwrap_or_else(|p| panic::resume_unwind(p));
}

pub fn tiny(threads: usize) -> Plan {
    Plan {
        threads,
        warmup: Duration::ZERO,
        length: Duration::from_millis(1),
        latency: false,
    }
}

pub fn assert_broken(what: &str, outcome: Outcome) {
    let error = outcome.expect_err(what).to_string();
    assert!(error.starts_with("broken invariant"), "{what}: {error}");
}

/// The same code runs on a smaller relative.
fn is_too_large(workload: &str) -> bool {
    workload.ends_with("-1m")
}

#[test]
fn every_contender_keeps_its_invariants_and_runs_on_the_path_it_names() {
    alone(|| {
        for workload in catalog()
            .workloads
            .iter()
            .filter(|w| !is_too_large(&w.name))
        {
            let threads = match workload.threads {
                Threads::Fixed(threads) => threads,
                _ => 2,
            };
            for contender in workload.contenders.iter().filter(|c| c.name != "faulty") {
                let case = format!("{}/{}", workload.name, contender.name);
                let sample = contender.run(&tiny(threads)).expect(&case);
                assert!(sample.operations > 0 && !sample.elapsed.is_zero(), "{case}");
                let paths: Vec<_> = sample.counts.shares().map(|(path, _)| path).collect();
                match contender.start {
                    None => assert_eq!(paths, [], "{case}"),
                    Some(Path::Hardware) => assert_ne!(paths, [], "{case}"),
                    Some(start) => assert_eq!(paths.first(), Some(&start), "{case}"),
                }
            }
        }
    });
}

#[test]
fn a_faulty_memory_fails_every_check() {
    alone(|| {
        let mut caught = 0;
        for workload in catalog()
            .workloads
            .iter()
            .filter(|w| !is_too_large(&w.name))
        {
            if workload.name == "scan64" {
                assert_broken("scan64", scan::Scan.run::<Misreads>(&tiny(1)));
            } else if let Ok(faulty) = workload.contender("faulty") {
                assert_broken(&workload.name, faulty.run(&tiny(1)));
                caught += 1;
            }
        }
        assert!(caught >= 20, "only {caught} workloads ran on it");
    });
}

#[test]
fn a_queue_that_loses_or_alters_an_item_fails_the_check() {
    const FIRST: u64 = 1 << 8;
    alone(|| {
        let shape = Shape::all().next().unwrap();
        for instead in [None, Some(FIRST + 1)] {
            let (sender, receiver) = crossbeam_channel::bounded(4);
            let push = |item| {
                if let Some(item) = if item == FIRST { instead } else { Some(item) } {
                    sender.send(item).unwrap();
                }
            };
            let outcome = shape.hand_off(&tiny(2), push, || receiver.recv().unwrap());
            assert_broken("a faulty queue", outcome);
        }
    });
}

#[test]
fn names_are_unique_and_every_target_names_cases_that_exist() {
    let catalog = catalog();
    let mut names = HashSet::new();
    for workload in &catalog.workloads {
        assert!(names.insert(&workload.name), "{}", workload.name);
    }
    for target in &catalog.targets {
        assert!(names.insert(&target.name), "{}", target.name);
        if let Check::Ratio {
            subject, baseline, ..
        } = &target.check
        {
            for case in [subject, baseline] {
                let workload = catalog.workload(&case.workload).unwrap();
                workload.contender(case.contender).unwrap();
                if let Threads::Fixed(threads) = workload.threads {
                    assert_eq!(case.threads, threads, "{case}");
                }
            }
        }
    }
}
