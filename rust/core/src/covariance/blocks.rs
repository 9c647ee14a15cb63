//! Correlations modelled pair by pair, within dense blocks of units.
//!
//! Blocks whose pairs fall in the same classes have the same *shape*, and share one inverse.

use mmmc_linalg::{Pattern, dense};

use super::Structure;
use super::linear::Linear;
use super::rows::distinct;
use super::structure::pattern_of;
use crate::error::{Result, invalid, require};
use crate::math::add_scaled;
use crate::parameters::{Parameters, Parts};
use crate::spec::{self, CorrelationLink, check};

/// A correlation matrix counts as singular if a unit has less of its variance to itself.
const LEAST_SHARE: f64 = 1e-12;

pub struct Blocks {
    /// f(ρ) for each class of pairs. One more class, the last, is uncorrelated.
    linear: Linear,
    /// ρ and dρ/df, given f.
    link: fn(f64) -> (f64, f64),
    shapes: Vec<Shape>,
    pattern: Pattern,
}

struct Shape {
    size: usize,
    /// The class of each pair, in the order of [`pairs`].
    classes: Vec<u32>,
    /// Whether all pairs are in one class, so that the inverse has a closed form.
    equal: bool,
    /// Block by block, the places in the pattern of its diagonal and then of its pairs.
    places: Vec<usize>,
}

/// The entries below the diagonal, row by row.
fn pairs(size: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
    (1..size).flat_map(|a| (0..a).map(move |b| (a, b)))
}

impl Shape {
    fn blocks(&self) -> std::slice::ChunksExact<'_, usize> {
        self.places.chunks_exact(self.size + self.classes.len())
    }

    /// The eigenvalues of an equal correlation matrix: that of contrasts, and that of the mean.
    fn eigenvalues(&self, rho: f64) -> (f64, f64) {
        (1.0 - rho, 1.0 + (self.size - 1) as f64 * rho)
    }

    /// Both triangles of a matrix that is listed like a block's places.
    fn unpack(&self, packed: &[f64]) -> Vec<f64> {
        let n = self.size;
        let mut matrix = vec![0.0; n * n];
        for ((a, b), &entry) in (0..n).map(|a| (a, a)).chain(pairs(n)).zip(packed) {
            (matrix[a * n + b], matrix[b * n + a]) = (entry, entry);
        }
        matrix
    }

    /// R⁻¹, listed like a block's places, and its log determinant.
    fn invert(&self, correlations: &[(f64, f64)]) -> Option<(Vec<f64>, f64)> {
        let n = self.size;
        let rhos = self.classes.iter().map(|&class| correlations[class as usize].0);
        let mut packed = vec![1.0; n];
        if self.equal {
            let (contrast, mean) = self.eigenvalues(rhos.clone().next().unwrap_or(0.0));
            (contrast > LEAST_SHARE && mean > LEAST_SHARE).then_some(())?;
            let between = (1.0 / mean - 1.0 / contrast) / n as f64;
            packed.fill(1.0 / contrast + between);
            packed.resize(n + self.classes.len(), between);
            return Some((packed, -((n - 1) as f64) * contrast.ln() - mean.ln()));
        }
        packed.extend(rhos);
        let (mut root, mut inverse) = (self.unpack(&packed), vec![0.0; n * n]);
        dense::cholesky(&mut root, n).ok()?;
        dense::inverse(&root, n, &mut inverse);
        let cells = (0..n).map(|a| (a, a)).chain(pairs(n));
        packed.iter_mut().zip(cells).for_each(|(out, (a, b))| *out = inverse[a * n + b]);
        let regular = packed[..n].iter().all(|&entry| entry * LEAST_SHARE < 1.0);
        regular.then(|| (packed, -dense::log_det(&root, n)))
    }

    /// Adds the derivative by each class's ρ: the sum over its pairs of KMK − copies·K.
    fn pull_back(
        &self,
        correlations: &[(f64, f64)],
        (values, scatter): (&[f64], &[f64]),
        copies: f64,
        slopes: &mut [f64],
    ) {
        let (n, copies) = (self.size, copies * self.blocks().len() as f64);
        let (Some(&class), Some(first)) = (self.classes.first(), self.blocks().next()) else {
            return;
        };
        let mut total = vec![0.0; first.len()];
        for block in self.blocks() {
            total.iter_mut().zip(block).for_each(|(total, &at)| *total += scatter[at]);
        }
        if self.equal {
            let (contrast, mean) = self.eigenvalues(correlations[class as usize].0);
            let (trace, others) = (total[..n].iter().sum::<f64>(), (n - 1) as f64);
            let along_mean = (trace + 2.0 * total[n..].iter().sum::<f64>()) / n as f64;
            let by_mean = (along_mean / mean - copies) / mean;
            let by_contrast = ((trace - along_mean) / contrast - copies * others) / contrast;
            slopes[class as usize] += 0.5 * (others * by_mean - by_contrast);
            return;
        }
        let inverse = self.unpack(&first.iter().map(|&at| values[at]).collect::<Vec<_>>());
        let (mut outer, mut inner) = (self.unpack(&total), vec![0.0; n * n]);
        dense::multiply(&inverse, &outer, n, n, n, &mut inner);
        dense::multiply(&inner, &inverse, n, n, n, &mut outer);
        add_scaled(&mut outer, -copies, &inverse);
        for ((a, b), &class) in pairs(n).zip(&self.classes) {
            slopes[class as usize] += outer[a * n + b];
        }
    }
}

