//! The same loops for diagonal moves without prices, where none is forbidden for cutting a corner.
//!
//! A move costs a straight one and a surcharge. So the best neighbour of a cell is found by the surcharges alone, and then
//! lowered once. For a blocked cell that last cost exceeds every height, so it needs no mask.

use pulp::Simd;

use super::straight::in_memory;
use super::{LaneRow, Rows};
use crate::distance::height::Height;
use crate::distance::layout::BLOCK;

impl<S: Simd, H: Height, const PRICED: bool> Rows<'_, S, H, PRICED> {
    #[inline(always)]
    pub(super) fn plain_rightwards<const IS_3D: bool>(&self, first: usize, free: u16) -> bool {
        let (simd, costs) = (self.simd, self.straight_costs(free));
        let (dy, dz) = (self.layout.stride(), self.layout.stride() * self.layout.rows);
        let (costs, [straight, face, space]) = (in_memory(&costs), self.metric.costs);
        let mut risen = simd.splat_u32s(0);
        for part in 0..Self::PARTS {
            let (line, sides) = (self.line(first, part), self.either_side(first, dy, part));
            let others = match IS_3D {
                true => [
                    self.either_side(first, dz, part),
                    self.either_side(first - dz, dy, part),
                    self.either_side(first + dz, dy, part),
                ],
                false => [sides; 3],
            };
            let (mut left, mut behind, mut level) =
                (line.at(0), self.best_at::<IS_3D>(sides, others, 0), self.best_at::<IS_3D>(sides, others, 1));
            for x in 1..BLOCK + 1 {
                let (old, ahead) = (line.at(x), self.best_at::<IS_3D>(sides, others, x + 1));
                let mut across_a_face = self.higher(behind[0], ahead[0]);
                let mut best = level[0];
                if IS_3D {
                    across_a_face = self.higher(across_a_face, level[1]);
                    best = self.higher(best, self.less(self.higher(behind[1], ahead[1]), space - straight));
                }
                best = self.higher(best, self.less(across_a_face, face - straight));
                left = self.higher(old, H::lowered(simd, self.higher(best, left), simd.splat_u32s(costs[x - 1])));
                risen = simd.or_u32s(risen, simd.xor_u32s(old, left));
                line.words[x * Self::PARTS].set(left);
                (behind, level) = (level, ahead);
            }
        }
        Self::any(risen)
    }

    #[inline(always)]
    pub(super) fn plain_leftwards(&self, first: usize, free: u16) -> bool {
        self.relax_leftwards::<BLOCK, 0>(first, &self.straight_costs(free))
    }

    #[inline(always)]
    fn either_side(&self, first: usize, stride: usize, part: usize) -> [LaneRow<'_, S::u32s>; 2] {
        [self.line(first - stride, part), self.line(first + stride, part)]
    }

    /// At one `x`, the best of the rows that are one axis away, and of those that are two.
    #[inline(always)]
    fn best_at<const IS_3D: bool>(
        &self,
        sides: [LaneRow<S::u32s>; 2],
        [layers, below, above]: [[LaneRow<S::u32s>; 2]; 3],
        x: usize,
    ) -> [S::u32s; 2] {
        let near = self.higher(sides[0].at(x), sides[1].at(x));
        if !IS_3D {
            return [near; 2];
        }
        let (below, above) = (self.higher(below[0].at(x), below[1].at(x)), self.higher(above[0].at(x), above[1].at(x)));
        [self.higher(near, self.higher(layers[0].at(x), layers[1].at(x))), self.higher(below, above)]
    }

    /// By cell of a block, the cost of a straight move in each height of a `u32`.
    #[inline(always)]
    fn straight_costs(&self, free: u16) -> [u32; BLOCK] {
        let mut words = [0; BLOCK];
        for (x, word) in words.iter_mut().enumerate() {
            let blocked = if u32::from(free) & 1 << x == 0 { u32::MAX } else { 0 };
            *word = (u32::from(self.metric.costs[0]) * H::ONES) | blocked;
        }
        words
    }
}
