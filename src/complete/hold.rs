//! Frontier holding: agents that have been on their goals keep out of the approach of the foremost unresolved ones.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use crate::pibt::{Executor, Slot};
use crate::world::{Bonus, Cell, Move};

/// The most agents whose approach is kept clear.
const FRONTIER: usize = 64;
/// What a move into an approach is charged, in hundredths: more than a step back.
const PENALTY: i16 = 400;

/// The first cells of an agent's way, each with the move that leads back. Its own cell comes first.
fn approach(executor: &Executor, slot: Slot, length: usize) -> Vec<(Cell, Move)> {
    let probe = executor.probe(slot);
    let ahead = executor.distances().descent(probe).take(length).map(|(step, cell)| (cell, step.reversed()));
    std::iter::once((probe.cell, Move::WAIT)).chain(ahead).collect()
}

/// The first agent in a leader's approach that could only be driven on ahead of it, and the move that backs it out.
fn trapped(executor: &Executor, leader: Slot, approach: &[(Cell, Move)]) -> Option<(Slot, Move)> {
    let (grid, model) = (executor.instance().grid(), executor.instance().model());
    let is_inside = |cell: Cell| approach.iter().any(|&(other, _)| other == cell);
    let (index, slot) = (1..approach.len()).find_map(|index| Some((index, executor.occupant(approach[index].0)?)))?;
    let (goal, must_return) = (grid.cell(executor.goal(leader).point), is_inside(grid.cell(executor.goal(slot).point)));
    let is_exit = |cell: Cell| !is_inside(cell) && executor.occupant(cell).is_none();
    // Beyond the leader's goal there is no way back.
    let has_exit = |&(cell, _): &(Cell, Move)| {
        !(must_return && cell == goal) && model.valid(grid, cell).any(|step| is_exit(grid.neighbour(cell, step)))
    };
    (is_inside(goal) && !approach[index..].iter().any(has_exit)).then_some((slot, approach[index].1))
}

/// One step, in which approaches of `length` cells are cleared and kept clear. The bonuses are afterwards as they were.
pub(super) fn step_holding(executor: &mut Executor, length: usize) {
    let (grid, model) = (executor.instance().grid(), executor.instance().model());
    let mut frontier: Vec<Slot> = executor.active().collect();
    frontier.sort_unstable_by_key(|&slot| (Reverse(executor.priority(slot)), executor.agent(slot)));
    let (mut kept_clear, mut leaders, mut backing) = (BTreeSet::new(), BTreeSet::new(), Vec::new());
    // Of two agents whose approaches meet, only the higher has one.
    for slot in frontier.into_iter().take(FRONTIER) {
        let cells = approach(executor, slot, length);
        if !cells.iter().any(|(cell, _)| kept_clear.contains(cell)) {
            kept_clear.extend(cells.iter().map(|&(cell, _)| cell));
            leaders.insert(slot);
            backing.extend(trapped(executor, slot, &cells));
        }
    }
    let mut held: BTreeMap<Slot, Vec<Move>> = BTreeMap::new();
    for &cell in &kept_clear {
        for step in model.valid(grid, cell) {
            let has_arrived = |&slot: &Slot| executor.is_settled(slot) || executor.progress(slot).arrival > 0;
            let neighbour = executor.occupant(grid.neighbour(cell, step));
            if let Some(slot) = neighbour.filter(|slot| has_arrived(slot) && !leaders.contains(slot)) {
                held.entry(slot).or_default().push(step.reversed());
            }
        }
    }
    let mut before = Vec::new();
    for (slot, steps) in held {
        let mut bonus = Bonus::NONE;
        for ((entry, amount), step) in bonus.moves.iter_mut().zip(&mut bonus.amounts).zip(steps) {
            (*entry, *amount) = (step, -PENALTY);
        }
        before.push((executor.agent(slot), executor.bonus(slot)));
        executor.set_bonus(slot, bonus);
    }
    if backing.is_empty() || !executor.try_step(&backing) {
        executor.step();
    }
    before.into_iter().for_each(|(agent, bonus)| executor.set_bonus(executor.slot(agent), bonus));
}
