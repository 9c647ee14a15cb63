//! Each structure against dense algebra, and its gradients against finite differences.

use mmmc_linalg::dense;

use super::structure::build;
use crate::family::Rows;
use crate::math::{add_scaled, dot};
use crate::spec::CorrelationLink::{Atanh, Log, Logit};
use crate::spec::{self, CorrelationLink, Structure, VarianceFunction};
use crate::system::{Direct, Equations};
use crate::testing::{self, assert_gradient, normals, rng, within};
use crate::{Control, Model, Parameters, Team};

const UNITS: usize = 9;
const CLASSES: [u32; UNITS] = [0, 1, 2, 0, 1, 2, 2, 2, 0];
const COVARIATES: [f64; 6] = [1.0, -0.5, 1.0, 0.2, 1.0, 0.9];
/// Two series, whose units are interleaved: (unit, time).
const SERIES: [&[(usize, f64)]; 2] =
    [&[(4, 0.0), (0, 1.0), (7, 2.0), (2, 2.4), (5, 3.4)], &[(1, 0.0), (8, 1.0), (3, 2.0)]];
/// Two blocks of one shape with a structural zero, and one with equal correlations.
const BLOCKS: [([u32; 3], [u32; 3]); 3] =
    [([4, 0, 7], [0, 3, 1]), ([1, 8, 3], [0, 3, 1]), ([6, 2, 5], [2, 2, 2])];

type Covariance = Box<dyn Fn(&[f64], usize, usize) -> f64>;

fn sparse(values: &[f64], width: usize) -> spec::Sparse {
    spec::Sparse {
        starts: (0..=values.len() as u32).step_by(width).collect(),
        columns: (0..values.len()).map(|at| (at % width) as u32).collect(),
        values: values.to_vec(),
    }
}

fn linear(basis: &[f64], start: &[f64], positive: bool) -> spec::Linear {
    let d = start.len();
    let identity: Vec<f64> = (0..d * d).map(|at| f64::from(at % (d + 1) == 0)).collect();
    spec::Linear {
        count: d,
        positive,
        start: start.to_vec(),
        basis: sparse(basis, d),
        report: sparse(&identity, d),
        prior: sparse(&identity, d),
        prior_mean: vec![0.3; d],
    }
}

fn markov() -> (Structure, Covariance) {
    let spec = Structure::Markov(spec::Markov {
        linear: linear(&[-1.0, -0.4], &[-0.3], true),
        earlier: vec![4, 0, 7, 2, 1, 8],
        later: vec![0, 7, 2, 5, 8, 3],
        classes: vec![0, 0, 1, 0, 0, 0],
    });
    let covariance = |c: &[f64], i, j| {
        let time = |series: &[(usize, f64)], unit| series.iter().find(|s| s.0 == unit).map(|s| s.1);
        let gap = SERIES.iter().find_map(|series| Some(time(series, i)? - time(series, j)?));
        gap.map_or(f64::from(i == j), |gap| (-c[0] * gap.abs()).exp())
    };
    (spec, Box::new(covariance))
}

fn blocks(link: CorrelationLink) -> (Structure, Covariance) {
    let start = [if link == Atanh { 0.6 } else { -1.2 }, 0.3];
    let spec = Structure::Blocks(spec::Blocks {
        linear: linear(&COVARIATES, &start, false),
        link,
        sizes: vec![3, 3],
        repeats: vec![2, 1],
        members: BLOCKS.iter().flat_map(|block| block.0).collect(),
        classes: [BLOCKS[0].1, BLOCKS[2].1].concat(),
    });
    let covariance = move |c: &[f64], i: usize, j: usize| {
        let class = BLOCKS.iter().find_map(|(members, classes)| {
            let place = |unit| members.iter().position(|&member| member as usize == unit);
            (i != j).then_some(())?;
            Some(classes[place(i)? + place(j)? - 1] as usize).filter(|&class| class < 3)
        });
        class.map_or(f64::from(i == j), |class| {
            let odds = dot(c, &COVARIATES[2 * class..][..2]).exp();
            match link {
                Atanh => (odds - 1.0) / (odds + 1.0),
                Logit => odds / (odds + 1.0),
                Log => odds,
            }
        })
    };
    (spec, Box::new(covariance))
}

