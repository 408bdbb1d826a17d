//! What each agent shows to those around it, by cell and by slot.

use rayon::prelude::*;

use super::counters::AgentCounters;
use super::fixed::{heading, squash};
use super::ramp::Ramp;
use crate::distance::patch::{Patch, PatchScale, ROW_BYTES, RowBytes, Sheet, reach};
use crate::distance::{Distances, Prices};
use crate::pibt::{Executor, Slot};
use crate::support::memory::{DisjointSlice, huge_zeros};
use crate::support::simd::vectorised;
use crate::world::{Instance, Move, MoveSet, Point};

/// A cell's *sign* says what is on it. The sign of an agent under way also has the [`heading`] of the move that it means to make.
pub(super) const EMPTY: u8 = 0;
pub(super) const UNDER_WAY: u8 = 0x40;
pub(super) const SETTLED: u8 = 0x80;
/// Also the bits that tell the four kinds apart.
pub(super) const BLOCKED: u8 = 0xC0;

/// The toll of a settled agent, by its steps of rest. An agent
/// pays for every step up to its last arrival, so pushing it off its goal costs all the time that it has rested. Only
/// a share is charged, because somebody else may push it later anyway.
const RESTING_TOLLS: Ramp = Ramp { first: 125, change: 26, limit: 900 };
/// The same where a renewal has put a part of that into the prices.
const REMAINING_TOLLS: Ramp = Ramp { first: 60, change: 12, limit: 900 };
/// The same for an agent under way, by its steps without progress.
pub(super) const STALLED_TOLLS: Ramp = Ramp { first: 10, change: 40, limit: 200 };
/// After so many steps, no such toll rises any more.
const TOLL_STEPS: usize = 32;
/// Slots to a parallel task.
const BATCH: usize = 256;

/// One agent, as its neighbours see it.
#[derive(Clone, Copy, Debug)]
pub(super) struct AgentView {
    /// The move that it means to make: the first of its itinerary, or else its default one. A wait if it is settled.
    pub(super) intent: Move,
    /// Where it may go on from there.
    pub(super) onward: MoveSet,
    /// Its place in the agent map's planes.
    pub(super) place: usize,
    /// Its remaining cost in hundredths.
    pub(super) remaining: u32,
    /// Its steps without progress, and its steps on its goal, saturating.
    pub(super) stalled: u8,
    pub(super) rested: u8,
    /// Roughly its priority.
    pub(super) rank: u8,
    /// Whether the planes still show it as in the step before.
    is_kept: bool,
}

impl AgentView {
    const NOBODY: Self = Self {
        intent: Move::WAIT,
        onward: MoveSet(0),
        place: 0,
        remaining: 0,
        stalled: 0,
        rested: 0,
        rank: 0,
        is_kept: false,
    };

    /// In 32nds: 1 on the goal, and a half four moves from it.
    #[inline(always)]
    pub(super) fn nearness(&self) -> i32 {
        32 - squash((self.remaining / 100).min(255) as u8, 4)
    }
}

/// The map as planes of one byte a cell, with so wide a border that every agent's patch lies inside.
#[derive(Clone)]
pub(crate) struct AgentMap {
    /// From a cell to the next along y and z, and from the first byte to the map's first cell.
    strides: [usize; 2],
    origin: usize,
    /// By move code, how far it leads.
    steps: [isize; 32],
    pub(super) signs: Vec<u8>,
    /// What a route pays to pass the agent on a cell, in the units of `scale`. It means nothing without one.
    pub(super) tolls: Vec<u8>,
    pub(super) ranks: Vec<u8>,
    /// For each move of the model, its price. None without prices.
    pub(super) prices: Vec<Vec<u8>>,
    pub(super) scale: PatchScale,
    /// The serial number of the fields that those two belong to.
    fields: Option<u64>,
    /// By slot.
    pub(super) views: Vec<AgentView>,
    /// The first so many are of agents on the map.
    present: usize,
    /// The mean remaining cost of the agents under way, in hundredths.
    pub(super) mean_remaining: u32,
    /// Their share of all agents, in 32nds.
    pub(super) under_way: i32,
    highest_precedence: u32,
}

pub(super) fn resting_tolls(fields: &Distances) -> Ramp {
    if fields.prices().is_some_and(Prices::has_rest_tolls) { REMAINING_TOLLS } else { RESTING_TOLLS }
}

/// In moves, and at least 1.
pub(super) fn highest_precedence(executor: &Executor) -> u32 {
    executor.slots().map(|slot| executor.progress(slot).precedence).fold(1, u32::max)
}

