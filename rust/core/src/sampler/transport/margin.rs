//! One increasing map from a standard normal z to a coordinate x.
//!
//! The log of a standard deviation that may be near zero has a long tail, with a shape that its
//! prior sets. Its density is fitted as prior(x) · (v + c)⁻ᵃ · exp(−b / (v + c)) in the variance v,
//! which is exact for a balanced one-way design, and z is mapped through that density's quantiles.

use super::Worth;
use crate::math::quantile::normal_quantile;
use crate::parameters::Scale;

/// Knots stand `SPACING` apart in z, `HALF` of them on each side of zero.
const SPACING: f64 = 0.125;
const HALF: usize = 36;
const GRID: usize = 240;

#[derive(Clone)]
pub enum Margin {
    Linear {
        centre: f64,
        scale: f64,
    },
    /// (x, log dx/dz) at each knot; the log slope is linear between knots and constant beyond.
    Curved(Vec<(f64, f64)>),
}

pub struct Point {
    pub x: f64,
    /// dx/dz
    pub slope: f64,
    /// Its log, up to a constant.
    pub log_slope: f64,
    /// The derivative of that log.
    pub bend: f64,
}

/// ∫ exp(bend · t) dt from 0 to `length`.
fn rise(bend: f64, length: f64) -> f64 {
    if bend == 0.0 { length } else { (bend * length).exp_m1() / bend }
}

/// The log slope's derivative after a knot; zero past the last.
fn bend_after(knots: &[(f64, f64)], knot: usize) -> f64 {
    knots.get(knot + 1).map_or(0.0, |next| (next.1 - knots[knot].1) / SPACING)
}

fn knot_z(knot: usize) -> f64 {
    (knot as f64 - HALF as f64) * SPACING
}

impl Margin {
    pub fn at(&self, z: f64) -> Point {
        match self {
            Self::Linear { centre, scale } => {
                Point { x: centre + scale * z, slope: *scale, log_slope: 0.0, bend: 0.0 }
            }
            Self::Curved(knots) => {
                let knot = ((z / SPACING + HALF as f64) as usize).min(2 * HALF);
                let (length, (x, log_slope)) = (z - knot_z(knot), knots[knot]);
                let bend = if z < knot_z(0) { 0.0 } else { bend_after(knots, knot) };
                let (slope, rise) = (log_slope.exp(), rise(bend, length));
                let log_slope = log_slope + bend * length;
                Point { x: x + slope * rise, slope: slope * (1.0 + bend * rise), log_slope, bend }
            }
        }
    }

    pub fn invert(&self, x: f64) -> f64 {
        match self {
            Self::Linear { centre, scale } => (x - centre) / scale,
            Self::Curved(knots) => {
                let knot = knots.partition_point(|knot| knot.0 <= x).saturating_sub(1);
                let rise = (x - knots[knot].0) / knots[knot].1.exp();
                let bend = if rise < 0.0 { 0.0 } else { bend_after(knots, knot) };
                knot_z(knot) + if bend == 0.0 { rise } else { (bend * rise).ln_1p() / bend }
            }
        }
    }

    /// A margin for these draws. When they are worth little, this one's spread counts too.
    pub fn refit(&self, draws: &[f64], scale: Option<Scale>, worth: Worth) -> Self {
        let effective = worth.effective;
        let count = draws.len() as f64;
        let centre = draws.iter().sum::<f64>() / count;
        let variance = draws.iter().map(|x| (x - centre).powi(2)).sum::<f64>() / count;
        let before = self.at(self.invert(centre).clamp(-2.0, 2.0)).slope;
        let sd = variance.sqrt().max(0.1 * before);
        // A chain that has hardly moved understates the spread, and seldom overstates it.
        let trust = if sd < before { worth.trust() } else { Worth::new(effective).trust() };
        let linear = Self::Linear { centre, scale: sd.powf(trust) * before.powf(1.0 - trust) };
        let skewed = scale.filter(|_| variance > 0.06f64.powi(2) && worth.trust() > 0.8);
        skewed.and_then(|scale| curved(draws, scale, centre, sd, effective)).unwrap_or(linear)
    }
}

