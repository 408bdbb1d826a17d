//! The first choice of an agent whose fields count moves and who may move diagonally.
//!
//! Such fields do not tell a cheap way from a dear one with as many moves. The agent is therefore *lazy*: it changes
//! only the coordinates that are farthest from its goal, until its field makes it change others. So it spends no diagonal
//! on a course that the next obstacle undoes, and it has free steps aside left for the agents that it meets.

use super::Probe;
use super::hops::HopLayout;
use super::open::lazy_move;
use super::shared::SharedFields;
use crate::world::{Move, Point};

/// Fields that count moves, on a map with diagonals.
#[derive(Clone, Copy)]
pub(crate) struct LazyFields<'a>(pub(super) &'a SharedFields);

impl<'a> LazyFields<'a> {
    /// None where the field is a formula.
    #[inline(always)]
    fn labels(self, probe: &Probe) -> Option<(HopLayout, &'a [u8], Point)> {
        let node = &self.0.nodes[probe.field as usize];
        let labels = self.0.levels.get(node.level as usize)?;
        Some((HopLayout::new(node.window.size), &labels[node.offset..], node.window.local(probe.here)))
    }

    /// The move that has no slack if it comes nearer, and how many such moves in a row, up to `most`, are certain to have
    /// none. The probe's field must serve all the way.
    #[inline(always)]
    pub(crate) fn course(self, probe: &Probe, most: u32) -> (Move, u32) {
        let step = lazy_move(probe.here, probe.goal.point);
        // The move stays the same until another span is as long as those that it shortens.
        let [x, y, z] = [0, 1, 2].map(|axis| probe.here[axis].abs_diff(probe.goal.point[axis]));
        let longest = x.max(y).max(z);
        let shorter = |span: u32| if span < longest { span } else { 0 };
        let most = most.min(longest - shorter(x).max(shorter(y)).max(shorter(z)));
        match self.labels(probe) {
            Some((layout, labels, local)) => (step, layout.moves_nearer(labels, local, step, most)),
            None => (step, most),
        }
    }

    /// Starts loading what [`Self::course`] will read first.
    #[inline(always)]
    pub(crate) fn prefetch(self, probe: &Probe) {
        if let Some((layout, labels, local)) = self.labels(probe) {
            layout.prefetch_course(labels, local, lazy_move(probe.here, probe.goal.point));
        }
    }
}
