//! One sweep: the passes over the entries of A'A that join different terms.

use mmmc_linalg::dense;

use super::Blocked;
use super::coarse::{CoarseDraw, Products};
use super::share::Share;
use super::units::{Evidence, Units};
use super::variances::{Interweaver, Slice};
use crate::error::Result;
use crate::math::{add_scaled, dot};
use crate::sampler::{Kernel, Outcome, State};
use crate::system::EquationsAt;
use crate::team::Team;

pub struct Sweep<'a> {
    sampler: &'a Blocked<'a>,
    /// The spread of each coordinate of `x`, as a [`Slice`] takes it.
    pub spread: &'a [f64],
    at: EquationsAt<'a>,
    team: &'a Team<'a>,
    units: Vec<Units>,
    interweaver: Interweaver,
    coarse: CoarseDraw,
    /// What was derived from the current Gram, if that varies.
    derived: Option<(Vec<Share>, Products)>,
    /// For each effect, minus its row of A'A times the new effects of earlier terms.
    earlier: Vec<f64>,
    /// For the term in hand, Z'(y − the rest of η).
    pull: Vec<f64>,
    /// Room for the draws along nestings.
    nested: Vec<f64>,
    /// (−β, 1), which picks r − Xβ out of [X r].
    picker: Vec<f64>,
    /// [X r]'Zu
    crossed: Vec<f64>,
    /// Each shard's parts of `earlier` and `crossed`, which are added in a fixed order.
    sums: Vec<(Vec<f64>, Vec<f64>)>,
}

impl<'a> Sweep<'a> {
    pub fn new(sampler: &'a Blocked<'a>, at: EquationsAt<'a>, team: &'a Team<'a>) -> Result<Self> {
        let design = &sampler.equations.model.design;
        let width = design.fixed.len() + 1;
        let terms = design.terms.iter().zip(&sampler.analyses);
        let shards = sampler.shares.iter().map(|share| share.shards.len()).max().unwrap_or(0);
        let mut sweep = Self {
            units: terms.map(|(term, analysis)| Units::new(term, analysis.clone())).collect(),
            interweaver: Interweaver::default(),
            coarse: CoarseDraw::default(),
            derived: None,
            earlier: vec![0.0; design.effects()],
            pull: Vec::new(),
            nested: Vec::new(),
            picker: vec![1.0; width],
            crossed: vec![0.0; width],
            sums: vec![(Vec::new(), vec![0.0; width]); shards],
            spread: &sampler.spread,
            sampler,
            at,
            team,
        };
        sweep.inspect_gram()?;
        Ok(sweep)
    }

    fn inspect_gram(&mut self) -> Result<()> {
        let Blocked { equations, coarse, .. } = self.sampler;
        if equations.vary() {
            let shares = Share::of_each_term(equations, self.at.gram(), self.team)?;
            self.derived = Some((shares, coarse.products_at(&self.at)));
        }
        Ok(())
    }

    /// Updates one term. Returns its part of u'Z'Zu, counting products with earlier terms twice.
    fn update_term(&mut self, at: usize, state: &mut State) -> f64 {
        let (sampler, model) = (self.sampler, self.sampler.equations.model);
        let (x, theta) = state.position.split_at_mut(sampler.centre.len());
        let (effects, own) = (model.design.terms[at].effects(), model.term_parameters(at));
        let share = &self.derived.as_ref().map_or(&sampler.shares, |derived| &derived.0)[at];
        let (scale, width) = (self.at.scale(), self.picker.len());
        let (gram, covariances) = self.at.split();

        self.pull.resize(self.pull.len().max(effects.len()), 0.0);
        let mut rest = &mut self.pull[..];
        let parts = share.shards.iter().map(|shard| (shard, rest.split_off_mut(..shard.0.len())));
        self.team.each(parts, |((columns, tiles), pull)| {
            let (pull, cross) = (pull.expect("it is long"), &gram.cross[columns.start * width..]);
            dense::multiply(cross, &self.picker, columns.len(), width, 1, pull);
            if at > 0 {
                add_scaled(pull, 1.0, &self.earlier[columns.clone()]);
            }
            tiles.gather(&theta[effects.end..], pull);
        });

        let data = Evidence { own: &share.own, scale, pull: &self.pull[..effects.len()] };
        let (u, covariance) = (&mut theta[effects.clone()], &mut covariances[at]);
        let squares = self.units[at].draw(&data, covariance, u, &mut state.rng);
        let mut slice =
            Slice { x: &mut x[own.clone()], spread: &self.spread[own], rng: &mut state.rng };
        slice.centred(covariance, u);
        let squares = self.interweaver.draw(&mut slice, &data, squares, covariance, u);
        let shared = if at > 0 { -dot(u, &self.earlier[effects.clone()]) } else { 0.0 };

        let earlier = &mut self.earlier[effects.end..];
        let parts = share.shards.iter().zip(&mut self.sums);
        self.team.each(parts, |((columns, tiles), (later, crossed))| {
            let (u, cross) = (&theta[columns.clone()], &gram.cross[columns.start * width..]);
            later.clear();
            later.resize(earlier.len(), 0.0);
            tiles.scatter(u, later);
            dense::cross(u, cross, u.len(), 1, width, crossed);
        });
        for (later, crossed) in &self.sums[..share.shards.len()] {
            add_scaled(earlier, 1.0, later);
            add_scaled(&mut self.crossed, 1.0, crossed);
        }
        squares + 2.0 * shared
    }

