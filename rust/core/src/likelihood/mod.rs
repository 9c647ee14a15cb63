//! Maximum likelihood and REML: exact for a Gaussian response, by Laplace's method for others.
//!
//! No prior takes part, except that a known variance stays as it is.

mod barrier;
mod chart;
mod cone;
mod gaussian;
mod information;
mod lanczos;
mod laplace;
mod peaks;
mod profile;
mod quadrature;
mod reduced;
mod report;
mod roots;
mod scoring;
mod shears;
mod singular;
mod solver;
#[cfg(test)]
mod tests;
mod trail;

use chart::Chart;
use gaussian::Profiled;
use laplace::{Laplace, Parts};
use quadrature::Rule;
use scoring::{Objective, Summit};
use shears::Sheared;
use solver::Solver;

use crate::design::{Design, Term};
use crate::error::{Result, invalid, require};
use crate::model::{FixedPrior, Model};
use crate::parameters::{Parameters, Scale};
use crate::spec::likelihood::{Maximum, Method, Settings, Triangle};
use crate::system::{Assembler, Equations, Layout, Rowwise};
use crate::team::Team;

/// What is known of `theta` at one point.
struct Conditional {
    theta: Vec<f64>,
    /// Of each of the user's unit effects, given the coefficients.
    variances: Vec<f64>,
    /// Q_uu's lower triangle: the precision of the effects' coordinates, given the coefficients.
    precision: Triangle,
    /// If the coefficients are not among the coordinates: vectors like `theta`, whose outer
    /// products sum to the covariance that the coefficients' uncertainty gives it.
    profiled: Vec<Vec<f64>>,
    /// Otherwise, the effects' derivative by each of the last coordinates: the family's, and those.
    slopes: Vec<Vec<f64>>,
    /// For each term, the median over units of their rows' total curvature; empty if Gaussian.
    events: Vec<f64>,
}

impl Conditional {
    /// From the mode of `theta`, and Q_uu and its inverse on the layout's pattern.
    fn new(
        (sheared, layout): (&Sheared, &Layout),
        theta: Vec<f64>,
        precision: Vec<f64>,
        inverse: &[f64],
    ) -> Self {
        let variances = sheared.effect_variances(layout, inverse);
        let starts = layout.pattern.starts.iter().map(|&at| at as u32).collect();
        let precision = Triangle { starts, rows: layout.pattern.rows.clone(), values: precision };
        let (profiled, slopes, events) = Default::default();
        Self { theta, variances, precision, profiled, slopes, events }
    }
}

/// A log-likelihood of `x`, followed by the coefficients unless it profiles them out.
trait Likelihood: Objective {
    fn solver(&mut self) -> &mut dyn Solver;

    /// The [`unit_information`] at the point of the last value.
    fn unit_information(&self) -> Vec<Vec<f64>>;

    /// Roughly the nanoseconds of a value with its derivatives.
    fn cost(&self) -> f64;

    /// At the point of the last gradient.
    fn conditional(&mut self, sheared: &Sheared) -> Option<Conditional>;
}

/// Z'WZ's diagonal for each effect of each term, averaged with the units that know most counting most.
fn unit_information(design: &Design, layout: &Layout, gram: &[f64], scale: f64) -> Vec<Vec<f64>> {
    let effect = |term: &Term, a: usize| {
        let own =
            term.effects().skip(a).step_by(term.width).map(|j| gram[layout.pattern.starts[j]]);
        scale * own.clone().map(|v| v * v).sum::<f64>() / own.sum::<f64>().max(f64::MIN_POSITIVE)
    };
    design.terms.iter().map(|term| (0..term.width).map(|a| effect(term, a)).collect()).collect()
}

