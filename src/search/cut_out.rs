//! Some cells of a map as an instance of their own, on which all other cells are walls.

use std::collections::BTreeSet;

use crate::world::{Cell, Grid, Instance, Point, Regions, Task};

/// The cells that one move leads to, and the cell itself.
pub(crate) fn around(instance: &Instance, cell: Cell) -> impl Iterator<Item = Cell> {
    instance.model().valid(instance.grid(), cell).map(move |step| instance.grid().neighbour(cell, step))
}

/// The connected parts of some cells, each sorted.
pub(crate) fn parts(instance: &Instance, mut cells: BTreeSet<Cell>) -> impl Iterator<Item = Vec<Cell>> {
    std::iter::from_fn(move || {
        let (mut part, mut next) = (vec![cells.pop_first()?], 0);
        while let Some(&cell) = part.get(next) {
            part.extend(around(instance, cell).filter(|cell| cells.remove(cell)));
            next += 1;
        }
        part.sort_unstable();
        Some(part)
    })
}

/// `tasks` have the points of the whole map. None if the map would not fit in `memory` bytes, or cut an agent off.
pub(crate) fn cut_out(
    whole: &Instance,
    cells: &[Cell],
    tasks: impl Iterator<Item = Task>,
    memory: usize,
) -> Option<Instance> {
    let (grid, moves) = (whole.grid(), whole.moves());
    let along = |axis: usize| cells.iter().map(move |&cell| grid.point(cell)[axis]);
    let corner = [0, 1, 2].map(|axis| along(axis).min().unwrap_or(0));
    let size = [0, 1, 2].map(|axis| along(axis).max().unwrap_or(0) + 1 - corner[axis]);
    let shifted = |point: Point| [0, 1, 2].map(|axis| point[axis].wrapping_sub(corner[axis]));
    (size.iter().map(|&side| side as usize + 2).product::<usize>() * 8 <= memory).then_some(())?;
    let mut map = Grid::blocked(size).ok()?;
    cells.iter().for_each(|&cell| map.set_blocked(shifted(grid.point(cell)), false));
    let tasks = tasks.map(|task| Task { start: shifted(task.start), goal: shifted(task.goal) });
    let instance = Instance::new(map, tasks.collect(), moves).ok()?;
    let regions = Regions::new(instance.grid(), moves);
    let region = |point: Point| regions.of(instance.grid().cell(point));
    instance.tasks().iter().all(|task| region(task.start) == region(task.goal)).then_some(instance)
}