/// A point of the grid on which densities are normalised.
struct Node {
    x: f64,
    variance: f64,
    log_prior: f64,
    /// The log of the width of x that it stands for.
    log_width: f64,
}

fn curved(draws: &[f64], scale: Scale, centre: f64, sd: f64, effective: f64) -> Option<Margin> {
    let reach = (30.0f64).min(40.0 / sd).asinh();
    let variance = |x: f64| scale.sd(x).0.powi(2);
    let node = |at: usize| {
        let t = reach * (2.0 * at as f64 / (GRID - 1) as f64 - 1.0);
        let (x, width) = (centre + sd * t.sinh(), sd * t.cosh() * 2.0 * reach / (GRID - 1) as f64);
        Node { x, variance: variance(x), log_prior: scale.log_density(x).0, log_width: width.ln() }
    };
    let grid: Vec<Node> = (0..GRID).map(node).collect();
    let variances: Vec<f64> = draws.iter().map(|&x| variance(x)).collect();
    let typical = variance(centre + 0.5 * sd);
    let fits = [0.01, 0.1, 0.3, 1.0, 3.0, 10.0].map(|c| fit(&grid, &variances, c * typical));
    let best = fits.iter().flatten().map(|fit| fit.0).fold(f64::MIN, f64::max);
    // A larger c leaves more room near zero. Missing a tail costs more than imagining one, so take
    // the largest that the draws do not speak against.
    let (_, log_density) =
        fits.into_iter().flatten().rfind(|fit| (best - fit.0) * effective < 1.0)?;
    tabulate(&grid, &log_density)
}

/// Maximises the likelihood over a and b, by Newton's method, for one c. Returns the mean
/// log-likelihood, less the prior's part, and the log density on the grid.
fn fit(grid: &[Node], variances: &[f64], c: f64) -> Option<(f64, Vec<f64>)> {
    let count = variances.len() as f64;
    let mean = variances.iter().map(|v| (v + c).ln()).sum::<f64>() / count;
    // With t = log(v + c) − mean, the exponent is −a·t − b·e⁻ᵗ = −(a − b)·t − b·(e⁻ᵗ − 1 + t).
    let statistics = |v: f64| {
        let t = (v + c).ln() - mean;
        [t, (-t).exp_m1() + t]
    };
    let seen = variances.iter().map(|&v| statistics(v)[1]).sum::<f64>() / count;
    let table: Vec<[f64; 2]> = grid.iter().map(|node| statistics(node.variance)).collect();
    let exponent = |at: usize, [tilt, b]: [f64; 2]| {
        grid[at].log_prior - tilt * table[at][0] - b * table[at][1]
    };
    let moments = |point: [f64; 2]| {
        let top = (0..GRID).map(|at| exponent(at, point)).fold(f64::MIN, f64::max);
        let mut sums = [0.0; 6];
        for (at, [t, r]) in table.iter().enumerate() {
            let mass = (exponent(at, point) - top + grid[at].log_width).exp();
            sums.iter_mut()
                .zip([1.0, *t, *r, t * t, t * r, r * r])
                .for_each(|(sum, f)| *sum += mass * f);
        }
        (top + sums[0].ln(), sums.map(|sum| sum / sums[0]))
    };
    // A likelihood that grew without bound at either end would put mass where no draw has been.
    let allowed = |[tilt, b]: [f64; 2]| {
        let b = b.max(-0.5 * c / mean.exp());
        [tilt.max(-b - 0.1), b]
    };
    let mut point = [0.0, 0.5 / seen];
    let (mut log_total, mut expected) = moments(point);
    for _ in 0..12 {
        let [_, t, r, tt, tr, rr] = expected;
        let (tt, tr, rr, gap) = (tt - t * t, tr - t * r, rr - r * r, r - seen);
        let step = [rr * t - tr * gap, tt * gap - tr * t].map(|v| v / (tt * rr - tr * tr));
        let before = -point[1] * seen - log_total;
        let better = [1.0, 0.4, 0.1, 0.02].into_iter().find_map(|length| {
            let trial = allowed([point[0] + length * step[0], point[1] + length * step[1]]);
            let found = moments(trial);
            (-trial[1] * seen - found.0 > before + 1e-5).then_some((trial, found))
        });
        let Some(better) = better else { break };
        (point, (log_total, expected)) = better;
    }
    let likelihood = -point[1] * seen - log_total;
    likelihood
        .is_finite()
        .then(|| (likelihood, (0..GRID).map(|at| exponent(at, point) - log_total).collect()))
}

