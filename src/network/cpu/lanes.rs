//! Vectors of the machine's width, and the arithmetic on them.
//!
//! Everything here is `#[inline(always)]` and loops with `for`: code that is not inlined into [`with_instructions!`] is
//! compiled without the instruction set, and `array::map` or an iterator's closure may not be.

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::__m256;
use std::ops::{Add, Div, Mul, Sub};

use pulp::Simd;

use crate::network::shape::{HEADS, HIDDEN};

/// Runs an expression with the instruction set of `simd` switched on.
macro_rules! with_instructions {
    ($simd:expr, $body:expr) => {
        $crate::network::cpu::lanes::vectorise(
            $simd,
            #[inline(always)]
            || $body,
        )
    };
}
pub(super) use with_instructions;

/// The bound makes a closure `FnOnce` from the start. Otherwise pulp calls it through a shim that is not inlined.
#[inline(always)]
pub(super) fn vectorise<S: Simd, T>(simd: S, body: impl FnOnce() -> T) -> T {
    simd.vectorize(body)
}

/// An instruction set with at least [`HEADS`] lanes.
pub(super) trait InstructionSet: Simd {
    const NAME: &'static str;
    /// Whether it has a fused multiply-add. Emulating one is very slow.
    const FUSED: bool = true;
    /// A type aligned like a register, which pulp's vectors are not.
    type Aligned: Copy + Send + Sync;

    /// Gives each lane the sum of all lanes that are a multiple of [`HEADS`] away from it.
    #[inline(always)]
    fn sum_by_head(self, mut vector: Self::f32s) -> Self::f32s {
        let mut distance = Self::F32_LANES / 2;
        while distance >= HEADS {
            vector = self.add_f32s(vector, self.rotate_right_f32s(vector, distance));
            distance /= 2;
        }
        vector
    }

    /// `sum + input · weight`, in the innermost loop of a matrix product.
    #[inline(always)]
    fn product_step(sum: Wide<Self>, input: Wide<Self>, weight: &f32) -> Wide<Self> {
        sum.plus_scaled(input, *weight)
    }
}

#[cfg(target_arch = "x86_64")]
impl InstructionSet for pulp::x86::V4 {
    const NAME: &'static str = "AVX-512";
    type Aligned = HiddenRow;
}

#[cfg(target_arch = "x86_64")]
impl InstructionSet for pulp::x86::V3 {
    const NAME: &'static str = "AVX2";
    type Aligned = __m256;

    #[inline(always)]
    fn sum_by_head(self, vector: Self::f32s) -> Self::f32s {
        let exchanged = self.avx._mm256_permute2f128_ps::<1>(pulp::cast(vector), pulp::cast(vector));
        self.add_f32s(vector, pulp::cast(exchanged))
    }

    #[inline(always)]
    fn product_step(sum: Wide<Self>, input: Wide<Self>, weight: &f32) -> Wide<Self> {
        // SAFETY: `sum` holds a `V3`, which exists only on a machine with AVX2 and FMA.
        let parts = unsafe { avx2_product_step(pulp::cast(sum.parts), pulp::cast(input.parts), weight) };
        Lanes::new(sum.simd, pulp::cast(parts))
    }
}

/// A product needs all 16 registers. Left to itself the compiler fetches the next weight early, and keeps a sum in
/// memory to make room for it.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma")]
#[inline]
fn avx2_product_step([mut a, mut b, mut c]: [__m256; 3], [x, y, z]: [__m256; 3], weight: &f32) -> [__m256; 3] {
    // SAFETY: it reads the four bytes of `weight`, and writes only the registers that it names.
    unsafe {
        std::arch::asm!(
            "vbroadcastss {all}, dword ptr [{weight}]",
            "vfmadd231ps {a}, {x}, {all}",
            "vfmadd231ps {b}, {y}, {all}",
            "vfmadd231ps {c}, {z}, {all}",
            weight = in(reg) weight, all = out(ymm_reg) _,
            a = inout(ymm_reg) a, b = inout(ymm_reg) b, c = inout(ymm_reg) c,
            x = in(ymm_reg) x, y = in(ymm_reg) y, z = in(ymm_reg) z,
            options(pure, readonly, nostack, preserves_flags),
        );
    }
    [a, b, c]
}

#[cfg(target_arch = "aarch64")]
impl InstructionSet for pulp::aarch64::Neon {
    const NAME: &'static str = "NEON";
    type Aligned = u128;
}

