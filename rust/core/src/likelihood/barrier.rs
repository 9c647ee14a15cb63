//! Finds a maximum on the edge of what a variance or correlation function allows.
//!
//! A linear variance can reach zero, and a block of correlations can become singular, at finite
//! coordinates. Steps then run into that edge and cannot follow it. So the search adds the barrier
//! −½μ log |K|, and lets μ fall.

use std::ops::Range;

use super::chart::{Chart, Kind};
use super::information::{difference, log_det_slopes, safe_step};
use super::scoring::{Objective, Summit};
use super::singular::maximise_past_singularity;
use crate::covariance::Structure;
use crate::error::Result;
use crate::math::add_scaled;
use crate::parameters::Parameters;
use crate::team::Team;

/// Each μ in turn.
const WEIGHTS: [f64; 7] = [1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7];
/// A stage that gains less than this leaves about a ninth of it to gain.
const LAST_GAIN: f64 = 0.005;

/// A structure, and its coordinates.
struct Edge<'a>(&'a dyn Structure, Range<usize>);

impl Edge<'_> {
    /// ½ log |K|, and its gradient.
    fn at(&self, x: &[f64]) -> Option<(f64, Vec<f64>)> {
        let mut values = vec![0.0; self.0.pattern().entries()];
        let log_det = self.0.precision(x, &mut values)?;
        Some((0.5 * log_det, log_det_slopes(self.0, x, &values)))
    }
}

struct Barred<'a> {
    objective: &'a mut dyn Objective,
    edges: Vec<Edge<'a>>,
    weight: f64,
    point: Vec<f64>,
}

impl Objective for Barred<'_> {
    fn value(&mut self, point: &[f64]) -> Option<f64> {
        self.point = point.to_vec();
        let each = self.edges.iter().map(|edge| Some(edge.at(&point[edge.1.clone()])?.0));
        Some(-self.weight * each.sum::<Option<f64>>()? + self.objective.value(point)?)
    }

    fn gradient(&mut self) -> Option<Vec<f64>> {
        let mut gradient = self.objective.gradient()?;
        for edge in &self.edges {
            let slopes = edge.at(&self.point[edge.1.clone()])?.1;
            add_scaled(&mut gradient[edge.1.clone()], -self.weight, &slopes);
        }
        Some(gradient)
    }

    fn information(&mut self) -> Option<Vec<f64>> {
        let (mut matrix, d) = (self.objective.information()?, self.point.len());
        for edge in &self.edges {
            let x = &self.point[edge.1.clone()];
            for (own, (a, slope)) in edge.1.clone().zip(edge.at(x)?.1).enumerate() {
                let row = difference(x, (own, 0.01 * safe_step(slope)), |x| Some(edge.at(x)?.1))?;
                add_scaled(&mut matrix[a * d..][edge.1.clone()], self.weight, &row);
            }
        }
        Some(matrix)
    }

    fn noise(&self) -> Option<f64> {
        self.objective.noise()
    }
}

/// Climbs from the chart's start, and again behind the barrier if that fails.
pub fn maximise_up_to_edges(
    objective: &mut dyn Objective,
    chart: &Chart,
    iterations: usize,
    team: &Team,
) -> Result<Summit> {
    let plain = maximise_past_singularity(objective, chart, &chart.start, iterations, team)?;
    let (model, mut edges, mut first) = (chart.sheared.model, Vec::new(), 0);
    let residual = model.family.gaussian().map(|family| &family.residual);
    for covariance in model.covariances.iter().chain(residual) {
        let own = first + covariance.within.count()..first + covariance.count();
        first = own.end;
        if chart.kinds[own.clone()].iter().any(|kind| matches!(kind, Kind::Other { .. })) {
            edges.extend(covariance.among.as_deref().map(|among| Edge(among, own)));
        }
    }
    if plain.converged || edges.is_empty() {
        return Ok(plain);
    }
    let mut barred = Barred { objective, edges, weight: 0.0, point: chart.start.clone() };
    let found =
        follow(&mut barred, chart, iterations, team).filter(|s| s.value > plain.value - 0.01);
    team.check()?;
    Ok(match found {
        Some(summit) => Summit { evaluations: plain.evaluations + summit.evaluations, ..summit },
        None => {
            objective.value(&plain.point).and_then(|_| objective.gradient());
            plain
        }
    })
}

/// `None` unless the likelihood settles as μ falls.
fn follow(barred: &mut Barred, chart: &Chart, iterations: usize, team: &Team) -> Option<Summit> {
    let (mut from, mut last, mut evaluations) = (chart.start.clone(), f64::NEG_INFINITY, 0);
    for weight in WEIGHTS {
        barred.weight = weight;
        let found = maximise_past_singularity(barred, chart, &from, iterations, team).ok()?;
        evaluations += found.evaluations;
        let value = barred.objective.value(&found.point)?;
        if found.converged && value - last < LAST_GAIN {
            let (gradient, information) =
                (barred.objective.gradient()?, barred.objective.information()?);
            let mut summit = Summit { value, gradient, information, evaluations, ..found };
            // The coordinates that would go on without the barrier are at their edge.
            let own = barred.edges.iter().flat_map(|edge| edge.1.clone());
            for a in own.filter(|&a| matches!(chart.kinds[a], Kind::Other { .. })) {
                let (slope, curvature) =
                    (summit.gradient[a], summit.information[a * (from.len() + 1)]);
                if slope * slope > 1e-4 * curvature {
                    summit.sides[a] = slope.signum();
                }
            }
            return Some(summit);
        }
        (from, last) = (found.point, value);
    }
    None
}
