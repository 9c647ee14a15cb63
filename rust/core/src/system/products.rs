//! Reduces a Gaussian model's rows to their cross-products.
//!
//! Under a constant residual variance they are sums over rows. So each partition of the rows gives
//! its own, about one origin, and a model is then built from their total.

use super::{Assembler, Gram, Quadratic};
use crate::error::{Result, invalid};
use crate::model::Model;
use crate::spec::{Reduction, Sums, check};
use crate::team::Team;

/// The bytes of a layout that has as many entries as [`Sums`] can index.
const LARGEST_LAYOUT: usize = 12 << 31;

/// The sums over one partition's rows.
pub fn reduce(model: &Model, settings: Reduction, team: &Team) -> Result<Sums> {
    let constant = model.family.gaussian().filter(|family| family.residual.among.is_none());
    let gaussian = constant.ok_or_else(|| {
        invalid!("only a Gaussian model with constant residual variance has cross-products")
    })?;
    let assembler = Assembler::new(&model.design, None);
    let layout = assembler.layout(&model.covariances, LARGEST_LAYOUT, team)?;
    let origin = check::reals("origin", settings.origin, model.design.fixed.len())?;
    let mut gram = Gram { origin, ..Gram::default() };
    let quadratic = Quadratic { weights: None, centre: &gaussian.response, score: None };
    assembler.assemble(&layout, quadratic, &mut gram, team)?;
    let Gram { random, cross, fixed, .. } = gram;
    let starts = layout.pattern.starts.iter().map(|&start| start as u32).collect();
    Ok(Sums { starts, effects: layout.pattern.rows, random, cross, fixed })
}
