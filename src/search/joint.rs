//! The cheapest plan for a handful of agents, by A* over their joint moves.
//!
//! A step is decided one agent at a time (operator decomposition: Standley, AAAI 2010). An agent pays up to its last
//! arrival, so one that is on its goal may *retire*: it never moves again, and pays no more.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::hash_map::Entry;

use rustc_hash::FxHashMap;

use super::in_turn::{model_in_turn, side_by_side};
use super::path::Path;
use crate::support::stop::Stop;
use crate::world::{Cell, Instance, Move};

/// A place is a byte, and a state has room for so many agents.
pub(crate) const MOST_PLACES: usize = 256;
pub(crate) const MOST_MEMBERS: usize = 12;
/// What a node takes, with its share of the queue and the table, and room for them to grow.
const NODE_BYTES: usize = 100;
/// The weight of the estimate in quarters. A greedy search finds some plan early, and the exact one the cheapest.
const GREEDY: u32 = 10;
const EXACT: u32 = 4;
/// Once the rest of a step has at most so many joint moves, they are all tried at once, and no node is kept for them.
const AT_ONCE: usize = 1000;
/// Keeping a node takes as long as trying so many moves.
const KEEPING: usize = 8;
/// Nodes between two looks at the clock.
const CLOCK_EVERY: usize = 1 << 8;

/// A place: a free cell, by its number among them.
type PlaceNumber = u8;

/// Where all agents are between two steps.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct JointState {
    places: [PlaceNumber; MOST_MEMBERS],
    /// One bit an agent.
    retired: u16,
}

/// A step of which the first agents have made their moves.
#[derive(Clone, Copy)]
struct JointNode {
    state: JointState,
    /// The agent that moves next. It is 0 between two steps.
    turn: u8,
    /// The node at which this step began, or for a node between steps, the step before.
    origin: u32,
    /// In hundredths.
    paid: u32,
    left: u32,
}

/// An instance as small tables.
struct JointSearch<'a> {
    instance: &'a Instance,
    cells: Vec<Cell>,
    /// By place: each move, the wait included, with where it leads.
    moves: Vec<Vec<(Move, PlaceNumber)>>,
    /// By agent and place, the cost to its goal.
    costs: Vec<Vec<u32>>,
    start: JointState,
}

impl<'a> JointSearch<'a> {
    fn new(instance: &'a Instance) -> Self {
        let (grid, mut start) = (instance.grid(), JointState { places: [0; MOST_MEMBERS], retired: 0 });
        let cells: Vec<Cell> = grid.free_cells().collect();
        let place = |cell: Cell| cells.partition_point(|&other| other < cell) as PlaceNumber;
        let moves_from = |&cell: &Cell| -> Vec<_> {
            instance.model().valid(grid, cell).map(|step| (step, place(grid.neighbour(cell, step)))).collect()
        };
        let moves: Vec<_> = cells.iter().map(moves_from).collect();
        let costs_to = |goal: PlaceNumber| {
            let (mut costs, mut open) = (vec![u32::MAX; cells.len()], BinaryHeap::from([Reverse((0, goal))]));
            while let Some(Reverse((cost, at))) = open.pop() {
                if cost < costs[usize::from(at)] {
                    costs[usize::from(at)] = cost;
                    open.extend(
                        moves[usize::from(at)].iter().map(|&(step, to)| Reverse((cost + step.centi_cost(), to))),
                    );
                }
            }
            costs
        };
        let costs = instance.tasks().iter().map(|task| costs_to(place(grid.cell(task.goal)))).collect();
        start.places.iter_mut().zip(instance.tasks()).for_each(|(at, task)| *at = place(grid.cell(task.start)));
        Self { instance, cells, moves, costs, start }
    }

    /// Whether an agent's move collides with that of one before it, or ends on a retired agent.
    fn collides(&self, before: &JointState, now: &JointState, agent: usize, to: PlaceNumber) -> bool {
        let (from, is_strict) = (now.places[agent], self.instance.model().is_strict());
        // Within the few cells that two neighbours' moves span, equal sums of cells mean equal midpoints.
        let middle = |from: PlaceNumber, to: PlaceNumber| {
            self.cells[usize::from(from)].wrapping_add(self.cells[usize::from(to)])
        };
        let meets = |other: usize| {
            let (was, is) = (before.places[other], now.places[other]);
            is == to
                || (was, is) == (to, from)
                || is_strict && middle(was, is) == middle(from, to) && self.crosses([was, is, from, to])
        };
        (0..agent).any(meets)
            || (agent + 1..self.costs.len()).any(|other| now.retired >> other & 1 == 1 && now.places[other] == to)
    }

