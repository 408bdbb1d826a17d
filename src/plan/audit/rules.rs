//! What the tuned audit knows of an instance, and how it reads the codes of moves.

use std::sync::atomic::{AtomicU32, Ordering};

use rayon::prelude::*;

use super::displacement;
use crate::world::{Cell, Grid};
use crate::{Instance, Moves};

/// Moves are made one band of so many cells at a time, whose bits stay in the cache meanwhile.
pub(super) const BAND_CELLS: usize = 1 << 21;
/// Agents whose moves are found together: one for each bit of a word.
pub(super) const GROUP: usize = 64;
pub(super) const WAIT: u8 = 13;
/// A code and that of the opposite move sum to this.
const OPPOSITES_SUM: u32 = 2 * WAIT as u32;
/// Tables by code have an entry for every value of this many bits, so that a masked code needs no bounds check.
const CODE_BITS: u32 = 5;
const CODE_MASK: usize = (1 << CODE_BITS) - 1;

/// What a move's code means on this grid.
#[derive(Clone, Copy, Default)]
struct Meaning {
    /// What it adds to a cell's index, wrapping.
    shift: u32,
    /// To the lowest corner of its bounding box.
    to_box: u32,
    /// The axes that it changes, a bit each.
    axes: u32,
    /// To the other corners of its box: 0, 2 or 6. The `shift` stands in for those that it lacks, at the end.
    corners: [u32; 6],
}

/// The moves of a group of agents in one step.
pub(super) struct GroupMoves {
    /// By member, its origin within its band, above its code.
    pub(super) packed: [u32; GROUP],
    /// By member, the list that its move joins. Each band has three, for moves that need 0, 2 and 6 corners empty.
    pub(super) lists: [u32; GROUP],
    /// Byte 0 counts the moves outside the model, and the others those along one, two and three axes. None carries.
    pub(super) kinds: u32,
    /// How many left their goals, and how many came to them.
    pub(super) left: u32,
    pub(super) arrived: u32,
}

impl GroupMoves {
    pub(super) const NONE: Self = Self { packed: [0; GROUP], lists: [0; GROUP], kinds: 0, left: 0, arrived: 0 };
}

/// The origin and code of a [packed](GroupMoves::packed) move in the band that begins at `first`.
#[inline(always)]
pub(super) fn unpacked(first: Cell, word: u32) -> [u32; 2] {
    [first + (word >> CODE_BITS), word & CODE_MASK as u32]
}

pub(super) struct MoveRules<'a> {
    pub(super) grid: &'a Grid,
    strict: bool,
    /// The codes that the model allows, a bit each.
    allowed: u32,
    meanings: [Meaning; CODE_MASK + 1],
    pub(super) goals: Vec<Cell>,
    arrivals: Vec<AtomicU32>,
}

impl<'a> MoveRules<'a> {
    pub(super) fn new(instance: &'a Instance) -> Self {
        let grid = instance.grid();
        let [row, plane] = grid.strides();
        let strict = instance.moves() == Moves::StrictDiagonal;
        let (mut meanings, mut allowed) = ([Meaning::default(); CODE_MASK + 1], 0);
        for (code, meaning) in (0..27).zip(&mut meanings) {
            let offset = displacement(code);
            let parts = [0, 1, 2].map(|axis| offset[axis] * [1, row, plane][axis] as i32);
            let axes: u32 = (0..3).map(|axis| u32::from(offset[axis] != 0) << axis).sum();
            if (grid.is_3d() || offset[2] == 0) && (instance.moves() != Moves::Straight || axes.count_ones() == 1) {
                let to_box = parts.iter().map(|&part| part.min(0)).sum::<i32>() as u32;
                let shift = parts.iter().sum::<i32>() as u32;
                let [x, y, z] = parts;
                let mut corners =
                    [x, y, z, x + y, x + z, y + z].map(|part| if part == 0 { shift } else { part as u32 });
                // Of the first three, a move along two axes has both its corners.
                corners[..3].sort_by_key(|&corner| corner == shift);
                *meaning = Meaning { shift, to_box, axes, corners };
                allowed |= 1 << code;
            }
        }
        Self {
            grid,
            strict,
            allowed,
            meanings,
            goals: instance.tasks().par_iter().with_min_len(1 << 16).map(|task| grid.cell(task.goal)).collect(),
            arrivals: (0..instance.agents()).map(|_| AtomicU32::new(0)).collect(),
        }
    }

