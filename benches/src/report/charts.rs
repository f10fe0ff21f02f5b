//! Which charts a comparison gets, and what goes into each.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Context;
use plotters::style::RGBColor;

use super::canvas::{GREY, PALETTE, Page, Panel, RULE};
use super::panels::{self, Bar, Line};
use super::{Comparison, HeatReport, Row, number, scaled, threads};
use crate::rounds::Spread;

const SWEEP_HEIGHT: i32 = 320;
/// Bars are cut off at this many times a panel's median, so that one slow rival flattens no other.
const LONGEST_BAR: f64 = 4.0;

/// Fails before the measurements, if it is going to.
pub fn prepare(directory: &Path) -> anyhow::Result<()> {
    fs::create_dir_all(directory)
        .with_context(|| format!("cannot make the directory {directory:?} for --svg"))
}

/// Writes the charts that have something to show, and returns their paths.
pub fn save(report: &Comparison, directory: &Path) -> anyhow::Result<Vec<PathBuf>> {
    let write = |(name, svg)| {
        let file = directory.join(name);
        fs::write(&file, svg).with_context(|| format!("cannot write {file:?}"))?;
        Ok(file)
    };
    draw(report)?.into_iter().map(write).collect()
}

/// Each chart's file name and text.
pub fn draw(report: &Comparison) -> anyhow::Result<Vec<(&'static str, String)>> {
    let machine = report.machine.summary();
    let (swept, plain): (Vec<_>, Vec<_>) = report.results.iter().partition(|h| h.size.is_some());
    let pages = [
        ("times.svg", times(&plain, &machine)),
        ("latency.svg", latency(&plain, &machine)),
        ("paths.svg", paths(&plain, &machine)),
        ("sweep.svg", sweep(&swept, &machine)),
    ];
    let mut charts = Vec::new();
    for (name, page) in pages {
        charts.extend(page.render()?.map(|svg| (name, svg)));
    }
    Ok(charts)
}

fn times<'a>(heats: &[&HeatReport], subtitle: &'a str) -> Page<'a> {
    let title = "Time per operation (shorter is better)";
    bar_page(title, subtitle, sides(), heats, |heat, row| {
        let time = row.time()?;
        let note = match heat.baselines.first() {
            None => duration(time),
            Some(&name) if name == row.name => format!("{}, baseline", duration(time)),
            Some(name) => format!("{}, {}x", duration(time), number(row.ratios[name])),
        };
        Some(plain_bar(row, time, note))
    })
}

fn latency<'a>(heats: &[&HeatReport], subtitle: &'a str) -> Page<'a> {
    let title = "Latency at the 99.9th percentile (shorter is better)";
    bar_page(title, subtitle, sides(), heats, |_, row| {
        let tail = row.latency_ns?.p999;
        Some(plain_bar(row, tail as f64, duration(tail as f64)))
    })
}

fn paths<'a>(heats: &[&HeatReport], subtitle: &'a str) -> Page<'a> {
    let legend = hytm::Path::ALL
        .iter()
        .map(|&path| (path.to_string(), path_colour(path)));
    let title = "Share of commits on each path";
    bar_page(title, subtitle, legend.collect(), heats, |_, row| {
        share_bar(row)
    })
}

fn duration(nanos: f64) -> String {
    scaled(nanos, [" ns", " µs", " ms", " s"])
}

fn sides() -> Vec<(String, RGBColor)> {
    vec![("hytm".into(), PALETTE[0]), ("rivals".into(), GREY)]
}

fn plain_bar(row: &Row, length: f64, note: String) -> Bar {
    Bar {
        label: row.name.into(),
        parts: vec![(length, if row.is_hytm { PALETTE[0] } else { GREY })],
        note,
    }
}

fn path_colour(path: hytm::Path) -> RGBColor {
    let index = hytm::Path::ALL.iter().position(|&other| other == path);
    index.map_or(GREY, |index| PALETTE[index])
}

