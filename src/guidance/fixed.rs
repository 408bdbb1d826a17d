//! Arithmetic for features, in integers, so that every back end gets the same bytes. 32 stands for 1.

use crate::world::{Move, Offset};

/// By move code: a bit for each [direction](Move::direction) that the move has a part in.
const HEADINGS: [u8; 32] = {
    let (mut headings, mut index) = ([0; 32], 0);
    while index < 3 * Move::COUNT {
        if let Some(direction) = Move((index / 3) as u8).direction(index % 3) {
            headings[index / 3] |= 1 << direction;
        }
        index += 1;
    }
    headings
};

/// By move code and heading.
static COSINES: [[i8; 64]; 32] = {
    // 32/√n, for the products of two numbers of axes.
    const SCALES: [i32; 10] = [0, 32, 23, 18, 16, 0, 13, 0, 0, 11];
    let (mut cosines, mut index) = ([[0; 64]; 32], 0);
    while index < Move::COUNT * Move::COUNT {
        let (one, other) = (Move((index / Move::COUNT) as u8), Move((index % Move::COUNT) as u8));
        let cosine = dot(one.offset(), other.offset()) * SCALES[one.axes() * other.axes()];
        cosines[one.index()][heading(other) as usize] = cosine as i8;
        index += 1;
    }
    cosines
};

#[inline(always)]
pub(super) const fn heading(step: Move) -> u8 {
    HEADINGS[step.index()]
}

/// Of a move with the heading in the low bits of a sign. It is 0 for a wait.
#[inline(always)]
pub(super) fn cosine(step: Move, sign: u8) -> i32 {
    COSINES[step.index()][usize::from(sign & 63)].into()
}

#[inline(always)]
pub(super) const fn dot(a: Offset, b: Offset) -> i32 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// The part of a vector that points the way of a move.
#[inline(always)]
pub(super) fn along(step: Move, vector: Offset) -> i32 {
    (dot(step.offset(), vector) * [0, 32, 23, 18][step.axes()]) >> 5
}

/// A vector scaled to about 32. Its length is estimated from its sorted spans, to within 7%.
#[inline(always)]
pub(super) fn direction([x, y, z]: Offset) -> Offset {
    let [a, b, c] = [x.abs(), y.abs(), z.abs()];
    let (most, least) = (a.max(b).max(c), a.min(b).min(c));
    let length = 30 * most + 13 * (a + b + c - most - least) + 9 * least;
    let scale = (1 << 26) / length.max(1);
    [(x * scale + (1 << 15)) >> 16, (y * scale + (1 << 15)) >> 16, (z * scale + (1 << 15)) >> 16]
}

/// From 0 towards 1, and a half at `half`.
#[inline(always)]
pub(super) fn squash(value: u8, half: u8) -> i32 {
    (32 * u16::from(value) / (u16::from(value) + u16::from(half))).into()
}

#[inline(always)]
pub(super) fn flag(holds: bool) -> i32 {
    32 * i32::from(holds)
}

/// As a feature is stored.
#[inline(always)]
pub(super) fn byte(value: i32) -> i8 {
    value.clamp(-127, 127) as i8
}
