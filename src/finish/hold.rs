//! Frontier holding: agents that have been on their goals keep out of the approach of the foremost unresolved ones.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use crate::pibt::Executor;
use crate::world::{Bonus, CENTI_STRAIGHT, Cell, Move};

/// The most agents whose approach is kept clear.
const FRONTIER: usize = 64;
/// What a move into an approach is charged, in hundredths: more than a step back.
const PENALTY: i16 = 400;

/// The cell of an agent and the next `length` on its way.
fn approach(executor: &Executor, slot: usize, length: usize) -> Vec<Cell> {
    let (distances, instance) = (executor.distances(), executor.instance());
    let mut probe = executor.probe(slot);
    let mut cells = vec![probe.cell];
    while probe.here != probe.goal && cells.len() <= length {
        let slack = distances.slack_at(&probe);
        let best = instance.model().valid(instance.grid(), probe.cell).min_by_key(|step| slack[step.index()]);
        let Some(step) = best.filter(|step| u32::from(slack[step.index()]) < CENTI_STRAIGHT) else { break };
        probe = distances.moved(&probe, step);
        cells.push(probe.cell);
    }
    cells
}

/// One step, in which approaches of `length` cells are kept clear. The bonuses are afterwards as they were.
pub(super) fn step_holding(executor: &mut Executor, length: usize) {
    let (grid, model) = (executor.instance().grid(), executor.instance().model());
    let mut frontier: Vec<usize> = executor.active().collect();
    frontier.sort_unstable_by_key(|&slot| (Reverse(executor.priority(slot)), executor.agent(slot)));
    let (mut kept_clear, mut leaders) = (BTreeSet::new(), BTreeSet::new());
    // Of two agents whose approaches meet, only the higher has one.
    for slot in frontier.into_iter().take(FRONTIER) {
        let cells = approach(executor, slot, length);
        if !cells.iter().any(|cell| kept_clear.contains(cell)) {
            kept_clear.extend(cells);
            leaders.insert(slot);
        }
    }
    let mut held: BTreeMap<usize, Vec<Move>> = BTreeMap::new();
    for &cell in &kept_clear {
        for step in model.valid(grid, cell) {
            let has_arrived = |&slot: &usize| executor.is_settled(slot) || executor.progress(slot).arrival > 0;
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
    executor.step();
    before.into_iter().for_each(|(agent, bonus)| executor.set_bonus(executor.slot(agent), bonus));
}
