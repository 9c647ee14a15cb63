//! The covariance of a term's effects, or of residuals, whose units are the rows.

use super::record::{structs, variants, words};
use super::{Fields, Record};
use crate::error::Result;

structs! {
    /// The covariance K⁻¹ ⊗ Σ of J units with k effects each.
    pub struct Covariance {
        /// Σ; `None` for the identity, which is not reported.
        pub within: Option<Within>,
        /// K; `None` if the units are independent and alike.
        pub among: Option<Structure>,
    }

    /// The k×k covariance Σ of one unit's effects.
    pub struct Within {
        /// A plausible standard deviation of each effect, for starting values.
        pub typical: Vec<f64>,
        pub prior: MatrixPrior as inline,
    }

    /// An inverse Wishart distribution.
    pub struct Wishart {
        pub df: f64,
        /// k×k
        pub scale: Vec<f64>,
    }
}

impl Covariance {
    /// Independent units that have one effect each, with a standard deviation of about `typical`.
    pub fn scalar(prior: Prior, typical: f64) -> Self {
        let prior = MatrixPrior::Separate { priors: vec![prior], correlated: false };
        Self { within: Some(Within { typical: vec![typical], prior }), among: None }
    }
}

/// The prior of Σ. In a record, its keys tell which it is.
#[derive(Debug, Clone, PartialEq)]
pub enum MatrixPrior {
    /// One for each variance, and if the effects are `correlated`, LKJ(1) on their correlations.
    Separate {
        priors: Vec<Prior>,
        correlated: bool,
    },
    Wishart(Wishart),
    /// Σ itself.
    Known(Vec<f64>),
}

impl Fields for MatrixPrior {
    fn take_from(record: &mut Record) -> Result<Self> {
        Ok(if let Some(known) = record.take("known")? {
            Self::Known(known)
        } else if let Some(wishart) = record.take("wishart")? {
            Self::Wishart(wishart)
        } else {
            Self::Separate {
                priors: record.take("priors")?,
                correlated: record.take("correlated")?,
            }
        })
    }

    fn add_to(self, record: Record) -> Record {
        match self {
            Self::Known(known) => record.with("known", known),
            Self::Wishart(wishart) => record.with("wishart", wishart),
            Self::Separate { priors, correlated } => {
                record.with("priors", priors).with("correlated", correlated)
            }
        }
    }
}

variants! {
    /// The prior of one variance.
    pub enum Prior by "name" {
        /// On the standard deviation.
        "half_t" => HalfT { df: f64, scale: f64 },
        "inverse_gamma" => InverseGamma { shape: f64, scale: f64 },
        /// `upper` may be infinite.
        "uniform_variance" => UniformVariance { lower: f64, upper: f64 },
        /// `upper` may be infinite.
        "uniform_sd" => UniformSd { lower: f64, upper: f64 },
        "known" => Known { variance: f64 },
    }
}

variants! {
    /// How the units depend on one another.
    pub enum Structure by "name" {
        "variance" => Variance(spec: Variance),
        "markov" => Markov(spec: Markov),
        "blocks" => Blocks(spec: Blocks),
        "fixed" => Known(spec: KnownPrecision),
        "responses" => Responses(spec: Responses),
    }
}

variants! {
    /// The variance of each class of units.
    pub enum VarianceFunction by "link" {
        "log" => Log { linear: Linear },
        "identity" => Identity { linear: Linear },
        /// z'Ωz
        "quadratic" => Quadratic {
            width: usize,
            /// Each class's z, of `width` values.
            covariates: Vec<f64>,
            /// Ω
            within: Within,
        },
    }
}

words! {
    /// The function of a correlation ρ that is linear in its coefficients.
    pub enum CorrelationLink {
        /// log((1 + ρ) / (1 − ρ))
        "atanh" => Atanh,
        "logit" => Logit,
        "log" => Log,
    }
}

structs! {
    /// A variance for each unit, as a function of its covariates.
    pub struct Variance {
        pub function: VarianceFunction as inline,
        /// Each unit's class.
        pub classes: Vec<u32>,
        /// The step in the function's coordinates that adds 1 to every log variance.
        pub level: Option<Vec<f64>>,
        pub correlation: Option<Box<Structure>>,
    }

    /// Series in which each unit depends only on the one before it.
    pub struct Markov {
        /// The log of the correlation, for each class of links.
        pub linear: Linear,
        /// Each link's first unit.
        pub earlier: Vec<u32>,
        /// Each link's second unit.
        pub later: Vec<u32>,
        /// Each link's class.
        pub classes: Vec<u32>,
    }

    /// Correlations within dense blocks. Blocks have one *shape* if their pairs' classes agree.
    pub struct Blocks {
        /// For each class of pairs. One more class, the last, is uncorrelated.
        pub linear: Linear,
        pub link: CorrelationLink,
        /// The units in a block of each shape.
        pub sizes: Vec<u32>,
        /// The blocks of each shape.
        pub repeats: Vec<u32>,
        /// Every unit, by shape and then by block.
        pub members: Vec<u32>,
        /// By shape, the class of each pair below the diagonal, row by row.
        pub classes: Vec<u32>,
    }

    /// A sparse K without parameters.
    pub struct KnownPrecision {
        pub diagonal: Vec<f64>,
        /// The row of each entry below the diagonal.
        pub rows: Vec<u32>,
        pub columns: Vec<u32>,
        /// Those entries.
        pub below: Vec<f64>,
        /// The bytes that K's factor may take.
        pub memory: usize,
        /// B, if the units are only coordinates v, and the effects are reported as Bv.
        pub basis: Option<Sparse>,
    }

    /// The residuals of several responses. An observation has a row for each one that it has.
    pub struct Responses {
        /// The number of responses.
        pub width: usize,
        /// Their covariance.
        pub within: Within,
        /// For each kind of observation, `width` flags for the responses that it has.
        pub present: Vec<u32>,
        /// Each observation's kind.
        pub kinds: Vec<u32>,
    }

    /// The linear predictor of a variance or correlation function, in d coefficients c.
    pub struct Linear {
        /// d
        pub count: usize,
        /// Whether c is the exponential of the engine's coordinates, and not those themselves.
        pub positive: bool,
        /// Valid coordinates.
        pub start: Vec<f64>,
        /// Times c, each class's predictor.
        pub basis: Sparse,
        /// Times c, the values that are reported.
        pub report: Sparse,
        /// Times c, a normal vector with variance I. With no rows, the prior is flat.
        pub prior: Sparse,
        /// That vector's mean.
        pub prior_mean: Vec<f64>,
    }

    /// A sparse matrix, by rows.
    pub struct Sparse {
        /// Row i owns entries `starts[i]..starts[i + 1]`.
        pub starts: Vec<u32>,
        pub columns: Vec<u32>,
        pub values: Vec<f64>,
    }
}
