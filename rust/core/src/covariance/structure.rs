//! How the units of a term, or the rows' residuals, depend on one another.

use mmmc_linalg::Pattern;

use super::SparseRows;
use crate::error::{Result, require};
use crate::parameters::Parameters;
use crate::spec;

/// A sparse, positive definite precision matrix K(x) over units.
pub trait Structure: Parameters {
    /// Where K's lower triangle may be other than zero.
    fn pattern(&self) -> &Pattern;

    /// Writes K on its pattern and returns log |K|; `None` where it is not positive definite.
    fn precision(&self, x: &[f64], values: &mut [f64]) -> Option<f64>;

    /// Adds the gradient of ½ (copies · log |K| − tr(K·scatter)).
    ///
    /// `values` is K at `x`. `scatter` is symmetric and given on the pattern, so an entry off the
    /// diagonal counts twice in the trace.
    fn pull_back(
        &self,
        x: &[f64],
        values: &[f64],
        copies: f64,
        scatter: &[f64],
        gradient: &mut [f64],
    );

    /// Roughly the nanoseconds of one [`Self::precision`] and one [`Self::pull_back`].
    fn cost(&self) -> f64;

    /// A key for each entry of the pattern. Two entries on the diagonal, or two off it, may share
    /// a key only if they are equal at every `x`. Keys fit in 64 bits unless a structure wraps another.
    fn alike(&self) -> Vec<u128> {
        (0..self.pattern().entries() as u128).collect()
    }

    /// The log of a typical unit's variance over its variance given its neighbours, or zero if that
    /// is not cheap to find. Adds `weight` times its gradient. It only guides the coordinates.
    fn inflation(&self, _x: &[f64], _weight: f64, _gradient: &mut [f64]) -> f64 {
        0.0
    }

    /// Whether K⁻¹ is linear in the reported parameters.
    fn is_linear(&self) -> bool {
        false
    }

    /// B, if the units are only coordinates v of the effects u = Bv that the user sees.
    fn basis(&self) -> Option<&SparseRows> {
        None
    }
}

/// The structure over `units` units.
pub fn build(spec: spec::Structure, units: usize) -> Result<Box<dyn Structure>> {
    use super::{blocks, fixed, markov, responses, variance};
    Ok(match spec {
        spec::Structure::Variance(own) => Box::new(variance::Variance::new(own, units)?),
        spec::Structure::Blocks(own) => Box::new(blocks::Blocks::new(own, units)?),
        spec::Structure::Markov(own) => Box::new(markov::Markov::new(own, units)?),
        spec::Structure::Known(own) => Box::new(fixed::Fixed::new(own, units)?),
        spec::Structure::Responses(own) => Box::new(responses::Responses::new(own, units)?),
    })
}

/// The pattern of the diagonal and some pairs of units, and each pair's place in it.
pub fn pattern_of(
    units: usize,
    pairs: impl Iterator<Item = (u32, u32)>,
) -> Result<(Pattern, Vec<usize>)> {
    let entries = pairs.chain((0..units as u32).map(|unit| (unit, unit))).enumerate();
    let mut entries: Vec<_> = entries.map(|(at, (i, j))| (i.min(j), i.max(j), at)).collect();
    entries.sort_unstable();
    let distinct = entries.is_sorted_by(|a, b| (a.0, a.1) < (b.0, b.1));
    require!(distinct, "a pair of units is listed twice, or pairs a unit with itself");
    let mut places = vec![0; entries.len()];
    entries.iter().enumerate().for_each(|(place, entry)| places[entry.2] = place);
    let mut starts = places.split_off(entries.len() - units);
    starts.push(entries.len());
    Ok((Pattern { starts, rows: entries.iter().map(|entry| entry.1).collect() }, places))
}