/// The quantile map of a density on the grid, from dx/dz = φ(z) / density(x).
fn tabulate(grid: &[Node], log_density: &[f64]) -> Option<Margin> {
    let masses: Vec<f64> =
        grid.iter().zip(log_density).map(|(node, log)| (log + node.log_width).exp()).collect();
    let mut below = 0.0;
    // (z, x, log dx/dz) at the nodes that are not far out in a tail.
    let mut points = Vec::new();
    for ((node, mass), log) in grid.iter().zip(&masses).zip(log_density) {
        let share = below + 0.5 * mass;
        below += mass;
        if (1e-8..1.0 - 1e-8).contains(&share) {
            let z = normal_quantile(share);
            points.push((z, node.x, -0.5 * (z * z + std::f64::consts::TAU.ln()) - log));
        }
    }
    if points.len() < 8 {
        return None;
    }
    let interpolate = |z: f64| {
        let after = points.partition_point(|point| point.0 < z).clamp(1, points.len() - 1);
        let (left, right) = (points[after - 1], points[after]);
        let share = ((z - left.0) / (right.0 - left.0)).clamp(0.0, 1.0);
        (left.1 + share * (right.1 - left.1), left.2 + share * (right.2 - left.2))
    };
    let mut knots: Vec<(f64, f64)> = (0..=2 * HALF).map(|knot| interpolate(knot_z(knot))).collect();
    let gap =
        |knots: &[(f64, f64)], at: usize| knots[at].1.exp() * rise(bend_after(knots, at), SPACING);
    (HALF..2 * HALF).for_each(|at| knots[at + 1].0 = knots[at].0 + gap(&knots, at));
    (0..HALF).rev().for_each(|at| knots[at].0 = knots[at + 1].0 - gap(&knots, at));
    knots.iter().all(|knot| knot.0.is_finite()).then_some(Margin::Curved(knots))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// log σ for a half-normal σ, at evenly spaced quantiles.
    fn half_normal_margin() -> Margin {
        let draws: Vec<f64> =
            (0..500).map(|at| normal_quantile(0.5 + (at as f64 + 0.5) / 1000.0).ln()).collect();
        let prior = Scale::HalfT { df: 3.0, scale: 25.0 };
        Margin::Linear { centre: 0.0, scale: 1.0 }.refit(&draws, Some(prior), Worth::new(500.0))
    }

    #[test]
    fn a_scale_near_zero_gets_its_long_tail() {
        let margin = half_normal_margin();
        for share in [0.001, 0.05, 0.5, 0.95] {
            let exact = normal_quantile(0.5 + share / 2.0).ln();
            let found = margin.at(normal_quantile(share)).x;
            assert!((found - exact).abs() < 0.15, "{share}: {found} against {exact}");
        }
    }

    #[test]
    fn slopes_and_inverse_match_the_map() {
        let margin = half_normal_margin();
        for z in [-7.0, -4.4, -1.3, 0.01, 2.2, 4.45, 6.0] {
            let (point, above, below) = (margin.at(z), margin.at(z + 1e-6), margin.at(z - 1e-6));
            assert!(((above.x - below.x) / 2e-6 - point.slope).abs() < 1e-6);
            assert!(((above.log_slope - below.log_slope) / 2e-6 - point.bend).abs() < 1e-6);
            assert!((point.log_slope - point.slope.ln()).abs() < 1e-12);
            assert!((margin.invert(point.x) - z).abs() < 1e-9);
        }
    }
}
