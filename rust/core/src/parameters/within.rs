//! The k×k covariance Σ of one unit's effects, and its prior.
//!
//! Σ = ΛΛ' with Λ = diag(σ)·C, where C is the Cholesky factor of the correlations. The coordinates
//! are those of the unknown σ, then atanh of the partial correlations that build C, row by row.

use mmmc_linalg::dense;

use super::{Parameters, Role, Scale};
use crate::error::{Result, invalid, require};
use crate::math::elementary::softplus;
use crate::math::{dot, invert_lower};
use crate::spec::{self, MatrixPrior, Prior, check};

pub struct Within {
    pub width: usize,
    sds: Vec<Sd>,
    correlations: Correlations,
    /// A plausible value of each σ.
    typical: Vec<f64>,
}

#[derive(Clone, Copy)]
enum Sd {
    Known(f64),
    Free(Scale),
}

impl Sd {
    fn new(prior: Prior) -> Result<Self> {
        use check::positive;
        Ok(Self::Free(match prior {
            Prior::Known { variance } => {
                return Ok(Self::Known(positive("variance", variance)?.sqrt()));
            }
            Prior::HalfT { df, scale } => {
                Scale::HalfT { df: positive("df", df)?, scale: positive("scale", scale)? }
            }
            Prior::InverseGamma { shape, scale } => Scale::InverseGamma {
                shape: positive("shape", shape)?,
                scale: positive("scale", scale)?,
            },
            Prior::UniformSd { lower, upper } => Scale::uniform(1.0, lower, upper)?,
            Prior::UniformVariance { lower, upper } => Scale::uniform(2.0, lower, upper)?,
        }))
    }
}

enum Correlations {
    Zero,
    /// LKJ(1): uniform over correlation matrices.
    Uniform,
    /// An inverse Wishart prior on all of Σ. The σ carry their marginal priors, as a hint only.
    Wishart {
        df: f64,
        scale: Vec<f64>,
    },
    /// Holds C.
    Known(Vec<f64>),
    /// Σ is the identity, and is not reported: a variance function carries the scale.
    Absent,
}

/// Σ at one point.
#[derive(Clone)]
pub struct WithinAt {
    /// Λ
    pub root: Vec<f64>,
    /// Λ⁻¹
    pub inverse_root: Vec<f64>,
    /// Σ⁻¹
    pub precision: Vec<f64>,
    /// log |Σ|
    pub log_det: f64,
}

impl Within {
    pub fn new(spec: spec::Within, k: usize) -> Result<Self> {
        let typical = check::reals("typical", spec.typical, k)?;
        require!(typical.iter().all(|&sd| sd > 0.0), "`typical` must be positive");
        let root_of = |matrix: &[f64]| {
            let mut root = matrix.to_vec();
            let failed = |_| invalid!("a covariance matrix in a prior is not positive definite");
            dense::cholesky(&mut root, k).map(|()| root).map_err(failed)
        };
        let (sds, correlations) = match spec.prior {
            MatrixPrior::Known(known) => {
                let known = check::reals("known", known, k * k)?;
                let sd = |a: usize| known[a * k + a].sqrt();
                let rows = root_of(&known)?.into_iter().enumerate().map(|(at, v)| v / sd(at / k));
                ((0..k).map(|a| Sd::Known(sd(a))).collect(), Correlations::Known(rows.collect()))
            }
            MatrixPrior::Wishart(spec::Wishart { df, scale }) => {
                let (df, scale) =
                    (check::positive("df", df)?, check::reals("scale", scale, k * k)?);
                root_of(&scale)?;
                let shape = 0.5 * (df + 1.0 - k as f64);
                require!(
                    shape > 0.0,
                    "an inverse Wishart prior on {k} effects needs df above {}",
                    k - 1
                );
                let margin =
                    |a| Sd::Free(Scale::InverseGamma { shape, scale: 0.5 * scale[a * k + a] });
                ((0..k).map(margin).collect(), Correlations::Wishart { df, scale })
            }
            MatrixPrior::Separate { priors, correlated } => {
                require!(priors.len() == k, "`priors` needs {k} entries");
                let correlations =
                    if correlated { Correlations::Uniform } else { Correlations::Zero };
                (priors.into_iter().map(Sd::new).collect::<Result<_>>()?, correlations)
            }
        };
        Ok(Self { width: k, sds, correlations, typical })
    }

