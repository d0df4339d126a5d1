//! What `fit` prints, draws and writes of its model.

use crate::support::output::{
    cells, print, print_json, printable, shortened, table, write_weights,
};
use crate::support::plot::{self, Panel, Scale};
use argmin::core::Error;
use argmin_abls::data::{NewRows, Samples};
use argmin_abls::fit::{Curve, Model, Tuned};
use argmin_abls::zoo::Score;
use serde_json::{Value, json};
use std::path::Path;

/// The weights that the screen shows.
const SHOWN: usize = 10;

pub struct Answer<'a> {
    pub about: String,
    pub label: &'a str,
    pub notes: Vec<String>,
    pub samples: &'a Samples,
    pub l1: f64,
    pub l2: f64,
    pub model: &'a Model,
    /// The folds, and the score on them.
    pub validated: Option<(usize, Score)>,
    pub curve: Option<(Tuned, Curve)>,
    pub predicted: Option<(&'a NewRows, Option<Score>)>,
    pub read_seconds: f64,
    pub solve_seconds: f64,
}

fn name(tuned: Tuned) -> &'static str {
    if tuned == Tuned::L1 { "l1" } else { "l2" }
}

impl Answer<'_> {
    pub fn print(&self, json: bool) -> Result<(), Error> {
        if json { print_json(&self.json()) } else { print(&self.text()) }
    }

    fn text(&self) -> String {
        let Self { about, label, model, l1, l2, .. } = self;
        let (rows, features) = self.samples.features.shape();
        let label = shortened(label);
        let what = match &self.samples.classes[..] {
            [] => "Least squares".to_owned(),
            [first, second] => {
                format!("Logistic regression, {} against {},", shortened(second), shortened(first))
            }
            classes => format!("Multinomial regression of {} classes", classes.len()),
        };
        let mut lines = vec![
            format!("{what} on {about}"),
            format!(
                "label `{label}`; {rows} rows x {features} features; l1 = {l1:.3e}, l2 = {l2:.3e}"
            ),
        ];
        lines.extend(self.notes.iter().map(|note| format!("- {note}")));
        if let Some((tuned, Curve { points, best, .. })) = &self.curve {
            let edge = if best + 1 == points.len() { "; it is the least of them" } else { "" };
            lines.push(format!(
                "- {} has the least cross-validated loss of {} tried{edge}",
                name(*tuned),
                points.len()
            ));
        }
        lines.push(format!("fitted rows: {}", model.score));
        lines.extend(
            self.validated.map(|(folds, score)| format!("{folds}-fold cross-validation: {score}")),
        );
        if let Some((rows, score)) = self.predicted {
            let score = score.map_or("no labels to score".into(), |score| score.to_string());
            lines.push(format!("{} new rows: {score}", rows.targets.len()));
            lines.extend(rows.notes.iter().map(|note| format!("- {note}")));
        }
        let state = if model.ending.is_converged() { "converged" } else { "not converged" };
        lines.push(format!(
            "{state} after {} iterations, in {:.4} s; cost {}",
            model.iterations, self.solve_seconds, model.cost
        ));
        lines.iter().map(|line| printable(line) + "\n").collect::<String>()
            + &self.largest_weights()
    }

    fn largest_weights(&self) -> String {
        let Model { weights, effects, intercepts, .. } = self.model;
        let mut used = Vec::from_iter(effects.indexed_iter().filter(|(_, effect)| **effect != 0.0));
        used.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        let mut rows = vec![cells([&"feature", &"weight", &"per deviation"])];
        rows.extend(used.iter().take(SHOWN).map(|&(at, effect)| {
            let name = shortened(&self.weight_name(at.0, &self.samples.names.get(at.1)));
            cells([&name, &format!("{:.6e}", weights[at]), &format!("{effect:.4}")])
        }));
        if let [intercept] = intercepts.to_vec()[..] {
            rows.push(cells([&"(intercept)", &format!("{intercept:.6e}"), &""]));
        }
        let shown = used.len().min(SHOWN);
        let count = used.len();
        format!(
            "\nThe {shown} largest of {count} non-zero weights, by the effect of one standard deviation:\n{}",
            table(&rows, 1)
        )
    }

    fn weight_name(&self, output: usize, feature: &str) -> String {
        match self.model.intercepts.len() {
            1 => feature.to_owned(),
            _ => format!("{}: {feature}", self.samples.classes[output]),
        }
    }

    fn json(&self) -> Value {
        let Self { model, samples, .. } = self;
        let (rows, features) = self.samples.features.shape();
        let mut weights =
            Vec::from_iter(model.weights.rows().into_iter().map(|row| json!(row.to_vec())));
        let (kind, weights, intercept) = match samples.classes.len() {
            0 => ("linear", weights.remove(0), json!(model.intercepts[0])),
            2 => ("logistic", weights.remove(0), json!(model.intercepts[0])),
            _ => ("multinomial", json!(weights), json!(model.intercepts.to_vec())),
        };
        let scored = |score: Score| json!({ "score": score.value, "baseline": score.baseline, "loss": score.loss });
        let mut answer = json!({
            "model": kind, "label": self.label, "classes": samples.classes, "rows": rows, "features": features,
            "notes": self.notes, "l1": self.l1, "l2": self.l2, "cost": model.cost,
            "iterations": model.iterations, "cost_evals": model.cost_calls, "gradient_evals": model.gradient_calls,
            "converged": model.ending.is_converged(), "separable": model.is_separable,
            "read_seconds": self.read_seconds, "solve_seconds": self.solve_seconds,
            "score": model.score.value, "baseline": model.score.baseline, "loss": model.score.loss,
        });
        if let Some((folds, score)) = self.validated {
            answer["cv"] = scored(score);
            answer["cv"]["folds"] = json!(folds);
        }
        if let Some((_, curve)) = &self.curve {
            let point = |(penalty, score): &(f64, Score)| json!({ "penalty": penalty, "score": score.value, "loss": score.loss });
            answer["path"] = curve.points.iter().map(point).collect();
        }
        if let Some((rows, score)) = self.predicted {
            answer["predict"] = score.map_or(json!({}), scored);
            answer["predict"]["rows"] = json!(rows.targets.len());
            answer["predict"]["notes"] = json!(rows.notes);
        }
        answer["names"] = (0..features).map(|at| samples.names.get(at)).collect();
        answer["intercept"] = intercept;
        answer["weights"] = weights;
        answer
    }

    pub fn write_weights(&self, path: &Path) -> Result<(), Error> {
        let Model { weights, intercepts, .. } = self.model;
        let weights = weights
            .indexed_iter()
            .map(|(at, weight)| (self.weight_name(at.0, &self.samples.names.get(at.1)), weight));
        let intercepts = intercepts
            .indexed_iter()
            .map(|(output, value)| (self.weight_name(output, "(intercept)"), value));
        write_weights(path, weights.chain(intercepts))
    }

    pub fn plot(&self, path: &Path) -> Result<(), Error> {
        let Some((tuned, Curve { points, best, .. })) = &self.curve else { return Ok(()) };
        let (chosen, score) = points[*best];
        let panel = |axis: &'static str, of: fn(&Score) -> f64, constant: f64| {
            let series = vec![
                (
                    "cross-validated".into(),
                    points.iter().map(|(penalty, score)| (*penalty, of(score))).collect(),
                ),
                (format!("chosen: {chosen:.2e}"), vec![(chosen, of(&score))]),
                (
                    "a constant".into(),
                    points.iter().map(|(penalty, _)| (*penalty, constant)).collect(),
                ),
            ];
            Panel::new(self.label, Scale::Log(name(*tuned)), Scale::Linear(axis), series)
        };
        let (loss, value) = if score.is_accuracy {
            ("log loss", "accuracy")
        } else {
            ("mean squared error", "R²")
        };
        let panels = [
            panel(loss, |score| score.loss, score.baseline_loss),
            panel(value, |score| score.value, score.baseline),
        ];
        plot::save(path, &panels, 2)
    }
}
