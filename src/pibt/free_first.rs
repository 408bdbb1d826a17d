//! Planning a tile without sorting it, where there is nearly always a way round.

use super::floor::{EMPTY, claimed, is_standing};
use super::inherit::TilePlanner;
use super::lists::QueueEntry;
use super::population::Slot;
use super::view::StepView;
use crate::support::memory::PREFETCH_DISTANCE;
use crate::support::simd::vectorised;
use crate::world::Move;

/// The steps without progress after which an agent's priority counts.
const STUCK_BEFORE_PRIORITY: u16 = 2;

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
    /// Does what [`Self::plan_all`] does, for a tile's queue. `left` and `stuck` are room for lists.
    pub(super) fn plan_the_free_first(
        &mut self,
        queue: &[Slot],
        [left, stuck]: [&mut Vec<QueueEntry>; 2],
        deferred: &mut Vec<Slot>,
    ) {
        // 1. Those whose wishes are free.
        self.view.find_wishes(queue, self.intents, self.fields);
        left.resize(queue.len(), QueueEntry::ranked(Slot(0), 0, Move::WAIT));
        self.grant_free_wishes(left, Some(queue));

        // 2. The stuck, by their priority.
        self.view.take_the_stuck(left, stuck);
        self.plan_all(stuck, deferred);

        // 3. Those who can follow the others now, which costs far less than their keys would. Then the rest, in the order of memory.
        self.grant_free_wishes(left, None);
        self.plan_all(left, deferred);
    }

    /// Gives each agent its wish if that cell is empty, and keeps only the others. It has no branch to mispredict. The first
    /// pass makes the entries from the `queue`, and brings the marks into the cache for all that follows.
    #[inline(always)]
    fn grant_free_wishes(&mut self, entries: &mut Vec<QueueEntry>, queue: Option<&[Slot]>) {
        // Copies, which a change to a mark cannot touch, so they stay in registers.
        let (StepView { layout, boxes, population, .. }, marks, intents) = (self.view, self.marks, self.intents);
        let (bodies, all) = (population.body.as_slice(), entries.as_mut_slice());
        let kept = vectorised!(
            #[inline(always)]
            move || {
                let mut kept = 0;
                for index in 0..all.len() {
                    if let Some(&ahead) = queue.and_then(|queue| queue.get(index + 6 * PREFETCH_DISTANCE)) {
                        let spot = bodies[ahead].spot();
                        marks.prefetch(spot);
                        marks.prefetch(layout.beyond(spot, intents.get(ahead.index()).step));
                    }
                    let entry = match queue {
                        Some(queue) => QueueEntry::ranked(queue[index], 0, intents.get(queue[index].index()).step),
                        None => all[index],
                    };
                    let (spot, step) = (bodies[entry.slot()].spot(), entry.wish());
                    let target = layout.beyond(spot, step);
                    let (own, there) = (marks.get(spot), marks.get(target));
                    let is_shut = boxes.is_some_and(|boxes| boxes[step.index()].is_shut(marks, spot));
                    let goes = is_standing(own) & (there == EMPTY) & !is_shut;
                    marks.set(spot, std::hint::select_unpredictable(goes, EMPTY, own));
                    marks.set(target, std::hint::select_unpredictable(goes, claimed(step), there));
                    all[kept] = entry;
                    kept += usize::from(is_standing(own) & !goes);
                }
                kept
            }
        );
        entries.truncate(kept);
    }
}
