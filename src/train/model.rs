//! The network on a tape. A test holds it to the reference.

use std::collections::BTreeMap;

use super::tape::{Edges, Tape, Var};
use crate::guidance::features::FeatureRow;
use crate::guidance::pilot::UNITS;
use crate::network::interface::Policy;
use crate::network::reference::{
    agent_features, delay_features, edge_features, flow_geometry, intention_features, neighbourhood, radius_graph,
    token_features, token_sums,
};
use crate::network::shape::{FLOW_BIASES, HEAD_WIDTH, HEADS, LOCAL_LAYERS, TOKEN_FEATURES};
use crate::network::snapshot::{FEATURE_SCALE, Snapshot};
use crate::network::weights::Weights;
use crate::world::Move;

/// The mean remaining displacement among a token's features.
const TOKEN_REMAINING: std::ops::Range<usize> = 6..9;

/// One number for each number of some tensors, by the tensors' names.
pub(super) type Slopes = BTreeMap<String, Vec<f32>>;

/// What is being trained. The pilot's numbers are a part of the scorer's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TrainingStage {
    Pilot,
    Scorer,
    Gate,
}

impl TrainingStage {
    pub(super) fn trains(self, tensor: &str) -> bool {
        tensor.starts_with("gate.") == (self == Self::Gate)
            && !tensor.starts_with("rest.")
            && !tensor.starts_with("steer.")
    }
}

/// The results of a pass over a snapshot.
pub(super) struct Outputs {
    /// By target: the predicted waiting after whichever move is executed.
    pub(super) selected_waiting: Var,
    /// By candidate: its agent's fused state z.
    pub(super) states: Var,
    /// By candidate: φ(ψ).
    pub(super) embedded: Var,
    pub(super) logits: Var,
    pub(super) waiting: Var,
    /// By token: the predicted velocity, and the mean remaining displacement that it should match. None without flow.
    pub(super) velocities: Option<(Var, Vec<f32>)>,
}

pub(super) struct Model<'a> {
    pub(super) tape: Tape,
    weights: &'a Weights,
    stage: TrainingStage,
    parameters: BTreeMap<String, Var>,
}

impl<'a> Model<'a> {
    pub(super) fn new(weights: &'a Weights, stage: TrainingStage) -> Self {
        Self { tape: Tape::default(), weights, stage, parameters: BTreeMap::new() }
    }

    /// The gradient of a loss for each tensor of this stage that took part.
    pub(super) fn slopes(&self, seeds: &[(Var, &[f32])]) -> Slopes {
        let mut gradients = self.tape.backward(seeds);
        let trained = self.parameters.iter().filter(|(name, _)| self.stage.trains(name));
        trained.map(|(name, &var)| (name.clone(), gradients.take(var))).collect()
    }

    fn parameter(&mut self, name: String) -> Var {
        let leaf = |name: &String| self.tape.leaf(self.weights.get(name).clone(), self.stage.trains(name));
        *self.parameters.entry(name).or_insert_with_key(leaf)
    }

    fn linear(&mut self, name: &str, input: Var) -> Var {
        let (weight, bias) = (self.parameter(format!("{name}.weight")), format!("{name}.bias"));
        let product = self.tape.product(input, weight, true);
        if !self.weights.tensors.contains_key(&bias) {
            return product;
        }
        let bias = self.parameter(bias);
        self.tape.add(product, bias)
    }

    /// `sum` plus a linear map of `input`.
    fn plus_linear(&mut self, sum: Var, name: &str, input: Var) -> Var {
        let term = self.linear(name, input);
        self.tape.add(sum, term)
    }

    fn norm(&mut self, layer: &str, input: Var) -> Var {
        let [gain, bias] = ["weight", "bias"].map(|part| self.parameter(format!("{layer}.norm.{part}")));
        let standard = self.tape.standardise(input);
        let scaled = self.tape.multiply(standard, gain);
        self.tape.add(scaled, bias)
    }

    fn feed_forward(&mut self, layer: &str, state: Var, message: Var) -> Var {
        let input = self.tape.add(state, message);
        let inner = self.linear(&format!("{layer}.up"), input);
        let inner = self.tape.relu(inner);
        let sum = self.plus_linear(input, &format!("{layer}.down"), inner);
        self.norm(layer, sum)
    }

