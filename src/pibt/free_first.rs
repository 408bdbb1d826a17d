//! Planning a tile without sorting it, where there is nearly always a way round.

use std::hint::select_unpredictable;

use super::floor::{EMPTY, claimed, is_standing};
use super::inherit::TilePlanner;
use super::layout::{FloorLayout, Spot};
use super::lists::QueueEntry;
use super::population::Slot;
use super::view::StepView;
use crate::support::memory::{DisjointSlice, PREFETCH_DISTANCE, prefetch};
use crate::support::simd::vectorised;
use crate::world::{Move, MoveSet};

/// The steps without progress after which an agent's priority counts.
const STUCK_BEFORE_PRIORITY: u16 = 2;
/// Agents whose marks are fetched together. Among them, straight moves go before strict diagonals.
const BATCH: usize = 64;
const UNUSED: QueueEntry = QueueEntry::ranked(Slot(0), 0, Move::WAIT);

impl StepView<'_> {
    /// Moves the stuck from one list to the other, and sorts them by their priority.
    fn take_the_stuck(&self, left: &mut Vec<QueueEntry>, stuck: &mut Vec<QueueEntry>) {
        let (population, mut kept, mut taken) = (self.population, 0, 0);
        stuck.clone_from(left);
        for index in 0..left.len() {
            if let Some(ahead) = left.get(index + 4 * PREFETCH_DISTANCE) {
                population.progress_table.prefetch(ahead.slot().index());
            }
            // Each is written to both lists, and kept in one by counting it, which spares a branch.
            let is_stuck = population.progress(left[index].slot()).stuck >= STUCK_BEFORE_PRIORITY;
            (stuck[taken], left[kept]) = (left[index], left[index]);
            (taken, kept) = (taken + usize::from(is_stuck), kept + usize::from(!is_stuck));
        }
        left.truncate(kept);
        stuck.truncate(taken);
        stuck.iter().for_each(|entry| population.progress_table.prefetch_priority(entry.slot().index()));
        stuck.iter_mut().for_each(|entry| *entry = self.with_priority(*entry));
        stuck.sort_unstable();
    }
}

impl TilePlanner<'_> {
    /// Does what [`Self::plan_all`] does, for a tile's queue. `left` and `next` are room for lists.
    pub(super) fn plan_the_free_first(
        &mut self,
        queue: &[Slot],
        [left, next]: [&mut Vec<QueueEntry>; 2],
        deferred: &mut Vec<Slot>,
    ) {
        // 1. Those whose wishes are free.
        self.view.find_wishes(queue, self.intents, self.fields);
        let (intents, bodies) = (self.intents, &self.view.population.body);
        let wish_at = |index: usize| QueueEntry::ranked(queue[index], 0, intents.get(queue[index].index()).step);
        self.grant_free_wishes(queue.len(), wish_at, left);

        // 2. The stuck, by their priority.
        self.view.take_the_stuck(left, next);
        self.plan_all(next, deferred);

        // 3. Those who can follow the others now, which costs far less than their keys would. Then the rest, in the order of memory.
        let left_at = |index: usize| {
            left.get(index + BATCH).inspect(|ahead| prefetch(bodies, ahead.slot().index()));
            left[index]
        };
        self.grant_free_wishes(left.len(), left_at, next);
        self.plan_all(next, deferred);
    }

    /// Gives each of so many agents its wish if that cell is empty, and lists the others. It has no branch to mispredict, and
    /// brings the marks into the cache for all that follows.
    #[inline(always)]
    fn grant_free_wishes(&mut self, count: usize, entry_at: impl Fn(usize) -> QueueEntry, left: &mut Vec<QueueEntry>) {
        // Copies, which a change to a mark cannot touch, so they stay in registers.
        let StepView { layout, boxes, population, model, .. } = self.view;
        let (marks, bodies) = (self.marks, population.body.as_slice());
        let boxed_moves = if boxes.is_some() { !model.without_diagonals().all.0 } else { 0 };
        left.clear();
        vectorised!(
            #[inline(always)]
            move || {
                let (mut refused, [mut plain, mut boxed]) = ([UNUSED; BATCH], [[(UNUSED, 0); BATCH]; 2]);
                for first in (0..count).step_by(BATCH) {
                    // 1. Set the strict diagonals apart, so that only they pay for a look at their boxes.
                    let (mut plain_count, mut boxed_count) = (0, 0);
                    for index in first..count.min(first + BATCH) {
                        let entry = entry_at(index);
                        let spot = bodies[entry.slot()].spot();
                        marks.prefetch(spot);
                        marks.prefetch(layout.beyond(spot, entry.wish()));
                        (plain[plain_count % BATCH], boxed[boxed_count % BATCH]) = ((entry, spot), (entry, spot));
                        let is_boxed = usize::from(MoveSet(boxed_moves).contains(entry.wish()));
                        (plain_count, boxed_count) = (plain_count + 1 - is_boxed, boxed_count + is_boxed);
                    }
                    let (plain, boxed) = (&plain[..plain_count], &boxed[..boxed_count]);
                    if let Some(boxes) = boxes {
                        boxed.iter().for_each(|&(entry, spot)| boxes[entry.wish().index()].prefetch(marks, spot));
                    }

                    // 2. Grant the other wishes, and then those.
                    let mut kept = 0;
                    for &(entry, spot) in plain {
                        refused[kept % BATCH] = entry;
                        kept += usize::from(!grant(marks, layout, spot, entry.wish(), false));
                    }
                    if let Some(boxes) = boxes {
                        for &(entry, spot) in boxed {
                            let is_shut = boxes[entry.wish().index()].is_shut(marks, spot);
                            refused[kept % BATCH] = entry;
                            kept += usize::from(!grant(marks, layout, spot, entry.wish(), is_shut));
                        }
                    }
                    left.extend_from_slice(&refused[..kept]);
                }
            }
        );
    }
}

/// Gives the agent on a spot its wish, if it has no move yet and the way is open. Returns whether it has a move now.
#[inline(always)]
fn grant(marks: DisjointSlice<u8>, layout: &FloorLayout, spot: Spot, wish: Move, is_shut: bool) -> bool {
    let target = layout.beyond(spot, wish);
    let (own, there) = (marks.get(spot), marks.get(target));
    let goes = is_standing(own) & (there == EMPTY) & !is_shut;
    marks.set(spot, select_unpredictable(goes, EMPTY, own));
    marks.set(target, select_unpredictable(goes, claimed(wish), there));
    goes | !is_standing(own)
}
