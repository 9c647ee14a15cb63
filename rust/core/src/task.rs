//! The tasks by name, for callers whose settings and results are records.

use crate::error::{Result, invalid, require};
use crate::model::Model;
use crate::spec::{Entry, Record};
use crate::team::Team;
use crate::{assess, likelihood, predict, run, system};

/// Runs a task on a model.
pub fn perform(model: &Model, task: &str, settings: Record, team: &Team) -> Result<Record> {
    require!(
        model.products.is_none() || ["sample", "maximize"].contains(&task),
        "`{task}` needs the rows, and this model holds only their cross-products"
    );
    match task {
        "reduce" => system::reduce(model, settings.read()?, team).map(Record::of),
        "sample" => run::sample(model, &settings.read()?, team).map(Record::of),
        "maximize" => likelihood::maximize(model, &settings.read()?, team).map(Record::of),
        "pointwise" => assess::pointwise(model, settings.read()?, team).map(Record::of),
        "deviance" => values(assess::deviance(model, settings.read()?, team)?),
        "log_likelihood" => values(assess::log_likelihood(model, settings.read()?, team)?),
        "latent_residuals" => values(assess::latent_residuals(model, settings.read()?, team)?),
        _ => Err(invalid!("there is no task called `{task}`")),
    }
}

/// Runs a task that needs draws but no model.
pub fn predict(task: &str, settings: Record, team: &Team) -> Result<Record> {
    match task {
        "rows" => values(predict::rows(settings.read()?, team)?),
        "curves" => values(predict::curves(settings.read()?, team)?),
        "effects" => values(predict::effects(settings.read()?, team)?),
        "distribution" => values(predict::distribution(settings.read()?, team)?),
        "neighbours" => values(predict::neighbours(settings.read()?, team)?),
        _ => Err(invalid!("there is no task called `{task}`")),
    }
}

/// A result that is one array.
fn values(array: impl Entry) -> Result<Record> {
    Ok(Record::default().with("values", array))
}