fn padded_size(instance: &Instance) -> [usize; 3] {
    let (size, reach) = (instance.grid().size(), reach(instance.grid().is_3d()));
    [0, 1, 2].map(|axis| size[axis] as usize + 2 * reach[axis] as usize)
}

impl AgentMap {
    /// The memory that one takes, with so many planes of others.
    pub(crate) fn bytes(instance: &Instance, is_priced: bool, more_planes: usize) -> u64 {
        let planes = 3 + more_planes + if is_priced { instance.model().count() as usize } else { 0 };
        (planes * padded_size(instance).iter().product::<usize>() + instance.agents() * size_of::<AgentView>()) as u64
    }

    /// Without agents.
    pub(crate) fn new(executor: &Executor) -> Self {
        let (grid, [width, height, depth]) = (executor.instance().grid(), padded_size(executor.instance()));
        let ([x, y, z], cells) = (reach(grid.is_3d()).map(|cells| cells as usize), width * height * depth + ROW_BYTES);
        let mut signs: Vec<u8> = huge_zeros(cells);
        signs.par_chunks_mut(width).enumerate().with_min_len(64).for_each(|(row, signs)| {
            let [y, z] = [(row % height).wrapping_sub(y) as u32, (row / height).wrapping_sub(z) as u32];
            signs.fill(BLOCKED);
            if grid.contains([0, y, z]) {
                for (first, signs) in (grid.cell([0, y, z])..).step_by(64).zip(signs[x..width - x].chunks_mut(64)) {
                    let free = grid.free_bits(first);
                    signs
                        .iter_mut()
                        .enumerate()
                        .for_each(|(bit, sign)| *sign = if free >> bit & 1 == 1 { EMPTY } else { BLOCKED });
                }
            }
        });
        Self {
            strides: [width, width * height],
            steps: std::array::from_fn(|code| {
                let [x, y, z] = Move(code as u8).offset().map(|cells| cells as isize);
                x + (y + z * height as isize) * width as isize
            }),
            origin: x + (y + z * height) * width,
            signs,
            tolls: huge_zeros(cells),
            ranks: huge_zeros(cells),
            prices: Vec::new(),
            scale: executor.distances().patch_scale(),
            fields: None,
            views: Vec::new(),
            present: 0,
            mean_remaining: 0,
            under_way: 0,
            highest_precedence: 1,
        }
    }

    #[inline(always)]
    pub(super) fn place(&self, [x, y, z]: Point) -> usize {
        self.origin + x as usize + y as usize * self.strides[0] + z as usize * self.strides[1]
    }

    /// The point of a place on the map.
    pub(super) fn point(&self, place: usize) -> Point {
        let ([row, layer], place) = (self.strides, place - self.origin);
        [place % row, place % layer / row, place / layer].map(|at| at as u32)
    }

    #[inline(always)]
    pub(super) fn beyond(&self, place: usize, step: Move) -> usize {
        place.wrapping_add_signed(self.steps[step.index() % 32])
    }

    /// Copies the rows of a plane within `reach` of a place into a patch.
    #[inline(always)]
    pub(super) fn copy<const MOVES: usize>(&self, plane: &[u8], place: usize, reach: i32, sheet: &mut Sheet) {
        let ([x, y, z], [row, layer]) = (Patch::<MOVES>::REACH, self.strides);
        let start = |dy: i32, dz: i32| (y + dy) as usize * row + (z + dz) as usize * layer;
        let patch = &plane[place - x as usize - start(0, 0)..][..start(y, z) + ROW_BYTES];
        Patch::<MOVES>::fill_rows(
            sheet,
            reach,
            // SAFETY: no row is farther out than the patch reaches, and the slice ends with the last such row.
            #[inline(always)]
            |dy, dz| unsafe { patch.as_ptr().add(start(dy, dz)).cast::<RowBytes>().read() },
        );
    }

