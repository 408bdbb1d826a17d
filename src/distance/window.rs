//! The part of the map that a field covers.

use crate::world::{Grid, Point};

/// A box of cells inside the map.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Window {
    pub(super) origin: Point,
    pub(super) size: [u32; 3],
}

impl Window {
    pub(super) fn whole(grid: &Grid) -> Self {
        Self { origin: [0; 3], size: grid.size() }
    }

    /// One past its last cell on each axis.
    pub(super) fn end(&self) -> Point {
        [0, 1, 2].map(|axis| self.origin[axis] + self.size[axis])
    }

    #[inline(always)]
    pub(super) fn contains(&self, point: Point) -> bool {
        let [x, y, z] = self.local(point);
        (x < self.size[0]) & (y < self.size[1]) & (z < self.size[2])
    }

    /// A point of the map as seen from the origin. Outside the window, some coordinate is at least the size.
    #[inline(always)]
    pub(super) fn local(&self, [x, y, z]: Point) -> Point {
        [x.wrapping_sub(self.origin[0]), y.wrapping_sub(self.origin[1]), z.wrapping_sub(self.origin[2])]
    }
}
