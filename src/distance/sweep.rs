//! Exact distances to 32 sources at once, one to a vector lane, by sweeping rows until nothing changes.
//!
//! A cell holds its *height*: the largest value of its type less its distance. So zero means unreached or blocked,
//! fresh memory needs no filling, and a relaxation is a saturating subtraction and a maximum.

use bytemuck::Pod;

use super::window::Window;
use crate::memory::huge_zeros;
use crate::simd::vectorised;
use crate::world::{Grid, MoveModel, Point};

pub(super) const LANES: usize = 32;
/// Cells of a row that are relaxed, or skipped, together.
pub(super) const BLOCK: usize = 16;

/// A height of 16 bits, which is twice as fast, or of 32 where distances are too long for that.
pub(super) trait Height: Pod + Ord + Default + Into<u32> + Send {
    const TOP: Self;
    fn lowered(self, cost: u16) -> Self;
    /// 0 if unreached, else 1 + (height / 2) mod 255.
    fn label(self) -> u8;
}

macro_rules! height {
    ($type:ty) => {
        impl Height for $type {
            const TOP: Self = Self::MAX;

            #[inline(always)]
            fn lowered(self, cost: u16) -> Self {
                self.saturating_sub(cost.into())
            }

            #[inline(always)]
            fn label(self) -> u8 {
                if self == 0 { 0 } else { (self / 2 % 255) as u8 + 1 }
            }
        }
    };
}
height!(u16);
height!(u32);

/// What a sweep measures.
#[derive(Clone, Copy)]
pub(super) struct Metric<'a> {
    pub(super) grid: &'a Grid,
    pub(super) model: MoveModel,
    /// Of a move along one, two and three axes.
    pub(super) costs: [u16; 3],
}

#[derive(Clone, Copy, Default)]
struct Layout {
    window: Window,
    /// Blocks in a row.
    blocks: usize,
    /// Rows in a layer, with the border.
    rows: usize,
    /// Layers of border below and above: 0 in 2D.
    rim: usize,
}

impl Layout {
    fn new(window: Window, is_3d: bool) -> Self {
        let blocks = (window.size[0] as usize).div_ceil(BLOCK);
        Self { window, blocks, rows: window.size[1] as usize + 2, rim: is_3d.into() }
    }

    #[inline(always)]
    fn stride(&self) -> usize {
        self.blocks * BLOCK + 1
    }

    #[inline(always)]
    fn row(&self, y: u32, z: u32) -> usize {
        (z as usize + self.rim) * self.rows + y as usize + 1
    }

    fn row_count(&self) -> usize {
        (self.window.size[2] as usize + 2 * self.rim) * self.rows
    }

    fn cell_count(&self) -> usize {
        self.row_count() * self.stride() + 2
    }

    #[inline(always)]
    fn first_cell(&self, row: usize, block: usize) -> usize {
        row * self.stride() + 1 + block * BLOCK
    }

    /// Where a block's flags are kept. Each row has a spare at either end.
    #[inline(always)]
    fn flag(&self, row: usize, block: usize) -> usize {
        row * (self.blocks + 2) + 1 + block
    }

    fn cell(&self, point: Point) -> usize {
        let [x, y, z] = self.window.local(point);
        self.first_cell(self.row(y, z), 0) + x as usize
    }
}

/// One thread's working memory, used again for each batch of sources.
#[derive(Default)]
pub(super) struct Sweep<H> {
    layout: Layout,
    store: Vec<H>,
    /// By block, which cells are free.
    free: Vec<u16>,
    /// By block, whether a neighbour has changed since it was relaxed.
    dirty: Vec<bool>,
}

#[inline(always)]
fn higher<H: Height>(mut best: [H; LANES], other: &[H; LANES], cost: u16) -> [H; LANES] {
    for lane in 0..LANES {
        best[lane] = best[lane].max(other[lane].lowered(cost));
    }
    best
}

