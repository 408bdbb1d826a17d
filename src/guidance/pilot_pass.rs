//! The pilot's pass over the contested agents, and the choice of those that the network scores.

use std::ops::Range;

use rayon::prelude::*;

use super::agent_map::{AgentMap, SETTLED};
use super::fade::BonusFade;
use super::features::{Describer, Description, Feature, FeatureRow};
use super::forecast::{Changes, Forecast, Itinerary, ItineraryRecord, horizon};
use super::look_ahead::LookAhead;
use super::pace::Quota;
use super::pilot::{CandidateScores, Pilot};
use crate::distance::Probe;
use crate::network::interface::Policy;
use crate::pibt::{Executor, Grant, Slot};
use crate::support::random::mix;
use crate::support::simd::vectorised;
use crate::world::{Agent, Bonus, Instance, Move};

/// Slots in one parallel task.
const BATCH: usize = 128;
/// Agents are dealt into so many turns, and see the new itineraries of the turns before their own. If all planned at once,
/// two that are about to meet would both step aside.
pub(super) const TURNS: u32 = 4;
/// The key that an itinerary's next move is taken to have. No move that meets nobody has a much larger one.
pub(super) const FOLLOWING_KEY: i16 = 400;
/// The memory of the agent so many places ahead is fetched.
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
}

/// Changes an agent's scores before they are ranked, so that training can explore.
pub(crate) type Shake<'a> = &'a (dyn Fn(&Description, &mut CandidateScores) + Sync);

/// The agents as guidance sees them in one step.
#[derive(Clone, Copy)]
struct Situation<'a> {
    executor: &'a Executor,
    agent_map: &'a AgentMap,
    forecast: &'a Forecast,
}

