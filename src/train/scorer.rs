//! Stage 1: the encoder and the candidate scorer learn from states that the network itself reaches.
//!
//! The ranking has two teachers. The pilot, tuned on whole runs, scores every candidate. Paired rollouts of the real
//! executor then say, for some agents, what another first choice would have cost them and their neighbours.

use rayon::prelude::*;
use serde::Serialize;

use super::adam::Adam;
use super::curriculum::Curriculum;
use super::evolve::set_pilot;
use super::model::{Model, Slopes, TrainingStage};
use super::recipe::Recipe;
use super::rollout::{Rollout, screen_of};
use super::tape::softmax;
use crate::guidance::crowd::AgentCounters;
use crate::guidance::pilot::Pilot;
use crate::guidance::screen::{Screen, Target};
use crate::network::backend::Policy;
use crate::network::cpu::Cpu;
use crate::network::reference::sigmoid;
use crate::network::snapshot::Snapshot;
use crate::network::weights::Weights;
use crate::support::random::Random;
use crate::world::Agent;
use crate::{Point, Result};

/// Steps of a rollout, over which waiting is counted too.
const HORIZON: usize = 8;
/// Rollouts with changed choices for each one without.
const VARIANTS: usize = 3;
/// Agents this near to a changed choice count towards its cost, and no other choice is changed so near.
const REACH: u32 = 4;
/// One push of a long-settled agent would otherwise outweigh a hundred other trials.
const MAX_ADVANTAGE: f32 = 6.0;
/// About this many states are taken from an episode.
const STATES_AN_EPISODE: u32 = 10;
const BATCH: usize = 4;
/// One state in this many goes without the transport branch, so that --no-flow meets nothing new.
const WITHOUT_FLOW_ONE_IN: usize = 8;
/// Logits over this are the odds of the ranking losses.
const TEMPERATURE: f32 = 0.5;

/// What putting the candidate `tried` before `usual` saved, in moves.
struct Trial {
    usual: usize,
    tried: usize,
    advantage: f32,
}

/// A state with its labels. Candidates are numbered as in the snapshot.
pub(super) struct LabelledState {
    snapshot: Snapshot,
    pub(super) policy: Policy,
    /// The pilot's score of each candidate.
    teacher: Vec<f32>,
    trials: Vec<Trial>,
    /// By target: its waits in the rollout.
    selected_waits: Vec<f32>,
    /// Candidates that were put first, with the waits that followed.
    candidate_waits: Vec<(usize, f32)>,
}

/// The terms of L₁, before their weights.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(super) struct Losses {
    pub(super) teacher: f32,
    pub(super) rollout: f32,
    pub(super) default: f32,
    pub(super) flow: f32,
    pub(super) waiting: f32,
}

fn distance(a: Point, b: Point) -> u32 {
    (0..3).map(|axis| a[axis].abs_diff(b[axis])).fold(0, u32::max)
}

/// By agent, the cost and the waits of a rollout that starts with the targets' rankings and goes on under the pilot.
fn roll_out(start: &Rollout, screen: &Screen, targets: &[Target]) -> Vec<(f64, f32)> {
    let mut rollout = start.clone();
    rollout.follow(targets);
    (1..HORIZON).for_each(|_| rollout.follow_pilot(screen));
    let waits =
        |rollout: &Rollout, agent: Agent| f32::from(rollout.executor.progress(rollout.executor.slot(agent)).waits);
    rollout
        .executor
        .agents()
        .map(|agent| (rollout.outlay(agent), waits(&rollout, agent) - waits(start, agent)))
        .collect()
}

