//! Trains the steering head on the cost of whole runs, by an evolution strategy (Salimans et al., 2017).
//!
//! What a precedence or a price does shows only at the end of a run, and in every agent's cost. So each episode is solved in pairs,
//! with the head's weights moved either way along a random direction, and the weights follow the cheaper of each pair.

use rayon::prelude::*;

use super::adam::Adam;
use super::curriculum::{Curriculum, Episode};
use super::model::Slopes;
use super::tape::add_scaled;
use crate::Result;
use crate::guidance::Guide;
use crate::network::weights::{STEERING_TENSORS, Weights};
use crate::solver::Solver;
use crate::support::random::{Random, mix};

/// The pairs of runs that share an episode's first prices and fields.
const PAIRS: usize = 3;
/// The standard deviation of each weight's change.
const SPREAD: f32 = 0.12;
/// Differences in the logarithm of the cost count in full up to about this. Otherwise jams would drown out all other episodes.
const TYPICAL_DIFFERENCE: f32 = 0.05;

/// The logarithm of the cost of a whole run under the pilot and these weights' head.
fn log_cost(episode: &Episode, weights: &Weights, seed: u64) -> Result<f32> {
    let fields = episode.executor.distances().clone();
    let guide = Guide::pilot_with_steering(fields.instance(), weights);
    Ok(Solver::trial(fields, episode.keeper.clone(), guide, seed)?.ln() as f32)
}

fn moved(weights: &Weights, direction: &Slopes, length: f32) -> Weights {
    let mut weights = weights.clone();
    for (name, tensor) in &mut weights.tensors {
        if let Some(direction) = direction.get(name) {
            add_scaled(&mut tensor.values, length, direction);
        }
    }
    weights
}

/// A head that is all zeros gets hidden units that differ from each other. They change no output yet.
pub(super) fn wake_hidden_units(weights: &mut Weights, seed: u64) {
    const HIDDEN_TENSOR: &str = "steer.hidden.weight";
    if weights.get(HIDDEN_TENSOR).values.iter().all(|&value| value == 0.0) {
        let mut tensor = Weights::random(seed).get(HIDDEN_TENSOR).clone();
        tensor.values.iter_mut().for_each(|value| *value *= 3.0);
        weights.tensors.insert(HIDDEN_TENSOR.into(), tensor);
    }
}

/// One episode's estimates of the slope.
fn slopes(weights: &Weights, episode: &Episode, random: &mut Random) -> Result<Vec<Slopes>> {
    let mut pairs = Vec::new();
    for _ in 0..PAIRS {
        let draw = |(name, [rows, columns]): (&str, [usize; 2])| {
            (name.to_owned(), (0..rows * columns).map(|_| random.normal()).collect())
        };
        let (direction, seed) = (Slopes::from_iter(STEERING_TENSORS.map(draw)), random.bits());
        let [ahead, behind] =
            [SPREAD, -SPREAD].map(|length| log_cost(episode, &moved(weights, &direction, length), seed));
        pairs.push((direction, ahead? - behind?));
    }
    let typical = (pairs.iter().map(|(_, difference)| difference * difference).sum::<f32>() / PAIRS as f32).sqrt();
    for (direction, difference) in &mut pairs {
        direction.values_mut().flatten().for_each(|slope| *slope *= *difference / (TYPICAL_DIFFERENCE + typical));
    }
    Ok(pairs.into_iter().map(|(slopes, _)| slopes).collect())
}

/// One step of Adam, on the episodes of these seeds. Returns the number of runs.
pub(super) fn round(
    weights: &mut Weights,
    adam: &mut Adam,
    curriculum: &Curriculum,
    seeds: &[u64],
    rate: f32,
) -> Result<usize> {
    let of_seed = |&seed: &u64| match curriculum.draw_priced(seed)? {
        Some(episode) => slopes(weights, &episode, &mut Random::new(!seed)),
        None => Ok(Vec::new()),
    };
    let parts = seeds.par_iter().with_max_len(1).map(of_seed).collect::<Result<Vec<_>>>()?.concat();
    adam.step(weights, &parts, parts.len().max(1), rate);
    Ok(2 * parts.len())
}

/// The same episodes in every round and every run, each with the logarithm of its cost without the head.
pub(super) struct SteeringValidation(Vec<(Episode, f32)>);

impl SteeringValidation {
    pub(super) fn new(curriculum: &Curriculum, weights: &Weights, episodes: u32) -> Result<Self> {
        let headless = weights.without_steering();
        let episode = |index: u32| {
            let episode = curriculum.draw_priced(mix(u64::MAX - u64::from(index)))?;
            episode.map(|episode| log_cost(&episode, &headless, 0).map(|cost| (episode, cost))).transpose()
        };
        let all: Vec<_> = (0..episodes).into_par_iter().with_max_len(1).map(episode).collect::<Result<_>>()?;
        Ok(Self(all.into_iter().flatten().collect()))
    }

    /// The geometric mean of the costs over those without the head.
    pub(super) fn cost_ratio(&self, weights: &Weights) -> Result<f32> {
        let episode = |(episode, headless): &(Episode, f32)| Ok(log_cost(episode, weights, 0)? - headless);
        let logs: Vec<f32> = self.0.par_iter().with_max_len(1).map(episode).collect::<Result<_>>()?;
        Ok((logs.iter().sum::<f32>() / logs.len().max(1) as f32).exp())
    }
}
