//! Draws covariance parameters by slice sampling, one coordinate at a time.
//!
//! Given the effects u they mix well when the data pin u down; given the standardised effects Λ⁻¹u,
//! when they do not. A sweep does both (Yu and Meng 2011).

use super::units::Evidence;
use crate::covariance::CovarianceAt;
use crate::math::random::{Rng, log_uniform, uniform};
use crate::math::{add_scaled, dot};
use crate::parameters::Parameters;

/// The most steps by which a slice is widened.
const REACH: f64 = 40.0;

/// One covariance's coordinates.
pub struct Slice<'a> {
    pub x: &'a mut [f64],
    /// Roughly each one's posterior sd; zero holds it still.
    pub spread: &'a [f64],
    pub rng: &'a mut Rng,
}

impl Slice<'_> {
    /// Neal's (2003) stepping out and shrinkage. The last call of `density` is at the new point.
    pub fn update(&mut self, at: usize, mut density: impl FnMut(&[f64]) -> f64) {
        let (start, width) = (self.x[at], 3.0 * self.spread[at]);
        let level = density(self.x) + log_uniform(self.rng);
        if width == 0.0 {
            return;
        }
        let mut inside = |value: f64| {
            self.x[at] = value;
            density(self.x) >= level
        };
        let mut left = start - width * uniform(self.rng);
        let mut right = left + width;
        let mut leftward = (REACH * uniform(self.rng)).floor();
        let mut rightward = REACH - 1.0 - leftward;
        while leftward > 0.0 && inside(left) {
            (left, leftward) = (left - width, leftward - 1.0);
        }
        while rightward > 0.0 && inside(right) {
            (right, rightward) = (right + width, rightward - 1.0);
        }
        for _ in 0..100 {
            let value = left + (right - left) * uniform(self.rng);
            if inside(value) {
                return;
            }
            *if value < start { &mut left } else { &mut right } = value;
        }
        inside(start);
    }

    /// Updates Σ's coordinates, given the scatter that `covariance` holds.
    pub fn within(&mut self, covariance: &mut CovarianceAt) {
        for at in 0..covariance.covariance.within.count() {
            self.update(at, |x| covariance.posterior(x, |at| 0.5 * (at.log_det() - at.trace())));
        }
    }

    /// Updates every coordinate, given the effects.
    pub fn centred(&mut self, covariance: &mut CovarianceAt, u: &[f64]) {
        let likelihood = |at: &mut CovarianceAt| {
            at.clear();
            at.add_outer(u);
            0.5 * (at.log_det() - at.trace())
        };
        for at in covariance.covariance.within.count()..self.x.len() {
            self.update(at, |x| covariance.posterior(x, likelihood));
        }
        likelihood(covariance);
        self.within(covariance);
    }
}

/// With u = Λv for each unit, the log-likelihood is s·(g'λ − ½ λ'Tλ) in Λ's lower triangle λ.
#[derive(Default)]
pub struct Interweaver {
    /// g
    linear: Vec<f64>,
    /// T, or any matrix with the same quadratic form.
    quadratic: Vec<f64>,
    root: Vec<f64>,
    standardised: Vec<f64>,
}

/// Where row `a` of a lower triangle starts when it is packed.
fn packed(a: usize) -> usize {
    a * (a + 1) / 2
}

impl Interweaver {
    /// Updates Σ's coordinates given v, and u with them. Takes u'Hu if it is known, and returns it.
    pub fn draw(
        &mut self,
        slice: &mut Slice,
        data: &Evidence,
        squares: Option<f64>,
        covariance: &mut CovarianceAt,
        u: &mut [f64],
    ) -> f64 {
        let (k, inverse) = (covariance.width(), covariance.within.inverse_root[0]);
        let scalar = squares.filter(|_| k == 1);
        self.linear.clear();
        self.quadratic.clear();
        if let Some(squares) = scalar {
            self.linear.push(inverse * dot(data.pull, u));
            self.quadratic.push(inverse * inverse * squares);
        } else {
            multiply_units(&covariance.within.inverse_root, k, u, &mut self.standardised);
            self.gather(data, k);
        }
        for at in 0..covariance.covariance.within.count() {
            slice.update(at, |x| {
                covariance.posterior(x, |at| {
                    let squares = self.squares(at);
                    data.scale * (dot(&self.linear, &self.root) - 0.5 * squares)
                })
            });
        }
        if scalar.is_some() {
            let ratio = covariance.within.root[0] * inverse;
            u.iter_mut().for_each(|u| *u *= ratio);
        } else {
            multiply_units(&covariance.within.root, k, &self.standardised, &mut self.root);
            u.copy_from_slice(&self.root);
        }
        self.squares(covariance)
    }

    fn gather(&mut self, data: &Evidence, k: usize) {
        let (v, size) = (&self.standardised, packed(k));
        self.linear.resize(size, 0.0);
        self.quadratic.resize(size * size, 0.0);
        self.root.resize(size, 0.0);
        for first in (0..v.len()).step_by(k) {
            for a in 0..k {
                let (column, own) = (first + a, &v[first..=first + a]);
                add_scaled(&mut self.linear[packed(a)..][..=a], data.pull[column], own);
                // The column's entries come in whole blocks, after the rest of its own.
                self.root.fill(0.0);
                for ((row, h), b) in data.own.column(column).zip((0..k).cycle().skip(a)) {
                    let h = if row == column { h } else { 2.0 * h };
                    add_scaled(&mut self.root[packed(b)..][..=b], h, &v[row - b..=row]);
                }
                for (out, &own) in
                    self.quadratic[packed(a) * size..].chunks_exact_mut(size).zip(own)
                {
                    add_scaled(out, own, &self.root[..size]);
                }
            }
        }
    }

    /// λ'Tλ, leaving λ in `root`.
    fn squares(&mut self, covariance: &CovarianceAt) -> f64 {
        let rows = covariance.within.root.chunks_exact(covariance.width()).enumerate();
        self.root.clear();
        rows.for_each(|(a, row)| self.root.extend_from_slice(&row[..=a]));
        let rows = self.quadratic.chunks_exact(self.root.len());
        rows.zip(&self.root).map(|(row, entry)| entry * dot(row, &self.root)).sum()
    }
}

/// Multiplies each unit's k values by a lower triangular matrix.
fn multiply_units(matrix: &[f64], k: usize, values: &[f64], out: &mut Vec<f64>) {
    out.clear();
    for unit in values.chunks_exact(k) {
        out.extend((0..k).map(|a| dot(&matrix[a * k..][..=a], &unit[..=a])));
    }
}
