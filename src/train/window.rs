//! A neighbourhood search over the next few steps of a lifelong run, as the planner WPPL makes one.
//!
//! It starts from the paths that the agents would take anyway, and keeps only changes that lower their summed loss. So its first
//! moves differ from theirs only where that helps.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::distance::Probe;
use crate::guidance::counters::AgentCounters;
use crate::pibt::{Executor, Slot};
use crate::support::random::Random;
use crate::world::{Agent, CENTI_STRAIGHT, Cell, Move, MoveModel};

/// The steps that are searched.
const LENGTH: usize = 12;
/// The most agents that are planned again together.
const LARGEST_GROUP: usize = 6;
/// In hundredths, the most that a move loses. A toll thus counts as no more than a step back.
const DEAREST_MOVE: i32 = 200;
/// What it costs to change a first move, so that no lesson comes from a choice among equals.
const CHANGE_LOSS: u32 = 80;
const NOBODY: u32 = u32::MAX;

type WindowPath = [Move; LENGTH];

/// A place and time that the search for one path has reached.
#[derive(Clone, Copy)]
struct Node {
    probe: Probe,
    has_arrived: bool,
    parent: u32,
    step: Move,
}

/// What the windows of an episode use in turn. Between two of them nobody is in it.
pub(super) struct WindowTables {
    /// By cell and time: the agent that stands there.
    occupants: Vec<[u32; LENGTH + 1]>,
    /// By cell and time: the last search that has been there.
    visits: Vec<[u32; LENGTH + 1]>,
    searches: u32,
}

impl WindowTables {
    pub(super) const BYTES_PER_CELL: usize = 2 * size_of::<[u32; LENGTH + 1]>();

    pub(super) fn new(executor: &Executor) -> Self {
        let cells = executor.instance().grid().cell_count();
        Self { occupants: vec![[NOBODY; LENGTH + 1]; cells], visits: vec![[0; LENGTH + 1]; cells], searches: 0 }
    }
}

/// Everybody's paths through the window.
pub(super) struct WindowSearch<'a> {
    executor: &'a Executor,
    /// By agent.
    paths: Vec<WindowPath>,
    losses: Vec<u32>,
    /// Those of the paths that the search began with.
    first_moves: Vec<Move>,
    tables: &'a mut WindowTables,
    nodes: Vec<Node>,
    /// The least loss first, and then the latest time.
    open: BinaryHeap<(Reverse<u32>, u8, u32)>,
}

impl Drop for WindowSearch<'_> {
    fn drop(&mut self) {
        self.executor.agents().for_each(|agent| self.mark(agent, NOBODY));
    }
}

impl<'a> WindowSearch<'a> {
    /// From valid paths by agent, which begin where the executor stands.
    pub(super) fn new(executor: &'a Executor, paths: Vec<WindowPath>, tables: &'a mut WindowTables) -> Self {
        let mut window = Self {
            executor,
            losses: Vec::new(),
            first_moves: paths.iter().map(|path| path[0]).collect(),
            paths,
            tables,
            nodes: Vec::new(),
            open: BinaryHeap::new(),
        };
        window.losses = executor.agents().map(|agent| window.loss_of(agent)).collect();
        executor.agents().for_each(|agent| window.mark(agent, agent.0));
        window
    }

    /// In hundredths of a move, of all agents.
    pub(super) fn loss(&self) -> u64 {
        self.losses.iter().copied().map(u64::from).sum()
    }

    pub(super) fn path(&self, agent: Agent) -> &WindowPath {
        &self.paths[agent]
    }

    /// Whether an agent's first move is no longer the one that it would make anyway.
    pub(super) fn is_changed(&self, agent: Agent) -> bool {
        self.paths[agent][0] != self.first_moves[agent]
    }

    fn slot(&self, agent: Agent) -> Slot {
        self.executor.slot(agent)
    }

