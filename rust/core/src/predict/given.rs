//! A distribution's moments and densities at values that the caller gives, with no design.

use crate::error::{Result, invalid, require};
use crate::family::{Draws, Observation, Registered};
use crate::spec::check;
use crate::spec::predict::{self as spec, Quantity};
use crate::team::Team;

/// Rows × columns × draws of the `kind` of value.
pub fn distribution(settings: spec::Distribution, team: &Team) -> Result<Vec<f64>> {
    let spec::Distribution { name, link, kind, rows, draws: count, at, own, by_row, response } =
        settings;
    let distribution = Registered::find(&name, Some(&link))?;
    let sets = if by_row { rows } else { 1 };
    let divides = |length: usize, rows: usize| length.is_multiple_of(rows.saturating_mul(count));
    let whole = !at.is_empty() && divides(at.len(), rows) && divides(own.len(), sets);
    require!(whole, "`at` and `own` do not match the rows and draws");
    let (span, each) = (at.len() / rows, own.len() / sets);
    let shaped = (distribution.columns)(span / count, each / count)
        .ok_or_else(|| invalid!("the {name} family has other predictors or parameters"));
    let size = match kind {
        Quantity::Variance | Quantity::LinkVariance => span,
        Quantity::Mean => shaped?.0 * count,
        Quantity::LogDensity => shaped.map(|_| count)?,
    };
    let responses = if kind == Quantity::LogDensity { at.len() / count } else { 0 };
    let response = check::reals("response", response.as_deref().unwrap_or_default(), responses)?;
    let mut values = vec![0.0; rows * size];
    for (row, (eta, out)) in at.chunks_exact(span).zip(values.chunks_exact_mut(size)).enumerate() {
        let own = &own[row % sets * each..][..each];
        match kind {
            Quantity::Mean => (distribution.mean)(Draws { count, eta, own }, out),
            Quantity::LogDensity => {
                let y = &response[row * (span / count)..][..span / count];
                let seen = Observation { y, trials: 1.0 };
                (distribution.log_density)(seen, Draws { count, eta, own }, out);
            }
            Quantity::Variance | Quantity::LinkVariance => {
                out.copy_from_slice(eta);
                match kind == Quantity::Variance {
                    true => (distribution.variance)(out, own),
                    false => (distribution.link_variance)(out, own),
                }
            }
        }
        team.check()?;
    }
    Ok(values)
}
