//! A copy of the labels around one agent, for shared fields in 2D.
//!
//! Those fields fill far more pages than a processor can keep track of, and each agent reads other ones. A label cache is one
//! cache line, kept with the agent, that answers for its next five or more moves. It changes no answer.

use super::labels::Plane;
use super::patch::row_at;
use super::prices::{MAX_PRICE, Prices};
use super::shared::SharedFields;
use super::{Probe, Slack};
use crate::support::memory::prefetch;
use crate::support::simd::unrolled;
use crate::world::{Cell, Move};

const SIZE: [usize; 2] = [8, 7];
const LABELS: usize = SIZE[0] * SIZE[1];
const PLANE: Plane = Plane { strides: [SIZE[0] as u32, 0], bytes: size_of::<LabelCache>() };

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
pub(crate) struct LabelCache {
    labels: [[u8; SIZE[0]]; SIZE[1]],
    field: u32,
    /// The first point for which it answers, wrapped. That point has the second label of the second row.
    origin: [u16; 2],
}

impl LabelCache {
    pub(crate) const NONE: Self = Self { labels: [[0; SIZE[0]]; SIZE[1]], field: u32::MAX, origin: [0; 2] };

    /// The index of a probe's label, and whether that and all around it are here. If not, it is some other inner index.
    #[inline(always)]
    fn place(&self, probe: &Probe) -> (usize, bool) {
        let local = |axis: usize| usize::from((probe.here[axis] as u16).wrapping_sub(self.origin[axis]));
        let is_inside = (self.field == probe.field) & (local(0) < SIZE[0] - 2) & (local(1) < SIZE[1] - 2);
        (((local(1) + 1) * SIZE[0] + local(0) + 1).min(LABELS - SIZE[0] - 2), is_inside)
    }
}

/// The moves of a 2D map, without the wait.
pub(super) const LEVEL_MOVES: [Move; 8] =
    [Move(9), Move(10), Move(11), Move(12), Move(14), Move(15), Move(16), Move(17)];

/// The labels around each of `N` agents, laid out so that vector instructions serve them all at once.
pub(super) struct CachedProbes<const N: usize> {
    /// By row, then by agent, three labels in the low bytes of a word.
    rows: [[u32; N]; 3],
    /// By agent, its best moves if it has no labels.
    given: [u32; N],
}

impl<const N: usize> CachedProbes<N> {
    pub(super) const BLANK: Self = Self { rows: [[0; N]; 3], given: [0; N] };

    /// Takes the labels around a probe for one lane. False if the label cache lacks them, and the lane then means nothing.
    #[inline(always)]
    pub(super) fn take(&mut self, lane: usize, label_cache: &LabelCache, probe: &Probe) -> bool {
        let (labels, (index, is_inside)) = (bytemuck::bytes_of(label_cache), label_cache.place(probe));
        for (row, words) in self.rows.iter_mut().enumerate() {
            let first = index + row * SIZE[0] - SIZE[0] - 1;
            words[lane] = u32::from_le_bytes(labels[first..first + 4].try_into().unwrap_or_default());
        }
        self.given[lane] = 0;
        is_inside
    }

    /// For an agent whose field is a formula.
    #[inline(always)]
    pub(super) fn give(&mut self, lane: usize, best_moves: u32) {
        self.rows.iter_mut().for_each(|words| words[lane] = 0);
        self.given[lane] = best_moves;
    }

    /// For each lane, what [`CachedProbe::best_moves`] would say of the model's moves. The agents stand on `cells`.
    #[inline(always)]
    pub(super) fn best_moves(&self, prices: Option<&Prices>, cells: &[Cell; N]) -> [u32; N] {
        match prices {
            // A plain label is half a height.
            None => self.moves_that_fall(|_, step| step.centi_cost() / 2),
            Some(prices) => {
                let mut tolls = [0; N];
                tolls.iter_mut().zip(cells).for_each(|(tolls, &cell)| *tolls = prices.level_tolls(cell));
                self.moves_that_fall(
                    #[inline(always)]
                    |lane, step| prices.of_level_move(tolls[lane], step),
                )
            }
        }
    }

