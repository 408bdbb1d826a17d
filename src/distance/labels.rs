//! A weighted field in one byte a cell. Only differences between neighbours are ever needed, and those are at most
//! 173 hundredths, so half the height modulo 255 is enough. Zero marks a cell that the field does not reach.
//! A priced field counts in larger units, and keeps the whole height modulo 255.

use super::height::Height;
use super::layout::{BLOCK, LANES};
use super::patch::{Patch, ROW_BYTES, Sheet, row_at};
use super::prices::Prices;
use super::sweep::Sweep;
use super::window::Window;
use super::{COSTS, Slack};
use crate::support::memory::prefetch;
use crate::support::simd::{as_vector, bits_where};
use crate::world::{Cell, Move, Point, gather_around};

/// The slack of a move that leaves the field.
pub(super) const OUTSIDE: i16 = 400;

/// By direction.
const STRAIGHT_MOVES: [Move; 6] = [Move(12), Move(14), Move(10), Move(16), Move(4), Move(22)];

/// How a window's cells are laid out: like a grid's, x fastest, with a border.
#[derive(Clone, Copy)]
pub(super) struct Plane {
    pub(super) strides: [u32; 2],
    /// With room for reading a whole word at the end.
    pub(super) bytes: usize,
}

impl Plane {
    #[inline(always)]
    pub(super) fn new([width, height, depth]: [u32; 3], is_3d: bool) -> Self {
        let (row, layer) = (width + 2, (width + 2) * (height + 2));
        let cells = layer as usize * if is_3d { depth as usize + 2 } else { 1 };
        Self { strides: [row, if is_3d { layer } else { 0 }], bytes: cells + 1 }
    }

    #[inline(always)]
    pub(super) fn index(self, [x, y, z]: Point) -> usize {
        (x + 1 + (y + 1) * self.strides[0] + (z + 1) * self.strides[1]) as usize
    }

    /// Writes the first lanes of a sweep into as many planes as `out` holds.
    pub(super) fn write<H: Height>(self, sweep: &Sweep<H>, is_priced: bool, out: &mut [u8]) {
        sweep.for_each_block(
            #[inline(always)]
            |point, heights, count| {
                let mut labels = [0; BLOCK * LANES];
                for (label, height) in labels.iter_mut().zip(heights.as_flattened()) {
                    *label = height.label(u32::from(!is_priced));
                }
                let (labels, first) = (interleave(interleave(interleave(interleave(labels)))), self.index(point));
                for (lane, labels) in labels.as_chunks::<BLOCK>().0.iter().enumerate() {
                    match out.get_mut(lane * self.bytes + first..) {
                        None | Some([]) => break,
                        Some(plane) if count == BLOCK => plane[..BLOCK].copy_from_slice(labels),
                        Some(plane) => plane[..count].copy_from_slice(&labels[..count]),
                    }
                }
            },
        );
    }

    /// Starts loading the rows around a cell of any array with this layout.
    #[inline(always)]
    pub(super) fn prefetch<T>(self, items: &[T], index: usize) {
        let [row, layer] = [self.strides[0] as usize, self.strides[1] as usize];
        let three_rows =
            |centre: usize| [centre - row, centre, centre + row].into_iter().for_each(|at| prefetch(items, at));
        three_rows(index);
        if layer != 0 {
            three_rows(index - layer);
            three_rows(index + layer);
        }
    }

    /// The index at which the row of a patch begins that lies `dy` and `dz` from a cell.
    #[inline(always)]
    pub(super) fn row_start<const MOVES: usize>(self, index: usize, dy: i32, dz: i32) -> usize {
        let [row, layer] = self.strides.map(|stride| stride as isize);
        index.wrapping_add_signed(dy as isize * row + dz as isize * layer - Patch::<MOVES>::REACH[0] as isize)
    }

    /// The labels of the patch around a point of a window, whose own label is at `index`.
    #[inline(always)]
    pub(super) fn patch<const MOVES: usize>(
        self,
        labels: &[u8],
        index: usize,
        window: Window,
        here: Point,
        sheet: &mut Sheet,
    ) {
        Patch::<MOVES>::fill_labels(
            sheet,
            window,
            here,
            #[inline(always)]
            |dy, dz| row_at(labels, self.row_start::<MOVES>(index, dy, dz)),
        );
    }

    /// Starts loading that patch.
    #[inline(always)]
    pub(super) fn prefetch_patch<const MOVES: usize, T>(self, items: &[T], index: usize) {
        let [_, rows, layers] = Patch::<MOVES>::REACH;
        for dz in -layers..layers + 1 {
            for dy in -rows..rows + 1 {
                // A row may lie across two cache lines.
                let first = self.row_start::<MOVES>(index, dy, dz);
                prefetch(items, first);
                prefetch(items, first.wrapping_add(ROW_BYTES - 1));
            }
        }
    }

    #[inline(always)]
    pub(super) fn best_moves(self, labels: &[u8], index: usize) -> u32 {
        bits_where(&self.slack(labels, index), |slack| slack == 0)
    }

