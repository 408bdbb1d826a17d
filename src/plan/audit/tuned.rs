//! Clears a valid plan quickly, and gives up at the first violation.
//!
//! A step can be checked knowing only the positions before it, so each core takes its own stretch of time (a lane).
//! A lane keeps one bit a cell, set for obstacles and agents alike, and touches only the agents that move.

use std::sync::atomic::{AtomicU32, Ordering};

use rayon::prelude::*;

use super::displacement;
use crate::plan::report::Tally;
use crate::plan::{Recording, Report};
use crate::world::{Cell, Grid, Move};
use crate::{Error, Instance, Moves, Result};

/// The least work that is worth another thread.
pub(super) const MOVES_PER_LANE: usize = 1 << 16;
/// The memory that all lanes together may take.
const LANE_BYTES: usize = 384 << 20;
const WAIT: u8 = 13;

/// What a move's code means on this grid.
#[derive(Clone, Copy, Default)]
struct Meaning {
    shift: u32,
    /// To the lowest corner of its bounding box.
    to_box: u32,
    /// The axes that it changes, a bit each; 0 for a move outside the model.
    axes: u32,
    /// Its part of the shift along each axis.
    parts: [u32; 3],
}

struct Rules<'a> {
    grid: &'a Grid,
    strict: bool,
    meanings: [Meaning; 32],
    goals: Vec<Cell>,
    arrivals: Vec<AtomicU32>,
}

impl<'a> Rules<'a> {
    fn new(instance: &'a Instance) -> Self {
        let grid = instance.grid();
        let [row, plane] = grid.strides();
        let mut meanings = [Meaning::default(); 32];
        for (code, meaning) in (0..27).zip(&mut meanings) {
            let offset = displacement(code);
            let parts = [0, 1, 2].map(|axis| offset[axis] * [1, row, plane][axis] as i32);
            let axes: u32 = (0..3).map(|axis| u32::from(offset[axis] != 0) << axis).sum();
            if (grid.is_3d() || offset[2] == 0) && (instance.moves() != Moves::Straight || axes.count_ones() == 1) {
                let to_box = parts.iter().map(|&part| part.min(0)).sum::<i32>() as u32;
                let shift = parts.iter().sum::<i32>() as u32;
                *meaning = Meaning { shift, to_box, axes, parts: parts.map(|part| part as u32) };
            }
        }
        Self {
            grid,
            strict: instance.moves() == Moves::StrictDiagonal,
            meanings,
            goals: instance.tasks().iter().map(|task| grid.cell(task.goal)).collect(),
            arrivals: (0..instance.agents()).map(|_| AtomicU32::new(0)).collect(),
        }
    }

    /// Moves the agents through some steps without a check.
    fn skip(&self, cells: &mut [Cell], steps: &[u8]) {
        const CHUNK: usize = 4096;
        let (agents, shifts) = (cells.len(), self.meanings.map(|meaning| meaning.shift));
        cells.par_chunks_mut(CHUNK).enumerate().for_each(|(chunk, cells)| {
            for codes in steps.chunks(agents) {
                for (cell, &code) in cells.iter_mut().zip(&codes[chunk * CHUNK..]) {
                    *cell = cell.wrapping_add(shifts[code as usize & 31]);
                }
            }
        });
    }
}

/// One bit for each of up to 64 codes, set if it is not a wait.
#[inline]
fn moving(codes: &[u8]) -> u64 {
    const ONES: u64 = u64::MAX / 255;
    let (words, rest) = codes.as_chunks::<8>();
    let mut mask = rest.iter().rev().fold(0, |mask, &code| mask << 1 | u64::from(code != WAIT));
    for &word in words.iter().rev() {
        // Codes are below 128, so adding 127 carries into the top bit of exactly the bytes that differ from a wait.
        let differs = ((u64::from_le_bytes(word) ^ (ONES * u64::from(WAIT))) + ONES * 127) >> 7 & ONES;
        mask = mask << 8 | differs.wrapping_mul(0x0102_0408_1020_4080) >> 56;
    }
    mask
}

#[derive(Default)]
struct Lane {
    taken: Vec<u64>,
    /// Where the agents stand in `taken`.
    cells: Vec<Cell>,
    away: u64,
    tally: Tally,
    /// Origin and target of each move of the step.
    edges: Vec<[Cell; 2]>,
    /// Origin and code of the moves that could meet another half way.
    suspects: Vec<[u32; 2]>,
    midpoints: Vec<u64>,
}

