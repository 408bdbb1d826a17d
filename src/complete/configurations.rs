//! Depth-first search over configurations, with PIBT as a lazy generator of successors (LaCAM: Okumura, AAAI 2023).
//!
//! Each visit to a configuration dictates other moves to more of its agents, until all joint moves have been tried.
//! So the search finds a plan if there is one, and ends if there is none.

use std::collections::HashMap;

use super::summary::CompletionEnd;
use crate::pibt::{Executor, Slot};
use crate::support::random::mix;
use crate::support::stop::Stop;
use crate::world::{Cell, Move, MoveSet, Point};

/// What a node takes besides its moves, with room for its containers to grow.
const NODE_BYTES: usize = 2 * (size_of::<Configuration>() + 24) + 64;

struct Configuration {
    parent: usize,
    depth: usize,
    /// By agent, the moves from the parent.
    moves: Box<[Move]>,
    /// Moves are dictated to the agents nearest this point first.
    focus: Point,
    /// A counter over joint moves, with a digit for each agent to be dictated to next: which of its moves. It gains a
    /// digit when it overflows, and is None once all joint moves have been tried.
    digits: Option<Vec<u8>>,
}

struct ConfigurationSearch<'a> {
    executor: &'a mut Executor,
    nodes: Vec<Configuration>,
    /// By a 128-bit hash of the configuration.
    known: HashMap<u128, usize>,
    open: Vec<usize>,
    /// The node whose configuration the executor has.
    current: usize,
}

/// How a search ended.
pub(crate) enum Found {
    /// The steps to the goals, each by agent.
    Plan(Vec<Box<[Move]>>),
    Nothing(CompletionEnd),
}

