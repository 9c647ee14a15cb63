//! Draws of one row's linear predictors, η = offset + Xβ + Σ Zu.

use std::ops::Range;

use super::noise::Noise;
use super::stream;
use crate::array::Array;
use crate::error::{Result, require};
use crate::math::add_scaled;
use crate::math::random::Rng;
use crate::spec::check;
use crate::spec::predict::{self as spec, Effects};

/// A design, with draws of its coefficients and effects.
pub struct Predictor {
    pub rows: usize,
    pub draws: usize,
    /// The number of linear predictors in a row.
    pub width: usize,
    pub seed: u64,
    pub noise: Noise,
    offset: Option<Array<f64>>,
    fixed: Linear,
    terms: Vec<Term>,
}

/// Columns, of which `None` is all ones, and coefficients: outputs × columns × draws.
struct Linear {
    columns: Vec<Option<Array<f64>>>,
    coefficients: Array<f64>,
}

/// A variance that is linear in some columns, or whose logarithm is.
pub struct Variance {
    linear: Linear,
    log: bool,
}

/// Units below `known` were fitted, and the others are new. A unit has `size` effects: `width` for
/// each linear predictor.
struct Term {
    width: usize,
    size: usize,
    known: usize,
    starts: Option<Array<u32>>,
    members: Array<u32>,
    values: Option<Array<f64>>,
    /// Two words for each unit, which choose its random stream.
    keys: Vec<u32>,
    effects: Effects,
    /// The root of the population's covariance, size × size × draws; `None` sets new units to zero.
    root: Option<Array<f64>>,
    /// Multiplies that covariance.
    variance: Option<Variance>,
}

/// Scratch space, each part as long as the draws.
pub struct Room {
    noise: Vec<f64>,
    scale: Vec<f64>,
}

/// Adds scale × a × b.
pub fn add_product(out: &mut [f64], scale: f64, a: &[f64], b: &[f64]) {
    out.iter_mut().zip(a).zip(b).for_each(|((out, a), b)| *out += scale * a * b);
}

impl Linear {
    fn new(spec: spec::Linear, rows: usize, outputs: usize) -> Result<Self> {
        let count = spec.columns.len() * outputs;
        let columns =
            spec.columns.into_iter().map(|own| check::optional_reals("columns", own, rows));
        let columns = columns.collect::<Result<_>>()?;
        Ok(Self { columns, coefficients: check::reals("coefficients", spec.coefficients, count)? })
    }

    fn add(&self, row: usize, draws: usize, out: &mut [f64]) {
        let mut coefficients = self.coefficients.chunks_exact(draws);
        for out in out.chunks_exact_mut(draws) {
            for (column, coefficient) in self.columns.iter().zip(&mut coefficients) {
                let value = column.as_ref().map_or(1.0, |column| column[row]);
                if value != 0.0 {
                    add_scaled(out, value, coefficient);
                }
            }
        }
    }
}

impl Variance {
    pub fn new(spec: spec::Variance, rows: usize, draws: usize) -> Result<Self> {
        Ok(Self { linear: Linear::new(spec.linear, rows, draws)?, log: spec.log })
    }

    /// Draws of a row's variance, which may be negative.
    pub fn at(&self, row: usize, out: &mut [f64]) {
        out.fill(0.0);
        self.linear.add(row, out.len(), out);
        if self.log {
            out.iter_mut().for_each(|value| *value = value.exp());
        }
    }

    /// Draws of a row's sd, which are NaN where its variance is negative.
    fn sd(&self, row: usize, out: &mut [f64]) {
        out.fill(0.0);
        self.linear.add(row, out.len(), out);
        out.iter_mut().for_each(|v| *v = if self.log { (*v / 2.0).exp() } else { v.sqrt() });
    }
}

impl Term {
    fn new(spec: spec::Term, rows: usize, predictors: usize, draws: usize) -> Result<Self> {
        let spec::Term { width, known, starts, members, keys, .. } = spec;
        let covered = starts.as_ref().map_or(members.len() == rows, |starts| {
            starts.len() == rows + 1 && starts.is_sorted() && starts[rows] as usize == members.len()
        });
        let (units, size) = (keys.len() / 2, width * predictors);
        require!(covered && width > 0, "`starts` and `members` do not cover the rows");
        require!(known <= units, "`keys` is too short");
        require!(members.iter().all(|&unit| (unit as usize) < units), "`members` is out of range");
        let effects = match spec.effects {
            Effects::Kept(kept) => {
                require!(kept.len() == known * size * draws, "`kept` has the wrong length");
                Effects::Kept(kept)
            }
            Effects::Moments { means, sds } => Effects::Moments {
                means: check::reals("means", means, known * size)?,
                sds: check::optional_reals("sds", sds, known * size)?,
            },
        };
        let values = check::optional_reals("values", spec.values, members.len() * width)?;
        let root = check::optional_reals("root", spec.root, size * size * draws)?;
        let variance = spec.variance.map(|own| Variance::new(own, rows, draws)).transpose()?;
        Ok(Self { width, size, known, starts, members, values, keys, effects, root, variance })
    }

