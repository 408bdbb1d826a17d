//! The radius graph, built only as far as the targets can hear.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use rayon::prelude::*;

use super::Spread;
use crate::guidance::reference::neighbourhood;
use crate::guidance::snapshot::Snapshot;
use crate::guidance::weights::{LOCAL_LAYERS, NEIGHBOURS, RADIUS};
use crate::world::Offset;

const NOBODY: u32 = u32::MAX;
const SPAN: usize = 2 * RADIUS as usize + 1;
/// Agents in one task of the passes that take nanoseconds an agent.
const PIECE: usize = 1 << 14;
/// The filter's size, unless the map has fewer cells. One empty cell in this many costs a needless look-up.
const FILTER_BITS_PER_AGENT: u64 = 256;

/// The agents that one agent hears, nearest first.
#[derive(Clone, Copy, Default)]
pub(super) struct Neighbours {
    pub(super) count: u8,
    /// Indices into [`neighbourhood`].
    pub(super) offsets: [u8; NEIGHBOURS],
    /// Their slots in the [`Graph`]. In the outermost ring, whose neighbours have no slot, the agents themselves.
    pub(super) others: [u32; NEIGHBOURS],
}

/// The cells of the neighbourhood that lie along one line in x.
struct Line {
    /// From an agent's cell to the cell `RADIUS` before the line's middle.
    start: i64,
    /// Which of the `SPAN` cells from there on are within the radius.
    within: u64,
    /// Their indices into [`neighbourhood`].
    offsets: [u8; SPAN + 1],
}

/// Who stands where, in memory that grows with the agents and not with the map: a bit filter that answers for a line
/// of cells at once, before a chained hash table. Both hash a cell to its lowest bits, so neighbours share cache lines.
#[derive(Default)]
struct Occupancy {
    size: [u32; 3],
    /// Cells between neighbours along y and z, with a margin so that no offset wraps round onto an agent.
    strides: [u64; 2],
    lines: Vec<Line>,
    /// From an agent's cell to each offset of [`neighbourhood`].
    steps: Vec<i64>,
    filter: Vec<AtomicU64>,
    /// The first agent of each chain.
    buckets: Vec<AtomicU32>,
    /// For each agent, its cell and the next agent of its chain.
    chains: Vec<(u64, u32)>,
}

impl Occupancy {
    fn lay_out(&mut self, size: [u32; 3]) {
        // Odd strides spread a column of agents over all buckets.
        let row = u64::from(size[0] + RADIUS as u32) | 1;
        let plane = row * (u64::from(size[1] + RADIUS as u32) | 1);
        let step = |[x, y, z]: Offset| i64::from(x) + i64::from(y) * row as i64 + i64::from(z) * plane as i64;
        let offsets = neighbourhood();
        (self.size, self.strides) = (size, [row, plane]);
        self.steps = offsets.iter().copied().map(step).collect();
        self.lines.clear();
        for (index, &[x, y, z]) in offsets.iter().enumerate().filter(|(_, offset)| offset[2].unsigned_abs() < size[2]) {
            let start = step([-RADIUS, y, z]);
            let line = self.lines.iter().position(|line| line.start == start).unwrap_or_else(|| {
                self.lines.push(Line { start, within: 0, offsets: [0; SPAN + 1] });
                self.lines.len() - 1
            });
            self.lines[line].within |= 1 << (x + RADIUS);
            self.lines[line].offsets[(x + RADIUS) as usize] = index as u8;
        }
    }

    fn fill(&mut self, snapshot: &Snapshot, spread: Spread) {
        if self.size != snapshot.size {
            self.lay_out(snapshot.size);
        }
        let ([row, plane], agents) = (self.strides, snapshot.agents());
        let bits = (plane * u64::from(self.size[2])).min(agents as u64 * FILTER_BITS_PER_AGENT);
        self.filter.resize_with(bits.div_ceil(64).next_power_of_two() as usize, AtomicU64::default);
        self.buckets.resize_with((2 * agents).next_power_of_two(), AtomicU32::default);
        self.chains.resize(agents, (0, NOBODY));
        spread.each(self.filter.par_chunks_mut(4 * PIECE), |words| words.fill_with(AtomicU64::default));
        spread.each(self.buckets.par_chunks_mut(8 * PIECE), |buckets| buckets.fill_with(|| NOBODY.into()));
        let (filter, buckets, [x, y, z]) = (&self.filter[..], &self.buckets[..], &snapshot.position);
        spread.each(self.chains.par_chunks_mut(PIECE).enumerate(), |(piece, chains)| {
            for (chain, agent) in chains.iter_mut().zip(piece * PIECE..) {
                let cell = u64::from(x[agent]) + u64::from(y[agent]) * row + u64::from(z[agent]) * plane;
                filter[(cell / 64) as usize & (filter.len() - 1)].fetch_or(1 << (cell % 64), Relaxed);
                *chain = (cell, buckets[cell as usize & (buckets.len() - 1)].swap(agent as u32, Relaxed));
            }
        });
    }

