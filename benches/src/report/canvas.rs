//! A page of equal panels under a title and a legend, as SVG.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

pub type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// Draws one panel into its place.
pub type Panel<'a> = Box<dyn Fn(&Area) -> anyhow::Result<()> + 'a>;

pub const INK: RGBColor = RGBColor(34, 34, 34);
pub const RULE: RGBColor = RGBColor(222, 222, 222);
pub const GREY: RGBColor = RGBColor(150, 150, 150);
/// Colours that stay apart under the common kinds of colour blindness.
pub const PALETTE: [RGBColor; 10] = [
    RGBColor(0, 114, 178),
    RGBColor(0, 158, 115),
    RGBColor(230, 159, 0),
    RGBColor(204, 121, 167),
    RGBColor(213, 94, 0),
    RGBColor(86, 180, 233),
    RGBColor(51, 34, 136),
    RGBColor(153, 153, 51),
    GREY,
    INK,
];

pub const PANEL_WIDTH: i32 = 440;
const HEADER_HEIGHT: i32 = 84;
const COLUMNS: usize = 2;

pub struct Page<'a> {
    pub title: &'a str,
    pub subtitle: &'a str,
    pub legend: Vec<(String, RGBColor)>,
    pub panel_height: i32,
    pub panels: Vec<Panel<'a>>,
}

impl Page<'_> {
    /// `None` if there are no panels.
    pub fn render(&self) -> anyhow::Result<Option<String>> {
        if self.panels.is_empty() {
            return Ok(None);
        }
        let rows = self.panels.len().div_ceil(COLUMNS);
        let width = COLUMNS as i32 * PANEL_WIDTH;
        let height = HEADER_HEIGHT + rows as i32 * self.panel_height;
        let mut svg = String::new();
        {
            let size = (width as u32, height as u32);
            let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
            page.fill(&WHITE)?;
            let (header, body) = page.split_vertically(HEADER_HEIGHT);
            self.draw_header(&header)?;
            for (panel, area) in self.panels.iter().zip(body.split_evenly((rows, COLUMNS))) {
                panel(&area)?;
            }
            page.present()?;
        }
        Ok(Some(svg))
    }

    fn draw_header(&self, area: &Area) -> anyhow::Result<()> {
        text(area, self.title, (12, 20), 22, HPos::Left)?;
        text(area, self.subtitle, (12, 44), 15, HPos::Left)?;
        let mut x = 12;
        for (name, colour) in &self.legend {
            block(area, (x, 62), (x + 10, 72), *colour)?;
            text(area, name, (x + 14, 67), 14, HPos::Left)?;
            x += 26 + 6 * name.len() as i32;
        }
        Ok(())
    }
}

pub fn text(area: &Area, text: &str, at: (i32, i32), size: u32, side: HPos) -> anyhow::Result<()> {
    let style = ("sans-serif", size).into_font().color(&INK);
    Ok(area.draw_text(text, &style.pos(Pos::new(side, VPos::Center)), at)?)
}

pub fn block(area: &Area, from: (i32, i32), to: (i32, i32), fill: RGBColor) -> anyhow::Result<()> {
    Ok(area.draw(&Rectangle::new([from, to], fill.filled()))?)
}
