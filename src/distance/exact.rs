//! One exact field for each goal, over the whole map.

use std::sync::Arc;

use super::batch::{SweepBatch, sweep_all, z_order};
use super::height::Height;
use super::labels::Plane;
use super::layout::{LANES, Metric};
use super::patch::{PARITY_HOP, Patch, ROW_BYTES, Sheet, row_at};
use super::prices::Prices;
use super::sweep::Sweep;
use super::window::Window;
use super::{Built, CENTI_COSTS, Probe, Slack, SpentLabels};
use crate::support::memory::huge_zeros;
use crate::support::simd::bits_where;
use crate::support::stop::Stop;
use crate::world::{CENTI_STRAIGHT, Instance, Move, Point, Task};

pub(super) enum ExactFields {
    /// With diagonals: a plane of labels for each goal.
    Weighted { plane: Plane, labels: Vec<u8> },
    /// With prices, in any model: the same, with labels of priced distances.
    Priced { plane: Plane, labels: Vec<u8>, prices: Arc<Prices> },
    /// Without diagonals a neighbour is one hop nearer or one farther, and a cell's own parity is known from its place, so
    /// bit 1 of the distance tells which. One word a cell holds that bit for 16 goals.
    Parity { plane: Plane, words: Vec<u16> },
}

enum BatchOutput<'a> {
    Weighted(&'a mut [u8]),
    Priced(&'a mut [u8]),
    Parity(&'a mut [u16]),
}

struct GoalBatch<'a> {
    window: Window,
    plane: Plane,
    tasks: &'a [Task],
    bounds: &'a mut [u32],
    out: BatchOutput<'a>,
}

impl SweepBatch for GoalBatch<'_> {
    fn window(&self) -> Window {
        self.window
    }

    fn sources(&self) -> impl Iterator<Item = (usize, Point)> {
        self.tasks.iter().map(|task| task.goal).enumerate()
    }

    fn keep<H: Height>(self, sweep: &Sweep<H>) {
        let unit = if matches!(self.out, BatchOutput::Parity(_)) { CENTI_STRAIGHT } else { 1 };
        for (lane, (task, bound)) in self.tasks.iter().zip(self.bounds).enumerate() {
            *bound = sweep.distance(lane, task.start).unwrap_or(0).saturating_mul(unit);
        }
        match self.out {
            BatchOutput::Weighted(labels) => self.plane.write(sweep, false, labels),
            BatchOutput::Priced(labels) => self.plane.write(sweep, true, labels),
            BatchOutput::Parity(words) => sweep.for_each_block(
                #[inline(always)]
                |point, heights, count| {
                    for (word, heights) in words[self.plane.index(point)..][..count].iter_mut().zip(heights) {
                        *word = bits_where(heights, |height| height.into() & 2 != 0) as u16;
                    }
                },
            ),
        }
    }
}

/// The straight moves that lead away from the goal, by a field of parities.
#[inline(always)]
fn farther_moves(plane: Plane, words: &[u16], probe: &Probe) -> u32 {
    let (field, cell) = (probe.field as usize, probe.cell as usize);
    let (at, [row, layer]) =
        (field / LANES * plane.bytes + cell, [plane.strides[0] as usize, plane.strides[1] as usize]);
    let parity = (0..3).fold(0, |sum, axis| sum ^ probe.here[axis] ^ probe.goal.point[axis]);
    // From an odd distance the farther neighbours differ in bit 1; from an even one the nearer do.
    let farther = |other: usize| (u32::from(words[at] ^ words[other]) >> (field % LANES) ^ !parity) & 1;
    let mut farther_moves = farther(at - row) << 10 | farther(at - 1) << 12;
    farther_moves |= farther(at + 1) << 14 | farther(at + row) << 16;
    if layer != 0 {
        farther_moves |= farther(at - layer) << 4 | farther(at + layer) << 22;
    }
    farther_moves
}

impl ExactFields {
    /// What the fields keep, and what one thread needs while it builds them.
    pub(super) fn bytes(instance: &Instance, is_priced: bool) -> (u64, u64) {
        let (grid, agents) = (instance.grid(), instance.agents());
        let per_cell = if is_priced || instance.model().has_diagonals() { agents } else { 2 * agents.div_ceil(LANES) };
        let kept = Plane::new(grid.size(), grid.is_3d()).bytes as u64 * per_cell as u64;
        (kept, Sweep::<u32>::bytes(Window::whole(grid), grid.is_3d()))
    }

