//! Turns quadratic approximations of the likelihood into frames.

use std::sync::Arc;

use mmmc_linalg::Analysis;

use super::factored::Factored;
use super::unitwise::{Approximation, Unitwise};
use super::{Frame, Hmc};
use crate::error::{Error, Result, invalid};
use crate::math::random::Rng;
use crate::model::Model;
use crate::sampler::walker::MAX_JUMPING;
use crate::system::{Assembler, Averages, Direct, Gram, Layout, Rowwise};
use crate::team::Team;

/// A pattern with more entries than this is ordered only if its factor is needed.
const SMALL_PATTERN: usize = 200_000;

pub fn unusable() -> Error {
    invalid!(
        "no starting values give a finite posterior density; look for extreme predictors or \
         offsets, and for priors that rule the data out"
    )
}

pub struct Fitter<'a, 'b> {
    pub model: &'a Model,
    assembler: Assembler<'b>,
    layout: Arc<Layout>,
    /// Present if a factor costs less than the iterations that would stand in for it.
    pub analysis: Option<Arc<Analysis>>,
    /// The cost of a factorisation in gradients, if the factored frame can be used.
    pub factor_cost: Option<f64>,
    pub factored: bool,
    solved: Vec<Vec<f64>>,
    memory: usize,
    pub rng: Rng,
}

impl<'a, 'b> Fitter<'a, 'b> {
    pub fn new(
        model: &'a Model,
        rowwise: &'b Rowwise,
        memory: usize,
        rng: Rng,
        team: &Team,
    ) -> Result<Self> {
        let assembler = Assembler::new(&rowwise.design, rowwise.family().coupling());
        let layout = Arc::new(assembler.layout(&model.covariances, memory / 2, team)?);
        let (terms, p) = (model.design.terms.len(), model.design.fixed.len());
        let dependent = model.covariances.iter().any(|covariance| covariance.among.is_some());
        let worth_ordering = dependent || terms == 1 || layout.pattern.entries() <= SMALL_PATTERN;
        let pass = Hmc::pass(model, rowwise);
        // Units that depend on one another a priori mix very slowly without the whole factor.
        let limit =
            1e5 + if dependent { 500.0 * pass } else { 100.0 * layout.pattern.entries() as f64 };
        let analysis = worth_ordering.then(|| layout.analyse_within(memory / 16, limit)).flatten();
        let cost = |analysis: &Arc<Analysis>| Direct::cost(analysis, &layout, p) / pass;
        let factor_cost =
            analysis.as_ref().filter(|_| model.family_start() <= MAX_JUMPING).map(cost);
        let factored = dependent && factor_cost.is_some();
        Ok(Self {
            model,
            assembler,
            layout,
            analysis,
            factor_cost,
            factored,
            solved: Vec::new(),
            memory,
            rng,
        })
    }

    fn gram(&self, averages: &Averages, beta: &[f64], team: &Team) -> Result<(Gram, Vec<f64>)> {
        let mut gram = Gram { origin: beta.to_vec(), ..Gram::default() };
        self.assembler.assemble(&self.layout, averages.quadratic(), &mut gram, team)?;
        Ok((gram, self.model.fixed_prior.bordered(beta)))
    }

    /// An order for the factor, if it would take no more than about `cost` nanoseconds.
    pub fn analyse_within(&self, cost: f64) -> Option<Arc<Analysis>> {
        self.analysis.clone().or_else(|| self.layout.analyse_within(self.memory / 4, cost))
    }

    /// log |Q| for a likelihood like `averages`; ∞ if Q cannot be factored at `x`.
    pub fn log_det(
        &self,
        analysis: &Arc<Analysis>,
        averages: &Averages,
        beta: &[f64],
        x: &[f64],
        team: &Team,
    ) -> Result<f64> {
        let (gram, prior) = self.gram(averages, beta, team)?;
        let mut covariances = self.model.covariances_at();
        let mut direct = Direct::new(analysis, &self.layout, beta.len());
        let set = self.model.set_covariances(x, &mut covariances);
        let factored =
            set.and_then(|()| direct.update(&self.layout, &gram, 1.0, &covariances, &prior));
        Ok(factored.map_or(f64::INFINITY, |()| direct.log_det(true)))
    }

    pub fn factored(
        &self,
        averages: &Averages,
        beta: &[f64],
        team: &Team,
    ) -> Result<Option<Factored>> {
        let Some(analysis) = self.analysis.clone().filter(|_| self.factored) else {
            return Ok(None);
        };
        let (gram, prior) = self.gram(averages, beta, team)?;
        Ok(Some(Factored {
            layout: Arc::clone(&self.layout),
            analysis,
            gram,
            prior,
            surface: None,
        }))
    }

    /// The frame for a likelihood like `averages`, near the coefficients `beta` and parameters `x`.
    /// `spreads` says how far those vary, if that is known.
    pub fn frame(
        &mut self,
        averages: &Averages,
        beta: &[f64],
        x: &[f64],
        spreads: Option<&[f64]>,
        team: &Team,
    ) -> Result<Arc<dyn Frame + 'a>> {
        if let Some(mut factored) = self.factored(averages, beta, team)? {
            let own = self.model.family_start();
            if let Some(spreads) = spreads.filter(|_| factored.surface_pays(own, self.memory / 16))
            {
                let region = (&x[..own], &spreads[..own]);
                factored.surface = factored.fit_surface(self.model, region, &mut self.rng);
            }
            return Ok(Arc::new(factored));
        }
        let (model, layout) = (self.model, &*self.layout);
        let (gram, prior) = self.gram(averages, beta, team)?;
        let mut covariances = model.covariances_at();
        model.set_covariances(x, &mut covariances).ok_or_else(unusable)?;
        let terms = &model.design.terms;
        let approximation = if let Some(analysis) = &self.analysis {
            let mut direct = Direct::new(analysis, layout, beta.len());
            let factored = direct.update(layout, &gram, 1.0, &covariances, &prior);
            factored.map(|()| Approximation::exact(&mut direct, layout, terms))
        } else {
            let mut values = vec![0.0; layout.pattern.entries()];
            layout.precision(&gram, 1.0, &covariances, &mut values);
            let precision = (&layout.pattern, &values[..]);
            Approximation::iterative(
                precision,
                (&gram, &prior),
                terms,
                &mut self.solved,
                &mut self.rng,
                team,
            )?
        };
        Ok(Arc::new(Unitwise::new(approximation.ok_or_else(unusable)?, terms, &covariances)))
    }
}
