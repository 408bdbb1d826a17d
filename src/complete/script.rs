//! Moves that a local search has found, played one step at a time while PIBT moves everybody else.

use serde::{Deserialize, Serialize};

use super::ending::{LocalSolution, PlanEnding, touched};
use crate::pibt::Executor;
use crate::world::{Agent, Cell, Move};

/// Part of a checkpoint. A change here needs a new planner revision.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Script {
    /// For each agent with a part: its number, its cell now, and its moves to come, the last one first.
    parts: Vec<(u32, Cell, Vec<Move>)>,
    /// The cells that they will need, each with the steps until they last do.
    needed: Vec<(Cell, u32)>,
}

impl Script {
    pub(super) fn new(executor: &Executor, solutions: Vec<LocalSolution>) -> Self {
        let (grid, mut ending) = (executor.instance().grid(), PlanEnding::default());
        solutions.into_iter().for_each(|solution| ending.add(grid, solution));
        let tail = ending.into_tail();
        let needed = std::collections::BTreeSet::from_iter(tail.paths().flat_map(|(_, path)| touched(grid, path)));
        Self {
            parts: tail
                .paths()
                .map(|(agent, path)| (agent.0, path.start, path.moves().iter().rev().copied().collect()))
                .collect(),
            // The set is sorted, so a cell's latest time is the one that stays.
            needed: std::collections::BTreeMap::from_iter(needed).into_iter().collect(),
        }
    }

    /// Whether it names only agents and cells of this executor.
    pub(super) fn fits(&self, executor: &Executor) -> bool {
        self.parts.iter().all(|&(agent, ..)| (agent as usize) < executor.instance().agents())
            && self.needed.iter().all(|&(cell, _)| (cell as usize) < executor.instance().grid().cell_count())
    }

    /// The agents that have a part in it.
    pub(super) fn cast(&self) -> impl Iterator<Item = Agent> {
        self.parts.iter().map(|&(agent, ..)| Agent(agent))
    }

    /// Makes the next step. False, and nothing happens, if the script is over or the agents are not where it has them.
    pub(super) fn step(&mut self, executor: &mut Executor) -> bool {
        let slot = |agent: u32| executor.slot(Agent(agent));
        let is_followed = self.parts.iter().all(|&(agent, cell, _)| executor.occupant(cell) == Some(slot(agent)));
        let next = |(agent, _, moves): &mut (u32, Cell, Vec<Move>)| (slot(*agent), moves.pop().unwrap_or(Move::WAIT));
        let dictated = Vec::from_iter(self.parts.iter_mut().map(next));
        let kept_free = Vec::from_iter(self.needed.iter().map(|&(cell, _)| cell));
        if kept_free.is_empty() || !is_followed || !executor.try_step_apart(&dictated, &kept_free) {
            *self = Self::default();
            return false;
        }
        self.parts.iter_mut().zip(dictated).for_each(|((_, cell, _), (slot, _))| *cell = executor.probe(slot).cell);
        self.needed.retain_mut(|(_, steps)| {
            *steps -= 1;
            *steps > 0
        });
        true
    }
}
