//! Exact distances to 16 sources at once, one to a vector lane, by sweeping rows until nothing changes.

use super::height::Height;
use super::layout::{BLOCK, LANES, Layout, Metric};
use super::relax;
use super::window::Window;
use crate::support::memory::huge_zeros;
use crate::support::simd::vectorised;
use crate::world::{Grid, Point};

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
        let heights = &mut store[range];
        for (lane, point) in sources {
            let [x, y, z] = window.local(point);
            let (row, block) = (layout.row(y, z), x as usize / BLOCK);
            heights[layout.cell(point) * LANES + lane] = H::TOP;
            dirty[layout.flag(row, block)..][..2].fill(true);
            layout.stir(dirty, row, block, metric.model.has_diagonals());
        }
        relax::converge(metric, *layout, heights, free, dirty);
        !self.is_saturated(metric.dearest_move())
    }

    /// Whether a reached cell lies so low that its neighbours may have fallen off the scale.
    fn is_saturated(&self, longest_move: u16) -> bool {
        let free: u64 = self.free.iter().map(|free| u64::from(free.count_ones())).sum();
        let mut is_saturated = false;
        if (free + 1) * u64::from(longest_move) >= u64::from(H::TOP.into()) {
            self.for_each_block(
                #[inline(always)]
                |_, heights, _| is_saturated |= H::least_reached(heights.as_flattened()) <= u64::from(longest_move),
            );
        }
        is_saturated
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

    /// Every lane's height at a point of the window.
    pub(super) fn heights(&self, point: Point) -> &[H; LANES] {
        &self.cells()[self.layout.cell(point)]
    }

    /// A lane's distance at a point of the window, if it was reached.
    pub(super) fn distance(&self, lane: usize, point: Point) -> Option<u32> {
        let height: u32 = self.heights(point)[lane].into();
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