    #[inline]
    fn occupant(&self, cell: u64) -> Option<u32> {
        let mut agent = self.buckets[cell as usize & (self.buckets.len() - 1)].load(Relaxed);
        loop {
            let &(its_cell, next) = self.chains.get(agent as usize)?;
            if its_cell == cell {
                return Some(agent);
            }
            agent = next;
        }
    }

    fn neighbours(&self, agent: u32) -> Neighbours {
        let cell = self.chains[agent as usize].0;
        let word = |index: u64| u128::from(self.filter[index as usize & (self.filter.len() - 1)].load(Relaxed));
        // One bit an offset, so that the lowest is the nearest.
        let mut suspects = 0_u128;
        for line in &self.lines {
            let start = cell.wrapping_add_signed(line.start);
            let mut bits = ((word(start / 64 + 1) << 64 | word(start / 64)) >> (start % 64)) as u64 & line.within;
            while bits != 0 {
                suspects |= 1 << line.offsets[bits.trailing_zeros() as usize & SPAN];
                bits &= bits - 1;
            }
        }
        let mut found = Neighbours::default();
        while suspects != 0 && usize::from(found.count) < NEIGHBOURS {
            let offset = suspects.trailing_zeros() as usize;
            suspects &= suspects - 1;
            if let Some(other) = self.occupant(cell.wrapping_add_signed(self.steps[offset])) {
                found.offsets[usize::from(found.count)] = offset as u8;
                found.others[usize::from(found.count)] = other;
                found.count += 1;
            }
        }
        found
    }
}

/// Some targets and the agents within two hops of them, numbered in slots: the targets first, then ring by ring.
#[derive(Default)]
pub(super) struct Graph {
    occupancy: Occupancy,
    /// By agent.
    slots: Vec<u32>,
    /// By slot.
    pub(super) agents: Vec<u32>,
    /// By slot.
    pub(super) neighbours: Vec<Neighbours>,
    /// How many slots are within 0, 1 and 2 hops of a target.
    pub(super) within: [usize; LOCAL_LAYERS + 1],
}

impl Graph {
    /// Notes where every agent stands.
    pub(super) fn locate(&mut self, snapshot: &Snapshot, spread: Spread) {
        self.release_slots();
        self.slots.resize(snapshot.agents(), NOBODY);
        self.occupancy.fill(snapshot, spread);
    }

    fn release_slots(&mut self) {
        for agent in self.agents.drain(..) {
            self.slots[agent as usize] = NOBODY;
        }
    }

    /// Rebuilds the graph around these agents.
    pub(super) fn surround(&mut self, targets: &[u32], spread: Spread) {
        self.release_slots();
        self.agents.extend(targets);
        for (slot, &agent) in (0..).zip(targets) {
            self.slots[agent as usize] = slot;
        }
        let mut start = 0;
        for hops in 0..=LOCAL_LAYERS {
            let end = self.agents.len();
            self.within[hops] = end;
            self.neighbours.resize(end.max(self.neighbours.len()), Neighbours::default());
            let ring = self.neighbours[start..end].par_chunks_mut(256).zip(self.agents[start..].par_chunks(256));
            spread.each(ring, |(lists, agents)| {
                lists.iter_mut().zip(agents).for_each(|(list, &agent)| *list = self.occupancy.neighbours(agent));
            });
            if hops < LOCAL_LAYERS {
                self.give_slots(start..end);
            }
            start = end;
        }
    }

    fn give_slots(&mut self, ring: std::ops::Range<usize>) {
        for list in &mut self.neighbours[ring] {
            for other in &mut list.others[..list.count.into()] {
                let slot = &mut self.slots[*other as usize];
                if *slot == NOBODY {
                    *slot = self.agents.len() as u32;
                    self.agents.push(*other);
                }
                *other = *slot;
            }
        }
    }
}
