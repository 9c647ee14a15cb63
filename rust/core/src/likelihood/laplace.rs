//! Laplace's approximation to the likelihood of (`x`, β), for a response that is not Gaussian:
//!
//! log p(y | û) + ½ (log |D| − û'Dû − log |Q|), at the mode û, where Q = Z'WZ + D.
//!
//! W depends on û, and û on everything. With t = −½ diag(ZQ⁻¹Z')·∂W/∂η, the one solve s = Q⁻¹Z't
//! carries that dependence to every parameter.

use super::information::{
    Working, add_term, ascent, derivative, eliminate_effects, term_vectors, transposed,
};
use super::quadrature::{Integrals, Rule};
use super::scoring::Objective;
use super::shears::Sheared;
use super::solver::Solver;
use super::{Conditional, Likelihood, unit_information};
use crate::covariance::CovarianceAt;
use crate::design::Term;
use crate::family::{Family, Rows};
use crate::math::{add_scaled, dot};
use crate::model::Model;
use crate::parameters::{Parameters, Role};
use crate::system::{Assembler, Evaluator, Gram, Layout, Quadratic, Rowwise};
use crate::team::Team;

const MAX_NEWTON_STEPS: usize = 200;
const HALVINGS: i32 = 50;

/// The log-likelihood of all rows, with its derivatives by η and by the family's coordinates.
fn rows_at(family: &dyn Family, x: &[f64], eta: &[f64]) -> Option<(f64, Vec<f64>, Vec<f64>)> {
    let (mut score, mut gradient) = (vec![0.0; eta.len()], vec![0.0; x.len()]);
    let rows = Rows { first: 0, eta, score: &mut score, gradient: &mut gradient, with_value: true };
    Some((family.log_likelihood(x, rows), score, gradient)).filter(|found| found.0.is_finite())
}

fn curvature(family: &dyn Family, x: &[f64], eta: &[f64]) -> Option<Vec<f64>> {
    let mut weights = vec![0.0; eta.len()];
    family.curvature(x, eta, &mut weights);
    weights.iter().all(|weight| weight.is_finite()).then_some(weights)
}

fn product(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}

/// The parts of a model that no parameter changes.
#[derive(Clone, Copy)]
pub struct Parts<'a> {
    pub model: &'a Model,
    pub rowwise: &'a Rowwise<'a>,
    pub assembler: &'a Assembler<'a>,
    pub layout: &'a Layout,
    pub rule: Option<&'a Rule>,
    pub team: &'a Team<'a>,
}

pub struct Laplace<'a> {
    parts: Parts<'a>,
    solver: Box<dyn Solver + 'a>,
    evaluator: Evaluator<'a>,
    covariances: Vec<CovarianceAt<'a>>,
    working: Vec<Working<'a>>,
    /// What the family's values on the merged rows leave out.
    constant: f64,
    x: Vec<f64>,
    theta: Vec<f64>,
    /// The mode at the last gradient, from which each search starts.
    anchor: Vec<f64>,
    eta: Vec<f64>,
    weights: Vec<f64>,
    gram: Gram,
    /// Q, or after a gradient its inverse, on the pattern.
    values: Vec<f64>,
    integrals: Option<Integrals>,
    /// Whether the solver holds the factor of an earlier point.
    factored: bool,
}

impl<'a> Laplace<'a> {
    pub fn new(parts: Parts<'a>, solver: Box<dyn Solver + 'a>) -> Self {
        let Parts { model, rowwise, layout, .. } = parts;
        let (x, theta) = (model.start(), vec![0.0; model.design.size()]);
        let at_zero = |family: &dyn Family, rows: usize| {
            rows_at(family, &x[model.family_start()..], &vec![0.0; rows]).map_or(0.0, |at| at.0)
        };
        let merging = at_zero(&*model.family, model.design.rows)
            - at_zero(rowwise.family(), rowwise.design.rows);
        Self {
            parts,
            solver,
            evaluator: rowwise.evaluator(),
            covariances: model.covariances_at(),
            working: model.covariances.iter().map(|own| Working::new(own, parts.team)).collect(),
            constant: model.family.constant() + merging,
            x,
            anchor: vec![0.0; model.design.effects()],
            theta,
            eta: vec![0.0; rowwise.design.rows],
            weights: Vec::new(),
            gram: Gram::default(),
            values: vec![0.0; layout.pattern.entries()],
            integrals: None,
            factored: false,
        }
    }

