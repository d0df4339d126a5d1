//! Dual numbers, which carry a derivative through a formula.

use std::ops::{Add, Div, Mul, Neg, Sub};

/// A value, and its derivative by one variable.
#[derive(Clone, Copy)]
pub struct Dual(pub f64, pub f64);

impl Dual {
    fn chain(self, value: f64, slope: f64) -> Self {
        Self(value, if self.1 == 0.0 { 0.0 } else { slope * self.1 })
    }

    pub fn exp(self) -> Self {
        self.chain(self.0.exp(), self.0.exp())
    }

    pub fn ln(self) -> Self {
        self.chain(self.0.ln(), self.0.recip())
    }

    pub fn sin(self) -> Self {
        self.chain(self.0.sin(), self.0.cos())
    }

    pub fn cos(self) -> Self {
        self.chain(self.0.cos(), -self.0.sin())
    }

    pub fn atan(self) -> Self {
        self.chain(self.0.atan(), (1.0 + self.0 * self.0).recip())
    }

    pub fn abs(self) -> Self {
        self.chain(self.0.abs(), self.0.signum())
    }

    pub fn powf(self, power: f64) -> Self {
        self.chain(self.0.powf(power), power * self.0.powf(power - 1.0))
    }

    pub fn pow(self, power: Self) -> Self {
        (self.ln() * power).exp()
    }

    pub fn squared(self) -> Self {
        self * self
    }

    /// ln Γ, by Stirling's series after ten steps of the recurrence.
    pub fn ln_gamma(self) -> Self {
        let z = self + 10.0;
        let series = (1.0 / 12.0 - (1.0 / 360.0 - 1.0 / (1260.0 * z * z)) / (z * z)) / z;
        let recurrence: Self = (0..10).map(|k| (self + f64::from(k)).ln()).sum();
        (z - 0.5) * z.ln() - z + 0.5 * std::f64::consts::TAU.ln() + series - recurrence
    }
}

impl From<f64> for Dual {
    fn from(constant: f64) -> Self {
        Self(constant, 0.0)
    }
}

impl Neg for Dual {
    type Output = Self;

    fn neg(self) -> Self {
        Self(-self.0, -self.1)
    }
}

impl std::iter::Sum for Dual {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(0.0.into(), Add::add)
    }
}

macro_rules! operator {
    ($trait:ident, $name:ident, $rule:expr) => {
        impl<T: Into<Dual>> $trait<T> for Dual {
            type Output = Dual;

            fn $name(self, other: T) -> Dual {
                let rule: fn(Dual, Dual) -> Dual = $rule;
                rule(self, other.into())
            }
        }

        impl $trait<Dual> for f64 {
            type Output = Dual;

            fn $name(self, other: Dual) -> Dual {
                Dual::from(self).$name(other)
            }
        }
    };
}

operator!(Add, add, |a, b| Dual(a.0 + b.0, a.1 + b.1));
operator!(Sub, sub, |a, b| Dual(a.0 - b.0, a.1 - b.1));
operator!(Mul, mul, |a, b| Dual(a.0 * b.0, a.1 * b.0 + a.0 * b.1));
operator!(Div, div, |a, b| Dual(a.0 / b.0, (a.1 - a.0 / b.0 * b.1) / b.0));

/// `x`, with derivatives by the variable at this index.
pub fn seeded(x: &[f64], variable: Option<usize>) -> Vec<Dual> {
    let seed = |at: usize| f64::from(u8::from(variable == Some(at)));
    x.iter().enumerate().map(|(at, &x)| Dual(x, seed(at))).collect()
}
