//! A chain's unit effects: moments over every draw, and as many draws as the budget allows.

use crate::error::Result;
use crate::math::vectorised;
use crate::spec::{check, sampling};

#[derive(Debug, Clone, PartialEq)]
pub struct Effects {
    pub count: usize,
    pub means: Vec<f64>,
    /// Sums of squares about the means.
    pub squares: Vec<f64>,
    /// Every this many draws are kept; `None` keeps none.
    stride: Option<usize>,
    pub draws: Vec<f32>,
}

impl Effects {
    pub fn new(effects: usize, stride: Option<usize>) -> Self {
        let (means, squares) = (vec![0.0; effects], vec![0.0; effects]);
        Self { count: 0, means, squares, stride, draws: Vec::new() }
    }

    /// Takes up a chain's moments, without its draws.
    pub fn resume(
        from: &sampling::Position,
        effects: usize,
        stride: Option<usize>,
    ) -> Result<Self> {
        let means = check::reals("effect_means", from.effect_means.to_vec(), effects)?;
        let squares = check::reals("effect_squares", from.effect_squares.to_vec(), effects)?;
        Ok(Self { count: from.count, means, squares, stride, draws: Vec::new() })
    }

    /// Makes room for what will be kept of `draws` more draws.
    pub fn reserve(&mut self, draws: usize) {
        let kept = self.stride.map_or(0, |stride| draws.div_ceil(stride));
        self.draws.reserve_exact(kept * self.means.len());
    }

    pub fn record(&mut self, effects: &[f64]) {
        if self.stride.is_some_and(|stride| self.count.is_multiple_of(stride)) {
            self.draws.extend(effects.iter().map(|&effect| effect as f32));
        }
        self.count += 1;
        let (share, means, squares) =
            (1.0 / self.count as f64, &mut self.means[..], &mut self.squares[..]);
        vectorised!({
            for ((mean, squares), effect) in means.iter_mut().zip(squares).zip(effects) {
                let gap = effect - *mean;
                *mean += share * gap;
                *squares += gap * (effect - *mean);
            }
        })
    }

    /// The effects of all the chains together.
    pub fn pool(chains: Vec<Self>) -> sampling::Effects {
        let kept = chains[0].stride.map_or(0, |stride| chains[0].count.div_ceil(stride));
        let join = |mut all: Self, next: Self| {
            let share = next.count as f64 / (all.count + next.count) as f64;
            for (at, (mean, squares)) in all.means.iter_mut().zip(&mut all.squares).enumerate() {
                let gap = next.means[at] - *mean;
                *mean += share * gap;
                *squares += next.squares[at] + gap * gap * share * all.count as f64;
            }
            all.count += next.count;
            all.draws.extend(next.draws);
            all
        };
        let all = chains.into_iter().reduce(join).expect("there is a chain");
        let sds: Vec<f64> =
            all.squares.iter().map(|squares| (squares / (all.count as f64 - 1.0)).sqrt()).collect();
        sampling::Effects {
            effect_mean: all.means,
            effect_sd: sds,
            effect_stride: all.stride.unwrap_or(1),
            effect_count: kept,
            effect_draws: all.draws,
        }
    }
}
