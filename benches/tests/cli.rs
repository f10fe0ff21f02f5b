//! The program as its users run it.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::mpsc;
use std::time::Duration;

use serde_json::Value;

const BRIEF: &str = "--rounds 1 --round-ms 1 --warmup-ms 0";

struct Ran {
    status: Option<i32>,
    stdout: String,
    stderr: String,
}

fn bench(arguments: &str) -> Ran {
    let mut command = Command::new(env!("CARGO_BIN_EXE_hytm-bench"));
    command
        .args(arguments.split_whitespace())
        .current_dir(env!("CARGO_TARGET_TMPDIR"))
        .env("HYTM_HTM", "off")
        .env_remove("HYTM_START")
        .env_remove("HYTM_REPORT");
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || sender.send(command.output().unwrap()));
    let output = receiver.recv_timeout(Duration::from_secs(120));
    let output = output.unwrap_or_else(|_| panic!("`{arguments}` hung"));
    Ran {
        status: output.status.code(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

fn output(arguments: &str) -> String {
    let ran = bench(arguments);
    assert_eq!(ran.status, Some(0), "{}", ran.stderr);
    ran.stdout
}

fn results(arguments: &str) -> Vec<Value> {
    let report: Value =
        serde_json::from_str(&output(&format!("{arguments} --json {BRIEF}"))).unwrap();
    report["results"].as_array().unwrap().clone()
}

#[test]
fn bad_flags_are_refused_with_their_cause_before_anything_runs() {
    for (arguments, cause) in [
        ("--thread 2", "--threads"),
        ("--threads 0", "1..=1024"),
        ("--threads 2,5000", "1..=1024"),
        ("--threads -1", "'-1'"),
        ("--threads two", "'two'"),
        ("--rounds 0", "1..=1000"),
        ("--round-ms 99999999", "1..=60000"),
        (
            "--workload bnak",
            "no workload \"bnak\"; choose from all, counter",
        ),
        ("-w counter -c fine", "no contender \"fine\"; they have"),
        ("--path quick", "the paths are hardware, optimistic"),
        ("--path hardware", "`--path hardware` cannot run. RTM is"),
        ("--path serial -c optimistic", "nothing to run"),
        ("targets bank/9", "no target's name contains \"bank/9\""),
        ("--json doctor", "doctor"),
        ("docter", "doctor"),
    ] {
        let ran = bench(arguments);
        assert_eq!((ran.status, &ran.stdout[..]), (Some(2), ""), "{arguments}");
        assert!(ran.stderr.contains(cause), "{arguments}: {}", ran.stderr);
    }
}

#[test]
fn by_default_it_reports_on_rtm_and_runs_the_five_core_workloads() {
    let text = output(BRIEF);
    assert!(text.lines().nth(1).unwrap().starts_with("RTM is"), "{text}");
    for workload in ["counter", "disjoint", "bank", "bank-audit", "scan64"] {
        assert!(text.contains(&format!("\n{workload}, 1 thread:")), "{text}");
        assert!(
            text.contains(&format!("\n{workload}, 2 threads:")),
            "{text}"
        );
    }
    assert!(
        text.contains("x mutex") && text.contains("x fine"),
        "{text}"
    );
}

#[test]
fn flags_select_workloads_threads_and_paths() {
    let heats = results("-w bank -t 3,1 -p serial --latency");
    assert_eq!(Vec::from_iter(heats.iter().map(|h| &h["threads"])), [1, 3]);
    let rows = heats[1]["contenders"].as_array().unwrap();
    let names = Vec::from_iter(rows.iter().map(|row| &row["name"]));
    assert_eq!(names, ["serial", "stm", "fast-stm", "mutex", "fine"]);
    let paths = rows[0]["commits"].as_object().unwrap().keys();
    assert_eq!(Vec::from_iter(paths), ["serial"]);
    assert_eq!(rows[3]["ratios"]["mutex"], 1.0);
    let tail = ["p50", "p99", "p999", "max"].map(|q| rows[0]["latency_ns"][q].as_u64().unwrap());
    assert!(tail.is_sorted() && tail[3] > 0, "{tail:?}");
}

#[test]
fn charts_are_written_or_refused_up_front() {
    let directory = Path::new(env!("CARGO_TARGET_TMPDIR")).join("charts");
    _ = fs::remove_dir_all(&directory);
    let selection = "-w counter,sweep-1,sweep-4 -t 1 -c hytm,mutex --latency";
    output(&format!("{selection} --svg charts {BRIEF}"));
    for name in ["times.svg", "latency.svg", "paths.svg", "sweep.svg"] {
        let svg = fs::read_to_string(directory.join(name)).unwrap();
        let document = roxmltree::Document::parse(&svg).unwrap();
        assert!(document.root_element().has_tag_name("svg"));
    }
    let ran = bench("--svg charts/times.svg");
    assert_eq!((ran.status, &ran.stdout[..]), (Some(1), ""));
    assert!(ran.stderr.contains("cannot make the directory"));
}

#[test]
fn the_c_family_runs_or_says_why_not() {
    let ran = bench(&format!("-w bank-c -t 2 --latency {BRIEF}"));
    if ran.status == Some(0) {
        assert!(ran.stdout.contains("libitm"), "{}", ran.stdout);
    } else {
        assert!(ran.stderr.contains("skipping the `c` family: it needs"));
    }
    let mut command = Command::new(env!("CARGO_BIN_EXE_hytm-bench"));
    let command = command.arg("list").env("HYTM_ITM_LIBRARY", "absent.so");
    let listing = command.output().unwrap();
    assert!(!String::from_utf8_lossy(&listing.stdout).contains("bank-c"));
    assert!(String::from_utf8_lossy(&listing.stderr).starts_with("skipping the `c` family"));
}

#[test]
fn targets_measures_the_rows_that_match() {
    let rows = results("targets bank/1/ cell-size");
    let names = Vec::from_iter(rows.iter().map(|row| &row["name"]));
    let expected = ["bank/1/hytm", "bank/1/optimistic", "memory/cell-size"];
    assert_eq!(names, expected);
    let median = |side: usize| rows[0]["sides"][side]["median"].as_f64().unwrap();
    let measured = rows[0]["measured"].as_f64().unwrap();
    assert!((measured / (median(0) / median(1)) - 1.0).abs() < 1e-9);
    assert_eq!(rows[2]["measured"], size_of::<hytm::TCell<u64>>() as f64);
}

#[test]
fn the_listings_and_the_doctor_print_their_facts() {
    assert!(output("list").contains("buffer-1p4c-128"));
    assert!(output("targets --list").contains("at most 1.8 x bank/1/mutex"));
    let report = output("doctor");
    for fact in ["RTM bit", "Boot option", "Trial commits", "\nRTM is"] {
        assert!(report.contains(fact), "{report}");
    }
}
