//! Independent observations from any [`Distribution`]: their weights, censoring and merging.

use std::marker::PhantomData;
use std::slice::{from_mut, from_ref};
use std::sync::{Arc, OnceLock};

use mmmc_linalg::Pattern;

use super::distribution::{Distribution, Observations};
use super::kernels::{ByRow, Source, each_interval, each_row, is_scalar, weighted_total};
use super::own::Own;
use super::{BATCH, Counts, Family, Rows};
use crate::array::Array;
use crate::design::Codes;
use crate::error::{Result, require};
use crate::math::{block_pattern, sum, vectorised};
use crate::parameters::Parameters;
use crate::spec::{self, check};

/// What was observed. An observation is a run of `width` rows, one for each linear predictor.
pub struct Data {
    width: usize,
    /// For each row. A censored one has a value in its interval.
    pub response: Array<f64>,
    /// For each observation.
    trials: Array<f64>,
    /// How many times each observation counts.
    weights: Option<Array<f64>>,
    /// In order of row.
    censored: Vec<Bounds>,
}

/// A response that is known only to lie between two ends, of which one may be infinite.
struct Bounds {
    row: usize,
    lower: f64,
    upper: f64,
}

pub struct Independent<D> {
    data: Data,
    own: Arc<dyn Own>,
    /// Links the rows of an observation, if it may have several.
    pattern: Option<Pattern>,
    /// Each observation's [`Distribution::constant`], once they are wanted one by one.
    constants: OnceLock<Vec<f64>>,
    distribution: PhantomData<D>,
}

impl Data {
    /// Rows have a `response`, or lie between `lower` and `upper` and are observed if those agree.
    pub fn new(spec: &mut spec::Family, rows: usize, width: usize) -> Result<Self> {
        require!(width > 0 && rows.is_multiple_of(width), "the rows do not match the predictors");
        let (response, censored) = match spec.lower.take() {
            Some(lower) => {
                let upper = check::given("upper", &mut spec.upper)?;
                let typical = check::optional_reals("response", spec.response.take(), rows)?;
                let mut all = typical.iter().flatten().zip(lower.iter().zip(&upper));
                require!(
                    all.all(|(y, (a, b))| a <= y && y <= b),
                    "a response is outside its bounds"
                );
                Self::bounded(&lower, &upper, rows)?
            }
            None => {
                let response = check::given("response", &mut spec.response)?;
                (check::reals("response", response, rows)?, Vec::new())
            }
        };
        let trials = check::optional_reals("trials", spec.trials.take(), rows / width)?;
        let trials = trials.unwrap_or_else(|| vec![1.0; rows / width].into());
        let weights = check::optional_reals("weights", spec.weights.take(), rows / width)?;
        require!(weights.iter().flatten().all(|&weight| weight > 0.0), "a weight is not positive");
        Ok(Self { width, response, trials, weights, censored })
    }

    fn bounded(lower: &[f64], upper: &[f64], rows: usize) -> Result<(Array<f64>, Vec<Bounds>)> {
        require!(lower.len() == rows && upper.len() == rows, "the bounds do not match the rows");
        let ends = || lower.iter().copied().zip(upper.iter().copied());
        let sound = |(a, b): (f64, f64)| a <= b && (a.is_finite() || b.is_finite());
        require!(ends().all(sound), "a censoring interval is empty or endless");
        let all = ends().enumerate().map(|(row, (lower, upper))| Bounds { row, lower, upper });
        let inside = ends().map(|(a, b)| if b.is_finite() { b } else { a });
        Ok((inside.collect(), all.filter(|ends| ends.lower < ends.upper).collect()))
    }

    /// These data as a family with the distribution `D`.
    pub fn family<D: Distribution>(self, own: impl Own + 'static) -> Result<Box<dyn Family>> {
        let possible = self.all().each().all(D::is_possible);
        require!(possible, "a response is impossible in its family");
        require!(self.censored.is_empty() || D::CENSORABLE, "this family cannot be censored");
        Ok(Box::new(Independent::<D>::new(self, Arc::new(own))))
    }

