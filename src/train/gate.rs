//! Stage 2: the gate learns from paired rollouts which groups' proposals help. Nothing else changes.

use std::collections::{BTreeMap, HashSet};

use rayon::prelude::*;

use super::adam::Adam;
use super::curriculum::Curriculum;
use super::model::{Model, Slopes, TrainingStage};
use super::recipe::Recipe;
use super::rollout::{Rollout, screen_of};
use super::scorer::visit;
use crate::Result;
use crate::guidance::GuidanceSettings;
use crate::guidance::screen::Target;
use crate::network::backend::{Policy, Scores};
use crate::network::cpu::Cpu;
use crate::network::reference::{propose, sigmoid};
use crate::network::shape::HIDDEN;
use crate::network::weights::Weights;
use crate::pibt::Slot;
use crate::support::random::Random;
use crate::world::Move;

/// Groups tried in one state. They share the baseline rollout.
const GROUPS_A_STATE: usize = 6;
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

/// J of a rollout in which the agents marked in `members` follow the network for the first steps. With no member it is
/// the baseline. Noise depends on the seed, the step and the agent only, so all rollouts of a state share it.
pub(super) fn objective(
    start: &Rollout,
    members: &[bool],
    weights: &Weights,
    network: &mut Cpu,
    recipe: &Recipe,
) -> Result<f64> {
    let (mut rollout, screen, mut extras) = (start.clone(), screen_of(weights), 0.0);
    for step in 0..recipe.horizon {
        let intervenes = step < recipe.intervention && !members.is_empty();
        let targets = if intervenes { rollout.targets(&screen, |agent| members[agent]) } else { Vec::new() };
        rollout.ask(network, &targets)?;
        let (executor, mut columns) = (&rollout.executor, HashSet::new());
        for slot in executor.active() {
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
    let agents = rollout.executor.instance().agents();
    let solved = f64::from(recipe.solved_weight) * (agents - rollout.executor.active_count()) as f64;
    Ok(rollout.executor.agents().map(|agent| rollout.outlay(agent)).sum::<f64>() - solved + extras)
}

/// Labels some of the groups that have a proposal in a state.
fn label(
    rollout: &Rollout,
    targets: &[Target],
    weights: &Weights,
    network: &mut Cpu,
    recipe: &Recipe,
    random: &mut Random,
) -> Result<Vec<GateGroup>> {
    // 1. Score the targets, and sort their proposals into groups.
    let (snapshot, executor) = (rollout.snapshot(targets), &rollout.executor);
    let mut model = Model::new(weights, TrainingStage::Gate);
    let outputs = model.score(&snapshot, &rollout.policy);
    let [logits, waiting] = [outputs.logits, outputs.waiting].map(|var| model.tape.value(var).to_vec());
    let scores = Scores { logits, waiting, gate_logits: Vec::new() };
    let policy = Policy { wait_margin: GuidanceSettings::default().wait_margin, ..rollout.policy };
    let group_of = |slot: Slot| policy.group_of(executor.position(slot), snapshot.size);
    let mut judged: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for (index, target) in targets.iter().enumerate() {
        if let Some((_, candidate)) = propose(&snapshot, &policy, &scores, index) {
            judged.entry(group_of(target.slot())).or_default().push(candidate);
        }
    }

    // 2. For a few groups at random, compare a rollout in which only that group follows the network with one in which
    //    nobody does.
    let mut judged: Vec<_> = judged.into_iter().collect();
    random.shuffle(&mut judged);
    let baseline = objective(rollout, &[], weights, network, recipe)?;
    let try_group = |(group, candidates): (usize, Vec<usize>)| {
        let members: Vec<bool> = executor.agents().map(|agent| group_of(executor.slot(agent)) == group).collect();
        let [states, embedded] = [outputs.states, outputs.embedded]
            .map(|var| candidates.iter().map(|&candidate| model.tape.value(var).as_chunks().0[candidate]).collect());
        Ok(GateGroup {
            states,
            embedded,
            advantage: (baseline - objective(rollout, &members, weights, network, recipe)?) as f32,
        })
    };
    judged.into_iter().take(GROUPS_A_STATE).map(try_group).collect()
}

/// The labelled groups of some episodes, but for those whose proposals changed nothing.
pub(super) fn collect(
    weights: &Weights,
    curriculum: &Curriculum,
    seeds: &[u64],
    recipe: &Recipe,
) -> Result<Vec<GateGroup>> {
    let episode = |&seed: &u64| {
        let (mut groups, mut network) = (Vec::new(), Cpu::new(weights));
        let sample = |rollout: &Rollout, targets: &[Target], random: &mut Random| {
            label(rollout, targets, weights, &mut network, recipe, random).map(|labelled| groups.extend(labelled))
        };
        visit(Rollout::new(curriculum.draw(seed)?), weights, &mut Random::new(!seed), sample).map(|()| groups)
    };
    let episodes: Vec<Vec<GateGroup>> = seeds.par_iter().map(episode).collect::<Result<_>>()?;
    Ok(episodes.into_iter().flatten().filter(|group| group.advantage.abs() > LEAST_ADVANTAGE).collect())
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
        adam.step(weights, &slopes, rate);
    }
    Ok((mean, groups.len()))
}
