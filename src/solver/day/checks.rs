//! What zones make impossible, found before any long work.

use crate::distance::WayFinder;
use crate::solver::outcome::Outcome;
use crate::solver::pipeline::cut_off_task;
use crate::world::{Instance, OneWays, Regions, Task, Zone};
use crate::{Error, Result};

/// The outcome and its cause in words, if some task cannot be done even by an agent that is alone.
pub(crate) fn impossible_task(instance: &Instance, finder: &WayFinder) -> Option<(Outcome, String)> {
    let (grid, tasks) = (instance.grid(), instance.tasks());
    let against_the_zones = || {
        let agent = finder.first_cut_off()?;
        let [start, goal] = [tasks[agent].start, tasks[agent].goal].map(|point| grid.show(point));
        Some(format!("one-way zones leave no way from the start {start} of agent {agent} to its goal {goal}"))
    };
    if let Some(cause) = cut_off_task(instance, &Regions::new(grid, instance.moves())).or_else(against_the_zones) {
        return Some((Outcome::Unreachable, cause));
    }
    trapped_at_the_start(instance, finder).map(|cause| (Outcome::Unsolvable, format!("there is no solution: {cause}")))
}

/// In words, an agent that must stand on its start at time 0, and cannot leave a zone before that closes.
fn trapped_at_the_start(instance: &Instance, finder: &WayFinder) -> Option<String> {
    let grid = instance.grid();
    let mut zones = instance.zones().iter().zip(1..).filter(|_| !instance.has_departures());
    zones.find_map(|(zone, number): (&Zone, usize)| {
        let [closes, _] = zone.closed?;
        let is_trapped = |task: &Task| {
            let lands =
                || instance.vanishes() && finder.steps(task.start, task.goal).is_some_and(|steps| steps < closes);
            let way_out = || finder.nearest(task.start, false, |cell| !zone.contains(grid.point(cell)));
            zone.contains(task.start) && !lands() && way_out().is_none_or(|(_, steps)| steps > closes)
        };
        let agent = instance.tasks().iter().position(is_trapped)?;
        let start = grid.show(instance.tasks()[agent].start);
        Some(format!("agent {agent} starts at {start}, and cannot leave zone {number} before that closes at {closes}"))
    })
}

/// Refuses zones that would trap an agent whose later goals may lie anywhere.
pub(in crate::solver) fn check_way_back(instance: &Instance) -> Result<()> {
    let grid = instance.grid();
    if let Some((cell, step)) = OneWays::new(instance).first_final_move() {
        let [from, to] = [grid.point(cell), step.apply(grid.point(cell))].map(|point| grid.show(point));
        let error = Error::input(format!("the one-way zones leave no way back from {to} to {from}"));
        return Err(error.with_hint("where goals keep changing, every one-way zone must be part of a loop"));
    }
    let has_closures = instance.zones().iter().any(|zone| zone.closed.is_some());
    let trapped = has_closures.then(|| trapped_at_the_start(instance, &WayFinder::new(instance))).flatten();
    trapped.map_or(Ok(()), |cause| Err(Error::input(cause)))
}
