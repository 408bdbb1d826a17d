//! The search itself: forward by sets of cells, one set for each number of collisions, and back along one way.

use std::ops::Range;

use super::{
    BitPlanes, DOWN, DOWN_LEFT, DOWN_RIGHT, GRACE, MARGIN, MAX_COLLISIONS, PlaneBit, RIGHT, VACANT, flip, has,
};
use crate::search::path::Time;
use crate::search::router::Request;
use crate::support::random::Random;
use crate::support::simd::vectorised;
use crate::world::{CENTI_STRAIGHT, Move, MoveSet};

/// A path keeps off the goal of an agent that parks within this many steps, which might then park sooner.
const GOAL_CLEARANCE: usize = 10;
/// The wait and the four straight moves.
const NOT_DIAGONAL: u32 = 1 << 10 | 1 << 12 | 1 << 13 | 1 << 14 | 1 << 16;

/// A set of cells, and the planes of the step that it is about to take.
struct Wavefront<'a> {
    now: &'a [u64],
    planes: &'a [u64],
    /// The words of a plane and of a row.
    words: usize,
    row: usize,
}

impl Wavefront<'_> {
    /// Merges into `out`, which begins at word `first`, the vacant cells that an open edge or a wait leads to.
    #[inline(always)]
    fn merge_into<const DIAGONAL: bool>(&self, out: &mut [u64], first: usize, merge: impl Fn(u64, u64) -> u64) {
        let (count, above, below) = (out.len(), first - self.row, first + self.row);
        let now = |from: usize| &self.now[from..][..count];
        let plane = |plane: usize, from: usize| &self.planes[plane * self.words + from..][..count];
        let (here, before, after, up, down) = (now(first), now(first - 1), now(first + 1), now(above), now(below));
        let (right, right_before) = (plane(RIGHT, first), plane(RIGHT, first - 1));
        let (vacant, downward, from_up) = (plane(VACANT, first), plane(DOWN, first), plane(DOWN, above));
        for i in 0..count {
            // A shift by one moves along x, and a shift by 63 carries from the next word. An edge is kept at its left
            // or upper end, so it masks a move right or down before the shift, and a move left or up after.
            let rightward = (here[i] & right[i]) << 1 | (before[i] & right_before[i]) >> 63;
            let leftward = (here[i] >> 1 | after[i] << 63) & right[i];
            let reached = here[i] | rightward | leftward | up[i] & from_up[i] | down[i] & downward[i];
            out[i] = merge(out[i], reached & vacant[i]);
        }
        if DIAGONAL {
            // The same for the diagonals: one that falls to the right, and one that rises to the right.
            let (up_before, up_after, down_before, down_after) =
                (now(above - 1), now(above + 1), now(below - 1), now(below + 1));
            let (falling, falling_up, falling_before) =
                (plane(DOWN_RIGHT, first), plane(DOWN_RIGHT, above), plane(DOWN_RIGHT, above - 1));
            let (rising, rising_up, rising_after) =
                (plane(DOWN_LEFT, first), plane(DOWN_LEFT, above), plane(DOWN_LEFT, above + 1));
            for i in 0..count {
                let down_right = (up[i] & falling_up[i]) << 1 | (up_before[i] & falling_before[i]) >> 63;
                let down_left = (up[i] & rising_up[i]) >> 1 | (up_after[i] & rising_after[i]) << 63;
                let up_left = (down[i] >> 1 | down_after[i] << 63) & falling[i];
                let up_right = (down[i] << 1 | down_before[i] >> 63) & rising[i];
                out[i] |= (down_right | down_left | up_left | up_right) & vacant[i];
            }
        }
    }
}

