//! A tuned sampler, which advances chains a round at a time.
//!
//! Tuning depends on the model and the settings alone, so any process can repeat it and then take
//! up a chain that another left. That is how runs resume, extend and move between machines.

use super::{Chain, Effects, Order, Settings};
use crate::error::{Result, require};
use crate::math::random::{Rng, streams};
use crate::model::Model;
use crate::parameters::Parameters;
use crate::record::Record;
use crate::sampler::{self, Sampler, Schedule, SecondMode};
use crate::team::Team;

pub struct Tuned<'a> {
    pub(super) model: &'a Model,
    pub(super) settings: Settings,
    pub(super) order: Option<Order>,
    pub(super) sampler: Box<dyn Sampler + 'a>,
    pub(super) schedule: Schedule,
    /// The length of a state's position.
    dimension: usize,
    fingerprint: u64,
}

impl<'a> Tuned<'a> {
    pub fn new(model: &'a Model, settings: Settings, team: &Team) -> Result<Self> {
        settings.check(model)?;
        let order =
            settings.origins.as_ref().map(|origins| Order::new(model, origins)).transpose()?;
        let mut rng = streams(settings.seed).next().expect("streams never end");
        let sampler = sampler::choose(model, &settings.sampler, settings.memory, &mut rng, team)?;
        let mut schedule = sampler.schedule();
        schedule.warmup = settings.warmup.unwrap_or(schedule.warmup);
        let (dimension, fingerprint) = probe(model, &*sampler, rng, team)?;
        Ok(Self { model, settings, order, sampler, schedule, dimension, fingerprint })
    }

    /// What tuning decided. Chains can pass only between samplers that agree on all of it.
    pub fn describe(&self) -> Record {
        let second = |mode: SecondMode| {
            // JSON has no NaN, and NaN would not equal itself.
            let share = if mode.share.is_nan() { -1.0 } else { mode.share };
            Record::default().with("share", share).with("visited", mode.visited)
        };
        let modes = self.schedule.second_mode.map(second).into_iter();
        modes
            .fold(Record::default(), |record, mode| record.with("second_mode", mode))
            .with("sampler", self.schedule.name.to_string())
            .with("warmup", self.schedule.warmup)
            .with("moves", self.schedule.moves)
            .with("fingerprint", format!("{:016x}", self.fingerprint))
    }

    /// Runs one round; docs/architecture.md lists the entries. An interrupted round gives nothing,
    /// so whoever holds the chains holds them equally long, and never in the middle of a draw.
    pub fn advance(&self, mut round: Record, team: &Team) -> Result<Record> {
        let stride = round.optional("effect_stride")?;
        require!(stride != Some(0), "`effect_stride` must be at least 1");
        let until = round.take("until")?;
        let chains = self.run(round.take("chains")?, until, stride, team)?;
        let written: Vec<Record> = chains.into_iter().map(Chain::write).collect();
        Ok(Record::default().with("chains", written))
    }

    /// Brings chains to `until` iterations. A record with only a `number` starts that chain.
    pub(super) fn run(
        &self,
        records: Vec<Record>,
        until: usize,
        stride: Option<usize>,
        team: &Team,
    ) -> Result<Vec<Chain>> {
        team.control.expect(records.len().saturating_mul(until));
        let mut jobs: Vec<_> = records.into_iter().map(|record| (record, None)).collect();
        team.spread(&mut jobs, |(record, slot), team| {
            let chain = self.take_up(record, stride, team)?;
            *slot = Some(chain.run(self, until, team)?);
            Ok(())
        })?;
        Ok(jobs.into_iter().filter_map(|(_, chain)| chain).collect())
    }

    fn take_up(&self, record: &mut Record, stride: Option<usize>, team: &Team) -> Result<Chain> {
        let count = self.model.design.effects();
        let Some(number) = record.optional::<usize>("number")? else {
            let effects = Effects::read(record, count, stride)?;
            return Chain::read(record, self.dimension, effects);
        };
        require!(number < self.settings.chains, "there is no chain {number}");
        let rng = streams(self.settings.seed).nth(1 + number).expect("streams never end");
        Ok(Chain::new(self.sampler.start(rng, team)?, Effects::new(count, stride)))
    }
}

/// Makes two moves, and returns the length of a position and a hash of all that they reached.
fn probe(model: &Model, sampler: &dyn Sampler, rng: Rng, team: &Team) -> Result<(usize, u64)> {
    let mut state = sampler.start(rng, team)?;
    let mut kernel = sampler.kernel(&state, team)?;
    let (mut theta, mut x) = (vec![0.0; model.design.size()], model.start());
    kernel.advance(&mut state, true)?;
    kernel.advance(&mut state, false)?;
    kernel.read(&mut state, &mut theta, &mut x);
    let values = state.position.iter().chain([&state.step]).chain(&theta).chain(&x);
    let mix = |hash: u64, value: &f64| {
        (hash.rotate_left(23) ^ value.to_bits()).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    };
    Ok((state.position.len(), values.fold(0, mix)))
}
