//! The short run that tunes a sampler for all chains.
//!
//! It has two streams whatever the number of chains or threads, so the tuning depends on the seed
//! alone.

use super::{Kernel, Outcome, State};
use crate::diagnostics::ess;
use crate::error::Result;
use crate::math::Peak;
use crate::math::random::{Rng, fork};
use crate::model::Model;
use crate::parameters::Parameters;
use crate::team::Team;

/// Stored draws should be at most this many to an effective draw, for R-hat to settle under 1.01.
const DRAWS_PER_EFFECTIVE: f64 = 2.5;
const MAX_MOVES: usize = 40;
/// Moves after which a stream stops measuring, however slowly it mixes.
const MAX_MEASURED: usize = 800;

/// A log sd whose own sd exceeds this has long tails, in which a walker may mix more slowly than a
/// short pilot sees. It is then watched for longer, and the tenth of its draws at either end must
/// mix too, if less well.
const WIDE: f64 = 0.35;
const WARY_MEASURED: usize = 400;
const DRAWS_PER_EFFECTIVE_IN_TAILS: f64 = 3.0;
/// It also makes up to so many moves for each draw, as far as they fit in so many nanoseconds. The
/// larger allowance is for jumps of which fewer than `CLOSE_FIT` are accepted.
const WARY_MOVES: f64 = 4.0;
const WARY_COST: (f64, f64) = (1.5e4, 6e4);
const CLOSE_FIT: f64 = 0.83;

/// How a sampler mixes.
#[derive(Clone, Copy)]
pub struct Pace {
    /// Moves for each effective draw.
    pub time: f64,
    /// Moves for each stored draw.
    pub moves: usize,
}

impl Default for Pace {
    fn default() -> Self {
        Self { time: 1.0, moves: 1 }
    }
}

#[derive(Clone)]
pub struct Stream {
    pub state: State,
    /// The latest point.
    pub theta: Vec<f64>,
    pub x: Vec<f64>,
    /// The draws of `x` and then of β, one column each.
    columns: Vec<Vec<f64>>,
    outcomes: Vec<Outcome>,
    log_steps: Vec<f64>,
}

impl Stream {
    /// Makes one move and records it.
    pub fn advance(&mut self, kernel: &mut dyn Kernel, warming: bool) -> Result<()> {
        self.outcomes.push(kernel.advance(&mut self.state, warming)?);
        self.log_steps.push(self.state.step.ln());
        kernel.read(&mut self.state, &mut self.theta, &mut self.x);
        let beta = &self.theta[self.theta.len() + self.x.len() - self.columns.len()..];
        self.columns
            .iter_mut()
            .zip(self.x.iter().chain(beta))
            .for_each(|(column, &v)| column.push(v));
        Ok(())
    }

    /// Forgets the draws so far.
    pub fn clear(&mut self) {
        self.columns.iter_mut().for_each(Vec::clear);
        self.outcomes.clear();
        self.log_steps.clear();
    }
}

#[derive(Clone)]
pub struct Pilot {
    pub streams: [Stream; 2],
}

impl Pilot {
    pub fn new(
        model: &Model,
        rng: &mut Rng,
        mut start: impl FnMut(Rng) -> Result<State>,
    ) -> Result<Self> {
        let mut stream = || -> Result<Stream> {
            Ok(Stream {
                state: start(fork(rng))?,
                theta: vec![0.0; model.design.size()],
                x: model.start(),
                columns: vec![Vec::new(); model.count() + model.design.fixed.len()],
                outcomes: Vec::new(),
                log_steps: Vec::new(),
            })
        };
        Ok(Self { streams: [stream()?, stream()?] })
    }

    /// Runs each stream for `moves` more moves, on the sampler as it stands.
    pub fn run(
        &mut self,
        sampler: &dyn super::Sampler,
        moves: usize,
        warming: bool,
        team: &Team,
    ) -> Result<()> {
        team.spread(&mut self.streams, |stream, team| {
            let mut kernel = sampler.kernel(&stream.state, team)?;
            (0..moves).try_for_each(|_| stream.advance(&mut *kernel, warming))
        })
    }

    pub fn clear(&mut self) {
        self.streams.iter_mut().for_each(Stream::clear);
    }

    /// Moves recorded by each stream.
    pub fn length(&self) -> usize {
        self.streams[0].outcomes.len()
    }

    /// Both streams' draws of `x` and then of β, one column each.
    pub fn columns(&self) -> Vec<Vec<f64>> {
        let [first, second] = &self.streams;
        first.columns.iter().zip(&second.columns).map(|(a, b)| [&a[..], b].concat()).collect()
    }

    pub fn mean(&self, of: impl Fn(&Outcome) -> f64) -> f64 {
        self.streams.iter().flat_map(|stream| &stream.outcomes).map(of).sum::<f64>()
            / (2 * self.length()) as f64
    }

    /// The share of the usual jumps that were accepted; zero if there were none.
    pub fn acceptance(&self) -> f64 {
        let made = self.mean(|outcome| f64::from(outcome.jump_acceptance.is_some()));
        self.mean(|outcome| outcome.jump_acceptance.unwrap_or(0.0)) / made.max(f64::MIN_POSITIVE)
    }

