//! Looks for the posterior's modes, so that chains start at the one that holds its mass.
//!
//! A term can either absorb a predictor's variation between its units or leave it to the
//! coefficient. Each may be a mode, with a valley between them that no chain crosses. Searches from
//! very large and very small variances end in different places if there are two.

use mmmc_linalg::dense;

use crate::error::{Error, Result};
use crate::math::Peak;
use crate::model::Model;
use crate::parameters::Parameters;

/// A mode with less than this share of the posterior is not worth a word.
const NEGLIGIBLE: f64 = 0.005;

/// Nanoseconds for a factorisation, up to which one is made only to weigh modes.
pub const WEIGHING_COST: f64 = 1e10;

/// The largest mode but one.
#[derive(Debug, Clone, Copy)]
pub struct SecondMode {
    /// Its share of the posterior by Laplace's method; NaN if that would cost too much.
    pub share: f64,
    /// Whether the chains move between the modes.
    pub visited: bool,
}

/// Whether two peaks lie clear of each other in some standard deviation.
///
/// Two values that are both nearly zero are the same, however far apart their logs are.
pub fn apart(model: &Model, a: &Peak, b: &Peak) -> bool {
    let mut coordinates = model.scales().into_iter().zip(model.start()).enumerate();
    coordinates.any(|(at, (scale, typical))| {
        scale.is_some_and(|scale| {
            let (x, y, sd) = (a.point[at], b.point[at], |x: f64| scale.sd(x).0);
            (x - y).abs() > 3.0 * (a.sd(at) + b.sd(at))
                && (sd(x) - sd(y)).abs() > 0.05 * sd(typical)
        })
    })
}

/// The modes, of which `first` is known. `from(start, thorough)` finds the one that a start leads to.
pub fn search(
    model: &Model,
    first: Peak,
    mut from: impl FnMut(&[f64], bool) -> Result<Peak>,
) -> Result<Vec<Peak>> {
    let (scales, own) = (model.scales(), model.family_start());
    let mut modes = vec![first];
    if scales[..own].iter().all(Option::is_none) {
        return Ok(modes);
    }
    let mut confirmed = false;
    let mut try_from = |start: &[f64], modes: &mut Vec<Peak>| {
        let new = |found: &Peak, modes: &[Peak]| modes.iter().all(|m| apart(model, m, found));
        let mut look = || -> Result<()> {
            let found = from(start, false)?;
            if new(&found, modes) {
                // Either search may only have stopped short.
                if !std::mem::replace(&mut confirmed, true) {
                    modes[0] = from(&modes[0].point, true)?;
                }
                let found = Some(from(&found.point, true)?).filter(|found| new(found, modes));
                modes.extend(found);
            }
            Ok(())
        };
        // An extreme start may be one that the priors or the arithmetic rule out.
        look().or_else(|error| if matches!(error, Error::Invalid(_)) { Ok(()) } else { Err(error) })
    };
    for (terms, family) in [(1.5, -2.0), (-3.0, 0.5)] {
        let mut start = model.start();
        for (at, x) in start.iter_mut().enumerate().filter(|(at, _)| scales[*at].is_some()) {
            *x += if at < own { terms } else { family };
        }
        try_from(&start, &mut modes)?;
    }
    // Each term may have a choice of its own.
    if modes.len() > 1 && model.covariances.len() > 1 {
        let ends = [modes[0].point.clone(), modes[modes.len() - 1].point.clone()];
        for (term, side) in (0..model.covariances.len()).flat_map(|term| [(term, 0), (term, 1)]) {
            let (mut start, swapped) = (ends[side].clone(), model.term_parameters(term));
            start[swapped.clone()].copy_from_slice(&ends[1 - side][swapped]);
            try_from(&start, &mut modes)?;
        }
    }
    Ok(modes)
}

/// The modes that matter with their shares of the posterior, largest first.
pub struct Modes(Vec<(Peak, f64)>);

impl Modes {
    /// `log_density` is that of `x` alone, or `None` if it would cost too much. One mode needs none.
    pub fn weigh(
        peaks: Vec<Peak>,
        mut log_density: impl FnMut(&[f64]) -> Result<Option<f64>>,
    ) -> Result<Self> {
        let (several, mut modes) = (peaks.len() > 1, Vec::new());
        for peak in peaks {
            let height = if several { log_density(&peak.point)? } else { Some(0.0) };
            let (d, mut root) = (peak.point.len(), peak.covariance.clone());
            let width = dense::cholesky(&mut root, d).map_or(0.0, |()| dense::log_det(&root, d));
            modes.push((peak, height.map_or(f64::NAN, |height| height + 0.5 * width)));
        }
        if modes.iter().all(|mode| !mode.1.is_nan()) {
            modes.sort_by(|a, b| b.1.total_cmp(&a.1));
        }
        let top = modes[0].1;
        let total: f64 = modes.iter().map(|mode| (mode.1 - top).exp()).sum();
        modes.iter_mut().for_each(|mode| mode.1 = (mode.1 - top).exp() / total);
        modes.retain(|mode| mode.1.is_nan() || mode.1 > NEGLIGIBLE);
        Ok(Self(modes))
    }

    pub fn best(&self) -> &Peak {
        &self.0[0].0
    }

    pub fn peaks(&self) -> impl Iterator<Item = &Peak> {
        self.0.iter().map(|mode| &mode.0)
    }

    /// The second mode, for chains that move between all of them.
    pub fn second(&self) -> Option<SecondMode> {
        self.0.get(1).map(|mode| SecondMode { share: mode.1, visited: true })
    }

    /// The largest mode that lies clear of where a chain has been.
    pub fn missed(&self, model: &Model, seen: &Peak) -> Option<SecondMode> {
        let mut missed = self.0.iter().filter(|mode| apart(model, &mode.0, seen));
        missed
            .next()
            .filter(|_| self.0.len() > 1)
            .map(|mode| SecondMode { share: mode.1, visited: false })
    }
}
