//! Carries out the moves of a step, and lists each agent where the next step will look for it.

use rayon::prelude::*;

use super::Executor;
use super::floor::standing;
use super::lists::{Intent, PREFETCH_DISTANCE, Planned, Tile};
use super::population::{PackedPoint, Population, Slot};
use super::step::for_each;
use crate::distance::{Goal, Probe};
use crate::support::memory::DisjointSlice;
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

impl Executor {
    pub(super) fn commit(&mut self) {
        let (distances, grid, tiling) =
            (&*self.context.distances, self.context.distances.instance().grid(), self.state.tiling);
        let steps = self.state.steps + 1;
        let Population { here, goal, goal_field, field, last_move, progress, .. } = &mut self.state.population;
        let (goal, goal_field) = (goal.as_slice(), goal_field.as_slice());
        // SAFETY: each slot is in one tile's list, and no two agents end in the same cell.
        let (here, field, last_move, progress, intents, marks, occupants) = unsafe {
            (
                DisjointSlice::new(here),
                DisjointSlice::new(field),
                DisjointSlice::new(last_move),
                DisjointSlice::new(progress),
                DisjointSlice::new(&mut self.intents),
                DisjointSlice::new(&mut self.floor.marks),
                DisjointSlice::new(&mut self.floor.occupants),
            )
        };
        // 1. Those that arrived in the last step have now waited, unless they were pushed. Planned moves replace wishes.
        for_each(&mut self.tiles, |_, Tile { queue, planned, arrived, .. }| {
            arrived.drain(..).for_each(|slot| last_move.set(slot.index(), Move::WAIT));
            for Planned { slot, change, step } in planned.drain(..) {
                intents.set(slot.index(), Intent { change, step });
                if here.get(slot.index()) == goal[slot.index()] {
                    queue.push(slot);
                }
            }
        });
        // 2. Move each agent. Those that leave the tile or were settled go on a list, so that the queue stays sorted.
        let advance = |index: usize, Tile { queue, arrived, .. }: &mut Tile, leavers: &mut Vec<(u32, Slot)>| {
            leavers.clear();
            let kept = vectorised!(
                #[inline(always)]
                || {
                    let (queue, mut kept) = (queue.as_mut_slice(), 0);
                    for done in 0..queue.len() {
                        if let Some(ahead) = queue.get(done + 2 * PREFETCH_DISTANCE).map(|slot| slot.index()) {
                            let cell = grid.cell(here.get(ahead).moved(intents.get(ahead).step).point()) as usize;
                            marks.prefetch(cell);
                            occupants.prefetch(cell);
                            progress.prefetch(ahead);
                            distances.prefetch_field(field.get(ahead));
                        }
                        let (slot, at) = (queue[done], queue[done].index());
                        let (Intent { change, step }, before) = (intents.get(at), here.get(at));
                        let after: PackedPoint = before.moved(step);
                        let (point, has_arrived, was_settled) = (after.point(), after == goal[at], before == goal[at]);
                        let (goal, cell) = (Goal { point: goal[at].point(), field: goal_field[at] }, grid.cell(point));
                        here.set(at, after);
                        field.set(at, distances.follow(Probe { goal, field: field.get(at), cell, here: point }).field);
                        last_move.set(at, step);
                        progress.set(at, progress.get(at).after(step, change, has_arrived, steps));
                        marks.set(cell as usize, standing(step, has_arrived));
                        occupants.set(cell as usize, slot);
                        let tile_now = tiling.tile_of(point);
                        if has_arrived {
                            arrived.push(slot);
                        } else if tile_now == index && !was_settled {
                            (queue[kept], kept) = (slot, kept + 1);
                        } else {
                            leavers.push((tile_now as u32, slot));
                        }
                    }
                    kept
                }
            );
            queue.truncate(kept);
        };
        if let ([tile], [leavers]) = (self.tiles.as_mut_slice(), self.leavers.as_mut_slice()) {
            advance(0, tile, leavers);
        } else {
            let both = self.tiles.par_iter_mut().zip(&mut self.leavers).with_max_len(1);
            both.enumerate().for_each(|(index, (tile, leavers))| advance(index, tile, leavers));
        }
        // 3. Each tile takes in those that are new to it.
        for_each(&mut self.tiles, |index, Tile { queue, newcomers, .. }| {
            let near = tiling.around(index).flat_map(|other| &self.leavers[other]);
            newcomers.clear();
            newcomers.extend(near.filter(|&&(to, _)| to as usize == index).map(|&(_, slot)| slot));
            newcomers.sort_unstable();
            merge(queue, newcomers);
        });
        self.state.steps = steps;
    }
}
