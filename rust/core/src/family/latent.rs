//! Binary and ordinal probit responses whose latent residuals e are correlated, with precision K.
//!
//! Row i's category says that η + e lies between two cut points. With K = LL', z = L'e is white, so
//! from the last row to the first each z is a standard normal truncated to an interval that the
//! later residuals fix. Write that z as a smooth function of an untruncated standard normal v. Then
//! the product of the intervals' probabilities has the likelihood as its mean over v: this is the
//! simulator of Geweke, Hajivassiliou and Keane. The v are sampled as the effects of a term with a
//! known unit variance, so every other parameter keeps its exact posterior.
//!
//! With n observations there are 2n rows: η, and then v.

use super::conditionals::Conditionals;
use super::cuts::Cuts;
use super::{Family, Rows};
use crate::covariance::{Covariance, Structure};
use crate::error::{Result, invalid, require};
use crate::math::normal::{FAR, Interval, interval, interval_curvature};
use crate::math::quantile::{Truncated, normal_quantile, truncated};
use crate::parameters::{Parameters, Parts};
use crate::spec::{self, check};

pub struct Latent {
    /// Each observation's category, from zero.
    categories: Vec<u32>,
    cuts: Cuts,
    structure: Box<dyn Structure>,
    conditionals: Conditionals,
    /// Whether an earlier row depends on a row's residual. If none does, it need not be drawn.
    needed: Vec<bool>,
}

/// What the backward pass needs to know of a row.
struct Step {
    mass: Interval,
    z: Truncated,
}

impl Latent {
    pub fn boxed(spec: &mut spec::Family, rows: usize) -> Result<Box<dyn Family>> {
        require!(rows.is_multiple_of(2), "latent residuals need two rows for each observation");
        let response =
            check::reals("response", check::given("response", &mut spec.response)?, rows / 2)?;
        let cuts = Cuts::new(spec, &response, normal_quantile)?;
        let categories = response.iter().map(|&y| y as u32).collect();
        let covariance = check::given("covariance", &mut spec.covariance)?;
        let structure = Covariance::new(covariance, rows / 2, 1)?.among;
        let structure = structure.ok_or_else(|| invalid!("latent residuals need a structure"))?;
        let (pattern, mut needed) = (structure.pattern(), vec![false; rows / 2]);
        let links = (0..rows / 2).flat_map(|j| pattern.column(j).skip(1));
        links.for_each(|at| needed[pattern.rows[at] as usize] = true);
        let conditionals = Conditionals::new(pattern);
        Ok(Box::new(Self { categories, cuts, conditionals, structure, needed }))
    }

    /// K, and a draw of every residual given the categories.
    fn complete(&self, x: &[f64], stacked: &[f64]) -> Option<(Vec<f64>, Vec<f64>)> {
        let (gaps, x) = x.split_at(self.cuts.count());
        let mut precision = vec![0.0; self.structure.pattern().entries()];
        self.structure.precision(x, &mut precision)?;
        let factor = self.conditionals.factor(&precision)?;
        Some((precision, self.simulate(&self.cuts.bounds(gaps), &factor, stacked, true).0))
    }

    /// The residuals, `all` or those needed, and the steps that made them, the last row's first.
    fn simulate(
        &self,
        bounds: &[f64],
        factor: &[f64],
        stacked: &[f64],
        all: bool,
    ) -> (Vec<f64>, Vec<Step>) {
        let pattern = &self.conditionals.pattern;
        let (eta, noise) = stacked.split_at(pattern.size());
        let mut residuals = vec![0.0; eta.len()];
        let step = |j: usize| {
            let (column, category) = (pattern.column(j), self.categories[j] as usize);
            let pivot = factor[column.start];
            let later = column.skip(1).map(|at| factor[at] * residuals[pattern.rows[at] as usize]);
            let shift: f64 = later.sum();
            let end = |k: usize| (pivot * (bounds[k] - eta[j]) + shift).clamp(-FAR, FAR);
            let (a, b) = (end(category), end(category + 1));
            let mass = interval(a, b);
            let z = if all || self.needed[j] {
                truncated(a, b, mass.log, noise[j])
            } else {
                Truncated::default()
            };
            residuals[j] = (z.value - shift) / pivot;
            Step { mass, z }
        };
        let steps = (0..eta.len()).rev().map(step).collect();
        (residuals, steps)
    }
}

impl Parts for Latent {
    fn parts(&self) -> impl Iterator<Item = &dyn Parameters> {
        [&self.cuts as &dyn Parameters, &*self.structure].into_iter()
    }
}

