//! A problem to solve: a map, and a start and a goal for each agent.

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Grid, MAX_STEPS, MoveModel, Moves, Notation, Point, Zone};
use crate::support::index::index_type;
use crate::{Error, Result};

/// The largest population: an agent's number fits 28 bits.
pub(crate) const MAX_AGENTS: usize = (1 << 28) - 1;

index_type! {
    /// An agent's number: its place in the list of tasks.
    Agent
}

/// Where one agent starts and where it must end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Task {
    /// The agent's place before the first step.
    pub start: Point,
    /// Its place after the last.
    pub goal: Point,
}

impl Task {
    /// Whether the agent starts on its goal.
    pub(crate) fn is_parked(&self) -> bool {
        self.start == self.goal
    }
}

/// What becomes of an agent that has arrived.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ProblemKind {
    /// It keeps its goal, and the run ends when all agents are on theirs.
    OneShot,
    /// It gets another goal. The tasks hold only the first ones.
    Lifelong,
}

/// What an instance may have beside its map and its tasks. By default all agents start at once, and stay on their goals.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conditions {
    /// By agent, the first time at which it may stand on its start. Until it enters it is not on the map, so starts may be shared.
    pub departures: Option<Vec<u32>>,
    /// Whether an agent stands on its goal once, and is gone at the next time. Goals may then be shared.
    pub vanish: bool,
    /// Messages number them from 1.
    pub zones: Vec<Zone>,
}

impl Conditions {
    /// Whether starts, and whether goals, may be shared.
    pub(crate) fn sharing(&self) -> [bool; 2] {
        [self.departures.is_some(), self.vanish]
    }

    fn fault(&self, grid: &Grid, agents: usize) -> Option<String> {
        let of_zone = |(zone, number): (&Zone, usize)| Some(format!("zone {number}: {}", zone.fault(grid)?));
        let of_departures = |times: &Vec<u32>| match times.iter().position(|&time| time as usize > MAX_STEPS) {
            _ if times.len() != agents => Some(format!("there are {} departures for {agents} agents", times.len())),
            late => late.map(|agent| format!("agent {agent} departs beyond the {MAX_STEPS} steps of a plan")),
        };
        self.zones.iter().zip(1..).find_map(of_zone).or_else(|| self.departures.as_ref().and_then(of_departures))
    }
}

/// A map with its tasks and its move model. Starts and goals are free, and distinct unless its [`Conditions`] let them be
/// shared. Cheap to clone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Instance {
    grid: Arc<Grid>,
    tasks: Arc<[Task]>,
    model: MoveModel,
    kind: ProblemKind,
    conditions: Arc<Conditions>,
}

/// What is wrong with a list of tasks. A reader turns the agents' numbers into lines of its file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct TaskFault {
    /// The agent at fault.
    pub(crate) agent: usize,
    /// The earlier agent with the same start or goal.
    pub(crate) twin: Option<usize>,
    /// Such as "the goal (31, 7) is on an obstacle". With a twin, it ends in "is also that of".
    pub(crate) cause: String,
}

impl TaskFault {
    /// The first fault: places that are not free come before repeats. `sharing` is that of [`Conditions::sharing`].
    pub(crate) fn find(grid: &Grid, tasks: &[Task], sharing: [bool; 2]) -> Option<Self> {
        /// Tasks that are worth more threads.
        const MANY: usize = 1 << 16;
        let ends = |task: &Task| [("start", task.start), ("goal", task.goal)];
        for (agent, task) in tasks.iter().enumerate() {
            if let Some((end, point)) = ends(task).into_iter().find(|&(_, point)| !grid.is_free(point)) {
                let cause = if grid.contains(point) { "is on an obstacle" } else { "is outside the map" };
                return Some(Self { agent, twin: None, cause: format!("the {end} {} {cause}", grid.show(point)) });
            }
        }
        let repeat = |side: usize| {
            (!sharing[side]).then_some(())?;
            let mut cells: Vec<_> =
                tasks.iter().zip(0_u32..).map(|(task, agent)| (grid.cell(ends(task)[side].1), agent)).collect();
            if cells.len() < MANY {
                cells.sort_unstable()
            } else {
                cells.par_sort_unstable()
            }
            let pairs = cells.windows(2).filter(|pair| pair[0].0 == pair[1].0);
            let (agent, twin) = pairs.map(|pair| (pair[1].1 as usize, pair[0].1 as usize)).min()?;
            let (end, point) = ends(&tasks[agent])[side];
            Some(Self { agent, twin: Some(twin), cause: format!("the {end} {} is also that of", grid.show(point)) })
        };
        <[_; 2]>::from(if tasks.len() < MANY {
            (repeat(0), repeat(1))
        } else {
            rayon::join(|| repeat(0), || repeat(1))
        })
        .into_iter()
        .flatten()
        .min_by_key(|fault| fault.agent)
    }
}

