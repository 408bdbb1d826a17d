//! The network written plainly, one agent at a time. It defines what every back end and the trainer must compute.

use std::collections::HashMap;

use super::interface::{Network, Policy, Scores, Verdict};
use super::snapshot::{FEATURE_SCALE, Snapshot};
use super::weights::Weights;
use crate::Result;
use crate::network::shape::{
    AGENT_FEATURES, DELAY_FEATURES, EDGE_FEATURES, HEAD_WIDTH, HEADS, HIDDEN, INTENTION_FEATURES, LOCAL_LAYERS,
    MACRO_GRID, NEIGHBOURS, RADIUS, TOKEN_FEATURES, TOKEN_INTENTIONS,
};
use crate::world::{Bonus, Offset, Point};

pub(crate) const NORM_EPSILON: f32 = 1e-5;
/// Added under the root of a length that something is divided by.
pub(crate) const LENGTH_EPSILON: f32 = 1e-6;
/// A gate probability of 1 in the fixed point that groups sum in, so that the order of summing does not matter.
pub(crate) const PROBABILITY_ONE: f32 = 65_536.0;
/// A τ of 1, the whole way to the goal, in the fixed point that `tau` has.
pub(crate) const TAU_ONE: u32 = 256;
/// The delay or waiting, in steps, whose feature is ½.
const HALF_DELAY: f32 = 16.0;

type Vector = Vec<f32>;

/// The offsets within the radius: nearest first, and among equals by z, then y, then x.
pub(crate) fn neighbourhood() -> Vec<Offset> {
    let span = || -RADIUS..=RADIUS;
    let square = |[x, y, z]: Offset| x * x + y * y + z * z;
    let all = span().flat_map(|z| span().flat_map(move |y| span().map(move |x| [x, y, z])));
    let mut offsets: Vec<Offset> = all.filter(|&offset| (1..=RADIUS * RADIUS).contains(&square(offset))).collect();
    offsets.sort_by_key(|&offset| square(offset));
    offsets
}

/// For each agent, its nearest neighbours and the offset to each.
pub(crate) fn radius_graph(snapshot: &Snapshot) -> Vec<Vec<(usize, Offset)>> {
    let occupants: HashMap<Point, usize> =
        (0..snapshot.agents()).map(|agent| (snapshot.position_of(agent), agent)).collect();
    let offsets = neighbourhood();
    let nearest = |here: Point| {
        let occupant =
            |offset: Offset| occupants.get(&[0, 1, 2].map(|axis| here[axis].wrapping_add_signed(offset[axis])));
        offsets.iter().filter_map(|&offset| Some((*occupant(offset)?, offset))).take(NEIGHBOURS).collect()
    };
    (0..snapshot.agents()).map(|agent| nearest(snapshot.position_of(agent))).collect()
}

/// The centre of a cell as a share of the map.
fn normalised(point: Point, size: [u32; 3]) -> [f32; 3] {
    [0, 1, 2].map(|axis| (point[axis] as f32 + 0.5) / size[axis] as f32)
}

/// The way to the goal as a share of the map (u in the paper).
fn remaining(snapshot: &Snapshot, agent: usize) -> [f32; 3] {
    let (here, goal) = (snapshot.position_of(agent), snapshot.goal_of(agent));
    [0, 1, 2].map(|axis| (goal[axis] as f32 - here[axis] as f32) / snapshot.size[axis] as f32)
}

/// χ in the paper.
pub(crate) fn agent_features(snapshot: &Snapshot, agent: usize, degree: usize) -> [f32; AGENT_FEATURES] {
    let [x, y, z] = normalised(snapshot.position_of(agent), snapshot.size);
    let [ux, uy, uz] = remaining(snapshot, agent);
    let [vx, vy, vz] = snapshot.last_move[agent].offset().map(|step| step as f32);
    let farthest = ux.abs().max(uy.abs()).max(uz.abs());
    let at_goal = f32::from(u8::from(farthest == 0.0));
    [x, y, z, ux, uy, uz, farthest, snapshot.time, vx, vy, vz, at_goal, degree as f32 / NEIGHBOURS as f32]
}

/// Delay and waiting, each squashed into [0, 1).
pub(crate) fn delay_features(snapshot: &Snapshot, agent: usize) -> [f32; DELAY_FEATURES] {
    [snapshot.delay[agent], snapshot.waits[agent]].map(|steps| f32::from(steps) / (f32::from(steps) + HALF_DELAY))
}

