//! Conjugate gradients and stochastic Lanczos quadrature in place of a factor.
//!
//! This is the symmetric successive over-relaxation scheme of Kündig and Sigrist (2025). Scale Q to
//! I + L + L', with L strictly lower, and let M = (I + L)⁻¹(I + L + L')(I + L)⁻ᵀ. For a probe z of
//! random signs, z'log(M)z estimates log |M|, and ab' estimates the scaled Q⁻¹, where b = (I + L)⁻ᵀz
//! and a = (I + L)⁻ᵀM⁻¹z. Every evaluation uses the same probes, so the estimates are smooth in Q.

use std::array::from_fn;
use std::ops::Range;

use mmmc_linalg::{Pattern, dense};
use rand::RngExt;

use super::solver::{GROUPS, Solver};
use crate::math::random::streams;
use crate::math::{dot, sum, sum_of_logs, vectorised};
use crate::team::Team;

/// Probes are solved this many at a time.
pub const PROBE_LANES: usize = 16;
const SOLVE_LANES: usize = 4;
const MAX_ITERATIONS: usize = 2000;
const PROBE_TOLERANCE: f64 = 1e-4;
const SOLVE_TOLERANCE: f64 = 1e-7;

/// N vectors side by side.
type Block<const N: usize> = Vec<[f64; N]>;
/// Each iteration's step length, and the ratio of squared residuals after it.
type Steps = Vec<(f64, f64)>;

pub struct Lanczos<'a> {
    pattern: &'a Pattern,
    team: &'a Team<'a>,
    /// diag(Q)^(−½)
    scales: Vec<f64>,
    /// L on the pattern.
    lower: Vec<f64>,
    /// z, a − b and b for each block of probes.
    probes: Vec<[Block<PROBE_LANES>; 3]>,
    used: Range<usize>,
    error: f64,
}

impl<'a> Lanczos<'a> {
    pub fn new(pattern: &'a Pattern, probes: usize, seed: u64, team: &'a Team) -> Self {
        let block = |mut rng: crate::math::random::Rng| {
            let signs = |_| from_fn(|_| if rng.random() { 1.0 } else { -1.0 });
            [(0..pattern.size()).map(signs).collect(), Vec::new(), Vec::new()]
        };
        let probes: Vec<_> = streams(seed).take(probes.div_ceil(PROBE_LANES)).map(block).collect();
        let (used, lower) = (0..probes.len() * PROBE_LANES, vec![0.0; pattern.entries()]);
        Self { pattern, team, scales: Vec::new(), lower, probes, used, error: 0.0 }
    }

    #[inline(always)]
    fn below(&self, column: usize) -> impl Iterator<Item = (&u32, &f64)> {
        let places = self.pattern.starts[column] + 1..self.pattern.starts[column + 1];
        self.pattern.rows[places.clone()].iter().zip(&self.lower[places])
    }

    /// v = (I + L)⁻¹v
    fn sweep_down<const N: usize>(&self, v: &mut [[f64; N]]) {
        vectorised!({
            for column in 0..v.len() {
                let own = v[column];
                for (&row, value) in self.below(column) {
                    let out = &mut v[row as usize];
                    for lane in 0..N {
                        out[lane] -= value * own[lane];
                    }
                }
            }
        })
    }

    /// v = (I + L)⁻ᵀv
    fn sweep_up<const N: usize>(&self, v: &mut [[f64; N]]) {
        vectorised!({
            for column in (0..v.len()).rev() {
                let mut own = v[column];
                for (&row, value) in self.below(column) {
                    let other = &v[row as usize];
                    for lane in 0..N {
                        own[lane] -= value * other[lane];
                    }
                }
                v[column] = own;
            }
        })
    }

