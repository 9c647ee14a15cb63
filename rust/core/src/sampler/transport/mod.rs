//! A map from white coordinates w to parameters, fitted so that w's posterior is nearly N(0, I).
//!
//! It is a Gaussian copula: z = Lw with L lower triangular, then xᵢ = marginᵢ(zᵢ). A copula bends a
//! thin ridge, so a coordinate that nearly follows an earlier one leans on it, and its margin is
//! that of the difference. A poor fit costs efficiency only, since the samplers include the map's
//! Jacobian.

mod margin;

use margin::Margin;
use mmmc_linalg::dense;

use crate::math::{Peak, add_scaled, dot};
use crate::parameters::Scale;

/// Two coordinates lie on a ridge if they are more correlated than this.
const RIDGE: f64 = 0.95;

/// An earlier coordinate, and the multiple of it that is added to a margin's value.
type Lean = Option<(usize, f64)>;

#[derive(Clone)]
pub struct Transport {
    margins: Vec<Margin>,
    /// For the leading coordinates.
    leans: Vec<Lean>,
    /// L, over the first `linked` coordinates; the rest are independent.
    root: Vec<f64>,
    linked: usize,
}

/// How many independent draws some draws are worth, and how many the map before them is.
#[derive(Clone, Copy)]
pub struct Worth {
    pub effective: f64,
    pub before: f64,
}

impl Worth {
    pub fn new(effective: f64) -> Self {
        Self { effective, before: 3.0 }
    }

    fn trust(&self) -> f64 {
        self.effective / (self.effective + self.before)
    }
}

/// Each margin's dx/dz and d log(dx/dz)/dz at one point.
pub type Slopes = Vec<(f64, f64)>;

/// The draws less their mean, and the length of that vector.
fn centred(mut draws: Vec<f64>) -> (Vec<f64>, f64) {
    let mean = draws.iter().sum::<f64>() / draws.len() as f64;
    draws.iter_mut().for_each(|draw| *draw -= mean);
    let length = dot(&draws, &draws).sqrt().max(f64::MIN_POSITIVE);
    (draws, length)
}

/// For each column, its regression on the earlier one that it follows most closely along a ridge.
fn ridges(columns: &[Vec<f64>], effective: f64) -> Vec<Lean> {
    let columns: Vec<_> = columns.iter().cloned().map(centred).collect();
    // Few draws must show more, or chance and drift would pass for a ridge.
    let least = 1.0 - (1.0 - RIDGE) * (effective / 20.0).min(1.0).powi(2);
    let lean = |(a, (own, length)): (usize, &(Vec<f64>, f64))| {
        let others = columns[..a].iter().map(|(other, its)| dot(own, other) / (length * its));
        let (b, r) = others.enumerate().max_by(|x, y| x.1.abs().total_cmp(&y.1.abs()))?;
        (effective > 5.0 && r.abs() > least).then(|| (b, r * length / columns[b].1))
    };
    columns.iter().enumerate().map(lean).collect()
}

impl Transport {
    fn lean(&self, a: usize) -> Lean {
        self.leans.get(a).copied().flatten()
    }

    /// The Laplace approximation at the peaks of independent sets of coordinates.
    pub fn about(peaks: &[Peak]) -> Self {
        let total: usize = peaks.iter().map(|peak| peak.point.len()).sum();
        let (mut margins, mut correlations) = (Vec::new(), vec![0.0; total * total]);
        for Peak { point, covariance } in peaks {
            let (first, d) = (margins.len(), point.len());
            let sd = |a: usize| covariance[a * d + a].sqrt();
            margins.extend((0..d).map(|a| Margin::Linear { centre: point[a], scale: sd(a) }));
            for (a, b) in (0..d * d).map(|at| (at / d, at % d)) {
                correlations[(first + a) * total + first + b] =
                    covariance[a * d + b] / (sd(a) * sd(b));
            }
        }
        Self::with_correlations(margins, correlations)
    }

    fn with_correlations(margins: Vec<Margin>, mut root: Vec<f64>) -> Self {
        let linked =
            if dense::cholesky(&mut root, margins.len()).is_ok() { margins.len() } else { 0 };
        Self { margins, leans: Vec::new(), root, linked }
    }

    /// The same map, followed by identities up to `dimension` coordinates.
    pub fn padded(mut self, dimension: usize) -> Self {
        self.margins.resize(dimension, Margin::Linear { centre: 0.0, scale: 1.0 });
        self
    }

    /// The correlation of two coordinates of z.
    fn correlation(&self, a: usize, b: usize) -> f64 {
        let row = |a: usize| &self.root[a * self.linked..][..self.linked];
        if a.max(b) < self.linked { dot(row(a), row(b)) } else { 0.0 }
    }

