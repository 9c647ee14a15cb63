//! Hops: proposals from a mixture with one multivariate t about each mode.

use mmmc_linalg::dense;

use super::{Density, Walker};
use crate::math::random::{chi_squared, fill_normal, uniform};
use crate::math::{Peak, dot};
use crate::sampler::State;

const DF: f64 = 5.0;

/// Each mode's centre, and the Cholesky factor of its covariance. All are proposed equally often.
#[derive(Debug, Clone)]
pub struct Mixture(Vec<(Vec<f64>, Vec<f64>)>);

impl Mixture {
    /// `None` unless there are several modes, each with a covariance that can be factored.
    pub fn new(peaks: impl Iterator<Item = Peak>) -> Option<Self> {
        let factored = |Peak { point, mut covariance }| {
            dense::cholesky(&mut covariance, point.len()).ok().map(|()| (point, covariance))
        };
        let parts: Vec<_> = peaks.map(factored).collect::<Option<_>>()?;
        (parts.len() > 1).then_some(Self(parts))
    }

    fn log_density(&self, w: &[f64]) -> f64 {
        let part = |(centre, root): &(Vec<f64>, Vec<f64>)| {
            let d = centre.len();
            let mut z: Vec<f64> = w.iter().zip(centre).map(|(w, centre)| w - centre).collect();
            dense::solve_lower(root, d, &mut z);
            -0.5 * (dense::log_det(root, d) + (DF + d as f64) * (dot(&z, &z) / DF).ln_1p())
        };
        let parts: Vec<f64> = self.0.iter().map(part).collect();
        let top = parts.iter().copied().fold(f64::MIN, f64::max);
        top + parts.iter().map(|part| (part - top).exp()).sum::<f64>().ln()
    }
}

impl<D: Density> Walker<'_, D> {
    pub(super) fn hop(&mut self, state: &mut State, modes: &Mixture) {
        let rng = &mut state.rng;
        let (centre, root) = &modes.0[(uniform(rng) * modes.0.len() as f64) as usize];
        let (d, mut z) = (centre.len(), vec![0.0; centre.len()]);
        fill_normal(rng, &mut z);
        let scale = (DF / chi_squared(DF, rng)).sqrt();
        self.trial.copy_from_slice(&state.position);
        for (a, w) in self.trial[..d].iter_mut().enumerate() {
            *w = centre[a] + scale * dot(&root[a * d..][..=a], &z[..=a]);
        }
        let correction = modes.log_density(&state.position) - modes.log_density(&self.trial);
        let value = self.evaluate_trial();
        self.decide(state, value, value - self.value + correction);
    }
}
