//! Every family against finite differences, and against its textbook formula.

use rand::RngExt;

use super::{Family, Rows, build};
use crate::design::Codes;
use crate::math::normal::sides;
use crate::math::quantile::normal_quantile;
use crate::spec::{self, Covariance, Structure};
use crate::testing::{self, assert_gradient, covariance, normals, rng, within};

/// More than two batches, and a multiple of every stride below.
const ROWS: usize = 300;

/// The log-likelihood with its constant, the score, and the gradient by `x`.
pub fn evaluate(family: &dyn Family, x: &[f64], eta: &[f64]) -> (f64, Vec<f64>, Vec<f64>) {
    let (mut score, mut gradient) = (vec![0.0; eta.len()], vec![0.0; x.len()]);
    let rows = Rows { first: 0, eta, score: &mut score, gradient: &mut gradient, with_value: true };
    (family.log_likelihood(x, rows) + family.constant(), score, gradient)
}

fn integers(count: usize, below: u32) -> Vec<f64> {
    let mut rng = rng(3);
    (0..count).map(|_| f64::from(rng.random_range(0..below))).collect()
}

fn linked(name: &str, link: &str, response: Vec<f64>) -> spec::Family {
    spec::Family { link: Some(link.into()), ..spec::Family::new(name, response) }
}

fn ordinal(link: &str, levels: u32) -> spec::Family {
    let spec = linked("ordinal", link, integers(ROWS, levels));
    spec::Family { levels: Some(levels as usize), cut_precision: Some(0.3), ..spec }
}

fn poisson(counts: Vec<f64>) -> spec::Family {
    spec::Family::new("poisson", counts)
}

fn negbinomial(counts: Vec<f64>) -> spec::Family {
    spec::Family { within: Some(within(1)), ..spec::Family::new("negbinomial", counts) }
}

fn multinomial(levels: usize) -> spec::Family {
    let trials = Some(vec![2.0 * levels as f64; ROWS / (levels - 1)].into());
    spec::Family {
        levels: Some(levels),
        trials,
        ..spec::Family::new("multinomial", integers(ROWS, 3))
    }
}

fn stacked(width: usize, present: Vec<u32>, kinds: Vec<u32>) -> Covariance {
    let responses = spec::Responses { width, within: within(width), present, kinds };
    Covariance { within: None, among: Some(Structure::Responses(responses)) }
}

/// Responses in runs of 3, 3, 2, 1 and 1 rows.
fn responses() -> Covariance {
    stacked(3, vec![1, 1, 1, 1, 0, 1, 0, 1, 0], [0, 0, 1, 2, 2].repeat(ROWS / 10))
}

/// A variance for each row, by way of a single response.
fn diagonal() -> Covariance {
    Covariance { within: Some(within(1)), ..stacked(1, vec![1], vec![0; ROWS]) }
}

pub fn between(lower: Vec<f64>, upper: Vec<f64>, covariance: Covariance) -> spec::Family {
    let (lower, upper, covariance) = (Some(lower.into()), Some(upper.into()), Some(covariance));
    spec::Family { name: "censored".into(), lower, upper, covariance, ..Default::default() }
}

fn censored(covariance: Covariance) -> spec::Family {
    let y = normals(ROWS, 1.5, &mut rng(4));
    let end = |shifts: [f64; 5]| -> Vec<f64> {
        y.iter().zip(shifts.iter().cycle()).map(|(y, shift)| y + shift).collect()
    };
    let lower = end([0.0, f64::NEG_INFINITY, 0.0, 0.0, 0.0]);
    between(lower, end([0.0, 0.0, f64::INFINITY, 0.7, 1e-9]), covariance)
}

fn latent(response: Vec<f64>, levels: usize, covariance: Covariance) -> Box<dyn Family> {
    let (rows, spec) = (2 * response.len(), spec::Family::new("latent", response));
    build(spec::Family { levels: Some(levels), covariance: Some(covariance), ..spec }, rows)
        .unwrap()
}

