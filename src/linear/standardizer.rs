use super::arguments::check_length;
use super::matrix::{Features, SparseRows};
use crate::base::check::invalid;
use argmin::core::Error;
use ndarray::{Array1, Array2, ArrayView2};

/// A dense matrix with more zeros than this for each other entry is faster as a sparse one.
const SPARSE_ZEROS: usize = 2;
/// A column whose deviation is under this share of its mean is constant but for rounding, which may
/// have been to the 15 digits of a spreadsheet.
const ROUNDING: f64 = 64.0 * f64::EPSILON;

/// Gives a linear model an intercept, and columns of equal scale.
///
/// [`apply`](Self::apply) divides each column by its population standard deviation, leaves out those
/// that are constant but for rounding, and appends a column of ones. The weight of that last column is the intercept,
/// which a penalty should spare. NaN stands for a missing value, and becomes its column's mean.
///
/// Beside a free intercept, centring changes the conditioning and not the model. So sparse data stays
/// sparse: only its columns that are mostly filled are centred.
#[derive(Clone, Debug)]
pub struct Standardizer {
    /// The centred ones first.
    kept: Vec<Scale>,
    centred: usize,
    /// For each column of the data, 1 more than its place in `kept`, or 0.
    places: Vec<u32>,
}

#[derive(Clone, Copy, Debug)]
struct Scale {
    column: usize,
    mean: f64,
    deviation: f64,
}

/// What one pass shows of each column. The vectors are separate and start as zeros, so that the columns
/// which a very wide file skips take no memory.
struct ColumnSums {
    rows: usize,
    /// The entries that are neither 0 nor missing, their sum, and whether they differ.
    filled: Vec<usize>,
    sums: Vec<f64>,
    varies: Vec<bool>,
    missing: Vec<usize>,
}

impl ColumnSums {
    fn of(features: &Features) -> Self {
        let (rows, columns) = features.shape();
        let mut filled = vec![0; columns];
        let mut sums = vec![0.0; columns];
        let mut varies = vec![false; columns];
        let mut missing = vec![0; columns];
        let mut last = vec![0.0; columns];
        for row in 0..rows {
            features.for_each_in_row(row, |column, value| {
                if value.is_nan() {
                    missing[column] += 1;
                    return;
                }
                varies[column] |= filled[column] > 0 && value != last[column];
                filled[column] += 1;
                sums[column] += value;
                last[column] = value;
            });
        }
        Self { rows, filled, sums, varies, missing }
    }

    fn zeros(&self, column: usize) -> usize {
        self.rows - self.missing[column] - self.filled[column]
    }

    /// The mean and the deviation of each column that is not constant, by a second pass.
    fn scales(&self, features: &Features) -> Result<Vec<Scale>, Error> {
        let (rows, columns) = features.shape();
        let is_used = |&at: &usize| self.filled[at] > 0 && (self.varies[at] || self.zeros(at) > 0);
        let used = Vec::from_iter((0..columns).filter(is_used));
        let mut means = vec![0.0; columns];
        for &at in &used {
            means[at] = self.sums[at] / (rows - self.missing[at]) as f64;
        }
        let mut offsets = vec![0.0; columns];
        let mut squares = vec![0.0; columns];
        for row in 0..rows {
            features.for_each_in_row(row, |column, value| {
                let offset = if value.is_nan() { 0.0 } else { value - means[column] };
                offsets[column] += offset;
                squares[column] += offset * offset;
            });
        }

        let mut scales = Vec::new();
        for column in used {
            let mean = means[column];
            let zeros = self.zeros(column) as f64;
            // The mean offset makes up for the rounding of the mean.
            let drift = (offsets[column] - zeros * mean) / rows as f64;
            let variance = (squares[column] + zeros * mean * mean) / rows as f64 - drift * drift;
            let is_rounding = variance.max(0.0).sqrt() < ROUNDING * mean.abs();
            if is_rounding && mean.is_finite() && squares[column] > 0.0 {
                continue;
            }
            if !variance.is_normal() {
                let number = column + 1;
                return Err(invalid(format!(
                    "feature {number} is too large or too small to square; rescale it"
                )));
            }
            scales.push(Scale { column, mean, deviation: variance.sqrt() });
        }
        Ok(scales)
    }
}

