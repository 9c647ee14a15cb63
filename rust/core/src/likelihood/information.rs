//! The pieces of the average information, ½ qᵢ'V⁻¹qⱼ with the working vectors qⱼ = (∂V/∂xⱼ)V⁻¹r.
//!
//! V = W⁻¹ + ZD⁻¹Z' is never formed: V⁻¹ = W − WZQ⁻¹Z'W, and a term's qⱼ is Z(∂D⁻¹/∂xⱼ)Du.

use mmmc_linalg::{Analysis, dense};

use super::solver::{Cholesky, Solver};
use crate::covariance::{Covariance, CovarianceAt, Structure};
use crate::design::{Design, Term};
use crate::math::{add_scaled, dot};
use crate::model::Model;
use crate::parameters::Parameters;
use crate::team::Team;

const STEP: f64 = 1e-5;

/// The derivative of `f` by one coordinate; one-sided where `f` is `None` on the other side.
pub fn derivative(
    x: &[f64],
    coordinate: usize,
    f: impl FnMut(&[f64]) -> Option<Vec<f64>>,
) -> Option<Vec<f64>> {
    difference(x, (coordinate, STEP), f)
}

/// [`derivative`] with a given step.
pub fn difference(
    x: &[f64],
    (coordinate, step): (usize, f64),
    mut f: impl FnMut(&[f64]) -> Option<Vec<f64>>,
) -> Option<Vec<f64>> {
    let mut side = |step: f64| {
        let mut moved = x.to_vec();
        moved[coordinate] += step;
        f(&moved).map(|values| (values, step)).or_else(|| Some((f(x)?, 0.0)))
    };
    let ((above, high), (below, low)) = (side(step)?, side(-step)?);
    (high > low).then(|| above.iter().zip(below).map(|(a, b)| (a - b) / (high - low)).collect())
}

/// The gradient of ½ log |K|, given K's `values` at `x`.
pub fn log_det_slopes(among: &dyn Structure, x: &[f64], values: &[f64]) -> Vec<f64> {
    let mut gradient = vec![0.0; x.len()];
    among.pull_back(x, values, 1.0, &vec![0.0; values.len()], &mut gradient);
    gradient
}

/// A step for differences that stays well short of where K is singular, given that gradient.
pub fn safe_step(slope: f64) -> f64 {
    STEP.min(0.01 / slope.abs())
}

/// Differentiates one covariance.
pub struct Working<'a> {
    covariance: &'a Covariance,
    /// For K, if it has parameters.
    factor: Option<Cholesky<'a>>,
}

impl<'a> Working<'a> {
    pub fn new(covariance: &'a Covariance, team: &'a Team) -> Self {
        let pattern = covariance.pattern().filter(|_| covariance.varies_among());
        let analysis = pattern.and_then(|pattern| Analysis::new(pattern, usize::MAX).ok());
        Self { covariance, factor: analysis.map(|found| Cholesky::new(found, team)) }
    }

    /// (∂D⁻¹/∂xⱼ)Du for each of the covariance's own coordinates `x`, at which `at` stands.
    pub fn vectors(&mut self, at: &CovarianceAt, x: &[f64], u: &[f64]) -> Option<Vec<Vec<f64>>> {
        let Covariance { units, within, among } = self.covariance;
        let (k, (own, rest)) = (within.width, x.split_at(within.count()));
        let times = |rows: &[f64], matrix: &[f64]| {
            let mut out = vec![0.0; rows.len()];
            dense::multiply(rows, matrix, *units, k, k, &mut out);
            out
        };
        let sigma = |x: &[f64]| {
            let mut root = vec![0.0; k * k];
            within.root(x, &mut root);
            Some(
                (0..k * k)
                    .map(|at| dot(&root[at / k * k..][..k], &root[at % k * k..][..k]))
                    .collect(),
            )
        };
        let pulled = times(u, &at.within.precision);
        let mut vectors = Vec::new();
        for coordinate in 0..own.len() {
            vectors.push(times(&pulled, &derivative(own, coordinate, sigma)?));
        }
        let Some(among) = among.as_ref().filter(|_| !rest.is_empty()) else { return Some(vectors) };
        let factor = self.factor.as_mut()?;
        factor.update(&at.among)?;
        for (coordinate, by_log_det) in log_det_slopes(&**among, rest, &at.among).iter().enumerate()
        {
            let slope = difference(rest, (coordinate, safe_step(*by_log_det)), |x| {
                let mut values = vec![0.0; at.among.len()];
                among.precision(x, &mut values).map(|_| values)
            })?;
            let (mut pushed, mut product) = (vec![0.0; u.len()], vec![0.0; *units]);
            for a in 0..k {
                let column: Vec<f64> = u.iter().skip(a).step_by(k).copied().collect();
                among.pattern().multiply(&slope, &column, &mut product);
                pushed.iter_mut().skip(a).step_by(k).zip(&product).for_each(|(out, v)| *out = -v);
            }
            vectors.push(factor.solve(&pushed, k)?);
        }
        Some(vectors)
    }
}

