//! A map with its tasks.

use std::sync::Arc;

use guardpibt::{Grid, Moves, NamedInstance, Plan, Task};
use numpy::{PyArray2, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3, PyReadwriteArray1, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::{array_of, points};
use crate::keywords::{Building, Loading, typed};
use crate::work::{exception, in_background};

#[pyclass(frozen, module = "guardpibt._engine")]
pub(crate) struct Instance(pub(crate) Arc<NamedInstance>);

#[pymethods]
impl Instance {
    /// `blocked` is by z, row and column.
    #[new]
    fn new(
        py: Python,
        blocked: PyReadonlyArray3<u8>,
        starts: PyReadonlyArray2<i32>,
        goals: PyReadonlyArray2<i32>,
        departures: Option<PyReadonlyArray1<u32>>,
        keywords: &str,
    ) -> PyResult<Self> {
        let size = [2, 1, 0].map(|axis| u32::try_from(blocked.shape()[axis]).unwrap_or(u32::MAX));
        let mut grid = Grid::new(size).map_err(exception)?;
        for (row, cells) in (0..).zip(blocked.as_slice()?.chunks(size[0] as usize)) {
            let obstacles = (0..).zip(cells).filter(|&(_, &cell)| cell != 0);
            obstacles.for_each(|(x, _)| grid.set_blocked([x, row % size[1], row / size[1]], true));
        }
        let (has_layers, given) = (starts.shape()[1] == 3, typed::<Building>(keywords)?);
        let departures = departures.map(|times| times.as_slice().map(<[u32]>::to_vec)).transpose()?;
        let conditions = given.conditions(&grid, None, departures).map_err(exception)?;
        let tasks =
            points(&starts)?.into_iter().zip(points(&goals)?).map(|(start, goal)| Task { start, goal }).collect();
        in_background(py, move || NamedInstance::from_array(grid, has_layers, tasks, given.moves, conditions))
            .map(|named| Self(Arc::new(named)))
    }

    /// Starts and goals are rows of x, y and perhaps z in metres, and departures are in seconds.
    #[staticmethod]
    fn from_heights(
        py: Python,
        heights: PyReadonlyArray2<f64>,
        starts: PyReadonlyArray2<f64>,
        goals: PyReadonlyArray2<f64>,
        departures: Option<PyReadonlyArray1<f64>>,
        keywords: &str,
    ) -> PyResult<Self> {
        let given: Building = typed(keywords)?;
        let (grid, frame) = given.units.map_of_heights(heights.as_slice()?, heights.shape()[1]).map_err(exception)?;
        let cells = |end: &str, rows: &PyReadonlyArray2<f64>| -> PyResult<Vec<_>> {
            let cell = |(agent, row): (usize, &[f64])| {
                let outside =
                    || PyValueError::new_err(format!("agent {agent}: the {end} {row:?} in metres is outside the map"));
                let point @ [x, y, _] = frame.cell_at(row[0], row[1], row.get(2).copied()).ok_or_else(outside)?;
                Ok(grid.lowest_free(x, y).filter(|_| row.len() == 2).unwrap_or(point))
            };
            rows.as_slice()?.chunks(rows.shape()[1]).enumerate().map(cell).collect()
        };
        let tasks = cells("start", &starts)?
            .into_iter()
            .zip(cells("goal", &goals)?)
            .map(|(start, goal)| Task { start, goal })
            .collect();
        let step = |&seconds: &f64| {
            frame
                .step_at(seconds)
                .ok_or_else(|| PyValueError::new_err(format!("the departure {seconds} is outside the day")))
        };
        let departures = departures.map(|times| times.as_slice()?.iter().map(step).collect()).transpose()?;
        let conditions = given.conditions(&grid, Some(&frame), departures).map_err(exception)?;
        in_background(py, move || NamedInstance::from_array(grid, false, tasks, given.moves, conditions))
            .map(|named| Self(Arc::new(named.with_frame(frame))))
    }

    #[staticmethod]
    fn load(py: Python, keywords: &str) -> PyResult<Self> {
        let Loading { seed, input } = typed(keywords)?;
        let mut named = in_background(py, move || input.load(seed.unwrap_or(0)))?;
        named.show_indices();
        Ok(Self(named.into()))
    }

    /// As a plan without steps.
    fn to_bytes(&self, py: Python) -> PyResult<Vec<u8>> {
        let named = self.0.clone();
        let starts = Vec::from_iter(named.instance().tasks().iter().map(|task| task.start));
        in_background(py, move || Plan::from_positions(&named, &starts, None)?.to_bytes())
    }

    #[staticmethod]
    fn from_bytes(py: Python, bytes: &[u8]) -> PyResult<Self> {
        let bytes = bytes.to_vec();
        in_background(py, move || Plan::from_bytes(&bytes)).map(|plan| Self(plan.instance().clone().into()))
    }

    /// The layers, rows and columns.
    #[getter]
    fn shape(&self) -> (u32, u32, u32) {
        let [x, y, z] = self.0.instance().grid().size();
        (z, y, x)
    }

    #[getter]
    fn agents(&self) -> usize {
        self.0.instance().tasks().len()
    }

    #[getter]
    fn moves(&self) -> u32 {
        match (self.0.instance().moves(), self.0.instance().grid().size()[2]) {
            (Moves::Straight, 1) => 4,
            (Moves::Straight, _) => 6,
            (_, 1) => 8,
            _ => 26,
        }
    }

    fn departures(&self) -> Option<Vec<u32>> {
        self.0.instance().conditions().departures.clone()
    }

    fn starts<'py>(&self, py: Python<'py>, axes: usize) -> PyResult<Bound<'py, PyArray2<i32>>> {
        array_of(py, self.0.instance().tasks().iter().map(|task| task.start), axes)
    }

    fn goals<'py>(&self, py: Python<'py>, axes: usize) -> PyResult<Bound<'py, PyArray2<i32>>> {
        array_of(py, self.0.instance().tasks().iter().map(|task| task.goal), axes)
    }

    fn fill_blocked(&self, mut out: PyReadwriteArray1<bool>) -> PyResult<()> {
        let grid = self.0.instance().grid();
        let [width, height, _] = grid.size();
        for (row, cells) in (0..).zip(out.as_slice_mut()?.chunks_mut(width as usize)) {
            (0..).zip(cells).for_each(|(x, cell)| *cell = !grid.is_free([x, row % height, row / height]));
        }
        Ok(())
    }
}
