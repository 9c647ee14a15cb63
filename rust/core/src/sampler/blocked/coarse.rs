//! A joint draw of the coefficients and of the directions in which a term can imitate them.
//!
//! A term's mean can stand in for the intercept, and its units for a predictor that is nearly
//! constant within them. Sweeps are slow along such directions, so theta moves by Bγ, with γ drawn
//! from its exact conditional. B holds every coefficient and a few fixed vectors for each term.

use mmmc_linalg::dense;

use super::share::Share;
use crate::error::Result;
use crate::math::random::{Rng, normal};
use crate::math::{add_scaled, dot};
use crate::system::{EquationsAt, conjugate_gradients, shared_directions};
use crate::team::Team;

/// A direction is kept if the term can explain at least this share of it.
const LEAST_SHARE: f64 = 0.3;

#[derive(Default)]
pub struct Coarse {
    /// (term, its part of the vector), ordered by term.
    directions: Vec<(usize, Vec<f64>)>,
    /// With the Gram at the start.
    pub products: Products,
}

/// A'A times each direction.
#[derive(Default)]
pub struct Products {
    /// Z'Zb
    random: Vec<Vec<f64>>,
    /// [X r]'Zb
    crossed: Vec<Vec<f64>>,
    /// b'Z'Zb for each pair.
    pairs: Vec<f64>,
}

impl Coarse {
    pub fn new(at: &EquationsAt, shares: &[Share], team: &Team) -> Result<Self> {
        let (equations, gram, scale) = (at.equations, at.gram(), at.scale());
        let p = gram.origin.len();
        let entry = |at: usize| at / p * (p + 1) + at % p;
        let mut root: Vec<f64> =
            (0..p * p).map(entry).map(|at| scale * gram.fixed[at] + equations.prior[at]).collect();
        let mut coarse = Self::default();
        if dense::cholesky(&mut root, p).is_err() {
            return Ok(coarse);
        }
        for (index, term) in equations.model.design.terms.iter().enumerate() {
            let own = &shares[index].own;
            let (pattern, values) = (&own.pattern, own.precision(scale, &at.covariances[index]));
            // How the term's effects respond to each coefficient, and the information that takes.
            let columns: Vec<Vec<f64>> =
                (0..p).map(|a| gram.cross_column(a, term.effects())).collect();
            let mut responses = vec![vec![0.0; pattern.size()]; p];
            for (column, response) in columns.iter().zip(&mut responses) {
                conjugate_gradients(pattern, &values, column, response, 1e-4, team)?;
            }
            let taken = |a: usize, b: usize| scale * scale * dot(&columns[a], &responses[b]);
            for combination in shared_directions(taken, &root, p, LEAST_SHARE) {
                let mut direction = vec![0.0; pattern.size()];
                responses
                    .iter()
                    .zip(combination)
                    .for_each(|(response, c)| add_scaled(&mut direction, scale * c, response));
                coarse.directions.push((index, direction));
            }
        }
        coarse.products = coarse.products_at(at);
        Ok(coarse)
    }

    pub fn products_at(&self, at: &EquationsAt) -> Products {
        let (gram, pattern) = (at.gram(), &at.equations.layout.pattern);
        let effects = |term: usize| at.equations.model.design.terms[term].effects();
        let mut products = Products::default();
        for (term, direction) in &self.directions {
            let (mut whole, mut random) = (vec![0.0; pattern.size()], vec![0.0; pattern.size()]);
            let mut crossed = vec![0.0; gram.width()];
            whole[effects(*term)].copy_from_slice(direction);
            pattern.multiply(&gram.random, &whole, &mut random);
            dense::cross(&whole, &gram.cross, whole.len(), 1, gram.width(), &mut crossed);
            products.pairs.extend(
                self.directions.iter().map(|(term, other)| dot(other, &random[effects(*term)])),
            );
            products.random.push(random);
            products.crossed.push(crossed);
        }
        products
    }
}

/// Room for one draw. γ lists the directions and then the coefficients.
#[derive(Default)]
pub struct CoarseDraw {
    precision: Vec<f64>,
    gamma: Vec<f64>,
    prior_product: Vec<f64>,
}

impl CoarseDraw {
    /// `crossed` is [X r]'Zu at the current effects.
    pub fn draw(
        &mut self,
        coarse: &Coarse,
        products: &Products,
        at: &EquationsAt,
        crossed: &[f64],
        theta: &mut [f64],
        rng: &mut Rng,
    ) {
        let (gram, scale, prior) = (at.gram(), at.scale(), &at.equations.prior);
        let terms = &at.equations.model.design.terms;
        let (count, p) = (coarse.directions.len(), gram.origin.len());
        let size = count + p;
        let (u, beta) = theta.split_at_mut(theta.len() - p);
        let pick = |row: &[f64]| row[p] - dot(&row[..p], beta);
        self.precision.resize(size * size, 0.0);
        self.gamma.clear();
        for (a, (term, direction)) in coarse.directions.iter().enumerate() {
            self.prior_product.clear();
            self.prior_product.resize(direction.len(), 0.0);
            at.covariances[*term].add_product(&mut self.prior_product, 1.0, direction);
            let data = pick(&products.crossed[a]) - dot(&products.random[a], u);
            self.gamma.push(scale * data - dot(&self.prior_product, &u[terms[*term].effects()]));
            for (b, (other_term, other)) in coarse.directions[..=a].iter().enumerate() {
                let shared = if other_term == term { dot(&self.prior_product, other) } else { 0.0 };
                self.precision[a * size + b] = scale * products.pairs[a * count + b] + shared;
            }
        }
        for (a, (fixed, prior)) in
            gram.fixed.chunks_exact(p + 1).zip(prior.chunks_exact(p + 1)).take(p).enumerate()
        {
            self.gamma.push(scale * (pick(fixed) - crossed[a]) + pick(prior));
            let row = &mut self.precision[(count + a) * size..][..size];
            (0..count).for_each(|b| row[b] = scale * products.crossed[b][a]);
            (0..=a).for_each(|b| row[count + b] = scale * fixed[b] + prior[b]);
        }
        if dense::cholesky(&mut self.precision, size).is_err() {
            return;
        }
        dense::solve_lower(&self.precision, size, &mut self.gamma);
        self.gamma.iter_mut().for_each(|gamma| *gamma += normal(rng));
        dense::solve_upper(&self.precision, size, &mut self.gamma);
        for ((term, direction), &gamma) in coarse.directions.iter().zip(&self.gamma) {
            add_scaled(&mut u[terms[*term].effects()], gamma, direction);
        }
        add_scaled(beta, 1.0, &self.gamma[count..]);
    }
}
