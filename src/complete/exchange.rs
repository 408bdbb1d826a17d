//! Sorts agents in corridors by rule (after Push and Swap: Luna and Bekris, IJCAI 2011).
//!
//! To reorder a long dead end, everybody must first go far from their goals, which a greedy search hardly ever tries.
//! Here the goals are first filled by whoever is near. Then neighbours exchange places, a pair at a time: they go to a
//! junction, pass each other, and every move that got them there is undone.

use std::collections::{BTreeMap, VecDeque};

use crate::search::in_turn::{model_in_turn, side_by_side};
use crate::support::stop::Stop;
use crate::world::{Cell, Grid, Instance, Move, MoveModel};

/// The junctions that a pair tries, nearest first.
const JUNCTIONS: usize = 16;
/// The most cells that are looked at for each move allowed.
const LOOKS_A_MOVE: usize = 64;

/// Agents that move one at a time.
struct Puzzle<'a> {
    grid: &'a Grid,
    model: MoveModel,
    occupants: BTreeMap<Cell, usize>,
    /// Every move so far, from cell to cell.
    moves: Vec<(Cell, Cell)>,
    looks_left: usize,
}

impl<'a> Puzzle<'a> {
    fn neighbours(&self, cell: Cell) -> impl Iterator<Item = Cell> + use<'a> {
        let grid = self.grid;
        self.model.valid(grid, cell).without(Move::WAIT).map(move |step| grid.neighbour(cell, step))
    }

    fn is_taken(&self, cell: Cell) -> bool {
        self.occupants.contains_key(&cell)
    }

    /// The shortest way from a cell to one that `ends` accepts, around those that are `barred`.
    fn way(&mut self, from: Cell, barred: &[Cell], mut ends: impl FnMut(&Self, Cell) -> bool) -> Option<Vec<Cell>> {
        let (mut parents, mut open) = (BTreeMap::from([(from, from)]), VecDeque::from([from]));
        while let Some(cell) = open.pop_front() {
            self.looks_left = self.looks_left.checked_sub(1)?;
            if ends(self, cell) {
                let mut way: Vec<_> =
                    std::iter::successors(Some(cell), |&at| (at != from).then(|| parents[&at])).collect();
                way.reverse();
                return Some(way);
            }
            for next in self.neighbours(cell).filter(|next| !barred.contains(next)) {
                parents.entry(next).or_insert_with(|| {
                    open.push_back(next);
                    cell
                });
            }
        }
        None
    }

    fn carry(&mut self, from: Cell, to: Cell) {
        let agent = self.occupants.remove(&from).expect("only an agent moves");
        let displaced = self.occupants.insert(to, agent);
        debug_assert!(displaced.is_none());
    }

    fn walk(&mut self, way: &[Cell]) {
        for pair in way.windows(2) {
            self.carry(pair[0], pair[1]);
            self.moves.push((pair[0], pair[1]));
        }
    }

    /// Moves each agent on a way to the place of the next, and the last to its empty end.
    fn shift(&mut self, way: &[Cell]) {
        let mut end = way.len() - 1;
        for index in (0..end).rev() {
            if self.is_taken(way[index]) {
                self.walk(&way[index..=end]);
                end = index;
            }
        }
    }

    /// Empties a cell by shifting agents towards the nearest empty one.
    fn vacate(&mut self, cell: Cell, barred: &[Cell]) -> Option<()> {
        self.way(cell, barred, |puzzle, cell| !puzzle.is_taken(cell)).map(|way| self.shift(&way))
    }

    /// Takes two neighbours to the junction at the end of `way`, which begins with one of them, and clears two of its
    /// arms. Returns the moves by which they then change places.
    fn prepare(&mut self, pair: [Cell; 2], way: &[Cell]) -> Option<[Vec<Cell>; 3]> {
        // 1. The one that is nearer to the junction leads.
        let way = if way.get(1) == Some(&pair[1]) { &way[1..] } else { way };
        let [mut front, mut rear] = if way[0] == pair[0] { pair } else { [pair[1], pair[0]] };

        // 2. Walk there in file, pushing others out of the way.
        for &next in &way[1..] {
            self.vacate(next, &[front, rear])?;
            self.walk(&[front, next]);
            self.walk(&[rear, front]);
            (front, rear) = (next, front);
        }

        // 3. Clear two arms, neither into the other.
        let mut kept = vec![front, rear];
        for arm in self.neighbours(front).filter(|&arm| arm != rear) {
            if kept.len() < 4 && self.vacate(arm, &kept).is_some() {
                kept.push(arm);
            }
        }
        let [_, _, left, right] = kept[..] else { return None };
        Some([vec![front, left], vec![rear, front, right], vec![left, front, rear]])
    }

    /// Exchanges the agents at the ends of an otherwise empty way, and leaves all others where they are.
    fn exchange(&mut self, way: &[Cell]) -> Option<()> {
        // 1. Bring the two side by side.
        let (begun, pair) = (self.moves.len(), [way[way.len() - 2], way[way.len() - 1]]);
        self.walk(&way[..way.len() - 1]);
        let (together, mut tried) = (self.moves.len(), Vec::new());
        while tried.len() < JUNCTIONS {
            // 2. Take them to the nearest junction that has not been tried.
            let is_new_junction = |puzzle: &Self, cell| puzzle.neighbours(cell).count() > 2 && !tried.contains(&cell);
            let to_junction = self.way(pair[0], &[], is_new_junction)?;
            tried.extend(to_junction.last());
            if let Some([aside, past, back]) = self.prepare(pair, &to_junction) {
                // 3. Let them pass each other, then play the way there backwards, each in the place of the other.
                let undoing: Vec<_> = self.moves[begun..].iter().rev().map(|&(from, to)| [to, from]).collect();
                [&aside[..], &past, &back, &[past[2], past[1]]].into_iter().for_each(|way| self.walk(way));
                undoing.iter().for_each(|way| self.walk(way));
                return Some(());
            }

            // 4. The junction had no room: take back the moves towards it.
            for (from, to) in self.moves.split_off(together).into_iter().rev() {
                self.carry(to, from);
            }
        }
        None
    }

    /// Drops the moves by which an agent leaves a cell and comes back before anybody else has been there. One exchange
    /// ends by walking back the way that the next begins with, so that is most of them.
    fn drop_round_trips(&mut self, starts: &[Cell]) {
        let mut before = usize::MAX;
        while self.moves.len() < std::mem::replace(&mut before, self.moves.len()) {
            // By cell, who came there last, and how many of its own moves were kept by then.
            let mut visits: BTreeMap<Cell, (usize, usize)> =
                starts.iter().zip(0..).map(|(&cell, agent)| (cell, (agent, 0))).collect();
            let mut kept: Vec<Vec<usize>> = vec![Vec::new(); starts.len()];
            for (index, &(from, to)) in self.moves.iter().enumerate() {
                let agent = visits[&from].0;
                let stood_there = |count: usize| {
                    if count == 0 {
                        starts[agent] == to
                    } else {
                        kept[agent].get(count - 1).is_some_and(|&kept| self.moves[kept].1 == to)
                    }
                };
                match visits.get(&to) {
                    Some(&(last, count)) if last == agent && stood_there(count) => kept[agent].truncate(count),
                    _ => kept[agent].push(index),
                }
                visits.insert(to, (agent, kept[agent].len()));
            }
            let mut kept = kept.concat();
            kept.sort_unstable();
            self.moves = kept.into_iter().map(|index| self.moves[index]).collect();
        }
    }
}

