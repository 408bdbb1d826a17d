//! Plans in which one agent moves at a time, which are far easier to find, and how to make their moves side by side.

use std::collections::BTreeMap;

use crate::world::{Cell, Grid, Instance, Move, MoveModel};

/// The moves that such a plan may use. Strict diagonals join nothing new, and could cross once made side by side.
pub(crate) fn model_in_turn(instance: &Instance) -> MoveModel {
    if instance.model().is_strict() { instance.model().without_diagonals() } else { instance.model() }
}

/// By agent, its moves when each is made as early as the order of visits to every cell allows.
/// `moves` lead from cell to cell.
pub(crate) fn side_by_side(grid: &Grid, starts: &[Cell], moves: &[(Cell, Cell)]) -> Vec<Vec<Move>> {
    let mut occupants: BTreeMap<Cell, usize> = starts.iter().copied().zip(0..).collect();
    let (mut paths, mut left_at) = (vec![Vec::new(); starts.len()], BTreeMap::new());
    for &(from, to) in moves {
        let agent = occupants.remove(&from).expect("only an agent moves");
        occupants.insert(to, agent);
        let time = paths[agent].len().max(left_at.get(&to).copied().unwrap_or(0));
        paths[agent].resize(time, Move::WAIT);
        paths[agent].extend(Move::between(grid.point(from), grid.point(to)));
        left_at.insert(from, time);
    }
    paths
}
