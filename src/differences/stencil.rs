//! The parabola through three values of a function along one axis.

use crate::base::noise::Precision;
use nalgebra::DVector;

/// The values of a function at one point: a cost, or the residuals.
pub(crate) type Values = DVector<f64>;

/// Where the fourth point lies, as a share of the step. An irrational share keeps a function that is
/// rounded to a grid from meeting the parabola by chance.
const INNER_SHARE: f64 = 0.381_966_011_250_105;

/// A function at the point of the differences.
#[derive(Clone, Copy)]
pub(super) struct Base<'a> {
    /// Those of its values that the variable can change.
    pub values: &'a Values,
    /// The [`size`] of all the function's values, also those that the variable cannot change.
    pub size: f64,
    pub is_cost: bool,
}

/// A value of one variable at which the function is wanted.
#[derive(Clone, Copy)]
pub(super) struct Request {
    pub value: f64,
    /// Whether an error there is passed on. Further off, where the caller has no reason to expect a
    /// call, an error marks the outside of the domain.
    pub is_local: bool,
}

/// The function where the variable has this `value`, or `None` outside its domain.
pub(super) struct Answer {
    pub value: f64,
    pub values: Option<Values>,
}

/// A search waits for at most the two points of a stencil.
pub(super) const MOST_REQUESTS: usize = 2;
pub(super) type Requests = [Option<Request>; MOST_REQUESTS];

/// A search cannot go on before its requests are answered.
pub(super) struct Waiting;

/// A function of one variable near `x`.
pub(super) struct Axis<'a> {
    /// All lengths are multiples of this, so that no curvature overflows on a tiny variable.
    pub unit: f64,
    pub x: f64,
    pub lower: f64,
    pub upper: f64,
    pub base: Base<'a>,
    /// The longest offset whose [`Request`] is local.
    pub local: f64,
    pub precision: Precision,
    pub answers: &'a [Answer],
    /// Collects the requests that have no answer yet.
    pub requests: &'a mut Requests,
}

/// The mean slope from x to x + `offset`.
pub(super) struct Chord {
    pub offset: f64,
    pub slope: Values,
}

pub(super) struct Stencil {
    /// The offset of the first point, with its sign.
    offset: f64,
    second_offset: f64,
    pub slope: Values,
    half_curvature: Values,
}

/// What a fourth point shows of a stencil.
pub(super) struct FourthPoint {
    /// How far it lies from the parabola, through noise or through higher terms.
    pub misfit: f64,
    /// The slope of the cubic through all four points.
    pub slope: Values,
}

impl Stencil {
    fn through(first: Chord, second: Chord) -> Self {
        let half_curvature = (&first.slope - second.slope) / (first.offset - second.offset);
        let slope = first.slope - &half_curvature * first.offset;
        Self { offset: first.offset, second_offset: second.offset, slope, half_curvature }
    }

    pub fn step(&self) -> f64 {
        self.offset.abs()
    }

    /// The size of the first difference, |f′|h.
    pub fn first_difference(&self) -> f64 {
        size(&self.slope) * self.step()
    }

    /// The size of the second difference, |f″|h².
    pub fn second_difference(&self) -> f64 {
        2.0 * size(&self.half_curvature) * self.step() * self.step()
    }

    /// How much the function changes over the step.
    pub fn change(&self) -> f64 {
        self.first_difference().max(self.second_difference())
    }
}

/// The largest absolute value, which unlike the Euclidean norm cannot overflow.
pub(super) fn size(values: &Values) -> f64 {
    values.amax()
}

impl Axis<'_> {
    /// The chord to x + `offset`. It is `None` outside the bounds or the domain, and where the offset
    /// does not change x.
    pub fn chord(&mut self, offset: f64) -> Result<Option<Chord>, Waiting> {
        let to = self.precision.round((self.x + offset) * self.unit) / self.unit;
        if !(self.lower <= to && to <= self.upper && to != self.x && to.is_finite()) {
            return Ok(None);
        }
        let value = to * self.unit;
        let Some(answer) = self.answers.iter().find(|answer| answer.value == value) else {
            let request = Request { value, is_local: offset.abs() <= self.local };
            self.requests[usize::from(self.requests[0].is_some())] = Some(request);
            return Err(Waiting);
        };
        let Some(values) = &answer.values else { return Ok(None) };
        let (offset, mut slope) = (to - self.x, values - self.base.values);
        slope /= offset;
        Ok(slope.iter().all(|entry| entry.is_finite()).then_some(Chord { offset, slope }))
    }

    /// The longest step that has room for a stencil.
    pub fn room(&self) -> f64 {
        (self.upper - self.x).max(self.x - self.lower)
    }

    /// The parabola through both sides, or through two points on the only side that has values.
    pub fn stencil(&mut self, step: f64) -> Result<Option<Stencil>, Waiting> {
        // Both are requested before either is waited for.
        let (ahead, behind) = (self.chord(step), self.chord(-step));
        let (first, second) = match (ahead?, behind?) {
            (Some(ahead), Some(behind)) => (ahead, Some(behind)),
            (Some(only), None) | (None, Some(only)) => {
                // A nearer second point would magnify the noise, so it is the last resort.
                let second = match self.chord(2.0 * only.offset)? {
                    Some(further) => Some(further),
                    None => self.chord(0.5 * only.offset)?,
                };
                (only, second)
            }
            (None, None) => return Ok(None),
        };
        let second = second.filter(|second| second.offset != first.offset);
        Ok(second.map(|second| Stencil::through(first, second)))
    }

    pub fn fourth_point(&mut self, stencil: &Stencil) -> Result<FourthPoint, Waiting> {
        let Some(Chord { offset, slope }) = self.chord(INNER_SHARE * stencil.offset)? else {
            return Ok(FourthPoint { misfit: 0.0, slope: stencil.slope.clone() });
        };
        let miss = slope - &stencil.slope - &stencil.half_curvature * offset;
        let weight = |node: f64| node / (offset - node);
        Ok(FourthPoint {
            misfit: size(&miss) * offset.abs(),
            slope: &stencil.slope + miss * (weight(stencil.offset) * weight(stencil.second_offset)),
        })
    }
}
