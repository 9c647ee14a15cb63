//! Climbs a log-likelihood by scoring steps that may end on the boundary.
//!
//! A variance of zero or a correlation of ±1 lies at infinity in the free coordinates, and to first
//! order at a step δ of ½. So the quadratic model is maximised within that box, and each coordinate
//! moves by ±½ log(1 + 2|δ|). That is linear in a variance on the way up and in its inverse on the
//! way down, which reaches a maximum at zero as quickly as any other. Coefficients, and short steps
//! of a structure's other parameters, go straight.

use super::chart::Kind;
use super::information::ascent;
use crate::error::{Result, invalid};
use crate::math::{add_scaled, dot};
use crate::team::Team;

/// The search ends when the next step would gain less log-likelihood than this.
const TOLERANCE: f64 = 1e-8;
/// The same for a stochastic gradient, or when rounding hides any gain.
pub const LOOSE_TOLERANCE: f64 = 1e-4;
const LONGEST_MOVE: f64 = 2.5;
/// Failed steps are halved this many times before they are turned as well.
const STRAIGHT_ATTEMPTS: i32 = 4;
pub const SECANTS: usize = 6;

/// A function to maximise. Each derivative is at the point of the last value.
pub trait Objective {
    /// `None` where the point is not allowed.
    fn value(&mut self, point: &[f64]) -> Option<f64>;

    fn gradient(&mut self) -> Option<Vec<f64>>;

    /// A cheap stand-in for minus the Hessian.
    fn information(&mut self) -> Option<Vec<f64>>;

    /// The Monte Carlo error of the value; `None` if it is exact.
    fn noise(&self) -> Option<f64>;
}

impl Kind {
    /// The box for δ.
    fn bounds(self, x: f64) -> (f64, f64) {
        let (down, up) = self.range(x);
        let (low, high) = (0.5 * (2.0 * down).exp_m1(), -0.5 * (-2.0 * up).exp_m1());
        match self {
            Self::Coefficient => (down, up),
            Self::Variance { power, .. } => ((power * down).exp_m1() / power, up),
            _ => (low * (1.0 + (2.0 * x).exp()), high * (1.0 + (-2.0 * x).exp())),
        }
    }

    /// The move from `x` for a step δ. A return from far away must be made at once to show any gain.
    fn bend(self, x: f64, delta: f64) -> f64 {
        let (size, sign, (down, up)) = (delta.abs(), delta.signum(), self.range(x));
        let (length, back) = match self {
            Self::Coefficient => return delta,
            Self::Variance { power, typical } => {
                ((power * size).ln_1p() / power, sign * (typical - x))
            }
            // These may lie on a narrow ridge, which a bend in each would leave.
            Self::Other { .. } => (size.min(1.0 + 0.5 * size.max(1.0).ln()), -sign * x),
            _ => (0.5 * (2.0 * size).ln_1p(), -sign * x),
        };
        (sign * length.min(LONGEST_MOVE.max(back))).clamp(down, up)
    }

    /// The gain that is not worth a further move towards the boundary, where the gradient is left
    /// to rounding. That happens soonest when some rows lose their variance and others do not.
    fn negligible(self) -> f64 {
        match self {
            Self::Variance { power: 1.0, .. } => 1e-5,
            _ => 0.01 * TOLERANCE,
        }
    }
}

/// Where a search ended. The objective was last evaluated there, with its gradient.
#[derive(Debug, Clone)]
pub struct Summit {
    pub point: Vec<f64>,
    pub value: f64,
    pub gradient: Vec<f64>,
    pub information: Vec<f64>,
    /// For each coordinate on the boundary the side, ±1; otherwise 0.
    pub sides: Vec<f64>,
    /// What one more step was expected to gain.
    pub shortfall: f64,
    pub converged: bool,
    pub evaluations: usize,
}

struct Step {
    /// The best step in the box, and how far beyond its walls each coordinate would go on its own.
    delta: Vec<f64>,
    beyond: Vec<f64>,
    sides: Vec<f64>,
    gain: f64,
}

impl Step {
    /// The moves for a share of the step. Only the whole of it goes beyond the walls.
    fn moves(&self, kinds: &[Kind], point: &[f64], share: f64) -> Vec<f64> {
        let wanted = |a: usize| share * self.delta[a] + share.floor() * self.beyond[a];
        (0..point.len()).map(|a| kinds[a].bend(point[a], wanted(a))).collect()
    }
}