    fn own(&self) -> &[f64] {
        &self.x[self.parts.model.family_start()..]
    }

    /// The coefficients of the model without its random terms, roughly.
    pub fn fixed_start(&mut self) -> Vec<f64> {
        let (n, p) = (self.anchor.len(), self.theta.len() - self.anchor.len());
        let design = &*self.parts.rowwise.design;
        let newton = |laplace: &Self, gradient: &[f64]| {
            let matrix: Vec<f64> =
                laplace.fixed_columns()?.iter().flat_map(|v| v[n..].to_vec()).collect();
            ascent(&matrix, &Vec::from_iter(0..p), gradient)
        };
        // The coefficients first cancel what they can of an offset.
        if design.offset.is_some() {
            self.evaluator.eta(&self.theta, &mut self.eta);
            self.weights = vec![1.0; design.rows];
            let fitted = newton(self, &transposed(design, &self.eta)[n..]);
            fitted.iter().for_each(|beta| add_scaled(&mut self.theta[n..], -1.0, beta));
        }
        let mut state = self.joint();
        for _ in 0..MAX_NEWTON_STEPS {
            let Some(step) = self.weigh().and_then(|()| newton(self, &state.1[n..])) else { break };
            let gain = dot(&step, &state.1[n..]);
            if gain < 0.1 || self.advance(n, &step, gain, &mut state).is_none() {
                break;
            }
        }
        self.theta[n..].to_vec()
    }

    /// log p(y | theta) − ½ u'Du, and its gradient.
    fn joint(&mut self) -> (f64, Vec<f64>) {
        let Parts { model, team, .. } = self.parts;
        let own = &self.x[model.family_start()..];
        let mut gradient = vec![0.0; self.theta.len()];
        let by = (&mut gradient[..], &mut vec![0.0; own.len()][..]);
        let mut value = self.evaluator.evaluate((&self.theta, own), by, true, team);
        for (term, at) in model.design.terms.iter().zip(&self.covariances) {
            let u = &self.theta[term.effects()];
            let mut pull = vec![0.0; u.len()];
            at.add_product(&mut pull, 1.0, u);
            value -= 0.5 * dot(&pull, u);
            add_scaled(&mut gradient[term.effects()], -1.0, &pull);
        }
        (value, gradient)
    }

    /// Moves `theta[first..]` along a Newton step, halved until it gains.
    fn advance(
        &mut self,
        first: usize,
        step: &[f64],
        gain: f64,
        state: &mut (f64, Vec<f64>),
    ) -> Option<()> {
        let from = self.theta.clone();
        for halving in 0..HALVINGS {
            self.parts.team.check().ok()?;
            add_scaled(&mut self.theta[first..][..step.len()], 0.5f64.powi(halving), step);
            let next = self.joint();
            if next.0 >= state.0 || (gain < 1e-4 && next.0.is_finite()) {
                *state = next;
                return Some(());
            }
            self.theta.copy_from_slice(&from);
        }
        None
    }

    fn weigh(&mut self) -> Option<()> {
        self.evaluator.eta(&self.theta, &mut self.eta);
        self.weights = curvature(self.parts.rowwise.family(), self.own(), &self.eta)?;
        Some(())
    }

