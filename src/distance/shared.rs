//! Fields that agents share, for when one for each goal does not fit.
//!
//! Goals form a tree. Near its goal an agent follows the goal's own field, which covers a small window. Farther out it
//! follows a field that leads to any of the goals of a tile, in a larger window, and so on up to a few
//! fields that cover the map. Every field is a true distance inside its window and reaches all that its parent leads
//! to, so going down one always leads into the next, and there is no local minimum.

use std::sync::Arc;

use super::hops::HopLayout;
use super::labels::Plane;
use super::open::{best_open_moves, lazy_move, lazy_slack, open_patch, open_slack};
use super::patch::Sheet;
use super::prices::Prices;
use super::window::Window;
use super::{Probe, Slack};
use crate::support::memory::prefetch;
use crate::world::{Move, Point};

/// The parent of a field that covers the map, and the level of one that is a formula.
pub(super) const NONE: u32 = u32::MAX;

/// One field, in one cache line.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub(super) struct FieldNode {
    pub(super) window: Window,
    /// Where an agent looks for a finer field.
    pub(super) below: Window,
    pub(super) parent: u32,
    /// Which array holds its labels; `NONE` if its window has no obstacle.
    pub(super) level: u32,
    pub(super) offset: usize,
}

impl FieldNode {
    pub(super) const UNPLACED: Self = {
        let nowhere = Window { origin: [0; 3], size: [0; 3] };
        Self { window: nowhere, below: nowhere, parent: NONE, level: NONE, offset: 0 }
    };
}

/// How the labels of all fields are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum LabelFormat {
    /// Costs, in a byte a cell.
    Weighted { is_3d: bool },
    /// Numbers of moves, in two bits a cell. Paths cost a little more, but 3D fields are far quicker to build.
    Hops,
}

impl LabelFormat {
    /// The size of one field.
    pub(super) fn bytes(self, window: Window) -> usize {
        match self {
            Self::Weighted { is_3d } => Plane::new(window.size, is_3d).bytes,
            Self::Hops => HopLayout::new(window.size).bytes,
        }
    }
}

