//! The end of a plan, put together from the solutions of many surroundings.
//!
//! Each solution begins as soon as the earlier ones have finished with its cells. So the plan grows by the longest chain
//! of solutions in one place, and not by the sum of the longest anywhere.

use std::collections::BTreeMap;

use crate::search::path::{Path, Time};
use crate::search::tail::Tail;
use crate::world::{Agent, Cell, Grid, Move};

/// Paths that solve some surroundings, from where the agents stand. They touch no other cells.
pub(super) struct LocalSolution {
    pub(super) cells: Vec<Cell>,
    pub(super) paths: Vec<(Agent, Path)>,
}

#[derive(Default)]
pub(super) struct PlanEnding {
    paths: BTreeMap<Agent, Path>,
    /// By cell, the steps until no move touches it any more.
    busy: BTreeMap<Cell, Time>,
}

impl PlanEnding {
    pub(super) fn add(&mut self, grid: &Grid, LocalSolution { cells, paths }: LocalSolution) {
        let begin = cells.iter().filter_map(|cell| self.busy.get(cell)).copied().max().unwrap_or(0);
        for (agent, path) in paths.into_iter().filter(|(_, path)| path.arrival() > 0) {
            let mut cell = path.start;
            for (end, &step) in (begin + 1..).zip(path.moves()).filter(|&(_, &step)| step != Move::WAIT) {
                // The corners count too, as strict diagonals must not cross.
                for touched in step.corners().chain([Move::WAIT, step]) {
                    let busy = self.busy.entry(grid.neighbour(cell, touched)).or_default();
                    *busy = end.max(*busy);
                }
                cell = grid.neighbour(cell, step);
            }
            let earlier = self.paths.remove(&agent).unwrap_or_else(|| Path::resting(path.start));
            let mut moves = earlier.moves().to_vec();
            moves.resize(begin as usize, Move::WAIT);
            moves.extend(path.moves());
            self.paths.insert(agent, Path::new(earlier.start, moves));
        }
    }

    pub(super) fn into_tail(self) -> Tail {
        let mut tail = Tail::default();
        self.paths.into_iter().for_each(|(agent, path)| tail.set(agent, path));
        tail
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_solution_waits_only_for_those_in_its_own_cells() {
        let (grid, mut ending) = (Grid::from_rows(&["........"]), PlanEnding::default());
        let mut add = |agent: u32, from: u32, steps: u32| {
            let cells: Vec<Cell> = (from..=from + steps).map(|x| grid.cell([x, 0, 0])).collect();
            let paths = vec![(Agent(agent), Path::new(cells[0], vec![Move(14); steps as usize]))];
            ending.add(&grid, LocalSolution { cells, paths });
        };
        add(0, 0, 3);
        add(1, 6, 1);
        add(0, 3, 1);
        add(2, 0, 1);
        assert_eq!(Vec::from_iter(ending.into_tail().paths().map(|(_, path)| path.arrival())), [4, 1, 3]);
    }
}
