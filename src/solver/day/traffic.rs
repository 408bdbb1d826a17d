//! The agents of a day as they enter, move and vanish. Each borrows one of the executor's agents meanwhile, which is its *seat*.
//!
//! With departures, any journey can be *taken back*: the agent has then never entered, and the others' moves stay valid. That
//! frees a jam in which nobody can pass, and gets everybody out of a zone in time.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::gates::Gates;
use crate::Result;
use crate::distance::{Closure, Closures};
use crate::pibt::{Executor, Slot};
use crate::plan::{Journey, Journeys};
use crate::solver::run::Solver;
use crate::world::{Agent, Cell, Instance, Task};

/// So many cells of a stranded agent's way are cleared.
const CLEARED_CELLS: usize = 32;
/// Agents that stay may stand in each other's way whoever enters first. Each journey of theirs is taken back only so often.
const MOST_RETURNS: u8 = 4;

/// All of a day's state but its journeys. Part of a checkpoint: a change here needs a new planner revision.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(in crate::solver) struct DayState {
    gates: Gates,
    /// By seat, the number of its agent.
    riders: Vec<Option<usize>>,
    vanished: usize,
    /// The starts that were taken when their agents wanted to enter.
    taken: Vec<Cell>,
    /// The stranded agent for which starts are shut.
    favourite: Option<usize>,
    /// By agent, how often its journey was taken back for another's sake.
    returns: Vec<u8>,
    /// The most agents that had arrived, and the last time at which that rose or the day moved on otherwise.
    record: (usize, u32),
}

pub(super) struct DayTraffic<'a> {
    pub(super) instance: &'a Instance,
    /// By agent.
    shortest: &'a [f64],
    pub(super) journeys: Journeys,
    pub(super) state: DayState,
}

pub(super) fn closures(executor: &Executor) -> &Closures {
    executor.distances().live().expect("a day has live fields").closures()
}

impl DayState {
    /// By seat, where its agent stands.
    pub(in crate::solver) fn places(&self, instance: &Instance, journeys: &Journeys) -> Option<Vec<crate::Point>> {
        let place = |agent: usize| Some(journeys.each.get(agent)?.end(instance.tasks()[agent].start));
        self.riders.iter().map(|rider| rider.map_or(Some(crate::ABSENT), place)).collect()
    }
}

impl<'a> DayTraffic<'a> {
    /// Goes on exactly, with a solver that has the state of the same moment.
    pub(super) fn restored(instance: &'a Instance, shortest: &'a [f64], journeys: Journeys, state: DayState) -> Self {
        Self { instance, shortest, journeys, state }
    }

    /// Goes on from any valid journeys, with a solver that has nobody on its map.
    pub(super) fn new(
        instance: &'a Instance,
        shortest: &'a [f64],
        journeys: Journeys,
        solver: &mut Solver,
    ) -> Result<Self> {
        let (now, mut present) = (journeys.steps, Vec::new());
        let mut state = DayState { returns: vec![0; instance.agents()], record: (0, now), ..DayState::default() };
        for (agent, (task, journey)) in instance.tasks().iter().zip(&journeys.each).enumerate() {
            let trip = Task { start: journey.end(task.start), goal: task.goal };
            if journey.entered.is_none() {
                let time = release(closures(&solver.executor), instance, agent, shortest[agent] as u32);
                state.gates.expect(agent, instance.grid().cell(task.start), time);
            } else if instance.vanishes() && trip.is_parked() && journey.end_time() < Some(now) {
                state.vanished += 1;
            } else {
                present.push((agent, trip));
            }
        }
        let mut traffic = Self::restored(instance, shortest, journeys, state);
        solver.executor.skip_to(now);
        traffic.seat(solver, &present).map(|()| traffic)
    }

    pub(super) fn now(&self) -> u32 {
        self.journeys.steps
    }

    fn rider(&self, executor: &Executor, slot: Slot) -> usize {
        self.state.riders[executor.agent(slot)].expect("a seat on the map has an agent")
    }

    fn present(executor: &Executor) -> impl Iterator<Item = Slot> + use<> {
        Slot::all(executor.present_count())
    }

    /// The agents that stand on their goals, or have vanished there.
    pub(super) fn arrived(&self, executor: &Executor) -> usize {
        self.state.vanished + Self::present(executor).filter(|&slot| executor.is_at_destination(slot)).count()
    }

    pub(super) fn have_all_entered(&self) -> bool {
        self.state.gates.is_empty()
    }

