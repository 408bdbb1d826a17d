//! The part of the candidate scorer that needs no context: the direct term and the first few hidden units.
//!
//! It is cheap enough to tune on whole runs, and to run on every agent in order to find those worth a pass of the
//! network. Its numbers are a part of the network's tensors.

use super::features::MAX_CANDIDATES;
use crate::network::shape::CANDIDATE_FEATURES;
use crate::network::snapshot::FEATURE_SCALE;
use crate::network::weights::Weights;
use crate::support::simd::vectorised;

/// Hidden units of the candidate scorer that belong to the pilot.
pub(crate) const UNITS: usize = 16;
/// The tensors whose first values are the pilot's, with their numbers, in the order of [`Pilot::values`].
pub(crate) const PARTS: [(&str, usize); 4] = [
    ("score.direct.weight", CANDIDATE_FEATURES),
    ("score.out.weight", UNITS),
    ("score.candidate.bias", UNITS),
    ("score.candidate.weight", UNITS * CANDIDATE_FEATURES),
];

/// A score of one candidate from its features alone.
#[derive(Clone, Debug)]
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
    pub(crate) fn scores(&self, candidates: &[[i8; CANDIDATE_FEATURES]]) -> [f32; MAX_CANDIDATES] {
        let mut scores = [f32::MIN; MAX_CANDIDATES];
        vectorised!(
            #[inline(always)]
            || {
                for (score, features) in scores.iter_mut().zip(candidates) {
                    *score = self.score(features);
                }
            },
        );
        scores
    }

    #[inline(always)]
    fn score(&self, stored: &[i8; CANDIDATE_FEATURES]) -> f32 {
        let (mut sums, mut features) = (self.bias, [0.0; CANDIDATE_FEATURES]);
        for (feature, &stored) in features.iter_mut().zip(stored) {
            *feature = f32::from(stored);
        }
        for (row, feature) in self.inner.iter().zip(&features) {
            for (sum, weight) in sums.iter_mut().zip(row) {
                *sum += weight * feature;
            }
        }
        for (unit, sum) in sums.iter_mut().enumerate() {
            let direct = self.direct[unit] * features[unit] + self.direct[UNITS + unit] * features[UNITS + unit];
            *sum = self.out[unit] * tanh(*sum) + direct;
        }
        sums.iter().sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::guidance::GuidanceSettings;
    use crate::network::backend::Backend;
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
