//! Profile-likelihood intervals for the parameters that [`Parameters::report`] gives.
//!
//! Whatever the target, the maximum of ℓ − ½κ(g − target)² lies on the profile curve of g. So no
//! constraint is needed: the target moves until ℓ has fallen far enough.

use super::chart::{Chart, Kind};
use super::information::Spectrum;
use super::peaks::explore;
use super::report::jacobian;
use super::scoring::{Objective, Summit};
use super::shears::Sheared;
use super::singular::maximise_past_singularity;
use crate::error::Result;
use crate::math::{add_scaled, dot};
use crate::team::Team;

const MAX_TARGETS: usize = 60;
const STEPS: usize = 150;
/// The least κ times the squared distance to the target: enough to outweigh any convexity of ℓ.
const PULL: f64 = 25.0;

struct Pulled<'a> {
    objective: &'a mut dyn Objective,
    sheared: &'a Sheared<'a>,
    parameter: usize,
    stiffness: f64,
    target: f64,
    point: Vec<f64>,
}

impl Pulled<'_> {
    fn gap(&self) -> f64 {
        self.sheared.reported(&self.point)[self.parameter] - self.target
    }

    fn slope(&self) -> Vec<f64> {
        jacobian(self.sheared, &self.point).iter().map(|column| column[self.parameter]).collect()
    }
}

impl Objective for Pulled<'_> {
    fn value(&mut self, point: &[f64]) -> Option<f64> {
        self.point = point.to_vec();
        Some(self.objective.value(point)? - 0.5 * self.stiffness * self.gap().powi(2))
    }

    fn gradient(&mut self) -> Option<Vec<f64>> {
        let mut gradient = self.objective.gradient()?;
        add_scaled(&mut gradient, -self.stiffness * self.gap(), &self.slope());
        Some(gradient)
    }

    fn information(&mut self) -> Option<Vec<f64>> {
        let (mut matrix, slope) = (self.objective.information()?, self.slope());
        for (row, own) in matrix.chunks_exact_mut(slope.len()).zip(&slope) {
            add_scaled(row, self.stiffness * own, &slope);
        }
        Some(matrix)
    }

    fn noise(&self) -> Option<f64> {
        self.objective.noise()
    }
}

/// A point on the profile curve.
#[derive(Clone)]
struct Stop {
    /// The parameter's value.
    at: f64,
    /// The root of twice the fall in ℓ.
    root: f64,
    /// The pull that holds it there.
    force: f64,
    point: Vec<f64>,
}

struct Walk<'a> {
    pulled: Pulled<'a>,
    chart: &'a Chart<'a>,
    top: f64,
    cost: f64,
    team: &'a Team<'a>,
}

