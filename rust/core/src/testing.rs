//! Small random models and independent calculations for the tests.

use proptest::test_runner::{Config, RngSeed};
use rand::RngExt;

use crate::Model;
use crate::math::random::{Rng, normal, streams};
use crate::spec::{self, MatrixPrior, Prior};

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn rng(seed: u64) -> Rng {
    streams(seed).next().unwrap()
}

pub fn normals(count: usize, sd: f64, rng: &mut Rng) -> Vec<f64> {
    (0..count).map(|_| sd * normal(rng)).collect()
}

/// Half-t priors on `width` correlated effects.
pub fn within(width: usize) -> spec::Within {
    let priors = vec![Prior::HalfT { df: 3.0, scale: 1.5 }; width];
    spec::Within {
        typical: vec![0.7; width],
        prior: MatrixPrior::Separate { priors, correlated: true },
    }
}

pub fn covariance(width: usize) -> spec::Covariance {
    spec::Covariance { within: Some(within(width)), among: None }
}

/// A term with up to `most` members in each row, and random values unless it is a plain intercept.
pub fn term(rows: usize, units: usize, width: usize, most: usize, rng: &mut Rng) -> spec::Term {
    let (mut starts, mut members) = (vec![0u32], Vec::new());
    for _ in 0..rows {
        let first = rng.random_range(0..units);
        members.extend((0..rng.random_range(1..=most)).map(|slot| ((first + slot) % units) as u32));
        starts.push(members.len() as u32);
    }
    let values = (most > 1 || width > 1).then(|| normals(members.len() * width, 0.8, rng).into());
    let (starts, members) = ((most > 1).then(|| starts.into()), members.into());
    spec::Term { units, width, starts, members, values, covariance: covariance(width) }
}

/// A crossed intercept, a multiple membership, and correlated slopes on a multiple membership.
pub fn mixed_terms(rows: usize, rng: &mut Rng) -> Vec<spec::Term> {
    vec![term(rows, 5, 1, 1, rng), term(rows, 6, 1, 3, rng), term(rows, 4, 3, 2, rng)]
}

/// A family with a random response.
pub fn family(name: &str, rows: usize, rng: &mut Rng) -> spec::Family {
    let counts: Vec<f64> = (0..rows).map(|_| f64::from(rng.random_range(0..4))).collect();
    let counted = spec::Family::new(name, counts);
    match name {
        "gaussian" => spec::Family {
            covariance: Some(covariance(1)),
            ..spec::Family::new(name, normals(rows, 1.5, rng))
        },
        "binomial" => spec::Family { trials: Some(vec![3.0; rows].into()), ..counted },
        "negbinomial" => spec::Family { within: Some(within(1)), ..counted },
        "ordinal" => spec::Family { levels: Some(4), ..counted },
        _ => counted,
    }
}

/// A model with an offset, an intercept and one predictor.
pub fn model(rows: usize, terms: Vec<spec::Term>, family: spec::Family, rng: &mut Rng) -> Model {
    let fixed = spec::Fixed {
        columns: vec![None, Some(normals(rows, 1.0, rng).into())],
        centres: vec![0.0, 0.1],
        scales: vec![1.0, 0.9],
        prior_mean: vec![0.3, -0.2],
        prior_precision: vec![0.5, 0.1, 0.1, 0.8],
    };
    let offset = Some(normals(rows, 0.2, rng).into());
    Model::new(spec::Model { rows, offset, fixed, terms, family, products: None }).unwrap()
}

/// Checks a gradient against central differences of `f`.
#[track_caller]
pub fn assert_gradient(point: &[f64], gradient: &[f64], mut f: impl FnMut(&[f64]) -> f64) {
    assert_eq!(point.len(), gradient.len());
    for (at, found) in gradient.iter().enumerate() {
        let mut moved = |step: f64| {
            let mut trial = point.to_vec();
            trial[at] += step;
            f(&trial)
        };
        let expected = (moved(1e-5) - moved(-1e-5)) / 2e-5;
        assert!(
            (found - expected).abs() < 1e-5 * (1.0 + expected.abs()),
            "{at}: {found} against {expected}"
        );
    }
}
