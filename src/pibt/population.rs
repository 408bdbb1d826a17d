//! The state of all agents, as arrays by slot.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::distance::{Distances, Probe};
use crate::memory::{advise_huge_pages, prefetch};
use crate::world::{Bonus, Grid, Move, Point};

/// A point in one word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[repr(align(8))]
pub(super) struct Spot([u16; 4]);

impl Spot {
    #[inline(always)]
    pub(super) fn new([x, y, z]: Point) -> Self {
        Self([x as u16, y as u16, z as u16, 0])
    }

    #[inline(always)]
    pub(super) fn point(self) -> Point {
        [self.0[0].into(), self.0[1].into(), self.0[2].into()]
    }
}

/// Steps on its goal after which an agent's past troubles are forgotten.
const REST: u64 = 8;

/// How an agent has fared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Progress {
    /// How far it has fallen behind its best case (δ in the paper), in hundredths.
    pub(crate) delay: u32,
    /// Waits away from the goal (w in the paper).
    pub(crate) waits: u16,
    /// Steps since it was last nearer its goal than ever. After its first arrival: steps off its goal since it last
    /// rested there, so that two agents which keep displacing each other count as stuck.
    pub(crate) stuck: u16,
    /// Its remaining cost (h in the paper) in hundredths, kept up move by move. Shared fields make it an estimate.
    pub(crate) remaining: i32,
    /// The remaining cost when `stuck` was last 0.
    pub(crate) nearest: i32,
    /// Steps up to its last arrival at its goal.
    pub(crate) arrival: u32,
    /// The least cost from its start to its goal, in moves.
    pub(crate) journey: u32,
    /// Added to its priority.
    pub(crate) boost: u32,
}

impl Progress {
    pub(super) fn at(remaining: i32) -> Self {
        Self { remaining, nearest: remaining, journey: remaining as u32 / 100, ..Self::default() }
    }

    /// After a move that completes `steps` steps.
    #[inline(always)]
    pub(super) fn after(self, step: Move, slack: u16, arrived: bool, steps: u64) -> Self {
        let change = i32::from(slack) - step.centi_cost() as i32;
        let remaining = if arrived { 0 } else { self.remaining.saturating_add(change) };
        // Half a move, so that rounding in the fields cannot pass for progress.
        let is_fresh = self.remaining == 0 && self.nearest == 0 && steps.saturating_sub(self.arrival.into()) > REST;
        let advanced = arrived && self.nearest != 0 || remaining <= self.nearest.saturating_sub(50);
        let rests = arrived && step == Move::WAIT;
        Self {
            delay: self.delay.saturating_add(if rests { 0 } else { slack.into() }),
            waits: self.waits.saturating_add(u16::from(step == Move::WAIT && !arrived)),
            stuck: if advanced {
                0
            } else if rests {
                self.stuck
            } else if is_fresh {
                1
            } else {
                self.stuck.saturating_add(1)
            },
            remaining,
            nearest: if advanced { remaining } else { self.nearest },
            arrival: if arrived && !rests { steps as u32 } else { self.arrival },
            ..self
        }
    }
}

/// Everything that changes from step to step. A *slot* is an agent's index here; large populations are re-sorted by
/// place now and then, so that neighbours on the map are neighbours in memory.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Population {
    pub(super) agent: Vec<u32>,
    pub(super) here: Vec<Spot>,
    pub(super) goal: Vec<Spot>,
    pub(super) field: Vec<u32>,
    pub(super) last_move: Vec<Move>,
    pub(super) progress: Vec<Progress>,
    pub(super) bonus: Vec<Bonus>,
}

impl Population {
    pub(super) fn at_starts(distances: &Distances) -> Self {
        let (grid, tasks) = (distances.instance().grid(), distances.instance().tasks());
        let field = |(agent, task): (usize, &crate::Task)| distances.probe(agent, grid.cell(task.start)).field;
        Self {
            agent: (0..tasks.len() as u32).collect(),
            here: tasks.iter().map(|task| Spot::new(task.start)).collect(),
            goal: tasks.iter().map(|task| Spot::new(task.goal)).collect(),
            field: tasks.iter().enumerate().map(field).collect(),
            last_move: vec![Move::WAIT; tasks.len()],
            progress: (0..tasks.len())
                .map(|agent| Progress::at((distances.lower_bound(agent) * 100.0) as i32))
                .collect(),
            bonus: vec![Bonus::NONE; tasks.len()],
        }
    }

    #[inline(always)]
    pub(super) fn is_settled(&self, slot: usize) -> bool {
        self.here[slot] == self.goal[slot]
    }

    #[inline(always)]
    pub(super) fn probe(&self, slot: usize, grid: &Grid) -> Probe {
        let (here, goal) = (self.here[slot].point(), self.goal[slot].point());
        Probe { agent: self.agent[slot], field: self.field[slot], cell: grid.cell(here), here, goal }
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, slot: usize) {
        prefetch(&self.agent, slot);
        prefetch(&self.here, slot);
        prefetch(&self.goal, slot);
        prefetch(&self.field, slot);
        prefetch(&self.progress, slot);
        prefetch(&self.bonus, slot);
    }

    /// Moves the agent of slot `order[i]` to slot `i`.
    pub(super) fn permute(&mut self, order: &[u32]) {
        fn gather<T: Copy + Send + Sync>(items: &mut Vec<T>, order: &[u32]) {
            let mut moved = Vec::with_capacity(order.len());
            advise_huge_pages(&moved);
            order.par_iter().with_min_len(1 << 12).map(|&slot| items[slot as usize]).collect_into_vec(&mut moved);
            *items = moved;
        }
        gather(&mut self.agent, order);
        gather(&mut self.here, order);
        gather(&mut self.goal, order);
        gather(&mut self.field, order);
        gather(&mut self.last_move, order);
        gather(&mut self.progress, order);
        gather(&mut self.bonus, order);
    }
}
