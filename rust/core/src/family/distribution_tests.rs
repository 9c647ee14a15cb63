//! Every registered distribution against finite differences and its own draws.

use mmmc_linalg::Pattern;

use super::distribution::{Distribution, Draws, Observation, Observations};
use super::kernels::weighted_total;
use super::registry::{REGISTERED, Registered};
use super::tests::between;
use super::tests::evaluate;
use super::{Family, Rows, build};
use crate::design::Codes;
use crate::math::{block_pattern, dot};
use crate::spec;
use crate::testing::{assert_gradient, covariance, normals, rng, within};

const DRAWS: usize = 40_000;

#[test]
fn every_distribution_agrees_with_finite_differences_and_its_own_draws() {
    for registered in REGISTERED {
        println!("{} with the {} link", registered.name, registered.link);
        (registered.check)(registered);
    }
}

/// One point of a distribution, and observations drawn there.
struct Sample {
    eta: Vec<f64>,
    own: Vec<f64>,
    trials: f64,
    /// Columns × draws.
    drawn: Vec<f64>,
    /// Draws × K: the last columns.
    y: Vec<f64>,
}

impl Sample {
    /// With as many predictors and own parameters as it can have, up to three.
    fn of<D: Distribution>(level: f64) -> Self {
        let (width, count) = (D::PREDICTORS.unwrap_or(3), D::OWN.unwrap_or(3));
        let eta: Vec<f64> = (0..width).map(|k| level - 0.4 * k as f64).collect();
        let own: Vec<f64> = (0..count).map(|k| 0.7 + 0.6 * (k as f64 + level.abs())).collect();
        let several = D::is_possible(Observation { y: &vec![1.0; width], trials: 4.0 });
        let trials = if several { 4.0 } else { 1.0 };
        let each = |values: &[f64]| values.iter().flat_map(|&v| vec![v; DRAWS]).collect::<Vec<_>>();
        let mut drawn = vec![0.0; D::columns(width, count).1 * DRAWS];
        let at = Draws { count: DRAWS, eta: &each(&eta), own: &each(&own) };
        D::draw(at, trials, None, &mut rng(1), &mut drawn);
        let last = &drawn[drawn.len() - width * DRAWS..];
        let y = (0..width * DRAWS).map(|at| last[at % width * DRAWS + at / width]).collect();
        Self { eta, own, trials, drawn, y }
    }

    fn each(&self) -> impl Iterator<Item = Observation<'_>> {
        self.y.chunks(self.eta.len()).map(|y| Observation { y, trials: self.trials })
    }

    fn at(&self) -> Draws<'_> {
        Draws { count: 1, eta: &self.eta, own: &self.own }
    }

    /// The derivatives by η and then by the own parameters.
    fn score<D: Distribution>(&self, seen: Observation, eta: &[f64]) -> Vec<f64> {
        let mut all = vec![0.0; eta.len() + self.own.len()];
        let (by_eta, by_own) = all.split_at_mut(eta.len());
        D::new(&self.own).score(seen, eta, by_eta, by_own);
        all
    }

    /// The curvature times a direction.
    fn bend<D: Distribution>(&self, seen: Observation, direction: &[f64]) -> Vec<f64> {
        let pattern = block_pattern([direction.len()].into_iter());
        let (mut curvature, mut out) = (vec![0.0; pattern.entries()], vec![0.0; direction.len()]);
        D::new(&self.own).curvature(seen, &self.eta, &mut curvature);
        pattern.multiply(&curvature, direction, &mut out);
        out
    }
}

/// Within four and a half standard errors.
#[track_caller]
fn assert_mean(values: impl Iterator<Item = f64>, expected: f64) {
    let gaps: Vec<f64> = values.map(|value| value - expected).collect();
    let (total, error) = (gaps.iter().sum::<f64>(), dot(&gaps, &gaps).sqrt());
    assert!(total.abs() <= 4.5 * error, "{} off {expected}", total / gaps.len() as f64);
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    for (a, b) in found.iter().zip(expected) {
        assert!((a - b).abs() < 1e-9 * (1.0 + b.abs()), "{a} against {b}");
    }
}

pub fn check<D: Distribution>(registered: &Registered) {
    for level in [-0.6, 0.5, 1.9] {
        let sample = Sample::of::<D>(if D::DISCRETE { level / 2.0 } else { level });
        assert!(sample.each().all(D::is_possible));
        derivatives::<D>(&sample);
        kernels::<D>(&sample);
        moments::<D>(&sample);
        frequencies(registered, &sample);
    }
}

