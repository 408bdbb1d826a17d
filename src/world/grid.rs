//! The map: a box of free and blocked cells.

use serde::{Deserialize, Serialize};

use super::Move;
use crate::support::bits::set_bits;
use crate::{Error, Result};

/// A place as `[x, y, z]`: column, row from the top, and height. In 2D, z is 0.
pub type Point = [u32; 3];

/// The place of an agent that is not on the map.
pub const ABSENT: Point = [u32::MAX; 3];

/// A difference of two points.
pub(crate) type Offset = [i32; 3];

/// A place as an index into the grid's storage: x runs fastest, and a blocked border surrounds the map, so a move
/// from a free cell needs no bounds check. A 2D grid has no border above or below.
pub(crate) type Cell = u32;

/// The longest side: coordinates fit 16 bits.
const MAX_SIDE: u32 = 65_000;
/// The most cells, border included: an index and a difference of two fit 32 bits.
const MAX_CELLS: u64 = i32::MAX as u64;

/// How messages write a point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Notation {
    /// (x, y) or (x, y, z), as in files.
    Coordinates,
    /// (row, column) or (z, row, column), as in an array with so many axes.
    Indices(usize),
}

/// A 2D or 3D map of free and blocked cells.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grid {
    size: [u32; 3],
    /// Cells between neighbours along y and along z; the second is 0 in 2D.
    strides: [u32; 2],
    cells: usize,
    /// One bit a cell, set where it is free, with a spare word so that two words can always be read.
    free: Vec<u64>,
    free_count: usize,
    pub(crate) notation: Notation,
}

impl Grid {
    /// A map of `[width, height, depth]` cells, all free. Depth 1 makes it 2D.
    ///
    /// # Errors
    /// If a side is 0 or above 65,000, or the map with a border of one cell has more than 2³¹ − 1 cells.
    pub fn new(size: [u32; 3]) -> Result<Self> {
        let mut grid = Self::blocked(size)?;
        for z in 0..size[2] {
            for y in 0..size[1] {
                grid.free_run(grid.cell([0, y, z]) as usize, size[0] as usize);
            }
        }
        Ok(grid)
    }

    /// A map that is blocked everywhere.
    pub(crate) fn blocked(size: [u32; 3]) -> Result<Self> {
        let [width, height, depth] = size;
        let padded = [width, height, depth].map(|side| u64::from(side.min(MAX_SIDE)) + 2);
        let cells = padded[0] * padded[1] * if depth == 1 { 1 } else { padded[2] };
        if size.iter().any(|side| !(1..=MAX_SIDE).contains(side)) || cells > MAX_CELLS {
            return Err(Error::input(format!(
                "a map of {width}×{height}×{depth} is outside the limits: \
                 each side is 1 to {MAX_SIDE}, and there are at most {MAX_CELLS} cells with the border"
            )));
        }
        let strides = [width + 2, if depth == 1 { 0 } else { (width + 2) * (height + 2) }];
        Ok(Self {
            size,
            strides,
            cells: cells as usize,
            free: vec![0; cells as usize / 64 + 2],
            free_count: 0,
            notation: Notation::Coordinates,
        })
    }

    /// Frees `length` cells of one row, from the cell `first` on.
    pub(crate) fn free_run(&mut self, mut first: usize, length: usize) {
        let end = first + length;
        while first < end {
            let bits = (64 - first % 64).min(end - first);
            self.set_word(first / 64, self.free[first / 64] | u64::MAX >> (64 - bits) << (first % 64));
            first += bits;
        }
    }

    fn set_word(&mut self, index: usize, word: u64) {
        let old = std::mem::replace(&mut self.free[index], word);
        self.free_count = self.free_count + word.count_ones() as usize - old.count_ones() as usize;
    }

    /// `[width, height, depth]`.
    pub fn size(&self) -> [u32; 3] {
        self.size
    }

    /// Whether the point is inside the map and not blocked.
    pub fn is_free(&self, point: Point) -> bool {
        self.contains(point) && self.is_free_cell(self.cell(point))
    }

    /// Blocks or frees a cell. Whatever is outside the map stays blocked.
    pub fn set_blocked(&mut self, point: Point, blocked: bool) {
        if self.contains(point) {
            let cell = self.cell(point) as usize;
            self.set_word(cell / 64, self.free[cell / 64] & !(1 << (cell % 64)) | u64::from(!blocked) << (cell % 64));
        }
    }

    /// The lowest free cell of a column.
    pub fn lowest_free(&self, x: u32, y: u32) -> Option<Point> {
        (0..self.size[2]).map(|z| [x, y, z]).find(|&point| self.is_free(point))
    }

    pub(crate) fn is_3d(&self) -> bool {
        self.size[2] > 1
    }