    /// The moves along which the labels fall by their whole price.
    #[inline(always)]
    fn moves_that_fall(&self, price: impl Fn(usize, Move) -> u32) -> [u32; N] {
        const COUNT: usize = LEVEL_MOVES.len();
        let mut moves = self.given;
        for (lane, moves) in moves.iter_mut().enumerate() {
            let label = |step: Move| self.rows[step.index() / 3 % 3][lane] >> (step.index() % 3 * 8) & 0xFF;
            unrolled!(for index in 0..COUNT {
                let (step, here) = (LEVEL_MOVES[index], label(Move::WAIT));
                // Labels count down, modulo 255.
                let gain = (label(step).wrapping_sub(here)).min((label(step) + 255).wrapping_sub(here));
                let is_best = (label(step) != 0) & (price(lane, step) <= gain) & (gain <= MAX_PRICE.into());
                *moves |= u32::from(is_best) << step.index();
            });
        }
        moves
    }
}

/// Shared fields with a byte for each cell of a 2D map.
#[derive(Clone, Copy)]
pub(super) struct FlatFields<'a>(pub(super) &'a SharedFields);

/// Where an agent stands in a new label cache: at the edge that it comes from, or else at the one farthest from its goal.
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
    /// The labels of a probe's field, where a new label cache begins in them, and the stride of its rows. None for a formula.
    #[inline(always)]
    fn rows(self, probe: &Probe, [x, y]: [usize; 2]) -> Option<(&'a [u8], usize, usize)> {
        let node = &self.0.nodes[probe.field as usize];
        let (labels, plane) = (self.0.levels.get(node.level as usize)?, Plane::new(node.window.size, false));
        let (index, stride) = (node.offset + plane.index(node.window.local(probe.here)), plane.strides[0] as usize);
        Some((labels, index.wrapping_sub(y * stride + x), stride))
    }

    /// Starts loading what [`Self::label_cache`] will read.
    #[inline(always)]
    pub(super) fn prefetch(self, probe: &Probe, last_move: Move) {
        if let Some((labels, first, stride)) = self.rows(probe, standpoint(probe, last_move)) {
            for row in 0..SIZE[1] {
                // A row may lie across two cache lines.
                prefetch(labels, first.wrapping_add(row * stride));
                prefetch(labels, first.wrapping_add(row * stride + SIZE[0] - 1));
            }
        }
    }

    /// Labels beyond the border of the field's window may be anything: no probe of that field is next to them.
    #[inline(always)]
    pub(super) fn label_cache(self, probe: &Probe, last_move: Move) -> LabelCache {
        let (standpoint, mut label_cache) = (standpoint(probe, last_move), LabelCache::NONE);
        if let Some((labels, first, stride)) = self.rows(probe, standpoint) {
            for (row, copy) in label_cache.labels.iter_mut().enumerate() {
                *copy = row_at(labels, first.wrapping_add(row * stride));
            }
            let origin = |axis: usize| (probe.here[axis] as u16).wrapping_sub(standpoint[axis] as u16 - 1);
            (label_cache.field, label_cache.origin) = (probe.field, [origin(0), origin(1)]);
        }
        label_cache
    }

    /// The probe's surroundings, if the label cache has them.
    #[inline(always)]
    pub(super) fn cached_probe<'g>(self, label_cache: &'g LabelCache, probe: &Probe) -> Option<CachedProbe<'g>>
    where
        'a: 'g,
    {
        let (labels, prices) = (bytemuck::cast_ref(label_cache), self.0.prices.as_deref());
        let (index, is_inside) = label_cache.place(probe);
        is_inside.then_some(CachedProbe { labels, index, prices, cell: probe.cell })
    }
}

/// Answers for one probe what [`super::Distances`] would.
pub(super) struct CachedProbe<'a> {
    labels: &'a [u8; size_of::<LabelCache>()],
    index: usize,
    prices: Option<&'a Prices>,
    cell: Cell,
}

impl CachedProbe<'_> {
    #[inline(always)]
    pub(super) fn slack(&self) -> Slack {
        match self.prices {
            Some(prices) => PLANE.priced_slack(self.labels, self.index, prices, self.cell),
            None => PLANE.slack(self.labels, self.index),
        }
    }

    #[inline(always)]
    pub(super) fn best_moves(&self) -> u32 {
        match self.prices {
            Some(prices) => PLANE.cheapest_moves(self.labels, self.index, prices, self.cell),
            None => PLANE.best_moves(self.labels, self.index),
        }
    }

    #[inline(always)]
    pub(super) fn remaining_change(&self, step: Move, slack: u16) -> i16 {
        let priced =
            |prices: &Prices| Some(PLANE.priced_change(self.labels, self.index, step)? * prices.hundredths_a_unit());
        self.prices.and_then(priced).unwrap_or(super::unpriced_change(step, slack))
    }
}
