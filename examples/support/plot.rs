//! SVG plots.

use super::output::{shortened, write_file};
use argmin::core::Error;
use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use std::ops::Range;
use std::path::Path;

/// Okabe and Ito's palette, which stays distinct under colour blindness.
const COLOURS: [u32; 7] = [0x0072b2, 0xe69f00, 0x000000, 0xcc79a7, 0x009e73, 0x56b4e9, 0xd55e00];
/// The first series is the one to look at. Lines that coincide stay visible if the later one is thinner.
const WIDTHS: [u32; 7] = [4, 3, 1, 2, 2, 2, 2];
const FONT: &str = "sans-serif";
/// In pixels: a panel without its legend, a row of the legend, and about one character of a label.
const PANEL_WIDTH: u32 = 500;
const PANEL_HEIGHT: u32 = 370;
const LEGEND_ROW: u32 = 22;
const CHARACTER_WIDTH: u32 = 8;
const LEGEND_COLUMNS: usize = 2;

pub type Line = Vec<(f64, f64)>;

#[derive(Clone, Copy)]
pub enum Scale {
    Linear(&'static str),
    Log(&'static str),
}

pub struct Panel {
    pub title: String,
    pub x: Scale,
    pub y: Scale,
    pub series: Vec<(String, Line)>,
    /// Series that are drawn as single points.
    pub dots: Vec<(String, Line)>,
    /// Drawn in grey behind the series, and cut to their range.
    pub background: Vec<Line>,
}

impl Panel {
    pub fn new(title: &str, x: Scale, y: Scale, series: Vec<(String, Line)>) -> Self {
        Self { title: shortened(title), x, y, series, dots: Vec::new(), background: Vec::new() }
    }

    fn legend_height(&self) -> u32 {
        LEGEND_ROW * (self.series.len() + self.dots.len()).div_ceil(LEGEND_COLUMNS) as u32
    }
}

impl Scale {
    fn position(self, value: f64) -> f64 {
        if let Self::Log(_) = self { value.log10() } else { value }
    }

    fn range(self, positions: impl Iterator<Item = f64>) -> Range<f64> {
        let ends = positions.map(|at| (at, at)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (low, high) = ends.unwrap_or((0.0, 1.0));
        let margin = if high > low { 0.04 * (high - low) } else { 1.0 };
        match self {
            Self::Log(_) => low.floor()..high.ceil().max(low.floor() + 1.0),
            Self::Linear(_) => low - margin..high + margin,
        }
    }

    /// Few enough that those of a logarithmic axis fall on powers of ten.
    fn ticks(self, range: &Range<f64>) -> usize {
        if let Self::Log(_) = self { ((range.end - range.start) as usize + 1).min(9) } else { 8 }
    }

    fn tick(self, position: f64, range: &Range<f64>) -> String {
        match self {
            Self::Log(_) if (0.0..4.0).contains(&position) => {
                format!("{:.0}", 10f64.powf(position))
            }
            Self::Log(_) => format!("1e{position:.0}"),
            Self::Linear(_) => {
                // Enough digits to tell the ticks apart, and none of their rounding errors.
                let unit = 10f64.powf((range.end - range.start).log10().floor() - 2.0);
                let rounded = format!("{:.9e}", (position / unit).round() * unit + 0.0);
                let value = rounded.parse().unwrap_or(position);
                let is_plain = (1e-5..1e4).contains(&unit) || value == 0.0;
                if is_plain { format!("{value}") } else { format!("{value:e}") }
            }
        }
    }

    fn label(self) -> &'static str {
        let (Self::Linear(label) | Self::Log(label)) = self;
        label
    }
}

/// Draws the panels, `columns` to a row.
pub fn save(path: &Path, panels: &[Panel], columns: usize) -> Result<(), Error> {
    let rows = panels.len().div_ceil(columns).max(1);
    let height = PANEL_HEIGHT + panels.iter().map(Panel::legend_height).max().unwrap_or(0);
    let mut svg = String::new();
    let size = (PANEL_WIDTH * columns as u32, height * rows as u32);
    let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    page.fill(&WHITE)?;
    let areas = page.split_evenly((rows, columns)).into_iter();
    areas.zip(panels).try_for_each(|(area, panel)| draw(&area, panel))?;
    page.present()?;
    drop(page);
    write_file(path, |out| Ok(out.write_all(svg.as_bytes())?))
}

fn draw(area: &DrawingArea<SVGBackend, Shift>, panel: &Panel) -> Result<(), Error> {
    let Panel { x, y, .. } = *panel;
    let place = |line: &Line| -> Line {
        let placed = line.iter().map(|&(a, b)| (x.position(a), y.position(b)));
        placed.filter(|(a, b)| a.is_finite() && b.is_finite()).collect()
    };
    let lines: Vec<Line> = panel.series.iter().map(|(_, line)| place(line)).collect();
    let xs = x.range(lines.iter().flatten().map(|point| point.0));
    let ys = y.range(lines.iter().flatten().map(|point| point.1));

    let ticks = RangedCoordf64::from(ys.clone()).key_points(y.ticks(&ys));
    let longest_tick = ticks.iter().map(|&at| y.tick(at, &ys).len() as u32).max().unwrap_or(0);

    // The legend stands under the chart, where it can cover no curve.
    let (area, legend) = area.split_vertically(PANEL_HEIGHT);
    let mut chart = ChartBuilder::on(&area)
        .caption(&panel.title, (FONT, 20))
        .margin(12)
        .margin_right(28)
        .x_label_area_size(46)
        .y_label_area_size(40 + CHARACTER_WIDTH * longest_tick)
        .build_cartesian_2d(xs.clone(), ys.clone())?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.08))
        .label_style((FONT, 16))
        .x_labels(x.ticks(&xs))
        .y_labels(y.ticks(&ys))
        .x_label_formatter(&|&at| x.tick(at, &xs))
        .y_label_formatter(&|&at| y.tick(at, &ys))
        .x_desc(x.label())
        .y_desc(y.label())
        .draw()?;

