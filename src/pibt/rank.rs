//! The order in which a tile's agents are planned.

use rayon::prelude::*;

use super::floor::{EMPTY, claimed, is_standing};
use super::inherit::TilePlanner;
use super::lists::{PREFETCH_DISTANCE, QueueEntry};
use super::population::Slot;

/// Agents that are worth handing to another thread.
const PART: usize = 1024;
/// Where the free go first, the steps without progress after which an agent's priority counts.
const STUCK_BEFORE_PRIORITY: u16 = 2;

impl TilePlanner<'_> {
    /// Finds each agent's wish, and lists those that are still to be planned, in their order.
    pub(super) fn rank(&mut self, queue: &[Slot], ranked: &mut Vec<QueueEntry>, is_alone: bool) {
        let (view, intents, glimpses) = (self.view, self.intents, self.glimpses);
        if is_alone && queue.len() >= 2 * PART {
            queue.par_chunks(PART).for_each(|part| view.find_wishes(part, intents, glimpses));
        } else {
            view.find_wishes(queue, intents, glimpses);
        }
        ranked.clear();
        ranked.extend(queue.iter().map(|&slot| QueueEntry::ranked(slot, 0, intents.get(slot.index()).step)));
        let with_priority =
            |entry: QueueEntry| QueueEntry::ranked(entry.slot(), view.priority(entry.slot()), entry.wish());
        if is_alone || !view.lets_the_free_go_first {
            ranked.iter_mut().for_each(|entry| *entry = with_priority(*entry));
            return ranked.sort_unstable();
        }
        // Of those who are left, the stuck go first. The others stay in the order of memory, where the stuck are skipped.
        self.grant_free_wishes(ranked);
        let left = ranked.len();
        for index in 0..left {
            if view.population.progress(ranked[index].slot()).stuck >= STUCK_BEFORE_PRIORITY {
                ranked.push(with_priority(ranked[index]));
            }
        }
        ranked[left..].sort_unstable();
        ranked.rotate_left(left);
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
