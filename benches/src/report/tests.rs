//! The three forms of one made-up comparison.

use std::time::Duration;

use serde_json::{Value, json};

use super::{Comparison, HeatReport, Report, charts, table};
use crate::catalog::{Contender, Workload};
use crate::harness::{Counts, Sample};
use crate::machine::Machine;
use crate::rounds::{Entrant, Schedule};

const AWKWARD: &str = "</text><script>\"a\" & 'b' \\ é";

fn sample(nanos: u64, commits: &[(&str, u64)]) -> Sample {
    let commits = commits.iter().map(|&(path, n)| (path.to_owned(), n));
    let sample = Sample {
        operations: 1,
        elapsed: Duration::from_nanos(nanos),
        counts: Counts {
            commits: commits.collect(),
            ..Counts::default()
        },
        ..Sample::default()
    };
    sample.with_figure("worst_wait_us", 777.0)
}

/// hytm takes 300 ns at the median and commits 75% in hardware; the mutex takes 120 ns.
fn heat(size: Option<usize>) -> HeatReport {
    let workload = Workload {
        size,
        ..Workload::new(AWKWARD, AWKWARD).with([
            Contender::hytm("hytm", |_| unreachable!()),
            Contender::rival("mutex", |_| unreachable!()),
        ])
    };
    let entrants = Vec::from_iter(workload.contenders.iter().map(|contender| Entrant {
        workload: &workload,
        threads: 2,
        contender,
    }));
    let ours = [900, 300, 250].map(|nanos| sample(nanos, &[("hardware", 3), ("serial", 1)]));
    HeatReport::new(&entrants, &[ours.into(), vec![sample(120, &[])]])
}

fn comparison() -> Comparison {
    let machine = Machine {
        cpu: AWKWARD.into(),
        ..Machine::this()
    };
    let schedule = Schedule {
        rounds: 3,
        warmup: Duration::ZERO,
        length: Duration::from_millis(1),
    };
    let mut report = Report::new(machine, schedule);
    report.results = vec![heat(None), heat(Some(1)), heat(Some(64))];
    report
}

fn as_json(report: &Comparison) -> Value {
    let mut out = Vec::new();
    super::json(report, &mut out).unwrap();
    serde_json::from_slice(&out).unwrap()
}

fn as_table(heat: &HeatReport) -> String {
    let mut out = Vec::new();
    table::heat(heat, &mut out).unwrap();
    let text = String::from_utf8(out).unwrap();
    Vec::from_iter(text.split_whitespace()).join(" ")
}

/// Each chart's name, and all the text that a viewer would show.
fn chart_texts(report: &Comparison) -> Vec<(&'static str, String)> {
    let shown = |svg: &str| {
        let document = roxmltree::Document::parse(svg).unwrap();
        assert!(!document.descendants().any(|n| n.has_tag_name("script")));
        let texts = document.descendants().filter(|node| node.is_text());
        texts.filter_map(|node| node.text()).collect()
    };
    let charts = charts::draw(report).unwrap().into_iter();
    charts.map(|(name, svg)| (name, shown(&svg))).collect()
}

#[test]
fn json_has_medians_ratios_and_counts_and_keeps_text_intact() {
    let report = as_json(&comparison());
    assert_eq!(report["machine"]["cpu"], AWKWARD);
    assert_eq!(report["results"][0]["workload"], AWKWARD);
    let ours = &report["results"][0]["contenders"][0];
    let time = json!({"median": 300.0, "min": 250.0, "max": 900.0});
    assert_eq!(ours["ns_per_op"], time);
    assert_eq!(ours["ratios"], json!({"mutex": 2.5}));
    assert_eq!(ours["commits"], json!({"hardware": 9, "serial": 3}));
}

#[test]
fn the_table_has_times_ratios_and_shares() {
    let text = as_table(&heat(None));
    let row = "hytm 300 108% 3.33M 2.50 777 0.00 hardware 75%, serial 25%";
    assert!(text.contains(row), "{text}");
}

#[test]
fn charts_are_well_formed_and_text_stays_text() {
    let charts = chart_texts(&comparison());
    let expected = [
        ("times.svg", "300 ns, 2.50x"),
        ("paths.svg", "75% hardware"),
        ("sweep.svg", "Nanoseconds per"),
    ];
    assert_eq!(charts.len(), expected.len());
    for ((name, text), (expected_name, label)) in charts.iter().zip(expected) {
        assert_eq!(*name, expected_name);
        assert!(text.contains(AWKWARD) && text.contains(label), "{text}");
    }
}

#[test]
fn withheld_times_appear_in_no_form_but_shares_do() {
    let mut report = comparison();
    report
        .results
        .iter_mut()
        .for_each(HeatReport::withhold_times);
    let mut forms = vec![
        as_table(&report.results[0]),
        as_json(&report)["results"].to_string(),
    ];
    forms.extend(chart_texts(&report).into_iter().map(|(_, text)| text));
    assert_eq!(forms.len(), 4);
    for form in forms {
        assert!(form.to_lowercase().contains("hardware"), "{form}");
        for time in ["300", "120", "2.5", "777", "Nanoseconds"] {
            assert!(!form.contains(time), "{time} in {form}");
        }
    }
}
