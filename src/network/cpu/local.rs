//! The agent embedding and the message-aware attention layers.

use rayon::prelude::*;

use super::Parallelism;
use super::dense::{FeedForward, HiddenTile, Linear, QUERY_SCALE, ToRows, UnpackedLinear, set_lane, zeros};
use super::graph::{NeighbourGraph, Neighbours};
use super::lanes::{HiddenRow, InstructionSet, MAX_TILE, Register, Wide, with_instructions};
use crate::network::reference::{agent_features, delay_features, edge_features, intention_features, neighbourhood};
use crate::network::shape::{
    AGENT_FEATURES, DELAY_FEATURES, EDGE_FEATURES, HEAD_WIDTH, HEADS, HIDDEN, INTENTION_FEATURES, LOCAL_LAYERS,
    NEIGHBOURS,
};
use crate::network::snapshot::Snapshot;
use crate::network::weights::Weights;
use crate::support::memory::prefetch;

/// The hidden column that a row of this module keeps at `place`. Heads take turns along a row, so every vector has the
/// same head in the same lane, and all four heads' dot products need one sum across lanes between them.
const fn column_at(place: usize) -> usize {
    place % HEADS * HEAD_WIDTH + place / HEADS
}

/// The most vectors in a row.
const MAX_VECTORS: usize = HIDDEN / HEADS;
/// The neighbours' keys and values are fetched this many agents ahead.
const PREFETCH_AGENTS: usize = 2;

struct Layer {
    query: ToRows,
    key: ToRows,
    value: ToRows,
    edge_key: [HiddenRow; EDGE_FEATURES],
    edge_value: [HiddenRow; EDGE_FEATURES],
    /// The features of each offset of [`neighbourhood`]. With 256 entries, a byte needs no bounds check.
    edges: [[f32; EDGE_FEATURES]; 256],
    feed_forward: FeedForward,
}

/// The agents' keys and values in one layer, by slot.
#[derive(Default)]
struct KeysAndValues {
    keys: Vec<HiddenRow>,
    values: Vec<HiddenRow>,
}

impl KeysAndValues {
    #[inline(always)]
    fn prefetch(&self, list: &Neighbours) {
        for &other in &list.others[..list.count.into()] {
            // Sixteen numbers fill a cache line.
            for line in 0..HIDDEN / 16 {
                prefetch(&self.keys[other as usize].0, 16 * line);
                prefetch(&self.values[other as usize].0, 16 * line);
            }
        }
    }

    /// The keys and values of `tiles` tiles, to be overwritten.
    fn tiles(&mut self, tiles: usize, width: usize) -> impl IndexedParallelIterator<Item = [&mut [HiddenRow]; 2]> {
        let [keys, values] = [&mut self.keys, &mut self.values].map(|rows| {
            rows.resize(rows.len().max(tiles * width), HiddenRow::ZERO);
            rows[..tiles * width].par_chunks_mut(width)
        });
        keys.zip(values).map(Into::into)
    }
}

impl Layer {
    fn new<S: InstructionSet>(weights: &Weights, layer: &str) -> Self {
        let interleaved = |part: &str| {
            let matrix = UnpackedLinear::named(weights, &format!("{layer}.{part}"));
            UnpackedLinear((0..HIDDEN).map(|place| matrix.0[column_at(place)].clone()).collect())
        };
        let [edge_key, edge_value] =
            ["edge_key", "edge_value"].map(interleaved).map(|matrix| std::array::from_fn(|input| matrix.column(input)));
        let offsets = neighbourhood();
        Self {
            query: ToRows::new::<S>(&interleaved("query").scaled(QUERY_SCALE)),
            key: ToRows::new::<S>(&interleaved("key")),
            value: ToRows::new::<S>(&interleaved("value")),
            edge_key,
            edge_value,
            edges: std::array::from_fn(|index| edge_features(offsets.get(index).copied().unwrap_or_default())),
            feed_forward: FeedForward::new(weights, layer),
        }
    }

    fn project<S: InstructionSet>(&self, state: &HiddenTile<S>, [keys, values]: [&mut [HiddenRow]; 2]) {
        self.key.apply(state, keys);
        self.value.apply(state, values);
    }

