//! The `targets` command: measures each target, and says whether it is met.

use std::io::Write;
use std::time::Duration;

use anyhow::{Context, ensure};
use serde::Serialize;

use crate::catalog::Catalog;
use crate::cli::TargetFlags;
use crate::harness::Sample;
use crate::machine::Machine;
use crate::report::{self, Report, table};
use crate::rounds::{Entrant, Runner, Schedule, Spread};
use crate::select::BadChoice;
use crate::target::{Case, Check, Metric, Target};

const SCHEDULE: Schedule = Schedule {
    rounds: 7,
    warmup: Duration::from_millis(10),
    length: Duration::from_millis(50),
};

#[derive(Serialize)]
pub struct Verdict {
    pub name: String,
    pub measured: f64,
    pub limit: f64,
    pub met: bool,
    /// Of the two sides if this is a ratio, and otherwise of `measured`.
    pub unit: &'static str,
    /// The subject and the baseline of a ratio.
    pub sides: Option<[Side; 2]>,
}

#[derive(Serialize)]
pub struct Side {
    pub case: String,
    #[serde(flatten)]
    pub spread: Spread,
}

pub fn run(catalog: &Catalog, flags: &TargetFlags, out: &mut dyn Write) -> anyhow::Result<()> {
    let targets = choose(catalog, &flags.filters)?;
    if flags.list {
        return Ok(table::targets(&targets, out)?);
    }
    let schedule = flags.timing.or(SCHEDULE);
    let mut report = Report::new(Machine::this(), schedule);
    ensure!(
        !report.machine.emulated,
        "targets cannot be measured under the emulator, which distorts time"
    );
    let name_width = targets.iter().map(|t| t.name.len()).max().unwrap_or(0);
    if !flags.json {
        table::heading(&report, out)?;
        table::verdict_heading(name_width, out)?;
    }

    let is_ratio = |target: &&&Target| matches!(target.check, Check::Ratio { .. });
    let ratios = targets.iter().filter(is_ratio).count();
    let runner = Runner::new(schedule, 2 * ratios * schedule.rounds);
    for target in &targets {
        let verdict = judge(catalog, target, &runner)?;
        if !flags.json {
            let print = || table::verdict(&verdict, name_width, out);
            runner.progress.suspend(print)?;
        }
        report.results.push(verdict);
    }
    drop(runner);

    let met = report.results.iter().filter(|verdict| verdict.met).count();
    if flags.json {
        report::json(&report, out)?;
    } else {
        writeln!(out, "\n{met} of {} met", targets.len())?;
    }
    let missed = targets.len() - met;
    ensure!(missed == 0 || !flags.check, "targets missed: {missed}");
    Ok(())
}

fn choose<'a>(catalog: &'a Catalog, filters: &[String]) -> Result<Vec<&'a Target>, BadChoice> {
    let all = || catalog.targets.iter();
    if let Some(filter) = filters.iter().find(|f| !all().any(|t| t.name.contains(*f))) {
        return Err(BadChoice(format!(
            "no target's name contains {filter:?}; `targets --list` prints them"
        )));
    }
    let chosen = |t: &&Target| filters.is_empty() || filters.iter().any(|f| t.name.contains(f));
    Ok(all().filter(chosen).collect())
}

fn judge(catalog: &Catalog, target: &Target, runner: &Runner) -> anyhow::Result<Verdict> {
    let (measured, unit, sides) = match &target.check {
        Check::Amount { unit, measure } => {
            let amount = measure().with_context(|| target.name.clone())?;
            (amount, *unit, None)
        }
        Check::Ratio {
            subject,
            baseline,
            metric,
        } => {
            let entrants = [entrant(catalog, subject)?, entrant(catalog, baseline)?];
            let samples = runner.interleave(&entrants)?;
            let subject = side(subject, *metric, &samples[0])?;
            let baseline = side(baseline, *metric, &samples[1])?;
            let ratio = subject.spread.median / baseline.spread.median;
            (ratio, metric.unit, Some([subject, baseline]))
        }
    };
    Ok(Verdict {
        name: target.name.clone(),
        measured,
        limit: target.limit,
        met: measured <= target.limit,
        unit,
        sides,
    })
}

fn entrant<'a>(catalog: &'a Catalog, case: &Case) -> anyhow::Result<Entrant<'a>> {
    let workload = catalog.workload(&case.workload)?;
    Ok(Entrant {
        workload,
        threads: case.threads,
        contender: workload.contender(case.contender)?,
    })
}

fn side(case: &Case, metric: Metric, samples: &[Sample]) -> anyhow::Result<Side> {
    let spread = Spread::of(samples.iter().filter_map(metric.read));
    Ok(Side {
        case: case.to_string(),
        spread: spread.with_context(|| format!("{case} reports no {}", metric.unit))?,
    })
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;
    use crate::catalog::{Contender, Workload};
    use crate::cli::{Cli, Command};

    fn taking(name: &'static str, nanos: u64) -> Contender {
        Contender::rival(name, move |_| {
            Ok(Sample {
                operations: 10,
                elapsed: Duration::from_nanos(10 * nanos),
                ..Sample::default()
            })
        })
    }

    fn targets(arguments: &[&str]) -> (anyhow::Result<()>, String) {
        let broken = Contender::rival("broken", |_| anyhow::bail!("broken invariant"));
        let contenders = [taking("fast", 20), taking("slow", 30), broken];
        let catalog = Catalog {
            workloads: vec![Workload::new("w", "").with(contenders)],
            targets: vec![
                Target::versus("w", 1, "slow", 1.5, "fast").named("just"),
                Target::versus("w", 1, "slow", 1.4, "fast").named("short"),
                Target::versus("w", 1, "broken", 9.0, "fast").named("wrong"),
            ],
            ..Catalog::default()
        };
        let cli = Cli::parse_from([&["hytm-bench", "targets"], arguments].concat());
        let Some(Command::Targets(flags)) = cli.command else {
            panic!("not the targets command");
        };
        let mut out = Vec::new();
        let result = run(&catalog, &flags, &mut out);
        (result, String::from_utf8(out).unwrap())
    }

    #[test]
    fn a_ratio_is_met_up_to_its_limit_and_missed_beyond() {
        let (result, text) = targets(&["just", "short"]);
        result.unwrap();
        let row = |name| text.lines().find(|line| line.starts_with(name)).unwrap();
        assert!(row("just").contains("1.50") && row("just").contains("met"));
        assert!(row("short").contains("MISSED"), "{text}");
        assert!(text.ends_with("1 of 2 met\n"), "{text}");
    }

    #[test]
    fn check_fails_only_on_a_miss() {
        targets(&["just", "--check"]).0.unwrap();
        let error = targets(&["short", "--check"]).0.unwrap_err();
        assert_eq!(error.to_string(), "targets missed: 1");
    }

    #[test]
    fn a_broken_invariant_stops_the_run_and_names_its_case() {
        let error = targets(&["wrong"]).0.unwrap_err();
        assert_eq!(format!("{error:#}"), "w/1/broken: broken invariant");
    }
}
