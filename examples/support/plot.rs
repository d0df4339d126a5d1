//! SVG plots.

use super::output::{printable, write_file};
use argmin::core::Error;
use plotters::chart::SeriesLabelPosition::{LowerLeft, LowerRight};
use plotters::coord::Shift;
use plotters::prelude::*;
use std::ops::Range;
use std::path::Path;

/// Okabe and Ito's palette, which stays distinct under colour blindness.
const COLOURS: [u32; 6] = [0x0072b2, 0xe69f00, 0x000000, 0xcc79a7, 0x009e73, 0x56b4e9];
/// Lines that coincide stay visible if the later one is thinner.
const WIDTHS: [u32; 6] = [3, 3, 1, 2, 2, 2];
const FONT: &str = "sans-serif";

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
    /// Drawn in grey behind the series, and cut to their range.
    pub background: Vec<Line>,
}

impl Panel {
    pub fn new(title: &str, x: Scale, y: Scale, series: Vec<(String, Line)>) -> Self {
        Self { title: printable(title), x, y, series, background: Vec::new() }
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

    fn tick(self, position: f64) -> String {
        match self {
            Self::Log(_) if (0.0..4.0).contains(&position) => {
                format!("{:.0}", 10f64.powf(position))
            }
            Self::Log(_) => format!("1e{position:.0}"),
            Self::Linear(_) => format!("{}", (position * 1e6).round() / 1e6 + 0.0),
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
    let (mut svg, size) = (String::new(), (500 * columns as u32, 380 * rows as u32));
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

    let mut chart = ChartBuilder::on(area)
        .caption(&panel.title, (FONT, 20))
        .margin(12)
        .margin_right(22)
        .x_label_area_size(46)
        .y_label_area_size(70)
        .build_cartesian_2d(xs.clone(), ys.clone())?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.08))
        .label_style((FONT, 16))
        .x_labels(x.ticks(&xs))
        .y_labels(y.ticks(&ys))
        .x_label_formatter(&|&at| x.tick(at))
        .y_label_formatter(&|&at| y.tick(at))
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
    let styles = COLOURS.map(u32::to_be_bytes).into_iter().zip(WIDTHS).cycle();
    for (((name, _), mut line), (rgb, width)) in panel.series.iter().zip(lines).zip(styles) {
        let colour = RGBColor(rgb[1], rgb[2], rgb[3]);
        line.dedup_by_key(|point| chart.backend_coord(point));
        let style = colour.stroke_width(width);
        chart.draw_series(line.last().map(|&end| Circle::new(end, 4, colour.filled())))?;
        chart
            .draw_series(LineSeries::new(line, style))?
            .label(name)
            .legend(move |(left, top)| PathElement::new([(left, top), (left + 20, top)], style));
    }
    // Falling curves leave the lower left free; steps and paths more often the lower right.
    let mut ends = panel.series.iter().filter_map(|(_, line)| line.first().zip(line.last()));
    let corner = if ends.all(|(first, last)| last.1 < first.1) { LowerLeft } else { LowerRight };
    let mut legend = chart.configure_series_labels();
    Ok(legend.position(corner).label_font((FONT, 16)).background_style(WHITE.mix(0.85)).draw()?)
}
