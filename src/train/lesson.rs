//! States with labelled choices, and how the pilot and the scorer learn from them (the paper's loss L₁).

use rayon::prelude::*;
use serde::Serialize;

use super::adam::Adam;
use super::model::{Model, Slopes, TrainingStage};
use super::recipe::Recipe;
use super::tape::{Var, softmax};
use crate::guidance::pilot::{CandidateScores, Pilot, UNITS};
use crate::network::interface::Policy;
use crate::network::shape::HIDDEN;
use crate::network::snapshot::Snapshot;
use crate::network::weights::Weights;
use crate::support::random::Random;
use crate::world::MAX_TOP_K;

/// Scores over this are the logarithms of the odds with which agents draw their orders in training.
pub(super) const TEMPERATURE: f32 = 0.5;
/// The same for a teacher's choices. Much of what it knows is out of an agent's sight, so at the temperature above the
/// network would only learn to flatten the pilot's scores.
const TEACHER_TEMPERATURE: f32 = 3.0;
/// The same where the pilot itself learns from a search.
const SEARCH_TEMPERATURE: f32 = 2.0;
/// The waiting heads predict the waits in so many steps.
pub(super) const WAITING_STEPS: usize = 8;
/// A drawn order teaches no more once its likelihood has changed by this share (PPO: Schulman et al., 2017).
const TRUST: f32 = 0.2;

/// The beginning of one agent's order, and how good it was.
#[derive(Clone, Copy)]
pub(super) struct LabelledChoice {
    /// Places among the snapshot's candidates.
    order: [u8; MAX_TOP_K],
    length: u8,
    /// Up to 1 for a teacher's choice. For a drawn one, how much better than expected things went.
    pub(super) weight: f32,
    /// Of a drawn one, its log-likelihood then.
    drawn: Option<f32>,
    /// After a teacher's choice, the agent's waits in the steps that followed.
    waits: f32,
}

impl LabelledChoice {
    pub(super) fn new(order: &[u8], weight: f32, drawn: Option<f32>, waits: f32) -> Self {
        let mut choice = Self { order: [0; MAX_TOP_K], length: order.len() as u8, weight, drawn, waits };
        choice.order[..order.len()].copy_from_slice(order);
        choice
    }
}

/// A state with a choice for each target. For the pilot, the snapshot has only the candidates.
pub(super) struct Lesson {
    pub(super) snapshot: Snapshot,
    pub(super) policy: Policy,
    pub(super) choices: Vec<LabelledChoice>,
}

/// The terms of L₁ before their weights, as sums or means over choices.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(super) struct Losses {
    pub(super) teacher: f32,
    pub(super) rollout: f32,
    pub(super) default: f32,
    pub(super) flow: f32,
    pub(super) waiting: f32,
    /// No loss: the negative log-likelihood of the drawn orders, which shows how much the agents explore.
    pub(super) entropy: f32,
}

impl Losses {
    fn add(&mut self, other: Self, share: f32) {
        self.teacher += share * other.teacher;
        self.rollout += share * other.rollout;
        self.default += share * other.default;
        self.flow += share * other.flow;
        self.waiting += share * other.waiting;
        self.entropy += share * other.entropy;
    }
}

/// Of drawing these candidates first, each from the softmax of those that are left. Its gradient is added to `slopes`.
pub(super) fn log_likelihood(scores: &[f32], order: &[u8], temperature: f32, slopes: &mut CandidateScores) -> f32 {
    let (mut left, mut sum) = ([f32::MIN; 9], 0.0);
    left.iter_mut().zip(scores).for_each(|(left, score)| *left = score / temperature);
    for &index in order {
        let (mut shares, index) = (left, usize::from(index));
        softmax(&mut shares[..scores.len()]);
        sum += shares[index].max(1e-12).ln();
        slopes.iter_mut().zip(&shares[..scores.len()]).for_each(|(slope, share)| *slope -= share / temperature);
        (slopes[index], left[index]) = (slopes[index] + 1.0 / temperature, f32::MIN);
    }
    sum
}

impl Lesson {
    /// The ranking losses, and the gradient of their weighted sum with respect to the logits.
    fn rank(&self, logits: &[f32], teacher_temperature: f32, recipe: &Recipe, losses: &mut Losses) -> Vec<f32> {
        let mut to_logits = vec![0.0; logits.len()];
        for (target, choice) in self.choices.iter().enumerate() {
            let (candidates, [mut chosen, mut default]) =
                (self.snapshot.candidates(target), [CandidateScores::default(); 2]);
            let temperature = if choice.drawn.is_some() { TEMPERATURE } else { teacher_temperature };
            let scores = &logits[candidates.clone()];
            let order = &choice.order[..choice.length.into()];
            let likelihood = log_likelihood(scores, order, temperature, &mut chosen);
            let pull = match choice.drawn {
                None => {
                    losses.teacher -= choice.weight * likelihood;
                    losses.default -= log_likelihood(scores, &[0], temperature, &mut default);
                    choice.weight
                }
                Some(drawn) => {
                    let ratio = (likelihood - drawn).exp().min(4.0);
                    let trusted = ratio.clamp(1.0 - TRUST, 1.0 + TRUST);
                    losses.rollout -= (ratio * choice.weight).min(trusted * choice.weight);
                    losses.entropy -= drawn;
                    if ratio * choice.weight <= trusted * choice.weight {
                        recipe.rollout_weight * ratio * choice.weight
                    } else {
                        0.0
                    }
                }
            };
            for (slope, (chosen, default)) in to_logits[candidates].iter_mut().zip(chosen.iter().zip(default)) {
                *slope = -recipe.rank_weight * pull * chosen - recipe.default_weight * default;
            }
        }
        to_logits
    }

