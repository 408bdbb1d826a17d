//! Clears a valid plan quickly, and gives up at the first violation.
//!
//! A *lane* checks one step after another. It keeps one bit a cell, set for obstacles and agents alike, and touches only
//! the agents that move.

use super::repeats::RepeatSieve;
use super::rules::{BAND_CELLS, GROUP, GroupMoves, MoveRules, WAIT, unpacked};
use crate::Instance;
use crate::plan::AuditReport;
use crate::plan::report::Tally;
use crate::support::bits::set_bits;
use crate::support::memory::{huge_zeros, prefetch};
use crate::support::simd::vectorised;
use crate::world::{Cell, Move};

/// On a map of more words than a core's cache holds, a word is asked for this many agents before it is needed.
const CACHED_WORDS: usize = 1 << 14;
const LOOKAHEAD: usize = 64;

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
    /// The moves of the step, by the band of the map that they start in. See [`GroupMoves`].
    bands: Vec<[Vec<u32>; 3]>,
    /// Origin and code of those that could meet another half way.
    held_up: Vec<[u32; 2]>,
    /// The [`MoveRules::box_key`] of some of those.
    boxes: Vec<u64>,
    sieve: RepeatSieve,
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
        let (lists, mut found) = (self.bands.as_flattened_mut(), GroupMoves::NONE);
        let (mut moved, mut left, mut arrived) = (0, 0, 0);
        let groups = codes.chunks(GROUP).zip(self.cells.chunks_mut(GROUP)).zip(rules.goals.chunks(GROUP));
        for (group, ((codes, cells), goals)) in groups.enumerate() {
            let movers = moving(codes);
            if movers == 0 {
                continue;
            }
            rules.move_group(codes, cells, goals, &mut found);
            let [0, allowed @ ..] = found.kinds.to_le_bytes() else { return None };
            self.tally.moves.iter_mut().zip(allowed).for_each(|(sum, count)| *sum += u64::from(count));
            moved += u64::from(movers.count_ones());
            (left, arrived) = (left + u64::from(found.left), arrived + u64::from(found.arrived));
            if found.arrived > 0 {
                let arrivals = set_bits(movers).filter(|&member| cells[member] == goals[member]);
                arrivals.for_each(|member| rules.note_arrival(group * GROUP + member, time));
            }
            for member in set_bits(movers) {
                lists[found.lists[member] as usize].push(found.packed[member]);
            }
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
        for (band, [plain, flat, solid]) in self.bands.iter_mut().enumerate() {
            let first = (band * BAND_CELLS) as Cell;
            listed += make_free_moves::<0>(rules, taken, first, plain, &mut self.held_up[listed..])?;
            listed += make_free_moves::<2>(rules, taken, first, flat, &mut self.held_up[listed..])?;
            listed += make_free_moves::<6>(rules, taken, first, solid, &mut self.held_up[listed..])?;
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
        // 1. Note the boxes of the strict diagonals, and of the moves that may be half of an exchange: in one each agent
        //    enters a cell that was held, and leaves one that is held again. Keep only the strict diagonals listed.
        self.boxes.resize(self.boxes.len().max(listed), 0);
        let (movers, boxes, taken) = (&mut self.held_up[..listed], &mut self.boxes[..listed], &self.taken[..]);
        let (mut noted, mut kept) = (0, 0);
        for index in 0..listed {
            let mover @ [from, code] = movers[index];
            let has_corners = rules.needs_its_box(code);
            (boxes[noted], movers[kept]) = (rules.box_key(mover), mover);
            noted += usize::from(has_corners | (taken[from as usize / 64] & bit(from) != 0));
            kept += usize::from(has_corners);
        }

        // 2. A strict diagonal needs the other corners of its box free.
        for (index, &[from, code]) in movers[..kept].iter().enumerate() {
            if let Some(later) = movers.get(index + LOOKAHEAD) {
                prefetch(rules.grid.free_words(), later[0] as usize / 64);
                prefetch(rules.grid.free_words(), rules.target(later) as usize / 64);
            }
            let corners = rules.corners(code);
            let is_free = |corner: u32| rules.grid.is_free_cell(from.wrapping_add(corner));
            corners.iter().fold(true, |all, &corner| all & is_free(corner)).then_some(())?;
        }
        (!self.sieve.finds_a_repeat(&mut boxes[..noted])).then_some(())
    }
}

/// [`Lane::make_free_moves`] for one list of the band that begins at `first`. Its moves need so many corners empty.
#[inline(always)]
fn make_free_moves<const CORNERS: usize>(
    rules: &MoveRules,
    taken: &mut [u64],
    first: Cell,
    movers: &mut Vec<u32>,
    held_up: &mut [[u32; 2]],
) -> Option<usize> {
    let (is_large, mut listed) = (taken.len() > CACHED_WORDS, 0);
    for (index, &word) in movers.iter().enumerate() {
        if is_large && let Some(later) = movers.get(index + LOOKAHEAD).map(|&word| unpacked(first, word)) {
            prefetch(taken, later[0] as usize / 64);
            prefetch(taken, rules.target(&later) as usize / 64);
        }
        let mover @ [from, code] = unpacked(first, word);
        let (to, mut may_go) = (rules.target(&mover), 1);
        for &corner in &rules.corners(code)[..CORNERS] {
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
