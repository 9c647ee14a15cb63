//! Looks for other maxima than the first.
//!
//! Evidence from within units and from between them can each have its own maximum, and with few
//! units so can each face of the boundary. So every fit climbs again from vast variances and from
//! faint ones. As far as its cost and its signs of trouble warrant, it goes on from each variance
//! at zero, and then from scattered points.

use super::chart::{Chart, Kind, Matrix};
use super::scoring::{Objective, Summit};
use super::trail::{Start, Trails};
use crate::covariance::Covariance;
use crate::error::Result;
use crate::math::random::{Rng, normal, streams, uniform};
use crate::parameters::Parameters;
use crate::team::Team;

/// Log-likelihoods that differ by less than this are a tie.
pub const TIE: f64 = 1e-3;
/// Two summits that differ by less than this are a sign of more.
const CLOSE: f64 = 8.0;
const MOST_CLIMBS: usize = 48;
const MOST_STEPS: usize = 150;
/// The most variances that are set to zero in turn.
const MOST_FACES: usize = 12;
/// The steps in which the rest adapts to a face of the boundary.
const FACE_STEPS: usize = 4;
/// A search of the interior that takes more evaluations has found the likelihood far from quadratic.
const SLOW: usize = 12;

/// The further climbs to make at any cost, and the nanoseconds within which to make more.
fn effort(Chart { sheared, .. }: &Chart, summits: &[Summit]) -> (usize, f64) {
    let (model, best) = (sheared.model, &summits[0]);
    let least = if model.family_start() == 0 { 0 } else { 2 };
    let few_units = |own: &Covariance| own.count() > 1 && own.units < 4 * own.count();
    let singular = |matrix: &Matrix| {
        let sides = &best.sides[matrix.first..][..matrix.within.count()];
        sides.len() > 1 && sides.iter().any(|&side| side != 0.0)
    };
    let slow = |own: &Summit| own.evaluations > SLOW && own.sides.iter().all(|&side| side == 0.0);
    if model.count() <= 1 + least / 2 && model.family.gaussian().is_some() {
        // One ratio of variances is all that varies, and the first two climbs come from its ends.
        (least, 2e5)
    } else if summits.iter().any(|other| (TIE..CLOSE).contains(&(best.value - other.value).abs())) {
        (6, 6e7)
    } else if model.covariances.iter().any(few_units)
        || sheared.matrices.iter().any(singular)
        || summits.iter().any(slow)
        || summits.len() > 1
    {
        (least, 5e6)
    } else {
        (least, 8e5)
    }
}

/// Whether the response has a variance of its own.
fn is_dispersed(chart: &Chart) -> bool {
    chart.kinds[chart.sheared.model.family_start()..].iter().any(|kind| kind.is_variance())
}

/// The log of the factor by which a vast variance exceeds a typical one. A response with a variance
/// of its own can be far more precise within units than between them.
fn vastness(chart: &Chart) -> f64 {
    if is_dispersed(chart) { 8.0 } else { 4.6 }
}

/// Every term's variances are `vast` by the log of a factor, or else faint.
fn extreme(chart: &Chart, best: &Summit, vast: Option<f64>) -> Start {
    let (terms, mut point) = (0..chart.sheared.model.family_start(), chart.start.clone());
    for a in terms.clone() {
        if let Kind::Variance { power, typical } = chart.kinds[a] {
            // Too far above the faint variance, rounding would swamp the coefficients.
            let most = chart.faint[a] + 22.0 / power;
            point[a] =
                vast.map_or(chart.faint[a] - 2.0 / power, |by| most.min(typical + by / power));
        }
    }
    let coefficients = chart.sheared.model.count()..point.len();
    let waiting = vast.is_some() && !coefficients.is_empty();
    if waiting {
        point[coefficients.clone()].copy_from_slice(&best.point[coefficients]);
    }
    Start { point, held: terms.filter(|_| waiting).collect(), wait: 1, goal: None }
}

/// The best summit with one variance at zero.
fn face(chart: &Chart, best: &Summit, variance: usize) -> Start {
    let mut point = best.point.clone();
    point[variance] = chart.faint[variance] - 3.0;
    Start { point, held: vec![variance], wait: FACE_STEPS, goal: None }
}

