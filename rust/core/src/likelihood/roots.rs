//! Climbs in the square roots of covariance matrices.
//!
//! With few units a singular matrix can turn a long way for little gain. In its entries that ridge
//! is curved, and the likelihood is convex along it, so steps in the cone crawl. In R, where the
//! slack is RR', the ridge is nearly straight, and BFGS learns its true curvature.

use super::cone::Block;
use super::information::{Spectrum, ascent};
use super::scoring::{Objective, correct};
use crate::math::{add_scaled, dot};

const TOLERANCE: f64 = 1e-9;
const SHORTENINGS: i32 = 12;

/// The coordinates are those outside any block, and then each block's R, row by row.
struct Roots<'a> {
    blocks: &'a [Block],
    outside: Vec<usize>,
    size: usize,
}

impl Roots<'_> {
    /// The entries, and their derivative by each coordinate.
    fn entries(&self, point: &[f64]) -> (Vec<f64>, Vec<Vec<f64>>) {
        let (mut entries, mut slopes) = (vec![0.0; self.size], Vec::new());
        for (&at, &value) in self.outside.iter().zip(point) {
            entries[at] = value;
            slopes.push((0..self.size).map(|other| f64::from(other == at)).collect());
        }
        for block in self.blocks {
            let (k, root) = (block.width, &point[slopes.len()..]);
            let row = |a: usize| &root[a * k..][..k];
            block.cells().for_each(|(at, (a, b))| entries[at] = dot(row(a), row(b)));
            block.add_floor(&mut entries);
            for (i, j) in (0..k * k).map(|cell| (cell / k, cell % k)) {
                let mut slope = vec![0.0; self.size];
                for (at, (a, b)) in block.cells() {
                    slope[at] = f64::from(a == i) * row(b)[j] + f64::from(b == i) * row(a)[j];
                }
                slopes.push(slope);
            }
        }
        (entries, slopes)
    }

    /// A positive definite stand-in for minus the Hessian, from the derivatives by the entries.
    fn curvature(&self, slopes: &[Vec<f64>], gradient: &[f64], matrix: &[f64]) -> Option<Vec<f64>> {
        let (m, mut curvature) = (slopes.len(), Vec::new());
        for slope in slopes {
            let pushed: Vec<f64> =
                matrix.chunks_exact(self.size).map(|row| dot(row, slope)).collect();
            curvature.extend(slopes.iter().map(|other| dot(other, &pushed)));
        }
        let mut first = self.outside.len();
        for block in self.blocks {
            let k = block.width;
            for ((at, (a, b)), j) in block.cells().flat_map(|cell| (0..k).map(move |j| (cell, j))) {
                let (one, other) = (first + a * k + j, first + b * k + j);
                curvature[one * m + other] -= gradient[at];
                curvature[other * m + one] -= gradient[at];
            }
            first += k * k;
        }
        // Turning R changes nothing, so the matrix is singular as well as indefinite.
        let (spectrum, mut positive) =
            (Spectrum::new(&curvature, m, &Vec::from_iter(0..m))?, vec![0.0; m * m]);
        for (value, vector) in &spectrum.pairs {
            let dual = spectrum.dual(vector);
            let rows = positive.chunks_exact_mut(m).zip(&dual);
            rows.for_each(|(row, own)| add_scaled(row, value.abs().max(1e-4) * own, &dual));
        }
        Some(positive)
    }
}

/// Moves `entries` upwards, given the `objective` of them and its value, gradient and information
/// there. Returns the number of steps.
pub fn climb(
    objective: &mut dyn Objective,
    blocks: &[Block],
    entries: &mut Vec<f64>,
    (mut value, gradient, information): (f64, &[f64], &[f64]),
    steps: usize,
) -> Option<usize> {
    let outside = (0..entries.len()).filter(|at| !blocks.iter().any(|b| b.places().contains(at)));
    let roots = Roots { blocks, outside: outside.collect(), size: entries.len() };
    let mut point: Vec<f64> = roots.outside.iter().map(|&at| entries[at]).collect();
    for block in blocks {
        let Some(root) = block.slack_root(entries) else { return Some(0) };
        point.extend(root);
    }
    let chain = |slopes: &[Vec<f64>], by_entries: &[f64]| -> Vec<f64> {
        slopes.iter().map(|slope| dot(slope, by_entries)).collect()
    };
    let (slopes, all) = (roots.entries(&point).1, Vec::from_iter(0..point.len()));
    let mut matrix = roots.curvature(&slopes, gradient, information)?;
    let mut gradient = chain(&slopes, gradient);
    for taken in 0..steps {
        let step = ascent(&matrix, &all, &gradient)?;
        let attempts = if dot(&step, &gradient) < TOLERANCE { 0 } else { SHORTENINGS };
        let found = (0..attempts).find_map(|attempt| {
            let moves: Vec<f64> = step.iter().map(|length| length * 0.3f64.powi(attempt)).collect();
            let trial: Vec<f64> = point.iter().zip(&moves).map(|(x, length)| x + length).collect();
            let at = roots.entries(&trial);
            Some((objective.value(&at.0).filter(|&found| found > value)?, moves, trial, at))
        });
        let Some((found, moves, trial, (moved, slopes))) = found else { return Some(taken) };
        let mut fall = std::mem::replace(&mut gradient, chain(&slopes, &objective.gradient()?));
        add_scaled(&mut fall, -1.0, &gradient);
        correct(&mut matrix, &(moves, fall));
        (point, *entries, value) = (trial, moved, found);
    }
    Some(steps)
}
