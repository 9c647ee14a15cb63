//! The distribution of one observation, given its K linear predictors and its own parameters.
//!
//! Fitting asks about many observations at one value of the parameters, so those methods take
//! `&self`. Prediction asks about one observation at many draws, so those take [`Draws`].

use std::slice::{from_mut, from_ref};

use super::kernels::{is_scalar, vectorised_total, weighted_total};
use super::{Counts, Family, Rows};
use crate::error::Result;
use crate::math::random::Rng;
use crate::math::vectorised;
use crate::spec;

/// One observation: a value for each linear predictor.
#[derive(Clone, Copy)]
pub struct Observation<'a> {
    pub y: &'a [f64],
    pub trials: f64,
}

/// Consecutive observations.
#[derive(Clone, Copy)]
pub struct Observations<'a> {
    /// K, the number of linear predictors.
    pub width: usize,
    /// Observations × K.
    pub y: &'a [f64],
    pub trials: &'a [f64],
}

/// Draws of what one observation's distribution depends on.
#[derive(Clone, Copy)]
pub struct Draws<'a> {
    pub count: usize,
    /// K × draws.
    pub eta: &'a [f64],
    /// The own parameters × draws.
    pub own: &'a [f64],
}

/// A response's distribution, at one value of its own parameters.
///
/// Mark the methods for one observation `#[inline(always)]` and write them without branches. With
/// one predictor and at most one own parameter, the loops over rows are then vectorised.
pub trait Distribution: Sized + Send + Sync + 'static {
    /// K; `None` for any number.
    const PREDICTORS: Option<usize> = Some(1);
    /// How many own parameters there are; `None` for any number.
    const OWN: Option<usize> = Some(0);
    const DISCRETE: bool;
    /// Whether the log density is linear in (y, trials), so that rows which share η can be summed.
    const ADDITIVE: bool = false;
    /// Whether it has [`Self::interval`] and [`Self::interval_curvature`].
    const CENSORABLE: bool = false;
    /// Whether [`Self::draw`] always wants `noise`.
    const NEEDS_NOISE: bool = false;

    /// Takes from `spec` the responses of `rows` rows, and the priors of the own parameters.
    fn family(spec: &mut spec::Family, rows: usize) -> Result<Box<dyn Family>>;

    /// `own` is as the user sees it.
    fn new(own: &[f64]) -> Self;

    fn is_possible(seen: Observation) -> bool;

    /// The part of the log density that depends on no parameter.
    fn constant(seen: Observation) -> f64;

    /// The rest of the log density.
    fn log_density(&self, seen: Observation, eta: &[f64]) -> f64;

    /// Writes the log density's derivatives by η, and adds those by the own parameters.
    fn score(&self, seen: Observation, eta: &[f64], by_eta: &mut [f64], by_own: &mut [f64]);

    /// Writes minus the second derivative by η: its lower triangle, column by column.
    fn curvature(&self, seen: Observation, eta: &[f64], out: &mut [f64]);

    /// The log probability of an interval, whose ends may be infinite, and its derivatives by η
    /// and by the one own parameter.
    fn interval(&self, _lower: f64, _upper: f64, _eta: f64) -> [f64; 3] {
        [f64::NAN; 3]
    }

    /// Minus the second derivative of that by η.
    fn interval_curvature(&self, _lower: f64, _upper: f64, _eta: f64) -> f64 {
        f64::NAN
    }

    /// How many columns a mean has, and how many a new observation.
    fn columns(_predictors: usize, _own: usize) -> (usize, usize) {
        (1, 1)
    }

    /// The expected response, or each category's probability, for one trial: columns × draws.
    fn mean(at: Draws, out: &mut [f64]);

    /// Replaces means by the variances of one trial. `own` is as in [`Draws`].
    fn variance(means: &mut [f64], own: &[f64]);

    /// Replaces η by the level-1 variance on η's scale. `own` is as in [`Draws`].
    fn link_variance(eta: &mut [f64], own: &[f64]);

    /// A new observation for each draw: columns × draws. Where it comes from a normal residual,
    /// `noise` may give that in standard units, stratified or correlated with other rows' noise.
    fn draw(at: Draws, trials: f64, noise: Option<&[f64]>, rng: &mut Rng, out: &mut [f64]);

    /// The data as the classic sampler takes them, if it can.
    fn counts(_seen: Observations<'_>) -> Option<Counts<'_>> {
        None
    }

    /// [`Self::log_density`] and [`Self::score`]. This and the next two are replaced only for speed.
    #[inline(always)]
    fn both(&self, seen: Observation, eta: &[f64], by_eta: &mut [f64], by_own: &mut [f64]) -> f64 {
        self.score(seen, eta, by_eta, by_own);
        self.log_density(seen, eta)
    }

    /// The total log density of some rows. Their `gradient` is by the own parameters.
    fn total(&self, seen: Observations, rows: Rows) -> f64 {
        match const { is_scalar::<Self>() } {
            true => vectorised_total(self, seen, rows),
            false => weighted_total(self, seen, std::iter::repeat(1.0), rows),
        }
    }

    /// Writes the [`Self::curvature`] of each observation in turn.
    fn curvatures(&self, seen: Observations, eta: &[f64], out: &mut [f64]) {
        if const { is_scalar::<Self>() } {
            return vectorised!({
                for ((out, eta), seen) in out.iter_mut().zip(eta).zip(seen.scalars()) {
                    self.curvature(seen, from_ref(eta), from_mut(out));
                }
            });
        }
        let blocks = out.chunks_exact_mut(seen.width * (seen.width + 1) / 2);
        for ((out, eta), seen) in blocks.zip(eta.chunks_exact(seen.width)).zip(seen.each()) {
            self.curvature(seen, eta, out);
        }
    }
}

impl<'a> Observations<'a> {
    /// Those that have `rows` rows, from row `first` on.
    pub fn part(self, first: usize, rows: usize) -> Self {
        let trials = &self.trials[first / self.width..][..rows / self.width];
        Self { y: &self.y[first..][..rows], trials, ..self }
    }

    pub fn each(self) -> impl Iterator<Item = Observation<'a>> {
        let pairs = self.y.chunks_exact(self.width).zip(self.trials);
        pairs.map(|(y, &trials)| Observation { y, trials })
    }

    /// The same where K is 1, in a form that vectorises.
    #[inline(always)]
    pub fn scalars(self) -> impl Iterator<Item = Observation<'a>> {
        self.y.iter().zip(self.trials).map(|(y, &trials)| Observation { y: from_ref(y), trials })
    }
}

impl Draws<'_> {
    /// Writes e^η, the mean under a log link.
    pub fn exp(self, out: &mut [f64]) {
        out.iter_mut().zip(self.eta).for_each(|(out, eta)| *out = eta.exp());
    }
}