    for line in panel.background.iter().map(place) {
        for inside in
            line.split(|(a, b)| !(xs.contains(a) && ys.contains(b))).filter(|run| run.len() > 1)
        {
            chart.draw_series(LineSeries::new(inside.iter().copied(), BLACK.mix(0.25)))?;
        }
    }
    let style_of = |at: usize| {
        let [_, red, green, blue] = COLOURS[at % COLOURS.len()].to_be_bytes();
        RGBColor(red, green, blue).stroke_width(WIDTHS[at % WIDTHS.len()])
    };
    for (at, mut line) in lines.into_iter().enumerate() {
        line.dedup_by_key(|point| chart.backend_coord(point));
        chart.draw_series(line.last().map(|&end| Circle::new(end, 4, style_of(at).filled())))?;
        chart.draw_series(LineSeries::new(line, style_of(at)))?;
    }
    for (order, (_, dots)) in panel.dots.iter().enumerate() {
        // Later dots are smaller, so that all show where they coincide.
        let radius = 7_u32.saturating_sub(2 * order as u32).max(2);
        let style = style_of(panel.series.len() + order).filled();
        chart.draw_series(place(dots).into_iter().map(|dot| Circle::new(dot, radius, style)))?;
    }

    for (at, (name, _)) in panel.series.iter().chain(&panel.dots).enumerate() {
        let left = 70 + (at % LEGEND_COLUMNS) as i32 * 210;
        let top = (at / LEGEND_COLUMNS) as i32 * LEGEND_ROW as i32;
        if at < panel.series.len() {
            legend
                .draw(&PathElement::new([(left, top + 7), (left + 20, top + 7)], style_of(at)))?;
        } else {
            legend.draw(&Circle::new((left + 10, top + 7), 5, style_of(at).filled()))?;
        }
        legend.draw(&Text::new(name.as_str(), (left + 28, top), (FONT, 16)))?;
    }
    Ok(())
}