impl Instance {
    /// Checks the tasks against the map. Agents are numbered from 0 in the order of `tasks`.
    ///
    /// # Errors
    /// If there is no task, or a start or goal is blocked, outside the map, or shared by two agents.
    pub fn new(grid: Grid, tasks: Vec<Task>, moves: Moves) -> Result<Self> {
        Self::with_conditions(grid, tasks, moves, Conditions::default())
    }

    /// The same with departures, agents that vanish, or zones.
    ///
    /// # Errors
    /// As above, and if there is not one departure for each agent, or a zone has no rule or does not fit the map.
    pub fn with_conditions(grid: Grid, tasks: Vec<Task>, moves: Moves, conditions: Conditions) -> Result<Self> {
        let instance = Self::of_sound_tasks(grid, tasks, moves)?.under(conditions)?;
        instance.check_tasks().map(|()| instance)
    }

    /// Under other conditions. The tasks are not checked.
    pub(crate) fn under(&self, mut conditions: Conditions) -> Result<Self> {
        if let Some(cause) = conditions.fault(&self.grid, self.agents()) {
            return Err(Error::input(cause));
        }
        // Agents that can all start at once, and have nothing else to mind, make an ordinary instance.
        let is_plain = !conditions.vanish && conditions.zones.is_empty();
        conditions.departures.take_if(|times| {
            is_plain
                && times.iter().all(|&time| time == 0)
                && TaskFault::find(&self.grid, &self.tasks, [false; 2]).is_none()
        });
        Ok(Self { conditions: conditions.into(), ..self.clone() })
    }

    /// So many agents that are not on the map yet, with a sample of the tasks to stand for their traffic.
    pub(crate) fn as_seats(&self, seats: usize) -> Self {
        let tasks = (0..seats).map(|seat| self.tasks[seat * self.agents() / seats]).collect();
        let conditions =
            Conditions { departures: Some(Vec::new()), vanish: self.vanishes(), zones: self.zones().to_vec() };
        let kind = if self.vanishes() { ProblemKind::Lifelong } else { self.kind };
        Self { tasks, kind, conditions: conditions.into(), ..self.clone() }
    }

    #[cfg(test)]
    pub(crate) fn with_zones(&self, zones: Vec<Zone>) -> Self {
        self.under(Conditions { zones, ..Conditions::default() }).unwrap()
    }

    /// Refuses a [`TaskFault`], such as the shared goals that the instance of a lifelong plan may have.
    pub(crate) fn check_tasks(&self) -> Result<()> {
        self.check_tasks_sharing(self.conditions.sharing())
    }

    fn check_tasks_sharing(&self, sharing: [bool; 2]) -> Result<()> {
        let fault = TaskFault::find(&self.grid, &self.tasks, sharing);
        let Some(TaskFault { agent, twin, cause }) = fault else { return Ok(()) };
        let twin = twin.map(|twin| format!(" agent {twin}")).unwrap_or_default();
        Err(Error::input(format!("agent {agent}: {cause}{twin}")))
    }

