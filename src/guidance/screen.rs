//! The pilot's pass over the contested agents, and the choice of those that the network scores.

use rayon::prelude::*;

use super::board::{Board, SETTLED};
use super::fade::BonusFade;
use super::features::{Describer, Description, FeatureRow};
use super::look_ahead::LookAhead;
use super::pilot::{CandidateScores, Pilot};
use crate::network::backend::Policy;
use crate::pibt::{Executor, Slot};
use crate::support::random::mix;
use crate::support::simd::vectorised;
use crate::world::{Bonus, Move};

/// Agents in one parallel task.
const BATCH: usize = 128;
/// The field of the agent so many places ahead is fetched.
const PREFETCH_DISTANCE: usize = 2;

/// What the pilot makes of one agent.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ranked {
    pub(crate) slot: Slot,
    /// None if it keeps the default order.
    pub(crate) bonus: Bonus,
    /// Its first two choices, and by how much it prefers the first.
    pub(crate) choices: [Move; 2],
    pub(crate) margin: f32,
    /// Of the first choice.
    pub(crate) features: FeatureRow,
    /// See [`Description::crowding`].
    pub(crate) crowding: u8,
}

/// Changes an agent's scores before they are ranked, so that training can explore.
pub(crate) type Shake<'a> = &'a (dyn Fn(&Description, &mut CandidateScores) + Sync);

/// Takes each description, with its place in the list.
trait DescriptionSink {
    fn take(&mut self, index: usize, description: &Description);
}

/// Describes the agents in some slots. Unless `all`, it leaves out those that are not contested.
fn describe_each(executor: &Executor, board: &Board, slots: &[Slot], all: bool, sink: &mut dyn DescriptionSink) {
    /// Not inlined, so that the look-ahead's memory stays out of the frames of rayon's recursion.
    #[inline(never)]
    fn with<const MOVES: usize>(
        executor: &Executor,
        board: &Board,
        slots: &[Slot],
        all: bool,
        sink: &mut dyn DescriptionSink,
    ) {
        let (look_ahead, mut description) = (&mut LookAhead::<MOVES>::new(), Description::BLANK);
        let mut describer = Describer { executor, board, look_ahead };
        vectorised!(
            #[inline(always)]
            || {
                for (index, &slot) in slots.iter().enumerate() {
                    if let Some(&ahead) = slots.get(index + PREFETCH_DISTANCE) {
                        executor.distances().prefetch_patch::<MOVES>(&executor.probe(ahead));
                    }
                    if describer.is_contested(slot) | all {
                        describer.describe(slot, &mut description);
                        sink.take(index, &description);
                    }
                }
            }
        );
    }
    let describe = match executor.instance().model().count() {
        4 => with::<4>,
        6 => with::<6>,
        8 => with::<8>,
        _ => with::<26>,
    };
    describe(executor, board, slots, all, sink);
}

impl DescriptionSink for &mut [Description] {
    fn take(&mut self, index: usize, description: &Description) {
        self[index] = *description;
    }
}

/// The bonus that puts an agent's best-scored candidates first, and all its candidates by falling score. Equal scores
/// keep the default order.
#[inline(always)]
pub(crate) fn reorder(description: &Description, scores: &CandidateScores, policy: &Policy) -> (Bonus, [u8; 16]) {
    let (candidates, mut order, mut bonus, mut is_default) = (&description.candidates, [0; 16], Bonus::NONE, true);
    let scores = &scores[..candidates.count.into()];
    for (index, score) in scores.iter().enumerate() {
        let is_before =
            |(other, rival): (usize, &f32)| usize::from((rival > score) | (rival == score) & (other < index));
        order[scores.iter().enumerate().map(is_before).sum::<usize>() % 16] = index as u8;
    }
    for (rank, &index) in order[..policy.top_k.min(scores.len())].iter().enumerate() {
        bonus.moves[rank] = candidates.moves[usize::from(index)];
        bonus.amounts[rank] = policy.bonus_at(rank, candidates.keys[usize::from(index)]);
        is_default &= usize::from(index) == rank;
    }
    (if is_default { Bonus::NONE } else { bonus }, order)
}

/// Has the pilot rank each description.
struct Ranker<'a> {
    pilot: &'a Pilot,
    policy: &'a Policy,
    shake: Option<Shake<'a>>,
    ranked: &'a mut Vec<Ranked>,
}

impl DescriptionSink for Ranker<'_> {
    fn take(&mut self, _: usize, description: &Description) {
        let mut scores = self.pilot.scores(description.rows());
        if let Some(shake) = self.shake {
            shake(description, &mut scores);
        }
        let (bonus, order) = reorder(description, &scores, self.policy);
        let ([first, second], moves) = ([order[0], order[1]].map(usize::from), &description.candidates.moves);
        self.ranked.push(Ranked {
            slot: description.slot,
            bonus,
            choices: [moves[first], moves[second]],
            margin: scores[first] - scores[second],
            features: description.features[first],
            crowding: description.crowding,
        });
    }
}

