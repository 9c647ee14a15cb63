//! The settings of the tasks that need S draws but no model. All are in the user's units.

use super::likelihood::Triangle;
use super::record::{structs, words};
use super::{CorrelationLink, Fields, Record};
use crate::array::Array;
use crate::error::Result;

structs! {
    /// n rows with K linear predictors each, and draws of all that their responses depend on.
    pub struct Predictor {
        /// n
        pub rows: usize,
        /// S
        pub draws: usize,
        /// K
        pub width: usize,
        pub seed: u64,
        /// Whether noise is shuffled normal quantiles, which suits summaries of single rows.
        pub stratified: bool = false,
        pub offset: Option<Array<f64>>,
        pub fixed: Linear as inline,
        pub terms: Vec<Term>,
    }

    /// Columns, with draws of their coefficients.
    pub struct Linear {
        /// Each has n values; `None` is a column of ones.
        pub columns: Vec<Option<Array<f64>>>,
        /// Predictors × columns × S.
        pub coefficients: Array<f64>,
    }

    /// Each row's variance, which is linear in its coefficients, or whose `log` is.
    pub struct Variance {
        pub linear: Linear as inline,
        pub log: bool,
    }

    /// A random term over the units that the rows use. A unit has K·k effects.
    pub struct Term {
        /// k
        pub width: usize,
        /// This and the next two are as in [`super::Term`].
        pub starts: Option<Array<u32>>,
        pub members: Array<u32>,
        pub values: Option<Array<f64>>,
        /// J. The units after so many are new.
        pub known: usize,
        /// Two numbers for each unit, which pick its random stream.
        pub keys: Vec<u32>,
        pub effects: Effects as inline,
        /// Of a new unit's covariance: K·k × K·k × S. `None` gives new units no effect.
        pub root: Option<Array<f64>>,
        /// Multiplies that covariance.
        pub variance: Option<Variance>,
    }

    /// A registered distribution, with draws of its own parameters.
    pub struct Family {
        pub name: String,
        pub link: String,
        /// Own parameters × S; for several responses, each one's variance × S.
        pub own: Vec<f64>,
        /// Stands in for a single own parameter in new observations.
        pub variance: Option<Variance>,
        /// The root of the correlations of several responses' residuals: K × K × S.
        pub correlation: Option<Vec<f64>>,
    }

    /// Asks for rows × columns × S values, or in place of the draws their `summary`.
    pub struct Rows {
        pub predictor: Predictor as inline,
        pub family: Family,
        pub kind: Kind,
        /// Each row's; `None` if each has one.
        pub trials: Option<Array<f64>>,
        /// n×S standard normal residuals, where rows are correlated.
        pub noise: Option<Array<f64>>,
        pub summary: Option<Summary>,
    }

    /// The mean, the sd, and an interval's two ends.
    pub struct Summary {
        /// The probability below the interval; `None` asks for the mean alone.
        pub tail: Option<f64>,
    }

    /// Asks for curves × periods × (survival, then each cause's events in the period) × S values.
    ///
    /// A profile is a run of rows, one for each period.
    pub struct Curves {
        pub predictor: Predictor as inline,
        /// Its means are the hazards.
        pub family: Family,
        /// Whether those are rates, and not chances.
        pub rate: bool,
        /// For each period.
        pub trials: Vec<f64>,
        /// How many each curve averages.
        pub individuals: usize,
        /// Curves × individuals: each one's profile.
        pub profiles: Vec<u32>,
        /// Individuals × new units' standardised effects; `None` draws those afresh in each draw.
        pub nodes: Option<Vec<f64>>,
    }

    /// Asks for rows × columns × S values of a registered distribution, with no design.
    pub struct Distribution {
        pub name: String,
        pub link: String,
        pub kind: Quantity,
        pub rows: usize,
        /// S
        pub draws: usize,
        /// Rows × columns × S of η, or for [`Quantity::Variance`], of the mean.
        pub at: Array<f64>,
        /// Own parameters × S, for each row if `by_row`.
        pub own: Array<f64>,
        pub by_row: bool,
        /// Rows × columns, for [`Quantity::LogDensity`].
        pub response: Option<Array<f64>>,
    }

    /// Asks for N×S normal draws that have a sparse precision.
    pub struct Normal {
        pub precision: Triangle as inline,
        /// N×S standard normal values.
        pub noise: Vec<f32>,
        /// There are no draws if the precision's factor would pass this limit or the next.
        pub max_bytes: usize,
        pub max_flops: f64,
    }

    /// Asks for new members' standardised values, given those that are correlated with them.
    ///
    /// The result is new members × (K means, K deviations from them, the variance left) × S.
    pub struct Neighbours {
        /// S
        pub draws: usize,
        /// K, the values of each member.
        pub width: usize,
        /// Whether new members depend on one another too.
        pub joint: bool,
        pub link: CorrelationLink,
        /// d, the coefficients of the correlation function.
        pub count: usize,
        /// S×d
        pub coefficients: Array<f64>,
        /// Classes × d. A class beyond these is uncorrelated.
        pub basis: Array<f64>,
        /// Each block's number of given members.
        pub known: Vec<u32>,
        /// Each block's number of new members.
        pub wanted: Vec<u32>,
        /// Block by block, the given members' places in `given`.
        pub sources: Array<u32>,
        /// Of each block's pairs, row by row.
        pub classes: Array<u32>,
        /// Members × K × S.
        pub given: Array<f64>,
        /// New members × K × S standard normal values.
        pub noise: Array<f64>,
    }
}

words! {
    /// What is predicted for a row.
    pub enum Kind {
        "linear" => Linear,
        "mean" => Mean,
        "observation" => Observation,
    }
}

words! {
    /// What is asked of a distribution, for one trial.
    pub enum Quantity {
        "mean" => Mean,
        "variance" => Variance,
        /// The level-1 variance on η's scale.
        "link_variance" => LinkVariance,
        "log_density" => LogDensity,
    }
}

/// The J·K·k effects of a term's known units. In a record, its keys tell which form they have.
#[derive(Debug, Clone, PartialEq)]
pub enum Effects {
    /// S draws of each.
    Kept(Array<f32>),
    /// Each is independent and normal, or without `sds`, equal to its mean.
    Moments { means: Vec<f64>, sds: Option<Vec<f64>> },
}

impl Fields for Effects {
    fn take_from(record: &mut Record) -> Result<Self> {
        Ok(match record.take("kept")? {
            Some(kept) => Self::Kept(kept),
            None => Self::Moments { means: record.take("means")?, sds: record.take("sds")? },
        })
    }

    fn add_to(self, record: Record) -> Record {
        match self {
            Self::Kept(kept) => record.with("kept", kept),
            Self::Moments { means, sds } => record.with("means", means).with("sds", sds),
        }
    }
}