pub(crate) fn intention_features(snapshot: &Snapshot, agent: usize) -> [f32; INTENTION_FEATURES] {
    snapshot.intentions[agent].map(|stored| f32::from(stored) / FEATURE_SCALE)
}

pub(crate) fn edge_features(offset: Offset) -> [f32; EDGE_FEATURES] {
    let [x, y, z] = offset.map(|cells| cells as f32 / RADIUS as f32);
    [x, y, z, x.abs() + y.abs() + z.abs()]
}

/// The macro cell of the point `tau` 256ths of the way from `from` to `to`.
pub(crate) fn macro_cell(from: Point, to: Point, tau: u32, size: [u32; 3]) -> usize {
    let [x, y, z] =
        [0, 1, 2].map(|axis| (from[axis] * (TAU_ONE - tau) + to[axis] * tau) / TAU_ONE * MACRO_GRID[axis] / size[axis]);
    ((z * MACRO_GRID[1] + y) * MACRO_GRID[0] + x) as usize
}

/// What one macro cell holds: agents, goals, summed remaining displacement in cells, summed last moves, and the sums
/// of the last intentions, which tell of waits, tolls and pushes.
pub(crate) type TokenSums = [i64; SUM_INTENTIONS + TOKEN_INTENTIONS];
/// Where each begins in [`TokenSums`]. The last three have three entries each.
pub(crate) const SUM_AGENTS: usize = 0;
pub(crate) const SUM_GOALS: usize = 1;
pub(crate) const SUM_REMAINING: usize = 2;
pub(crate) const SUM_LAST_MOVES: usize = 5;
pub(crate) const SUM_INTENTIONS: usize = 8;

pub(crate) fn token_sums(snapshot: &Snapshot, tau: u32) -> Vec<TokenSums> {
    let mut sums = vec![TokenSums::default(); MACRO_GRID.iter().product::<u32>() as usize];
    for agent in 0..snapshot.agents() {
        let (here, goal) = (snapshot.position_of(agent), snapshot.goal_of(agent));
        sums[macro_cell(goal, goal, 0, snapshot.size)][SUM_GOALS] += 1;
        let sum = &mut sums[macro_cell(here, goal, tau, snapshot.size)];
        sum[SUM_AGENTS] += 1;
        for axis in 0..3 {
            sum[SUM_REMAINING + axis] += i64::from(goal[axis]) - i64::from(here[axis]);
            sum[SUM_LAST_MOVES + axis] += i64::from(snapshot.last_move[agent].offset()[axis]);
        }
        for (sum, &stored) in
            sum[SUM_INTENTIONS..].iter_mut().zip(&snapshot.intentions[agent][INTENTION_FEATURES - TOKEN_INTENTIONS..])
        {
            *sum += i64::from(stored);
        }
    }
    sums
}

/// The features of the macro cells that hold an agent or a goal: centre (3), the two densities, their clipped
/// imbalance, mean remaining displacement (3), mean recent velocity (3), τ, and the mean intentions (3).
pub(crate) fn token_features(sums: &[TokenSums], snapshot: &Snapshot, tau: u32) -> Vec<[f32; TOKEN_FEATURES]> {
    each_token(sums, snapshot, tau).collect()
}

/// [`token_features`], one by one.
pub(crate) fn each_token(
    sums: &[TokenSums],
    snapshot: &Snapshot,
    tau: u32,
) -> impl Iterator<Item = [f32; TOKEN_FEATURES]> {
    let size = snapshot.size;
    let spans = [0, 1, 2].map(|axis| MACRO_GRID[axis].min(size[axis]));
    let even_share = snapshot.agents() as f32 / spans.iter().product::<u32>() as f32;
    let features = move |(sum, cell): (&TokenSums, u32)| {
        let index = [cell % MACRO_GRID[0], cell / MACRO_GRID[0] % MACRO_GRID[1], cell / MACRO_GRID[0] / MACRO_GRID[1]];
        let [x, y, z] = [0, 1, 2]
            .map(|axis| if size[axis] == 1 { 0.5 } else { (index[axis] as f32 + 0.5) / MACRO_GRID[axis] as f32 });
        let [here, goals] = [sum[SUM_AGENTS], sum[SUM_GOALS]].map(|count| count as f32 / even_share);
        let mean = |index: usize| sum[index] as f32 / sum[SUM_AGENTS].max(1) as f32;
        let [ux, uy, uz] = [0, 1, 2].map(|axis| mean(SUM_REMAINING + axis) / size[axis] as f32);
        let [vx, vy, vz] = [0, 1, 2].map(|axis| mean(SUM_LAST_MOVES + axis));
        let [stalled, toll, pushes] = [0, 1, 2].map(|index| mean(SUM_INTENTIONS + index) / FEATURE_SCALE);
        let (density, goal_density) = (here / (here + 1.0), goals / (goals + 1.0));
        [
            x,
            y,
            z,
            density,
            goal_density,
            (here - goals).clamp(-1.0, 1.0),
            ux,
            uy,
            uz,
            vx,
            vy,
            vz,
            tau as f32 / TAU_ONE as f32,
            stalled,
            toll,
            pushes,
        ]
    };
    sums.iter().zip(0..).filter(|(sum, _)| sum[SUM_AGENTS] + sum[SUM_GOALS] > 0).map(features)
}

