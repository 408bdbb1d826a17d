//! The transport branch: tokens from the whole population, and their fusion into each target.

use std::f32::consts::LOG2_E;

use rayon::prelude::*;

use super::Parallelism;
use super::attention::{Geometry, Memory};
use super::dense::{
    FeedForward, HiddenTile, Linear, Norm, PANEL, QUERY_SCALE, ToRows, UnpackedLinear, set_lane, zeros,
};
use super::lanes::{InstructionSet, Wide, with_instructions};
use crate::network::reference::{
    SUM_AGENTS, SUM_GOALS, SUM_INTENTIONS, SUM_LAST_MOVES, SUM_REMAINING, TAU_ONE, TokenSums, agent_features,
    each_token,
};
use crate::network::shape::{HIDDEN, INTENTION_FEATURES, MACRO_CELLS, MACRO_GRID, TOKEN_FEATURES, TOKEN_INTENTIONS};
use crate::network::snapshot::Snapshot;
use crate::network::weights::Weights;

/// Agents summed by one task.
const PIECE: usize = 1 << 15;
/// Fraction bits of the reciprocals that take the place of a division for each agent.
const SCALE_BITS: u32 = 40;

/// Adds up the agents of one piece by macro cell.
fn sum_piece(snapshot: &Snapshot, tau: u32, piece: usize, sums: &mut [TokenSums; MACRO_CELLS]) {
    // Rounded up, these divide exactly: the error, below 2¹⁶ / 2⁴⁰, cannot bridge a gap of 1 / size.
    let scales = [0, 1, 2].map(|axis| (u64::from(MACRO_GRID[axis]) << SCALE_BITS).div_ceil(snapshot.size[axis].into()));
    let macro_cell = |point: [u32; 3]| {
        let index = |axis: usize| ((u64::from(point[axis]) * scales[axis]) >> SCALE_BITS) as u32;
        ((index(2) * MACRO_GRID[1] + index(1)) * MACRO_GRID[0] + index(0)) as usize
    };
    let agents = piece * PIECE..snapshot.agents().min((piece + 1) * PIECE);
    let [x, y, z] = snapshot.position.each_ref().map(|axis| &axis[agents.clone()]);
    let [goal_x, goal_y, goal_z] = snapshot.goal.each_ref().map(|axis| &axis[agents.clone()]);
    sums.fill(TokenSums::default());
    for (agent, (step, intentions)) in
        snapshot.last_move[agents.clone()].iter().zip(&snapshot.intentions[agents]).enumerate()
    {
        let here = [x[agent].into(), y[agent].into(), z[agent].into()];
        let goal = [goal_x[agent].into(), goal_y[agent].into(), goal_z[agent].into()];
        let between = |here: [u32; 3], axis: usize| (here[axis] * (TAU_ONE - tau) + goal[axis] * tau) / TAU_ONE;
        sums[macro_cell(goal)][SUM_GOALS] += 1;
        let sum = &mut sums[macro_cell([between(here, 0), between(here, 1), between(here, 2)])];
        sum[SUM_AGENTS] += 1;
        for axis in 0..3 {
            sum[SUM_REMAINING + axis] += i64::from(goal[axis]) - i64::from(here[axis]);
            sum[SUM_LAST_MOVES + axis] += i64::from(step.offset()[axis]);
        }
        for index in 0..TOKEN_INTENTIONS {
            sum[SUM_INTENTIONS + index] += i64::from(intentions[INTENTION_FEATURES - TOKEN_INTENTIONS + index]);
        }
    }
}

/// The maps of one attention over the tokens, and the tokens' keys and values for it.
struct Attention {
    query: Linear,
    key: ToRows,
    value: ToRows,
    memory: Memory,
}

impl Attention {
    fn new<S: InstructionSet>(weights: &Weights, layer: &str) -> Self {
        let [query, key, value] =
            ["query", "key", "value"].map(|part| UnpackedLinear::named(weights, &format!("{layer}.{part}")));
        Self {
            query: Linear::new(&query.scaled(QUERY_SCALE)),
            key: ToRows::new::<S>(&key),
            value: ToRows::new::<S>(&value),
            memory: Memory::default(),
        }
    }
}

pub(super) struct Transport<S: InstructionSet> {
    simd: S,
    embedding: Linear,
    among_tokens: Attention,
    feed_forward: FeedForward,
    velocity: Linear,
    from_agents: Attention,
    geometry: Geometry,
    /// Scaled so that `falling_sigmoid` gives the sigmoid.
    fusion_gate: Linear,
    norm: Norm,
    sums: Vec<[TokenSums; MACRO_CELLS]>,
    tokens: Vec<[f32; TOKEN_FEATURES]>,
}

impl<S: InstructionSet> Transport<S> {
    pub(super) fn new(simd: S, weights: &Weights) -> Self {
        Self {
            simd,
            embedding: Linear::new(&UnpackedLinear::named(weights, "token")),
            among_tokens: Attention::new::<S>(weights, "tokens"),
            feed_forward: FeedForward::new(weights, "tokens"),
            velocity: Linear::new(&UnpackedLinear::named(weights, "velocity")),
            from_agents: Attention::new::<S>(weights, "flow"),
            geometry: Geometry::new(weights),
            fusion_gate: Linear::new(&UnpackedLinear::named(weights, "fusion").scaled(-LOG2_E)),
            norm: Norm::new(weights, "fusion"),
            sums: Vec::new(),
            tokens: Vec::with_capacity(MACRO_CELLS),
        }
    }

