//! Plans, and the runs that make one.

use std::path::PathBuf;
use std::sync::Arc;

use guardpibt::{
    FleetOrder, LifelongProblem, OrderOutcome, OrderStop, PlanInput, Point, Run, Solution, ViewOptions, thread_pool,
};
use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray3, PyUntypedArrayMethods};
use pyo3::prelude::*;
use serde_json::json;

use crate::arrays::{points, write_points};
use crate::instance::Instance;
use crate::keywords::{Counting, Loading, Planning, Saving, typed};
use crate::work::{exception, in_background, new_pool, watched};

#[pyclass(frozen, module = "guardpibt._engine")]
pub(crate) struct Plan(Arc<guardpibt::Plan>);

#[pymethods]
impl Plan {
    /// The rows of both arrays are by time, and then by agent.
    #[new]
    fn new(
        py: Python,
        instance: &Instance,
        places: PyReadonlyArray2<i32>,
        goals: Option<PyReadonlyArray2<i32>>,
    ) -> PyResult<Self> {
        let (instance, places, goals) = (instance.0.clone(), points(&places)?, goals.as_ref().map(points).transpose()?);
        in_background(py, move || guardpibt::Plan::from_positions(&instance, &places, goals.as_deref()))
            .map(|plan| Self(plan.into()))
    }

    #[staticmethod]
    fn open(py: Python, path: PathBuf, keywords: &str) -> PyResult<Self> {
        let (Loading { seed, input }, mut source) = (typed(keywords)?, PlanInput::from(path));
        (source.seed, source.input) = (seed, input);
        let mut plan = in_background(py, move || guardpibt::Plan::load(source))?;
        plan.show_indices();
        Ok(Self(plan.into()))
    }

    fn to_bytes(&self, py: Python) -> PyResult<Vec<u8>> {
        let plan = self.0.clone();
        in_background(py, move || plan.to_bytes())
    }

    #[staticmethod]
    fn from_bytes(py: Python, bytes: &[u8]) -> PyResult<Self> {
        let bytes = bytes.to_vec();
        in_background(py, move || guardpibt::Plan::from_bytes(&bytes)).map(|plan| Self(plan.into()))
    }

    #[getter]
    fn instance(&self) -> Instance {
        Instance(self.0.instance().clone().into())
    }

    #[getter]
    fn steps(&self) -> usize {
        self.0.steps()
    }

    fn audit(&self, py: Python) -> PyResult<String> {
        let plan = self.0.clone();
        in_background(py, move || Ok(json!(plan.audit()?).to_string()))
    }

    fn flights(&self, py: Python) -> PyResult<String> {
        let plan = self.0.clone();
        in_background(py, move || Ok(json!(plan.flights()?.each).to_string()))
    }

    /// Fills `out` with the places of the agents at every `stride`-th time from `first` on.
    fn fill(
        &self,
        py: Python,
        first: usize,
        stride: usize,
        agents: PyReadonlyArray1<u32>,
        mut out: PyReadwriteArray3<i32>,
    ) -> PyResult<()> {
        let (times, axes, agents) = (out.shape()[0], out.shape()[2], agents.as_slice()?);
        let (mut rows, pool) = (out.as_slice_mut()?.chunks_mut((agents.len() * axes).max(1)), new_pool()?);
        let write = |time: usize, places: &[_]| {
            if (time - first).is_multiple_of(stride) {
                write_points(places.iter().copied(), axes, rows.next().unwrap_or_default());
            }
        };
        let end = first + (times * stride + 1).saturating_sub(stride);
        py.detach(|| pool.install(|| self.0.read(first..end, agents, write))).map_err(exception)
    }

    /// By cell, in the order of the map's array. The keyword `heat` says what is counted.
    fn heat<'py>(&self, py: Python<'py>, keywords: &str) -> PyResult<Bound<'py, PyArray1<u32>>> {
        let (plan, Counting { heat }) = (self.0.clone(), typed(keywords)?);
        in_background(py, move || plan.heat(heat)).map(|counts| PyArray1::from_vec(py, counts))
    }

    fn save(&self, py: Python, path: PathBuf, keywords: &str) -> PyResult<()> {
        let plan = self.0.clone();
        if ViewOptions::default().check(&path).is_ok() {
            let options = typed(keywords)?;
            in_background(py, move || plan.draw(path, &options).map(drop))
        } else {
            let Saving { format } = typed(keywords)?;
            in_background(py, move || plan.save(path, format))
        }
    }
}

/// The plan, and its summary as JSON.
#[pyfunction]
pub(crate) fn solve(
    py: Python,
    instance: &Instance,
    keywords: &str,
    progress: Option<Bound<PyAny>>,
) -> PyResult<(Plan, String)> {
    let (Planning { threads, options }, named) = (typed(keywords)?, instance.0.clone());
    let pool = thread_pool(threads).map_err(exception)?;
    let Solution { plan, summary, .. } =
        watched(py, &pool, progress.as_ref(), move |board| board.run(&options).solve(Arc::unwrap_or_clone(named)))?;
    Ok((Plan(plan.into()), summary.to_json().to_string()))
}

/// An order's name, its release, and its stops with their dwells.
type GivenOrder = (String, u32, Vec<(Point, u32)>);

#[derive(FromPyObject)]
pub(crate) enum GivenOrders {
    File(PathBuf),
    List(Vec<GivenOrder>),
}

/// The plan of a fleet that serves orders, and its summary as JSON, with a row for each order.
#[pyfunction]
pub(crate) fn serve(
    py: Python,
    instance: &Instance,
    orders: GivenOrders,
    steps: Option<usize>,
    keywords: &str,
    progress: Option<Bound<PyAny>>,
) -> PyResult<(Plan, String)> {
    let (Planning { threads, options }, named) = (typed(keywords)?, Arc::unwrap_or_clone(instance.0.clone()));
    let order = |(name, release, stops): GivenOrder| FleetOrder {
        name,
        release,
        stops: stops.into_iter().map(|(point, dwell)| OrderStop { point, dwell }).collect(),
    };
    let (plan, summary) = watched(py, &thread_pool(threads).map_err(exception)?, progress.as_ref(), move |board| {
        let problem = match orders {
            GivenOrders::File(path) => LifelongProblem::with_orders_from(named, path, &[]),
            GivenOrders::List(orders) => LifelongProblem::with_orders(named, orders.into_iter().map(order).collect()),
        };
        board.run(&options).lifelong(problem?, steps.unwrap_or(Run::MOST_STEPS))
    })?;
    let row = |order @ OrderOutcome { name, release, taken, finished, shortest, .. }: &OrderOutcome| {
        let (robot, taken) = taken.unzip();
        json!({ "order": name, "robot": robot, "release": release, "taken": taken, "finished": finished,
                "cost": order.cost(), "shortest": shortest, "delay": order.delay() })
    };
    let mut all = summary.to_json();
    all["orders"]["each"] = summary.orders.iter().flat_map(|orders| &orders.each).map(row).collect();
    Ok((Plan(plan.expect("a problem keeps its plan by default").into()), all.to_string()))
}
