//! A rough maximiser that gives samplers a place and a scale to start from.

use mmmc_linalg::dense;

use super::{add_scaled, dot};
use crate::error::Result;

/// A point near a maximum, and the inverse of the curvature there.
#[derive(Clone)]
pub struct Peak {
    pub point: Vec<f64>,
    /// d×d and positive definite, with no standard deviation much above one.
    pub covariance: Vec<f64>,
}

impl Peak {
    /// The peak of independent coordinates.
    pub fn with_sds(point: Vec<f64>, sds: &[f64]) -> Self {
        let d = point.len();
        let entry = |at: usize| if at / d == at % d { sds[at / d].powi(2) } else { 0.0 };
        Self { covariance: (0..d * d).map(entry).collect(), point }
    }

    pub fn sd(&self, coordinate: usize) -> f64 {
        self.covariance[coordinate * (self.point.len() + 1)].sqrt()
    }
}

/// Climbs a log density by BFGS until the next step would gain less than a hundredth.
///
/// `density` overwrites its second argument with the gradient. It is finite at `start`.
pub fn climb(
    start: &[f64],
    mut density: impl FnMut(&[f64], &mut [f64]) -> Result<f64>,
) -> Result<Peak> {
    let d = start.len();
    let mut point = start.to_vec();
    let (mut gradient, mut next_gradient) = (vec![0.0; d], vec![0.0; d]);
    let mut value = density(&point, &mut gradient)?;
    let mut covariance = inverse_curvature(&point, &gradient, &mut density)?;
    let apply = |matrix: &[f64], v: &[f64]| -> Vec<f64> {
        matrix.chunks_exact(d.max(1)).map(|row| dot(row, v)).collect()
    };
    for _ in 0..100 + 2 * d {
        let direction = apply(&covariance, &gradient);
        let slope = dot(&direction, &gradient);
        if slope.is_nan() || slope < 0.02 {
            break;
        }
        let mut length = 1.0 / direction.iter().fold(1.0, |most, v| v.abs().max(most));
        let mut next = None;
        for _ in 0..20 {
            let mut trial = point.clone();
            add_scaled(&mut trial, length, &direction);
            let found = density(&trial, &mut next_gradient)?;
            if found >= value + 1e-4 * length * slope {
                next = Some((trial, found));
                break;
            }
            length *= 0.3;
        }
        let Some(next) = next else { break };
        (point, value) = next;
        let step: Vec<f64> = direction.iter().map(|v| v * length).collect();
        add_scaled(&mut gradient, -1.0, &next_gradient);
        let bend = dot(&step, &gradient);
        if bend > 1e-10 * length * slope {
            let moved = apply(&covariance, &gradient);
            let weight = 1.0 + dot(&moved, &gradient) / bend;
            for (at, entry) in covariance.iter_mut().enumerate() {
                let (a, b) = (at / d, at % d);
                *entry +=
                    (weight * step[a] * step[b] - moved[a] * step[b] - step[a] * moved[b]) / bend;
            }
        }
        gradient.copy_from_slice(&next_gradient);
    }
    if point != start {
        covariance = inverse_curvature(&point, &gradient, &mut density)?;
    }
    Ok(Peak { point, covariance })
}

/// Differences the gradient, and makes every eigenvalue of the curvature at least one.
fn inverse_curvature(
    point: &[f64],
    gradient: &[f64],
    density: &mut impl FnMut(&[f64], &mut [f64]) -> Result<f64>,
) -> Result<Vec<f64>> {
    let d = point.len();
    let mut curvature = vec![0.0; d * d];
    let (mut trial, mut moved) = (point.to_vec(), vec![0.0; d]);
    for a in 0..d {
        for step in [1e-4, -1e-4] {
            trial[a] = point[a] + step;
            if density(&trial, &mut moved)?.is_finite() {
                for b in 0..d {
                    let half = 0.5 * (gradient[b] - moved[b]) / step;
                    curvature[a * d + b] += half;
                    curvature[b * d + a] += half;
                }
                break;
            }
        }
        trial[a] = point[a];
    }
    let mut covariance = vec![0.0; d * d];
    match dense::eigen(&curvature, d) {
        Some((values, vectors)) => {
            for (value, vector) in values.iter().zip(vectors.chunks_exact(d.max(1))) {
                for (row, &entry) in covariance.chunks_exact_mut(d).zip(vector) {
                    add_scaled(row, entry / value.abs().max(1.0), vector);
                }
            }
        }
        None => covariance.iter_mut().step_by(d + 1).for_each(|entry| *entry = 0.01),
    }
    Ok(covariance)
}
