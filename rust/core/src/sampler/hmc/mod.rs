//! Any family: Hamiltonian moves on (theta, x), in coordinates where the posterior is nearly
//! standard normal.
//!
//! The coordinates come from a Gaussian approximation to the likelihood ([`tuning`]), either unit
//! by unit ([`unitwise`]) or through its whole Cholesky factor ([`factored`]). They affect mixing
//! only: the density is the exact posterior times their Jacobian, and every move is tested on it.

mod factored;
mod fitter;
mod start;
mod target;
#[cfg(test)]
mod tests;
mod tuning;
mod unitwise;

use std::sync::Arc;

use target::Target;

use super::modes::SecondMode;
use super::transport::Transport;
use super::walker::{Plan, Walker, dispersed};
use super::{Kernel, Sampler, Schedule, State};
use crate::covariance::CovarianceAt;
use crate::error::Result;
use crate::math::random::Rng;
use crate::model::Model;
use crate::system::Rowwise;
use crate::team::Team;

/// A state's position is w, which the transport maps to `x` and to the coefficients' noise ξ,
/// followed by the unit effects' noise z.
#[derive(Clone)]
pub struct Hmc<'a> {
    model: &'a Model,
    rowwise: Arc<Rowwise<'a>>,
    frame: Arc<dyn Frame + 'a>,
    transport: Transport,
    plan: Plan,
    moves: usize,
    second_mode: Option<SecondMode>,
}

/// A way to make `theta` from noise, given the terms' covariances.
trait Frame: Send + Sync {
    fn coordinates(&self) -> Box<dyn Coordinates + '_>;

    /// Whether [`Coordinates::pull_back`] covers the covariances. If not, their parameters jump.
    fn differentiable(&self) -> bool;

    /// Turns β into its noise, or returns false if that would depend on the covariances.
    fn whiten_fixed(&self, beta: &mut [f64]) -> bool;
}

/// The noise behind `theta`, or a gradient by it.
struct Noise<T> {
    z: T,
    xi: T,
}

/// One chain's working memory for a [`Frame`].
trait Coordinates {
    /// Follows the covariances to their coordinates `x`; `None` if they cannot be used.
    fn set(&mut self, x: &[f64], covariances: &[CovarianceAt]) -> Option<()>;

    /// Says that the chain is now at the last point set.
    fn keep(&mut self) {}

    /// log |∂theta/∂noise|, up to a constant.
    fn log_jacobian(&self) -> f64;

    fn place(&mut self, noise: Noise<&[f64]>, theta: &mut [f64]);

    /// The inverse of [`Self::place`].
    fn locate(&mut self, theta: &[f64], noise: Noise<&mut [f64]>);

    /// After [`Self::place`], turns a gradient by `theta` into one by the noise. The share of the
    /// covariances, the Jacobian's included, goes into their scatter.
    fn pull_back(
        &mut self,
        z: &[f64],
        by_theta: &mut [f64],
        by_noise: Noise<&mut [f64]>,
        covariances: &mut [CovarianceAt],
    );
}

impl Sampler for Hmc<'_> {
    fn schedule(&self) -> Schedule {
        let (moves, second_mode) = (self.moves, self.second_mode);
        Schedule { name: "hmc", warmup: 50, moves, second_mode }
    }

    fn start(&self, mut rng: Rng, team: &Team) -> Result<State> {
        let wide = self.transport.dimension();
        let dimension = wide + self.model.design.effects();
        let position = dispersed(&mut Target::new(self, team), dimension, wide, &mut rng);
        Ok(State::new(position, self.plan.step, rng))
    }

    fn kernel<'a>(&'a self, state: &State, team: &'a Team<'a>) -> Result<Box<dyn Kernel + 'a>> {
        Ok(Box::new(Walker::new(Target::new(self, team), &self.plan, &state.position, team)?))
    }
}
