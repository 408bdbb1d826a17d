//! The end of a plan as paths: those of the agents that still move after some step, the origin, or end off their goals.
//! All others rest on their goals and take no room here.

use std::borrow::Cow;
use std::collections::BTreeMap;

use rayon::prelude::*;

use super::path::{Path, Stay, Time};
use crate::Result;
use crate::distance::{Distances, Goal, Probe};
use crate::pibt::Executor;
use crate::plan::Recording;
use crate::world::Agent;
use crate::world::{CENTI_STRAIGHT, Cell, Grid, Instance, Move};

/// What a step of a path takes in a tail and in a reservation table with room to grow.
pub(crate) const STEP_BYTES: usize = 2 * size_of::<Stay>();

/// What stays the same while a tail is changed.
pub(crate) struct TailContext<'a> {
    pub(crate) instance: &'a Instance,
    pub(crate) distances: &'a Distances,
    /// Asked only for the agents' goals.
    executor: &'a Executor,
    /// Every goal with its agent, in order of cells.
    owners: Vec<(Cell, Agent)>,
    /// By agent, for how long it has been on its goal at the origin.
    rested: Vec<Time>,
}

impl<'a> TailContext<'a> {
    fn new(executor: &'a Executor, rested: Vec<Time>) -> Self {
        let (instance, distances) = (executor.instance(), &**executor.distances());
        let owner = |slot| (instance.grid().cell(executor.goal(slot).point), executor.agent(slot));
        let mut owners: Vec<_> = executor.slots().map(owner).collect();
        owners.par_sort_unstable();
        Self { instance, distances, executor, owners, rested }
    }

    pub(crate) fn grid(&self) -> &'a Grid {
        self.instance.grid()
    }

    pub(crate) fn goal(&self, agent: Agent) -> Cell {
        self.grid().cell(self.goal_with_field(agent).point)
    }

    pub(crate) fn goal_with_field(&self, agent: Agent) -> Goal {
        self.executor.goal(self.executor.slot(agent))
    }

    /// The agent on a cell, for asking the fields.
    pub(crate) fn probe(&self, agent: Agent, cell: Cell) -> Probe {
        self.distances.probe(self.goal_with_field(agent), cell)
    }

    pub(crate) fn owner_of(&self, goal: Cell) -> Option<Agent> {
        self.owners.binary_search_by_key(&goal, |&(cell, _)| cell).ok().map(|index| self.owners[index].1)
    }

    pub(crate) fn rested(&self, agent: Agent) -> Time {
        self.rested[agent]
    }

    /// What an agent pays for its rest before the origin if it moves again, in hundredths.
    pub(crate) fn cost_to_stir(&self, agent: Agent) -> u32 {
        self.rested(agent).saturating_mul(CENTI_STRAIGHT)
    }

    /// What a path adds to the cost of the plan, in hundredths.
    pub(crate) fn cost(&self, agent: Agent, path: &Path) -> u32 {
        if path.moves().is_empty() { 0 } else { path.cost().saturating_add(self.cost_to_stir(agent)) }
    }

    /// The agent's way from a cell if it were alone.
    pub(crate) fn route_alone(&self, agent: Agent, start: Cell) -> Path {
        Path::new(start, self.distances.descent(self.probe(agent, start)).map(|(step, _)| step).collect())
    }
}

/// Paths from the origin on, in conflict with neither each other nor the agents at rest.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tail {
    paths: BTreeMap<Agent, Path>,
}

