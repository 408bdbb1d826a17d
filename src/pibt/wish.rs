//! First choices, found before a step's order of priority begins.
//!
//! Most agents want a move along a best path, and find its cell empty. Such a move has no term but noise in its key, so
//! it is first whatever else stands around, and the agent needs no keys at all. Finding it reads memory in order.

use rayon::prelude::*;

use super::keys::tie_break;
use super::lists::{PREFETCH_DISTANCE, QueueEntry};
use super::population::Slot;
use super::view::StepView;
use crate::support::simd::vectorised;
use crate::world::{Bonus, Move, MoveSet};

/// Agents that are worth handing to another thread.
const PART: usize = 1024;

impl StepView<'_> {
    /// Finds each agent's wish, and sorts the queue, highest priority first.
    pub(super) fn rank(&self, queue: &mut [QueueEntry], is_alone: bool) {
        if is_alone && queue.len() >= 2 * PART {
            queue.par_chunks_mut(PART).for_each(|part| self.prepare(part));
        } else {
            self.prepare(queue);
        }
        queue.sort_unstable();
    }

    /// Gives each entry its priority and its wish.
    fn prepare(&self, queue: &mut [QueueEntry]) {
        vectorised!(
            #[inline(always)]
            || {
                for index in 0..queue.len() {
                    if let Some(ahead) = queue.get(index + PREFETCH_DISTANCE) {
                        self.distances.prefetch(&self.population.probe(ahead.slot(), self.grid));
                    }
                    if let Some(ahead) = queue.get(index + 2 * PREFETCH_DISTANCE) {
                        self.distances.prefetch_field(self.population.field[ahead.slot()]);
                    }
                    if let Some(ahead) = queue.get(index + 4 * PREFETCH_DISTANCE) {
                        self.population.prefetch(ahead.slot());
                    }
                    let slot = queue[index].slot();
                    queue[index] = QueueEntry::ranked(slot, self.priority(slot), self.wish(slot));
                }
            }
        );
    }

    #[inline(always)]
    fn wish(&self, slot: Slot) -> Move {
        // A bonus leads with its first choice. If that has no slack and its cell is empty, the rest does not matter.
        let Bonus { moves, amounts: [first, others @ ..] } = self.population.bonus[slot];
        let open = match (first, others) {
            (0, [0, 0, 0]) => self.model.all.0,
            (1.., _) => self.model.all.0 & 1 << moves[0].index(),
            _ => 0,
        };
        if !self.uses_wishes || open == 0 {
            return Move::WAIT;
        }
        let probe = self.population.probe(slot, self.grid);
        let (mut untried, noise) = (MoveSet(self.distances.likely_best_moves(&probe) & open), self.noise_of(slot));
        // Try the likely moves in the order of their noise, and take the first that has no slack.
        while untried.0 != 0 {
            let mut first = u32::MAX;
            for step in untried {
                first = first.min(tie_break(noise, step.index()) << 5 | u32::from(step.0));
            }
            let step = Move(first as u8 & 31);
            let target = self.grid.neighbour(probe.cell, step);
            if self.distances.is_best_move(&probe, step) {
                // A move into a corridor may call for a swap, which takes the full keys.
                return if !self.may_swap(slot) || self.junctions.contains(target) { step } else { Move::WAIT };
            }
            untried = untried.without(step);
        }
        Move::WAIT
    }
}