    /// Makes the tokens' features from the whole population, which must not be empty.
    pub(super) fn gather(&mut self, snapshot: &Snapshot, tau: u32, parallelism: Parallelism) {
        self.sums.resize(snapshot.agents().div_ceil(PIECE), [TokenSums::default(); MACRO_CELLS]);
        parallelism.each(self.sums.par_iter_mut().enumerate(), |(piece, sums)| sum_piece(snapshot, tau, piece, sums));
        let (total, others) = self.sums.split_at_mut(1);
        for sums in others {
            total[0].as_flattened_mut().iter_mut().zip(sums.as_flattened()).for_each(|(total, sum)| *total += sum);
        }
        self.tokens.clear();
        self.tokens.extend(each_token(&total[0], snapshot, tau));
    }

    pub(super) fn tokens(&self) -> &[[f32; TOKEN_FEATURES]] {
        &self.tokens
    }

    /// Lets the tokens attend to each other, and keeps the keys, values and velocities that the agents attend to.
    pub(super) fn exchange(&mut self, parallelism: Parallelism) {
        let (simd, width) = (self.simd, Wide::<S>::COUNT);
        let embed = |tokens: &[[f32; TOKEN_FEATURES]]| {
            let (mut features, mut state) = (zeros::<S, TOKEN_FEATURES>(simd), zeros::<S, HIDDEN>(simd));
            tokens.iter().enumerate().for_each(|(lane, token)| set_lane(&mut features, lane, token));
            self.embedding.apply_relu(&features, &mut state);
            state
        };

        // 1. Every token's key and value for the attention among the tokens.
        let Attention { key, value, memory, .. } = &mut self.among_tokens;
        memory.resize(self.tokens.len(), width);
        let rows = (memory.keys.par_chunks_mut(width), memory.values.par_chunks_mut(width));
        parallelism.each(self.tokens.par_chunks(width).zip(rows), |(tokens, (keys, values))| {
            let state = embed(tokens);
            key.apply(&state, keys);
            value.apply(&state, values);
        });

        // 2. That attention, and from its result what the agents attend to.
        let Attention { key, value, memory, .. } = &mut self.from_agents;
        memory.resize(self.tokens.len(), width);
        let Memory { keys, values, velocities, .. } = memory;
        let rows = (keys.par_chunks_mut(width), values.par_chunks_mut(width), velocities.par_chunks_mut(width));
        parallelism.each(self.tokens.par_chunks(width).zip(rows), |(tokens, (keys, values, velocities))| {
            let (mut state, mut query, mut velocity) = (embed(tokens), zeros(simd), zeros::<S, PANEL>(simd));
            self.among_tokens.query.apply(&state, &mut query);
            self.among_tokens.memory.attend(&query, None, &mut state);
            self.feed_forward.apply(&mut state);
            key.apply(&state, keys);
            value.apply(&state, values);
            self.velocity.apply(&state, &mut velocity);
            for (lane, slot) in velocities.iter_mut().enumerate() {
                (0..3).for_each(|axis| slot[axis] = velocity[axis].lanes()[lane]);
            }
        });
    }

    /// Turns the z^loc of a tile of `agents` into z, and returns their attended velocity ν̂.
    pub(super) fn fuse(
        &self,
        snapshot: &Snapshot,
        agents: &[u32],
        flow: bool,
        state: &mut HiddenTile<S>,
    ) -> [Wide<S>; 3] {
        let velocity = if flow { self.admit_flow(snapshot, agents, state) } else { zeros(self.simd) };
        self.norm.apply(state);
        velocity
    }

    /// Attends to the tokens, and adds to `state` as much of the result as the fusion gate admits.
    fn admit_flow(&self, snapshot: &Snapshot, agents: &[u32], state: &mut HiddenTile<S>) -> [Wide<S>; 3] {
        let simd = self.simd;
        let (mut places, mut scratch, mut both) = (zeros(simd), zeros(simd), [*state, zeros(simd)]);
        for (lane, &agent) in agents.iter().enumerate() {
            // χ opens with the position and the way to the goal.
            set_lane(&mut places, lane, &agent_features(snapshot, agent as usize, 0));
        }
        self.from_agents.query.apply(state, &mut scratch);
        let biases = self.geometry.for_tile(&places, &self.tokens);
        let velocity = self.from_agents.memory.attend(&scratch, Some(&biases), &mut both[1]);
        self.fusion_gate.apply(both.as_flattened(), &mut scratch);
        with_instructions!(simd, {
            for ((state, fusion_gate), &flow) in state.iter_mut().zip(&scratch).zip(&both[1]) {
                *state = state.plus_product(fusion_gate.falling_sigmoid(), flow);
            }
        });
        velocity
    }
}