fn variance(link: &'static str, inner: Option<(Structure, Covariance)>) -> (Structure, Covariance) {
    let linear = linear(&COVARIATES, &[1.1, 0.3], false);
    let function = match link {
        "log" => VarianceFunction::Log { linear },
        "identity" => VarianceFunction::Identity { linear },
        _ => VarianceFunction::Quadratic {
            width: 2,
            covariates: COVARIATES.to_vec(),
            within: within(2),
        },
    };
    let (inner, correlation) = inner.unzip();
    let correlation = correlation.unwrap_or_else(|| Box::new(|_, i, j| f64::from(i == j)));
    let spec = Structure::Variance(spec::Variance {
        function,
        classes: CLASSES.to_vec(),
        level: (link == "log").then(|| vec![1.0, 0.0]),
        correlation: inner.map(Box::new),
    });
    let covariance = move |c: &[f64], i: usize, j: usize| {
        let variance = |unit: usize| match (link, COVARIATES[2 * CLASSES[unit] as usize + 1]) {
            ("log", z) => (c[0] + c[1] * z).exp(),
            ("identity", z) => c[0] + c[1] * z,
            (_, z) => c[0] + c[1] * z * z + 2.0 * c[2] * z,
        };
        let own = if link == "quadratic" { 3 } else { 2 };
        (variance(i) * variance(j)).sqrt() * correlation(&c[own..], i, j)
    };
    (spec, Box::new(covariance))
}

fn structures() -> Vec<(Structure, Covariance)> {
    let mut all = vec![markov(), blocks(Atanh), blocks(Logit), blocks(Log)];
    for link in ["log", "identity", "quadratic"] {
        all.extend([None, Some(markov()), Some(blocks(Atanh))].map(|inner| variance(link, inner)));
    }
    all
}

fn near_start(parameters: &dyn Parameters) -> Vec<f64> {
    let mut x = parameters.start();
    add_scaled(&mut x, 1.0, &normals(parameters.count(), 0.1, &mut rng(3)));
    x
}

/// A model with the structure among its residuals, and among the units of a term with slopes.
fn model(spec: &Structure) -> Model {
    let rng = &mut rng(5);
    let among =
        |width| spec::Covariance { among: Some(spec.clone()), ..testing::covariance(width) };
    let related = spec::Term { covariance: among(2), ..testing::term(UNITS, UNITS, 2, 2, rng) };
    let terms = vec![testing::term(UNITS, 3, 1, 1, rng), related];
    let family =
        spec::Family { covariance: Some(among(1)), ..testing::family("gaussian", UNITS, rng) };
    testing::model(UNITS, terms, family, rng)
}

#[test]
fn precision_inverts_the_covariance_that_the_reported_values_give() {
    for (spec, covariance) in structures() {
        let structure = build(spec, UNITS).unwrap();
        let (x, pattern, mut reported) = (near_start(&*structure), structure.pattern(), Vec::new());
        structure.report(&x, &mut reported);
        let mut values = vec![f64::NAN; pattern.entries()];
        let log_det = structure.precision(&x, &mut values).unwrap();
        let mut root: Vec<f64> =
            (0..UNITS * UNITS).map(|at| covariance(&reported, at / UNITS, at % UNITS)).collect();
        let mut inverse = root.clone();
        dense::cholesky(&mut root, UNITS).unwrap();
        dense::inverse(&root, UNITS, &mut inverse);
        assert!((log_det + dense::log_det(&root, UNITS)).abs() < 1e-10);
        for (at, expected) in inverse.iter().enumerate() {
            let found = pattern.find(at / UNITS, at % UNITS).map_or(0.0, |place| values[place]);
            assert!((found - expected).abs() < 1e-10, "{at}: {found} against {expected}");
        }
    }
}

#[test]
fn correlations_that_are_not_positive_definite_and_negative_variances_are_refused() {
    let cases = [
        (blocks(Atanh), [3.0, 0.0]),
        (blocks(Atanh), [-0.5, -0.9]),
        (blocks(Log), [0.1, 0.0]),
        (variance("identity", None), [0.4, 1.0]),
    ];
    for ((spec, _), x) in cases {
        let structure = build(spec, UNITS).unwrap();
        assert_eq!(structure.precision(&x, &mut vec![0.0; structure.pattern().entries()]), None);
    }
}

