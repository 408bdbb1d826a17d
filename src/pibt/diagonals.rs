//! Whether a strict diagonal is open, from the marks of its bounding box alone.
//!
//! A move that shares its midpoint ends on another corner of the same box, so obstacles and crossings show in the same bytes.

use super::floor::{BLOCKED, claimed};
use super::layout::{FloorLayout, Spot};
use crate::support::memory::DisjointSlice;
use crate::world::{Move, MoveModel, Offset};

/// No cell has this mark.
const NO_MARK: u8 = BLOCKED - 1;
const EACH_BYTE: u64 = u64::MAX / 0xFF;
/// Of all marks, only that of an obstacle has this bit.
const TOP_BIT: u8 = 0x80;

/// What shuts one move. Its box is read into a word, as four pairs of neighbouring spots.
#[derive(Clone, Copy)]
#[repr(align(32))]
pub(super) struct BoxMarks {
    obstacles: [u8; 8],
    crossings: [u8; 8],
    /// From the move's origin to the first spot of each pair, wrapping.
    pairs: [u32; 4],
}

fn move_by([dx, dy, dz]: Offset) -> Move {
    Move((i32::from(Move::WAIT.0) + dx + 3 * dy + 9 * dz) as u8)
}

impl BoxMarks {
    pub(super) fn new(layout: &FloorLayout, step: Move) -> Self {
        let mut marks = Self { obstacles: [0; 8], crossings: [NO_MARK; 8], pairs: [0; 4] };
        let (offset, [fast, second, third]) = (step.offset(), if layout.is_3d() { [2, 0, 1] } else { [0, 1, 2] });
        for byte in 0..8 {
            let mut to = [0; 3];
            to[fast] = byte as i32 % 2 - i32::from(offset[fast] < 0);
            to[second] = byte as i32 / 2 % 2 * offset[second];
            to[third] = byte as i32 / 4 * offset[third];
            let corner = move_by(to);
            if let Some((_, crossing)) = MoveModel::crossings(step).find(|&(origin, _)| origin == corner) {
                (marks.obstacles[byte], marks.crossings[byte]) = (TOP_BIT, claimed(crossing.reversed()));
            }
            if byte % 2 == 0 {
                marks.pairs[byte / 2] = layout.shift(corner);
            }
        }
        marks
    }

    /// Starts loading the columns of the box in which the move neither starts nor ends.
    #[inline(always)]
    pub(super) fn prefetch(&self, floor: DisjointSlice<u8>, spot: Spot) {
        for shift in [self.pairs[1], self.pairs[2]] {
            floor.prefetch((spot as u32).wrapping_add(shift) as Spot);
        }
    }

    /// Whether the move from a spot cuts a corner, or shares its midpoint with one that is already claimed.
    #[inline(always)]
    pub(super) fn is_shut(&self, floor: DisjointSlice<u8>, spot: Spot) -> bool {
        let mut marks = 0;
        for (index, shift) in self.pairs.into_iter().enumerate() {
            let pair = floor.several((spot as u32).wrapping_add(shift) as Spot);
            marks |= u64::from(u16::from_le_bytes(pair)) << (16 * index);
        }
        // Only a byte that is zero borrows without having its top bit set.
        let differences = marks ^ u64::from_le_bytes(self.crossings);
        let matches = differences.wrapping_sub(EACH_BYTE) & !differences & (EACH_BYTE * u64::from(TOP_BIT));
        matches | marks & u64::from_le_bytes(self.obstacles) != 0
    }
}
