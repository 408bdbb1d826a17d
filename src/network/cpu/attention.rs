//! Attention from a tile to all transport tokens.

use std::f32::consts::LOG2_E;

use super::dense::{HiddenTile, PANEL, UnpackedLinear, add_panel, add_products, zeros};
use super::lanes::{HiddenRow, InstructionSet, Lanes, Wide, with_instructions};
use crate::network::reference::LENGTH_EPSILON;
use crate::network::shape::{FLOW_BIASES, HEAD_WIDTH, HEADS, TOKEN_FEATURES};
use crate::network::weights::Weights;

/// Tokens scored at a time, so that their scores stay in the first-level cache. Softmax is carried across blocks.
const BLOCK: usize = 32;
/// A head's sums: the values, then the velocity and the total weight.
const PANELS: usize = HEAD_WIDTH / PANEL + 1;

/// The tokens' keys, values and velocities. Each list is padded to whole tiles.
#[derive(Default)]
pub(super) struct Memory {
    pub(super) count: usize,
    pub(super) keys: Vec<HiddenRow>,
    pub(super) values: Vec<HiddenRow>,
    /// The velocity and a 1, which makes the sum of the weights one more column of the same product.
    pub(super) velocities: Vec<[f32; PANEL]>,
}

/// The weights of the three biases of agent-to-token attention.
pub(super) struct Geometry([[f32; FLOW_BIASES]; HEADS]);

/// The parts of the biases that depend only on a tile of agents.
pub(super) struct TileBiases<'a, S: InstructionSet> {
    tokens: &'a [[f32; TOKEN_FEATURES]],
    position: [Wide<S>; 3],
    distance_weights: [f32; HEADS],
    /// Direction and goal alignment are both linear in the direction to the token, so one vector a head serves both.
    direction_weights: [[Wide<S>; 3]; HEADS],
}

impl Geometry {
    pub(super) fn new(weights: &Weights) -> Self {
        let matrix = UnpackedLinear::named(weights, "flow.geometry").scaled(LOG2_E);
        Self(std::array::from_fn(|head| std::array::from_fn(|bias| matrix.0[head].0[bias])))
    }

    /// `places` holds each agent's position and then its way to the goal, as shares of the map.
    pub(super) fn for_tile<'a, S: InstructionSet>(
        &self,
        &[x, y, z, ux, uy, uz]: &[Wide<S>; 6],
        tokens: &'a [[f32; TOKEN_FEATURES]],
    ) -> TileBiases<'a, S> {
        let mut direction_weights = [[x; 3]; HEADS];
        with_instructions!(x.simd, {
            let way = [ux, uy, uz];
            let scale = length(way).reciprocal();
            // The weights are in the order of `flow_geometry`: distance, three for the direction, and goal alignment.
            for (folded, weights) in direction_weights.iter_mut().zip(&self.0) {
                for axis in 0..3 {
                    folded[axis] = x.all(weights[1 + axis]).plus_scaled(way[axis] * scale, weights[4]);
                }
            }
        });
        TileBiases {
            tokens,
            position: [x, y, z],
            distance_weights: self.0.map(|weights| weights[0]),
            direction_weights,
        }
    }
}

#[inline(always)]
fn length<S: InstructionSet, const N: usize>([x, y, z]: [Lanes<S, N>; 3]) -> Lanes<S, N> {
    x.all(LENGTH_EPSILON).plus_product(x, x).plus_product(y, y).plus_product(z, z).sqrt()
}

impl<S: InstructionSet> TileBiases<'_, S> {
    /// Sets the scores of `count` tokens from `first` on to their biases.
    #[inline(never)]
    fn bias(&self, first: usize, count: usize, scores: &mut [[Wide<S>; BLOCK]; HEADS]) {
        let simd = self.position[0].simd;
        with_instructions!(simd, {
            for (index, token) in self.tokens[first..][..count].iter().enumerate().take(BLOCK) {
                // A register at a time: a whole tile's intermediate values would not fit the registers.
                for part in 0..3 {
                    let [x, y, z] = &self.position;
                    let [x, y, z] = [x.part(part), y.part(part), z.part(part)];
                    let [x, y, z] = [x.all(token[0]) - x, y.all(token[1]) - y, z.all(token[2]) - z];
                    let distance = length([x, y, z]);
                    let scale = distance.reciprocal();
                    for (head, [along_x, along_y, along_z]) in self.direction_weights.iter().enumerate() {
                        let along = (x * along_x.part(part)).plus_product(y, along_y.part(part));
                        let along = along.plus_product(z, along_z.part(part));
                        let bias = (along * scale).plus_scaled(distance, self.distance_weights[head]);
                        scores[head][index].set_part(part, bias);
                    }
                }
            }
        })
    }
}

