//! Seeded random numbers. The transforms are written out here, since rand's may change between its
//! releases, and a stored run must go on as it began.

use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{RngCore, SeedableRng};

pub(crate) struct Random(Xoshiro256PlusPlus);

impl Random {
    /// One of many independent streams for `seed`.
    pub fn new(seed: u64, stream: u64) -> Self {
        let key = Xoshiro256PlusPlus::seed_from_u64(seed).next_u64();
        Self(Xoshiro256PlusPlus::seed_from_u64(key ^ stream))
    }

    /// Uniform in [0, 1).
    pub fn uniform(&mut self) -> f64 {
        (self.0.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Of either sign, and between ½ and 1½ in size, so that sums of a few seldom cancel.
    pub fn signed_near_one(&mut self) -> f64 {
        let centred = 2.0 * self.uniform() - 1.0;
        centred + 0.5f64.copysign(centred)
    }

    /// Standard normal, by the Box–Muller transform.
    #[cfg(feature = "problems")]
    pub fn normal(&mut self) -> f64 {
        let radius = (-2.0 * (1.0 - self.uniform()).ln()).sqrt();
        radius * (std::f64::consts::TAU * self.uniform()).cos()
    }

    /// The numbers under `count`, shuffled.
    pub fn permutation(&mut self, count: usize) -> Vec<usize> {
        let mut order = Vec::from_iter(0..count);
        for last in (1..count).rev() {
            order.swap(last, (self.uniform() * (last + 1) as f64) as usize);
        }
        order
    }
}
