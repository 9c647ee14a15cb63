//! The sparse system against dense algebra on small random designs.

use mmmc_linalg::dense;
use proptest::prelude::*;

use super::{Direct, Equations, Rowwise};
use crate::design::Column;
use crate::family::Rows;
use crate::math::dot;
use crate::testing::{self, assert_gradient, normals};
use crate::{Control, Model, Parameters, Team};

fn gaussian(seed: u64, rows: usize) -> Model {
    let rng = &mut testing::rng(seed);
    testing::model(
        rows,
        testing::mixed_terms(rows, rng),
        testing::family("gaussian", rows, rng),
        rng,
    )
}

/// The rows of A.
fn dense_design(model: &Model) -> Vec<Vec<f64>> {
    let design = &model.design;
    let row = |row: usize| {
        let mut values = vec![0.0; design.effects()];
        design.terms.iter().for_each(|term| term.each_in_row(row, |at, value| values[at] = value));
        values.into_iter().chain(design.fixed.iter().map(|column| column.at(row))).collect()
    };
    (0..design.rows).map(row).collect()
}

/// log N(y; offset + X·mean, A·prior covariance·A' + σ²I), up to a constant.
fn dense_log_likelihood(model: &Model, x: &[f64]) -> f64 {
    let (n, size, a) = (model.design.rows, model.design.size(), dense_design(model));
    let mut covariances = model.covariances_at();
    model.set_covariances(x, &mut covariances).unwrap();
    let mut precision = vec![0.0; size * size];
    for (term, at) in model.design.terms.iter().zip(&covariances) {
        let place = |row: usize, column: usize| (term.first + row) * size + term.first + column;
        at.covariance.each_entry(|_, cell, row, column| {
            precision[place(row, column)] = at.within.precision[cell]
        });
    }
    (0..4).for_each(|at| {
        precision[(size - 2 + at / 2) * size + size - 2 + at % 2] = model.fixed_prior.precision[at]
    });
    dense::cholesky(&mut precision, size).unwrap();
    let mut white = a;
    white.iter_mut().for_each(|row| dense::solve_lower(&precision, size, row));
    let entry = |at: usize| {
        dot(&white[at / n], &white[at % n])
            + f64::from(at / n == at % n) * (2.0 * x[x.len() - 1]).exp()
    };
    let mut root: Vec<f64> = (0..n * n).map(entry).collect();
    dense::cholesky(&mut root, n).unwrap();
    let response = model.family.gaussian().unwrap().response.iter().enumerate();
    let mut residuals: Vec<f64> = response
        .map(|(row, y)| y - model.design.fixed_part(row, &model.fixed_prior.mean))
        .collect();
    dense::solve_lower(&root, n, &mut residuals);
    -0.5 * (dense::log_det(&root, n) + dot(&residuals, &residuals))
}

proptest! {
    #![proptest_config(testing::seeded(12))]

    #[test]
    fn the_marginal_likelihood_and_its_gradient_match_dense_algebra(seed in 0..1000u64, rows in 3..40usize) {
        let (model, control) = (gaussian(seed, rows), Control::default());
        let team = Team::new(&control, 1);
        let equations = Equations::new(&model, &model.fixed_prior, 1 << 30, &team).unwrap();
        let mut direct = Direct::new(&equations.layout.analyse(1 << 30).unwrap(), &equations.layout, 2);
        let (mut at, x) = (equations.workspace(), normals(model.count(), 0.5, &mut testing::rng(seed + 1)));
        at.set(&x, &team).unwrap();
        let found = at.log_likelihood(&mut direct, true).unwrap() + 0.5 * (0.5f64 * 0.8 - 0.1 * 0.1).ln();
        prop_assert!((found - dense_log_likelihood(&model, &x)).abs() < 1e-8);
        let mut gradient = vec![0.0; x.len()];
        at.add_gradient(&mut direct, true, &mut gradient);
        assert_gradient(&x, &gradient, |x| dense_log_likelihood(&model, x));
    }

    #[test]
    fn the_fused_pass_matches_a_plain_one(seed in 0..1000u64, rows in 1..4000usize, repeats: bool) {
        let rng = &mut testing::rng(seed);
        let mut terms = vec![testing::term(rows, 5, 1, 1, rng), testing::term(rows, 3, 1, 1, rng)];
        terms[1].members = (0..rows).map(|row| (3 * row / rows) as u32).collect();
        if !repeats {
            terms.extend([testing::term(rows, 30, 1, 15, rng), testing::term(rows, 4, 2, 1, rng)]);
        }
        let mut model = testing::model(rows, terms, testing::family("poisson", rows, rng), rng);
        model.design.fixed[1] = Column::from((0..rows).map(|row| (row % 7) as f64).collect::<Vec<_>>());
        model.design.offset.take_if(|_| repeats);
        let (a, theta) = (dense_design(&model), normals(model.design.size(), 0.1, rng));
        let eta: Vec<f64> = (0..rows).map(|row| model.design.eta(row, &theta)).collect();
        let mut score = eta.clone();
        let whole = Rows { first: 0, eta: &eta, score: &mut score, gradient: &mut [], with_value: true };
        let expected = model.family.log_likelihood(&[], whole);
        let (rowwise, control, mut gradient) = (Rowwise::new(&model), Control::default(), theta.clone());
        let found = rowwise.evaluator().evaluate((&theta, &[]), (&mut gradient, &mut []), true, &Team::new(&control, 1));
        prop_assert!((found - expected).abs() < 1e-7);
        prop_assert!(!repeats || rows < 200 || rowwise.design.rows <= 105);
        for (at, found) in gradient.iter().enumerate() {
            prop_assert!((found - a.iter().zip(&score).map(|(row, s)| row[at] * s).sum::<f64>()).abs() < 1e-7);
        }
    }
}
