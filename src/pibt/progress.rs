//! How each agent has fared: what its priority, the stall watch and the network go by.

use std::hint::select_unpredictable as select;

use rayon::prelude::*;

use crate::support::crew;
use crate::support::memory::prefetch;
use crate::support::simd::vectorised;
use crate::world::Move;

/// Steps on its goal after which an agent's past troubles are forgotten.
const REST: u32 = 8;

/// How an agent has fared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Progress {
    /// How far it has fallen behind its best case (δ in the paper), in hundredths.
    pub(crate) delay: u32,
    /// Waits away from the goal (w in the paper).
    pub(crate) waits: u16,
    /// Steps since it was last nearer its goal than ever. After its first arrival: steps off its goal since it last
    /// rested there, so that two agents which keep displacing each other count as stuck.
    pub(crate) stuck: u16,
    /// Its remaining cost (h in the paper) in hundredths, kept up move by move. Shared fields make it an estimate.
    pub(crate) remaining: i32,
    /// The remaining cost when `stuck` was last 0.
    pub(crate) nearest: i32,
    /// Steps up to its last arrival at its goal.
    pub(crate) arrival: u32,
    /// Orders agents that have been equally long off their goals. It is the least cost from its start to its goal, in
    /// moves, to which a renewal of the prices may add.
    pub(crate) precedence: u32,
    /// Added to its priority.
    pub(crate) boost: u32,
}

impl Progress {
    /// Of an agent that sets out with so many hundredths to go.
    pub(super) fn at(remaining: i32) -> Self {
        Self { remaining, nearest: remaining, precedence: remaining as u32 / 100, ..Self::default() }
    }
}

/// An agent's move in a step, in one word, as far as it bears on its progress. All bits are 0 if it was not planned.
#[derive(Clone, Copy, Default)]
pub(super) struct Stride(u32);

impl Stride {
    const ARRIVES: u32 = 1 << 24;
    const WAITS: u32 = 1 << 25;

    /// `change` is what the move does to the remaining cost, in hundredths.
    #[inline(always)]
    pub(super) fn new(step: Move, change: i16, arrives: bool) -> Self {
        const BY_MOVE: [u32; 32] = {
            let (mut words, mut code) = ([0; 32], 0);
            while code < Move::COUNT {
                let waits = if code == Move::WAIT.index() { Stride::WAITS } else { 0 };
                words[code] = Move(code as u8).centi_cost() << 16 | waits;
                code += 1;
            }
            words
        };
        Self(BY_MOVE[step.index()] | u32::from(change as u16) | if arrives { Self::ARRIVES } else { 0 })
    }
}

/// Agents whose progress is counted together, in vector registers.
pub(super) const LANES: usize = 32;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C, align(64))]
struct ProgressBlock {
    stuck: [u16; LANES],
    waits: [u16; LANES],
    arrival: [u32; LANES],
    precedence: [u32; LANES],
    boost: [u32; LANES],
    remaining: [i32; LANES],
    nearest: [i32; LANES],
    delay: [u32; LANES],
}

impl ProgressBlock {
    /// Counts the moves that complete `steps` steps. It has no branch, so that the lanes become one vector.
    #[inline(always)]
    fn count(&mut self, strides: [Stride; LANES], steps: u32) {
        let (old, mut new) = (*self, *self);
        for (lane, Stride(word)) in strides.into_iter().enumerate() {
            let (change, cost) = (i32::from(word as i16), (word >> 16 & 0xFF) as i32);
            let (arrives, waits) = (word & Stride::ARRIVES != 0, word & Stride::WAITS != 0);
            let rests = (word == 0) | arrives & waits;
            let (before, nearest, stuck) = (old.remaining[lane], old.nearest[lane], u32::from(old.stuck[lane]));
            let remaining = select(arrives, 0, before.saturating_add(change));
            // An agent that is pushed off its goal after a long rest starts with a clean record.
            let is_fresh = (before == 0) & (nearest == 0) & (steps.saturating_sub(old.arrival[lane]) > REST);
            // Half a move, so that rounding in the fields cannot pass for progress.
            let advances = (word != 0) & (arrives & (nearest != 0) | (remaining <= nearest.saturating_sub(50)));
            let stuck = select(rests, stuck, select(is_fresh, 1, (stuck + 1).min(0xFFFF)));
            new.delay[lane] = old.delay[lane].saturating_add(select(rests, 0, (cost + change).max(0) as u32));
            new.waits[lane] = (u32::from(old.waits[lane]) + u32::from(waits & !arrives)).min(0xFFFF) as u16;
            new.stuck[lane] = select(advances, 0, stuck) as u16;
            new.remaining[lane] = remaining;
            new.nearest[lane] = select(advances, remaining, nearest);
            new.arrival[lane] = select(arrives & !rests, steps, old.arrival[lane]);
        }
        *self = new;
    }
}

/// The progress of all agents, by slot.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct ProgressTable(Vec<ProgressBlock>);

impl ProgressTable {
    /// Blocks that are worth handing to another thread.
    const PART: usize = 1 << 8;

