//! Predictions from draws. Rows are taken one at a time, so memory does not grow with rows × draws.
//!
//! Every array of draws has the draws along its last axis.

mod curves;
mod effects;
mod given;
mod neighbours;
mod noise;
mod outcome;
mod predictor;
mod summary;

use rand::SeedableRng;

use crate::error::{Result, require};
use crate::math::random::Rng;
use crate::spec::check;
use crate::spec::predict::{self as spec, Kind};
use crate::team::Team;
pub use curves::curves;
pub use effects::effects;
pub use given::distribution;
pub use neighbours::neighbours;
use outcome::Outcome;
use predictor::Predictor;
use summary::{SUMMARIES, Summary};

const ROWS_A_JOB: usize = 256;

/// A random stream that depends only on the seed and on what it is for.
fn stream(seed: u64, purpose: u64, key: u64) -> Rng {
    let mix = |a: u64, b: u64| (a ^ (a >> 31)).wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ b;
    Rng::seed_from_u64(mix(mix(mix(seed, 1), purpose), key))
}

/// For each row and each of its columns, either the draws or their summaries.
pub fn rows(settings: spec::Rows, team: &Team) -> Result<Vec<f64>> {
    let predictor = &Predictor::new(settings.predictor)?;
    let outcome = &Outcome::new(settings.family, predictor)?;
    let (kind, draws, width) = (settings.kind, predictor.draws, predictor.width);
    let columns = match kind {
        Kind::Linear => width,
        Kind::Mean => outcome.means,
        Kind::Observation => outcome.observations,
    };
    let observed = kind == Kind::Observation;
    let summary = settings.summary.map(Summary::new).transpose()?;
    let trials = check::optional_reals("trials", settings.trials, predictor.rows)?;
    let noise = check::optional_reals("noise", settings.noise, predictor.rows * draws)?;
    require!(noise.is_none() || width == 1, "`noise` needs a single predictor");
    let each = columns * if summary.is_some() { SUMMARIES } else { draws };
    let mut values = vec![0.0; predictor.rows * each];
    let mut jobs: Vec<_> = values.chunks_mut(ROWS_A_JOB * each).enumerate().collect();
    team.spread(&mut jobs, |(job, out), team| {
        let (mut eta, mut found) = (vec![0.0; width * draws], vec![0.0; columns * draws]);
        let mut room = predictor.room();
        for (row, out) in (*job * ROWS_A_JOB..).zip(out.chunks_exact_mut(each)) {
            predictor.evaluate(row, &mut eta, &mut room);
            predictor.add_new_units(row, None, &mut eta, &mut room);
            if observed {
                // Summaries share one stream, so that they do not depend on a row's position.
                let key = if summary.is_some() { 0 } else { row as u64 };
                let own = outcome::Row {
                    row,
                    trials: trials.as_ref().map_or(1.0, |trials| trials[row]),
                    noise: noise.as_ref().map(|noise| &noise[row * draws..][..draws]),
                    fresh: &predictor.noise,
                };
                outcome.observe(&eta, &own, &mut stream(predictor.seed, 0, key), &mut found);
            } else if kind == Kind::Mean {
                outcome.expect(&eta, &mut found);
            } else {
                found.copy_from_slice(&eta);
            }
            let Some(summary) = &summary else {
                out.copy_from_slice(&found);
                continue;
            };
            for (found, out) in found.chunks_exact_mut(draws).zip(out.as_chunks_mut().0) {
                *out = summary.of(found, observed && outcome.is_discrete());
            }
        }
        team.check()
    })?;
    Ok(values)
}
