//! The radius graph, built only as far as it affects the targets.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use rayon::prelude::*;

use super::Parallelism;
use crate::network::reference::neighbourhood;
use crate::network::shape::{LOCAL_LAYERS, NEIGHBOURS, RADIUS};
use crate::network::snapshot::Snapshot;
use crate::support::bits::set_bits;
use crate::support::memory::prefetch;
use crate::world::{MAX_AGENTS, Offset};

/// An agent's index fits this many bits. That leaves 36 for a cell, which fits 34 with the margin.
const AGENT_BITS: u32 = 28;
const NOBODY: u32 = (1 << AGENT_BITS) - 1;
const _: () = assert!(MAX_AGENTS <= NOBODY as usize);
/// Agents whose neighbours are looked for together.
const BATCH: usize = 32;
const SPAN: usize = 2 * RADIUS as usize + 1;
/// Agents in one task of the passes that take nanoseconds an agent.
const PIECE: usize = 1 << 14;
/// The filter's size, unless the map has fewer cells. One empty cell in this many costs a needless look-up.
const FILTER_BITS_PER_AGENT: u64 = 256;

/// The agents that one agent attends to, nearest first.
#[derive(Clone, Copy, Default)]
pub(super) struct Neighbours {
    pub(super) count: u8,
    /// Indices into [`neighbourhood`].
    pub(super) offsets: [u8; NEIGHBOURS],
    /// Their slots in the [`NeighbourGraph`]. In the outermost ring, whose neighbours have no slot, the agents
    /// themselves.
    pub(super) others: [u32; NEIGHBOURS],
}

/// The cells of the neighbourhood that lie along one line in x.
struct NeighbourLine {
    /// From an agent's cell to the cell `RADIUS` before the line's middle.
    start: i64,
    /// Which of the `SPAN` cells from there on are within the radius.
    within: u8,
    /// Their indices into [`neighbourhood`].
    offsets: [u8; SPAN + 1],
}

/// An agent's cell and the next agent of its chain.
#[derive(Clone, Copy)]
struct ChainLink(u64);

impl ChainLink {
    #[inline]
    fn cell(self) -> u64 {
        self.0 >> AGENT_BITS
    }

    #[inline]
    fn next(self) -> u32 {
        self.0 as u32 & NOBODY
    }
}