/// What the three biases of agent-to-token attention are linear in: distance, direction, and goal alignment.
pub(crate) fn flow_geometry(snapshot: &Snapshot, agent: usize, centre: &[f32]) -> [f32; 5] {
    let (here, way) = (normalised(snapshot.position_of(agent), snapshot.size), remaining(snapshot, agent));
    let towards = [0, 1, 2].map(|axis| centre[axis] - here[axis]);
    let length = |vector: &[f32]| (dot(vector, vector) + LENGTH_EPSILON).sqrt();
    let [x, y, z] = towards.map(|part| part / length(&towards));
    [length(&towards), x, y, z, dot(&[x, y, z], &way) / length(&way)]
}

fn dot(a: &[f32], b: &[f32]) -> f32 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn add(a: &[f32], b: &[f32]) -> Vector {
    a.iter().zip(b).map(|(a, b)| a + b).collect()
}

fn map(vector: Vector, function: impl Fn(f32) -> f32) -> Vector {
    vector.into_iter().map(function).collect()
}

fn relu(value: f32) -> f32 {
    value.max(0.0)
}

pub(crate) fn sigmoid(value: f32) -> f32 {
    1.0 / (1.0 + (-value).exp())
}

/// Softmax attention by head: the mix of the values, and each item's weight averaged over the heads.
fn attend(query: &[f32], keys: &[Vector], values: &[Vector], bias: impl Fn(usize, usize) -> f32) -> (Vector, Vector) {
    let (mut mixed, mut shares) = (vec![0.0; HIDDEN], vec![0.0; keys.len()]);
    for head in 0..HEADS {
        let part = head * HEAD_WIDTH..(head + 1) * HEAD_WIDTH;
        let score = |item: usize| {
            dot(&query[part.clone()], &keys[item][part.clone()]) / (HEAD_WIDTH as f32).sqrt() + bias(item, head)
        };
        let scores: Vector = (0..keys.len()).map(score).collect();
        let top = scores.iter().copied().fold(f32::MIN, f32::max);
        let weights = map(scores, |score| (score - top).exp());
        let total: f32 = weights.iter().sum();
        for (item, weight) in weights.iter().enumerate() {
            shares[item] += weight / total / HEADS as f32;
            for column in part.clone() {
                mixed[column] += weight / total * values[item][column];
            }
        }
    }
    (mixed, shares)
}

/// The plain back end.
pub(crate) struct Reference(pub(crate) Weights);

/// The transport tokens after attention among themselves.
struct Tokens {
    features: Vec<[f32; TOKEN_FEATURES]>,
    keys: Vec<Vector>,
    values: Vec<Vector>,
    velocities: Vec<Vector>,
}

impl Reference {
    fn linear(&self, name: &str, input: &[f32]) -> Vector {
        let weight = self.0.get(&format!("{name}.weight"));
        let product: Vector = weight.values.chunks(weight.columns).map(|row| dot(row, input)).collect();
        self.0.tensors.get(&format!("{name}.bias")).map_or(product.clone(), |bias| add(&product, &bias.values))
    }

    fn each(&self, name: &str, inputs: &[Vector]) -> Vec<Vector> {
        inputs.iter().map(|input| self.linear(name, input)).collect()
    }

