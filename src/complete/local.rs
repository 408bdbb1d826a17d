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

/// Connected cells around the ways of some stuck agents.
struct Surroundings {
    cells: Vec<Cell>,
    /// No move leads out, so what cannot be done here cannot be done at all.
    is_closed: bool,
}

/// The cells within `radius` moves of any active agent's way, in connected parts. None if they do not fit in memory.
fn surroundings(executor: &Executor, radius: u32, memory: usize, stop: &Stop) -> Option<Vec<Surroundings>> {
    let (grid, model) = (executor.instance().grid(), executor.instance().model());
    let around = |cell: Cell| model.valid(grid, cell).map(move |step| grid.neighbour(cell, step));
    let mut cells = BTreeSet::new();
    for probe in executor.active().map(|slot| executor.probe(slot)) {
        cells.extend(executor.distances().descent(probe).map(|(_, cell)| cell));
        cells.extend([probe.cell, grid.cell(probe.goal.point)]);
        (cells.len() * CELL_BYTES <= memory && !stop.is_due()).then_some(())?;
    }
    let mut rim: Vec<Cell> = cells.iter().copied().collect();
    for _ in 0..radius {
        let room = memory / CELL_BYTES - cells.len();
        rim = rim.into_iter().flat_map(around).filter(|&cell| cells.insert(cell)).take(room + 1).collect();
        (rim.len() <= room && !stop.is_due()).then_some(())?;
    }
    let mut parts = Vec::new();
    while let Some(first) = cells.pop_first() {
        let (mut part, mut next) = (vec![first], 0);
        while let Some(&cell) = part.get(next) {
            part.extend(around(cell).filter(|cell| cells.remove(cell)));
            next += 1;
        }
        part.sort_unstable();
        let is_closed = part.iter().all(|&cell| around(cell).all(|next| part.binary_search(&next).is_ok()));
        parts.push(Surroundings { cells: part, is_closed });
    }
    Some(parts)
}

/// The surroundings as an instance, and the slot of each of its agents. None if it is too large, or cuts an agent off.
fn cut_out(executor: &Executor, cells: &[Cell], memory: usize) -> Option<(Instance, Vec<Slot>)> {
    let (grid, moves) = (executor.instance().grid(), executor.instance().moves());
    let along = |axis: usize| cells.iter().map(move |&cell| grid.point(cell)[axis]);
    let corner = [0, 1, 2].map(|axis| along(axis).min().unwrap_or(0));
    let size = [0, 1, 2].map(|axis| along(axis).max().unwrap_or(0) + 1 - corner[axis]);
    let shifted = |point: Point| [0, 1, 2].map(|axis| point[axis].wrapping_sub(corner[axis]));
    (size.iter().map(|&side| side as usize + 2).product::<usize>() * 8 <= memory).then_some(())?;
    let mut map = Grid::blocked(size).ok()?;
    cells.iter().for_each(|&cell| map.set_blocked(shifted(grid.point(cell)), false));
    let slots: Vec<Slot> = cells.iter().filter_map(|&cell| executor.occupant(cell)).collect();
    let task =
        |&slot: &Slot| Task { start: shifted(executor.position(slot)), goal: shifted(executor.goal(slot).point) };
    let instance = Instance::new(map, slots.iter().map(task).collect(), moves).ok()?;
    let regions = Regions::new(instance.grid(), moves);
    let region = |point: Point| regions.of(instance.grid().cell(point));
    instance.tasks().iter().all(|task| region(task.start) == region(task.goal)).then_some((instance, slots))
}

/// How surroundings are solved.
#[derive(Clone, Copy)]
pub(super) enum Method {
    /// With this many tries, and with that many where the surroundings are closed. A search can wander, so exchanges of
    /// at most so many moves take its place if they are cheaper.
    Search { open: u64, closed: u64, exchanges: usize },
    /// With this many moves.
    Exchanges(usize),
}

/// Solves as many of the surroundings as the method can.
/// None if one of them proves that the whole instance has no solution.
pub(super) fn solve_surroundings(
    executor: &Executor,
    radius: u32,
    method: Method,
    memory: usize,
    stop: &Stop,
    random: &mut Random,
) -> Option<Vec<LocalSolution>> {
    let (mut solutions, share) = (Vec::new(), memory / 4);
    for Surroundings { cells, is_closed } in surroundings(executor, radius, share, stop).into_iter().flatten() {
        let Some((instance, slots)) = cut_out(executor, &cells, share).filter(|_| !stop.is_due()) else { continue };
        let as_paths = |moves: Vec<Vec<Move>>| -> Vec<_> {
            slots
                .iter()
                .zip(moves)
                .map(|(&slot, moves)| (executor.agent(slot), Path::new(executor.probe(slot).cell, moves)))
                .collect()
        };
        let by_exchanges =
            |moves: usize| sort_by_exchanges(&instance, moves.min(share / MOVE_BYTES), stop).map(as_paths);
        let paths = match method {
            Method::Exchanges(moves) => by_exchanges(moves),
            Method::Search { open, closed, exchanges } => {
                // Fields that do not fit only mean that this part is left to a later stage.
                let Ok(Some(fields)) = Distances::new(&instance, Heuristic::Exact, share as u64, stop) else {
                    continue;
                };
                let mut local = Executor::new(Arc::new(fields), executor.settings().clone(), random.bits());
                match search(&mut local, if is_closed { closed } else { open }, share, stop) {
                    Found::Plan(steps) => {
                        let found = as_paths(
                            (0..slots.len()).map(|agent| steps.iter().map(|moves| moves[agent]).collect()).collect(),
                        );
                        let cost =
                            |paths: &Vec<(_, Path)>| paths.iter().map(|(_, path)| u64::from(path.cost())).sum::<u64>();
                        std::iter::once(found).chain(by_exchanges(exchanges)).min_by_key(cost)
                    }
                    Found::Nothing(CompletionEnd::Unsolvable) if is_closed => return None,
                    Found::Nothing(_) => None,
                }
            }
        };
        solutions.extend(paths.map(|paths| LocalSolution { cells, paths }));
    }
    Some(solutions)
}
