//! Changes to a running stepper's agents and map.

use rustc_hash::FxHashSet;

use super::Stepper;
use crate::world::{Agent, MAX_AGENTS, Regions};
use crate::{Error, Point, Result, Task};

/// The first of these calls gives each agent a route and a field of its own, which takes about as long as [`Self::new`].
/// After that a change costs only the agents whom it concerns. A call that fails has changed nothing.
///
/// ```
/// use guardpibt::{Grid, Instance, Moves, Options, Stepper, Task};
///
/// let task = Task { start: [0, 0, 0], goal: [4, 0, 0] };
/// let mut stepper = Stepper::new(&Instance::new(Grid::new([5, 3, 1])?, vec![task], Moves::Straight)?, &Options::default())?;
/// let broken = stepper.add([Task { start: [2, 0, 0], goal: [0, 2, 0] }])?;
/// stepper.hold(broken.clone())?;
/// stepper.block([[2, 1, 0]])?;
/// (0..8).try_for_each(|_| stepper.step())?;
/// assert!(stepper.positions().eq([[4, 0, 0], [2, 0, 0]]));
/// stepper.remove(broken)?;
/// assert!(stepper.is_done());
/// # Ok::<(), guardpibt::Error>(())
/// ```
impl Stepper {
    /// Puts new agents on their starts, and returns their numbers. Those of removed agents are used again, lowest first.
    ///
    /// # Errors
    /// If a start is not free, holds an agent or lies in a zone that is closing, a goal cannot be reached, or the agents do not
    /// fit the memory budget.
    pub fn add(&mut self, tasks: impl IntoIterator<Item = Task>) -> Result<Vec<usize>> {
        let (tasks, executor, mut starts) = (Vec::from_iter(tasks), &self.solver.executor, FxHashSet::default());
        let (grid, now) = (executor.instance().grid(), executor.steps() as u32);
        for (index, &Task { start, goal }) in tasks.iter().enumerate() {
            let is_repeated = !starts.insert(start);
            let is_taken = || is_repeated || executor.occupant(grid.cell(start)).is_some();
            let is_barred = || {
                executor
                    .distances()
                    .live()
                    .is_some_and(|live| live.closures().until(now).any(|closure| closure.bars(start, now)))
            };
            let fault = (self.fault_of("start", start, start).or_else(|| self.fault_of("goal", goal, start)))
                .or_else(|| is_taken().then(|| format!("the start {} holds another agent", grid.show(start))))
                .or_else(|| {
                    is_barred()
                        .then(|| format!("the start {} is in a zone that is closed or closing", grid.show(start)))
                });
            fault.map_or(Ok(()), |fault| Err(Error::input(format!("task {index}: {fault}"))))?;
        }
        let needed = executor.present_count() + tasks.len();
        if needed > MAX_AGENTS {
            return Err(Error::input(format!("there would be {needed} agents; {MAX_AGENTS} can be planned")));
        }
        self.solver.go_live()?;
        self.solver.seat(needed)?;
        let executor = &mut self.solver.executor;
        let trips = Vec::from_iter(executor.agents().filter(|&agent| !executor.is_present(agent)).zip(tasks));
        executor.enter(&trips);
        for &(agent, _) in &trips {
            self.arrivals.expect(agent);
            self.agents = self.agents.max(agent.index() + 1);
        }
        Ok(trips.iter().map(|(agent, _)| agent.index()).collect())
    }

    /// Takes agents off the map. The others keep their numbers.
    ///
    /// # Errors
    /// If one is not on the map, here and in the next two.
    pub fn remove(&mut self, agents: impl IntoIterator<Item = usize>) -> Result<()> {
        self.live_agents(agents).map(|agents| self.solver.executor.leave(&agents))
    }

    /// Has agents stand still until they are released, as when they load or have broken down. Nobody pushes them, and the
    /// others go round.
    pub fn hold(&mut self, agents: impl IntoIterator<Item = usize>) -> Result<()> {
        self.live_agents(agents).map(|agents| self.solver.executor.hold(&agents, true))
    }

    /// Lets held agents go on.
    pub fn release(&mut self, agents: impl IntoIterator<Item = usize>) -> Result<()> {
        self.live_agents(agents).map(|agents| self.solver.executor.hold(&agents, false))
    }

    /// Makes cells obstacles. An agent that is cut off from its goal waits, and is [`stranded`](Self::stranded) meanwhile.
    /// The call and the next step take time in proportion to the map, so give many cells at once.
    ///
    /// # Errors
    /// If a cell is outside the map, or holds an agent.
    pub fn block(&mut self, cells: impl IntoIterator<Item = Point>) -> Result<()> {
        self.set_blocked(cells.into_iter().collect(), true)
    }

    /// Frees cells, also those that the map began with as obstacles.
    ///
    /// # Errors
    /// If a cell is outside the map.
    pub fn free(&mut self, cells: impl IntoIterator<Item = Point>) -> Result<()> {
        self.set_blocked(cells.into_iter().collect(), false)
    }

    /// Some agents on the map, each once. The fields are live afterwards.
    fn live_agents(&mut self, agents: impl IntoIterator<Item = usize>) -> Result<Vec<Agent>> {
        let mut agents = agents.into_iter().map(|agent| self.check_agent(agent)).collect::<Result<Vec<_>>>()?;
        agents.sort_unstable();
        agents.dedup();
        self.solver.go_live().map(|()| agents)
    }

    fn set_blocked(&mut self, mut cells: Vec<Point>, is_blocked: bool) -> Result<()> {
        let (executor, grid) = (&self.solver.executor, self.solver.executor.instance().grid());
        for &cell in &cells {
            if !grid.contains(cell) {
                return Err(Error::input(format!("the cell {} is outside the map", grid.show(cell))));
            } else if let Some(slot) = executor.occupant(grid.cell(cell)).filter(|_| is_blocked) {
                return Err(Error::input(format!(
                    "the cell {} holds agent {}",
                    grid.show(cell),
                    executor.agent(slot).0
                )));
            }
        }
        cells.retain(|&cell| grid.is_free(cell) == is_blocked);
        if !cells.is_empty() {
            self.solver.go_live()?;
            self.solver.guide.forget_the_map()?;
            self.solver.executor.set_blocked(&cells, is_blocked);
            let instance = self.solver.executor.instance();
            self.regions = Regions::new(instance.grid(), instance.moves());
        }
        Ok(())
    }
}