    fn norm(&self, name: &str, input: &[f32]) -> Vector {
        let mean = input.iter().sum::<f32>() / HIDDEN as f32;
        let centred = map(input.to_vec(), |value| value - mean);
        let spread = (dot(&centred, &centred) / HIDDEN as f32 + NORM_EPSILON).sqrt();
        let [gain, bias] = ["weight", "bias"].map(|part| &self.0.get(&format!("{name}.norm.{part}")).values);
        (0..HIDDEN).map(|column| centred[column] / spread * gain[column] + bias[column]).collect()
    }

    /// FFN in the paper: a residual block with a layer norm.
    fn feed_forward(&self, layer: &str, input: &[f32]) -> Vector {
        let inner = map(self.linear(&format!("{layer}.up"), input), relu);
        self.norm(layer, &add(input, &self.linear(&format!("{layer}.down"), &inner)))
    }

    /// z^loc for every agent.
    fn local(&self, snapshot: &Snapshot) -> Vec<Vector> {
        let graph = radius_graph(snapshot);
        let embed = |agent: usize| {
            let own = self.linear("agent", &agent_features(snapshot, agent, graph[agent].len()));
            let own = add(&own, &self.linear("intention", &intention_features(snapshot, agent)));
            map(add(&own, &self.linear("delay", &delay_features(snapshot, agent))), relu)
        };
        let mut states: Vec<Vector> = (0..snapshot.agents()).map(embed).collect();
        for layer in (0..LOCAL_LAYERS).map(|layer| format!("local{layer}")) {
            let [queries, keys, values] =
                ["query", "key", "value"].map(|part| self.each(&format!("{layer}.{part}"), &states));
            let update = |agent: usize| {
                let with_edges = |own: &[Vector], part: &str| -> Vec<Vector> {
                    let edge = |offset| self.linear(&format!("{layer}.edge_{part}"), &edge_features(offset));
                    graph[agent].iter().map(|&(other, offset)| add(&own[other], &edge(offset))).collect()
                };
                let (message, _) =
                    attend(&queries[agent], &with_edges(&keys, "key"), &with_edges(&values, "value"), |_, _| 0.0);
                self.feed_forward(&layer, &add(&states[agent], &message))
            };
            states = (0..snapshot.agents()).map(update).collect();
        }
        states
    }

    fn tokens(&self, snapshot: &Snapshot, tau: u32) -> Tokens {
        let features = token_features(&token_sums(snapshot, tau), snapshot, tau);
        let embedded: Vec<Vector> = features.iter().map(|token| map(self.linear("token", token), relu)).collect();
        let [queries, keys, values] =
            ["query", "key", "value"].map(|part| self.each(&format!("tokens.{part}"), &embedded));
        let update = |(state, query): (&Vector, &Vector)| {
            self.feed_forward("tokens", &add(state, &attend(query, &keys, &values, |_, _| 0.0).0))
        };
        let states: Vec<Vector> = embedded.iter().zip(&queries).map(update).collect();
        let [keys, values, velocities] = ["flow.key", "flow.value", "velocity"].map(|name| self.each(name, &states));
        Tokens { features, keys, values, velocities }
    }

    /// The fused state z and the attended velocity ν̂ of one agent.
    fn fuse(&self, snapshot: &Snapshot, agent: usize, local: &[f32], tokens: Option<&Tokens>) -> (Vector, [f32; 3]) {
        let Some(tokens) = tokens else { return (self.norm("fusion", local), [0.0; 3]) };
        let bias =
            |token: &[f32; TOKEN_FEATURES]| self.linear("flow.geometry", &flow_geometry(snapshot, agent, &token[..3]));
        let biases: Vec<Vector> = tokens.features.iter().map(bias).collect();
        let (flow, shares) =
            attend(&self.linear("flow.query", local), &tokens.keys, &tokens.values, |token, head| biases[token][head]);
        let velocity = [0, 1, 2]
            .map(|axis| shares.iter().zip(&tokens.velocities).map(|(share, velocity)| share * velocity[axis]).sum());
        let gate = map(self.linear("fusion", &[local, &flow].concat()), sigmoid);
        let admitted: Vector = gate.iter().zip(&flow).map(|(gate, flow)| gate * flow).collect();
        (self.norm("fusion", &add(local, &admitted)), velocity)
    }
}

impl Network for Reference {
    fn device(&self) -> String {
        "the plain reference".into()
    }

