//! Points as rows of array indices: (row, column), or (z, row, column).

use guardpibt::{ABSENT, Point};
use numpy::{PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

/// A negative index becomes a point outside every map, and a row of −1 [`ABSENT`].
pub(crate) fn points(array: &PyReadonlyArray2<i32>) -> PyResult<Vec<Point>> {
    let indices = array.as_slice()?;
    match array.shape()[1] {
        2 => Ok(indices
            .as_chunks()
            .0
            .iter()
            .map(|&[y, x]| if [y, x] == [-1; 2] { ABSENT } else { [x as u32, y as u32, 0] })
            .collect()),
        3 => Ok(indices.as_chunks().0.iter().map(|&[z, y, x]| [x as u32, y as u32, z as u32]).collect()),
        _ => Err(PyValueError::new_err("a point has two or three indices")),
    }
}

/// Fills rows of `axes` indices, which is 2 or 3.
pub(crate) fn write_points(points: impl Iterator<Item = Point>, axes: usize, out: &mut [i32]) {
    let points = points.map(|point| point.map(|at| at as i32));
    if axes == 2 {
        out.as_chunks_mut().0.iter_mut().zip(points).for_each(|(row, [x, y, _])| *row = [y, x]);
    } else {
        out.as_chunks_mut().0.iter_mut().zip(points).for_each(|(row, [x, y, z])| *row = [z, y, x]);
    }
}

pub(crate) fn array_of<'py>(
    py: Python<'py>,
    points: impl ExactSizeIterator<Item = Point>,
    axes: usize,
) -> PyResult<Bound<'py, PyArray2<i32>>> {
    let (count, mut indices) = (points.len(), vec![0; points.len() * axes]);
    write_points(points, axes, &mut indices);
    PyArray1::from_vec(py, indices).reshape([count, axes])
}
