//! The settings and results of sampling, at once or in rounds. P and N are as in [`super::Model`].

use std::fmt;
use std::str::FromStr;

use super::record::{none_of, structs};
use super::{Entry, Fields, Record, Value};
use crate::array::Array;
use crate::error::{Error, Result, invalid};

structs! {
    /// How to sample. A model's draws depend on these alone.
    pub struct Settings {
        pub chains: usize = 4,
        /// Those that each chain stores.
        pub draws: usize = 1000,
        /// `None` for the sampler's own default.
        pub warmup: Option<usize>,
        pub thin: usize = 1,
        pub seed: u64 = 0,
        pub sampler: Method = Method::Auto,
        /// Bytes for draws of the unit effects.
        pub keep: usize = 128_000_000,
        /// Bytes that the run may use in all. It can alter the choice of sampler.
        pub memory: usize = 16_000_000_000,
        /// If some terms were joined, the user's term of each column. Results follow those terms.
        pub origins: Option<Vec<u32>>,
    }

    /// What tuning decided. Chains can pass only between samplers that agree on all of it.
    pub struct Tuning {
        /// The one that is used.
        pub sampler: String,
        pub warmup: usize,
        /// Moves for each stored draw.
        pub moves: usize,
        /// A hash of two trial moves.
        pub fingerprint: String,
        pub second_mode: Option<SecondMode>,
    }

    /// The posterior's largest mode but one.
    pub struct SecondMode {
        /// Its share of the posterior; −1 if that is unknown, as NaN would not equal itself.
        pub share: f64,
        /// Whether the chains move between the modes.
        pub visited: bool,
    }

    /// A whole run.
    pub struct Samples {
        pub tuning: Tuning as inline,
        /// chains × draws × P
        pub draws: Vec<f64>,
        /// The divergent moves behind each draw.
        pub divergent: Vec<u32>,
        pub effects: Effects as inline,
    }

    /// The unit effects of a whole run.
    pub struct Effects {
        /// Over every draw.
        pub effect_mean: Vec<f64>,
        pub effect_sd: Vec<f64>,
        /// Each chain keeps draws 0, stride, 2·stride, …
        pub effect_stride: usize,
        /// How many those are, which may be none.
        pub effect_count: usize,
        /// chains × count × N
        pub effect_draws: Vec<f32>,
    }

    /// Part of a run. Where rounds end has no effect on any draw.
    pub struct Round {
        /// The iterations that each chain is to have made, those of the warm-up included.
        pub until: usize,
        /// Unit effects are kept at every this many draws; `None` keeps none.
        pub effect_stride: Option<usize>,
        pub chains: Vec<Start>,
    }

    /// All that is needed to continue a chain bit for bit.
    pub struct Position {
        /// The sampler's own state, encoded.
        pub state: Vec<u8>,
        /// Draws so far, those of the warm-up included.
        pub iterations: usize,
        /// Draws stored so far.
        pub count: usize,
        /// Each unit effect's mean over those.
        pub effect_means: Array<f64>,
        /// Its sum of squares about that mean.
        pub effect_squares: Array<f64>,
    }

    /// A chain after a round, with what it drew in that round.
    pub struct Advanced {
        pub position: Position as inline,
        /// draws × P
        pub draws: Vec<f64>,
        /// The divergent moves behind each draw.
        pub divergent: Vec<u32>,
        /// kept draws × N
        pub effect_draws: Vec<f32>,
    }
}

impl Default for Settings {
    fn default() -> Self {
        Record::default().read().expect("every setting has a default")
    }
}

/// Where a chain begins a round.
#[derive(Debug, Clone, PartialEq)]
pub enum Start {
    Fresh { number: usize },
    Resumed(Position),
}

impl Fields for Start {
    fn take_from(record: &mut Record) -> Result<Self> {
        Ok(match record.take("number")? {
            Some(number) => Self::Fresh { number },
            None => Self::Resumed(Position::take_from(record)?),
        })
    }

    fn add_to(self, record: Record) -> Record {
        match self {
            Self::Fresh { number } => record.with("number", number),
            Self::Resumed(position) => position.add_to(record),
        }
    }
}

/// A sampler. As text it is its name in lower case, such as `classic+centring:0+orthogonal`.
#[derive(Debug, Clone, PartialEq)]
pub enum Method {
    /// Whichever suits the model.
    Auto,
    Marginal,
    Blocked,
    Hmc,
    Classic(Switches),
}

/// The classic sampler's reparameterisations.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Switches {
    /// The terms among which one is centred.
    pub centring: Vec<usize>,
    pub orthogonal: bool,
    pub expansion: bool,
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut words = text.split('+');
        if words.next() != Some("classic") {
            let plain = [Self::Auto, Self::Marginal, Self::Blocked, Self::Hmc];
            let found = plain.into_iter().find(|method| method.to_string() == text);
            let names = ["auto", "marginal", "blocked", "hmc", "classic"];
            return found.ok_or_else(|| none_of(text, &names));
        }
        let mut switches = Switches::default();
        for word in words {
            match (word, word.strip_prefix("centring:").and_then(|term| term.parse().ok())) {
                ("orthogonal", _) => switches.orthogonal = true,
                ("expansion", _) => switches.expansion = true,
                (_, Some(term)) => switches.centring.push(term),
                _ => return Err(invalid!("the classic sampler has no switch called `{word}`")),
            }
        }
        Ok(Self::Classic(switches))
    }
}

impl fmt::Display for Method {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Auto => out.write_str("auto"),
            Self::Marginal => out.write_str("marginal"),
            Self::Blocked => out.write_str("blocked"),
            Self::Hmc => out.write_str("hmc"),
            Self::Classic(Switches { centring, orthogonal, expansion }) => {
                out.write_str("classic")?;
                centring.iter().try_for_each(|term| write!(out, "+centring:{term}"))?;
                out.write_str(if *orthogonal { "+orthogonal" } else { "" })?;
                out.write_str(if *expansion { "+expansion" } else { "" })
            }
        }
    }
}

impl Entry for Method {
    fn wrap(self) -> Value {
        self.to_string().wrap()
    }

    fn unwrap(value: Value) -> Result<Self> {
        String::unwrap(value)?.parse()
    }
}