    /// The Σ of a covariance whose structure carries the scale.
    pub fn identity(width: usize) -> Self {
        let (sds, typical) = (vec![Sd::Known(1.0); width], vec![1.0; width]);
        Self { width, sds, correlations: Correlations::Absent, typical }
    }

    pub fn workspace(&self) -> WithinAt {
        let zeros = vec![0.0; self.width * self.width];
        WithinAt {
            root: zeros.clone(),
            inverse_root: zeros.clone(),
            precision: zeros,
            log_det: 0.0,
        }
    }

    /// The columns whose σ is unknown, with their priors, in the order of their coordinates.
    pub fn free(&self) -> impl Iterator<Item = (usize, Scale)> {
        self.sds.iter().enumerate().filter_map(|(column, sd)| match sd {
            Sd::Free(scale) => Some((column, *scale)),
            Sd::Known(_) => None,
        })
    }

    /// The degrees of freedom and scale matrix of an inverse Wishart prior, if Σ has one.
    pub fn wishart(&self) -> Option<(f64, &[f64])> {
        match &self.correlations {
            Correlations::Wishart { df, scale } => Some((*df, scale)),
            _ => None,
        }
    }

    /// The (row, column) of each unknown partial correlation, in the order of their coordinates.
    pub fn pairs(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let free =
            matches!(self.correlations, Correlations::Uniform | Correlations::Wishart { .. });
        (1..if free { self.width } else { 0 }).flat_map(|a| (0..a).map(move |b| (a, b)))
    }

    /// Writes Λ.
    pub fn root(&self, x: &[f64], root: &mut [f64]) {
        let k = self.width;
        let mut x = x.iter().copied();
        let mut next = || x.next().expect("one value for each coordinate");
        root.fill(0.0);
        for (a, sd) in self.sds.iter().enumerate() {
            root[a * k + a] = match sd {
                Sd::Known(sd) => *sd,
                Sd::Free(scale) => scale.sd(next()).0,
            };
        }
        // The diagonal holds the length that its row has left to share out.
        for (a, b) in self.pairs() {
            let y = next();
            root[a * k + b] = root[a * k + a] * y.tanh();
            root[a * k + a] /= y.cosh();
        }
        if let Correlations::Known(known) = &self.correlations {
            for (a, row) in root.chunks_exact_mut(k).enumerate() {
                let sd = row[a];
                row.iter_mut().zip(&known[a * k..]).for_each(|(out, c)| *out = sd * c);
            }
        }
    }

    /// Evaluates Σ at `x`; `None` if it is too extreme for floating point.
    pub fn set(&self, x: &[f64], at: &mut WithinAt) -> Option<()> {
        let k = self.width;
        self.root(x, &mut at.root);
        at.log_det = 2.0 * at.root.iter().step_by(k + 1).map(|pivot| pivot.ln()).sum::<f64>();
        invert_lower(&at.root, k, &mut at.inverse_root);
        let inverse = &at.inverse_root;
        for (index, entry) in at.precision.iter_mut().enumerate() {
            let (a, b) = (index / k, index % k);
            *entry = (a.max(b)..k).map(|c| inverse[c * k + a] * inverse[c * k + b]).sum();
        }
        (at.log_det.is_finite() && at.precision.iter().all(|p| p.abs() < 1e150)).then_some(())
    }

