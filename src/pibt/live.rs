//! What live fields let change between steps: who is on the map, who is held, and the map itself.

use std::sync::Arc;

use super::body::Body;
use super::floor::{BLOCKED, CLOSED, EMPTY, claimed, is_standing};
use super::population::Slot;
use super::progress::Progress;
use super::{Executor, StateVersion};
use crate::Result;
use crate::distance::{LiveRecord, Whereabouts};
use crate::world::{Agent, Bonus, Cell, Junctions, Move, MoveSet, Point, Task};

impl Executor {
    /// Puts agents that are not on the map on their starts, which are empty and distinct.
    pub(crate) fn enter(&mut self, trips: &[(Agent, Task)]) {
        let goals = self.fields_mut().retarget(trips);
        for (&(agent, trip), (goal, _)) in trips.iter().zip(goals) {
            let (slot, population) = (Slot::new(self.state.present), &mut self.state.population);
            self.slots[population.agent[slot]] = self.slots[agent];
            population.copy(slot, self.slots[agent]);
            let probe = self.context.distances.probe(goal, self.context.distances.instance().grid().cell(trip.start));
            let arrival = if trip.is_parked() { self.state.steps as u32 } else { 0 };
            population.reset(
                slot,
                agent,
                Body::new(probe, &self.context.layout),
                Progress { arrival, ..Progress::default() },
            );
            self.state.present += 1;
        }
        self.renumber(trips.is_empty());
    }

    /// Takes distinct agents off the map.
    pub(crate) fn leave(&mut self, agents: &[Agent]) {
        self.hold(agents, false);
        for &agent in agents {
            self.state.present -= 1;
            let (slot, last, population) =
                (self.slots[agent], Slot::new(self.state.present), &mut self.state.population);
            let body = population.body[slot];
            self.floor.marks[body.spot()] = EMPTY;
            self.slots[population.agent[last]] = slot;
            population.copy(last, slot);
            population.reset(last, agent, body.absent(agent), Progress::default());
        }
        self.renumber(agents.is_empty());
    }

    /// To be called when the slots have been changed by hand.
    fn renumber(&mut self, is_as_it_was: bool) {
        if !is_as_it_was {
            self.state_version = StateVersion::new();
            self.index();
        }
    }

    /// Adds agents that are not on the map, up to so many in all. Nothing changes if their fields do not fit.
    pub(crate) fn extend_to(&mut self, agents: usize) -> Result<()> {
        self.fields_mut().extend_to(agents)?;
        let (somewhere, population) = (self.state.population.body[0], &mut self.state.population);
        let (old, table) = (population.agent.len(), population.progress_table.clone());
        population.agent.extend((old..agents).map(Agent::new));
        population.body.extend((old..agents).map(|agent| somewhere.absent(Agent::new(agent))));
        population.last_move.resize(agents, Move::WAIT);
        population.bonus.resize(agents, Bonus::NONE);
        population.progress_table.fill(agents, |slot| if slot < old { table.get(slot) } else { Progress::default() });
        self.slots.resize(agents, Slot(0));
        self.renumber(false);
        Ok(())
    }

    /// Pins agents for an unknown time, so that routes go round them; or lets them go.
    pub(crate) fn hold(&mut self, agents: &[Agent], is_held: bool) {
        for &agent in agents {
            match (self.pinned.binary_search(&agent), is_held) {
                (Err(place), true) => self.pinned.insert(place, agent),
                (Ok(place), false) => _ = self.pinned.remove(place),
                _ => continue,
            }
            let here = self.position(self.slot(agent));
            self.fields_mut().set_held(here, is_held);
        }
    }

    pub(crate) fn is_held(&self, slot: Slot) -> bool {
        self.distances().live().is_some_and(|live| live.is_held(self.probe(slot).cell)) && self.is_pinned(slot)
    }

