//! Standardised effects or residuals of new members, given those of their correlated neighbours.
//!
//! A block lists its sources, whose values are given, and then its targets. With its correlations
//! R = LL', the values are Lz. The sources fix their own z, and the targets' z are fresh noise.

use crate::array::Array;
use crate::error::{Result, invalid, require};
use crate::math::dot;
use crate::math::elementary::logistic;
use crate::spec::{CorrelationLink, check, predict as spec};
use crate::team::Team;

/// A member with less than this share of its variance left is fixed by the earlier ones.
const LEAST_SHARE: f64 = 1e-12;

struct Field {
    draws: usize,
    /// The values of each member.
    width: usize,
    /// Whether targets are correlated with one another, as well as with the sources.
    joint: bool,
    link: fn(f64) -> f64,
    /// Classes × `count`. A class beyond these is uncorrelated.
    basis: Array<f64>,
    /// Draws × `count`.
    coefficients: Array<f64>,
    count: usize,
    /// Members × width × draws.
    given: Array<f64>,
}

struct Block<'a> {
    sources: &'a [u32],
    targets: usize,
    /// For each member in turn, the class of its pair with each of its partners.
    classes: &'a [u32],
    /// Targets × width × draws.
    noise: &'a [f64],
    out: &'a mut [f64],
}

impl Field {
    /// How many of a block's first members one of its members is paired with.
    fn partners(&self, member: usize, sources: usize) -> usize {
        if self.joint { member } else { member.min(sources) }
    }

    /// Writes L's rows, each ending in its pivot, and the share of each member's variance left.
    fn factor(&self, block: &Block, coefficients: &[f64], rows: &mut [Vec<f64>], left: &mut [f64]) {
        let mut classes = block.classes.iter();
        for member in 0..rows.len() {
            let (earlier, later) = rows.split_at_mut(member);
            let row = &mut later[0];
            row.clear();
            let partners = &earlier[..self.partners(member, block.sources.len())];
            for (other, &class) in partners.iter().zip(&mut classes) {
                let own = self.basis.get(class as usize * self.count..).filter(|b| !b.is_empty());
                let correlation =
                    own.map_or(0.0, |own| (self.link)(dot(&own[..self.count], coefficients)));
                let (before, pivot) = (&other[..row.len()], other[row.len()]);
                row.push(if pivot > 0.0 { (correlation - dot(row, before)) / pivot } else { 0.0 });
            }
            left[member] = 1.0 - dot(row, row);
            row.push(if left[member] > LEAST_SHARE { left[member].sqrt() } else { 0.0 });
        }
    }

    fn condition(&self, block: &mut Block, team: &Team) -> Result<()> {
        let (draws, width, known) = (self.draws, self.width, block.sources.len());
        let size = known + block.targets;
        let (mut rows, mut left, mut z) =
            (vec![Vec::new(); size], vec![0.0; size], vec![0.0; size]);
        let at = |draw: usize| &self.coefficients[draw * self.count..][..self.count];
        for draw in 0..draws {
            team.check()?;
            if draw == 0 || at(draw) != at(draw - 1) {
                self.factor(block, at(draw), &mut rows, &mut left);
            }
            for column in 0..width {
                let place = |member: usize| (member * width + column) * draws + draw;
                for (member, (row, &source)) in rows.iter().zip(block.sources).enumerate() {
                    let gap =
                        self.given[place(source as usize)] - dot(&row[..member], &z[..member]);
                    z[member] = if row[member] > 0.0 { gap / row[member] } else { 0.0 };
                }
                let outs = block.out.chunks_exact_mut((2 * width + 1) * draws);
                for (target, (row, out)) in rows[known..].iter().zip(outs).enumerate() {
                    z[row.len() - 1] = block.noise[place(target)];
                    out[column * draws + draw] = dot(&row[..known], &z[..known]);
                    out[(width + column) * draws + draw] = dot(&row[known..], &z[known..row.len()]);
                    out[2 * width * draws + draw] = left[known + target];
                }
            }
        }
        Ok(())
    }
}

/// Targets × (each value's mean, each value's deviation from it, the variance left) × draws.
pub fn neighbours(settings: spec::Neighbours, team: &Team) -> Result<Vec<f64>> {
    let spec::Neighbours { draws, width, count, joint, basis, given, .. } = settings;
    require!(draws * width * count > 0, "`draws`, `width` and `count` must be positive");
    let link: fn(f64) -> f64 = match settings.link {
        CorrelationLink::Log => f64::exp,
        CorrelationLink::Logit => logistic,
        CorrelationLink::Atanh => |f| 2.0 * logistic(f) - 1.0,
    };
    let coefficients = check::reals("coefficients", settings.coefficients, draws * count)?;
    let field = Field { draws, width, joint, link, basis, coefficients, count, given };
    let spec::Neighbours { sources, classes, known, wanted, .. } = settings;
    let (each, targets) = (width * draws, wanted.iter().map(|&m| m as usize).sum::<usize>());
    let noise = check::reals("noise", settings.noise, targets * each)?;
    require!(
        field.basis.len().is_multiple_of(count)
            && sources.iter().all(|&at| (at as usize) < field.given.len() / each),
        "`basis` or `sources` is out of range"
    );
    let mut values = vec![0.0; targets * (2 * each + draws)];
    let mut rest = (&sources[..], &classes[..], &noise[..], &mut values[..]);
    let mut blocks = Vec::new();
    for (known, targets) in known.iter().zip(&wanted).map(|(&n, &m)| (n as usize, m as usize)) {
        let pairs: usize = (0..known + targets).map(|member| field.partners(member, known)).sum();
        let short = || invalid!("the blocks need more `sources` or `classes`");
        blocks.push(Block {
            sources: rest.0.split_off(..known).ok_or_else(short)?,
            targets,
            classes: rest.1.split_off(..pairs).ok_or_else(short)?,
            noise: rest.2.split_off(..targets * each).ok_or_else(short)?,
            out: rest.3.split_off_mut(..targets * (2 * each + draws)).ok_or_else(short)?,
        });
    }
    team.spread(&mut blocks, |block, team| field.condition(block, team))?;
    Ok(values)
}
