//! From the effects that were fitted back to the user's.
//!
//! A slope on an uncentred covariate is almost perfectly correlated with its intercept, which costs
//! the likelihood most of its digits. So the caller may fit a term in orthogonal covariates Z·T. The
//! user's effects are then T·u, and their covariance TΣT'. The same serves a residual variance z'Ωz.
//!
//! Likewise it may centre the covariates of a function exp(γ'w) that multiplies a term's Σ. The
//! user's Σ, which holds where they are zero, is then exp(−γ'w̄) times the one that was fitted.

use super::Settings;
use super::chart::Matrix;
use crate::error::{Result, require};
use crate::math::dot;
use crate::model::Model;
use crate::parameters::{Parameters, Parts};
use crate::system::Layout;

/// A model with its covariance matrices, and any T or w̄ of each part.
pub struct Sheared<'a> {
    pub model: &'a Model,
    pub matrices: Vec<Matrix<'a>>,
    shears: &'a [Option<Vec<f64>>],
    centres: &'a [Option<Vec<f64>>],
}

impl<'a> Sheared<'a> {
    pub fn new(model: &'a Model, Settings { shears, centres, .. }: &'a Settings) -> Result<Self> {
        let (mut matrices, mut first, mut values) = (Vec::new(), 0, Vec::new());
        for (part, own) in model.parts().enumerate() {
            let reported = values.len();
            let matrix = own.matrix().map(|within| Matrix { within, first, reported, part });
            let whole = matrix.as_ref().filter(|matrix| matrix.is_whole()).map(|m| m.within);
            let [shear, centre] = [shears, centres].map(|all| Some(all.get(part)?.as_ref()?.len()));
            let sound = (shear.is_none() || shear == whole.map(|within| within.width.pow(2)))
                && centre <= own.matrix().map(|within| own.count() - within.count());
            require!(sound, "`shears` or `centres` does not fit the covariance of part {part}");
            matrices.extend(matrix);
            first += own.count();
            own.report(&own.start(), &mut values);
        }
        Ok(Self { model, matrices, shears, centres })
    }

    pub fn of(&self, part: usize) -> Option<&'a [f64]> {
        self.shears.get(part)?.as_deref()
    }

    /// The values that the user sees of `x`, with which `point` starts.
    pub fn reported(&self, point: &[f64]) -> Vec<f64> {
        let mut values = Vec::new();
        self.model.report(&point[..self.model.count()], &mut values);
        for &Matrix { within, first, reported, part } in &self.matrices {
            let (k, centre) = (within.width, self.centres.get(part).and_then(Option::as_deref));
            if let Some(shear) = self.of(part) {
                let pairs = (0..k).flat_map(|a| (a + 1..k).map(move |b| (a, b)));
                let (cells, fitted) = ((0..k).map(|a| (a, a)).chain(pairs), values.clone());
                for (out, (a, b)) in values[reported..].iter_mut().zip(cells.clone()) {
                    let weight = |c: usize, d: usize| shear[a * k + c] * shear[b * k + d];
                    let both = |(c, d)| weight(c, d) + if c == d { 0.0 } else { weight(d, c) };
                    let entries = cells.clone().zip(&fitted[reported..]);
                    *out = entries.map(|(cell, entry)| both(cell) * entry).sum();
                }
            }
            if let Some(centre) = centre {
                let factor = (-dot(centre, &point[first + within.count()..][..centre.len()])).exp();
                let entries = &mut values[reported..][..k + within.pairs().count()];
                entries.iter_mut().for_each(|entry| *entry *= factor);
            }
        }
        values
    }

    /// Replaces the coordinates of the effects, with which `theta` starts, by the user's effects.
    pub fn to_effects(&self, theta: &mut [f64]) {
        self.model.to_effects(theta);
        for (at, term) in self.model.design.terms.iter().enumerate() {
            let Some(shear) = self.of(at) else { continue };
            let mut own = vec![0.0; term.width];
            for unit in theta[term.effects()].chunks_exact_mut(term.width) {
                own.copy_from_slice(unit);
                let rows = unit.iter_mut().zip(shear.chunks_exact(term.width));
                rows.for_each(|(out, row)| *out = dot(row, &own));
            }
        }
    }

    /// The variance of each of the user's effects, from Q_uu⁻¹ on the layout's pattern.
    pub fn effect_variances(&self, layout: &Layout, inverse: &[f64]) -> Vec<f64> {
        let mut variances = layout.effect_variances(self.model, inverse);
        for (at, term) in self.model.design.terms.iter().enumerate() {
            let (Some(shear), k) = (self.of(at), term.width) else { continue };
            let entry = |i: usize, j: usize| -> f64 {
                let product = |cell: usize| {
                    let (a, b) = (cell / k, cell % k);
                    let [row, column] = [i - i % k + a, j - j % k + b].map(|at| term.first + at);
                    let entry = layout.pattern.find(row, column).map_or(f64::NAN, |at| inverse[at]);
                    shear[i % k * k + a] * shear[j % k * k + b] * entry
                };
                (0..k * k).map(product).sum()
            };
            for (effect, out) in variances[term.effects()].iter_mut().enumerate() {
                *out = self.model.covariances[at].effect_variance(effect, entry);
            }
        }
        variances
    }
}