/// Maximises g'δ − ½ δ'Bδ in the box, by an active set.
fn propose(kinds: &[Kind], point: &[f64], gradient: &[f64], matrix: &[f64]) -> Option<Step> {
    let d = point.len();
    let bounds: Vec<_> = kinds.iter().zip(point).map(|(kind, &x)| kind.bounds(x)).collect();
    let wall = |a: usize, toward: f64| if toward > 0.0 { bounds[a].1 } else { bounds[a].0 };
    let alone = |a: usize, slope: f64| slope / matrix[a * (d + 1)].abs().max(1e-300);
    let slopes = |delta: &[f64]| -> Vec<f64> {
        (0..d).map(|a| gradient[a] - dot(&matrix[a * d..][..d], delta)).collect()
    };
    let (mut delta, mut sides) = (vec![0.0; d], vec![0.0; d]);
    for a in (0..d).filter(|&a| alone(a, gradient[a]).abs() >= wall(a, gradient[a]).abs()) {
        (delta[a], sides[a]) = (wall(a, gradient[a]), if gradient[a] > 0.0 { 1.0 } else { -1.0 });
    }
    for _ in 0..10 + 4 * d {
        let free: Vec<usize> = (0..d).filter(|&a| sides[a] == 0.0).collect();
        let toward = ascent(matrix, &free, &slopes(&delta))?;
        let reach = free.iter().map(|&a| (a, ((wall(a, toward[a]) - delta[a]) / toward[a]).abs()));
        let first = reach.filter(|found| found.1 < 1.0).min_by(|a, b| a.1.total_cmp(&b.1));
        add_scaled(&mut delta, first.map_or(1.0, |found| found.1), &toward);
        if let Some((a, _)) = first {
            sides[a] = toward[a].signum();
            continue;
        }
        let slopes = slopes(&delta);
        let pulled = |&a: &usize| kinds[a] != Kind::Held && sides[a] * slopes[a] < 0.0;
        let Some(released) = (0..d).find(pulled) else { break };
        sides[released] = 0.0;
    }
    let left = slopes(&delta);
    let mut beyond: Vec<f64> = (0..d).map(|a| sides[a].abs() * alone(a, left[a])).collect();
    let mut gain = 0.5 * (dot(gradient, &delta) + dot(&left, &delta));
    for a in (0..d).filter(|&a| sides[a] != 0.0) {
        let pushes = alone(a, gradient[a]) * sides[a] >= delta[a].abs();
        if pushes && gradient[a] * delta[a] < kinds[a].negligible() {
            gain -= gradient[a] * delta[a];
            (delta[a], beyond[a]) = (0.0, 0.0);
        }
    }
    gain.is_finite().then_some(Step { delta, beyond, sides, gain })
}

/// The BFGS update, which makes `matrix` agree with one step and the fall in the gradient over it.
/// Powell's damping lets that take away most of the curvature along the step, but not all.
pub fn correct(matrix: &mut [f64], (step, fall): &(Vec<f64>, Vec<f64>)) {
    let d = step.len();
    let pushed: Vec<f64> = (0..d).map(|a| dot(&matrix[a * d..][..d], step)).collect();
    let (expected, found) = (dot(&pushed, step), dot(fall, step));
    if expected > 0.0 {
        let kept = found.max(0.2 * expected);
        let share = if kept > found { (expected - kept) / (expected - found) } else { 1.0 };
        let fall: Vec<f64> = fall.iter().zip(&pushed).map(|(f, p)| p + share * (f - p)).collect();
        for (a, row) in matrix.chunks_exact_mut(d).enumerate() {
            add_scaled(row, fall[a] / kept, &fall);
            add_scaled(row, -pushed[a] / expected, &pushed);
        }
    }
}

pub fn maximise(
    objective: &mut dyn Objective,
    kinds: &[Kind],
    start: &[f64],
    iterations: usize,
    team: &Team,
) -> Result<Summit> {
    maximise_until(objective, kinds, start, (iterations, &|_| false), team)
}

/// The most steps, and a test of the points that are not worth a step once a few have been taken.
type Limits<'a> = (usize, &'a dyn Fn(&[f64]) -> bool);

