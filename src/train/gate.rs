//! Stage 2: the gate learns from paired rollouts which groups' proposals help. Nothing else changes.

use std::collections::{BTreeMap, HashSet};

use rayon::prelude::*;

use super::adam::Adam;
use super::curriculum::Curriculum;
use super::model::{Model, Slopes, TrainingStage};
use super::recipe::Recipe;
use super::rollout::Rollout;
use crate::Result;
use crate::guidance::{GuidanceSettings, Mode};
use crate::network::cpu::Cpu;
use crate::network::interface::{Policy, Scores};
use crate::network::reference::{propose, sigmoid};
use crate::network::shape::HIDDEN;
use crate::network::snapshot::Snapshot;
use crate::network::weights::Weights;
use crate::pibt::Slot;
use crate::support::random::Random;
use crate::world::{Move, Point};

/// About so many states are taken from an episode, and so many groups tried in each.
const STATES_AN_EPISODE: u32 = 5;
const GROUPS_A_STATE: usize = 3;
/// A group's advantage is the mean of so many pairs of rollouts, each with its own noise. A crowd turns any change
/// into luck, so only a group on which all pairs agree gets a label.
const PAIRS: usize = 3;
/// Agents this near to a member count towards J. Farther out, a crowd amplifies any change into noise.
const COUNTED_REACH: u32 = 3;
const BATCH: usize = 32;
/// An advantage no larger than this is rounding: the group's proposals changed nothing.
const LEAST_ADVANTAGE: f32 = 1e-3;

/// One group's proposals, as the frozen network encoded them, and what admitting them did.
pub(super) struct GateGroup {
    /// By proposal: z, and φ(ψ) of the judged candidate.
    states: Vec<[f32; HIDDEN]>,
    embedded: Vec<[f32; HIDDEN]>,
    /// A_g.
    pub(super) advantage: f32,
}

/// J of a rollout for the agents that are `counted`. The `members` follow the network for the first steps if it
/// `intervenes`. Everybody else follows the pilot, and so do they otherwise.
/// Noise depends on the seed, the step and the agent only, so both rollouts of a pair share it.
pub(super) fn objective(
    mut rollout: Rollout,
    members: &[bool],
    counted: &[bool],
    mut intervenes: Option<&mut Cpu>,
    recipe: &Recipe,
) -> Result<f64> {
    let mut extras = 0.0;
    for step in 0..recipe.horizon {
        if rollout.is_guided() {
            rollout.ask_pilot(None);
            if let Some(network) = intervenes.as_deref_mut().filter(|_| step < recipe.intervention)
                && let Some(snapshot) = rollout.snapshot_of(|rollout, slot| members[rollout.executor.agent(slot)])
            {
                rollout.ask_network(network, &snapshot)?;
            }
        }
        rollout.advance();
        let (executor, mut columns) = (&rollout.executor, HashSet::new());
        for slot in executor.active().filter(|&slot| counted[executor.agent(slot)]) {
            let (step, [x, y, _]) = (executor.last_move(slot), executor.position(slot));
            extras += if step == Move::WAIT {
                f64::from(recipe.wait_weight)
            } else {
                f64::from(recipe.motion_weight) * step.cost()
            };
            if executor.instance().grid().is_3d() && !columns.insert([x, y]) {
                extras += f64::from(recipe.column_weight);
            }
        }
    }
    let executor = &rollout.executor;
    let solved = |agent| if executor.is_settled(executor.slot(agent)) { f64::from(recipe.solved_weight) } else { 0.0 };
    Ok(executor
        .agents()
        .filter(|&agent| counted[agent])
        .map(|agent| rollout.outlay(agent) - solved(agent))
        .sum::<f64>()
        + extras)
}

/// Labels some of the groups that have a proposal in a state.
fn label(
    rollout: &Rollout,
    snapshot: &Snapshot,
    weights: &Weights,
    network: &mut Cpu,
    recipe: &Recipe,
    random: &mut Random,
) -> Result<Vec<GateGroup>> {
    // 1. Score the targets, and sort their proposals into groups.
    let (executor, mut model) = (&rollout.executor, Model::new(weights, TrainingStage::Gate));
    let outputs = model.score(snapshot, &rollout.policy);
    let [logits, waiting] = [outputs.logits, outputs.waiting].map(|var| model.tape.value(var).to_vec());
    let scores = Scores { logits, waiting, ..Scores::default() };
    let policy = Policy { wait_margin: GuidanceSettings::default().wait_margin, ..rollout.policy };
    let group_of = |slot: Slot| policy.group_of(executor.position(slot), snapshot.size);
    let mut judged: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for (index, &slot) in snapshot.targets.iter().enumerate() {
        if let Some((_, candidate)) = propose(snapshot, &policy, &scores, index) {
            judged.entry(group_of(Slot(slot))).or_default().push(candidate);
        }
    }

    // 2. For a few groups at random, compare rollouts in which the gate admits the group with ones in which it does not.
    let mut judged: Vec<_> = judged.into_iter().collect();
    random.shuffle(&mut judged);
    let try_group = |(group, candidates): (usize, Vec<usize>)| {
        let members: Vec<bool> = executor.agents().map(|agent| group_of(executor.slot(agent)) == group).collect();
        let position = |agent| executor.position(executor.slot(agent));
        let places: Vec<Point> = executor.agents().filter(|&agent| members[agent]).map(position).collect();
        let is_near = |here: Point| {
            places.iter().any(|place| (0..3).all(|axis| place[axis].abs_diff(here[axis]) <= COUNTED_REACH))
        };
        let counted: Vec<bool> = executor.agents().map(|agent| is_near(position(agent))).collect();
        let mut advantages = [0.0; PAIRS];
        for advantage in &mut advantages {
            let mut start = rollout.clone();
            start.executor.reseed(random.bits());
            *advantage = (objective(start.clone(), &members, &counted, None, recipe)?
                - objective(start, &members, &counted, Some(network), recipe)?) as f32;
        }
        let is_clear = [1.0, -1.0].iter().any(|sign| advantages.iter().all(|one| sign * one > LEAST_ADVANTAGE));
        let [states, embedded] = [outputs.states, outputs.embedded]
            .map(|var| candidates.iter().map(|&candidate| model.tape.value(var).as_chunks().0[candidate]).collect());
        Ok(is_clear.then(|| GateGroup { states, embedded, advantage: advantages.iter().sum::<f32>() / PAIRS as f32 }))
    };
    judged.into_iter().take(GROUPS_A_STATE).map(try_group).filter_map(Result::transpose).collect()
}

