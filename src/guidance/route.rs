//! The look-ahead: what it costs an agent to get some way nearer to its goal, with settled agents as tolls.
//!
//! Costs are slack, the excess over a free shortest path, so most searches walk straight to the horizon at no cost.
//! The search is depth-first under a rising bound, and remembers what it has proved of each cell.

use super::crowd::Crowd;
use crate::distance::Probe;
use crate::pibt::Slot;
use crate::world::{Cell, Move};

/// Cells remembered; a power of two. A clash forgets the older cell.
const MEMORY: usize = 2048;
/// Candidates that cost this much more than the best are not told apart.
const MARGIN: u32 = 100;
/// How much nearer to the goal a route must get, in hundredths.
const HORIZON: u32 = 1200;
/// The most cells that one search opens.
const WORK: u32 = 250;
const UNREACHABLE: u32 = 1 << 20;

#[derive(Clone, Copy, Default)]
struct Proof {
    cell: Cell,
    /// The search that wrote it.
    search: u32,
    /// At most the cost from the cell to the horizon.
    least: u32,
    exact: bool,
}

/// Scratch space that one thread uses for agent after agent.
pub(super) struct LookAhead {
    proofs: [Proof; MEMORY],
    search: u32,
    /// Cells that the current search may still open.
    work: u32,
    /// Whose route it seeks.
    slot: Slot,
}

impl LookAhead {
    pub(super) fn new() -> Self {
        Self { proofs: [Proof::default(); MEMORY], search: 0, work: 0, slot: Slot(0) }
    }

    /// For each of `moves` with its slack, how much more the best route through it costs than the best of all.
    /// That is exact up to [`MARGIN`], and a lower bound beyond.
    pub(super) fn regrets(&mut self, crowd: &Crowd, slot: Slot, moves: &[(Move, u32)], regrets: &mut [u32]) {
        let (probe, progress) = (crowd.executor.probe(slot), crowd.executor.progress(slot));
        // The horizon hangs from the agent's best place so far. One that moved with the agent would lose sight of
        // the obstacle during a detour, and turn the agent back.
        let height = HORIZON as i32 + progress.remaining.saturating_sub(progress.nearest).clamp(0, 10_000);
        (self.search, self.work, self.slot) = (self.search + 1, WORK, slot);
        let (mut bound, mut least) = (MARGIN, UNREACHABLE);
        while self.work > 0 {
            least = UNREACHABLE;
            for (&(step, slack), cost) in moves.iter().zip(&mut *regrets).filter(|((step, _), _)| *step != Move::WAIT) {
                *cost = self.through(crowd, &probe, (step, slack), height, bound.min(least + MARGIN));
                least = least.min(*cost);
            }
            if least + MARGIN <= bound || least >= UNREACHABLE {
                break;
            }
            bound = if least < bound { least + MARGIN } else { (2 * bound).max(least + MARGIN) };
        }
        let settled = probe.has_arrived();
        for (&(step, slack), cost) in moves.iter().zip(regrets) {
            *cost = match (step == Move::WAIT, settled) {
                (true, true) => 0,
                (true, false) => slack,
                (false, true) => *cost,
                (false, false) => *cost - least,
            };
        }
    }

    /// As [`Self::cost`], for the routes that begin with a move.
    #[inline(always)]
    fn through(&mut self, crowd: &Crowd, from: &Probe, (step, slack): (Move, u32), height: i32, bound: u32) -> u32 {
        let toll = crowd.other(self.slot, crowd.grid.neighbour(from.cell, step)).map_or(0, |(_, other)| other.toll);
        let (entry, below) = (slack + u32::from(toll), height + slack as i32 - step.centi_cost() as i32);
        if entry >= bound || below <= 0 {
            return entry;
        }
        entry + self.cost(crowd, &crowd.distances.moved(from, step), below, bound - entry)
    }

    /// The cost from a place `height` above the horizon if it is below `bound`, and otherwise a lower bound of it.
    fn cost(&mut self, crowd: &Crowd, probe: &Probe, height: i32, bound: u32) -> u32 {
        if probe.has_arrived() {
            return 0;
        }
        let place = (probe.cell.wrapping_mul(0x9E37_79B1) >> (32 - MEMORY.ilog2())) as usize;
        let known = self.proofs[place];
        let Proof { least, exact, .. } =
            if (known.cell, known.search) == (probe.cell, self.search) { known } else { Proof::default() };
        if exact || least >= bound {
            return least;
        }
        if self.work == 0 {
            return bound;
        }
        self.work -= 1;
        let ways = crowd.ways(probe);
        let (mut open, mut best) = (ways.valid, UNREACHABLE);
        while let Some(step) = ways.cheapest(open) {
            open = open.without(step);
            let (slack, limit) = (ways.slack(step), bound.min(best));
            best =
                best.min(if slack < limit { self.through(crowd, probe, (step, slack), height, limit) } else { slack });
            if slack >= limit || best <= least {
                break;
            }
        }
        self.proofs[place] = Proof { cell: probe.cell, search: self.search, least: best, exact: best < bound };
        best
    }
}