impl Tail {
    /// Reads the steps from `origin` on. `arrivals` holds for each agent a step after which it does not move, and
    /// `strays` the agents that end off their goals, each with its cell.
    pub(crate) fn read<'a>(
        executor: &'a Executor,
        recording: &Recording,
        origin: usize,
        arrivals: &[Time],
        strays: &[(Agent, Cell)],
    ) -> Result<(TailContext<'a>, Self)> {
        let rested = arrivals.iter().map(|&arrival| (origin as Time).saturating_sub(arrival)).collect();
        let mut context = TailContext::new(executor, rested);
        let strays: BTreeMap<Agent, Cell> = strays.iter().copied().collect();
        let listed = |agent: &Agent| arrivals[*agent] as usize > origin || strays.contains_key(agent);
        let mut members: Vec<_> = executor.agents().filter(listed).map(|agent| (agent, Vec::new())).collect();
        recording.replay_from(origin, |step, moves| {
            let moving = members.iter_mut().filter(|(agent, _)| step < arrivals[*agent] as usize);
            moving.for_each(|(agent, path)| path.push(moves[*agent]));
        })?;
        let mut tail = Self::default();
        for (agent, moves) in members {
            let end = strays.get(&agent).copied().unwrap_or_else(|| context.goal(agent));
            let start = moves.iter().fold(end, |cell, step| context.grid().neighbour(cell, step.reversed()));
            context.rested[agent] = 0;
            tail.set(agent, Path::new(start, moves));
        }
        Ok((context, tail))
    }

    /// Replaces the steps of a recording from `origin` on.
    pub(crate) fn write(&self, origin: usize, recording: &mut Recording) -> Result<()> {
        recording.truncate(origin);
        let mut moves = vec![Move::WAIT; recording.agents()];
        let mut moving: Vec<_> = self.paths().collect();
        for time in 0..self.makespan() as usize {
            moving.retain(|&(agent, path)| {
                moves[agent] = path.moves().get(time).copied().unwrap_or(Move::WAIT);
                time < path.moves().len()
            });
            recording.push(&moves)?;
        }
        Ok(())
    }

    pub(crate) fn paths(&self) -> impl Iterator<Item = (Agent, &Path)> {
        self.paths.iter().map(|(&agent, path)| (agent, path))
    }

    pub(crate) fn path(&self, context: &TailContext, agent: Agent) -> Cow<'_, Path> {
        self.paths.get(&agent).map_or_else(|| Cow::Owned(Path::resting(context.goal(agent))), Cow::Borrowed)
    }

    pub(crate) fn set(&mut self, agent: Agent, path: Path) {
        self.paths.insert(agent, path);
    }

    /// The agents that end off their goals, each with its cell.
    pub(crate) fn strays(&self, context: &TailContext) -> Vec<(Agent, Cell)> {
        let ends = self.paths().map(|(agent, path)| (agent, path.end(context.grid())));
        ends.filter(|&(agent, end)| end != context.goal(agent)).collect()
    }

    pub(crate) fn makespan(&self) -> Time {
        self.paths.values().map(Path::arrival).max().unwrap_or(0)
    }

    /// In hundredths.
    pub(crate) fn cost(&self, context: &TailContext) -> u64 {
        self.paths().map(|(agent, path)| u64::from(context.cost(agent, path))).sum()
    }

    /// What another path for an agent would save, in hundredths.
    pub(crate) fn saving(&self, context: &TailContext, agent: Agent, new: &Path) -> i64 {
        i64::from(context.cost(agent, &self.path(context, agent))) - i64::from(context.cost(agent, new))
    }

    /// The steps of all paths.
    pub(crate) fn size(&self) -> usize {
        self.paths.values().map(|path| path.moves().len() + 1).sum()
    }
}

/// The earliest step after which the agents' paths have at most `budget` steps in all.
pub(crate) fn earliest_origin(arrivals: &[Time], budget: usize) -> usize {
    let mut arriving = vec![0_usize; arrivals.iter().max().map_or(0, |&last| last as usize) + 1];
    arrivals.iter().for_each(|&arrival| arriving[arrival as usize] += 1);
    let (mut moving, mut size) = (0, 0);
    let too_large = |&time: &usize| {
        moving += arriving[time];
        size += moving;
        size > budget
    };
    (1..arriving.len()).rev().find(too_large).unwrap_or(0)
}

/// By agent, the steps up to its last move.
pub(crate) fn arrivals(recording: &Recording) -> Result<Vec<Time>> {
    let mut arrivals = vec![0; recording.agents()];
    recording.replay(|step, moves| {
        for (arrival, &made) in arrivals.iter_mut().zip(moves) {
            *arrival = if made == Move::WAIT { *arrival } else { step as Time + 1 };
        }
    })?;
    Ok(arrivals)
}
