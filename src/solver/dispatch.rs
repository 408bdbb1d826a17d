//! Where each agent goes next in a lifelong run.
//!
//! All of it follows from the arrivals so far, so a checkpoint needs to store only the moves.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use sha2::{Digest, Sha256};

use super::orders::{FleetOrder, OrderDesk};
use crate::plan::GoalCounter;
use crate::support::digest::hex;
use crate::support::random::{Random, mix};
use crate::world::{Agent, Instance, Point, RegionSampler, Regions, Task};

/// Which task an agent takes next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Assignment {
    /// Of n agents, agent k takes the tasks k, k + n, k + 2n and so on.
    InTurn = 0,
    /// The first that nobody has taken. Agents that ask in the same step go by their numbers.
    Queue = 1,
}

/// Tasks that each have one or more cells to visit in order.
#[derive(Clone, Debug)]
pub(crate) struct Errands {
    pub(crate) cells: Vec<Point>,
    /// By task, where its cells end.
    pub(crate) ends: Vec<usize>,
    pub(crate) assignment: Assignment,
    /// Whether the list begins again after its last task.
    pub(crate) repeats: bool,
}

impl Errands {
    /// The cells of a task, by its number in the run. There are none once the list has run out.
    pub(crate) fn cells_of(&self, number: u64) -> &[Point] {
        let task = if self.repeats { number % self.ends.len() as u64 } else { number } as usize;
        let first = |task: usize| task.checked_sub(1).map_or(0, |before| self.ends[before]);
        self.ends.get(task).map_or(&[], |&end| &self.cells[first(task)..end])
    }
}

/// Where goals come from, after those of the instance.
#[derive(Clone, Debug)]
pub(crate) enum GoalSource {
    /// Any other cell that the agent can reach. If there are stations, all within reach, every second goal is one of those.
    Random { stations: Vec<Point> },
    /// The instance's goals must be the first cells of the first tasks.
    Listed(Errands),
    /// The instance's goals are where the agents wait for work.
    Orders(Vec<FleetOrder>),
}

fn digest_of(orders: &[FleetOrder]) -> String {
    let mut hasher = Sha256::new_with_prefix("orders");
    for FleetOrder { release, stops, .. } in orders {
        let numbers = stops.iter().flat_map(|stop| stop.point.into_iter().chain([stop.dwell]));
        [*release, stops.len() as u32]
            .into_iter()
            .chain(numbers)
            .for_each(|number| hasher.update(number.to_le_bytes()));
    }
    hex(&hasher.finalize())
}

impl GoalSource {
    /// The instance with goals that stand for all the run's, as prices are found for those.
    pub(super) fn with_typical_goals(&self, instance: &Instance, seed: u64) -> Instance {
        let Self::Orders(orders) = self else { return instance.clone() };
        let (stops, mut random) = (Vec::from_iter(orders.iter().flat_map(|order| &order.stops)), Random::new(seed));
        let typical = |task: &Task| Task { goal: stops[random.below(stops.len())].point, ..*task };
        instance.with_tasks(instance.tasks().iter().map(typical).collect())
    }

    /// Stored checkpoints depend on exactly this text.
    pub(super) fn digest(&self) -> String {
        let Errands { cells, ends, assignment, repeats } = match self {
            Self::Random { stations } => return if stations.is_empty() { "random" } else { "stations" }.into(),
            Self::Listed(errands) => errands,
            Self::Orders(orders) => return digest_of(orders),
        };
        let mut hasher = Sha256::new_with_prefix([*assignment as u8, u8::from(*repeats)]);
        ends.iter().for_each(|&end| hasher.update((end as u64).to_le_bytes()));
        cells.as_flattened().iter().for_each(|coordinate| hasher.update(coordinate.to_le_bytes()));
        hex(&hasher.finalize())
    }

    pub(super) fn longest_dwell(&self) -> u32 {
        let Self::Orders(orders) = self else { return 0 };
        orders.iter().flat_map(|order| &order.stops).map(|stop| stop.dwell).max().unwrap_or(0)
    }

    /// How many of so many agents begin with a goal.
    pub(super) fn busy(&self, agents: usize) -> usize {
        match self {
            Self::Listed(errands) if !errands.repeats => errands.ends.len().min(agents),
            Self::Orders(_) => 0,
            _ => agents,
        }
    }
}

/// An agent's place in its work.
#[derive(Clone, Copy)]
struct Errand {
    task: u64,
    /// Which of the task's cells is its goal.
    stop: usize,
    is_idle: bool,
}

