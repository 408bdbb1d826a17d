//! Which agents are worth a pass of the network, and the snapshot that shows them to it.

use rayon::prelude::*;

use super::crowd::{AgentCounters, AgentView, Crowd};
use super::fade::BonusFade;
use super::features::{Description, Feature, MAX_CANDIDATES, describe};
use super::pilot::Pilot;
use super::route::LookAhead;
use crate::network::snapshot::Snapshot;
use crate::pibt::{Executor, Slot};
use crate::support::random::mix;
use crate::world::{Agent, Move};

/// Agents described in one parallel task.
const BATCH: usize = 96;
/// Agents described for each that can be scored.
pub(super) const LOOKS_PER_TARGET: usize = 6;
/// A smaller gain of the pilot's order over the default is not worth scoring.
const LEAST_URGENCY: f32 = 0.02;

/// An agent chosen for scoring.
#[derive(Clone, Copy)]
pub(crate) struct Target {
    pub(crate) description: Description,
    /// The pilot's, by candidate.
    pub(crate) scores: [f32; MAX_CANDIDATES],
    /// The candidates by falling score.
    pub(crate) ranking: [u8; MAX_CANDIDATES],
    /// What the pilot expects from its order over the default.
    urgency: f32,
}

impl Target {
    fn new(description: Description, pilot: &Pilot) -> Self {
        let (count, features) = (description.count, &description.features);
        let scores = pilot.scores(&features[..count]);
        let mut ranking: [u8; MAX_CANDIDATES] = std::array::from_fn(|index| index as u8);
        ranking[..count].sort_by(|&a, &b| scores[usize::from(b)].total_cmp(&scores[usize::from(a)]));
        // Later choices matter only if the first may fail: somebody holds or wants its cell, or pushes the agent.
        let has = |index: usize, feature: Feature| features[index][feature as usize] > 0;
        let first = usize::from(ranking[0]);
        let pushed = (0..count).any(|index| has(index, Feature::Wait) && has(index, Feature::Demand));
        let at_risk = pushed || has(first, Feature::Demand) || has(first, Feature::Occupied) || description.settled;
        let mut urgency = 0.0;
        for rank in 0..count.min(if at_risk { 3 } else { 1 }) {
            let default = (0..).find(|index| !ranking[..rank].contains(index)).unwrap_or(0);
            urgency += (scores[usize::from(ranking[rank])] - scores[usize::from(default)]) / (1 << rank) as f32;
        }
        Self { description, scores, ranking, urgency }
    }

    pub(crate) fn slot(&self) -> Slot {
        self.description.slot
    }
}

/// Chooses targets.
#[derive(Clone)]
pub(crate) struct Screen {
    pub(crate) pilot: Pilot,
    /// The most targets.
    pub(crate) budget: usize,
    /// Whether agents whose default order the pilot would keep are targets too.
    pub(crate) everyone: bool,
}

/// Keeps the `count` items of the highest rank, in no particular order.
fn keep_highest<T, K: Ord>(items: &mut Vec<T>, count: usize, rank: impl Fn(&T) -> K) {
    if items.len() > count {
        items.select_nth_unstable_by_key(count, |item| std::cmp::Reverse(rank(item)));
        items.truncate(count);
    }
}

/// What screening finds among [`BATCH`] agents.
struct BatchFindings {
    contested: Vec<Target>,
    /// The settled agents on the cells that the pilot puts first.
    pushed: Vec<Slot>,
}

/// The lists of screening. They keep their room from one refresh to the next.
#[derive(Default)]
pub(crate) struct ScreenLists {
    views: Vec<AgentView>,
    /// The agents to be described next.
    slots: Vec<Slot>,
    /// For each agent under way: what its default move runs into, a random number, and the agent.
    contests: Vec<(u16, u16, Agent)>,
    batches: Vec<BatchFindings>,
    /// The contested agents, each as its batch and its place there.
    ranked: Vec<(usize, usize)>,
    /// The result, by slot.
    pub(crate) targets: Vec<Target>,
}

impl ScreenLists {
    /// Empties the lists, and makes room for the agents in `slots` and for as many that they push.
    fn reset(&mut self, budget: usize) {
        let described = 2 * self.slots.len().min(budget.saturating_mul(LOOKS_PER_TARGET));
        let empty = || BatchFindings { contested: Vec::with_capacity(BATCH), pushed: Vec::with_capacity(BATCH) };
        self.batches.resize_with(self.batches.len().max(described / BATCH + 2), empty);
        self.ranked.clear();
        self.ranked.reserve(described);
        self.targets.clear();
        self.targets.reserve(described.min(budget));
    }
}

impl Screen {
    /// The most contested of the agents in `slots`, and of the settled ones that they are about to push, by slot.
    pub(crate) fn targets(
        &self,
        executor: &Executor,
        fade: &BonusFade,
        slots: impl Iterator<Item = Slot>,
    ) -> Vec<Target> {
        let mut lists = ScreenLists::default();
        self.find_targets(executor, fade, slots, &mut lists);
        lists.targets
    }

