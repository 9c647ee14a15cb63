//! The joint posterior's log density and gradient, in the sampler's coordinates.

use super::{Coordinates, Hmc, Noise};
use crate::covariance::CovarianceAt;
use crate::parameters::Parameters;
use crate::sampler::State;
use crate::sampler::transport::Slopes;
use crate::sampler::walker::{Density, Need};
use crate::system::Evaluator;
use crate::team::Team;

#[derive(Clone)]
struct Point {
    /// `x` and then ξ.
    globals: Vec<f64>,
    theta: Vec<f64>,
}

pub struct Target<'a> {
    sampler: &'a Hmc<'a>,
    team: &'a Team<'a>,
    /// The length of `x`.
    count: usize,
    coordinates: Box<dyn Coordinates + 'a>,
    evaluator: Evaluator<'a>,
    covariances: Vec<CovarianceAt<'a>>,
    current: Point,
    trial: Point,
    gradient: Point,
    slopes: Slopes,
}

impl<'a> Target<'a> {
    pub fn new(sampler: &'a Hmc<'a>, team: &'a Team<'a>) -> Self {
        let model = sampler.model;
        let globals = vec![0.0; sampler.transport.dimension()];
        let point = Point { globals, theta: vec![0.0; model.design.size()] };
        Self {
            sampler,
            team,
            count: model.count(),
            coordinates: sampler.frame.coordinates(),
            evaluator: sampler.rowwise.evaluator(),
            covariances: model.covariances_at(),
            current: point.clone(),
            trial: point.clone(),
            gradient: point,
            slopes: Slopes::new(),
        }
    }

    /// Moves the covariances and the coordinates to the trial point's `x`.
    fn set(&mut self) -> Option<()> {
        let model = self.sampler.model;
        let x = &self.trial.globals[..model.family_start()];
        model.set_covariances(x, &mut self.covariances)?;
        self.coordinates.set(x, &self.covariances)
    }

    /// The joint log density of the trial point's `theta` and `x`. Starts the gradient, and leaves
    /// uu' in each covariance's scatter.
    fn joint(&mut self, with_value: bool) -> f64 {
        let model = self.sampler.model;
        let (x, theta) = (&self.trial.globals[..self.count], &self.trial.theta[..]);
        let (by_x, by_theta) =
            (&mut self.gradient.globals[..self.count], &mut self.gradient.theta[..]);
        by_x.fill(0.0);
        let mut value = model.log_prior(x, by_x);
        if !value.is_finite() {
            return f64::NEG_INFINITY;
        }
        let (own, n) = (model.family_start(), model.design.effects());
        value += self.evaluator.evaluate(
            (theta, &x[own..]),
            (by_theta, &mut by_x[own..]),
            with_value,
            self.team,
        );
        value += model.fixed_prior.log_density(&theta[n..], &mut by_theta[n..]);
        for (term, at) in model.design.terms.iter().zip(&mut self.covariances) {
            at.clear();
            at.add_effects(&theta[term.effects()], &mut by_theta[term.effects()]);
            value += 0.5 * (at.log_det() - at.trace());
        }
        value
    }

    /// The joint log density of a point in the model's own terms.
    pub fn log_joint(&mut self, theta: &[f64], x: &[f64]) -> f64 {
        self.trial.globals[..self.count].copy_from_slice(x);
        self.trial.theta.copy_from_slice(theta);
        self.set().map_or(f64::NEG_INFINITY, |()| self.joint(true))
    }

    /// As [`Density::evaluate`], but without the transport: `globals` is `x` and then ξ.
    pub fn evaluate_globals(
        &mut self,
        globals: &[f64],
        z: &[f64],
        by_z: &mut [f64],
    ) -> (f64, &[f64]) {
        self.trial.globals.copy_from_slice(globals);
        (self.evaluate_trial(z, by_z, true), &self.gradient.globals)
    }

    fn evaluate_trial(&mut self, z: &[f64], by_z: &mut [f64], with_value: bool) -> f64 {
        if self.set().is_none() {
            return f64::NEG_INFINITY;
        }
        self.coordinates
            .place(Noise { z, xi: &self.trial.globals[self.count..] }, &mut self.trial.theta);
        let value = self.joint(with_value);
        if !value.is_finite() {
            return f64::NEG_INFINITY;
        }
        let (by_x, xi) = self.gradient.globals.split_at_mut(self.count);
        self.coordinates.pull_back(
            z,
            &mut self.gradient.theta,
            Noise { z: by_z, xi },
            &mut self.covariances,
        );
        if self.sampler.frame.differentiable() {
            for (term, at) in self.covariances.iter().enumerate() {
                at.pull_back(&mut by_x[self.sampler.model.term_parameters(term)]);
            }
        }
        value + if with_value { self.coordinates.log_jacobian() } else { 0.0 }
    }

    /// The `theta` that has no noise, at `x`.
    pub fn centre(&mut self, x: &[f64]) -> Option<Vec<f64>> {
        self.trial.globals[..self.count].copy_from_slice(x);
        self.set()?;
        let mut theta = vec![0.0; self.trial.theta.len()];
        let zeros = theta.clone();
        let (z, xi) = zeros.split_at(self.sampler.model.design.effects());
        self.coordinates.place(Noise { z, xi }, &mut theta);
        Some(theta)
    }

    /// Writes the position of a point in the model's own terms.
    pub fn locate(&mut self, theta: &[f64], x: &[f64], position: &mut [f64]) -> Option<()> {
        self.trial.globals[..self.count].copy_from_slice(x);
        self.set()?;
        let (w, z) = position.split_at_mut(self.trial.globals.len());
        self.coordinates.locate(theta, Noise { z, xi: &mut self.trial.globals[self.count..] });
        self.sampler.transport.invert(&self.trial.globals, w);
        Some(())
    }
}

impl Density for Target<'_> {
    fn evaluate(&mut self, position: &[f64], gradient: &mut [f64], need: Need) -> f64 {
        let transport = &self.sampler.transport;
        let (w, z) = position.split_at(transport.dimension());
        let (by_w, by_z) = gradient.split_at_mut(w.len());
        let log_jacobian = transport.forward(w, &mut self.trial.globals, &mut self.slopes);
        let value = self.evaluate_trial(z, by_z, need != Need::Gradient);
        transport.pull_back(&self.slopes, &mut self.gradient.globals, by_w);
        value + log_jacobian
    }

    fn keep(&mut self) {
        std::mem::swap(&mut self.current, &mut self.trial);
        self.coordinates.keep();
    }

    fn read(&mut self, _state: &mut State, theta: &mut [f64], x: &mut [f64]) {
        theta.copy_from_slice(&self.current.theta);
        x.copy_from_slice(&self.current.globals[..self.count]);
    }
}