/// Stores a free cell's new heights, and gathers in `risen` how much any lane rose. Returns what the cell holds.
#[inline(always)]
fn raise<H: Height>(
    cell: &mut [H; LANES],
    best: [H; LANES],
    is_free: bool,
    risen: &mut [u32; LANES / 2],
) -> [H; LANES] {
    let (mut new, ceiling) = (best, if is_free { H::TOP } else { H::default() });
    for height in &mut new {
        *height = ceiling.min(*height);
    }
    let (before, after): (&[u32], &[u32]) = (bytemuck::cast_slice(cell), bytemuck::cast_slice(&new));
    for (word, (before, after)) in before.iter().zip(after).enumerate() {
        risen[word % (LANES / 2)] |= before ^ after;
    }
    *cell = new;
    new
}

#[inline(always)]
fn any(risen: [u32; LANES / 2]) -> bool {
    risen.iter().fold(0, |all, word| all | word) != 0
}

/// The store as cells that start on cache lines.
fn lines<H: Height>(store: &[H]) -> std::ops::Range<usize> {
    let skip = store.as_ptr().align_offset(64).min(store.len());
    skip..skip + (store.len() - skip) / LANES * LANES
}

impl<H: Height> Sweep<H> {
    /// The working memory for a window.
    pub(super) fn bytes(window: Window, is_3d: bool) -> u64 {
        (Layout::new(window, is_3d).cell_count() * LANES * size_of::<H>()) as u64
    }

    fn cells(&self) -> &[[H; LANES]] {
        self.store[lines(&self.store)].as_chunks().0
    }

    /// Finds every cell's distance to each lane's sources, along paths inside the window.
    /// False if some distance is too long for `H`.
    pub(super) fn run(
        &mut self,
        metric: Metric,
        window: Window,
        sources: &mut dyn Iterator<Item = (usize, Point)>,
    ) -> bool {
        self.reset(metric.grid, window);
        let Self { layout, store, free, dirty } = self;
        let range = lines(store);
        let mut rows = Rows { metric, layout: *layout, cells: store[range].as_chunks_mut().0, free, dirty };
        for (lane, point) in sources {
            let [x, y, z] = window.local(point);
            rows.cells[layout.cell(point)][lane] = H::TOP;
            rows.dirty[layout.flag(layout.row(y, z), x as usize / BLOCK)..][..2].fill(true);
            rows.stir(layout.row(y, z), x as usize / BLOCK);
        }
        vectorised!(
            #[inline(always)]
            || {
                rows.converge();
                !rows.is_saturated()
            },
        )
    }

    fn reset(&mut self, grid: &Grid, window: Window) {
        let (old, new) = (self.layout, Layout::new(window, grid.is_3d()));
        if self.store.len() < (new.cell_count() + 2) * LANES {
            self.store = Vec::new();
            self.store = huge_zeros((new.cell_count() + 2) * LANES);
        } else {
            let range = lines(&self.store);
            let cells: &mut [[H; LANES]] = self.store[range].as_chunks_mut().0;
            for (flag, _) in self.free.iter().enumerate().filter(|&(_, &free)| free != 0) {
                let first = old.first_cell(flag / (old.blocks + 2), flag % (old.blocks + 2) - 1);
                cells[first..first + BLOCK].fill([H::default(); LANES]);
            }
        }
        self.layout = new;
        self.dirty.clear();
        self.dirty.resize(new.flag(new.row_count(), 0), false);
        if old.window == window && !self.free.is_empty() {
            return;
        }
        self.free.clear();
        self.free.resize(self.dirty.len(), 0);
        let (Window { origin, size }, width) = (window, window.size[0] as usize);
        for (y, z) in (0..size[2]).flat_map(|z| (0..size[1]).map(move |y| (y, z))) {
            let first = grid.cell([origin[0], origin[1] + y, origin[2] + z]);
            for block in 0..new.blocks {
                let inside = u16::MAX >> (BLOCK * (block + 1)).saturating_sub(width);
                self.free[new.flag(new.row(y, z), block)] =
                    grid.free_bits(first + (block * BLOCK) as u32) as u16 & inside;
            }
        }
    }

    /// A lane's distance at a point of the window, if it was reached.
    pub(super) fn distance(&self, lane: usize, point: Point) -> Option<u32> {
        let height: u32 = self.cells()[self.layout.cell(point)][lane].into();
        (height != 0).then(|| H::TOP.into() - height)
    }