/// One step's pass. Its lists keep their room from step to step.
#[derive(Clone)]
pub(crate) struct Screen {
    pilot: Pilot,
    /// Whether agents that are not contested are ranked too.
    everyone: bool,
    /// Made at the first pass.
    board: Option<Board>,
    slots: Vec<Slot>,
    /// By task. The first `used` are this step's.
    batches: Vec<Vec<Ranked>>,
    used: usize,
    /// For each agent that could be a target: its crowding, a random number, and its slot.
    contests: Vec<(u8, u32, Slot)>,
    /// The agents for the network, by slot.
    pub(crate) targets: Vec<Description>,
}

impl Screen {
    pub(crate) fn new(pilot: Pilot, everyone: bool) -> Self {
        Self {
            pilot,
            everyone,
            board: None,
            slots: vec![],
            batches: vec![],
            used: 0,
            contests: vec![],
            targets: vec![],
        }
    }

    /// None before the first [`Self::rank`].
    pub(super) fn board(&self) -> Option<&Board> {
        self.board.as_ref()
    }

    /// The result of the last [`Self::rank`].
    pub(crate) fn ranked(&self) -> impl Iterator<Item = &Ranked> {
        self.batches[..self.used].iter().flatten()
    }

    /// Ranks the candidates of the contested agents, and then of the settled agents that those would push.
    pub(crate) fn rank(&mut self, executor: &Executor, fade: &BonusFade, policy: &Policy, shake: Option<Shake>) {
        let board = self.board.get_or_insert_with(|| Board::new(executor));
        board.update(executor);
        let (board, pilot, everyone) = (&*board, &self.pilot, self.everyone);
        let can_take_bonus = |&slot: &Slot| fade.left(executor, slot) > 0;
        let rank_all = |slots: &[Slot], batches: &mut [Vec<Ranked>]| {
            slots.par_chunks(BATCH).zip(batches).with_max_len(8).for_each(|(slots, ranked)| {
                ranked.clear();
                describe_each(executor, board, slots, everyone, &mut Ranker { pilot, policy, shake, ranked });
            });
            slots.len().div_ceil(BATCH)
        };
        let needed = executor.instance().agents().div_ceil(BATCH) + 1;
        self.batches.resize_with(needed, || Vec::with_capacity(BATCH));
        self.slots.clear();
        self.slots.extend(executor.slots().filter(|&slot| !executor.is_settled(slot)).filter(can_take_bonus));
        self.used = rank_all(&self.slots, &mut self.batches);

        let pushed = |ranked: &Ranked| {
            let end = ranked.choices[0].apply(executor.position(ranked.slot));
            (board.signs[board.place(end)] == SETTLED)
                .then(|| executor.last_occupant(executor.instance().grid().cell(end)))
        };
        self.slots.clear();
        self.slots.extend(self.batches[..self.used].iter().flatten().filter_map(pushed).filter(can_take_bonus));
        self.slots.sort_unstable();
        self.slots.dedup();
        self.used += rank_all(&self.slots, &mut self.batches[self.used..]);
    }

    /// Makes [`Self::targets`] the most crowded of the ranked agents, at most `budget` of them, and none whose crowding
    /// is below `least`. If fewer than `fewest` are left, there are none.
    pub(crate) fn choose_targets(&mut self, executor: &Executor, least: u8, [fewest, budget]: [usize; 2]) {
        let contest = |ranked: &Ranked| {
            let noise = mix(executor.steps() << 32 | u64::from(executor.agent(ranked.slot).0));
            (ranked.crowding >= least).then_some((ranked.crowding, noise as u32, ranked.slot))
        };
        self.contests.clear();
        self.contests.extend(self.batches[..self.used].iter().flatten().filter_map(contest));
        if self.contests.len() > budget {
            self.contests.select_nth_unstable_by_key(budget, |&contest| std::cmp::Reverse(contest));
        }
        let count = if self.contests.len() < fewest.min(budget) { 0 } else { budget };
        self.slots.clear();
        self.slots.extend(self.contests.iter().take(count).map(|&(_, _, slot)| slot));
        self.slots.sort_unstable();

        // Describing these few again is cheaper than keeping everyone's features.
        self.targets.resize(self.slots.len(), Description::BLANK);
        if let Some(board) = &self.board {
            let batches = self.slots.par_chunks(BATCH / 2).zip(self.targets.par_chunks_mut(BATCH / 2));
            batches.for_each(|(slots, mut targets)| describe_each(executor, board, slots, true, &mut targets));
        }
    }
}