    /// Blocks or frees cells of the map on which nobody stands.
    pub(crate) fn set_blocked(&mut self, points: &[Point], is_blocked: bool) {
        self.fields_mut().set_blocked(points, is_blocked);
        let instance = self.context.distances.instance();
        for &point in points {
            self.floor.marks[self.context.layout.spot(point)] = if is_blocked { BLOCKED } else { EMPTY };
        }
        self.context.junctions = Arc::new(Junctions::new(instance.grid(), instance.model()));
        (self.context.dead_ends, self.state_version) = (Arc::default(), StateVersion::new());
    }

    /// To be called before each step. Returns the agents whose fields or goals it has changed, in rising order.
    pub(crate) fn renew_fields(&mut self) -> Vec<Agent> {
        let whereabouts =
            |slot| Whereabouts { agent: self.agent(slot), here: self.position(slot), stuck: self.progress(slot).stuck };
        let (all, now) = (Vec::from_iter(Slot::all(self.state.present).map(whereabouts)), self.state.steps as u32);
        let renewed = self.fields_mut().renew_live(now, all.iter().copied());
        let fields = self.context.distances.clone();
        let Some(live) = fields.live() else { return renewed };

        // 1. An agent with a new goal begins its count afresh. Any other must still beat its best so far.
        let mut redirected = Vec::new();
        for &agent in &renewed {
            let slot = self.slot(agent);
            let (probe, old) = (self.probe(slot), self.progress(slot));
            let remaining = live.remaining(agent, probe.here);
            if live.goal(agent) != probe.goal || old.remaining == 0 && !probe.has_arrived() {
                redirected.push((agent, live.goal(agent), remaining.max(1)));
            } else if !probe.has_arrived() {
                self.state.population.progress_table.set(slot.index(), Progress { remaining: remaining.max(1), ..old });
            }
        }
        self.redirect(redirected.into_iter());

        // 2. To be held, or to wait for a zone, is no jam.
        for (slot, Whereabouts { agent, here, stuck }) in Slot::all(all.len()).zip(all) {
            if stuck > 0 && (live.waits_for_a_zone(agent, here) || self.is_held(slot)) {
                let progress = Progress { stuck: 0, ..self.progress(slot) };
                self.state.population.progress_table.set(slot.index(), progress);
            }
        }
        renewed
    }

    /// Where an agent must end. Its goal is another while it leaves a zone.
    pub(crate) fn destination(&self, slot: Slot) -> Point {
        self.distances().live().map_or(self.goal(slot).point, |live| live.destination(self.agent(slot)))
    }

    pub(crate) fn is_at_destination(&self, slot: Slot) -> bool {
        slot.index() < self.state.present && self.position(slot) == self.destination(slot)
    }

    /// The moves that the map and the zones allow an agent in the coming step, the wait included.
    pub(crate) fn allowed_moves(&self, slot: Slot) -> MoveSet {
        self.view().allowed(&self.probe(slot))
    }

    /// Has the coming step leave some cells empty if it can, and push whoever stands there.
    pub(crate) fn want_empty(&mut self, cells: Vec<Cell>) {
        self.wanted = cells;
    }

    /// Claims those cells for nobody. Returns the ones whose marks must be cleared before the moves are made.
    pub(super) fn reserve_wanted(&mut self) -> Vec<Cell> {
        let mut wanted = std::mem::take(&mut self.wanted);
        self.plan_anywhere(|planner| {
            wanted.retain(|&cell| {
                let spot = planner.view.layout.spot_of(cell);
                let mark = planner.marks.get(spot);
                if mark < CLOSED {
                    planner.marks.set(spot, claimed(Move::WAIT));
                }
                if is_standing(mark) {
                    planner.plan(planner.occupants[spot], 0);
                }
                mark < CLOSED
            });
        });
        wanted
    }

    /// Lets time pass while nobody is under way.
    pub(crate) fn skip_to(&mut self, time: u32) {
        self.state.steps = time.into();
        self.state.population.last_move.fill(Move::WAIT);
        self.renumber(false);
    }

    /// Takes the fields of a checkpoint, before its state. None, with nothing changed, if they are for other agents.
    pub(crate) fn restore_fields(&mut self, record: &LiveRecord) -> Option<()> {
        self.fields_mut().restore_live(record)
    }
}
