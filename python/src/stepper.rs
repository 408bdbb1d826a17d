//! One step at a time.

use std::sync::{Mutex, MutexGuard};

use guardpibt::{Result, Task, thread_pool};
use numpy::{PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::sync::MutexExt;
use rayon::ThreadPool;

use crate::arrays::{array_of, points, write_points};
use crate::instance::Instance;
use crate::keywords::{Planning, typed};
use crate::work::{exception, watched};

#[pyclass(frozen, module = "guardpibt._engine")]
pub(crate) struct Stepper {
    /// Boxed, as it needs a stricter alignment than Python gives its objects.
    stepper: Box<Mutex<guardpibt::Stepper>>,
    pool: ThreadPool,
    axes: usize,
    /// The process that has the pool's threads.
    process: u32,
}

impl Stepper {
    fn lock(&self, py: Python) -> PyResult<MutexGuard<'_, guardpibt::Stepper>> {
        self.stepper.lock_py_attached(py).map_err(|_| PyRuntimeError::new_err("the stepper has failed earlier"))
    }

    fn change<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&mut guardpibt::Stepper) -> Result<T> + Send,
    ) -> PyResult<T> {
        if self.process != std::process::id() {
            return Err(PyRuntimeError::new_err("a stepper cannot be used after a fork; make it in the new process"));
        }
        let stepper = &mut *self.lock(py)?;
        py.detach(|| self.pool.install(|| work(stepper))).map_err(exception)
    }
}

#[pymethods]
impl Stepper {
    #[new]
    fn new(py: Python, instance: &Instance, axes: usize, keywords: &str) -> PyResult<Self> {
        let (Planning { threads, options }, named) = (typed(keywords)?, instance.0.clone());
        let has_limit = options.settings.max_steps.is_some() || options.time_limit.is_some();
        if has_limit || options.settings.refine || options.checkpoint.is_some() {
            return Err(PyValueError::new_err("a stepper takes no refine, max_steps, time_limit or checkpoint"));
        }
        let pool = thread_pool(threads).map_err(exception)?;
        let stepper = watched(py, &pool, None, move |board| {
            guardpibt::Stepper::unless_interrupted(named.instance(), &options, board.interrupt.clone())
        })?;
        let stepper = stepper.ok_or_else(|| PyRuntimeError::new_err("interrupted"))?;
        Ok(Self { stepper: Box::new(Mutex::new(stepper)), pool, axes, process: std::process::id() })
    }

    fn step(&self, py: Python) -> PyResult<()> {
        self.change(py, guardpibt::Stepper::step)
    }

    fn positions<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray2<i32>>> {
        let mut indices = Vec::new();
        self.change(py, |stepper| {
            let points = stepper.positions();
            indices.resize(points.len() * self.axes, 0);
            write_points(points, self.axes, &mut indices);
            Ok(())
        })?;
        let count = indices.len() / self.axes;
        PyArray1::from_vec(py, indices).reshape([count, self.axes])
    }

    fn goals<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray2<i32>>> {
        array_of(py, self.lock(py)?.goals(), self.axes)
    }

    fn arrivals<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<i64>>> {
        Ok(PyArray1::from_iter(py, self.lock(py)?.arrivals().map(|agent| agent as i64)))
    }

    fn stranded<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<i64>>> {
        Ok(PyArray1::from_iter(py, self.lock(py)?.stranded().map(|agent| agent as i64)))
    }

    fn is_done(&self, py: Python) -> PyResult<bool> {
        Ok(self.lock(py)?.is_done())
    }

    fn set_goals(&self, py: Python, agents: PyReadonlyArray1<u32>, goals: PyReadonlyArray2<i32>) -> PyResult<()> {
        let goals = Vec::from_iter(agents.as_slice()?.iter().map(|&agent| agent as usize).zip(points(&goals)?));
        self.change(py, |stepper| stepper.set_goals(goals))
    }

    fn agents(&self, py: Python) -> PyResult<usize> {
        Ok(self.lock(py)?.goals().len())
    }

    fn add<'py>(
        &self,
        py: Python<'py>,
        starts: PyReadonlyArray2<i32>,
        goals: PyReadonlyArray2<i32>,
    ) -> PyResult<Bound<'py, PyArray1<i64>>> {
        let tasks = points(&starts)?.into_iter().zip(points(&goals)?).map(|(start, goal)| Task { start, goal });
        let agents = self.change(py, |stepper| stepper.add(tasks))?;
        Ok(PyArray1::from_iter(py, agents.into_iter().map(|agent| agent as i64)))
    }

    fn remove(&self, py: Python, agents: Vec<usize>) -> PyResult<()> {
        self.change(py, |stepper| stepper.remove(agents))
    }

    fn set_held(&self, py: Python, agents: Vec<usize>, is_held: bool) -> PyResult<()> {
        self.change(py, |stepper| if is_held { stepper.hold(agents) } else { stepper.release(agents) })
    }

    fn set_blocked(&self, py: Python, cells: PyReadonlyArray2<i32>, is_blocked: bool) -> PyResult<()> {
        let cells = points(&cells)?;
        self.change(py, |stepper| if is_blocked { stepper.block(cells) } else { stepper.free(cells) })
    }

    fn moves<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray2<i32>>> {
        array_of(py, self.lock(py)?.moves().into_iter().map(|offset| offset.map(i32::cast_unsigned)), self.axes)
    }

    fn distances<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<f32>>> {
        self.change(py, guardpibt::Stepper::distances).map(|distances| PyArray1::from_vec(py, distances))
    }

    fn step_by_scores(&self, py: Python, scores: PyReadonlyArray2<f32>) -> PyResult<()> {
        let scores = scores.as_slice()?;
        self.change(py, |stepper| stepper.step_by_scores(scores))
    }

    fn set_positions(&self, py: Python, positions: PyReadonlyArray2<i32>) -> PyResult<()> {
        let positions = points(&positions)?;
        self.change(py, |stepper| stepper.set_positions(&positions))
    }
}