impl Walk<'_> {
    fn stop(&self, summit: &Summit, pull: f64) -> Stop {
        let at = self.chart.sheared.reported(&summit.point)[self.pulled.parameter];
        let gap = self.pulled.target - at;
        let fall = self.top - summit.value - 0.5 * pull * gap * gap;
        Stop {
            at,
            root: (2.0 * fall.max(0.0)).sqrt(),
            force: pull * gap,
            point: summit.point.clone(),
        }
    }

    fn is_variance(&self) -> bool {
        let mut variances =
            self.chart.sheared.matrices.iter().map(|m| m.reported..m.reported + m.within.width);
        variances.any(|places| places.contains(&self.pulled.parameter))
    }

    /// Goes out to one `side` from `inner`, which lies within the interval.
    fn limit(&mut self, mut inner: Stop, side: f64, (se, quantile): (f64, f64)) -> Result<f64> {
        let (origin, mut outer, mut stride) = (inner.at, None::<Stop>, 1.2 * quantile * se);
        let mut slack = quantile * se;
        for _ in 0..MAX_TARGETS {
            if side < 0.0 && self.is_variance() {
                if inner.at < 1e-4 * se {
                    return Ok(0.0);
                }
                // Near zero the likelihood can be as steep as a root or a logarithm.
                (stride, slack) = (stride.min(0.95 * inner.at), slack.min(inner.at));
            }
            let wanted = inner.at + side * stride;
            self.pulled.stiffness = PULL / slack.powi(2);
            self.pulled.target = wanted + inner.force / self.pulled.stiffness;
            let (pulled, chart, team) = (&mut self.pulled, self.chart, self.team);
            let found = maximise_past_singularity(pulled, chart, &inner.point, STEPS, team);
            team.check()?;
            let Some(found) = found.ok().filter(|found| found.shortfall < 0.01) else {
                (stride, slack) = (0.5 * stride, 0.7 * slack);
                continue;
            };
            let mut here = self.stop(&found, self.pulled.stiffness);
            let pinched =
                outer.as_ref().is_some_and(|outer| (outer.at - inner.at).abs() < 1e-9 * se);
            if (here.root - quantile).abs() < 1e-3 || pinched {
                // The other parameters may have a better maximum here than the one that was followed.
                let summits = explore(&mut self.pulled, chart, found, (STEPS, self.cost), team)?;
                let best = self.stop(&summits[0], self.pulled.stiffness);
                if best.root > quantile - 2e-3 || side * (best.at - here.at) < -0.1 * slack {
                    return Ok(if pinched && here.at.abs() < 1e-5 * se { 0.0 } else { here.at });
                }
                (here, outer) = (best, None);
            } else if here.root < quantile
                && (here.at - inner.at).abs() < 1e-6 * stride.min(se)
                && outer.is_none()
            {
                return Ok(if here.at.abs() < 1e-5 * se { 0.0 } else { here.at });
            }
            if (here.at - wanted).abs() > 0.5 * stride {
                slack *= 0.4;
            }
            if here.root > quantile {
                outer = outer.filter(|outer| side * (outer.at - here.at) < 0.0).or(Some(here));
            } else if side * (here.at - inner.at) > 0.0 {
                (slack, inner) = (slack.max(0.3 * (here.at - origin).abs()), here);
                outer = outer.filter(|outer| side * (outer.at - inner.at) > 0.0);
            }
            let distance = (inner.at - origin).abs();
            if let Some(outer) = &outer {
                let share = (quantile - inner.root) / (outer.root - inner.root);
                let width = side * (outer.at - inner.at);
                (stride, slack) = (share.clamp(0.05, 0.95) * width, slack.min(width));
            } else if distance > 1e8 * se {
                return Ok(side * f64::INFINITY);
            } else {
                stride = distance.max(0.1 * se) * ((quantile / inner.root).clamp(1.5, 4.0) - 1.0);
            }
        }
        Ok(f64::NAN)
    }
}

/// The outermost values of one reported parameter at which √(2 × the fall in ℓ) is `quantile`.
///
/// A limit is the end of the parameter's range if ℓ never falls that far, and NaN if the search
/// fails. The best of the `summits` comes first, and `cost` is that of one step.
pub fn interval(
    objective: &mut dyn Objective,
    chart: &Chart,
    summits: &[Summit],
    (parameter, quantile, cost): (usize, f64, f64),
    team: &Team,
) -> Result<[f64; 2]> {
    let (summit, sheared) = (&summits[0], chart.sheared);
    let (d, point) = (chart.kinds.len(), summit.point.clone());
    let estimate = sheared.reported(&point)[parameter];
    let pulled = Pulled { objective, sheared, parameter, stiffness: 0.0, target: 0.0, point };
    let slope = pulled.slope();
    let spectrum = Spectrum::new(&summit.information, d, &Vec::from_iter(0..d));
    let se = spectrum.map_or(f64::NAN, |spectrum| dot(&slope, &spectrum.solve(&slope)).sqrt());
    if !se.is_normal() {
        return Ok([if se == 0.0 { estimate } else { f64::NAN }; 2]);
    }
    // From the boundary ℓ falls in a straight line, which may get there sooner than the parabola.
    let bounded = (0..d).filter(|&a| summit.sides[a] != 0.0 && slope[a] != 0.0);
    let reaches = bounded.clone().map(|a| (slope[a] / summit.gradient[a]).abs());
    let se = reaches.filter(|reach| *reach > 1e-4 * se).fold(se, f64::min);
    // Where a coefficient has run off, ℓ is level until it has come most of the way back.
    let runaways = bounded.filter(|&a| matches!(chart.kinds[a], Kind::Other { .. }));
    let se = runaways
        .map(|a| slope[a].abs())
        .filter(|own| *own > 1e-3 * estimate.abs())
        .fold(se, f64::min);
    let mut walk = Walk { pulled, chart, top: summit.value, cost, team };
    let mut limit = |side: f64| {
        let stops =
            summits.iter().filter(|other| other.converged).map(|other| walk.stop(other, 0.0));
        let inside = stops.filter(|stop| stop.root < quantile);
        let outermost = inside.max_by(|a, b| (side * a.at).total_cmp(&(side * b.at)));
        outermost.map_or(Ok(f64::NAN), |stop| walk.limit(stop, side, (se, quantile)))
    };
    Ok([limit(-1.0)?, limit(1.0)?])
}
