//! Every distribution, by its family's name and link.

use super::distribution::{Distribution, Draws, Observation};
use super::links::{Cloglog, Logit, Probit};
use super::{Family, binomial, gamma, multinomial, negbinomial, normal, ordinal, poisson};
use crate::error::{Result, invalid};
use crate::math::random::Rng;
use crate::spec;

/// A family's first link is its default.
pub const REGISTERED: &[Registered] = &[
    Registered::of::<normal::Normal>("gaussian", "identity"),
    Registered::of::<binomial::Binomial<Logit>>("binomial", "logit"),
    Registered::of::<binomial::Binomial<Probit>>("binomial", "probit"),
    Registered::of::<binomial::Binomial<Cloglog>>("binomial", "cloglog"),
    Registered::of::<poisson::Poisson>("poisson", "log"),
    Registered::of::<negbinomial::NegativeBinomial>("negbinomial", "log"),
    Registered::of::<ordinal::Ordinal<Logit>>("ordinal", "logit"),
    Registered::of::<ordinal::Ordinal<Probit>>("ordinal", "probit"),
    Registered::of::<multinomial::Multinomial>("multinomial", "logit"),
    Registered::of::<gamma::Gamma>("gamma", "log"),
];

type Build = fn(&mut spec::Family, usize) -> Result<Box<dyn Family>>;
type Draw = fn(Draws, f64, Option<&[f64]>, &mut Rng, &mut [f64]);

/// A [`Distribution`] that is chosen at run time. The fields are the items of that trait.
pub struct Registered {
    pub name: &'static str,
    pub link: &'static str,
    pub discrete: bool,
    pub needs_noise: bool,
    pub family: Build,
    /// `None` unless it can have so many predictors and own parameters.
    pub columns: fn(usize, usize) -> Option<(usize, usize)>,
    pub mean: fn(Draws, &mut [f64]),
    pub variance: fn(&mut [f64], &[f64]),
    pub link_variance: fn(&mut [f64], &[f64]),
    pub draw: Draw,
    /// With its constant, at each draw.
    pub log_density: fn(Observation, Draws, &mut [f64]),
    #[cfg(test)]
    pub check: fn(&Self),
}

impl Registered {
    const fn of<D: Distribution>(name: &'static str, link: &'static str) -> Self {
        Self {
            name,
            link,
            discrete: D::DISCRETE,
            needs_noise: D::NEEDS_NOISE,
            family: D::family,
            columns: columns::<D>,
            mean: D::mean,
            variance: D::variance,
            link_variance: D::link_variance,
            draw: D::draw,
            log_density: log_density::<D>,
            #[cfg(test)]
            check: super::distribution_tests::check::<D>,
        }
    }

    pub fn find(name: &str, link: Option<&str>) -> Result<&'static Self> {
        let named = |own: &&Self| own.name == name && link.is_none_or(|link| link == own.link);
        REGISTERED.iter().find(named).ok_or_else(|| match link {
            Some(link) => invalid!("there is no family called `{name}` with the link `{link}`"),
            None => invalid!("there is no family called `{name}`"),
        })
    }
}

fn columns<D: Distribution>(predictors: usize, own: usize) -> Option<(usize, usize)> {
    let fits = D::PREDICTORS.is_none_or(|k| k == predictors) && D::OWN.is_none_or(|n| n == own);
    fits.then(|| D::columns(predictors, own))
}

fn log_density<D: Distribution>(seen: Observation, at: Draws, out: &mut [f64]) {
    if !D::is_possible(seen) {
        return out.fill(f64::NEG_INFINITY);
    }
    let (constant, mut eta, mut own) = (D::constant(seen), Vec::new(), Vec::new());
    for (draw, out) in out.iter_mut().enumerate() {
        for (values, all) in [(&mut eta, at.eta), (&mut own, at.own)] {
            values.clear();
            values.extend(all.iter().skip(draw).step_by(at.count));
        }
        *out = constant + D::new(&own).log_density(seen, &eta);
    }
}
