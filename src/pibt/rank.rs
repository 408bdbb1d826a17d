//! The order in which a tile's agents are planned.

use rayon::prelude::*;

use super::floor::{DEFERRED, EMPTY, claimed, is_standing, standing};
use super::inherit::TilePlanner;
use super::lists::{QueueEntry, sort_by_priority};
use super::population::Slot;
use super::view::StepView;
use crate::support::memory::PREFETCH_DISTANCE;
use crate::support::simd::vectorised;
use crate::world::{Cell, Move};

/// Agents that are worth handing to another thread.
const PART: usize = 1024;
/// Where the free go first, the steps without progress after which an agent's priority counts.
const STUCK_BEFORE_PRIORITY: u16 = 2;
/// Each pass frees cells for those who follow, and costs them far less than their keys would.
const GRANTING_PASSES: usize = 3;

impl StepView<'_> {
    #[inline(always)]
    fn with_priority(&self, entry: QueueEntry) -> QueueEntry {
        QueueEntry::ranked(entry.slot(), self.priority(entry.slot()), entry.wish())
    }
}

impl TilePlanner<'_> {
    /// Finds each agent's wish, and lists those that are still to be planned, in their order.
    pub(super) fn rank(&mut self, queue: &[Slot], ranked: &mut Vec<QueueEntry>, is_alone: bool) {
        let (view, intents, fields) = (self.view, self.intents, self.fields);
        if is_alone && queue.len() >= 2 * PART {
            queue.par_chunks(PART).for_each(|part| view.find_wishes(part, intents, fields));
        } else {
            view.find_wishes(queue, intents, fields);
        }
        ranked.clear();
        ranked.extend(queue.iter().map(|&slot| QueueEntry::ranked(slot, 0, intents.get(slot.index()).step)));
        if is_alone || !view.lets_the_free_go_first {
            return vectorised!(
                #[inline(always)]
                || {
                    for (index, entry) in ranked.iter_mut().enumerate() {
                        if let Some(ahead) = queue.get(index + 8 * PREFETCH_DISTANCE) {
                            view.population.progress_table.prefetch_priority(ahead.index());
                        }
                        *entry = view.with_priority(*entry);
                    }
                    sort_by_priority(ranked);
                }
            );
        }
        // Of those who are left, the stuck go first. The others stay in the order of memory, where the stuck are skipped.
        (0..GRANTING_PASSES).for_each(|_| self.grant_free_wishes(ranked));
        let left = ranked.len();
        for index in 0..left {
            if let Some(ahead) = ranked.get(index + 4 * PREFETCH_DISTANCE) {
                view.population.progress_table.prefetch(ahead.slot().index());
            }
            if view.population.progress(ranked[index].slot()).stuck >= STUCK_BEFORE_PRIORITY {
                ranked.push(view.with_priority(ranked[index]));
            }
        }
        ranked[left..].sort_unstable();
        ranked.rotate_left(left);
    }

    /// Empties a list of deferred agents, and lists those that still have no move in their order.
    pub(super) fn rank_deferred(&mut self, deferred: &mut Vec<Slot>, ranked: &mut Vec<QueueEntry>) {
        let population = self.view.population;
        ranked.clear();
        for slot in deferred.drain(..).filter(|&slot| self.marks.get(population.cell(slot) as usize) == DEFERRED) {
            self.marks.set(population.cell(slot) as usize, standing(population.last_move[slot], false));
            ranked.push(QueueEntry::ranked(slot, self.view.priority(slot), Move::WAIT));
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
            if let Some(&ahead) = all.get(index + 6 * PREFETCH_DISTANCE) {
                marks.prefetch(cells(ahead).0);
                marks.prefetch(cells(ahead).1);
            }
            let entry = all[index];
            let (cell, target) = cells(entry);
            let (own, there) = (marks.get(cell), marks.get(target));
            let goes = is_standing(own) & (there == EMPTY) & !self.is_shut(cell as Cell, entry.wish());
            marks.set(cell, std::hint::select_unpredictable(goes, EMPTY, own));
            marks.set(target, std::hint::select_unpredictable(goes, claimed(entry.wish()), there));
            all[kept] = entry;
            kept += usize::from(is_standing(own) & !goes);
        }
        entries.truncate(kept);
    }
}
