//! The order in which a tile's agents are planned.

use rayon::prelude::*;

use super::floor::{EMPTY, claimed, is_standing};
use super::inherit::TilePlanner;
use super::lists::{PREFETCH_DISTANCE, QueueEntry};
use super::population::Slot;

/// Agents that are worth handing to another thread.
const PART: usize = 1024;

impl TilePlanner<'_> {
    /// Finds each agent's wish, and lists those that are still to be planned, highest priority first.
    pub(super) fn rank(&mut self, queue: &[Slot], ranked: &mut Vec<QueueEntry>, is_alone: bool) {
        let (view, intents, glimpses) = (self.view, self.intents, self.glimpses);
        if is_alone && queue.len() >= 2 * PART {
            queue.par_chunks(PART).for_each(|part| view.find_wishes(part, intents, glimpses));
        } else {
            view.find_wishes(queue, intents, glimpses);
        }
        ranked.clear();
        ranked.extend(queue.iter().map(|&slot| QueueEntry::ranked(slot, 0, intents.get(slot.index()).step)));
        if !is_alone && view.lets_the_free_go_first {
            // The second pass is for those who follow somebody that the first has moved.
            self.grant_free_wishes(ranked);
            self.grant_free_wishes(ranked);
        }
        for index in 0..ranked.len() {
            let (slot, wish) = (ranked[index].slot(), ranked[index].wish());
            ranked[index] = QueueEntry::ranked(slot, view.priority(slot), wish);
        }
        ranked.sort_unstable();
    }

    /// Gives each agent its wish if that cell is empty, and keeps only the others. It has no branch to mispredict.
    fn grant_free_wishes(&mut self, entries: &mut Vec<QueueEntry>) {
        let (view, marks, all, mut kept) = (self.view, self.marks, entries.as_mut_slice(), 0);
        let cells = |entry: QueueEntry| {
            let cell = view.population.cell(entry.slot());
            (cell as usize, view.neighbour(cell, entry.wish()) as usize)
        };
        for index in 0..all.len() {
            if let Some(&ahead) = all.get(index + 3 * PREFETCH_DISTANCE) {
                marks.prefetch(cells(ahead).0);
                marks.prefetch(cells(ahead).1);
            }
            let entry = all[index];
            let (cell, target) = cells(entry);
            let (own, there) = (marks.get(cell), marks.get(target));
            let goes = is_standing(own) & (there == EMPTY);
            marks.set(cell, std::hint::select_unpredictable(goes, EMPTY, own));
            marks.set(target, std::hint::select_unpredictable(goes, claimed(entry.wish()), there));
            all[kept] = entry;
            kept += usize::from(is_standing(own) & !goes);
        }
        entries.truncate(kept);
    }
}