    /// [Z X]'W times each column of X.
    fn fixed_columns(&self) -> Option<Vec<Vec<f64>>> {
        let Parts { rowwise, assembler, team, .. } = self.parts;
        let p = rowwise.design.fixed.len();
        let mut gram = Gram { origin: vec![0.0; p], ..Gram::default() };
        let rows = Quadratic { weights: Some(&self.weights), centre: &self.eta, score: None };
        assembler.dense_part(&rowwise.design.terms, rows, &mut gram, team).ok()?;
        let column = |a: usize| {
            let effects = gram.cross_column(a, 0..self.anchor.len());
            [&effects, &gram.fixed[a * (p + 1)..][..p]].concat()
        };
        Some((0..p).map(column).collect())
    }

    /// Minus the second derivatives by one of the family's coordinates: with each η, then with each
    /// of those coordinates.
    fn own_curvature(&self, coordinate: usize) -> Option<Vec<f64>> {
        derivative(self.own(), coordinate, |x| {
            let (_, score, gradient) = rows_at(self.parts.rowwise.family(), x, &self.eta)?;
            Some(score.iter().chain(&gradient).map(|value| -value).collect())
        })
    }

    /// The derivative of û by each of the family's coordinates, and then by each coefficient.
    fn mode_slopes(&mut self) -> Option<Vec<Vec<f64>>> {
        let (design, n) = (&*self.parts.rowwise.design, self.anchor.len());
        let pull = |at| Some(transposed(design, &self.own_curvature(at)?[..design.rows]));
        let mut slopes = (0..self.own().len()).map(pull).collect::<Option<Vec<_>>>()?;
        slopes.extend(self.fixed_columns()?);
        let width = slopes.len();
        let rhs: Vec<f64> = (0..n).flat_map(|at| slopes.iter().map(move |v| -v[at])).collect();
        let solved = if rhs.is_empty() { rhs } else { self.solver.solve(&rhs, width)? };
        for (column, slope) in slopes.iter_mut().enumerate() {
            *slope = solved.iter().skip(column).step_by(width).copied().collect();
        }
        Some(slopes)
    }

    /// Finds û, leaving the solver at Q there, and returns [`Self::joint`].
    fn find_mode(&mut self) -> Option<f64> {
        let Parts { assembler, layout, team, .. } = self.parts;
        let n = self.anchor.len();
        let (mut state, mut gain) = (self.joint(), f64::INFINITY);
        if !state.0.is_finite() {
            self.theta[..n].fill(0.0);
            state = self.joint();
        }
        let direct = self.solver.error().is_none();
        // After a short move, the last factor does nearly as well as a new one.
        let mut last = if direct && std::mem::take(&mut self.factored) { 1.0 } else { 0.0 };
        while last > 1e-11 {
            let step = self.solver.solve(&state.1[..n], 1)?;
            let gain = dot(&step, &state.1[..n]);
            if !(gain < 0.01 * last && self.advance(0, &step, gain, &mut state).is_some()) {
                break;
            }
            last = gain;
        }
        for _ in 0..MAX_NEWTON_STEPS {
            self.weigh()?;
            let random = &mut self.gram.random;
            assembler.sparse_part(&layout.pattern, Some(&self.weights), random, team).ok()?;
            layout.precision(&self.gram, 1.0, &self.covariances, &mut self.values);
            self.solver.update(&self.values)?;
            // Newton's method squares the error, so the step just taken left next to none.
            if gain < 1e-9 {
                return Some(state.0);
            }
            let step = self.solver.solve(&state.1[..n], 1)?;
            gain = dot(&step, &state.1[..n]);
            if direct && gain < 1e-17 {
                return Some(state.0);
            }
            self.advance(0, &step, gain, &mut state)?;
        }
        None
    }

    /// diag(ZMZ') for the matrix M in `values`.
    fn leverages(&self) -> Vec<f64> {
        let (design, pattern) = (&self.parts.rowwise.design, &self.parts.layout.pattern);
        let mut elements = Vec::new();
        let leverage = |row: usize| {
            elements.clear();
            design.terms.iter().for_each(|t| t.each_in_row(row, |at, z| elements.push((at, z))));
            let mut total = 0.0;
            for (count, &(i, a)) in elements.iter().enumerate() {
                total += a * a * self.values[pattern.starts[i]];
                for &(j, b) in &elements[..count] {
                    total += 2.0 * a * b * pattern.find(i, j).map_or(0.0, |at| self.values[at]);
                }
            }
            total
        };
        (0..design.rows).map(leverage).collect()
    }
}

