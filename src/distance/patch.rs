//! A field around one place, as a small box of bytes that vector instructions can work through.
//!
//! Every kind of field gives the same thing: for each cell a *label*, which is its height modulo 255 as 1 to 255, or 0
//! where the field does not reach. A move's slack is then its price plus the fall of the label, modulo 255.

use super::window::Window;
use crate::world::{Move, Offset, Point};

/// Bytes that are worked on together.
pub(crate) const CHUNK: usize = 32;
/// Zeros on either side of a sheet, so that every cell's neighbours can be read.
const MARGIN: usize = 64;
const MOST_CELLS: usize = 256;
/// A row is copied as so many bytes, whatever its length.
pub(crate) const ROW_BYTES: usize = 16;

pub(crate) type RowBytes = [u8; ROW_BYTES];

/// The box for a move model with so many moves: 15×15 cells in 2D, and 5×5×5 in 3D. Each row and layer ends in a spare
/// cell or row without labels, so no move leads round to the other side.
pub(crate) struct Patch<const MOVES: usize>;

impl<const MOVES: usize> Patch<MOVES> {
    pub(crate) const IS_3D: bool = MOVES == 6 || MOVES == 26;
    /// The cells on either side of the middle, along each axis.
    pub(crate) const REACH: [i32; 3] = reach(Self::IS_3D);
    const ROW: i32 = 2 * Self::REACH[0] + 2;
    const LAYER: i32 = Self::ROW * Self::ROW;
    pub(crate) const MIDDLE: usize = Self::stride(Self::REACH) as usize;

    /// The model's moves but for the wait, by rising code.
    pub(crate) const MOVES: [Move; MOVES] = {
        let (mut moves, mut count, mut code) = ([Move::WAIT; MOVES], 0, 0);
        while code < Move::COUNT as u8 {
            let step = Move(code);
            if step.axes() > 0 && (Self::IS_3D || step.offset()[2] == 0) && (MOVES > 6 || step.axes() == 1) {
                (moves[count], count) = (step, count + 1);
            }
            code += 1;
        }
        moves
    };

    /// By axis and cell, its offset from the middle.
    pub(crate) const OFFSETS: [[i16; MOST_CELLS]; 3] = {
        let (mut offsets, mut cell) = ([[0; MOST_CELLS]; 3], 0);
        while cell < MOST_CELLS {
            let index = cell as i32;
            offsets[0][cell] = (index % Self::ROW - Self::REACH[0]) as i16;
            offsets[1][cell] = (index / Self::ROW % Self::ROW - Self::REACH[1]) as i16;
            offsets[2][cell] = (index / Self::LAYER - Self::REACH[2]) as i16;
            cell += 1;
        }
        offsets
    };

    /// How far apart two cells lie in a sheet.
    #[inline(always)]
    pub(crate) const fn stride([x, y, z]: Offset) -> isize {
        (x + y * Self::ROW + z * Self::LAYER) as isize
    }

    /// The cell at an offset from the middle.
    #[inline(always)]
    pub(crate) const fn cell(offset: Offset) -> usize {
        Self::MIDDLE.wrapping_add_signed(Self::stride(offset))
    }

    /// The first cell of each chunk that has a cell within `reach` of the middle.
    #[inline(always)]
    pub(crate) fn chunks(reach: usize) -> impl Iterator<Item = usize> {
        let [x, y, z] = Self::REACH;
        let span = Self::stride([x.min(reach as i32), y.min(reach as i32), z.min(reach as i32)]) as usize;
        ((Self::MIDDLE - span) / CHUNK..(Self::MIDDLE + span) / CHUNK + 1).map(|chunk| chunk * CHUNK)
    }

    /// Overwrites the rows within `reach` of the middle. `row` gets the offsets along y and z.
    #[inline(always)]
    pub(crate) fn fill_rows(sheet: &mut Sheet, reach: i32, mut row: impl FnMut(i32, i32) -> RowBytes) {
        let [_, rows, layers] = [0, reach.min(Self::REACH[1]), reach.min(Self::REACH[2])];
        for z in -layers..layers + 1 {
            for y in -rows..rows + 1 {
                sheet.0[MARGIN + Self::cell([-Self::REACH[0], y, z])..][..ROW_BYTES].copy_from_slice(&row(y, z));
            }
        }
    }

