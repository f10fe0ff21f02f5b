//! What a hardware transaction costs, counted by the emulator. The counts are those of optimised
//! code, so this target is run apart: `cargo test --release -p hytm --test hardware_cost`.
#![cfg(all(target_os = "linux", target_arch = "x86_64", not(feature = "portable")))]

use std::process::Command;
use std::time::Duration;
use std::{env, hint};

use hytm::{Path, TCell, atomically};
use hytm_emulator::Emulator;

const TRANSFERS: u64 = 1_000;
const GUEST: &str = "HYTM_TEST_CHILD";

#[repr(align(64))]
struct Account(TCell<u64>);

#[inline(never)]
fn transfer(from: &TCell<u64>, to: &TCell<u64>, amount: u64) {
    atomically(|tx| {
        from.update(tx, |balance| balance - amount)?;
        to.update(tx, |balance| balance + amount)
    });
}

#[test]
fn a_transfer_takes_at_most_28_instructions_and_writes_only_its_two_lines() {
    if env::var_os(GUEST).is_some() {
        // On the heap, since the emulator takes the stack to be private.
        let accounts = Box::new([TRANSFERS, 0].map(|balance| Account(TCell::new(balance))));
        let [from, to] = hint::black_box(&*accounts);
        (0..TRANSFERS).for_each(|_| transfer(&from.0, &to.0, hint::black_box(1)));
        assert_eq!(hytm::stats().commits(Path::Hardware), TRANSFERS);
        assert_eq!(
            accounts.map(|account| account.0.into_inner()),
            [0, TRANSFERS]
        );
        return;
    }
    let mut guest = Command::new(env::current_exe().unwrap());
    guest
        .env(GUEST, "1")
        .env_remove("HYTM_HTM")
        .env_remove("HYTM_START");
    let outcome = Emulator::new()
        .timeout(Duration::from_secs(90))
        .run(guest)
        .unwrap();
    let report = outcome.report;
    println!("{}{}{report}", outcome.stdout, outcome.stderr);
    assert!(outcome.status.success() && report.commits >= TRANSFERS);
    // The first transaction of a process opens the gate, and so takes the long way in.
    let over_budget: u64 = report.instructions.counts.range(29..).map(|(_, n)| n).sum();
    assert!(
        over_budget <= 1,
        "{over_budget} transfers took too long; is this a --release build?"
    );
    assert!(report.shared_lines_written.counts.get(&2) >= Some(&(TRANSFERS - 1)));
}
