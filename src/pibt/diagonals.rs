//! Whether a strict diagonal is open, from the marks of its bounding box alone.
//!
//! A move that shares its midpoint ends on another corner of the same box, so obstacles and crossings show in the same bytes.

use super::floor::{BLOCKED, claimed};
use super::inherit::TilePlanner;
use crate::world::{Cell, Move};

/// No cell has this mark.
const NO_MARK: u8 = BLOCKED - 1;
const EACH_BYTE: u64 = u64::MAX / 0xFF;
/// Of all marks, only that of an obstacle has this bit.
const TOP_BIT: u8 = 0x80;

/// What shuts one move. Its box is read into a word, as two cells of each of four rows.
#[derive(Clone, Copy)]
struct BoxMarks {
    obstacles: [u8; 8],
    crossings: [u8; 8],
    /// To the first cell of each row.
    rows: [Move; 4],
}

const fn move_by([dx, dy, dz]: [i32; 3]) -> Move {
    Move((Move::WAIT.0 as i32 + dx + 3 * dy + 9 * dz) as u8)
}

const BOX_MARKS: [BoxMarks; 32] = {
    let mut all = [BoxMarks { obstacles: [0; 8], crossings: [NO_MARK; 8], rows: [Move::WAIT; 4] }; 32];
    let mut index = 0;
    while index < 8 * Move::COUNT {
        let (code, byte) = (index / 8, index % 8);
        let [dx, dy, dz] = Move(code as u8).offset();
        let [x, y, z] = [byte as i32 % 2 - (dx < 0) as i32, byte as i32 / 2 % 2 * dy, byte as i32 / 4 * dz];
        let corner = move_by([x, y, z]);
        if (x == 0 || x == dx) && corner.0 != Move::WAIT.0 && corner.0 != code as u8 {
            all[code].obstacles[byte] = TOP_BIT;
            all[code].crossings[byte] = claimed(move_by([2 * x - dx, 2 * y - dy, 2 * z - dz]));
        }
        if byte % 2 == 0 {
            all[code].rows[byte / 2] = corner;
        }
        index += 1;
    }
    all
};

impl TilePlanner<'_> {
    /// Whether diagonals are strict, and the move cuts a corner or shares its midpoint with one that is already claimed.
    #[inline(always)]
    pub(super) fn is_shut(&self, cell: Cell, step: Move) -> bool {
        if !self.view.model.is_strict() {
            return false;
        }
        let (BoxMarks { obstacles, crossings, rows }, mut marks) = (BOX_MARKS[step.index()], 0);
        for (row, start) in rows.into_iter().enumerate() {
            let pair = self.marks.several(self.view.neighbour(cell, start) as usize);
            marks |= u64::from(u16::from_le_bytes(pair)) << (16 * row);
        }
        // Only a byte that is zero borrows without having its top bit set.
        let differences = marks ^ u64::from_le_bytes(crossings);
        let matches = differences.wrapping_sub(EACH_BYTE) & !differences & (EACH_BYTE * u64::from(TOP_BIT));
        matches | marks & u64::from_le_bytes(obstacles) != 0
    }
}
