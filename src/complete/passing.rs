//! Finds, before any planning, agents that must pass each other and never can.
//!
//! In a ring agents keep their cyclic order. In a corridor that cuts its part of the map in two, an agent can move only as
//! far as there are empty cells on that side. If that does not take it to a junction, everybody stays on their side of it.

use std::collections::{BTreeMap, HashMap};

use rayon::prelude::*;

use crate::support::random::mix;
use crate::world::{Cell, Instance, Move, Regions};

/// A part of the map with a junction is examined if it has at most so many empty cells, and so many cells in all.
const MOST_EMPTY: usize = 1024;
const MOST_CELLS: usize = 1 << 20;
/// How far a corridor goes on that ends blindly.
const BLIND: usize = usize::MAX / 2;

fn neighbours(instance: &Instance, cell: Cell) -> impl Iterator<Item = Cell> {
    let grid = instance.grid();
    instance.model().valid(grid, cell).without(Move::WAIT).map(move |step| grid.neighbour(cell, step))
}

/// A cell of the same part that has more than two neighbours, or else one that has fewer. None in a ring.
fn landmark(instance: &Instance, from: Cell) -> Option<Cell> {
    let degree = |cell: Cell| neighbours(instance, cell).count();
    let end = |mut next: Cell| {
        let mut last = from;
        while next != from && degree(next) == 2 {
            (last, next) = (next, neighbours(instance, next).find(|&other| other != last).unwrap_or(from));
        }
        next
    };
    let ends = neighbours(instance, from).filter(|_| degree(from) <= 2).map(end).chain([from]);
    ends.filter(|&cell| degree(cell) != 2).max_by_key(|&cell| degree(cell))
}

/// One cell in a depth-first tree. Cells are numbered in the order of their first visits, so the `size` cells from one
/// on are those below it.
struct Visit {
    parent: usize,
    size: usize,
    /// The least number that one move leads to from below, other than up the tree.
    low: usize,
    degree: usize,
    is_on_a_cycle: bool,
}

/// One connected part of the map.
struct PartTree {
    visits: Vec<Visit>,
    numbers: HashMap<Cell, usize>,
}

impl PartTree {
    fn new(instance: &Instance, root: Cell) -> Self {
        let (mut visits, mut numbers) = (Vec::<Visit>::new(), HashMap::new());
        let mut open = vec![(root, 0)];
        while let Some((cell, parent)) = open.pop() {
            let number = visits.len();
            if *numbers.entry(cell).or_insert(number) == number {
                let (mut low, mut degree) = (number, 0);
                for next in neighbours(instance, cell) {
                    degree += 1;
                    match numbers.get(&next) {
                        Some(&above) if above != parent => low = low.min(above),
                        Some(_) => {}
                        None => open.push((next, number)),
                    }
                }
                visits.push(Visit { parent, size: 1, low, degree, is_on_a_cycle: false });
            }
        }
        for number in (1..visits.len()).rev() {
            let Visit { parent, size, low, .. } = visits[number];
            (visits[parent].size, visits[parent].low) = (visits[parent].size + size, visits[parent].low.min(low));
            if low < number {
                (visits[number].is_on_a_cycle, visits[parent].is_on_a_cycle) = (true, true);
            }
        }
        Self { visits, numbers }
    }

    fn is_corridor(&self, number: usize) -> bool {
        self.visits[number].degree <= 2 && !self.visits[number].is_on_a_cycle
    }

    /// The empty cells that an agent needs to get out of a corridor by so many moves to `end`. On a cycle it can be
    /// carried on from there, and otherwise it needs one more.
    fn needed(&self, moves: usize, end: Option<usize>) -> usize {
        end.map_or(BLIND, |end| moves + usize::from(!self.visits[end].is_on_a_cycle))
    }

