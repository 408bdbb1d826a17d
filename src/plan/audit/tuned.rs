//! Clears a valid plan quickly, and gives up at the first violation.
//!
//! A *lane* checks one step after another. It keeps one bit a cell, set for obstacles and agents alike, and touches only
//! the agents that move.

use std::sync::atomic::{AtomicU32, Ordering};

use rayon::prelude::*;

use super::displacement;
use crate::plan::AuditReport;
use crate::plan::report::Tally;
use crate::support::memory::{huge_zeros, prefetch};
use crate::support::simd::vectorised;
use crate::world::{Cell, Grid, Move};
use crate::{Instance, Moves};

/// On a map of more words than a core's cache holds, a word is asked for this many agents before it is needed.
const CACHED_WORDS: usize = 1 << 14;
const LOOKAHEAD: usize = 64;
/// Moves are made one band of so many cells at a time, whose bits stay in the cache meanwhile.
pub(super) const BAND_CELLS: usize = 1 << 21;
/// Agents whose moves are found together: one for each bit of a word.
pub(super) const GROUP: usize = 64;
const WAIT: u8 = 13;
/// A code and that of the opposite move sum to this.
const OPPOSITES_SUM: u32 = 2 * WAIT as u32;
/// Tables by code have an entry for every value of this many bits, so that a masked code needs no bounds check.
const CODE_BITS: u32 = 5;
const CODE_MASK: usize = (1 << CODE_BITS) - 1;
/// 2⁶⁴ over the golden ratio. The top bits of a product with it are a good hash.
const HASH_FACTOR: u64 = 0x9E37_79B9_7F4A_7C15;

/// What a move's code means on this grid.
#[derive(Clone, Copy, Default)]
struct Meaning {
    /// What it adds to a cell's index, wrapping.
    shift: u32,
    /// To the lowest corner of its bounding box.
    to_box: u32,
    /// The axes that it changes, a bit each.
    axes: u32,
    /// 1 in the byte whose index is the number of those axes, or in byte 0 for a move outside the model.
    kind: u32,
    /// To the other corners of its box: 0, 2 or 6. The `shift` stands in for those that it lacks, at the end.
    corners: [u32; 6],
    /// Which list of its band it joins. Strict moves are listed by their corners.
    list: usize,
}

pub(super) struct MoveRules<'a> {
    grid: &'a Grid,
    strict: bool,
    meanings: [Meaning; CODE_MASK + 1],
    goals: Vec<Cell>,
    arrivals: Vec<AtomicU32>,
}

impl<'a> MoveRules<'a> {
    pub(super) fn new(instance: &'a Instance) -> Self {
        let grid = instance.grid();
        let [row, plane] = grid.strides();
        let strict = instance.moves() == Moves::StrictDiagonal;
        let mut meanings = [Meaning { kind: 1, ..Meaning::default() }; CODE_MASK + 1];
        for (code, meaning) in (0..27).zip(&mut meanings) {
            let offset = displacement(code);
            let parts = [0, 1, 2].map(|axis| offset[axis] * [1, row, plane][axis] as i32);
            let axes: u32 = (0..3).map(|axis| u32::from(offset[axis] != 0) << axis).sum();
            if (grid.is_3d() || offset[2] == 0) && (instance.moves() != Moves::Straight || axes.count_ones() == 1) {
                let to_box = parts.iter().map(|&part| part.min(0)).sum::<i32>() as u32;
                let shift = parts.iter().sum::<i32>() as u32;
                let kind = 1 << (8 * axes.count_ones());
                let [x, y, z] = parts;
                let mut corners =
                    [x, y, z, x + y, x + z, y + z].map(|part| if part == 0 { shift } else { part as u32 });
                // Of the first three, a move along two axes has both its corners.
                corners[..3].sort_by_key(|&corner| corner == shift);
                let list = if strict { axes.count_ones().saturating_sub(1) as usize } else { 0 };
                *meaning = Meaning { shift, to_box, axes, kind, corners, list };
            }
        }
        Self {
            grid,
            strict,
            meanings,
            goals: instance.tasks().par_iter().with_min_len(1 << 16).map(|task| grid.cell(task.goal)).collect(),
            arrivals: (0..instance.agents()).map(|_| AtomicU32::new(0)).collect(),
        }
    }

    /// By agent, the last time at which it came to its goal.
    pub(super) fn into_arrivals(self) -> Vec<u32> {
        self.arrivals.into_iter().map(AtomicU32::into_inner).collect()
    }

