//! A tuned sampler that Python keeps between rounds.

use std::sync::Arc;

use mmmc_core::run::Tuned;
use mmmc_core::spec::Record;
use mmmc_core::{Model, Team};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::watch::watch;
use crate::{Engine, convert};

self_cell::self_cell!(
    struct WithModel {
        owner: Arc<Model>,
        #[not_covariant]
        dependent: Tuned,
    }
);

#[pyclass(frozen, module = "mmmc_rs._engine")]
pub struct Sampler(WithModel);

#[pymethods]
impl Sampler {
    #[new]
    fn new(engine: &Engine, settings: &Bound<'_, PyDict>, threads: usize) -> PyResult<Self> {
        let (model, record) = (Arc::clone(&engine.0), convert::record(settings)?);
        watch(settings.py(), None, |control| {
            let (settings, team) = (record.read()?, Team::new(control, threads));
            WithModel::try_new(model, |model| Tuned::new(model, settings, &team)).map(Self)
        })
    }

    fn describe<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        convert::dictionary(py, self.0.with_dependent(|_, tuned| tuned.describe()))
    }

    #[pyo3(signature = (round, threads, progress=None))]
    fn advance<'py>(
        &self,
        round: &Bound<'py, PyDict>,
        threads: usize,
        progress: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let (py, round) = (round.py(), convert::record(round)?);
        let chains = watch(py, progress, |control| {
            let round = round.read()?;
            self.0.with_dependent(|_, tuned| tuned.advance(round, &Team::new(control, threads)))
        })?;
        convert::dictionary(py, Record::default().with("chains", chains))
    }
}
