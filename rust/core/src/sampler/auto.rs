//! Chooses and tunes a sampler. Choices rest on counts of work, never on a clock.

use std::sync::Arc;

use super::Sampler;
use super::blocked::Blocked;
use super::classic::Classic;
use super::hmc::Hmc;
use super::marginal::Marginal;
use crate::error::{Error, Result, require};
use crate::math::random::Rng;
use crate::model::Model;
use crate::spec::sampling::Method;
use crate::system::{Equations, Rotation, Rowwise};
use crate::team::Team;

/// Ordering a pattern this small takes no time worth counting.
const SMALL_PATTERN: usize = 50_000;
/// Ordering a larger pattern than this could take minutes.
const LARGE_PATTERN: usize = 20_000_000;
/// Sweeps for each effective draw, below which a large factor cannot compete.
const WELL_MIXED: f64 = 5.0;
/// A pilot that is worth fewer draws than this runs on, until it has made so many sweeps.
const FEW_DRAWS: f64 = 8.0;
const LONGEST_PILOT: usize = 600;
/// Nanoseconds for an effective draw: below the first no other sampler is worth trying, and up to
/// the second is worth paying to sample several modes.
const QUICK_DRAW: f64 = 1e5;
const MODES_COST: f64 = 3e7;
/// The gradients for each effective draw, where Hamiltonian paths suit a model.
const USUAL_GRADIENTS: f64 = 10.0;

/// A sampler, ready to run. Its tables may take about `memory` bytes.
pub fn choose<'a>(
    model: &'a Model,
    method: &Method,
    memory: usize,
    rng: &mut Rng,
    team: &Team,
) -> Result<Box<dyn Sampler + 'a>> {
    let gaussian = model.family.gaussian().is_some();
    let equations = || {
        require!(
            gaussian,
            "sampler=\"{method}\" needs a Gaussian response; use \"auto\" or \"hmc\""
        );
        Equations::new(model, &model.fixed_prior, memory / 2, team).map(Arc::new)
    };
    require!(
        model.products.is_none()
            || matches!(method, Method::Auto | Method::Marginal | Method::Blocked),
        "sampler=\"{method}\" needs the rows, and this model holds only their cross-products; use \"auto\""
    );
    Ok(match method {
        Method::Auto if gaussian => for_gaussian(equations()?, memory, rng, team)?,
        Method::Auto | Method::Hmc => Box::new(Hmc::tune(model, memory, rng, team)?),
        Method::Marginal => {
            let equations = equations()?;
            let analysis = equations.layout.analyse(memory / 4)?;
            Box::new(Marginal::tune(equations, Some(analysis), rng, team)?)
        }
        Method::Blocked => {
            let (sampler, pilot) = Blocked::explore(equations()?, memory, rng, team)?;
            Box::new(sampler.finish(pilot, team)?)
        }
        Method::Classic(switches) => Box::new(Classic::new(model, switches, memory, team)?),
    })
}

/// The Hamiltonian sampler, if it makes an effective draw in clearly less than `limit` nanoseconds.
/// It is tried only where that is likely and would save time worth counting.
fn paths_within<'a>(
    model: &'a Model,
    limit: f64,
    memory: usize,
    rng: &mut Rng,
    team: &Team,
) -> Result<Option<Box<dyn Sampler + 'a>>> {
    let hopeful = || 2.0 * USUAL_GRADIENTS * Hmc::pass(model, &Rowwise::new(model)) < limit;
    if model.products.is_some() || limit < QUICK_DRAW || !hopeful() {
        return Ok(None);
    }
    match Hmc::tune_within(model, limit / 1.5, memory, rng, team) {
        Ok(paths) => Ok(paths.map(|paths| Box::new(paths) as _)),
        Err(Error::Invalid(_)) => Ok(None),
        Err(error) => Err(error),
    }
}

