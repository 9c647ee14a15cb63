//! Seeded random streams and the draws that every sampler needs.

use rand::{Rng as _, RngExt, SeedableRng};
use rand_distr::{ChiSquared, Exp1, StandardNormal};

use super::elementary::{log, sin_cos_turns};
use super::vectorised;

pub type Rng = rand_xoshiro::Xoshiro256PlusPlus;

/// Streams from one seed that never overlap.
pub fn streams(seed: u64) -> impl Iterator<Item = Rng> {
    let mut rng = Rng::seed_from_u64(seed);
    std::iter::repeat_with(move || {
        rng.jump();
        rng.clone()
    })
}

/// A new stream, seeded from this one.
pub fn fork(rng: &mut Rng) -> Rng {
    Rng::seed_from_u64(rng.random())
}

#[inline]
pub fn normal(rng: &mut Rng) -> f64 {
    rng.sample(StandardNormal)
}

#[inline]
pub fn uniform(rng: &mut Rng) -> f64 {
    rng.random()
}

pub fn chi_squared(df: f64, rng: &mut Rng) -> f64 {
    rng.sample(ChiSquared::new(df).expect("the degrees of freedom are positive"))
}

/// Box and Muller's transform, which unlike a ziggurat has no branches and so vectorises.
pub fn fill_normal(rng: &mut Rng, out: &mut [f64]) {
    const PAIRS: usize = 8;
    let (batches, rest) = out.as_chunks_mut::<{ 2 * PAIRS }>();
    // A local copy keeps the generator in registers.
    let mut local = rng.clone();
    vectorised!({
        for part in batches.chunks_mut(16) {
            for slot in part.as_flattened_mut() {
                *slot = f64::from_bits(1f64.to_bits() | local.next_u64() >> 12);
            }
            for batch in part {
                for pair in 0..PAIRS {
                    // Both uniforms lie in [1, 2).
                    let radius = (-2.0 * log(2.0 - batch[pair])).sqrt();
                    let (sin, cos) = sin_cos_turns(batch[pair + PAIRS] - 1.5);
                    (batch[pair], batch[pair + PAIRS]) = (radius * sin, radius * cos);
                }
            }
        }
    });
    *rng = local;
    rest.fill_with(|| normal(rng));
}

/// The log of a uniform draw.
pub fn log_uniform(rng: &mut Rng) -> f64 {
    -rng.sample::<f64, _>(Exp1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::dot;
    use crate::math::quantile::normal_quantile;

    #[test]
    fn filled_draws_are_normal_and_independent() {
        let mut draws = vec![0.0; 1_000_003];
        fill_normal(&mut streams(1).next().unwrap(), &mut draws);
        let count = draws.len() as f64;
        for share in [1e-4, 0.01, 0.2, 0.5, 0.7, 0.999] {
            let below = draws.iter().filter(|&&draw| draw < normal_quantile(share)).count() as f64;
            assert!((below - share * count).abs() < 4.0 * (count * share * (1.0 - share)).sqrt());
        }
        let squares: Vec<f64> = draws.iter().map(|x| (x * x - 1.0) / 2f64.sqrt()).collect();
        for (values, lag) in [1, 8, 16].into_iter().flat_map(|lag| [(&draws, lag), (&squares, lag)])
        {
            assert!(dot(&values[lag..], &values[..values.len() - lag]).abs() < 4.0 * count.sqrt());
        }
    }
}
