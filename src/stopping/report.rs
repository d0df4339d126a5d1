//! What the test for convergence is told of a run, and what it reports.

use super::Ending;
use super::runaway::Start;
use super::tolerances::Tolerances;
use crate::curvature::InverseHessian;
use crate::site::{Line, Point};

/// What the test needs to know of the run.
pub(super) struct Run {
    /// Its iterations, or `None` if its own model still sees a gain, so that only the scales need a check.
    pub iterations: Option<usize>,
    /// Whether earlier tests have led to nothing, so that this one must end the run or clearly gain.
    pub is_final: bool,
    /// The gain at the last of those that showed progress, or ∞.
    pub last_gain: f64,
    pub start: Option<Start<f64>>,
    pub last_move: Option<LastMove>,
}

/// The move that has led to the point, and how far it has lowered the cost.
pub(super) struct LastMove {
    pub rates: Vec<f64>,
    pub fall: f64,
}

#[derive(Debug)]
pub(super) enum Finding {
    /// The run goes on from this point.
    Lower(Point),
    /// Nothing shows a gain or a fault, as in a curved valley. The solver may do better.
    Undecided,
    /// With the end of the last Newton step, if the run takes that.
    Ends(Ending, Option<Point>),
}

impl Finding {
    /// What a `line` means, if the cost falls along it.
    pub fn of(line: Line) -> Option<Self> {
        match line {
            Line::Lower(lower) => Some(Self::Lower(lower)),
            Line::Endless(far) => Some(Self::Ends(Ending::Unbounded, Some(far))),
            Line::Parabola | Line::Rises | Line::Level => None,
        }
    }

    pub fn ending(&self) -> Option<Ending> {
        if let Self::Ends(ending, _) = self { Some(*ending) } else { None }
    }

    /// For observers.
    pub fn text(&self) -> &'static str {
        match self {
            Self::Lower(_) => "the run goes on from another point",
            Self::Undecided => "the run goes on",
            Self::Ends(ending, _) => ending.text(),
        }
    }

    pub fn point(&self) -> Option<&Point> {
        match self {
            Self::Lower(point) | Self::Ends(_, Some(point)) => Some(point),
            _ => None,
        }
    }
}

pub(super) struct Report {
    pub finding: Finding,
    /// The gradient at the finding's point, if that was taken.
    pub gradient: Option<Vec<f64>>,
    /// The gain that was measured, and whether that bounds what is left.
    pub gain: f64,
    pub is_complete: bool,
    /// Those that were given, with the noise that was found.
    pub tolerances: Tolerances,
    pub inverse: Option<InverseHessian>,
}