    /// The same for all rows around a point, with zeros outside a window. `row` is asked only for rows inside it.
    #[inline(always)]
    pub(super) fn fill_labels(
        sheet: &mut Sheet,
        window: Window,
        here: Point,
        mut row: impl FnMut(i32, i32) -> RowBytes,
    ) {
        let ([x, y, z], mut inside) = (window.local(here), [0; ROW_BYTES]);
        let reach = Self::REACH[0] as u32;
        let (first, last) = (reach.saturating_sub(x) as u8, (reach + reach.min(window.size[0] - 1 - x)) as u8);
        for (lane, inside) in (0..).zip(&mut inside) {
            *inside = if (first <= lane) & (lane <= last) { u8::MAX } else { 0 };
        }
        Self::fill_rows(
            sheet,
            Self::REACH[0],
            #[inline(always)]
            |dy, dz| {
                let is_inside =
                    (y.wrapping_add_signed(dy) < window.size[1]) & (z.wrapping_add_signed(dz) < window.size[2]);
                let labels = if is_inside { row(dy, dz) } else { [0; ROW_BYTES] };
                (u128::from_ne_bytes(labels) & u128::from_ne_bytes(inside)).to_ne_bytes()
            },
        );
    }
}

/// The cells that a patch has on either side of its middle, along each axis.
pub(crate) const fn reach(is_3d: bool) -> [i32; 3] {
    if is_3d { [2; 3] } else { [7, 7, 0] }
}

/// All ones or all zeros, in place of a branch.
#[inline(always)]
pub(crate) fn mask(holds: bool) -> u8 {
    if holds { u8::MAX } else { 0 }
}

/// One byte for each cell of a patch.
#[derive(Clone)]
#[repr(align(64))]
pub(crate) struct Sheet([u8; MARGIN + MOST_CELLS + MARGIN]);

impl Sheet {
    pub(crate) const ZERO: Self = Self([0; MARGIN + MOST_CELLS + MARGIN]);

    #[inline(always)]
    pub(crate) fn get(&self, cell: usize) -> u8 {
        self.0[MARGIN.wrapping_add(cell)]
    }

    #[inline(always)]
    pub(crate) fn set(&mut self, cell: usize, value: u8) {
        self.0[MARGIN + cell] = value;
    }

    /// The bytes from `stride` beyond a cell on.
    #[inline(always)]
    pub(crate) fn chunk(&self, first: usize, stride: isize) -> [u8; CHUNK] {
        self.0[(MARGIN + first).wrapping_add_signed(stride)..][..CHUNK].try_into().unwrap_or_default()
    }

    #[inline(always)]
    pub(crate) fn set_chunk(&mut self, first: usize, bytes: [u8; CHUNK]) {
        self.0[MARGIN + first..][..CHUNK].copy_from_slice(&bytes);
    }
}

/// The items from an index on, which may begin or end outside the array. Those read as zero.
#[inline(always)]
pub(super) fn row_at<T: Copy + Default, const N: usize>(items: &[T], first: usize) -> [T; N] {
    #[cold]
    fn at_an_end<T: Copy + Default, const N: usize>(items: &[T], first: usize) -> [T; N] {
        std::array::from_fn(|lane| items.get(first.wrapping_add(lane)).copied().unwrap_or_default())
    }
    items.get(first..).and_then(<[T]>::first_chunk).copied().unwrap_or_else(|| at_an_end(items, first))
}

/// How the labels of some fields become slack.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PatchScale {
    /// Of a move along zero to three axes. It is rounded up, so that slack never falls below zero and wraps.
    pub(crate) prices: [u8; 4],
    /// Whether slack is divided by eight, which also drops that rounding. It then counts in *units*.
    pub(crate) is_coarse: bool,
    /// The hundredths of a move that a unit stands for.
    pub(crate) hundredths: u16,
}

impl PatchScale {
    /// Labels count in fiftieths of a move.
    pub(super) const WEIGHTED: Self = Self { prices: [0, 51, 72, 88], is_coarse: true, hundredths: 16 };
    /// Labels count moves modulo 3, or modulo 4.
    pub(super) const HOPS: Self = Self { prices: [0, HOP, HOP, HOP], is_coarse: true, hundredths: 10 };
    pub(super) const PARITY: Self = Self { prices: [0, PARITY_HOP + 1, 0, 0], is_coarse: true, hundredths: 13 };

    /// So many hundredths in units.
    #[inline(always)]
    pub(crate) fn units(self, hundredths: u32) -> u8 {
        (hundredths / u32::from(self.hundredths)).min(255) as u8
    }
}

/// What a move adds to a label that counts moves modulo 3, and modulo 4.
pub(super) const HOP: u8 = 85;
pub(super) const PARITY_HOP: u8 = 64;

/// The label of a cell from which the goal is so many hundredths farther than from the middle.
#[inline(always)]
pub(super) fn weighted_label(farther: i16) -> u8 {
    ((4080 - farther) as u16 / 2 % 255) as u8 + 1
}
