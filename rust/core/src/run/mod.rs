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
use crate::record::Record;
use crate::team::Team;

/// How to sample; docs/architecture.md describes each entry.
#[derive(Debug, Clone, PartialEq)]
pub struct Settings {
    pub chains: usize,
    pub draws: usize,
    pub warmup: Option<usize>,
    pub thin: usize,
    pub seed: u64,
    pub sampler: String,
    /// Bytes for draws of the unit effects.
    pub keep: usize,
    /// Bytes that the run may use in all.
    pub memory: usize,
    /// The user's term of each column, if some terms were joined.
    pub origins: Option<Vec<u32>>,
}

impl Default for Settings {
    fn default() -> Self {
        let (sampler, keep, memory) = ("auto".into(), 128_000_000, 16_000_000_000);
        Self {
            chains: 4,
            draws: 1000,
            warmup: None,
            thin: 1,
            seed: 0,
            sampler,
            keep,
            memory,
            origins: None,
        }
    }
}

impl Settings {
    pub fn read(record: &mut Record) -> Result<Self> {
        let default = Self::default();
        Ok(Self {
            chains: record.optional("chains")?.unwrap_or(default.chains),
            draws: record.optional("draws")?.unwrap_or(default.draws),
            warmup: record.optional("warmup")?,
            thin: record.optional("thin")?.unwrap_or(default.thin),
            seed: record.optional("seed")?.unwrap_or(default.seed),
            sampler: record.optional("sampler")?.unwrap_or(default.sampler),
            keep: record.optional("keep")?.unwrap_or(default.keep),
            memory: record.optional("memory")?.unwrap_or(default.memory),
            origins: record.optional("origins")?,
        })
    }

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

/// Samples the posterior in one round; docs/architecture.md lists the result's entries.
pub fn sample(model: &Model, settings: &Settings, team: &Team) -> Result<Record> {
    let tuned = Tuned::new(model, settings.clone(), team)?;
    let fresh = (0..settings.chains).map(|number| Record::default().with("number", number));
    let until = tuned.schedule.warmup.saturating_add(settings.draws);
    let stride = settings.effect_stride(model.design.effects());
    let chains = tuned.run(fresh.collect(), until, stride, team)?;
    let result = tuned
        .describe()
        .with("draws", chains.iter().flat_map(|chain| &chain.draws).copied().collect::<Vec<f64>>())
        .with(
            "divergent",
            chains.iter().flat_map(|chain| &chain.divergent).copied().collect::<Vec<u32>>(),
        );
    Ok(Effects::pool(chains.into_iter().map(|chain| chain.effects).collect(), result))
}
