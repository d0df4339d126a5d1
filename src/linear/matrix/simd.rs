//! What the matrix kernels share: sums that vector instructions can do, and prefetching.

#[cfg(test)]
pub(crate) use crate::base::simd::on_every_instruction_set;
pub(crate) use crate::base::simd::vectorised;

/// Independent partial sums in a reduction: what the widest vectors hold.
pub(crate) const LANES: usize = 8;

/// Asks for an address to be brought into the cache, where the processor has a way. It need not be valid.
#[inline(always)]
pub(super) fn prefetcher() -> impl Fn(*const f64) {
    #[cfg(target_arch = "x86_64")]
    let sse = pulp::core_arch::x86::Sse::try_new();
    move |_address| {
        #[cfg(target_arch = "x86_64")]
        if let Some(sse) = sse {
            sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(_address.cast());
        }
    }
}

#[inline(always)]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let (a, a_rest) = a.as_chunks::<LANES>();
    let (b, b_rest) = b.as_chunks::<LANES>();
    let mut lanes = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..LANES {
            lanes[lane] += a[lane] * b[lane];
        }
    }
    total(lanes) + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

#[inline(always)]
pub(crate) fn total(lanes: [f64; LANES]) -> f64 {
    // Hidden from the optimiser, which would otherwise vectorise across sums instead of lanes.
    std::hint::black_box(lanes).iter().sum()
}
