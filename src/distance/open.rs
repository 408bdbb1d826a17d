//! Where no obstacle is near, the remaining cost is a formula and needs no field.

use super::patch::{HOP, Patch, ROW_BYTES, Sheet, weighted_label};
use super::window::Window;
use super::{COSTS, Probe, Slack};
use crate::world::{Grid, Move, Point};

/// Obstacles are counted in cubes of 2² cells a side.
const CUBE_BITS: u32 = 2;

/// In hundredths. It is less than a key is charged for an agent that comes head on.
const HASTE: u16 = 1;

/// By axis and move code, the move's offset plus one.
const OFFSETS: [[u16; 32]; 3] = {
    let mut offsets = [[0; 32]; 3];
    let mut index = 0;
    while index < 3 * 32 {
        offsets[index / 32][index % 32] = (Move(index as u8 % 32).offset()[index / 32] + 1) as u16;
        index += 1;
    }
    offsets
};

/// With diagonals, the three spans cost 100·most + 41·middle + 32·least. That is 41·sum + 59·most − 9·least, which needs
/// no sorting.
#[inline(always)]
fn span_weights(has_diagonals: bool) -> [u16; 3] {
    if has_diagonals { [41, 59, 9] } else { [100, 0, 0] }
}

/// Products may wrap: only small differences of the results are used.
#[inline(always)]
fn cost_of_spans([of_sum, of_most, of_least]: [u16; 3], a: u16, b: u16, c: u16) -> u16 {
    let sum = a.wrapping_add(b).wrapping_add(c).wrapping_mul(of_sum);
    sum.wrapping_add(a.max(b).max(c).wrapping_mul(of_most)).wrapping_sub(a.min(b).min(c).wrapping_mul(of_least))
}

/// The slack of every move on an empty map.
#[inline(always)]
pub(super) fn open_slack(here: Point, goal: Point, has_diagonals: bool) -> Slack {
    let weights = span_weights(has_diagonals);
    let cost = |a: u16, b: u16, c: u16| cost_of_spans(weights, a, b, c);
    // The offsets are one too large, so the goal is moved by one as well.
    let span = |axis: usize, offset: u16| (here[axis] as u16 + offset).abs_diff(goal[axis] as u16 + 1);
    let now = cost(span(0, 1), span(1, 1), span(2, 1));
    let mut slack = [0; 32];
    for lane in 0..32 {
        let then = cost(span(0, OFFSETS[0][lane]), span(1, OFFSETS[1][lane]), span(2, OFFSETS[2][lane]));
        slack[lane] = COSTS[lane].wrapping_add(then).wrapping_sub(now);
    }
    slack
}

/// The same with diagonals for a lazy agent, which pays a little for each coordinate that it changes early.
#[inline(always)]
pub(super) fn lazy_slack(here: Point, goal: Point) -> Slack {
    let [x, y, z] = [here[0].abs_diff(goal[0]), here[1].abs_diff(goal[1]), here[2].abs_diff(goal[2])];
    let charge = |span: u32| if span < x.max(y).max(z) { HASTE } else { 0 };
    let (charges, mut slack) = ([charge(x), charge(y), charge(z)], open_slack(here, goal, true));
    for lane in 0..32 {
        let of = |axis: usize| if OFFSETS[axis][lane] == 1 { 0 } else { charges[axis] };
        slack[lane] += of(0) + of(1) + of(2);
    }
    slack
}

/// The one move that has no such slack.
#[inline(always)]
pub(super) fn lazy_move(here: Point, goal: Point) -> Move {
    let [x, y, z] = [0, 1, 2].map(|axis| goal[axis] as i32 - here[axis] as i32);
    let most = x.abs().max(y.abs()).max(z.abs());
    let along = |way: i32| i32::from(way == most) - i32::from(way == -most);
    Move((i32::from(Move::WAIT.0) + along(x) + 3 * along(y) + 9 * along(z)) as u8)
}

/// The labels of the patch around a probe in a window without obstacles.
#[inline(always)]
pub(super) fn open_patch<const MOVES: usize>(probe: &Probe, window: Window, counts_hops: bool, sheet: &mut Sheet) {
    // With diagonals, the number of moves is the longest span.
    let hop_weights = if MOVES > 6 { [0, 1, 0] } else { [1, 0, 0] };
    let weights = if counts_hops { hop_weights } else { span_weights(MOVES > 6) };
    let cost = |a: u16, b: u16, c: u16| cost_of_spans(weights, a, b, c);
    // Both ends are moved along, so that no coordinate falls below zero.
    let span = |axis: usize, offset: i16| {
        (probe.here[axis] as u16 + 16).wrapping_add_signed(offset).abs_diff(probe.goal.point[axis] as u16 + 16)
    };
    let now = cost(span(0, 0), span(1, 0), span(2, 0));
    Patch::<MOVES>::fill_labels(
        sheet,
        window,
        probe.here,
        #[inline(always)]
        |dy, dz| {
            let (across, up, mut row) = (span(1, dy as i16), span(2, dz as i16), [0; ROW_BYTES]);
            for (lane, label) in (0..).zip(&mut row) {
                let farther =
                    cost(span(0, lane - Patch::<MOVES>::REACH[0] as i16), across, up).wrapping_sub(now) as i16;
                *label =
                    if counts_hops { ((48 - farther) as u16 % 3 + 1) as u8 * HOP } else { weighted_label(farther) };
            }
            row
        },
    );
}

