//! Fields that agents share, for when one for each goal does not fit.
//!
//! Goals form a tree. Near its goal an agent follows the goal's own field, which covers a small window. Farther out it
//! follows the field of a *landmark* that stands for the goals of a tile, in a larger window, and so on up to a few
//! fields that cover the map. Every field is a true distance inside its window and reaches its parent's landmark, so
//! going down one always leads into the next, and there is no local minimum.

use super::hops::Columns;
use super::labels::Plane;
use super::open::{best_open_moves, open_slack};
use super::window::Window;
use super::{Probe, Slack};
use crate::memory::prefetch;
use crate::world::{Move, Point};

/// The parent of a field that covers the map, and the level of one that is a formula.
pub(super) const NONE: u32 = u32::MAX;

/// One field, in one cache line.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub(super) struct Node {
    pub(super) window: Window,
    /// Where an agent looks for a finer field.
    pub(super) below: Window,
    pub(super) parent: u32,
    /// Which array holds its labels; `NONE` if its window has no obstacle.
    pub(super) level: u32,
    pub(super) offset: usize,
}

pub(super) struct Shared {
    pub(super) nodes: Vec<Node>,
    pub(super) levels: Vec<Vec<u8>>,
    pub(super) is_3d: bool,
    pub(super) has_diagonals: bool,
}

impl Shared {
    /// The size of one field.
    pub(super) fn field_bytes(window: Window, is_3d: bool) -> usize {
        if is_3d { Columns::new(window.size).bytes } else { Plane::new(window.size, false).bytes }
    }

    #[inline(always)]
    fn labels(&self, node: &Node) -> Option<&[u8]> {
        self.levels.get(node.level as usize).map(|labels| &labels[node.offset..])
    }

    #[inline(always)]
    pub(super) fn reaches(&self, node: &Node, point: Point) -> bool {
        let (size, local) = (node.window.size, node.window.local(point));
        node.window.contains(point)
            && match self.labels(node) {
                None => true,
                Some(labels) if self.is_3d => Columns::new(size).label(labels, local) != 0,
                Some(labels) => labels[Plane::new(size, false).index(local)] != 0,
            }
    }

    /// The field for an agent that followed `field` and has made one valid move to `here`. Inside a window such a move
    /// cannot leave the part that the field reaches, so the usual case reads no label.
    #[inline(always)]
    pub(super) fn follow(&self, field: u32, here: Point, leaf: impl FnOnce() -> u32) -> u32 {
        let node = &self.nodes[field as usize];
        let is_inside = node.window.contains(here);
        if is_inside && !node.below.contains(here) {
            field
        } else {
            self.finest(leaf(), here, if is_inside { field } else { NONE })
        }
    }

    /// The finest field from a goal's own upwards that serves a point, but none coarser than `known`, which does.
    pub(super) fn finest(&self, leaf: u32, point: Point, known: u32) -> u32 {
        let mut field = leaf;
        loop {
            let node = &self.nodes[field as usize];
            let Some(parent) = self.nodes.get(node.parent as usize) else { return field };
            if field == known || parent.below.contains(point) && self.reaches(node, point) {
                return field;
            }
            field = node.parent;
        }
    }

    #[inline(always)]
    pub(super) fn slack(&self, probe: &Probe) -> Slack {
        let node = &self.nodes[probe.field as usize];
        let (size, local) = (node.window.size, node.window.local(probe.here));
        match self.labels(node) {
            None => open_slack(probe.here, probe.goal, self.has_diagonals),
            Some(labels) if self.is_3d => Columns::new(size).slack(labels, local, probe, self.has_diagonals),
            Some(labels) => Plane::new(size, false).slack(labels, Plane::new(size, false).index(local)),
        }
    }

    #[inline(always)]
    pub(super) fn hopes(&self, probe: &Probe) -> u32 {
        let node = &self.nodes[probe.field as usize];
        match self.labels(node) {
            Some(labels) if !self.is_3d => {
                let plane = Plane::new(node.window.size, false);
                plane.best_moves(labels, plane.index(node.window.local(probe.here)))
            }
            Some(_) if !self.has_diagonals => !(1 << Move::WAIT.index()),
            _ => best_open_moves(probe.here, probe.goal, self.has_diagonals),
        }
    }

    #[inline(always)]
    pub(super) fn confirms(&self, probe: &Probe, step: Move) -> bool {
        let node = &self.nodes[probe.field as usize];
        match self.labels(node) {
            Some(labels) if self.is_3d => {
                Columns::new(node.window.size).comes_nearer(labels, node.window.local(probe.here), step)
            }
            _ => true,
        }
    }

    /// Starts loading the node, which [`Self::prefetch`] reads.
    #[inline(always)]
    pub(super) fn prefetch_node(&self, field: u32) {
        prefetch(&self.nodes, field as usize);
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, probe: &Probe) {
        let node = &self.nodes[probe.field as usize];
        let (size, local) = (node.window.size, node.window.local(probe.here));
        match self.labels(node) {
            None => {}
            Some(labels) if self.is_3d => Columns::new(size).prefetch(labels, local),
            Some(labels) => Plane::new(size, false).prefetch(labels, Plane::new(size, false).index(local)),
        }
    }
}
