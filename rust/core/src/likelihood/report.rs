//! From a maximum in free coordinates to estimates, their covariance and their boundaries.

use super::chart::{Chart, Kind};
use super::information::{Spectrum, derivative};
use super::lanczos::standard_error;
use super::peaks::TIE;
use super::scoring::Summit;
use super::shears::Sheared;
use super::solver::GROUPS;
use super::{Likelihood, return_to};
use crate::covariance::Covariance;
use crate::math::{add_scaled, dot};
use crate::parameters::Parameters;
use crate::spec::likelihood::{Information, Maximum, Method};

/// A scaled eigenvalue of the information below this marks a direction that the data say nothing of.
const FLAT: f64 = 1e-7;
/// A summit that is lower than the best by less than this lies in its 95% profile intervals.
const RIVAL: f64 = 1.92;

/// The derivative of [`Sheared::reported`] by each coordinate.
pub fn jacobian(sheared: &Sheared, point: &[f64]) -> Vec<Vec<f64>> {
    let column = |at| derivative(point, at, |moved| Some(sheared.reported(moved)));
    (0..point.len()).filter_map(column).collect()
}

/// The reported parameters that are at the end of their range when a coordinate is.
fn owners(sheared: &Sheared, summit: &Summit, coordinate: usize) -> Vec<usize> {
    let mut entries =
        sheared.matrices.iter().flat_map(|matrix| (matrix.first..).zip(matrix.owners()));
    if let Some((_, owner)) = entries.find(|(at, _)| *at == coordinate) {
        return vec![owner];
    }
    let changed = |from: &[f64], by: f64, share: f64| -> Vec<usize> {
        let mut moved = from.to_vec();
        moved[coordinate] += by;
        let pairs = sheared.reported(from).into_iter().zip(sheared.reported(&moved)).enumerate();
        pairs.filter(|(_, (a, b))| (a - b).abs() > share * a.abs()).map(|(at, _)| at).collect()
    };
    let runaways = changed(&summit.point, summit.sides[coordinate], 1e-3);
    if !runaways.is_empty() {
        return runaways;
    }
    // A variance that is a sum of coefficients is zero.
    Vec::from_iter(changed(&sheared.model.start(), 0.01, 1e-10).pop())
}

/// The summit with its variances and correlations moved all the way to their boundaries.
fn edge(Chart { sheared, kinds, .. }: &Chart, summit: &Summit) -> Vec<f64> {
    let mut edge = summit.point.clone();
    let bounded = (0..kinds.len()).filter(|&a| summit.sides[a] != 0.0 && summit.converged);
    for a in bounded.filter(|&a| !matches!(kinds[a], Kind::Other { .. })) {
        edge[a] = summit.sides[a] * f64::INFINITY;
        if !sheared.reported(&edge).iter().all(|value| value.is_finite()) {
            edge[a] = summit.point[a];
        }
    }
    edge
}

/// The log-likelihood and the estimates at the second summit, if it is nearly as high as the first.
pub fn rival(
    likelihood: &mut dyn Likelihood,
    chart: &Chart,
    summits: &[Summit],
) -> Option<(f64, Vec<f64>)> {
    let (best, others) = summits.split_first().filter(|(best, _)| best.converged)?;
    let close = |other: &&Summit| (TIE..RIVAL).contains(&(best.value - other.value));
    let rival =
        others.iter().filter(|other| other.converged && other.shortfall < 1e-5).find(close)?;
    return_to(likelihood, rival)?;
    let theta = likelihood.conditional(chart.sheared)?.theta;
    let coefficients = &theta[chart.sheared.model.design.effects()..];
    Some((rival.value, [coefficients, &chart.sheared.reported(&edge(chart, rival))].concat()))
}

/// Whether the data say nothing of one of a spectrum's directions. A narrow ridge has a tiny
/// eigenvalue too, but there the standard error is short.
fn is_flat((value, vector): &(f64, Vec<f64>)) -> bool {
    *value <= FLAT && vector.iter().any(|entry| entry * entry > 10.0 * value)
}

