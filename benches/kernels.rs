//! The three kernels that sampling spends its time in, on one design: 100,000 rows in 2,000 units,
//! crossed with a multiple membership of up to four among 500.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use mmmc_core::math::random::{Rng, normal, streams, uniform};
use mmmc_core::spec::sampling::Method;
use mmmc_core::spec::{self, Covariance, Fixed, Prior, Term};
use mmmc_core::system::{Direct, Equations, Rowwise};
use mmmc_core::{Control, Model, Parameters, Team, sampler};

const ROWS: usize = 100_000;
const MEMORY: usize = 1 << 32;

fn variance() -> Covariance {
    Covariance::scalar(Prior::HalfT { df: 3.0, scale: 2.5 }, 1.0)
}

fn term(units: usize, most: usize, rng: &mut Rng) -> Term {
    let mut below = |limit: usize| (uniform(rng) * limit as f64) as usize;
    let (mut starts, mut members, mut weights) = (vec![0], Vec::new(), Vec::new());
    for _ in 0..ROWS {
        let (first, count) = (below(units), 1 + below(most));
        members.extend((0..count).map(|slot| ((first + slot) % units) as u32));
        weights.resize(members.len(), 1.0 / count as f64);
        starts.push(members.len() as u32);
    }
    let term = Term::intercept(units, members, variance());
    if most == 1 {
        term
    } else {
        Term { starts: Some(starts.into()), values: Some(weights.into()), ..term }
    }
}

fn model(family: &str, rng: &mut Rng) -> Model {
    let predictor: Vec<f64> = (0..ROWS).map(|_| normal(rng)).collect();
    let response: Vec<f64> = predictor.iter().map(|x| f64::from(x + normal(rng) > 0.0)).collect();
    let fixed = Fixed::unscaled(vec![None, Some(predictor.into())], 10.0);
    let terms = vec![term(2000, 1, rng), term(500, 4, rng)];
    let covariance = (family == "gaussian").then(variance);
    let family = spec::Family { covariance, ..spec::Family::new(family, response) };
    Model::new(spec::Model { rows: ROWS, offset: None, fixed, terms, family, products: None })
        .unwrap()
}

fn kernels(criterion: &mut Criterion) {
    let (control, mut rng) = (Control::default(), streams(1).next().unwrap());
    let team = Team::new(&control, 1);
    let mut group = criterion.benchmark_group("kernels");
    group.throughput(Throughput::Elements(ROWS as u64));

    let binary = model("binomial", &mut rng);
    let rowwise = Rowwise::new(&binary);
    let (mut evaluator, theta) = (rowwise.evaluator(), vec![0.1; binary.design.size()]);
    let mut gradient = theta.clone();
    group.bench_function("gradient", |bencher| {
        bencher.iter(|| evaluator.evaluate((&theta, &[]), (&mut gradient, &mut []), false, &team));
    });

    let gaussian = model("gaussian", &mut rng);
    let blocked = sampler::choose(&gaussian, &Method::Blocked, MEMORY, &mut rng, &team).unwrap();
    let mut state = blocked.start(rng, &team).unwrap();
    let mut kernel = blocked.kernel(&state, &team).unwrap();
    group.bench_function("sweep", |bencher| bencher.iter(|| kernel.advance(&mut state, false)));

    let equations = Equations::new(&gaussian, &gaussian.fixed_prior, MEMORY, &team).unwrap();
    let analysis = equations.layout.analyse(MEMORY).unwrap();
    let (mut direct, mut at) =
        (Direct::new(&analysis, &equations.layout, 2), equations.workspace());
    at.set(&gaussian.start(), &team).unwrap();
    group.bench_function("factorisation", |bencher| {
        bencher.iter(|| at.log_likelihood(&mut direct, true));
    });
}

criterion_group!(benches, kernels);
criterion_main!(benches);