impl InstructionSet for pulp::Scalar128b {
    const NAME: &'static str = "scalar";
    const FUSED: bool = false;
    type Aligned = u128;
}

/// Lets any machine test the tile shapes of AVX-512.
#[cfg(test)]
impl InstructionSet for pulp::Scalar512b {
    const NAME: &'static str = "16 emulated lanes";
    const FUSED: bool = false;
    type Aligned = HiddenRow;
}

/// The hidden values of one agent or token, side by side.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
pub(super) struct HiddenRow(pub(super) [f32; HIDDEN]);

impl HiddenRow {
    pub(super) const ZERO: Self = Self([0.0; HIDDEN]);

    /// The `index`-th of the `HIDDEN / S::F32_LANES` vectors that make the row.
    #[inline(always)]
    pub(super) fn load<S: InstructionSet>(&self, simd: S, index: usize) -> Register<S> {
        Lanes::new(simd, [bytemuck::cast_slice(&self.0)[index]])
    }

    #[inline(always)]
    pub(super) fn store<S: InstructionSet>(&mut self, index: usize, vector: Register<S>) {
        bytemuck::cast_slice_mut(&mut self.0)[index] = vector.parts[0];
    }
}

/// `N` registers of numbers.
#[derive(Clone, Copy)]
pub(super) struct Lanes<S: InstructionSet, const N: usize> {
    pub(super) simd: S,
    parts: [S::f32s; N],
    _aligned: [S::Aligned; 0],
}

pub(super) type Register<S> = Lanes<S, 1>;

/// One number for each agent of a tile. Four of these fill 12 of AVX2's 16 registers, which is what a matrix product
/// needs to keep both multipliers busy. Lanes never mix, so an agent's result does not depend on its tile.
pub(super) type Wide<S> = Lanes<S, 3>;

/// The most agents in a tile, on any instruction set.
pub(super) const MAX_TILE: usize = 48;

/// Applies an expression to each register of `$lanes`, with `$index` as its number.
macro_rules! each_part {
    ($lanes:ident, $index:ident => $part:expr) => {{
        let mut result = $lanes;
        for $index in 0..N {
            result.parts[$index] = $part;
        }
        result
    }};
}

macro_rules! operators {
    ($($name:ident $method:ident $instruction:ident),*) => {$(
        impl<S: InstructionSet, const N: usize> $name for Lanes<S, N> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                each_part!(self, index => self.simd.$instruction(self.parts[index], other.parts[index]))
            }
        }
    )*};
}
operators!(Add add add_f32s, Sub sub sub_f32s, Mul mul mul_f32s, Div div div_f32s);

/// Powers of two are clamped to this exponent either way, which keeps products of two clear of slow subnormals.
const MAX_EXPONENT: f32 = 60.0;

impl<S: InstructionSet, const N: usize> Lanes<S, N> {
    pub(super) const COUNT: usize = N * S::F32_LANES;

    #[inline(always)]
    pub(super) fn new(simd: S, parts: [S::f32s; N]) -> Self {
        Self { simd, parts, _aligned: [] }
    }

    #[inline(always)]
    pub(super) fn splat(simd: S, value: f32) -> Self {
        Self::new(simd, [simd.splat_f32s(value); N])
    }

    #[inline(always)]
    pub(super) fn zero(simd: S) -> Self {
        Self::splat(simd, 0.0)
    }

    /// `value` in every lane.
    #[inline(always)]
    pub(super) fn all(self, value: f32) -> Self {
        Self::splat(self.simd, value)
    }

    #[inline(always)]
    pub(super) fn lanes(&self) -> &[f32] {
        bytemuck::cast_slice(&self.parts)
    }

    #[inline(always)]
    pub(super) fn lanes_mut(&mut self) -> &mut [f32] {
        bytemuck::cast_slice_mut(&mut self.parts)
    }

    #[inline(always)]
    pub(super) fn part(&self, index: usize) -> Register<S> {
        Lanes::new(self.simd, [self.parts[index]])
    }

    #[inline(always)]
    pub(super) fn set_part(&mut self, index: usize, vector: Register<S>) {
        self.parts[index] = vector.parts[0];
    }

    /// `self + a · b`.
    #[inline(always)]
    pub(super) fn plus_product(self, a: Self, b: Self) -> Self {
        if S::FUSED {
            each_part!(self, index => self.simd.mul_add_f32s(a.parts[index], b.parts[index], self.parts[index]))
        } else {
            self + a * b
        }
    }

