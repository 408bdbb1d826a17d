//! `guardpibt._engine`, the native part of the Python package. python/guardpibt/ gives it arrays in the right form.

mod arrays;
mod instance;
mod keywords;
mod plan;
mod stepper;
mod work;

use pyo3::prelude::*;

#[pymodule]
mod _engine {
    use std::ffi::OsString;
    use std::path::PathBuf;

    use pyo3::prelude::*;

    #[pymodule_export]
    use super::instance::Instance;
    #[pymodule_export]
    use super::plan::{Plan, serve, solve};
    #[pymodule_export]
    use super::stepper::Stepper;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_init]
    fn init(module: &Bound<PyModule>) -> PyResult<()> {
        guardpibt::search_nvrtc_under(module.py().import("sys")?.getattr("prefix")?.extract()?);
        Ok(())
    }

    #[pyfunction]
    fn check_map_values(values: Vec<f64>) -> PyResult<()> {
        guardpibt::check_map_values(&values).map_err(super::work::exception)
    }

    #[pyfunction]
    fn run_command(py: Python, program: PathBuf, arguments: Vec<OsString>) -> u8 {
        py.detach(|| guardpibt::run_command(&program, arguments))
    }
}
