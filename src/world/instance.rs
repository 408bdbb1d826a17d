//! A problem to solve: a map, and a start and a goal for each agent.

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Grid, MoveModel, Moves, Notation, Point};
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

/// A map with its tasks and its move model. Starts are free and distinct, and so are goals. Cheap to clone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Instance {
    grid: Arc<Grid>,
    tasks: Arc<[Task]>,
    model: MoveModel,
    kind: ProblemKind,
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
    /// The first fault: places that are not free come before repeats.
    pub(crate) fn find(grid: &Grid, tasks: &[Task]) -> Option<Self> {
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
        let instance = Self::of_sound_tasks(grid, tasks, moves)?;
        instance.check_tasks().map(|()| instance)
    }

    /// Refuses a [`TaskFault`], such as the shared goals that the instance of a lifelong plan may have.
    pub(crate) fn check_tasks(&self) -> Result<()> {
        let Some(TaskFault { agent, twin, cause }) = TaskFault::find(&self.grid, &self.tasks) else { return Ok(()) };
        let twin = twin.map(|twin| format!(" agent {twin}")).unwrap_or_default();
        Err(Error::input(format!("agent {agent}: {cause}{twin}")))
    }

    /// As [`Self::new`], for tasks that are known to have no [`TaskFault`].
    pub(crate) fn of_sound_tasks(grid: Grid, tasks: Vec<Task>, moves: Moves) -> Result<Self> {
        if !(1..=MAX_AGENTS).contains(&tasks.len()) {
            return Err(Error::input(format!("there are {} agents; 1 to {MAX_AGENTS} can be planned", tasks.len())));
        }
        let model = MoveModel::new(moves, &grid);
        Ok(Self { grid: Arc::new(grid), tasks: tasks.into(), model, kind: ProblemKind::OneShot })
    }

    /// The same where agents may share goals, as they do when goals keep changing.
    pub(crate) fn sharing_goals(grid: Grid, tasks: Vec<Task>, moves: Moves) -> Result<Self> {
        if let Some((agent, task)) = tasks.iter().enumerate().find(|(_, task)| !grid.is_free(task.goal)) {
            return Err(Error::input(format!("agent {agent}: the goal {} is not free", grid.show(task.goal))));
        }
        let standing = tasks.iter().map(|task| Task { goal: task.start, ..*task }).collect();
        Ok(Self::new(grid, standing, moves)?.with_tasks(tasks))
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
