//! The covariance of a term's effects, or of Gaussian residuals.
//!
//! Its inverse is D = K ⊗ Σ⁻¹, where Σ ([`Within`]) relates one unit's k effects and K
//! ([`Structure`]) relates the units. Samplers see only D, its determinant and their gradients.

mod blocks;
mod fixed;
mod linear;
mod markov;
mod responses;
mod rows;
mod structure;
#[cfg(test)]
mod structure_tests;
#[cfg(test)]
mod tests;
mod variance;

use mmmc_linalg::Pattern;
pub use rows::SparseRows;
pub use structure::Structure;

use crate::error::Result;
use crate::math::{add_scaled, dot, sum};
use crate::parameters::{Parameters, Parts, Within, WithinAt};
use crate::spec;

pub struct Covariance {
    pub units: usize,
    pub within: Within,
    /// `None` when the units are independent and alike, so that K is the identity.
    pub among: Option<Box<dyn Structure>>,
}

impl Covariance {
    pub fn new(spec: spec::Covariance, units: usize, width: usize) -> Result<Self> {
        let among = spec.among.map(|among| structure::build(among, units)).transpose()?;
        let within = spec.within.map(|within| Within::new(within, width)).transpose()?;
        Ok(Self { units, within: within.unwrap_or_else(|| Within::identity(width)), among })
    }

    /// B, if the term's effects are coordinates v of the effects u = Bv that the user sees.
    pub fn basis(&self) -> Option<&SparseRows> {
        self.among.as_ref().and_then(|among| among.basis())
    }

    /// Replaces the term's part of `theta` by the effects that the user sees.
    pub fn to_effects(&self, effects: &mut [f64]) {
        let Some(basis) = self.basis() else { return };
        let (k, coordinates) = (self.within.width, effects.to_vec());
        for (at, effect) in effects.iter_mut().enumerate() {
            *effect = basis.row(at / k).map(|(unit, b)| b * coordinates[unit * k + at % k]).sum();
        }
    }

    /// The variance of one effect that the user sees, given the covariances `entry(a, b)` within the
    /// term's part of `theta`. It asks only for entries of D's pattern.
    pub fn effect_variance(&self, effect: usize, entry: impl Fn(usize, usize) -> f64) -> f64 {
        let Some(basis) = self.basis() else { return entry(effect, effect) };
        let k = self.within.width;
        let row = basis.row(effect / k).map(|(unit, b)| (unit * k + effect % k, b));
        row.clone().map(|(i, a)| row.clone().map(|(j, b)| a * b * entry(i, j)).sum::<f64>()).sum()
    }

    /// Whether the covariance matrix is linear in the reported parameters.
    pub fn is_linear(&self) -> bool {
        let alone = self.within.count() == 0;
        self.among.as_ref().is_none_or(|among| among.count() == 0 || (alone && among.is_linear()))
    }

    /// Roughly the nanoseconds of moving K and taking its gradient.
    pub fn cost(&self) -> f64 {
        self.among.as_ref().map_or(0.0, |among| among.cost())
    }

    /// K's pattern, unless K is the identity.
    pub fn pattern(&self) -> Option<&Pattern> {
        self.among.as_ref().map(|among| among.pattern())
    }

    /// Whether K can change with the parameters.
    pub fn varies_among(&self) -> bool {
        self.among.as_ref().is_some_and(|among| among.count() > 0)
    }

    pub fn workspace(&self) -> CovarianceAt<'_> {
        let entries = self.pattern().map_or(0, Pattern::entries);
        CovarianceAt {
            covariance: self,
            x: vec![f64::NAN; self.count()],
            within: self.within.workspace(),
            among: vec![0.0; entries],
            among_log_det: None,
            within_scatter: vec![0.0; self.within.width.pow(2)],
            among_scatter: vec![0.0; entries],
            unused_gradient: vec![0.0; self.count()],
        }
    }

    /// Calls `visit(entry, i, j)` for each entry of K's lower triangle, column by column.
    #[inline]
    fn each_pair(&self, mut visit: impl FnMut(usize, usize, usize)) {
        for j in 0..self.units {
            match self.pattern() {
                None => visit(j, j, j),
                Some(pattern) => {
                    pattern.column(j).for_each(|e| visit(e, pattern.rows[e] as usize, j))
                }
            }
        }
    }

    /// Calls `visit(pair, cell, row, column)` for each entry of D's lower triangle, always in the
    /// same order. The entry is K's entry `pair` times Σ⁻¹'s entry `cell`.
    #[inline]
    pub fn each_entry(&self, mut visit: impl FnMut(usize, usize, usize, usize)) {
        let k = self.within.width;
        self.each_pair(|pair, i, j| {
            for b in 0..k {
                for a in if i == j { b } else { 0 }..k {
                    visit(pair, a * k + b, i * k + a, j * k + b);
                }
            }
        });
    }
}