    /// z^loc of the targets.
    fn local(&mut self, snapshot: &Snapshot) -> Var {
        // 1. List the targets, then their neighbours, then those of these. Each layer needs one ring less.
        let (graph, offsets) = (radius_graph(snapshot), neighbourhood());
        let mut agents: Vec<usize> = snapshot.targets.iter().map(|&agent| agent as usize).collect();
        let (mut rows, mut within, mut edges) =
            (vec![usize::MAX; snapshot.agents()], vec![agents.len()], Edges::default());
        agents.iter().enumerate().for_each(|(row, &agent)| rows[agent] = row);
        for ring in 0..LOCAL_LAYERS {
            for row in edges.spans.len()..within[ring] {
                let first = edges.sources.len();
                for &(other, offset) in &graph[agents[row]] {
                    if rows[other] == usize::MAX {
                        rows[other] = agents.len();
                        agents.push(other);
                    }
                    edges.sources.push([rows[other], offsets.iter().position(|&known| known == offset).unwrap_or(0)]);
                }
                edges.spans.push(first..edges.sources.len());
            }
            within.push(agents.len());
        }

        // 2. Embed them all.
        let own = self
            .tape
            .constant(agents.iter().map(|&agent| agent_features(snapshot, agent, graph[agent].len())).collect());
        let delays = self.tape.constant(agents.iter().map(|&agent| delay_features(snapshot, agent)).collect());
        let intentions = self.tape.constant(agents.iter().map(|&agent| intention_features(snapshot, agent)).collect());
        let own = self.linear("agent", own);
        let sum = self.plus_linear(own, "delay", delays);
        let sum = self.plus_linear(sum, "intention", intentions);
        let mut states = self.tape.relu(sum);

        // 3. The layers.
        let offsets = self.tape.constant(offsets.into_iter().map(edge_features).collect());
        for index in 0..LOCAL_LAYERS {
            let (layer, count) = (format!("local{index}"), within[LOCAL_LAYERS - 1 - index]);
            let [keys, values] = ["key", "value"].map(|part| {
                [self.linear(&format!("{layer}.{part}"), states), self.linear(&format!("{layer}.edge_{part}"), offsets)]
            });
            let own = self.tape.rows(states, &Vec::from_iter(0..count));
            let queries = self.linear(&format!("{layer}.query"), own);
            edges.spans.truncate(count);
            let message = self.tape.sparse_attention(queries, keys, values, edges.clone());
            states = self.feed_forward(&layer, own, message);
        }
        states
    }

    /// Attention of each row of `from` to every row of `to`: the mix, and the weights of each head.
    /// `biases` has a row for each head, with an entry for each pair.
    fn attend(&mut self, layer: &str, from: Var, to: Var, biases: Option<Var>) -> (Var, Vec<Var>) {
        let queries = self.linear(&format!("{layer}.query"), from);
        let queries = self.tape.scale(queries, (HEAD_WIDTH as f32).sqrt().recip());
        let [keys, values] = ["key", "value"].map(|part| self.linear(&format!("{layer}.{part}"), to));
        let tape = &mut self.tape;
        let head = |head: usize| {
            let [query, key, value] =
                [queries, keys, values].map(|all| tape.columns(all, head * HEAD_WIDTH..(head + 1) * HEAD_WIDTH));
            let mut scores = tape.product(query, key, true);
            if let Some(biases) = biases {
                let bias = tape.rows(biases, &[head]);
                scores = tape.add(scores, bias);
            }
            let shares = tape.softmax(scores);
            (tape.product(shares, value, false), shares)
        };
        let (mixes, shares): (Vec<Var>, Vec<Var>) = (0..HEADS).map(head).unzip();
        (self.tape.join(&mixes), shares)
    }

    /// By target, z^loc with the admitted flow added, and the attended velocity; by token, the velocity.
    fn flow(&mut self, snapshot: &Snapshot, local: Var, tokens: &[[f32; TOKEN_FEATURES]]) -> [Var; 3] {
        // 1. The tokens attend to each other.
        let features = self.tape.constant(tokens.to_vec());
        let embedded = self.linear("token", features);
        let embedded = self.tape.relu(embedded);
        let (message, _) = self.attend("tokens", embedded, embedded, None);
        let states = self.feed_forward("tokens", embedded, message);
        let velocities = self.linear("velocity", states);

        // 2. The targets attend to the tokens, with biases for where each lies.
        let mut geometry: Vec<[f32; FLOW_BIASES]> = Vec::with_capacity(snapshot.targets.len() * tokens.len());
        for &agent in &snapshot.targets {
            geometry.extend(tokens.iter().map(|token| flow_geometry(snapshot, agent as usize, &token[..3])));
        }
        let (geometry, weight) = (self.tape.constant(geometry), self.parameter("flow.geometry.weight".into()));
        let biases = self.tape.product(weight, geometry, true);
        let (flow, shares) = self.attend("flow", local, states, Some(biases));
        let shares = shares[1..].iter().fold(shares[0], |sum, &head| self.tape.add(sum, head));
        let attended = self.tape.product(shares, velocities, false);

        // 3. The fusion gate admits a share of the result.
        let both = self.tape.join(&[local, flow]);
        let gate = self.linear("fusion", both);
        let gate = self.tape.sigmoid(gate);
        let admitted = self.tape.multiply(gate, flow);
        [self.tape.add(local, admitted), self.tape.scale(attended, 1.0 / HEADS as f32), velocities]
    }