/// The summit's sides, less those of variances that a flat ridge has merely led to zero.
fn binding(kinds: &[Kind], summit: &Summit) -> Vec<f64> {
    let (d, mut sides) = (kinds.len(), summit.sides.clone());
    let flats = |sides: &[f64]| {
        let free: Vec<usize> = (0..d).filter(|&a| sides[a] == 0.0).collect();
        let spectrum = Spectrum::new(&summit.information, d, &free);
        spectrum.map(|spectrum| spectrum.pairs.iter().filter(|pair| pair.0 < 1e-3 * FLAT).count())
    };
    for a in (0..d).filter(|&a| summit.sides[a] != 0.0) {
        let idle = summit.gradient[a].powi(2) < 1e-6 * summit.information[a * (d + 1)];
        if idle && kinds[a].is_variance() {
            let before = flats(&sides);
            sides[a] = 0.0;
            if flats(&sides) <= before {
                sides[a] = summit.sides[a];
            }
        }
    }
    sides
}

/// Minus the Hessian on the `average` information's coordinates, from differences of the gradient
/// along its eigenvectors. Along the axes, a small eigenvalue would be lost in their errors.
fn observed(
    likelihood: &mut dyn Likelihood,
    summit: &Summit,
    average: &Spectrum,
) -> Option<Vec<f64>> {
    let d = summit.point.len();
    let mut matrix = vec![0.0; d * d];
    // Each pair of eigenvectors takes its entry from the step along the stiffer.
    let mut softer: Vec<(&[f64], Vec<f64>)> = Vec::new();
    for (value, vector) in &average.pairs {
        let longest = vector.iter().fold(0.0, |longest, entry| entry.abs().max(longest));
        let length = (1e-3 / value.abs().sqrt()).min(0.3).min(1e-3 / longest);
        let fall = [length, -length].into_iter().find_map(|step| {
            let mut point = summit.point.clone();
            add_scaled(&mut point, step, vector);
            likelihood.value(&point)?;
            let pairs = summit.gradient.iter().zip(likelihood.gradient()?);
            Some(pairs.map(|(before, after)| (before - after) / step).collect::<Vec<_>>())
        })?;
        let (own, mut row) = (average.dual(vector), vec![0.0; d]);
        add_scaled(&mut row, 0.5 * dot(&fall, vector), &own);
        softer.iter().for_each(|(other, its)| add_scaled(&mut row, dot(&fall, other), its));
        for (a, out) in matrix.chunks_exact_mut(d).enumerate() {
            add_scaled(out, own[a], &row);
            add_scaled(out, row[a], &own);
        }
        softer.push((vector, own));
    }
    Some(matrix)
}