fn share_bar(row: &Row) -> Option<Bar> {
    let (path, share) = row.counts.shares().max_by(|a, b| a.1.total_cmp(&b.1))?;
    let parts = row
        .counts
        .shares()
        .map(|(p, share)| (share, path_colour(p)));
    Some(Bar {
        label: row.name.into(),
        parts: parts.collect(),
        note: format!("{:.0}% {path}", 100.0 * share),
    })
}

fn bar_panel(title: String, bars: Vec<Bar>) -> Option<Panel<'static>> {
    let lengths = bars.iter().map(|bar| bar.parts.iter().map(|p| p.0).sum());
    let lengths = Spread::of(lengths)?;
    let full = lengths.max.min(LONGEST_BAR * lengths.median);
    Some(Box::new(move |area| {
        panels::bars(area, &title, &bars, full)
    }))
}

fn bar_page<'a>(
    title: &'a str,
    subtitle: &'a str,
    legend: Vec<(String, RGBColor)>,
    heats: &[&HeatReport],
    bar: impl Fn(&HeatReport, &Row) -> Option<Bar>,
) -> Page<'a> {
    let (mut panels, mut most_bars) = (Vec::new(), 0);
    for heat in heats {
        let bars = Vec::from_iter(heat.contenders.iter().filter_map(|row| bar(heat, row)));
        most_bars = most_bars.max(bars.len());
        panels.extend(bar_panel(heat.title(), bars));
    }
    Page {
        title,
        subtitle,
        legend,
        panel_height: panels::bars_height(most_bars),
        panels,
    }
}

/// For each number of threads: every contender's time by size, and the first one's hardware share.
fn sweep<'a>(heats: &[&HeatReport], subtitle: &'a str) -> Page<'a> {
    let mut heats = heats.to_vec();
    heats.sort_by_key(|heat| (heat.family, heat.threads, heat.size));
    let names = heats.first().into_iter().flat_map(|heat| &heat.contenders);
    let names = names.filter(|row| row.time().is_some());
    let colours = PALETTE.into_iter().cycle();
    let legend = Vec::from_iter(names.map(|row| row.name.to_owned()).zip(colours));

    let mut panels = Vec::<Panel>::new();
    for series in heats.chunk_by(|a, b| (a.family, a.threads) == (b.family, b.threads)) {
        let (unit, threads) = (series[0].unit, threads(series[0].threads));
        let lines = Vec::from_iter(legend.iter().map(|(name, colour)| {
            let point = |heat: &&HeatReport| {
                let row = heat.contenders.iter().find(|row| row.name == name)?;
                Some((heat.size? as f64, row.time()?))
            };
            Line {
                colour: *colour,
                points: series.iter().filter_map(point).collect(),
            }
        }));
        if lines.iter().any(|line| !line.points.is_empty()) {
            let title = format!("Nanoseconds per {unit}, {threads}");
            let x_label = format!("{unit}s in a transaction");
            panels.push(Box::new(move |area| {
                panels::lines(area, &title, &x_label, &lines)
            }));
        }
        let bars = series.iter().filter_map(|heat| {
            let row = heat.contenders.first().filter(|row| row.is_hytm)?;
            Some(hardware_bar(heat.size?, row))
        });
        let name = series[0].contenders[0].name;
        let title = format!("Hardware commits of {name} by size, {threads}");
        panels.extend(bar_panel(title, bars.collect()));
    }
    Page {
        title: "Transactions of growing size",
        subtitle,
        legend,
        panel_height: SWEEP_HEIGHT,
        panels,
    }
}

fn hardware_bar(size: usize, row: &Row) -> Bar {
    let in_hardware = row.counts.shares().find(|s| s.0 == hytm::Path::Hardware);
    let share = in_hardware.map_or(0.0, |(_, share)| share);
    Bar {
        label: size.to_string(),
        parts: vec![(share, PALETTE[0]), (1.0 - share, RULE)],
        note: format!("{:.0}%", 100.0 * share),
    }
}
