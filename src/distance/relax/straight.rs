//! The same loops for straight moves alone, with fewer instructions in the chain from cell to cell.
//!
//! A block's prices are unpacked once. Those of a blocked cell exceed every height, so it needs no mask.

use pulp::Simd;

use super::Rows;
use crate::distance::height::Height;
use crate::distance::layout::BLOCK;

impl<S: Simd, H: Height, const PRICED: bool> Rows<'_, S, H, PRICED> {
    #[inline(always)]
    pub(super) fn straight_rightwards(&self, first: usize, cell: u32, free: u16) -> bool {
        let (row, layer) = (self.layout.stride(), self.layout.stride() * self.layout.rows);
        if self.layout.rim == 0 {
            self.relax_rightwards(first, &self.unpack::<{ 4 * BLOCK }>(cell, free), [first - row, first + row])
        } else {
            let others = [first - row, first + row, first - layer, first + layer];
            self.relax_rightwards(first, &self.unpack::<{ 6 * BLOCK }>(cell, free), others)
        }
    }

    #[inline(always)]
    pub(super) fn straight_leftwards(&self, first: usize, cell: u32, free: u16) -> bool {
        if self.layout.rim == 0 {
            self.relax_leftwards::<{ 4 * BLOCK }, 1>(first, &self.unpack(cell, free))
        } else {
            self.relax_leftwards::<{ 6 * BLOCK }, 1>(first, &self.unpack(cell, free))
        }
    }

    /// `others` are the blocks that the directions from the third on lead to.
    #[inline(always)]
    fn relax_rightwards<const PRICES: usize, const OTHERS: usize>(
        &self,
        first: usize,
        prices: &[u32; PRICES],
        others: [usize; OTHERS],
    ) -> bool {
        let (simd, prices) = (self.simd, in_memory(prices));
        let mut risen = simd.splat_u32s(0);
        for part in 0..Self::PARTS {
            let (line, mut lines) = (self.line(first, part), [self.line(first, part); OTHERS]);
            for index in 0..OTHERS {
                lines[index] = self.line(others[index], part);
            }
            let mut left = line.at(0);
            for x in 1..BLOCK + 1 {
                let (old, prices) = (line.at(x), &prices[(x - 1) * (PRICES / BLOCK)..]);
                let mut best = old;
                for index in 0..OTHERS {
                    best = self.higher(best, H::lowered(simd, lines[index].at(x), simd.splat_u32s(prices[2 + index])));
                }
                left = self.higher(best, H::lowered(simd, left, simd.splat_u32s(prices[0])));
                risen = simd.or_u32s(risen, simd.xor_u32s(old, left));
                line.words[x * Self::PARTS].set(left);
            }
        }
        Self::any(risen)
    }

    /// Among the prices of a cell, that of the move to the right has the index `RIGHT`.
    #[inline(always)]
    pub(super) fn relax_leftwards<const PRICES: usize, const RIGHT: usize>(
        &self,
        first: usize,
        prices: &[u32; PRICES],
    ) -> bool {
        let (simd, prices) = (self.simd, in_memory(prices));
        let mut risen = simd.splat_u32s(0);
        for part in 0..Self::PARTS {
            let line = self.line(first, part);
            let mut right = line.at(BLOCK + 1);
            for x in (1..BLOCK + 1).rev() {
                let (old, price) = (line.at(x), prices[(x - 1) * (PRICES / BLOCK) + RIGHT]);
                right = self.higher(old, H::lowered(simd, right, simd.splat_u32s(price)));
                risen = simd.or_u32s(risen, simd.xor_u32s(old, right));
                line.words[x * Self::PARTS].set(right);
            }
        }
        Self::any(risen)
    }

    /// By cell of a block and then direction, the price in each height of a `u32`.
    #[inline(always)]
    fn unpack<const PRICES: usize>(&self, cell: u32, free: u16) -> [u32; PRICES] {
        let bits = const {
            let (mut bits, mut index) = ([0; PRICES], 0);
            while index < PRICES {
                (bits[index], index) = (1 << (index / (PRICES / BLOCK)), index + 1);
            }
            bits
        };
        let prices = match self.prices() {
            Some(prices) => prices.straight_row::<PRICES>(cell),
            None => [self.metric.costs[0] as u8; PRICES],
        };
        let mut words = [0; PRICES];
        for index in 0..PRICES {
            let blocked = if u32::from(free) & bits[index] == 0 { u32::MAX } else { 0 };
            words[index] = (u32::from(prices[index]) * H::ONES) | blocked;
        }
        words
    }
}

/// Keeps the compiler from holding the prices in registers. A load spreads a price over all lanes for nothing.
#[inline(always)]
pub(super) fn in_memory<const PRICES: usize>(prices: &[u32; PRICES]) -> &[u32; PRICES] {
    std::hint::black_box(prices)
}