    /// (I + L)⁻ᵀM⁻¹·rhs by conjugate gradients, with each lane's steps.
    fn iterate<const N: usize>(
        &self,
        mut residual: Block<N>,
        tolerance: f64,
    ) -> Option<(Block<N>, [Steps; N])> {
        let zeros = || vec![[0.0; N]; residual.len()];
        let (mut solution, mut swept, mut product) = (zeros(), zeros(), zeros());
        let mut direction = residual.clone();
        let mut sizes = dots(&residual, &residual);
        let goals = sizes.map(|size| tolerance * tolerance * size);
        let mut steps: [Steps; N] = from_fn(|_| Vec::new());
        for _ in 0..MAX_ITERATIONS {
            self.team.check().ok()?;
            let active: [bool; N] = from_fn(|lane| sizes[lane] > goals[lane]);
            if !active.contains(&true) {
                return sizes.iter().all(|size| size.is_finite()).then_some((solution, steps));
            }
            // Mv = t + (I + L)⁻¹(v − t) with t = (I + L)⁻ᵀv, which needs no product with Q.
            swept.copy_from_slice(&direction);
            self.sweep_up(&mut swept);
            product.copy_from_slice(&direction);
            combine(&mut product, [1.0; N], [-1.0; N], &swept);
            self.sweep_down(&mut product);
            combine(&mut product, [1.0; N], [1.0; N], &swept);
            let ratio = |top: [f64; N], bottom: [f64; N]| -> [f64; N] {
                from_fn(|lane| if active[lane] { top[lane] / bottom[lane] } else { 0.0 })
            };
            let lengths = ratio(sizes, dots(&direction, &product));
            combine(&mut solution, [1.0; N], lengths, &swept);
            combine(&mut residual, [1.0; N], lengths.map(|length| -length), &product);
            let before = std::mem::replace(&mut sizes, dots(&residual, &residual));
            let carried = ratio(sizes, before);
            combine(&mut direction, carried, [1.0; N], &residual);
            for lane in (0..N).filter(|&lane| active[lane]) {
                steps[lane].push((lengths[lane], carried[lane]));
            }
        }
        None
    }
}

fn dots<const N: usize>(a: &[[f64; N]], b: &[[f64; N]]) -> [f64; N] {
    a.iter().zip(b).fold([0.0; N], |sums, (a, b)| from_fn(|lane| sums[lane] + a[lane] * b[lane]))
}

/// out = keep·out + scale·other
fn combine<const N: usize>(
    out: &mut [[f64; N]],
    keep: [f64; N],
    scale: [f64; N],
    other: &[[f64; N]],
) {
    for (out, other) in out.iter_mut().zip(other) {
        *out = from_fn(|lane| keep[lane] * out[lane] + scale[lane] * other[lane]);
    }
}

/// z'log(M)z / z'z, from the tridiagonal matrix that the steps of conjugate gradients imply.
fn quadrature(steps: &Steps) -> Option<f64> {
    let size = steps.len();
    let mut matrix = vec![0.0; size * size];
    for (at, (length, carried)) in steps.iter().enumerate() {
        matrix[at * (size + 1)] += 1.0 / length;
        if at + 1 < size {
            matrix[(at + 1) * size + at] = carried.sqrt() / length;
            matrix[(at + 1) * (size + 1)] = carried / length;
        }
    }
    let (values, vectors) = dense::eigen(&matrix, size)?;
    Some(values.iter().enumerate().map(|(at, value)| vectors[at * size].powi(2) * value.ln()).sum())
}

