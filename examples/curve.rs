//! Fits a growth curve to NIST's data set Rat43, with bounds, standard errors, an interval and a band.
//!
//! `cargo run --release --example curve -- [--plot FILE.svg]`

#[allow(dead_code, reason = "the other examples use the rest")]
#[path = "support/output.rs"]
mod output;

use argmin::core::Error;
use argmin_abls::{least_squares, prox::BoxConstraint};
use clap::Parser;
use plotters::prelude::*;
use std::io::Write;
use std::path::PathBuf;

/// The dry weight of onion bulbs over their growing time.
const DATA: &str = include_str!("../data/rat43.csv");
/// Each parameter's name, with the value and the standard error that NIST certifies.
const CERTIFIED: [(&str, f64, f64); 4] = [
    ("final weight", 699.641_512_70, 16.302_297_817),
    ("delay", 5.277_125_302_5, 2.082_873_582_9),
    ("rate", 0.759_629_383_29, 0.195_661_234_51),
    ("shape", 1.279_248_385_9, 0.687_619_363_85),
];

/// Fits a growth curve to bundled data, and prints it beside NIST's certified values.
#[derive(Parser)]
struct Flags {
    /// Draw the data, the curve and its band of one standard error as SVG.
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
}

fn weight(b: &[f64], time: f64) -> f64 {
    b[0] / (1.0 + (b[1] - b[2] * time).exp()).powf(1.0 / b[3])
}

fn main() -> Result<(), Error> {
    let flags = Flags::parse();
    let points: Vec<(f64, f64)> =
        csv::Reader::from_reader(DATA.as_bytes()).deserialize().collect::<Result<_, _>>()?;

    let residuals = |b: &Vec<f64>| Vec::from_iter(points.iter().map(|&(t, y)| weight(b, t) - y));
    let found = least_squares(residuals, vec![100.0, 10.0, 1.0, 1.0])
        .names(CERTIFIED.map(|(name, ..)| name))
        .bounds(BoxConstraint::new([0.0, 0.0, 0.0, 0.1], [2000.0, 20.0, 5.0, 10.0])?)
        .run()?;
    let errors = found.standard_errors()?;

    let mut out = std::io::stdout();
    writeln!(out, "{}\n", found.summary()?)?;
    writeln!(out, "{:12}  {:>17}  {:>17}", "", "fitted", "certified")?;
    for (index, (name, value, error)) in CERTIFIED.into_iter().enumerate() {
        let fitted = format!("{:.3} ± {:6.3}", found.param[index], errors[index]);
        writeln!(out, "{name:12}  {fitted:>17}  {value:8.3} ± {error:6.3}")?;
    }
    let (lower, upper) = found.interval(0, 0.95)?;
    writeln!(
        out,
        "\nThe final weight lies between {lower:.1} and {upper:.1}, at 95 % confidence."
    )?;

    if let Some(path) = flags.plot {
        let times = Vec::from_iter((0..=160).map(|tenths| f64::from(tenths) / 10.0));
        let band =
            found.propagate(|b: &Vec<f64>| Vec::from_iter(times.iter().map(|&t| weight(b, t))))?;
        let svg = draw(&points, &times, &band)?;
        output::write_file(&path, |file| Ok(file.write_all(svg.as_bytes())?))?;
    }
    Ok(())
}

/// The `band` has the curve's value and standard error at each of the `times`.
fn draw(points: &[(f64, f64)], times: &[f64], band: &[(f64, f64)]) -> Result<String, Error> {
    let mut svg = String::new();
    let page = SVGBackend::with_string(&mut svg, (600, 400)).into_drawing_area();
    page.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&page)
        .caption("Onion bulbs (NIST Rat43) and the fitted curve", ("sans-serif", 20))
        .margin(15)
        .x_label_area_size(45)
        .y_label_area_size(70)
        .build_cartesian_2d(0.0..16.0, 0.0..800.0)?;
    let mut mesh = chart.configure_mesh();
    mesh.disable_mesh().label_style(("sans-serif", 16));
    mesh.x_desc("growing time").y_desc("dry weight").draw()?;

    let shifted = |errors: f64| {
        times.iter().zip(band).map(move |(&t, &(value, error))| (t, value + errors * error))
    };
    let outline = Vec::from_iter(shifted(1.0).chain(shifted(-1.0).rev()));
    chart.draw_series([Polygon::new(outline, BLUE.mix(0.2))])?;
    chart.draw_series(LineSeries::new(shifted(0.0), BLUE.stroke_width(2)))?;
    chart.draw_series(points.iter().map(|&point| Circle::new(point, 4, BLACK.filled())))?;
    page.present()?;
    drop((chart, page));
    Ok(svg)
}
