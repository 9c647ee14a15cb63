//! `mmmc_rs._engine`: dictionaries in, dictionaries out, errors mapped, the GIL released.

mod convert;
mod sampler;
mod watch;

use std::sync::Arc;

use mmmc_core::diagnostics::{self, Diagnostics};
use mmmc_core::spec::Record;
use mmmc_core::{Model, Team};
use numpy::PyArray3;
use numpy::ndarray::s;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use watch::watch;

pyo3::create_exception!(mmmc_rs._engine, EngineError, PyValueError);

#[pyclass(frozen, module = "mmmc_rs._engine")]
struct Engine(Arc<Model>);

#[pymethods]
impl Engine {
    #[new]
    fn new(spec: &Bound<'_, PyDict>) -> PyResult<Self> {
        let record = convert::record(spec)?;
        watch(spec.py(), None, |_| Model::new(record.read()?).map(Arc::new)).map(Self)
    }

    fn call<'py>(
        &self,
        task: &str,
        settings: &Bound<'py, PyDict>,
        threads: usize,
    ) -> PyResult<Bound<'py, PyDict>> {
        let (py, settings) = (settings.py(), convert::record(settings)?);
        let result = watch(py, None, |control| {
            mmmc_core::task::perform(&self.0, task, settings, &Team::new(control, threads))
        })?;
        convert::dictionary(py, result)
    }
}

#[pyfunction]
fn diagnose<'py>(
    py: Python<'py>,
    draws: &Bound<'py, PyArray3<f64>>,
    threads: usize,
) -> PyResult<Bound<'py, PyDict>> {
    let draws = convert::aligned(draws)?;
    let draws = draws.as_array();
    let (chains, _, parameters) = draws.dim();
    let mut jobs: Vec<_> = (0..parameters).map(|parameter| (parameter, None)).collect();
    watch(py, None, |control| {
        Team::new(control, threads).spread(&mut jobs, |(parameter, found), team| {
            let columns: Vec<_> =
                (0..chains).map(|chain| draws.slice(s![chain, .., *parameter]).to_vec()).collect();
            *found =
                Some(diagnostics::diagnose(&columns.iter().map(Vec::as_slice).collect::<Vec<_>>()));
            team.check()
        })
    })?;
    let column = |pick: fn(&Diagnostics) -> f64| -> Vec<f64> {
        jobs.iter().flat_map(|job| &job.1).map(pick).collect()
    };
    let result = Record::default()
        .with("mcse", column(|found| found.mcse))
        .with("ess_bulk", column(|found| found.ess_bulk))
        .with("ess_tail", column(|found| found.ess_tail))
        .with("r_hat", column(|found| found.r_hat));
    convert::dictionary(py, result)
}

#[pyfunction]
fn predict<'py>(
    task: &str,
    settings: &Bound<'py, PyDict>,
    threads: usize,
) -> PyResult<Bound<'py, PyDict>> {
    let (py, settings) = (settings.py(), convert::record(settings)?);
    let result = watch(py, None, |control| {
        mmmc_core::task::predict(task, settings, &Team::new(control, threads))
    })?;
    convert::dictionary(py, result)
}

#[pymodule]
fn _engine(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("EngineError", module.py().get_type::<EngineError>())?;
    module.add_class::<Engine>()?;
    module.add_class::<sampler::Sampler>()?;
    module.add_function(wrap_pyfunction!(predict, module)?)?;
    module.add_function(wrap_pyfunction!(diagnose, module)?)
}
