//! The part of the candidate scorer that needs no context: the direct term and the first few hidden units.
//!
//! It is cheap enough to run on every contested agent in every step. Its numbers are a part of the network's tensors.

use std::ops::Range;

use super::features::{COMMON, FeatureRow};
use crate::network::shape::CANDIDATE_FEATURES;
use crate::network::snapshot::FEATURE_SCALE;
use crate::network::weights::Weights;
use crate::pibt::MAX_CANDIDATES;
use crate::support::simd::vectorised;

/// Hidden units of the candidate scorer that belong to the pilot.
pub(crate) const UNITS: usize = 16;
/// The tensors whose first values are the pilot's, with their numbers, in the order of [`Pilot::values`].
const PARTS: [(&str, usize); 4] = [
    ("score.direct.weight", CANDIDATE_FEATURES),
    ("score.out.weight", UNITS),
    ("score.candidate.bias", UNITS),
    ("score.candidate.weight", UNITS * CANDIDATE_FEATURES),
];

const _: () = assert!(CANDIDATE_FEATURES == 3 * UNITS && UNITS == 16);

/// By candidate.
pub(crate) type CandidateScores = [f32; MAX_CANDIDATES];

/// A score of one candidate from its features alone. kernels/pilot.cuh reads it as it is.
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Pilot {
    direct: [f32; CANDIDATE_FEATURES],
    out: [f32; UNITS],
    bias: [f32; UNITS],
    /// By feature, so that all units advance together.
    inner: [[f32; UNITS]; CANDIDATE_FEATURES],
}

/// tanh to about 10⁻⁴ (a Padé approximant), with the same bits on every machine.
#[inline(always)]
fn tanh(x: f32) -> f32 {
    let x = x.clamp(-4.97, 4.97);
    let square = x * x;
    x * (135_135.0 + square * (17_325.0 + square * (378.0 + square)))
        / (135_135.0 + square * (62_370.0 + square * (3150.0 + square * 28.0)))
}

impl Pilot {
    /// The pilot's numbers in some weights.
    pub(crate) fn values(weights: &Weights) -> Vec<f32> {
        PARTS.iter().flat_map(|&(name, count)| &weights.get(name).values[..count]).copied().collect()
    }

    /// Puts such numbers into some weights.
    #[cfg(feature = "cli")]
    pub(crate) fn store(weights: &mut Weights, mut values: &[f32]) {
        for (name, count) in PARTS {
            if let Some(tensor) = weights.tensors.get_mut(name) {
                tensor.values[..count].copy_from_slice(&values[..count]);
            }
            values = &values[count..];
        }
    }

    pub(crate) fn new(values: &[f32]) -> Self {
        let (direct, rest) = values.split_at(CANDIDATE_FEATURES);
        let inner = |feature: usize, unit: usize| rest[2 * UNITS + unit * CANDIDATE_FEATURES + feature];
        Self {
            direct: std::array::from_fn(|feature| direct[feature] / FEATURE_SCALE),
            out: std::array::from_fn(|unit| rest[unit]),
            bias: std::array::from_fn(|unit| rest[UNITS + unit]),
            inner: std::array::from_fn(|feature| std::array::from_fn(|unit| inner(feature, unit) / FEATURE_SCALE)),
        }
    }

    /// The scores of one agent's candidates.
    pub(crate) fn scores(&self, candidates: &[FeatureRow]) -> CandidateScores {
        let mut scores = [f32::MIN; MAX_CANDIDATES];
        vectorised!(
            #[inline(always)]
            || {
                let mut common = self.bias;
                for (index, (score, stored)) in scores.iter_mut().zip(candidates).enumerate() {
                    let mut features = [0.0; CANDIDATE_FEATURES];
                    for (feature, &stored) in features.iter_mut().zip(stored) {
                        *feature = f32::from(stored);
                    }
                    if index == 0 {
                        common = self.add_inputs(common, &features, COMMON);
                    }
                    // Three sums, so that none waits for the addition before it.
                    let first = self.add_inputs(common, &features, 0..COMMON.start / 2);
                    let second = self.add_inputs([0.0; UNITS], &features, COMMON.start / 2..COMMON.start);
                    let third = self.add_inputs([0.0; UNITS], &features, COMMON.end..CANDIDATE_FEATURES);
                    let mut parts = [0.0; UNITS];
                    for unit in 0..UNITS {
                        let direct = |first: usize| self.direct[first + unit] * features[first + unit];
                        parts[unit] = self.out[unit] * tanh(first[unit] + second[unit] + third[unit])
                            + (direct(0) + direct(UNITS) + direct(2 * UNITS));
                    }
                    let eight: [f32; 8] = std::array::from_fn(|unit| parts[unit] + parts[8 + unit]);
                    let four: [f32; 4] = std::array::from_fn(|unit| eight[unit] + eight[4 + unit]);
                    *score = (four[0] + four[2]) + (four[1] + four[3]);
                }
            },
        );
        scores
    }

    #[inline(always)]
    fn add_inputs(
        &self,
        mut sums: [f32; UNITS],
        features: &[f32; CANDIDATE_FEATURES],
        which: Range<usize>,
    ) -> [f32; UNITS] {
        for (row, feature) in self.inner[which.clone()].iter().zip(&features[which]) {
            for (sum, weight) in sums.iter_mut().zip(row) {
                *sum = weight.mul_add(*feature, *sum);
            }
        }
        sums
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::guidance::GuidanceSettings;
    use crate::network::interface::Network;
    use crate::network::reference::Reference;
    use crate::network::snapshot::Snapshot;

    #[test]
    fn the_pilot_is_the_network_without_its_context() {
        let mut weights = Weights::random(3);
        for (name, tensor) in weights.tensors.iter_mut().filter(|(name, _)| name.starts_with("score.")) {
            let kept = PARTS.iter().find(|(part, _)| part == name).map_or(0, |&(_, count)| count);
            tensor.values[kept..].fill(0.0);
        }
        let (pilot, snapshot) = (Pilot::new(&Pilot::values(&weights)), Snapshot::synthetic([8, 8, 1], 9, 1, 2..9, 1));
        let scores =
            Reference(weights).scores(&snapshot, &GuidanceSettings::default().policy(9, snapshot.size, 0.5)).unwrap();
        for (features, logit) in snapshot.candidate_features.iter().zip(scores.logits) {
            assert!((pilot.scores(&[*features])[0] - logit).abs() < 1e-3);
        }
    }
}
