//! A tuned sampler, which advances chains a round at a time.
//!
//! Tuning depends on the model and the settings alone, so any process can repeat it and then take
//! up a chain that another left. That is how runs resume, extend and move between machines.

use super::{Chain, Effects, Order};
use crate::error::{Result, require};
use crate::math::random::{Rng, streams};
use crate::model::Model;
use crate::parameters::Parameters;
use crate::sampler::{self, Sampler, Schedule, SecondMode};
use crate::spec::sampling::{self, Advanced, Round, Settings, Start, Tuning};
use crate::team::Team;

pub struct Tuned<'a> {
    pub(super) model: &'a Model,
    pub(super) settings: Settings,
    pub(super) order: Option<Order>,
    pub(super) sampler: Box<dyn Sampler + 'a>,
    pub(super) schedule: Schedule,
    /// The length of a state's position.
    pub(super) dimension: usize,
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

    pub fn describe(&self) -> Tuning {
        let Schedule { name, warmup, moves, second_mode } = self.schedule;
        let second_mode = second_mode.map(|SecondMode { share, visited }| sampling::SecondMode {
            share: if share.is_nan() { -1.0 } else { share },
            visited,
        });
        let fingerprint = format!("{:016x}", self.fingerprint);
        Tuning { sampler: name.into(), warmup, moves, fingerprint, second_mode }
    }

    /// Runs one round. An interrupted round gives nothing, so whoever holds the chains holds them
    /// equally long, and never in the middle of a draw.
    pub fn advance(&self, round: Round, team: &Team) -> Result<Vec<Advanced>> {
        require!(round.effect_stride != Some(0), "`effect_stride` must be at least 1");
        let chains = self.run(round.chains, round.until, round.effect_stride, team)?;
        Ok(chains.into_iter().map(Chain::suspend).collect())
    }

    /// Brings chains to `until` iterations.
    pub(super) fn run(
        &self,
        starts: Vec<Start>,
        until: usize,
        stride: Option<usize>,
        team: &Team,
    ) -> Result<Vec<Chain>> {
        team.control.expect(starts.len().saturating_mul(until));
        let mut jobs: Vec<_> = starts.into_iter().map(|start| (start, None)).collect();
        team.spread(&mut jobs, |(start, slot), team| {
            let chain = self.take_up(start, stride, team)?;
            *slot = Some(chain.run(self, until, team)?);
            Ok(())
        })?;
        Ok(jobs.into_iter().filter_map(|(_, chain)| chain).collect())
    }

    fn take_up(&self, start: &Start, stride: Option<usize>, team: &Team) -> Result<Chain> {
        let number = match start {
            Start::Resumed(position) => return Chain::resume(position, self, stride),
            Start::Fresh { number } => *number,
        };
        require!(number < self.settings.chains, "there is no chain {number}");
        let rng = streams(self.settings.seed).nth(1 + number).expect("streams never end");
        let effects = Effects::new(self.model.design.effects(), stride);
        Ok(Chain::new(self.sampler.start(rng, team)?, effects))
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