    /// Takes a tile through the layer. Lanes beyond `lists` end up meaningless.
    fn update<S: InstructionSet>(&self, state: &mut HiddenTile<S>, lists: &[Neighbours], projected: &KeysAndValues) {
        let simd = state[0].simd;
        let mut rows = [HiddenRow::ZERO; MAX_TILE];
        lists.iter().take(PREFETCH_AGENTS).for_each(|list| projected.prefetch(list));
        self.query.apply(state, &mut rows);
        with_instructions!(simd, {
            for (lane, list) in lists.iter().enumerate() {
                if let Some(soon) = lists.get(lane + PREFETCH_AGENTS) {
                    projected.prefetch(soon);
                }
                self.attend(simd, &mut rows[lane], list, projected);
            }
            // Turn the rows of messages back into a tile, and add them to the state.
            for place in 0..HIDDEN {
                let mut messages = Wide::zero(simd);
                for lane in 0..Wide::<S>::COUNT {
                    messages.lanes_mut()[lane] = rows[lane].0[place];
                }
                state[column_at(place)] = state[column_at(place)] + messages;
            }
        });
        self.feed_forward.apply(state);
    }

    /// Replaces one agent's query by the message of its neighbours. Edge embeddings are linear in four numbers, so the
    /// loops over neighbours handle those four and the embeddings are applied once, outside.
    #[inline(always)]
    fn attend<S: InstructionSet>(&self, simd: S, row: &mut HiddenRow, list: &Neighbours, projected: &KeysAndValues) {
        let (count, vectors, zero) =
            (usize::from(list.count).min(NEIGHBOURS), HIDDEN / S::F32_LANES, Register::zero(simd));
        if count == 0 {
            *row = HiddenRow::ZERO;
            return;
        }

        // 1. Multiply the query with the key of each edge feature.
        let mut edge_queries = [zero; EDGE_FEATURES];
        for index in 0..vectors {
            for (sum, edge_key) in edge_queries.iter_mut().zip(&self.edge_key) {
                *sum = sum.plus_product(row.load(simd, index), edge_key.load(simd, index));
            }
        }

        // 2. Score each neighbour: query · (its key + the key of its edge).
        let (mut scores, mut top) = ([zero; NEIGHBOURS], zero.all(f32::MIN));
        for (neighbour, score) in scores.iter_mut().enumerate().take(count) {
            let (key, edge) =
                (&projected.keys[list.others[neighbour] as usize], &self.edges[usize::from(list.offsets[neighbour])]);
            // Two sums halve the chain of dependent instructions.
            let mut sums = [zero; 2];
            for feature in 0..EDGE_FEATURES {
                sums[feature % 2] = sums[feature % 2].plus_scaled(edge_queries[feature], edge[feature]);
            }
            for index in 0..vectors {
                sums[index % 2] = sums[index % 2].plus_product(row.load(simd, index), key.load(simd, index));
            }
            *score = (sums[0] + sums[1]).sum_by_head();
            top = top.max(*score);
        }

        // 3. Turn the scores into softmax weights, and mix the edge features by them.
        let (mut total, mut mixed_edges) = (zero, [zero; EDGE_FEATURES]);
        for (score, &offset) in scores.iter_mut().zip(&list.offsets).take(count) {
            *score = (*score - top).exp2();
            total = total + *score;
            for (sum, &feature) in mixed_edges.iter_mut().zip(&self.edges[usize::from(offset)]) {
                *sum = sum.plus_scaled(*score, feature);
            }
        }

        // 4. Mix the neighbours' values.
        let mut mixed = [zero; MAX_VECTORS];
        for (&weight, &other) in scores.iter().zip(&list.others).take(count) {
            let value = &projected.values[other as usize];
            for (index, sum) in mixed[..vectors].iter_mut().enumerate() {
                *sum = sum.plus_product(weight, value.load(simd, index));
            }
        }

        // 5. Add the value of the mixed edge, and divide by the total weight.
        let share = total.reciprocal();
        for (index, &(mut sum)) in mixed[..vectors].iter().enumerate() {
            for (&mixed_edge, edge_value) in mixed_edges.iter().zip(&self.edge_value) {
                sum = sum.plus_product(mixed_edge, edge_value.load(simd, index));
            }
            row.store(index, sum * share);
        }
    }
}