    fn seat(&mut self, solver: &mut Solver, trips: &[(usize, Task)]) -> Result<()> {
        solver.seat(solver.executor.present_count() + trips.len())?;
        self.state.riders.resize(solver.executor.instance().agents(), None);
        let free = solver.executor.agents().zip(&mut self.state.riders).filter(|(_, rider)| rider.is_none());
        let take = |(&(agent, trip), (seat, rider)): (&(usize, Task), (Agent, &mut Option<usize>))| {
            *rider = Some(agent);
            (seat, trip)
        };
        solver.executor.enter(&Vec::from_iter(trips.iter().zip(free).map(take)));
        Ok(())
    }

    /// Takes the agents of some slots off the map, and returns them.
    fn unseat(&mut self, executor: &mut Executor, slots: impl IntoIterator<Item = Slot>) -> Vec<usize> {
        let seats = Vec::from_iter(slots.into_iter().map(|slot| executor.agent(slot)));
        executor.leave(&seats);
        seats.iter().filter_map(|&seat| self.state.riders[seat].take()).collect()
    }

    /// Lets in those who may enter now. Then those go who vanish, as they still stand on their goals at this time.
    pub(super) fn come_and_go(&mut self, solver: &mut Solver) -> Result<()> {
        let (now, tasks) = (self.now(), self.instance.tasks());
        let is_barred = |agent: usize| {
            let (task, arrival) = (&tasks[agent], now + self.shortest[agent] as u32);
            let mut barring = closures(&solver.executor).until(now).filter(|closure| closure.bars(task.start, now));
            barring.any(|closure| !(self.instance.vanishes() && closure.lets_land(task, arrival)))
        };
        let (entering, taken) = self.state.gates.admit(&solver.executor, is_barred, now);
        entering.iter().for_each(|&agent| self.journeys.each[agent].entered = Some(now));
        self.seat(solver, &Vec::from_iter(entering.iter().map(|&agent| (agent, tasks[agent]))))?;
        self.state.taken = taken;

        let executor = &mut solver.executor;
        let has_arrived = |slot: Slot| executor.is_at_destination(slot);
        if Self::present(executor)
            .any(|slot| has_arrived(slot) && Some(self.rider(executor, slot)) == self.state.favourite)
        {
            self.forget_the_favourite();
        }
        if self.instance.vanishes() {
            let landed = Vec::from_iter(Self::present(executor).filter(|&slot| has_arrived(slot)));
            self.state.vanished += self.unseat(executor, landed).len();
        }
        let (arrived, is_barred) = (self.arrived(executor), !closures(executor).in_force().is_empty());
        if arrived > self.state.record.0 || is_barred {
            self.state.record = (arrived, now);
        }
        Ok(())
    }

    fn forget_the_favourite(&mut self) {
        (self.state.favourite, self.state.gates.shut) = (None, BTreeSet::new());
    }

    /// Makes a step, or if nobody is under way goes on to the next time at which something happens, but not beyond `limit`.
    pub(super) fn advance(&mut self, solver: &mut Solver, limit: u32) -> Result<()> {
        let now = self.now();
        solver.renew_fields()?;
        let executor = &mut solver.executor;
        if executor.active_count() == 0 && self.state.taken.is_empty() && !self.has_a_queue_that_can_move(executor) {
            let events = [self.state.gates.next_departure(), closures(executor).next_change()];
            self.journeys.steps = events.into_iter().flatten().min().unwrap_or(0).clamp(now + 1, limit);
            self.state.record.1 = self.now();
            executor.skip_to(self.now());
            return Ok(());
        }
        executor.want_empty(self.state.taken.clone());
        solver.advance_on_renewed_fields()?;
        for slot in Self::present(&solver.executor) {
            let agent = self.rider(&solver.executor, slot);
            self.journeys.each[agent].push(now, solver.executor.last_move(slot));
        }
        self.journeys.steps += 1;
        Ok(())
    }

    /// Whether somebody waits at a start that is not barred, as behind an agent that vanished where it entered.
    fn has_a_queue_that_can_move(&self, executor: &Executor) -> bool {
        self.state.gates.starts().any(|start| !closures(executor).cover(self.instance.grid().point(start)))
    }