fn for_gaussian<'a>(
    equations: Arc<Equations<'a>>,
    memory: usize,
    rng: &mut Rng,
    team: &Team,
) -> Result<Box<dyn Sampler + 'a>> {
    let marginal_within = |limit: f64| {
        let orderly = equations.layout.pattern.entries() <= LARGE_PATTERN;
        let analysis = orderly.then(|| equations.layout.analyse_within(memory / 16, limit));
        let analysis = analysis.flatten().filter(|found| Marginal::cost(&equations, found) < limit);
        let rotatable = Rotation::cost(&equations).is_some_and(|cost| cost < limit);
        (analysis.is_some() || rotatable).then_some(analysis)
    };
    // A sweep moves a term's structure several times, where the marginal sampler moves it once.
    let structures: f64 = equations.model.covariances.iter().map(|term| term.cost()).sum();
    let sweep = Blocked::cost(&equations) + 3.0 * structures;
    // A sweep that has to form the equations again is dearer than the gradients of a whole path,
    // but paths mix slowly where correlated residuals trade off with the effects.
    let (rows, residual) = (equations.model.design.rows, &equations.gaussian.residual);
    let coupled = residual.pattern().is_some_and(|pattern| pattern.entries() > rows);
    let paths = if coupled { 240.0 } else { 8.0 } * (sweep + 8.0 * rows as f64 + residual.cost());
    let limit = if equations.vary() { paths } else { 3.0 * sweep };
    let small = equations.layout.pattern.entries() <= SMALL_PATTERN;
    let obvious = small || equations.vary() || equations.model.design.terms.len() == 1;
    if let Some(analysis) = obvious.then(|| marginal_within(limit)).flatten() {
        let (model, marginal) = (equations.model, Marginal::tune(equations, analysis, rng, team)?);
        let rivalled = !coupled && marginal.schedule().second_mode.is_none();
        let limit = if rivalled { marginal.work() } else { 0.0 };
        let paths = paths_within(model, limit, memory, rng, team)?;
        return Ok(paths.unwrap_or_else(|| Box::new(marginal)));
    }
    if equations.vary() {
        return Ok(Box::new(Hmc::tune(equations.model, memory, rng, team)?));
    }
    let (blocked, mut pilot) = match Blocked::explore(Arc::clone(&equations), memory, rng, team) {
        Err(Error::Invalid(_)) if equations.model.products.is_none() => {
            return Ok(Box::new(Hmc::tune(equations.model, memory, rng, team)?));
        }
        other => other?,
    };
    // A time near the pilot's own length is only a lower bound, so the pilot runs on.
    while pilot.effective() < FEW_DRAWS && pilot.length() < LONGEST_PILOT {
        pilot.run(&blocked, 2 * pilot.length(), true, team)?;
    }
    let time = pilot.autocorrelation_time() * if pilot.effective() < FEW_DRAWS { 5.0 } else { 1.0 };
    // Only the marginal sampler passes between modes.
    let unimodal = blocked.schedule().second_mode.is_none();
    let limit = if unimodal { time * sweep } else { (time * sweep).max(MODES_COST) };
    let factored =
        (obvious || time > WELL_MIXED || !unimodal).then(|| marginal_within(limit)).flatten();
    if time > WELL_MIXED && unimodal {
        let rotating = Rotation::cost(&equations).unwrap_or(f64::INFINITY);
        let factoring = factored.iter().flatten().map(|found| Marginal::cost(&equations, found));
        let least = factoring.fold(limit.min(rotating), f64::min);
        if let Some(paths) = paths_within(equations.model, least, memory, rng, team)? {
            return Ok(paths);
        }
    }
    match factored {
        Some(analysis) => {
            drop((blocked, pilot));
            Ok(Box::new(Marginal::tune(equations, analysis, rng, team)?))
        }
        None => {
            drop(equations);
            Ok(Box::new(blocked.finish(pilot, team)?))
        }
    }
}
