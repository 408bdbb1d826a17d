//! From a target's state to its candidates' scores, and from those to a proposal.

use std::f32::consts::LOG2_E;
use std::ops::Range;

use super::dense::{HiddenTile, Linear, PANEL, UnpackedLinear, zeros};
use super::lanes::{InstructionSet, MAX_TILE, Wide, with_instructions};
use crate::network::interface::Policy;
use crate::network::reference::{PROBABILITY_ONE, sigmoid};
use crate::network::shape::CANDIDATE_FEATURES;
use crate::network::shape::HIDDEN;
use crate::network::snapshot::{FEATURE_SCALE, Snapshot};
use crate::network::weights::Weights;
use crate::world::{Bonus, MAX_TOP_K, Move};

/// tanh x = 1 − 2 / (1 + 2^(x · this)).
const TANH_SCALE: f32 = 2.0 * LOG2_E;
/// The outputs that are linear in the state: a logit for each move, then these two.
const WAITING: usize = Move::COUNT;
const GATE: usize = Move::COUNT + 1;
const READOUTS: usize = (GATE + 1).next_multiple_of(PANEL);

/// One target's new order of moves, before the gate.
#[derive(Clone, Copy, Default)]
pub(super) struct Proposal {
    pub(super) bonus: Bonus,
    /// The gate's probability in fixed point. `None` if there is no proposal.
    pub(super) probability: Option<u32>,
}

/// One target's outputs.
#[derive(Clone, Copy, Default)]
pub(super) struct RawScores {
    /// Its logits, gate logits and waiting.
    pub(super) by_candidate: [[f32; Move::COUNT]; 3],
}

/// One output of a layer of tanh, restated for the `falling_sigmoid` of the same inputs.
struct AfterTanh {
    weights: [f32; HIDDEN],
    bias: f32,
}

impl AfterTanh {
    fn new(weights: &Weights, name: &str) -> Self {
        let values = &weights.get(&format!("{name}.weight")).values;
        Self { weights: std::array::from_fn(|column| -2.0 * values[column]), bias: values.iter().sum() }
    }
}

pub(super) struct Heads {
    readout: Linear,
    /// Takes features as they are stored.
    candidate: Linear,
    score_query: Linear,
    gate_query: Linear,
    direct: [f32; CANDIDATE_FEATURES],
    alignment: f32,
    score_and_waiting: [AfterTanh; 2],
    gate: [AfterTanh; 1],
}

/// A tile of targets whose state is final. Each lane works through its own target's candidates.
pub(super) struct Targets<'a, S: InstructionSet> {
    heads: &'a Heads,
    snapshot: &'a Snapshot,
    state: &'a HiddenTile<S>,
    /// By lane, the target's candidates. Empty for a spare lane.
    candidates: [Range<usize>; MAX_TILE],
    most_candidates: usize,
    readouts: [Wide<S>; READOUTS],
    /// By place in the pilot's order.
    logits: [Wide<S>; Move::COUNT],
    waiting: [Wide<S>; Move::COUNT],
}

impl Heads {
    pub(super) fn new(weights: &Weights) -> Self {
        let before_tanh = |name: &str| UnpackedLinear::named(weights, name).scaled(TANH_SCALE);
        let mut candidate = before_tanh("score.candidate");
        candidate.0.iter_mut().flat_map(|(row, _)| row).for_each(|weight| *weight /= FEATURE_SCALE);
        Self {
            readout: Linear::new(&UnpackedLinear::stacked(weights, &["score.action", "waiting.selected", "gate.base"])),
            candidate: Linear::new(&candidate),
            score_query: Linear::new(&before_tanh("score.query")),
            gate_query: Linear::new(&before_tanh("gate.query")),
            direct: std::array::from_fn(|feature| weights.get("score.direct.weight").values[feature] / FEATURE_SCALE),
            alignment: weights.get("score.alignment.weight").values[0],
            score_and_waiting: ["score.out", "waiting.candidate"].map(|name| AfterTanh::new(weights, name)),
            gate: [AfterTanh::new(weights, "gate.out")],
        }
    }