    /// `self + a · factor`.
    #[inline(always)]
    pub(super) fn plus_scaled(self, a: Self, factor: f32) -> Self {
        self.plus_product(a, self.all(factor))
    }

    #[inline(always)]
    pub(super) fn max(self, other: Self) -> Self {
        each_part!(self, index => self.simd.max_f32s(self.parts[index], other.parts[index]))
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        each_part!(self, index => self.simd.min_f32s(self.parts[index], other.parts[index]))
    }

    #[inline(always)]
    pub(super) fn sqrt(self) -> Self {
        each_part!(self, index => self.simd.sqrt_f32s(self.parts[index]))
    }

    #[inline(always)]
    pub(super) fn reciprocal(self) -> Self {
        self.all(1.0) / self
    }

    #[inline(always)]
    pub(super) fn sum_by_head(self) -> Self {
        each_part!(self, index => self.simd.sum_by_head(self.parts[index]))
    }

    /// 2ˣ for x up to [`MAX_EXPONENT`], within 4 parts in a million.
    #[inline(always)]
    pub(super) fn exp2(self) -> Self {
        // Adding 1.5 · 2²³ rounds to a whole number, and leaves that number in the lowest bits.
        let (simd, rounder) = (self.simd, self.all(12_582_912.0));
        let clamped = self.max(self.all(-MAX_EXPONENT));
        let rounded = clamped + rounder;
        let rest = clamped - (rounded - rounder);
        // A polynomial for 2^rest, where rest is within ±½.
        let power = self.all(0.055_917_86).plus_scaled(rest, 0.009_570_102);
        let power = self.all(0.240_247_45).plus_product(rest, power);
        let power = self.all(0.693_121_8).plus_product(rest, power);
        let power = self.all(0.999_999_3).plus_product(rest, power);
        each_part!(self, index => {
            // Adding the whole number to the float's exponent, above its 23 bits of mantissa, scales it by that power.
            let exponent = simd.wrapping_dyn_shl_u32s(pulp::cast(rounded.parts[index]), simd.splat_u32s(23));
            pulp::cast(simd.add_u32s(pulp::cast(power.parts[index]), exponent))
        })
    }

    /// 1 / (1 + 2ˣ). The sigmoid and tanh are both this, with factors that are folded into the weights.
    #[inline(always)]
    pub(super) fn falling_sigmoid(self) -> Self {
        (self.min(self.all(MAX_EXPONENT)).exp2() + self.all(1.0)).reciprocal()
    }

    /// Takes each lane's bits as four signed bytes, lowest first, and gives the value of one.
    #[inline(always)]
    pub(super) fn signed_byte(self, byte: u32) -> Self {
        // A byte, moved up by 128 and put in the lowest bits of 2²³, is worth just that much more than 2²³.
        let (simd, base) = (self.simd, 8_388_608.0_f32 + 128.0);
        let raised = each_part!(self, index => {
            let shifted = simd.wrapping_dyn_shr_u32s(pulp::cast(self.parts[index]), simd.splat_u32s(8 * byte));
            pulp::cast(simd.xor_u32s(simd.and_u32s(shifted, simd.splat_u32s(0xFF)), simd.splat_u32s(base.to_bits())))
        });
        raised - self.all(base)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn splat(value: f32) -> Register<pulp::Scalar128b> {
        Lanes::splat(pulp::Scalar128b, value)
    }

    #[test]
    fn powers_of_two_are_accurate_and_saturate() {
        for exponent in (-6000..=6000).map(|hundredths| hundredths as f32 / 100.0) {
            let error = splat(exponent).exp2().lanes()[0] / exponent.exp2() - 1.0;
            assert!(error.abs() < 4e-6, "2^{exponent} is off by {error}");
        }
        assert_eq!(splat(f32::MIN).falling_sigmoid().lanes()[0], 1.0);
        assert!((0.0..1e-17).contains(&splat(f32::MAX).falling_sigmoid().lanes()[0]));
    }

    #[test]
    fn every_byte_converts() {
        for value in i8::MIN..=i8::MAX {
            let bytes = [value, !value, -1, value];
            let word = splat(f32::from_le_bytes(bytes.map(i8::cast_unsigned)));
            assert_eq!([0, 1, 2, 3].map(|byte| word.signed_byte(byte).lanes()[0]), bytes.map(f32::from));
        }
    }
}
