//! The weights that a fresh run starts from.

use crate::guidance::features::Feature;
use crate::guidance::pilot::Pilot;
use crate::network::weights::Weights;

/// Untrained weights whose logits are a plain first guess: prefer the cheapest route, then the default order.
pub(super) fn initial_weights(seed: u64) -> Weights {
    // 1. Zero the outputs, so that only the pilot shapes the logits.
    let mut weights = Weights::random(seed);
    for (name, tensor) in &mut weights.tensors {
        let zeroed = [
            "score.action",
            "score.query",
            "score.out",
            "score.direct",
            "score.alignment",
            "waiting",
            "gate.base",
            "gate.out",
            "rest",
            "steer",
        ];
        if zeroed.iter().any(|prefix| name.starts_with(prefix))
            || (name.ends_with(".bias") && !name.starts_with("score"))
        {
            tensor.values.fill(0.0);
        }
    }

    // 2. Put the first guess into the direct term.
    let mut pilot = Pilot::values(&weights);
    for (feature, weight) in [
        (Feature::TimedRegret, -3.0),
        (Feature::SmallTimedRegret, -0.5),
        (Feature::Regret, -0.3),
        (Feature::Key, -0.3),
        (Feature::Hindrance, -0.1),
        (Feature::Planned, 0.1),
    ] {
        pilot[feature as usize] = weight;
    }
    Pilot::store(&mut weights, &pilot);
    weights
}
