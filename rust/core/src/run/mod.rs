//! Runs chains side by side and collects their draws.

mod chain;
mod effects;
mod order;
#[cfg(test)]
mod tests;
mod tuned;

use chain::Chain;
use effects::Effects;
use order::Order;
pub use tuned::Tuned;

use crate::error::{Result, require};
use crate::model::Model;
use crate::parameters::Parameters;
use crate::spec::sampling::{Samples, Settings, Start};
use crate::team::Team;

impl Settings {
    /// Every this many draws, a chain keeps its unit effects; `None` if even one is too many.
    fn effect_stride(&self, effects: usize) -> Option<usize> {
        let affordable = self.keep / (4 * effects.max(1)) / self.chains;
        (affordable > 0).then(|| self.draws.div_ceil(affordable))
    }

    fn check(&self, model: &Model) -> Result<()> {
        require!(
            self.chains > 0 && self.draws > 0 && self.thin > 0,
            "chains, draws and thin must be at least 1"
        );
        require!(model.design.size() + model.count() > 0, "the model has no unknown parameter");
        let (design, draws) = (&model.design, self.draws as f64);
        let kept =
            self.effect_stride(design.effects()).map_or(0, |stride| self.draws.div_ceil(stride));
        let summaries = 8.0 * draws * (design.fixed.len() + model.count() + 1) as f64;
        // Chains are joined into one array at the end, so for a moment their draws exist twice.
        let bytes = self.chains as f64
            * (2.0 * summaries + design.effects() as f64 * (8.0 * kept as f64 + 32.0));
        require!(
            bytes <= self.memory as f64,
            "the draws would take about {:.1} GB and {:.1} GB is available; lower `draws`, `chains` or `keep`",
            bytes / 1e9,
            self.memory as f64 / 1e9
        );
        Ok(())
    }
}

/// Samples the posterior in one round.
pub fn sample(model: &Model, settings: &Settings, team: &Team) -> Result<Samples> {
    let tuned = Tuned::new(model, settings.clone(), team)?;
    let fresh = (0..settings.chains).map(|number| Start::Fresh { number });
    let until = tuned.schedule.warmup.saturating_add(settings.draws);
    let stride = settings.effect_stride(model.design.effects());
    let chains = tuned.run(fresh.collect(), until, stride, team)?;
    Ok(Samples {
        tuning: tuned.describe(),
        draws: chains.iter().flat_map(|chain| &chain.draws).copied().collect(),
        divergent: chains.iter().flat_map(|chain| &chain.divergent).copied().collect(),
        effects: Effects::pool(chains.into_iter().map(|chain| chain.effects).collect()),
    })
}
