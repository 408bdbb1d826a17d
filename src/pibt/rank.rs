//! The order in which a tile's agents are planned.

use rayon::prelude::*;

use super::floor::{DEFERRED, standing};
use super::inherit::TilePlanner;
use super::lists::{QueueEntry, sort_by_priority};
use super::population::Slot;
use super::view::StepView;
use crate::support::memory::PREFETCH_DISTANCE;
use crate::support::simd::vectorised;
use crate::world::Move;

/// Agents that are worth handing to another thread.
const PART: usize = 1024;

impl StepView<'_> {
    #[inline(always)]
    pub(super) fn with_priority(&self, entry: QueueEntry) -> QueueEntry {
        QueueEntry::ranked(entry.slot(), self.priority(entry.slot()), entry.wish())
    }
}

impl TilePlanner<'_> {
    /// Finds each agent's wish, and lists them all in their order.
    pub(super) fn rank(&mut self, queue: &[Slot], ranked: &mut Vec<QueueEntry>, is_alone: bool) {
        let (view, intents, fields) = (self.view, self.intents, self.fields);
        if is_alone && queue.len() >= 2 * PART {
            queue.par_chunks(PART).for_each(|part| view.find_wishes(part, intents, fields));
        } else {
            view.find_wishes(queue, intents, fields);
        }
        ranked.clear();
        ranked.extend(queue.iter().map(|&slot| QueueEntry::ranked(slot, 0, intents.get(slot.index()).step)));
        vectorised!(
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

    /// Empties a list of deferred agents, and lists those that still have no move in their order.
    pub(super) fn rank_deferred(&mut self, deferred: &mut Vec<Slot>, ranked: &mut Vec<QueueEntry>) {
        let view = self.view;
        ranked.clear();
        for slot in deferred.drain(..).filter(|&slot| self.marks.get(view.spot(slot)) == DEFERRED) {
            self.marks.set(view.spot(slot), standing(view.population.last_move[slot], false));
            ranked.push(QueueEntry::ranked(slot, view.priority(slot), Move::WAIT));
        }
        ranked.sort_unstable();
    }
}
