//! Calibrates the gate's probabilities, and chooses its threshold, on groups that it has not learned from.

use serde::Serialize;

use super::gate::GateGroup;
use crate::network::reference::sigmoid;
use crate::network::weights::Weights;

/// The threshold shuts out at least and at most these shares of the groups, so that the gate is a gate.
const FEWEST_REJECTED: f32 = 0.02;
const MOST_REJECTED: f32 = 0.9;
const BINS: usize = 10;
/// Steps of gradient descent in [`platt`].
const PLATT_STEPS: usize = 400;

/// How the gate does on some groups.
#[derive(Debug, Default, Serialize)]
pub(super) struct GateReport {
    pub(super) threshold: f32,
    pub(super) groups: usize,
    /// The share of groups with A > 0.
    helpful: f32,
    /// The share that the gate admits.
    pub(super) acceptance: f32,
    /// The mean A of the admitted groups, and of the others.
    admitted_advantage: f32,
    rejected_advantage: f32,
    /// The chance that a helpful group has a higher probability than a harmful one.
    area_under_curve: f32,
    /// The mean gap between the two columns of `bins`.
    pub(super) calibration_error: f32,
    /// For each tenth of the groups by probability: the mean probability, and the share that helped.
    bins: Vec<[f32; 2]>,
}

fn mean(values: impl Iterator<Item = f32>) -> f32 {
    let (sum, count) = values.fold((0.0, 0.0_f32), |(sum, count), value| (sum + value, count + 1.0));
    sum / count.max(1.0)
}

fn label(advantage: f32) -> f32 {
    f32::from(u8::from(advantage > 0.0))
}

/// Each group's mean probability, as the engine takes it, with its advantage; by rising probability.
fn ranked(weights: &Weights, groups: &[GateGroup]) -> Vec<(f32, f32)> {
    let probability = |group: &GateGroup| mean(group.logits(weights).into_iter().map(sigmoid));
    let mut pairs: Vec<_> = groups.iter().map(|group| (probability(group), group.advantage)).collect();
    pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
    pairs
}

/// The scale and shift of the logits under which the labels are most likely (Platt, 1999). Training weighs groups by
/// the size of their advantage, which skews the raw probabilities.
fn platt(groups: &[(Vec<f32>, f32)]) -> [f32; 2] {
    let [mut scale, mut shift] = [1.0_f32, 0.0];
    for _ in 0..PLATT_STEPS {
        let error = |(logits, advantage): &(Vec<f32>, f32)| {
            mean(logits.iter().map(|logit| sigmoid(scale * logit + shift))) - label(*advantage)
        };
        let to_scale = mean(groups.iter().map(|group| error(group) * mean(group.0.iter().copied())));
        // The scale stays positive, so that calibration never reverses the order of the logits.
        [scale, shift] = [(scale - 0.5 * to_scale).clamp(0.1, 4.0), shift - mean(groups.iter().map(error))];
    }
    [scale, shift]
}

/// The threshold with the most realised advantage. Advantages count by their logarithm, as in training, so that no
/// single jam decides it.
fn best_threshold(ranked: &[(f32, f32)]) -> Option<f32> {
    let [least, most] = [FEWEST_REJECTED, MOST_REJECTED].map(|share| (share * ranked.len() as f32).ceil() as usize);
    let forgone = ranked.iter().scan(0.0, |sum, &(probability, advantage)| {
        *sum += advantage.abs().ln_1p().copysign(advantage);
        Some((*sum, probability))
    });
    forgone
        .take(most)
        .skip(least.saturating_sub(1))
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, probability)| probability)
}

/// Rescales the gate's output and sets the threshold.
pub(super) fn calibrate(weights: &mut Weights, groups: &[GateGroup]) {
    let [scale, shift] =
        platt(&groups.iter().map(|group| (group.logits(weights), group.advantage)).collect::<Vec<_>>());
    for (name, tensor) in &mut weights.tensors {
        match name.as_str() {
            "gate.base.weight" | "gate.out.weight" => tensor.values.iter_mut().for_each(|value| *value *= scale),
            "gate.base.bias" => tensor.values[0] = scale * tensor.values[0] + shift,
            _ => {}
        }
    }
    weights.threshold = best_threshold(&ranked(weights, groups)).unwrap_or(weights.threshold);
}

pub(super) fn report(weights: &Weights, groups: &[GateGroup]) -> GateReport {
    let ranked = ranked(weights, groups);
    let (rejected, admitted) =
        ranked.split_at(ranked.partition_point(|&(probability, _)| probability <= weights.threshold));
    let bin = |bin: &[(f32, f32)]| [mean(bin.iter().map(|pair| pair.0)), mean(bin.iter().map(|pair| label(pair.1)))];
    let bins: Vec<[f32; 2]> = ranked.chunks(ranked.len().div_ceil(BINS).max(1)).map(bin).collect();
    // Count the pairs in which a harmful group ranks below a helpful one.
    let (mut harmful, mut ordered) = (0.0, 0.0);
    for &(_, advantage) in &ranked {
        (harmful, ordered) = (harmful + 1.0 - label(advantage), ordered + harmful * label(advantage));
    }
    GateReport {
        threshold: weights.threshold,
        groups: groups.len(),
        helpful: bin(&ranked)[1],
        acceptance: admitted.len() as f32 / groups.len().max(1) as f32,
        admitted_advantage: mean(admitted.iter().map(|pair| pair.1)),
        rejected_advantage: mean(rejected.iter().map(|pair| pair.1)),
        area_under_curve: ordered / (harmful * (groups.len() as f32 - harmful)).max(1.0),
        calibration_error: mean(bins.iter().map(|[predicted, seen]| (predicted - seen).abs())),
        bins,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_threshold_falls_where_groups_begin_to_help() {
        let ranked: Vec<_> = (0..100).map(|index| (index as f32 / 100.0, index as f32 - 29.5)).collect();
        assert_eq!(best_threshold(&ranked), Some(0.29));
        assert_eq!(best_threshold(&ranked[50..]), Some(0.5), "the least likely groups are shut out even so");
        assert_eq!(best_threshold(&[]), None);
    }

    #[test]
    fn overconfident_logits_are_tempered() {
        let groups = [(3.0, 1.0), (3.0, 1.0), (3.0, 1.0), (3.0, -1.0), (-3.0, 1.0), (-3.0, -1.0)];
        let [scale, shift] = platt(&groups.map(|(logit, advantage)| (vec![logit], advantage)));
        assert!(
            (sigmoid(3.0 * scale + shift) - 0.75).abs() < 0.01 && (sigmoid(shift - 3.0 * scale) - 0.5).abs() < 0.01
        );
    }
}