fn rank_each(situation: Situation, slots: &[Slot], ranker: &mut Ranker) {
    /// Not inlined, so that the look-ahead's memory stays out of the frames of rayon's recursion.
    #[inline(never)]
    fn with<const MOVES: usize>(situation: Situation, slots: &[Slot], ranker: &mut Ranker) {
        let (look_ahead, mut description) = (&mut LookAhead::<MOVES>::new(), Description::BLANK);
        let Situation { executor, agent_map, forecast } = situation;
        let mut describer = Describer { executor, agent_map, forecast, look_ahead };
        vectorised!(
            #[inline(always)]
            || {
                for &slot in slots.iter().take(PREFETCH_DISTANCE) {
                    describer.prefetch(slot);
                }
                for (index, &slot) in slots.iter().enumerate() {
                    if let Some(&ahead) = slots.get(index + PREFETCH_DISTANCE) {
                        describer.prefetch(ahead);
                    }
                    describer.describe(slot, &mut description);
                    let first = ranker.rank(&description);
                    if let Some(itineraries) = &mut ranker.itineraries {
                        itineraries.push((slot, describer.itinerary(slot, first)));
                    }
                }
            }
        );
    }
    let describe = match situation.executor.instance().model().count() {
        _ if slots.is_empty() => return,
        4 => with::<4>,
        6 => with::<6>,
        8 => with::<8>,
        _ => with::<26>,
    };
    describe(situation, slots, ranker);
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

/// What one task has found in a step. Its lists keep their room from step to step.
#[derive(Clone, Default)]
struct Findings {
    ranked: Vec<Ranked>,
    /// Those of them that the network may score.
    eligible: Vec<Description>,
    /// The agents that just follow their itineraries, each with its next move.
    followers: Vec<(Slot, Move)>,
    grants: Vec<Grant>,
    /// How many of the ranked are not contested.
    clear: usize,
    /// By turn, the agents under way that can take a bonus.
    turns: [Vec<Slot>; TURNS as usize],
    /// Of this turn: where the clear itineraries end, the agents to be ranked, and what all have decided.
    ends: Vec<(Slot, Probe)>,
    contested: Vec<Slot>,
    changes: Changes,
}

impl Findings {
    /// Begins a step, and deals the slots that `takes_part` into their turns.
    fn deal(&mut self, executor: &Executor, slots: Range<usize>, takes_part: impl Fn(Slot) -> bool) {
        self.ranked.clear();
        self.eligible.clear();
        self.followers.clear();
        self.clear = 0;
        // Each slot is written, and kept by counting it, which spares a branch.
        let (mut turns, mut counts) = ([[Slot(0); BATCH]; TURNS as usize], [0; TURNS as usize]);
        for slot in slots.map(Slot::new) {
            let turn = (executor.agent(slot).0 % TURNS) as usize;
            turns[turn][counts[turn] % BATCH] = slot;
            counts[turn] += usize::from(takes_part(slot));
        }
        for ((list, slots), count) in self.turns.iter_mut().zip(&turns).zip(counts) {
            list.clear();
            list.reserve(BATCH);
            list.extend_from_slice(&slots[..count]);
        }
    }

    /// Carries on a turn's itineraries that are clear, and lists its other agents as contested, or else `everyone`.
    fn sort_out(&mut self, Situation { executor, agent_map, forecast }: Situation, turn: usize, everyone: bool) {
        let slots = &self.turns[turn];
        self.contested.clear();
        vectorised!(
            #[inline(always)]
            || {
                // Each loop asks for the memory that the next will read.
                for &slot in slots {
                    forecast.prefetch(agent_map, slot);
                    executor.distances().prefetch_field(executor.probe(slot).field);
                }
                for &slot in slots {
                    match forecast.clear_end(executor, agent_map, slot) {
                        None => self.contested.push(slot),
                        Some(end) => {
                            executor.distances().prefetch(&end);
                            forecast.prefetch_extension(agent_map, &end);
                            self.ends.push((slot, end));
                        }
                    }
                }
                let extensions = &mut self.changes.extensions;
                for (slot, end) in self.ends.drain(..) {
                    let listed = extensions.len();
                    if !forecast.find_extension(executor, agent_map, (slot, end), extensions) {
                        self.contested.push(slot);
                    } else if everyone {
                        extensions.truncate(listed);
                        self.contested.push(slot);
                        self.clear += 1;
                    } else {
                        let first = forecast.of(slot).moves().first().copied();
                        self.followers.push((slot, first.unwrap_or_else(|| extensions[listed].step)));
                    }
                }
            }
        );
    }
}

/// Has the pilot rank each description.
struct Ranker<'a> {
    pilot: &'a Pilot,
    policy: &'a Policy,
    shake: Option<Shake<'a>>,
    quota: Option<Quota>,
    ranked: &'a mut Vec<Ranked>,
    eligible: &'a mut Vec<Description>,
    /// None for settled agents.
    itineraries: Option<&'a mut Vec<(Slot, Itinerary)>>,
}

fn density(description: &Description) -> i8 {
    description.features[0][Feature::Density as usize]
}

impl Ranker<'_> {
    /// Returns the first choice.
    #[inline(never)]
    fn rank(&mut self, description: &Description) -> Move {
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
        });
        let is_eligible = |quota: Quota| {
            let has_choice = quota.everyone || description.rows().len() > 1;
            has_choice && description.crowding >= quota.least_crowding
        };
        if self.quota.is_some_and(is_eligible) {
            self.eligible.push(description.in_order(&order));
        }
        moves[first]
    }
}

/// One step's pass. Its lists keep their room from step to step.
#[derive(Clone)]
pub(crate) struct PilotPass {
    pilot: Pilot,
    /// Whether agents that are not contested are ranked too.
    pub(super) everyone: bool,
    /// Whom the network may score. None if it does not run, so that no description is kept for it.
    pub(crate) quota: Option<Quota>,
    /// Made at the first pass, with the itineraries that a checkpoint has `stored`.
    shown: Option<(AgentMap, Forecast)>,
    stored: Vec<ItineraryRecord>,
    /// By agent, whether it has had a new goal since the last pass. Empty if none has.
    is_diverted: Vec<bool>,
    slots: Vec<Slot>,
    /// By task.
    findings: Vec<Findings>,
    /// For each agent that could be a target: the density around it, a random number, its slot, and its task and place there.
    contests: Vec<(i8, u32, Slot, [u32; 2])>,
    /// The agents for the network, by slot. Their candidates are in the pilot's order, so only a change to that is a proposal.
    pub(crate) targets: Vec<Description>,
}

