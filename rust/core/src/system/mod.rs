//! The Gaussian system for `theta` given `x`, whose precision is Q = s·A'WA + D.
//!
//! W is the residual precision, or a family's curvature; s is a scalar pulled out of it. The unit
//! effects' block is sparse. The coefficients are eliminated last, through a dense Schur complement.

mod assembler;
mod averages;
mod compiled;
mod direct;
mod equations;
mod iterative;
mod products;
mod rotation;
mod rowwise;
mod surface;
#[cfg(test)]
mod tests;

pub use assembler::{Assembler, Quadratic};
pub use averages::Averages;
pub use direct::Direct;
pub use equations::{Equations, EquationsAt};
pub use iterative::conjugate_gradients;
use mmmc_linalg::{Analysis, Pattern, dense};
pub use products::reduce;
pub use rotation::Rotation;
pub use rowwise::{Evaluator, Rowwise};
use std::ops::Range;
use std::sync::Arc;
pub use surface::Surface;

use crate::covariance::{Covariance, CovarianceAt};
pub use crate::design::Gram;
use crate::design::Term;
use crate::error::{Result, invalid};

/// More than a dense factorisation reaches on one core.
const FLOPS_PER_NANOSECOND: f64 = 40.0;

/// The sparsity of Q's block for the unit effects.
pub struct Layout {
    /// Holds whole k×k′ blocks, of both Z'WZ and D.
    pub pattern: Pattern,
    /// For each term, the places in the pattern of D's entries.
    pub slots: Vec<Vec<usize>>,
}

impl Layout {
    fn new(pattern: Pattern, terms: &[Term], covariances: &[Covariance]) -> Self {
        let slots_of = |(term, covariance): (&Term, &Covariance)| {
            let mut slots = Vec::new();
            covariance.each_entry(|_, _, row, column| {
                slots.extend(pattern.find(term.first + row, term.first + column));
            });
            slots
        };
        let slots = terms.iter().zip(covariances).map(slots_of).collect();
        Self { pattern, slots }
    }

    /// Writes s·Z'WZ + D on the pattern.
    pub fn precision(
        &self,
        gram: &Gram,
        scale: f64,
        covariances: &[CovarianceAt],
        out: &mut [f64],
    ) {
        out.iter_mut().zip(&gram.random).for_each(|(out, entry)| *out = scale * entry);
        covariances.iter().zip(&self.slots).for_each(|(at, slots)| at.add_to(slots, out));
    }

    /// Sets each term's scatter to its block of Q_uu⁻¹ + Σ vv' over `vectors`.
    pub fn set_scatter(
        &self,
        inverse: &[f64],
        vectors: &[Vec<f64>],
        covariances: &mut [CovarianceAt],
    ) {
        let mut first = 0;
        for (at, slots) in covariances.iter_mut().zip(&self.slots) {
            let effects = first..first + at.covariance.units * at.width();
            at.clear();
            at.add_entries(|place, _, _| inverse[slots[place]]);
            vectors.iter().for_each(|vector| at.add_outer(&vector[effects.clone()]));
            first = effects.end;
        }
    }

    /// The variance of each effect that the user sees, from Q_uu⁻¹ on the pattern.
    pub fn effect_variances(&self, model: &crate::Model, inverse: &[f64]) -> Vec<f64> {
        let mut variances = Vec::new();
        for (term, covariance) in model.design.terms.iter().zip(&model.covariances) {
            let place = |a, b| self.pattern.find(term.first + a, term.first + b);
            let entry = |a, b| place(a, b).map_or(f64::NAN, |place| inverse[place]);
            let effects = 0..term.effects().len();
            variances.extend(effects.map(|effect| covariance.effect_variance(effect, entry)));
        }
        variances
    }

    /// Orders the pattern for a Cholesky factor of at most `max_bytes`.
    pub fn analyse(&self, max_bytes: usize) -> Result<Arc<Analysis>> {
        Analysis::new(&self.pattern, max_bytes).map(Arc::new).map_err(|large| {
            invalid!(
                "the classifications cross so thoroughly that their Cholesky factor would take \
                 {:.1} GB; use sampler=\"auto\" or \"blocked\"",
                large.bytes / 1e9
            )
        })
    }

    /// As [`Self::analyse`], but gives up soon on a factor that would take more than about `cost`
    /// nanoseconds.
    pub fn analyse_within(&self, max_bytes: usize, cost: f64) -> Option<Arc<Analysis>> {
        let analysis =
            Analysis::within(&self.pattern, max_bytes, FLOPS_PER_NANOSECOND * cost).ok()?;
        (analysis.factor_cost() <= cost).then(|| Arc::new(analysis))
    }

    /// The square block of a Gram over one term's `effects`.
    pub fn block(&self, term: usize, effects: Range<usize>, gram: &Gram) -> Block {
        let mut pattern = Pattern { starts: vec![0], rows: Vec::new() };
        let mut places = Vec::new();
        for column in effects.clone() {
            let inside = |&place: &usize| (self.pattern.rows[place] as usize) < effects.end;
            places.extend(self.pattern.column(column).take_while(inside));
            pattern.starts.push(places.len());
        }
        pattern.rows =
            places.iter().map(|&at| self.pattern.rows[at] - effects.start as u32).collect();
        let local = |slot: &usize| places.partition_point(|place| place < slot);
        Block {
            slots: self.slots[term].iter().map(local).collect(),
            values: places.iter().map(|&place| gram.random[place]).collect(),
            pattern,
        }
    }
}

/// One term's own block of Z'WZ. Its rows and columns count within the term.
pub struct Block {
    pub pattern: Pattern,
    pub values: Vec<f64>,
    /// The places of D's entries.
    slots: Vec<usize>,
}

impl Block {
    /// s·Z'WZ + D on the block's pattern.
    pub fn precision(&self, scale: f64, covariance: &CovarianceAt) -> Vec<f64> {
        let mut values: Vec<f64> = self.values.iter().map(|value| scale * value).collect();
        covariance.add_to(&self.slots, &mut values);
        values
    }

    pub fn is_diagonal(&self) -> bool {
        self.pattern.entries() == self.pattern.size()
    }

    /// One column from its diagonal down, as (row, value).
    #[inline]
    pub fn column(&self, column: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let places = self.pattern.column(column);
        let rows = self.pattern.rows[places.clone()].iter().map(|&row| row as usize);
        rows.zip(self.values[places].iter().copied())
    }
}

/// The combinations of coefficients for which a symmetric p×p `matrix` exceeds `least` times RR'.
///
/// They are orthonormal under RR'.
pub fn shared_directions(
    matrix: impl Fn(usize, usize) -> f64,
    root: &[f64],
    p: usize,
    least: f64,
) -> Vec<Vec<f64>> {
    let mut whitened = vec![0.0; p * p];
    for (a, b) in (0..p).flat_map(|a| (0..=a).map(move |b| (a, b))) {
        whitened[a * p + b] = matrix(a, b);
        whitened[b * p + a] = whitened[a * p + b];
    }
    for _ in 0..2 {
        whitened.chunks_exact_mut(p.max(1)).for_each(|row| dense::solve_lower(root, p, row));
        whitened = (0..p * p).map(|at| whitened[at % p * p + at / p]).collect();
    }
    let (values, vectors) = dense::eigen(&whitened, p).unwrap_or_default();
    let kept =
        values.iter().zip(vectors.chunks_exact(p.max(1))).filter(|(value, _)| **value > least);
    let combine = |(_, vector): (_, &[f64])| {
        let mut combination = vector.to_vec();
        dense::solve_upper(root, p, &mut combination);
        combination
    };
    kept.map(combine).collect()
}
