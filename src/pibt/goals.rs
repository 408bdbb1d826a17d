//! What a caller may change between steps: the goals, and where the agents stand.

use std::sync::Arc;

use super::Executor;
use super::body::Body;
use super::floor::standing;
use super::progress::Progress;
use crate::distance::{Distances, Goal, Intent, LabelCache};
use crate::world::{Agent, Move, Point, Task};

impl Executor {
    /// Puts the agents where they have really got to, by agent. The points are free, distinct and within reach.
    pub(crate) fn correct(&mut self, points: &[Point]) {
        let strays = Vec::from_iter(self.slots().filter(|&slot| self.position(slot) != points[self.agent(slot)]));
        for &slot in &strays {
            let (probe, point, fields) = (self.probe(slot), points[self.agent(slot)], self.distances());
            let (old, valid) = (self.progress(slot), self.instance().model().valid(self.instance().grid(), probe.cell));
            let remaining = match Move::between(probe.here, point).filter(|&step| valid.contains(step)) {
                _ if point == probe.goal.point => 0,
                Some(step) => {
                    old.remaining
                        + i32::from(fields.remaining_change(&probe, step, fields.slack_at(&probe)[step.index()]))
                }
                None => (100.0 * fields.bound_from(probe.goal, point)) as i32,
            };
            // A delay is no jam, so it does not count as a step without progress.
            let arrival = if point == probe.goal.point { self.state.steps as u32 } else { old.arrival };
            let progress = Progress { remaining, nearest: remaining.max(old.nearest), arrival, ..old };
            self.state.population.progress_table.set(slot.index(), progress);
        }
        if !strays.is_empty() {
            self.place(Vec::from_iter(self.slots().map(|slot| points[self.agent(slot)])));
        }
    }

    /// Gives some agents, in rising order, goals that they can reach. The fields must be changing ones.
    /// The state version stays, so the caller must tell whoever keeps a copy of the agents.
    pub(crate) fn set_goals(&mut self, goals: &[(Agent, Point)]) {
        let trip = |&(agent, goal): &(Agent, Point)| (agent, Task { start: self.position(self.slot(agent)), goal });
        let trips = Vec::from_iter(goals.iter().map(trip));
        let found = self.fields_mut().retarget(&trips);
        self.redirect(goals.iter().zip(found).map(|(&(agent, _), (goal, remaining))| (agent, goal, remaining)));
    }

    /// The fields, which are first copied if another executor shares them.
    pub(super) fn fields_mut(&mut self) -> &mut Distances {
        if Arc::get_mut(&mut self.context.distances).is_none() {
            self.context.distances = Arc::new(self.context.distances.forked());
        }
        Arc::get_mut(&mut self.context.distances).expect("a new copy has one owner")
    }

    /// Has agents set out for goals that the fields know, each with so many hundredths to go.
    pub(super) fn redirect(&mut self, goals: impl Iterator<Item = (Agent, Goal, i32)>) {
        let (fields, population, mut changed) = (&self.context.distances, &mut self.state.population, Vec::new());
        for (agent, goal, remaining) in goals {
            let slot = self.slots[agent];
            let (here, cell) = (population.body[slot].here(), population.cell(slot));
            let (was_settled, is_settled) = (population.is_settled(slot), here == goal.point);
            let arrival = if is_settled { self.state.steps as u32 } else { 0 };
            (population.body[slot], self.intents[slot]) =
                (Body::new(fields.probe(goal, cell), &self.context.layout), Intent::WAIT);
            population.progress_table.set(slot.index(), Progress { arrival, ..Progress::at(remaining) });
            if let Some(label_cache) = self.label_caches.get_mut(slot.index()) {
                *label_cache = LabelCache::NONE;
            }
            self.floor.marks[population.body[slot].spot()] = standing(population.last_move[slot], is_settled);
            let tile = self.state.tiling.tile_of(here);
            if is_settled {
                self.tiles[tile].arrived.push(slot);
                changed.extend((!was_settled).then_some(tile));
            } else if was_settled {
                self.tiles[tile].queue.push(slot);
                changed.push(tile);
            }
        }
        changed.sort_unstable();
        changed.dedup();
        for tile in changed {
            self.tiles[tile].queue.retain(|&slot| !population.is_settled(slot));
            self.tiles[tile].queue.sort();
        }
    }
}
