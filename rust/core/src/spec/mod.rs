//! What the engine is given and what it gives back: a model, and each task's settings and results.
//!
//! These are plain data. Matrices are flattened by rows, and a value whose size grows with the rows
//! is an [`Array`](crate::Array) wherever the engine can use it without a copy. Sizes and ranges
//! are checked by whatever takes the value, such as [`Model::new`](crate::Model::new).
//!
//! Other languages send them as [`Record`]s, in which a key is a field's name, and a key that no
//! field reads is an error. The Python package mirrors them in `mmmc_rs.engine`.

pub mod assess;
pub(crate) mod check;
mod covariance;
mod family;
pub mod likelihood;
mod model;
pub mod predict;
mod record;
pub mod sampling;
#[cfg(test)]
mod tests;

pub use covariance::*;
pub use family::Family;
pub use model::*;
pub use record::{Entry, Fields, Record, Value};