    /// Draws the residual's parameters, given u'Z'Zu.
    fn update_residual(&mut self, random_squares: f64, state: &mut State) -> Result<()> {
        let (equations, model) = (&self.sampler.equations, self.sampler.equations.model);
        let (x, theta) = state.position.split_at_mut(self.sampler.centre.len());
        let own = model.family_start()..x.len();
        let mut slice =
            Slice { x: &mut x[own.clone()], spread: &self.spread[own], rng: &mut state.rng };
        let gram = self.at.gram();
        if self.derived.is_none() {
            let rows = gram.fixed.chunks_exact(gram.width()).zip(&self.picker);
            let squares = rows.map(|(row, b)| b * dot(row, &self.picker)).sum::<f64>()
                - 2.0 * dot(&self.crossed, &self.picker)
                + random_squares;
            self.at.residual.within_scatter[0] =
                squares.max(1e-15 * gram.fixed[gram.fixed.len() - 1]);
            slice.within(&mut self.at.residual);
            return Ok(());
        }
        let design = &model.design;
        let mut whole = theta.to_vec();
        add_scaled(&mut whole[design.effects()..], 1.0, &gram.origin);
        let residuals = equations
            .gaussian
            .response
            .iter()
            .enumerate()
            .map(|(row, y)| y - design.eta(row, &whole));
        slice.centred(&mut self.at.residual, &residuals.collect::<Vec<_>>());
        self.at.set(x, self.team);
        let (u, gram) = (&theta[..design.effects()], self.at.gram());
        dense::cross(u, &gram.cross, u.len(), 1, gram.width(), &mut self.crossed);
        self.inspect_gram()
    }
}

impl Kernel for Sweep<'_> {
    fn advance(&mut self, state: &mut State, _warming: bool) -> Result<Outcome> {
        let beta = &state.position[self.sampler.centre.len() + self.earlier.len()..];
        self.picker.iter_mut().zip(beta).for_each(|(entry, beta)| *entry = -beta);
        let terms = &self.sampler.equations.model.design.terms;
        self.earlier[terms.get(1).map_or(0, |term| term.first)..].fill(0.0);
        self.crossed.fill(0.0);
        let squares = (0..self.units.len()).map(|term| self.update_term(term, state)).sum();
        self.update_residual(squares, state)?;
        let (sampler, rng) = (self.sampler, &mut state.rng);
        let (x, theta) = state.position.split_at_mut(sampler.centre.len());
        let products = self.derived.as_ref().map_or(&sampler.coarse.products, |derived| &derived.1);
        self.coarse.draw(&sampler.coarse, products, &self.at, &self.crossed, theta, rng);
        for nesting in &sampler.nestings {
            let own = sampler.equations.model.term_parameters(nesting.term());
            let slice = Slice { x: &mut x[own.clone()], spread: &self.spread[own], rng };
            nesting.draw(&mut self.at.covariances, theta, &mut self.nested, slice);
        }
        self.team.check().map(|()| Outcome::default())
    }

    fn read(&mut self, state: &mut State, theta: &mut [f64], x: &mut [f64]) {
        let (own_x, own_theta) = state.position.split_at(x.len());
        x.copy_from_slice(own_x);
        theta.copy_from_slice(own_theta);
        add_scaled(&mut theta[self.earlier.len()..], 1.0, &self.at.gram().origin);
    }
}
