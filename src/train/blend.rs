//! A network's score is the pilot's plus a correction. This keeps the two apart, so that the correction can be scaled.

use crate::guidance::pilot::UNITS;
use crate::network::shape::HIDDEN;
use crate::network::weights::Weights;

/// The shares of its correction that are tried after imitation. A teacher's best move is often not the best one for an
/// agent that cannot count on the others to keep to the teacher's plan.
pub(super) const SHARES: [f32; 4] = [1.0, 0.5, 0.25, 0.1];

/// The pilot's hidden units see nothing of the agent's state.
pub(super) fn keep_context_from_pilot(weights: &mut Weights) {
    if let Some(query) = weights.tensors.get_mut("score.query.weight") {
        query.values[..UNITS * HIDDEN].fill(0.0);
    }
}

/// The same weights with so much of their correction.
pub(super) fn blended(weights: &Weights, share: f32) -> Weights {
    let mut weights = weights.clone();
    for (name, tensor) in &mut weights.tensors {
        let correction = match name.as_str() {
            "score.out.weight" => &mut tensor.values[UNITS..],
            "score.action.weight" | "score.action.bias" | "score.alignment.weight" => &mut tensor.values,
            _ => continue,
        };
        correction.iter_mut().for_each(|value| *value *= share);
    }
    weights
}