impl LabelledState {
    pub(super) fn label(rollout: &Rollout, screen: &Screen, targets: &[Target], random: &mut Random) -> Self {
        let (executor, snapshot) = (&rollout.executor, rollout.snapshot(targets));
        let first =
            |target: usize, rank: usize| snapshot.candidates(target).start + usize::from(targets[target].ranking[rank]);

        // 1. Roll out the rankings as they are.
        let usual = roll_out(rollout, screen, targets);
        let selected_waits: Vec<f32> = targets.iter().map(|target| usual[executor.agent(target.slot())].1).collect();
        let mut candidate_waits: Vec<_> =
            (0..targets.len()).map(|target| (first(target, 0), selected_waits[target])).collect();

        // 2. Order the targets that have a choice. Close calls are tried first: there the answer can change the order.
        let gap = |target: &Target| {
            target.scores[usize::from(target.ranking[0])] - target.scores[usize::from(target.ranking[1])]
        };
        let mut untried: Vec<(f32, usize)> = (0..targets.len())
            .filter(|&target| targets[target].description.count > 1 && !targets[target].description.settled)
            .map(|target| (gap(&targets[target]) + random.unit(), target))
            .collect();
        untried.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut trials = Vec::new();
        for _ in 0..VARIANTS {
            // 3. Exchange the first two choices of as many targets as lie well apart, so one rollout tries them all.
            let (mut changed, mut places) = (targets.to_vec(), Vec::<(usize, Point)>::new());
            untried.retain(|&(_, target)| {
                let here = executor.position(targets[target].slot());
                let crowded = places.iter().any(|&(_, place)| distance(place, here) <= REACH);
                if !crowded {
                    places.push((target, here));
                    changed[target].ranking.swap(0, 1);
                }
                crowded
            });
            if places.is_empty() {
                break;
            }

            // 4. Roll that out, and credit each agent's saving to the nearest changed target.
            let (varied, mut savings) = (roll_out(rollout, screen, &changed), vec![0.0; places.len()]);
            for slot in executor.slots() {
                let (agent, here) = (executor.agent(slot), executor.position(slot));
                let nearest = places.iter().zip(0..).map(|(&(_, place), index)| (distance(place, here), index)).min();
                if let Some((_, index)) = nearest.filter(|&(cells, _)| cells <= REACH) {
                    savings[index] += (usual[agent].0 - varied[agent].0) as f32;
                }
            }
            for (&(target, _), saving) in places.iter().zip(savings) {
                let advantage = saving.clamp(-MAX_ADVANTAGE, MAX_ADVANTAGE);
                trials.push(Trial { usual: first(target, 0), tried: first(target, 1), advantage });
                candidate_waits.push((first(target, 1), varied[executor.agent(targets[target].slot())].1));
            }
        }
        let teacher = targets.iter().flat_map(|target| &target.scores[..target.description.count]).copied().collect();
        let policy = Policy { flow: random.below(WITHOUT_FLOW_ONE_IN) > 0, ..rollout.policy };
        Self { snapshot, policy, teacher, trials, selected_waits, candidate_waits }
    }

    /// The losses of the state, and the gradient of their weighted sum.
    pub(super) fn slopes(&self, weights: &Weights, recipe: &Recipe) -> (Losses, Slopes) {
        let mut model = Model::new(weights, TrainingStage::Scorer);
        let outputs = model.score(&self.snapshot, &self.policy);
        let (logits, mut losses) = (model.tape.value(outputs.logits), Losses::default());
        let mut to_logits = vec![0.0; logits.len()];
        let targets = self.snapshot.targets.len() as f32;

        // 1. The divergence from the pilot's ranking, and the cross-entropy with the default first choice.
        for candidates in (0..self.snapshot.targets.len()).map(|target| self.snapshot.candidates(target)) {
            let [shares, wanted] = [logits, &self.teacher].map(|scores| {
                let mut shares: Vec<f32> = scores[candidates.clone()].iter().map(|score| score / TEMPERATURE).collect();
                softmax(&mut shares);
                shares
            });
            losses.default -= shares[0].ln() / targets;
            for (index, (share, wanted)) in shares.iter().zip(wanted).enumerate() {
                losses.teacher += wanted * (wanted / share).ln() / targets;
                let slope = recipe.rank_weight * (share - wanted)
                    + recipe.default_weight * (share - f32::from(u8::from(index == 0)));
                to_logits[candidates.start + index] = slope / TEMPERATURE / targets;
            }
        }

        // 2. For each trial, the expected cost of the choice between its two candidates.
        for &Trial { usual, tried, advantage } in &self.trials {
            let (chance, weight) =
                (sigmoid((logits[tried] - logits[usual]) / TEMPERATURE), advantage / self.trials.len() as f32);
            losses.rollout -= weight * chance;
            let slope = recipe.rank_weight * recipe.rollout_weight * weight * chance * (1.0 - chance) / TEMPERATURE;
            to_logits[tried] -= slope;
            to_logits[usual] += slope;
        }

        // 3. The squared errors of the predicted waits and of the tokens' velocities.
        let squared_error = |var, labels: Vec<(usize, f32)>, weight: f32, loss: &mut f32| {
            let (predicted, count) = (model.tape.value(var), labels.len() as f32);
            let mut slopes = vec![0.0; predicted.len()];
            for (index, label) in labels {
                *loss += (predicted[index] - label).powi(2) / count;
                slopes[index] += 2.0 * weight * (predicted[index] - label) / count;
            }
            (var, slopes)
        };
        let numbered = |labels: &[f32]| labels.iter().copied().enumerate().collect();
        let mut seeds = vec![
            (outputs.logits, to_logits),
            squared_error(
                outputs.selected_waiting,
                numbered(&self.selected_waits),
                recipe.waiting_weight,
                &mut losses.waiting,
            ),
            squared_error(outputs.waiting, self.candidate_waits.clone(), recipe.waiting_weight, &mut losses.waiting),
        ];
        if let Some((velocities, wanted)) = &outputs.velocities {
            seeds.push(squared_error(*velocities, numbered(wanted), recipe.flow_weight, &mut losses.flow));
        }
        (losses, model.slopes(&seeds.iter().map(|(var, slopes)| (*var, &slopes[..])).collect::<Vec<_>>()))
    }
}

