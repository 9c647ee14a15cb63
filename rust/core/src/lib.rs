//! Multilevel models with crossed and multiple-membership classifications.
//!
//! Describe a model with the plain data of [`spec`], check it with [`Model::new`], and then
//! [maximise](likelihood::maximize) its likelihood or [sample](run::sample) its posterior. Here
//! eight counts come from four areas, each with a random intercept:
//!
//! ```
//! use mmmc_core::spec::{self, Covariance, Family, Fixed, Prior, Term};
//! use mmmc_core::{Control, Model, Team, likelihood, run};
//!
//! let areas = vec![0, 0, 1, 1, 2, 2, 3, 3];
//! let counts = vec![3.0, 5.0, 19.0, 22.0, 6.0, 4.0, 11.0, 10.0];
//! let variance = Covariance::scalar(Prior::HalfT { df: 3.0, scale: 2.5 }, 1.0);
//! let model = Model::new(spec::Model {
//!     rows: 8,
//!     offset: None,
//!     fixed: Fixed::unscaled(vec![None], 10.0), // An intercept, whose prior has an sd of 10.
//!     terms: vec![Term::intercept(4, areas, variance)],
//!     family: Family::new("poisson", counts),
//!     products: None,
//! })?;
//!
//! let control = Control::default(); // Another thread can watch or stop the work through this.
//! let team = Team::new(&control, 2);
//!
//! // The parameters are the intercept and then the areas' variance.
//! let maximum = likelihood::maximize(&model, &Default::default(), &team)?;
//! assert!(maximum.converged);
//! assert!((maximum.estimates[0] - 2.1).abs() < 0.1 && (maximum.estimates[1] - 0.35).abs() < 0.1);
//!
//! let settings = spec::sampling::Settings { chains: 2, draws: 500, ..Default::default() };
//! let samples = run::sample(&model, &settings, &team)?;
//! let intercept = samples.draws.iter().step_by(2).sum::<f64>() / 1000.0;
//! assert!((intercept - maximum.estimates[0]).abs() < 0.3);
//! # Ok::<(), mmmc_core::Error>(())
//! ```

mod array;
pub mod assess;
pub mod covariance;
pub mod design;
pub mod diagnostics;
mod error;
pub mod family;
pub mod likelihood;
pub mod math;
mod model;
pub mod parameters;
pub mod predict;
pub mod run;
pub mod sampler;
pub mod spec;
pub mod system;
pub mod task;
mod team;
#[cfg(test)]
mod testing;

pub use array::Array;
pub use error::{Error, Result};
pub use model::{FixedPrior, Model};
pub use parameters::Parameters;
pub use team::{Control, Team};
