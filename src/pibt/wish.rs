//! First choices, found before a step's order of priority begins. The fields find them, and this tells them of the agents.

use super::population::Slot;
use super::view::StepView;
use crate::distance::{FieldReader, Intent, Probe, Walkers};
use crate::support::memory::{DisjointSlice, prefetch};
use crate::world::{Bonus, Cell, Junctions, Move, MoveSet};

impl StepView<'_> {
    /// Notes for each agent the move that it makes if that cell is empty, or the wait if it takes its keys to tell.
    pub(super) fn find_wishes(&self, queue: &[Slot], intents: DisjointSlice<Intent>, fields: FieldReader) {
        if self.uses_wishes {
            fields.find_first_moves(self, bytemuck::cast_slice(queue), intents);
        } else {
            queue.iter().for_each(|slot| intents.set(slot.index(), Intent::WAIT));
        }
    }
}

impl Walkers for StepView<'_> {
    #[inline(always)]
    fn probe(&self, slot: usize) -> Probe {
        self.population.body[slot].probe()
    }

    #[inline(always)]
    fn leeway(&self, slot: usize) -> u32 {
        self.population.body[slot].leeway()
    }

    #[inline(always)]
    fn last_move(&self, slot: usize) -> Move {
        self.population.last_move[slot]
    }

    #[inline(always)]
    fn noise(&self, slot: usize) -> u32 {
        self.noise_of(Slot::new(slot))
    }

    /// A bonus leads with its first choice. If that has no slack and its cell is empty, the rest does not matter.
    #[inline(always)]
    fn open_moves(&self, slot: usize) -> MoveSet {
        if !self.has_bonuses {
            return self.model.all;
        }
        let Bonus { moves, amounts: [first, others @ ..] } = self.population.bonus[slot];
        MoveSet(match (first, others) {
            (0, [0, 0, 0]) => self.model.all.0,
            (1.., _) => self.model.all.0 & 1 << moves[0].index(),
            _ => 0,
        })
    }

    /// A move into a corridor may call for a swap, which takes the full keys.
    #[inline(always)]
    fn needs_junction(&self, slot: usize) -> bool {
        self.may_swap(Slot::new(slot))
    }

    #[inline(always)]
    fn junctions(&self) -> &Junctions {
        self.junctions
    }

    #[inline(always)]
    fn neighbour(&self, cell: Cell, step: Move) -> Cell {
        StepView::neighbour(self, cell, step)
    }

    #[inline(always)]
    fn prefetch_probe(&self, slot: usize) {
        prefetch(&self.population.body, slot);
    }

    #[inline(always)]
    fn prefetch_noise(&self, slot: usize) {
        prefetch(&self.population.agent, slot);
    }
}