    pub(super) fn build(
        instance: &Instance,
        prices: Option<&Arc<Prices>>,
        scratch: u64,
        mut spent: SpentLabels,
        stop: &Stop,
    ) -> Option<Built<Self>> {
        let (grid, model, agents) = (instance.grid(), instance.model(), instance.agents());
        let (window, plane) = (Window::whole(grid), Plane::new(grid.size(), grid.is_3d()));
        let mut order: Vec<u32> = (0..agents as u32).collect();
        order.sort_by_cached_key(|&agent| z_order(instance.tasks()[agent as usize].goal));
        let tasks: Vec<Task> = order.iter().map(|&agent| instance.tasks()[agent as usize]).collect();
        let mut found = vec![0; agents];
        let (mut exact, costs) = if let Some(prices) = prices {
            (Self::Priced { plane, labels: spent.zeros(plane.bytes * agents), prices: prices.clone() }, CENTI_COSTS)
        } else if model.has_diagonals() {
            (Self::Weighted { plane, labels: huge_zeros(plane.bytes * agents) }, CENTI_COSTS)
        } else {
            (Self::Parity { plane, words: huge_zeros(plane.bytes * agents.div_ceil(LANES)) }, [1; 3])
        };
        let outs: Vec<BatchOutput> = match &mut exact {
            Self::Weighted { labels, .. } => {
                labels.chunks_mut(plane.bytes * LANES).map(BatchOutput::Weighted).collect()
            }
            Self::Priced { labels, .. } => labels.chunks_mut(plane.bytes * LANES).map(BatchOutput::Priced).collect(),
            Self::Parity { words, .. } => words.chunks_mut(plane.bytes).map(BatchOutput::Parity).collect(),
        };
        let batches = tasks.chunks(LANES).zip(found.chunks_mut(LANES)).zip(outs);
        let batches = batches.map(|((tasks, bounds), out)| GoalBatch { window, plane, tasks, bounds, out });
        sweep_all(Metric { grid, model, costs, prices: prices.map(Arc::as_ref), stop }, batches, window, scratch)
            .then_some(())?;
        let (mut fields, mut bounds) = (vec![0; agents], vec![0; agents]);
        for (field, &agent) in order.iter().enumerate() {
            (fields[agent as usize], bounds[agent as usize]) = (field as u32, found[field]);
        }
        Some(Built { store: exact, fields, bounds })
    }

    #[inline(always)]
    pub(super) fn slack(&self, probe: &Probe) -> Slack {
        let (field, cell) = (probe.field as usize, probe.cell as usize);
        match self {
            Self::Weighted { plane, labels } => plane.slack(labels, field * plane.bytes + cell),
            Self::Priced { plane, labels, prices } => {
                plane.priced_slack(labels, field * plane.bytes + cell, prices, probe.cell)
            }
            Self::Parity { plane, words } => {
                let farther_moves = farther_moves(*plane, words, probe);
                let mut slack = [0; 32];
                for (lane, slack) in slack.iter_mut().enumerate() {
                    let waiting = if lane == Move::WAIT.index() { 100 } else { 0 };
                    *slack = if farther_moves & 1 << lane == 0 { waiting } else { 200 };
                }
                slack
            }
        }
    }

    #[inline(always)]
    pub(super) fn best_moves(&self, probe: &Probe) -> u32 {
        match self {
            Self::Weighted { plane, labels } => {
                plane.best_moves(labels, probe.field as usize * plane.bytes + probe.cell as usize)
            }
            Self::Priced { plane, labels, prices } => plane.cheapest_moves(
                labels,
                probe.field as usize * plane.bytes + probe.cell as usize,
                prices,
                probe.cell,
            ),
            Self::Parity { plane, words } => !(farther_moves(*plane, words, probe) | 1 << Move::WAIT.index()),
        }
    }

    /// See [`super::Distances::patch`]. `whole` is the map.
    #[inline(always)]
    pub(super) fn patch<const MOVES: usize>(&self, probe: &Probe, whole: Window, sheet: &mut Sheet) {
        let (field, cell) = (probe.field as usize, probe.cell as usize);
        match self {
            Self::Weighted { plane, labels } | Self::Priced { plane, labels, .. } => {
                plane.patch::<MOVES>(labels, field * plane.bytes + cell, whole, probe.here, sheet);
            }
            Self::Parity { plane, words } => {
                // The lowest bit of a height is set at an even distance from the goal.
                let odd = (0..3)
                    .fold(Patch::<MOVES>::REACH[0] as u32, |sum, axis| sum ^ probe.here[axis] ^ probe.goal.point[axis]);
                Patch::<MOVES>::fill_labels(
                    sheet,
                    whole,
                    probe.here,
                    #[inline(always)]
                    |dy, dz| {
                        let words: [_; ROW_BYTES] =
                            row_at(words, plane.row_start::<MOVES>(field / LANES * plane.bytes + cell, dy, dz));
                        let (even, mut labels) = (!(odd as i32 ^ dy ^ dz) as u8, [0; ROW_BYTES]);
                        for lane in 0..ROW_BYTES {
                            let high = if words[lane] & 1 << (field % LANES) == 0 { 0 } else { 2 * PARITY_HOP };
                            labels[lane] = high + ((even ^ lane as u8) & 1) * PARITY_HOP + 1;
                        }
                        labels
                    },
                );
            }
        }
    }

    #[inline(always)]
    pub(super) fn prefetch_patch<const MOVES: usize>(&self, probe: &Probe) {
        let (field, cell) = (probe.field as usize, probe.cell as usize);
        match self {
            Self::Weighted { plane, labels } | Self::Priced { plane, labels, .. } => {
                plane.prefetch_patch::<MOVES, _>(labels, field * plane.bytes + cell)
            }
            Self::Parity { plane, words } => {
                plane.prefetch_patch::<MOVES, _>(words, field / LANES * plane.bytes + cell)
            }
        }
    }

    /// See [`Plane::priced_change`]. None without prices.
    #[inline(always)]
    pub(super) fn priced_change(&self, probe: &Probe, step: Move) -> Option<i16> {
        let Self::Priced { plane, labels, .. } = self else { return None };
        plane.priced_change(labels, probe.field as usize * plane.bytes + probe.cell as usize, step)
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, probe: &Probe) {
        let (field, cell) = (probe.field as usize, probe.cell as usize);
        match self {
            Self::Weighted { plane, labels } | Self::Priced { plane, labels, .. } => {
                plane.prefetch(labels, field * plane.bytes + cell)
            }
            Self::Parity { plane, words } => plane.prefetch(words, field / LANES * plane.bytes + cell),
        }
    }
}
