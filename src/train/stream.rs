//! The new goals of a lifelong episode.

use std::sync::Arc;

use crate::guidance::counters::AgentCounters;
use crate::pibt::Executor;
use crate::support::random::{Random, mix};
use crate::world::{Agent, Point, RegionSampler, Regions};

/// An episode lasts so many mean journeys, so that most of it is past the calm of its start.
const JOURNEYS: u32 = 5;

#[derive(Clone)]
pub(super) struct GoalStream {
    sampler: Arc<RegionSampler>,
    stations: Vec<Point>,
    /// By agent.
    goals_reached: Vec<u32>,
    /// By agent, what remained of all its goals so far when it got them, in hundredths.
    pub(super) assigned: Vec<u32>,
    pub(super) last_step: u32,
}

impl GoalStream {
    pub(super) fn new(executor: &Executor, stations: Vec<Point>) -> Self {
        let (instance, remaining) = (executor.instance(), |agent| executor.remaining(executor.slot(agent)));
        let (sampler, assigned) = (
            RegionSampler::new(Regions::new(instance.grid(), instance.moves())),
            Vec::from_iter(executor.agents().map(remaining)),
        );
        let journey = assigned.iter().map(|hundredths| hundredths / 100 + 1).sum::<u32>() / assigned.len() as u32;
        let goals_reached = vec![0; assigned.len()];
        Self { sampler: Arc::new(sampler), stations, goals_reached, assigned, last_step: JOURNEYS * journey }
    }

    /// Gives a goal to every agent that has arrived, and returns those. A goal depends only on the agent and its earlier
    /// ones, so runs that are compared have the same.
    pub(super) fn dispatch(&mut self, executor: &mut Executor) -> Vec<Agent> {
        let arrived = Vec::from_iter(executor.agents().filter(|&agent| executor.is_settled(executor.slot(agent))));
        arrived.iter().for_each(|&agent| self.goals_reached[agent] += 1);
        let next = |&agent: &Agent| {
            let (cell, reached) = (executor.cell(executor.slot(agent)), self.goals_reached[agent]);
            let random = &mut Random::new(mix(mix(u64::from(agent.0) << 32 | u64::from(cell)) ^ u64::from(reached)));
            match self.stations.len() {
                count @ 1.. if (agent.0 + reached).is_multiple_of(2) => (agent, self.stations[random.below(count)]),
                _ => (agent, executor.instance().grid().point(self.sampler.other_cell(cell, random))),
            }
        };
        executor.set_goals(&Vec::from_iter(arrived.iter().map(next)));
        arrived.iter().for_each(|&agent| self.assigned[agent] += executor.remaining(executor.slot(agent)));
        arrived
    }
}
