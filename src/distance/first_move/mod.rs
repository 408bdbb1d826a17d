//! The first move of many agents at once, by the quickest way that their kind of field has.
//!
//! Most agents want a move along a best path, and find its cell empty. Such a move has no term but noise in its key, so
//! it is first whatever else stands around, and the agent needs no keys at all. Finding it reads memory in order.

mod cached;
mod lazy;

pub(super) use self::lazy::LazyFields;
use super::{FieldReader, Probe};
use crate::support::memory::{DisjointSlice, PREFETCH_DISTANCE};
use crate::support::random::tie_break;
use crate::support::simd::vectorised;
use crate::world::{Cell, Junctions, Move, MoveSet};

/// The move that an agent makes if that cell is empty, or the wait if it takes its keys to tell.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(4))]
pub(crate) struct Intent {
    /// What the move does to the remaining cost, in hundredths.
    pub(crate) change: i16,
    pub(crate) step: Move,
    /// The later steps in which it is known to wish the same, if it makes this move. Or [`Self::ON_A_DETOUR`].
    pub(crate) run: u8,
}

impl Intent {
    pub(crate) const WAIT: Self = Self { change: 0, step: Move::WAIT, run: 0 };
    /// In place of a run: the straight way to its goal came no nearer, so it seldom will in the next step. It only saves work.
    const ON_A_DETOUR: u8 = u8::MAX;

    /// After its keys have chosen a move, which may be the same.
    #[inline(always)]
    pub(crate) fn overruled(self, change: i16, step: Move) -> Self {
        let still_holds = (step == self.step) | (self.run == Self::ON_A_DETOUR);
        Self { change, step, run: if still_holds { self.run } else { 0 } }
    }
}

/// What the fields need to know of the agents that ask, each by its index.
pub(crate) trait Walkers {
    fn probe(&self, walker: usize) -> Probe;
    /// The moves for which its field is known to stay the same.
    fn leeway(&self, walker: usize) -> u32;
    fn last_move(&self, walker: usize) -> Move;
    /// Its random word in this step.
    fn noise(&self, walker: usize) -> u32;
    /// The moves that may be its first.
    fn open_moves(&self, walker: usize) -> MoveSet;
    /// Whether its first move must end on one of the [`Self::junctions`].
    fn needs_junction(&self, walker: usize) -> bool;
    fn junctions(&self) -> &Junctions;
    fn neighbour(&self, cell: Cell, step: Move) -> Cell;
    /// Starts loading its probe, and its noise.
    fn prefetch_probe(&self, walker: usize);
    fn prefetch_noise(&self, walker: usize);
}

#[inline(always)]
fn first_by_noise(moves: MoveSet, noise: u32) -> Option<Move> {
    let key = |step: Move| tie_break(noise, step.index()) << 5 | u32::from(step.0);
    // Two are compared without a branch, as there are seldom more.
    let (highest, lowest) = (Move(moves.0.checked_ilog2()? as u8), Move(moves.0.trailing_zeros() as u8));
    let mut first = key(lowest).min(key(highest));
    for step in moves.without(lowest).without(highest) {
        first = first.min(key(step));
    }
    Some(Move(first as u8 & 31))
}

/// The intent, unless it leads into a corridor that the agent must not enter without its keys.
#[inline(always)]
fn if_safe(walkers: &impl Walkers, walker: usize, probe: &Probe, intent: Intent) -> Intent {
    let is_safe =
        !walkers.needs_junction(walker) || walkers.junctions().contains(walkers.neighbour(probe.cell, intent.step));
    if is_safe { intent } else { Intent::WAIT }
}

impl FieldReader<'_> {
    /// Notes the intent of each agent of a queue. Those that are there already must be from the step before, or waits.
    pub(crate) fn find_first_moves(self, walkers: &impl Walkers, queue: &[u32], intents: DisjointSlice<Intent>) {
        if let Some(fields) = self.distances.lazy() {
            vectorised!(
                #[inline(always)]
                || fields.find_first_moves(self.distances, walkers, queue, intents)
            );
        } else if let Some(fields) = self.distances.flat() {
            vectorised!(
                #[inline(always)]
                || self.find_cached_moves(fields, walkers, queue, intents)
            );
        } else {
            vectorised!(
                #[inline(always)]
                || for (index, &walker) in queue.iter().enumerate() {
                    if let Some(&ahead) = queue.get(index + 2 * PREFETCH_DISTANCE) {
                        self.distances.prefetch(&walkers.probe(ahead as usize));
                    }
                    if let Some(&ahead) = queue.get(index + 4 * PREFETCH_DISTANCE) {
                        self.distances.prefetch_field(walkers.probe(ahead as usize).field);
                    }
                    intents.set(walker as usize, self.first_move(walkers, walker as usize));
                }
            );
        }
    }

    /// Tries the likely moves in the order of their noise, and takes the first that has no slack.
    #[inline(always)]
    fn first_move(self, walkers: &impl Walkers, walker: usize) -> Intent {
        let probe = walkers.probe(walker);
        let mut untried = MoveSet(self.distances.likely_best_moves(&probe) & walkers.open_moves(walker).0);
        while let Some(step) = first_by_noise(untried, walkers.noise(walker)) {
            if self.distances.is_best_move(&probe, step) {
                let change = self.distances.best_move_change(probe.cell, step);
                return if_safe(walkers, walker, &probe, Intent { change, step, run: 0 });
            }
            untried = untried.without(step);
        }
        Intent::WAIT
    }
}