    /// Of a move that is given by its origin and code.
    #[inline(always)]
    fn target(&self, &[from, code]: &[u32; 2]) -> Cell {
        from.wrapping_add(self.meanings[code as usize & CODE_MASK].shift)
    }

    /// Equal for two moves, given by origin and code, that must not be made in one step.
    #[inline]
    fn box_key(&self, [from, code]: [u32; 2]) -> u64 {
        let meaning = &self.meanings[code as usize & CODE_MASK];
        // Where diagonals may cross, the two directions of one diagonal are told from the others by their code.
        let shape = if self.strict { meaning.axes } else { code.max(OPPOSITES_SUM - code) };
        u64::from(from.wrapping_add(meaning.to_box)) << CODE_BITS | u64::from(shape)
    }

    /// Moves the agents through some steps without a check.
    pub(super) fn skip(&self, cells: &mut [Cell], steps: &[u8]) {
        const CHUNK: usize = 4096;
        let (agents, shifts) = (cells.len(), self.meanings.map(|meaning| meaning.shift));
        cells.par_chunks_mut(CHUNK).enumerate().for_each(|(chunk, cells)| {
            for codes in steps.chunks(agents) {
                for (cell, &code) in cells.iter_mut().zip(&codes[chunk * CHUNK..]) {
                    *cell = cell.wrapping_add(shifts[code as usize & CODE_MASK]);
                }
            }
        });
    }
}

/// One bit for each of up to 64 codes, set if it is not a wait.
#[inline(always)]
pub(super) fn moving(codes: &[u8]) -> u64 {
    const ONES: u64 = u64::MAX / 255;
    let (words, rest) = codes.as_chunks::<8>();
    let mut mask = rest.iter().rev().fold(0, |mask, &code| mask << 1 | u64::from(code != WAIT));
    for &word in words.iter().rev() {
        // Codes are below 128, so adding 127 carries into the top bit of exactly the bytes that differ from a wait.
        let differs = ((u64::from_le_bytes(word) ^ (ONES * u64::from(WAIT))) + ONES * 127) >> 7 & ONES;
        // The product gathers the lowest bit of each byte into the top byte.
        mask = mask << 8 | differs.wrapping_mul(0x0102_0408_1020_4080) >> 56;
    }
    mask
}

#[derive(Default)]
pub(super) struct Lane {
    taken: Vec<u64>,
    /// Where the agents stand in `taken`.
    pub(super) cells: Vec<Cell>,
    /// How many agents are off their goals.
    away: u64,
    pub(super) tally: Tally,
    /// Origin and code of each move of the step, by the band of the map that it starts in.
    bands: Vec<[Vec<[u32; 2]>; 3]>,
    /// Those of them that could meet another half way.
    held_up: Vec<[u32; 2]>,
    midpoints: Vec<u64>,
}

#[inline]
fn bit(cell: Cell) -> u64 {
    1 << (cell % 64)
}

impl Lane {
    /// Puts the agents on `cells`. `None`, here and below, is a violation.
    pub(super) fn place(&mut self, rules: &MoveRules, cells: &[Cell]) -> Option<()> {
        if self.taken.is_empty() {
            self.taken = huge_zeros(rules.grid.cell_count().div_ceil(64));
            self.taken.iter_mut().zip(0..).for_each(|(word, index)| *word = !rules.grid.free_bits(index * 64));
            self.held_up = vec![[0; 2]; cells.len()];
            self.bands.resize(self.taken.len().div_ceil(BAND_CELLS / 64), Default::default());
        }
        if self.cells != cells {
            let mut clash = 0;
            sweep(&mut self.taken, &self.cells, |&cell| cell, |word, bit| *word &= !bit)?;
            cells.clone_into(&mut self.cells);
            sweep(
                &mut self.taken,
                cells,
                |&cell| cell,
                |word, bit| clash |= std::mem::replace(word, *word | bit) & bit,
            )?;
            (clash == 0).then_some(())?;
            self.away = cells.iter().zip(&rules.goals).filter(|(cell, goal)| cell != goal).count() as u64;
        }
        Some(())
    }