fn set_up(executor: &Executor, stored: &mut Vec<ItineraryRecord>) -> (AgentMap, Forecast) {
    let agent_map = AgentMap::new(executor);
    let forecast = Forecast::new(executor, &agent_map, &std::mem::take(stored));
    (agent_map, forecast)
}

impl PilotPass {
    pub(crate) fn new(pilot: Pilot) -> Self {
        let (stored, is_diverted, slots, findings, contests, targets) = Default::default();
        Self {
            pilot,
            everyone: false,
            quota: None,
            shown: None,
            stored,
            is_diverted,
            slots,
            findings,
            contests,
            targets,
        }
    }

    /// The memory that one takes.
    pub(super) fn bytes(instance: &Instance, is_priced: bool) -> u64 {
        let lists = size_of::<Ranked>() + size_of::<Description>() + 2 * size_of::<Itinerary>() + 64;
        AgentMap::bytes(instance, is_priced, horizon(instance.grid().is_3d()) + 1) + (instance.agents() * lists) as u64
    }

    /// None before the first [`Self::rank`].
    pub(super) fn shown(&self) -> Option<&(AgentMap, Forecast)> {
        self.shown.as_ref()
    }

    pub(super) fn to_record(&self) -> Vec<ItineraryRecord> {
        let mut records = self
            .shown
            .as_ref()
            .map_or_else(|| self.stored.clone(), |(agent_map, forecast)| forecast.to_record(agent_map));
        let diverted = records.iter_mut().zip(&self.is_diverted).filter(|(_, is_diverted)| **is_diverted);
        diverted.for_each(|(record, _)| *record = ItineraryRecord::default());
        records
    }

    /// Drops an agent's itinerary, which leads to a goal that it no longer has.
    pub(crate) fn divert(&mut self, agent: Agent, agents: usize) {
        self.is_diverted.resize(agents, false);
        self.is_diverted[agent] = true;
    }

    pub(super) fn restore(&mut self, stored: Vec<ItineraryRecord>) {
        (self.shown, self.stored, self.is_diverted) = (None, stored, Vec::new());
    }

    /// The contested agents of the last [`Self::rank`].
    pub(crate) fn ranked(&self) -> impl Iterator<Item = &Ranked> {
        self.findings.iter().flat_map(|findings| &findings.ranked)
    }

    /// How many of those were in fact not contested.
    pub(super) fn clear_count(&self) -> usize {
        self.findings.iter().map(|findings| findings.clear).sum()
    }

    /// Gives the bonuses of the last [`Self::rank`].
    pub(crate) fn grant(&mut self, executor: &mut Executor, fade: &BonusFade, policy: &Policy) {
        let amounts = [policy.bonus_at(0, FOLLOWING_KEY), 0, 0, 0];
        let standing = &*executor;
        self.findings.par_iter_mut().with_min_len(32).for_each(|Findings { ranked, followers, grants, .. }| {
            let followers = followers.iter().map(|&(slot, step)| (slot, Bonus { moves: [step; 4], amounts }));
            let all = ranked.iter().map(|ranked| (ranked.slot, ranked.bonus)).chain(followers);
            grants.clear();
            grants.extend(all.map(|(slot, bonus)| Grant { slot, bonus: fade.faded(standing, slot, bonus) }));
        });
        executor.grant_lists(self.findings.len(), |index| &self.findings[index].grants);
    }

