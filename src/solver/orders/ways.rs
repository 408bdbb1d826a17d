//! The fewest steps between cells, for a robot that is alone on the map.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::world::{Cell, Instance, Move, Point};

/// Searches whose time follows the cells that they look at, and not the map.
pub(super) struct WayFinder<'a> {
    instance: &'a Instance,
    /// By cell, one more than the fewest steps so far, or 0. It is allocated zeroed, so that only the pages in use take memory.
    reached: Vec<u32>,
    touched: Vec<Cell>,
}

impl<'a> WayFinder<'a> {
    pub(super) fn new(instance: &'a Instance) -> Self {
        Self { instance, reached: vec![0; instance.grid().cell_count()], touched: Vec::new() }
    }

    /// A* for the nearest wanted cell and its steps. `bound` must not overrate the steps that are left from a cell.
    fn search(
        &mut self,
        from: Point,
        bound: impl Fn(Cell) -> u32,
        is_wanted: impl Fn(Cell) -> bool,
    ) -> Option<(Cell, u32)> {
        let (grid, model) = (self.instance.grid(), self.instance.model());
        self.touched.drain(..).for_each(|cell| self.reached[cell as usize] = 0);
        // Among equal estimates, the cell that has come farthest goes first.
        let mut open = BinaryHeap::from([(Reverse(0), 0, grid.cell(from))]);
        while let Some((_, steps, cell)) = open.pop() {
            if is_wanted(cell) {
                return Some((cell, steps));
            }
            for next in model.valid(grid, cell).without(Move::WAIT).map(|step| grid.neighbour(cell, step)) {
                let known = &mut self.reached[next as usize];
                if *known == 0 || steps + 2 < *known {
                    self.touched.extend((*known == 0).then_some(next));
                    *known = steps + 2;
                    open.push((Reverse(steps + 1 + bound(next)), steps + 1, next));
                }
            }
        }
        None
    }

    pub(super) fn nearest(&mut self, from: Point, is_wanted: impl Fn(Cell) -> bool) -> Option<Cell> {
        self.search(from, |_| 0, is_wanted).map(|(cell, _)| cell)
    }

    pub(super) fn steps(&mut self, from: Point, to: Point) -> Option<u32> {
        let (grid, has_diagonals) = (self.instance.grid(), self.instance.model().has_diagonals());
        let bound = |cell: Cell| {
            let [x, y, z] = [0, 1, 2].map(|axis| grid.point(cell)[axis].abs_diff(to[axis]));
            if has_diagonals { x.max(y).max(z) } else { x + y + z }
        };
        self.search(from, bound, |cell| cell == grid.cell(to)).map(|(_, steps)| steps)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Moves;

    #[test]
    fn ways_lead_round_walls() {
        let rows = ["..@..", "..@..", "....."];
        for (moves, steps) in [(Moves::Straight, 6), (Moves::StrictDiagonal, 6), (Moves::Diagonal, 4)] {
            let instance = Instance::from_rows(&rows, &[([0, 0], [0, 0])], moves);
            let (mut finder, cell) = (WayFinder::new(&instance), |x, y| instance.grid().cell([x, y, 0]));
            assert_eq!(finder.steps([1, 0, 0], [3, 0, 0]), Some(steps));
            assert_eq!(finder.nearest([1, 0, 0], |at| at == cell(3, 0) || at == cell(0, 2)), Some(cell(0, 2)));
            assert_eq!(finder.steps([4, 2, 0], [4, 2, 0]), Some(0));
        }
    }
}
