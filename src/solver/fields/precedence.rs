//! Who goes first in a crowd: the agents whose goals few routes pass.
//!
//! Such goals lie deep in rooms and dead ends. If their agents come late, they push aside all who have settled on the way.

use crate::pibt::Executor;
use crate::traffic::Census;

/// In moves, the most that a journey counts for in [`precedences`], so that the sum fits an agent's priority.
const LONGEST_JOURNEY: f32 = 400.0;

/// By slot and in moves: the agent's own journey, plus a typical one for each factor of e by which the routes that pass
/// its goal fall short of all routes.
pub(super) fn precedences(executor: &Executor, census: &Census) -> Vec<u32> {
    let (grid, all) = (executor.instance().grid(), (executor.active_count() as f32).ln_1p());
    let precedence = |slot| {
        let seclusion = (all - census.passage(grid.cell(executor.goal(slot).point)).routes.ln_1p()).max(0.0);
        let journey = executor.distances().remaining_at_start(executor.agent(slot)) as u32 / 100;
        journey + (seclusion * census.journey.min(LONGEST_JOURNEY)) as u32
    };
    executor.slots().map(precedence).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::distance::{Distances, Heuristic, Prices};
    use crate::support::stop::Stop;
    use crate::{Instance, Moves};

    #[test]
    fn the_agent_with_the_deepest_goal_goes_first() {
        let tasks = [([0, 0], [7, 0]), ([1, 0], [8, 0]), ([4, 0], [9, 0])];
        let (instance, stop) = (Instance::from_rows(&[&".".repeat(10)], &tasks, Moves::Straight), Stop::default());
        let prices = Prices::free(instance.grid(), instance.model());
        let fields = Distances::priced(&instance, Heuristic::Exact, prices, vec![700, 700, 500], u64::MAX, &stop);
        let executor = Executor::new(fields.unwrap().unwrap().into(), Default::default(), 1);
        let places = Vec::from_iter(executor.slots().map(|slot| executor.probe(slot)));
        let census = Census::take(executor.distances(), &places, 10.0, 1, &stop);
        // Two, one and none of the three routes pass the goals: 7 + 10 ln(4/3), 7 + 10 ln(4/2) and 5 + 10 ln(4/1).
        assert_eq!(precedences(&executor, &census), [9, 13, 18]);
    }
}