    /// Each valid move with its loss: what it adds to the agent's way by its field.
    fn choices(&self, probe: &Probe) -> impl Iterator<Item = (Move, u32)> + use<'a> {
        let (fields, probe) = (self.executor.distances(), *probe);
        let slack = fields.slack_at(&probe);
        // Where tolls are high, a field counts a plain move as less than a wait. Agents would then wander rather than wait.
        let plain_move =
            fields.prices().map_or(100, |prices| i32::from(prices.unit()) * i32::from(prices.hundredths_a_unit()));
        let loss = move |step: Move| (100 * fields.regret(&probe, step, &slack) / plain_move).min(DEAREST_MOVE) as u32;
        let valid = fields.instance().model().valid(fields.instance().grid(), probe.cell);
        valid.map(move |step| (step, if step == Move::WAIT { CENTI_STRAIGHT } else { loss(step) }))
    }

    /// Up to the agent's arrival. Nobody knows its next goal, so after that any move is as good as another.
    fn loss_of(&self, agent: Agent) -> u32 {
        let (mut probe, mut loss) = (self.executor.probe(self.slot(agent)), 0);
        for &step in &self.paths[agent] {
            if probe.has_arrived() {
                break;
            }
            loss += self.choices(&probe).find(|choice| choice.0 == step).map_or(0, |choice| choice.1);
            probe = self.executor.distances().moved(&probe, step);
        }
        loss
    }

    fn mark(&mut self, agent: Agent, value: u32) {
        let (grid, mut cell) = (self.executor.instance().grid(), self.executor.cell(self.slot(agent)));
        self.tables.occupants[cell as usize][0] = value;
        for (time, &step) in self.paths[agent].iter().enumerate() {
            cell = grid.neighbour(cell, step);
            self.tables.occupants[cell as usize][time + 1] = value;
        }
    }

    /// An agent whose path rules out this move at this time.
    fn obstacle(&self, cell: Cell, time: usize, step: Move) -> Option<Agent> {
        let (grid, model) = (self.executor.instance().grid(), self.executor.instance().model());
        let at = |offset: Move, time: usize| {
            Some(Agent(self.tables.occupants[grid.neighbour(cell, offset) as usize][time]))
                .filter(|agent| agent.0 != NOBODY)
        };
        let making = |(offset, made): (Move, Move)| at(offset, time).filter(|&other| self.paths[other][time] == made);
        at(step, time + 1).or_else(|| making((step, step.reversed()))).or_else(|| match model.is_strict() {
            true => MoveModel::crossings(step).find_map(making),
            false => None,
        })
    }

    /// The path of least loss round all marked ones, with that loss, if it is below a limit.
    fn search(&mut self, agent: Agent, limit: u32) -> Option<(WindowPath, u32)> {
        let probe = self.executor.probe(self.slot(agent));
        self.tables.searches += 1;
        self.nodes.clear();
        self.open.clear();
        self.nodes.push(Node { probe, has_arrived: probe.has_arrived(), parent: 0, step: Move::WAIT });
        self.open.push((Reverse(0), 0, 0));
        while let Some((Reverse(loss), time, index)) = self.open.pop() {
            let (Node { probe, has_arrived, .. }, time) = (self.nodes[index as usize], usize::from(time));
            if loss >= limit {
                break;
            } else if time == LENGTH {
                let (mut path, mut node) = ([Move::WAIT; LENGTH], &self.nodes[index as usize]);
                for step in path.iter_mut().rev() {
                    (*step, node) = (node.step, &self.nodes[node.parent as usize]);
                }
                return Some((path, loss));
            } else if std::mem::replace(&mut self.tables.visits[probe.cell as usize][time], self.tables.searches)
                == self.tables.searches
            {
                continue;
            }
            for (step, more) in self.choices(&probe) {
                let change = if time == 0 && step != self.first_moves[agent] { CHANGE_LOSS } else { 0 };
                let loss = change + if has_arrived { loss } else { loss + more };
                if loss < limit && self.obstacle(probe.cell, time, step).is_none() {
                    let probe = self.executor.distances().moved(&probe, step);
                    self.open.push((Reverse(loss), time as u8 + 1, self.nodes.len() as u32));
                    self.nodes.push(Node {
                        probe,
                        has_arrived: has_arrived || probe.has_arrived(),
                        parent: index,
                        step,
                    });
                }
            }
        }
        None
    }

    /// Adds to a group those in the way of a member that leaves its path at some time for a random one without loss.
    fn add_obstacles(&self, member: Agent, group: &mut Vec<Agent>, size: usize, random: &mut Random) {
        let fields = self.executor.distances();
        let from = random.below(LENGTH).min(random.below(LENGTH));
        let start = self.executor.probe(self.slot(member));
        let mut probe = self.paths[member][..from].iter().fold(start, |probe, &step| fields.moved(&probe, step));
        for time in from..LENGTH {
            let best = self.choices(&probe).min_by_key(|&(_, loss)| loss + random.below(100) as u32);
            let Some((step, _)) = best.filter(|_| group.len() < size && !probe.has_arrived()) else { return };
            if let Some(other) = self.obstacle(probe.cell, time, step).filter(|other| !group.contains(other)) {
                group.push(other);
            }
            probe = fields.moved(&probe, step);
        }
    }

    /// Plans a group again in its order, and keeps the new paths if they lose less.
    fn replan(&mut self, group: &[Agent]) {
        let before = Vec::from_iter(group.iter().map(|&agent| (self.paths[agent], self.losses[agent])));
        let (mut limit, mut planned) = (before.iter().map(|&(_, loss)| loss).sum(), 0);
        group.iter().for_each(|&agent| self.mark(agent, NOBODY));
        for &agent in group {
            let Some((path, loss)) = self.search(agent, limit) else { break };
            (self.paths[agent], self.losses[agent]) = (path, loss);
            self.mark(agent, agent.0);
            (limit, planned) = (limit - loss, planned + 1);
        }
        if planned < group.len() {
            group[..planned].iter().for_each(|&agent| self.mark(agent, NOBODY));
            for (&agent, (path, loss)) in group.iter().zip(before) {
                (self.paths[agent], self.losses[agent]) = (path, loss);
                self.mark(agent, agent.0);
            }
        }
    }

    /// Tries so many groups round each agent that loses something.
    pub(super) fn improve(&mut self, rounds: usize, random: &mut Random) {
        let (mut agents, mut group) = (Vec::from_iter(self.executor.agents()), Vec::new());
        for _ in 0..rounds {
            random.shuffle(&mut agents);
            for &leader in &agents {
                if self.losses[leader] == 0 {
                    continue;
                }
                let size = 2 + random.below(LARGEST_GROUP - 1);
                group.clear();
                group.push(leader);
                for _ in 0..size {
                    self.add_obstacles(group[random.below(group.len())], &mut group, size, random);
                }
                let fixed = random.below(2);
                random.shuffle(&mut group[fixed..]);
                self.replan(&group);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::weights::Weights;
    use crate::plan::StepAudit;
    use crate::scenes::Scene;
    use crate::solver::Method;
    use crate::train::curriculum::Episode;
    use crate::train::rollout::Rollout;
    use crate::world::ProblemKind;
    use crate::{Instance, Moves};

    fn rollout(instance: &Instance, seed: u64) -> Rollout {
        let episode = Episode::new(&instance.with_kind(ProblemKind::Lifelong), Method::Tuned, seed).unwrap();
        Rollout::new(episode, &Weights::embedded().unwrap(), true)
    }

    #[test]
    fn a_needless_wait_goes_and_an_equal_way_stays() {
        let tasks = [([0, 0], [2, 0]), ([0, 2], [1, 3])];
        let instance = Instance::from_rows(&["...", "@@@", "..@", "..@"], &tasks, Moves::Straight);
        let [right, down] = [[1, 0, 0], [0, 1, 0]].map(|to| Move::between([0; 3], to).unwrap());
        let path = |moves: &[Move]| std::array::from_fn(|time| moves.get(time).copied().unwrap_or(Move::WAIT));
        let run = rollout(&instance, 1);
        let mut tables = WindowTables::new(&run.executor);
        for detour in [[right, Move::WAIT, down], [down, Move::WAIT, right]] {
            let mut window =
                WindowSearch::new(&run.executor, vec![path(&[Move::WAIT, right, right]), path(&detour)], &mut tables);
            assert_eq!(window.loss(), 200);
            window.improve(1, &mut Random::new(1));
            assert_eq!(window.loss(), u64::from(CHANGE_LOSS));
            assert_eq!([0, 1].map(|agent| window.is_changed(Agent(agent))), [true, false]);
        }
    }

    #[test]
    fn improved_paths_lose_less_and_pass_the_audit() {
        let scenes = [(Scene::Rooms2d, 150), (Scene::Forest2d, 200), (Scene::DenseWarehouse3d, 60)];
        for (seed, (scene, agents)) in (1..).zip(scenes) {
            for moves in [Moves::Straight, Moves::StrictDiagonal, Moves::Diagonal] {
                let (grid, tasks) = scene.build(agents, seed).unwrap();
                let instance = Instance::new(grid, tasks, moves).unwrap();
                let run = rollout(&instance, seed);
                let mut tables = WindowTables::new(&run.executor);
                let mut window = WindowSearch::new(&run.executor, run.next_moves(), &mut tables);
                let before = window.loss();
                window.improve(3, &mut Random::new(seed));
                assert!(window.loss() < before, "{scene}, {moves:?}");
                let mut audit = StepAudit::new(&instance);
                for time in 0..LENGTH {
                    let step = Vec::from_iter(window.paths.iter().map(|path| path[time]));
                    assert!(audit.passes(&step), "{scene}, {moves:?}, step {time}");
                }
            }
        }
    }
}