/// All that is reported of one summit.
pub fn describe(
    likelihood: &mut dyn Likelihood,
    chart: &Chart,
    summit: &Summit,
) -> Option<Maximum> {
    let (sheared, kinds, model) = (chart.sheared, &chart.kinds, chart.sheared.model);
    let (d, n, p) = (kinds.len(), model.design.effects(), model.design.fixed.len());
    let (mut conditional, noise) = (likelihood.conditional(sheared)?, likelihood.noise());
    let vectors = conditional.profiled.iter_mut().chain(&mut conditional.slopes);
    vectors.chain([&mut conditional.theta]).for_each(|vector| sheared.to_effects(vector));
    let summit = &Summit { sides: binding(kinds, summit), ..summit.clone() };
    let edge = edge(chart, summit);
    let bounded = || (0..d).filter(|&a| summit.sides[a] != 0.0 && summit.converged);
    let estimates = [&conditional.theta[n..], &sheared.reported(&edge)].concat();
    let (size, jacobian) = (estimates.len(), jacobian(sheared, &edge));
    // A correlation with an effect whose variance is zero moves nothing.
    let matters = |a: usize| kinds[a] == Kind::Coefficient || jacobian[a].iter().any(|&v| v != 0.0);
    let free: Vec<usize> = (0..d).filter(|&a| bounded().all(|b| a != b) && matters(a)).collect();
    let push = |direction: &[f64]| {
        let mut out = vec![0.0; size];
        direction[model.count()..].iter().enumerate().for_each(|(at, value)| out[at] = *value);
        direction
            .iter()
            .zip(&jacobian)
            .for_each(|(v, column)| add_scaled(&mut out[p..], *v, column));
        out
    };

    let average = Spectrum::new(&summit.information, d, &free)?;
    let mut errors = vec![0.0; size];
    if noise.is_some() {
        let mut shifts = Vec::new();
        for group in 0..GROUPS {
            likelihood.solver().restrict(Some(group));
            shifts.push(push(&average.solve(&likelihood.gradient()?)));
        }
        likelihood.solver().restrict(None);
        let error = |at: usize| standard_error(&shifts.iter().map(|s| s[at]).collect::<Vec<_>>());
        errors = (0..size).map(error).collect();
    }

    let gaussian = model.family.gaussian().is_some();
    let regular = |spectrum: &Spectrum| spectrum.pairs.iter().all(|pair| pair.0 > FLAT);
    let mut candidates = Vec::new();
    if average.pairs.iter().all(|pair| pair.0.abs() > FLAT)
        && !(gaussian && noise.is_some())
        && let Some(observed) = observed(likelihood, summit, &average)
    {
        // Under linear covariances, the average information is the mean of observed and expected.
        let linear = model.family.gaussian().is_some_and(|family| {
            model.covariances.iter().chain([&family.residual]).all(Covariance::is_linear)
        });
        if linear && bounded().all(|a| kinds[a] != Kind::Correlation) {
            let pairs = summit.information.iter().zip(&observed);
            candidates.push((
                Information::Expected,
                pairs.map(|(mean, seen)| 2.0 * mean - seen).collect(),
            ));
        }
        candidates.push((Information::Observed, observed));
    }
    let usable = |(name, matrix): (Information, Vec<f64>)| {
        Spectrum::new(&matrix, d, &free).filter(regular).map(|spectrum| (name, spectrum))
    };
    let (source, spectrum) =
        candidates.into_iter().find_map(usable).unwrap_or((Information::Average, average));

    // Independent standard normals move the parameters along `directions`, and the first of them
    // move the effects too.
    let (mut directions, mut moves, mut flat) = (Vec::new(), Vec::new(), vec![0.0; size]);
    for theta in &conditional.profiled {
        directions.push([&theta[n..], &vec![0.0; size - p]].concat());
        moves.extend(theta[..n].iter().map(|&value| value as f32));
    }
    for pair @ (value, vector) in &spectrum.pairs {
        if is_flat(pair) {
            flat.iter_mut().zip(push(vector)).for_each(|(flat, along)| *flat += along * along);
            continue;
        }
        let vector: Vec<f64> = vector.iter().map(|entry| entry / value.sqrt()).collect();
        directions.push(push(&vector));
        if !gaussian {
            let mut moved = vec![0.0; n];
            let pairs = vector[model.family_start()..].iter().zip(&conditional.slopes);
            pairs.for_each(|(length, slope)| add_scaled(&mut moved, *length, slope));
            moves.extend(moved.iter().map(|&value| value as f32));
        }
    }
    let mut covariance = vec![0.0; size * size];
    for along in &directions {
        let rows = covariance.chunks_exact_mut(size).zip(along);
        rows.for_each(|(row, length)| add_scaled(row, *length, along));
    }
    let unidentified = (0..size).filter(|&a| flat[a] > 1e-4 * covariance[a * (size + 1)]);
    let named = bounded().flat_map(|a| {
        let idle = |at: &usize| kinds[a] == Kind::Correlation && estimates[p + at] == 0.0;
        owners(sheared, summit, a).into_iter().filter(|at| !idle(at)).collect::<Vec<_>>()
    });
    let boundary = named.map(|at| (p + at) as u32);
    let sds = conditional.variances.iter().map(|variance| variance.max(0.0).sqrt());
    Some(Maximum {
        loglik: summit.value,
        loglik_error: noise.unwrap_or(0.0),
        information: source,
        directions: directions.concat(),
        boundary: boundary.collect(),
        unidentified: unidentified.map(|at| at as u32).collect(),
        profile: None,
        rival: None,
        rival_loglik: None,
        effect_mean: conditional.theta[..n].to_vec(),
        effect_sd: sds.collect(),
        effect_directions: moves,
        effect_precision: conditional.precision,
        events: conditional.events,
        solver: if noise.is_some() { Method::Iterative } else { Method::Direct },
        converged: summit.converged,
        shortfall: summit.shortfall,
        evaluations: summit.evaluations,
        free: model.count() + p,
        estimates,
        errors,
        covariance,
    })
}