    /// Moves the agents in `cells`, counts their moves and lists them in `bands`.
    #[inline(always)]
    fn advance(&mut self, rules: &MoveRules, time: u32, codes: &[u8]) -> Option<()> {
        let (bands, mut moved, mut left, mut arrived) = (&mut self.bands[..], 0, 0, 0);
        let groups = codes.chunks(GROUP).zip(self.cells.chunks_mut(GROUP)).zip(rules.goals.chunks(GROUP));
        for (group, ((codes, cells), goals)) in groups.enumerate() {
            let (mut mask, mut kinds) = (moving(codes), 0);
            moved += u64::from(mask.count_ones());
            while mask != 0 {
                let member = mask.trailing_zeros() as usize;
                mask &= mask - 1;
                let (code, from, goal) = (codes[member], cells[member], goals[member]);
                let meaning = &rules.meanings[code as usize & CODE_MASK];
                let to = from.wrapping_add(meaning.shift);
                cells[member] = to;
                kinds += meaning.kind;
                bands[from as usize / BAND_CELLS][meaning.list].push([from, code.into()]);
                left += u64::from(from == goal);
                if to == goal {
                    arrived += 1;
                    rules.arrivals[group * GROUP + member].fetch_max(time, Ordering::Relaxed);
                }
            }
            // A group has 64 moves at most, so no byte of the sum carries. Byte 0 counts those outside the model.
            let [0, allowed @ ..] = kinds.to_le_bytes() else { return None };
            self.tally.moves.iter_mut().zip(allowed).for_each(|(sum, count)| *sum += u64::from(count));
        }
        // Of the movers, all but those that left a goal were among the agents off theirs.
        self.tally.waits_off_goal += self.away + left - moved;
        self.away = self.away + left - arrived;
        Some(())
    }

    /// Empties `bands`. A move is made in `taken` at once if its target is free by then. The others are listed in
    /// `held_up`, and it gives their number. Both agents of an exchange are among them, as the first finds the second in its
    /// way and stays in the way of the second. A strict diagonal needs its whole box empty. That lists those that cut a corner,
    /// and both of two that cross, as each stands on a corner of the box whether it has moved or not.
    #[inline(always)]
    fn make_free_moves(&mut self, rules: &MoveRules) -> Option<usize> {
        let (taken, mut listed) = (&mut self.taken[..], 0);
        for [plain, flat, solid] in &mut self.bands {
            listed += make_free_moves::<0>(rules, taken, plain, &mut self.held_up[listed..])?;
            listed += make_free_moves::<2>(rules, taken, flat, &mut self.held_up[listed..])?;
            listed += make_free_moves::<6>(rules, taken, solid, &mut self.held_up[listed..])?;
        }
        Some(listed)
    }

    pub(super) fn step(&mut self, rules: &MoveRules, time: u32, codes: &[u8]) -> Option<()> {
        vectorised!(
            #[inline(always)]
            || {
                // 1. Move the agents that find their targets free.
                self.advance(rules, time, codes)?;
                let listed = self.make_free_moves(rules)?;

                // 2. Free the origins of the others, then take their targets. One that is still taken is an obstacle or
                //    another agent.
                let (taken, held_up, mut clash) = (&mut self.taken[..], &self.held_up[..listed], 0);
                sweep(taken, held_up, |&[from, _]| from, |word, bit| *word &= !bit)?;
                sweep(
                    taken,
                    held_up,
                    |mover| rules.target(mover),
                    |word, bit| clash |= std::mem::replace(word, *word | bit) & bit,
                )?;
                (clash == 0).then_some(())?;

                // 3. Look for exchanges, crossings and cut corners.
                self.check_midpoints(rules, listed)
            }
        )
    }

    /// An exchange and a crossing are both two moves with one bounding box.
    #[inline(always)]
    fn check_midpoints(&mut self, rules: &MoveRules, listed: usize) -> Option<()> {
        // 1. Shorten the list: in an exchange each agent enters a cell that was held, and leaves one that is held
        //    again.
        let mut kept = 0;
        for index in 0..listed {
            let [from, code] = self.held_up[index];
            self.held_up[kept] = [from, code];
            let is_diagonal = rules.meanings[code as usize & CODE_MASK].kind > 1 << 8;
            kept += usize::from(rules.strict & is_diagonal | (self.taken[from as usize / 64] & bit(from) != 0));
        }

        // 2. Put the boxes into a hash table that is a third full at most, and fail on a repeat. No key is 0, which
        //    marks an empty slot.
        let slots = (3 * kept + 2).next_power_of_two();
        self.midpoints.clear();
        self.midpoints.resize(slots, 0);
        let home = |key: u64| (key.wrapping_mul(HASH_FACTOR) >> (64 - slots.trailing_zeros())) as usize;
        let movers = &self.held_up[..kept];
        for (index, &[from, code]) in movers.iter().enumerate() {
            if let Some(&later) = movers.get(index + LOOKAHEAD) {
                prefetch(&self.midpoints, home(rules.box_key(later)));
                if rules.strict {
                    prefetch(rules.grid.free_words(), later[0] as usize / 64);
                    prefetch(rules.grid.free_words(), rules.target(&later) as usize / 64);
                }
            }
            if rules.strict {
                // A strict diagonal needs the other corners of its box free.
                let corners = rules.meanings[code as usize & CODE_MASK].corners;
                let is_free = |corner: u32| rules.grid.is_free_cell(from.wrapping_add(corner));
                corners.into_iter().fold(true, |all, corner| all & is_free(corner)).then_some(())?;
            }
            let key = rules.box_key([from, code]);
            let mut slot = home(key);
            while self.midpoints[slot] != 0 {
                (self.midpoints[slot] != key).then_some(())?;
                slot = (slot + 1) & (slots - 1);
            }
            self.midpoints[slot] = key;
        }
        Some(())
    }
}

