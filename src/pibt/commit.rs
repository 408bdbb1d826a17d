//! Carries out the moves of a step, and lists each agent where the next step will look for it.

use super::body::{Body, BodyShift};
use super::floor::standing;
use super::lists::{Planned, Tile};
use super::population::{Population, Slot};
use super::progress::Stride;
use super::tiles::Tiling;
use super::{Executor, ExecutorContext};
use crate::distance::{Distances, Intent};
use crate::support::crew::for_each;
use crate::support::memory::{DisjointSlice, PREFETCH_DISTANCE};
use crate::support::simd::vectorised;
use crate::world::Move;

/// Adds sorted slots to a sorted queue.
fn merge(queue: &mut Vec<Slot>, newcomers: &[Slot]) {
    let mut end = queue.len();
    queue.extend_from_slice(newcomers);
    for (before, &slot) in newcomers.iter().enumerate().rev() {
        let place = queue[..end].iter().rposition(|&other| other < slot).map_or(0, |last| last + 1);
        queue.copy_within(place..end, place + before + 1);
        (queue[place + before], end) = (slot, place);
    }
}

/// Finds the field of each agent that has used up its leeway, and its new leeway.
fn follow_fields(distances: &Distances, slots: &[Slot], bodies: DisjointSlice<Body>) {
    for (index, slot) in slots.iter().enumerate() {
        if let Some(ahead) = slots.get(index + PREFETCH_DISTANCE) {
            distances.prefetch_field(bodies.get(ahead.index()).field);
            distances.prefetch_field(bodies.get(ahead.index()).goal_field);
        }
        if let Some(ahead) = slots.get(index + PREFETCH_DISTANCE / 2) {
            distances.prefetch_follow(&bodies.get(ahead.index()).probe());
        }
        bodies.update(slot.index(), |body| {
            let probe = distances.follow(body.probe());
            body.with_field(probe.field, distances.leeway(&probe))
        });
    }
}

/// What the moves change. The floor's two arrays are by spot, and the others by slot.
#[derive(Clone, Copy)]
struct StepArrays<'a> {
    bodies: DisjointSlice<'a, Body>,
    last_move: DisjointSlice<'a, Move>,
    intents: DisjointSlice<'a, Intent>,
    strides: DisjointSlice<'a, Stride>,
    marks: DisjointSlice<'a, u8>,
    occupants: DisjointSlice<'a, Slot>,
}

impl StepArrays<'_> {
    /// Moves the agents of a tile's queue. Those that leave the tile or were settled go among the `leavers`, so that the queue
    /// stays sorted. Returns how many have outrun their leeway, which it lists in the tile's scratch.
    #[inline(always)]
    fn advance(
        self,
        shifts: [BodyShift; 32],
        tiling: Tiling,
        index: usize,
        Tile { queue, arrived, scratch, .. }: &mut Tile,
        leavers: &mut Vec<(u32, Slot)>,
    ) -> usize {
        // Arrays of one length share their bounds checks.
        let (bodies, occupants, agents) = (self.bodies, self.occupants, self.bodies.len());
        let (last_move, intents) = (self.last_move.first(agents), self.intents.first(agents));
        let (strides, marks) = (self.strides.first(agents), self.marks.first(occupants.len()));
        scratch.resize(scratch.len().max(queue.len()), Slot(0));
        leavers.clear();
        let (unsure, slots, area) = (&mut scratch[..queue.len()], queue.as_mut_slice(), tiling.area(index));
        let (mut kept, mut doubts) = (0, 0);
        for done in 0..slots.len() {
            if let Some(ahead) = slots.get(done + 6 * PREFETCH_DISTANCE).map(|slot| slot.index()) {
                let spot = bodies.get(ahead).moved(shifts[intents.get(ahead).step.index()]).spot();
                marks.prefetch(spot);
                occupants.prefetch(spot);
            }
            if let Some(ahead) = slots.get(done + 12 * PREFETCH_DISTANCE).map(|slot| slot.index()) {
                bodies.prefetch(ahead);
                intents.prefetch(ahead);
                strides.prefetch(ahead);
            }
            let (slot, at) = (slots[done], slots[done].index());
            let (Intent { change, step, .. }, before) = (intents.get(at), bodies.get(at));
            let body = before.moved(shifts[step.index()]);
            bodies.set(at, body);
            (unsure[doubts], doubts) = (slot, doubts + usize::from(body.has_outrun_its_leeway()));
            last_move.set(at, step);
            occupants.set(body.spot(), slot);
            if body.is_settled() {
                strides.set(at, Stride::new(step, change, true));
                marks.set(body.spot(), standing(step, true));
                arrived.push(slot);
                continue;
            }
            strides.set(at, Stride::new(step, change, false));
            marks.set(body.spot(), standing(step, false));
            if area.contains(body.here()) && !before.is_settled() {
                (slots[kept], kept) = (slot, kept + 1);
            } else {
                leavers.push((tiling.tile_of(body.here()) as u32, slot));
            }
        }
        queue.truncate(kept);
        doubts
    }
}

