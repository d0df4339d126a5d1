//! Vector instructions chosen at run time, if a feature has brought in pulp. No result depends on them.

/// Compiles `kernel` once for each instruction set, and runs the best that the processor has. Only
/// what is inlined into `kernel` gains, so mark it and its callees `#[inline(always)]`.
#[inline(always)]
pub(crate) fn vectorised<T>(kernel: impl FnOnce() -> T) -> T {
    #[cfg(all(test, feature = "linear"))]
    if let Some(arch) = FORCED.get() {
        return arch.dispatch(kernel);
    }
    #[cfg(any(feature = "problems", feature = "linear"))]
    return pulp::Arch::new().dispatch(kernel);
    #[cfg(not(any(feature = "problems", feature = "linear")))]
    kernel()
}

#[cfg(all(test, feature = "linear"))]
thread_local! {
    static FORCED: std::cell::Cell<Option<pulp::Arch>> = const { std::cell::Cell::new(None) };
}

/// The results of `test` without wide vectors, and with each kind that this processor has.
#[cfg(all(test, feature = "linear"))]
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
