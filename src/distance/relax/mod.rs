//! The inner loops of a sweep, one vector register of lanes at a time.

mod plain;
mod straight;

use std::cell::Cell;
use std::marker::PhantomData;

use pulp::Simd;

use super::height::Height;
use super::layout::{BLOCK, LANES, Layout, Metric};
use super::prices::Prices;
use crate::world::Move;

const LEFT: Move = Move(12);
const RIGHT: Move = Move(14);
/// A layer of so many cells takes far longer to sweep than the clock takes to read.
const LARGE_LAYER: u32 = 1 << 12;

/// Relaxes the dirty blocks, and all that their changes reach, until nothing changes.
pub(super) fn converge<H: Height>(metric: Metric, layout: Layout, heights: &mut [H], free: &[u16], dirty: &mut [bool]) {
    // Sixteen lanes of 16 bits fill an AVX2 register, so only wider heights need AVX-512.
    #[cfg(target_arch = "x86_64")]
    if const { size_of::<H>() == 4 }
        && crate::support::simd::keeps_clock()
        && let Some(simd) = pulp::x86::V4::try_new()
    {
        return converge_on(simd, metric, layout, heights, free, dirty);
    }
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V3::try_new() {
        return converge_on(simd, metric, layout, heights, free, dirty);
    }
    #[cfg(target_arch = "aarch64")]
    if let Some(simd) = pulp::aarch64::Neon::try_new() {
        return converge_on(simd, metric, layout, heights, free, dirty);
    }
    converge_on(pulp::Scalar128b, metric, layout, heights, free, dirty);
}

fn converge_on<S: Simd, H: Height>(
    simd: S,
    metric: Metric,
    layout: Layout,
    heights: &mut [H],
    free: &[u16],
    dirty: &mut [bool],
) {
    let words = Cell::from_mut(bytemuck::cast_slice_mut(heights)).as_slice_of_cells();
    match metric.prices {
        None => simd.vectorize(Rows::<S, H, false> { simd, metric, layout, words, free, dirty, height: PhantomData }),
        Some(_) => simd.vectorize(Rows::<S, H, true> { simd, metric, layout, words, free, dirty, height: PhantomData }),
    }
}

struct Rows<'a, S: Simd, H, const PRICED: bool> {
    simd: S,
    metric: Metric<'a>,
    layout: Layout,
    /// By cell, then by part of its lanes.
    words: &'a [Cell<S::u32s>],
    free: &'a [u16],
    dirty: &'a mut [bool],
    height: PhantomData<H>,
}

impl<S: Simd, H: Height, const PRICED: bool> pulp::WithSimd for Rows<'_, S, H, PRICED> {
    type Output = ();

    #[inline(always)]
    fn with_simd<T: Simd>(mut self, _: T) {
        self.sweep_until_settled();
    }
}

/// One part of the lanes of a block and of the cell at either end, which are 0 and `BLOCK + 1`.
#[derive(Clone, Copy)]
struct LaneRow<'a, W> {
    words: &'a [Cell<W>],
    parts: usize,
}

impl<W: Copy> LaneRow<'_, W> {
    #[inline(always)]
    fn at(self, x: usize) -> W {
        self.words[x * self.parts].get()
    }
}

impl<'a, S: Simd, H: Height, const PRICED: bool> Rows<'a, S, H, PRICED> {
    /// Registers that a cell's lanes fill.
    const PARTS: usize = LANES * size_of::<H>() / size_of::<S::u32s>();

    /// Sweeps in each direction of y and z in turn. One sweep settles every path that never turns back along either.
    #[inline(always)]
    fn sweep_until_settled(&mut self) {
        let [width, height, depth] = self.layout.window.size;
        let is_large = width * height >= LARGE_LAYER;
        for turn in 0_usize.. {
            let (y_falls, z_falls) = (turn % 2 == 1, turn.div_ceil(2) % 2 == 1);
            let mut changed = false;
            for z in 0..depth {
                for y in 0..height {
                    let (y, z) = (if y_falls { height - 1 - y } else { y }, if z_falls { depth - 1 - z } else { z });
                    changed |= self.relax_row(y, z, turn == 0);
                }
                if is_large && self.metric.stop.is_due() {
                    return;
                }
            }
            if !changed {
                return;
            }
        }
    }

