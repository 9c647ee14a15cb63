//! The Hamiltonian sampler's density, against finite differences and against itself.

use std::sync::Arc;

use super::fitter::Fitter;
use super::{Hmc, Target};
use crate::math::Peak;
use crate::sampler::State;
use crate::sampler::transport::Transport;
use crate::sampler::walker::{Density, Need};
use crate::system::{Averages, Rowwise};
use crate::testing::{self, assert_gradient, normals};
use crate::{Control, Model, Parameters, Team, spec};

const ROWS: usize = 72;

/// Twelve units in six units in three, the last with a random slope, crossed with a fourth term.
fn nested_terms() -> Vec<spec::Term> {
    let rng = &mut testing::rng(5);
    let level = |units: u32, width: usize, rng: &mut _| {
        let members = (0..ROWS as u32).map(|row| row % 12 * units / 12).collect();
        spec::Term { members, ..testing::term(ROWS, units as usize, width, 1, rng) }
    };
    let slopes = normals(ROWS, 1.0, rng).into_iter().flat_map(|x| [1.0, x]).collect();
    vec![
        level(6, 1, rng),
        spec::Term { values: Some(slopes), ..level(3, 2, rng) },
        level(12, 1, rng),
        testing::term(ROWS, 4, 1, 2, rng),
    ]
}

fn models() -> impl Iterator<Item = Model> {
    ["gaussian", "binomial", "poisson"].into_iter().flat_map(|name| {
        let rng = &mut testing::rng(2);
        let designs = [testing::mixed_terms(ROWS, rng), nested_terms()];
        designs.map(|terms| testing::model(ROWS, terms, testing::family(name, ROWS, rng), rng))
    })
}

/// Narrows the sampler to the starting point's surroundings, and gives it a surface over them.
fn use_surface(sampler: &mut Hmc, fitter: &Fitter, team: &Team) {
    let (model, sd) = (sampler.model, 0.05);
    let (x, theta, own) = (model.start(), vec![0.0; model.design.size()], model.family_start());
    let averages = Averages::at(&mut sampler.rowwise.evaluator(), &theta, &x[own..]);
    let beta = &theta[model.design.effects()..];
    let mut frame = fitter.factored(&averages, beta, team).unwrap().unwrap();
    frame.surface = frame.fit_surface(model, (&x[..own], &vec![sd; own]), &mut testing::rng(6));
    assert!(frame.surface.is_some(), "so narrow a surface is close to the true factor");
    let peaks = x.iter().map(|&x| Peak { point: vec![x], covariance: vec![sd * sd] });
    let transport = Transport::about(&peaks.collect::<Vec<_>>());
    sampler.transport = transport.padded(sampler.transport.dimension());
    sampler.frame = Arc::new(frame);
}

/// Calls `check` with each model under each kind of coordinates, and a random position.
fn each_target(check: impl Fn(&Hmc, &mut Target, &[f64])) {
    let control = Control::default();
    let team = Team::new(&control, 1);
    for model in models() {
        for kind in ["exact", "iterative", "factored", "surface"] {
            let rowwise = Arc::new(Rowwise::new(&model));
            let mut fitter =
                Fitter::new(&model, &rowwise, 1 << 30, testing::rng(3), &team).unwrap();
            fitter.factored = ["factored", "surface"].contains(&kind);
            fitter.analysis = fitter.analysis.filter(|_| kind != "iterative");
            let mut sampler = Hmc::at_best_mode(&rowwise, &mut fitter, &team).unwrap().0;
            if kind == "surface" {
                use_surface(&mut sampler, &fitter, &team);
            }
            let position = normals(model.count() + model.design.size(), 0.7, &mut testing::rng(4));
            check(&sampler, &mut Target::new(&sampler, &team), &position);
        }
    }
}

#[test]
fn gradients_match_finite_differences() {
    each_target(|sampler, target, position| {
        let (mut gradient, moving) = (position.to_vec(), sampler.plan.jumping..);
        target.evaluate(position, &mut gradient, Need::Gradient);
        assert_gradient(&position[moving.clone()], &gradient[moving.clone()], |moved| {
            let whole = [&position[..moving.start], moved].concat();
            target.evaluate(&whole, &mut whole.clone(), Need::Both)
        });
    });
}

/// The density of a position, and its point in the model's terms: `x` and then `theta`.
fn point(sampler: &Hmc, target: &mut Target, position: &[f64]) -> (f64, Vec<f64>) {
    let value = target.evaluate(position, &mut position.to_vec(), Need::Both);
    target.keep();
    let mut point = position.to_vec();
    let (x, theta) = point.split_at_mut(sampler.model.count());
    target.read(&mut State::new(Vec::new(), 1.0, testing::rng(0)), theta, x);
    (value, point)
}

#[test]
fn locating_a_point_undoes_placing_it() {
    each_target(|sampler, target, position| {
        let (_, point) = point(sampler, target, position);
        let ((x, theta), mut found) =
            (point.split_at(sampler.model.count()), vec![0.0; point.len()]);
        target.locate(theta, x, &mut found).unwrap();
        assert!(found.iter().zip(position).all(|(a, b)| (a - b).abs() < 1e-8));
    });
}

#[test]
fn the_density_is_the_joint_times_the_numerical_jacobian() {
    each_target(|sampler, target, position| {
        let mut excess = |position: &[f64]| {
            let size = position.len();
            let mut jacobian = Vec::new();
            for at in 0..size {
                let [above, below] = [1e-5, -1e-5].map(|step| {
                    let mut moved = position.to_vec();
                    moved[at] += step;
                    point(sampler, target, &moved).1
                });
                jacobian.extend(above.iter().zip(below).map(|(a, b)| (a - b) / 2e-5));
            }
            let mut square = vec![0.0; size * size];
            mmmc_linalg::dense::cross(&jacobian, &jacobian, size, size, size, &mut square);
            mmmc_linalg::dense::cholesky(&mut square, size).unwrap();
            let (value, point) = point(sampler, target, position);
            let (x, theta) = point.split_at(sampler.model.count());
            value - target.log_joint(theta, x) - 0.5 * mmmc_linalg::dense::log_det(&square, size)
        };
        let opposite: Vec<f64> = position.iter().map(|w| -w).collect();
        let (here, there) = (excess(position), excess(&opposite));
        assert!((here - there).abs() < 1e-5, "{here} against {there}");
    });
}