/// A point in a field.
enum FieldView<'a> {
    Open,
    Weighted(Plane, &'a [u8], usize),
    Hops(HopLayout, &'a [u8], Point),
}

#[derive(Clone)]
pub(super) struct SharedFields {
    pub(super) nodes: Vec<FieldNode>,
    pub(super) levels: Vec<Vec<u8>>,
    pub(super) format: LabelFormat,
    pub(super) has_diagonals: bool,
    /// With prices the format is weighted, and no field is a formula.
    pub(super) prices: Option<Arc<Prices>>,
}

impl SharedFields {
    /// Of the labels.
    pub(super) fn bytes(&self) -> u64 {
        self.levels.iter().map(|labels| labels.len() as u64).sum()
    }

    /// Whether agents that follow them are lazy, as lazy.rs describes.
    #[inline(always)]
    pub(super) fn is_lazy(&self) -> bool {
        self.format == LabelFormat::Hops && self.has_diagonals
    }

    #[inline(always)]
    fn view(&self, field: u32, point: Point) -> FieldView<'_> {
        let node = &self.nodes[field as usize];
        let Some(labels) = self.levels.get(node.level as usize) else { return FieldView::Open };
        let (labels, local) = (&labels[node.offset..], node.window.local(point));
        match self.format {
            LabelFormat::Weighted { is_3d } => {
                let plane = Plane::new(node.window.size, is_3d);
                FieldView::Weighted(plane, labels, plane.index(local))
            }
            LabelFormat::Hops => FieldView::Hops(HopLayout::new(node.window.size), labels, local),
        }
    }

    /// A field and all the coarser ones that lead to it.
    pub(super) fn ancestry(&self, field: u32) -> impl Iterator<Item = u32> {
        std::iter::successors(Some(field), |&field| Some(self.nodes[field as usize].parent).filter(|&up| up != NONE))
    }

    pub(super) fn reaches(&self, field: u32, point: Point) -> bool {
        self.nodes[field as usize].window.contains(point)
            && match self.view(field, point) {
                FieldView::Open => true,
                FieldView::Weighted(_, labels, index) => labels[index] != 0,
                FieldView::Hops(layout, labels, local) => layout.label(labels, local) != 0,
            }
    }

    /// The field for an agent that followed `field` and has made one valid move to `here`. Inside a window such a move
    /// cannot leave the part that the field reaches, so the usual case reads no label.
    #[inline(always)]
    pub(super) fn follow(&self, field: u32, here: Point, leaf: u32) -> u32 {
        let node = &self.nodes[field as usize];
        let is_inside = node.window.contains(here);
        if is_inside && !node.below.contains(here) {
            field
        } else {
            self.finest(leaf, here, if is_inside { field } else { NONE })
        }
    }

    /// The finest field from a goal's own upwards that serves a point, but none coarser than `known`, which does.
    pub(super) fn finest(&self, leaf: u32, point: Point, known: u32) -> u32 {
        let mut field = leaf;
        loop {
            let node = &self.nodes[field as usize];
            let Some(parent) = self.nodes.get(node.parent as usize) else { return field };
            if field == known || parent.below.contains(point) && self.reaches(field, point) {
                return field;
            }
            field = node.parent;
        }
    }

    #[inline(always)]
    pub(super) fn slack(&self, probe: &Probe) -> Slack {
        match self.view(probe.field, probe.here) {
            FieldView::Open if self.is_lazy() => lazy_slack(probe.here, probe.goal.point),
            FieldView::Open => open_slack(probe.here, probe.goal.point, self.has_diagonals),
            FieldView::Weighted(plane, labels, index) => match &self.prices {
                Some(prices) => plane.priced_slack(labels, index, prices, probe.cell),
                None => plane.slack(labels, index),
            },
            FieldView::Hops(layout, labels, local) => layout.slack(labels, local, probe, self.has_diagonals),
        }
    }

    #[inline(always)]
    pub(super) fn likely_best_moves(&self, probe: &Probe) -> u32 {
        match self.view(probe.field, probe.here) {
            FieldView::Weighted(plane, labels, index) => match &self.prices {
                Some(prices) => plane.cheapest_moves(labels, index, prices, probe.cell),
                None => plane.best_moves(labels, index),
            },
            FieldView::Hops(..) if !self.has_diagonals => !(1 << Move::WAIT.index()),
            _ if self.is_lazy() => 1 << lazy_move(probe.here, probe.goal.point).index() & !(1 << Move::WAIT.index()),
            _ => best_open_moves(probe.here, probe.goal.point, self.has_diagonals),
        }
    }

    #[inline(always)]
    pub(super) fn is_best_move(&self, probe: &Probe, step: Move) -> bool {
        match self.view(probe.field, probe.here) {
            FieldView::Hops(layout, labels, local) => layout.comes_nearer(labels, local, step),
            _ => true,
        }
    }

    /// See [`super::Distances::patch`].
    #[inline(always)]
    pub(super) fn patch<const MOVES: usize>(&self, probe: &Probe, sheet: &mut Sheet) {
        let window = self.nodes[probe.field as usize].window;
        match self.view(probe.field, probe.here) {
            FieldView::Open => open_patch::<MOVES>(probe, window, self.format == LabelFormat::Hops, sheet),
            FieldView::Weighted(plane, labels, index) => plane.patch::<MOVES>(labels, index, window, probe.here, sheet),
            FieldView::Hops(layout, labels, _) => layout.patch::<MOVES>(labels, window, probe.here, sheet),
        }
    }

    #[inline(always)]
    pub(super) fn prefetch_patch<const MOVES: usize>(&self, probe: &Probe) {
        match self.view(probe.field, probe.here) {
            FieldView::Open => {}
            FieldView::Weighted(plane, labels, index) => plane.prefetch_patch::<MOVES, _>(labels, index),
            FieldView::Hops(layout, labels, local) => layout.prefetch(labels, local),
        }
    }

    /// See [`Plane::priced_change`].
    #[inline(always)]
    pub(super) fn priced_change(&self, probe: &Probe, step: Move) -> Option<i16> {
        let FieldView::Weighted(plane, labels, index) = self.view(probe.field, probe.here) else { return None };
        plane.priced_change(labels, index, step)
    }

    /// Starts loading the node, which [`Self::prefetch`] reads.
    #[inline(always)]
    pub(super) fn prefetch_node(&self, field: u32) {
        prefetch(&self.nodes, field as usize);
    }

    /// Starts loading what [`Self::finest`] reads after the goal's own node, if it will be asked.
    #[inline(always)]
    pub(super) fn prefetch_finer(&self, probe: &Probe) {
        let leaf = &self.nodes[probe.goal.field as usize];
        if self.nodes[probe.field as usize].below.contains(probe.here) {
            self.prefetch_node(leaf.parent);
            if leaf.window.contains(probe.here) {
                self.prefetch(&Probe { field: probe.goal.field, ..*probe });
            }
        }
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, probe: &Probe) {
        match self.view(probe.field, probe.here) {
            FieldView::Open => {}
            FieldView::Weighted(plane, labels, index) => plane.prefetch(labels, index),
            FieldView::Hops(layout, labels, local) => layout.prefetch(labels, local),
        }
    }
}