    #[inline(always)]
    fn relax_row(&mut self, y: u32, z: u32, is_first_sweep: bool) -> bool {
        let row = self.layout.row(y, z);
        let flags = self.layout.flag(row, 0);
        let mut changed = false;
        // Rightwards, a block stays dirty if it must also be swept leftwards: it changed, or it may hold a new source.
        for block in 0..self.layout.blocks {
            if !self.dirty[flags + block] || self.free[flags + block] == 0 {
                continue;
            } else if self.rightwards(y, z, block) {
                self.dirty[flags + block + 1] = true;
                self.layout.stir(self.dirty, row, block, self.metric.model.has_diagonals());
                changed = true;
            } else {
                self.dirty[flags + block] = is_first_sweep;
            }
        }
        let mut carried = false;
        for block in (0..self.layout.blocks).rev() {
            let is_dirty = std::mem::take(&mut self.dirty[flags + block]);
            let first = self.layout.first_cell(row, block);
            if (is_dirty || carried) && self.free[flags + block] != 0 {
                if self.leftwards(first, self.map_cell(y, z, block), self.free[flags + block]) {
                    self.layout.stir(self.dirty, row, block, self.metric.model.has_diagonals());
                    changed = true;
                }
                carried = self.can_raise_left(first, self.map_cell(y, z, block));
            } else {
                carried = false;
            }
        }
        changed
    }

