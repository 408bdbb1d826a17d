//! What the two halves of a sweep share: the costs of moves, and the layout of its working memory.

use super::prices::{MAX_PRICE, Prices};
use super::window::Window;
use crate::support::stop::Stop;
use crate::world::{Grid, MoveModel, Point};

/// Sources that are swept at once.
pub(super) const LANES: usize = 16;
/// Cells of a row that are relaxed, or skipped, together.
pub(super) const BLOCK: usize = 16;

/// What a sweep measures.
#[derive(Clone, Copy)]
pub(super) struct Metric<'a> {
    pub(super) grid: &'a Grid,
    pub(super) model: MoveModel,
    /// Of a move along one, two and three axes.
    pub(super) costs: [u16; 3],
    /// If there are any, they take the place of `costs`.
    pub(super) prices: Option<&'a Prices>,
    /// A sweep that is stopped leaves its fields unfinished.
    pub(super) stop: &'a Stop,
}

impl Metric<'_> {
    pub(super) fn dearest_move(&self) -> u16 {
        if self.prices.is_some() { MAX_PRICE } else { self.costs[2] }
    }
}

/// Where a sweep keeps each cell of its window: in rows of whole blocks, with a border.
#[derive(Clone, Copy, Default)]
pub(super) struct Layout {
    pub(super) window: Window,
    /// Blocks in a row.
    pub(super) blocks: usize,
    /// Rows in a layer, with the border.
    pub(super) rows: usize,
    /// Layers of border below and above: 0 in 2D.
    pub(super) rim: usize,
}

impl Layout {
    pub(super) fn new(window: Window, is_3d: bool) -> Self {
        let blocks = (window.size[0] as usize).div_ceil(BLOCK);
        Self { window, blocks, rows: window.size[1] as usize + 2, rim: is_3d.into() }
    }

    #[inline(always)]
    pub(super) fn stride(&self) -> usize {
        self.blocks * BLOCK + 1
    }

    #[inline(always)]
    pub(super) fn row(&self, y: u32, z: u32) -> usize {
        (z as usize + self.rim) * self.rows + y as usize + 1
    }

    pub(super) fn row_count(&self) -> usize {
        (self.window.size[2] as usize + 2 * self.rim) * self.rows
    }

    pub(super) fn cell_count(&self) -> usize {
        self.row_count() * self.stride() + 2
    }

    #[inline(always)]
    pub(super) fn first_cell(&self, row: usize, block: usize) -> usize {
        row * self.stride() + 1 + block * BLOCK
    }

    /// Where a block's flags are kept. Each row has a spare at either end.
    #[inline(always)]
    pub(super) fn flag(&self, row: usize, block: usize) -> usize {
        row * (self.blocks + 2) + 1 + block
    }

    /// Marks the blocks of other rows that a change in this one can reach.
    #[inline(always)]
    pub(super) fn stir(&self, dirty: &mut [bool], row: usize, block: usize, diagonal: bool) {
        let (flag, y_step) = (self.flag(row, block), self.blocks + 2);
        let z_step = y_step * self.rows * self.rim;
        let steps = [y_step, z_step, z_step.wrapping_sub(y_step), z_step + y_step];
        for &step in &steps[..if z_step == 0 {
            1
        } else if diagonal {
            4
        } else {
            2
        }] {
            for other in [flag - step, flag + step] {
                if diagonal {
                    dirty[other - 1..other + 2].copy_from_slice(&[true; 3]);
                } else {
                    dirty[other] = true;
                }
            }
        }
    }

    pub(super) fn cell(&self, point: Point) -> usize {
        let [x, y, z] = self.window.local(point);
        self.first_cell(self.row(y, z), 0) + x as usize
    }
}