    /// Scores the candidates of at most a tile of targets.
    pub(super) fn score<'a, S: InstructionSet>(
        &'a self,
        snapshot: &'a Snapshot,
        targets: Range<usize>,
        state: &'a HiddenTile<S>,
        velocity: &[Wide<S>; 3],
    ) -> Targets<'a, S> {
        let simd = state[0].simd;
        let mut candidates = [const { 0..0 }; MAX_TILE];
        candidates.iter_mut().zip(targets).for_each(|(range, target)| *range = snapshot.candidates(target));
        let most_candidates = candidates.iter().map(Range::len).max().unwrap_or(0);
        let (readouts, logits, waiting) = (zeros(simd), zeros(simd), zeros(simd));
        let mut tile = Targets { heads: self, snapshot, state, candidates, most_candidates, readouts, logits, waiting };
        tile.score(velocity);
        tile
    }
}

/// Space for one candidate of each lane.
struct CandidateScratch<S: InstructionSet> {
    query: HiddenTile<S>,
    features: [Wide<S>; CANDIDATE_FEATURES],
    embedded: HiddenTile<S>,
}

impl<S: InstructionSet> Targets<'_, S> {
    fn scratch(&self, query: &Linear) -> CandidateScratch<S> {
        let simd = self.state[0].simd;
        let mut scratch = CandidateScratch { query: zeros(simd), features: zeros(simd), embedded: zeros(simd) };
        query.apply(self.state, &mut scratch.query);
        scratch
    }

    /// The outputs after tanh for one candidate of each lane, given by its place in the pilot's order.
    #[inline(never)]
    fn evaluate<const N: usize>(
        &self,
        places: &[u8; MAX_TILE],
        outputs: &[AfterTanh; N],
        scratch: &mut CandidateScratch<S>,
    ) -> [Wide<S>; N] {
        let simd = self.state[0].simd;
        with_instructions!(simd, {
            // Features cross into lanes four bytes at a time, and are taken apart there.
            let mut words = zeros::<S, { CANDIDATE_FEATURES / 4 }>(simd);
            for (lane, (range, &place)) in self.candidates.iter().zip(places).enumerate().take(Wide::<S>::COUNT) {
                if let Some(candidate) = range.clone().nth(place.into()) {
                    let bytes: [[u8; 4]; CANDIDATE_FEATURES / 4] =
                        bytemuck::cast(self.snapshot.candidate_features[candidate]);
                    for (word, bytes) in words.iter_mut().zip(bytes) {
                        word.lanes_mut()[lane] = f32::from_le_bytes(bytes);
                    }
                }
            }
            for (features, word) in scratch.features.as_chunks_mut().0.iter_mut().zip(&words) {
                *features = [word.signed_byte(0), word.signed_byte(1), word.signed_byte(2), word.signed_byte(3)];
            }
            self.heads.candidate.apply(&scratch.features, &mut scratch.embedded);
            let mut sums = zeros(simd);
            for (sum, output) in sums.iter_mut().zip(outputs) {
                *sum = sum.all(output.bias);
            }
            for column in 0..HIDDEN {
                let hidden = (scratch.embedded[column] + scratch.query[column]).falling_sigmoid();
                for (sum, output) in sums.iter_mut().zip(outputs) {
                    *sum = sum.plus_scaled(hidden, output.weights[column]);
                }
            }
            sums
        })
    }

    fn score(&mut self, velocity: &[Wide<S>; 3]) {
        let (simd, heads) = (self.state[0].simd, self.heads);

        // 1. What depends on the move alone: its own logit, and its alignment with the attended velocity.
        heads.readout.apply(self.state, &mut self.readouts);
        with_instructions!(simd, {
            for (code, logit) in (0..Move::COUNT as u8).zip(&mut self.readouts) {
                for (&velocity, step) in velocity.iter().zip(Move(code).offset()) {
                    *logit = logit.plus_scaled(velocity, heads.alignment * step as f32);
                }
            }
        });

        // 2. What depends on the candidate's features, for the same place in every lane's list at once.
        let mut scratch = self.scratch(&heads.score_query);
        for place in 0..self.most_candidates {
            let [mut logit, waiting] = self.evaluate(&[place as u8; MAX_TILE], &heads.score_and_waiting, &mut scratch);
            with_instructions!(simd, {
                for (&feature, &weight) in scratch.features.iter().zip(&heads.direct) {
                    logit = logit.plus_scaled(feature, weight);
                }
                self.logits[place] = logit;
                self.waiting[place] = waiting + self.readouts[WAITING];
            });

            // 3. Add the two. The move at this place differs from lane to lane, so this goes one lane at a time.
            for (lane, (logit, range)) in self.logits[place].lanes_mut().iter_mut().zip(&self.candidates).enumerate() {
                if let Some(candidate) = range.clone().nth(place) {
                    *logit += self.readouts[self.snapshot.candidate_moves[candidate].index()].lanes()[lane];
                }
            }
        }
    }

    fn gate_logits(&self, places: &[u8; MAX_TILE], scratch: &mut CandidateScratch<S>) -> Wide<S> {
        let [logits] = self.evaluate(places, &self.heads.gate, scratch);
        with_instructions!(logits.simd, logits + self.readouts[GATE])
    }

    /// Every output.
    pub(super) fn raw_scores(&self, scores: &mut [RawScores]) {
        let mut scratch = self.scratch(&self.heads.gate_query);
        for place in 0..self.most_candidates {
            let outputs =
                [self.logits[place], self.gate_logits(&[place as u8; MAX_TILE], &mut scratch), self.waiting[place]];
            for (lane, scores) in scores.iter_mut().enumerate() {
                scores
                    .by_candidate
                    .iter_mut()
                    .zip(&outputs)
                    .for_each(|(scores, output)| scores[place] = output.lanes()[lane]);
            }
        }
    }

    /// Each target's proposal. The gate runs on the judged candidate only.
    pub(super) fn propose(&self, policy: &Policy, proposals: &mut [Proposal]) {
        let mut judged = [0; MAX_TILE];
        for (lane, proposal) in proposals.iter_mut().enumerate() {
            *proposal = Proposal::default();
            if let Some((bonus, place)) = self.reordering(policy, lane) {
                (*proposal, judged[lane]) = (Proposal { bonus, probability: Some(0) }, place as u8);
            }
        }
        if proposals.iter().any(|proposal| proposal.probability.is_some()) {
            let logits = self.gate_logits(&judged, &mut self.scratch(&self.heads.gate_query));
            for (proposal, &logit) in proposals.iter_mut().zip(logits.lanes()) {
                proposal.probability = proposal.probability.map(|_| (sigmoid(logit) * PROBABILITY_ONE) as u32);
            }
        }
    }

    /// The twin of `reference::propose`, which gives the judged candidate by its place.
    fn reordering(&self, policy: &Policy, lane: usize) -> Option<(Bonus, usize)> {
        let candidates = self.candidates[lane].clone();
        let (mut bonus, mut taken, mut change) = (Bonus::NONE, 0_u32, None);
        for rank in 0..policy.top_k.min(MAX_TOP_K).min(candidates.len()) {
            // The best candidate that is not taken yet. Of equals, the first stays.
            let (mut best, mut top) = (taken.trailing_ones() as usize, f32::NEG_INFINITY);
            for (place, logits) in self.logits[..candidates.len()].iter().enumerate() {
                let logit = logits.lanes()[lane];
                (best, top) = std::hint::select_unpredictable(
                    (taken >> place & 1 == 0) & (logit > top),
                    (place, logit),
                    (best, top),
                );
            }
            taken |= 1 << best;
            // The gate judges the first candidate that leaves the pilot's order.
            change = change.or((best != rank).then_some((best, rank)));
            bonus.moves[rank] = self.snapshot.candidate_moves[candidates.start + best];
            bonus.amounts[rank] = policy.bonus_at(rank, self.snapshot.candidate_keys[candidates.start + best]);
        }
        let (judged, displaced) = change?;
        let extra_waiting = self.waiting[judged].lanes()[lane] - self.waiting[displaced].lanes()[lane];
        (extra_waiting <= policy.wait_margin).then_some((bonus, judged))
    }
}
