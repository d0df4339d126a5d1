//! Paired timing. Contestants take turns, so that a drift in the machine's speed hits all alike.

use std::time::Instant;

const ROUNDS: usize = 21;
const ROUND_SECONDS: f64 = 0.01;

/// The median seconds of one call of each contestant.
pub fn race<const N: usize>(mut contestants: [&mut dyn FnMut(); N]) -> [f64; N] {
    let round = |run: &mut dyn FnMut(), calls: u32| {
        let clock = Instant::now();
        (0..calls).for_each(|_| run());
        clock.elapsed().as_secs_f64() / f64::from(calls)
    };
    let calls = contestants.each_mut().map(|run| (ROUND_SECONDS / round(run, 3)).ceil() as u32);
    let rounds: [[f64; N]; ROUNDS] =
        std::array::from_fn(|_| std::array::from_fn(|at| round(contestants[at], calls[at])));
    std::array::from_fn(|at| {
        let mut seconds = rounds.map(|round| round[at]);
        seconds.sort_by(f64::total_cmp);
        seconds[ROUNDS / 2]
    })
}