    /// The moves on a cheapest way, by a priced field. `cell` is the map's cell at `index`.
    #[inline(always)]
    pub(super) fn cheapest_moves(self, labels: &[u8], index: usize, prices: &Prices, cell: Cell) -> u32 {
        if prices.has_diagonals() {
            return bits_where(&self.priced_slack(labels, index, prices, cell), |slack| slack == 0);
        }
        let (around, prices, mut moves) = (self.straight_around(labels, index), prices.straight_from(cell), 0);
        for (direction, step) in STRAIGHT_MOVES.into_iter().enumerate() {
            // Labels count modulo 255, and none is 0.
            let level = i16::from(labels[index]) + prices[direction];
            let level = if level > 255 { level - 255 } else { level };
            moves |= u32::from(i16::from(around[direction]) == level) << step.index();
        }
        moves
    }

    /// By direction, the label that the straight move leads to. It is 0 where there is no such move.
    #[inline(always)]
    fn straight_around(self, labels: &[u8], index: usize) -> [u8; 8] {
        let [row, layer] = self.strides.map(|stride| stride as usize);
        let [below, above] = if layer == 0 { [0; 2] } else { [labels[index - layer], labels[index + layer]] };
        [labels[index - 1], labels[index + 1], labels[index - row], labels[index + row], below, above, 0, 0]
    }

    /// By how many units a move to a cell that a priced field reaches changes the price of the rest of the way.
    #[inline(always)]
    pub(super) fn priced_change(self, labels: &[u8], index: usize, step: Move) -> Option<i16> {
        let [dx, dy, dz] = step.offset();
        let next = labels
            [index.wrapping_add_signed((dx + dy * self.strides[0] as i32 + dz * self.strides[1] as i32) as isize)];
        (next != 0).then(|| fall(labels[index], next))
    }

    /// The slack of every move from a cell that a priced field reaches.
    #[inline(always)]
    pub(super) fn priced_slack(self, labels: &[u8], index: usize, prices: &Prices, cell: Cell) -> Slack {
        let (centre, mut slack) = (labels[index], [OUTSIDE as u16; 32]);
        if prices.has_diagonals() {
            let word = |first: usize| labels[first..first + 4].try_into().unwrap_or_default();
            let (around, price) = (gather_around(word, index, self.strides), prices.around(cell));
            for lane in 0..32 {
                slack[lane] = priced_slack(prices, COSTS[lane], [centre, around[lane]], price[lane] as i16);
            }
        } else {
            let around = as_vector(u64::from_le_bytes(self.straight_around(labels, index)).into());
            let (price, mut by_direction) = (prices.straight_from(cell), [0; 8]);
            for lane in 0..8 {
                by_direction[lane] = priced_slack(prices, 100, [centre, around[lane]], price[lane]);
            }
            let by_direction: [u16; 8] = bytemuck::cast(as_vector(bytemuck::cast(by_direction)));
            for (step, value) in STRAIGHT_MOVES.into_iter().zip(by_direction) {
                slack[step.index()] = value;
            }
        }
        slack[Move::WAIT.index()] = 100;
        slack
    }

    /// The slack of every move from a cell that the field reaches.
    #[inline(always)]
    pub(super) fn slack(self, labels: &[u8], index: usize) -> Slack {
        let word = |first: usize| labels[first..first + 4].try_into().unwrap_or_default();
        let around = gather_around(word, index, self.strides);
        let centre = labels[index];
        let mut slack = [0; 32];
        for lane in 0..32 {
            let value = COSTS[lane] as i16 + 2 * fall(centre, around[lane]);
            // Halving loses a hundredth either way, which must not break ties among the best moves.
            slack[lane] = if around[lane] == 0 {
                OUTSIDE
            } else if value < 2 {
                0
            } else {
                value
            } as u16;
        }
        debug_assert_eq!(slack[Move::WAIT.index()], 100);
        slack
    }
}

/// The slack of a move with a cost and a price, from the labels at its two ends.
#[inline(always)]
fn priced_slack(prices: &Prices, cost: u16, [from, to]: [u8; 2], price: i16) -> u16 {
    let change = fall(from, to);
    let slack = prices.slack(cost, (price + change).clamp(0, 127), change < 0);
    (if to == 0 { OUTSIDE } else { slack }) as u16
}

/// How much the height falls from one label to another.
#[inline(always)]
fn fall(from: u8, to: u8) -> i16 {
    let fall = i16::from(from) - i16::from(to);
    if fall > 127 {
        fall - 255
    } else if fall < -127 {
        fall + 255
    } else {
        fall
    }
}

/// A perfect shuffle of the two halves. Four of them transpose 16 rows of 16.
#[inline(always)]
fn interleave(bytes: [u8; BLOCK * LANES]) -> [u8; BLOCK * LANES] {
    const HALF: usize = BLOCK * LANES / 2;
    let mut pairs = [0_u16; HALF];
    for index in 0..HALF {
        pairs[index] = u16::from_ne_bytes([bytes[index], bytes[HALF + index]]);
    }
    bytemuck::cast(pairs)
}
