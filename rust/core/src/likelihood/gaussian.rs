//! The Gaussian likelihood of `x`, with the coefficients maximised over (ML) or integrated (REML).

use mmmc_linalg::dense;

use super::information::{Working, add_term, eliminate_effects, term_vectors, transposed};
use super::reduced::working_products;
use super::scoring::Objective;
use super::shears::Sheared;
use super::solver::Solver;
use super::{Conditional, Likelihood, unit_information};
use crate::covariance::CovarianceAt;
use crate::design::Term;
use crate::math::{add_scaled, dot};
use crate::system::{Equations, EquationsAt};
use crate::team::Team;

pub struct Profiled<'a> {
    at: EquationsAt<'a>,
    reml: bool,
    solver: Box<dyn Solver + 'a>,
    team: &'a Team<'a>,
    terms: Vec<Working<'a>>,
    residual: Working<'a>,
    x: Vec<f64>,
    /// Q_uu, or after a gradient its inverse, on the pattern.
    values: Vec<f64>,
    /// p vectors whose outer products and Q_uu⁻¹ sum to Q⁻¹, and then the mode of `theta`.
    vectors: Vec<Vec<f64>>,
    /// The penalised sum of squares.
    squares: f64,
}

impl<'a> Profiled<'a> {
    /// The `equations` have a flat prior on the coefficients.
    pub fn new(
        equations: &'a Equations,
        reml: bool,
        solver: Box<dyn Solver + 'a>,
        team: &'a Team,
    ) -> Self {
        Self {
            at: equations.workspace(),
            reml,
            solver,
            team,
            terms: equations.model.covariances.iter().map(|own| Working::new(own, team)).collect(),
            residual: Working::new(&equations.gaussian.residual, team),
            x: Vec::new(),
            values: vec![0.0; equations.layout.pattern.entries()],
            vectors: Vec::new(),
            squares: 0.0,
        }
    }

    /// What [`working_products`] gives, from the rows.
    fn working_rows(&mut self) -> Option<(Vec<f64>, Vec<Vec<f64>>)> {
        let Equations { model, gaussian, .. } = self.at.equations;
        let (design, x, mode) = (&model.design, &self.x[..], self.vectors.last()?);
        let beta = &mode[design.effects()..];
        let mut errors: Vec<f64> =
            (0..design.rows).map(|row| design.fixed_part(row, beta)).collect();
        design.terms.iter().for_each(|term| add_term(term, &mode[term.effects()], &mut errors));
        errors.iter_mut().zip(&gaussian.response).for_each(|(eta, y)| *eta = y - *eta);
        let mut working =
            term_vectors((model, design), &mut self.terms, &self.at.covariances, (x, mode))?;
        working.extend(self.residual.vectors(
            &self.at.residual,
            &x[model.family_start()..],
            &errors,
        )?);
        let (mut matrix, mut pushed) = (Vec::new(), Vec::new());
        for vector in &working {
            self.team.check().ok()?;
            let mut weighted = vec![0.0; design.rows];
            self.at.residual.add_product(&mut weighted, 1.0, vector);
            matrix.extend(working.iter().map(|other| dot(other, &weighted)));
            pushed.push(transposed(design, &weighted));
        }
        Some((matrix, pushed))
    }

    /// Eliminates the effects, then solves for the coefficients. Returns log |X'V⁻¹X|.
    fn find_mode(&mut self) -> Option<f64> {
        let (gram, scale) = (self.at.gram(), self.at.scale());
        let (p, width) = (gram.origin.len(), gram.width());
        let solved = self.solver.solve(&gram.cross, width)?;
        let mut product = vec![0.0; width * width];
        dense::cross(&gram.cross, &solved, solved.len() / width, width, width, &mut product);
        let schur = |a, b| scale * (gram.fixed[a * width + b] - scale * product[a * width + b]);
        let mut root: Vec<f64> = (0..p * p).map(|at| schur(at / p, at % p)).collect();
        let mut white: Vec<f64> = (0..p).map(|a| schur(a, p)).collect();
        dense::cholesky(&mut root, p).ok()?;
        dense::solve_lower(&root, p, &mut white);
        self.squares = schur(p, p) - dot(&white, &white);
        let theta = |mut beta: Vec<f64>, response: f64| -> Vec<f64> {
            dense::solve_upper(&root, p, &mut beta);
            let effect = |row: &[f64]| scale * (response * row[p] - dot(&row[..p], &beta));
            let coefficients =
                beta.iter().zip(&gram.origin).map(|(b, origin)| b + response * origin);
            solved.chunks_exact(width).map(effect).chain(coefficients).collect()
        };
        let directions = (0..p).map(|a| theta((0..p).map(|b| f64::from(a == b)).collect(), 0.0));
        self.vectors = directions.chain([theta(white, 1.0)]).collect();
        Some(dense::log_det(&root, p))
    }
}