    /// An agent that is held in a corridor, and one that is on the wrong side of it, if that is the fault.
    /// `ends` has each agent's number and the numbers of two cells: where it is, and where it must be.
    fn held_agent(&self, ends: &[(usize, [usize; 2])]) -> Option<(usize, Option<usize>)> {
        // 1. By number, how many agents are on the cells before it, and for either end a sum that tells which.
        let (cells, visits) = (self.visits.len(), &self.visits);
        let (mut counts, mut sums) = (vec![0; cells + 1], vec![[0_u64; 2]; cells + 1]);
        for &(agent, numbers) in ends {
            counts[numbers[0] + 1] = 1;
            (0..2).for_each(|end| sums[numbers[end] + 1][end] = mix(agent as u64 + 1));
        }
        for number in 0..cells {
            counts[number + 1] += counts[number];
            sums[number + 1] = [0, 1].map(|end| sums[number + 1][end].wrapping_add(sums[number][end]));
        }

        // 2. A corridor's cells have consecutive numbers. Find each one's first and last.
        let goes_on =
            |number: usize| self.is_corridor(number) && visits[number].size > 1 && self.is_corridor(number + 1);
        let mut corridors = vec![[0; 2]; cells];
        for run in Vec::from_iter(0..cells).chunk_by(|&number, _| goes_on(number)) {
            run.iter().for_each(|&number| corridors[number] = [run[0], run[run.len() - 1]]);
        }

        // 3. Those below an agent that is held must be the same at its goal.
        let below = |number: usize| number + 1..number + visits[number].size;
        ends.iter().filter(|(_, [at, _])| self.is_corridor(*at)).find_map(|&(agent, [at, goal])| {
            let [first, last] = corridors[at];
            let [top, bottom] =
                [(first > 0).then(|| visits[first].parent), (visits[last].size > 1).then_some(last + 1)];
            let empty_below = below(at).len() - (counts[below(at).end] - counts[below(at).start]);
            let empty_above = cells - ends.len() - empty_below;
            if empty_above >= self.needed(at + 1 - first, top) || empty_below >= self.needed(last + 1 - at, bottom) {
                return None;
            }
            let sides = match goal {
                _ if Some(goal) == top => [below(at), first..below(at).end],
                _ if Some(goal) == bottom || (first..=last).contains(&goal) => [below(at), below(goal)],
                _ => return Some((agent, None)),
            };
            let sum = |end: usize| sums[sides[end].end][end].wrapping_sub(sums[sides[end].start][end]);
            let changes_sides =
                |(_, [from, to]): &&(usize, [usize; 2])| sides[0].contains(from) != sides[1].contains(to);
            (sum(0) != sum(1)).then(|| (agent, ends.iter().find(changes_sides).map(|&(other, _)| other)))
        })
    }
}

/// Three agents whose cyclic order must change. The cells of a ring are numbered along it.
fn out_of_turn(mut ends: Vec<(usize, [usize; 2])>, cells: usize) -> Option<[usize; 3]> {
    ends.sort_unstable_by_key(|&(_, [start, _])| start);
    let (first, [_, origin]) = ends[0];
    let beyond = |&(_, [_, goal]): &(usize, [usize; 2])| (goal + cells - origin) % cells;
    ends.windows(2).find(|pair| beyond(&pair[0]) > beyond(&pair[1])).map(|pair| [first, pair[0].0, pair[1].0])
}

fn fault_in_part(instance: &Instance, agents: &[usize], cells: usize) -> Option<String> {
    let (grid, tasks) = (instance.grid(), instance.tasks());
    let start = grid.cell(tasks[agents[0]].start);
    let root = landmark(instance, start);
    if root.is_some_and(|root| neighbours(instance, root).count() > 2)
        && (cells - agents.len() > MOST_EMPTY || cells > MOST_CELLS)
    {
        return None;
    }
    let tree = PartTree::new(instance, root.unwrap_or(start));
    let numbers = |agent: usize| [tasks[agent].start, tasks[agent].goal].map(|point| tree.numbers[&grid.cell(point)]);
    let ends: Vec<_> = agents.iter().map(|&agent| (agent, numbers(agent))).collect();
    let named = |agent: usize| format!("agent {agent} at {}", grid.show(tasks[agent].start));
    if root.is_none() {
        let [a, b, c] = out_of_turn(ends, cells)?.map(named);
        return Some(format!("{a}, {b} and {c} must change their order in a ring, where none can pass another"));
    }
    // Every plan can be played backwards, so an agent can also be held at its goal.
    let backwards = || Vec::from_iter(ends.iter().map(|&(agent, [start, goal])| (agent, [goal, start])));
    Some(match tree.held_agent(&ends).or_else(|| tree.held_agent(&backwards()))? {
        (held, Some(other)) => {
            format!("{} and {} must pass each other in a corridor, and cannot", named(held), named(other))
        }
        (held, None) => format!("{} must leave or enter a corridor, and there are too few empty cells", named(held)),
    })
}

/// In words, why some agents can never all arrive. None proves nothing. Every goal must be in its agent's region.
pub(crate) fn impassable(instance: &Instance, regions: &Regions) -> Option<String> {
    let mut members: BTreeMap<u32, Vec<usize>> = BTreeMap::new();
    let parts =
        instance.tasks().par_iter().with_min_len(1 << 12).map(|task| regions.of(instance.grid().cell(task.start)));
    for (agent, part) in parts.collect::<Vec<_>>().into_iter().enumerate() {
        members.entry(part).or_default().push(agent);
    }
    let sizes = regions.sizes();
    let mut shared = members.iter().filter(|(_, agents)| agents.len() > 1);
    shared.find_map(|(&region, agents)| fault_in_part(instance, agents, sizes[region as usize] as usize))
}
