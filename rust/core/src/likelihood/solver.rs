//! What a likelihood needs from Q = Z'WZ + D, whether or not its factor is affordable.

use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use mmmc_linalg::{Analysis, Factor, Pattern};

use super::lanczos::Lanczos;
use super::{Method, Settings};
use crate::error::{Error, Result, invalid};
use crate::team::Team;

/// Past this many operations for one factor, a fit would take many minutes.
const MAX_FLOPS: f64 = 2e11;
/// The nanoseconds of work for which an interruption should not wait, and how often it is sought.
const LONG: f64 = 3e7;
const POLL: Duration = Duration::from_millis(50);
/// The nanoseconds that ordering may take for each entry off the diagonal.
const ORDERING_COST: f64 = 1e3;
/// Probes are split into this many groups to measure the Monte Carlo error of a gradient.
pub const GROUPS: usize = 8;

/// `None` means that Q is numerically singular, or that the task was interrupted.
pub trait Solver {
    /// Takes Q's entries on its pattern.
    fn update(&mut self, values: &[f64]) -> Option<()>;

    /// Q⁻¹·rhs, for a row-major matrix of `width` columns.
    fn solve(&mut self, rhs: &[f64], width: usize) -> Option<Vec<f64>>;

    /// log |Q|
    fn log_det(&mut self) -> Option<f64>;

    /// Writes Q⁻¹ on the pattern, after [`Self::log_det`]. Unless `whole`, the diagonal will do.
    fn inverse(&mut self, out: &mut [f64], whole: bool) -> Option<()>;

    /// Roughly the nanoseconds of an update and a log determinant.
    fn cost(&self) -> f64;

    /// The Monte Carlo error of the last [`Self::log_det`]; `None` if it is exact.
    fn error(&self) -> Option<f64> {
        None
    }

    /// Makes [`Self::inverse`] use one of the [`GROUPS`] of probes, or all of them.
    fn restrict(&mut self, _group: Option<usize>) {}
}

pub fn choose<'a>(
    pattern: &'a Pattern,
    settings: &Settings,
    team: &'a Team,
) -> Result<Box<dyn Solver + 'a>> {
    let iterative = || Box::new(Lanczos::new(pattern, settings.probes, settings.seed, team));
    let max_flops = match settings.solver {
        Method::Iterative if pattern.size() > 0 => return Ok(iterative()),
        Method::Auto => MAX_FLOPS,
        _ => f64::INFINITY,
    };
    // The selected inverse takes twice the factor's memory again.
    let (own, max_bytes) = (pattern.clone(), settings.max_bytes / 3);
    let cost = ORDERING_COST * (pattern.entries() - pattern.size()) as f64;
    let analysis = stoppable(team, cost, move || Analysis::within(&own, max_bytes, max_flops));
    match analysis.ok_or(Error::Interrupted)? {
        Ok(analysis) => Ok(Box::new(Cholesky::new(analysis, team))),
        Err(_) if settings.solver == Method::Auto => Ok(iterative()),
        Err(large) => Err(invalid!(
            "the classifications cross so thoroughly that their Cholesky factor and its inverse \
             would take over {:.1} GB; use solver=\"iterative\"",
            3.0 * large.bytes / 1e9
        )),
    }
}

/// Runs work that cannot look for an interruption, and that takes about `cost` nanoseconds.
///
/// If that is long it gets a thread, which an interruption leaves to finish and free its memory.
pub fn stoppable<T: Send + 'static>(
    team: &Team,
    cost: f64,
    work: impl FnOnce() -> T + Send + 'static,
) -> Option<T> {
    team.check().ok()?;
    if cost < LONG {
        return Some(work());
    }
    let (sender, receiver) = channel();
    let worker = std::thread::spawn(move || drop(sender.send(work())));
    loop {
        match receiver.recv_timeout(POLL) {
            Ok(found) => return Some(found),
            Err(RecvTimeoutError::Timeout) => team.check().ok()?,
            Err(RecvTimeoutError::Disconnected) => resume_unwind(worker.join().err()?),
        }
    }
}

pub struct Cholesky<'a> {
    /// Gone after an interruption.
    factor: Option<Factor>,
    cost: f64,
    team: &'a Team<'a>,
}

impl<'a> Cholesky<'a> {
    pub fn new(analysis: Analysis, team: &'a Team) -> Self {
        Self { cost: analysis.factor_cost(), factor: Some(Factor::new(Arc::new(analysis))), team }
    }

    /// Lends the factor to a thread, with a copy of the `values`.
    fn lend<T: Send + 'static>(
        &mut self,
        values: &[f64],
        work: fn(&mut Factor, Vec<f64>) -> T,
    ) -> Option<T> {
        let (mut factor, values) = (self.factor.take()?, values.to_vec());
        let (found, factor) =
            stoppable(self.team, self.cost, move || (work(&mut factor, values), factor))?;
        self.factor = Some(factor);
        Some(found)
    }
}

impl Solver for Cholesky<'_> {
    fn update(&mut self, values: &[f64]) -> Option<()> {
        self.team.check().ok()?;
        match self.cost < LONG {
            true => self.factor.as_mut()?.update(values).ok(),
            false => self.lend(values, |factor, values| factor.update(&values).ok())?,
        }
    }

    fn solve(&mut self, rhs: &[f64], width: usize) -> Option<Vec<f64>> {
        self.team.check().ok()?;
        let factor = self.factor.as_mut()?;
        let (mut white, mut out) = (vec![0.0; rhs.len()], vec![0.0; rhs.len()]);
        factor.forward(rhs, width, &mut white);
        factor.backward(&white, width, &mut out);
        Some(out)
    }

    fn log_det(&mut self) -> Option<f64> {
        self.factor.as_ref().map(Factor::log_det)
    }

    fn inverse(&mut self, out: &mut [f64], _whole: bool) -> Option<()> {
        let invert = |factor: &mut Factor, mut out: Vec<f64>| {
            factor.selected_inverse(&mut out);
            out
        };
        match self.cost < LONG {
            true => self.factor.as_mut()?.selected_inverse(out),
            false => out.copy_from_slice(&self.lend(out, invert)?),
        }
        Some(())
    }

    fn cost(&self) -> f64 {
        self.cost
    }
}