#[test]
fn the_likelihood_of_the_rows_and_the_prior_have_the_right_gradient() {
    for (spec, _) in structures() {
        let (model, eta) = (model(&spec), normals(UNITS, 1.0, &mut rng(7)));
        let density = |x: &[f64], gradient: &mut [f64]| {
            let prior = model.family.parameters().log_prior(x, gradient);
            let rows =
                Rows { first: 0, eta: &eta, score: &mut [0.0; UNITS], gradient, with_value: true };
            prior + model.family.log_likelihood(x, rows)
        };
        let x = near_start(model.family.parameters());
        let mut gradient = vec![0.0; x.len()];
        density(&x, &mut gradient);
        assert_gradient(&x, &gradient, |x| density(x, &mut x.to_vec()));
    }
}

#[test]
fn the_marginal_likelihood_matches_dense_algebra_and_has_the_right_gradient() {
    let control = Control::default();
    let team = Team::new(&control, 1);
    for (spec, covariance) in structures() {
        let model = model(&spec);
        let equations = Equations::new(&model, &model.fixed_prior, 1 << 30, &team).unwrap();
        let analysis = equations.layout.analyse(1 << 30).unwrap();
        let mut direct = Direct::new(&analysis, &equations.layout, 2);
        let (mut at, x) = (equations.workspace(), near_start(&model));
        let mut gradient = vec![0.0; x.len()];
        at.set(&x, &team).unwrap();
        let found = at.log_likelihood(&mut direct, true).unwrap();
        at.add_gradient(&mut direct, true, &mut gradient);
        let mut reported = Vec::new();
        model.report(&x, &mut reported);
        let expected = dense_likelihood(&model, &reported, &covariance);
        assert!((found - expected).abs() < 1e-8, "{found} against {expected}");
        assert_gradient(&x, &gradient, |x| {
            at.set(x, &team).unwrap();
            at.log_likelihood(&mut direct, true).unwrap()
        });
    }
}

/// log N(y; prior mean, V), less the constants that the equations leave out.
fn dense_likelihood(model: &Model, reported: &[f64], covariance: &Covariance) -> f64 {
    let (design, n) = (&model.design, model.design.effects());
    let (term, residual) = reported[4..].split_at((reported.len() - 5) / 2);
    let mut fixed = model.fixed_prior.precision.clone();
    dense::cholesky(&mut fixed, 2).unwrap();
    let mut spread = [0.0; 4];
    dense::inverse(&fixed, 2, &mut spread);
    let within = [reported[1], reported[3], reported[3], reported[2]];
    let prior = |a: usize, b: usize| match (a, b) {
        (..3, ..3) => reported[0] * f64::from(a == b),
        _ if a.min(b) >= n => spread[2 * (a - n) + b - n],
        _ if a.min(b) < 3 || a.max(b) >= n => 0.0,
        _ => within[(a - 3) % 2 * 2 + (b - 3) % 2] * covariance(term, (a - 3) / 2, (b - 3) / 2),
    };
    let entry = |row: usize, a: usize| {
        let unit: Vec<f64> = (0..n + 2).map(|b| f64::from(a == b)).collect();
        design.eta(row, &unit) - design.eta(row, &vec![0.0; n + 2])
    };
    let rows: Vec<Vec<f64>> =
        (0..UNITS).map(|i| (0..n + 2).map(|a| entry(i, a)).collect()).collect();
    let total = |i: usize, j: usize| {
        let pairs = (0..n + 2).flat_map(|a| (0..n + 2).map(move |b| (a, b)));
        pairs.map(|(a, b)| rows[i][a] * prior(a, b) * rows[j][b]).sum::<f64>()
            + residual[0] * covariance(&residual[1..], i, j)
    };
    let mut root: Vec<f64> = (0..UNITS * UNITS).map(|at| total(at / UNITS, at % UNITS)).collect();
    dense::cholesky(&mut root, UNITS).unwrap();
    let mean = [vec![0.0; n], model.fixed_prior.mean.clone()].concat();
    let response = &model.family.gaussian().unwrap().response;
    let mut white: Vec<f64> = (0..UNITS).map(|i| response[i] - design.eta(i, &mean)).collect();
    dense::solve_lower(&root, UNITS, &mut white);
    -0.5 * (dense::log_det(&root, UNITS) + dot(&white, &white) + dense::log_det(&fixed, 2))
}