impl Parts for Covariance {
    fn parts(&self) -> impl Iterator<Item = &dyn Parameters> {
        let among = self.among.as_deref().map(|among| among as &dyn Parameters);
        [&self.within as &dyn Parameters].into_iter().chain(among)
    }
}

/// out += scale · uu', on a pattern.
pub fn add_outer_on(pattern: &Pattern, scale: f64, u: &[f64], out: &mut [f64]) {
    if pattern.entries() == u.len() {
        return out.iter_mut().zip(u).for_each(|(out, u)| *out += scale * u * u);
    }
    for (j, own) in u.iter().enumerate() {
        let entries = out[pattern.column(j)].iter_mut().zip(&pattern.rows[pattern.column(j)]);
        entries.for_each(|(out, &i)| *out += scale * own * u[i as usize]);
    }
}

/// D at one point, with room to gather a symmetric matrix M, the scatter.
///
/// Every use of D's gradient is that of ½ (log |D| − tr(DM)) for some M: uu' for a density, with
/// Q⁻¹ added for a marginal likelihood. Add to M, then call [`Self::pull_back`].
#[derive(Clone)]
pub struct CovarianceAt<'a> {
    pub covariance: &'a Covariance,
    x: Vec<f64>,
    pub within: WithinAt,
    /// K on its pattern; empty for the identity.
    pub among: Vec<f64>,
    among_log_det: Option<f64>,
    /// Σᵢⱼ Kᵢⱼ Mᵢⱼ over pairs of units: k×k.
    pub within_scatter: Vec<f64>,
    /// tr(Σ⁻¹ Mᵢⱼ) on K's pattern.
    among_scatter: Vec<f64>,
    unused_gradient: Vec<f64>,
}

