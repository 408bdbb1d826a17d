//! Which agents are worth a pass of the network, and the snapshot that shows them to it.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::crowd::{Crowd, Vitals};
use super::features::{Description, Feature, MAX_CANDIDATES, describe};
use super::pilot::Pilot;
use super::route::Scout;
use super::snapshot::Snapshot;
use crate::pibt::Executor;
use crate::random::mix;
use crate::world::{Bonus, Move};

/// Agents described in one parallel task.
const BATCH: usize = 96;
/// Agents described for each that can be scored.
pub(super) const LOOKS_PER_TARGET: usize = 6;
/// A smaller gain of the pilot's order over the default is not worth scoring.
const LEAST_URGENCY: f32 = 0.02;

/// The guard that keeps guidance from holding anyone up for ever: bonuses fade for an agent that makes no progress,
/// and for everyone while the population as a whole makes none.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Patience {
    steps: u32,
    /// The least summed remaining cost so far, and the step of it.
    record: (u64, u32),
}

impl Patience {
    pub(crate) fn new(steps: u32) -> Self {
        Self { steps, record: (u64::MAX, 0) }
    }

    pub(crate) fn observe(&mut self, executor: &Executor) {
        let remaining = executor.active().map(|slot| u64::from(executor.remaining(slot))).sum();
        self.record = self.record.min((remaining, executor.time()));
    }

    /// Steps since the population last came nearer to its goals.
    pub(crate) fn stalled(&self, executor: &Executor) -> u32 {
        executor.time().saturating_sub(self.record.1)
    }

    /// The steps until an agent's bonuses are gone.
    fn left(&self, executor: &Executor, slot: usize) -> u32 {
        self.steps.saturating_sub(executor.stalled(slot).max(self.stalled(executor) / 2))
    }

    /// Sets a bonus: in full for the first half of the patience, then fading.
    pub(crate) fn grant(&self, executor: &mut Executor, slot: usize, bonus: Bonus) {
        let share = (2 * self.left(executor, slot)).min(self.steps) as i32;
        let amounts = bonus.amounts.map(|amount| (i32::from(amount) * share / self.steps as i32) as i16);
        executor.set_bonus(slot, Bonus { amounts, ..bonus });
    }
}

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

    pub(crate) fn slot(&self) -> usize {
        self.description.slot as usize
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

impl Screen {
    /// The most contested of the agents in `slots`, and of the settled ones that they are about to push, by slot.
    pub(crate) fn targets(
        &self,
        executor: &Executor,
        patience: &Patience,
        slots: impl Iterator<Item = usize>,
    ) -> Vec<Target> {
        let (crowd, grid) = (Crowd::new(executor), executor.instance().grid());
        let mut slots: Vec<usize> = slots.filter(|&slot| patience.left(executor, slot) > 0).collect();
        let looks = self.budget.saturating_mul(LOOKS_PER_TARGET);
        if slots.len() > looks {
            // Too many to describe: first those whose default move runs into somebody, and the dearer the sooner.
            let contest = |&slot: &usize| {
                let next = grid.neighbour(executor.cell(slot), crowd.sketches[slot].intent);
                let toll = crowd.other(slot, next).map_or(0, |(_, other)| 1 + other.toll);
                (
                    toll,
                    mix(u64::from(executor.time()) << 32 | executor.agent(slot) as u64) as u16,
                    executor.agent(slot) as u32,
                )
            };
            let mut ranked: Vec<_> = slots.par_iter().map(contest).collect();
            keep_highest(&mut ranked, looks, |&rank| rank);
            slots = ranked.iter().map(|&(_, _, agent)| executor.slot(agent as usize)).collect();
        }
        slots.sort_unstable();
        let (mut targets, mut pushed) = self.look(&crowd, &slots);
        pushed.retain(|&slot| patience.left(executor, slot) > 0);
        pushed.sort_unstable();
        pushed.dedup();
        targets.extend(self.look(&crowd, &pushed).0);

        let mut ranked: Vec<&Target> = targets.iter().flatten().collect();
        keep_highest(&mut ranked, self.budget, |target| (target.urgency.to_bits(), executor.agent(target.slot())));
        ranked.sort_unstable_by_key(|target| target.slot());
        ranked.into_iter().copied().collect()
    }

    /// The contested among some agents, in batches, and the settled agents on the cells that the pilot puts first.
    fn look(&self, crowd: &Crowd, slots: &[usize]) -> (Vec<Vec<Target>>, Vec<usize>) {
        let batch = |slots: &[usize]| {
            let (mut scout, mut targets, mut pushed) = (Scout::new(), Vec::new(), Vec::new());
            for &slot in slots {
                let Some(description) = describe(crowd, &mut scout, slot, self.everyone) else { continue };
                let target = Target::new(description, &self.pilot);
                let first: Move = target.description.moves[usize::from(target.ranking[0])];
                let next = crowd.executor.instance().grid().neighbour(crowd.executor.cell(slot), first);
                pushed.extend(crowd.other(slot, next).filter(|(_, other)| other.settled).map(|(other, _)| other));
                if self.everyone || target.urgency > LEAST_URGENCY {
                    targets.push(target);
                }
            }
            (targets, pushed)
        };
        let (targets, pushed): (Vec<_>, Vec<_>) = slots.par_chunks(BATCH).map(batch).unzip();
        (targets, pushed.concat())
    }
}

/// Overwrites a snapshot with the whole population and the targets' candidates. `horizon` is T of the time feature.
pub(crate) fn photograph(executor: &Executor, targets: &[Target], horizon: Option<u32>, snapshot: &mut Snapshot) {
    fn fill<T: Send>(column: &mut Vec<T>, agents: usize, value: impl Fn(usize) -> T + Send + Sync) {
        (0..agents).into_par_iter().with_min_len(1 << 15).map(value).collect_into_vec(column);
    }
    let (agents, saturated) = (executor.instance().agents(), |count: u32| count.min(u16::MAX.into()) as u16);
    snapshot.size = executor.instance().grid().size();
    let horizon = horizon.unwrap_or(snapshot.size.iter().sum());
    snapshot.time = (2.0 * executor.time() as f32 / horizon as f32 - 1.0).min(1.0);
    for axis in 0..3 {
        fill(&mut snapshot.position[axis], agents, |slot| executor.position(slot)[axis] as u16);
        fill(&mut snapshot.goal[axis], agents, |slot| executor.goal(slot)[axis] as u16);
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
        snapshot.targets.push(*slot);
        snapshot.candidate_moves.extend(&moves[..*count]);
        snapshot.candidate_keys.extend(&keys[..*count]);
        snapshot.candidate_features.extend(&features[..*count]);
        snapshot.candidate_ends.push(snapshot.candidate_moves.len() as u32);
    }
}
