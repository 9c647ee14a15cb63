//! A variance for each unit, as a function of its covariates, alone or with a correlation R.
//!
//! With S the diagonal matrix of standard deviations, K = S⁻¹R⁻¹S⁻¹.
//!
//! Data on a strongly correlated series fix its innovations' variance far better than its whole
//! variance. So the function's coordinates are sheared to describe the former; the Jacobian is 1.

use mmmc_linalg::{Pattern, dense};

use super::linear::Linear;
use super::{Structure, structure};
use crate::error::{Result, require};
use crate::math::elementary::{exp, log};
use crate::math::{add_scaled, dot, vectorised};
use crate::parameters::{Parameters, Role, Scale, Within};
use crate::spec::{self, VarianceFunction, check};

/// Variances outside this bound and its inverse are too extreme for floating point.
const LARGEST: f64 = 1e250;

pub struct Variance {
    function: Function,
    /// Each unit's class. The units of a class share their variance.
    classes: Vec<u32>,
    /// The number of units in each class.
    sizes: Vec<f64>,
    correlation: Option<Box<dyn Structure>>,
    /// The step in the function's coordinates that adds 1 to every log variance, or zeros.
    level: Vec<f64>,
    diagonal: Pattern,
}

enum Function {
    Log(Linear),
    Identity(Linear),
    /// z'Ωz for a positive definite Ω, with each class's z.
    Quadratic(Within, Vec<f64>),
}

impl Function {
    fn parameters(&self) -> &dyn Parameters {
        match self {
            Self::Log(linear) | Self::Identity(linear) => linear,
            Self::Quadratic(within, _) => within,
        }
    }

    fn variances(&self, x: &[f64]) -> Vec<f64> {
        match self {
            Self::Log(linear) => {
                let mut values = linear.values(x);
                vectorised!({ values.iter_mut().for_each(|value| *value = exp(*value)) });
                values
            }
            Self::Identity(linear) => linear.values(x),
            Self::Quadratic(within, covariates) => {
                let k = within.width;
                let (mut root, mut loaded) = (vec![0.0; k * k], vec![0.0; covariates.len()]);
                within.root(x, &mut root);
                dense::multiply(covariates, &root, covariates.len() / k, k, k, &mut loaded);
                loaded.chunks_exact(k).map(|row| dot(row, row)).collect()
            }
        }
    }

    /// Adds the gradient of something whose derivative by each log variance is in `slopes`.
    fn pull_back(&self, x: &[f64], mut slopes: Vec<f64>, gradient: &mut [f64]) {
        if !matches!(self, Self::Log(_)) {
            slopes.iter_mut().zip(self.variances(x)).for_each(|(slope, v)| *slope /= v);
        }
        match self {
            Self::Log(linear) | Self::Identity(linear) => linear.pull_back(x, &slopes, gradient),
            Self::Quadratic(within, covariates) => {
                // A derivative G by Ω is that of −½ tr(Ω⁻¹M) at M = 2ΩGΩ.
                let (k, mut at) = (within.width, within.workspace());
                within.set(x, &mut at);
                let row = |a: usize| &at.root[a * k..][..k];
                let omega: Vec<f64> = (0..k * k).map(|e| dot(row(e / k), row(e % k))).collect();
                let (mut moved, mut scatter) = (vec![0.0; covariates.len()], vec![0.0; k * k]);
                dense::multiply(covariates, &omega, slopes.len(), k, k, &mut moved);
                for (moved, slope) in moved.chunks_exact(k).zip(slopes) {
                    for (out, entry) in scatter.chunks_exact_mut(k).zip(moved) {
                        add_scaled(out, 2.0 * slope * entry, moved);
                    }
                }
                within.pull_back(x, &at, 0.0, &scatter, gradient);
            }
        }
    }
}

