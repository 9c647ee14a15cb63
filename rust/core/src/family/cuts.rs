//! Ordered categories and the cut points between them.
//!
//! The cut points sum to zero, and the model's intercept carries their level. So unit effects are
//! centred against an intercept as in any other family. The coordinates are the logs of the gaps.

use super::own::{Density, Own};
use crate::error::{Result, require};
use crate::math::normal::FAR;
use crate::parameters::Parameters;
use crate::spec::{self, check};

pub struct Cuts {
    /// Of a normal prior about zero on each cut point; zero for a flat prior.
    precision: f64,
    start: Vec<f64>,
}

impl Cuts {
    /// `response` numbers the categories from zero. `quantile` is the link, which gives the starting values.
    pub fn new(
        spec: &mut spec::Family,
        response: &[f64],
        quantile: fn(f64) -> f64,
    ) -> Result<Self> {
        let levels = check::given("levels", &mut spec.levels)?;
        require!((2..=1 << 16).contains(&levels), "an ordinal response has 2 to 65536 categories");
        let known = |&y: &f64| y.fract() == 0.0 && (0.0..levels as f64).contains(&y);
        require!(response.iter().all(known), "an ordinal response is not one of its categories");
        let precision = spec.cut_precision.take().unwrap_or(0.0);
        require!((0.0..f64::INFINITY).contains(&precision), "`cut_precision` is negative");
        let mut below = vec![0.5; levels];
        response.iter().for_each(|&category| below[category as usize] += 1.0);
        (1..levels).for_each(|k| below[k] += below[k - 1]);
        let cut = |k: usize| quantile(below[k] / below[levels - 1]);
        let start = (1..levels - 1).map(|k| (cut(k) - cut(k - 1)).ln()).collect();
        Ok(Self { precision, start })
    }

    /// The cut points between ∓[`FAR`], so that category k lies between entries k and k + 1.
    pub fn bounds(&self, x: &[f64]) -> Vec<f64> {
        let mut bounds = Vec::with_capacity(x.len() + 3);
        bounds.extend([-FAR, 0.0]);
        (0..x.len()).for_each(|k| bounds.push(bounds[k + 1] + x[k].exp()));
        let mean = bounds[1..].iter().sum::<f64>() / (x.len() + 1) as f64;
        bounds[1..].iter_mut().for_each(|cut| *cut -= mean);
        bounds.push(FAR);
        bounds
    }

    /// Adds the gradient by `x`, given that by the cut points.
    pub fn pull_back(&self, x: &[f64], by_cuts: &[f64], gradient: &mut [f64]) {
        let mean = by_cuts.iter().sum::<f64>() / by_cuts.len() as f64;
        let mut above = 0.0;
        for k in (0..x.len()).rev() {
            above += by_cuts[k + 1] - mean;
            gradient[k] += above * x[k].exp();
        }
    }
}

impl Own for Cuts {
    fn values(&self, x: &[f64]) -> Option<Vec<f64>> {
        Some(self.bounds(x)[1..x.len() + 2].to_vec())
    }

    fn chain(&self, x: &[f64], gradient: &mut [f64], density: Density) -> Option<f64> {
        let mut by_cuts = vec![0.0; x.len() + 1];
        let value = density(&self.bounds(x)[1..x.len() + 2], &mut by_cuts);
        self.pull_back(x, &by_cuts, gradient);
        Some(value)
    }
}

impl Parameters for Cuts {
    fn count(&self) -> usize {
        self.start.len()
    }

    fn start(&self) -> Vec<f64> {
        self.start.clone()
    }

    fn log_prior(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let mut bounds = self.bounds(x);
        let squares: f64 = bounds[1..x.len() + 2].iter().map(|cut| cut * cut).sum();
        bounds.iter_mut().for_each(|bound| *bound *= -self.precision);
        self.pull_back(x, &bounds[1..x.len() + 2], gradient);
        gradient.iter_mut().for_each(|by_gap| *by_gap += 1.0);
        x.iter().sum::<f64>() - 0.5 * self.precision * squares
    }

    /// Every cut point but the first, which is minus their sum.
    fn report(&self, x: &[f64], out: &mut Vec<f64>) {
        out.extend_from_slice(&self.bounds(x)[2..x.len() + 2]);
    }
}