#[inline]
fn bit(cell: Cell) -> u64 {
    1 << (cell % 64)
}

impl Lane {
    /// Puts the agents on `cells`. `None`, here and below, is a violation.
    fn place(&mut self, rules: &Rules, cells: &[Cell]) -> Option<()> {
        if self.taken.is_empty() {
            let words = 0..rules.grid.cell_count().div_ceil(64) as u32;
            self.taken = words.map(|word| !rules.grid.free_bits(word * 64)).collect();
            (self.edges, self.suspects) = (vec![[0; 2]; cells.len()], vec![[0; 2]; cells.len()]);
        }
        if self.cells != cells {
            self.cells.iter().for_each(|&cell| self.taken[cell as usize / 64] &= !bit(cell));
            cells.clone_into(&mut self.cells);
            take(&mut self.taken, cells.iter().copied())?;
            self.away = cells.iter().zip(&rules.goals).filter(|(cell, goal)| cell != goal).count() as u64;
        }
        Some(())
    }

    fn step(&mut self, rules: &Rules, time: u32, codes: &[u8]) -> Option<()> {
        let (taken, edges, suspects) = (&mut self.taken[..], &mut self.edges[..], &mut self.suspects[..]);
        let (mut movers, mut suspected, mut left, mut arrived) = (0, 0, 0, 0);
        let mut by_axes = [0_u32; 8];
        let groups = codes.chunks(64).zip(self.cells.chunks_mut(64)).zip(rules.goals.chunks(64));
        for (group, ((codes, cells), goals)) in groups.enumerate() {
            let mut mask = moving(codes);
            while mask != 0 {
                let member = mask.trailing_zeros() as usize;
                mask &= mask - 1;
                let (code, from, goal) = (codes[member], cells[member], goals[member]);
                let meaning = &rules.meanings[code as usize & 31];
                let to = from.wrapping_add(meaning.shift);
                cells[member] = to;
                by_axes[meaning.axes as usize & 7] += 1;
                (edges[movers], suspects[movers]) = ([from, to], [from, code.into()]);
                movers += 1;
                left += u64::from(from == goal);
                if to == goal {
                    arrived += 1;
                    rules.arrivals[group * 64 + member].fetch_max(time, Ordering::Relaxed);
                }
            }
        }
        (by_axes[0] == 0).then_some(())?;
        // Each pass is short and has no branch, so that many of its cache misses are in flight at once.
        let edges = &edges[..movers];
        for (mover, &[_, to]) in edges.iter().enumerate() {
            suspects[suspected] = suspects[mover];
            suspected += usize::from(rules.strict | (taken.get(to as usize / 64)? & bit(to) != 0));
        }
        edges.iter().for_each(|&[from, _]| taken[from as usize / 64] &= !bit(from));
        take(taken, edges.iter().map(|&[_, to]| to))?;
        for (axes, &count) in by_axes.iter().enumerate().skip(1) {
            self.tally.moves[axes.count_ones() as usize - 1] += u64::from(count);
        }
        self.tally.waits_off_goal += self.away + left - movers as u64;
        self.away = self.away + left - arrived;
        self.check_midpoints(rules, suspected)
    }

    /// An exchange and a crossing are both two moves with one bounding box.
    fn check_midpoints(&mut self, rules: &Rules, suspected: usize) -> Option<()> {
        let mut kept = 0;
        for suspect in 0..suspected {
            // In an exchange each agent enters a cell that was held, and leaves one that is held again.
            let [from, code] = self.suspects[suspect];
            self.suspects[kept] = [from, code];
            kept += usize::from(rules.strict | (self.taken[from as usize / 64] & bit(from) != 0));
        }
        let slots = (4 * kept + 2).next_power_of_two();
        self.midpoints.clear();
        self.midpoints.resize(slots, 0);
        for &[from, code] in &self.suspects[..kept] {
            let meaning = &rules.meanings[code as usize & 31];
            if rules.strict {
                let [x, y, z] = meaning.parts;
                let corners = [x, y, z, x.wrapping_add(y), x.wrapping_add(z), y.wrapping_add(z)];
                corners.iter().all(|&corner| rules.grid.is_free_cell(from.wrapping_add(corner))).then_some(())?;
            }
            // Where diagonals may cross, the two directions of one diagonal are told from the others by their code.
            let shape = if rules.strict { meaning.axes } else { code.max(26 - code) };
            let key = u64::from(from.wrapping_add(meaning.to_box)) << 5 | u64::from(shape);
            let mut slot = (key.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (64 - slots.trailing_zeros())) as usize;
            while self.midpoints[slot] != 0 {
                (self.midpoints[slot] != key).then_some(())?;
                slot = (slot + 1) & (slots - 1);
            }
            self.midpoints[slot] = key;
        }
        Some(())
    }
}

