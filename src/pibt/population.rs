//! The state of all agents, as arrays by slot.

use rayon::prelude::*;

use super::progress::Progress;
use crate::distance::{Distances, Goal, Probe};
use crate::support::index::index_type;
use crate::support::memory::{advise_huge_pages, prefetch};
use crate::world::{Agent, Bonus, Cell, Grid, Move, Point};

index_type! {
    /// Where the executor keeps an agent. Large populations are re-sorted by place now and then, so that neighbours on
    /// the map are neighbours in memory. Keep an [`Agent`] across steps, never a slot.
    Slot
}

/// A point in one word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct PackedPoint(u64);

/// By move code, what the move adds to a packed point. No coordinate of a valid move's end is below 0, so none borrows.
const PACKED_OFFSETS: [i64; 32] = {
    let (mut offsets, mut code) = ([0; 32], 0);
    while code < Move::COUNT {
        let [dx, dy, dz] = Move(code as u8).offset();
        offsets[code] = dx as i64 + ((dy as i64) << 16) + ((dz as i64) << 32);
        code += 1;
    }
    offsets
};

impl PackedPoint {
    #[inline(always)]
    pub(super) fn new([x, y, z]: Point) -> Self {
        Self(u64::from(x) | u64::from(y) << 16 | u64::from(z) << 32)
    }

    #[inline(always)]
    pub(super) fn point(self) -> Point {
        [u32::from(self.0 as u16), self.0 as u32 >> 16, (self.0 >> 32) as u32]
    }

    #[inline(always)]
    pub(super) fn moved(self, step: Move) -> Self {
        Self(self.0.wrapping_add_signed(PACKED_OFFSETS[step.index()]))
    }
}

/// Everything that changes from step to step, by [`Slot`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Population {
    pub(super) agent: Vec<Agent>,
    pub(super) here: Vec<PackedPoint>,
    /// The one place that says where an agent is going. Everything else asks the executor.
    pub(super) goal: Vec<PackedPoint>,
    /// The field that ends at the goal.
    pub(super) goal_field: Vec<u32>,
    /// The field that serves the agent where it stands.
    pub(super) field: Vec<u32>,
    pub(super) last_move: Vec<Move>,
    pub(super) progress: Vec<Progress>,
    pub(super) bonus: Vec<Bonus>,
}

impl Population {
    pub(super) fn at_starts(distances: &Distances) -> Self {
        let (grid, tasks) = (distances.instance().grid(), distances.instance().tasks());
        let agents = || Agent::all(tasks.len());
        let field = |agent| distances.probe(distances.goal_of_task(agent), grid.cell(tasks[agent].start)).field;
        Self {
            agent: agents().collect(),
            here: tasks.iter().map(|task| PackedPoint::new(task.start)).collect(),
            goal: tasks.iter().map(|task| PackedPoint::new(task.goal)).collect(),
            goal_field: agents().map(|agent| distances.goal_of_task(agent).field).collect(),
            field: agents().map(field).collect(),
            last_move: vec![Move::WAIT; tasks.len()],
            progress: agents().map(|agent| Progress::at(distances.remaining_at_start(agent))).collect(),
            bonus: vec![Bonus::NONE; tasks.len()],
        }
    }

    #[inline(always)]
    pub(super) fn goal(&self, slot: Slot) -> Goal {
        Goal { point: self.goal[slot].point(), field: self.goal_field[slot] }
    }

    #[inline(always)]
    pub(super) fn cell(&self, slot: Slot, grid: &Grid) -> Cell {
        grid.cell(self.here[slot].point())
    }

    #[inline(always)]
    pub(super) fn is_settled(&self, slot: Slot) -> bool {
        self.here[slot] == self.goal[slot]
    }

    #[inline(always)]
    pub(super) fn probe(&self, slot: Slot, grid: &Grid) -> Probe {
        let here = self.here[slot].point();
        Probe { goal: self.goal(slot), field: self.field[slot], cell: grid.cell(here), here }
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, slot: Slot) {
        prefetch(&self.agent, slot.index());
        prefetch(&self.here, slot.index());
        prefetch(&self.goal, slot.index());
        prefetch(&self.goal_field, slot.index());
        prefetch(&self.field, slot.index());
        prefetch(&self.progress, slot.index());
        prefetch(&self.bonus, slot.index());
    }

    /// Moves the agent of slot `order[i]` to slot `i`.
    pub(super) fn permute(&mut self, order: &[Slot]) {
        fn gather<T: Copy + Send + Sync>(items: &mut Vec<T>, order: &[Slot]) {
            let mut moved = Vec::with_capacity(order.len());
            advise_huge_pages(&moved);
            order.par_iter().with_min_len(1 << 12).map(|&slot| items[slot]).collect_into_vec(&mut moved);
            *items = moved;
        }
        gather(&mut self.agent, order);
        gather(&mut self.here, order);
        gather(&mut self.goal, order);
        gather(&mut self.goal_field, order);
        gather(&mut self.field, order);
        gather(&mut self.last_move, order);
        gather(&mut self.progress, order);
        gather(&mut self.bonus, order);
    }
}
