//! Ordered categories, with P(y ≤ k) = F(cut_k − η). The own parameters are the cut points.

use std::marker::PhantomData;

use super::binomial::indicator_variance;
use super::cuts::Cuts;
use super::distribution::{Distribution, Draws, Observation, Observations};
use super::independent::Data;
use super::links::OrderedLink;
use super::{BATCH, Family, Rows, whole_number};
use crate::error::Result;
use crate::math::normal::FAR;
use crate::math::random::{Rng, uniform};
use crate::math::{sum, vectorised};
use crate::spec;

/// A category's interval, and the [`OrderedLink::gap`] of its width.
struct Category {
    lower: f64,
    upper: f64,
    gap: (f64, f64),
}

pub struct Ordinal<L> {
    categories: Vec<Category>,
    link: PhantomData<L>,
}

impl<L> Ordinal<L> {
    /// Writes the ends of each row's interval for the latent noise.
    #[inline]
    fn gather(&self, y: &[f64], eta: &[f64], ends: &mut [[f64; BATCH]; 2]) {
        let [lower, upper] = ends;
        for ((a, b), (&y, eta)) in lower.iter_mut().zip(upper).zip(y.iter().zip(eta)) {
            let own = &self.categories[whole_number(y)];
            (*a, *b) = (own.lower - eta, own.upper - eta);
        }
    }

    /// Adds the derivatives by the cut points of `count` rows in category `k`, given the totals
    /// of their [`OrderedLink::ends`].
    fn add_slopes(&self, k: usize, [lower, upper, count]: [f64; 3], by_cuts: &mut [f64]) {
        let gap = count * self.categories[k].gap.1;
        if k > 0 {
            by_cuts[k - 1] -= lower + gap;
        }
        if let Some(by_cut) = by_cuts.get_mut(k) {
            *by_cut += upper + gap;
        }
    }
}

impl<L: OrderedLink> Distribution for Ordinal<L> {
    const OWN: Option<usize> = None;
    const DISCRETE: bool = true;
    const NEEDS_NOISE: bool = L::IS_NORMAL;

    fn family(spec: &mut spec::Family, rows: usize) -> Result<Box<dyn Family>> {
        let data = Data::new(spec, rows, 1)?;
        let cuts = Cuts::new(spec, &data.response, L::quantile)?;
        data.family::<Self>(cuts)
    }

    fn new(cuts: &[f64]) -> Self {
        let ends = [-FAR].iter().chain(cuts).zip(cuts.iter().chain(&[FAR]));
        let each =
            ends.map(|(&lower, &upper)| Category { lower, upper, gap: L::gap(upper - lower) });
        Self { categories: each.collect(), link: PhantomData }
    }

    fn is_possible(seen: Observation) -> bool {
        seen.y[0] >= 0.0 && seen.y[0].fract() == 0.0 && seen.trials == 1.0
    }

    fn constant(_seen: Observation) -> f64 {
        0.0
    }

    #[inline(always)]
    fn log_density(&self, seen: Observation, eta: &[f64]) -> f64 {
        let Some(own) = self.categories.get(seen.y[0] as usize) else { return f64::NEG_INFINITY };
        L::ends(own.lower - eta[0], own.upper - eta[0]).log + own.gap.0
    }

    fn score(&self, seen: Observation, eta: &[f64], by_eta: &mut [f64], by_own: &mut [f64]) {
        let k = whole_number(seen.y[0]);
        let found = L::ends(self.categories[k].lower - eta[0], self.categories[k].upper - eta[0]);
        by_eta[0] = found.lower - found.upper;
        self.add_slopes(k, [found.lower, found.upper, 1.0], by_own);
    }

    fn curvature(&self, seen: Observation, eta: &[f64], out: &mut [f64]) {
        let own = &self.categories[whole_number(seen.y[0])];
        out[0] = L::shift_curvature(own.lower - eta[0], own.upper - eta[0]);
    }

