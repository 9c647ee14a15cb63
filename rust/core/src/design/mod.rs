//! The design A = [Z X]: how effects and coefficients make each row's linear predictor.

mod codes;
mod passes;
mod predictor;
mod products;
mod term;

pub use codes::Codes;
pub use predictor::Predictor;
pub use products::{Gram, Products};
pub use term::Term;

use crate::array::Array;
use crate::error::{Result, require};
use crate::spec::{self, check};

#[derive(Debug, Clone)]
pub struct Design {
    pub rows: usize,
    pub offset: Option<Array<f64>>,
    /// The standardised columns of X.
    pub fixed: Vec<Column>,
    pub terms: Vec<Term>,
}

/// A column of X. Its values are standardised as they are read, so that they can be lent.
#[derive(Debug, Clone)]
pub struct Column {
    /// `None` for a column of ones.
    raw: Option<Array<f64>>,
    centre: f64,
    inverse_scale: f64,
}

impl Column {
    #[inline]
    pub fn at(&self, row: usize) -> f64 {
        (self.raw.as_ref().map_or(1.0, |raw| raw[row]) - self.centre) * self.inverse_scale
    }

    fn take(&self, rows: &[u32]) -> Self {
        Self { raw: self.raw.as_ref().map(|raw| pick(raw, rows).into()), ..*self }
    }
}

impl From<Vec<f64>> for Column {
    fn from(values: Vec<f64>) -> Self {
        Self { raw: Some(values.into()), centre: 0.0, inverse_scale: 1.0 }
    }
}

fn pick(values: &[f64], rows: &[u32]) -> Vec<f64> {
    rows.iter().map(|&row| values[row as usize]).collect()
}

impl Design {
    pub fn new(spec: &spec::Model) -> Result<Self> {
        let (rows, spec::Fixed { columns, centres, scales, .. }) = (spec.rows, &spec.fixed);
        require!(rows < u32::MAX as usize, "a model has at most {} rows", u32::MAX - 1);
        let offset = check::optional_reals("offset", spec.offset.clone(), rows)?;
        let centres = check::reals("centres", &centres[..], columns.len())?;
        let scales = check::reals("scales", &scales[..], columns.len())?;
        require!(scales.iter().all(|&scale| scale > 0.0), "`scales` must be positive");
        let standardise = |at: usize| {
            let raw = check::optional_reals("columns", columns[at].clone(), rows)?;
            let column = Column { raw, centre: centres[at], inverse_scale: 1.0 / scales[at] };
            require!((0..rows).all(|row| column.at(row).is_finite()), "`scales` are too small");
            Ok(column)
        };
        let fixed = (0..columns.len()).map(standardise).collect::<Result<_>>()?;
        let mut design = Self { rows, offset, fixed, terms: Vec::new() };
        for term in &spec.terms {
            design.terms.push(Term::new(term, rows, design.effects())?);
        }
        Ok(design)
    }

    /// The number of unit effects, which is where β starts in `theta`.
    pub fn effects(&self) -> usize {
        self.terms.last().map_or(0, |term| term.effects().end)
    }

    /// The length of `theta`.
    pub fn size(&self) -> usize {
        self.effects() + self.fixed.len()
    }

    /// One row's offset + Xβ.
    #[inline]
    pub fn fixed_part(&self, row: usize, beta: &[f64]) -> f64 {
        let offset = self.offset.as_ref().map_or(0.0, |offset| offset[row]);
        offset + self.fixed.iter().zip(beta).map(|(column, b)| column.at(row) * b).sum::<f64>()
    }

    /// One row's η. [`Predictor`] is much faster over many rows and many points.
    pub fn eta(&self, row: usize, theta: &[f64]) -> f64 {
        let mut eta = self.fixed_part(row, &theta[self.effects()..]);
        for term in &self.terms {
            term.each_in_row(row, |effect, value| eta += value * theta[effect]);
        }
        eta
    }

    /// The same design on some of the rows.
    pub fn take(&self, rows: &[u32]) -> Self {
        Self {
            rows: rows.len(),
            offset: self.offset.as_ref().map(|offset| pick(offset, rows).into()),
            fixed: self.fixed.iter().map(|column| column.take(rows)).collect(),
            terms: self.terms.iter().map(|term| term.take(rows)).collect(),
        }
    }

    /// The sets of rows that share a linear predictor, if there are at most `limit`.
    pub fn distinct_rows(&self, limit: usize) -> Option<Codes> {
        let columns = self.fixed.iter().map(|column| Codes::of_column(column, self.rows, limit));
        let offset = self.offset.iter().map(|offset| Codes::of_values(offset, limit));
        let terms = self.terms.iter().map(|term| Codes::of_term(term, self.rows, limit));
        let mut all = columns.chain(offset).chain(terms);
        all.try_fold(Codes::alike(self.rows), |sets, next| sets.crossed(&next?, limit))
    }
}