impl Objective for Laplace<'_> {
    fn value(&mut self, point: &[f64]) -> Option<f64> {
        let Parts { model, rowwise, rule, .. } = self.parts;
        let (x, beta) = point.split_at(self.x.len());
        self.x.copy_from_slice(x);
        self.theta = [&self.anchor, beta].concat();
        model.set_covariances(x, &mut self.covariances)?;
        let mut joint = self.find_mode()?;
        self.factored = true;
        if let Some(rule) = rule {
            let modes = (&self.theta[..self.anchor.len()], &self.values[..]);
            let precision = self.covariances[0].within.precision[0];
            let integrals = rule.integrate(rowwise, self.own(), &self.eta, modes, precision);
            joint = integrals.value;
            self.integrals = Some(integrals);
        }
        let priors: f64 = self.covariances.iter().map(CovarianceAt::log_det).sum();
        let value = joint + 0.5 * (priors - self.solver.log_det()?) + self.constant;
        value.is_finite().then_some(value)
    }

    fn gradient(&mut self) -> Option<Vec<f64>> {
        let Parts { model, rowwise, layout, .. } = self.parts;
        let (design, family, n) = (&*rowwise.design, rowwise.family(), self.anchor.len());
        self.anchor.copy_from_slice(&self.theta[..n]);
        self.solver.inverse(&mut self.values, true)?;
        let (mut score, mut by_own) = match &self.integrals {
            Some(integrals) => {
                self.values = product(&self.values, &integrals.by_spread);
                (integrals.score.clone(), integrals.gradient.clone())
            }
            None => rows_at(family, self.own(), &self.eta).map(|at| (at.1, at.2))?,
        };
        let (own, leverages) = (self.own(), self.leverages());
        let third = derivative(&[0.0], 0, |shift| {
            curvature(family, own, &self.eta.iter().map(|eta| eta + shift[0]).collect::<Vec<_>>())
        })?;
        let tilt: Vec<f64> =
            leverages.iter().zip(third).map(|(h, third)| -0.5 * h * third).collect();
        let mut pushed = transposed(design, &tilt);
        self.integrals.iter().for_each(|found| add_scaled(&mut pushed[..n], 1.0, &found.by_mode));
        let shift = self.solver.solve(&pushed[..n], 1)?;
        let mut moved = vec![0.0; design.rows];
        design.terms.iter().for_each(|term| add_term(term, &shift[term.effects()], &mut moved));
        for (coordinate, out) in by_own.iter_mut().enumerate() {
            *out += derivative(self.own(), coordinate, |x| {
                let by_mode = dot(&moved, &rows_at(family, x, &self.eta)?.1);
                Some(vec![by_mode - 0.5 * dot(&leverages, &curvature(family, x, &self.eta)?)])
            })?[0];
        }
        add_scaled(&mut score, 1.0, &tilt);
        add_scaled(&mut score, -1.0, &product(&self.weights, &moved));

        let mut gradient = vec![0.0; model.family_start()];
        let seconds = self.integrals.as_ref().map_or(&self.anchor, |found| &found.root_mean_square);
        layout.set_scatter(&self.values, std::slice::from_ref(seconds), &mut self.covariances);
        for (index, (term, at)) in design.terms.iter().zip(&mut self.covariances).enumerate() {
            let (u, s) = (&self.anchor[term.effects()], &shift[term.effects()]);
            at.add_entries(|_, i, j| u[i] * s[j] + s[i] * u[j]);
            at.pull_back(&mut gradient[model.term_parameters(index)]);
        }
        gradient.extend(by_own);
        gradient.extend(&transposed(design, &score)[n..]);
        Some(gradient)
    }

    /// That of the Gaussian model which matches this one at the mode.
    fn information(&mut self) -> Option<Vec<f64>> {
        let Parts { model, rowwise, .. } = self.parts;
        let (design, n) = (&*rowwise.design, self.anchor.len());
        let (first, count) = (model.family_start(), self.x.len());
        let d = count + design.fixed.len();
        let at = (&self.x[..], &self.theta[..]);
        let working = term_vectors((model, design), &mut self.working, &self.covariances, at)?;
        let (mut matrix, mut pushed) = (vec![0.0; d * d], Vec::new());
        for (a, vector) in working.iter().enumerate() {
            let weighted = product(vector, &self.weights);
            working
                .iter()
                .enumerate()
                .for_each(|(b, other)| matrix[a * d + b] = dot(other, &weighted));
            pushed.push(transposed(design, &weighted));
        }
        for a in first..count {
            let slopes = self.own_curvature(a - first)?;
            matrix[a * d..][first..count].copy_from_slice(&slopes[design.rows..]);
            pushed.push(transposed(design, &slopes[..design.rows]));
            // Near zero the likelihood is straight in a variance, and curves only in its log.
            let own = &mut matrix[a * (d + 1)];
            if own.abs() < 1.0 && model.roles()[a] == Role::LogSd {
                let slope = rows_at(rowwise.family(), self.own(), &self.eta)?.2[a - first];
                if (*own + 2.0 * slope).abs() < 0.2 * own.abs() {
                    *own = (*own + 2.0 * slope).abs();
                }
            }
        }
        pushed.extend(self.fixed_columns()?);
        for (a, b) in (first..d).flat_map(|a| (count..d).map(move |b| (a, b))) {
            matrix[a * d + b] = pushed[a][n + b - count];
            matrix[b * d + a] = matrix[a * d + b];
        }
        eliminate_effects(&mut matrix, &pushed, n, &mut *self.solver)?;
        for (at, entry) in matrix.iter_mut().enumerate() {
            match (at / d < first, at % d < first) {
                (true, true) => *entry *= 0.5,
                (false, false) => {}
                _ => *entry = 0.0,
            }
        }
        Some(matrix)
    }

    fn noise(&self) -> Option<f64> {
        self.solver.error().map(|error| 0.5 * error)
    }
}

