//! The network's correction of the prices: a toll on each goal, for what pushing its agent off would cost.
//!
//! An agent pays for every step up to its last arrival, so a push costs all the time that it has rested. But it costs
//! nothing if somebody else will push that agent later anyway. The network forecasts for each agent the chance that nobody
//! will, and the toll is the rest times that chance. Routes then go round those who can stay, and through those who cannot.

use super::counters::AgentCounters;
use crate::Result;
use crate::distance::Prices;
use crate::network::cpu::Cpu;
use crate::network::interface::{Network, Policy};
use crate::network::reference::sigmoid;
use crate::network::shape::{CANDIDATE_FEATURES, ROUTE_FEATURES};
use crate::network::snapshot::Snapshot;
use crate::network::weights::Weights;
use crate::pibt::{Executor, Slot};
use crate::traffic::{Census, goal_share};
use crate::world::Move;

/// Agents that are forecast at a time, which bounds the memory.
const BATCH: usize = 1 << 16;
/// The rest that a push would end is that so far, plus this share of a journey, less this share of the agent's way left.
const PUSH_DELAY: f32 = 0.16;
const WAY_SHARE: f32 = 0.6;
/// Only a share of it is charged, as a detour also holds up others. All these were chosen on generated maps.
const REST_SHARE: f32 = 0.65;
/// In moves: the most for the rest, and what any settled agent costs beside it.
const DEAREST_TOLL: f32 = 14.0;
const SETTLED_TOLL: f32 = 0.8;

pub(crate) type RouteFeatures = [f32; ROUTE_FEATURES];

/// Whoever corrects the prices when they are renewed.
pub(crate) trait Steerer {
    /// The contested agents, summed over the steps so far.
    fn contests(&self) -> u64;

    /// Adds the tolls on the goals.
    fn steer(&mut self, executor: &Executor, census: &Census, prices: &mut Prices) -> Result<()>;
}

/// In moves.
fn way_left(executor: &Executor, slot: Slot) -> f32 {
    executor.remaining(slot) as f32 / 100.0
}

/// What a census says of an agent's goal.
pub(crate) fn route_features(executor: &Executor, census: &Census, slot: Slot) -> RouteFeatures {
    let passage = census.passage(executor.instance().grid().cell(executor.goal(slot).point));
    let (way, flag) = (way_left(executor, slot), |holds: bool| f32::from(u8::from(holds)));
    let in_journeys = |moves: f32| moves / (moves.abs() + census.journey.max(1.0) / 2.0);
    let is_passed_later = flag(passage.last as f32 > way);
    [
        passage.routes.ln_1p(),
        is_passed_later,
        is_passed_later * passage.routes.ln_1p(),
        in_journeys(passage.last as f32 - way),
        in_journeys(way),
        in_journeys(executor.rested(slot) as f32),
        executor.active_count() as f32 / executor.instance().agents() as f32,
        executor.instance().agents() as f32 / executor.instance().grid().free_count() as f32,
    ]
}

/// In moves, for an agent whose rest lasts with this chance.
fn toll(executor: &Executor, slot: Slot, journey: f32, chance: f32) -> f32 {
    let rest = executor.rested(slot) as f32 + PUSH_DELAY * journey - WAY_SHARE * way_left(executor, slot);
    (chance * REST_SHARE * rest).clamp(0.0, DEAREST_TOLL) + if executor.is_settled(slot) { SETTLED_TOLL } else { 0.0 }
}

/// Makes some agents a snapshot's targets. Only their states matter, so each gets one blank candidate.
pub(crate) fn aim_at(snapshot: &mut Snapshot, slots: impl Iterator<Item = Slot>) {
    snapshot.clear_targets();
    snapshot.targets.extend(slots.map(|slot| slot.0));
    let count = snapshot.targets.len();
    snapshot.candidate_ends.extend(1..=count as u32);
    snapshot.candidate_moves.resize(count, Move::WAIT);
    snapshot.candidate_keys.resize(count, 0);
    snapshot.candidate_features.resize(count, [0; CANDIDATE_FEATURES]);
}

/// The network's part of the forecast for every agent of a snapshot.
pub(crate) fn rest_logits(network: &mut Cpu, snapshot: &mut Snapshot, policy: &Policy) -> Result<Vec<f32>> {
    let mut logits = Vec::with_capacity(snapshot.agents());
    for first in (0..snapshot.agents()).step_by(BATCH) {
        aim_at(snapshot, (first..snapshot.agents().min(first + BATCH)).map(Slot::new));
        logits.extend(network.scores(snapshot, policy)?.rest_logits);
    }
    Ok(logits)
}

/// The part of the forecast that the host computes.
#[derive(Clone, Debug)]
pub(crate) struct Steering {
    route_weights: RouteFeatures,
}

impl Steering {
    pub(crate) fn new(weights: &Weights) -> Self {
        Self { route_weights: std::array::from_fn(|feature| weights.get("rest.routes.weight").values[feature]) }
    }

    /// Adds every agent's toll, given the network's part of its forecast by slot.
    pub(crate) fn add_tolls(&self, executor: &Executor, census: &Census, prices: &mut Prices, rest_logits: &[f32]) {
        let (grid, unit) =
            (executor.instance().grid(), f32::from(prices.unit()) * goal_share(executor.instance().model()));
        for (slot, logit) in executor.slots().zip(rest_logits) {
            let features = route_features(executor, census, slot);
            let by_routes: f32 = features.iter().zip(self.route_weights).map(|(value, weight)| value * weight).sum();
            let toll = toll(executor, slot, census.journey, sigmoid(logit + by_routes));
            prices.add_entry_toll(grid, grid.cell(executor.goal(slot).point), (toll * unit + 0.5) as u8);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::distance::{Distances, Heuristic};
    use crate::support::stop::Stop;
    use crate::{Instance, Moves};

    #[test]
    fn a_goal_costs_the_rest_that_a_push_would_end_times_the_chance_that_it_lasts() {
        let tasks = [([1, 0], [1, 0]), ([4, 0], [4, 0]), ([0, 1], [29, 1])];
        let instance = Instance::from_rows(&[&".".repeat(30), &".".repeat(30)], &tasks, Moves::Straight);
        let (grid, stop) = (instance.grid(), Stop::default());
        let mut prices = Prices::free(grid, instance.model());
        let fields = Distances::priced(&instance, Heuristic::Exact, prices.clone(), vec![0, 0, 2900], u64::MAX, &stop);
        let mut executor = Executor::new(fields.unwrap().unwrap().into(), Default::default(), 1);
        (0..10).for_each(|_| executor.step());

        let census = Census::take(executor.distances(), &[], 25.0, 1, &stop);
        let steering = Steering { route_weights: [0.0; ROUTE_FEATURES] };
        steering.add_tolls(&executor, &census, &mut prices, &[30.0, -30.0, 30.0]);
        let entry = |[x, y]: [u32; 2]| prices.of(grid.cell([x - 1, y, 0]), Move(14)) - prices.unit();
        // In quarters of a move: 0.65 · (10 + 4) + 0.8 for a sure rest, 0.8 for none, and 0.65 · (4 − 0.6 · 19) is below 0.
        assert_eq!([[1, 0], [4, 0], [29, 1], [7, 0]].map(entry), [40, 3, 0, 0]);
    }
}
