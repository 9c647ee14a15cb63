//! A Gaussian model's normal equations, and its likelihood with `theta` integrated out:
//!
//! log p(y | x) = ½ (log |W| + log |D| − log |Q| − penalised sum of squares) + constant.

use mmmc_linalg::Pattern;

use super::compiled::Compiled;
use super::{Assembler, Direct, Gram, Layout, Quadratic};
use crate::covariance::CovarianceAt;
use crate::design::Products;
use crate::error::{Result, invalid};
use crate::family::Gaussian;
use crate::math::dot;
use crate::model::{FixedPrior, Model};
use crate::parameters::Parameters;
use crate::team::Team;

pub struct Equations<'a> {
    pub model: &'a Model,
    pub gaussian: &'a Gaussian,
    pub layout: Layout,
    /// At the starting point. With W = K/σ², it is formed under K, so only K's parameters alter it.
    pub gram: Gram,
    /// The coefficients' prior, bordered about the Gram's origin.
    pub prior: Vec<f64>,
    fixed_prior: &'a FixedPrior,
    /// Kept only if K has parameters.
    assembler: Option<Assembler<'a>>,
    /// Stands in for the assembler where it is small enough.
    compiled: Option<Compiled>,
}

impl<'a> Equations<'a> {
    pub fn new(
        model: &'a Model,
        fixed_prior: &'a FixedPrior,
        max_bytes: usize,
        team: &Team,
    ) -> Result<Self> {
        let gaussian =
            model.family.gaussian().ok_or_else(|| invalid!("the response is not Gaussian"))?;
        if let Some(Products { pattern, gram, .. }) = &model.products {
            let layout = Layout::new(pattern.clone(), &model.design.terms, &model.covariances);
            let (gram, prior) = (gram.clone(), fixed_prior.bordered(&gram.origin));
            return Ok(Self {
                model,
                gaussian,
                layout,
                gram,
                prior,
                fixed_prior,
                assembler: None,
                compiled: None,
            });
        }
        let mut residual = gaussian.residual.workspace();
        let invalid_start = || invalid!("the residual covariance has no valid starting point");
        residual.set(&gaussian.residual.start()).ok_or_else(invalid_start)?;
        let assembler = Assembler::new(&model.design, gaussian.residual.pattern());
        let layout = assembler.layout(&model.covariances, max_bytes, team)?;
        let origin = assembler.least_squares(&gaussian.response, team)?;
        let prior = fixed_prior.bordered(&origin);
        let mut gram = Gram { origin, ..Gram::default() };
        assembler.assemble(&layout, quadratic(gaussian, &residual), &mut gram, team)?;
        let assembler = gaussian.residual.varies_among().then_some(assembler);
        let among = gaussian.residual.among.as_deref().filter(|_| assembler.is_some());
        let compiled = among.and_then(|among| {
            Compiled::new(&model.design, &gaussian.response, among, &layout, &gram.origin)
        });
        Ok(Self { model, gaussian, layout, gram, prior, fixed_prior, assembler, compiled })
    }

    /// The same model's equations in another basis.
    pub(super) fn with(&self, layout: Layout, gram: Gram) -> Self {
        Self { layout, gram, prior: self.prior.clone(), assembler: None, compiled: None, ..*self }
    }

    /// Frees Z'WZ, for a sampler that has made its own copy. Nothing can be factored afterwards.
    pub fn release_sparse_part(&mut self) {
        self.layout = Layout { pattern: Pattern::diagonal(0), slots: Vec::new() };
        self.gram.random = Vec::new();
    }

    /// Whether the Gram changes with the parameters.
    pub fn vary(&self) -> bool {
        self.assembler.is_some()
    }

    /// Roughly the nanoseconds that [`EquationsAt::set`] spends on the rows.
    pub fn assembly_cost(&self) -> f64 {
        if let Some(compiled) = &self.compiled {
            return compiled.cost() + self.gaussian.residual.cost();
        }
        let design = &self.model.design;
        let elements: usize =
            design.terms.iter().map(|term| term.members().len() * term.width).sum();
        let each = 1.0 + elements as f64 / design.rows.max(1) as f64;
        let links =
            self.gaussian.residual.pattern().filter(|_| self.vary()).map_or(0, |p| p.entries());
        links as f64 * (10.0 + 3.0 * each * (each + design.fixed.len() as f64))
    }

    pub fn workspace(&self) -> EquationsAt<'_> {
        EquationsAt {
            equations: self,
            covariances: self.model.covariances_at(),
            residual: self.gaussian.residual.workspace(),
            own: self.vary().then(|| (Vec::new(), self.gram.clone())),
        }
    }
}

fn quadratic<'a>(gaussian: &'a Gaussian, residual: &'a CovarianceAt) -> Quadratic<'a> {
    let weights = Some(&residual.among[..]).filter(|among| !among.is_empty());
    Quadratic { weights, centre: &gaussian.response, score: None }
}

/// The equations at one `x`.
pub struct EquationsAt<'a> {
    pub equations: &'a Equations<'a>,
    pub covariances: Vec<CovarianceAt<'a>>,
    pub residual: CovarianceAt<'a>,
    /// K's parameters and the Gram that was formed there.
    own: Option<(Vec<f64>, Gram)>,
}

impl<'a> EquationsAt<'a> {
    pub fn gram(&self) -> &Gram {
        self.own.as_ref().map_or(&self.equations.gram, |(_, gram)| gram)
    }