impl Likelihood for Laplace<'_> {
    fn solver(&mut self) -> &mut dyn Solver {
        &mut *self.solver
    }

    fn unit_information(&self) -> Vec<Vec<f64>> {
        unit_information(&self.parts.rowwise.design, self.parts.layout, &self.gram.random, 1.0)
    }

    fn cost(&self) -> f64 {
        let design = &self.parts.rowwise.design;
        let passes =
            (self.x.len() + design.fixed.len()) * (design.terms.len() + design.fixed.len());
        6.0 * self.solver.cost()
            + 30.0 * self.parts.rowwise.cost()
            + (design.rows * (passes + 30 * design.terms.len().pow(2))) as f64
    }

    fn conditional(&mut self, sheared: &Sheared) -> Option<Conditional> {
        let slopes = self.mode_slopes()?;
        let Parts { rowwise, layout, .. } = self.parts;
        let median = |term: &Term| {
            let mut totals = vec![0.0; term.units];
            for (row, weight) in self.weights.iter().enumerate() {
                term.entries(row).for_each(|entry| totals[term.member(entry)] += weight);
            }
            *totals.select_nth_unstable_by(term.units / 2, f64::total_cmp).1
        };
        let mut inverse = self.values.clone();
        if let Some(found) = &self.integrals {
            inverse.iter_mut().zip(&found.by_spread).for_each(|(entry, scaled)| *entry /= scaled);
        }
        let mut precision = vec![0.0; inverse.len()];
        layout.precision(&self.gram, 1.0, &self.covariances, &mut precision);
        Some(Conditional {
            slopes,
            events: rowwise.design.terms.iter().map(median).collect(),
            ..Conditional::new((sheared, layout), self.theta.clone(), precision, &inverse)
        })
    }
}