    /// Refits the leading coordinates to draws, given as one column each.
    pub fn refit(&self, columns: &[Vec<f64>], scales: &[Option<Scale>], worth: Worth) -> Self {
        let (d, effective) = (columns.len(), worth.effective);
        let leans = ridges(columns, effective);
        let mut columns = columns.to_vec();
        for (a, lean) in leans.iter().enumerate().rev() {
            let (earlier, own) = columns.split_at_mut(a);
            lean.iter().for_each(|&(b, by)| add_scaled(&mut own[0], -by, &earlier[b]));
        }
        // This map says nothing of a coordinate that now leans otherwise.
        let same = |a: usize| leans[a].map(|lean| lean.0) == self.lean(a).map(|lean| lean.0);
        let fit = |(a, column): (usize, &Vec<f64>)| {
            let scale = scales.get(a).copied().flatten().filter(|_| leans[a].is_none());
            let sd = centred(column.clone()).1 / (column.len() as f64).sqrt();
            let fresh = Margin::Linear { centre: 0.0, scale: sd.max(1e-12) };
            if same(a) { &self.margins[a] } else { &fresh }.refit(column, scale, worth)
        };
        let margins: Vec<Margin> = columns.iter().enumerate().map(fit).collect();
        let standardise = |(margin, column): (&Margin, &Vec<f64>)| {
            let (z, length) = centred(column.iter().map(|&x| margin.invert(x)).collect());
            z.iter().map(|z| z / length).collect()
        };
        let z: Vec<Vec<f64>> = margins.iter().zip(&columns).map(standardise).collect();
        let mut correlations: Vec<f64> = (0..d * d).map(|at| dot(&z[at / d], &z[at % d])).collect();
        // Correlations that noise could explain are dropped, and the rest shrunk until they fit.
        correlations
            .iter_mut()
            .for_each(|r| *r *= (1.0 - 4.0 * (1.0 - *r * *r) / (effective * *r * *r)).max(0.0));
        for (at, r) in correlations.iter_mut().enumerate() {
            let (a, b) = (at / d, at % d);
            let before = if same(a) && same(b) { self.correlation(a, b) } else { 0.0 };
            *r += (1.0 - worth.trust()) * (before - *r);
        }
        let mut shrink = 1.0 - 1.0 / (effective + worth.before - 2.0);
        loop {
            let entry = |diagonal: f64, at: usize| {
                if at.is_multiple_of(d + 1) { diagonal } else { shrink * correlations[at] }
            };
            let mut margin_left: Vec<f64> =
                (0..d * d).map(|at| entry(1.0 - 0.5 * (1.0 - shrink), at)).collect();
            if shrink < 0.05 || dense::cholesky(&mut margin_left, d).is_ok() {
                let matrix = (0..d * d).map(|at| entry(1.0, at)).collect();
                let fitted = Self { leans, ..Self::with_correlations(margins, matrix) };
                return fitted.padded(self.margins.len());
            }
            shrink *= 0.9;
        }
    }

    /// Roughly each parameter's standard deviation.
    pub fn spreads(&self) -> Vec<f64> {
        let mut spreads: Vec<f64> = Vec::new();
        for (a, margin) in self.margins.iter().enumerate() {
            let borrowed = self.lean(a).map_or(0.0, |(b, by)| by * spreads[b]);
            spreads.push(margin.at(0.0).slope.hypot(borrowed));
        }
        spreads
    }

    /// A peak of the parameters as one of w, by differences across its spread.
    pub fn whiten(&self, peak: &Peak) -> Peak {
        let (d, mut root) = (peak.point.len(), peak.covariance.clone());
        let (mut point, mut moved, mut covariance) = (vec![0.0; d], vec![0.0; d], vec![0.0; d * d]);
        self.invert(&peak.point, &mut point);
        for axis in 0..if dense::cholesky(&mut root, d).is_ok() { d } else { 0 } {
            let shift = |a: usize| if a < axis { 0.0 } else { root[a * d + axis] };
            let x: Vec<f64> = (0..d).map(|a| peak.point[a] + shift(a)).collect();
            self.invert(&x, &mut moved);
            add_scaled(&mut moved, -1.0, &point);
            for (row, &entry) in covariance.chunks_exact_mut(d).zip(&moved) {
                add_scaled(row, entry, &moved);
            }
        }
        Peak { point, covariance }
    }

    pub fn dimension(&self) -> usize {
        self.margins.len()
    }

    /// Writes x and returns the log Jacobian, up to a constant.
    pub fn forward(&self, w: &[f64], x: &mut [f64], slopes: &mut Slopes) -> f64 {
        slopes.clear();
        let mut log_jacobian = 0.0;
        for (a, margin) in self.margins.iter().enumerate() {
            let z = if a < self.linked {
                dot(&self.root[a * self.linked..][..=a], &w[..=a])
            } else {
                w[a]
            };
            let point = margin.at(z);
            x[a] = point.x + self.lean(a).map_or(0.0, |(b, by)| by * x[b]);
            log_jacobian += point.log_slope;
            slopes.push((point.slope, point.bend));
        }
        log_jacobian
    }

    /// Writes the gradient by w of a function of x plus the log Jacobian. It spoils `by_x`.
    pub fn pull_back(&self, slopes: &Slopes, by_x: &mut [f64], by_w: &mut [f64]) {
        by_w.fill(0.0);
        for (a, (slope, bend)) in slopes.iter().enumerate().rev() {
            self.lean(a).into_iter().for_each(|(b, by)| by_x[b] += by * by_x[a]);
            let by_z = by_x[a] * slope + bend;
            match a < self.linked {
                true => add_scaled(&mut by_w[..=a], by_z, &self.root[a * self.linked..][..=a]),
                false => by_w[a] = by_z,
            }
        }
    }

    pub fn invert(&self, x: &[f64], w: &mut [f64]) {
        for (a, (margin, w)) in self.margins.iter().zip(w.iter_mut()).enumerate() {
            *w = margin.invert(x[a] - self.lean(a).map_or(0.0, |(b, by)| by * x[b]));
        }
        dense::solve_lower(
            &self.root[..self.linked * self.linked],
            self.linked,
            &mut w[..self.linked],
        );
    }
}
