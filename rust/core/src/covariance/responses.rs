//! The residuals of several responses, stacked: an observation is a run of rows, one for each
//! response that it has, and its covariance is that part of one matrix Σ.

use mmmc_linalg::{Pattern, dense};

use super::Structure;
use crate::error::{Result, require};
use crate::math::block_pattern;
use crate::parameters::{Parameters, Parts, Within, WithinAt};
use crate::spec;

pub struct Responses {
    within: Within,
    kinds: Vec<Kind>,
    /// Runs of observations of one kind: (kind, how many).
    runs: Vec<(usize, usize)>,
    pattern: Pattern,
}

/// The observations that have the same responses.
struct Kind {
    responses: Vec<usize>,
    count: f64,
}

impl Kind {
    /// The (row, column) of each entry of a block, in the pattern's order.
    fn entries(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let size = self.responses.len();
        (0..size).flat_map(move |b| (b..size).map(move |a| (a, b)))
    }

    /// The inverse of this kind's part of the k×k `matrix`, and that inverse's log determinant.
    fn precision(&self, matrix: &[f64], k: usize) -> Option<(Vec<f64>, f64)> {
        let (own, size) = (&self.responses, self.responses.len());
        let mut root: Vec<f64> =
            own.iter().flat_map(|a| own.iter().map(move |b| matrix[a * k + b])).collect();
        dense::cholesky(&mut root, size).ok()?;
        let mut inverse = vec![0.0; root.len()];
        dense::inverse(&root, size, &mut inverse);
        Some((inverse, -dense::log_det(&root, size)))
    }
}

/// ABA, for square matrices.
fn sandwich(outer: &[f64], inner: &[f64], size: usize) -> Vec<f64> {
    let (mut half, mut whole) = (vec![0.0; size * size], vec![0.0; size * size]);
    dense::multiply(outer, inner, size, size, size, &mut half);
    dense::multiply(&half, outer, size, size, size, &mut whole);
    whole
}

impl Responses {
    pub fn new(spec: spec::Responses, rows: usize) -> Result<Self> {
        let spec::Responses { width, within, present, kinds: of } = spec;
        require!(width > 0, "there must be at least one response");
        let kind = |flags: &[u32]| Kind {
            responses: (0..width).filter(|&a| flags[a] != 0).collect(),
            count: 0.0,
        };
        let mut kinds: Vec<Kind> = present.chunks_exact(width).map(kind).collect();
        let known = of.iter().all(|&kind| (kind as usize) < kinds.len());
        let sound = known && kinds.iter().all(|kind| !kind.responses.is_empty());
        require!(sound, "an observation has no responses");
        of.iter().for_each(|&kind| kinds[kind as usize].count += 1.0);
        let pattern = block_pattern(of.iter().map(|&kind| kinds[kind as usize].responses.len()));
        require!(pattern.size() == rows, "the observations' responses do not match the rows");
        let runs = of.chunk_by(|a, b| a == b).map(|run| (run[0] as usize, run.len())).collect();
        Ok(Self { within: Within::new(within, width)?, kinds, runs, pattern })
    }

    /// Σ at `x`, in both forms.
    fn covariance(&self, x: &[f64]) -> Option<(WithinAt, Vec<f64>)> {
        let (k, mut at) = (self.within.width, self.within.workspace());
        self.within.set(x, &mut at)?;
        let rows = || at.root.chunks_exact(k);
        let matrix = rows().flat_map(|a| rows().map(move |b| crate::math::dot(a, b))).collect();
        Some((at, matrix))
    }

    /// Adds the gradient, given the sum of each kind's blocks of the scatter.
    fn pull_back_sums(
        &self,
        x: &[f64],
        copies: f64,
        sums: &[Vec<f64>],
        gradient: &mut [f64],
    ) -> Option<()> {
        let (k, (at, matrix)) = (self.within.width, self.covariance(x)?);
        // Twice the gradient by Σ, which is the sum of KSK − copies · count · K over the kinds.
        let mut by_matrix = vec![0.0; k * k];
        for (kind, sums) in self.kinds.iter().zip(sums) {
            let (own, size) = (&kind.responses, kind.responses.len());
            let (precision, mut scatter) = (kind.precision(&matrix, k)?.0, vec![0.0; size * size]);
            for ((a, b), &sum) in kind.entries().zip(sums) {
                (scatter[a * size + b], scatter[b * size + a]) = (sum, sum);
            }
            for (cell, pulled) in sandwich(&precision, &scatter, size).into_iter().enumerate() {
                by_matrix[own[cell / size] * k + own[cell % size]] +=
                    pulled - copies * kind.count * precision[cell];
            }
        }
        self.within.pull_back(x, &at, 0.0, &sandwich(&matrix, &by_matrix, k), gradient);
        Some(())
    }
}

impl Parts for Responses {
    fn parts(&self) -> impl Iterator<Item = &dyn Parameters> {
        [&self.within as &dyn Parameters].into_iter()
    }
}

impl Structure for Responses {
    fn pattern(&self) -> &Pattern {
        &self.pattern
    }

    fn precision(&self, x: &[f64], mut values: &mut [f64]) -> Option<f64> {
        let (matrix, mut log_det) = (self.covariance(x)?.1, 0.0);
        let mut blocks: Vec<Vec<f64>> = Vec::new();
        for kind in &self.kinds {
            let (precision, own) = kind.precision(&matrix, self.within.width)?;
            log_det += kind.count * own;
            blocks.push(
                kind.entries().map(|(a, b)| precision[a * kind.responses.len() + b]).collect(),
            );
        }
        for &(kind, count) in &self.runs {
            let length = blocks[kind].len();
            let run = values.split_off_mut(..count * length)?;
            run[..length].copy_from_slice(&blocks[kind]);
            // Doubling the filled part takes few copies, however small the block is.
            let mut filled = length;
            while filled < run.len() {
                let more = filled.min(run.len() - filled);
                run.copy_within(..more, filled);
                filled += more;
            }
        }
        Some(log_det)
    }

    fn pull_back(&self, x: &[f64], _: &[f64], copies: f64, scatter: &[f64], gradient: &mut [f64]) {
        let mut sums: Vec<Vec<f64>> =
            self.kinds.iter().map(|kind| vec![0.0; kind.entries().count()]).collect();
        let mut first = 0;
        for &(kind, count) in &self.runs {
            let length = sums[kind].len();
            let run = &scatter[first..first + count * length];
            for (cell, sum) in sums[kind].iter_mut().enumerate() {
                *sum += run[cell..].iter().step_by(length).sum::<f64>();
            }
            first += run.len();
        }
        if self.pull_back_sums(x, copies, &sums, gradient).is_none() {
            gradient.fill(f64::NAN);
        }
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn cost(&self) -> f64 {
        let cubes = self.kinds.iter().map(|kind| 500 + 5 * kind.responses.len().pow(3));
        (self.pattern.entries() + cubes.sum::<usize>()) as f64
    }
}
