//! The cone of covariance matrices: their own entries as coordinates, and the best step inside it.
//!
//! A matrix's entries take the places of its free coordinates: the variances, then the lower
//! triangle row by row. Its slack is Σ less a small diagonal floor, below which Σ⁻¹ would lose too
//! many digits.

use std::ops::Range;

use mmmc_linalg::dense;

use super::information::Spectrum;
use crate::math::{add_scaled, dot, invert_lower};

/// The usual floor under each variance, as a share of itself plus its standard error.
pub const FLOOR: f64 = 1e-6;
/// The least weight of the barrier log |slack|, which is also the log-likelihood that it costs.
const LAST_BARRIER: f64 = 1e-10;
/// In standard errors.
const INSET: f64 = 0.3;
const NEWTON_STEPS: usize = 400;

/// One covariance matrix among the coordinates.
#[derive(Clone)]
pub struct Block {
    pub first: usize,
    pub width: usize,
    /// For each variance, the part of its floor that does not grow with it.
    pub least: Vec<f64>,
    /// The share of itself that does.
    pub floor: f64,
}

impl Block {
    /// The log-likelihood that the floor costs, given the gradient by the entries.
    pub fn floor_cost(&self, entries: &[f64], gradient: &[f64]) -> f64 {
        let floors = (self.first..).zip(&self.least);
        floors.map(|(at, least)| -gradient[at] * (least + self.floor * entries[at])).sum()
    }

    pub fn places(&self) -> Range<usize> {
        self.first..self.first + self.width * (self.width + 1) / 2
    }

    /// Each coordinate's place, row and column.
    pub fn cells(&self) -> impl Iterator<Item = (usize, (usize, usize))> + use<> {
        let pairs = (1..self.width).flat_map(|a| (0..a).map(move |b| (a, b)));
        self.places().zip((0..self.width).map(|a| (a, a)).chain(pairs))
    }

    /// The symmetric matrix of some entries, with its diagonal multiplied by `share`.
    fn matrix(&self, entries: &[f64], share: f64) -> Vec<f64> {
        let (k, mut matrix) = (self.width, vec![0.0; self.width * self.width]);
        for (at, (a, b)) in self.cells() {
            matrix[a * k + b] = entries[at] * if a == b { share } else { 1.0 };
            matrix[b * k + a] = matrix[a * k + b];
        }
        matrix
    }

    fn slack(&self, entries: &[f64]) -> Vec<f64> {
        let mut slack = self.matrix(entries, 1.0 - self.floor);
        slack.iter_mut().step_by(self.width + 1).zip(&self.least).for_each(|(v, by)| *v -= by);
        slack
    }

    /// Turns the entries of the slack into those of the matrix.
    pub fn add_floor(&self, entries: &mut [f64]) {
        let variances = entries[self.first..].iter_mut().zip(&self.least);
        variances
            .for_each(|(variance, least)| *variance = (*variance + least) / (1.0 - self.floor));
    }

    pub fn slack_root(&self, entries: &[f64]) -> Option<Vec<f64>> {
        Some(self.roots(self.slack(entries))?.0)
    }

    /// L with LL' = `matrix`, and L⁻¹.
    fn roots(&self, mut matrix: Vec<f64>) -> Option<(Vec<f64>, Vec<f64>)> {
        let (k, mut inverse) = (self.width, vec![0.0; matrix.len()]);
        dense::cholesky(&mut matrix, k).ok()?;
        (0..k).for_each(|a| matrix[a * k + a + 1..(a + 1) * k].fill(0.0));
        invert_lower(&matrix, k, &mut inverse);
        Some((matrix, inverse))
    }

    /// L⁻¹·`matrix`·L⁻ᵀ
    fn whiten(&self, inverse: &[f64], matrix: &[f64]) -> Vec<f64> {
        let times = |right: &[f64]| -> Vec<f64> {
            let rows = inverse.chunks_exact(self.width);
            rows.flat_map(|row| right.chunks_exact(self.width).map(|r| dot(row, r))).collect()
        };
        times(&times(matrix))
    }

    /// Replaces the block's free coordinates by its entries.
    pub fn to_entries(&self, point: &mut [f64]) {
        let (k, mut root) = (self.width, vec![0.0; self.width * self.width]);
        for (at, (a, b)) in self.cells() {
            let (x, left) = (point[at], root[a * k + a]);
            root[a * k + b] = left * x.tanh();
            root[a * k + a] = if a == b { x.exp() } else { left / x.cosh() };
        }
        self.cells()
            .for_each(|(at, (a, b))| point[at] = dot(&root[a * k..][..k], &root[b * k..][..k]));
    }

