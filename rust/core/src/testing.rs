//! Small random models and independent calculations for the tests.

use proptest::test_runner::{Config, RngSeed};
use rand::RngExt;

use crate::math::random::{Rng, normal, streams};
use crate::{Model, Record};

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn rng(seed: u64) -> Rng {
    streams(seed).next().unwrap()
}

pub fn normals(count: usize, sd: f64, rng: &mut Rng) -> Vec<f64> {
    (0..count).map(|_| sd * normal(rng)).collect()
}

pub fn named(name: &str) -> Record {
    Record::default().with("name", name.to_string())
}

/// Half-t priors on `width` correlated effects.
pub fn within(width: usize) -> Record {
    let priors = vec![named("half_t").with("df", 3.0).with("scale", 1.5); width];
    Record::default()
        .with("typical", vec![0.7; width])
        .with("correlated", true)
        .with("priors", priors)
}

pub fn covariance(width: usize) -> Record {
    Record::default().with("within", within(width))
}

/// A term with up to `most` members in each row, and random values unless it is a plain intercept.
pub fn term(rows: usize, units: usize, width: usize, most: usize, rng: &mut Rng) -> Record {
    let (mut starts, mut members) = (vec![0u32], Vec::new());
    for _ in 0..rows {
        let first = rng.random_range(0..units);
        members.extend((0..rng.random_range(1..=most)).map(|slot| ((first + slot) % units) as u32));
        starts.push(members.len() as u32);
    }
    let mut term = Record::default().with("units", units).with("width", width);
    if most > 1 {
        term = term.with("starts", starts);
    }
    if most > 1 || width > 1 {
        term = term.with("values", normals(members.len() * width, 0.8, rng));
    }
    term.with("members", members).with("covariance", covariance(width))
}

/// A crossed intercept, a multiple membership, and correlated slopes on a multiple membership.
pub fn mixed_terms(rows: usize, rng: &mut Rng) -> Vec<Record> {
    vec![term(rows, 5, 1, 1, rng), term(rows, 6, 1, 3, rng), term(rows, 4, 3, 2, rng)]
}

/// A family with a random response.
pub fn family(name: &str, rows: usize, rng: &mut Rng) -> Record {
    let counts: Vec<f64> = (0..rows).map(|_| f64::from(rng.random_range(0..4))).collect();
    match name {
        "gaussian" => {
            named(name).with("response", normals(rows, 1.5, rng)).with("covariance", covariance(1))
        }
        "binomial" => named(name).with("response", counts).with("trials", vec![3.0; rows]),
        "negbinomial" => named(name).with("response", counts).with("within", within(1)),
        "ordinal" => named(name)
            .with("response", counts)
            .with("levels", 4usize)
            .with("link", "logit".to_string()),
        _ => named(name).with("response", counts),
    }
}

/// A model with an offset, an intercept and one predictor.
pub fn model(rows: usize, terms: Vec<Record>, family: Record, rng: &mut Rng) -> Model {
    let fixed = Record::default()
        .with("columns", vec![None, Some(normals(rows, 1.0, rng))])
        .with("centres", vec![0.0, 0.1])
        .with("scales", vec![1.0, 0.9])
        .with("prior_mean", vec![0.3, -0.2])
        .with("prior_precision", vec![0.5, 0.1, 0.1, 0.8]);
    let spec = Record::default().with("rows", rows).with("offset", normals(rows, 0.2, rng));
    Model::new(spec.with("fixed", fixed).with("terms", terms).with("family", family)).unwrap()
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
