//! Once nobody is still to enter, what is left of a day is an ordinary instance, for the whole of completion.

use crate::complete::{Found, search_configurations};
use crate::plan::{Journey, Journeys};
use crate::solver::outcome::Outcome;
use crate::solver::pipeline::hopeless_tasks;
use crate::solver::run::Solver;
use crate::solver::settings::Settings;
use crate::support::memory::GIB;
use crate::support::stop::Stop;
use crate::world::{Conditions, Instance, Task, Zone};
use crate::{ErrorKind, Result};

/// Among one-way zones, the joint moves that are tried, in units of `--local-tries`.
const SEARCHES: u64 = 256;

/// Whether completion would have to keep to a zone from a time on. Only its search over configurations can.
pub(super) fn binds(zone: &Zone, time: u32) -> bool {
    zone.one_way.is_some() || zone.closed.is_some_and(|[_, opens]| opens > time + 1)
}

/// The agents on the map, as an instance in which the zones that still bind are obstacles. None if that cannot stand for
/// the day, or has no solution.
pub(super) fn remainder(instance: &Instance, journeys: &Journeys) -> Option<(Instance, Vec<usize>)> {
    let (mut grid, mut agents, mut tasks) = (instance.grid().clone(), Vec::new(), Vec::new());
    let zones = || instance.zones().iter().filter(|zone| binds(zone, journeys.steps));
    zones().flat_map(Zone::points).for_each(|point| grid.set_blocked(point, true));
    for (agent, (task, journey)) in instance.tasks().iter().zip(&journeys.each).enumerate() {
        let trip = Task { start: journey.entered.map(|_| journey.end(task.start))?, goal: task.goal };
        let may_rest = || zones().filter(|zone| zone.contains(task.goal)).all(|zone| zone.closed.is_none());
        if !(trip.is_parked() && (instance.vanishes() || !grid.is_free(task.goal) && may_rest())) {
            agents.push(agent);
            tasks.push(trip);
        }
    }
    let rest = Instance::new(grid, tasks, instance.moves()).ok()?;
    hopeless_tasks(&rest).is_none().then_some((rest, agents))
}

/// The same where agents must move within one-way zones, which the instance then keeps.
pub(super) fn remainder_in_zones(instance: &Instance, journeys: &Journeys) -> Option<(Instance, Vec<usize>)> {
    let trip = |(task, journey): (&Task, &Journey)| {
        journey.entered.map(|_| Task { start: journey.end(task.start), goal: task.goal })
    };
    let trips = instance.tasks().iter().zip(&journeys.each).map(trip).collect::<Option<_>>()?;
    let one_way = |zone: &Zone| zone.one_way.map(|heading| Zone::new(zone.from, zone.to).one_way(heading));
    let zones = Vec::from_iter(instance.zones().iter().filter_map(one_way));
    let closes_again = instance.zones().iter().any(|zone| binds(&Zone { one_way: None, ..*zone }, journeys.steps));
    (!instance.vanishes() && !closes_again && !zones.is_empty()).then_some(())?;
    let conditions = Conditions { zones, ..Conditions::default() };
    let rest = Instance::with_conditions(instance.grid().clone(), trips, instance.moves(), conditions).ok()?;
    Some((rest, (0..instance.agents()).collect()))
}

fn search_among_zones(solver: &mut Solver, settings: &Settings, stop: &Stop) -> Result<Outcome> {
    let (tries, memory) = (SEARCHES * u64::from(settings.completion.local_tries), solver.spare_bytes() as usize);
    match search_configurations(&mut solver.executor, tries, memory, stop) {
        Found::Plan(steps) => steps.iter().try_for_each(|moves| solver.recording.push(moves)).map(|()| Outcome::Solved),
        Found::Nothing(_) if stop.is_due() => Ok(Outcome::stopped_by(stop)),
        Found::Nothing(_) => Ok(Outcome::Standstill),
    }
}

/// Plans either remainder in so many bytes, and adds its steps to the journeys of its `agents`.
pub(super) fn complete(
    instance: &Instance,
    journeys: &mut Journeys,
    (rest, agents): (Instance, Vec<usize>),
    (settings, memory): (&Settings, u64),
    stop: &Stop,
) -> Result<Outcome> {
    let max_steps = settings.max_steps.map(|limit| limit.saturating_sub(journeys.steps.into()));
    let settings = Settings { max_steps, memory: Some(memory as f64 / GIB), ..settings.clone() };
    let mut solver = match Solver::new(&rest, &settings, stop) {
        Err(cause) if cause.kind() == ErrorKind::Input => return Ok(Outcome::OutOfMemory),
        Ok(None) => return Ok(Outcome::stopped_by(stop)),
        built => built.map(Stop::never_came)?,
    };
    let outcome = match rest.has_conditions() {
        true => search_among_zones(&mut solver, &settings, stop)?,
        false => solver.run(&mut stop.clone())?,
    };
    let (added, origin) = (Journeys::of(&solver.recording)?, journeys.steps);
    for ((&agent, task), Journey { moves, .. }) in agents.iter().zip(rest.tasks()).zip(&added.each) {
        let mut place = task.start;
        for (time, &step) in (origin..).zip(moves) {
            if instance.vanishes() && place == task.goal {
                break;
            }
            journeys.each[agent].push(time, step);
            place = step.apply(place);
        }
    }
    journeys.steps += added.steps;
    Ok(outcome)
}