    fn entries(&self, row: usize) -> Range<usize> {
        self.starts.as_ref().map_or(row..row + 1, |s| s[row] as usize..s[row + 1] as usize)
    }

    /// An entry's multiplier of one of its unit's effects, and the predictor that it adds to.
    fn target<'a>(
        &self,
        entry: usize,
        effect: usize,
        eta: &'a mut [f64],
        draws: usize,
    ) -> (f64, &'a mut [f64]) {
        let place = entry * self.width + effect % self.width;
        let value = self.values.as_ref().map_or(1.0, |values| values[place]);
        (value, &mut eta[effect / self.width * draws..][..draws])
    }

    fn stream(&self, seed: u64, unit: usize) -> Rng {
        let key = u64::from(self.keys[2 * unit]) << 32 | u64::from(self.keys[2 * unit + 1]);
        stream(seed, 1, key)
    }

    fn new_effects(&self) -> usize {
        self.root.as_ref().map_or(0, |_| (self.keys.len() / 2 - self.known) * self.size)
    }
}

impl Predictor {
    pub fn new(spec: spec::Predictor) -> Result<Self> {
        let spec::Predictor { rows, draws, width, seed, .. } = spec;
        require!(draws > 0 && width > 0, "`draws` and `width` must be positive");
        let terms = spec.terms.into_iter().map(|term| Term::new(term, rows, width, draws));
        Ok(Self {
            rows,
            draws,
            width,
            seed,
            noise: Noise::new(spec.stratified, draws),
            offset: check::optional_reals("offset", spec.offset, rows)?,
            fixed: Linear::new(spec.fixed, rows, width * draws)?,
            terms: terms.collect::<Result<_>>()?,
        })
    }

    pub fn room(&self) -> Room {
        Room { noise: vec![0.0; self.draws], scale: vec![0.0; self.draws] }
    }

    /// How many effects belong to new units that are drawn.
    pub fn new_effects(&self) -> usize {
        self.terms.iter().map(Term::new_effects).sum()
    }

    /// Sets `eta`, width × draws, with new units at zero.
    pub fn evaluate(&self, row: usize, eta: &mut [f64], room: &mut Room) {
        let draws = self.draws;
        eta.fill(self.offset.as_ref().map_or(0.0, |offset| offset[row]));
        self.fixed.add(row, draws, eta);
        for term in &self.terms {
            for entry in term.entries(row).filter(|&e| (term.members[e] as usize) < term.known) {
                let unit = term.members[entry] as usize;
                let mut rng = term.stream(self.seed, unit);
                for (effect, place) in (unit * term.size..).take(term.size).enumerate() {
                    let (value, out) = term.target(entry, effect, eta, draws);
                    match &term.effects {
                        Effects::Kept(kept) => {
                            let pairs = out.iter_mut().zip(&kept[place * draws..]);
                            pairs.for_each(|(out, &kept)| *out += value * f64::from(kept));
                        }
                        Effects::Moments { means, sds } => {
                            out.iter_mut().for_each(|out| *out += value * means[place]);
                            if let Some(sds) = sds {
                                self.noise.fill(&mut rng, &mut room.noise);
                                add_scaled(out, value * sds[place], &room.noise);
                            }
                        }
                    }
                }
            }
        }
    }

    /// Adds new units' effects. Each unit has its own stream, so every row sees the same draws of
    /// it. A `node`, with a standard normal value for each new effect, replaces those streams.
    pub fn add_new_units(
        &self,
        row: usize,
        node: Option<&[f64]>,
        eta: &mut [f64],
        room: &mut Room,
    ) {
        let (draws, mut first) = (self.draws, 0);
        for term in &self.terms {
            let Some(root) = &term.root else { continue };
            for entry in term.entries(row).filter(|&e| term.members[e] as usize >= term.known) {
                let unit = term.members[entry] as usize;
                let mut rng = term.stream(self.seed, unit);
                if let Some(variance) = &term.variance {
                    variance.sd(row, &mut room.scale);
                }
                for source in 0..term.size {
                    let place = first + (unit - term.known) * term.size + source;
                    match node {
                        Some(node) => room.noise.fill(node[place]),
                        None => self.noise.fill(&mut rng, &mut room.noise),
                    }
                    if term.variance.is_some() {
                        room.noise.iter_mut().zip(&room.scale).for_each(|(z, scale)| *z *= scale);
                    }
                    for effect in 0..term.size {
                        let (value, out) = term.target(entry, effect, eta, draws);
                        let loading = &root[(effect * term.size + source) * draws..];
                        add_product(out, value, loading, &room.noise);
                    }
                }
            }
            first += term.new_effects();
        }
    }
}
