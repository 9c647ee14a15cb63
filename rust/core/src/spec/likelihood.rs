//! The settings and results of maximum likelihood. P, p and N are as in [`super::Model`].

use super::Record;
use super::record::{structs, words};

words! {
    /// How systems in the effects' precision are solved.
    pub enum Method {
        /// Directly, unless the factor is too large or too slow.
        "auto" => Auto,
        "direct" => Direct,
        "iterative" => Iterative,
    }
}

words! {
    /// The kind of information matrix behind standard errors.
    pub enum Information {
        "expected" => Expected,
        "observed" => Observed,
        "average" => Average,
    }
}

structs! {
    /// How to maximise. No prior on a variance may be uniform, as it would bound the search.
    pub struct Settings {
        pub reml: bool = false,
        /// Points of adaptive quadrature; one is Laplace's approximation.
        pub quadrature: usize = 1,
        /// The normal quantile of the profile intervals, if they are wanted.
        pub profile: Option<f64>,
        pub iterations: usize = 200,
        pub solver: Method = Method::Auto,
        /// The iterative method's random vectors.
        pub probes: usize = 16,
        /// Of those vectors.
        pub seed: u64 = 0,
        pub max_bytes: usize = 1 << 32,
        /// For each term and then the residual, any k×k matrix T by which its covariates were
        /// multiplied. Results are in the user's effects Tu, but for [`Maximum::effect_precision`].
        pub shears: Vec<Option<Vec<f64>>> = Vec::new(),
        /// For each term, anything that was subtracted from the rows of its variance function.
        pub centres: Vec<Option<Vec<f64>>> = Vec::new(),
    }

    /// The highest maximum that was found.
    pub struct Maximum {
        /// Under REML, for the standardised X.
        pub loglik: f64,
        /// Its Monte Carlo error; zero under the direct solver.
        pub loglik_error: f64,
        /// P values.
        pub estimates: Vec<f64>,
        /// Their Monte Carlo errors.
        pub errors: Vec<f64>,
        /// P×P
        pub covariance: Vec<f64>,
        pub information: Information,
        /// Vectors of P values, whose outer products sum to the covariance.
        pub directions: Vec<f64>,
        /// The places among the P that are at the end of their range.
        pub boundary: Vec<u32>,
        /// The places of which the data say nothing.
        pub unidentified: Vec<u32>,
        /// Two limits for each of the last P − p, if they were wanted and the search converged.
        pub profile: Option<Vec<f64>>,
        /// The estimates at another maximum that is nearly as high.
        pub rival: Option<Vec<f64>>,
        pub rival_loglik: Option<f64>,
        /// The N conditional modes.
        pub effect_mean: Vec<f64>,
        /// Their conditional standard deviations.
        pub effect_sd: Vec<f64>,
        /// How the modes move along each of the first `directions`.
        pub effect_directions: Vec<f32>,
        /// Of the effects' coordinates, given the parameters.
        pub effect_precision: Triangle,
        /// For each term, the median information of a unit; empty if the response is Gaussian.
        pub events: Vec<f64>,
        /// The one that was used.
        pub solver: Method,
        pub converged: bool,
        /// What one more step was expected to gain.
        pub shortfall: f64,
        pub evaluations: usize,
        /// The number of parameters that were estimated.
        pub free: usize,
    }

    /// A sparse symmetric matrix's lower triangle, by columns.
    pub struct Triangle {
        /// Column j owns entries `starts[j]..starts[j + 1]`.
        pub starts: Vec<u32>,
        pub rows: Vec<u32>,
        pub values: Vec<f64>,
    }
}

impl Default for Settings {
    fn default() -> Self {
        Record::default().read().expect("every setting has a default")
    }
}
