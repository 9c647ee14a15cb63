//! The classic sampler's state, adaptation and directions.

use super::sweep::adaptation;
use super::*;
use crate::math::dot;
use crate::team::Control;
use crate::testing::{family, mixed_terms, model, rng};

fn example(name: &str) -> Model {
    let rng = &mut rng(1);
    model(80, mixed_terms(80, rng), family(name, 80, rng), rng)
}

#[test]
fn a_kernel_rebuilt_from_a_state_continues_bit_for_bit() {
    let control = Control::default();
    let team = Team::new(&control, 1);
    for name in ["gaussian", "binomial", "poisson"] {
        let model = example(name);
        let switches = Switches { centring: vec![0], orthogonal: true, expansion: true };
        let sampler = Classic::new(&model, &switches, usize::MAX, &team).unwrap();
        let mut straight = sampler.start(rng(2), &team).unwrap();
        let (first, mut rebuilt) = (straight.clone(), straight.clone());
        let mut kernel = sampler.kernel(&first, &team).unwrap();
        for iteration in 0..300 {
            let warming = iteration < 250;
            kernel.advance(&mut straight, warming).unwrap();
            sampler.kernel(&rebuilt, &team).unwrap().advance(&mut rebuilt, warming).unwrap();
        }
        assert_eq!(straight, rebuilt);
        assert_ne!(straight.position, first.position);
    }
}

#[test]
fn proposals_adapt_to_half_acceptance_and_then_stay() {
    assert_eq!([0.0, 0.25, 0.5, 0.75, 1.0].map(adaptation), [0.5, 1.0 / 1.5, 1.0, 1.5, 2.0]);
    let (control, model) = (Control::default(), example("poisson"));
    let team = Team::new(&control, 1);
    let sampler = Classic::new(&model, &Switches::default(), usize::MAX, &team).unwrap();
    let mut state = sampler.start(rng(2), &team).unwrap();
    let mut kernel = sampler.kernel(&state, &team).unwrap();
    let sites = state.position.len() / 3;
    state.position[sites..2 * sites].iter_mut().for_each(|proposal| *proposal *= 30.0);
    (0..1500).for_each(|_| drop(kernel.advance(&mut state, true)));
    let adapted = state.position[sites..2 * sites].to_vec();
    (0..2000).for_each(|_| drop(kernel.advance(&mut state, false)));
    assert_eq!(adapted, state.position[sites..2 * sites]);
    let accepted = &state.position[2 * sites + model.count()..];
    let rate = accepted.iter().sum::<f64>() / (2000 * accepted.len()) as f64;
    assert!((rate - 0.5).abs() < 0.1, "{rate}");
}

#[test]
fn orthogonal_directions_are_orthogonal() {
    let (control, model) = (Control::default(), example("gaussian"));
    let product = |orthogonal: bool| {
        let switches = Switches { orthogonal, ..Switches::default() };
        let sampler = Classic::new(&model, &switches, usize::MAX, &Team::new(&control, 1)).unwrap();
        dot(&sampler.directions[0].line.values, &sampler.directions[1].line.values).abs()
    };
    assert!(product(true) < 1e-10 && product(false) > 0.1);
}

#[test]
fn a_family_that_the_papers_do_not_cover_is_refused() {
    struct Other;
    impl crate::family::Family for Other {
        fn log_likelihood(&self, _: &[f64], _: crate::family::Rows) -> f64 {
            0.0
        }
        fn constant(&self) -> f64 {
            0.0
        }
        fn curvature(&self, _: &[f64], _: &[f64], _: &mut [f64]) {}
    }
    let refusal = Response::of(&Other).err().unwrap().to_string();
    assert!(refusal.contains("Poisson responses only"), "{refusal}");
}
