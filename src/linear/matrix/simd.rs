//! Vector instructions chosen at run time.

/// Independent partial sums in a reduction: what the widest vectors hold.
pub(crate) const LANES: usize = 8;

/// Compiles `kernel` once for each instruction set, and runs the best that the processor has. Only
/// what is inlined into `kernel` gains, so mark it and its callees `#[inline(always)]`.
#[inline(always)]
pub(crate) fn vectorised<T>(kernel: impl FnOnce() -> T) -> T {
    #[cfg(test)]
    if let Some(arch) = FORCED.get() {
        return arch.dispatch(kernel);
    }
    pulp::Arch::new().dispatch(kernel)
}

#[cfg(test)]
thread_local! {
    static FORCED: std::cell::Cell<Option<pulp::Arch>> = const { std::cell::Cell::new(None) };
}

/// The results of `test` without wide vectors, and with each kind that this processor has.
#[cfg(test)]
pub(crate) fn on_every_instruction_set<T>(test: impl Fn() -> T) -> Vec<T> {
    let mut sets = vec![pulp::Arch::Scalar, pulp::Arch::new()];
    #[cfg(target_arch = "x86_64")]
    sets.extend(pulp::x86::V3::try_new().map(pulp::Arch::V3));
    let run_on = |set| {
        FORCED.set(Some(set));
        test()
    };
    let results = sets.into_iter().map(run_on).collect();
    FORCED.set(None);
    results
}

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
