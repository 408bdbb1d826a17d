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

    /// The move without slack, if there is one.
    #[inline(always)]
    pub(crate) fn best_move(self, probe: &Probe) -> Option<Move> {
        let step = lazy_move(probe.here, probe.goal.point);
        let comes_nearer = match self.labels(probe) {
            Some((layout, labels, local)) => layout.comes_nearer(labels, local, step),
            None => true,
        };
        comes_nearer.then_some(step)
    }

    /// Starts loading what [`Self::best_move`] will read.
    #[inline(always)]
    pub(crate) fn prefetch(self, probe: &Probe) {
        if let Some((layout, labels, local)) = self.labels(probe) {
            layout.prefetch_move(labels, local, lazy_move(probe.here, probe.goal.point));
        }
    }
}