    /// A point as its user wrote it. One below 0 has wrapped round.
    pub(crate) fn show(&self, point: Point) -> String {
        let [x, y, z] = point.map(|coordinate| coordinate as i32);
        match self.notation {
            Notation::Coordinates if self.is_3d() || z != 0 => format!("({x}, {y}, {z})"),
            Notation::Coordinates => format!("({x}, {y})"),
            Notation::Indices(2) if z == 0 || point == ABSENT => format!("({y}, {x})"),
            Notation::Indices(_) => format!("({z}, {y}, {x})"),
        }
    }

    pub(crate) fn contains(&self, point: Point) -> bool {
        (0..3).all(|axis| point[axis] < self.size[axis])
    }

    /// The length of an array indexed by [`Cell`].
    pub(crate) fn cell_count(&self) -> usize {
        self.cells
    }

    pub(crate) fn free_count(&self) -> usize {
        self.free_count
    }

    /// A bit for each cell, set where it is free.
    pub(crate) fn free_words(&self) -> &[u64] {
        &self.free
    }

    /// Cells between neighbours along y and along z; the second is 0 in 2D.
    #[inline]
    pub(crate) fn strides(&self) -> [u32; 2] {
        self.strides
    }

    /// The cell of a point inside the map.
    #[inline]
    pub(crate) fn cell(&self, [x, y, z]: Point) -> Cell {
        x + 1 + (y + 1) * self.strides[0] + (z + 1) * self.strides[1]
    }

    /// The point of a cell inside the map.
    #[inline]
    pub(crate) fn point(&self, cell: Cell) -> Point {
        let [row, plane] = self.strides;
        let (z, rest) = cell.checked_div(plane).map_or((0, cell), |layer| (layer - 1, cell % plane));
        [rest % row - 1, rest / row - 1, z]
    }

    #[inline]
    pub(crate) fn is_free_cell(&self, cell: Cell) -> bool {
        self.free[cell as usize / 64] >> (cell % 64) & 1 == 1
    }

    /// Which of the 64 cells from `first` on are free, the first in the lowest bit.
    #[inline]
    pub(crate) fn free_bits(&self, first: Cell) -> u64 {
        let word = first as usize / 64;
        ((u128::from(self.free[word + 1]) << 64 | u128::from(self.free[word])) >> (first % 64)) as u64
    }

    /// Where a move leads from a cell inside the map. A 2D grid ignores the move's z.
    #[inline]
    pub(crate) fn neighbour(&self, cell: Cell, step: Move) -> Cell {
        let [dx, dy, dz] = step.offset();
        cell.wrapping_add_signed(dx + dy * self.strides[0] as i32 + dz * self.strides[1] as i32)
    }

    /// The free cells in rising order.
    pub(crate) fn free_cells(&self) -> impl Iterator<Item = Cell> + '_ {
        self.free
            .iter()
            .enumerate()
            .flat_map(|(index, &word)| set_bits(word).map(move |bit| (index * 64 + bit) as Cell))
    }

    /// Visits the blocked cells inside the map, quickly where there are few.
    pub(crate) fn for_each_obstacle(&self, mut visit: impl FnMut(Point)) {
        let [width, height, depth] = self.size;
        for (y, z) in (0..depth).flat_map(|z| (0..height).map(move |y| (y, z))) {
            for x in (0..width).step_by(64) {
                let blocked = !self.free_bits(self.cell([x, y, z])) & u64::MAX >> (x + 64).saturating_sub(width);
                set_bits(blocked).for_each(|bit| visit([x + bit as u32, y, z]));
            }
        }
    }

    /// A 2D map from rows of text in which `@` is blocked.
    #[cfg(test)]
    pub(crate) fn from_rows(rows: &[&str]) -> Self {
        let mut grid = Self::new([rows[0].len() as u32, rows.len() as u32, 1]).unwrap();
        for (y, row) in rows.iter().enumerate() {
            for (x, symbol) in row.bytes().enumerate() {
                grid.set_blocked([x as u32, y as u32, 0], symbol == b'@');
            }
        }
        grid
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_and_points_convert_both_ways() {
        for size in [[70, 3, 1], [5, 3, 2]] {
            let grid = Grid::new(size).unwrap();
            assert_eq!(grid.free_count(), size.iter().product::<u32>() as usize);
            assert!(
                grid.free_cells().all(|cell| grid.is_free(grid.point(cell)) && grid.cell(grid.point(cell)) == cell)
            );
        }
    }

    #[test]
    fn the_count_of_free_cells_follows_every_change() {
        let mut grid = Grid::new([70, 2, 1]).unwrap();
        for (x, blocked, count) in [(3, true, 139), (3, true, 139), (65, true, 138), (3, false, 139), (70, true, 139)] {
            grid.set_blocked([x, 0, 0], blocked);
            assert_eq!([grid.free_count(), grid.free_cells().count()], [count; 2]);
        }
    }

    #[test]
    fn absurd_sizes_are_refused() {
        for size in [[0, 4, 1], [65_001, 1, 1], [60_000, 60_000, 1], [u32::MAX; 3]] {
            assert!(Grid::new(size).unwrap_err().to_string().contains("outside the limits"));
        }
    }
}