fn derivatives<D: Distribution>(sample: &Sample) {
    let (eta, width) = (&sample.eta, sample.eta.len());
    let direction = normals(width, 1.0, &mut rng(2));
    for seen in sample.each().take(30) {
        let density = |all: &[f64]| D::new(&all[width..]).log_density(seen, &all[..width]);
        assert_gradient(&[&eta[..], &sample.own].concat(), &sample.score::<D>(seen, eta), density);
        let along = |eta: &[f64]| -dot(&sample.score::<D>(seen, eta)[..width], &direction);
        assert_gradient(eta, &sample.bend::<D>(seen, &direction), along);
    }
    // Scores have the mean zero, and their variance is the mean curvature.
    let scores: Vec<_> = sample.each().map(|seen| sample.score::<D>(seen, eta)).collect();
    (0..scores[0].len()).for_each(|at| assert_mean(scores.iter().map(|score| score[at]), 0.0));
    let excess = |(seen, score): (Observation, &Vec<f64>)| {
        let curvature = dot(&sample.bend::<D>(seen, &direction), &direction);
        dot(&score[..width], &direction).powi(2) - curvature
    };
    assert_mean(sample.each().zip(&scores).map(excess), 0.0);
}

/// The methods for many observations against those for one.
fn kernels<D: Distribution>(sample: &Sample) {
    let (law, width, count) = (D::new(&sample.own), sample.eta.len(), 700);
    let trials = vec![sample.trials; count];
    let seen = Observations { width, y: &sample.y[..count * width], trials: &trials };
    let eta = &normals(count * width, 1.5, &mut rng(3));
    let run = |total: &dyn Fn(Rows) -> f64, with_value| {
        let (mut score, mut gradient) = (vec![0.0; eta.len()], vec![0.0; sample.own.len()]);
        let value =
            total(Rows { first: 0, eta, score: &mut score, gradient: &mut gradient, with_value });
        (value, [score, gradient].concat())
    };
    let slow = run(&|rows| weighted_total(&law, seen, std::iter::repeat(1.0), rows), true);
    let (fast, bare) =
        [true, false].map(|wanted| run(&|rows| law.total(seen, rows), wanted)).into();
    let each = || seen.each().zip(eta.chunks(width));
    let value: f64 = each().map(|(seen, eta)| law.log_density(seen, eta)).sum();
    assert_close(&[fast.0, slow.0], &[value; 2]);
    assert_close(&fast.1, &slow.1);
    assert_close(&bare.1, &slow.1);
    let size = width * (width + 1) / 2;
    let (mut all, mut singly) = (vec![0.0; count * size], vec![0.0; count * size]);
    law.curvatures(seen, eta, &mut all);
    each()
        .zip(singly.chunks_mut(size))
        .for_each(|((seen, eta), out)| law.curvature(seen, eta, out));
    assert_close(&all, &singly);
}

fn moments<D: Distribution>(sample: &Sample) {
    let (columns, drawn) = D::columns(sample.eta.len(), sample.own.len());
    let mut means = vec![0.0; columns];
    D::mean(sample.at(), &mut means);
    let mut variances = means.clone();
    D::variance(&mut variances, &sample.own);
    for (column, (mean, variance)) in means.iter().zip(variances).enumerate() {
        // Where an observation is a category's number, the means are those of its indicators.
        let value = |draw: usize| match columns == drawn {
            true => sample.drawn[column * DRAWS + draw],
            false => f64::from(sample.drawn[draw] == column as f64),
        };
        let (mean, variance) = (sample.trials * mean, sample.trials * variance);
        assert_mean((0..DRAWS).map(value), mean);
        assert_mean((0..DRAWS).map(|draw| (value(draw) - mean).powi(2)), variance);
    }
}

