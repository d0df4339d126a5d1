//! Whole runs of `least_squares` beside the crates levenberg-marquardt and basin.
//!
//! `ABLS_DATA=DIR cargo run --release --manifest-path benches/peers/least-squares/Cargo.toml`, and
//! with `--features memory` for the peak memory in place of the seconds. With arguments it is the
//! Rust side of `large_fits.py`.

mod contestants;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../../../tests/suite/support/dual_number.rs"]
mod dual_number;
#[path = "../../../../tests/suite/support/large.rs"]
mod large;
mod large_fits;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../../../tests/suite/support/nist_data.rs"]
mod nist_data;
mod problems;
mod stopwatch;

use contestants::{CONTESTANTS, Problem};
use problems::{Peak, Watched};
use stopwatch::{Seconds, Stopwatch};

const ROUNDS: usize = 11;
const PEAK_SIZES: [usize; 3] = [100, 100_000, 1_000_000];

struct Timed {
    seconds: Seconds,
    cost: f64,
}

/// Each contestant's median. They take turns, so that a drift in the machine's speed hits all alike.
fn timed(problem: &dyn Problem, start: &[f64]) -> [Timed; 3] {
    let mut rounds = [const { Vec::new() }; 3];
    for _ in 0..ROUNDS {
        for ((_, solve), rounds) in CONTESTANTS.iter().zip(&mut rounds) {
            let watch = Stopwatch::start();
            let end = solve(&Watched { problem, watch: &watch }, start);
            let seconds = watch.seconds();
            rounds
                .push(Timed { seconds, cost: problem.residuals(&end).iter().map(|r| r * r).sum() });
        }
    }
    rounds.map(|mut rounds| {
        rounds.sort_by(|a, b| a.seconds.whole.total_cmp(&b.seconds.whole));
        rounds.swap_remove(ROUNDS / 2)
    })
}

fn print_nist(data: &str) {
    let regressions = nist_data::regressions(&format!("{data}/nist"));
    let runs =
        Vec::from_iter(regressions.iter().map(|own| (own.good_cost, timed(own, &own.start))));
    println!("| NIST | right | where both are: seconds over ours, in all | in geometric mean |");
    for (peer, (name, _)) in CONTESTANTS.iter().enumerate() {
        let right = runs.iter().filter(|(good_cost, timed)| timed[peer].cost <= *good_cost);
        let both = right.clone().filter(|(good_cost, timed)| timed[0].cost <= *good_cost);
        let pairs = Vec::from_iter(
            both.map(|(_, timed)| (timed[peer].seconds.whole, timed[0].seconds.whole)),
        );
        let ours: f64 = pairs.iter().map(|pair| pair.1).sum();
        let theirs: f64 = pairs.iter().map(|pair| pair.0).sum();
        let logarithms: f64 = pairs.iter().map(|(theirs, ours)| (theirs / ours).ln()).sum();
        let mean = (logarithms / pairs.len() as f64).exp();
        println!(
            "| {name} | {} | {:.2}, of {ours:.1e} | {mean:.2} |",
            right.count(),
            theirs / ours
        );
    }
}

fn print_peaks() {
    println!(
        "| residuals | contestant | seconds | over ours | outside the model, over ours | sum of squares |"
    );
    for count in PEAK_SIZES {
        let all = timed(&Peak::new(count), &Peak::START);
        for ((name, _), Timed { seconds, cost }) in CONTESTANTS.iter().zip(&all) {
            let (whole, ours) = (seconds.whole, all[0].seconds);
            let (ratio, outside) = (whole / ours.whole, seconds.outside / ours.outside);
            println!("| {count} | {name} | {whole:.2e} | {ratio:.2} | {outside:.2} | {cost:.8e} |");
        }
    }
}

#[cfg(feature = "memory")]
fn print_memory() {
    println!("| residuals | contestant | peak bytes for each |");
    for count in PEAK_SIZES {
        let peak = Peak::new(count);
        for (name, solve) in CONTESTANTS {
            let bytes = allocation_counter::measure(|| drop(solve(&peak, &Peak::START))).bytes_max;
            println!("| {count} | {name} | {} |", bytes / count as u64);
        }
    }
}

fn main() {
    if let [kind, argument] = &Vec::from_iter(std::env::args().skip(1))[..] {
        return large_fits::run(kind, argument);
    } else if cfg!(feature = "memory") {
        #[cfg(feature = "memory")]
        print_memory();
        return;
    }
    match std::env::var("ABLS_DATA") {
        Ok(data) => print_nist(&data),
        Err(_) => println!("NIST is left out, as ABLS_DATA names no folder."),
    }
    print_peaks();
}