pub fn maximise_until(
    objective: &mut dyn Objective,
    kinds: &[Kind],
    start: &[f64],
    limits: Limits,
    team: &Team,
) -> Result<Summit> {
    let found = search(objective, kinds, start, limits);
    team.check()?;
    found.ok_or_else(|| {
        invalid!(
            "The likelihood cannot be computed accurately for these data; look for a response \
             that the predictors fit exactly, or for extreme values."
        )
    })
}

fn search(
    objective: &mut dyn Objective,
    kinds: &[Kind],
    start: &[f64],
    (iterations, enough): Limits,
) -> Option<Summit> {
    let (d, mut point) = (start.len(), start.to_vec());
    let (mut value, mut evaluations) = (objective.value(&point)?, 1);
    let mut gradient = objective.gradient()?;
    let mut secants: Vec<(Vec<f64>, Vec<f64>)> = Vec::new();
    let (mut iteration, mut last_gain) = (0, f64::INFINITY);
    loop {
        iteration += 1;
        let information = objective.information()?;
        let mut matrix = information.clone();
        secants[secants.len().saturating_sub(SECANTS)..]
            .iter()
            .for_each(|s| correct(&mut matrix, s));
        let step = propose(kinds, &point, &gradient, &matrix)?;
        let (mut moves, gain) = (step.moves(kinds, &point, 1.0), step.gain);
        let noise = objective.noise();
        let stalled = gain < LOOSE_TOLERANCE && (noise.is_some() || last_gain <= 0.0);
        let done = gain < TOLERANCE || stalled || (iteration > 3 && enough(&point));
        let mut next = None;
        if !done && iteration <= iterations {
            // A stochastic value and gradient disagree a little, and it is the gradient that leads.
            let slack = noise.map_or(1e-13 * value.abs(), |noise| 1e-6 + noise);
            for attempt in 1..=if gain < LOOSE_TOLERANCE { 5 } else { 25 } {
                let mut trial = point.clone();
                add_scaled(&mut trial, 1.0, &moves);
                evaluations += 1;
                if let Some(found) = objective.value(&trial).filter(|&found| found >= value - slack)
                {
                    next = Some((trial, found));
                    break;
                }
                // Damping turns the step towards the gradient, which is slow along a ridge.
                let late = attempt - STRAIGHT_ATTEMPTS;
                if late <= 0 {
                    moves = step.moves(kinds, &point, 0.5f64.powi(attempt));
                    continue;
                }
                let mut damped = matrix.clone();
                let damping = 1.0 + 0.01 * 4f64.powi(late.min(4));
                damped.iter_mut().step_by(d + 1).for_each(|entry| *entry *= damping);
                moves = propose(kinds, &point, &gradient, &damped)?.moves(kinds, &point, 1.0);
                moves.iter_mut().for_each(|length| *length *= 0.5f64.powi(late));
            }
            if next.is_none() {
                objective.value(&point)?;
                objective.gradient()?;
            }
        }
        let Some((trial, found)) = next else {
            if !done && iteration <= iterations && !secants.is_empty() {
                secants.clear();
                continue;
            }
            let converged = gain < 10.0 * LOOSE_TOLERANCE;
            let shortfall = gain;
            // A step may also reach a wall from afar, along a ridge on which nothing is gained.
            let reached = |a: usize| information[a * (d + 1)] * step.delta[a].powi(2) < 0.01;
            let sides = (0..d).map(|a| if reached(a) { step.sides[a] } else { 0.0 }).collect();
            return Some(Summit {
                point,
                value,
                gradient,
                information,
                sides,
                shortfall,
                converged,
                evaluations,
            });
        };
        (point, last_gain, value) = (trial, found - value, found);
        let mut fall = std::mem::replace(&mut gradient, objective.gradient()?);
        add_scaled(&mut fall, -1.0, &gradient);
        // Curvature changes too fast along a long move, or towards the boundary, to learn from.
        (0..d).filter(|&a| step.sides[a] != 0.0).for_each(|a| (moves[a], fall[a]) = (0.0, 0.0));
        let long = (0..d).any(|a| kinds[a] != Kind::Coefficient && moves[a].abs() > 0.25);
        if long || gain > 2.0 {
            secants.clear();
        } else {
            secants.push((moves, fall));
        }
    }
}
