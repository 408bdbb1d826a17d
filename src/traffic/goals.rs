//! Keeps a crowd from pushing agents off their goals: by a toll on each goal, and by who goes first.
//!
//! An agent pays for every step up to its last arrival, so a push costs all the time that it has rested. But it costs
//! nothing if somebody else will push that agent later anyway. A goal's toll is therefore the rest times the chance that
//! nobody will. And agents whose goals few routes pass go first, so that they get there before others settle in their way.

use super::census::Census;
use super::tolls::goal_share;
use crate::distance::Prices;
use crate::world::{Cell, Instance};

/// The rest that a push would end is that so far, plus this share of a journey, less this share of the agent's way left.
const PUSH_DELAY: f32 = 0.16;
const WAY_SHARE: f32 = 0.6;
/// Only a share of it is charged, as a detour also holds up others. All these were chosen on generated maps.
const REST_SHARE: f32 = 0.65;
/// The chance that nobody pushes an agent again where no route passes its goal, and the routes that halve it.
const REST_CHANCE: f32 = 0.4;
const HALVING_ROUTES: f32 = 10.0;
/// In moves: the most for the rest, and what any settled agent costs beside it.
const DEAREST_TOLL: f32 = 14.0;
const SETTLED_TOLL: f32 = 0.8;
/// In moves, the most that a journey counts for in [`precedences`], so that the sum fits an agent's priority.
pub(crate) const LONGEST_JOURNEY: f32 = 400.0;

/// How far an agent has come.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Traveller {
    pub(crate) goal: Cell,
    /// In moves: its whole journey, and what is left of that.
    pub(crate) journey: u32,
    pub(crate) way_left: f32,
    /// The steps since it arrived. None while it is under way.
    pub(crate) rested: Option<u32>,
}

impl Traveller {
    /// In moves, if its rest lasts with this chance.
    fn toll(&self, typical_journey: f32, chance: f32) -> f32 {
        let rest = self.rested.unwrap_or(0) as f32 + PUSH_DELAY * typical_journey - WAY_SHARE * self.way_left;
        (chance * REST_SHARE * rest).clamp(0.0, DEAREST_TOLL) + if self.rested.is_some() { SETTLED_TOLL } else { 0.0 }
    }
}

/// Adds the toll of each traveller's goal.
pub(crate) fn add_goal_tolls<'a>(
    prices: &mut Prices,
    instance: &Instance,
    census: &Census,
    travellers: impl IntoIterator<Item = &'a Traveller>,
) {
    let unit = f32::from(prices.unit()) * goal_share(instance.model());
    prices.note_rest_tolls();
    for traveller in travellers {
        let chance = REST_CHANCE / (1.0 + census.passing(traveller.goal) / HALVING_ROUTES);
        let toll = traveller.toll(census.journey, chance);
        prices.add_entry_toll(instance.grid(), traveller.goal, (toll * unit + 0.5) as u8);
    }
}

/// In moves: each traveller's own journey, plus a typical one for each factor of e by which the routes that pass its goal
/// fall short of all routes.
pub(crate) fn precedences(census: &Census, travellers: &[Traveller]) -> Vec<u32> {
    let all = (travellers.iter().filter(|traveller| traveller.rested.is_none()).count() as f32).ln_1p();
    let precedence = |traveller: &Traveller| {
        let seclusion = (all - census.passing(traveller.goal).ln_1p()).max(0.0);
        traveller.journey + (seclusion * census.journey.min(LONGEST_JOURNEY)) as u32
    };
    travellers.iter().map(precedence).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Moves;
    use crate::distance::Distances;
    use crate::pibt::Executor;
    use crate::support::stop::Stop;
    use crate::world::Move;

    fn census_of(instance: &Instance, journey: f32) -> Census {
        let (prices, stop) = (Prices::free(instance.grid(), instance.model()), Stop::default());
        let fields = Distances::exact_on(instance, prices);
        let executor = Executor::new(fields.into(), Default::default(), 1);
        let places = Vec::from_iter(executor.active().map(|slot| executor.probe(slot)));
        Census::take(executor.distances(), &places, journey, 1, &stop)
    }

    #[test]
    fn a_goal_costs_the_rest_that_a_push_would_end_times_the_chance_that_it_lasts() {
        let tasks = [([1, 0], [1, 0]), ([4, 0], [4, 0]), ([10, 1], [29, 1])];
        let instance = Instance::from_rows(&[&".".repeat(30), &".".repeat(30)], &tasks, Moves::Straight);
        let (grid, mut prices) = (instance.grid(), Prices::free(instance.grid(), instance.model()));
        let travellers = [([1, 0, 0], 0.0, Some(10)), ([4, 0, 0], 0.0, Some(0)), ([29, 1, 0], 19.0, None)]
            .map(|(goal, way_left, rested)| Traveller { goal: grid.cell(goal), journey: 0, way_left, rested });
        add_goal_tolls(&mut prices, &instance, &census_of(&instance, 25.0), &travellers);
        let entry = |[x, y]: [u32; 2]| prices.of(grid.cell([x - 1, y, 0]), Move(14)) - prices.unit();
        // In quarters of a move: 0.26 · (10 + 4) + 0.8, then 0.26 · 4 + 0.8, and 4 − 0.6 · 19 is below 0.
        assert_eq!([[1, 0], [4, 0], [29, 1], [7, 0]].map(entry), [18, 7, 0, 0]);
    }

    #[test]
    fn a_goal_that_many_routes_pass_costs_less() {
        let tasks = Vec::from_iter((0..10).map(|agent| ([agent, 0], [20 + agent, 0])));
        let instance = Instance::from_rows(&[&".".repeat(32)], &tasks, Moves::Straight);
        let (grid, mut prices) = (instance.grid(), Prices::free(instance.grid(), instance.model()));
        let resting_at = |x| Traveller { goal: grid.cell([x, 0, 0]), journey: 0, way_left: 0.0, rested: Some(10) };
        add_goal_tolls(&mut prices, &instance, &census_of(&instance, 25.0), &[15, 31].map(resting_at));
        let entry = |x: u32| prices.of(grid.cell([x - 1, 0, 0]), Move(14)) - prices.unit();
        // Ten routes pass the first: 0.13 · 14 + 0.8 against 0.26 · 14 + 0.8, in quarters of a move.
        assert_eq!([15, 31].map(entry), [10, 18]);
    }

    #[test]
    fn the_agent_with_the_deepest_goal_goes_first() {
        let tasks = [([0, 0], [7, 0]), ([1, 0], [8, 0]), ([4, 0], [9, 0])];
        let instance = Instance::from_rows(&[&".".repeat(10)], &tasks, Moves::Straight);
        let travellers = tasks.map(|([start, _], [goal, _])| {
            let journey = goal - start;
            Traveller { goal: instance.grid().cell([goal, 0, 0]), journey, way_left: journey as f32, rested: None }
        });
        // Two, one and none of the three routes pass the goals: 7 + 10 ln(4/3), 7 + 10 ln(4/2) and 5 + 10 ln(4/1).
        assert_eq!(precedences(&census_of(&instance, 10.0), &travellers), [9, 13, 18]);
    }
}