/// The local branch. Each layer needs the one before it on one more ring of the graph, so there are three passes:
/// first keys and values two hops out, the first layer one hop out, and the second layer on the targets.
pub(super) struct Local<S: InstructionSet> {
    simd: S,
    embedding: Linear,
    layers: [Layer; LOCAL_LAYERS],
    projected: [KeysAndValues; LOCAL_LAYERS],
    /// By tile of slots, after the first layer.
    states: Vec<HiddenTile<S>>,
}

impl<S: InstructionSet> Local<S> {
    pub(super) fn new(simd: S, weights: &Weights) -> Self {
        let mut embedding = UnpackedLinear::named(weights, "agent");
        for more in ["delay", "intention"].map(|name| UnpackedLinear::named(weights, name)) {
            embedding.0.iter_mut().zip(more.0).for_each(|(row, more)| row.0.extend(more.0));
        }
        let layers = ["local0", "local1"].map(|layer| Layer::new::<S>(weights, layer));
        Self { simd, embedding: Linear::new(&embedding), layers, projected: Default::default(), states: Vec::new() }
    }

    /// Everything up to the second layer's keys and values.
    pub(super) fn prepare(&mut self, snapshot: &Snapshot, graph: &NeighbourGraph, parallelism: Parallelism) {
        let (simd, width) = (self.simd, Wide::<S>::COUNT);
        let [_, near, far] = graph.within.map(|slots| slots.div_ceil(width));
        let ([first, second], [first_projected, second_projected]) = (&self.layers, &mut self.projected);
        if self.states.len() < near {
            self.states.resize(near, zeros(simd));
        }
        let embed = |tile: usize, state: &mut HiddenTile<S>| {
            let mut features = zeros::<S, { AGENT_FEATURES + DELAY_FEATURES + INTENTION_FEATURES }>(simd);
            graph
                .agents
                .iter()
                .skip((tile + 1) * width)
                .take(width)
                .for_each(|&agent| prefetch_agent(snapshot, agent as usize));
            let (own, more) = features.split_at_mut(AGENT_FEATURES);
            let (delay, intention) = more.split_at_mut(DELAY_FEATURES);
            for (lane, slot) in (tile * width..graph.agents.len()).take(width).enumerate() {
                let agent = graph.agents[slot] as usize;
                set_lane(own, lane, &agent_features(snapshot, agent, graph.neighbours[slot].count.into()));
                set_lane(delay, lane, &delay_features(snapshot, agent));
                set_lane(intention, lane, &intention_features(snapshot, agent));
            }
            self.embedding.apply_relu(&features, state);
        };
        parallelism.each(first_projected.tiles(far, width).enumerate(), |(tile, rows)| {
            let mut state = zeros(simd);
            embed(tile, &mut state);
            first.project(&state, rows);
        });
        // Embedding again is cheaper than storing the embedding and fetching it.
        parallelism.each(
            second_projected.tiles(near, width).zip(&mut self.states).enumerate(),
            |(tile, (rows, state))| {
                embed(tile, state);
                first.update(state, lists(graph, 1, tile * width, width), first_projected);
                second.project(state, rows);
            },
        );
    }

    /// z^loc of one tile of targets.
    pub(super) fn finish(&self, graph: &NeighbourGraph, tile: usize, state: &mut HiddenTile<S>) {
        let width = Wide::<S>::COUNT;
        *state = self.states[tile];
        self.layers[1].update(state, lists(graph, 0, tile * width, width), &self.projected[1]);
    }
}

/// Around few targets, each of an agent's arrays is a cache miss of its own.
fn prefetch_agent(snapshot: &Snapshot, agent: usize) {
    let Snapshot { position: [x, y, z], goal: [goal_x, goal_y, goal_z], delay, waits, last_move, .. } = snapshot;
    for values in [x, y, z, goal_x, goal_y, goal_z, delay, waits] {
        prefetch(values, agent);
    }
    prefetch(last_move, agent);
    prefetch(&snapshot.intentions, agent);
}

/// The neighbours of up to `width` slots from `first` on that are within `hops` of a target.
fn lists(graph: &NeighbourGraph, hops: usize, first: usize, width: usize) -> &[Neighbours] {
    &graph.neighbours[first..graph.within[hops].min(first + width)]
}