    #[inline(always)]
    fn line(&self, first: usize, part: usize) -> LaneRow<'a, S::u32s> {
        LaneRow {
            words: &self.words[(first - 1) * Self::PARTS + part..][..(BLOCK + 1) * Self::PARTS + 1],
            parts: Self::PARTS,
        }
    }

    #[inline(always)]
    fn higher(&self, a: S::u32s, b: S::u32s) -> S::u32s {
        H::higher(self.simd, a, b)
    }

    #[inline(always)]
    fn prices(&self) -> Option<&'a Prices> {
        self.metric.prices.filter(|_| PRICED)
    }

    /// The map's cell at the beginning of a block.
    #[inline(always)]
    fn map_cell(&self, y: u32, z: u32, block: usize) -> u32 {
        let [x0, y0, z0] = self.layout.window.origin;
        self.metric.grid.cell([x0 + (block * BLOCK) as u32, y0 + y, z0 + z])
    }

    /// What a move costs from each cell of the block that begins at a cell of the map.
    #[inline(always)]
    fn costs(&self, cell: u32, step: Move) -> [u16; BLOCK] {
        match self.prices() {
            Some(prices) => prices.along(&prices.row(cell), step),
            None => [self.metric.costs[step.axes() - 1]; BLOCK],
        }
    }

    #[inline(always)]
    fn less(&self, heights: S::u32s, cost: u16) -> S::u32s {
        H::lowered(self.simd, heights, H::splat(self.simd, cost))
    }

    /// Raises a cell, if it is free, and gathers in `risen` which bits changed. Returns what the cell holds.
    #[inline(always)]
    fn raise(&self, line: LaneRow<S::u32s>, x: usize, offer: S::u32s, free: u16, risen: &mut S::u32s) -> S::u32s {
        let (simd, old) = (self.simd, line.at(x));
        let new =
            self.higher(old, simd.and_u32s(offer, simd.splat_u32s((u32::from(free) >> (x - 1) & 1).wrapping_neg())));
        *risen = simd.or_u32s(*risen, simd.xor_u32s(old, new));
        line.words[x * line.parts].set(new);
        new
    }

    #[inline(always)]
    fn any(word: S::u32s) -> bool {
        bytemuck::cast_slice::<_, u32>(&[word]).iter().fold(0, |all, bits| all | bits) != 0
    }

    /// Relaxes a block from its left and from every other row.
    #[inline(always)]
    fn rightwards(&self, y: u32, z: u32, block: usize) -> bool {
        let (layout, row) = (self.layout, self.layout.row(y, z));
        let (first, free, cell) =
            (layout.first_cell(row, block), self.free[layout.flag(row, block)], self.map_cell(y, z, block));
        if !self.metric.model.has_diagonals() {
            return self.straight_rightwards(first, cell, free);
        }
        let cut_corners = self.cut_corners(cell, free);
        if !PRICED && cut_corners == [0; Move::COUNT] {
            return match layout.rim {
                0 => self.plain_rightwards::<false>(first, free),
                _ => self.plain_rightwards::<true>(first, free),
            };
        }
        let (costs, mut risen) = (self.costs(cell, LEFT), self.simd.splat_u32s(0));
        for part in 0..Self::PARTS {
            let offers = self.offers(first, cell, part, &cut_corners);
            let line = self.line(first, part);
            let mut left = line.at(0);
            for x in 1..BLOCK + 1 {
                left = self.raise(line, x, self.higher(offers[x], self.less(left, costs[x - 1])), free, &mut risen);
            }
        }
        Self::any(risen)
    }

    /// By move, the `free` cells of a block from which it ends on a free cell, but would cut a corner that it must not.
    #[inline(always)]
    fn cut_corners(&self, cell: u32, free: u16) -> [u16; Move::COUNT] {
        let (Metric { grid, model, .. }, mut cut) = (self.metric, [0; Move::COUNT]);
        if model.is_strict() {
            let mut ends = [0; Move::COUNT];
            model.all.for_each(|step| ends[step.index()] = grid.free_bits(grid.neighbour(cell, step)) as u16);
            for step in model.all {
                let clear = step.corners().fold(u16::MAX, |clear, corner| clear & ends[corner.index()]);
                cut[step.index()] = free & ends[step.index()] & !clear;
            }
        }
        cut
    }

    /// The best that the other rows offer to each cell of a block, where each cell has moves or prices of its own.
    #[inline(always)]
    fn offers(&self, first: usize, cell: u32, part: usize, cut_corners: &[u16; Move::COUNT]) -> [S::u32s; BLOCK + 2] {
        let mut offers = [self.simd.splat_u32s(0); BLOCK + 2];
        let tolls = self.prices().map(|prices| (prices, prices.row::<BLOCK>(cell)));
        for step in self.metric.model.all.without(LEFT).without(Move::WAIT).without(RIGHT) {
            let [dx, dy, dz] = step.offset();
            let rows = dy as isize + dz as isize * self.layout.rows as isize;
            let other = first.wrapping_add_signed(dx as isize + rows * self.layout.stride() as isize);
            let words = &self.words[other * Self::PARTS + part..][..(BLOCK - 1) * Self::PARTS + 1];
            let costs = match &tolls {
                Some((prices, tolls)) => prices.along(tolls, step),
                None => [self.metric.costs[step.axes() - 1]; BLOCK],
            };
            let cut = cut_corners[step.index()];
            if cut == 0 {
                for x in 0..BLOCK {
                    offers[x + 1] = self.higher(offers[x + 1], self.less(words[x * Self::PARTS].get(), costs[x]));
                }
                continue;
            }
            for x in 0..BLOCK {
                let is_kept = self.simd.splat_u32s((u32::from(cut) >> x & 1).wrapping_sub(1));
                let offer = self.simd.and_u32s(self.less(words[x * Self::PARTS].get(), costs[x]), is_kept);
                offers[x + 1] = self.higher(offers[x + 1], offer);
            }
        }
        offers
    }

    /// Relaxes a block from its right.
    #[inline(always)]
    fn leftwards(&self, first: usize, cell: u32, free: u16) -> bool {
        if !self.metric.model.has_diagonals() {
            return self.straight_leftwards(first, cell, free);
        } else if !PRICED {
            return self.plain_leftwards(first, free);
        }
        let costs = self.costs(cell, RIGHT);
        let mut risen = self.simd.splat_u32s(0);
        for part in 0..Self::PARTS {
            let line = self.line(first, part);
            let mut right = line.at(BLOCK + 1);
            for x in (1..BLOCK + 1).rev() {
                right = self.raise(line, x, self.less(right, costs[x - 1]), free, &mut risen);
            }
        }
        Self::any(risen)
    }

    /// Whether a block's first cell has something to offer to the cell on its left.
    #[inline(always)]
    fn can_raise_left(&self, first: usize, cell: u32) -> bool {
        let cost = match self.prices() {
            Some(prices) => prices.of(cell - 1, RIGHT),
            None => self.metric.costs[0],
        };
        let mut can = false;
        for part in 0..Self::PARTS {
            let line = self.line(first, part);
            can |= Self::any(self.simd.xor_u32s(line.at(0), self.higher(line.at(0), self.less(line.at(1), cost))));
        }
        can
    }
}
