//! Climbs that end as soon as they meet the trail of an earlier one.

use super::chart::{Chart, Kind};
use super::scoring::{Objective, Summit, maximise};
use super::singular::maximise_past_singularity;
use crate::parameters::Parameters;
use crate::team::Team;

/// Points whose signatures differ by less than this lead to the same summit.
const NEAR: f64 = 0.12;
/// The same where the data are many, and any two maxima are far apart.
const ROUGHLY_NEAR: f64 = 0.5;
/// The same, in standard errors of a coefficient.
const NEAR_COEFFICIENT: f64 = 0.5;
/// The rise in a variance's signature that shows it to be well on its way.
const BRISK: f64 = 0.04;

/// Where a climb starts.
pub struct Start {
    pub point: Vec<f64>,
    /// Coordinates that wait for so many steps while the others adapt to them.
    pub held: Vec<usize>,
    pub wait: usize,
    /// A summit, if a step that leads there in every variance is to end the climb.
    pub goal: Option<Vec<f64>>,
}

/// What is known of one point. Each stage of a climb starts where the one before ended.
#[derive(Default)]
struct Evaluation {
    point: Vec<f64>,
    value: Option<f64>,
    gradient: Option<Vec<f64>>,
    information: Option<Vec<f64>>,
}

/// An objective that fails once a climb has nothing new to find.
pub struct Trails<'a> {
    objective: &'a mut dyn Objective,
    chart: &'a Chart<'a>,
    near: f64,
    /// Of the coefficients in a signature.
    weights: Vec<f64>,
    /// The signatures of earlier climbs' points, of this one's, and of its goal.
    known: Vec<Vec<f64>>,
    own: Vec<Vec<f64>>,
    goal: Option<Vec<f64>>,
    ended: bool,
    last: Evaluation,
    pub evaluations: usize,
}

impl<'a> Trails<'a> {
    /// `careful` climbs take more steps, to tell apart maxima that are close, or that differ in
    /// little but the coefficients, as those of Laplace's approximation can.
    pub fn new(
        objective: &'a mut dyn Objective,
        chart: &'a Chart,
        first: &Summit,
        careful: bool,
    ) -> Self {
        let (count, d) = (chart.sheared.model.count(), first.point.len());
        let weight =
            |a: usize| first.information[a * (d + 1)].abs().sqrt() * NEAR / NEAR_COEFFICIENT;
        let weights = (count..d).filter(|_| careful).map(weight).collect();
        let near = if careful { NEAR } else { ROUGHLY_NEAR };
        let (known, own, goal, ended, last, evaluations) = Default::default();
        let mut trails =
            Self { objective, chart, near, weights, known, own, goal, ended, last, evaluations };
        trails.own = vec![trails.signature(&chart.start), trails.signature(&first.point)];
        trails
    }

    /// The summit above `start`, unless it is known or the climb fails.
    pub fn climb(&mut self, start: Start, steps: usize, team: &Team) -> Option<Summit> {
        let (chart, mut from) = (self.chart, start.point);
        self.known.append(&mut self.own);
        (self.goal, self.ended) = (start.goal.map(|goal| chart.signature(&goal)), false);
        if !start.held.is_empty() {
            let mut kinds = chart.kinds.clone();
            start.held.iter().for_each(|&a| kinds[a] = Kind::Held);
            from = maximise(self, &kinds, &from, start.wait, team).ok()?.point;
        }
        maximise_past_singularity(self, chart, &from, steps, team).ok()
    }

    fn signature(&self, point: &[f64]) -> Vec<f64> {
        let mut signature = self.chart.signature(point);
        let coefficients = point[signature.len()..].iter().zip(&self.weights);
        signature.extend(coefficients.map(|(beta, weight)| beta * weight));
        signature
    }

    fn is_known(&self, here: &[f64]) -> bool {
        let near =
            |other: &Vec<f64>| other.iter().zip(here).all(|(a, b)| (a - b).abs() < self.near);
        let leads_to_goal = |(goal, from): (&Vec<f64>, &Vec<f64>)| {
            let mut variances = (0..goal.len()).filter(|&a| self.chart.kinds[a].is_variance());
            variances.all(|a| here[a] > (from[a] + BRISK).min(goal[a] - self.near))
        };
        self.known.iter().any(near)
            || self.goal.as_ref().zip(self.own.last()).is_some_and(leads_to_goal)
    }
}

impl Objective for Trails<'_> {
    fn value(&mut self, point: &[f64]) -> Option<f64> {
        self.ended |= self.is_known(&self.signature(point));
        if self.ended {
            // The climb accepts the point, asks for its gradient, and fails.
            return Some(f64::INFINITY);
        }
        if point != self.last.point {
            let value = self.objective.value(point);
            self.last = Evaluation { point: point.to_vec(), value, ..Evaluation::default() };
            self.evaluations += 1;
        }
        self.last.value
    }

    fn gradient(&mut self) -> Option<Vec<f64>> {
        (!self.ended).then_some(())?;
        if self.last.gradient.is_none() {
            self.own.push(self.signature(&self.last.point));
            self.last.gradient = self.objective.gradient();
        }
        self.last.gradient.clone()
    }

    fn information(&mut self) -> Option<Vec<f64>> {
        if self.last.information.is_none() {
            self.last.information = self.objective.information();
        }
        self.last.information.clone()
    }

    fn noise(&self) -> Option<f64> {
        self.objective.noise()
    }
}
