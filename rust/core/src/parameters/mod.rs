//! The parameters that are not effects: variances, correlations and a family's own.

mod scale;
mod within;

pub use scale::Scale;
pub use within::{Within, WithinAt};

/// What a coordinate stands for, which tells a search where its boundary is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    LogSd,
    LogVariance,
    /// atanh of a partial correlation.
    Correlation,
    /// The log of a rate of decay. Above `most`, no correlation is left.
    Decay {
        most: f64,
    },
    Other,
}

/// A part of the model with parameters of its own.
///
/// The engine moves them in free coordinates `x`: any real values, with a spread of order one or
/// less whatever the units of measurement. The defaults describe a part with no parameters.
pub trait Parameters: Send + Sync {
    /// The number of free coordinates.
    fn count(&self) -> usize {
        0
    }

    /// A valid, plausible point.
    fn start(&self) -> Vec<f64> {
        vec![0.0; self.count()]
    }

    /// The log prior density of `x`, Jacobian included, up to a constant. Adds its gradient.
    fn log_prior(&self, _x: &[f64], _gradient: &mut [f64]) -> f64 {
        0.0
    }

    /// Appends the values that the user sees.
    fn report(&self, x: &[f64], out: &mut Vec<f64>) {
        out.extend_from_slice(x);
    }

    /// Says which coordinates are standard deviations, whose posteriors may pile up at zero.
    fn scales(&self) -> Vec<Option<Scale>> {
        vec![None; self.count()]
    }

    fn roles(&self) -> Vec<Role> {
        vec![Role::Other; self.count()]
    }

    /// The covariance matrix whose coordinates and reported values come first, if there is one.
    fn matrix(&self) -> Option<&Within> {
        None
    }
}

/// Parts whose coordinates stand end to end. Implementing this implements [`Parameters`].
pub trait Parts: Send + Sync {
    fn parts(&self) -> impl Iterator<Item = &dyn Parameters>;
}

impl<T: Parts> Parameters for T {
    fn count(&self) -> usize {
        self.parts().map(|part| part.count()).sum()
    }

    fn start(&self) -> Vec<f64> {
        self.parts().flat_map(|part| part.start()).collect()
    }

    fn log_prior(&self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let mut end = 0;
        let mut total = 0.0;
        for part in self.parts() {
            let own = end..end + part.count();
            end = own.end;
            total += part.log_prior(&x[own.clone()], &mut gradient[own]);
        }
        total
    }

    fn report(&self, mut x: &[f64], out: &mut Vec<f64>) {
        for part in self.parts() {
            let (own, rest) = x.split_at(part.count());
            part.report(own, out);
            x = rest;
        }
    }

    fn scales(&self) -> Vec<Option<Scale>> {
        self.parts().flat_map(|part| part.scales()).collect()
    }

    fn roles(&self) -> Vec<Role> {
        self.parts().flat_map(|part| part.roles()).collect()
    }

    fn matrix(&self) -> Option<&Within> {
        self.parts().find_map(|part| part.matrix())
    }
}
