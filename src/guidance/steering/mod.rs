//! Shows the traffic to the steering head, and returns what that decides.
//!
//! Every feature is a share, or is counted in typical journeys, so that it means the same at any size.

mod passages;
mod tokens;

use rayon::prelude::*;

use self::passages::Passages;
use self::tokens::{MacroGrid, TrafficTokens};
use super::counters::AgentCounters;
use crate::Result;
use crate::network::shape::OWN_FEATURES;
use crate::network::steering::{SteeringInput, SteeringOutput, TollFactors};
use crate::pibt::{Executor, Slot};
use crate::traffic::{Census, LONGEST_JOURNEY, TollWeights};
use crate::world::{Cell, Instance, Move, Point};

/// What the head has decided at one renewal.
pub(crate) struct Steering {
    regions: MacroGrid,
    /// By region.
    factors: Vec<TollFactors>,
    /// By slot, what is added to the precedence, in moves.
    shifts: Vec<f32>,
    /// From 0 to 1, how far both are followed. The head has learned from whole censuses, and that of a large crowd is a sample.
    trust: f32,
}

/// From 0 towards 1, and ½ at 1.
fn squashed(value: f32) -> f32 {
    value / (1.0 + value)
}

fn flag(is_set: bool) -> f32 {
    f32::from(u8::from(is_set))
}

/// The share of the straight moves from a cell that are blocked.
fn narrowness(instance: &Instance, cell: Cell) -> f32 {
    let model = instance.model().without_diagonals();
    1.0 - model.valid(instance.grid(), cell).without(Move::WAIT).size() as f32 / model.count() as f32
}

fn own_features(executor: &Executor, census: &Census, tokens: &TrafficTokens, slot: Slot) -> [f32; OWN_FEATURES] {
    let (instance, journey) = (executor.instance(), census.journey);
    let (goal_point, is_settled) = (executor.goal(slot).point, executor.is_settled(slot));
    let goal = instance.grid().cell(goal_point);
    let own_journey = executor.distances().remaining_at_start(executor.agent(slot)) as f32 / 100.0;
    [
        1.0,
        flag(is_settled),
        squashed(executor.remaining(slot) as f32 / 100.0 / journey) - 0.3,
        squashed(own_journey / journey) - 0.5,
        census.passing(goal).ln_1p() / (tokens.under_way as f32 + 1.0).ln_1p() - 0.3,
        squashed(2.0 * census.passing(goal) / journey),
        squashed(2.0 * census.passing(executor.cell(slot)) / journey),
        flag(!is_settled && executor.progress(slot).arrival > 0),
        if is_settled { 0.0 } else { squashed(executor.stalled(slot) as f32 / 4.0) },
        flag(executor.is_in_formation(goal)),
        squashed(executor.rested(slot) as f32 / journey),
        tokens.under_way as f32 / instance.agents() as f32 - 0.5,
        flag(instance.model().has_diagonals()),
        tokens.at(goal_point).goal_density() - 0.3,
        tokens.at(executor.position(slot)).traveller_density() - 0.2,
        narrowness(instance, goal),
    ]
}

impl Steering {
    /// The census is of the executor's present state, and was taken with this seed. `head` runs the head.
    pub(super) fn decide(
        executor: &Executor,
        census: &Census,
        seed: u64,
        head: impl FnOnce(&SteeringInput) -> Result<SteeringOutput>,
    ) -> Result<Self> {
        let tokens = TrafficTokens::gather(executor, census);
        let Passages { ends, features } = Passages::find(executor, &tokens, census.journey, seed);
        let slots = (0..executor.instance().agents()).into_par_iter().with_min_len(1 << 10).map(Slot::new);
        let SteeringOutput { factors, precedences: mut shifts } = head(&SteeringInput {
            regions: tokens.features(executor.instance(), census.journey).collect(),
            agents: slots.map(|slot| own_features(executor, census, &tokens, slot)).collect(),
            passage_ends: ends,
            passages: features,
        })?;
        shifts.iter_mut().for_each(|shift| *shift *= census.journey.min(LONGEST_JOURNEY));
        Ok(Self {
            regions: tokens.regions,
            factors,
            shifts,
            trust: Census::wholeness(executor.instance(), census.journey),
        })
    }

    /// Changes the precedences of all slots. If some would be below zero, all are raised.
    pub(crate) fn shift(&self, precedences: &mut [u32]) {
        let shifted = Vec::from_iter(
            precedences.iter().zip(&self.shifts).map(|(&fixed, shift)| fixed as f32 + self.trust * shift),
        );
        let lowest = shifted.iter().copied().fold(0.0, f32::min);
        precedences.iter_mut().zip(shifted).for_each(|(precedence, shifted)| *precedence = (shifted - lowest) as u32);
    }

    /// What becomes of some toll weights at a point.
    pub(crate) fn weights_at(&self, weights: TollWeights, point: Point) -> TollWeights {
        let factors = self.factors[self.regions.of(point)];
        let scaled = |weight: f32, factor: f32| weight * (1.0 + self.trust * (factor - 1.0));
        TollWeights {
            oncoming: scaled(weights.oncoming, factors.oncoming),
            crossing: scaled(weights.crossing, factors.crossing),
            sharing: scaled(weights.sharing, factors.sharing),
            goal: scaled(weights.goal, factors.goal),
        }
    }
}
