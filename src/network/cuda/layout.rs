//! The structures that kernels take, field for field as kernels/ declares them, and the weights as they read them.

use bytemuck::{Pod, Zeroable};
use half::f16;

use super::memory::Address;
use crate::network::shape::HIDDEN;
use crate::network::weights::{self, Weights};

macro_rules! structures {
    ($($name:ident { $($field:ident: $kind:ty),* })*) => {$(
        #[derive(Clone, Copy, Pod, Zeroable)]
        #[repr(C)]
        pub(super) struct $name { $(pub(super) $field: $kind),* }
    )*};
}

structures! {
    DevicePopulation {
        position: [Address; 3], goal: [Address; 3], last_move: Address, delay: Address, waits: Address,
        intentions: Address,        count: u32, size: [u32; 3], time: f32, padding: u32
    }
    AgentList { agents: Address, length: Address, most: u32, padding: u32 }
    Bins { occupied: Address, starts: Address, members: Address, shift: [u32; 3], along: [u32; 3] }
    DeviceGraph { edges: Address, degrees: Address, edge_features: Address, agents: u32, padding: u32 }
    FlowTokens { count: Address, features: Address, keys_values: Address, velocities: Address }
    Chunk {
        agents: Address, ends: Address, moves: Address, keys: Address, features: Address,
        targets: u32, first_candidate: u32
    }
    Proposing { top_k: u32, bonus: i32, wait_margin: f32 }
    Groups { margins: Address, along: [u32; 3], threshold: i32 }
}

/// An edge keeps this many of its 32 bits for the offset, and the rest for the neighbour.
pub(super) const OFFSET_BITS: u32 = 7;

/// `Weights` of kernels/weights.cuh.
pub(super) fn pack(weights: &Weights) -> Vec<f16> {
    let mut packed = Vec::new();
    for (name, [rows, columns]) in weights::layout() {
        let values = &weights.get(&name).values;
        let source = |index: usize| if rows >= HIDDEN { index % rows * columns + index / rows } else { index };
        packed.extend((0..values.len()).map(|index| f16::from_f32(values[source(index)])));
        packed.resize(packed.len().next_multiple_of(8), f16::ZERO);
    }
    packed
}

/// How the map is cut into bins of 64 cells.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Binning {
    pub(super) shift: [u32; 3],
    pub(super) along: [u32; 3],
}

impl Binning {
    /// Bins as near to cubes as the map allows, so that a neighbourhood touches few and a flat map wastes no bits.
    pub(super) fn of(size: [u32; 3]) -> Self {
        let mut shift = [0; 3];
        for _ in 0..6 {
            let next = (0..3).min_by_key(|&axis| (size[axis] <= 1 << shift[axis], shift[axis]));
            shift[next.expect("there are three axes")] += 1;
        }
        Self { shift, along: [0, 1, 2].map(|axis| size[axis].div_ceil(1 << shift[axis])) }
    }

    pub(super) fn count(self) -> usize {
        self.along.iter().map(|&bins| bins as usize).product()
    }
}