impl Standardizer {
    /// Takes the means and the deviations of `features`.
    ///
    /// # Errors
    ///
    /// If there are no rows, or a column is infinite or overflows when squared.
    pub fn new(features: &Features) -> Result<Self, Error> {
        let (rows, columns) = features.shape();
        if rows == 0 || columns >= u32::MAX as usize {
            return Err(invalid(format!("the data cannot be {rows} x {columns}")));
        }
        let sums = ColumnSums::of(features);
        let mut kept = sums.scales(features)?;

        let stored: usize = kept.iter().map(|scale| rows - sums.zeros(scale.column)).sum();
        let is_dense = (1 + SPARSE_ZEROS) * stored > rows * kept.len();
        let is_centred = |scale: &Scale| is_dense || 2 * sums.zeros(scale.column) < rows;
        kept.sort_by_key(|scale| !is_centred(scale));
        let mut places = vec![0; columns];
        kept.iter().zip(1..).for_each(|(scale, place)| places[scale.column] = place);
        Ok(Self { centred: kept.partition_point(is_centred), kept, places })
    }

    /// The deviation of each column that [`apply`](Self::apply) gives, but for the last, of ones.
    pub fn deviations(&self) -> impl ExactSizeIterator<Item = f64> {
        self.kept.iter().map(|scale| scale.deviation)
    }

    fn centre(&self, place: usize) -> f64 {
        if place < self.centred { self.kept[place].mean } else { 0.0 }
    }

    /// The scaled columns, in an order of its own, and the ones. The rows may be new.
    ///
    /// # Errors
    ///
    /// If `features` has another number of columns.
    pub fn apply(&self, features: &Features) -> Result<Features, Error> {
        let (rows, columns) = features.shape();
        let width = self.kept.len() + 1;
        if columns != self.places.len() {
            return Err(invalid(format!(
                "there are {columns} features, but the model has {}",
                self.places.len()
            )));
        }
        let scaled = |place: usize, value: f64| {
            let Scale { mean, deviation, .. } = self.kept[place];
            ((if value.is_nan() { mean } else { value }) - self.centre(place)) / deviation
        };
        let zeros = Vec::from_iter((0..self.centred).map(|place| scaled(place, 0.0)));
        let is_dense = self.centred == self.kept.len();
        let mut out = SparseRows::empty(width);
        out.values.try_reserve(rows * (self.centred + 1))?;
        for row in 0..rows {
            let start = out.values.len();
            out.values.extend(&zeros);
            out.indices.extend(0..if is_dense { 0 } else { self.centred as u32 });
            features.for_each_in_row(row, |column, value| {
                match self.places[column].checked_sub(1) {
                    Some(place) if (place as usize) < self.centred => {
                        out.values[start + place as usize] = scaled(place as usize, value)
                    }
                    Some(place) => out.push(place as usize, scaled(place as usize, value)),
                    None => {}
                }
            });
            out.values.push(1.0);
            if !is_dense {
                out.indices.push(width as u32 - 1);
                out.end_row();
            }
        }
        Ok(if is_dense {
            Array2::from_shape_vec((rows, width), out.values)?.into()
        } else {
            out.into()
        })
    }

    /// The weights in the data's own units, a row for each output, and the intercepts. `param` has
    /// a row for each column that [`apply`](Self::apply) gives, and a column for each output.
    ///
    /// # Errors
    ///
    /// If `param` has another number of rows.
    pub fn restore(&self, param: ArrayView2<f64>) -> Result<(Array2<f64>, Array1<f64>), Error> {
        check_length(param.nrows(), self.kept.len() + 1)?;
        let mut weights = Array2::zeros((param.ncols(), self.places.len()));
        let mut intercepts = param.row(self.kept.len()).to_owned();
        for (place, Scale { column, deviation, .. }) in self.kept.iter().enumerate() {
            let values = &param.row(place) / *deviation;
            intercepts.scaled_add(-self.centre(place), &values);
            weights.column_mut(*column).assign(&values);
        }
        Ok((weights, intercepts))
    }

    /// The weights of `restore` times their columns' deviations.
    pub(crate) fn spread(&self, param: ArrayView2<f64>) -> Array2<f64> {
        let mut spread = Array2::zeros((param.ncols(), self.places.len()));
        self.kept
            .iter()
            .zip(param.rows())
            .for_each(|(scale, values)| spread.column_mut(scale.column).assign(&values));
        spread
    }
}