    /// The losses summed over the choices, and the gradient of their weighted sum.
    pub(super) fn slopes(&self, weights: &Weights, stage: TrainingStage, recipe: &Recipe) -> (Losses, Slopes) {
        let (mut model, mut losses) = (Model::new(weights, stage), Losses::default());
        if stage == TrainingStage::Pilot {
            let logits = model.pilot(&self.snapshot.candidate_features);
            let to_logits = self.rank(model.tape.value(logits), SEARCH_TEMPERATURE, recipe, &mut losses);
            return (losses, model.slopes(&[(logits, &to_logits)]));
        }
        let outputs = model.score(&self.snapshot, &self.policy);
        let mut seeds = vec![(
            outputs.logits,
            self.rank(model.tape.value(outputs.logits), TEACHER_TEMPERATURE, recipe, &mut losses),
        )];

        // The squared errors of the predicted waits and of the tokens' velocities.
        let squared_error = |var: Var, labels: Vec<(usize, f32)>, weight: f32, loss: &mut f32| {
            let (predicted, share) = (model.tape.value(var), self.choices.len() as f32 / labels.len() as f32);
            let mut slopes = vec![0.0; predicted.len()];
            for (index, label) in labels {
                *loss += share * (predicted[index] - label).powi(2);
                slopes[index] += 2.0 * weight * share * (predicted[index] - label);
            }
            (var, slopes)
        };
        let waits = || self.choices.iter().enumerate();
        let first = |(target, choice): (usize, &LabelledChoice)| {
            (self.snapshot.candidates(target).start + usize::from(choice.order[0]), choice.waits)
        };
        let selected = waits().map(|(target, choice)| (target, choice.waits)).collect();
        seeds.push(squared_error(outputs.selected_waiting, selected, recipe.waiting_weight, &mut losses.waiting));
        seeds.push(squared_error(
            outputs.waiting,
            waits().map(first).collect(),
            recipe.waiting_weight,
            &mut losses.waiting,
        ));
        if let Some((velocities, wanted)) = &outputs.velocities {
            seeds.push(squared_error(
                *velocities,
                wanted.iter().copied().enumerate().collect(),
                recipe.flow_weight,
                &mut losses.flow,
            ));
        }
        (losses, model.slopes(&seeds.iter().map(|(var, slopes)| (*var, &slopes[..])).collect::<Vec<_>>()))
    }
}

/// The pilot's hidden units see nothing of the agent's state.
fn keep_context_from_pilot(weights: &mut Weights) {
    if let Some(query) = weights.tensors.get_mut("score.query.weight") {
        query.values[..UNITS * HIDDEN].fill(0.0);
    }
}

/// What one round's lessons are learned with.
pub(super) struct Study<'a> {
    pub(super) stage: TrainingStage,
    pub(super) recipe: &'a Recipe,
    pub(super) rate: f32,
    /// The choices in one step of Adam.
    pub(super) batch: usize,
}

impl Study<'_> {
    /// Learns from each lesson once. Returns the mean losses, each taken before the step that learns from it, and the
    /// number of choices.
    pub(super) fn run(
        &self,
        mut lessons: Vec<Lesson>,
        weights: &mut Weights,
        adam: &mut Adam,
        seed: u64,
    ) -> (Losses, usize) {
        Random::new(seed).shuffle(&mut lessons);
        let (mut mean, pilot) = (Losses::default(), Pilot::values(weights));
        let choices: usize = lessons.iter().map(|lesson| lesson.choices.len()).sum();
        for batch in lessons.chunks(lessons.len().div_ceil((choices / self.batch).max(1)).max(1)) {
            let (losses, slopes): (Vec<Losses>, Vec<Slopes>) =
                batch.par_iter().with_max_len(1).map(|lesson| lesson.slopes(weights, self.stage, self.recipe)).unzip();
            losses.into_iter().for_each(|losses| mean.add(losses, 1.0 / choices.max(1) as f32));
            adam.step(weights, &slopes, self.batch.min(choices), self.rate);
            // The pilot guides on its own too, so the network's training leaves it as it is.
            if self.stage != TrainingStage::Pilot {
                Pilot::store(weights, &pilot);
                keep_context_from_pilot(weights);
            }
        }
        (mean, choices)
    }
}
