//! A Gaussian blur. The picture is mirrored at its edges, which makes the blur its own adjoint.

use argmin::core::ArgminFloat;

/// The kernel reaches this many deviations to each side.
const REACH: f64 = 3.0;

#[derive(Clone)]
pub struct Blur<F> {
    rows: usize,
    columns: usize,
    kernel: Vec<F>,
}

/// The index that lies so far past `index` − `radius` in a line of this `length`, between two mirrors.
fn mirrored(index: usize, radius: usize, length: usize) -> usize {
    let folded = (index as isize - radius as isize).rem_euclid(2 * length as isize) as usize;
    folded.min(2 * length - 1 - folded)
}

fn add_multiple<F: ArgminFloat>(sum: &mut [F], weight: F, terms: &[F]) {
    sum.iter_mut().zip(terms).for_each(|(sum, &term)| *sum = *sum + weight * term);
}

impl<F: ArgminFloat> Blur<F> {
    /// With this `deviation` in pixels. At 0 it changes nothing.
    pub fn new(deviation: f64, rows: usize, columns: usize) -> Self {
        let radius = (REACH * deviation).ceil() as i32;
        let bell = |at: i32| (-0.5 * (f64::from(at) / deviation.max(f64::EPSILON)).powi(2)).exp();
        let total: f64 = (-radius..=radius).map(bell).sum();
        let kernel = (-radius..=radius).filter_map(|at| F::from_f64(bell(at) / total));
        Self { rows, columns, kernel: kernel.collect() }
    }

    pub fn apply(&self, picture: &[F]) -> Vec<F> {
        let (Self { rows, columns, kernel }, radius) = (self, self.kernel.len() / 2);
        let mut blurred = vec![F::zero(); picture.len()];
        // One row, blurred downwards, with its mirror images to both sides.
        let mut line = vec![F::zero(); columns + 2 * radius];
        for (row, result) in blurred.chunks_exact_mut(*columns).enumerate() {
            line.fill(F::zero());
            for (at, &weight) in kernel.iter().enumerate() {
                let source = &picture[mirrored(row + at, radius, *rows) * columns..][..*columns];
                add_multiple(&mut line[radius..], weight, source);
            }
            for at in (0..radius).chain(columns + radius..line.len()) {
                line[at] = line[radius + mirrored(at, radius, *columns)];
            }
            kernel
                .iter()
                .enumerate()
                .for_each(|(at, &weight)| add_multiple(result, weight, &line[at..]));
        }
        blurred
    }
}