/// The running softmax of one head.
#[derive(Clone, Copy)]
struct Head<S: InstructionSet> {
    top: Wide<S>,
    sums: [[Wide<S>; PANEL]; PANELS],
}

impl<S: InstructionSet> Head<S> {
    /// Takes in the tokens from `first` on, whose scores so far hold their biases.
    #[inline(never)]
    fn absorb(
        &mut self,
        head: usize,
        query: &HiddenTile<S>,
        memory: &Memory,
        first: usize,
        scores: &mut [Wide<S>; BLOCK],
    ) {
        with_instructions!(self.top.simd, {
            // Worked out in here, these are known to be in range, and stay in registers.
            let (head, count) = (head % HEADS, BLOCK.min(memory.count - first));

            // 1. Add query · key to the scores, a panel of tokens at a time.
            let query = &query.as_chunks::<HEAD_WIDTH>().0[head];
            let keys = memory.keys[first..][..count.next_multiple_of(PANEL)].as_chunks::<PANEL>().0;
            for (panel, [a, b, c, d]) in keys.iter().enumerate() {
                let scores = &mut scores.as_chunks_mut().0[panel];
                let mut sums = *scores;
                for index in 0..HEAD_WIDTH {
                    let column = head * HEAD_WIDTH + index;
                    add_products(&mut sums, query[index], [&a.0[column], &b.0[column], &c.0[column], &d.0[column]]);
                }
                *scores = sums;
            }

            // 2. Turn the scores into weights, relative to the highest so far so that none overflows.
            let mut top = self.top;
            for &score in &scores[..count] {
                top = top.max(score);
            }
            for score in &mut scores[..count] {
                *score = (*score - top).exp2();
            }

            // 3. Bring the earlier sums to the new highest score, and add the weighted values and velocities.
            let rescale = (self.top - top).exp2();
            self.top = top;
            for (panel, kept) in self.sums.iter_mut().enumerate() {
                let mut sums = [kept[0] * rescale, kept[1] * rescale, kept[2] * rescale, kept[3] * rescale];
                if panel < PANELS - 1 {
                    let place = head * (PANELS - 1) + panel;
                    add_panel(&mut sums, &scores[..count], &memory.values[first..], |row| &row.0.as_chunks().0[place]);
                } else {
                    add_panel(&mut sums, &scores[..count], &memory.velocities[first..], |velocity| velocity);
                }
                *kept = sums;
            }
        })
    }
}

impl Memory {
    pub(super) fn resize(&mut self, count: usize, width: usize) {
        let padded = count.next_multiple_of(width);
        self.count = count;
        self.keys.resize(padded, HiddenRow::ZERO);
        self.values.resize(padded, HiddenRow::ZERO);
        self.velocities.resize(padded, [0.0, 0.0, 0.0, 1.0]);
    }

    /// Adds the mix of the values to `output`, and returns the mix of the velocities, averaged over the heads.
    pub(super) fn attend<S: InstructionSet>(
        &self,
        query: &HiddenTile<S>,
        biases: Option<&TileBiases<S>>,
        output: &mut HiddenTile<S>,
    ) -> [Wide<S>; 3] {
        let simd = query[0].simd;
        let mut heads = [Head { top: Wide::splat(simd, f32::MIN), sums: [zeros(simd); PANELS] }; HEADS];
        let mut scores = [zeros(simd); HEADS];
        for first in (0..self.count).step_by(BLOCK) {
            match biases {
                Some(biases) => biases.bias(first, BLOCK.min(self.count - first), &mut scores),
                None => scores = [zeros(simd); HEADS],
            }
            for (index, (head, scores)) in heads.iter_mut().zip(&mut scores).enumerate() {
                head.absorb(index, query, self, first, scores);
            }
        }
        with_instructions!(simd, {
            let mut velocity = zeros(simd);
            for (head, output) in heads.iter().zip(output.as_chunks_mut::<HEAD_WIDTH>().0) {
                let [motion @ .., total] = head.sums[PANELS - 1];
                let share = total.reciprocal();
                for (output, &sum) in output.iter_mut().zip(head.sums.as_flattened()) {
                    *output = output.plus_product(sum, share);
                }
                for (velocity, motion) in velocity.iter_mut().zip(motion) {
                    *velocity = velocity.plus_scaled(motion * share, 1.0 / HEADS as f32);
                }
            }
            velocity
        })
    }
}
