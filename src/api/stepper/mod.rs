//! Planning from a loop of the caller's own.

mod live;
mod policy;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use rustc_hash::FxHashMap;

use crate::distance::WayFinder;
use crate::solver::{self, Arrivals, Solver};
use crate::support::stop::Stop;
use crate::world::{Agent, ProblemKind, Regions};
use crate::{ABSENT, Error, Instance, Options, Point, Result};

/// Guided PIBT, one collision-free step at a time. It keeps no plan and never takes a step back, so unlike [`solve`](crate::solve)
/// it repairs nothing in the past. Where PIBT is stuck, it plays the moves of a local search, and [`Self::stranded`] says if
/// there are none. It keeps to the zones of its instance.
///
/// ```
/// use guardpibt::{Grid, Instance, Moves, Options, Stepper, Task};
///
/// let task = Task { start: [0, 0, 0], goal: [3, 3, 3] };
/// let instance = Instance::new(Grid::new([4, 4, 4])?, vec![task], Moves::StrictDiagonal)?;
/// let mut stepper = Stepper::new(&instance, &Options::default())?;
/// while !stepper.is_done() {
///     stepper.step()?;
/// }
/// assert!(stepper.positions().eq([[3, 3, 3]]));
/// # Ok::<(), guardpibt::Error>(())
/// ```
pub struct Stepper {
    solver: Solver,
    regions: Regions,
    arrivals: Arrivals,
    /// The numbers that have been given out. The executor may have more, which are not on the map.
    agents: usize,
    /// Kept because making one allocates.
    never: Stop,
}

impl Stepper {
    /// Builds the distance fields, and puts every agent on its start. Limits, refinement and checkpoints do not apply.
    ///
    /// # Errors
    /// If a goal cannot be reached, the instance does not fit the memory budget, or the weights cannot be read; and if its
    /// agents have departures or vanish, as that is for [`Self::add`] and [`Self::remove`].
    pub fn new(instance: &Instance, options: &Options) -> Result<Self> {
        Self::unless_interrupted(instance, options, Arc::default()).map(Stop::never_came)
    }

    /// The same, but None if another thread sets `interrupt` meanwhile.
    pub fn unless_interrupted(
        instance: &Instance,
        options: &Options,
        interrupt: Arc<AtomicBool>,
    ) -> Result<Option<Self>> {
        options.check()?;
        let regions = Regions::new(instance.grid(), instance.moves());
        let has_zones = !instance.zones().is_empty();
        let impossible = || has_zones.then(|| solver::impossible_task(instance, &WayFinder::new(instance))).flatten();
        if instance.comes_and_goes() {
            return Err(Error::input("a stepper takes no departures, and no agents that vanish")
                .with_hint("add and remove them between its steps"));
        } else if let Some(reason) = solver::cut_off_task(instance, &regions).or_else(|| Some(impossible()?.1)) {
            return Err(Error::input(reason));
        }
        let instance = &if has_zones { instance.with_kind(ProblemKind::Lifelong) } else { instance.clone() };
        // The goals may change, which the column bound could not serve.
        let settings = options.settings.in_force(true);
        let mut solver = Solver::new(instance, &settings, &Stop { interrupt, deadline: None })?;
        solver.iter_mut().for_each(|solver| solver.untangler = Some(Default::default()));
        let arrivals = Arrivals::new(instance.agents());
        Ok(solver.map(|solver| Self { solver, regions, arrivals, agents: instance.agents(), never: Stop::default() }))
    }

    /// Moves every agent once, or lets it wait.
    ///
    /// # Errors
    /// If the network's back end fails and there is none to fall back on.
    pub fn step(&mut self) -> Result<()> {
        self.solver.renew_prices(&mut Default::default(), &self.never)?;
        self.solver.advance()?;
        self.arrivals.look(&self.solver.executor);
        Ok(())
    }

