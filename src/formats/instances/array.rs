//! A map as a NumPy array: `[y, x]` or `[z, y, x]`, blocked where it is not zero; or `[y, x]` with heights.

use crate::formats::npy::NpyArray;
use crate::formats::text::Source;
use crate::{Error, Grid, MapChoice, MapFrame, Result};

pub(crate) const LEGEND: &str =
    "in an array zero is free and anything else is blocked; if yours means the opposite, use `array == 0`";

/// Refuses an array of heights, costs or likelihoods: one that has two values for its obstacles.
#[derive(Default)]
pub(crate) struct ObstacleValue(Option<f64>);

impl ObstacleValue {
    /// Whether a cell with this value is blocked. −1 and NaN stand for what has not been seen, and are.
    #[inline]
    pub(crate) fn blocks(&mut self, value: f64) -> Result<bool> {
        if value == 0.0 || value == -1.0 || value.is_nan() || *self.0.get_or_insert(value) == value {
            return Ok(value != 0.0);
        }
        let first = self.0.unwrap_or_default();
        let cause =
            format!("the array has both {first} and {value}, so it may hold heights or costs, and not just obstacles");
        Err(Error::input(cause).with_hint(
            "for heights in metres, give --ceiling and --cell-size, or use `Instance.from_heights` in Python; \
             to block every cell that is not zero, use `array != 0`",
        ))
    }
}

pub(in crate::formats) fn read_map(source: Source) -> Result<Grid> {
    let path = source.path.clone();
    let mut array = NpyArray::open(source)?;
    let size @ [width, height, depth] = match array.shape[..] {
        [height, width] => [width, height, 1],
        [depth, height, width] => [width, height, depth],
        _ => return Err(array.error(format!("a map has the shape [y, x] or [z, y, x], not {:?}", array.shape))),
    };
    let (mut grid, mut obstacle) = (Grid::blocked(size).map_err(|error| array.error(error))?, ObstacleValue::default());
    // A line of the file runs along x, or along z in Fortran's order.
    let is_fortran = array.fortran_order;
    let (planes, length) = if is_fortran { (width, depth) } else { (depth, width) };
    for (plane, y) in (0..planes).flat_map(|plane| (0..height).map(move |y| (plane, y))) {
        for (along, value) in (0..).zip(array.numbers(length as usize)?) {
            let blocked = obstacle.blocks(value).map_err(|error| error.in_file(&path))?;
            grid.set_blocked(if is_fortran { [plane, y, along] } else { [along, y, plane] }, blocked);
        }
    }
    array.finish().map(|()| grid)
}

pub(in crate::formats) fn read_heights(source: Source, choice: &MapChoice) -> Result<(Grid, MapFrame)> {
    let path = source.path.clone();
    let mut array = NpyArray::open(source)?;
    let [rows, columns] = array.shape[..] else {
        return Err(array.error(format!("with --ceiling a map has heights in the shape [y, x], not {:?}", array.shape)));
    };
    Grid::blocked([columns, rows, 1]).map_err(|error| array.error(error))?;
    let (rows, columns) = (rows as usize, columns as usize);
    let mut heights = Vec::from_iter(array.numbers(rows * columns)?);
    if array.fortran_order {
        heights = (0..rows * columns).map(|index| heights[index % columns * rows + index / columns]).collect();
    }
    array.finish()?;
    choice.map_of_heights(&heights, columns).map_err(|error| error.in_file(&path))
}
