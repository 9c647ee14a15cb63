//! Draws of survival and of each period's events, averaged over individuals.

use super::outcome::Outcome;
use super::predictor::Predictor;
use crate::error::{Result, require};
use crate::spec::{check, predict as spec};
use crate::team::Team;

/// Curves × periods × (survival, then each cause's events within the period) × draws.
///
/// Each curve averages individuals, who have a profile and a node that gives their new units' effects.
pub fn curves(settings: spec::Curves, team: &Team) -> Result<Vec<f64>> {
    let spec::Curves { predictor, family, rate, trials, individuals, profiles, nodes } = settings;
    let predictor = &Predictor::new(predictor)?;
    let outcome = &Outcome::new(family, predictor)?;
    let (periods, draws, size) = (trials.len(), predictor.draws, predictor.new_effects());
    let nodes = check::optional_reals("nodes", nodes, individuals * size)?;
    let inside = profiles.iter().all(|&at| (at as usize + 1) * periods <= predictor.rows);
    require!(inside && periods > 0 && individuals > 0, "`profiles` is out of range");
    let span = predictor.width * draws;
    let each = span + draws;
    let mut values = vec![0.0; profiles.len() / individuals * periods * each];
    let outs = values.chunks_exact_mut(periods * each);
    let mut jobs: Vec<_> = profiles.chunks_exact(individuals).zip(outs).collect();
    team.spread(&mut jobs, |(profiles, out), team| {
        let mut room = predictor.room();
        let (mut typical, mut eta) = (vec![0.0; periods * span], vec![0.0; span]);
        let mut means = vec![0.0; outcome.means * draws];
        let mut state = vec![0.0; each];
        for (at, &profile) in profiles.iter().enumerate() {
            let (alive, ended) = state.split_at_mut(draws);
            alive.fill(1.0 / individuals as f64);
            let parts = typical.chunks_exact_mut(span).zip(out.chunks_exact_mut(each));
            for (period, (typical, out)) in parts.enumerate() {
                let row = profile as usize * periods + period;
                if at == 0 || profile != profiles[at - 1] {
                    predictor.evaluate(row, typical, &mut room);
                }
                eta.copy_from_slice(typical);
                let node = nodes.as_ref().map(|nodes| &nodes[at * size..][..size]);
                predictor.add_new_units(row, node, &mut eta, &mut room);
                outcome.expect(&eta, &mut means);
                let hazards = &means[means.len() - span..];
                pass_period(hazards, trials[period], rate, alive, ended);
                out.iter_mut().zip(alive.iter().chain(&*ended)).for_each(|(out, v)| *out += v);
            }
            team.check()?;
        }
        Ok(())
    })?;
    Ok(values)
}

/// Moves those who leave in one period from `alive` to `ended`, which like `hazards` is
/// causes × draws. A hazard is a probability in each of `trials`, unless it is a `rate`.
fn pass_period(hazards: &[f64], trials: f64, rate: bool, alive: &mut [f64], ended: &mut [f64]) {
    let draws = alive.len();
    for (draw, alive) in alive.iter_mut().enumerate() {
        let own = || hazards[draw..].iter().step_by(draws);
        let total: f64 = own().sum();
        let (leaving, staying) = if !rate && trials == 1.0 {
            (total.min(1.0), 1.0 - total.min(1.0))
        } else {
            let log = if rate { -total } else { trials * (-total.min(1.0)).ln_1p() };
            let leaving = -log.exp_m1();
            (leaving, if leaving < 0.5 { 1.0 - leaving } else { log.exp() })
        };
        let share = if total > 0.0 { *alive * leaving / total } else { 0.0 };
        ended[draw..].iter_mut().step_by(draws).zip(own()).for_each(|(e, h)| *e = share * h);
        *alive *= staying;
    }
}
