//! Parts the columns of terms that were joined for sampling.
//!
//! `(1 | g) + (0 + x | g)` is the model `(1 + x || g)`, and mixes far better in that form, where a
//! unit's effects move together. So the caller may join such terms, and name each column's origin.

use crate::error::{Result, require};
use crate::model::Model;
use crate::parameters::Parameters;

/// For each of the user's effects and reported parameters, its place among the model's.
pub struct Order {
    effects: Vec<usize>,
    reported: Vec<usize>,
}

impl Order {
    /// `origins` numbers the user's term of each column of each term.
    pub fn new(model: &Model, origins: &[u32]) -> Result<Self> {
        let terms = &model.design.terms;
        let columns: usize = terms.iter().map(|term| term.width).sum();
        require!(origins.len() == columns, "`origins` needs {columns} entries");
        let (mut effects, mut reported, mut rest) = (Vec::<u32>::new(), Vec::<u32>::new(), origins);
        for (term, covariance) in terms.iter().zip(&model.covariances) {
            let (own, mut values) = (rest.split_off(..term.width).unwrap_or_default(), Vec::new());
            covariance.report(&covariance.start(), &mut values);
            effects.extend(own.iter().cycle().take(term.effects().len()));
            reported.extend(own.iter().cycle().take(values.len()));
        }
        let places = |origins: Vec<u32>| {
            let mut places: Vec<usize> = (0..origins.len()).collect();
            places.sort_by_key(|&place| origins[place]);
            places
        };
        Ok(Self { effects: places(effects), reported: places(reported) })
    }

    /// `reported` starts with the first term's parameters.
    pub fn restore(&self, effects: &mut [f64], reported: &mut [f64], room: &mut Vec<f64>) {
        for (places, values) in [(&self.effects, effects), (&self.reported, reported)] {
            values.clone_into(room);
            values.iter_mut().zip(places).for_each(|(value, &place)| *value = room[place]);
        }
    }
}
