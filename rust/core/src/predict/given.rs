//! A distribution's moments and densities at values that the caller gives, with no design.

use crate::array::Array;
use crate::error::{Result, invalid, require};
use crate::family::{Draws, Observation, Registered};
use crate::record::Record;
use crate::team::Team;

/// Rows × columns × draws of the `kind` of value.
///
/// `at` is rows × columns × draws of η, or for a `variance`, of the mean. `own` is the own
/// parameters × draws, for each row if `by_row`. A `log_density` is that of each row's `response`.
pub fn evaluate(mut settings: Record, team: &Team) -> Result<Vec<f64>> {
    let (name, link): (String, String) = (settings.take("name")?, settings.take("link")?);
    let distribution = Registered::find(&name, Some(&link))?;
    let (rows, count): (usize, usize) = (settings.take("rows")?, settings.take("draws")?);
    let (at, own): (Array<f64>, Array<f64>) = (settings.take("at")?, settings.take("own")?);
    let (kind, by_row): (String, bool) = (settings.take("kind")?, settings.take("by_row")?);
    let sets = if by_row { rows } else { 1 };
    let divides = |length: usize, rows: usize| length.is_multiple_of(rows.saturating_mul(count));
    let whole = !at.is_empty() && divides(at.len(), rows) && divides(own.len(), sets);
    require!(whole, "`at` and `own` do not match the rows and draws");
    let (span, each) = (at.len() / rows, own.len() / sets);
    let shaped = (distribution.columns)(span / count, each / count)
        .ok_or_else(|| invalid!("the {name} family has other predictors or parameters"));
    let (size, response) = match kind.as_str() {
        "variance" | "link_variance" => (span, Vec::new()),
        "mean" => (shaped?.0 * count, Vec::new()),
        "log_density" => (shaped.map(|_| count)?, settings.reals("response", at.len() / count)?),
        _ => return Err(invalid!("there is no kind called `{kind}`")),
    };
    let mut values = vec![0.0; rows * size];
    for (row, (eta, out)) in at.chunks_exact(span).zip(values.chunks_exact_mut(size)).enumerate() {
        let own = &own[row % sets * each..][..each];
        match kind.as_str() {
            "mean" => (distribution.mean)(Draws { count, eta, own }, out),
            "log_density" => {
                let y = &response[row * (span / count)..][..span / count];
                let seen = Observation { y, trials: 1.0 };
                (distribution.log_density)(seen, Draws { count, eta, own }, out);
            }
            _ => {
                out.copy_from_slice(eta);
                match kind == "variance" {
                    true => (distribution.variance)(out, own),
                    false => (distribution.link_variance)(out, own),
                }
            }
        }
        team.check()?;
    }
    Ok(values)
}