    fn refresh(&mut self, snapshot: &Snapshot, policy: &Policy, verdict: &mut Verdict) -> Result<()> {
        *verdict = decide(snapshot, policy, &self.scores(snapshot, policy)?);
        Ok(())
    }

    fn scores(&mut self, snapshot: &Snapshot, policy: &Policy) -> Result<Scores> {
        let local = self.local(snapshot);
        let tokens = policy.flow.then(|| self.tokens(snapshot, policy.tau));
        let mut scores = Scores::default();
        for (target, &agent) in snapshot.targets.iter().enumerate() {
            let (state, velocity) = self.fuse(snapshot, agent as usize, &local[agent as usize], tokens.as_ref());
            let [actions, query, gate_query, gate_base, selected] =
                ["score.action", "score.query", "gate.query", "gate.base", "waiting.selected"]
                    .map(|name| self.linear(name, &state));
            for candidate in snapshot.candidates(target) {
                let step = snapshot.candidate_moves[candidate];
                let features = snapshot.candidate_features[candidate].map(|stored| f32::from(stored) / FEATURE_SCALE);
                let embedded = self.linear("score.candidate", &features);
                let hidden = map(add(&embedded, &query), f32::tanh);
                let alignment = dot(&step.offset().map(|cells| cells as f32), &velocity);
                scores.logits.push(
                    actions[step.index()]
                        + self.linear("score.out", &hidden)[0]
                        + self.linear("score.alignment", &[alignment])[0]
                        + self.linear("score.direct", &features)[0],
                );
                scores
                    .gate_logits
                    .push(gate_base[0] + self.linear("gate.out", &map(add(&embedded, &gate_query), f32::tanh))[0]);
                scores.waiting.push(selected[0] + self.linear("waiting.candidate", &hidden)[0]);
            }
        }
        Ok(scores)
    }
}

/// One target's proposal: the bonus that puts its `top_k` best-scored candidates first, in order, and the candidate
/// that the gate judges, which is the first to leave the pilot's order. None if none leaves it, or the waiting heads
/// object. Equal logits keep the pilot's order.
pub(crate) fn propose(snapshot: &Snapshot, policy: &Policy, scores: &Scores, target: usize) -> Option<(Bonus, usize)> {
    let candidates = snapshot.candidates(target);
    let mut ranked: Vec<usize> = candidates.clone().collect();
    // Adding 0 turns −0 into 0, which `total_cmp` would tell apart.
    ranked.sort_by(|&a, &b| (scores.logits[b] + 0.0).total_cmp(&(scores.logits[a] + 0.0)));
    ranked.truncate(policy.top_k);
    let (&judged, displaced) = ranked.iter().zip(candidates).find(|&(&proposed, default)| proposed != default)?;
    let mut bonus = Bonus::NONE;
    for (rank, &candidate) in ranked.iter().enumerate() {
        bonus.moves[rank] = snapshot.candidate_moves[candidate];
        bonus.amounts[rank] = policy.bonus_at(rank, snapshot.candidate_keys[candidate]);
    }
    (scores.waiting[judged] - scores.waiting[displaced] <= policy.wait_margin).then_some((bonus, judged))
}

/// Proposes for every target, and admits the proposals of the groups whose mean gate probability is high enough.
pub(crate) fn decide(snapshot: &Snapshot, policy: &Policy, scores: &Scores) -> Verdict {
    let proposals: Vec<_> =
        (0..snapshot.targets.len()).map(|target| propose(snapshot, policy, scores, target)).collect();
    let group = |target: usize| policy.group_of(snapshot.position_of(snapshot.targets[target] as usize), snapshot.size);
    let mut margins = vec![0; policy.group_count()];
    for (target, proposal) in proposals.iter().enumerate() {
        if let Some((_, judged)) = proposal {
            let probability = (sigmoid(scores.gate_logits[*judged]) * PROBABILITY_ONE) as i64;
            margins[group(target)] += probability - (policy.threshold * PROBABILITY_ONE) as i64;
        }
    }
    let admitted = |(target, proposal): (usize, &Option<(Bonus, usize)>)| match proposal {
        Some((bonus, _)) if margins[group(target)] > 0 => *bonus,
        _ => Bonus::NONE,
    };
    let bonuses: Vec<Bonus> = proposals.iter().enumerate().map(admitted).collect();
    let accepted = bonuses.iter().filter(|bonus| !bonus.is_none()).count();
    Verdict { bonuses, proposals: proposals.iter().flatten().count(), accepted }
}
