//! Gradients against differences of the value, for every kind of likelihood.

use std::sync::mpsc::channel;

use super::*;
use crate::team::Control;
use crate::testing::{assert_gradient, family, mixed_terms, model, normals, rng, term};

fn check_gradient(name: &str, scalar: bool, settings: &Settings) {
    let (rows, rng) = (60, &mut rng(3));
    let terms = if scalar { vec![term(rows, 9, 1, 1, rng)] } else { mixed_terms(rows, rng) };
    let model = model(rows, terms, family(name, rows, rng), rng);
    let control = Control::default();
    with_likelihood(&model, settings, &Team::new(&control, 1), |likelihood, start| {
        let point = normals(start.len(), 0.4, rng);
        likelihood.value(&point).unwrap();
        let gradient = likelihood.gradient().unwrap();
        assert_gradient(&point, &gradient, |point| likelihood.value(point).unwrap());
        Ok(())
    })
    .unwrap();
}

#[test]
fn gaussian_gradients_match_differences() {
    for reml in [false, true] {
        check_gradient("gaussian", false, &Settings { reml, ..Settings::default() });
    }
}

#[test]
fn laplace_gradients_follow_the_moving_mode() {
    for name in ["binomial", "poisson", "negbinomial", "ordinal"] {
        check_gradient(name, false, &Settings::default());
    }
}

#[test]
fn quadrature_gradients_follow_the_moving_nodes() {
    for quadrature in [2, 3, 9] {
        for name in ["poisson", "negbinomial", "ordinal"] {
            check_gradient(name, true, &Settings { quadrature, ..Settings::default() });
        }
    }
}

#[test]
fn an_interruption_does_not_wait_for_long_work() {
    let control = Control::default();
    let team = Team::new(&control, 1);
    assert_eq!(solver::stoppable(&team, f64::INFINITY, || 7), Some(7));
    let ((begun, begins), (release, released)) = (channel(), channel::<()>());
    std::thread::scope(|scope| {
        let control = &control;
        scope.spawn(move || begins.recv().map(|()| control.stop()));
        let blocked = move || begun.send(()).is_ok() && released.recv().is_ok();
        assert_eq!(solver::stoppable(&team, f64::INFINITY, blocked), None);
    });
    assert!(release.send(()).is_ok(), "the work had ended");
}

#[test]
fn stochastic_values_and_gradients_approach_the_exact_ones() {
    for name in ["gaussian", "binomial"] {
        let (rows, rng) = (60, &mut rng(4));
        let model = model(rows, mixed_terms(rows, rng), family(name, rows, rng), rng);
        let control = Control::default();
        let [exact, rough] = [Method::Direct, Method::Iterative].map(|method| {
            let settings = Settings { solver: method, probes: 8000, ..Settings::default() };
            with_likelihood(&model, &settings, &Team::new(&control, 1), |likelihood, start| {
                let value = likelihood.value(start).unwrap();
                Ok((value, likelihood.gradient().unwrap(), likelihood.noise()))
            })
            .unwrap()
        });
        assert!((exact.0 - rough.0).abs() < 4.0 * rough.2.unwrap());
        exact.1.iter().zip(&rough.1).for_each(|(a, b)| assert!((a - b).abs() < 0.05, "{a} {b}"));
    }
}