    fn all(&self) -> Observations<'_> {
        Observations { width: self.width, y: &self.response, trials: &self.trials }
    }

    /// The censored ones among `rows` rows from `first` on.
    fn censored(&self, first: usize, rows: usize) -> &[Bounds] {
        let place = |row: usize| self.censored.partition_point(|ends| ends.row < row);
        &self.censored[place(first)..place(first + rows)]
    }

    /// Multiplies `each` values of each observation, from row `first` on, by its weight.
    fn weigh(&self, first: usize, each: usize, values: &mut [f64]) {
        let Some(weights) = &self.weights else { return };
        for (values, weight) in values.chunks_exact_mut(each).zip(&weights[first / self.width..]) {
            values.iter_mut().for_each(|value| *value *= weight);
        }
    }
}

impl<D: Distribution> Independent<D> {
    fn new(data: Data, own: Arc<dyn Own>) -> Self {
        let blocks = || block_pattern(data.trials.iter().map(|_| data.width));
        let pattern = (D::PREDICTORS != Some(1)).then(blocks);
        Self { data, own, pattern, constants: OnceLock::new(), distribution: PhantomData }
    }

    /// Whether every row is observed, counts once, and has the same own parameters.
    fn is_plain(&self) -> bool {
        self.data.weights.is_none() && self.data.censored.is_empty() && !self.own.varies()
    }

    fn constants(&self) -> Vec<f64> {
        let mut constants: Vec<f64> = self.data.all().each().map(D::constant).collect();
        self.data.censored.iter().for_each(|ends| constants[ends.row] = 0.0);
        constants
    }

    /// The log-likelihood of rows that are not plain, where `gradient` is by the own parameters.
    fn adjusted(&self, own: &[f64], rows: Rows) -> f64 {
        let (first, eta) = (rows.first, rows.eta);
        if const { is_scalar::<D>() && (D::CENSORABLE || matches!(D::OWN, Some(1))) } {
            return match self.own.varies() {
                true => self.row_by_row(ByRow, &own[first..], rows),
                false => self.row_by_row(&D::new(own), eta, rows),
            };
        }
        let weights = self.data.weights.iter().flat_map(|all| &all[first / self.data.width..]);
        weighted_total(&D::new(own), self.data.all().part(first, eta.len()), weights.copied(), rows)
    }

    /// Keeps each row's terms apart until they have been censored and weighted. `own` has an
    /// entry for each row, which matters only [`ByRow`].
    fn row_by_row(&self, law: impl Source<D>, own: &[f64], rows: Rows) -> f64 {
        let Rows { first, eta, score, gradient, .. } = rows;
        let seen = self.data.all().part(first, eta.len());
        let mut both = vec![0.0; 2 * eta.len()];
        let (values, slopes) = both.split_at_mut(eta.len());
        vectorised!({ each_row(law, own, seen, eta, values, score, slopes) });
        let [mut a, mut b, mut c, mut owns] = [[0.0; BATCH]; 4];
        for batch in self.data.censored(first, eta.len()).chunks(BATCH) {
            for (at, &Bounds { row, lower, upper }) in batch.iter().enumerate() {
                (a[at], b[at], c[at], owns[at]) =
                    (lower, upper, eta[row - first], own[row - first]);
            }
            vectorised!({ each_interval(law, &owns[..batch.len()], &mut a, &mut b, &mut c) });
            for (at, row) in batch.iter().map(|ends| ends.row - first).enumerate() {
                (values[row], score[row], slopes[row]) = (a[at], b[at], c[at]);
            }
        }
        [&mut *values, score, slopes].into_iter().for_each(|all| self.data.weigh(first, 1, all));
        match self.own.varies() {
            true => gradient[first..][..eta.len()].copy_from_slice(slopes),
            false => gradient.iter_mut().for_each(|by_own| *by_own += sum(slopes)),
        }
        sum(values)
    }

    /// Writes `value(distribution, bounds, η)` for the censored ones among the rows from `first` on.
    fn censor(
        &self,
        own: &[f64],
        first: usize,
        eta: &[f64],
        out: &mut [f64],
        value: impl Fn(&D, &Bounds, f64) -> f64,
    ) {
        let censored = self.data.censored(first, eta.len());
        let shared = (!censored.is_empty() && !self.own.varies()).then(|| D::new(own));
        for ends in censored {
            let eta = eta[ends.row - first];
            out[ends.row - first] = match &shared {
                Some(law) => value(law, ends, eta),
                None => value(&D::new(&own[ends.row..=ends.row]), ends, eta),
            };
        }
    }
}

impl<D: Distribution> Family for Independent<D> {
    fn parameters(&self) -> &dyn Parameters {
        &*self.own
    }

