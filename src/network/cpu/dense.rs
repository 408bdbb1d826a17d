//! Matrix products and layer norms on a tile, with the weights packed in the order that they are read.

use std::f32::consts::LOG2_E;

use super::lanes::{HiddenRow, InstructionSet, Register, Wide, with_instructions};
use crate::network::reference::NORM_EPSILON;
use crate::network::shape::{FEED_FORWARD, HEAD_WIDTH, HIDDEN};
use crate::network::weights::Weights;

/// The hidden values of a tile of agents or tokens.
pub(super) type HiddenTile<S> = [Wide<S>; HIDDEN];

/// Outputs that a product sums at a time.
pub(super) const PANEL: usize = 4;

/// Folded into every query, so that softmax can use powers of two and needs no scale of its own.
pub(super) const QUERY_SCALE: f32 = LOG2_E / HEAD_WIDTH.isqrt() as f32;
const _: () = assert!(HEAD_WIDTH.isqrt().pow(2) == HEAD_WIDTH);

/// A linear map before packing: for each output, its weights and its bias.
pub(super) struct UnpackedLinear(pub(super) Vec<(Vec<f32>, f32)>);

impl UnpackedLinear {
    pub(super) fn named(weights: &Weights, name: &str) -> Self {
        let weight = weights.get(&format!("{name}.weight"));
        let bias = weights.tensors.get(&format!("{name}.bias"));
        let rows = weight.values.chunks(weight.columns).enumerate();
        Self(rows.map(|(output, row)| (row.to_vec(), bias.map_or(0.0, |bias| bias.values[output]))).collect())
    }

    /// Several maps of the same input as one.
    pub(super) fn stacked(weights: &Weights, names: &[&str]) -> Self {
        Self(names.iter().flat_map(|name| Self::named(weights, name).0).collect())
    }

    pub(super) fn scaled(mut self, factor: f32) -> Self {
        for (row, bias) in &mut self.0 {
            row.iter_mut().chain([bias]).for_each(|weight| *weight *= factor);
        }
        self
    }

    /// The weights of one input, on each of [`HIDDEN`] outputs.
    pub(super) fn column(&self, input: usize) -> HiddenRow {
        HiddenRow(std::array::from_fn(|output| self.0[output].0[input]))
    }
}

/// A linear map from a tile to a tile. Its outputs are padded with zeros to a whole number of panels.
pub(super) struct Linear {
    /// For each panel: the biases, then the weights of each input.
    panels: Vec<[f32; PANEL]>,
}

impl Linear {
    pub(super) fn new(matrix: &UnpackedLinear) -> Self {
        let mut panels = Vec::new();
        for rows in matrix.0.chunks(PANEL) {
            panels.push(std::array::from_fn(|output| rows.get(output).map_or(0.0, |row| row.1)));
            for input in 0..rows[0].0.len() {
                panels.push(std::array::from_fn(|output| rows.get(output).map_or(0.0, |row| row.0[input])));
            }
        }
        Self { panels }
    }

    pub(super) fn apply<S: InstructionSet>(&self, input: &[Wide<S>], output: &mut [Wide<S>]) {
        self.product::<S, false, false>(input, output);
    }

    pub(super) fn apply_relu<S: InstructionSet>(&self, input: &[Wide<S>], output: &mut [Wide<S>]) {
        self.product::<S, false, true>(input, output);
    }

    /// Adds the map of `input` to what `output` holds.
    fn accumulate<S: InstructionSet>(&self, input: &[Wide<S>], output: &mut [Wide<S>]) {
        self.product::<S, true, false>(input, output);
    }

    #[inline(never)]
    fn product<S: InstructionSet, const ADD: bool, const RELU: bool>(&self, input: &[Wide<S>], output: &mut [Wide<S>]) {
        assert_eq!(self.panels.len() * PANEL, (input.len() + 1) * output.len());
        let simd = input[0].simd;
        with_instructions!(simd, {
            for (panel, output) in self.panels.chunks_exact(input.len() + 1).zip(output.as_chunks_mut::<PANEL>().0) {
                let mut sums = [Wide::zero(simd); PANEL];
                for index in 0..PANEL {
                    let bias = Wide::splat(simd, panel[0][index]);
                    sums[index] = if ADD { output[index] + bias } else { bias };
                }
                add_panel(&mut sums, input, &panel[1..], |weights| weights);
                for index in 0..PANEL {
                    output[index] = if RELU { sums[index].max(Wide::zero(simd)) } else { sums[index] };
                }
            }
        })
    }
}

/// Adds each input, times the panel of weights that `panel` finds in its row, to the sums.
#[inline(always)]
pub(super) fn add_panel<S: InstructionSet, T>(
    sums: &mut [Wide<S>; PANEL],
    inputs: &[Wide<S>],
    rows: &[T],
    panel: impl Fn(&T) -> &[f32; PANEL],
) {
    let rows = &rows[..inputs.len()];
    for index in 0..inputs.len() {
        let [a, b, c, d] = panel(&rows[index]);
        add_products(sums, inputs[index], [a, b, c, d]);
    }
}

