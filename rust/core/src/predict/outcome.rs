//! From draws of the linear predictors to expected responses and new observations.

use std::borrow::Cow;

use super::noise::Noise;
use super::predictor::{Predictor, Variance, add_product};
use crate::error::{Result, invalid, require};
use crate::family::{Draws, Registered};
use crate::math::random::Rng;
use crate::spec::{check, predict as spec};

/// A distribution, with draws of its own parameters.
pub struct Outcome {
    distribution: &'static Registered,
    /// The columns of an expected response.
    pub means: usize,
    /// The columns of an observation.
    pub observations: usize,
    /// Responses × draws. Several responses are as so many more draws of one.
    count: usize,
    /// The own parameters × `count`.
    own: Vec<f64>,
    /// Stands in for a single own parameter in new observations.
    variance: Option<Variance>,
    /// The root of the correlations of several responses' residuals: width × width × draws.
    correlation: Option<Vec<f64>>,
}

/// What an observation depends on besides η.
pub struct Row<'a> {
    pub row: usize,
    pub trials: f64,
    /// Draws of the row's standard normal residual, where rows are correlated.
    pub noise: Option<&'a [f64]>,
    /// The source of such residuals otherwise.
    pub fresh: &'a Noise,
}

impl Outcome {
    pub fn new(spec: spec::Family, predictor: &Predictor) -> Result<Self> {
        let Predictor { rows, draws, width, .. } = *predictor;
        let spec::Family { name, link, own, variance, correlation } = spec;
        let distribution = Registered::find(&name, Some(&link))?;
        let correlation = check::optional_reals("correlation", correlation, width * width * draws)?;
        let responses = if correlation.is_some() { width } else { 1 };
        let count = responses * draws;
        let (means, observations) = (distribution.columns)(width / responses, own.len() / count)
            .filter(|_| own.len().is_multiple_of(count))
            .ok_or_else(|| invalid!("the {name} family has other predictors or parameters"))?;
        let replaceable = variance.is_none() || own.len() == draws;
        require!(replaceable, "`variance` can stand in only for a single parameter");
        let variance = variance.map(|spec| Variance::new(spec, rows, draws)).transpose()?;
        let (means, observations) = (responses * means, responses * observations);
        Ok(Self { distribution, means, observations, count, own, variance, correlation })
    }

    pub fn is_discrete(&self) -> bool {
        self.distribution.discrete
    }

    /// The expected response, or each category's probability, for one trial: columns × draws.
    pub fn expect(&self, eta: &[f64], out: &mut [f64]) {
        (self.distribution.mean)(Draws { count: self.count, eta, own: &self.own }, out);
    }

    /// A new observation for each draw: columns × draws.
    pub fn observe(&self, eta: &[f64], row: &Row, rng: &mut Rng, out: &mut [f64]) {
        let mut own = Cow::from(&self.own);
        if let Some(variance) = &self.variance {
            variance.at(row.row, own.to_mut());
        }
        let wanted = row.noise.is_none() && self.distribution.needs_noise;
        let fresh = wanted.then(|| self.noise(row.fresh, rng));
        let at = Draws { count: self.count, eta, own: &own };
        (self.distribution.draw)(at, row.trials, row.noise.or(fresh.as_deref()), rng, out);
    }

    /// Standard normal residuals: responses × draws.
    fn noise(&self, fresh: &Noise, rng: &mut Rng) -> Vec<f64> {
        let mut out = vec![0.0; self.count];
        let Some(root) = &self.correlation else {
            fresh.fill(rng, &mut out);
            return out;
        };
        let width = root.len() / self.count;
        let mut noise = vec![0.0; self.count / width];
        for source in 0..width {
            fresh.fill(rng, &mut noise);
            for (at, out) in out.chunks_exact_mut(noise.len()).enumerate() {
                add_product(out, 1.0, &root[(at * width + source) * noise.len()..], &noise);
            }
        }
        out
    }
}