    /// Ranks the candidates of the contested agents, and then of the settled agents that those would push.
    pub(crate) fn rank(&mut self, executor: &Executor, fade: &BonusFade, policy: &Policy, shake: Option<Shake>) {
        // 1. Show where everybody stands, and means to go.
        let (agent_map, forecast) = self.shown.get_or_insert_with(|| set_up(executor, &mut self.stored));
        if !self.is_diverted.is_empty() {
            forecast.forget(agent_map, &self.is_diverted);
            self.is_diverted.clear();
        }
        forecast.advance(executor, agent_map);
        agent_map.update(executor, |slot| forecast.of(slot).moves());
        let (agent_map, pilot, everyone, agents) = (&*agent_map, &self.pilot, self.everyone, executor.present_count());
        let quota = self.quota;
        let can_take_bonus = |&slot: &Slot| fade.left(executor, slot) > 0;
        self.findings.resize_with(agents.div_ceil(BATCH), Findings::default);

        // 2. The agents under way, in turns.
        for turn in 0..TURNS as usize {
            let situation = Situation { executor, agent_map, forecast };
            self.findings.par_iter_mut().enumerate().with_max_len(16).for_each(|(batch, findings)| {
                if turn == 0 {
                    let slots = batch * BATCH..agents.min((batch + 1) * BATCH);
                    findings.deal(executor, slots, |slot| !executor.is_settled(slot) & can_take_bonus(&slot));
                }
                findings.sort_out(situation, turn, everyone);
                let Findings { ranked, eligible, contested, changes: Changes { itineraries, .. }, .. } = findings;
                rank_each(
                    situation,
                    contested,
                    &mut Ranker { pilot, policy, shake, quota, ranked, eligible, itineraries: Some(itineraries) },
                );
            });
            forecast.apply(agent_map, self.findings.par_iter_mut().map(|findings| &mut findings.changes));
        }

        // 3. The settled agents in their way.
        let pushed = |ranked: &Ranked| {
            let (here, step) = (executor.position(ranked.slot), ranked.choices[0]);
            (agent_map.signs[agent_map.place(step.apply(here))] == SETTLED)
                .then(|| executor.last_occupant(ranked.slot, step))
        };
        self.slots.clear();
        self.slots.extend(
            self.findings.iter().flat_map(|findings| &findings.ranked).filter_map(pushed).filter(can_take_bonus),
        );
        self.slots.sort_unstable();
        self.slots.dedup();
        let (situation, share) =
            (Situation { executor, agent_map, forecast }, self.slots.len().div_ceil(self.findings.len()));
        self.slots.par_chunks(share.max(BATCH / 4)).zip(&mut self.findings).for_each(
            |(slots, Findings { ranked, eligible, .. })| {
                rank_each(
                    situation,
                    slots,
                    &mut Ranker { pilot, policy, shake, quota, ranked, eligible, itineraries: None },
                );
            },
        );
    }

    /// Makes [`Self::targets`] the most crowded of the agents that the last [`Self::rank`] found eligible.
    pub(crate) fn choose_targets(&mut self, executor: &Executor) {
        self.targets.clear();
        let Some(Quota { fewest, most, .. }) = self.quota else { return };
        self.contests.clear();
        for (task, findings) in (0..).zip(&self.findings) {
            for (place, description) in (0..).zip(&findings.eligible) {
                let noise = mix(executor.steps() << 32 | u64::from(executor.agent(description.slot).0));
                self.contests.push((density(description), noise as u32, description.slot, [task, place]));
            }
        }
        if self.contests.len() > most {
            self.contests.select_nth_unstable_by_key(most, |&contest| std::cmp::Reverse(contest));
            self.contests.truncate(most);
        } else if self.contests.len() < fewest.min(most) {
            return;
        }
        self.contests.sort_unstable_by_key(|&(_, _, slot, _)| slot);
        let kept = |&(.., [task, place]): &(_, _, _, [u32; 2])| self.findings[task as usize].eligible[place as usize];
        self.targets.extend(self.contests.iter().map(kept));
    }
}