impl Executor {
    pub(super) fn commit(&mut self) {
        let ExecutorContext { distances, body_shifts, .. } = &self.context;
        let (tiling, Population { body, last_move, .. }) = (self.state.tiling, &mut self.state.population);
        // SAFETY: each slot is in one tile's list, and no two agents end in the same cell.
        let (bodies, last_move, intents, strides, marks, occupants) = unsafe {
            (
                DisjointSlice::new(body),
                DisjointSlice::new(last_move),
                DisjointSlice::new(&mut self.intents),
                DisjointSlice::new(&mut self.strides),
                DisjointSlice::new(&mut self.floor.marks),
                DisjointSlice::new(&mut self.floor.occupants),
            )
        };
        // 1. Those that arrived in the last step have now waited, unless they were pushed. Planned moves replace wishes.
        let weight = |_, tile: &Tile| tile.queue.len();
        for_each(&mut self.tiles, weight, |_, Tile { queue, planned, arrived, .. }| {
            arrived.drain(..).for_each(|slot| last_move.set(slot.index(), Move::WAIT));
            for (index, &Planned { slot, change, step, was_settled }) in planned.iter().enumerate() {
                if let Some(ahead) = planned.get(index + 4 * PREFETCH_DISTANCE) {
                    intents.prefetch(ahead.slot.index());
                }
                intents.update(slot.index(), |intent| intent.overruled(change, step));
                if was_settled {
                    queue.push(slot);
                }
            }
            planned.clear();
        });
        // 2. Move each agent.
        let arrays = StepArrays { bodies, last_move, intents, strides, marks, occupants };
        let advance = |index: usize, tile: &mut Tile, leavers: &mut Vec<(u32, Slot)>| {
            let doubts = vectorised!(
                #[inline(always)]
                || arrays.advance(*body_shifts, tiling, index, tile, leavers)
            );
            follow_fields(distances, &tile.scratch[..doubts], bodies);
        };
        if let ([tile], [leavers]) = (self.tiles.as_mut_slice(), self.leavers.as_mut_slice()) {
            advance(0, tile, leavers);
        } else {
            let mut both = Vec::from_iter(self.tiles.iter_mut().zip(&mut self.leavers));
            for_each(
                &mut both,
                |_, (tile, _)| tile.queue.len(),
                |index, (tile, leavers)| advance(index, tile, leavers),
            );
        }
        // 3. Each tile takes in those that are new to it.
        for_each(&mut self.tiles, weight, |index, Tile { queue, newcomers, .. }| {
            let near = tiling.around(index).flat_map(|other| &self.leavers[other]);
            newcomers.clear();
            newcomers.extend(near.filter(|&&(to, _)| to as usize == index).map(|&(_, slot)| slot));
            newcomers.sort_unstable();
            merge(queue, newcomers);
        });
        self.state.steps += 1;
        let active = self.active_count();
        self.state.population.progress_table.count(&mut self.strides, self.state.steps, active);
    }
}
