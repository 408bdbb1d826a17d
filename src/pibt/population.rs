//! The state of all agents, as arrays by slot.

use rayon::prelude::*;

use super::body::Body;
use super::layout::FloorLayout;
use super::progress::{Progress, ProgressTable};
use crate::distance::{Distances, Probe};
use crate::support::index::index_type;
use crate::support::memory::{advise_huge_pages, prefetch};
use crate::world::{Agent, Bonus, Cell, Move};

index_type! {
    /// Where the executor keeps an agent. Large populations are re-sorted by place now and then, so that neighbours on
    /// the map are neighbours in memory. Keep an [`Agent`] across steps, never a slot.
    Slot
}

/// Fills `moved` with the item of each slot in `order`.
pub(super) fn gather<T: Copy + Send + Sync>(items: &[T], order: &[Slot], moved: &mut Vec<T>) {
    if moved.capacity() < order.len() {
        *moved = Vec::with_capacity(order.len());
        advise_huge_pages(moved);
    }
    order.par_iter().with_min_len(1 << 12).map(|&slot| items[slot]).collect_into_vec(moved);
}

/// Everything that changes from step to step, by [`Slot`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Population {
    pub(super) agent: Vec<Agent>,
    pub(super) body: Vec<Body>,
    pub(super) last_move: Vec<Move>,
    pub(super) progress_table: ProgressTable,
    pub(super) bonus: Vec<Bonus>,
}

impl Population {
    pub(super) fn at_starts(distances: &Distances, layout: &FloorLayout) -> Self {
        let (grid, tasks) = (distances.instance().grid(), distances.instance().tasks());
        let (agent, mut progress_table) = (Vec::from_iter(Agent::all(tasks.len())), ProgressTable::default());
        let body = |&agent: &Agent| {
            let body = Body::new(distances.probe(distances.goal_of_task(agent), grid.cell(tasks[agent].start)), layout);
            if distances.instance().has_departures() { body.absent(agent) } else { body }
        };
        progress_table.fill(tasks.len(), |agent| Progress::at(distances.remaining_at_start(Agent::new(agent))));
        Self {
            body: agent.par_iter().with_min_len(1 << 12).map(body).collect(),
            agent,
            last_move: vec![Move::WAIT; tasks.len()],
            progress_table,
            bonus: vec![Bonus::NONE; tasks.len()],
        }
    }

    #[inline(always)]
    pub(super) fn cell(&self, slot: Slot) -> Cell {
        self.body[slot].cell()
    }

    #[inline(always)]
    pub(super) fn is_settled(&self, slot: Slot) -> bool {
        self.body[slot].is_settled()
    }

    #[inline(always)]
    pub(super) fn probe(&self, slot: Slot) -> Probe {
        self.body[slot].probe()
    }

    #[inline(always)]
    pub(super) fn progress(&self, slot: Slot) -> Progress {
        self.progress_table.get(slot.index())
    }

    /// Starts loading what an agent's keys need, but for its bonus.
    #[inline(always)]
    pub(super) fn prefetch(&self, slot: Slot) {
        prefetch(&self.agent, slot.index());
        prefetch(&self.body, slot.index());
        self.progress_table.prefetch(slot.index());
    }

    /// Gives a slot to an agent that sets out afresh.
    pub(super) fn reset(&mut self, slot: Slot, agent: Agent, body: Body, progress: Progress) {
        (self.agent[slot], self.body[slot]) = (agent, body);
        (self.last_move[slot], self.bonus[slot]) = (Move::WAIT, Bonus::NONE);
        self.progress_table.set(slot.index(), progress);
    }

    /// Copies all of one slot into another.
    pub(super) fn copy(&mut self, from: Slot, to: Slot) {
        self.reset(to, self.agent[from], self.body[from], self.progress(from));
        (self.last_move[to], self.bonus[to]) = (self.last_move[from], self.bonus[from]);
    }

    /// Moves the agent of slot `order[i]` to slot `i`. It is left in the room of `spare`, which gets the old room.
    pub(super) fn permute(&mut self, order: &[Slot], spare: &mut Self) {
        gather(&self.agent, order, &mut spare.agent);
        gather(&self.body, order, &mut spare.body);
        gather(&self.last_move, order, &mut spare.last_move);
        gather(&self.bonus, order, &mut spare.bonus);
        spare.progress_table.fill(order.len(), |slot| self.progress(order[slot]));
        std::mem::swap(self, spare);
    }
}