    /// The inverse of [`Self::to_entries`]. Row j of `slopes` gets the derivative by entry j.
    pub fn to_free(&self, point: &mut [f64], slopes: &mut [f64]) -> Option<()> {
        let (k, d) = (self.width, point.len());
        let (root, inverse) = self.roots(self.matrix(point, 1.0))?;
        // The length of row a from column b on, and half the derivative of its square.
        let rest = |a: usize, b: usize, other: &[f64]| {
            dot(&root[a * k + b..(a + 1) * k], &other[a * k + b..(a + 1) * k])
        };
        for by in self.places() {
            // dL = L·Φ(L⁻¹ dΣ L⁻ᵀ), where Φ keeps the lower triangle and half the diagonal.
            let unit: Vec<f64> = (0..d).map(|at| f64::from(at == by)).collect();
            let white = self.whiten(&inverse, &self.matrix(&unit, 1.0));
            let entry = |a: usize, b: usize| -> f64 {
                let half = |c: usize| if c == b { 0.5 } else { 1.0 };
                (b..=a).map(|c| root[a * k + c] * white[c * k + b] * half(c)).sum()
            };
            let change: Vec<f64> = (0..k * k).map(|at| entry(at / k, at % k)).collect();
            for (at, (a, b)) in self.cells() {
                (point[at], slopes[by * d + at]) = if a == b {
                    (0.5 * rest(a, 0, &root).ln(), rest(a, 0, &change) / rest(a, 0, &root))
                } else {
                    let (own, later) = (root[a * k + b], rest(a, b + 1, &root));
                    let turn = change[a * k + b] - own * rest(a, b + 1, &change) / later;
                    ((own / later.sqrt()).asinh(), turn / rest(a, b, &root).sqrt())
                };
            }
        }
        Some(())
    }

    /// Marks the free coordinates that are on the boundary, given the `entries` near `point`.
    pub fn mark(&self, entries: &[f64], point: &[f64], sides: &mut [f64]) -> Option<()> {
        let (slack, whole) = (self.slack_root(entries)?, self.roots(self.matrix(entries, 1.0))?.0);
        // Whether the rest of a row owes its length to the floor.
        let spent = |a: usize, from: usize| {
            let rest = a * self.width + from..(a + 1) * self.width;
            let [slack, whole] =
                [&slack, &whole].map(|root| dot(&root[rest.clone()], &root[rest.clone()]));
            slack < 0.5 * whole
        };
        for (at, (a, b)) in self.cells() {
            sides[at] = match a == b {
                true => -f64::from(spent(a, 0)),
                false if spent(a, 0) => 0.0,
                false => f64::from(spent(a, b + 1)).copysign(point[at]),
            };
        }
        Some(())
    }
}

/// Maximises g'δ − ½ δ'Bδ while every slack stays positive definite.
///
/// It follows the barrier's central path by damped Newton steps, in coordinates t in which B is the
/// identity. Returns δ and the gain.
pub fn best_step(
    blocks: &[Block],
    entries: &[f64],
    gradient: &[f64],
    matrix: &[f64],
) -> Option<(Vec<f64>, f64)> {
    let m = entries.len();
    // Newton's method cannot start on the boundary, so each variance starts a little higher.
    let (mut moved, mut weighted) = (entries.to_vec(), vec![0.0; m]);
    for at in blocks.iter().flat_map(|block| block.first..block.first + block.width) {
        let root = matrix[at * (m + 1)].abs().max(1e-40).sqrt();
        (moved[at], weighted[at]) = (entries[at] + INSET / root, INSET * root);
    }
    let (mut axes, mut t) = (Vec::new(), Vec::new());
    for (value, vector) in Spectrum::new(matrix, m, &Vec::from_iter(0..m))?.pairs {
        let root = value.abs().max(1e-9).sqrt();
        t.push(root * dot(&vector, &weighted));
        axes.push(vector.iter().map(|entry| entry / root).collect::<Vec<_>>());
    }
    let pull: Vec<f64> = axes.iter().map(|axis| dot(axis, gradient)).collect();
    let first = Some(0.1 + 0.01 * dot(&pull, &pull)).filter(|first| first.is_finite())?;
    let barriers = std::iter::successors(Some(first), |barrier| Some(0.1 * barrier));
    'path: for barrier in barriers.take_while(|&barrier| barrier > LAST_BARRIER) {
        for _ in 0..NEWTON_STEPS {
            let mut step: Vec<f64> = pull.iter().zip(&t).map(|(pull, t)| pull - t).collect();
            let mut curvature: Vec<f64> =
                (0..m * m).map(|at| f64::from(at % (m + 1) == 0)).collect();
            for block in blocks {
                let (_, inverse) = block.roots(block.slack(&moved))?;
                let white = |axis: &Vec<f64>| {
                    block.whiten(&inverse, &block.matrix(axis, 1.0 - block.floor))
                };
                let whites: Vec<_> = axes.iter().map(white).collect();
                for (i, one) in whites.iter().enumerate() {
                    step[i] += barrier * one.iter().step_by(block.width + 1).sum::<f64>();
                    (0..=i).for_each(|j| curvature[i * m + j] += barrier * dot(one, &whites[j]));
                }
            }
            if dense::cholesky(&mut curvature, m).is_err() {
                break 'path;
            }
            dense::solve_lower(&curvature, m, &mut step);
            let decrement = (dot(&step, &step) / barrier).sqrt();
            dense::solve_upper(&curvature, m, &mut step);
            let (length, mut next) = (1.0 / (1.0 + decrement), moved.clone());
            step.iter().zip(&axes).for_each(|(s, axis)| add_scaled(&mut next, length * s, axis));
            // In exact arithmetic the damping keeps the step inside.
            if blocks.iter().any(|block| block.roots(block.slack(&next)).is_none()) {
                break 'path;
            }
            add_scaled(&mut t, length, &step);
            moved = next;
            if decrement < 0.1 {
                break;
            }
        }
    }
    add_scaled(&mut moved, -1.0, entries);
    let gain = dot(&pull, &t) - 0.5 * dot(&t, &t);
    gain.is_finite().then_some((moved, gain))
}
