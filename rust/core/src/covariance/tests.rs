//! Priors against their textbook densities, and gradients against finite differences.

use mmmc_linalg::dense;

use super::Covariance;
use crate::Parameters;
use crate::parameters::Within;
use crate::spec::{self, MatrixPrior, Prior};
use crate::testing::{self, assert_gradient, normals};

const SCALE: [f64; 9] = [2.0, 0.5, 0.2, 0.5, 1.0, -0.3, 0.2, -0.3, 1.5];

fn under(prior: MatrixPrior) -> spec::Within {
    spec::Within { prior, ..testing::within(3) }
}

fn wishart() -> spec::Within {
    under(MatrixPrior::Wishart(spec::Wishart { df: 5.0, scale: SCALE.to_vec() }))
}

fn assorted(correlated: bool) -> spec::Within {
    let priors = vec![
        Prior::InverseGamma { shape: 2.0, scale: 0.7 },
        Prior::UniformVariance { lower: 0.1, upper: 4.0 },
        Prior::UniformSd { lower: 0.1, upper: f64::INFINITY },
    ];
    under(MatrixPrior::Separate { priors, correlated })
}

fn reported(part: &dyn Parameters, x: &[f64]) -> Vec<f64> {
    let mut values = Vec::new();
    part.report(x, &mut values);
    values
}

#[test]
fn gradients_match_finite_differences() {
    let partly_known = vec![
        Prior::Known { variance: 2.0 },
        Prior::UniformSd { lower: 0.1, upper: 3.0 },
        Prior::UniformSd { lower: 0.1, upper: 2.0 },
    ];
    let rng = &mut testing::rng(1);
    for within in [
        testing::within(3),
        wishart(),
        assorted(true),
        assorted(false),
        under(MatrixPrior::Separate { priors: partly_known, correlated: true }),
    ] {
        let covariance =
            Covariance::new(spec::Covariance { within: Some(within), among: None }, 4, 3).unwrap();
        let (x, u) = (normals(covariance.count(), 0.5, rng), normals(12, 1.0, rng));
        let density = |x: &[f64], gradient: &mut [f64]| {
            let mut at = covariance.workspace();
            at.set(x).unwrap();
            at.add_outer(&u);
            at.pull_back(gradient);
            covariance.log_prior(x, gradient) + 0.5 * (at.log_det() - at.trace())
        };
        let mut gradient = vec![0.0; x.len()];
        density(&x, &mut gradient);
        assert_gradient(&x, &gradient, |x| density(x, &mut x.to_vec()));
    }
}

/// Checks that the prior of the coordinates is `density` of the three variances and covariances.
fn assert_prior(spec: spec::Within, density: impl Fn(&[f64]) -> f64) {
    let within = Within::new(spec, 3).unwrap();
    let excess = |seed: u64| {
        let x = normals(6, 0.5, &mut testing::rng(seed));
        let column = |at: usize| {
            let [above, below] = [1e-5, -1e-5].map(|step| {
                let mut moved = x.clone();
                moved[at] += step;
                reported(&within, &moved)
            });
            above.into_iter().zip(below).map(|(a, b)| (a - b) / 2e-5)
        };
        let (jacobian, mut square): (Vec<f64>, _) = ((0..6).flat_map(column).collect(), [0.0; 36]);
        dense::cross(&jacobian, &jacobian, 6, 6, 6, &mut square);
        dense::cholesky(&mut square, 6).unwrap();
        within.log_prior(&x, &mut [0.0; 6])
            - density(&reported(&within, &x))
            - 0.5 * dense::log_det(&square, 6)
    };
    (2..6).for_each(|seed| assert!((excess(seed) - excess(1)).abs() < 1e-6));
}

#[test]
fn uniform_correlations_combine_with_each_prior_on_a_variance() {
    // Each variance scales two covariances by its square root.
    let to_covariances = |v: &[f64]| -(v[0] * v[1] * v[2]).ln();
    let half_t = |v: &f64| -2.0 * (1.0 + v / (3.0 * 1.5 * 1.5)).ln() - 0.5 * v.ln();
    assert_prior(testing::within(3), |v| {
        v[..3].iter().map(half_t).sum::<f64>() + to_covariances(v)
    });
    assert_prior(assorted(true), |v| {
        -3.0 * v[0].ln() - 0.7 / v[0] - 0.5 * v[2].ln() + to_covariances(v)
    });
}

#[test]
fn the_inverse_wishart_prior_has_its_textbook_density() {
    assert_prior(wishart(), |v| {
        let (mut root, mut inverse) =
            ([v[0], v[3], v[4], v[3], v[1], v[5], v[4], v[5], v[2]], [0.0; 9]);
        dense::cholesky(&mut root, 3).unwrap();
        dense::inverse(&root, 3, &mut inverse);
        -0.5 * (9.0 * dense::log_det(&root, 3) + crate::math::dot(&SCALE, &inverse))
    });
}

#[test]
fn the_prior_rules_out_correlations_that_round_to_one() {
    let within = Within::new(testing::within(2), 2).unwrap();
    let prior = |y: f64| within.log_prior(&[0.0, 0.0, y], &mut [0.0; 3]);
    assert!(prior(0.999_999_999f64.atanh()).is_finite());
    assert_eq!(prior(-20.0), f64::NEG_INFINITY);
}

#[test]
fn a_known_matrix_is_reported_as_given() {
    let within = Within::new(under(MatrixPrior::Known(SCALE.to_vec())), 3).unwrap();
    let expected = [2.0, 1.0, 1.5, 0.5, 0.2, -0.3];
    assert!(
        reported(&within, &[])
            .iter()
            .zip(expected)
            .all(|(found, value)| (found - value).abs() < 1e-12)
    );
}
