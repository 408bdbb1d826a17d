//! Positions in metres and times in seconds, and the cells and steps that they lie in.

use serde::{Deserialize, Serialize};

use crate::Point;

/// Keeps rounding from moving a point on an edge to the next cell.
pub(in crate::formats) const SLIVER: f64 = 1e-6;

/// What the numbers of starts, goals and departures count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum TaskUnits {
    /// Columns and rows from the top left, and steps
    Cells,
    /// Positions in the map's frame, and seconds
    #[cfg_attr(feature = "cli", value(alias = "meters"))]
    #[serde(alias = "meters")]
    Metres,
}

/// Where the cells of a map lie in the world, and how long a step takes. As in ROS and on any chart, y runs up from the map's
/// lower left corner, and so against the rows.
// Plans store it under these names.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct MapFrame {
    /// In metres: the lower left corner of the lowest layer.
    pub(in crate::formats) origin: [f64; 3],
    /// In radians, how far the map is turned about that corner.
    pub(in crate::formats) yaw: f64,
    /// From that corner to the top of the first row.
    pub(in crate::formats) length: f64,
    pub(in crate::formats) cell_size: f64,
    pub(in crate::formats) cell_height: f64,
    /// In cells.
    pub(in crate::formats) size: [u32; 3],
    pub(in crate::formats) step_seconds: f64,
}

/// The first step at or after a time.
pub(in crate::formats) fn step_at(seconds: f64, step_seconds: f64) -> Option<u32> {
    let step = (seconds / step_seconds - SLIVER).ceil();
    (seconds >= 0.0 && step <= f64::from(u32::MAX)).then_some(step as u32)
}

impl MapFrame {
    /// In cells, from the top left corner of the lowest layer.
    pub(in crate::formats) fn in_cells(&self, [x, y, z]: [f64; 3]) -> [f64; 3] {
        let (dx, dy, (sin, cos)) = (x - self.origin[0], y - self.origin[1], self.yaw.sin_cos());
        let (right, up) = (dx * cos + dy * sin, dy * cos - dx * sin);
        [right / self.cell_size, (self.length - up) / self.cell_size, (z - self.origin[2]) / self.cell_height]
    }

    /// The cell of a position; without a height, that of the lowest layer. None outside the map. A position on an edge lies in
    /// the cell to its right or above it.
    pub fn cell_at(&self, x: f64, y: f64, z: Option<f64>) -> Option<Point> {
        let [column, row, layer] = self.in_cells([x, y, z.unwrap_or(self.origin[2])]);
        let cell = [(column + SLIVER).floor(), (row - SLIVER).ceil() - 1.0, (layer + SLIVER).floor()];
        (0..3).all(|axis| (0.0..f64::from(self.size[axis])).contains(&cell[axis])).then(|| cell.map(|at| at as u32))
    }

    /// The position of a cell's centre. In 2D its height is that of the origin.
    pub fn centre_of(&self, point: Point) -> [f64; 3] {
        let ([column, row, layer], (sin, cos)) = (point.map(|at| f64::from(at) + 0.5), self.yaw.sin_cos());
        let (right, up) = (column * self.cell_size, self.length - row * self.cell_size);
        let height = if self.size[2] > 1 { layer * self.cell_height } else { 0.0 };
        [self.origin[0] + right * cos - up * sin, self.origin[1] + right * sin + up * cos, self.origin[2] + height]
    }

    /// The first step at or after a time in seconds. None for a time below 0.
    pub fn step_at(&self, seconds: f64) -> Option<u32> {
        step_at(seconds, self.step_seconds)
    }

    /// How long a step takes.
    pub fn step_seconds(&self) -> f64 {
        self.step_seconds
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn y_runs_up_from_the_origin_and_the_yaw_turns_the_map() {
        let (origin, size) = ([-1.0, 2.0, 10.0], [4, 3, 2]);
        let frame =
            MapFrame { origin, yaw: 0.0, length: 1.5, cell_size: 0.5, cell_height: 3.0, size, step_seconds: 0.1 };
        assert_eq!(frame.cell_at(-1.0, 2.0, None), Some([0, 2, 0]));
        assert_eq!(frame.cell_at(0.9, 3.4, Some(13.0)), Some([3, 0, 1]));
        assert_eq!(frame.centre_of([3, 0, 1]), [0.75, 3.25, 14.5]);
        for [x, y, z] in [[1.0, 2.0, 10.0], [0.0, 3.5, 10.0], [0.0, 2.0, 16.0], [f64::NAN, 2.0, 10.0]] {
            assert_eq!(frame.cell_at(x, y, Some(z)), None);
        }
        assert_eq!([0.3, 0.31, -1.0].map(|seconds| frame.step_at(seconds)), [Some(3), Some(4), None]);
        let turned = MapFrame { origin: [0.0; 3], yaw: std::f64::consts::FRAC_PI_2, ..frame };
        assert_eq!(turned.cell_at(-0.2, 1.7, None), Some([3, 2, 0]));
        let [x, y, z] = turned.centre_of([1, 0, 1]);
        assert_eq!(turned.cell_at(x, y, Some(z)), Some([1, 0, 1]));
    }
}