/// By agent, the moves that solve an instance whose map is connected. None if the rule finds no room, or needs more
/// than about `most_moves`.
pub(super) fn sort_by_exchanges(instance: &Instance, most_moves: usize, stop: &Stop) -> Option<Vec<Vec<Move>>> {
    let grid = instance.grid();
    let model = model_in_turn(instance);
    let (starts, goals): (Vec<_>, Vec<_>) =
        instance.tasks().iter().map(|task| (grid.cell(task.start), grid.cell(task.goal))).unzip();
    let owners: BTreeMap<Cell, usize> = goals.iter().copied().zip(0..).collect();
    let occupants = starts.iter().copied().zip(0..).collect();
    let mut puzzle = Puzzle { grid, model, occupants, moves: Vec::new(), looks_left: most_moves * LOOKS_A_MOVE };
    let may_go_on = |puzzle: &Puzzle| (puzzle.moves.len() <= most_moves && !stop.is_due()).then_some(());

    // 1. Fill each empty goal, by shifting agents along the way from the nearest one that stands on no goal.
    for &goal in &goals {
        if !puzzle.is_taken(goal) {
            let mut way = puzzle.way(goal, &[], |puzzle, cell| puzzle.is_taken(cell) && !owners.contains_key(&cell))?;
            way.reverse();
            puzzle.shift(&way);
            may_go_on(&puzzle)?;
        }
    }

    // 2. Order the goals by their distance from one that has the wrong agent. Taken from the farthest inward, the goals
    //    that are done never cut the others apart, nor force them far round.
    let wrong = (0..goals.len()).find(|agent| puzzle.occupants.get(&goals[*agent]) != Some(agent));
    let (mut outward, mut done) = (Vec::new(), Vec::new());
    puzzle.way(goals[wrong.unwrap_or(0)], &[], |_, cell| {
        outward.extend(owners.get(&cell).copied());
        outward.len() == goals.len()
    })?;

    // 3. Bring each agent to its own goal, by exchanging it with everybody on the way.
    for agent in outward.into_iter().rev() {
        let way = puzzle.way(goals[agent], &done, |puzzle, cell| puzzle.occupants.get(&cell) == Some(&agent))?;
        let stops: Vec<usize> = (0..way.len()).filter(|&index| puzzle.is_taken(way[index])).collect();
        for pair in stops.windows(2).rev() {
            puzzle.exchange(&way[pair[0]..=pair[1]])?;
            may_go_on(&puzzle)?;
        }
        done.push(goals[agent]);
    }
    puzzle.drop_round_trips(&starts);
    Some(side_by_side(grid, &starts, &puzzle.moves))
}
