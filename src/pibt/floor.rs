//! Who stands where. One byte a cell tells all that a key needs, so an agent sees its 27 cells in nine loads.

use rayon::prelude::*;

use super::layout::FloorLayout;
use super::population::Slot;
use crate::support::bits::set_bits;
use crate::support::memory::huge_zeros;
use crate::world::{Grid, Move};

/// Nobody stands here, or whoever did is leaving.
pub(super) const EMPTY: u8 = 0;
/// Holds an agent on its goal that has no move yet in this step.
pub(crate) const SETTLED: u8 = 28;
/// Holds an agent off its goal whose move is put off until all tiles are planned.
pub(super) const DEFERRED: u8 = 29;
/// This mark and all above it cannot be entered.
pub(super) const CLOSED: u8 = 64;
pub(crate) const BLOCKED: u8 = u8::MAX;

/// Holds an agent off its goal that came by `step` and has no move yet in this step.
#[inline(always)]
pub(super) const fn travelling(step: Move) -> u8 {
    step.0 + 1
}

#[inline(always)]
pub(super) fn standing(step: Move, is_settled: bool) -> u8 {
    if is_settled { SETTLED } else { travelling(step) }
}

/// Claimed in this step by an agent that comes by `step`.
#[inline(always)]
pub(super) const fn claimed(step: Move) -> u8 {
    CLOSED + step.0
}

/// Whether the mark is that of an agent with no move yet.
#[inline(always)]
pub(super) fn is_standing(mark: u8) -> bool {
    mark.wrapping_sub(1) < DEFERRED
}

#[derive(Clone)]
pub(super) struct Floor {
    /// By spot, with room for reading a whole word at the end.
    pub(super) marks: Vec<u8>,
    /// By spot, the slot that last arrived there. It counts only where the mark says that somebody stands.
    pub(super) occupants: Vec<Slot>,
}

impl Floor {
    pub(super) const BYTES_PER_CELL: u64 = 5;

    pub(super) fn empty(grid: &Grid, layout: &FloorLayout) -> Self {
        const PART: usize = 1 << 18;
        let ([column, row], [cells_a_row, layer]) = (layout.strides(), grid.strides());
        let mut marks = huge_zeros(grid.cell_count() + 1);
        marks.par_chunks_exact_mut(row).enumerate().with_min_len(PART.div_ceil(row)).for_each(|(y, marks)| {
            for z in 0..column {
                for first in (0..cells_a_row).step_by(64) {
                    let inside = u64::MAX >> (first + 64).saturating_sub(cells_a_row);
                    let blocked = !grid.free_bits(first + y as u32 * cells_a_row + z as u32 * layer) & inside;
                    set_bits(blocked).for_each(|bit| marks[(first as usize + bit) * column + z] = BLOCKED);
                }
            }
        });
        Self { marks, occupants: bytemuck::cast_vec(huge_zeros::<u32>(grid.cell_count())) }
    }
}