    fn crosses(&self, ends: [PlaceNumber; 4]) -> bool {
        let [a, b, c, d] = ends.map(|place| self.instance.grid().point(self.cells[usize::from(place)]));
        (0..3).all(|axis| a[axis] + b[axis] == c[axis] + d[axis])
    }

    /// Adds the nodes that follow from the next agents' choices, and cost less than `bound`. Returns the moves tried.
    fn successors(&self, before: &JointState, node: JointNode, bound: u32, found: &mut Vec<JointNode>) -> usize {
        let (agent, agents) = (usize::from(node.turn), self.costs.len());
        let (from, costs, turn) = (node.state.places[agent], &self.costs[agent], ((agent + 1) % agents) as u8);
        let choices = node.state.places[agent..agents].iter().map(|&place| self.moves[usize::from(place)].len());
        let goes_on = turn > 0 && choices.fold(1, usize::saturating_mul) <= AT_ONCE;
        let retiring = (costs[usize::from(from)] == 0).then_some((from, 0, 1 << agent));
        let moves = if node.state.retired >> agent & 1 == 0 { &self.moves[usize::from(from)][..] } else { &[] };
        let mut tried = 0;
        for (to, cost, retired) in
            retiring.into_iter().chain(moves.iter().map(|&(step, to)| (to, step.centi_cost(), 0)))
        {
            let (paid, left) = (node.paid + cost, node.left - costs[usize::from(from)] + costs[usize::from(to)]);
            tried += 1;
            if paid + left < bound && !self.collides(before, &node.state, agent, to) {
                let mut next = JointNode { turn, paid, left, ..node };
                (next.state.places[agent], next.state.retired) = (to, node.state.retired | retired);
                if goes_on { tried += self.successors(before, next, bound, found) } else { found.push(next) }
            }
        }
        tried
    }

    /// The paths that one search finds below `bound`. The error says whether it has ruled out any such plan.
    fn run(&self, greed: u32, bound: u32, effort: SearchEffort) -> Result<Vec<Path>, bool> {
        let left = self.costs.iter().zip(self.start.places).map(|(costs, at)| costs[usize::from(at)]).sum();
        let mut nodes = vec![JointNode { state: self.start, turn: 0, origin: 0, paid: 0, left }];
        let (mut open, mut cheapest) = (BinaryHeap::from([(Reverse(0), 0)]), FxHashMap::from_iter([(self.start, 0)]));
        let (mut new, mut tried) = (Vec::new(), 0);
        for visits in 0.. {
            // Among equals the newest goes first.
            let (_, index) = open.pop().ok_or(true)?;
            let node = nodes[index as usize];
            if node.turn == 0 && node.left == 0 && node.paid < bound {
                return Ok(self.paths(&nodes, index));
            } else if effort.is_spent(visits, tried, nodes.len()) {
                break;
            } else if node.turn == 0 && cheapest[&node.state] < node.paid {
                continue;
            }
            let origin = if node.turn == 0 { index } else { node.origin };
            tried += self.successors(&nodes[origin as usize].state, JointNode { origin, ..node }, bound, &mut new);
            for node in new.drain(..) {
                if node.turn == 0 {
                    match cheapest.entry(node.state) {
                        Entry::Occupied(known) if *known.get() <= node.paid => continue,
                        entry => _ = entry.insert_entry(node.paid),
                    }
                }
                open.push((Reverse(EXACT * node.paid + greed * node.left), nodes.len() as u32));
                nodes.push(node);
            }
        }
        Err(false)
    }