/// Sets the bits of cells that must all be clear.
#[inline]
fn take(taken: &mut [u64], cells: impl Iterator<Item = Cell>) -> Option<()> {
    let mut clash = 0;
    for cell in cells {
        let word = taken.get_mut(cell as usize / 64)?;
        clash |= *word & bit(cell);
        *word |= bit(cell);
    }
    (clash == 0).then_some(())
}

/// Cuts steps into at most `lanes` stretches of about equal work, and gives the step at which each ends.
fn share_out(steps: &[u8], agents: usize, lanes: usize) -> Vec<usize> {
    let count = steps.len() / agents;
    if lanes == 1 {
        return vec![count];
    }
    // A sample of the agents shows well enough how many move.
    let work = |codes: &[u8]| 4 + codes.iter().step_by(agents.div_ceil(64)).filter(|&&code| code != WAIT).count();
    let total: usize = steps.chunks(agents).map(work).sum();
    let (mut ends, mut done) = (Vec::new(), 0);
    for (step, codes) in steps.chunks(agents).enumerate() {
        done += work(codes);
        if done * lanes >= total * (ends.len() + 1) {
            ends.push(step + 1);
        }
    }
    ends
}

/// Checks a run of steps that begins at `first_step`, and moves `cells` to its end.
fn clear_run(rules: &Rules, lanes: &mut [Lane], cells: &mut Vec<Cell>, first_step: usize, run: &[u8]) -> Option<()> {
    let agents = cells.len();
    let mut stretches = Vec::new();
    let mut begin = 0;
    for end in share_out(run, agents, lanes.len()) {
        if let Some((_, earlier, _)) = stretches.last() {
            rules.skip(cells, *earlier);
        }
        stretches.push((first_step + begin, &run[begin * agents..end * agents], cells.clone()));
        begin = end;
    }
    lanes.par_iter_mut().zip(&stretches).try_for_each(|(lane, (first, steps, cells))| {
        lane.place(rules, cells)?;
        steps.chunks(agents).zip(*first as u32 + 1..).try_for_each(|(codes, time)| lane.step(rules, time, codes))
    })?;
    // The lane that reached the end goes first next time: its agents are in place.
    lanes.swap(0, stretches.len() - 1);
    cells.clone_from(&lanes[0].cells);
    Some(())
}

/// The report of a valid plan, and `None` for any other.
pub(super) fn clear(instance: &Instance, recording: &Recording, moves_per_lane: usize) -> Result<Option<Report>> {
    let (grid, agents) = (instance.grid(), instance.agents());
    let rules = Rules::new(instance);
    let affordable = LANE_BYTES / (grid.cell_count() / 8 + 32 * agents);
    let useful = agents * recording.steps() / moves_per_lane;
    let mut lanes = Vec::new();
    lanes.resize_with(rayon::current_num_threads().min(affordable).min(useful).max(1), Lane::default);
    let mut cells: Vec<Cell> = instance.tasks().iter().map(|task| grid.cell(task.start)).collect();
    let outcome = recording.replay_runs::<Option<Error>>(|first_step, run: &[Move]| {
        clear_run(&rules, &mut lanes, &mut cells, first_step, bytemuck::cast_slice(run)).ok_or(None)
    });
    if let Err(cause) = outcome {
        return cause.map_or(Ok(None), Err);
    }
    let tally = Tally {
        moves: [0, 1, 2].map(|axes| lanes.iter().map(|lane| lane.tally.moves[axes]).sum()),
        waits_off_goal: lanes.iter().map(|lane| lane.tally.waits_off_goal).sum(),
    };
    let arrivals: Vec<u32> = rules.arrivals.into_iter().map(AtomicU32::into_inner).collect();
    let ends = cells.into_iter().map(|cell| grid.point(cell)).collect();
    Ok(Some(Report::new(instance, recording.steps(), tally, ends, &arrivals)))
}
