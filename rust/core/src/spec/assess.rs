//! The settings and results of judging S stored draws. P and N are as in [`super::Model`].

use super::record::structs;
use crate::array::Array;

structs! {
    /// Draws of everything on which the likelihood depends.
    pub struct Draws {
        /// S
        pub count: usize,
        /// S×P. A family's coordinates are recovered from these by Newton's method.
        pub draws: Array<f64>,
        /// N×S. Where a term has a basis, these are its coordinates.
        pub effect_draws: Array<f32>,
    }

    /// Asks for the log density of each of m observations, at each draw.
    pub struct Densities {
        pub draws: Draws as inline,
        /// Each observation's first row, and then the number of rows.
        pub starts: Vec<u32>,
    }

    /// Asks for a [`Pointwise`] summary of those.
    pub struct Tallies {
        pub densities: Densities as inline,
        /// How many of the largest importance ratios to smooth.
        pub tail: usize,
    }

    /// For each observation, what WAIC and PSIS-LOO need.
    pub struct Pointwise {
        /// The log of its mean density.
        pub lppd: Vec<f64>,
        /// Of its log density.
        pub variance: Vec<f64>,
        pub elpd_loo: Vec<f64>,
        pub pareto_k: Vec<f64>,
    }

    /// Asks for some observations' latent residuals, at each draw.
    pub struct Residuals {
        pub draws: Draws as inline,
        pub observations: Vec<u32>,
    }
}
