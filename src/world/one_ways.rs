//! The moves that one-way zones forbid, and those from which they leave no way back.

use rustc_hash::FxHashMap;

use super::{Cell, Instance, Move, MoveSet, Zone};

/// The one-way zones of a map, by cell.
#[derive(Clone, Default)]
pub(crate) struct OneWays {
    /// By cell, the moves against a zone: from the cell, and from the move's end back to the cell. Empty without such zones.
    against: Vec<[u32; 2]>,
    /// The allowed moves after which an agent can never return.
    final_moves: FxHashMap<Cell, MoveSet>,
    /// By cell, a number that is equal for cells that can reach each other. Empty if there are no final moves.
    parts: Vec<u32>,
}

impl OneWays {
    pub(crate) fn new(instance: &Instance) -> Self {
        let (grid, mut one_ways) = (instance.grid(), Self::default());
        let zones = || instance.zones().iter().filter(|zone| zone.one_way.is_some());
        if zones().next().is_none() {
            return one_ways;
        }
        one_ways.against = vec![[0; 2]; grid.cell_count()];
        for (zone, point) in zones().flat_map(|zone| zone.points().map(move |point| (zone, point))) {
            for step in instance.model().all.filter(|&step| zone.forbids(point, step)) {
                one_ways.against[grid.cell(point) as usize][0] |= 1 << step.index();
                one_ways.against[grid.cell(step.apply(point)) as usize][1] |= 1 << step.reversed().index();
            }
        }
        let parts = one_ways.strong_parts(instance);
        for cell in zones().flat_map(Zone::points).map(|point| grid.cell(point)).filter(|&cell| grid.is_free_cell(cell))
        {
            let leaves = |&step: &Move| parts[grid.neighbour(cell, step) as usize] != parts[cell as usize];
            let moves = MoveSet::from_iter(one_ways.exits(instance, cell).filter(leaves));
            one_ways.final_moves.extend((moves.size() > 0).then_some((cell, moves)));
        }
        Self { parts: if one_ways.final_moves.is_empty() { Vec::new() } else { parts }, ..one_ways }
    }

    /// The moves from a cell that go against a zone.
    #[inline]
    pub(crate) fn forbidden(&self, cell: Cell) -> MoveSet {
        MoveSet(self.against.get(cell as usize).map_or(0, |against| against[0]))
    }

    /// The moves that the map and the zones allow from a free cell, the wait included.
    #[inline]
    pub(crate) fn exits(&self, instance: &Instance, cell: Cell) -> MoveSet {
        MoveSet(instance.model().valid(instance.grid(), cell).0 & !self.forbidden(cell).0)
    }

    /// The moves from a free cell to those cells from which the move back is allowed.
    #[inline]
    pub(crate) fn entrances(&self, instance: &Instance, cell: Cell) -> MoveSet {
        let against = self.against.get(cell as usize).map_or(0, |against| against[1]);
        MoveSet(instance.model().valid(instance.grid(), cell).0 & !against)
    }

    #[inline]
    pub(crate) fn final_moves(&self, cell: Cell) -> MoveSet {
        self.final_moves.get(&cell).copied().unwrap_or_default()
    }

    /// A move after which an agent can never return, with its origin.
    pub(crate) fn first_final_move(&self) -> Option<(Cell, Move)> {
        self.final_moves.iter().flat_map(|(&cell, &moves)| moves.map(move |step| (cell, step))).min()
    }

    /// Of two cells that the map connects, those with equal numbers can also reach each other by the zones' rules.
    pub(crate) fn part_of(&self, cell: Cell) -> u32 {
        self.parts.get(cell as usize).copied().unwrap_or(0)
    }

    /// The strongly connected components, by Kosaraju's two searches.
    fn strong_parts(&self, instance: &Instance) -> Vec<u32> {
        const UNSEEN: u32 = 0;
        const SEEN: u32 = u32::MAX;
        let (grid, mut finished, mut path) = (instance.grid(), Vec::new(), Vec::new());
        let mut parts = vec![UNSEEN; grid.cell_count()];

        // 1. List the cells in the order in which a search along the moves is done with them.
        for root in grid.free_cells() {
            if std::mem::replace(&mut parts[root as usize], SEEN) == UNSEEN {
                path.push((root, self.exits(instance, root)));
            }
            while let Some((cell, untried)) = path.last_mut() {
                let mut ends = untried.by_ref().map(|step| grid.neighbour(*cell, step));
                match ends.find(|&next| parts[next as usize] == UNSEEN) {
                    Some(next) => {
                        parts[next as usize] = SEEN;
                        path.push((next, self.exits(instance, next)));
                    }
                    None => finished.extend(path.pop().map(|(cell, _)| cell)),
                }
            }
        }

        // 2. From the last of those on, each search against the moves finds one part.
        let mut open = Vec::new();
        for root in finished.into_iter().rev() {
            open.push(root);
            while let Some(cell) = open.pop() {
                if parts[cell as usize] == SEEN {
                    parts[cell as usize] = root;
                    let origins = self.entrances(instance, cell).map(|step| grid.neighbour(cell, step));
                    open.extend(origins.filter(|&origin| parts[origin as usize] == SEEN));
                }
            }
        }
        parts
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Heading, Moves};

    #[test]
    fn a_lane_has_a_way_back_only_beside_another() {
        let lane = Zone::new([1, 0, 0], [2, 0, 0]).one_way(Heading::PlusX);
        for (rows, expected) in [(["....", ".@@.", "...."], None), (["....", ".@@.", ".@.."], Some([1, 0, 0]))] {
            let instance = Instance::from_rows(&rows, &[([0, 0], [3, 0])], Moves::Straight).with_zones(vec![lane]);
            let (one_ways, grid) = (OneWays::new(&instance), instance.grid());
            assert!(one_ways.forbidden(grid.cell([2, 0, 0])).eq([Move(12)]));
            assert_eq!(one_ways.first_final_move().map(|(cell, _)| grid.point(cell)), expected);
        }
    }
}
