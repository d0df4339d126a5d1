//! Entry-wise access to parameter vectors, which argmin-math does not offer.

use super::check::{float, to_f64};
use argmin::core::ArgminFloat;
use nalgebra::DVector;
use std::any::Any;
use std::borrow::Cow;

/// A parameter vector whose entries can be visited in order.
///
/// There is nothing to implement: it holds for every `Clone` type that iterates by reference, such
/// as `Vec`, arrays, ndarray arrays of any dimension and nalgebra matrices.
pub trait Vector<F: 'static>: Clone {
    /// The entries, in order.
    fn entries(&self) -> impl Iterator<Item = &F>;

    /// The entries, in the same order, for writing.
    fn entries_mut(&mut self) -> impl Iterator<Item = &mut F>;
}

impl<P: Clone, F: 'static> Vector<F> for P
where
    for<'a> &'a P: IntoIterator<Item = &'a F>,
    for<'a> &'a mut P: IntoIterator<Item = &'a mut F>,
{
    fn entries(&self) -> impl Iterator<Item = &F> {
        self.into_iter()
    }

    fn entries_mut(&mut self) -> impl Iterator<Item = &mut F> {
        self.into_iter()
    }
}

/// The entries in f64.
pub(crate) fn in_f64<F: ArgminFloat>(vector: &impl Vector<F>) -> Vec<f64> {
    vector.entries().map(|&entry| to_f64(entry)).collect()
}

pub(crate) fn widened<F: ArgminFloat>(vector: &impl Vector<F>) -> DVector<f64> {
    DVector::from_vec(in_f64(vector))
}

pub(crate) fn fill<F: ArgminFloat>(vector: &mut impl Vector<F>, entries: &[f64]) {
    vector.entries_mut().zip(entries).for_each(|(entry, &value)| *entry = float(value));
}

/// A vector of the type and the shape of `model`, with these `entries`.
pub(crate) fn shaped_like<P: Vector<F>, F: ArgminFloat>(model: &P, entries: &[f64]) -> P {
    let mut vector = model.clone();
    fill(&mut vector, entries);
    vector
}

/// A `function` of vectors like `point`, as one of slices.
pub(crate) fn on_slices<P: Vector<F>, F: ArgminFloat, T>(
    mut point: P,
    mut function: impl FnMut(&P) -> T,
) -> impl FnMut(&[f64]) -> T {
    move |entries| {
        fill(&mut point, entries);
        function(&point)
    }
}

/// The same entries in another float type. Between types of one size it keeps their memory.
pub(crate) fn converted<A: ArgminFloat, B: ArgminFloat>(entries: Vec<A>) -> Vec<B> {
    entries.into_iter().map(|entry| float(to_f64(entry))).collect()
}

pub(crate) fn sum<F: ArgminFloat>(terms: impl Iterator<Item = F>) -> F {
    // Four sums in rotation, so that no addition waits for the one before it.
    let [a, b, c, d] = terms.fold([F::zero(); 4], |[a, b, c, d], term| [b, c, d, a + term]);
    (a + b) + (c + d)
}

/// Independent partial sums over a slice, which the compiler turns into vector instructions.
pub(crate) const LANES: usize = 4;

/// Σ `term(i, aᵢ, bᵢ)`. It is [`sum`] for slices, on which it is faster.
#[inline(always)]
pub(crate) fn sum_over<A: Copy, F: ArgminFloat>(
    a: &[A],
    b: &[F],
    term: impl Fn(usize, A, F) -> F,
) -> F {
    let (a, a_rest) = a.as_chunks::<LANES>();
    let (b, b_rest) = b.as_chunks::<LANES>();
    let mut lanes = [F::zero(); LANES];
    for (run, (a, b)) in a.iter().zip(b).enumerate() {
        (0..LANES).for_each(|at| lanes[at] = lanes[at] + term(run * LANES + at, a[at], b[at]));
    }
    let rest = a_rest.iter().zip(b_rest).zip(a.len() * LANES..);
    rest.fold(total(lanes), |sum, ((&a, &b), at)| sum + term(at, a, b))
}

#[inline(always)]
pub(crate) fn total<F: ArgminFloat>([a, b, c, d]: [F; LANES]) -> F {
    (a + c) + (b + d)
}

#[inline]
pub(crate) fn slice_dot<F: ArgminFloat>(a: &[F], b: &[F]) -> F {
    sum_over(a, b, |_, a, b| a * b)
}

pub(crate) fn pairs<'a, P: Vector<F>, F: ArgminFloat>(
    a: &'a P,
    b: &'a P,
) -> impl Iterator<Item = (F, F)> {
    a.entries().copied().zip(b.entries().copied())
}

pub(crate) fn dot<P: Vector<F>, F: ArgminFloat>(a: &P, b: &P) -> F {
    sum(pairs(a, b).map(|(a, b)| a * b))
}

pub(crate) fn norm<P: Vector<F>, F: ArgminFloat>(a: &P) -> F {
    dot(a, a).sqrt()
}

pub(crate) fn is_finite<F: ArgminFloat>(vector: &impl Vector<F>) -> bool {
    vector.entries().all(|entry| entry.is_finite())
}

pub(crate) fn largest_entry<F: ArgminFloat>(vector: &impl Vector<F>) -> F {
    vector.entries().fold(F::zero(), |most, entry| most.max(entry.abs()))
}

pub(crate) fn same<P: Vector<F>, F: ArgminFloat>(a: &P, b: &P) -> bool {
    pairs(a, b).all(|(a, b)| a == b)
}

/// The vector with entries `combine(aᵢ, bᵢ)`.
pub(crate) fn zip_with<P: Vector<F>, F: ArgminFloat>(
    a: &P,
    b: &P,
    combine: impl Fn(F, F) -> F,
) -> P {
    let mut result = a.clone();
    result.entries_mut().zip(b.entries()).for_each(|(a, &b)| *a = combine(*a, b));
    result
}

/// The size that this `share` of the entries other than 0 stay under, judged on about a thousand.
pub(crate) fn quantile<F: ArgminFloat>(entries: &[F], share: f64) -> Option<F> {
    const SAMPLED: usize = 1000;
    // An odd stride, so that entries that alternate in kind are all seen.
    let sampled = entries.iter().step_by((entries.len() / SAMPLED) | 1);
    let mut sizes =
        Vec::from_iter(sampled.map(|entry| entry.abs()).filter(|size| size.is_normal()));
    sizes.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
    sizes.get((share * sizes.len() as f64) as usize).copied()
}

/// The entries in f64, with no copy if they are that already.
pub(crate) fn viewed_in_f64<F: ArgminFloat>(entries: &Vec<F>) -> Cow<'_, [f64]> {
    let same = (entries as &dyn Any).downcast_ref::<Vec<f64>>();
    same.map_or_else(|| Cow::Owned(in_f64(entries)), Cow::from)
}