impl Solver for Lanczos<'_> {
    fn update(&mut self, values: &[f64]) -> Option<()> {
        let Pattern { starts, rows } = self.pattern;
        self.scales = starts[..starts.len() - 1].iter().map(|&at| values[at].powf(-0.5)).collect();
        for (column, scale) in self.scales.iter().enumerate() {
            for at in self.pattern.column(column) {
                self.lower[at] = values[at] * scale * self.scales[rows[at] as usize];
            }
        }
        self.scales.iter().all(|scale| scale.is_normal()).then_some(())
    }

    fn solve(&mut self, rhs: &[f64], width: usize) -> Option<Vec<f64>> {
        let mut out = vec![0.0; rhs.len()];
        for first in (0..width).step_by(SOLVE_LANES) {
            let scaled = |(row, scale): (&[f64], &f64)| {
                from_fn(|lane| row.get(first + lane).map_or(0.0, |value| value * scale))
            };
            let mut block: Block<SOLVE_LANES> =
                rhs.chunks_exact(width).zip(&self.scales).map(scaled).collect();
            self.sweep_down(&mut block);
            let (solved, _) = self.iterate(block, SOLVE_TOLERANCE)?;
            for ((row, solved), scale) in out.chunks_exact_mut(width).zip(solved).zip(&self.scales)
            {
                row[first..].iter_mut().zip(solved).for_each(|(out, value)| *out = value * scale);
            }
        }
        Some(out)
    }

    fn log_det(&mut self) -> Option<f64> {
        let mut estimates = Vec::new();
        for block in 0..self.probes.len() {
            let mut b = self.probes[block][0].clone();
            let (mut a, steps) = self.iterate(b.clone(), PROBE_TOLERANCE)?;
            self.sweep_up(&mut b);
            combine(&mut a, [1.0; PROBE_LANES], [-1.0; PROBE_LANES], &b);
            (self.probes[block][1], self.probes[block][2]) = (a, b);
            for steps in &steps {
                estimates.push(self.scales.len() as f64 * quadrature(steps)?);
            }
        }
        let mean = sum(&estimates) / estimates.len() as f64;
        self.error = standard_error(&estimates);
        Some(mean - 2.0 * sum_of_logs(&self.scales)).filter(|value| value.is_finite())
    }

    /// Terms of known mean are taken out of ab': zz', and on the diagonal 2z(b − z).
    fn inverse(&mut self, out: &mut [f64], whole: bool) -> Option<()> {
        let wanted = |j: usize| {
            let places = self.pattern.column(j);
            places.start..if whole { places.end } else { places.start + 1 }
        };
        (0..self.scales.len()).for_each(|j| out[wanted(j)].fill(0.0));
        let rows = &self.pattern.rows;
        for (block, [z, gap, b]) in self.probes.iter().enumerate() {
            self.team.check().ok()?;
            let weights: [f64; PROBE_LANES] =
                from_fn(|lane| f64::from(self.used.contains(&(block * PROBE_LANES + lane))));
            for j in (0..z.len()).take_while(|_| weights.contains(&1.0)) {
                let places = self.pattern.column(j);
                let own =
                    |lane: usize| gap[j][lane] * b[j][lane] + (b[j][lane] - z[j][lane]).powi(2);
                out[places.start] +=
                    sum(&weights) + dot(&weights, &from_fn::<_, PROBE_LANES, _>(own));
                if !whole {
                    continue;
                }
                let by_b: [f64; PROBE_LANES] =
                    from_fn(|lane| weights[lane] * (b[j][lane] + 0.5 * gap[j][lane]));
                let by_gap: [f64; PROBE_LANES] = from_fn(|lane| weights[lane] * 0.5 * b[j][lane]);
                let by_z: [f64; PROBE_LANES] = from_fn(|lane| -weights[lane] * z[j][lane]);
                for at in places.skip(1) {
                    let i = rows[at] as usize;
                    let parts: [f64; PROBE_LANES] = from_fn(|lane| {
                        by_b[lane] * b[i][lane]
                            + by_gap[lane] * gap[i][lane]
                            + by_z[lane] * z[i][lane]
                    });
                    out[at] += parts.iter().sum::<f64>();
                }
            }
        }
        for (column, scale) in self.scales.iter().enumerate() {
            let scale = scale / self.used.len() as f64;
            wanted(column).for_each(|at| out[at] *= scale * self.scales[rows[at] as usize]);
        }
        Some(())
    }

    fn cost(&self) -> f64 {
        200.0 * (self.probes.len() * self.pattern.entries()) as f64
    }

    fn error(&self) -> Option<f64> {
        Some(self.error)
    }

    fn restrict(&mut self, group: Option<usize>) {
        let size = self.probes.len() * PROBE_LANES / GROUPS;
        self.used = group.map_or(0..size * GROUPS, |group| group * size..(group + 1) * size);
    }
}

/// The standard error of the mean of independent values.
pub fn standard_error(values: &[f64]) -> f64 {
    let count = values.len() as f64;
    let mean = sum(values) / count;
    (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count * (count - 1.0)))
        .sqrt()
}