    /// The same, into `lists.targets`.
    pub(crate) fn find_targets(
        &self,
        executor: &Executor,
        fade: &BonusFade,
        under_way: impl Iterator<Item = Slot>,
        lists: &mut ScreenLists,
    ) {
        let can_take_bonus = |&slot: &Slot| fade.left(executor, slot) > 0;
        lists.slots.clear();
        lists.slots.extend(under_way.filter(can_take_bonus));
        lists.reset(self.budget);
        let ScreenLists { views, slots, contests, batches, ranked, targets } = lists;
        let (crowd, grid) = (Crowd::new(executor, views), executor.instance().grid());

        // 1. If there are too many to describe, prefer those whose default move runs into somebody costly to push.
        let looks = self.budget.saturating_mul(LOOKS_PER_TARGET);
        if slots.len() > looks {
            let contest = |&slot: &Slot| {
                let (agent, next) =
                    (executor.agent(slot), grid.neighbour(executor.cell(slot), crowd.views[slot].intent));
                let toll = crowd.other(slot, next).map_or(0, |(_, other)| 1 + other.toll);
                (toll, mix(u64::from(executor.time()) << 32 | u64::from(agent.0)) as u16, agent)
            };
            slots.par_iter().map(contest).collect_into_vec(contests);
            keep_highest(contests, looks, |&rank| rank);
            slots.clear();
            slots.extend(contests.iter().map(|&(_, _, agent)| executor.slot(agent)));
        }

        // 2. Describe them, and then the settled agents that they would push.
        slots.sort_unstable();
        let (first, rest) = batches.split_at_mut(slots.len().div_ceil(BATCH));
        self.look(&crowd, slots, first);
        slots.clear();
        slots.extend(first.iter().flat_map(|batch| &batch.pushed).copied().filter(can_take_bonus));
        slots.sort_unstable();
        slots.dedup();
        self.look(&crowd, slots, rest);
        let used = first.len() + slots.len().div_ceil(BATCH);

        // 3. Keep the most urgent.
        let target = |&(batch, place): &(usize, usize)| &batches[batch].contested[place];
        ranked.extend((0..used).flat_map(|batch| (0..batches[batch].contested.len()).map(move |place| (batch, place))));
        keep_highest(ranked, self.budget, |at| (target(at).urgency.to_bits(), executor.agent(target(at).slot())));
        ranked.sort_unstable_by_key(|at| target(at).slot());
        targets.extend(ranked.iter().map(target));
    }

    /// Describes some agents, and overwrites as many batches as they fill.
    fn look(&self, crowd: &Crowd, slots: &[Slot], batches: &mut [BatchFindings]) {
        slots.par_chunks(BATCH).zip(batches).for_each(|(slots, batch)| self.look_at_batch(crowd, slots, batch));
    }

    /// Not inlined, so that the look-ahead's memory stays out of the frames of rayon's recursion.
    #[inline(never)]
    fn look_at_batch(&self, crowd: &Crowd, slots: &[Slot], BatchFindings { contested, pushed }: &mut BatchFindings) {
        let mut look_ahead = LookAhead::new();
        contested.clear();
        pushed.clear();
        for &slot in slots {
            let Some(description) = describe(crowd, &mut look_ahead, slot, self.everyone) else { continue };
            let target = Target::new(description, &self.pilot);
            let first: Move = target.description.moves[usize::from(target.ranking[0])];
            let next = crowd.grid.neighbour(crowd.executor.cell(slot), first);
            pushed.extend(crowd.other(slot, next).filter(|(_, other)| other.settled).map(|(other, _)| other));
            if self.everyone || target.urgency > LEAST_URGENCY {
                contested.push(target);
            }
        }
    }
}

/// Overwrites a snapshot with the whole population and the targets' candidates. `horizon` is T of the time feature.
pub(crate) fn fill_snapshot(executor: &Executor, targets: &[Target], horizon: Option<u32>, snapshot: &mut Snapshot) {
    fn fill<T: Send>(column: &mut Vec<T>, agents: usize, value: impl Fn(Slot) -> T + Send + Sync) {
        (0..agents).into_par_iter().with_min_len(1 << 15).map(Slot::new).map(value).collect_into_vec(column);
    }
    let (agents, saturated) = (executor.instance().agents(), |count: u32| count.min(u16::MAX.into()) as u16);
    snapshot.size = executor.instance().grid().size();
    let horizon = horizon.unwrap_or(snapshot.size.iter().sum());
    snapshot.time = (2.0 * executor.time() as f32 / horizon as f32 - 1.0).min(1.0);
    for axis in 0..3 {
        fill(&mut snapshot.position[axis], agents, |slot| executor.position(slot)[axis] as u16);
        fill(&mut snapshot.goal[axis], agents, |slot| executor.goal(slot).point[axis] as u16);
    }
    fill(&mut snapshot.last_move, agents, |slot| executor.last_move(slot));
    fill(&mut snapshot.delay, agents, |slot| saturated(executor.progress(slot).delay / 100));
    fill(&mut snapshot.waits, agents, |slot| executor.progress(slot).waits);

    snapshot.targets.clear();
    snapshot.candidate_ends.clear();
    snapshot.candidate_moves.clear();
    snapshot.candidate_keys.clear();
    snapshot.candidate_features.clear();
    for Target { description: Description { slot, count, moves, keys, features, .. }, .. } in targets {
        snapshot.targets.push(slot.0);
        snapshot.candidate_moves.extend(&moves[..*count]);
        snapshot.candidate_keys.extend(&keys[..*count]);
        snapshot.candidate_features.extend(&features[..*count]);
        snapshot.candidate_ends.push(snapshot.candidate_moves.len() as u32);
    }
}
