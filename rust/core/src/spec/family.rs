//! The responses, and their distribution.

use super::record::structs;
use super::{Covariance, Record, Within};
use crate::array::Array;
use crate::error::{Result, invalid};

structs! {
    /// A distribution's name, its data, and the priors of its own parameters.
    ///
    /// A family takes the fields that it uses, and one that is left over is an error. Where an
    /// observation has K linear predictors it has K rows.
    #[derive(Default)]
    pub struct Family {
        /// A name in `family/registry.rs`, such as `poisson`; or else one of two more.
        ///
        /// `censored` is Gaussian, with bounds. `latent` is an ordinal probit model with correlated
        /// residuals. Its observations' rows are followed by as many again, whose last term holds
        /// the noise behind those residuals.
        pub name: String,
        /// `None` for the family's default.
        pub link: Option<String>,
        /// For each row. Categories are numbered from zero, and a multinomial observation has the
        /// count of each one but the first. Beside bounds, it is any value between them.
        pub response: Option<Array<f64>>,
        /// Each response's bounds, which are equal where it was observed. One may be infinite.
        pub lower: Option<Array<f64>>,
        pub upper: Option<Array<f64>>,
        /// For each observation; `None` if each has one.
        pub trials: Option<Array<f64>>,
        /// How many times each observation counts.
        pub weights: Option<Array<f64>>,
        /// The number of categories. An ordinal model has an intercept and cut points that sum to
        /// zero, and reports all the cut points but the first.
        pub levels: Option<usize>,
        /// Of the normal prior on each cut point; `None` for a flat one.
        pub cut_precision: Option<f64>,
        /// The prior of a dispersion that all rows share, as if it were a variance.
        pub within: Option<Within>,
        /// Of the residuals, with the rows as its units.
        pub covariance: Option<Covariance>,
    }
}

impl Family {
    /// A family under its default link, with nothing but a response.
    pub fn new(name: &str, response: impl Into<Array<f64>>) -> Self {
        Self { name: name.into(), response: Some(response.into()), ..Self::default() }
    }

    /// Fails if any field is left, besides the name and the link.
    pub(crate) fn require_taken(self) -> Result<()> {
        let name = self.name.clone();
        match Record::of(self).entries().find(|(key, _)| key != "name" && key != "link") {
            Some((key, _)) => Err(invalid!("the {name} family takes no `{key}`")),
            None => Ok(()),
        }
    }
}
