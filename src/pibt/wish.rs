//! First choices, found before a step's order of priority begins.
//!
//! Most agents want a move along a best path, and find its cell empty. Such a move has no term but noise in its key, so
//! it is first whatever else stands around, and the agent needs no keys at all. Finding it reads memory in order.

use rayon::prelude::*;

use super::Order;
use super::inherit::{LOOK_AHEAD, Rules};
use super::keys::tie_break;
use crate::simd::vectorised;
use crate::world::{Grid, Move, MoveSet};

/// Agents that are worth handing to another thread.
const PART: usize = 1024;

/// An active agent in a tile's queue: its rank, its slot in 28 bits, and its wish in 5. The least goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Entry(u64);

impl Entry {
    #[inline(always)]
    pub(super) fn new(slot: usize) -> Self {
        Self::ranked(slot, 0, Move::WAIT)
    }

    #[inline(always)]
    fn ranked(slot: usize, priority: u32, wish: Move) -> Self {
        Self(u64::from(!priority >> 1) << 33 | (slot as u64) << 5 | u64::from(wish.0))
    }

    #[inline(always)]
    pub(super) fn slot(self) -> usize {
        (self.0 >> 5) as usize & ((1 << 28) - 1)
    }

    /// The move that it makes if that cell is empty; the wait if it takes its keys to tell.
    #[inline(always)]
    pub(super) fn wish(self) -> Move {
        Move(self.0 as u8 & 31)
    }
}

impl Rules<'_> {
    /// Finds each agent's wish, and sorts the queue, highest priority first.
    pub(super) fn rank(&self, queue: &mut [Entry], is_alone: bool) {
        if is_alone && queue.len() >= 2 * PART {
            queue.par_chunks_mut(PART).for_each(|part| self.prepare(part));
        } else {
            self.prepare(queue);
        }
        queue.sort_unstable();
    }

    fn prepare(&self, queue: &mut [Entry]) {
        vectorised!(
            #[inline(always)]
            || {
                for index in 0..queue.len() {
                    if let Some(ahead) = queue.get(index + LOOK_AHEAD) {
                        self.distances.prefetch(&self.population.probe(ahead.slot(), self.grid));
                    }
                    if let Some(ahead) = queue.get(index + 2 * LOOK_AHEAD) {
                        self.distances.prefetch_field(self.population.field[ahead.slot()]);
                    }
                    if let Some(ahead) = queue.get(index + 4 * LOOK_AHEAD) {
                        self.population.prefetch(ahead.slot());
                    }
                    let slot = queue[index].slot();
                    queue[index] = Entry::ranked(slot, self.priority(slot), self.wish(slot));
                }
            }
        );
    }

    #[inline(always)]
    fn wish(&self, slot: usize) -> Move {
        if !self.uses_wishes || !self.population.bonus[slot].is_none() {
            return Move::WAIT;
        }
        let probe = self.population.probe(slot, self.grid);
        let (mut hopes, noise) = (MoveSet(self.distances.hopes(&probe) & self.model.all.0), self.noise_of(probe.agent));
        while hopes.0 != 0 {
            let mut first = u32::MAX;
            for step in hopes {
                first = first.min(tie_break(noise, step.index()) << 5 | u32::from(step.0));
            }
            let step = Move(first as u8 & 31);
            let target = self.grid.neighbour(probe.cell, step);
            if self.distances.confirms(&probe, step) {
                return if self.settings.order == Order::Paper || self.junctions.contains(target) {
                    step
                } else {
                    Move::WAIT
                };
            }
            hopes = hopes.without(step);
        }
        Move::WAIT
    }
}

/// Cells that are certainly no part of a corridor, so that entering one never calls for a swap: at least three of
/// their neighbours along the axes are free and no niches.
pub(super) struct Junctions {
    cells: Vec<u64>,
    /// By word of `cells`, whether it holds all its free cells. In open space this much smaller set answers alone.
    words: Vec<u64>,
}

impl Junctions {
    pub(super) fn new(grid: &Grid) -> Self {
        let words = grid.cell_count().div_ceil(64);
        let free: Vec<u64> = (0..words as u32).map(|word| grid.free_bits(64 * word)).collect();
        let steps = [1, grid.strides()[0], grid.strides()[1]].map(|step| step as isize);
        // The free cells with at least `count` neighbours among `cells`.
        let with_neighbours = |cells: &[u64], count: usize| -> Vec<u64> {
            let word = |index: isize| u128::from(cells.get(index as usize).copied().unwrap_or(0));
            let bits = |first: isize| ((word((first >> 6) + 1) << 64 | word(first >> 6)) >> (first & 63)) as u64;
            let counted = |index: usize| {
                let mut at_least = [u64::MAX, 0, 0, 0];
                for step in steps.into_iter().filter(|&step| step != 0).flat_map(|step| [step, -step]) {
                    let neighbours = bits(64 * index as isize + step);
                    (1..4).rev().for_each(|count| at_least[count] |= at_least[count - 1] & neighbours);
                }
                at_least[count] & free[index]
            };
            (0..words).into_par_iter().with_min_len(1 << 14).map(counted).collect()
        };
        let (cells, mut whole) = (with_neighbours(&with_neighbours(&free, 2), 3), vec![0; words.div_ceil(64)]);
        (0..words).for_each(|word| whole[word / 64] |= u64::from(cells[word] == free[word]) << (word % 64));
        Self { cells, words: whole }
    }

    /// For a free cell.
    #[inline(always)]
    pub(super) fn contains(&self, cell: u32) -> bool {
        let word = cell as usize / 64;
        self.words[word / 64] >> (word % 64) & 1 == 1 || self.cells[word] >> (cell % 64) & 1 == 1
    }
}