    /// Visits every block that has a free cell: the point of its first cell in the window, its cells' heights, and how
    /// many of them lie in the window. `visit` is compiled with the machine's vector instructions if it is inlined.
    #[inline(always)]
    pub(super) fn for_each_block(&self, mut visit: impl FnMut(Point, &[[H; LANES]; BLOCK], usize)) {
        let (layout, cells) = (self.layout, self.cells());
        let [width, height, depth] = layout.window.size;
        vectorised!(
            #[inline(always)]
            || {
                for z in 0..depth {
                    for y in 0..height {
                        let row = layout.row(y, z);
                        for block in 0..layout.blocks {
                            let heights = cells[layout.first_cell(row, block)..].first_chunk();
                            if let Some(heights) = heights.filter(|_| self.free[layout.flag(row, block)] != 0) {
                                let x = block * BLOCK;
                                visit([x as u32, y, z], heights, BLOCK.min(width as usize - x));
                            }
                        }
                    }
                }
            },
        );
    }
}

struct Rows<'a, H> {
    metric: Metric<'a>,
    layout: Layout,
    cells: &'a mut [[H; LANES]],
    free: &'a [u16],
    dirty: &'a mut [bool],
}

impl<H: Height> Rows<'_, H> {
    /// Sweeps in each direction of y and z in turn. One sweep settles every path that never turns back along either.
    #[inline(always)]
    fn converge(&mut self) {
        let [_, height, depth] = self.layout.window.size;
        for turn in 0_usize.. {
            let (y_falls, z_falls) = (turn % 2 == 1, turn.div_ceil(2) % 2 == 1);
            let mut changed = false;
            for z in 0..depth {
                for y in 0..height {
                    changed |= self
                        .relax_row(if y_falls { height - 1 - y } else { y }, if z_falls { depth - 1 - z } else { z });
                }
            }
            if !changed {
                return;
            }
        }
    }

    #[inline(always)]
    fn relax_row(&mut self, y: u32, z: u32) -> bool {
        let (row, blocks) = (self.layout.row(y, z), self.layout.blocks);
        let flags = self.layout.flag(row, 0);
        let mut changed = false;
        // Rightwards, a block stays dirty if it must also be swept leftwards: it changed, or it holds a source.
        for block in 0..blocks {
            if self.dirty[flags + block] && self.free[flags + block] != 0 && self.rightwards(y, z, block) {
                self.dirty[flags + block + 1] = true;
                self.stir(row, block);
                changed = true;
            }
        }
        let mut carried = false;
        for block in (0..blocks).rev() {
            let is_dirty = std::mem::take(&mut self.dirty[flags + block]);
            let first = self.layout.first_cell(row, block);
            if (is_dirty || carried) && self.free[flags + block] != 0 {
                if self.leftwards(first, self.free[flags + block]) {
                    self.stir(row, block);
                    changed = true;
                }
                let left = self.cells[first - 1];
                carried = higher(left, &self.cells[first], self.metric.costs[0]) != left;
            } else {
                carried = false;
            }
        }
        changed
    }

    /// Marks the blocks of other rows that a change in this one can reach.
    #[inline(always)]
    fn stir(&mut self, row: usize, block: usize) {
        let (flag, y_step) = (self.layout.flag(row, block), self.layout.blocks + 2);
        let z_step = y_step * self.layout.rows * self.layout.rim;
        let diagonal = self.metric.model.has_diagonals();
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
                    self.dirty[other - 1..other + 2].copy_from_slice(&[true; 3]);
                } else {
                    self.dirty[other] = true;
                }
            }
        }
    }

    /// Relaxes a block from its left and from every other row.
    #[inline(always)]
    fn rightwards(&mut self, y: u32, z: u32, block: usize) -> bool {
        let Metric { grid, model, costs: [straight, face, space] } = self.metric;
        let (layout, row) = (self.layout, self.layout.row(y, z));
        let (first, free) = (layout.first_cell(row, block), self.free[layout.flag(row, block)]);
        let (dy, dz) = (layout.stride(), layout.stride() * layout.rows * layout.rim);
        let cells = &mut *self.cells;
        let mut risen = [0; LANES / 2];
        let mut left = cells[first - 1];
        if model.is_strict() {
            let [x0, y0, z0] = layout.window.origin;
            let origin = grid.cell([x0 + (block * BLOCK) as u32, y0 + y, z0 + z]);
            for x in (0..BLOCK).filter(|x| free >> x & 1 == 1) {
                let mut best = cells[first + x];
                for step in model.valid(grid, origin + x as u32) {
                    let [sx, sy, sz] = step.offset().map(|step| step as isize);
                    let other = (first + x).wrapping_add_signed(sx + sy * dy as isize + sz * dz as isize);
                    best = higher(best, &cells[other], self.metric.costs[step.axes().max(1) - 1]);
                }
                raise(&mut cells[first + x], best, true, &mut risen);
            }
        } else if model.has_diagonals() {
            // What the other rows offer at one x, to a cell at the same x and to one beside it.
            let offers = |cells: &[[H; LANES]], at: usize| {
                let mut near = higher(cells[at - dy], &cells[at + dy], 0);
                let mut far = [H::default(); LANES];
                if dz != 0 {
                    near = higher(higher(near, &cells[at - dz], 0), &cells[at + dz], 0);
                    far = higher(cells[at - dz - dy], &cells[at - dz + dy], 0);
                    far = higher(higher(far, &cells[at + dz - dy], 0), &cells[at + dz + dy], 0);
                }
                let lowest = [H::default(); LANES];
                (higher(higher(lowest, &near, straight), &far, face), higher(higher(lowest, &near, face), &far, space))
            };
            let (mut behind, mut level) = (offers(cells, first - 1).1, offers(cells, first));
            for x in 0..BLOCK {
                let ahead = offers(cells, first + x + 1);
                let best = higher(higher(higher(cells[first + x], &behind, 0), &level.0, 0), &ahead.1, 0);
                left = raise(&mut cells[first + x], higher(best, &left, straight), free >> x & 1 == 1, &mut risen);
                (behind, level) = (level.1, ahead);
            }
        } else {
            for x in 0..BLOCK {
                let at = first + x;
                let mut near = higher(cells[at - dy], &cells[at + dy], 0);
                if dz != 0 {
                    near = higher(higher(near, &cells[at - dz], 0), &cells[at + dz], 0);
                }
                let best = higher(cells[at], &higher(near, &left, 0), straight);
                left = raise(&mut cells[at], best, free >> x & 1 == 1, &mut risen);
            }
        }
        any(risen)
    }

    /// Relaxes a block from its right.
    #[inline(always)]
    fn leftwards(&mut self, first: usize, free: u16) -> bool {
        let cells = &mut self.cells[first..=first + BLOCK];
        let (mut right, mut risen) = (cells[BLOCK], [0; LANES / 2]);
        for x in (0..BLOCK).rev() {
            let best = higher(cells[x], &right, self.metric.costs[0]);
            right = raise(&mut cells[x], best, free >> x & 1 == 1, &mut risen);
        }
        any(risen)
    }

    /// Whether a reached cell lies so low that its neighbours may have fallen off the scale.
    #[inline(always)]
    fn is_saturated(&self) -> bool {
        let longest = u64::from(self.metric.costs[2]);
        let free: u64 = self.free.iter().map(|free| u64::from(free.count_ones())).sum();
        if (free + 1) * longest < u64::from(H::TOP.into()) {
            return false;
        }
        let mut lowest = [H::TOP; LANES];
        for row in 0..self.layout.row_count() {
            for block in (0..self.layout.blocks).filter(|&block| self.free[self.layout.flag(row, block)] != 0) {
                for cell in &self.cells[self.layout.first_cell(row, block)..][..BLOCK] {
                    for lane in 0..LANES {
                        lowest[lane] = lowest[lane].min(if cell[lane] == H::default() { H::TOP } else { cell[lane] });
                    }
                }
            }
        }
        lowest.iter().any(|&height| u64::from(height.into()) <= longest)
    }
}