    fn log_likelihood(&self, x: &[f64], rows: Rows) -> f64 {
        let Rows { first, eta, score, gradient, with_value } = rows;
        let found = self.own.chain(x, gradient, &mut |own, gradient| {
            let rows = Rows { first, eta, score, gradient, with_value };
            match self.is_plain() {
                true => D::new(own).total(self.data.all().part(first, eta.len()), rows),
                false => self.adjusted(own, rows),
            }
        });
        found.unwrap_or(f64::NEG_INFINITY)
    }

    fn constant(&self) -> f64 {
        let mut constants = self.constants();
        self.data.weigh(0, 1, &mut constants);
        constants.iter().sum()
    }

    fn pointwise(&self, x: &[f64], first: usize, eta: &[f64], out: &mut [f64]) -> Option<()> {
        let (own, seen) = (self.own.values(x)?, self.data.all().part(first, eta.len()));
        let width = seen.width;
        if self.own.varies() {
            for (at, (out, seen)) in out.iter_mut().zip(seen.scalars()).enumerate() {
                *out = D::new(from_ref(&own[first + at])).log_density(seen, from_ref(&eta[at]));
            }
        } else if const { is_scalar::<D>() } {
            let law = D::new(&own);
            vectorised!({
                for ((out, eta), seen) in out.iter_mut().zip(eta).zip(seen.scalars()) {
                    *out = law.log_density(seen, from_ref(eta));
                }
            });
        } else {
            let (law, rows) = (D::new(&own), out.chunks_exact_mut(width));
            for ((out, eta), seen) in rows.zip(eta.chunks_exact(width)).zip(seen.each()) {
                out.fill(0.0);
                out[0] = law.log_density(seen, eta);
            }
        }
        self.censor(&own, first, eta, out, |law, at, eta| law.interval(at.lower, at.upper, eta)[0]);
        let constants = &self.constants.get_or_init(|| self.constants())[first / width..];
        out.iter_mut().step_by(width).zip(constants).for_each(|(out, constant)| *out += constant);
        self.data.weigh(first, width, out);
        Some(())
    }

    fn curvature(&self, x: &[f64], eta: &[f64], out: &mut [f64]) {
        let Some(own) = self.own.values(x) else { return out.fill(f64::NAN) };
        let seen = self.data.all().part(0, eta.len());
        if self.own.varies() {
            for (((out, eta), own), seen) in out.iter_mut().zip(eta).zip(&own).zip(seen.scalars()) {
                D::new(from_ref(own)).curvature(seen, from_ref(eta), from_mut(out));
            }
        } else {
            D::new(&own).curvatures(seen, eta, out);
        }
        self.censor(&own, 0, eta, out, |law, at, eta| {
            law.interval_curvature(at.lower, at.upper, eta)
        });
        self.data.weigh(0, seen.width * (seen.width + 1) / 2, out);
    }

    fn coupling(&self) -> Option<&Pattern> {
        self.pattern.as_ref()
    }

    fn stride(&self) -> Option<usize> {
        (!self.own.varies()).then_some(self.data.width)
    }

    fn merge(&self, sets: &mut dyn FnMut() -> Option<Codes>) -> Option<Box<dyn Family>> {
        let (data, width) = (&self.data, self.data.width);
        let sets = (D::ADDITIVE && data.censored.is_empty() && !self.own.varies()).then(sets)??;
        let (mut response, mut trials) = (vec![0.0; sets.count()], vec![0.0; sets.count() / width]);
        for (at, (own, seen)) in sets.of_row.chunks_exact(width).zip(data.all().each()).enumerate()
        {
            let merged = own[0] as usize / width;
            let weight = data.weights.as_ref().map_or(1.0, |weights| weights[at]);
            for (predictor, (&set, y)) in own.iter().zip(seen.y).enumerate() {
                // Rows of different predictors can share η too, as when no column reaches them.
                if set as usize != merged * width + predictor {
                    return None;
                }
                response[set as usize] += weight * y;
            }
            trials[merged] += weight * seen.trials;
        }
        let (response, trials) = (response.into(), trials.into());
        let data = Data { width, response, trials, weights: None, censored: Vec::new() };
        Some(Box::new(Self::new(data, self.own.clone())))
    }

    fn counts(&self) -> Option<Counts<'_>> {
        D::counts(self.data.all()).filter(|_| self.is_plain())
    }
}