impl Variance {
    pub fn new(spec: spec::Variance, units: usize) -> Result<Self> {
        let function = match spec.function {
            VarianceFunction::Log { linear } => Function::Log(Linear::new(linear)?),
            VarianceFunction::Identity { linear } => Function::Identity(Linear::new(linear)?),
            VarianceFunction::Quadratic { width, covariates, within } => {
                let whole = width > 0 && covariates.len().is_multiple_of(width);
                require!(whole, "`covariates` needs {width} values for each class");
                Function::Quadratic(Within::new(within, width)?, covariates)
            }
        };
        let mut sizes = vec![0.0; function.variances(&function.parameters().start()).len()];
        let classes = check::indices("classes", spec.classes, sizes.len())?;
        require!(classes.len() == units, "`classes` needs {units} entries");
        classes.iter().for_each(|&class| sizes[class as usize] += 1.0);
        let correlation = spec.correlation.map(|own| structure::build(*own, units)).transpose()?;
        let diagonal = Pattern::diagonal(if correlation.is_some() { 0 } else { units });
        let count = function.parameters().count();
        let level = check::reals("level", spec.level.unwrap_or_else(|| vec![0.0; count]), count)?;
        Ok(Self { function, classes, sizes, correlation, level, diagonal })
    }

    /// The function's own coordinates, and the correlation's.
    fn split<'a>(&self, x: &'a [f64]) -> (Vec<f64>, &'a [f64]) {
        let (mut own, rest) = (x[..self.level.len()].to_vec(), &x[self.level.len()..]);
        if let Some(inner) = &self.correlation {
            add_scaled(&mut own, inner.inflation(rest, 0.0, &mut rest.to_vec()), &self.level);
        }
        (own, rest)
    }

    /// Adds a gradient by the function's own coordinates to one by `x`.
    fn unshear(&self, rest: &[f64], by_own: &[f64], gradient: &mut [f64]) {
        let (first, by_rest) = gradient.split_at_mut(by_own.len());
        add_scaled(first, 1.0, by_own);
        if let Some(inner) = &self.correlation {
            inner.inflation(rest, dot(by_own, &self.level), by_rest);
        }
    }

    /// Multiplies entry (i, j) by the factors of both units' classes.
    fn rescale(&self, factors: &[f64], values: &mut [f64]) {
        if let [factor] = factors {
            return values.iter_mut().for_each(|value| *value *= factor * factor);
        }
        let (pattern, factor) =
            (self.pattern(), |unit| factors[self.classes[unit as usize] as usize]);
        for j in 0..self.classes.len() as u32 {
            for at in pattern.column(j as usize) {
                values[at] *= factor(j) * factor(pattern.rows[at]);
            }
        }
    }
}

impl Parameters for Variance {
    fn count(&self) -> usize {
        self.level.len() + self.correlation.as_ref().map_or(0, |inner| inner.count())
    }

    fn start(&self) -> Vec<f64> {
        let mut x = self.function.parameters().start();
        x.extend(self.correlation.iter().flat_map(|inner| inner.start()));
        x
    }

    fn log_prior(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let ((own, rest), mut by_own) = (self.split(x), vec![0.0; self.level.len()]);
        let prior = self.function.parameters().log_prior(&own, &mut by_own);
        self.unshear(rest, &by_own, gradient);
        let by_rest = &mut gradient[own.len()..];
        prior + self.correlation.as_ref().map_or(0.0, |inner| inner.log_prior(rest, by_rest))
    }

    fn report(&self, x: &[f64], out: &mut Vec<f64>) {
        let (own, rest) = self.split(x);
        self.function.parameters().report(&own, out);
        self.correlation.iter().for_each(|inner| inner.report(rest, out));
    }

    fn scales(&self) -> Vec<Option<Scale>> {
        let own = self.function.parameters().scales().into_iter().zip(&self.level);
        let unsheared = own.map(|(scale, &level)| scale.filter(|_| level == 0.0));
        unsheared.chain(self.correlation.iter().flat_map(|inner| inner.scales())).collect()
    }

    fn roles(&self) -> Vec<Role> {
        let own = self.function.parameters().roles().into_iter().zip(&self.level);
        let own = own.map(|(role, &level)| if level == 1.0 { Role::LogVariance } else { role });
        own.chain(self.correlation.iter().flat_map(|inner| inner.roles())).collect()
    }

