//! A goal that hytm sets itself, in a form that can be measured.

use crate::harness::Sample;

/// Met when what `check` measures is at most `limit`.
pub struct Target {
    pub name: String,
    pub limit: f64,
    pub check: Check,
}

pub enum Check {
    /// The subject's median divided by the baseline's, with their rounds interleaved.
    Ratio {
        subject: Case,
        baseline: Case,
        metric: Metric,
    },
    /// A quantity that is no time, or a ratio of two such.
    Amount {
        unit: &'static str,
        measure: fn() -> anyhow::Result<f64>,
    },
}

impl Target {
    /// `subject` takes at most `limit` times as long as `baseline`.
    pub fn time(subject: Case, limit: f64, baseline: Case) -> Self {
        Self::ratio(Metric::TIME, subject, limit, baseline)
    }

    pub fn ratio(metric: Metric, subject: Case, limit: f64, baseline: Case) -> Self {
        Self {
            name: subject.to_string(),
            limit,
            check: Check::Ratio {
                subject,
                baseline,
                metric,
            },
        }
    }

    /// `contender` takes at most `limit` times as long as `rival` on the same workload and threads.
    pub fn versus(
        workload: &str,
        threads: usize,
        contender: &'static str,
        limit: f64,
        rival: &'static str,
    ) -> Self {
        let case = |contender| Case::new(workload, threads, contender);
        Self::time(case(contender), limit, case(rival))
    }

    pub fn amount(
        name: &str,
        limit: f64,
        unit: &'static str,
        measure: fn() -> anyhow::Result<f64>,
    ) -> Self {
        Self {
            name: name.into(),
            limit,
            check: Check::Amount { unit, measure },
        }
    }

    /// For a subject that has several targets.
    pub fn named(self, name: impl Into<String>) -> Self {
        let name = name.into();
        Self { name, ..self }
    }
}

/// One contender on one workload.
pub struct Case {
    pub workload: String,
    pub threads: usize,
    pub contender: &'static str,
}

impl Case {
    pub fn new(workload: &str, threads: usize, contender: &'static str) -> Self {
        Self {
            workload: workload.into(),
            threads,
            contender,
        }
    }
}

impl std::fmt::Display for Case {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}/{}/{}", self.workload, self.threads, self.contender)
    }
}

/// What a ratio compares.
#[derive(Clone, Copy)]
pub struct Metric {
    pub unit: &'static str,
    pub read: fn(&Sample) -> Option<f64>,
}

impl Metric {
    pub const TIME: Self = Self {
        unit: "ns",
        read: |sample| Some(sample.nanos_per_operation()),
    };
}
