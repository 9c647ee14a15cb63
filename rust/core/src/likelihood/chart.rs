//! What each coordinate of the search stands for, and where its boundary is.

use super::shears::Sheared;
use crate::math::dot;
use crate::parameters::{Parameters, Role, Within};

/// atanh of a correlation beyond which Σ⁻¹ loses too many digits.
const CORRELATION_LIMIT: f64 = 7.0;
/// How far below its typical value the log of a variance may go.
const VARIANCE_RANGE: f64 = 28.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    /// A variance is exp(`power`·x). `typical` is a plausible x.
    Variance {
        power: f64,
        typical: f64,
    },
    Correlation,
    /// Another parameter of a structure or a family, which may run off to either side. Above
    /// `most` it makes no more difference.
    Other {
        most: f64,
    },
    Coefficient,
    /// Not to be moved.
    Held,
}

impl Kind {
    pub fn is_variance(self) -> bool {
        matches!(self, Self::Variance { .. })
    }

    /// How far the coordinate may move down and up from `x`.
    pub fn range(self, x: f64) -> (f64, f64) {
        match self {
            Self::Variance { power, typical } => {
                ((typical - VARIANCE_RANGE / power - x).min(0.0), f64::INFINITY)
            }
            Self::Correlation => (-CORRELATION_LIMIT - x, CORRELATION_LIMIT - x),
            Self::Other { most } => (f64::NEG_INFINITY, (most - x).max(0.0)),
            Self::Coefficient => (f64::NEG_INFINITY, f64::INFINITY),
            Self::Held => (0.0, 0.0),
        }
    }
}

/// A covariance matrix among the coordinates.
pub struct Matrix<'a> {
    pub within: &'a Within,
    /// Its first coordinate, and its first reported value.
    pub first: usize,
    pub reported: usize,
    /// Its term; the number of terms stands for the family.
    pub part: usize,
}

impl Matrix<'_> {
    /// Whether all of it is unknown.
    pub fn is_whole(&self) -> bool {
        2 * self.within.count() == self.within.width * (self.within.width + 1)
    }

    /// For each coordinate, the place among the reported values of its variance or covariance.
    pub fn owners(&self) -> impl Iterator<Item = usize> {
        let k = self.within.width;
        let pairs = self.within.pairs().map(move |(a, b)| k + b * (2 * k - b - 3) / 2 + a - 1);
        self.within.free().map(|(a, _)| a).chain(pairs).map(|at| self.reported + at)
    }
}

pub struct Chart<'a> {
    pub sheared: &'a Sheared<'a>,
    pub kinds: Vec<Kind>,
    pub start: Vec<f64>,
    /// For each variance, the coordinate below which the data can hardly tell it from zero.
    pub faint: Vec<f64>,
}

impl<'a> Chart<'a> {
    /// `information` is that of a typical unit about each effect of each term.
    pub fn new(sheared: &'a Sheared<'a>, start: &[f64], information: &[Vec<f64>]) -> Self {
        let kind = |(role, &typical): (Role, &f64)| match role {
            Role::LogSd => Kind::Variance { power: 2.0, typical },
            Role::LogVariance => Kind::Variance { power: 1.0, typical },
            Role::Correlation => Kind::Correlation,
            Role::Decay { most } => Kind::Other { most },
            Role::Other => Kind::Other { most: f64::INFINITY },
        };
        let mut kinds: Vec<Kind> = sheared.model.roles().into_iter().zip(start).map(kind).collect();
        kinds.resize(start.len(), Kind::Coefficient);
        let below_typical = |kind: &Kind| match kind {
            Kind::Variance { power, typical } => typical - 5.0 / power,
            _ => f64::NAN,
        };
        let mut faint: Vec<f64> = kinds.iter().map(below_typical).collect();
        for matrix in sheared.matrices.iter().filter(|matrix| matrix.part < information.len()) {
            for (at, (effect, _)) in (matrix.first..).zip(matrix.within.free()) {
                let sd = -0.5 * information[matrix.part][effect].ln();
                faint[at] = sd.clamp(start[at] - 10.0, start[at] + 1.0);
            }
        }
        Self { sheared, kinds, start: start.to_vec(), faint }
    }

    /// Numbers that are close for two points if their models are alike, whatever the coordinates
    /// do near a boundary: log sds and correlations, after adding a faint variance to each.
    pub fn signature(&self, point: &[f64]) -> Vec<f64> {
        let own = |at: usize| match self.kinds[at] {
            Kind::Variance { power, .. } => {
                0.5 * (power * (point[at] - self.faint[at])).exp().ln_1p()
            }
            Kind::Other { .. } => (0.5 * (point[at] - self.start[at])).tanh(),
            _ => 0.0,
        };
        let mut signature: Vec<f64> = (0..self.sheared.model.count()).map(own).collect();
        for Matrix { within, first, .. } in &self.sheared.matrices {
            let (k, mut root) = (within.width, vec![0.0; within.width.pow(2)]);
            within.root(&point[*first..], &mut root);
            let row = |a: usize| &root[a * k..][..k];
            let mut variances: Vec<f64> = (0..k).map(|a| dot(row(a), row(a))).collect();
            for (at, (a, _)) in (*first..).zip(within.free()) {
                variances[a] += (2.0 * self.faint[at]).exp();
            }
            for (at, (a, b)) in (first + within.free().count()..).zip(within.pairs()) {
                signature[at] = dot(row(a), row(b)) / (variances[a] * variances[b]).sqrt();
            }
        }
        signature
    }
}