fn families() -> Vec<Box<dyn Family>> {
    let plain = |name| testing::family(name, ROWS, &mut rng(1));
    let binomial = |link: &str| spec::Family { link: Some(link.into()), ..plain("binomial") };
    let specs = [
        plain("gaussian"),
        spec::Family { covariance: Some(responses()), ..plain("gaussian") },
        plain("poisson"),
        binomial("logit"),
        binomial("probit"),
        binomial("cloglog"),
        negbinomial(integers(ROWS, 5)),
        negbinomial(integers(ROWS, 90)),
        ordinal("logit", 5),
        ordinal("probit", 4),
        ordinal("logit", 2),
        multinomial(2),
        multinomial(4),
        multinomial(7),
        censored(covariance(1)),
        censored(diagonal()),
    ];
    specs.into_iter().map(|spec| build(spec, ROWS).unwrap()).collect()
}

fn point(family: &dyn Family, rows: usize) -> (Vec<f64>, Vec<f64>) {
    (normals(family.parameters().count(), 0.4, &mut rng(5)), normals(rows, 1.2, &mut rng(6)))
}

fn assert_derivatives(family: &dyn Family, x: &[f64], eta: &[f64]) {
    let (_, score, gradient) = evaluate(family, x, eta);
    assert_gradient(eta, &score, |eta| evaluate(family, x, eta).0);
    assert_gradient(x, &gradient, |x| evaluate(family, x, eta).0);
}

#[test]
fn scores_and_own_gradients_match_finite_differences() {
    for family in families() {
        let (x, eta) = point(&*family, ROWS);
        assert_derivatives(&*family, &x, &eta);
        let (own, mut gradient) = (family.parameters(), vec![0.0; x.len()]);
        own.log_prior(&x, &mut gradient);
        assert_gradient(&x, &gradient, |x| own.log_prior(x, &mut vec![0.0; x.len()]));
    }
}

#[test]
fn curvatures_match_finite_differences_of_the_score() {
    for family in families() {
        let (x, eta) = point(&*family, ROWS);
        let pattern = family.coupling().cloned().unwrap_or(mmmc_linalg::Pattern::diagonal(ROWS));
        let (mut curvature, mut product) = (vec![0.0; pattern.entries()], vec![0.0; ROWS]);
        family.curvature(&x, &eta, &mut curvature);
        let direction = normals(ROWS, 1.0, &mut rng(7));
        pattern.multiply(&curvature, &direction, &mut product);
        let along = |eta: &[f64]| -crate::math::dot(&evaluate(&*family, &x, eta).1, &direction);
        assert_gradient(&eta, &product, along);
    }
}

#[test]
fn runs_of_rows_add_up_to_the_whole_with_or_without_the_value() {
    for family in families().iter().filter(|family| family.stride().is_some()) {
        let (x, eta) = point(&**family, ROWS);
        let (whole, score, gradient) = evaluate(&**family, &x, &eta);
        for with_value in [true, false] {
            let (mut by_eta, mut by_x) = (vec![0.0; ROWS], vec![0.0; x.len()]);
            let mut value = family.constant();
            for run in [0..162, 162..ROWS] {
                let (first, eta, score) = (run.start, &eta[run.clone()], &mut by_eta[run]);
                let rows = Rows { first, eta, score, gradient: &mut by_x, with_value };
                value += family.log_likelihood(&x, rows);
            }
            assert!(!with_value || (value - whole).abs() < 1e-9);
            let mut pairs = by_eta.iter().chain(&by_x).zip(score.iter().chain(&gradient));
            assert!(pairs.all(|(a, b)| (a - b).abs() < 1e-9));
        }
    }
}

