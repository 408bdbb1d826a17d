//! What a sweep keeps for each cell and source: the *height*, which is the largest value of its type less the distance.
//! So zero means unreached or blocked, fresh memory needs no filling, and relaxing is a subtraction and a maximum.

use bytemuck::{Pod, cast};
use pulp::Simd;

/// A height of 16 bits, which is twice as fast, or of 32 where distances are too long for that.
/// A register of either is carried as `u32s`.
pub(super) trait Height: Pod + Default + Into<u32> {
    const TOP: Self;
    /// The `u32` that holds 1 in each of its heights.
    const ONES: u32;

    fn splat<S: Simd>(simd: S, value: u16) -> S::u32s;

    fn higher<S: Simd>(simd: S, a: S::u32s, b: S::u32s) -> S::u32s;

    /// Less a cost, but not below zero.
    fn lowered<S: Simd>(simd: S, heights: S::u32s, costs: S::u32s) -> S::u32s;

    /// The height without its lowest `dropped_bits`, modulo 255, as 1 to 255; 0 if unreached.
    fn label(self, dropped_bits: u32) -> u8;

    /// The lowest height above zero, or more than any.
    fn least_reached(heights: &[Self]) -> u64;
}

macro_rules! height {
    ($type:ty, $splat:ident, $max:ident, $sub:ident, $folds:expr) => {
        impl Height for $type {
            const TOP: Self = Self::MAX;
            const ONES: u32 = u32::MAX / Self::MAX as u32;

            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: u16) -> S::u32s {
                cast(simd.$splat(value.into()))
            }

            #[inline(always)]
            fn higher<S: Simd>(simd: S, a: S::u32s, b: S::u32s) -> S::u32s {
                cast(simd.$max(cast(a), cast(b)))
            }

            #[inline(always)]
            fn lowered<S: Simd>(simd: S, heights: S::u32s, costs: S::u32s) -> S::u32s {
                cast(simd.$sub(simd.$max(cast(heights), cast(costs)), cast(costs)))
            }

            #[inline(always)]
            fn label(self, dropped_bits: u32) -> u8 {
                // Adding the bytes keeps the remainder, and never turns a positive number into zero.
                let mut sum = self >> dropped_bits;
                for bits in $folds {
                    sum = (sum & ((1 << bits) - 1)) + (sum >> bits);
                }
                sum as u8
            }

            #[inline(always)]
            fn least_reached(heights: &[Self]) -> u64 {
                u64::from(heights.iter().fold(Self::MAX, |least, height| least.min(height.wrapping_sub(1)))) + 1
            }
        }
    };
}
height!(u16, splat_u16s, max_u16s, sub_u16s, [8, 8]);
height!(u32, splat_u32s, max_u32s, sub_u32s, [16, 8, 8, 8]);