impl Objective for Profiled<'_> {
    fn value(&mut self, x: &[f64]) -> Option<f64> {
        let Equations { model, layout, .. } = self.at.equations;
        self.x = x.to_vec();
        self.at.set(x, self.team)?;
        layout.precision(self.at.gram(), self.at.scale(), &self.at.covariances, &mut self.values);
        self.solver.update(&self.values)?;
        let fixed =
            self.find_mode()? - model.design.fixed.len() as f64 * std::f64::consts::TAU.ln();
        let priors: f64 = self.at.covariances.iter().map(CovarianceAt::log_det).sum();
        let log_det = self.solver.log_det()? + if self.reml { fixed } else { 0.0 };
        let value = 0.5 * (priors + self.at.residual.log_det() - log_det - self.squares);
        Some(value + model.family.constant()).filter(|value| value.is_finite())
    }

    fn gradient(&mut self) -> Option<Vec<f64>> {
        let vectors = &self.vectors[if self.reml { 0 } else { self.vectors.len() - 1 }..];
        let mut gradient = vec![0.0; self.x.len()];
        let equations = self.at.equations;
        let linked = |slots: &Vec<usize>, term: &Term| slots.len() > term.effects().len();
        let mut terms = equations.layout.slots.iter().zip(&equations.model.design.terms);
        let whole = equations.vary() || terms.any(|(slots, term)| linked(slots, term));
        self.solver.inverse(&mut self.values, whole)?;
        self.at.add_gradient_from(&self.values, vectors, self.squares, &mut gradient);
        Some(gradient)
    }

    fn information(&mut self) -> Option<Vec<f64>> {
        let model = self.at.equations.model;
        let (design, d) = (&model.design, self.x.len());
        let (mut matrix, pushed) = match self.at.equations.vary() {
            false => working_products(&self.at, &mut self.terms, &self.x, self.vectors.last()?)?,
            true => self.working_rows()?,
        };
        eliminate_effects(&mut matrix, &pushed, design.effects(), &mut *self.solver)?;
        for direction in self.vectors.split_last()?.1 {
            let along: Vec<f64> = pushed.iter().map(|vector| dot(vector, direction)).collect();
            (0..d).for_each(|a| add_scaled(&mut matrix[a * d..][..d], -along[a], &along));
        }
        Some(matrix.iter().map(|entry| 0.5 * entry).collect())
    }

    fn noise(&self) -> Option<f64> {
        self.solver.error().map(|error| 0.5 * error)
    }
}

impl Likelihood for Profiled<'_> {
    fn solver(&mut self) -> &mut dyn Solver {
        &mut *self.solver
    }

    fn unit_information(&self) -> Vec<Vec<f64>> {
        let Equations { model, layout, .. } = self.at.equations;
        unit_information(&model.design, layout, &self.at.gram().random, self.at.scale())
    }

    fn cost(&self) -> f64 {
        let equations = self.at.equations;
        let design = &equations.model.design;
        let length = if equations.vary() { 3 * design.rows } else { design.size() };
        let passes = (self.x.len() + design.fixed.len()) * (2 + design.fixed.len());
        3.0 * (self.solver.cost() + equations.assembly_cost()) + (length * passes) as f64
    }

    fn conditional(&mut self, sheared: &Sheared) -> Option<Conditional> {
        let layout = &self.at.equations.layout;
        let (mut profiled, mut precision) = (self.vectors.clone(), vec![0.0; self.values.len()]);
        layout.precision(self.at.gram(), self.at.scale(), &self.at.covariances, &mut precision);
        let found = Conditional::new((sheared, layout), profiled.pop()?, precision, &self.values);
        Some(Conditional { profiled, ..found })
    }
}
