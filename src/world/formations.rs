//! The places where goals lie so close together that they form a solid body.
//!
//! A goal's *depth* is the number of straight moves from it to the nearest free cell that is no goal.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::{Cell, Instance, Move, MoveSet};

/// A body is at least so deep. PIBT gets through thinner ones by itself.
const LEAST_DEPTH: u32 = 4;

/// The solid bodies among the goals of an instance.
pub(crate) struct Formations {
    /// By cell, the straight moves to a lesser depth. They are there for exactly the cells of a body. It is allocated
    /// zeroed, so only the pages of the bodies take memory.
    outward: Vec<u32>,
}

/// A bit for each cell.
struct GoalCells(Vec<u64>);

impl GoalCells {
    fn of(instance: &Instance) -> Self {
        let mut words = vec![0_u64; instance.grid().cell_count().div_ceil(64)];
        for cell in instance.tasks().iter().map(|task| instance.grid().cell(task.goal)) {
            words[cell as usize / 64] |= 1 << (cell % 64);
        }
        Self(words)
    }

    fn contains(&self, cell: Cell) -> bool {
        self.0[cell as usize / 64] >> (cell % 64) & 1 == 1
    }
}

fn neighbours(instance: &Instance, cell: Cell) -> impl Iterator<Item = (Move, Cell)> {
    let (grid, straight) = (instance.grid(), instance.model().without_diagonals().all.without(Move::WAIT));
    straight.map(move |step| (step, grid.neighbour(cell, step))).filter(|&(_, next)| grid.is_free_cell(next))
}

/// The depths of the goals that have no neighbours but goals. One from which no way leads out is left out.
fn inner_depths(instance: &Instance, goals: &GoalCells) -> FxHashMap<Cell, u32> {
    let (grid, tasks) = (instance.grid(), instance.tasks());
    let is_inner = |&cell: &Cell| neighbours(instance, cell).all(|(_, next)| goals.contains(next));
    let inner: Vec<_> =
        tasks.par_iter().with_min_len(1 << 12).map(|task| grid.cell(task.goal)).filter(is_inner).collect();

    let is_second = |&cell: &Cell| neighbours(instance, cell).any(|(_, next)| !is_inner(&next));
    let (mut layer, mut depth) = (Vec::from_iter(inner.into_iter().filter(is_second)), 2);
    let mut depths = FxHashMap::from_iter(layer.iter().map(|&cell| (cell, depth)));
    while !layer.is_empty() {
        depth += 1;
        let around = layer.into_iter().flat_map(|cell| neighbours(instance, cell)).map(|(_, next)| next);
        layer = around
            .filter(is_inner)
            .filter(|&next| !depths.contains_key(&next) && depths.insert(next, depth).is_none())
            .collect();
    }
    depths
}

impl Formations {
    /// None if there is no body.
    pub(crate) fn find(instance: &Instance) -> Option<Self> {
        let goals = GoalCells::of(instance);
        let depths = inner_depths(instance, &goals);
        // A corridor full of goals is deep too, but each of its cells lies on a wall.
        let all_round = instance.model().without_diagonals().all.size() as usize - 1;
        let is_core =
            |&(cell, depth): &(Cell, u32)| depth >= LEAST_DEPTH && neighbours(instance, cell).count() == all_round;
        let mut open = Vec::from_iter(depths.iter().map(|(&cell, &depth)| (cell, depth)).filter(is_core));
        let mut outward = (!open.is_empty()).then(|| vec![0; instance.grid().cell_count()])?;

        // A body is its cores, the deep goals that touch them, and all that lies outward of those.
        let depth_of = |cell: Cell| depths.get(&cell).copied().unwrap_or_else(|| goals.contains(cell).into());
        while let Some((cell, depth)) = open.pop() {
            if depth == 0 || outward[cell as usize] != 0 {
                continue;
            }
            for (step, next) in neighbours(instance, cell) {
                let other = depth_of(next);
                outward[cell as usize] |= u32::from(other < depth) << step.index();
                open.extend((other < depth || other >= LEAST_DEPTH).then_some((next, other)));
            }
        }
        Some(Self { outward })
    }

    /// The moves that lead towards the surface, from a cell of a body.
    #[inline(always)]
    pub(crate) fn outward(&self, cell: Cell) -> Option<MoveSet> {
        Some(self.outward[cell as usize]).filter(|&moves| moves != 0).map(MoveSet)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Grid, Moves, Task};

    /// The agents stand on their goals, which fill a box of a map.
    fn filled(size: [u32; 2], first: u32, [width, height]: [u32; 2]) -> Instance {
        let points = (0..width * height).map(|index| [first + index % width, first + index / width, 0]);
        let tasks = points.map(|goal| Task { start: goal, goal }).collect();
        Instance::new(Grid::new([size[0], size[1], 1]).unwrap(), tasks, Moves::Straight).unwrap()
    }

    #[test]
    fn the_way_out_of_a_square_leads_to_its_nearest_sides() {
        let instance = filled([11, 11], 2, [7, 7]);
        let formations = Formations::find(&instance).unwrap();
        let outward = |x, y| {
            formations.outward(instance.grid().cell([x, y, 0])).map(|moves| Vec::from_iter(moves.map(Move::offset)))
        };
        assert_eq!(outward(3, 5), Some(vec![[-1, 0, 0]]));
        assert_eq!(outward(5, 8), Some(vec![[0, 1, 0]]));
        assert_eq!(outward(5, 5).unwrap().len(), 4);
        assert_eq!(outward(1, 5), None);
    }

    #[test]
    fn thin_shapes_corridors_and_full_maps_are_no_bodies() {
        for instance in [filled([20, 20], 2, [16, 6]), filled([20, 1], 0, [12, 1]), filled([9, 9], 0, [9, 9])] {
            assert!(Formations::find(&instance).is_none());
        }
    }
}