pub(super) struct Dispatcher<'a> {
    instance: &'a Instance,
    source: &'a GoalSource,
    sampler: RegionSampler,
    random: Random,
    /// By agent.
    errands: Vec<Errand>,
    goals: Vec<Point>,
    /// The first task of a queue that nobody has taken.
    untaken: u64,
    /// The agents without work.
    idle: Vec<Agent>,
    /// How many agents have each goal.
    wanted: FxHashMap<Point, u32>,
    pub(super) tasks_finished: u64,
    /// Only with orders.
    pub(super) desk: Option<OrderDesk<'a>>,
}

impl<'a> Dispatcher<'a> {
    pub(super) fn new(instance: &'a Instance, source: &'a GoalSource, seed: u64) -> Self {
        let (agents, busy) = (Agent::all(instance.agents()), source.busy(instance.agents()));
        let (goals, mut wanted) = (Vec::from_iter(instance.tasks().iter().map(|task| task.goal)), FxHashMap::default());
        goals.iter().for_each(|&goal| *wanted.entry(goal).or_default() += 1);
        Self {
            instance,
            source,
            sampler: RegionSampler::new(Regions::new(instance.grid(), instance.moves())),
            random: Random::new(mix(!seed)),
            errands: agents
                .clone()
                .map(|agent| Errand { task: agent.0.into(), stop: 0, is_idle: agent.index() >= busy })
                .collect(),
            goals,
            untaken: instance.agents() as u64,
            idle: agents.skip(busy).collect(),
            wanted,
            tasks_finished: 0,
            desk: if let GoalSource::Orders(orders) = source { Some(OrderDesk::new(instance, orders)) } else { None },
        }
    }

    /// By agent, where it is going.
    pub(super) fn goals(&self) -> &[Point] {
        &self.goals
    }

    /// Whether its goal is only a place to wait.
    pub(super) fn is_idle(&self, agent: Agent) -> bool {
        self.errands[agent].is_idle
    }

    /// The new goals after a step in which these agents, in rising order, arrived. They are in rising order too.
    pub(super) fn dispatch(&mut self, arrived: &[Agent], counter: &GoalCounter) -> Vec<(Agent, Point)> {
        let mut changes = BTreeMap::new();
        if let Some(desk) = &mut self.desk {
            let stops = desk.advance(counter.steps() as u32, arrived, counter.places());
            (self.idle, self.tasks_finished) = (desk.free().collect(), desk.finished_count as u64);
            for (agent, stop) in stops {
                self.errands[agent].is_idle = stop.is_none();
                changes.insert(agent, self.send(agent, stop.unwrap_or(self.instance.tasks()[agent].goal)));
            }
        }
        for &agent in arrived {
            if !self.is_idle(agent)
                && let Some(goal) = self.next_goal(agent)
            {
                changes.insert(agent, self.send(agent, goal));
            }
        }
        // An agent without work stays where it is, unless that is another's goal. In a dead end it would block that for good.
        for index in 0..self.idle.len() {
            let agent = self.idle[index];
            if self.wanted[&self.goals[agent]] > 1 {
                let elsewhere = self.random_goal(agent);
                changes.insert(agent, self.send(agent, elsewhere));
            }
        }
        changes.into_iter().collect()
    }

    fn random_goal(&mut self, agent: Agent) -> Point {
        let grid = self.instance.grid();
        grid.point(self.sampler.other_cell(grid.cell(self.goals[agent]), &mut self.random))
    }

    /// None if the agent has no more work, or if that is for the desk to say.
    fn next_goal(&mut self, agent: Agent) -> Option<Point> {
        let errand = &mut self.errands[agent];
        errand.stop += 1;
        let errands = match self.source {
            GoalSource::Random { stations } => {
                self.tasks_finished += 1;
                let is_station = errand.stop % 2 == 1 && !stations.is_empty();
                return Some(if is_station {
                    stations[self.random.below(stations.len())]
                } else {
                    self.random_goal(agent)
                });
            }
            GoalSource::Listed(errands) => errands,
            GoalSource::Orders(_) => return None,
        };
        if errand.stop == errands.cells_of(errand.task).len() {
            errand.task = match errands.assignment {
                Assignment::InTurn => errand.task + self.goals.len() as u64,
                Assignment::Queue => self.untaken,
            };
            (errand.stop, self.untaken, self.tasks_finished) = (0, self.untaken + 1, self.tasks_finished + 1);
        }
        let goal = errands.cells_of(errand.task).get(errand.stop).copied();
        errand.is_idle = goal.is_none();
        self.idle.extend(errand.is_idle.then_some(agent));
        goal
    }

    fn send(&mut self, agent: Agent, goal: Point) -> Point {
        let old = std::mem::replace(&mut self.goals[agent], goal);
        if let Some(others @ 1..) = self.wanted.remove(&old).map(|count| count - 1) {
            self.wanted.insert(old, others);
        }
        *self.wanted.entry(goal).or_default() += 1;
        goal
    }
}