impl CovarianceAt<'_> {
    pub fn width(&self) -> usize {
        self.covariance.within.width
    }

    /// Moves to `x`; `None` if D is not positive definite there.
    pub fn set(&mut self, x: &[f64]) -> Option<()> {
        let split = self.covariance.within.count();
        if self.among_log_det.is_none() || self.x[split..] != x[split..] {
            self.among_log_det = match &self.covariance.among {
                Some(among) => among.precision(&x[split..], &mut self.among),
                None => Some(0.0),
            };
        }
        self.x.copy_from_slice(x);
        self.among_log_det?;
        self.covariance.within.set(&x[..split], &mut self.within)
    }

    /// Moves to `x` and returns its log prior plus `likelihood`, or −∞ if it is not allowed.
    pub fn posterior(&mut self, x: &[f64], likelihood: impl FnOnce(&mut Self) -> f64) -> f64 {
        let prior = self.covariance.log_prior(x, &mut self.unused_gradient);
        match prior.is_finite() && self.set(x).is_some() {
            true => prior + likelihood(self),
            false => f64::NEG_INFINITY,
        }
    }

    /// log |D|
    pub fn log_det(&self) -> f64 {
        self.width() as f64 * self.among_log_det.unwrap_or(f64::NAN)
            - self.covariance.units as f64 * self.within.log_det
    }

    /// An entry of K, by its place in the pattern.
    #[inline]
    fn pair(&self, pair: usize) -> f64 {
        self.among.get(pair).copied().unwrap_or(1.0)
    }

    /// Kⱼⱼ, so that unit j's block of D is this times Σ⁻¹.
    #[inline]
    pub fn own_weight(&self, unit: usize) -> f64 {
        self.covariance.pattern().map_or(1.0, |pattern| self.among[pattern.starts[unit]])
    }

    /// Adds D's entries to `values` at `slots`, which follow [`Covariance::each_entry`].
    pub fn add_to(&self, slots: &[usize], values: &mut [f64]) {
        if let ([precision], []) = (&self.within.precision[..], &self.among[..]) {
            return slots.iter().for_each(|&slot| values[slot] += precision);
        }
        if let [precision] = self.within.precision[..] {
            return slots
                .iter()
                .zip(&self.among)
                .for_each(|(&slot, k)| values[slot] += precision * k);
        }
        let mut next = 0;
        self.covariance.each_entry(|pair, cell, _, _| {
            values[slots[next]] += self.pair(pair) * self.within.precision[cell];
            next += 1;
        });
    }

    /// out += scale · Du
    pub fn add_product(&self, out: &mut [f64], scale: f64, u: &[f64]) {
        let (k, precision) = (self.width(), &self.within.precision);
        if k == 1 && self.among.is_empty() {
            return add_scaled(out, scale * precision[0], u);
        }
        if let (1, Some(pattern)) = (k, self.covariance.pattern()) {
            let mut product = vec![0.0; u.len()];
            pattern.multiply(&self.among, u, &mut product);
            return add_scaled(out, scale * precision[0], &product);
        }
        self.covariance.each_entry(|pair, cell, row, column| {
            let entry = scale * self.pair(pair) * precision[cell];
            out[row] += entry * u[column];
            if row != column {
                out[column] += entry * u[row];
            }
        });
    }

    /// M = 0
    pub fn clear(&mut self) {
        self.within_scatter.fill(0.0);
        self.among_scatter.fill(0.0);
    }

    /// M += the matrix whose entries `entry(place, row, column)` gives, where `place` counts calls
    /// in the order of [`Covariance::each_entry`].
    #[inline]
    pub fn add_entries(&mut self, mut entry: impl FnMut(usize, usize, usize) -> f64) {
        let k = self.width();
        let mut place = 0;
        self.covariance.each_entry(|pair, cell, row, column| {
            let value = entry(place, row, column);
            place += 1;
            let weighted = self.pair(pair) * value;
            self.within_scatter[cell] += weighted;
            if row != column {
                self.within_scatter[cell % k * k + cell / k] += weighted;
            }
            if let Some(scatter) = self.among_scatter.get_mut(pair) {
                let mirrored = row != column && row / k == column / k;
                *scatter += if mirrored { 2.0 } else { 1.0 } * self.within.precision[cell] * value;
            }
        });
    }

    /// M += uu'
    pub fn add_outer(&mut self, u: &[f64]) {
        match (self.width(), self.covariance.pattern()) {
            (1, None) => self.within_scatter[0] += dot(u, u),
            (1, Some(pattern)) => drop(self.add_linked_outer(pattern, u)),
            _ => self.add_entries(|_, row, column| u[row] * u[column]),
        }
    }

    /// M += uu' and gradient −= Du, which together need one product with K.
    pub fn add_effects(&mut self, u: &[f64], gradient: &mut [f64]) {
        if let (1, Some(pattern)) = (self.width(), self.covariance.pattern()) {
            let product = self.add_linked_outer(pattern, u);
            return add_scaled(gradient, -self.within.precision[0], &product);
        }
        self.add_outer(u);
        self.add_product(gradient, -1.0, u);
    }

    /// M += uu' for k = 1. Returns Ku.
    fn add_linked_outer(&mut self, pattern: &Pattern, u: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; u.len()];
        pattern.multiply(&self.among, u, &mut product);
        self.within_scatter[0] += dot(u, &product);
        if self.covariance.varies_among() {
            add_outer_on(pattern, self.within.precision[0], u, &mut self.among_scatter);
        }
        product
    }

    /// Adds a k×k matrix to each unit's own block of M.
    pub fn add_blocks(&mut self, blocks: &[f64]) {
        let size = self.within_scatter.len();
        if size == 1 && self.among.is_empty() {
            return self.within_scatter[0] += sum(blocks);
        }
        for (unit, block) in blocks.chunks_exact(size).enumerate() {
            let weight = self.own_weight(unit);
            add_scaled(&mut self.within_scatter, weight, block);
            if let Some(pattern) = self.covariance.pattern() {
                self.among_scatter[pattern.starts[unit]] += dot(&self.within.precision, block);
            }
        }
    }

    /// For k = 1, adds to one entry of M so that tr(KM) grows by `amount` times K's entry.
    #[inline]
    pub fn add_trace(&mut self, entry: usize, diagonal: bool, amount: f64) {
        self.within_scatter[0] += self.among[entry] * amount;
        let share = if diagonal { 1.0 } else { 0.5 };
        self.among_scatter[entry] += share * self.within.precision[0] * amount;
    }

    /// tr(DM)
    pub fn trace(&self) -> f64 {
        dot(&self.within.precision, &self.within_scatter)
    }

    /// Adds the gradient of ½ (log |D| − tr(DM)).
    pub fn pull_back(&self, gradient: &mut [f64]) {
        let Covariance { units, within, among } = self.covariance;
        let (x, rest) = self.x.split_at(within.count());
        let (by_within, by_among) = gradient.split_at_mut(x.len());
        within.pull_back(x, &self.within, *units as f64, &self.within_scatter, by_within);
        if let Some(among) = among.as_ref().filter(|_| !rest.is_empty()) {
            among.pull_back(rest, &self.among, self.width() as f64, &self.among_scatter, by_among);
        }
    }
}
