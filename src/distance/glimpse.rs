//! A copy of the labels around one agent, for shared fields in 2D.
//!
//! Those fields fill far more pages than a processor can keep track of, and each agent reads other ones. A glimpse is one
//! cache line, kept with the agent, that answers for its next five or more moves. It changes no answer.

use super::labels::Plane;
use super::patch::row_at;
use super::prices::Prices;
use super::shared::SharedFields;
use super::{Probe, Slack};
use crate::support::memory::prefetch;
use crate::world::{Cell, Move};

const SIZE: [usize; 2] = [8, 7];
const LABELS: usize = SIZE[0] * SIZE[1];
const PLANE: Plane = Plane { strides: [SIZE[0] as u32, 0], bytes: size_of::<Glimpse>() };

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Glimpse {
    labels: [[u8; SIZE[0]]; SIZE[1]],
    field: u32,
    /// The first point for which it answers, wrapped. That point has the second label of the second row.
    origin: [u16; 2],
}

impl Glimpse {
    pub(crate) const NONE: Self = Self { labels: [[0; SIZE[0]]; SIZE[1]], field: u32::MAX, origin: [0; 2] };

    /// The index of a probe's label, if that and all around it are here.
    #[inline(always)]
    pub(crate) fn place(&self, probe: &Probe) -> Option<usize> {
        let local = |axis: usize| usize::from((probe.here[axis] as u16).wrapping_sub(self.origin[axis]));
        let is_inside = (self.field == probe.field) & (local(0) < SIZE[0] - 2) & (local(1) < SIZE[1] - 2);
        is_inside.then_some((local(1) + 1) * SIZE[0] + local(0) + 1)
    }
}

/// Shared fields with a byte for each cell of a 2D map.
#[derive(Clone, Copy)]
pub(crate) struct FlatFields<'a>(pub(super) &'a SharedFields);

/// Where an agent stands in a new glimpse: at the edge that it comes from, or else at the one farthest from its goal.
#[inline(always)]
fn standpoint(probe: &Probe, last_move: Move) -> [usize; 2] {
    let along = |axis: usize| {
        let to_go = probe.goal.point[axis] as i32 - probe.here[axis] as i32;
        let heading = 2 * last_move.offset()[axis] + to_go.signum();
        [SIZE[axis] - 2, SIZE[axis] / 2, 1][(heading.signum() + 1) as usize]
    };
    [along(0), along(1)]
}

impl<'a> FlatFields<'a> {
    /// The labels of a probe's field, where a new glimpse begins in them, and the stride of its rows. None for a formula.
    #[inline(always)]
    fn rows(self, probe: &Probe, [x, y]: [usize; 2]) -> Option<(&'a [u8], usize, usize)> {
        let node = &self.0.nodes[probe.field as usize];
        let (labels, plane) = (self.0.levels.get(node.level as usize)?, Plane::new(node.window.size, false));
        let (index, stride) = (node.offset + plane.index(node.window.local(probe.here)), plane.strides[0] as usize);
        Some((labels, index.wrapping_sub(y * stride + x), stride))
    }

    /// Starts loading what [`Self::glimpse`] will read.
    #[inline(always)]
    pub(crate) fn prefetch(self, probe: &Probe, last_move: Move) {
        if let Some((labels, first, stride)) = self.rows(probe, standpoint(probe, last_move)) {
            (0..SIZE[1]).for_each(|row| prefetch(labels, first.wrapping_add(row * stride)));
        }
    }

    /// Labels beyond the border of the field's window may be anything: no probe of that field is next to them.
    #[inline(always)]
    pub(crate) fn glimpse(self, probe: &Probe, last_move: Move) -> Glimpse {
        let (standpoint, mut glimpse) = (standpoint(probe, last_move), Glimpse::NONE);
        if let Some((labels, first, stride)) = self.rows(probe, standpoint) {
            for (row, copy) in glimpse.labels.iter_mut().enumerate() {
                *copy = row_at(labels, first.wrapping_add(row * stride));
            }
            let origin = |axis: usize| (probe.here[axis] as u16).wrapping_sub(standpoint[axis] as u16 - 1);
            (glimpse.field, glimpse.origin) = (probe.field, [origin(0), origin(1)]);
        }
        glimpse
    }

    /// The probe's surroundings, if the glimpse has them.
    #[inline(always)]
    pub(crate) fn sight<'g>(self, glimpse: &'g Glimpse, probe: &Probe) -> Option<Sight<'g>>
    where
        'a: 'g,
    {
        let (labels, prices) = (bytemuck::cast_ref(glimpse), self.0.prices.as_deref());
        glimpse.place(probe).map(|index| Sight {
            labels,
            index: index.min(LABELS - SIZE[0] - 2),
            prices,
            cell: probe.cell,
        })
    }
}

/// Answers for one probe what [`super::Distances`] would.
pub(crate) struct Sight<'a> {
    labels: &'a [u8; size_of::<Glimpse>()],
    index: usize,
    prices: Option<&'a Prices>,
    cell: Cell,
}

impl Sight<'_> {
    #[inline(always)]
    pub(crate) fn slack(&self) -> Slack {
        match self.prices {
            Some(prices) => PLANE.priced_slack(self.labels, self.index, prices, self.cell),
            None => PLANE.slack(self.labels, self.index),
        }
    }

    #[inline(always)]
    pub(crate) fn best_moves(&self) -> u32 {
        match self.prices {
            Some(prices) => PLANE.cheapest_moves(self.labels, self.index, prices, self.cell),
            None => PLANE.best_moves(self.labels, self.index),
        }
    }

    #[inline(always)]
    pub(crate) fn remaining_change(&self, step: Move, slack: u16) -> i16 {
        let priced =
            |prices: &Prices| Some(PLANE.priced_change(self.labels, self.index, step)? * prices.hundredths_a_unit());
        self.prices.and_then(priced).unwrap_or(slack as i16 - step.centi_cost() as i16)
    }
}
