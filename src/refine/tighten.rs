//! Replans the few agents of a tight spot together, from the first step on.
//!
//! PIBT and the searches of completion may take ten times the moves that such a puzzle needs, and replanning one agent at
//! a time cannot mend that. A *party* is a set of agents whose paths share cells with each other and with nobody else.
//! It may use its own cells and the unused ones near them, so the other paths need not be looked at.

use std::collections::HashMap;

use super::RefineLimits;
use crate::Result;
use crate::pibt::Executor;
use crate::plan::Recording;
use crate::search::cut_out::{around, cut_out};
use crate::search::joint::{MOST_MEMBERS, MOST_PLACES, SearchEffort, cheaper_paths};
use crate::search::path::Path;
use crate::search::tail::{Tail, arrivals};
use crate::world::{Agent, CENTI_STRAIGHT, Cell, Grid, Instance};

/// In a larger population, or a longer plan, nearly all paths meet.
const MOST_AGENTS: usize = 200;
const MOST_MOVES: usize = 1 << 22;
/// A party may use at least so many cells beside its own.
const SPARE_CELLS: usize = 32;
/// A party is replanned if it costs this many hundredths of its lower bound.
const WASTEFUL: f64 = 110.0;

/// The work that the searches may do: for each move that a party could save, and for all parties together.
#[derive(Clone, Copy)]
pub(crate) struct JointEffort(usize, usize);

impl JointEffort {
    /// About a second at most.
    pub(crate) const QUICK: Self = Self(100_000, 30_000_000);
    pub(crate) const THOROUGH: Self = Self(5_000_000, 500_000_000);
}

/// With the corners, as strict diagonals must not cross.
fn cells_of(grid: &Grid, path: &Path) -> impl Iterator<Item = Cell> {
    let steps = path
        .moves()
        .iter()
        .scan(path.start, move |cell, &step| Some((std::mem::replace(cell, grid.neighbour(*cell, step)), step)));
    let ends = steps
        .flat_map(move |(cell, step)| step.corners().chain([step]).map(move |offset| grid.neighbour(cell, offset)));
    ends.chain([path.start]).filter(move |&cell| grid.is_free_cell(cell))
}

/// By agent, the least member of its party. And by cell, an agent that uses it.
fn parties(grid: &Grid, paths: &[Path]) -> (Vec<usize>, HashMap<Cell, usize>) {
    let (mut leaders, mut users) = (Vec::from_iter(0..paths.len()), HashMap::new());
    for (agent, path) in paths.iter().enumerate() {
        for cell in cells_of(grid, path) {
            let (one, other) = (leaders[agent], leaders[*users.entry(cell).or_insert(agent)]);
            if one != other {
                leaders
                    .iter_mut()
                    .filter(|leader| **leader == one.max(other))
                    .for_each(|leader| *leader = one.min(other));
            }
        }
    }
    (leaders, users)
}

/// A party's cells, and the nearest unused ones.
fn room(instance: &Instance, mut cells: Vec<Cell>, users: &HashMap<Cell, usize>) -> Vec<Cell> {
    cells.sort_unstable();
    let (most, mut next) = ((2 * cells.len() + SPARE_CELLS).min(MOST_PLACES), 0);
    while let Some(&cell) = cells.get(next) {
        for other in around(instance, cell).filter(|other| !users.contains_key(other)) {
            if cells.len() < most && !cells.contains(&other) {
                cells.push(other);
            }
        }
        next += 1;
    }
    cells
}

/// A complete plan while its parties are replanned.
struct Tightening<'a> {
    executor: &'a Executor,
    /// By agent.
    paths: Vec<Path>,
    work_a_move: usize,
    /// What is left for all parties.
    effort: SearchEffort<'a>,
    max_steps: u64,
}

impl Tightening<'_> {
    /// Gives some agents cheaper paths on the cells of `room`, if they are wasteful and a search finds any.
    fn replan(&mut self, members: &[Agent], room: impl FnOnce() -> Vec<Cell>) -> Option<()> {
        let instance = self.executor.instance();
        let cost = members.iter().try_fold(0_u32, |sum, &agent| sum.checked_add(self.paths[agent].cost()))?;
        let bound: f64 = members.iter().map(|&agent| self.executor.distances().lower_bound(agent)).sum();
        ((2..=MOST_MEMBERS).contains(&members.len()) && f64::from(cost) >= WASTEFUL * bound).then_some(())?;
        let cells = Some(room()).filter(|cells| cells.len() <= MOST_PLACES)?;
        let spot = cut_out(instance, &cells, members.iter().map(|&agent| instance.tasks()[agent]), self.effort.memory)?;
        let excess = ((cost / CENTI_STRAIGHT) as usize).saturating_sub(bound as usize);
        let work = excess.saturating_mul(self.work_a_move).min(self.effort.work);
        // Most searches end early, so only half of a party's work counts against the later ones.
        self.effort.work -= work / 2;
        let found = cheaper_paths(&spot, cost, SearchEffort { work, ..self.effort })?;
        found.iter().all(|path| u64::from(path.arrival()) <= self.max_steps).then_some(())?;
        for (&agent, path) in members.iter().zip(found) {
            self.paths[agent] = Path::new(self.paths[agent].start, path.moves().to_vec());
        }
        Some(())
    }

    /// Returns whether any path has changed.
    fn replan_all(&mut self) -> bool {
        let (instance, everyone) = (self.executor.instance(), Vec::from_iter(self.executor.agents()));
        let ((leaders, mut users), mut has_changed) = (parties(instance.grid(), &self.paths), false);
        for leader in 0..leaders.len() {
            let members: Vec<Agent> = everyone.iter().copied().filter(|&agent| leaders[agent] == leader).collect();
            let own = || users.iter().filter(|&(_, &user)| leaders[user] == leader).map(|(&cell, _)| cell).collect();
            if self.replan(&members, || room(instance, own(), &users)).is_some() {
                let cells = members.iter().flat_map(|&agent| cells_of(instance.grid(), &self.paths[agent]));
                users.extend(cells.map(|cell| (cell, leader)));
                has_changed = true;
            }
        }
        // On a tiny map, one party may do better on the cells of another.
        let is_tiny = instance.grid().free_count() <= MOST_PLACES && leaders.iter().any(|&leader| leader > 0);
        has_changed | (is_tiny && self.replan(&everyone, || instance.grid().free_cells().collect()).is_some())
    }
}

/// Lowers the cost of the complete plan in `recording`, without making it longer than `max_steps`.
pub(crate) fn tighten(
    executor: &Executor,
    recording: &mut Recording,
    JointEffort(work_a_move, work): JointEffort,
    RefineLimits { memory, max_steps, stop }: RefineLimits,
) -> Result<()> {
    let agents = executor.instance().agents();
    if agents > MOST_AGENTS || agents * recording.steps() > MOST_MOVES || stop.is_due() {
        return Ok(());
    }
    let (context, mut tail) = Tail::read(executor, recording, 0, &arrivals(recording)?, &[])?;
    let paths = executor.agents().map(|agent| tail.path(&context, agent).into_owned()).collect();
    let effort = SearchEffort { work, memory: usize::try_from(memory).unwrap_or(usize::MAX), stop };
    let mut tightening = Tightening { executor, paths, work_a_move, effort, max_steps };
    if !tightening.replan_all() {
        return Ok(());
    }
    executor.agents().zip(tightening.paths).for_each(|(agent, path)| tail.set(agent, path));
    tail.write(0, recording)
}
