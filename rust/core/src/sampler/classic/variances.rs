//! Draws a covariance given its effects: directly under a conjugate prior (the 2001 paper's
//! equations 17 to 19), and otherwise by slice sampling.

use mmmc_linalg::dense;

use crate::covariance::CovarianceAt;
use crate::math::random::{Rng, chi_squared, normal};
use crate::math::{dot, invert_lower};
use crate::parameters::Scale;
use crate::sampler::blocked::Slice;

/// Updates `x`, given the scatter that `at` holds. `at` is left at no particular point.
pub fn draw(at: &mut CovarianceAt, x: &mut [f64], room: &mut Vec<f64>, rng: &mut Rng) {
    let (within, units) = (&at.covariance.within, at.covariance.units as f64);
    let k = within.width;
    if let Some((df, scale)) = within.wishart() {
        room.clear();
        room.extend(scale.iter().zip(&at.within_scatter).map(|(prior, data)| prior + data));
        return inverse_wishart(df + units, k, room, x, rng);
    }
    room.clear();
    room.resize(x.len(), units.sqrt().recip());
    let mut slice = Slice { x, spread: room, rng };
    if slice.x.len() > within.free().count() {
        return slice.within(at);
    }
    for (coordinate, (column, prior)) in within.free().enumerate() {
        match conjugate(prior).filter(|(df, _)| df + units > 0.0) {
            Some((df, squares)) => {
                let squares = squares + at.within_scatter[column * k + column];
                slice.x[coordinate] = 0.5 * (squares / chi_squared(df + units, slice.rng)).ln();
            }
            None => slice
                .update(coordinate, |x| at.posterior(x, |at| 0.5 * (at.log_det() - at.trace()))),
        }
    }
}

/// The degrees of freedom and the sum of squares that a conjugate prior adds to the data's.
fn conjugate(prior: Scale) -> Option<(f64, f64)> {
    match prior {
        Scale::InverseGamma { shape, scale } => Some((2.0 * shape, 2.0 * scale)),
        Scale::Uniform { power, lower: 0.0, upper: f64::INFINITY } => Some((-power, 0.0)),
        _ => None,
    }
}

/// Writes the coordinates of a draw whose scale matrix RR' is in `room`.
///
/// With B lower triangular and B'B standard Wishart, the draw's Cholesky factor is RB⁻¹.
fn inverse_wishart(df: f64, k: usize, room: &mut Vec<f64>, x: &mut [f64], rng: &mut Rng) {
    room.resize(3 * k * k, 0.0);
    let (scale, rest) = room.split_at_mut(k * k);
    let (root, inverse) = rest.split_at_mut(k * k);
    if dense::cholesky(scale, k).is_err() {
        return;
    }
    for (a, row) in root.chunks_exact_mut(k).enumerate() {
        row[..a].fill_with(|| normal(rng));
        row[a] = chi_squared(df - (k - 1 - a) as f64, rng).sqrt();
    }
    invert_lower(root, k, inverse);
    dense::multiply(scale, inverse, k, k, k, root);
    let length = |part: &[f64]| dot(part, part).sqrt();
    for (a, row) in root.chunks_exact(k).enumerate() {
        x[a] = length(row).ln();
        for b in 0..a {
            x[k + a * (a - 1) / 2 + b] = (row[b] / length(&row[b + 1..])).asinh();
        }
    }
}
