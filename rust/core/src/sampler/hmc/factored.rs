//! Coordinates that whiten all of `theta` with the approximation's Cholesky factor.
//!
//! They are exact for a Gaussian likelihood however the terms depend on one another, but every new
//! covariance costs a factorisation. So the covariances stay put along a path and jump in between,
//! carrying `theta` with them at fixed noise. Where they vary little, a [`Surface`] stands in for
//! the factorisation.

use std::sync::Arc;

use mmmc_linalg::Analysis;

use super::{Coordinates, Frame, Noise};
use crate::covariance::CovarianceAt;
use crate::error::Result;
use crate::math::random::{Rng, fill_normal};
use crate::math::{Peak, add_scaled, climb, dot};
use crate::model::Model;
use crate::parameters::Parameters;
use crate::system::{Direct, Gram, Layout, Surface};
use crate::team::Team;

/// How far a surface may move a draw's noise, two spreads from its centre in every parameter. The
/// log of a jump's acceptance ratio is disturbed by about as much.
const TOLERATED: f64 = 0.5;

/// Nanoseconds for a factorisation, below which an exact one is always worth its cost.
const CHEAP_FACTOR: f64 = 3e4;

pub struct Factored {
    pub layout: Arc<Layout>,
    pub analysis: Arc<Analysis>,
    pub gram: Gram,
    /// The coefficients' prior, bordered about the Gram's origin.
    pub prior: Vec<f64>,
    pub surface: Option<Surface>,
}

impl Factored {
    fn direct(&self) -> Direct {
        Direct::new(&self.analysis, &self.layout, self.gram.origin.len()).about(&self.gram.origin)
    }

    /// Whether a surface would be much cheaper than factoring, and would fit in `memory`.
    pub fn surface_pays(&self, parameters: usize, memory: usize) -> bool {
        let (n, p) = (self.layout.pattern.size(), self.gram.origin.len());
        let numbers = self.analysis.bytes() / 8 + (n + p) * (p + 1);
        let (time, bytes) = Surface::cost(parameters);
        let factoring = Direct::cost(&self.analysis, &self.layout, p);
        factoring > CHEAP_FACTOR
            && time * (numbers as f64) < 0.6 * factoring
            && bytes * numbers <= memory
    }

    /// A surface about `centre`, if it is accurate enough.
    pub fn fit_surface(
        &self,
        model: &Model,
        (centre, spread): (&[f64], &[f64]),
        rng: &mut Rng,
    ) -> Option<Surface> {
        let (n, p) = (self.layout.pattern.size(), self.gram.origin.len());
        let (mut direct, mut covariances) = (self.direct(), model.covariances_at());
        let mut update = |direct: &mut Direct, x: &[f64]| {
            model.set_covariances(x, &mut covariances)?;
            direct.update(&self.layout, &self.gram, 1.0, &covariances, &self.prior)
        };
        let surface = Surface::new((centre, spread), &mut direct, &mut update)?;
        let (mut noise, mut theta, mut found) =
            (vec![0.0; n + p], vec![0.0; n + p], vec![0.0; n + p]);
        fill_normal(rng, &mut noise);
        for reach in [2.0, -2.0] {
            let away =
                |a: usize| centre[a] + spread[a] * if a.is_multiple_of(2) { reach } else { -reach };
            let x: Vec<f64> = (0..centre.len()).map(away).collect();
            surface.write(&x, &mut direct).then_some(())?;
            direct.place(&noise[..n], &noise[n..], &mut theta);
            update(&mut direct, &x)?;
            let (z, xi) = found.split_at_mut(n);
            direct.locate(&theta, z, xi);
            add_scaled(&mut found, -1.0, &noise);
            (dot(&found, &found).sqrt() < TOLERATED).then_some(())?;
        }
        Some(surface)
    }

    /// The peak of the terms' coordinates under the approximation, with `theta` integrated out.
    pub fn peak(&self, model: &Model, start: &[f64], team: &Team) -> Result<Peak> {
        let (mut direct, mut covariances) = (self.direct(), model.covariances_at());
        let mut density = |x: &[f64], gradient: &mut [f64]| {
            model.set_covariances(x, &mut covariances)?;
            direct.update(&self.layout, &self.gram, 1.0, &covariances, &self.prior)?;
            let mut value = -0.5 * (direct.log_det(true) + direct.squares);
            let mut vectors = direct.fixed_directions();
            vectors.push(direct.mean());
            direct.add_scatter(&self.layout, &vectors, &mut covariances);
            gradient.fill(0.0);
            for (term, at) in covariances.iter().enumerate() {
                let own = model.term_parameters(term);
                at.pull_back(&mut gradient[own.clone()]);
                value += 0.5 * at.log_det()
                    + at.covariance.log_prior(&x[own.clone()], &mut gradient[own]);
            }
            Some(value)
        };
        climb(start, |x, gradient| {
            team.check().map(|()| density(x, gradient).unwrap_or(f64::NEG_INFINITY))
        })
    }
}

impl Frame for Factored {
    fn coordinates(&self) -> Box<dyn Coordinates + '_> {
        let slots = [self.direct(), self.direct()];
        Box::new(Factors { frame: self, slots, keys: [None, None], current: 0, active: 0 })
    }

    fn differentiable(&self) -> bool {
        false
    }

    fn whiten_fixed(&self, _beta: &mut [f64]) -> bool {
        false
    }
}

/// The chain's factor and a proposal's, each with the coordinates that it belongs to.
struct Factors<'a> {
    frame: &'a Factored,
    slots: [Direct; 2],
    keys: [Option<Vec<f64>>; 2],
    current: usize,
    active: usize,
}

impl Coordinates for Factors<'_> {
    fn set(&mut self, x: &[f64], covariances: &[CovarianceAt]) -> Option<()> {
        if let Some(slot) = self.keys.iter().position(|key| key.as_deref() == Some(x)) {
            self.active = slot;
            return Some(());
        }
        self.active = 1 - self.current;
        let mut key = self.keys[self.active].take().unwrap_or_default();
        let Factored { layout, gram, prior, surface, .. } = self.frame;
        let direct = &mut self.slots[self.active];
        if !surface.as_ref().is_some_and(|surface| surface.write(x, direct)) {
            direct.update(layout, gram, 1.0, covariances, prior)?;
        }
        x.clone_into(&mut key);
        self.keys[self.active] = Some(key);
        Some(())
    }

    fn keep(&mut self) {
        self.current = self.active;
    }

    fn log_jacobian(&self) -> f64 {
        -0.5 * self.slots[self.active].log_det(true)
    }

    fn place(&mut self, noise: Noise<&[f64]>, theta: &mut [f64]) {
        self.slots[self.active].place(noise.z, noise.xi, theta);
    }

    fn locate(&mut self, theta: &[f64], noise: Noise<&mut [f64]>) {
        self.slots[self.active].locate(theta, noise.z, noise.xi);
    }

    fn pull_back(
        &mut self,
        _z: &[f64],
        by_theta: &mut [f64],
        by_noise: Noise<&mut [f64]>,
        _: &mut [CovarianceAt],
    ) {
        self.slots[self.active].pull_back(by_theta, by_noise.z, by_noise.xi);
    }
}