    /// An observation is its category's number.
    fn columns(_predictors: usize, cuts: usize) -> (usize, usize) {
        (cuts + 1, 1)
    }

    fn mean(at: Draws, out: &mut [f64]) {
        let (below, last) = out.split_at_mut(at.own.len());
        let gaps = at.own.iter().zip(at.eta.iter().cycle());
        below.iter_mut().zip(gaps).for_each(|(out, (cut, eta))| *out = cut - eta);
        L::invert(below);
        last.fill(1.0);
        for place in (at.count..out.len()).rev() {
            out[place] = (out[place] - out[place - at.count]).max(0.0);
        }
    }

    fn variance(means: &mut [f64], _own: &[f64]) {
        indicator_variance(means);
    }

    fn link_variance(eta: &mut [f64], _own: &[f64]) {
        eta.fill(L::VARIANCE);
    }

    fn draw(at: Draws, _trials: f64, noise: Option<&[f64]>, rng: &mut Rng, out: &mut [f64]) {
        match noise {
            Some(noise) => out.copy_from_slice(noise),
            None => {
                out.fill_with(|| uniform(rng));
                out.iter_mut().for_each(|out| *out = -L::quantile(*out));
            }
        }
        let cuts = at.own.chunks_exact(at.count);
        for (draw, (out, eta)) in out.iter_mut().zip(at.eta).enumerate() {
            let (latent, cuts) = (eta + *out, cuts.clone());
            let below = cuts.filter(|cut| cut[draw] < latent).count();
            *out = if latent.is_nan() { latent } else { below as f64 };
        }
    }

    fn total(&self, seen: Observations, rows: Rows) -> f64 {
        let Rows { eta, score, gradient, with_value, .. } = rows;
        // For each category: its rows' two slopes, and how many rows there are.
        let mut totals = vec![[0.0; 3]; self.categories.len()];
        let (mut ends, mut value) = ([[0.0; BATCH]; 2], 0.0);
        let categories = seen.y.chunks(BATCH);
        for ((score, eta), categories) in
            score.chunks_mut(BATCH).zip(eta.chunks(BATCH)).zip(categories)
        {
            self.gather(categories, eta, &mut ends);
            let [lower, upper] = &mut ends;
            let outputs = score.iter_mut().zip(lower.iter_mut().zip(upper.iter_mut()));
            if with_value {
                vectorised!({
                    for (log, (a, b)) in outputs {
                        let found = L::ends(*a, *b);
                        (*log, *a, *b) = (found.log, found.lower, found.upper);
                    }
                });
                value += sum(score);
            } else {
                vectorised!({
                    for (_, (a, b)) in outputs {
                        let found = L::ends(*a, *b);
                        (*a, *b) = (found.lower, found.upper);
                    }
                });
            }
            let slopes = lower.iter().zip(upper.iter());
            for ((score, &category), (a, b)) in score.iter_mut().zip(categories).zip(slopes) {
                *score = a - b;
                let total = &mut totals[whole_number(category)];
                *total = [total[0] + a, total[1] + b, total[2] + 1.0];
            }
        }
        for (k, total) in totals.into_iter().enumerate().filter(|(_, total)| total[2] > 0.0) {
            value += total[2] * self.categories[k].gap.0;
            self.add_slopes(k, total, gradient);
        }
        value
    }

    fn curvatures(&self, seen: Observations, eta: &[f64], out: &mut [f64]) {
        let mut ends = [[0.0; BATCH]; 2];
        let inputs = eta.chunks(BATCH).zip(seen.y.chunks(BATCH));
        for (out, (eta, categories)) in out.chunks_mut(BATCH).zip(inputs) {
            self.gather(categories, eta, &mut ends);
            vectorised!({
                for ((out, &a), &b) in out.iter_mut().zip(&ends[0]).zip(&ends[1]) {
                    *out = L::shift_curvature(a, b);
                }
            });
        }
    }
}