/// [`Lane::make_free_moves`] for one list, whose moves need so many corners empty.
#[inline(always)]
fn make_free_moves<const CORNERS: usize>(
    rules: &MoveRules,
    taken: &mut [u64],
    movers: &mut Vec<[u32; 2]>,
    held_up: &mut [[u32; 2]],
) -> Option<usize> {
    let (is_large, mut listed) = (taken.len() > CACHED_WORDS, 0);
    for (index, &mover @ [from, code]) in movers.iter().enumerate() {
        if is_large && let Some(later) = movers.get(index + LOOKAHEAD) {
            prefetch(taken, later[0] as usize / 64);
            prefetch(taken, rules.target(later) as usize / 64);
        }
        let (to, mut may_go) = (rules.target(&mover), 1);
        for &corner in &rules.meanings[code as usize & CODE_MASK].corners[..CORNERS] {
            let corner = from.wrapping_add(corner);
            may_go &= !*taken.get(corner as usize / 64)? >> (corner % 64);
        }
        let target = taken.get_mut(to as usize / 64)?;
        let goes = may_go & !*target >> (to % 64);
        *target |= goes << (to % 64);
        taken[from as usize / 64] ^= goes << (from % 64);
        // Each is written, and kept by counting it, which spares a branch.
        (held_up[listed], listed) = (mover, listed + 1 - goes as usize);
    }
    movers.clear();
    Some(listed)
}

/// Calls `visit` with the word and bit of each item's cell. `None` if a cell lies outside the storage.
#[inline(always)]
fn sweep<T>(
    taken: &mut [u64],
    items: &[T],
    cell: impl Fn(&T) -> Cell,
    mut visit: impl FnMut(&mut u64, u64),
) -> Option<()> {
    let fetched = if taken.len() > CACHED_WORDS { items.get(LOOKAHEAD..).unwrap_or_default() } else { &[] };
    for (item, later) in items.iter().zip(fetched) {
        prefetch(taken, cell(later) as usize / 64);
        visit(taken.get_mut(cell(item) as usize / 64)?, bit(cell(item)));
    }
    for item in &items[fetched.len()..] {
        visit(taken.get_mut(cell(item) as usize / 64)?, bit(cell(item)));
    }
    Some(())
}

/// The same checks for a plan that comes one step at a time.
pub(crate) struct StepAudit<'a> {
    instance: &'a Instance,
    rules: MoveRules<'a>,
    lane: Lane,
    steps: u32,
}

impl<'a> StepAudit<'a> {
    pub(crate) fn new(instance: &'a Instance) -> Self {
        let (rules, mut lane) = (MoveRules::new(instance), Lane::default());
        let starts = Vec::from_iter(instance.tasks().iter().map(|task| instance.grid().cell(task.start)));
        lane.place(&rules, &starts).expect("an instance's starts are free and distinct");
        Self { instance, rules, lane, steps: 0 }
    }

    /// Whether the next step is valid. After one that is not, the audit is of no more use.
    pub(crate) fn passes(&mut self, moves: &[Move]) -> bool {
        self.steps += 1;
        self.lane.step(&self.rules, self.steps, bytemuck::cast_slice(moves)).is_some()
    }

    /// Of steps that have all passed.
    pub(crate) fn report(self) -> AuditReport {
        let ends = self.lane.cells.into_iter().map(|cell| self.instance.grid().point(cell)).collect();
        AuditReport::new(self.instance, self.steps as usize, self.lane.tally, ends, &self.rules.into_arrivals())
    }
}