impl ConfigurationSearch<'_> {
    fn agents(&self) -> usize {
        self.executor.instance().agents()
    }

    /// A sum over the agents of two different mixes of slot and cell. It is wide enough to stand for the configuration,
    /// which is not stored.
    fn hash(&self) -> u128 {
        let term = |slot: Slot| {
            let word =
                u64::from(slot.0) << 32 | u64::from(self.executor.instance().grid().cell(self.executor.position(slot)));
            u128::from(mix(word)) << 64 | u128::from(mix(!word.rotate_left(17)))
        };
        self.executor.slots().map(term).fold(0, u128::wrapping_add)
    }

    /// Makes the executor's configuration the current node, and the next to be visited.
    fn enter(&mut self) {
        let (parent, new) = (self.current, self.nodes.len());
        self.current = *self.known.entry(self.hash()).or_insert(new);
        if self.current == new {
            let executor = &*self.executor;
            let mut moves = Vec::new();
            executor.last_moves(&mut moves);
            let leader = executor.active().max_by_key(|&slot| (executor.priority(slot), slot)).unwrap_or_default();
            let depth = self.nodes.get(parent).map_or(0, |parent| parent.depth + 1);
            let focus = executor.position(leader);
            self.nodes.push(Configuration { parent, depth, moves: moves.into(), focus, digits: Some(Vec::new()) });
        }
        if self.nodes[self.current].digits.is_some() && self.open.last() != Some(&self.current) {
            self.open.push(self.current);
        }
    }

    /// Takes the executor to a node, by way of the nearest ancestor that it shares with the current one.
    fn travel(&mut self, target: usize) {
        let (mut from, mut to) = (std::mem::replace(&mut self.current, target), target);
        if from == to {
            return;
        }
        let mut points: Vec<Point> = self.executor.slots().map(|slot| self.executor.position(slot)).collect();
        while from != to {
            let leaving = self.nodes[from].depth >= self.nodes[to].depth;
            let side = if leaving { &mut from } else { &mut to };
            let node = &self.nodes[*side];
            for (slot, point) in self.executor.slots().zip(&mut points) {
                let step = node.moves[self.executor.agent(slot)];
                *point = if leaving { step.reversed() } else { step }.apply(*point);
            }
            *side = node.parent;
        }
        self.executor.place(points);
        self.follow_with_live_fields();
    }

    /// Renews them, if the executor has such. False if a one-way zone has cut an agent off from its goal.
    fn follow_with_live_fields(&mut self) -> bool {
        if self.executor.distances().live().is_none() {
            return true;
        }
        self.executor.renew_fields();
        let (executor, live) = (&*self.executor, self.executor.distances().live());
        !executor.active().any(|slot| live.is_some_and(|live| live.is_lost(executor.agent(slot))))
    }

    /// The first `count` slots in the current node's order, each with its cell and its moves.
    fn order(&self, count: usize) -> Vec<(Slot, Cell, MoveSet)> {
        let (executor, focus) = (&*self.executor, self.nodes[self.current].focus);
        let (grid, model) = (executor.instance().grid(), executor.instance().model());
        let key = |slot: Slot| {
            let point = executor.position(slot);
            ((0..3).map(|axis| point[axis].abs_diff(focus[axis])).sum::<u32>(), slot)
        };
        let mut keys: Vec<_> = Slot::all(if count == 0 { 0 } else { self.agents() }).map(key).collect();
        if count < keys.len() {
            keys.select_nth_unstable(count);
            keys.truncate(count);
        }
        keys.sort_unstable();
        let describe = |(_, slot): (u32, Slot)| {
            let cell = grid.cell(executor.position(slot));
            let is_wrong_way = |step| executor.distances().live().is_some_and(|live| live.is_wrong_way(cell, step));
            (slot, cell, model.valid(grid, cell).filter(|&step| !is_wrong_way(step)).collect())
        };
        keys.into_iter().map(describe).collect()
    }

    /// The current node's next dictated moves, unless two of them collide.
    fn next_dictation(&mut self, mut digits: Vec<u8>) -> Option<Vec<(Slot, Move)>> {
        // 1. Read the digits as moves, up to the first that collides with an earlier one.
        let (order, grid) = (self.order(digits.len()), self.executor.instance().grid());
        let (mut dictated, mut edges) = (Vec::new(), Vec::new());
        for (&(slot, cell, mut moves), &digit) in order.iter().zip(&digits) {
            // Each node and agent starts at another move, so that no direction is always tried first. The shift leaves
            // room to add a digit.
            let first = mix((self.current as u64) << 32 | u64::from(slot.0)) >> 8;
            let step = moves.nth(((first + u64::from(digit)) % u64::from(moves.size())) as usize).unwrap_or(Move::WAIT);
            let target = grid.neighbour(cell, step);
            if edges.iter().any(|&edge: &(Cell, Cell)| edge.1 == target || edge == (target, cell)) {
                break;
            }
            edges.push((cell, target));
            dictated.push((slot, step));
        }
        let is_whole = dictated.len() == digits.len();

        // 2. Count on from the digit that collided, which skips all joint moves with that collision.
        let turning =
            (0..digits.len().min(dictated.len() + 1)).rfind(|&at| u32::from(digits[at]) + 1 < order[at].2.size());
        digits[turning.map_or(0, |at| at + 1)..].fill(0);
        match turning {
            Some(at) => digits[at] += 1,
            None => digits.push(0),
        }
        self.nodes[self.current].digits = Some(digits).filter(|digits| digits.len() <= self.agents());
        is_whole.then_some(dictated)
    }

    fn plan(mut self) -> Vec<Box<[Move]>> {
        let mut steps = Vec::new();
        while self.current != 0 {
            steps.push(std::mem::take(&mut self.nodes[self.current].moves));
            self.current = self.nodes[self.current].parent;
        }
        steps.reverse();
        steps
    }
}

/// Searches from the executor's configuration, and leaves it at the goals or where it was.
/// To have used up `tries` counts as being out of time.
pub(crate) fn search(executor: &mut Executor, tries: u64, memory: usize, stop: &Stop) -> Found {
    let mut search =
        ConfigurationSearch { executor, nodes: Vec::new(), known: HashMap::new(), open: Vec::new(), current: 0 };
    search.follow_with_live_fields();
    search.enter();
    let mut tried = 0;
    let outcome = loop {
        if search.executor.active_count() == 0 {
            return Found::Plan(search.plan());
        }

        // 1. Take the newest node that has joint moves left to try.
        let Some(&node) = search.open.last() else { break CompletionEnd::Unsolvable };
        let Some(digits) = search.nodes[node].digits.take() else {
            search.open.pop();
            continue;
        };

        // 2. Keep to the limits. An entry of `open` counts twice, as its vector grows by doubling.
        tried += 1;
        if tried > tries || stop.is_due() {
            break CompletionEnd::OutOfTime;
        }
        if search.nodes.len() * (search.agents() + NODE_BYTES) + search.open.len() * 2 * size_of::<u64>() > memory {
            break CompletionEnd::OutOfMemory;
        }

        // 3. Dictate its next moves, let PIBT move the other agents, and go on from the result.
        search.travel(node);
        if let Some(dictated) = search.next_dictation(digits)
            && search.executor.try_step(&dictated)
        {
            let can_go_on = search.follow_with_live_fields();
            search.enter();
            if !can_go_on {
                search.nodes[search.current].digits = None;
            }
        }
    };
    search.travel(0);
    Found::Nothing(outcome)
}
