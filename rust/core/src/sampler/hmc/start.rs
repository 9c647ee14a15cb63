//! Finds the mode at which tuning starts, and fits the first coordinates there.

use std::sync::Arc;

use mmmc_linalg::Analysis;

use super::Hmc;
use super::fitter::{Fitter, unusable};
use super::target::Target;
use crate::error::Result;
use crate::math::random::fill_normal;
use crate::math::{Peak, add_scaled, climb};
use crate::model::Model;
use crate::parameters::Parameters;
use crate::sampler::modes::{self, Modes, WEIGHING_COST};
use crate::sampler::transport::Transport;
use crate::sampler::walker::Plan;
use crate::system::{Averages, Rowwise};
use crate::team::Team;

/// Climbs in `x` after which an ordinary and a thorough search stop.
const CLIMBS: (usize, usize) = (6, 25);

/// The mean of `theta` a priori, which is on the scale of the response.
fn prior_mean(model: &Model) -> Vec<f64> {
    [&vec![0.0; model.design.effects()][..], &model.fixed_prior.mean].concat()
}

impl<'a> Hmc<'a> {
    /// A sampler at the largest mode, and all those that matter.
    pub(super) fn at_best_mode(
        rowwise: &Arc<Rowwise<'a>>,
        fitter: &mut Fitter<'a, '_>,
        team: &Team,
    ) -> Result<(Self, Modes)> {
        let model = fitter.model;
        let (mut sampler, first) = Self::at_mode(rowwise, fitter, &model.start(), false, team)?;
        let found = modes::search(model, first.clone(), |start, thorough| {
            Ok(Self::at_mode(rowwise, fitter, start, thorough, team)?.1)
        })?;
        let analysis = (found.len() > 1).then(|| fitter.analyse_within(WEIGHING_COST)).flatten();
        let modes = Modes::weigh(found, |x| {
            analysis
                .as_ref()
                .map(|analysis| sampler.clone().height(fitter, analysis, x, team))
                .transpose()
        })?;
        if modes::apart(model, &first, modes.best()) {
            sampler = Self::at_mode(rowwise, fitter, &modes.best().point, true, team)?.0;
        }
        Ok((sampler, modes))
    }

    /// The log density of `x` alone, by Laplace's method.
    fn height(
        mut self,
        fitter: &mut Fitter<'a, '_>,
        analysis: &Arc<Analysis>,
        x: &[f64],
        team: &Team,
    ) -> Result<f64> {
        let (model, rowwise) = (self.model, Arc::clone(&self.rowwise));
        let mut theta = prior_mean(model);
        let (n, mut evaluator) = (model.design.effects(), rowwise.evaluator());
        let own = &x[model.family_start()..];
        for _ in 0..60 {
            let averages = Averages::at(&mut evaluator, &theta, own);
            self.frame = fitter.frame(&averages, &theta[n..], x, None, team)?;
            if self.newton_step(&mut theta, x, team)? < 1e-3 {
                break;
            }
        }
        let averages = Averages::at(&mut evaluator, &theta, own);
        let log_det = fitter.log_det(analysis, &averages, &theta[n..], x, team)?;
        Ok(Target::new(&self, team).log_joint(&theta, x) - 0.5 * log_det)
    }

    /// Alternates Newton steps in `theta` with climbs in `x`, until neither moves much.
    pub(super) fn at_mode(
        rowwise: &Arc<Rowwise<'a>>,
        fitter: &mut Fitter<'a, '_>,
        start: &[f64],
        thorough: bool,
        team: &Team,
    ) -> Result<(Self, Peak)> {
        let model = fitter.model;
        let (n, own) = (model.design.effects(), model.family_start());
        let (mut theta, mut x) = (prior_mean(model), start.to_vec());
        let (d, wide) = (x.len(), x.len() + model.design.fixed.len());
        let mut evaluator = rowwise.evaluator();
        let mut averages = Averages::at(&mut evaluator, &theta, &x[own..]);
        let frame = fitter.frame(&averages, &theta[n..], &x, None, team)?;
        let plan = Plan::new(if frame.differentiable() { 0 } else { own });
        let transport = Transport::about(&[]).padded(wide);
        let rowwise = Arc::clone(rowwise);
        let mut sampler =
            Self { model, rowwise, frame, transport, plan, moves: 1, second_mode: None };
        let mut z = vec![0.0; n];
        fill_normal(&mut fitter.rng, &mut z);
        let (mut climbs, (most, near)) =
            (0, if thorough { (CLIMBS.1, 0.3) } else { (CLIMBS.0, 2.0) });
        for round in 0..60 {
            let gain = sampler.newton_step(&mut theta, &x, team)?;
            let mut settled = false;
            if gain < 5.0 + 0.02 * n as f64 || round >= 50 {
                let terms = fitter.factored(&averages, &theta[n..], team)?;
                let terms =
                    terms.map(|factored| factored.peak(model, &x[..own], team)).transpose()?;
                let rest = sampler.peak(&x, &z, team)?;
                let peaks: Vec<Peak> = terms.into_iter().chain([rest]).collect();
                sampler.transport = Transport::about(&peaks).padded(wide);
                let mut moved = vec![0.0; wide];
                x.resize(wide, 0.0);
                sampler.transport.invert(&x, &mut moved);
                x = peaks.into_iter().flat_map(|peak| peak.point).collect();
                climbs += 1;
                settled = climbs >= most || moved[..d].iter().all(|w| w.abs() < near);
            }
            averages = Averages::at(&mut evaluator, &theta, &x[own..]);
            sampler.frame = fitter.frame(&averages, &theta[n..], &x, None, team)?;
            if settled {
                break;
            }
        }
        let peak = Peak::with_sds(x, &sampler.transport.spreads());
        Ok((sampler, peak))
    }

    /// Moves `theta` towards the frame's centre as far as that helps, and returns the gain.
    fn newton_step(&self, theta: &mut [f64], x: &[f64], team: &Team) -> Result<f64> {
        let mut target = Target::new(self, team);
        let before = target.log_joint(theta, x);
        let mut step = target.centre(x).filter(|_| before.is_finite()).ok_or_else(unusable)?;
        add_scaled(&mut step, -1.0, theta);
        for halvings in 0..60 {
            team.check()?;
            let mut trial = theta.to_vec();
            add_scaled(&mut trial, 0.5f64.powi(halvings), &step);
            let gain = target.log_joint(&trial, x) - before;
            if gain > -1e-3 {
                theta.copy_from_slice(&trial);
                return Ok(gain);
            }
        }
        Ok(0.0)
    }

    /// The peak of the coordinates that do not jump, at one draw of the noise. If the frame is
    /// good, that hardly differs from the peak of their marginal posterior.
    fn peak(&self, x: &[f64], z: &[f64], team: &Team) -> Result<Peak> {
        let (mut target, moving) = (Target::new(self, team), self.plan.jumping..x.len());
        let (mut globals, mut by_z) = (x.to_vec(), z.to_vec());
        globals.resize(self.transport.dimension(), 0.0);
        climb(&x[moving.clone()], |point, gradient| {
            globals[moving.clone()].copy_from_slice(point);
            let (value, by_globals) = target.evaluate_globals(&globals, z, &mut by_z);
            gradient.copy_from_slice(&by_globals[moving.clone()]);
            team.check().map(|()| value)
        })
    }
}