/// Fits the model.
pub fn maximize(model: &Model, settings: &Settings, team: &Team) -> Result<Maximum> {
    let sheared = &Sheared::new(model, settings)?;
    with_likelihood(model, settings, team, |likelihood, start| {
        let chart = Chart::new(sheared, start, &[]);
        let first = barrier::maximise_up_to_edges(likelihood, &chart, settings.iterations, team)?;
        let chart = Chart::new(sheared, start, &likelihood.unit_information());
        // The first summit is nearly always the best, and the likelihood still stands there.
        let mut result = report::describe(likelihood, &chart, &first);
        let (described, cost) = (first.point.clone(), likelihood.cost());
        let summits = peaks::explore(likelihood, &chart, first, (settings.iterations, cost), team)?;
        let best = &summits[0];
        if best.point != described {
            result = return_to(likelihood, best)
                .and_then(|()| report::describe(likelihood, &chart, best));
        }
        let rival = report::rival(likelihood, &chart, &summits);
        team.check()?;
        let mut result =
            result.ok_or_else(|| invalid!("The standard errors cannot be computed."))?;
        (result.rival_loglik, result.rival) = rival.unzip();
        let Some(quantile) = settings.profile.filter(|_| best.converged) else {
            return Ok(result);
        };
        let mut limits = Vec::new();
        for parameter in 0..sheared.reported(start).len() {
            let wanted = (parameter, quantile, cost);
            limits.extend(profile::interval(likelihood, &chart, &summits, wanted, team)?);
        }
        Ok(Maximum { profile: Some(limits), ..result })
    })
}

/// Evaluates the likelihood and its gradient at a summit.
fn return_to(likelihood: &mut dyn Likelihood, summit: &Summit) -> Option<()> {
    likelihood.value(&summit.point)?;
    likelihood.gradient().map(drop)
}

/// Builds the model's likelihood, and lends it to `work` with a point to start from.
fn with_likelihood<T>(
    model: &Model,
    settings: &Settings,
    team: &Team,
    work: impl FnOnce(&mut dyn Likelihood, &[f64]) -> Result<T>,
) -> Result<T> {
    let bounded = model.scales().iter().any(|scale| matches!(scale, Some(Scale::Uniform { .. })));
    require!(!bounded, "a uniform prior would bound the likelihood's maximum; use another");
    require!(settings.probes > 0, "there must be at least one probe");
    let (design, p) = (&model.design, model.design.fixed.len());
    if let Some(gaussian) = model.family.gaussian() {
        require!(
            settings.quadrature <= 1,
            "A Gaussian likelihood is exact, so leave out quadrature=."
        );
        let rows = gaussian.residual.units;
        require!(rows > p, "There must be more rows than coefficients.");
        let flat = FixedPrior { mean: vec![0.0; p], precision: vec![0.0; p * p] };
        let equations = Equations::new(model, &flat, settings.max_bytes, team)?;
        // The terms and the residual start with equal shares of what least squares leaves.
        let mut typical = [0.0];
        gaussian.residual.within.root(&gaussian.residual.start(), &mut typical);
        let squares = equations.gram.fixed[(p + 1) * (p + 1) - 1];
        let mut share = squares / (rows as f64 * typical[0].powi(2));
        if gaussian.residual.within.count() == 0 {
            share = 1.0;
        }
        require!(share > 1e-24, "The predictors fit the response exactly, so no variance is left.");
        let start = start(model, share / (design.terms.len() + 1) as f64);
        let solver = solver::choose(&equations.layout.pattern, settings, team)?;
        return work(&mut Profiled::new(&equations, settings.reml, solver, team), &start);
    }
    require!(
        !settings.reml,
        "REML is defined only for a Gaussian response; use maximum likelihood."
    );
    let latent =
        model.family.latent_residuals(&model.family.parameters().start(), &vec![0.0; design.rows]);
    require!(
        model.family.coupling().is_none()
            && model.family.stride().unwrap_or(1) == 1
            && latent.is_none(),
        "Maximum likelihood is not available when a response's linear predictors are linked, as \
         in a multinomial model or with correlated latent residuals; use sample()."
    );
    let rule =
        (settings.quadrature > 1).then(|| Rule::new(model, settings.quadrature)).transpose()?;
    let rowwise = &Rowwise::new(model);
    let assembler = &Assembler::new(&rowwise.design, None);
    let layout = &assembler.layout(&model.covariances, settings.max_bytes, team)?;
    let parts = Parts { model, rowwise, assembler, layout, rule: rule.as_ref(), team };
    let mut laplace = Laplace::new(parts, solver::choose(&layout.pattern, settings, team)?);
    let mut point = start(model, 0.25);
    point[model.family_start()..].copy_from_slice(&model.family.parameters().start());
    point.extend(laplace.fixed_start());
    work(&mut laplace, &point)
}

/// The model's own start, with every variance multiplied by `share`.
fn start(model: &Model, share: f64) -> Vec<f64> {
    let shifted = |(x, scale): (f64, Option<Scale>)| x + scale.map_or(0.0, |_| 0.5 * share.ln());
    model.start().into_iter().zip(model.scales()).map(shifted).collect()
}