/// The working vector, over the rows of `design`, of each of the terms' coordinates.
pub fn term_vectors(
    (model, design): (&Model, &Design),
    working: &mut [Working],
    covariances: &[CovarianceAt],
    (x, u): (&[f64], &[f64]),
) -> Option<Vec<Vec<f64>>> {
    let mut vectors = Vec::new();
    for (at, (term, working)) in design.terms.iter().zip(working).enumerate() {
        let own = &x[model.term_parameters(at)];
        for effects in working.vectors(&covariances[at], own, &u[term.effects()])? {
            vectors.push(vec![0.0; design.rows]);
            add_term(term, &effects, vectors.last_mut()?);
        }
    }
    Some(vectors)
}

/// rows += Z·effects, for one term and its own effects.
pub fn add_term(term: &Term, effects: &[f64], rows: &mut [f64]) {
    for (row, out) in rows.iter_mut().enumerate() {
        term.each_in_row(row, |effect, value| *out += value * effects[effect - term.first]);
    }
}

/// [Z X]'·rows
pub fn transposed(design: &Design, rows: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; design.effects()];
    for term in &design.terms {
        for (row, weight) in rows.iter().enumerate() {
            term.each_in_row(row, |effect, value| out[effect] += value * weight);
        }
    }
    for column in &design.fixed {
        out.push(rows.iter().enumerate().map(|(row, weight)| column.at(row) * weight).sum());
    }
    out
}

/// Subtracts tᵢ'Q⁻¹tⱼ from a square matrix, where the t are the first `effects` entries of `vectors`.
pub fn eliminate_effects(
    matrix: &mut [f64],
    vectors: &[Vec<f64>],
    effects: usize,
    solver: &mut dyn Solver,
) -> Option<()> {
    let width = vectors.len();
    if width * effects > 0 {
        let rhs: Vec<f64> =
            (0..effects).flat_map(|at| vectors.iter().map(move |v| v[at])).collect();
        let mut product = vec![0.0; width * width];
        dense::cross(&rhs, &solver.solve(&rhs, width)?, effects, width, width, &mut product);
        add_scaled(matrix, -1.0, &product);
    }
    Some(())
}

/// Solves with a symmetric matrix on its `kept` coordinates, so that a gradient gives a way up.
pub fn ascent(matrix: &[f64], kept: &[usize], gradient: &[f64]) -> Option<Vec<f64>> {
    let (size, m) = (gradient.len(), kept.len());
    let entry = |at: usize| matrix[kept[at / m] * size + kept[at % m]];
    let mut root: Vec<f64> = (0..m * m).map(entry).collect();
    let regular = dense::cholesky(&mut root, m).is_ok()
        && (0..m * m).step_by(m + 1).all(|at| root[at].powi(2) > 1e-5 * entry(at).max(1e-35));
    if !regular {
        return Some(Spectrum::new(matrix, size, kept)?.solve(gradient));
    }
    let mut solved: Vec<f64> = kept.iter().map(|&a| gradient[a]).collect();
    dense::solve_lower(&root, m, &mut solved);
    dense::solve_upper(&root, m, &mut solved);
    let mut out = vec![0.0; size];
    kept.iter().zip(solved).for_each(|(&a, value)| out[a] = value);
    Some(out)
}

/// A symmetric matrix on some of its coordinates, scaled to a unit diagonal and decomposed.
pub struct Spectrum {
    /// Eigenvalues of the scaled matrix, each with its vector in all the original coordinates.
    pub pairs: Vec<(f64, Vec<f64>)>,
    /// The sizes of the matrix's diagonal.
    diagonal: Vec<f64>,
}

impl Spectrum {
    pub fn new(matrix: &[f64], size: usize, kept: &[usize]) -> Option<Self> {
        let diagonal: Vec<f64> =
            (0..size).map(|a| matrix[a * (size + 1)].abs().max(1e-40)).collect();
        let scale = |a: usize| 1.0 / diagonal[a].sqrt();
        let entry =
            |a, b| 0.5 * (matrix[a * size + b] + matrix[b * size + a]) * scale(a) * scale(b);
        let scaled: Vec<f64> =
            kept.iter().flat_map(|&a| kept.iter().map(move |&b| entry(a, b))).collect();
        let (values, vectors) = dense::eigen(&scaled, kept.len())?;
        let spread = |vector: &[f64]| {
            let mut whole = vec![0.0; size];
            kept.iter().zip(vector).for_each(|(&a, value)| whole[a] = value * scale(a));
            whole
        };
        let vectors = vectors.chunks_exact(kept.len().max(1)).map(spread);
        Some(Self { pairs: values.into_iter().zip(vectors).collect(), diagonal })
    }

    /// The matrix is the sum of each eigenvalue times the outer product of its vector's dual.
    pub fn dual(&self, vector: &[f64]) -> Vec<f64> {
        vector.iter().zip(&self.diagonal).map(|(entry, own)| entry * own).collect()
    }

    /// Solves with every eigenvalue made positive, so that a gradient gives a way up.
    pub fn solve(&self, rhs: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.diagonal.len()];
        for (value, vector) in &self.pairs {
            // Where there is neither slope nor curvature, rounding alone would set the step.
            let slope = dot(vector, rhs);
            if value.abs() > 1e-9 || slope.abs() > 1e-7 {
                add_scaled(&mut out, slope / value.abs().max(1e-11), vector);
            }
        }
        out
    }
}