    fn features(&mut self, stored: &[FeatureRow]) -> Var {
        self.tape.constant(stored.iter().map(|row| row.map(|stored| f32::from(stored) / FEATURE_SCALE)).collect())
    }

    /// The pilot's scores of some candidates.
    pub(super) fn pilot(&mut self, candidates: &[FeatureRow]) -> Var {
        let features = self.features(candidates);
        let [inner, bias, out] =
            ["candidate.weight", "candidate.bias", "out.weight"].map(|name| self.parameter(format!("score.{name}")));
        let inner = self.tape.rows(inner, &Vec::from_iter(0..UNITS));
        let [bias, out] = [bias, out].map(|all| self.tape.columns(all, 0..UNITS));
        let hidden = self.tape.product(features, inner, true);
        let hidden = self.tape.add(hidden, bias);
        let hidden = self.tape.tanh(hidden);
        let scores = self.tape.product(hidden, out, true);
        self.plus_linear(scores, "score.direct", features)
    }

    /// Everything but the gate.
    pub(super) fn score(&mut self, snapshot: &Snapshot, policy: &Policy) -> Outputs {
        // 1. The term that is linear in a candidate's features. `owners` has each candidate's target.
        let owners: Vec<usize> =
            (0..snapshot.targets.len()).flat_map(|target| snapshot.candidates(target).map(move |_| target)).collect();
        let features = self.features(&snapshot.candidate_features);
        let mut logits = self.linear("score.direct", features);

        // 2. Each target's state, and with flow the alignment of each move with the attended velocity.
        let (mut state, mut velocities) = (self.local(snapshot), None);
        if policy.flow {
            let tokens = token_features(&token_sums(snapshot, policy.tau), snapshot, policy.tau);
            let [fused, attended, predicted] = self.flow(snapshot, state, &tokens);
            (state, velocities) =
                (fused, Some((predicted, tokens.iter().flat_map(|token| &token[TOKEN_REMAINING]).copied().collect())));
            let steps = snapshot.candidate_moves.iter().map(|step| step.offset().map(|cells| cells as f32));
            let (steps, ones) = (self.tape.constant(steps.collect()), self.tape.constant(vec![[1.0; 3]]));
            let attended = self.tape.rows(attended, &owners);
            let along = self.tape.multiply(attended, steps);
            let alignment = self.tape.product(along, ones, true);
            logits = self.plus_linear(logits, "score.alignment", alignment);
        }
        let state = self.norm("fusion", state);

        // 3. The move's own logit, and the hidden layer that joins the state with the candidate.
        let [actions, query, selected_waiting] =
            ["score.action", "score.query", "waiting.selected"].map(|name| self.linear(name, state));
        let picks =
            owners.iter().zip(&snapshot.candidate_moves).map(|(owner, step)| owner * Move::COUNT + step.index());
        let actions = self.tape.runs(actions, picks.collect(), 1);
        let [states, query, selected] = [state, query, selected_waiting].map(|all| self.tape.rows(all, &owners));
        let embedded = self.linear("score.candidate", features);
        let hidden = self.tape.add(embedded, query);
        let hidden = self.tape.tanh(hidden);
        let logits = self.tape.add(logits, actions);
        let logits = self.plus_linear(logits, "score.out", hidden);
        let waiting = self.plus_linear(selected, "waiting.candidate", hidden);
        Outputs { selected_waiting, states, embedded, logits, waiting, velocities }
    }

    /// ℓ^cf of some candidates, and the part of it that depends on the candidate (ℓ^cf − ℓ^base).
    pub(super) fn gate(&mut self, states: Var, embedded: Var) -> [Var; 2] {
        let hidden = self.plus_linear(embedded, "gate.query", states);
        let hidden = self.tape.tanh(hidden);
        let shift = self.linear("gate.out", hidden);
        [self.plus_linear(shift, "gate.base", states), shift]
    }
}