/// The whole density, with its constant, against how often values or intervals are drawn.
fn frequencies(registered: &Registered, sample: &Sample) {
    let density = |y: &[f64]| {
        let mut log = [0.0];
        (registered.log_density)(Observation { y, trials: sample.trials }, sample.at(), &mut log);
        log[0].exp()
    };
    if registered.discrete {
        for one in sample.each().take(8) {
            assert_mean(sample.each().map(|seen| f64::from(seen.y == one.y)), density(one.y));
        }
        return;
    }
    let mut sorted = sample.y[..100].to_vec();
    sorted.sort_by(f64::total_cmp);
    for (lower, upper) in [(sorted[10], sorted[50]), (sorted[50], sorted[95])] {
        let step = (upper - lower) / 1000.0;
        let mass = (0..1000).map(|at| step * density(&[lower + step * (f64::from(at) + 0.5)]));
        assert_mean(sample.y.iter().map(|y| f64::from((lower..upper).contains(y))), mass.sum());
    }
}

/// The value, the gradient by `x`, and what each of two sets of rows that share η adds to the score,
/// to the curvature along one direction and to the pointwise densities.
fn summed(family: &dyn Family, sets: &[usize], width: usize) -> Vec<f64> {
    let spread = |values: Vec<f64>| -> Vec<f64> {
        sets.iter().flat_map(|set| &values[set * width..][..width]).copied().collect()
    };
    let (eta, along) = [1, 2].map(|seed| spread(normals(2 * width, 1.0, &mut rng(seed)))).into();
    let x = normals(family.parameters().count(), 0.4, &mut rng(3));
    let (value, score, gradient) = evaluate(family, &x, &eta);
    let pattern = family.coupling().cloned().unwrap_or(Pattern::diagonal(eta.len()));
    let (mut curvature, mut bend) = (vec![0.0; pattern.entries()], vec![0.0; eta.len()]);
    family.curvature(&x, &eta, &mut curvature);
    pattern.multiply(&curvature, &along, &mut bend);
    let mut logs = vec![0.0; eta.len()];
    family.pointwise(&x, 0, &eta, &mut logs).unwrap();
    assert_close(&[logs.iter().sum()], &[value]);
    let mut totals = vec![0.0; 6 * width];
    for (part, values) in [score, bend, logs].iter().enumerate() {
        for (row, value) in values.iter().enumerate() {
            totals[(2 * part + sets[row / width]) * width + row % width] += value;
        }
    }
    [vec![value], gradient, totals].concat()
}

#[test]
fn a_weight_counts_as_so_many_copies_of_its_observation_whether_or_not_rows_merge() {
    let (weights, copies) = (vec![2.0, 1.0, 3.0, 1.0], [0, 0, 1, 2, 2, 2, 3]);
    let (y, upper) = ([0.0, 2.0, 1.0, 1.0], [0.0, f64::INFINITY, 1.5, 1.0]);
    for name in ["binomial", "poisson", "negbinomial", "ordinal", "multinomial", "censored"] {
        let width = if name == "multinomial" { 2 } else { 1 };
        let spec = |chosen: &[usize]| {
            let taken = |all: [f64; 4]| -> Vec<f64> {
                chosen.iter().flat_map(|&at| vec![all[at]; width]).collect()
            };
            let (spec, levels) = (spec::Family::new(name, taken(y)), Some(3));
            let trials = Some(vec![4.0; chosen.len()].into());
            match name {
                "binomial" => spec::Family { trials, ..spec },
                "multinomial" => spec::Family { trials, levels, ..spec },
                "negbinomial" => spec::Family { within: Some(within(1)), ..spec },
                "ordinal" => spec::Family { levels, ..spec },
                "censored" => between(taken(y), taken(upper), covariance(1)),
                _ => spec,
            }
        };
        let weights = Some(weights.clone().into());
        let weighted = build(spec::Family { weights, ..spec(&[0, 1, 2, 3]) }, 4 * width).unwrap();
        let repeated = build(spec(&copies), 7 * width).unwrap();
        let expected = summed(&*repeated, &copies.map(|at| at % 2), width);
        assert_close(&summed(&*weighted, &[0, 1, 0, 1], width), &expected);

        let sets: Vec<f64> = (0..4 * width).map(|row| (row % (2 * width)) as f64).collect();
        let merged = weighted.merge(&mut || Codes::of_values(&sets, sets.len()));
        assert_eq!(merged.is_some(), ["binomial", "poisson", "multinomial"].contains(&name));
        if let Some(merged) = merged {
            let derivatives = 1..1 + 4 * width;
            let found = summed(&*merged, &[0, 1], width);
            assert_close(&found[derivatives.clone()], &expected[derivatives]);
        }
    }
}