    /// A plan with the fewest moves that are made one at a time, by breadth-first search from both ends. In a puzzle,
    /// where estimates mislead, this comes to far fewer states than A*.
    fn fewest_moves(&self, effort: SearchEffort) -> Option<Vec<Path>> {
        let (agents, allowed, mut goal) = (self.costs.len(), model_in_turn(self.instance).all, self.start.places);
        for (place, costs) in goal.iter_mut().zip(&self.costs) {
            *place = costs.iter().position(|&cost| cost == 0)? as PlaceNumber;
        }

        // 1. Widen the smaller front until it meets the other. Each state is kept with the one that it came from.
        let mut seen = [self.start.places, goal].map(|end| FxHashMap::from_iter([(end, end)]));
        let (mut fronts, mut visits) = ([vec![self.start.places], vec![goal]], 0);
        let meeting = 'search: loop {
            let side = usize::from(fronts[1].len() < fronts[0].len());
            for places in Some(std::mem::take(&mut fronts[side])).filter(|front| !front.is_empty())? {
                (!effort.is_spent(visits, visits * agents, seen[0].len() + seen[1].len())).then_some(())?;
                visits += 1;
                for agent in 0..agents {
                    for &(step, to) in &self.moves[usize::from(places[agent])] {
                        let mut next = places;
                        next[agent] = to;
                        if allowed.contains(step)
                            && !places[..agents].contains(&to)
                            && let Entry::Vacant(unseen) = seen[side].entry(next)
                        {
                            unseen.insert(places);
                            fronts[side].push(next);
                            if seen[1 - side].contains_key(&next) {
                                break 'search next;
                            }
                        }
                    }
                }
            }
        };

        // 2. Join the two halves, and make the moves side by side.
        let half = |side: usize| {
            let earlier =
                |places: &[PlaceNumber; MOST_MEMBERS]| Some(seen[side][places]).filter(|earlier| earlier != places);
            Vec::from_iter(std::iter::successors(Some(meeting), earlier))
        };
        let (states, cell) =
            (Vec::from_iter(half(0).into_iter().rev().chain(half(1))), |at: PlaceNumber| self.cells[usize::from(at)]);
        let changes =
            states.windows(2).filter_map(|pair| pair[0].into_iter().zip(pair[1]).find(|(from, to)| from != to));
        let moves: Vec<_> = changes.map(|(from, to)| (cell(from), cell(to))).collect();
        let starts: Vec<Cell> = self.start.places[..agents].iter().copied().map(cell).collect();
        let paths = starts.iter().zip(side_by_side(self.instance.grid(), &starts, &moves));
        Some(paths.map(|(&start, moves)| Path::new(start, moves)).collect())
    }

    fn paths(&self, nodes: &[JointNode], last: u32) -> Vec<Path> {
        let earlier = |&index: &u32| (index > 0).then(|| nodes[index as usize].origin);
        let mut states: Vec<_> =
            std::iter::successors(Some(last), earlier).map(|index| nodes[index as usize].state).collect();
        states.reverse();
        let path = |agent: usize| {
            let made = |pair: &[JointState]| {
                let mut moves = self.moves[usize::from(pair[0].places[agent])].iter();
                moves.find(|&&(_, to)| to == pair[1].places[agent]).map_or(Move::WAIT, |&(step, _)| step)
            };
            Path::new(self.cells[usize::from(self.start.places[agent])], states.windows(2).map(made).collect())
        };
        (0..self.costs.len()).map(path).collect()
    }
}

/// How far each search may go.
#[derive(Clone, Copy)]
pub(crate) struct SearchEffort<'a> {
    /// In moves tried.
    pub(crate) work: usize,
    /// In bytes.
    pub(crate) memory: usize,
    pub(crate) stop: &'a Stop,
}

impl SearchEffort<'_> {
    fn is_spent(&self, visits: usize, tried: usize, kept: usize) -> bool {
        tried + KEEPING * kept > self.work
            || kept * NODE_BYTES > self.memory
            || visits.is_multiple_of(CLOCK_EVERY) && self.stop.is_due()
    }
}

/// By agent, the cheapest paths that three searches find, if they cost less than `bound` hundredths. None also if the
/// instance has more than [`MOST_MEMBERS`] agents or [`MOST_PLACES`] free cells. No agent may be cut off from its goal.
pub(crate) fn cheaper_paths(instance: &Instance, bound: u32, effort: SearchEffort) -> Option<Vec<Path>> {
    (instance.agents() <= MOST_MEMBERS && instance.grid().free_count() <= MOST_PLACES).then_some(())?;
    let (search, cost) = (JointSearch::new(instance), |paths: &Vec<Path>| paths.iter().map(Path::cost).sum::<u32>());
    let greedy = match search.run(GREEDY, bound, SearchEffort { work: effort.work / 4, ..effort }) {
        Err(true) => return None,
        found => found.ok(),
    };
    let in_turn =
        search.fewest_moves(SearchEffort { work: effort.work / 2, ..effort }).filter(|paths| cost(paths) < bound);
    let best = greedy.into_iter().chain(in_turn).min_by_key(cost);
    search.run(EXACT, best.as_ref().map_or(bound, cost), effort).ok().or(best)
}
