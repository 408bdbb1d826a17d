//! The fields as two plain arrays, for kernels/fields.cuh. The labels keep the layout that they have here.

use bytemuck::{Pod, Zeroable};

use super::exact::ExactFields;
use super::shared::{FieldNode, LabelFormat, SharedFields};
use super::window::Window;
use super::{Distances, Store};
use crate::world::Agent;

/// `LabelFormat` of the kernels.
#[derive(Clone, Copy)]
pub(crate) enum PackedFormat {
    Parity,
    Weighted,
    Hops,
    Columns,
}

/// `FieldNode` of the kernels.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct PackedNode {
    /// Among the labels of all levels. All ones for a formula.
    offset: u64,
    parent: u32,
    padding: u32,
    window: [[u16; 3]; 2],
    below: [[u16; 3]; 2],
}

pub(crate) struct PackedFields<'a> {
    pub(crate) format: PackedFormat,
    /// The pieces of one array.
    pub(crate) labels: Vec<&'a [u8]>,
    /// Empty if every field covers the map.
    pub(crate) nodes: Vec<PackedNode>,
    /// Without nodes: the bytes from one field to the next, or with parities from one sixteen to the next.
    pub(crate) stride: usize,
}

/// What a new goal changes in [`PackedFields`].
pub(crate) struct PackedLeaf<'a> {
    pub(crate) index: usize,
    pub(crate) node: PackedNode,
    /// A formula has none.
    pub(crate) labels: &'a [u8],
}

fn level_starts(shared: &SharedFields) -> Vec<usize> {
    shared.levels.iter().scan(0, |end, level| Some(std::mem::replace(end, *end + level.len()))).collect()
}

fn pack(node: &FieldNode, level_starts: &[usize]) -> PackedNode {
    let short = |window: Window| [window.origin, window.size].map(|three| three.map(|at| at as u16));
    PackedNode {
        offset: level_starts.get(node.level as usize).map_or(u64::MAX, |start| (start + node.offset) as u64),
        parent: node.parent,
        padding: 0,
        window: short(node.window),
        below: short(node.below),
    }
}

fn pack_all(shared: &SharedFields) -> PackedFields<'_> {
    let starts = level_starts(shared);
    let format = if shared.format == LabelFormat::Hops { PackedFormat::Hops } else { PackedFormat::Weighted };
    let labels = shared.levels.iter().map(Vec::as_slice).collect();
    PackedFields { format, labels, nodes: shared.nodes.iter().map(|node| pack(node, &starts)).collect(), stride: 0 }
}

impl Distances {
    /// An agent's own field. None unless goals can change.
    pub(crate) fn packed_leaf(&self, agent: Agent) -> Option<PackedLeaf<'_>> {
        let shared = match &self.built.store {
            Store::Shared(shared) if self.leaves.is_some() => shared,
            Store::Live(live) => &live.shared,
            _ => return None,
        };
        let index = shared.nodes.len() - self.instance.agents() + agent.index();
        let (leaf, node) = (&shared.nodes[index], pack(&shared.nodes[index], &level_starts(shared)));
        let level = shared.levels.get(leaf.level as usize);
        let labels = level.map_or(&[][..], |level| &level[leaf.offset..][..shared.format.bytes(leaf.window)]);
        Some(PackedLeaf { index, node, labels })
    }

    /// None for corridors, which are hash tables.
    pub(crate) fn packed(&self) -> Option<PackedFields<'_>> {
        let whole = |format, labels, stride| Some(PackedFields { format, labels: vec![labels], nodes: vec![], stride });
        match &self.built.store {
            Store::Exact(ExactFields::Weighted { plane, labels } | ExactFields::Priced { plane, labels, .. }) => {
                whole(PackedFormat::Weighted, labels.as_slice(), plane.bytes)
            }
            Store::Exact(ExactFields::Parity { plane, words }) => {
                whole(PackedFormat::Parity, bytemuck::cast_slice(words), 2 * plane.bytes)
            }
            Store::Columns(columns) => {
                let [width, height, _] = self.instance.grid().size().map(|side| side as usize);
                whole(PackedFormat::Columns, bytemuck::cast_slice(&columns.hops), 2 * width * height)
            }
            Store::Shared(shared) => Some(pack_all(shared)),
            Store::Live(live) => Some(pack_all(&live.shared)),
            Store::Corridors(_) => None,
        }
    }
}