    /// The agents that reached their goals in the last step, in rising order. An agent reaches each goal once: after the
    /// first step that ends with it there.
    pub fn arrivals(&self) -> impl ExactSizeIterator<Item = usize> + '_ {
        self.arrivals.latest().iter().map(|agent| agent.index())
    }

    /// Gives some agents new goals, whether or not they have reached their last. Agents may share a goal.
    ///
    /// The first call builds other distance fields, which takes about as long as [`Self::new`]. Later calls take time in
    /// proportion to their goals, and no more memory.
    ///
    /// ```
    /// use guardpibt::{Grid, Instance, Moves, Options, Stepper, Task};
    ///
    /// let task = Task { start: [0, 0, 0], goal: [1, 0, 0] };
    /// let mut stepper = Stepper::new(&Instance::new(Grid::new([3, 1, 1])?, vec![task], Moves::Straight)?, &Options::default())?;
    /// stepper.step()?;
    /// assert!(stepper.arrivals().eq([0]));
    /// stepper.set_goals([(0, [2, 0, 0])])?;
    /// stepper.step()?;
    /// assert!(stepper.positions().eq([[2, 0, 0]]));
    /// # Ok::<(), guardpibt::Error>(())
    /// ```
    ///
    /// # Errors
    /// If an agent does not exist or is named twice, a goal cannot be reached, or the fields do not fit the memory
    /// budget. Nothing has then changed.
    pub fn set_goals(&mut self, goals: impl IntoIterator<Item = (usize, Point)>) -> Result<()> {
        let mut goals =
            goals.into_iter().map(|(agent, goal)| self.check_place(agent, "goal", goal)).collect::<Result<Vec<_>>>()?;
        goals.sort_unstable();
        if let Some(pair) = goals.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(Error::input(format!("agent {} is given two goals", pair[0].0.0)));
        }
        self.solver.set_goals(&goals)?;
        goals.iter().for_each(|&(agent, _)| self.arrivals.expect(agent));
        Ok(())
    }

    /// Says where the agents really are, in the order of their tasks, as when robots are late. The next step begins there,
    /// and [`Self::arrivals`] go by these places.
    ///
    /// # Errors
    /// If there is not one point for each agent, two are the same, or an agent cannot have come to its own. Nothing has
    /// then changed.
    pub fn set_positions(&mut self, positions: &[Point]) -> Result<()> {
        let (executor, given) = (&self.solver.executor, positions.len());
        let (grid, agents) = (executor.instance().grid(), self.agents);
        if given != agents {
            return Err(Error::input(format!("there are {given} positions for {agents} agents")));
        }
        let mut strays = FxHashMap::default();
        for (agent, (_, &point)) in
            self.positions().zip(positions).enumerate().filter(|(_, (planned, point))| planned != *point)
        {
            self.check_place(agent, "position", point)?;
            let holder = executor.occupant(grid.cell(point)).map(|slot| executor.agent(slot).index());
            if let Some(other) = strays.insert(point, agent).or(holder.filter(|&holder| positions[holder] == point)) {
                return Err(Error::input(format!(
                    "agent {agent}: the position {} is also that of agent {other}",
                    grid.show(point)
                )));
            }
        }
        if !strays.is_empty() {
            let (mut all, executor) = (executor.positions(), &mut self.solver.executor);
            strays.iter().for_each(|(&point, &agent)| all[agent] = point);
            let held = Vec::from_iter(
                strays.values().map(|&agent| Agent::new(agent)).filter(|&agent| executor.is_held(executor.slot(agent))),
            );
            executor.hold(&held, false);
            executor.correct(&all);
            executor.hold(&held, true);
            self.arrivals.look_again(&self.solver.executor);
        }
        Ok(())
    }

    /// Refuses an agent that is not on the map.
    fn check_agent(&self, agent: usize) -> Result<Agent> {
        if agent >= self.agents {
            Err(Error::input(format!("there is no agent {agent} among {}", self.agents)))
        } else if !self.solver.executor.is_present(Agent::new(agent)) {
            Err(Error::input(format!("agent {agent} has been removed")))
        } else {
            Ok(Agent::new(agent))
        }
    }

    /// In words, why a point is no place for an agent that stands on another. `what` names the point.
    fn fault_of(&self, what: &str, point: Point, from: Point) -> Option<String> {
        let grid = self.solver.executor.instance().grid();
        let fault = match point {
            _ if !grid.contains(point) => "is outside the map",
            _ if !grid.is_free(point) => "is on an obstacle",
            _ if self.regions.of(grid.cell(point)) != self.regions.of(grid.cell(from)) => "cannot be reached",
            _ => return None,
        };
        Some(format!("the {what} {} {fault}", grid.show(point)))
    }

    /// Refuses a point that an agent cannot come to.
    fn check_place(&self, agent: usize, what: &str, point: Point) -> Result<(Agent, Point)> {
        let (executor, known) = (&self.solver.executor, self.check_agent(agent)?);
        let fault = self.fault_of(what, point, executor.position(executor.slot(known)));
        fault.map_or(Ok((known, point)), |fault| Err(Error::input(format!("agent {agent}: {fault}"))))
    }

    /// Where the agents are, by their numbers. One that has been removed is at [`ABSENT`].
    pub fn positions(&self) -> impl ExactSizeIterator<Item = Point> + '_ {
        let (executor, mut points) = (&self.solver.executor, self.solver.executor.positions());
        executor.slots().skip(executor.present_count()).for_each(|slot| points[executor.agent(slot)] = ABSENT);
        points.into_iter().take(self.agents)
    }

    /// Their goals, in the same way.
    pub fn goals(&self) -> impl ExactSizeIterator<Item = Point> + '_ {
        let executor = &self.solver.executor;
        let goal = |agent| if executor.is_present(agent) { executor.destination(executor.slot(agent)) } else { ABSENT };
        Agent::all(self.agents).map(goal)
    }

    /// The agents that cannot go on, in rising order: a search has found no room for them to pass those in their way. It
    /// takes some dozens of steps to notice that. They are tried again from time to time. Those that blocked cells or held agents
    /// cut off, and those that a zone has closed on, are listed after one step.
    pub fn stranded(&self) -> impl ExactSizeIterator<Item = usize> + use<> {
        self.solver.stranded().into_iter().map(Agent::index)
    }

    /// Whether every agent is on its goal.
    pub fn is_done(&self) -> bool {
        let executor = &self.solver.executor;
        let are_all_home =
            || executor.slots().take(executor.present_count()).all(|slot| executor.is_at_destination(slot));
        executor.active_count() == 0 && (executor.instance().zones().is_empty() || are_all_home())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::distance::tests::scattered;
    use crate::plan::Recording;
    use crate::support::random::Random;
    use crate::world::Move;
    use crate::{ErrorKind, Moves};

    fn stepper(rows: &[&str], tasks: &[([u32; 2], [u32; 2])]) -> Stepper {
        Stepper::new(&Instance::from_rows(rows, tasks, Moves::Straight), &Options::default()).unwrap()
    }

    /// After each of so many steps, the first agent's column and who has arrived.
    fn walk(stepper: &mut Stepper, steps: usize) -> Vec<(u32, Vec<usize>)> {
        let step = |_| stepper.step().map(|()| (stepper.positions().next().unwrap()[0], stepper.arrivals().collect()));
        (0..steps).map(step).collect::<Result<_>>().unwrap()
    }

    #[test]
    fn an_agent_under_way_turns_at_once_and_arrives_once() {
        let mut stepper = stepper(&["............"], &[([2, 0], [11, 0])]);
        assert_eq!(walk(&mut stepper, 1), [(3, vec![])]);
        stepper.set_goals([(0, [1, 0, 0])]).unwrap();
        assert_eq!(walk(&mut stepper, 3), [(2, vec![]), (1, vec![0]), (1, vec![])]);
        stepper.set_goals([(0, [1, 0, 0])]).unwrap();
        assert_eq!(walk(&mut stepper, 1), [(1, vec![0])]);
        stepper.set_goals([(0, [9, 0, 0])]).and_then(|()| stepper.set_goals([(0, [1, 0, 0])])).unwrap();
        assert!(stepper.is_done());
    }

    #[test]
    fn a_refusal_changes_nothing() {
        let new = || stepper(&["....@.", "....@."], &[([0, 0], [3, 0]), ([0, 1], [3, 1])]);
        let (mut refused, good) = (new(), (0, [1, 1, 0]));
        for (bad, words) in [
            ((1, [5, 0, 0]), "(5, 0) cannot be reached"),
            ((1, [4, 0, 0]), "obstacle"),
            ((1, [0, 0, 1]), "outside"),
            ((2, [0, 0, 0]), "no agent 2"),
            (good, "two goals"),
        ] {
            let error = refused.set_goals([good, bad]).unwrap_err();
            assert!(error.kind() == ErrorKind::Input && error.to_string().contains(words), "{error}");
        }
        for positions in [&[[1, 0, 0]][..], &[[1, 0, 0]; 2], &[[0, 1, 0]; 2], &[[1, 0, 0], [5, 1, 0]]] {
            assert_eq!(refused.set_positions(positions).unwrap_err().kind(), ErrorKind::Input);
        }
        assert_eq!(walk(&mut refused, 4), walk(&mut new(), 4));
    }

    #[test]
    fn a_late_agent_has_not_arrived_and_goes_on_from_where_it_is() {
        let mut stepper = stepper(&["...."], &[([0, 0], [2, 0])]);
        assert_eq!(walk(&mut stepper, 2), [(1, vec![]), (2, vec![0])]);
        stepper.set_positions(&[[1, 0, 0]]).unwrap();
        assert!(stepper.arrivals().len() == 0 && !stepper.is_done());
        assert_eq!(walk(&mut stepper, 1), [(2, vec![0])]);
    }

    #[test]
    fn steps_stay_valid_whatever_goals_come_and_everybody_arrives_in_the_end() {
        for (seed, size, moves) in [(1, [20, 16, 1], Moves::Straight), (2, [9, 8, 5], Moves::StrictDiagonal)] {
            let (instance, mut random) = (scattered(size, 10, 40, moves, seed), Random::new(seed));
            let mut options = Options::default();
            options.settings.pibt.tiles_from = 0;
            let (mut stepper, mut recording) = (Stepper::new(&instance, &options).unwrap(), Recording::new(40));
            for step in 0..400 {
                let before: Vec<Point> = stepper.positions().collect();
                let mut goal = |agent: usize| {
                    (agent, if step == 99 { instance.tasks()[agent].goal } else { before[random.below(40)] })
                };
                let diverted = (0..40).filter(|agent| step == 99 || step < 99 && agent % 13 == step % 13);
                stepper.set_goals(diverted.map(&mut goal)).and_then(|()| stepper.step()).unwrap();
                let moves = before.iter().zip(stepper.positions()).map(|(&from, to)| Move::between(from, to).unwrap());
                recording.push(&Vec::from_iter(moves)).unwrap();
            }
            assert!(crate::plan::audit(&instance, &recording).unwrap().solved);
        }
    }
}
