//! The paper's bound as printed: the larger of the open-space cost and a search over the map's columns.

use super::batch::{SweepBatch, sweep_all, z_order};
use super::height::Height;
use super::layout::{LANES, Metric};
use super::patch::{Patch, Sheet, weighted_label};
use super::sweep::Sweep;
use super::window::Window;
use super::{Built, Probe, Slack};
use crate::support::memory::huge_zeros;
use crate::support::stop::Stop;
use crate::world::{Grid, Instance, MoveModel, Moves, Point, open_centi_cost};

pub(super) struct ColumnFields {
    model: MoveModel,
    size: [u32; 3],
    /// For each goal column, every column's hops to it (d^xy in the paper), saturating.
    pub(super) hops: Vec<u16>,
}

struct ColumnBatch<'a> {
    window: Window,
    columns: &'a [Point],
    hops: &'a mut [u16],
}

impl SweepBatch for ColumnBatch<'_> {
    fn window(&self) -> Window {
        self.window
    }

    fn sources(&self) -> impl Iterator<Item = (usize, Point)> {
        self.columns.iter().copied().enumerate()
    }

    fn keep<H: Height>(self, sweep: &Sweep<H>) {
        let [width, height, _] = self.window.size.map(|side| side as usize);
        sweep.for_each_block(|[x, y, _], heights, count| {
            for (lane, field) in self.hops.chunks_mut(width * height).enumerate() {
                for (hops, heights) in field[y as usize * width + x as usize..][..count].iter_mut().zip(heights) {
                    *hops = (H::TOP.into() - heights[lane].into()).min(u16::MAX.into()) as u16;
                }
            }
        });
    }
}

fn goal_columns(instance: &Instance) -> Vec<Point> {
    let mut columns: Vec<Point> = instance.tasks().iter().map(|task| [task.goal[0], task.goal[1], 0]).collect();
    columns.sort_unstable_by_key(|&column| z_order(column));
    columns.dedup();
    columns
}

/// The map from above: a column is blocked only if all its cells are (O_2D in the paper).
fn projection(grid: &Grid) -> Option<Grid> {
    let [width, height, depth] = grid.size();
    let mut flat = Grid::new([width, height, 1]).ok()?;
    for (x, y) in (0..height).flat_map(|y| (0..width).map(move |x| (x, y))) {
        flat.set_blocked([x, y, 0], !(0..depth).any(|z| grid.is_free([x, y, z])));
    }
    Some(flat)
}

impl ColumnFields {
    /// What the fields keep, and what one thread needs while it builds them.
    pub(super) fn bytes(instance: &Instance) -> (u64, u64) {
        let [width, height, _] = instance.grid().size();
        let kept = 2 * u64::from(width) * u64::from(height) * goal_columns(instance).len() as u64;
        (kept, Sweep::<u32>::bytes(Window { origin: [0; 3], size: [width, height, 1] }, false))
    }

    pub(super) fn build(instance: &Instance, scratch: u64, stop: &Stop) -> Option<Built<Self>> {
        let (flat, columns) = (projection(instance.grid())?, goal_columns(instance));
        let (window, size) = (Window::whole(&flat), flat.size());
        let area = size[0] as usize * size[1] as usize;
        let mut hops = huge_zeros(area * columns.len());
        let metric =
            Metric { grid: &flat, model: MoveModel::new(Moves::Diagonal, &flat), costs: [1; 3], prices: None, stop };
        let batches = columns.chunks(LANES).zip(hops.chunks_mut(area * LANES));
        let batches = batches.map(|(columns, hops)| ColumnBatch { window, columns, hops });
        sweep_all(metric, batches, window, scratch).then_some(())?;
        let store = Self { model: instance.model(), size: instance.grid().size(), hops };
        let field = |[x, y, _]: Point| columns.partition_point(|&other| z_order(other) < z_order([x, y, 0])) as u32;
        let fields: Vec<u32> = instance.tasks().iter().map(|task| field(task.goal)).collect();
        let bound = |(task, &field): (&crate::Task, &u32)| store.bound(field, task.start, task.goal);
        let bounds = instance.tasks().iter().zip(&fields).map(bound).collect();
        Some(Built { store, fields, bounds })
    }

    /// h in the paper, in hundredths.
    fn bound(&self, field: u32, here: Point, goal: Point) -> u32 {
        let [width, height, _] = self.size.map(|side| side as usize);
        let across = u32::from(self.hops[(field as usize * height + here[1] as usize) * width + here[0] as usize]);
        let up = here[2].abs_diff(goal[2]);
        let projected = 141 * across.min(up) + 100 * across.abs_diff(up);
        open_centi_cost(here, goal, self.model.moves).max(projected)
    }

    /// See [`super::Distances::patch`].
    pub(super) fn patch<const MOVES: usize>(&self, probe: &Probe, sheet: &mut Sheet) {
        let (whole, now) =
            (Window { origin: [0; 3], size: self.size }, self.bound(probe.field, probe.here, probe.goal.point));
        Patch::<MOVES>::fill_labels(sheet, whole, probe.here, |dy, dz| {
            std::array::from_fn(|lane| {
                let offset = [lane as i32 - Patch::<MOVES>::REACH[0], dy, dz];
                let point = [0, 1, 2].map(|axis| probe.here[axis].wrapping_add_signed(offset[axis]));
                let farther = || self.bound(probe.field, point, probe.goal.point) as i32 - now as i32;
                if whole.contains(point) { weighted_label(farther().clamp(-4000, 4000) as i16) } else { 0 }
            })
        });
    }

    pub(super) fn slack(&self, probe: &Probe) -> Slack {
        let now = self.bound(probe.field, probe.here, probe.goal.point);
        let mut slack = [0; 32];
        for step in self.model.all {
            let next = step.apply(probe.here);
            if (0..3).all(|axis| next[axis] < self.size[axis]) {
                let then = step.centi_cost() + self.bound(probe.field, next, probe.goal.point);
                slack[step.index()] = then.saturating_sub(now).min(400) as u16;
            }
        }
        slack
    }
}