/// Variances of any size and correlations of either sign, with some on the boundary.
fn scattered(chart: &Chart, rng: &mut Rng) -> Start {
    let (mut point, mut held) = (chart.start.clone(), Vec::new());
    for (a, x) in point.iter_mut().enumerate() {
        let (bounded, share) = (uniform(rng) < 0.35, uniform(rng));
        match chart.kinds[a] {
            Kind::Variance { power, .. } if a >= chart.sheared.model.family_start() => {
                *x += (1.5 * normal(rng) - 2.0) / power;
            }
            Kind::Variance { power, .. } if bounded => {
                *x = chart.faint[a] - 4.0 / power;
                held.push(a);
            }
            Kind::Variance { power, .. } => *x += (0.7 * share * vastness(chart) - 0.7) / power,
            Kind::Correlation if bounded => {
                *x = 4f64.copysign(share - 0.5);
                held.push(a);
            }
            Kind::Correlation => *x = 4.0 * share - 2.0,
            Kind::Other { .. } => *x += 0.7 * normal(rng),
            Kind::Coefficient | Kind::Held => {}
        }
    }
    Start { point, held, wait: FACE_STEPS, goal: None }
}

/// Returns the summits, with the best first. `cost` is roughly the nanoseconds of an evaluation.
pub fn explore(
    objective: &mut dyn Objective,
    chart: &Chart,
    first: Summit,
    (iterations, cost): (usize, f64),
    team: &Team,
) -> Result<Vec<Summit>> {
    if !first.converged && iterations < MOST_STEPS {
        // The user has cut the search short.
        return Ok(vec![first]);
    }
    // Each step also solves a small problem in the coordinates, which is harder in the cone.
    let cone = chart.sheared.matrices.iter().any(|matrix| matrix.within.pairs().count() > 1);
    let cost = cost + 1.5e4 + (chart.kinds.len() as f64).powi(3) * if cone { 150.0 } else { 10.0 };
    let (tie, mut summits) = (TIE + objective.noise().unwrap_or(0.0), vec![first]);
    let cheap = 10.0 * cost < effort(chart, &summits).1;
    let mut trails = Trails::new(objective, chart, &summits[0], cheap);
    let variances = (0..chart.sheared.model.count()).filter(|&a| chart.kinds[a].is_variance());
    let gaussian = chart.sheared.model.family.gaussian().is_some();
    let mut faces =
        variances.filter(|&a| !gaussian || a < chart.sheared.model.family_start()).take(MOST_FACES);
    // An exact likelihood comes back from any height in one step, so it can start higher still.
    // Conjugate gradients are slow up there.
    let vast = match trails.noise() {
        None if gaussian => 14.0,
        None => vastness(chart),
        Some(_) => 4.6,
    };
    let mut rng = streams(0).next().expect("the streams are endless");
    for index in 0..MOST_CLIMBS {
        let ((least, allowance), best) = (effort(chart, &summits), &summits[0]);
        let left = allowance / cost - trails.evaluations as f64;
        let start = match index {
            _ if index >= least && left < 3.0 => break,
            // The response's own variance falls only after the coefficients have moved. Until it
            // has, the climb could cross a trail that ignores them, and end there.
            0 if !cheap && is_dispersed(chart) => {
                Start { wait: FACE_STEPS, ..extreme(chart, best, Some(vast)) }
            }
            0 => extreme(chart, best, Some(vast)),
            1 => Start {
                goal: (left < 10.0).then(|| best.point.clone()),
                ..extreme(chart, best, None)
            },
            _ => faces.next().map_or_else(|| scattered(chart, &mut rng), |a| face(chart, best, a)),
        };
        let found = trails.climb(start, iterations.min(MOST_STEPS), team);
        team.check()?;
        let Some(found) = found else { continue };
        // A search that has failed may be on a spike, where one row has lost all its variance.
        let beats = |other: &Summit| match found.converged == other.converged {
            true => found.value > other.value + tie,
            false => found.converged,
        };
        summits.insert(summits.iter().position(beats).unwrap_or(summits.len()), found);
    }
    Ok(summits)
}