impl Blocks {
    pub fn new(spec: spec::Blocks, units: usize) -> Result<Self> {
        let linear = Linear::new(spec.linear)?;
        let link: fn(f64) -> (f64, f64) = match spec.link {
            CorrelationLink::Atanh => |f| ((0.5 * f).tanh(), 1.0 / (1.0 + f.cosh())),
            CorrelationLink::Logit => |f| (1.0 / (1.0 + (-f).exp()), 0.5 / (1.0 + f.cosh())),
            CorrelationLink::Log => |f| (f.exp(), f.exp()),
        };
        let members = check::indices("members", spec.members, units)?;
        let classes = check::indices("classes", spec.classes, linear.classes() + 1)?;
        require!(
            distinct(&members, units) && members.len() == units,
            "`members` must list each unit once"
        );
        let (mut members, mut classes, mut listed) = (&members[..], &classes[..], Vec::new());
        for (size, repeats) in spec.sizes.into_iter().map(|size| size as usize).zip(spec.repeats) {
            let own = members.split_off(..size * repeats as usize).filter(|_| size > 0);
            let parts = own.zip(classes.split_off(..size * size.saturating_sub(1) / 2));
            listed.push((size, parts.ok_or_else(|| invalid!("`sizes` has too many units"))?));
        }
        require!(members.is_empty() && classes.is_empty(), "`sizes` has too few units");
        let blocks = listed.iter().flat_map(|(size, (members, _))| members.chunks_exact(*size));
        let ends = blocks.flat_map(|block| pairs(block.len()).map(|(a, b)| (block[a], block[b])));
        let (pattern, places) = pattern_of(units, ends)?;
        let mut between = places.into_iter();
        let shape = |(size, (members, classes)): (usize, (&[u32], &[u32]))| {
            let mut places = Vec::new();
            for block in members.chunks_exact(size) {
                places.extend(block.iter().map(|&unit| pattern.starts[unit as usize]));
                places.extend(between.by_ref().take(classes.len()));
            }
            let equal = classes.iter().all(|&class| class == classes[0]);
            Shape { size, classes: classes.to_vec(), equal, places }
        };
        let shapes = listed.into_iter().map(shape).collect();
        Ok(Self { linear, link, shapes, pattern })
    }

    fn correlations(&self, x: &[f64]) -> Vec<(f64, f64)> {
        self.linear.values(x).into_iter().map(self.link).chain([(0.0, 0.0)]).collect()
    }
}

impl Parts for Blocks {
    fn parts(&self) -> impl Iterator<Item = &dyn Parameters> {
        [&self.linear as &dyn Parameters].into_iter()
    }
}

impl Structure for Blocks {
    fn pattern(&self) -> &Pattern {
        &self.pattern
    }

    fn precision(&self, x: &[f64], values: &mut [f64]) -> Option<f64> {
        let correlations = self.correlations(x);
        let mut total = 0.0;
        for shape in &self.shapes {
            let (inverse, log_det) = shape.invert(&correlations)?;
            total += log_det * shape.blocks().len() as f64;
            for block in shape.blocks() {
                block.iter().zip(&inverse).for_each(|(&at, &entry)| values[at] = entry);
            }
        }
        Some(total)
    }

    fn pull_back(
        &self,
        x: &[f64],
        values: &[f64],
        copies: f64,
        scatter: &[f64],
        gradient: &mut [f64],
    ) {
        let correlations = self.correlations(x);
        let mut slopes = vec![0.0; correlations.len()];
        for shape in &self.shapes {
            shape.pull_back(&correlations, (values, scatter), copies, &mut slopes);
        }
        slopes.pop();
        slopes.iter_mut().zip(correlations).for_each(|(slope, (_, by_f))| *slope *= by_f);
        self.linear.pull_back(x, &slopes, gradient);
    }

    fn alike(&self) -> Vec<u128> {
        let mut keys = vec![0; self.pattern.entries()];
        for shape in &self.shapes {
            for block in shape.blocks() {
                for (cell, &at) in block.iter().enumerate() {
                    keys[at] = shape.places[if shape.equal { 0 } else { cell }] as u128;
                }
            }
        }
        keys
    }

    fn cost(&self) -> f64 {
        let dense = self.shapes.iter().filter(|shape| !shape.equal).map(|shape| shape.size as f64);
        dense.map(|n| 300.0 + n * n * (10.0 + 0.3 * n)).sum::<f64>()
            + 80.0 * self.linear.classes() as f64
            + 3.0 * self.pattern.entries() as f64
    }
}