/// Who stands where, in memory that grows with the agents and not with the map: a bit filter that answers for a line
/// of cells at once, before a chained hash table. Both hash a cell to its lowest bits, so neighbours share cache lines.
#[derive(Default)]
struct Occupancy {
    size: [u32; 3],
    /// Cells between neighbours along y and z, with a margin so that no offset wraps round onto an agent.
    strides: [u64; 2],
    lines: Vec<NeighbourLine>,
    /// From an agent's cell to each offset of [`neighbourhood`].
    steps: Vec<i64>,
    filter: Vec<AtomicU64>,
    /// The first agent of each chain.
    buckets: Vec<AtomicU32>,
    /// By agent.
    links: Vec<ChainLink>,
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
                self.lines.push(NeighbourLine { start, within: 0, offsets: [0; SPAN + 1] });
                self.lines.len() - 1
            });
            self.lines[line].within |= 1 << (x + RADIUS);
            self.lines[line].offsets[(x + RADIUS) as usize] = index as u8;
        }
    }

    fn fill(&mut self, snapshot: &Snapshot, parallelism: Parallelism) {
        if self.size != snapshot.size {
            self.lay_out(snapshot.size);
        }

        // 1. Size and clear the tables. Their lengths are powers of two, so a mask is the hash.
        let ([row, plane], agents) = (self.strides, snapshot.agents());
        let bits = (plane * u64::from(self.size[2])).min(agents as u64 * FILTER_BITS_PER_AGENT);
        self.filter.resize_with(bits.div_ceil(64).next_power_of_two() as usize, AtomicU64::default);
        self.buckets.resize_with((2 * agents).next_power_of_two(), AtomicU32::default);
        self.links.resize(agents, ChainLink(0));
        parallelism.each(self.filter.par_chunks_mut(4 * PIECE), |words| words.fill_with(AtomicU64::default));
        parallelism.each(self.buckets.par_chunks_mut(8 * PIECE), |buckets| buckets.fill_with(|| NOBODY.into()));

        // 2. Set each agent's bit in the filter, and put the agent at the head of its bucket's chain.
        let (filter, buckets, [x, y, z]) = (&self.filter[..], &self.buckets[..], &snapshot.position);
        parallelism.each(self.links.par_chunks_mut(PIECE).enumerate(), |(piece, links)| {
            let cell = |agent: usize| u64::from(x[agent]) + u64::from(y[agent]) * row + u64::from(z[agent]) * plane;
            let word = |cell: u64| (cell / 64) as usize & (filter.len() - 1);
            let bucket = |cell: u64| cell as usize & (buckets.len() - 1);
            for (index, link) in links.iter_mut().enumerate() {
                // An atomic instruction waits for its cache line, and nothing overtakes it.
                let agent = piece * PIECE + index;
                let (soon, cell) = (cell((agent + BATCH).min(agents - 1)), cell(agent));
                prefetch(filter, word(soon));
                prefetch(buckets, bucket(soon));
                filter[word(cell)].fetch_or(1 << (cell % 64), Relaxed);
                *link = ChainLink(cell << AGENT_BITS | u64::from(buckets[bucket(cell)].swap(agent as u32, Relaxed)));
            }
        });
    }

    #[inline]
    fn bucket(&self, cell: u64) -> usize {
        cell as usize & (self.buckets.len() - 1)
    }

    /// The offsets around a cell that pass the filter, one bit each, so that the lowest is the nearest.
    #[inline]
    fn filter_hits(&self, cell: u64) -> u128 {
        let word = |index: u64| u128::from(self.filter[index as usize & (self.filter.len() - 1)].load(Relaxed));
        // All lines are read before any is looked into, so that a wrong guess at a branch holds up no cache miss.
        let (mut found, mut occupied) = ([0_u8; SPAN * SPAN], 0_u64);
        for (index, line) in self.lines.iter().enumerate() {
            let start = cell.wrapping_add_signed(line.start);
            found[index] = ((word(start / 64 + 1) << 64 | word(start / 64)) >> (start % 64)) as u8 & line.within;
            occupied |= u64::from(found[index] != 0) << index;
        }
        let mut filter_hits = 0;
        for index in set_bits(occupied) {
            for place in set_bits(found[index]) {
                // `SPAN` is 7, so the mask changes nothing and spares a bounds check.
                filter_hits |= 1 << self.lines[index].offsets[place & SPAN];
            }
        }
        filter_hits
    }

    /// Finds the neighbours of at most [`BATCH`] agents. Each step is taken for all before the next, and fetches what
    /// the next one reads, because around few targets nearly every read misses the cache.
    fn find(&self, agents: &[u32], lists: &mut [Neighbours]) {
        // 1. Read the agents' cells.
        let (mut cells, mut filter_hits) = ([0; BATCH], [0; BATCH]);
        for index in 0..agents.len() {
            cells[index] = self.links[agents[index] as usize].cell();
        }

        // 2. Ask the filter which cells around them may be occupied.
        let bucket = |index: usize, offset: usize| self.bucket(cells[index].wrapping_add_signed(self.steps[offset]));
        for index in 0..agents.len() {
            filter_hits[index] = self.filter_hits(cells[index]);
            set_bits(filter_hits[index])
                .take(NEIGHBOURS)
                .for_each(|offset| prefetch(&self.buckets, bucket(index, offset)));
        }

        // 3. Look those up, nearest first. Each result is written, and kept by counting it if somebody is there.
        for (index, list) in lists.iter_mut().enumerate() {
            list.count = 0;
            for offset in set_bits(filter_hits[index]) {
                let cell = cells[index].wrapping_add_signed(self.steps[offset]);
                let mut other = self.buckets[self.bucket(cell)].load(Relaxed);
                while other != NOBODY && self.links[other as usize].cell() != cell {
                    other = self.links[other as usize].next();
                }
                list.offsets[usize::from(list.count)] = offset as u8;
                list.others[usize::from(list.count)] = other;
                list.count += u8::from(other != NOBODY);
                if usize::from(list.count) == NEIGHBOURS {
                    break;
                }
            }
        }
    }
}

/// Some targets and the agents within two hops of them, numbered in slots: the targets first, then ring by ring.
#[derive(Default)]
pub(super) struct NeighbourGraph {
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

impl NeighbourGraph {
    /// Notes where every agent stands.
    pub(super) fn locate(&mut self, snapshot: &Snapshot, parallelism: Parallelism) {
        self.release_slots();
        self.slots.resize(snapshot.agents(), NOBODY);
        self.occupancy.fill(snapshot, parallelism);
    }

    fn release_slots(&mut self) {
        for agent in self.agents.drain(..) {
            self.slots[agent as usize] = NOBODY;
        }
    }

    /// Rebuilds the graph around these agents.
    pub(super) fn surround(&mut self, targets: &[u32], parallelism: Parallelism) {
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
            let ring = self.agents[start..].par_chunks(BATCH).zip(self.neighbours[start..end].par_chunks_mut(BATCH));
            parallelism.each(ring, |(agents, lists)| self.occupancy.find(agents, lists));
            if hops < LOCAL_LAYERS {
                self.give_slots(start..end);
            }
            start = end;
        }
    }

    /// Replaces the agents in a ring's lists by their slots. Those that have none yet become the next ring.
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
