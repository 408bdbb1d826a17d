//! First choices, found before a step's order of priority begins.
//!
//! Most agents want a move along a best path, and find its cell empty. Such a move has no term but noise in its key, so
//! it is first whatever else stands around, and the agent needs no keys at all. Finding it reads memory in order.

use super::keys::tie_break;
use super::lists::{Choice, PREFETCH_DISTANCE};
use super::population::Slot;
use super::view::StepView;
use crate::distance::Probe;
use crate::support::memory::DisjointSlice;
use crate::support::simd::vectorised;
use crate::world::{Bonus, CENTI_STRAIGHT, Move, MoveSet};

/// Agents whose second looks at their fields wait for each other, so that the labels can be fetched meanwhile.
const BATCH: usize = 128;

impl StepView<'_> {
    /// Notes for each agent the move that it makes if that cell is empty, or the wait if it takes its keys to tell.
    pub(super) fn find_wishes(&self, queue: &[Slot], choices: DisjointSlice<Choice>) {
        if !self.uses_wishes {
            return queue.iter().for_each(|slot| choices.set(slot.index(), Choice::WAIT));
        }
        vectorised!(
            #[inline(always)]
            || match self.distances.lazy() {
                Some(lazy) => self.wish_all(
                    queue,
                    choices,
                    #[inline(always)]
                    |probe| lazy.prefetch(probe),
                    #[inline(always)]
                    |_, probe, open| lazy.best_move(probe).filter(|&step| open.contains(step)),
                ),
                None => self.wish_all(
                    queue,
                    choices,
                    #[inline(always)]
                    |probe| self.distances.prefetch(probe),
                    #[inline(always)]
                    |slot, probe, open| self.best_by_noise(slot, probe, open),
                ),
            }
        );
    }

    /// `best` finds a move without slack among the open ones, and `prefetch` starts loading what it will read.
    #[inline(always)]
    fn wish_all(
        &self,
        queue: &[Slot],
        choices: DisjointSlice<Choice>,
        prefetch: impl Fn(&Probe),
        best: impl Fn(Slot, &Probe, MoveSet) -> Option<Move>,
    ) {
        let (population, counts_hops) = (self.population, self.distances.lazy().is_some());
        for (first, batch) in (0..).step_by(BATCH).zip(queue.chunks(BATCH)) {
            let (mut detours, mut count) = ([Slot(0); BATCH], 0);
            for (index, &slot) in (first..).zip(batch) {
                if let Some(&ahead) = queue.get(index + 2 * PREFETCH_DISTANCE) {
                    prefetch(&population.probe(ahead, self.grid));
                }
                if let Some(&ahead) = queue.get(index + 4 * PREFETCH_DISTANCE) {
                    self.distances.prefetch_field(population.field[ahead]);
                }
                let (probe, open) = (population.probe(slot, self.grid), self.open_moves(slot));
                if let Some(step) = best(slot, &probe, open) {
                    let change = self.distances.best_move_change(probe.cell, step);
                    choices.set(slot.index(), self.unless_swapping(slot, &probe, Choice { change, step }));
                } else if counts_hops && open == self.model.all {
                    self.distances.prefetch(&probe);
                    (detours[count % BATCH], count) = (slot, count + 1);
                } else {
                    choices.set(slot.index(), Choice::WAIT);
                }
            }
            for &slot in &detours[..count] {
                choices.set(slot.index(), self.detour(slot));
            }
        }
    }

    /// A bonus leads with its first choice. If that has no slack and its cell is empty, the rest does not matter.
    #[inline(always)]
    fn open_moves(&self, slot: Slot) -> MoveSet {
        if !self.has_bonuses {
            return self.model.all;
        }
        let Bonus { moves, amounts: [first, others @ ..] } = self.population.bonus[slot];
        MoveSet(match (first, others) {
            (0, [0, 0, 0]) => self.model.all.0,
            (1.., _) => self.model.all.0 & 1 << moves[0].index(),
            _ => 0,
        })
    }

    /// Tries the likely moves in the order of their noise, and takes the first that has no slack.
    #[inline(always)]
    fn best_by_noise(&self, slot: Slot, probe: &Probe, open: MoveSet) -> Option<Move> {
        let (mut untried, noise) = (MoveSet(self.distances.likely_best_moves(probe) & open.0), self.noise_of(slot));
        while untried.0 != 0 {
            let key = |step: Move| tie_break(noise, step.index()) << 5 | u32::from(step.0);
            // The first two are compared without a branch, as there are seldom more.
            let (lowest, highest) = (Move(untried.0.trailing_zeros() as u8), Move(untried.0.ilog2() as u8));
            let mut first = key(lowest).min(key(highest));
            for step in untried.without(lowest).without(highest) {
                first = first.min(key(step));
            }
            let step = Move(first as u8 & 31);
            if self.distances.is_best_move(probe, step) {
                return Some(step);
            }
            untried = untried.without(step);
        }
        None
    }

    /// The wish of an agent whose every move has slack, because its field leads off the straight way to its goal.
    #[inline(always)]
    fn detour(&self, slot: Slot) -> Choice {
        let (probe, noise) = (self.population.probe(slot, self.grid), self.noise_of(slot));
        let (slack, mut first) = (self.distances.slack_inline(&probe), u32::MAX);
        for (lane, &slack) in slack.iter().enumerate() {
            let key = u32::from(slack) << 14 | tie_break(noise, lane) << 5 | lane as u32;
            first = first.min(if lane < Move::COUNT { key } else { u32::MAX });
        }
        let (step, slack) = (Move(first as u8 & 31), (first >> 14) as u16);
        if u32::from(slack) >= CENTI_STRAIGHT {
            return Choice::WAIT;
        }
        self.unless_swapping(
            slot,
            &probe,
            Choice { change: self.distances.remaining_change(&probe, step, slack), step },
        )
    }

    /// A move into a corridor may call for a swap, which takes the full keys.
    #[inline(always)]
    fn unless_swapping(&self, slot: Slot, probe: &Probe, wish: Choice) -> Choice {
        let is_safe = !self.may_swap(slot) || self.junctions.contains(self.grid.neighbour(probe.cell, wish.step));
        if is_safe { wish } else { Choice::WAIT }
    }
}