    /// Takes back the journeys of some slots' agents. Returns each agent with its start.
    fn take_back(&mut self, executor: &mut Executor, slots: impl IntoIterator<Item = Slot>) -> Vec<(usize, Cell)> {
        let agents = self.unseat(executor, slots);
        agents.iter().for_each(|&agent| self.journeys.each[agent] = Journey::default());
        if self.state.favourite.is_some_and(|favourite| agents.contains(&favourite)) {
            self.forget_the_favourite();
        }
        agents.into_iter().map(|agent| (agent, self.instance.grid().cell(self.instance.tasks()[agent].start))).collect()
    }

    /// Takes back the journeys of those whom a zone has closed on. Without departures it names one of them instead.
    pub(super) fn clear_closed_zones(&mut self, executor: &mut Executor) -> Option<(usize, Closure)> {
        let now = self.now();
        let closed =
            closures(executor).in_force().iter().filter(|closure| (closure.closes..closure.opens).contains(&now));
        let caught = |closure: &Closure| {
            let (closure, inside) =
                (*closure, Self::present(executor).filter(|&slot| closure.zone.contains(executor.position(slot))));
            Vec::from_iter(inside.map(|slot| (slot, closure)))
        };
        let mut caught = Vec::from_iter(closed.flat_map(caught));
        if !self.instance.has_departures() {
            return caught.first().map(|&(slot, closure)| (self.rider(executor, slot), closure));
        }
        caught.sort_by_key(|&(slot, closure)| (slot, std::cmp::Reverse(closure.opens)));
        caught.dedup_by_key(|&mut (slot, _)| slot);
        for ((agent, start), (_, closure)) in
            self.take_back(executor, caught.iter().map(|&(slot, _)| slot)).into_iter().zip(&caught)
        {
            self.state.gates.expect(agent, start, closure.opens);
        }
        None
    }

    /// The steps since the day last moved on.
    pub(super) fn idle_steps(&self) -> u32 {
        self.now() - self.state.record.1
    }

    /// Clears the way of the stranded agent that entered first, and shuts the starts of those taken back until it has arrived.
    /// If the day `is_stalled`, any agent under way counts as stranded, and a start that is taken is cleared too.
    /// False if nothing could be done.
    pub(super) fn free_the_stranded(&mut self, solver: &mut Solver, is_stalled: bool) -> bool {
        let stranded = Vec::from_iter(solver.stranded().into_iter().map(|seat| solver.executor.slot(seat)));
        let executor = &mut solver.executor;
        let candidates = if is_stalled { executor.active().collect() } else { stranded };
        let is_eligible =
            |&slot: &Slot| self.state.favourite.is_none_or(|favourite| favourite == self.rider(executor, slot));
        let seniority =
            |&slot: &Slot| (self.journeys.each[self.rider(executor, slot)].entered, self.rider(executor, slot));
        let chosen = candidates.into_iter().filter(is_eligible).min_by_key(seniority);

        let mut others = match chosen {
            Some(_) if is_stalled && self.instance.vanishes() => executor.active().collect(),
            Some(slot) => {
                let way = executor.distances().descent(executor.probe(slot)).take(CLEARED_CELLS);
                Vec::from_iter(way.filter_map(|(_, cell)| executor.occupant(cell)))
            }
            None => Vec::from_iter(
                self.state.taken.iter().filter_map(|&start| executor.occupant(start)).filter(|_| is_stalled),
            ),
        };
        others.retain(|&slot| Some(slot) != chosen && self.state.returns[self.rider(executor, slot)] < MOST_RETURNS);
        if others.is_empty() || !self.instance.has_departures() {
            return false;
        }
        for &slot in others.iter().filter(|_| !self.instance.vanishes()) {
            let agent = self.rider(executor, slot);
            self.state.returns[agent] += 1;
        }
        let favourite = chosen.map(|slot| self.rider(executor, slot));
        for (agent, start) in self.take_back(executor, others) {
            self.state.gates.put_back(agent, start);
            self.state.gates.shut.extend(favourite.map(|_| start));
        }
        self.state.favourite = favourite.or(self.state.favourite);
        self.state.record = (self.arrived(executor), self.now());
        true
    }
}

/// When an agent may enter. One that would find its goal barred waits off the map, which costs the same and hinders nobody.
fn release(closures: &Closures, instance: &Instance, agent: usize, journey: u32) -> u32 {
    let (task, departure) = (&instance.tasks()[agent], instance.departure(agent));
    let arrival = departure + journey;
    let bars = |closure: &&Closure| {
        closure.bars(task.goal, arrival) && !(instance.vanishes() && closure.lets_land(task, arrival))
    };
    closures.until(arrival).filter(bars).map(|closure| closure.opens.saturating_sub(journey)).fold(departure, u32::max)
}