/// The labelled groups of some episodes under the pilot.
pub(super) fn collect(
    weights: &Weights,
    curriculum: &Curriculum,
    seeds: &[u64],
    recipe: &Recipe,
) -> Result<Vec<GateGroup>> {
    let episode = |&seed: &u64| {
        let (mut groups, mut network, mut random) = (Vec::new(), Cpu::new(weights), Random::new(!seed));
        let mut rollout = Rollout::new(curriculum.draw(seed)?, weights, !recipe.no_flow);
        while !rollout.is_over() {
            rollout.renew_prices(Mode::Neural)?;
            if rollout.is_guided() {
                rollout.ask_pilot(None);
                let period = rollout.longest.max(2 * rollout.executor.steps() as u32).div_ceil(STATES_AN_EPISODE);
                if random.below(period as usize) == 0
                    && let Some(snapshot) = rollout.snapshot()
                {
                    groups.extend(label(&rollout, &snapshot, weights, &mut network, recipe, &mut random)?);
                }
            }
            rollout.advance();
        }
        Ok(groups)
    };
    let episodes: Vec<Vec<GateGroup>> = seeds.par_iter().with_max_len(1).map(episode).collect::<Result<_>>()?;
    Ok(episodes.into_iter().flatten().collect())
}

impl GateGroup {
    /// ℓ^cf of each proposal.
    pub(super) fn logits(&self, weights: &Weights) -> Vec<f32> {
        let mut model = Model::new(weights, TrainingStage::Gate);
        let [states, embedded] = [&self.states, &self.embedded].map(|rows| model.tape.constant(rows.clone()));
        let [logits, _] = model.gate(states, embedded);
        model.tape.value(logits).to_vec()
    }

    /// L_CF and its gradient.
    pub(super) fn slopes(&self, weights: &Weights, recipe: &Recipe) -> (f32, Slopes) {
        let mut model = Model::new(weights, TrainingStage::Gate);
        let [states, embedded] = [&self.states, &self.embedded].map(|rows| model.tape.constant(rows.clone()));
        let [logits, shifts] = model.gate(states, embedded);
        // A logistic loss on the group's mean logit, weighted by ln(1 + |A|), and a penalty on the squared shifts.
        let (count, weight, sign) = (self.states.len() as f32, self.advantage.abs().ln_1p(), self.advantage.signum());
        let likelihood = sigmoid(sign * model.tape.value(logits).iter().sum::<f32>() / count);
        let to_logits = vec![weight * sign * (likelihood - 1.0) / count; self.states.len()];
        let to_shifts: Vec<f32> =
            model.tape.value(shifts).iter().map(|shift| 2.0 * recipe.shift_weight * shift / count).collect();
        let mean_square = model.tape.value(shifts).iter().map(|shift| shift * shift).sum::<f32>() / count;
        (
            recipe.shift_weight * mean_square - weight * likelihood.max(1e-9).ln(),
            model.slopes(&[(logits, &to_logits), (shifts, &to_shifts)]),
        )
    }
}

/// One round: labels fresh groups and learns from each once. Returns the mean loss and the number of groups.
pub(super) fn round(
    weights: &mut Weights,
    adam: &mut Adam,
    curriculum: &Curriculum,
    seeds: &[u64],
    recipe: &Recipe,
    rate: f32,
) -> Result<(f32, usize)> {
    let (mut groups, mut mean) = (collect(weights, curriculum, seeds, recipe)?, 0.0);
    Random::new(seeds[0]).shuffle(&mut groups);
    for batch in groups.chunks(BATCH) {
        let (losses, slopes): (Vec<f32>, Vec<Slopes>) = batch.iter().map(|group| group.slopes(weights, recipe)).unzip();
        mean += losses.iter().sum::<f32>() / groups.len() as f32;
        adam.step(weights, &slopes, batch.len(), rate);
    }
    Ok((mean, groups.len()))
}
