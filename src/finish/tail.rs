//! The end of a plan as paths: those of the agents that still move after some step, the origin, or end off their goals.
//! All others rest on their goals and take no room here.

use std::borrow::Cow;
use std::collections::BTreeMap;

use rayon::prelude::*;

use super::path::{Agent, Path, Stay, Time};
use crate::Result;
use crate::distance::{Distances, Probe};
use crate::plan::Recording;
use crate::world::{CENTI_STRAIGHT, Cell, Grid, Instance, Move};

/// What a step of a path takes in a tail and in a reservation table with room to grow.
pub(super) const STEP_BYTES: usize = 2 * size_of::<Stay>();

/// What stays the same while a tail is changed.
pub(super) struct Setting<'a> {
    pub(super) instance: &'a Instance,
    pub(super) distances: &'a Distances,
    /// Every goal with its agent, in order of cells.
    owners: Vec<(Cell, Agent)>,
    /// By agent, for how long it has been on its goal at the origin.
    rested: Vec<Time>,
}

impl<'a> Setting<'a> {
    /// For a tail that is the whole plan.
    pub(super) fn at_start(distances: &'a Distances) -> Self {
        let instance = distances.instance();
        let mut owners: Vec<_> = instance.tasks().iter().map(|task| instance.grid().cell(task.goal)).zip(0..).collect();
        owners.par_sort_unstable();
        Self { instance, distances, owners, rested: vec![0; instance.agents()] }
    }

    pub(super) fn grid(&self) -> &'a Grid {
        self.instance.grid()
    }

    pub(super) fn goal(&self, agent: Agent) -> Cell {
        self.grid().cell(self.instance.tasks()[agent as usize].goal)
    }

    pub(super) fn owner_of(&self, goal: Cell) -> Option<Agent> {
        self.owners.binary_search_by_key(&goal, |&(cell, _)| cell).ok().map(|index| self.owners[index].1)
    }

    pub(super) fn rested(&self, agent: Agent) -> Time {
        self.rested[agent as usize]
    }

    /// What an agent pays for its rest before the origin if it moves again, in hundredths.
    pub(super) fn cost_to_stir(&self, agent: Agent) -> u32 {
        self.rested(agent).saturating_mul(CENTI_STRAIGHT)
    }

    /// What a path adds to the cost of the plan, in hundredths.
    pub(super) fn cost(&self, agent: Agent, path: &Path) -> u32 {
        if path.moves().is_empty() { 0 } else { path.cost().saturating_add(self.cost_to_stir(agent)) }
    }

    /// The agent's way from a cell if it were alone.
    pub(super) fn route_alone(&self, agent: Agent, start: Cell) -> Path {
        let probe = self.distances.probe(agent as usize, start);
        Path::new(start, descent(self.distances, probe).map(|(step, _)| step).collect())
    }
}

/// The moves down an agent's field, each with the cell it leads to: to its goal, unless the field has a local minimum.
pub(super) fn descent(distances: &Distances, mut probe: Probe) -> impl Iterator<Item = (Move, Cell)> {
    let (grid, model) = (distances.instance().grid(), distances.instance().model());
    std::iter::from_fn(move || {
        let slack = (probe.here != probe.goal).then(|| distances.slack_at(&probe))?;
        let best = model.valid(grid, probe.cell).min_by_key(|step| slack[step.index()]);
        let step = best.filter(|step| u32::from(slack[step.index()]) < CENTI_STRAIGHT)?;
        probe = distances.moved(&probe, step);
        Some((step, probe.cell))
    })
}

/// Paths from the origin on, in conflict with neither each other nor the agents at rest.
#[derive(Clone, Debug, Default)]
pub(super) struct Tail {
    paths: BTreeMap<Agent, Path>,
}