    pub(super) fn note_arrival(&self, agent: usize, time: u32) {
        self.arrivals[agent].fetch_max(time, Ordering::Relaxed);
    }

    /// By agent, the last time at which it came to its goal.
    pub(super) fn into_arrivals(self) -> Vec<u32> {
        self.arrivals.into_iter().map(AtomicU32::into_inner).collect()
    }

    /// Of a move that is given by its origin and code.
    #[inline(always)]
    pub(super) fn target(&self, &[from, code]: &[u32; 2]) -> Cell {
        from.wrapping_add(self.meanings[code as usize & CODE_MASK].shift)
    }

    /// See [`Meaning::corners`].
    #[inline(always)]
    pub(super) fn corners(&self, code: u32) -> &[u32; 6] {
        &self.meanings[code as usize & CODE_MASK].corners
    }

    /// Whether the move is a strict diagonal.
    #[inline(always)]
    pub(super) fn needs_its_box(&self, code: u32) -> bool {
        self.strict & (self.meanings[code as usize & CODE_MASK].axes.count_ones() > 1)
    }

    /// Equal for two moves, given by origin and code, that must not be made in one step.
    #[inline]
    pub(super) fn box_key(&self, [from, code]: [u32; 2]) -> u64 {
        let meaning = &self.meanings[code as usize & CODE_MASK];
        // Where diagonals may cross, the two directions of one diagonal are told from the others by their code.
        let shape = if self.strict { meaning.axes } else { code.max(OPPOSITES_SUM - code) };
        u64::from(from.wrapping_add(meaning.to_box)) << CODE_BITS | u64::from(shape)
    }

    /// Moves a group's agents in `cells`. It has no branch and reads no table, so that it works on many at once.
    #[inline(always)]
    pub(super) fn move_group(&self, codes: &[u8], cells: &mut [Cell], goals: &[Cell], found: &mut GroupMoves) {
        let ([row, plane], allowed, strict) = (self.grid.strides(), self.allowed, u32::from(self.strict));
        let (mut kinds, mut left, mut arrived) = (0, 0, 0);
        let members = cells.iter_mut().zip(codes).zip(goals);
        for (((cell, &code), &goal), (packed, list)) in members.zip(found.packed.iter_mut().zip(&mut found.lists)) {
            // The digits of the code. For numbers this small, the products divide by 3 and by 9.
            let code = u32::from(code) & CODE_MASK as u32;
            let (thirds, z) = ((code * 11) >> 5, (code * 57) >> 9);
            let (x, y) = (code - 3 * thirds, thirds - 3 * z);
            let axes = u32::from(x != 1) + u32::from(y != 1) + u32::from(z != 1);
            let along = |digit: u32, stride: u32| digit.wrapping_sub(1).wrapping_mul(stride);
            let (from, moves) = (*cell, u32::from(axes != 0));
            *cell = from.wrapping_add(along(x, 1)).wrapping_add(along(y, row)).wrapping_add(along(z, plane));
            kinds += moves << (8 * axes * (allowed >> code & 1));
            left += moves & u32::from(from == goal);
            arrived += moves & u32::from(*cell == goal);
            *packed = (from % BAND_CELLS as u32) << CODE_BITS | code;
            *list = from / BAND_CELLS as u32 * 3 + axes.saturating_sub(1) * strict;
        }
        (found.kinds, found.left, found.arrived) = (kinds, left, arrived);
    }

    /// Moves the agents through some steps without a check.
    pub(super) fn skip(&self, cells: &mut [Cell], steps: &[u8]) {
        const CHUNK: usize = 4096;
        let (agents, shifts) = (cells.len(), self.meanings.map(|meaning| meaning.shift));
        cells.par_chunks_mut(CHUNK).enumerate().for_each(|(chunk, cells)| {
            for codes in steps.chunks(agents) {
                for (cell, &code) in cells.iter_mut().zip(&codes[chunk * CHUNK..]) {
                    *cell = cell.wrapping_add(shifts[code as usize & CODE_MASK]);
                }
            }
        });
    }
}