    /// Holds what `of` says for each of so many slots, in the room that it has.
    pub(super) fn fill(&mut self, slots: usize, of: impl Fn(usize) -> Progress + Sync) {
        self.0.resize(slots.div_ceil(LANES), ProgressBlock::default());
        self.0.par_iter_mut().enumerate().with_min_len(Self::PART).for_each(|(index, block)| {
            for (lane, slot) in (index * LANES..slots.min((index + 1) * LANES)).enumerate() {
                Self::write(block, lane, of(slot));
            }
        });
    }

    #[inline(always)]
    pub(super) fn get(&self, slot: usize) -> Progress {
        let (block, lane) = (&self.0[slot / LANES], slot % LANES);
        Progress {
            delay: block.delay[lane],
            waits: block.waits[lane],
            stuck: block.stuck[lane],
            remaining: block.remaining[lane],
            nearest: block.nearest[lane],
            arrival: block.arrival[lane],
            precedence: block.precedence[lane],
            boost: block.boost[lane],
        }
    }

    pub(super) fn set(&mut self, slot: usize, progress: Progress) {
        Self::write(&mut self.0[slot / LANES], slot % LANES, progress);
    }

    #[inline(always)]
    fn write(block: &mut ProgressBlock, lane: usize, progress: Progress) {
        let Progress { delay, waits, stuck, remaining, nearest, arrival, precedence, boost } = progress;
        (block.delay[lane], block.waits[lane], block.stuck[lane]) = (delay, waits, stuck);
        (block.remaining[lane], block.nearest[lane]) = (remaining, nearest);
        (block.arrival[lane], block.precedence[lane], block.boost[lane]) = (arrival, precedence, boost);
    }

    /// Starts loading an agent's steps without progress.
    #[inline(always)]
    pub(super) fn prefetch(&self, slot: usize) {
        prefetch(&self.0, slot / LANES);
    }

    /// Starts loading what an agent's priority needs.
    #[inline(always)]
    pub(super) fn prefetch_priority(&self, slot: usize) {
        if let Some(block) = self.0.get(slot / LANES) {
            prefetch(&block.arrival, slot % LANES);
            prefetch(&block.precedence, slot % LANES);
            prefetch(&block.boost, slot % LANES);
        }
    }

    /// Counts the moves that complete `steps` steps, and clears them. There is a stride for each lane of each block.
    /// Most of the work is expected in the first `active` slots.
    pub(super) fn count(&mut self, strides: &mut [Stride], steps: u64, active: usize) {
        let count_part = |_, (blocks, strides): &mut (&mut [ProgressBlock], &mut [[Stride; LANES]])| {
            vectorised!(
                #[inline(always)]
                || for (block, strides) in blocks.iter_mut().zip(strides.iter_mut()) {
                    if strides.iter().fold(0, |any, stride| any | stride.0) != 0 {
                        block.count(std::mem::take(strides), steps as u32);
                    }
                }
            );
        };
        let strides = strides.as_chunks_mut().0;
        if self.0.len() <= 2 * Self::PART {
            count_part(0, &mut (&mut self.0, strides));
        } else {
            let mut parts = Vec::from_iter(self.0.chunks_mut(Self::PART / 2).zip(strides.chunks_mut(Self::PART / 2)));
            crew::for_each(&mut parts, |part, _| usize::from(part * Self::PART / 2 * LANES < active), count_part);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_lane_counts_its_own_move() {
        let under_way = Progress { stuck: 3, nearest: 450, ..Progress::at(500) };
        let rested = Progress { stuck: 5, arrival: 2, ..Progress::default() };
        let east = Move(14);
        let cases = [
            (under_way, Stride::default(), under_way),
            (
                under_way,
                Stride::new(east, -100, false),
                Progress { stuck: 0, remaining: 400, nearest: 400, ..under_way },
            ),
            (under_way, Stride::new(east, -90, false), Progress { stuck: 4, remaining: 410, delay: 10, ..under_way }),
            (under_way, Stride::new(Move::WAIT, 0, false), Progress { stuck: 4, waits: 1, delay: 100, ..under_way }),
            (under_way, Stride::new(east, -100, true), Progress { arrival: 20, precedence: 5, ..Progress::default() }),
            (rested, Stride::default(), rested),
            (rested, Stride::new(Move::WAIT, 0, true), rested),
            (rested, Stride::new(Move(17), 141, false), Progress { stuck: 1, remaining: 141, delay: 282, ..rested }),
        ];
        let (mut progress_table, mut strides) = (ProgressTable::default(), [Stride::default(); LANES]);
        strides[..cases.len()].copy_from_slice(&cases.map(|(_, stride, _)| stride));
        progress_table.fill(cases.len(), |slot| cases[slot].0);
        progress_table.count(&mut strides, 20, LANES);
        assert_eq!(std::array::from_fn(|slot| progress_table.get(slot)), cases.map(|(.., after)| after));
        assert!(strides.iter().all(|stride| stride.0 == 0));
    }
}
