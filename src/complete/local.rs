//! The stuck agents' surroundings: small maps of their own, on which all other agents are walls.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::configurations::{Found, search};
use super::ending::LocalSolution;
use super::exchange::sort_by_exchanges;
use super::summary::CompletionEnd;
use crate::distance::{Distances, Heuristic};
use crate::pibt::{Executor, Slot};
use crate::search::path::Path;
use crate::support::random::Random;
use crate::support::stop::Stop;
use crate::world::{Cell, Grid, Instance, Move, Point, Regions, Task};

/// What a cell takes while surroundings are gathered.
const CELL_BYTES: usize = 32;
/// What a move takes while agents are sorted, with the waits that it brings.
const MOVE_BYTES: usize = 64;
/// The most moves of exchanges in one surroundings: so many, and so many more for each of its agents.
const EXCHANGE_MOVES: (usize, usize) = (200_000, 200);

fn around(executor: &Executor, cell: Cell) -> impl Iterator<Item = Cell> {
    let (grid, model) = (executor.instance().grid(), executor.instance().model());
    model.valid(grid, cell).map(move |step| grid.neighbour(cell, step))
}

/// The cells on the active agents' ways. None if they do not fit in memory.
fn ways(executor: &Executor, memory: usize, stop: &Stop) -> Option<BTreeSet<Cell>> {
    let mut cells = BTreeSet::new();
    for probe in executor.active().map(|slot| executor.probe(slot)) {
        cells.extend(executor.distances().descent(probe).map(|(_, cell)| cell));
        cells.extend([probe.cell, executor.instance().grid().cell(probe.goal.point)]);
        (cells.len() * CELL_BYTES <= memory && !stop.is_due()).then_some(())?;
    }
    Some(cells)
}

/// The cells within `radius` moves of some. None if they do not fit in memory.
fn grown(
    executor: &Executor,
    mut cells: BTreeSet<Cell>,
    radius: u32,
    memory: usize,
    stop: &Stop,
) -> Option<BTreeSet<Cell>> {
    let mut rim: Vec<Cell> = cells.iter().copied().collect();
    for _ in 0..radius {
        let (room, beyond) =
            (memory / CELL_BYTES - cells.len(), rim.into_iter().flat_map(|cell| around(executor, cell)));
        rim = beyond.filter(|&cell| cells.insert(cell)).take(room + 1).collect();
        (rim.len() <= room && !stop.is_due()).then_some(())?;
    }
    Some(cells)
}

/// The connected parts of some cells, each sorted.
fn parts(executor: &Executor, mut cells: BTreeSet<Cell>) -> impl Iterator<Item = Vec<Cell>> {
    std::iter::from_fn(move || {
        let (mut part, mut next) = (vec![cells.pop_first()?], 0);
        while let Some(&cell) = part.get(next) {
            part.extend(around(executor, cell).filter(|cell| cells.remove(cell)));
            next += 1;
        }
        part.sort_unstable();
        Some(part)
    })
}

/// Some cells as an instance of their own.
struct Surroundings {
    instance: Instance,
    /// By agent of that instance.
    slots: Vec<Slot>,
}

impl Surroundings {
    /// The agents on `tangle` are to reach their goals, and the others to end where they stand. Both lists are sorted.
    /// None if the map would be too large, or cut an agent off.
    fn cut_out(executor: &Executor, cells: &[Cell], tangle: &[Cell], memory: usize) -> Option<Self> {
        let (grid, moves) = (executor.instance().grid(), executor.instance().moves());
        let along = |axis: usize| cells.iter().map(move |&cell| grid.point(cell)[axis]);
        let corner = [0, 1, 2].map(|axis| along(axis).min().unwrap_or(0));
        let size = [0, 1, 2].map(|axis| along(axis).max().unwrap_or(0) + 1 - corner[axis]);
        let shifted = |point: Point| [0, 1, 2].map(|axis| point[axis].wrapping_sub(corner[axis]));
        (size.iter().map(|&side| side as usize + 2).product::<usize>() * 8 <= memory).then_some(())?;
        let mut map = Grid::blocked(size).ok()?;
        cells.iter().for_each(|&cell| map.set_blocked(shifted(grid.point(cell)), false));
        let slots: Vec<Slot> = cells.iter().filter_map(|&cell| executor.occupant(cell)).collect();
        let task = |&slot: &Slot| {
            let probe = executor.probe(slot);
            let goal = if tangle.binary_search(&probe.cell).is_ok() { probe.goal.point } else { probe.here };
            Task { start: shifted(probe.here), goal: shifted(goal) }
        };
        let instance = Instance::new(map, slots.iter().map(task).collect(), moves).ok()?;
        let regions = Regions::new(instance.grid(), moves);
        let region = |point: Point| regions.of(instance.grid().cell(point));
        instance.tasks().iter().all(|task| region(task.start) == region(task.goal)).then_some(Self { instance, slots })
    }

