use crate::Vector;
use crate::base::check::{float, invalid, to_f64};
use crate::base::random::Random;
use crate::base::vector::{is_finite, pairs, same, sum};
use argmin::core::{ArgminFloat, CostFunction, Error, Gradient};
use std::marker::PhantomData;
use std::sync::{Mutex, PoisonError};

/// ⟨Au, v⟩ and ⟨u, Aᵀv⟩ may differ by this share of their usual size, or by √ε if that is more. That
/// admits an operator which works in f32, and still finds a fault in one entry of a million.
const ADJOINT_TOLERANCE: f64 = 1e-5;

/// Least squares for a linear operator that has no matrix, f(x) = ½‖Ax − y‖².
///
/// A blur, a mask or a Fourier transform is given by two closures: one for A, and one for its adjoint Aᵀ.
/// The vectors may be of any [`Vector`] type. A cost and a gradient at the same point share the product Ax.
///
/// ```
/// use argmin::core::Executor;
/// use argmin_abls::{Fista, prox::TotalVariation, zoo::LinearInverse};
///
/// // Each measurement is the sum of two neighbours.
/// let forward = |x: &Vec<f64>| Vec::from_iter(x.windows(2).map(|pair| pair[0] + pair[1]));
/// let adjoint = |r: &Vec<f64>| forward(&[&[0.0], &r[..], &[0.0]].concat());
/// let problem = LinearInverse::new(forward, adjoint, vec![0.0, 0.0, 1.0, 2.0, 2.0])?;
/// let result = Executor::new(problem, Fista::auto(TotalVariation::signal(0.01)?))
///     .configure(|state| state.param(vec![0.0; 6]))
///     .run()?;
/// let found = result.state.best_param.unwrap();
/// assert!(found.iter().zip([0.0, 0.0, 0.0, 1.0, 1.0, 1.0]).all(|(x, truth)| (x - truth).abs() < 0.01));
/// # Ok::<(), argmin::core::Error>(())
/// ```
pub struct LinearInverse<A, B, P, Q, F> {
    forward: A,
    adjoint: B,
    targets: Q,
    unknowns: usize,
    /// The last point, and Ax − y there.
    recent: Mutex<Option<(P, Q)>>,
    float: PhantomData<F>,
}

fn count<F: ArgminFloat>(vector: &impl Vector<F>) -> usize {
    vector.entries().count()
}

fn dot_in_f64<V: Vector<F>, F: ArgminFloat>(a: &V, b: &V) -> f64 {
    sum(pairs(a, b).map(|(a, b)| to_f64(a) * to_f64(b)))
}

fn check_length(name: &str, found: usize, expected: usize) -> Result<(), Error> {
    if found == expected {
        return Ok(());
    }
    Err(invalid(format!("{name} has {found} entries, but must have {expected}")))
}

impl<A, B, P, Q, F> LinearInverse<A, B, P, Q, F>
where
    A: Fn(&P) -> Q,
    B: Fn(&Q) -> P,
    P: Vector<F>,
    Q: Vector<F>,
    F: ArgminFloat,
{
    /// The problem with A = `forward`, Aᵀ = `adjoint` and y = `targets`.
    ///
    /// # Errors
    ///
    /// If a target is not finite, or the closures do not fit the targets or each other. They are tried
    /// on random vectors u and v, for which ⟨Au, v⟩ must be ⟨u, Aᵀv⟩.
    pub fn new(forward: A, adjoint: B, targets: Q) -> Result<Self, Error> {
        if let Some(index) = targets.entries().position(|target| !target.is_finite()) {
            return Err(invalid(format!("target {index} is not finite")));
        }
        let mut random = Random::new(0, 0);
        let mut v = targets.clone();
        v.entries_mut().for_each(|entry| *entry = float(random.signed_near_one()));
        let back = adjoint(&v);
        let mut u = back.clone();
        u.entries_mut().for_each(|entry| *entry = float(random.signed_near_one()));
        let there = forward(&u);
        check_length("the operator's result", count(&there), count(&targets))?;
        if !(is_finite(&there) && is_finite(&back)) {
            return Err(invalid("the operator or its adjoint gives numbers that are not finite"));
        }

        let (by_forward, by_adjoint) = (dot_in_f64(&there, &v), dot_in_f64(&u, &back));
        // A product with random signs is about as large as the other vector's norm.
        let size = dot_in_f64(&there, &there).max(dot_in_f64(&back, &back)).sqrt();
        if (by_forward - by_adjoint).abs()
            > size * ADJOINT_TOLERANCE.max(to_f64(F::epsilon()).sqrt())
        {
            return Err(invalid(format!(
                "the adjoint is wrong, or the operator is not linear: on random vectors ⟨Au, v⟩ is \
                 {by_forward:.6e}, but ⟨u, Aᵀv⟩ is {by_adjoint:.6e}; check its edges and its scale"
            )));
        }
        let unknowns = count(&u);
        Ok(Self {
            forward,
            adjoint,
            targets,
            unknowns,
            recent: Mutex::new(None),
            float: PhantomData,
        })
    }

    /// Calls `read` on Ax − y.
    fn at<T>(&self, x: &P, read: impl FnOnce(&Q) -> T) -> Result<T, Error> {
        check_length("x", count(x), self.unknowns)?;
        // Taken out, since the closures may run on rayon, which may start another evaluation meanwhile.
        let lock = || self.recent.lock().unwrap_or_else(PoisonError::into_inner);
        let known = lock().take().filter(|(point, _)| same(point, x));
        let (point, residuals) = match known {
            Some(known) => known,
            None => {
                let mut residuals = (self.forward)(x);
                check_length("the operator's result", count(&residuals), count(&self.targets))?;
                residuals.entries_mut().zip(self.targets.entries()).for_each(|(r, &y)| *r = *r - y);
                (x.clone(), residuals)
            }
        };
        let result = read(&residuals);
        *lock() = Some((point, residuals));
        Ok(result)
    }
}

impl<A: Clone, B: Clone, P, Q: Clone, F> Clone for LinearInverse<A, B, P, Q, F> {
    fn clone(&self) -> Self {
        Self {
            forward: self.forward.clone(),
            adjoint: self.adjoint.clone(),
            targets: self.targets.clone(),
            recent: Mutex::new(None),
            ..*self
        }
    }
}

impl<A, B, P, Q, F> CostFunction for LinearInverse<A, B, P, Q, F>
where
    A: Fn(&P) -> Q,
    B: Fn(&Q) -> P,
    P: Vector<F>,
    Q: Vector<F>,
    F: ArgminFloat,
{
    type Param = P;
    type Output = F;

    fn cost(&self, param: &P) -> Result<F, Error> {
        self.at(param, |residuals| float(0.5 * dot_in_f64(residuals, residuals)))
    }
}

impl<A, B, P, Q, F> Gradient for LinearInverse<A, B, P, Q, F>
where
    A: Fn(&P) -> Q,
    B: Fn(&Q) -> P,
    P: Vector<F>,
    Q: Vector<F>,
    F: ArgminFloat,
{
    type Param = P;
    type Gradient = P;

    fn gradient(&self, param: &P) -> Result<P, Error> {
        self.at(param, &self.adjoint)
    }
}