    fn matrix(&self) -> Option<&Within> {
        self.function.parameters().matrix()
    }
}

impl Structure for Variance {
    fn pattern(&self) -> &Pattern {
        self.correlation.as_ref().map_or(&self.diagonal, |inner| inner.pattern())
    }

    fn precision(&self, x: &[f64], values: &mut [f64]) -> Option<f64> {
        let (own, rest) = self.split(x);
        let mut inverses = self.function.variances(&own);
        inverses.iter().all(|v| (1.0 / LARGEST..LARGEST).contains(v)).then_some(())?;
        let mut logs = vec![0.0; inverses.len()];
        vectorised!({
            for (value, logarithm) in inverses.iter_mut().zip(&mut logs) {
                *value = 1.0 / *value;
                *logarithm = log(*value);
            }
        });
        let log_det = dot(&logs, &self.sizes);
        let Some(correlation) = &self.correlation else {
            let units = values.iter_mut().zip(&self.classes);
            units.for_each(|(value, &class)| *value = inverses[class as usize]);
            return Some(log_det);
        };
        let inner = correlation.precision(rest, values)?;
        inverses.iter_mut().for_each(|value| *value = value.sqrt());
        self.rescale(&inverses, values);
        Some(log_det + inner)
    }

    fn pull_back(
        &self,
        x: &[f64],
        values: &[f64],
        copies: f64,
        scatter: &[f64],
        gradient: &mut [f64],
    ) {
        let (own, rest) = self.split(x);
        // The derivative by unit i's log variance is ½ (Σⱼ KᵢⱼMᵢⱼ − copies).
        let mut slopes: Vec<f64> = self.sizes.iter().map(|size| -copies * size).collect();
        if let Some(correlation) = &self.correlation {
            let pattern = correlation.pattern();
            for (j, &class) in self.classes.iter().enumerate() {
                for at in pattern.column(j) {
                    let (i, share) = (pattern.rows[at] as usize, values[at] * scatter[at]);
                    slopes[class as usize] += share;
                    slopes[self.classes[i] as usize] += if i == j { 0.0 } else { share };
                }
            }
            let mut sds: Vec<f64> =
                self.function.variances(&own).iter().map(|v| v.sqrt()).collect();
            let (mut inner, mut standardised) = (values.to_vec(), scatter.to_vec());
            self.rescale(&sds, &mut inner);
            sds.iter_mut().for_each(|sd| *sd = 1.0 / *sd);
            self.rescale(&sds, &mut standardised);
            correlation.pull_back(rest, &inner, copies, &standardised, &mut gradient[own.len()..]);
        } else {
            for ((value, scatter), &class) in values.iter().zip(scatter).zip(&self.classes) {
                slopes[class as usize] += value * scatter;
            }
        }
        slopes.iter_mut().for_each(|slope| *slope *= 0.5);
        let mut by_own = vec![0.0; own.len()];
        self.function.pull_back(&own, slopes, &mut by_own);
        self.unshear(rest, &by_own, gradient);
    }

    fn alike(&self) -> Vec<u128> {
        let (pattern, class) = (self.pattern(), |unit: usize| u128::from(self.classes[unit]));
        let inner = self.correlation.as_ref().map(|inner| inner.alike());
        let mut keys = inner.unwrap_or_else(|| vec![0; self.classes.len()]);
        for (j, at) in (0..pattern.size()).flat_map(|j| pattern.column(j).map(move |at| (j, at))) {
            let (a, b) = (class(j), class(pattern.rows[at] as usize));
            keys[at] = keys[at] << 64 | a.min(b) << 32 | a.max(b);
        }
        keys
    }

    fn is_linear(&self) -> bool {
        self.correlation.is_none() && !matches!(self.function, Function::Log(_))
    }

    fn cost(&self) -> f64 {
        let inner = self.correlation.as_ref().map_or(0.0, |inner| 2.0 * inner.cost());
        inner + 15.0 * self.sizes.len() as f64 + self.classes.len() as f64
    }
}
