//! Where the floor keeps each cell.
//!
//! Tiles are columns of the map, and slots are sorted by y and x. So in 3D the floor runs fastest along z, unlike the grid: a
//! tile then fills its cache lines and pages, and its agents read them nearly in order. In 2D both layouts are the same.

use crate::world::{Cell, Grid, Move, Point, gather_around};

/// A cell as an index into the floor.
pub(super) type Spot = usize;

#[derive(Clone)]
pub(super) struct FloorLayout {
    /// Spots between neighbours along x and along y. The first is the height of a column with its border, and 1 in 2D.
    strides: [u32; 2],
    /// The spot of the point (0, 0, 0).
    origin: u32,
    /// The cells in a layer of the grid.
    layer: u32,
    /// By move code, what the move adds to a spot, wrapping.
    shifts: [u32; 32],
}

impl FloorLayout {
    pub(super) fn new(grid: &Grid) -> Self {
        let (up, column) = if grid.is_3d() { (1, grid.size()[2] + 2) } else { (0, 1) };
        let row = column * grid.strides()[0];
        let shifts = std::array::from_fn(|code| {
            let [dx, dy, dz] = Move(code as u8).offset();
            (dx * column as i32 + dy * row as i32 + dz * up as i32) as u32
        });
        Self { strides: [column, row], origin: column + row + up, layer: grid.cell_count() as u32 / column, shifts }
    }

    /// Spots between neighbours along x and along y.
    pub(super) fn strides(&self) -> [usize; 2] {
        self.strides.map(|stride| stride as usize)
    }

    #[inline(always)]
    pub(super) fn is_3d(&self) -> bool {
        self.strides[0] > 1
    }

    /// Of a point of the map, or one of the border whose coordinates have wrapped.
    #[inline(always)]
    pub(super) fn spot(&self, [x, y, z]: Point) -> Spot {
        let level = x.wrapping_mul(self.strides[0]).wrapping_add(y.wrapping_mul(self.strides[1]));
        self.origin.wrapping_add(level).wrapping_add(z) as Spot
    }

    /// The same for a cell. It takes a division.
    #[inline]
    pub(super) fn spot_of(&self, cell: Cell) -> Spot {
        (cell % self.layer * self.strides[0] + cell / self.layer) as Spot
    }

    /// What a move adds to a spot, wrapping in 32 bits.
    #[inline(always)]
    pub(super) fn shift(&self, step: Move) -> u32 {
        self.shifts[step.index()]
    }

    #[inline(always)]
    pub(super) fn beyond(&self, spot: Spot, step: Move) -> Spot {
        (spot as u32).wrapping_add(self.shift(step)) as Spot
    }

    /// The spot of a free cell, and those beside it in the rows before and after.
    #[inline(always)]
    pub(super) fn rows_around(&self, spot: Spot) -> [Spot; 3] {
        [spot - self.strides[1] as usize, spot, spot + self.strides[1] as usize]
    }

    /// The bytes around a free cell by move code. `word` reads the four bytes from a spot on.
    #[inline(always)]
    pub(super) fn around(&self, word: impl Fn(Spot) -> [u8; 4], spot: Spot) -> [u8; 32] {
        if !self.is_3d() {
            return gather_around(word, spot, [self.strides[1], 0]);
        }
        // These come with z running fastest, then x, then y.
        let (gathered, mut around) = (gather_around(word, spot, self.strides), [0; 32]);
        for code in 0..32 {
            around[code] = gathered[if code < Move::COUNT { code / 9 + code % 9 * 3 } else { code }];
        }
        around
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_floor_shows_the_same_neighbours_as_the_grid() {
        for size in [[5, 3, 1], [4, 3, 2], [1, 1, 7]] {
            let grid = Grid::new(size).unwrap();
            let (layout, mut cells) = (FloorLayout::new(&grid), vec![0; grid.cell_count() + 1]);
            (0..grid.cell_count() as Cell).for_each(|cell| cells[layout.spot_of(cell)] = cell as u8);
            for cell in grid.free_cells() {
                let (point, spot) = (grid.point(cell), layout.spot_of(cell));
                let around = layout.around(|first| cells[first..first + 4].try_into().unwrap(), spot);
                for step in (0..27).map(Move).filter(|step| grid.is_3d() || step.offset()[2] == 0) {
                    let next = grid.neighbour(cell, step);
                    assert_eq!(around[step.index()], next as u8);
                    assert_eq!([layout.spot(step.apply(point)), layout.beyond(spot, step)], [layout.spot_of(next); 2]);
                }
            }
        }
    }
}