/// The step of every product: one input into a panel of sums.
#[inline(always)]
pub(super) fn add_products<S: InstructionSet>(sums: &mut [Wide<S>; PANEL], input: Wide<S>, weights: [&f32; PANEL]) {
    for index in 0..PANEL {
        sums[index] = S::product_step(sums[index], input, weights[index]);
    }
}

/// A square map without bias from a tile to one [`HiddenRow`] an agent. Transposing costs nothing here: the product
/// merely takes its vectors from the weights and its single numbers from the tile, not the other way round.
pub(super) struct ToRows {
    /// For each pair of output vectors, the two vectors of weights of each input.
    packed: Vec<HiddenRow>,
}

impl ToRows {
    /// Agents summed at a time. It divides every tile's width.
    const AGENTS: usize = 6;

    pub(super) fn new<S: InstructionSet>(matrix: &UnpackedLinear) -> Self {
        let strips = matrix.0.chunks(2 * S::F32_LANES);
        let weights: Vec<f32> = strips
            .flat_map(|strip| (0..HIDDEN).flat_map(move |input| strip.iter().map(move |row| row.0[input])))
            .collect();
        Self { packed: weights.as_chunks().0.iter().map(|&row| HiddenRow(row)).collect() }
    }

    /// Fills a whole tile's width of rows.
    #[inline(never)]
    pub(super) fn apply<S: InstructionSet>(&self, input: &HiddenTile<S>, rows: &mut [HiddenRow]) {
        let simd = input[0].simd;
        let rows = rows[..Wide::<S>::COUNT].as_chunks_mut::<{ Self::AGENTS }>().0;
        let strips: &[[[S::f32s; 2]; HIDDEN]] = bytemuck::cast_slice(&self.packed);
        with_instructions!(simd, {
            for (strip, weights) in strips.iter().enumerate() {
                for (group, rows) in rows.iter_mut().enumerate().take(Wide::<S>::COUNT / Self::AGENTS) {
                    let mut sums = [[Register::zero(simd); 2]; Self::AGENTS];
                    for (input, weights) in input.iter().zip(weights) {
                        let values = &input.lanes()[group * Self::AGENTS..][..Self::AGENTS];
                        for agent in 0..Self::AGENTS {
                            for half in 0..2 {
                                let weights = Register::new(simd, [weights[half]]);
                                sums[agent][half] = sums[agent][half].plus_scaled(weights, values[agent]);
                            }
                        }
                    }
                    for agent in 0..Self::AGENTS {
                        for half in 0..2 {
                            rows[agent].store(2 * strip + half, sums[agent][half]);
                        }
                    }
                }
            }
        })
    }
}

/// A layer norm.
pub(super) struct Norm {
    gain: HiddenRow,
    bias: HiddenRow,
}

impl Norm {
    pub(super) fn new(weights: &Weights, layer: &str) -> Self {
        let [gain, bias] = ["weight", "bias"].map(|part| {
            let values = &weights.get(&format!("{layer}.norm.{part}")).values;
            HiddenRow(std::array::from_fn(|column| values[column]))
        });
        Self { gain, bias }
    }

    #[inline(never)]
    pub(super) fn apply<S: InstructionSet>(&self, tile: &mut HiddenTile<S>) {
        let simd = tile[0].simd;
        with_instructions!(simd, {
            let (mut sum, mut squares) = (Wide::zero(simd), Wide::zero(simd));
            for &value in tile.iter() {
                sum = sum + value;
            }
            let mean = sum * sum.all(1.0 / HIDDEN as f32);
            for &value in tile.iter() {
                squares = squares.plus_product(value - mean, value - mean);
            }
            let scale = sum.all(NORM_EPSILON).plus_scaled(squares, 1.0 / HIDDEN as f32).sqrt().reciprocal();
            for (column, value) in tile.iter_mut().enumerate() {
                *value = sum.all(self.bias.0[column]).plus_scaled((*value - mean) * scale, self.gain.0[column]);
            }
        })
    }
}

/// FFN in the paper: a residual block with a layer norm.
pub(super) struct FeedForward {
    up: Linear,
    down: Linear,
    norm: Norm,
}

impl FeedForward {
    pub(super) fn new(weights: &Weights, layer: &str) -> Self {
        let [up, down] =
            ["up", "down"].map(|part| Linear::new(&UnpackedLinear::named(weights, &format!("{layer}.{part}"))));
        Self { up, down, norm: Norm::new(weights, layer) }
    }

    pub(super) fn apply<S: InstructionSet>(&self, tile: &mut HiddenTile<S>) {
        let mut inner = zeros::<S, FEED_FORWARD>(tile[0].simd);
        self.up.apply_relu(tile, &mut inner);
        self.down.accumulate(&inner, tile);
        self.norm.apply(tile);
    }
}

/// Working space on the stack, so that a refresh allocates nothing.
#[inline(always)]
pub(super) fn zeros<S: InstructionSet, const N: usize>(simd: S) -> [Wide<S>; N] {
    [Wide::new(simd, bytemuck::Zeroable::zeroed()); N]
}

/// Sets one agent's values in a tile.
#[inline(always)]
pub(super) fn set_lane<S: InstructionSet>(tile: &mut [Wide<S>], lane: usize, values: &[f32]) {
    for (wide, &value) in tile.iter_mut().zip(values) {
        wide.lanes_mut()[lane] = value;
    }
}