impl Family for Latent {
    fn parameters(&self) -> &dyn Parameters {
        self
    }

    fn log_likelihood(&self, x: &[f64], rows: Rows) -> f64 {
        let (gaps, x) = x.split_at(self.cuts.count());
        let (pattern, bounds) = (&self.conditionals.pattern, self.cuts.bounds(gaps));
        let mut precision = vec![0.0; self.structure.pattern().entries()];
        let valid = self.structure.precision(x, &mut precision);
        let Some(factor) = valid.and_then(|_| self.conditionals.factor(&precision)) else {
            return f64::NEG_INFINITY;
        };
        let (residuals, steps) = self.simulate(&bounds, &factor, rows.eta, false);
        let (by_eta, by_noise) = rows.score.split_at_mut(residuals.len());
        let (mut by_factor, mut by_bounds) = (vec![0.0; factor.len()], vec![0.0; bounds.len()]);
        let mut by_residuals = vec![0.0; residuals.len()];
        for (j, Step { mass, z }) in steps.iter().rev().enumerate() {
            let (column, k) = (pattern.column(j), self.categories[j] as usize);
            let (pivot, eta) = (factor[column.start], rows.eta[j]);
            let by_z = by_residuals[j] / pivot;
            let (by_a, by_b) = (by_z * z.by_lower - mass.lower, by_z * z.by_upper + mass.upper);
            (by_eta[j], by_noise[j]) = (-pivot * (by_a + by_b), by_z * z.by_noise);
            by_bounds[k] += pivot * by_a;
            by_bounds[k + 1] += pivot * by_b;
            by_factor[column.start] =
                by_a * (bounds[k] - eta) + by_b * (bounds[k + 1] - eta) - by_z * residuals[j];
            let by_shift = by_a + by_b - by_z;
            for at in column.skip(1) {
                let later = pattern.rows[at] as usize;
                by_factor[at] = by_shift * residuals[later];
                by_residuals[later] += by_shift * factor[at];
            }
        }
        let (by_gaps, by_x) = rows.gradient.split_at_mut(gaps.len());
        self.cuts.pull_back(gaps, &by_bounds[1..gaps.len() + 2], by_gaps);
        // The scatter S for which −½ tr(KS) has the same gradient by K.
        let mut scatter = self.conditionals.pull_back(&factor, by_factor);
        scatter.iter_mut().for_each(|entry| *entry = -*entry);
        let diagonal = &self.structure.pattern().starts[..residuals.len()];
        diagonal.iter().for_each(|&at| scatter[at] *= 2.0);
        self.structure.pull_back(x, &precision, 0.0, &scatter, by_x);
        steps.iter().map(|step| step.mass.log).sum()
    }

    fn constant(&self) -> f64 {
        0.0
    }

    /// Given the others, residual j is normal with the precision Kⱼⱼ and the mean eⱼ − (Ke)ⱼ / Kⱼⱼ.
    fn pointwise(&self, x: &[f64], _first: usize, eta: &[f64], out: &mut [f64]) -> Option<()> {
        let (precision, residuals) = self.complete(x, eta)?;
        let (pattern, bounds) =
            (self.structure.pattern(), self.cuts.bounds(&x[..self.cuts.count()]));
        let (out, noise) = out.split_at_mut(residuals.len());
        noise.fill(0.0);
        pattern.multiply(&precision, &residuals, out);
        for (j, (out, &k)) in out.iter_mut().zip(&self.categories).enumerate() {
            let own = precision[pattern.starts[j]];
            let centre = eta[j] + residuals[j] - *out / own;
            let end = |k: u32| (own.sqrt() * (bounds[k as usize] - centre)).clamp(-FAR, FAR);
            *out = interval(end(k), end(k + 1)).log;
        }
        Some(())
    }

    fn latent_residuals(&self, x: &[f64], eta: &[f64]) -> Option<Vec<f64>> {
        self.complete(x, eta).map(|(_, residuals)| residuals)
    }

    /// That of independent residuals, which is near enough to shape a sampler's coordinates.
    fn curvature(&self, x: &[f64], eta: &[f64], out: &mut [f64]) {
        let bounds = self.cuts.bounds(&x[..self.cuts.count()]);
        out.fill(0.0);
        for ((out, eta), &k) in out.iter_mut().zip(eta).zip(&self.categories) {
            *out = interval_curvature(bounds[k as usize] - eta, bounds[k as usize + 1] - eta);
        }
    }

    fn stride(&self) -> Option<usize> {
        None
    }
}