    /// The Gram, and the terms' covariances to change.
    pub fn split(&mut self) -> (&Gram, &mut [CovarianceAt<'a>]) {
        (self.own.as_ref().map_or(&self.equations.gram, |(_, gram)| gram), &mut self.covariances)
    }

    /// s = 1/σ²
    pub fn scale(&self) -> f64 {
        self.residual.within.precision[0]
    }

    /// Moves to `x`; `None` if a covariance is not positive definite there, or on interruption.
    pub fn set(&mut self, x: &[f64], team: &Team) -> Option<()> {
        let Equations { model, gaussian, layout, assembler, compiled, .. } = self.equations;
        let own = &x[model.family_start()..];
        model.set_covariances(x, &mut self.covariances)?;
        self.residual.set(own)?;
        let among = &own[gaussian.residual.within.count()..];
        if let (Some(assembler), Some((formed_at, gram))) = (assembler, &mut self.own)
            && formed_at != among
        {
            formed_at.clear();
            let quadratic = quadratic(gaussian, &self.residual);
            match compiled {
                Some(compiled) => compiled.assemble(&self.residual.among, gram),
                None => assembler.assemble(layout, quadratic, gram, team).ok()?,
            }
            formed_at.extend(among);
        }
        Some(())
    }

    /// Factors the system and returns the log-likelihood, less the family's constant.
    ///
    /// The coefficients are `integrated` over their prior, or else maximised over.
    pub fn log_likelihood(&self, direct: &mut Direct, integrated: bool) -> Option<f64> {
        let Equations { layout, prior, .. } = self.equations;
        direct.update(layout, self.gram(), self.scale(), &self.covariances, prior)?;
        // A negative sum of squares means that rounding has swamped it.
        (direct.squares > -1e-6).then_some(())?;
        let priors: f64 = self.covariances.iter().map(CovarianceAt::log_det).sum();
        Some(0.5 * (priors + self.residual.log_det() - direct.log_det(integrated) - direct.squares))
    }

    /// Adds the gradient of the last [`Self::log_likelihood`], from the selected inverse.
    pub fn add_gradient(&mut self, direct: &mut Direct, integrated: bool, gradient: &mut [f64]) {
        let mut vectors = if integrated { direct.fixed_directions() } else { Vec::new() };
        vectors.push(direct.mean());
        direct.factor.selected_inverse(&mut direct.values);
        self.add_gradient_from(&direct.values, &vectors, direct.squares, gradient);
    }

    /// The same from Q_uu⁻¹ on the pattern, any fixed directions followed by the mean, and the
    /// penalised sum of squares.
    pub fn add_gradient_from(
        &mut self,
        inverse: &[f64],
        vectors: &[Vec<f64>],
        squares: f64,
        gradient: &mut [f64],
    ) {
        let model = self.equations.model;
        self.equations.layout.set_scatter(inverse, vectors, &mut self.covariances);
        for (term, at) in self.covariances.iter().enumerate() {
            at.pull_back(&mut gradient[model.term_parameters(term)]);
        }
        self.residual.clear();
        let (mean, directions) = vectors.split_last().expect("the mean is there");
        let Equations { layout, gram, compiled, .. } = self.equations;
        if let Some(compiled) = compiled {
            compiled.scatter(
                (layout, &gram.origin),
                inverse,
                (mean, directions),
                &mut self.residual,
            );
        } else if self.equations.vary() {
            self.scatter_rows(inverse, mean, directions);
        } else {
            // tr(QQ⁻¹) is known, so what the priors leave of it belongs to the residuals.
            let (n, prior) = (model.design.effects(), self.equations.fixed_prior);
            let rows = || prior.precision.chunks_exact(prior.mean.len().max(1));
            let spread = |v: &[f64]| rows().zip(v).map(|(row, a)| a * dot(row, v)).sum::<f64>();
            let fixed = directions.iter().map(|direction| spread(&direction[n..])).sum::<f64>()
                - 2.0 * prior.log_density(&mean[n..], &mut vec![0.0; prior.mean.len()]);
            let terms: f64 = self.covariances.iter().map(CovarianceAt::trace).sum();
            let whole = (n + directions.len()) as f64 + squares;
            self.residual.within_scatter[0] = (whole - terms - fixed) / self.scale();
        }
        self.residual.pull_back(&mut gradient[model.family_start()..]);
    }

    /// Gives the residuals the scatter ee' + AQ⁻¹A'.
    fn scatter_rows(&mut self, inverse: &[f64], mean: &[f64], directions: &[Vec<f64>]) {
        let Equations { model: Model { design, .. }, gaussian, layout, .. } = self.equations;
        let mut outer = |theta: &[f64], less: &dyn Fn(usize) -> f64| {
            let rows = (0..design.rows).map(|row| design.eta(row, theta) - less(row));
            self.residual.add_outer(&rows.collect::<Vec<_>>());
        };
        outer(mean, &|row| gaussian.response[row]);
        directions.iter().for_each(|theta| outer(theta, &|row| design.fixed_part(row, &[])));
        self.residual.add_entries(|_, row, other| {
            let mut total = 0.0;
            for (left, right) in
                design.terms.iter().flat_map(|a| design.terms.iter().map(move |b| (a, b)))
            {
                left.each_in_row(row, |i, a| {
                    right.each_in_row(other, |j, b| {
                        let place = layout.pattern.find(i.max(j), i.min(j));
                        total += a * b * place.map_or(0.0, |place| inverse[place]);
                    });
                });
            }
            total
        });
    }
}
