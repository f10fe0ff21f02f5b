//! What `stats` and `HYTM_REPORT` show.

use std::time::Duration;

use hytm::{Atomic, Path, Settings, TCell, atomically};
use serde_json::json;

use crate::support::isolated;
use crate::support::process::{child, output_of, run_if_child};
use crate::{OPTIMISTIC, is_marked, repeat_until, site, slow_increment};

fn set_report(on: bool) {
    let mut settings = Settings::current();
    settings.report = on;
    hytm::configure(settings);
}

#[test]
fn a_plain_hot_counter_is_reported_at_exit_with_no_change_to_the_program() {
    static COUNTER: TCell<u64> = TCell::new(0);
    let program = || {
        // The yield stands in for a second core, where there is none to spare.
        let increment = |_| {
            atomically(|tx| {
                let value = COUNTER.get(tx)?;
                if value.is_multiple_of(16) {
                    std::thread::yield_now();
                }
                COUNTER.set(tx, value + 1)
            });
        };
        let is_marked = || {
            hytm::stats()
                .sites()
                .iter()
                .any(|site| site.is_always_conflicting())
        };
        repeat_until(2, increment, is_marked);
        println!("address {:#x} ", COUNTER.address());
    };
    if run_if_child(program) {
        return;
    }
    let output = output_of(child().env("HYTM_REPORT", "1").env("HYTM_HTM", "off"));
    let address = output
        .stdout
        .split("address ")
        .nth(1)
        .unwrap()
        .split(' ')
        .next()
        .unwrap();
    let lines: Vec<&str> = output.stderr.lines().collect();
    assert_eq!(lines[0], "hytm: contention report");
    assert!(lines[1].starts_with(file!()) && lines[1].ends_with("; always-conflicting"));
    assert!(lines[1].contains(&format!("{address} conflicts=")));
    assert_eq!(
        lines[1].contains("hottest sites-"),
        cfg!(target_os = "linux")
    );
    assert!(lines[2].starts_with("    latency ns n="));
}

#[test]
fn the_report_at_exit_follows_the_setting_made_in_code() {
    let program = || {
        set_report(true);
        Atomic::new()
            .name("two\nlines,\u{2028}\u{202e}\"quoted\"")
            .run(|_| Ok(()))
            .unwrap();
        set_report(std::env::var_os("KEEP_ON").is_some());
    };
    if run_if_child(program) {
        return;
    }
    assert_eq!(output_of(&mut child()).stderr, "");
    let report = output_of(child().env("KEEP_ON", "1").env("HYTM_HTM", "off")).stderr;
    let start = "hytm: contention report\ntwo\\nlines,\\u{2028}\\u{202e}\"quoted\": \
                 commits optimistic=1; aborts none\n";
    assert!(report.starts_with(start), "{report}");
}

#[test]
fn details_measure_each_transaction_while_the_report_is_on() {
    isolated(|| {
        let cells: Vec<_> = (0..10).map(TCell::new).collect();
        let run = |mut restarts: u32| {
            let block = OPTIMISTIC.name("sizes").run(|tx| {
                cells[..7]
                    .iter()
                    .try_for_each(|cell| cell.get(tx).map(drop))?;
                cells[7..].iter().try_for_each(|cell| cell.set(tx, 0))?;
                if restarts == 0 {
                    return Ok(());
                }
                restarts -= 1;
                std::thread::sleep(Duration::from_millis(1));
                tx.restart()
            });
            block.unwrap();
        };
        run(0);
        assert!(site("sizes").details().is_none());

        set_report(true);
        (0..1000).for_each(|_| run(0));
        std::thread::scope(|scope| _ = scope.spawn(|| run(4)));
        set_report(false);
        run(0);

        let site = site("sizes");
        let details = site.details().unwrap();
        assert_eq!(
            (details.latency_ns.count(), site.commits(Path::Optimistic)),
            (1001, 1003)
        );
        assert!(details.latency_ns.max() >= 4_000_000);
        assert_eq!(
            (details.attempts.quantile(0.99), details.attempts.max()),
            (1, 5)
        );
        assert_eq!(
            (details.read_set.mean(), details.write_set.mean()),
            (7.0, 3.0)
        );
    });
}

#[test]
fn a_read_only_site_keeps_its_read_set_for_the_report() {
    isolated(|| {
        let cells = [TCell::new(1), TCell::new(2)];
        let block = OPTIMISTIC.name("sum");
        let sum = |_| _ = block.run(|tx| Ok(cells[0].get(tx)? + cells[1].get(tx)?));
        (0..2000).for_each(sum);
        set_report(true);
        (0..2000).for_each(sum);
        let reads = site("sum").details().unwrap().read_set.clone();
        assert_eq!((reads.count(), reads.mean()), (2000, 2.0));
    });
}

#[test]
#[cfg(all(target_os = "linux", target_arch = "x86_64", not(feature = "portable")))]
fn hardware_commits_are_measured_from_outside() {
    crate::support::rtm::on_rtm(|| {
        set_report(true);
        let (cell, block) = (TCell::new(0), Atomic::new().name("hardware"));
        (0..200).for_each(|n| block.run(|tx| cell.set(tx, n)).unwrap());
        let site = site("hardware");
        let (details, in_hardware) = (site.details().unwrap(), site.commits(Path::Hardware));
        assert!(in_hardware > 0);
        assert_eq!(
            (details.attempts.count(), details.write_set.count()),
            (200, 200 - in_hardware)
        );
    });
}

#[test]
fn statistics_serialize() {
    isolated(|| {
        set_report(true);
        let (counter, name) = (TCell::new(0), "a \"hot\" one");
        let increment = |_| {
            OPTIMISTIC
                .name(name)
                .run(|tx| slow_increment(&counter, tx))
                .unwrap()
        };
        repeat_until(2, increment, || is_marked(name));
        let (site, text) = (site(name), serde_json::to_string(&hytm::stats()).unwrap());
        let json = &serde_json::from_str::<serde_json::Value>(&text).unwrap()["sites"][0];
        assert_eq!(json["name"], name);
        assert_eq!(
            json["commits"]["optimistic"],
            site.commits(Path::Optimistic)
        );
        assert_eq!(json["aborts"]["hardware-conflict"], 0);
        assert_eq!(json["hottest_variable"]["address"], counter.address());
        assert_eq!(
            (&json["always_conflicting"], &json["conflict_cost"]),
            (&json!(true), &json!(null))
        );
        assert_eq!(json["details"]["attempts"]["count"], counter.load());
        assert_eq!(json["details"]["write_set"]["p99"], 1);
    });
}
