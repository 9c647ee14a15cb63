//! The mean, sd and equal-tailed interval of some draws.

use crate::error::{Result, require};
use crate::math::{dot, sum};
use crate::spec::predict as spec;

pub const SUMMARIES: usize = 4;

pub struct Summary {
    /// The probability below the interval; `None` asks for the mean alone.
    tail: Option<f64>,
}

impl Summary {
    pub fn new(spec::Summary { tail }: spec::Summary) -> Result<Self> {
        require!(tail.is_none_or(|tail| (0.0..=0.5).contains(&tail)), "`tail` is out of range");
        Ok(Self { tail })
    }

    /// Overwrites the draws. If they are `discrete`, the interval's ends are among them.
    pub fn of(&self, draws: &mut [f64], discrete: bool) -> [f64; SUMMARIES] {
        let count = draws.len() as f64;
        let mean = sum(draws) / count;
        let Some(tail) = self.tail.filter(|_| !mean.is_nan()) else {
            return [mean, f64::NAN, f64::NAN, f64::NAN];
        };
        let place = tail * (count - 1.0);
        let (rank, share) = (place as usize, if discrete { 0.0 } else { place.fract() });
        let between = |a: f64, b: f64| if share > 0.0 { a + share * (b - a) } else { a };
        let (_, &mut low, above) = draws.select_nth_unstable_by(rank, f64::total_cmp);
        let lower = between(low, above.iter().copied().fold(f64::INFINITY, f64::min));
        let last = draws.len() - 1 - rank;
        let (below, &mut high, _) = draws.select_nth_unstable_by(last, f64::total_cmp);
        let upper = between(high, below.iter().copied().fold(f64::NEG_INFINITY, f64::max));
        draws.iter_mut().for_each(|value| *value -= mean);
        [mean, (dot(draws, draws) / (count - 1.0)).sqrt(), lower, upper]
    }
}
