//! The samplers of Browne, Goldstein and Rasbash (2001), with the reparameterisations of Browne,
//! Steele, Golalizadeh and Green (2009) as switches.
//!
//! Each step is a Gibbs or Metropolis update along one direction, so each leaves the posterior
//! invariant. A switch changes the directions and never the model. Steps read the rows, and share
//! no likelihood or cross-product with the other samplers, on which they are a check.

mod centring;
mod likelihood;
mod lines;
mod sweep;
#[cfg(test)]
mod tests;
mod variances;

use std::borrow::Cow;

use centring::Centring;
use likelihood::Response;
use lines::{Direction, Line};
use sweep::Sweep;

use super::{Kernel, Sampler, Schedule, State};
use crate::design::Design;
use crate::error::{Result, require};
use crate::math::random::{Rng, normal};
use crate::model::Model;
use crate::parameters::Parameters;
use crate::spec::sampling::Switches;
use crate::team::Team;

const BURN_IN: usize = 500;

/// A state's position is `x` and `theta`, then a proposal sd for each of their elements, and then
/// each one's acceptances in the current batch.
pub struct Classic<'a> {
    model: &'a Model,
    /// The model's rows, with counts that share a linear predictor merged.
    design: Cow<'a, Design>,
    response: Response<'a>,
    /// One for each coefficient; those of centred coefficients come last.
    directions: Vec<Direction>,
    /// Z's column for each unit effect.
    effects: Vec<Line>,
    centring: Option<Centring>,
    expansion: bool,
}

impl<'a> Classic<'a> {
    /// The sampler's tables may take about `memory` bytes.
    pub fn new(model: &'a Model, switches: &Switches, memory: usize, team: &Team) -> Result<Self> {
        let terms = model.design.terms.len();
        require!(switches.centring.iter().all(|&term| term < terms), "`centring` names no term");
        let residual = model.family.gaussian().map(|gaussian| &gaussian.residual);
        require!(
            model.covariances.iter().chain(residual).all(|covariance| covariance.among.is_none()),
            "sampler=\"classic\" needs independent units and one response with independent \
             residuals of equal variance; use \"auto\" for this model"
        );
        let mut response = Response::of(&*model.family)?;
        let (design, copies) = match response.merge(&model.design) {
            Some(sets) => {
                let copies = sets.totals(&vec![1.0; model.design.rows]);
                (Cow::Owned(model.design.take(&sets.firsts)), copies)
            }
            None => (Cow::Borrowed(&model.design), vec![1.0; model.design.rows]),
        };
        let elements = design.terms.iter().map(|term| term.members().len() * term.width);
        require!(
            12 * (design.rows * design.fixed.len() + elements.sum::<usize>()) <= memory,
            "sampler=\"classic\" would run out of memory on this model; use \"auto\""
        );
        let centring = Centring::choose(&design, &switches.centring)?;
        let centred = centring.as_ref().map_or(&[][..], |centring| &centring.columns);
        let mut order: Vec<usize> = (0..design.fixed.len()).collect();
        order.sort_by_key(|column| centred.contains(column));
        let weights = switches.orthogonal.then_some(&copies[..]);
        let directions = lines::of_coefficients(&design, &order, weights, team)?;
        let (effects, expansion) = (lines::of_effects(&design), switches.expansion);
        Ok(Self { model, design, response, directions, effects, centring, expansion })
    }
}

impl Sampler for Classic<'_> {
    fn schedule(&self) -> Schedule {
        Schedule { name: "classic", warmup: BURN_IN, moves: 1, second_mode: None }
    }

    fn start(&self, mut rng: Rng, team: &Team) -> Result<State> {
        // A typical sd is that of the whole response, of which one term explains a part.
        let starts = self.model.start().into_iter().zip(self.model.scales());
        let mut position: Vec<f64> = starts
            .map(|(x, scale)| x - f64::from(scale.is_some()) + 0.5 * normal(&mut rng))
            .collect();
        position.resize(3 * (position.len() + self.design.size()), 0.0);
        let mut state = State::new(position, 1.0, rng);
        Sweep::new(self, team).settle(&mut state)?;
        Ok(state)
    }

    fn kernel<'a>(&'a self, _state: &State, team: &'a Team<'a>) -> Result<Box<dyn Kernel + 'a>> {
        Ok(Box::new(Sweep::new(self, team)))
    }
}
