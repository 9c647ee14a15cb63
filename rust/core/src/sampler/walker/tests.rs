//! Each kind of move, on a density that needs it and whose probabilities are known.

use super::*;
use crate::math::Peak;
use crate::team::Control;
use crate::testing::rng;

/// A log density of two coordinates, with its gradient.
struct Plane(fn(f64, f64) -> [f64; 3]);

impl Density for Plane {
    fn evaluate(&mut self, position: &[f64], gradient: &mut [f64], _: Need) -> f64 {
        let [value, slopes @ ..] = self.0(position[0], position[1]);
        gradient.copy_from_slice(&slopes);
        value
    }

    fn keep(&mut self) {}

    fn read(&mut self, _: &mut State, _: &mut [f64], _: &mut [f64]) {}
}

/// The first coordinate after each move, and the number that diverged.
fn walk(density: Plane, plan: &Plan, moves: usize, warming: bool) -> (Vec<f64>, usize) {
    let control = Control::default();
    let team = Team::new(&control, 1);
    let mut state = State::new(vec![0.0; 2], plan.step, rng(1));
    let mut walker = Walker::new(density, plan, &state.position, &team).unwrap();
    let mut divergent = 0;
    let draw = |_| {
        state.step = plan.step;
        divergent += usize::from(walker.advance(&mut state, warming).unwrap().divergent);
        state.position[0]
    };
    ((0..moves).map(draw).collect(), divergent)
}

fn share(draws: &[f64], holds: impl Fn(f64) -> bool) -> f64 {
    draws.iter().filter(|&&draw| holds(draw)).count() as f64 / draws.len() as f64
}

#[test]
fn shorter_steps_take_paths_down_a_funnel() {
    // a is standard normal, and b given a has the sd exp(1.2a).
    let funnel = |a: f64, b: f64| {
        let precision = (-2.4 * a).exp();
        [
            -0.5 * (a * a + b * b * precision) - 1.2 * a,
            1.2 * (b * b * precision - 1.0) - a,
            -b * precision,
        ]
    };
    let (draws, divergent) = walk(Plane(funnel), &Plan::new(0), 200_000, false);
    // Below a = −4, even the shortest step is too long.
    assert!(divergent < 5, "{divergent}");
    for (edge, exact) in [(-2.5, 0.00621), (-1.5, 0.06681), (0.0, 0.5)] {
        let found = share(&draws, |a| a < edge);
        assert!((found / exact - 1.0).abs() < 0.012 / f64::sqrt(exact), "{edge}: {found}");
    }
    assert!(walk(Plane(funnel), &Plan::new(0), 20_000, true).1 > 100, "one attempt is not enough");
}

#[test]
fn a_path_that_no_step_can_follow_is_divergent() {
    let needle = |a: f64, b: f64| [-0.5 * (1e10 * a * a + b * b), -1e10 * a, -b];
    assert_eq!(walk(Plane(needle), &Plan::new(0), 20, false).1, 20);
}

#[test]
fn local_moves_keep_a_heavy_tail_and_shorten_the_stays_in_it() {
    // a is Laplace on the right, where P(a > t) is exp(−t) / (1 + √(π/2)).
    let tailed = |a: f64, b: f64| [if a > 0.0 { -a } else { -0.5 * a * a } - 0.5 * b * b, 0.0, 0.0];
    let run = |sticky| walk(Plane(tailed), &Plan { sticky, ..Plan::new(2) }, 400_000, false).0;
    let (loosened, plain) = (run(0.5), run(f64::INFINITY));
    for (edge, allowed) in [(1.0f64, 0.02), (3.0, 0.05), (5.0, 0.15)] {
        let exact = (-edge).exp() / (1.0 + std::f64::consts::FRAC_PI_2.sqrt());
        let found = share(&loosened, |a| a > edge);
        assert!((found / exact - 1.0).abs() < allowed, "{edge}: {found} against {exact}");
    }
    let stay = |draws: &[f64]| {
        let stays = draws.split(|&a| a < 4.5).filter(|stay| !stay.is_empty());
        stays.clone().map(<[f64]>::len).sum::<usize>() as f64 / stays.count() as f64
    };
    assert!(stay(&loosened) < 0.5 * stay(&plain), "{} {}", stay(&loosened), stay(&plain));
}

#[test]
fn hops_give_distant_modes_their_shares() {
    let twin = |a: f64, b: f64| {
        let far = 0.3 / 0.2 * (-0.5 * ((a - 40.0) / 0.2).powi(2)).exp();
        [(0.7 * (-0.5 * a * a).exp() + far).ln() - 0.5 * b * b, 0.0, 0.0]
    };
    let peaks = [(0.3, 1.0), (40.1, 0.3)].map(|(a, sd)| Peak::with_sds(vec![a, 0.0], &[sd, 1.0]));
    let plan = Plan { modes: Mixture::new(peaks.into_iter()), ..Plan::new(2) };
    let found = share(&walk(Plane(twin), &plan, 100_000, false).0, |a| a > 20.0);
    assert!((found - 0.3).abs() < 0.01, "{found}");
}
