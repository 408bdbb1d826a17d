//! Which agents will pass the bottleneck of each region, from which side, and in which order.

use rayon::prelude::*;

use super::tokens::{Token, TrafficTokens};
use super::{flag, narrowness, squashed};
use crate::distance::z_order;
use crate::network::shape::PASSAGE_FEATURES;
use crate::pibt::{Executor, Slot};
use crate::support::simd::vectorised;
use crate::traffic::{Walker, follow_routes};
use crate::world::{Agent, Instance, Move};

/// A region's busiest cell is a bottleneck if so many routes pass it for each move of a typical journey. One agent passes in a step.
const LEAST_LOAD: f32 = 0.5;
/// Routes in one parallel task.
const BATCH: usize = 256;

/// An agent's way through a bottleneck. They sort by region, and then as the agents would come.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Passage {
    region: u16,
    moves_before: u32,
    agent: Agent,
    /// The code of the move by which it leaves.
    exit: u8,
}

/// By the code of the move that they leave by, a number of agents.
#[derive(Default)]
struct ExitCounts([u32; 32]);

fn dot(step: Move, vector: [f32; 3]) -> f32 {
    step.offset().into_iter().zip(vector).map(|(cells, part)| cells as f32 * part).sum()
}

impl ExitCounts {
    /// Those that leave in much the same direction as a move, and the others.
    fn along_and_against(&self, instance: &Instance, exit: Move) -> [f32; 2] {
        let (direction, mut sides) = (exit.offset().map(|cells| cells as f32), [0.0; 2]);
        for other in instance.model().all {
            sides[usize::from(dot(other, direction) <= 0.0)] += self.0[other.index()] as f32;
        }
        sides
    }
}

/// The features of all passages through one bottleneck, which are in their order.
fn describe(
    instance: &Instance,
    token: &Token,
    journey: f32,
    queue: &[Passage],
) -> impl Iterator<Item = [f32; PASSAGE_FEATURES]> {
    let (mut all, mut earlier) = (ExitCounts::default(), ExitCounts::default());
    queue.iter().for_each(|passage| all.0[usize::from(passage.exit)] += 1);
    let (narrowness, drift) = (narrowness(instance, token.busiest), token.drift());
    queue.iter().map(move |passage| {
        let (exit, moves_before) = (Move(passage.exit), passage.moves_before as f32);
        let [along, against] = all.along_and_against(instance, exit);
        let [earlier_along, earlier_against] = earlier.along_and_against(instance, exit);
        earlier.0[exit.index()] += 1;
        // Of two equal sides, one must still differ from the other.
        let is_larger_side = along > against || along == against && exit.0 > Move::WAIT.0;
        let in_journeys = |steps: f32| (steps / journey).ln_1p().min(3.0);
        [
            1.0,
            in_journeys(along + against) - 1.0,
            against / (along + against),
            (2.0 * flag(is_larger_side) - 1.0) * squashed(2.0 * along.min(against) / journey),
            in_journeys(2.0 * moves_before) - 0.5,
            in_journeys(earlier_along) - 0.3,
            flag(is_larger_side) * in_journeys(against),
            in_journeys(earlier_against) - 0.3,
            dot(exit, drift),
            narrowness,
            1.0 - squashed(moves_before / 2.0),
        ]
    })
}

/// The features of every agent's passages.
pub(super) struct Passages {
    /// By slot, where its part of `features` ends.
    pub(super) ends: Vec<u32>,
    pub(super) features: Vec<[f32; PASSAGE_FEATURES]>,
}

impl Passages {
    pub(super) fn find(executor: &Executor, tokens: &TrafficTokens, journey: f32, seed: u64) -> Self {
        // 1. Follow every route, unless there is no bottleneck.
        let is_loaded = |token: &Token| token.most_passing >= LEAST_LOAD * journey;
        let has_bottleneck = tokens.all.iter().any(is_loaded);
        let mut travellers = if has_bottleneck { Vec::from_iter(executor.active()) } else { Vec::new() };
        travellers.par_sort_by_cached_key(|&slot| z_order(executor.goal(slot).point));
        let follow = |mut found: Vec<Passage>, slots: &[Slot]| {
            let starts = Vec::from_iter(slots.iter().map(|&slot| executor.probe(slot)));
            vectorised!(
                #[inline(always)]
                || follow_routes(
                    executor.distances(),
                    &starts,
                    seed,
                    |_| (),
                    #[inline(always)]
                    |&Walker { route, moves_made: moves_before, probe, .. }, exit| {
                        let region = tokens.regions.of(probe.here);
                        if tokens.all[region].busiest == probe.cell && is_loaded(&tokens.all[region]) {
                            let agent = executor.agent(slots[route]);
                            found.push(Passage { region: region as u16, moves_before, agent, exit: exit.0 });
                        }
                    }
                )
            );
            found
        };
        let mut all: Vec<Passage> = travellers.par_chunks(BATCH).fold(Vec::new, follow).flatten().collect();

        // 2. Describe them bottleneck by bottleneck, and list them by agent.
        all.sort_unstable();
        let queues = all.chunk_by(|a, b| a.region == b.region);
        let features = queues
            .flat_map(|queue| describe(executor.instance(), &tokens.all[usize::from(queue[0].region)], journey, queue));
        let mut by_slot = Vec::from_iter(all.iter().map(|passage| executor.slot(passage.agent)).zip(features));
        by_slot.sort_by_key(|&(slot, _)| slot);
        let mut passed = 0;
        let end = |slot| {
            passed += by_slot[passed..].iter().take_while(|&&(other, _)| other == slot).count();
            passed as u32
        };
        Self {
            ends: executor.slots().map(end).collect(),
            features: by_slot.iter().map(|&(_, features)| features).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Moves;
    use crate::distance::{Distances, Prices};
    use crate::support::stop::Stop;
    use crate::traffic::Census;

    #[test]
    fn each_agent_learns_which_side_of_a_door_is_larger_and_how_many_come_before_it() {
        let rows = ["...@...", ".......", "...@..."];
        let tasks = [([2, 1], [6, 0]), ([0, 0], [6, 2]), ([5, 1], [0, 2]), ([6, 0], [5, 0])];
        let (instance, stop) = (Instance::from_rows(&rows, &tasks, Moves::Straight), Stop::default());
        let prices = Prices::free(instance.grid(), instance.model());
        let fields = Distances::exact_on(&instance, prices);
        let executor = Executor::new(fields.into(), Default::default(), 1);
        let places = Vec::from_iter(executor.active().map(|slot| executor.probe(slot)));
        let mut tokens = TrafficTokens::gather(&executor, &Census::take(executor.distances(), &places, 4.0, 1, &stop));
        let door = instance.grid().cell([3, 1, 0]);
        assert_eq!((tokens.at([3, 1, 0]).busiest, tokens.at([3, 1, 0]).most_passing), (door, 3.0));

        tokens.all.iter_mut().filter(|token| token.busiest != door).for_each(|token| token.most_passing = 0.0);
        let passages = Passages::find(&executor, &tokens, 4.0, 1);
        assert_eq!(passages.ends, [1, 2, 3, 3]);
        // The share that comes against it, whether its side is the larger, and whether any of that side come before it.
        let seen = Vec::from_iter(passages.features.iter().map(|one| (one[2], one[3] > 0.0, one[5] > -0.3)));
        assert_eq!(seen, [(1.0 / 3.0, true, false), (1.0 / 3.0, true, true), (2.0 / 3.0, false, false)]);
    }
}