    /// As [`Self::new`], for tasks that are known to have no [`TaskFault`].
    pub(crate) fn of_sound_tasks(grid: Grid, tasks: Vec<Task>, moves: Moves) -> Result<Self> {
        if !(1..=MAX_AGENTS).contains(&tasks.len()) {
            return Err(Error::input(format!("there are {} agents; 1 to {MAX_AGENTS} can be planned", tasks.len())));
        }
        let model = MoveModel::new(moves, &grid);
        Ok(Self {
            grid: Arc::new(grid),
            tasks: tasks.into(),
            model,
            kind: ProblemKind::OneShot,
            conditions: Arc::default(),
        })
    }

    /// The same where agents may share goals, as they do when goals keep changing, and perhaps starts too.
    pub(crate) fn sharing_goals(grid: Grid, tasks: Vec<Task>, moves: Moves, shares_starts: bool) -> Result<Self> {
        let instance = Self::of_sound_tasks(grid, tasks, moves)?;
        instance.check_tasks_sharing([shares_starts, true]).map(|()| instance)
    }

    /// With other tasks, which are not checked.
    pub(crate) fn with_tasks(&self, tasks: Vec<Task>) -> Self {
        Self { tasks: tasks.into(), ..self.clone() }
    }

    pub(crate) fn with_moves(&self, moves: Moves) -> Self {
        Self { model: MoveModel::new(moves, &self.grid), ..self.clone() }
    }

    pub(crate) fn with_kind(&self, kind: ProblemKind) -> Self {
        Self { kind, ..self.clone() }
    }

    #[inline(always)]
    pub(crate) fn is_lifelong(&self) -> bool {
        self.kind == ProblemKind::Lifelong
    }

    pub(crate) fn set_notation(&mut self, notation: Notation) {
        Arc::make_mut(&mut self.grid).notation = notation;
    }

    pub(crate) fn set_blocked(&mut self, point: Point, blocked: bool) {
        Arc::make_mut(&mut self.grid).set_blocked(point, blocked);
    }

    /// Its departures, whether its agents vanish, and its zones.
    pub fn conditions(&self) -> &Conditions {
        &self.conditions
    }

    pub(crate) fn zones(&self) -> &[Zone] {
        &self.conditions.zones
    }

    pub(crate) fn vanishes(&self) -> bool {
        self.conditions.vanish
    }

    pub(crate) fn has_departures(&self) -> bool {
        self.conditions.departures.is_some()
    }

    pub(crate) fn departure(&self, agent: usize) -> u32 {
        self.conditions.departures.as_ref().map_or(0, |times| times[agent])
    }

    /// Whether some agent may be off the map at some time.
    pub(crate) fn comes_and_goes(&self) -> bool {
        self.has_departures() || self.vanishes()
    }

    /// Whether it has any [`Conditions`].
    pub(crate) fn has_conditions(&self) -> bool {
        self.comes_and_goes() || !self.zones().is_empty()
    }

    /// The map.
    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    /// One task an agent.
    pub fn tasks(&self) -> &[Task] {
        &self.tasks
    }

    /// The moves that agents can make.
    pub fn moves(&self) -> Moves {
        self.model.moves
    }

    pub(crate) fn model(&self) -> MoveModel {
        self.model
    }

    pub(crate) fn agents(&self) -> usize {
        self.tasks.len()
    }

    /// The agents that have a way to go. In a lifelong problem all have, sooner or later.
    pub(crate) fn travellers(&self) -> usize {
        self.tasks.iter().filter(|task| self.is_lifelong() || !task.is_parked()).count()
    }

    /// A 2D instance from rows of text and `(start, goal)` pairs.
    #[cfg(test)]
    pub(crate) fn from_rows(rows: &[&str], tasks: &[([u32; 2], [u32; 2])], moves: Moves) -> Self {
        let task = |&([sx, sy], [gx, gy]): &([u32; 2], [u32; 2])| Task { start: [sx, sy, 0], goal: [gx, gy, 0] };
        Self::new(Grid::from_rows(rows), tasks.iter().map(task).collect(), moves).unwrap()
    }
}