    /// `moves` are by agent of the instance.
    fn solution(&self, executor: &Executor, moves: impl IntoIterator<Item = Vec<Move>>) -> LocalSolution {
        let path = |(&slot, moves)| (executor.agent(slot), Path::new(executor.probe(slot).cell, moves));
        self.slots.iter().zip(moves).map(path).collect()
    }

    fn exchanges(&self, executor: &Executor, memory: usize, stop: &Stop) -> Option<LocalSolution> {
        let most = EXCHANGE_MOVES.0 + EXCHANGE_MOVES.1 * self.slots.len();
        let moves = sort_by_exchanges(&self.instance, most.min(memory / MOVE_BYTES), stop)?;
        Some(self.solution(executor, moves))
    }
}

/// Sorts as many *tangles* as exchanges can: sets of agents whose ways touch. Each gets surroundings of its own, as wide
/// ones would merge across a full maze. A solution leaves all other agents where they were, so overlaps do no harm.
pub(super) fn exchange_tangles(executor: &Executor, radius: u32, memory: usize, stop: &Stop) -> Vec<LocalSolution> {
    let share = memory / 4;
    let solve = |tangle: Vec<Cell>| {
        let cells = Vec::from_iter(grown(executor, tangle.iter().copied().collect(), radius, share, stop)?);
        Surroundings::cut_out(executor, &cells, &tangle, share)?.exchanges(executor, share, stop)
    };
    parts(executor, ways(executor, share, stop).unwrap_or_default()).filter_map(solve).collect()
}

/// How far surroundings are searched.
#[derive(Clone, Copy)]
pub(super) struct LocalEffort {
    pub(super) tries: u64,
    /// The same where no move leads out, so that what cannot be done there cannot be done at all.
    pub(super) tries_if_closed: u64,
    /// A search can wander, so exchanges may take its place where they are cheaper.
    pub(super) may_exchange: bool,
}

/// Searches each connected part of the cells within `radius` moves of the active agents' ways.
/// None if one of them proves that the whole instance has no solution.
pub(super) fn search_surroundings(
    executor: &Executor,
    radius: u32,
    effort: LocalEffort,
    memory: usize,
    stop: &Stop,
    random: &mut Random,
) -> Option<Vec<LocalSolution>> {
    let (mut solutions, share) = (Vec::new(), memory / 4);
    let all = ways(executor, share, stop).and_then(|cells| grown(executor, cells, radius, share, stop));
    for cells in parts(executor, all.unwrap_or_default()).take_while(|_| !stop.is_due()) {
        let Some(area) = Surroundings::cut_out(executor, &cells, &cells, share) else { continue };
        // Fields that do not fit only mean that this part is left to a later stage.
        let Ok(Some(fields)) = Distances::new(&area.instance, Heuristic::Exact, share as u64, stop) else { continue };
        let is_closed = cells.iter().all(|&cell| around(executor, cell).all(|next| cells.binary_search(&next).is_ok()));
        let mut local = Executor::new(Arc::new(fields), executor.settings().clone(), random.bits());
        match search(&mut local, if is_closed { effort.tries_if_closed } else { effort.tries }, share, stop) {
            Found::Plan(steps) => {
                let by_agent = (0..area.slots.len()).map(|agent| steps.iter().map(|moves| moves[agent]).collect());
                let exchanges = effort.may_exchange.then(|| area.exchanges(executor, share, stop)).flatten();
                let cost = |paths: &LocalSolution| paths.iter().map(|(_, path)| u64::from(path.cost())).sum::<u64>();
                solutions.extend(std::iter::once(area.solution(executor, by_agent)).chain(exchanges).min_by_key(cost));
            }
            Found::Nothing(CompletionEnd::Unsolvable) if is_closed => return None,
            Found::Nothing(_) => {}
        }
    }
    Some(solutions)
}
