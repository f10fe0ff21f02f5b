//! The two kinds of panel: labelled bars, and lines against a size.

use plotters::prelude::*;
use plotters::style::text_anchor::HPos;

use super::canvas::{Area, INK, PANEL_WIDTH, RULE, block, text};

const TITLE_HEIGHT: i32 = 30;
const BAR_PITCH: i32 = 17;
const BAR_LEFT: i32 = 100;
const BAR_WIDTH: i32 = PANEL_WIDTH - BAR_LEFT - 110;

pub struct Bar {
    pub label: String,
    /// Laid end to end.
    pub parts: Vec<(f64, RGBColor)>,
    pub note: String,
}

pub fn bars_height(bars: usize) -> i32 {
    TITLE_HEIGHT + BAR_PITCH * bars as i32 + 8
}

/// Bars from zero, on a linear scale. One that is longer than `full` is drawn broken.
pub fn bars(area: &Area, title: &str, bars: &[Bar], full: f64) -> anyhow::Result<()> {
    text(area, title, (12, 14), 17, HPos::Left)?;
    let x = |value: f64| BAR_LEFT + (f64::from(BAR_WIDTH) * (value / full).min(1.0)) as i32;
    for (bar, top) in bars
        .iter()
        .zip((TITLE_HEIGHT..).step_by(BAR_PITCH as usize))
    {
        let (middle, bottom) = (top + 6, top + 12);
        text(area, &bar.label, (BAR_LEFT - 6, middle), 14, HPos::Right)?;
        let mut end = 0.0;
        for &(length, colour) in &bar.parts {
            if x(end + length) > x(end) {
                block(area, (x(end), top), (x(end + length), bottom), colour)?;
            }
            end += length;
        }
        if end > 1.001 * full {
            for gap in [x(full) - 14, x(full) - 8] {
                block(area, (gap, top), (gap + 3, bottom), WHITE)?;
            }
        }
        text(area, &bar.note, (x(end) + 5, middle), 13, HPos::Left)?;
    }
    Ok(())
}

pub struct Line {
    pub colour: RGBColor,
    pub points: Vec<(f64, f64)>,
}

/// Both axes are logarithmic.
pub fn lines(area: &Area, title: &str, x_label: &str, lines: &[Line]) -> anyhow::Result<()> {
    text(area, title, (12, 14), 17, HPos::Left)?;
    let range = |axis: fn(&(f64, f64)) -> f64| {
        let values = || lines.iter().flat_map(|line| &line.points).map(axis);
        values().fold(f64::MAX, f64::min) / 1.3..values().fold(0.0, f64::max) * 1.3
    };
    let mut chart = ChartBuilder::on(area)
        .margin(10)
        .margin_top(TITLE_HEIGHT)
        .x_label_area_size(38)
        .y_label_area_size(40)
        .build_cartesian_2d(range(|p| p.0).log_scale(), range(|p| p.1).log_scale())?;
    let plain = |value: &f64| format!("{}", (value * 1e3).round() / 1e3);
    chart
        .configure_mesh()
        .bold_line_style(RULE)
        .max_light_lines(0)
        .x_desc(x_label)
        .x_label_formatter(&plain)
        .y_label_formatter(&plain)
        .label_style(("sans-serif", 14).into_font().color(&INK))
        .draw()?;
    for line in lines {
        let points = line.points.iter().copied();
        let style = line.colour.filled().stroke_width(2);
        chart.draw_series(LineSeries::new(points, style).point_size(2))?;
    }
    Ok(())
}
