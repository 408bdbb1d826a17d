//! The state of all agents, as arrays by slot.

use rayon::prelude::*;

use super::progress::{Progress, ProgressTable};
use crate::distance::{Distances, Goal, Probe};
use crate::support::index::index_type;
use crate::support::memory::{advise_huge_pages, prefetch};
use crate::world::{Agent, Bonus, Cell, Move, Point};

index_type! {
    /// Where the executor keeps an agent. Large populations are re-sorted by place now and then, so that neighbours on
    /// the map are neighbours in memory. Keep an [`Agent`] across steps, never a slot.
    Slot
}

/// A point in one word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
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

/// Where an agent is and where it is going, in half a cache line.
#[derive(Clone, Copy, Debug, Default, Eq)]
#[repr(C, align(32))]
pub(super) struct Body {
    pub(super) here: PackedPoint,
    /// The one place that says where an agent is going. Everything else asks the executor.
    pub(super) goal: PackedPoint,
    pub(super) cell: Cell,
    /// The field that serves the agent where it stands.
    pub(super) field: u32,
    /// The field that ends at the goal.
    pub(super) goal_field: u32,
    /// The moves for which `field` is known to stay the same. It only saves work, so 0 is always right.
    pub(super) leeway: u32,
}

impl PartialEq for Body {
    fn eq(&self, other: &Self) -> bool {
        let key = |body: &Self| (body.here, body.goal, body.field, body.goal_field);
        key(self) == key(other)
    }
}

impl Body {
    pub(super) fn new(Probe { goal, field, cell, here }: Probe) -> Self {
        Self {
            here: PackedPoint::new(here),
            goal: PackedPoint::new(goal.point),
            cell,
            field,
            goal_field: goal.field,
            leeway: 0,
        }
    }

    /// Of an agent that is not on the map, and was last seen at a place.
    pub(super) fn absent(agent: Agent, Probe { cell, here, .. }: Probe) -> Self {
        Self::new(Probe { goal: Goal { point: here, field: agent.0 }, field: agent.0, cell, here })
    }

    #[inline(always)]
    pub(super) fn is_settled(&self) -> bool {
        self.here == self.goal
    }

    #[inline(always)]
    pub(super) fn probe(&self) -> Probe {
        let goal = Goal { point: self.goal.point(), field: self.goal_field };
        Probe { goal, field: self.field, cell: self.cell, here: self.here.point() }
    }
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
    pub(super) fn at_starts(distances: &Distances) -> Self {
        let (grid, tasks) = (distances.instance().grid(), distances.instance().tasks());
        let (agent, mut progress_table) = (Vec::from_iter(Agent::all(tasks.len())), ProgressTable::default());
        let body = |&agent: &Agent| {
            let probe = distances.probe(distances.goal_of_task(agent), grid.cell(tasks[agent].start));
            if distances.instance().has_departures() { Body::absent(agent, probe) } else { Body::new(probe) }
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
        self.body[slot].cell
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
