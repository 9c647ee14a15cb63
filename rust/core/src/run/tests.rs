//! Chains that are written out and taken up again give the draws of unbroken ones.

use super::*;
use crate::spec::sampling::{Advanced, Position, Round};
use crate::team::Control;
use crate::testing::{family, mixed_terms, model, rng, term};

fn example(name: &str, slopes: bool) -> Model {
    let rng = &mut rng(3);
    let terms = if slopes { mixed_terms(60, rng) } else { vec![term(60, 7, 1, 2, rng)] };
    model(60, terms, family(name, 60, rng), rng)
}

fn settings(sampler: &str, seed: u64) -> Settings {
    let sampler = sampler.parse().unwrap();
    Settings { chains: 1, draws: 30, warmup: Some(7), thin: 2, seed, sampler, ..Default::default() }
}

fn step(tuned: &Tuned, chain: Start, until: usize, team: &Team) -> Result<Advanced> {
    Ok(tuned.advance(Round { until, effect_stride: None, chains: vec![chain] }, team)?.remove(0))
}

#[test]
fn a_chain_rebuilt_after_every_draw_continues_bit_for_bit() {
    let control = Control::default();
    let team = Team::new(&control, 1);
    let gaussian = ["marginal", "blocked", "hmc", "classic"].map(|sampler| ("gaussian", sampler));
    for (name, sampler) in gaussian.into_iter().chain([("poisson", "hmc"), ("binomial", "hmc")]) {
        for slopes in [false, true] {
            let model = example(name, slopes);
            let whole = sample(&model, &settings(sampler, 1), &team).unwrap();
            let tuned = Tuned::new(&model, settings(sampler, 1), &team).unwrap();
            let mut chain = step(&tuned, Start::Fresh { number: 0 }, 1, &team).unwrap();
            let mut draws = chain.draws;
            for until in 2..=37 {
                chain = step(&tuned, Start::Resumed(chain.position), until, &team).unwrap();
                draws.extend(chain.draws);
            }
            assert_eq!(draws, whole.draws, "{name} {sampler}");
            assert_eq!(
                chain.position.effect_means[..],
                whole.effects.effect_mean,
                "{name} {sampler}"
            );
        }
    }
}

#[test]
fn the_fingerprint_follows_the_tuning_and_not_the_threads() {
    let (control, model) = (Control::default(), example("gaussian", false));
    let print = |seed, threads| {
        let team = Team::new(&control, threads);
        Tuned::new(&model, settings("hmc", seed), &team).unwrap().describe().fingerprint
    };
    assert_eq!(print(1, 1), print(1, 2));
    assert_ne!(print(1, 1), print(2, 1));
}

#[test]
fn a_state_that_is_damaged_or_of_another_sampler_is_refused() {
    let (control, model) = (Control::default(), example("gaussian", false));
    let team = Team::new(&control, 1);
    let tune = |name| Tuned::new(&model, settings(name, 1), &team).unwrap();
    let (marginal, blocked) = (tune("marginal"), tune("blocked"));
    let chain = step(&marginal, Start::Fresh { number: 0 }, 3, &team).unwrap().position;
    let message = |chain| step(&blocked, Start::Resumed(chain), 4, &team).unwrap_err().to_string();
    assert!(message(chain.clone()).contains("another sampler"));
    assert!(message(Position { state: vec![9], ..chain }).contains("cannot be read"));
}
