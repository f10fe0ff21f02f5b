//! Runs the current test on RTM: this CPU's if it has it, and the emulator's otherwise.

use std::env;

use hytm::Path::Hardware;
use hytm_emulator::{Emulator, Report};

use super::process::{self, EMULATED};
use super::{Plan, SOFTWARE_PATHS, commits_on};

/// Runs `test` in a process of its own in which RTM works, and aborts now and then.
pub fn on_rtm(test: impl FnOnce()) {
    natively_or_on(
        Emulator::new().conflict_rate(0.02).spurious_rate(0.002),
        test,
    );
}

/// Runs `test` in a process of its own, on this machine's RTM or else on `cpu`.
pub fn natively_or_on(cpu: Emulator, test: impl FnOnce()) {
    if process::run_if_child(test) {
        return;
    }
    if hytm::hardware_support().is_usable() {
        process::output_of(&mut process::child());
    } else {
        let report = emulate(cpu);
        assert!(report.commits > 1, "only the trial transaction committed");
    }
}

/// Runs `test` in a process of its own on exactly the CPU given, whatever this machine has.
/// In the parent process, returns what the emulator saw.
pub fn emulated(cpu: Emulator, test: impl FnOnce()) -> Option<Report> {
    (!process::run_if_child(test)).then(|| emulate(cpu))
}

fn emulate(cpu: Emulator) -> Report {
    let mut child = process::child();
    // LeakSanitizer uses ptrace, which a traced process cannot. Stack frames on the heap would
    // make emulation several times slower.
    let options = env::var("ASAN_OPTIONS").unwrap_or_default()
        + ":detect_leaks=0:detect_stack_use_after_return=0";
    child.env(EMULATED, "1").env("ASAN_OPTIONS", options);
    let cpu = cpu.seed(super::seed()).timeout(process::timeout());
    let outcome = cpu.run(child).unwrap_or_else(|error| panic!("{error}"));
    println!("{}", outcome.report);
    process::assert_passed(outcome.status, &outcome.stdout, &outcome.stderr);
    outcome.report
}

/// Commits until one commit is in hardware, and returns how many were not.
pub fn reach_hardware() -> usize {
    commits_on(Hardware).take_while(|arrived| !arrived).count()
}

/// Blocks meet an open gate, whatever the ones before them did.
pub fn paths() -> Vec<Plan> {
    vec![Plan::new(&[Hardware], &[]).lured_to(Hardware, 100)]
}

/// Hardware alone, then with a software block among every few.
pub fn mixes() -> Vec<Plan> {
    let mixed = [&[Hardware; 24][..], &SOFTWARE_PATHS].concat();
    let plan = |starts| Plan::new(starts, &[]).lured_to(Hardware, 12);
    vec![plan(&[Hardware]), plan(&mixed)]
}