impl BitPlanes<'_> {
    /// For each number of visitors evicted from `goal`, from when it is free for good.
    fn free_times(&self, goal: PlaneBit, most: usize) -> Vec<usize> {
        let (mut times, mut newest) = (Vec::new(), None);
        for time in (0..self.closing.len()).rev() {
            let visitor = self.visitor(goal, time);
            if visitor.is_some() && std::mem::replace(&mut newest, visitor) != visitor {
                times.push(time + 1);
                if times.len() > most {
                    return times;
                }
            }
        }
        times.push(0);
        times
    }

    /// Fills the reach at `time` in `rows` from that one step earlier. Returns the rows that hold any of it.
    #[inline(always)]
    fn advance<const DIAGONAL: bool>(&mut self, time: usize, layers: usize, rows: Range<usize>) -> Range<usize> {
        let (words, row) = (self.words, self.row_words);
        let (first, end) = (rows.start * row, rows.end * row);
        let (earlier, later) = self.reach.split_at_mut(time * layers * words);
        let (earlier, planes) = (&earlier[(time - 1) * layers * words..], &self.planes[time * self.empty.len()..]);
        for layer in 0..layers {
            let next = &mut later[layer * words..][..words];
            // The rows grow by one at most from step to step, so nothing staler than this is read.
            next[first - MARGIN * row..first].fill(0);
            next[end..end + MARGIN * row].fill(0);
            let next = &mut next[first..end];
            Wavefront { now: &earlier[layer * words..], planes, words, row }.merge_into::<DIAGONAL>(
                next,
                first,
                |_, new| new,
            );
            // For one more collision, the layer below moves as if no agent were on the map.
            if layer > 0 {
                let colliding = Wavefront { now: &earlier[(layer - 1) * words..], planes: &self.empty, words, row };
                colliding.merge_into::<DIAGONAL>(next, first, |old, new| old | new);
            }
            next.iter_mut().zip(&self.unclosed[first..end]).for_each(|(word, unclosed)| *word &= unclosed);
        }
        // Each merge counts by its words, and 32 more for setting it up. Diagonals take twice as long.
        self.work += ((2 * layers - 1) * (end - first + 32) / if DIAGONAL { 64 } else { 128 }) as u64 + 1;
        // The last layer holds all the others.
        let all = &later[(layers - 1) * words..][first..end];
        let blank_above = all.iter().position(|&word| word != 0).map_or(rows.len(), |word| word / row);
        rows.start + blank_above..rows.start + all.iter().rposition(|&word| word != 0).map_or(0, |word| word / row + 1)
    }

    /// The time and the number of collisions of the best arrival.
    #[inline(always)]
    fn search<const DIAGONAL: bool>(
        &mut self,
        request: &Request,
        [start, goal]: [PlaneBit; 2],
        layers: usize,
    ) -> Option<(usize, usize)> {
        let (words, row_bits) = (self.words, self.row_words * 64);
        let (most, toll, unit) = (usize::from(request.collisions), request.toll as usize, CENTI_STRAIGHT as usize);

        // 1. Give up at once if the goal is never free at a price within the limit.
        let free_times = self.free_times(goal, most);
        let (mut limit, mut best) = (request.limit as usize, None);
        let affordable = |(evicted, time): (usize, &usize)| time * unit + evicted * toll <= limit;
        if !free_times.iter().enumerate().any(affordable) || self.parked[goal].0 != Time::MAX {
            return None;
        }

        // 2. At time 0, every layer holds just the start.
        self.unclosed.copy_from_slice(&self.empty[..words]);
        self.reach[..layers * words].fill(0);
        (0..layers).for_each(|layer| flip(&mut self.reach[layer * words..], start));
        let (start_row, goal_row) = (start / row_bits, goal / row_bits);
        let across = if DIAGONAL { 0 } else { (start % row_bits).abs_diff(goal % row_bits) };
        let (mut rows, mut time) = (start_row..start_row + 1, 0);
        while !rows.is_empty() {
            // 3. An arrival pays a toll for each collision on its way, and for each later visitor of the goal. The
            //    search goes on for a cheaper one, which may come later with fewer tolls.
            let reached = |&layer: &usize| has(&self.reach[(time * layers + layer) * words..], goal);
            if rows.contains(&goal_row)
                && let Some(layer) = (0..layers).find(reached)
                && let Some(evicted) = free_times.iter().position(|&free| free <= time)
                && let cost = time * unit + (layer + evicted) * toll
                && layer + evicted <= most
                && cost <= limit
            {
                (limit, best) = (cost.saturating_sub(1), Some((time, layer)));
            }

            // 4. Keep to the rows from which the goal can still be reached in time. A detour beyond the rows of the
            //    start and the goal must come back, so it gets half of the spare steps.
            time += 1;
            let last = (limit / unit).min(self.horizon);
            let Some(left) = last.checked_sub(time) else { break };
            let Some(spare) = last.checked_sub(across + start_row.abs_diff(goal_row)) else { break };
            let top = goal_row.saturating_sub(left).max(start_row.min(goal_row).saturating_sub(spare / 2)).max(MARGIN);
            let bottom =
                (goal_row + left).min(start_row.max(goal_row) + spare / 2).min(words / self.row_words - MARGIN - 1);
            rows = top.max(rows.start - 1)..bottom.min(rows.end) + 1;

            // 5. Close the cells on which agents park now, and take the step.
            self.closing[time].iter().for_each(|&place| flip(&mut self.unclosed, place as PlaneBit));
            if !rows.is_empty() {
                rows = self.advance::<DIAGONAL>(time, layers, rows);
            }
        }
        best
    }

    /// Walks back from an arrival. It takes a diagonal only where it must, and chooses among equal ways by chance.
    fn trace(
        &self,
        [start, mut place]: [PlaneBit; 2],
        (arrival, mut layer): (usize, usize),
        layers: usize,
        random: &mut Random,
    ) -> Vec<Move> {
        let (mut moves, likes_waiting) = (vec![Move::WAIT; arrival], random.below(2) == 0);
        // Time that is idled away near the goal must be made up by diagonals near the start.
        let hurries = self.model.has_diagonals() && random.below(3) > 0;
        let row_bits = self.row_words * 64;
        let (start_x, start_y) = (start % row_bits, start / row_bits);
        let (mut x, mut y) = (place % row_bits, place / row_bits);
        for time in (1..=arrival).rev() {
            // 1. Sort the moves that lead here into sets: those with no collision, those with one, those from a cell
            //    where nobody parks soon, and those that, walked back, near the start on each of their axes.
            let reached = |place, layer| has(&self.reach[((time - 1) * layers + layer) * self.words..], place);
            let (mut clean, mut colliding, mut off_goals, mut towards_start) = (0, 0, 0, 0);
            for step in self.model.all {
                let (from, bit, [dx, dy, _]) = (self.moved(place, step.reversed()), 1 << step.0, step.offset());
                clean |= if reached(from, layer) & self.is_open(from, step, time) { bit } else { 0 };
                if layer > 0 && reached(from, layer - 1) && has(&self.empty, self.bit(from, step, 0)) {
                    colliding |= bit;
                }
                off_goals |= if self.parked[from].0 as usize >= time + GRACE + GOAL_CLEARANCE { bit } else { 0 };
                let gain = dx * x.cmp(&start_x) as i32 + dy * y.cmp(&start_y) as i32;
                towards_start |= if gain == step.axes() as i32 && gain > 0 { bit } else { 0 };
            }

            // 2. Spend a collision only if there is no other way.
            let mut choices = clean;
            if clean == 0 || !self.is_open(place, Move::WAIT, time) {
                (choices, layer) = (colliding, layer - 1);
            }

            // 3. Narrow the choice by each preference that leaves a move, and draw one.
            let towards_start = if hurries { towards_start } else { 0 };
            for preferred in [NOT_DIAGONAL, towards_start, off_goals, u32::from(likes_waiting) << Move::WAIT.0] {
                choices = if choices & preferred == 0 { choices } else { choices & preferred };
            }
            let step =
                MoveSet(choices).nth(random.below(choices.count_ones() as usize)).expect("what was reached has a way");
            let [dx, dy, _] = step.offset();
            (x, y) = (x.wrapping_add_signed(-dx as isize), y.wrapping_add_signed(-dy as isize));
            (moves[time - 1], place) = (step, self.moved(place, step.reversed()));
        }
        moves
    }

    /// The moves of a path with the earliest arrival, tolls counted as time.
    pub(super) fn earliest(&mut self, request: &Request, random: &mut Random) -> Option<Vec<Move>> {
        let ends = [self.place(request.start), self.place(self.context.goal(request.agent))];
        let layers = usize::from(request.collisions).min(MAX_COLLISIONS) + 1;
        let arrival = vectorised!(
            #[inline(always)]
            || match self.model.has_diagonals() {
                true => self.search::<true>(request, ends, layers),
                false => self.search::<false>(request, ends, layers),
            },
        )?;
        Some(self.trace(ends, arrival, layers, random))
    }
}
