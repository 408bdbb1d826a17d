//! What an agent has around it between two steps: its neighbours, and its moves in their order.

use super::floor::{EMPTY, is_standing};
use super::population::Slot;
use super::{Executor, keys};
use crate::distance::Slack;
use crate::support::memory::prefetch;
use crate::support::simd::{bits_where, vectorised};
use crate::world::{Cell, Move};

/// An agent's first map-valid moves in the executor's own order, without any bonus.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Candidates {
    pub(crate) count: u8,
    /// Waits beyond the count.
    pub(crate) moves: [Move; MAX_CANDIDATES],
    /// In hundredths: the key less the first one's, and the slack.
    pub(crate) keys: [i16; MAX_CANDIDATES],
    pub(crate) slack: [u16; MAX_CANDIDATES],
}

/// All moves in 2D, and in 3D the best.
pub(crate) const MAX_CANDIDATES: usize = 9;

impl Candidates {
    pub(crate) const NONE: Self =
        Self { count: 0, moves: [Move::WAIT; MAX_CANDIDATES], keys: [0; MAX_CANDIDATES], slack: [0; MAX_CANDIDATES] };
}

impl Executor {
    /// The slot of the agent on a cell, the border included.
    #[inline]
    pub(crate) fn occupant(&self, cell: Cell) -> Option<Slot> {
        let spot = self.context.layout.spot_of(cell);
        is_standing(self.floor.marks[spot]).then(|| self.floor.occupants[spot])
    }

    /// The same without a branch, at the end of an agent's move. If nobody stands there, it is some other slot.
    #[inline(always)]
    pub(crate) fn last_occupant(&self, slot: Slot, step: Move) -> Slot {
        self.floor.occupants[self.context.layout.beyond(self.state.population.body[slot].spot(), step)]
    }

    /// Starts loading an agent's own state, who stands around it, and the prices there.
    #[inline(always)]
    pub(crate) fn prefetch_surroundings(&self, slot: Slot) {
        let population = &self.state.population;
        population.prefetch(slot);
        prefetch(&population.last_move, slot.index());
        for spot in self.context.layout.rows_around(population.body[slot].spot()) {
            prefetch(&self.floor.marks, spot);
            prefetch(&self.floor.occupants, spot);
        }
        self.prefetch_label_cache(slot);
        if let Some(prices) = self.distances().prices() {
            let (cell, row) = (population.cell(slot), self.instance().grid().strides()[0]);
            [cell - row, cell, cell + row].into_iter().for_each(|cell| prices.prefetch(cell));
        }
    }

    /// Starts loading what [`Self::slack`] reads first.
    #[inline(always)]
    pub(crate) fn prefetch_slack(&self, slot: Slot) {
        prefetch(&self.state.population.body, slot.index());
        self.prefetch_label_cache(slot);
    }

    #[inline(always)]
    fn prefetch_label_cache(&self, slot: Slot) {
        if !self.label_caches.is_empty() {
            prefetch(&self.label_caches, slot.index());
        }
    }

    /// The slack of an agent's moves, from its label cache if that has it.
    #[inline(always)]
    pub(crate) fn slack(&self, slot: Slot) -> Slack {
        let (fields, probe) = (&self.context.distances, self.probe(slot));
        if let Some(cache) = self.label_caches.get(slot.index())
            && let Some(slack) = fields.cached_slack(cache, &probe)
        {
            return slack;
        }
        fields.slack_at(&probe)
    }

    /// What each move of an agent leads to: 0 for an empty cell, 1 + the last move's code for an active agent,
    /// 28 for a settled one, 255 for an obstacle. In 2D only codes 9 to 17 mean anything.
    #[inline(always)]
    pub(crate) fn marks_around(&self, slot: Slot) -> [u8; 32] {
        let word = |first: usize| self.floor.marks[first..first + 4].try_into().unwrap_or_default();
        self.context.layout.around(word, self.state.population.body[slot].spot())
    }

    #[inline(never)]
    pub(crate) fn candidates(&self, slot: Slot) -> Candidates {
        vectorised!(
            #[inline(always)]
            || self.find_candidates(slot)
        )
    }

    #[inline(always)]
    fn find_candidates(&self, slot: Slot) -> Candidates {
        let probe = self.probe(slot);
        let mut marks = self.marks_around(slot);
        let mut terms = self.view().terms(slot, &probe, &marks);
        marks[Move::WAIT.index()] = EMPTY;
        let mut slack = self.slack(slot);
        if self.is_settled(slot) {
            (slack[Move::WAIT.index()], terms.settled) = (0, 0);
        }
        let unsorted = keys::keys(&slack, &marks, &terms);
        // Keys are distinct, so each one's rank is the number of smaller ones.
        let (mut sorted, mut count) = ([keys::NEVER; 32], 0);
        for step in self.instance().model().all {
            let key = unsorted[step.index()];
            let rank = bits_where(&unsorted, |other| other < key).count_ones();
            sorted[rank as usize & 31] = key;
            count += usize::from(key != keys::NEVER);
        }
        let mut candidates = Candidates { count: count.min(MAX_CANDIDATES) as u8, ..Candidates::NONE };
        let hundredths = |key: i32| (key >> 5) / 1000;
        for (place, &key) in sorted[..count.min(MAX_CANDIDATES)].iter().enumerate() {
            candidates.moves[place] = keys::move_of(key);
            candidates.keys[place] = (hundredths(key) - hundredths(sorted[0])).min(10_000) as i16;
            candidates.slack[place] = slack[keys::move_of(key).index()];
        }
        candidates
    }
}
