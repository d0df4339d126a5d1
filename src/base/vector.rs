//! Entry-wise access to parameter vectors, which argmin-math does not offer.

use argmin::core::ArgminFloat;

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