    /// Adds the gradient of −½ (units · log |Σ| + tr(Σ⁻¹ scatter)).
    pub fn pull_back(
        &self,
        x: &[f64],
        at: &WithinAt,
        units: f64,
        scatter: &[f64],
        gradient: &mut [f64],
    ) {
        let k = self.width;
        let row = |a: usize| a * k..(a + 1) * k;
        // The derivative by Λ's lower triangle: Σ⁻¹ scatter Λ⁻ᵀ − units · Λ⁻ᵀ.
        let by_root = |a: usize, b: usize| {
            let whitened = |c: usize| dot(&scatter[row(c)], &at.inverse_root[row(b)]);
            let pulled: f64 = (0..k).map(|c| at.precision[a * k + c] * whitened(c)).sum();
            pulled - units * at.inverse_root[b * k + a]
        };
        let stretch = |a: usize, from: usize| -> f64 {
            (from..=a).map(|b| by_root(a, b) * at.root[a * k + b]).sum()
        };
        let mut coordinates = x.iter().zip(gradient);
        for ((a, scale), (&x, out)) in self.free().zip(&mut coordinates) {
            *out += stretch(a, 0) * scale.sd(x).1;
        }
        for ((a, b), (&y, out)) in self.pairs().zip(coordinates) {
            let later = &at.root[a * k + b + 1..=a * k + a];
            *out +=
                by_root(a, b) * dot(later, later).sqrt() / y.cosh() - y.tanh() * stretch(a, b + 1);
        }
    }
}

impl Parameters for Within {
    fn count(&self) -> usize {
        self.free().count() + self.pairs().count()
    }

    fn start(&self) -> Vec<f64> {
        let sds = self.free().map(|(a, scale)| scale.coordinate(self.typical[a]));
        sds.chain(self.pairs().map(|_| 0.0)).collect()
    }

    fn log_prior(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let k = self.width as f64;
        let mut total = 0.0;
        let wishart = matches!(self.correlations, Correlations::Wishart { .. });
        let mut coordinates = x.iter().zip(gradient.iter_mut());
        for ((_, scale), (&x, out)) in self.free().zip(&mut coordinates) {
            // Under a prior on Σ itself, each σ brings the Jacobian σ^(k+1).
            let (value, slope) =
                if wishart { ((k + 1.0) * x, k + 1.0) } else { scale.log_density(x) };
            total += value;
            *out += slope;
        }
        // Uniform correlations give column b's partial correlations the density cosh(y)^(b − k).
        let mut log_det = 0.0;
        for ((_, b), (&y, out)) in self.pairs().zip(coordinates) {
            let log_cosh = softplus(2.0 * y) - y - std::f64::consts::LN_2;
            total += (b as f64 - k) * log_cosh;
            *out += (b as f64 - k) * y.tanh();
            log_det -= 2.0 * log_cosh;
        }
        // So near singularity the prior has no mass to speak of, and Σ⁻¹ drowns the data in
        // rounding, which can make such a point look far likelier than it is.
        if log_det < -(14.0 + 5.0 * k) {
            return f64::NEG_INFINITY;
        }
        if let Correlations::Wishart { df, scale } = &self.correlations {
            let mut at = self.workspace();
            if self.set(x, &mut at).is_none() {
                return f64::NEG_INFINITY;
            }
            self.pull_back(x, &at, df + k + 1.0, scale, gradient);
            total -= 0.5 * ((df + k + 1.0) * at.log_det + dot(&at.precision, scale));
        }
        total
    }

    fn report(&self, x: &[f64], out: &mut Vec<f64>) {
        if matches!(self.correlations, Correlations::Absent) {
            return;
        }
        let k = self.width;
        // Λ borrows the end of `out`, so that a draw allocates nothing.
        let first = out.len();
        out.resize(first + k * k, 0.0);
        self.root(x, &mut out[first..]);
        let paired = if matches!(self.correlations, Correlations::Zero) { 0 } else { k };
        let pairs = (0..paired).flat_map(|a| (a + 1..k).map(move |b| (a, b)));
        for (a, b) in (0..k).map(|a| (a, a)).chain(pairs) {
            let entry = dot(&out[first + a * k..][..k], &out[first + b * k..][..k]);
            out.push(entry);
        }
        out.drain(first..first + k * k);
    }

    fn scales(&self) -> Vec<Option<Scale>> {
        self.free().map(|(_, scale)| Some(scale)).chain(self.pairs().map(|_| None)).collect()
    }

    fn roles(&self) -> Vec<Role> {
        self.free().map(|_| Role::LogSd).chain(self.pairs().map(|_| Role::Correlation)).collect()
    }

    fn matrix(&self) -> Option<&Within> {
        (!matches!(self.correlations, Correlations::Absent)).then_some(self)
    }
}