#[test]
fn likelihoods_are_exact_far_into_the_tails() {
    // log Φ(−40), from its asymptotic series.
    let series = 1.0 - 40f64.powi(-2) + 3.0 * 40f64.powi(-4) - 15.0 * 40f64.powi(-6);
    let tail = -800.0 + (series / 40.0 / std::f64::consts::TAU.sqrt()).ln();
    let one = |name, link, y| linked(name, link, vec![y]);
    let among = |levels, name, link, y| spec::Family { levels: Some(levels), ..one(name, link, y) };
    let above = between(vec![0.0], vec![f64::INFINITY], covariance(1));
    let cases = [
        (one("binomial", "logit", 1.0), -40.0, -40.0),
        (one("binomial", "probit", 1.0), -40.0, tail),
        (one("binomial", "probit", 0.0), 40.0, tail),
        (one("binomial", "cloglog", 1.0), -40.0, -40.0),
        (one("binomial", "cloglog", 1.0), 40.0, 0.0),
        (one("binomial", "cloglog", 0.0), 40.0, -40f64.exp()),
        (among(2, "ordinal", "logit", 0.0), 40.0, -40.0),
        (among(2, "ordinal", "probit", 1.0), -40.0, tail),
        (among(3, "ordinal", "logit", 1.0), 40.0, (2.0 * 0.5f64.sinh()).ln() - 40.0),
        (among(2, "multinomial", "logit", 0.0), 40.0, -40.0),
        (negbinomial(vec![2.0]), 40.0, -40.0),
        (negbinomial(vec![2.0]), -40.0, -80.0),
        (above, -40.0, tail),
    ];
    for (at, (spec, eta, exact)) in cases.into_iter().enumerate() {
        let family = build(spec, 1).unwrap();
        let x = vec![0.0; family.parameters().count()];
        let found = evaluate(&*family, &x, &[eta]).0;
        assert!((found - exact).abs() < 1e-13 * (1.0 + exact.abs()), "{at}: {found}, {exact}");
        assert_derivatives(&*family, &x, &[eta]);
    }
}

#[test]
fn the_negative_binomial_matches_its_gamma_functions_and_tends_to_the_poisson() {
    for y in [0.0, 1.0, 7.0, 24.0, 25.0, 300.0, 1e5f64] {
        let (family, mean) = (build(negbinomial(vec![y]), 1).unwrap(), 1.1 * y + 0.5);
        let found = |shape: f64| evaluate(&*family, &[-0.5 * shape.ln()], &[mean.ln()]).0;
        for shape in [0.01, 1.5, 400.0] {
            let exact = libm::lgamma(y + shape) - libm::lgamma(shape) - libm::lgamma(y + 1.0)
                + shape * (shape / (shape + mean)).ln()
                + y * (mean / (shape + mean)).ln();
            assert!((found(shape) - exact).abs() < 1e-11 + 1e-14 * y, "{y} {shape}");
        }
        assert!((found(1e20) - (y * mean.ln() - mean - libm::lgamma(y + 1.0))).abs() < 1e-8);
    }
}

#[test]
fn one_huge_count_leaves_the_other_rows_densities_as_they_were() {
    let (counts, eta) = (integers(40, 60), normals(40, 3.0, &mut rng(2)));
    type Spec = fn(Vec<f64>) -> spec::Family;
    let cases: [(Spec, &[f64]); 4] =
        [(poisson, &[]), (negbinomial, &[0.8]), (negbinomial, &[-1.0]), (negbinomial, &[-9.0])];
    for (spec, x) in cases {
        let at = |counts: Vec<f64>, eta: &[f64]| {
            evaluate(&*build(spec(counts), eta.len()).unwrap(), x, eta)
        };
        let (usual, alone) = (at(counts.clone(), &eta), at(vec![1e7], &[16.118]));
        let both = at([&counts[..], &[1e7]].concat(), &[&eta[..], &[16.118]].concat());
        let close = |a: f64, b: f64| (a - b).abs() < 1e-7 * (1.0 + b.abs());
        assert!(close(both.0 - alone.0, usual.0), "{x:?}");
        assert!(both.1.iter().zip(&usual.1).all(|(&a, &b)| close(a, b)), "{x:?}");
        assert!((0..x.len()).all(|a| close(both.2[a] - alone.2[a], usual.2[a])), "{x:?}");
    }
}