/// The moves without slack on an empty map.
#[inline(always)]
pub(super) fn best_open_moves(here: Point, goal: Point, has_diagonals: bool) -> u32 {
    // For each axis: its span, and what a step towards the goal along it adds to a move's code.
    let axis = |axis: usize, weight: i32| {
        (here[axis].abs_diff(goal[axis]), (goal[axis] as i32 - here[axis] as i32).signum() * weight)
    };
    let ((a, x), (b, y), (c, z)) = (axis(0, 1), axis(1, 3), axis(2, 9));
    // With diagonals, a move that shortens a span must also shorten every span that is at least as long.
    let along = |span: u32| i32::from(a >= span) * x + i32::from(b >= span) * y + i32::from(c >= span) * z;
    let [first, second, third] = if has_diagonals { [along(a), along(b), along(c)] } else { [x, y, z] };
    let bit = |from_wait: i32| 1 << (i32::from(Move::WAIT.0) + from_wait);
    (bit(first) | bit(second) | bit(third)) & !(1 << Move::WAIT.index())
}

/// Tells at once whether a box is free of obstacles. It may deny one that ends within three cells of an obstacle.
pub(super) struct Clearance {
    size: [u32; 3],
    /// Cubes along each axis, plus one.
    counts: [usize; 3],
    /// For each corner, the cubes with an obstacle that lie below it on all axes.
    sums: Vec<u32>,
}

impl Clearance {
    pub(super) fn new(grid: &Grid) -> Self {
        let size = grid.size();
        let counts = size.map(|side| side.div_ceil(1 << CUBE_BITS) as usize + 1);
        let mut clearance = Self { size, counts, sums: vec![0; counts.iter().product()] };
        grid.for_each_obstacle(|point| {
            let corner = clearance.index(point.map(|at| (at >> CUBE_BITS) + 1));
            clearance.sums[corner] = 1;
        });
        // Running sums along each axis in turn make the marks into counts.
        for (axis, step) in [1, counts[0], counts[0] * counts[1]].into_iter().enumerate() {
            for line in clearance.sums.chunks_mut(step * counts[axis]) {
                (step..line.len()).for_each(|index| line[index] += line[index - step]);
            }
        }
        clearance
    }

    fn index(&self, [x, y, z]: [u32; 3]) -> usize {
        (z as usize * self.counts[1] + y as usize) * self.counts[0] + x as usize
    }

    pub(super) fn is_clear(&self, window: Window) -> bool {
        let ends = [window.origin.map(|at| at >> CUBE_BITS), window.end().map(|at| at.div_ceil(1 << CUBE_BITS))];
        // Inclusion and exclusion over the box's eight corners counts the cubes inside it that have an obstacle.
        let signed = |corner: usize| {
            let sum = self.sums[self.index([0, 1, 2].map(|axis| ends[corner >> axis & 1][axis]))];
            if corner.count_ones() % 2 == 1 { i64::from(sum) } else { -i64::from(sum) }
        };
        (0..8).map(signed).sum::<i64>() == 0
    }

    /// A clear box with each of its faces pushed out, in turn, as far as it stays clear.
    pub(super) fn grown(&self, mut window: Window) -> Window {
        // Even faces are the low ones. A face's stride doubles after a success and shrinks after a failure, down to 0.
        let mut strides = [1_u32 << CUBE_BITS; 6];
        while strides != [0; 6] {
            for (face, stride) in strides.iter_mut().enumerate().filter(|(_, stride)| **stride > 0) {
                let (axis, mut wider) = (face / 2, window);
                let room = if face % 2 == 0 { window.origin[axis] } else { self.size[axis] - window.end()[axis] };
                wider.size[axis] += room.min(*stride);
                wider.origin[axis] -= if face % 2 == 0 { room.min(*stride) } else { 0 };
                if room > 0 && self.is_clear(wider) {
                    (window, *stride) = (wider, *stride * 2);
                } else {
                    *stride = if room == 0 { 0 } else { *stride / 4 };
                }
            }
        }
        window
    }
}
