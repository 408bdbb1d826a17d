//! How to read a map: which one of a file, in which units, and whether it holds heights.

use super::frame::{MapFrame, SLIVER};
use crate::support::error::{MAX_AMOUNT, check_positive, check_ranges};
use crate::{Error, Grid, Result};

/// How to read a map, and what to read past in any file.
#[derive(Clone, Debug, Default, serde::Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[serde(default)]
#[non_exhaustive]
pub struct MapChoice {
    /// Which map of a POGEMA file
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME"))]
    pub map_name: Option<String>,
    /// The side of a cell, which must hold a vehicle [default on a ROS map: one pixel]
    #[cfg_attr(feature = "cli", arg(long, value_name = "METRES"))]
    pub cell_size: Option<f64>,
    /// The height of a cell [default: its side]
    #[cfg_attr(feature = "cli", arg(long, value_name = "METRES"))]
    pub cell_height: Option<f64>,
    /// Where the map's lower left corner lies, in metres [default: 0,0,0]
    #[cfg_attr(feature = "cli", arg(long, value_name = "X,Y[,Z]", value_delimiter = ',', allow_hyphen_values = true))]
    pub origin: Vec<f64>,
    /// The time of a step [default: 1]
    #[cfg_attr(feature = "cli", arg(long, value_name = "SECONDS"))]
    pub step_seconds: Option<f64>,
    /// The map is a 2D array of heights in metres, and agents stay below this one
    #[cfg_attr(feature = "cli", arg(long, value_name = "METRES", allow_negative_numbers = true))]
    pub ceiling: Option<f64>,
    /// How far cells must be from those heights, above them and beside them [default: 0]
    #[cfg_attr(feature = "cli", arg(long, value_name = "METRES"))]
    pub clearance: Option<f64>,
    /// Read past a column or key that is not known; may be repeated
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME"))]
    pub ignore: Vec<String>,
}

/// Makes each value the highest within `reach` places of it in its line. A line's values are `stride` apart.
fn spread(values: &[f64], reach: usize, stride: usize, length: usize) -> Vec<f64> {
    let highest = |index: usize| {
        let at = index / stride % length;
        let near = at.saturating_sub(reach)..length.min(at + reach + 1);
        near.map(|other| values[index + other * stride - at * stride]).fold(f64::NEG_INFINITY, f64::max)
    };
    (0..values.len()).map(highest).collect()
}

impl MapChoice {
    /// Refuses values that mean nothing, or nothing alone.
    pub(in crate::formats) fn check(&self) -> Result<()> {
        for (flag, value) in
            [("cell-size", self.cell_size), ("cell-height", self.cell_height), ("step-seconds", self.step_seconds)]
        {
            check_positive(flag, value)?;
        }
        let places = self.origin.iter().map(|&at| ("origin", Some(at))).chain([("ceiling", self.ceiling)]);
        check_ranges(places.map(|(flag, at)| (flag, at, -MAX_AMOUNT, MAX_AMOUNT)))?;
        check_ranges([("clearance", self.clearance, 0.0, MAX_AMOUNT)])?;
        let needs_a_size = self.cell_height.is_some() || !self.origin.is_empty() || self.ceiling.is_some();
        if ![0, 2, 3].contains(&self.origin.len()) {
            Err(Error::input("--origin takes two or three numbers: X,Y or X,Y,Z"))
        } else if needs_a_size && self.cell_size.is_none() {
            Err(Error::input("--cell-height, --origin and --ceiling need --cell-size"))
        } else if self.clearance.is_some() && self.ceiling.is_none() {
            Err(Error::input("--clearance is for a map of heights, which needs --ceiling"))
        } else {
            Ok(())
        }
    }

    /// The frame of a map of `[width, height, depth]` cells. None without a `cell_size`.
    pub fn frame(&self, size: [u32; 3]) -> Result<Option<MapFrame>> {
        self.check()?;
        Ok(self.cell_size.map(|cell_size| MapFrame {
            origin: [0, 1, 2].map(|axis| self.origin.get(axis).copied().unwrap_or(0.0)),
            yaw: 0.0,
            length: cell_size * f64::from(size[1]),
            cell_size,
            cell_height: self.cell_height.unwrap_or(cell_size),
            size,
            step_seconds: self.step_seconds.unwrap_or(1.0),
        }))
    }

    /// The air above some heights in metres, which are in rows of `width` with the northernmost first. A cell is free if all of
    /// it keeps the `clearance` from them, and lies below the `ceiling`. A height that is NaN blocks its whole column.
    pub fn map_of_heights(&self, heights: &[f64], width: usize) -> Result<(Grid, MapFrame)> {
        let rows = heights.len().checked_div(width).filter(|rows| rows * width == heights.len());
        let rows = rows.ok_or_else(|| Error::input(format!("{} heights make no rows of {width}", heights.len())))?;
        let [columns, rows] = [width, rows].map(|side| u32::try_from(side).unwrap_or(u32::MAX));
        let (Some(flat), Some(ceiling)) = (self.frame([columns, rows, 1])?, self.ceiling) else {
            return Err(Error::input("a map of heights needs --ceiling and --cell-size"));
        };
        let (ground, clearance) = (flat.origin[2], self.clearance.unwrap_or(0.0));
        let layers @ 1.. = ((ceiling - ground) / flat.cell_height + SLIVER) as u32 else {
            let cause =
                format!("a cell is {} m high, and does not fit between {ground} m and the ceiling", flat.cell_height);
            return Err(Error::input(cause).with_hint("the third number of --origin is the height of the lowest layer"));
        };
        let (frame, mut grid) =
            (MapFrame { size: [columns, rows, layers], ..flat }, Grid::new([columns, rows, layers])?);
        let reach = ((clearance / frame.cell_size - SLIVER).ceil() as usize).min(heights.len());
        let known = Vec::from_iter(heights.iter().map(|&height| if height.is_nan() { f64::INFINITY } else { height }));
        for (index, height) in (0..).zip(spread(&spread(&known, reach, 1, width), reach, width, rows as usize)) {
            let blocked = ((height + clearance - ground) / frame.cell_height - SLIVER).ceil() as u32;
            (0..blocked.min(layers)).for_each(|z| grid.set_blocked([index % columns, index / columns, z], true));
        }
        Ok((grid, frame))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_clearance_holds_above_and_beside_every_height() {
        let heights = [0.0, 0.0, 0.0, 0.0, f64::NAN, 12.0, 0.0, 0.0, 0.0, 0.0];
        let choice =
            MapChoice { cell_size: Some(10.0), cell_height: Some(4.0), ceiling: Some(23.0), ..MapChoice::default() };
        let floors = |clearance: f64| {
            let (grid, _) =
                MapChoice { clearance: Some(clearance), ..choice.clone() }.map_of_heights(&heights, 5).unwrap();
            assert_eq!(grid.size(), [5, 2, 5]);
            [0, 1].map(|y| [0, 1, 2, 3, 4].map(|x| grid.lowest_free(x, y).map_or(9, |[.., z]| z)))
        };
        assert_eq!(floors(0.0), [[0, 0, 0, 0, 9], [3, 0, 0, 0, 0]]);
        assert_eq!(floors(1.0), [[4, 4, 1, 9, 9]; 2]);
    }
}