#[test]
fn enormous_counts_have_the_densities_of_their_limits() {
    // A Poisson count is then normal, and a negative binomial one is gamma.
    let (y, shape) = (1e15f64, 10.0f64);
    let poisson = build(poisson(vec![y]), 1).unwrap();
    let normal = -0.5 * (std::f64::consts::TAU * y).ln() - 2.0;
    assert!((evaluate(&*poisson, &[], &[y.ln() + 2.0 / y.sqrt()]).0 - normal).abs() < 1e-5);
    let (family, ratio) = (build(negbinomial(vec![y]), 1).unwrap(), 0.8f64);
    let gamma = shape * ((shape * ratio).ln() - ratio) - libm::lgamma(shape) - y.ln();
    let found = evaluate(&*family, &[-0.5 * shape.ln()], &[(y / ratio).ln()]).0;
    assert!((found - gamma).abs() < 1e-9, "{found} against {gamma}");
}

#[test]
fn multinomial_rows_merge_only_as_whole_observations() {
    let family = build(multinomial(4), ROWS).unwrap();
    let sets = |period: usize| {
        let values: Vec<f64> = (0..ROWS).map(|row| (row % period) as f64).collect();
        Codes::of_values(&values, ROWS)
    };
    let merged = family.merge(&mut || sets(6)).unwrap();
    let eta = normals(6, 1.0, &mut rng(1));
    let whole = evaluate(&*family, &[], &eta.repeat(ROWS / 6)).0 - family.constant();
    assert!((evaluate(&*merged, &[], &eta).0 - merged.constant() - whole).abs() < 1e-9);
    assert!(family.merge(&mut || sets(2)).is_none());
}

#[test]
fn latent_gradients_match_finite_differences() {
    for (levels, spread) in [(2, 1.0), (4, 1.0), (3, 25.0)] {
        let family = latent(integers(ROWS, levels), levels as usize, responses());
        let (x, mut eta) = point(&*family, 2 * ROWS);
        eta[..ROWS].iter_mut().step_by(25).for_each(|eta| *eta *= spread);
        assert_derivatives(&*family, &x, &eta);
    }
}

#[test]
fn the_latent_likelihood_averages_to_the_orthant_probability() {
    let among = stacked(3, vec![1; 3], vec![0]);
    let (family, x) = (latent(vec![1.0, 0.0, 1.0], 2, among), [0.0, 0.0, 0.0, 0.7, -0.4, 0.5]);
    let mut reported = Vec::new();
    family.parameters().report(&x, &mut reported);
    let angles = -reported[3].asin() + reported[4].asin() - reported[5].asin();
    let exact = 0.125 + angles / (2.0 * std::f64::consts::TAU);
    let node = |k: usize| normal_quantile((k as f64 + 0.5) / 200.0);
    let at = |k: usize| evaluate(&*family, &x, &[0.0, 0.0, 0.0, 0.0, node(k / 200), node(k % 200)]);
    let found = (0..40_000).map(|k| at(k).0.exp()).sum::<f64>() / 40_000.0;
    assert!((found / exact - 1.0).abs() < 1e-3, "{found} against {exact}");
    let independent = evaluate(&*family, &[0.0; 6], &[-40.0, 1.0, 0.5, 0.3, 0.2, 0.1]).0;
    assert!((independent - sides(-40.0).0.log - sides(1.0).1.log - sides(0.5).0.log).abs() < 1e-10);
}

#[test]
fn a_field_that_the_family_does_not_use_is_refused() {
    let message = |spec| build(spec, 1).err().unwrap().to_string();
    let levels = spec::Family { levels: Some(3), ..poisson(vec![1.0]) };
    assert_eq!(message(levels), "the poisson family takes no `levels`");
    let above = spec::Family {
        response: Some(vec![-1.0].into()),
        ..between(vec![0.0], vec![f64::INFINITY], covariance(1))
    };
    assert!(message(above.clone()).contains("outside its bounds"));
    assert!(message(spec::Family { name: "gaussian".into(), ..above }).contains("`censored`"));
}