    /// The mean and sd of each coordinate of `x`.
    pub fn moments(&self) -> Peak {
        let moments = |column: &Vec<f64>| {
            let count = column.len() as f64;
            let mean = column.iter().sum::<f64>() / count;
            (mean, (column.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / count).sqrt())
        };
        let (means, sds): (_, Vec<f64>) =
            self.columns().iter().take(self.streams[0].x.len()).map(moments).unzip();
        Peak::with_sds(means, &sds)
    }

    /// A weight well above the usual ones; see [`Outcome::weight`].
    pub fn sticky_weight(&self) -> f64 {
        let outcomes = self.streams.iter().flat_map(|stream| &stream.outcomes);
        let mut weights: Vec<f64> = outcomes.map(|outcome| outcome.weight).collect();
        weights.sort_unstable_by(f64::total_cmp);
        let (low, middle) = (weights[weights.len() / 6], weights[weights.len() / 2]);
        middle + 0.7 + (middle - low)
    }

    /// The share of the moves that ended far above [`Self::sticky_weight`].
    pub fn stuck(&self) -> f64 {
        let level = self.sticky_weight() + 1.0;
        self.mean(|outcome| f64::from(outcome.weight > level))
    }

    /// The adapted step, averaged over the later moves.
    pub fn step(&self) -> f64 {
        let later = self.length() / 3..self.length();
        let logs = self.streams.iter().flat_map(|stream| &stream.log_steps[later.clone()]);
        (logs.sum::<f64>() / (2 * later.len()) as f64).exp()
    }

    /// Moves for each effective draw of the slowest parameter, by `worth(ranks, ess)`. The ranks
    /// run from −½ to ½.
    fn slowest(&self, worth: impl Fn(&[f64], &dyn Fn(&[f64]) -> f64) -> f64) -> f64 {
        let total = 2 * self.length();
        let time = |column: Vec<f64>| {
            let mut sorted = column.clone();
            sorted.sort_unstable_by(f64::total_cmp);
            let rank = |&v: &f64| sorted.partition_point(|&other| other < v) as f64 / total as f64;
            let ranks: Vec<f64> = column.iter().map(|v| rank(v) - 0.5).collect();
            let least = worth(&ranks, &|v| ess(&[&v[..total / 2], &v[total / 2..]]));
            if sorted[0] == sorted[total - 1] { total as f64 } else { total as f64 / least }
        };
        self.columns().into_iter().map(time).fold(0.5, f64::max)
    }

    /// Moves for each effective draw of the slowest parameter, by ranks and by their sizes.
    pub fn autocorrelation_time(&self) -> f64 {
        self.slowest(|ranks, ess| {
            let folded: Vec<f64> = ranks.iter().map(|rank| rank.abs()).collect();
            ess(ranks).min(1.3 * ess(&folded))
        })
    }

    /// The same for whether a draw is in the tenth at either end.
    fn tail_time(&self) -> f64 {
        self.slowest(|ranks, ess| {
            let tail =
                |side: f64| ranks.iter().map(|r| f64::from(side * r > 0.4)).collect::<Vec<_>>();
            ess(&tail(1.0)).min(ess(&tail(-1.0)))
        })
    }

    /// Roughly how many independent draws the recorded ones are worth.
    pub fn effective(&self) -> f64 {
        2.0 * self.length() as f64 / self.autocorrelation_time().max(1.0)
    }

    /// Runs on until the autocorrelation time is known well enough. `cost` is the nanoseconds of a
    /// move, for a sampler whose moves can be rejected.
    pub fn pace(
        &mut self,
        sampler: &dyn super::Sampler,
        model: &Model,
        cost: Option<f64>,
        team: &Team,
    ) -> Result<Pace> {
        let (moments, scales) = (self.moments(), model.scales());
        let wide = (0..scales.len()).any(|a| scales[a].is_some() && moments.sd(a) > WIDE);
        let (wary, accepted) = (cost.filter(|_| wide), self.acceptance());
        let allowance =
            if accepted > 0.0 && accepted < CLOSE_FIT { WARY_COST.1 } else { WARY_COST.0 };
        let least = wary.map_or(1.0, |cost| (allowance / cost).clamp(1.0, WARY_MOVES).floor());
        let watched = wary.is_some() && accepted < CLOSE_FIT;
        if watched {
            self.run(sampler, WARY_MEASURED.saturating_sub(self.length()), false, team)?;
        }
        loop {
            // The largest of many noisy estimates is too large, so a bad one gets a longer look.
            let time = self.autocorrelation_time();
            let tails = if watched { self.tail_time() / DRAWS_PER_EFFECTIVE_IN_TAILS } else { 0.0 };
            let needed = (time / DRAWS_PER_EFFECTIVE).max(tails).max(least);
            let settled = needed <= least || self.effective() > 130.0;
            if settled || self.length() >= MAX_MEASURED {
                let moves = (needed.ceil() as usize).min(MAX_MOVES);
                return Ok(Pace { time: time.max(1.0), moves });
            }
            self.run(sampler, self.length().min(MAX_MEASURED - self.length()), false, team)?;
        }
    }
}