    /// Shows the agents as they stand now, each with the moves that it means to make.
    pub(super) fn update<'a>(&mut self, executor: &Executor, itinerary: impl Fn(Slot) -> &'a [Move] + Sync) {
        let is_renewed = self.fields != Some(executor.distances().serial());
        if is_renewed {
            self.copy_prices(executor.distances());
            self.highest_precedence = highest_precedence(executor);
        }
        let mut views = std::mem::take(&mut self.views);
        views.resize(executor.instance().agents(), AgentView::NOBODY);
        let mut planes = [&mut self.signs, &mut self.tolls, &mut self.ranks].map(std::mem::take);
        // SAFETY: no two agents stand on one cell, and none did before.
        let [signs, tolls, ranks] = planes.each_mut().map(|plane| unsafe { DisjointSlice::new(plane) });

        // 1. Take the old signs away. That of an agent which has long rested stays, with its toll.
        let (shown, present) = (self.present, executor.present_count());
        let has_long_rested = |slot: Slot, old: &AgentView| {
            !is_renewed
                && slot.index() < shown.min(present)
                && usize::from(old.rested) >= TOLL_STEPS
                && executor.rested(slot) as usize >= TOLL_STEPS
                && self.place(executor.position(slot)) == old.place
        };
        views[..shown].par_iter_mut().enumerate().with_min_len(16 * BATCH).for_each(|(slot, view)| {
            let slot = Slot::new(slot);
            view.is_kept = has_long_rested(slot, view);
            if view.is_kept {
                view.rested = executor.rested(slot).min(255) as u8;
            } else {
                signs.set(view.place, EMPTY);
            }
        });
        self.present = present;

        // 2. Show the others.
        let toll_by_steps =
            |ramp: Ramp| -> [u8; TOLL_STEPS] { std::array::from_fn(|steps| self.scale.units(ramp.risen(steps as u8))) };
        let (resting, stalled) = (toll_by_steps(resting_tolls(executor.distances())), toll_by_steps(STALLED_TOLLS));
        let show = |(batch, views): (usize, &mut [AgentView])| {
            vectorised!(
                #[inline(always)]
                || {
                    let mut remaining = 0;
                    for (slot, view) in (batch * BATCH..).map(Slot::new).zip(views).filter(|(_, view)| !view.is_kept) {
                        self.look_at(executor, slot, itinerary(slot), view);
                        let (sign, toll) = match executor.is_settled(slot) {
                            true => (SETTLED, resting[usize::from(view.rested).min(TOLL_STEPS - 1)]),
                            false => (
                                UNDER_WAY | heading(view.intent),
                                stalled[usize::from(view.stalled).min(TOLL_STEPS - 1)],
                            ),
                        };
                        signs.set(view.place, sign);
                        tolls.set(view.place, toll);
                        ranks.set(view.place, view.rank);
                        remaining += u64::from(view.remaining);
                    }
                    remaining
                }
            )
        };
        let remaining: u64 = views[..self.present].par_chunks_mut(BATCH).enumerate().map(show).sum();
        let active = executor.active_count();
        (self.mean_remaining, self.under_way) =
            ((remaining / active.max(1) as u64) as u32, (32 * active).div_ceil(self.present) as i32);
        ([self.signs, self.tolls, self.ranks], self.views) = (planes, views);
    }

    #[inline(always)]
    fn look_at(&self, executor: &Executor, slot: Slot, itinerary: &[Move], view: &mut AgentView) {
        let (probe, progress, distances) = (executor.probe(slot), executor.progress(slot), executor.distances());
        let place = self.place(probe.here);
        if probe.has_arrived() {
            *view = AgentView { place, rested: executor.rested(slot).min(255) as u8, ..AgentView::NOBODY };
            return;
        }
        let (intent, onward) = match *itinerary {
            [first, second, ..] => (first, MoveSet(1 << second.index()).without(Move::WAIT)),
            _ => {
                let intent = itinerary.first().copied().unwrap_or_else(|| executor.candidates(slot).moves[0]);
                let next = distances.moved(&probe, intent);
                (intent, if next.has_arrived() { MoveSet(0) } else { distances.best_moves(&next) })
            }
        };
        *view = AgentView {
            intent,
            onward,
            place,
            remaining: executor.remaining(slot),
            stalled: progress.stuck.min(255) as u8,
            rested: 0,
            rank: executor.coarse_priority(slot, self.highest_precedence),
            is_kept: false,
        };
    }

    fn copy_prices(&mut self, fields: &Distances) {
        (self.fields, self.scale) = (Some(fields.serial()), fields.patch_scale());
        let (grid, moves) = (fields.instance().grid(), fields.instance().model().all.without(Move::WAIT));
        let [width, height, depth] = grid.size();
        let plane = |prices: &Prices, step: Move| {
            let mut plane = huge_zeros(self.signs.len());
            for first in (0..depth).flat_map(|z| (0..height).map(move |y| [0, y, z])) {
                let row = plane[self.place(first)..][..width as usize].iter_mut().zip(grid.cell(first)..);
                row.for_each(|(price, cell)| *price = prices.of(cell, step) as u8 * u8::from(grid.is_free_cell(cell)));
            }
            plane
        };
        let planes = fields
            .prices()
            .map(|prices| Vec::from_iter(moves).into_par_iter().map(|step| plane(prices, step)).collect());
        self.prices = planes.unwrap_or_default();
    }
}