impl Tail {
    /// Reads the steps from `origin` on. `arrivals` holds for each agent a step after which it does not move, and
    /// `strays` the agents that end off their goals, each with its cell.
    pub(super) fn read<'a>(
        distances: &'a Distances,
        recording: &Recording,
        origin: usize,
        arrivals: &[Time],
        strays: &[(Agent, Cell)],
    ) -> Result<(Setting<'a>, Self)> {
        let rested = arrivals.iter().map(|&arrival| (origin as Time).saturating_sub(arrival)).collect();
        let mut setting = Setting { rested, ..Setting::at_start(distances) };
        let strays: BTreeMap<Agent, Cell> = strays.iter().copied().collect();
        let listed = |agent: &Agent| arrivals[*agent as usize] as usize > origin || strays.contains_key(agent);
        let mut members: Vec<_> =
            (0..arrivals.len() as Agent).filter(listed).map(|agent| (agent, Vec::new())).collect();
        recording.replay_from(origin, |step, moves| {
            let moving = members.iter_mut().filter(|(agent, _)| step < arrivals[*agent as usize] as usize);
            moving.for_each(|(agent, path)| path.push(moves[*agent as usize]));
        })?;
        let mut tail = Self::default();
        for (agent, moves) in members {
            let end = strays.get(&agent).copied().unwrap_or_else(|| setting.goal(agent));
            let start = moves.iter().fold(end, |cell, step| setting.grid().neighbour(cell, step.reversed()));
            setting.rested[agent as usize] = 0;
            tail.set(agent, Path::new(start, moves));
        }
        Ok((setting, tail))
    }

    /// Replaces the steps of a recording from `origin` on.
    pub(super) fn write(&self, origin: usize, recording: &mut Recording) -> Result<()> {
        recording.truncate(origin);
        let mut moves = vec![Move::WAIT; recording.agents()];
        let mut moving: Vec<_> = self.paths().collect();
        for time in 0..self.makespan() as usize {
            moving.retain(|&(agent, path)| {
                moves[agent as usize] = path.moves().get(time).copied().unwrap_or(Move::WAIT);
                time < path.moves().len()
            });
            recording.push(&moves)?;
        }
        Ok(())
    }

    pub(super) fn paths(&self) -> impl Iterator<Item = (Agent, &Path)> {
        self.paths.iter().map(|(&agent, path)| (agent, path))
    }

    pub(super) fn path(&self, setting: &Setting, agent: Agent) -> Cow<'_, Path> {
        self.paths.get(&agent).map_or_else(|| Cow::Owned(Path::resting(setting.goal(agent))), Cow::Borrowed)
    }

    pub(super) fn set(&mut self, agent: Agent, path: Path) {
        self.paths.insert(agent, path);
    }

    /// The agents that end off their goals, each with its cell.
    pub(super) fn strays(&self, setting: &Setting) -> Vec<(Agent, Cell)> {
        let ends = self.paths().map(|(agent, path)| (agent, path.end(setting.grid())));
        ends.filter(|&(agent, end)| end != setting.goal(agent)).collect()
    }

    pub(super) fn makespan(&self) -> Time {
        self.paths.values().map(Path::arrival).max().unwrap_or(0)
    }

    /// In hundredths.
    pub(super) fn cost(&self, setting: &Setting) -> u64 {
        self.paths().map(|(agent, path)| u64::from(setting.cost(agent, path))).sum()
    }

    /// What another path for an agent would save, in hundredths.
    pub(super) fn saving(&self, setting: &Setting, agent: Agent, new: &Path) -> i64 {
        i64::from(setting.cost(agent, &self.path(setting, agent))) - i64::from(setting.cost(agent, new))
    }

    /// The steps of all paths.
    pub(super) fn size(&self) -> usize {
        self.paths.values().map(|path| path.moves().len() + 1).sum()
    }
}

/// The earliest step after which the agents' paths have at most `budget` steps in all.
pub(super) fn earliest_origin(arrivals: &[Time], budget: usize) -> usize {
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
pub(super) fn arrivals(recording: &Recording) -> Result<Vec<Time>> {
    let mut arrivals = vec![0; recording.agents()];
    recording.replay(|step, moves| {
        for (arrival, &made) in arrivals.iter_mut().zip(moves) {
            *arrival = if made == Move::WAIT { *arrival } else { step as Time + 1 };
        }
    })?;
    Ok(arrivals)
}