/// Runs an episode under the network, and calls `sample` on about [`STATES_AN_EPISODE`] states, or more in a long one.
pub(super) fn visit(
    mut rollout: Rollout,
    weights: &Weights,
    random: &mut Random,
    mut sample: impl FnMut(&Rollout, &[Target], &mut Random) -> Result<()>,
) -> Result<()> {
    let (screen, mut network) = (screen_of(weights), Cpu::new(weights));
    while !rollout.is_over() {
        let targets = rollout.targets(&screen, |_| true);
        let period = rollout.longest.max(2 * rollout.executor.time()).div_ceil(STATES_AN_EPISODE);
        if !targets.is_empty() && random.below(period as usize) == 0 {
            sample(&rollout, &targets, random)?;
        }
        rollout.ask(&mut network, &targets)?;
    }
    Ok(())
}

/// One round: collects states under the current weights, and learns from each once. Returns the mean losses, each
/// taken before the step that learns from its state, and the number of trials.
pub(super) fn round(
    weights: &mut Weights,
    adam: &mut Adam,
    curriculum: &Curriculum,
    seeds: &[u64],
    recipe: &Recipe,
    rate: f32,
) -> Result<(Losses, usize)> {
    let (screen, pilot) = (screen_of(weights), Pilot::values(weights));
    let collect = |&seed: &u64| {
        let mut states = Vec::new();
        let sample = |rollout: &Rollout, targets: &[Target], random: &mut Random| {
            states.push(LabelledState::label(rollout, &screen, targets, random));
            Ok(())
        };
        visit(Rollout::new(curriculum.draw(seed)?), weights, &mut Random::new(!seed), sample).map(|()| states)
    };
    let episodes: Vec<Vec<LabelledState>> = seeds.par_iter().map(collect).collect::<Result<_>>()?;
    let mut states: Vec<LabelledState> = episodes.into_iter().flatten().collect();
    Random::new(seeds[0]).shuffle(&mut states);
    let (mut mean, targets) = (Losses::default(), states.iter().map(|state| state.selected_waits.len()).sum::<usize>());
    for batch in states.chunks(BATCH) {
        let (losses, mut slopes): (Vec<Losses>, Vec<Slopes>) =
            batch.par_iter().map(|state| state.slopes(weights, recipe)).unzip();
        for ((state, losses), slopes) in batch.iter().zip(losses).zip(&mut slopes) {
            // A state counts by its targets: the few agents of a run's tail are no better evidence than others.
            let share = state.selected_waits.len() as f32 / targets as f32;
            slopes.values_mut().flatten().for_each(|slope| *slope *= share * states.len() as f32);
            mean.teacher += share * losses.teacher;
            mean.rollout += share * losses.rollout;
            mean.default += share * losses.default;
            mean.flow += share * losses.flow;
            mean.waiting += share * losses.waiting;
        }
        adam.step(weights, &slopes, rate);
        // The pilot stays as the whole runs left it: it is the teacher, and online it chooses the targets.
        set_pilot(weights, &pilot);
    }
    Ok((mean, states.iter().map(|state| state.trials.len()).sum()))
}
