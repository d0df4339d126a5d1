use argmin::core::{ArgminFloat, CostFunction, Error, Gradient};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// A problem from one closure; see [`from_joint`].
pub struct Joint<P, G, F, E> {
    evaluate: E,
    kept: Mutex<Kept<P, G, F>>,
}

struct Evaluation<P, G, F> {
    param: P,
    cost: F,
    gradient: G,
}

/// The points that a solver may come back to.
struct Kept<P, G, F> {
    /// Where the gradient was last asked for, which a search starts from and may return.
    base: Option<Arc<Evaluation<P, G, F>>>,
    /// The lowest trial since, which a search takes when a further one is no better.
    lowest: Option<Arc<Evaluation<P, G, F>>>,
    last: Option<Arc<Evaluation<P, G, F>>>,
}

/// A problem from one closure that returns the cost and the gradient together.
///
/// Solvers ask for the two apart, and argmin's often ask twice. The closure is called once for each
/// point that an iteration visits, at the price of keeping three points with their gradients.
///
/// ```
/// use argmin::core::{CostFunction, Gradient};
/// use argmin_abls::problem::from_joint;
///
/// let calls = std::cell::Cell::new(0);
/// let problem = from_joint(|x: &Vec<f64>| {
///     calls.set(calls.get() + 1);
///     Ok((x[0].exp(), vec![x[0].exp()]))
/// });
/// assert_eq!((problem.cost(&vec![0.0])?, problem.gradient(&vec![0.0])?), (1.0, vec![1.0]));
/// assert_eq!(calls.get(), 1);
/// # Ok::<(), argmin::core::Error>(())
/// ```
pub fn from_joint<P, G, F, E>(evaluate: E) -> Joint<P, G, F, E>
where
    E: Fn(&P) -> Result<(F, G), Error>,
{
    Joint { evaluate, kept: Mutex::new(Kept { base: None, lowest: None, last: None }) }
}

impl<P, G, F, E: Fn(&P) -> Result<(F, G), Error> + Clone> Clone for Joint<P, G, F, E> {
    fn clone(&self) -> Self {
        from_joint(self.evaluate.clone())
    }
}

impl<P: Clone + PartialEq, G, F: ArgminFloat, E> Joint<P, G, F, E>
where
    E: Fn(&P) -> Result<(F, G), Error>,
{
    fn kept(&self) -> MutexGuard<'_, Kept<P, G, F>> {
        self.kept.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn at(&self, param: &P) -> Result<Arc<Evaluation<P, G, F>>, Error> {
        let known = {
            let Kept { base, lowest, last } = &*self.kept();
            [last, lowest, base].into_iter().flatten().find(|kept| kept.param == *param).cloned()
        };
        if let Some(known) = known {
            return Ok(known);
        }
        // The lock is not held here, so that threads can evaluate side by side.
        let (cost, gradient) = (self.evaluate)(param)?;
        let new = Arc::new(Evaluation { param: param.clone(), cost, gradient });
        let mut kept = self.kept();
        if cost.is_finite() && kept.lowest.as_ref().is_none_or(|lowest| cost < lowest.cost) {
            kept.lowest = Some(new.clone());
        }
        kept.last = Some(new.clone());
        Ok(new)
    }
}

impl<P: Clone + PartialEq, G, F: ArgminFloat, E> CostFunction for Joint<P, G, F, E>
where
    E: Fn(&P) -> Result<(F, G), Error>,
{
    type Param = P;
    type Output = F;

    fn cost(&self, param: &P) -> Result<F, Error> {
        Ok(self.at(param)?.cost)
    }
}

impl<P: Clone + PartialEq, G: Clone, F: ArgminFloat, E> Gradient for Joint<P, G, F, E>
where
    E: Fn(&P) -> Result<(F, G), Error>,
{
    type Param = P;
    type Gradient = G;

    fn gradient(&self, param: &P) -> Result<G, Error> {
        let evaluation = self.at(param)?;
        let gradient = evaluation.gradient.clone();
        let mut kept = self.kept();
        kept.base = Some(evaluation);
        kept.lowest = None;
        Ok(gradient)
    }
}
