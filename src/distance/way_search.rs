//! One search for single ways and for all ways from a cell: A* on a queue of buckets, in time that follows the cells it looks at.

use std::ops::ControlFlow;
use std::sync::{Mutex, PoisonError};

use crate::world::{Cell, Grid, Move, MoveSet, Point, open_steps};
use crate::{Instance, Moves};

/// What a search moves through.
pub(crate) trait SearchSpace {
    /// The least price of a move along zero to three axes.
    fn least(&self) -> [u32; 4];

    /// The moves to try from a cell.
    fn moves(&self, cell: Cell, point: Point) -> MoveSet;

    /// The price of one of those, and the time of its end. None if it cannot be made.
    fn price(&self, _cell: Cell, _point: Point, step: Move, time: u32) -> Option<(u32, u32)> {
        Some((self.least()[step.axes()], time + 1))
    }

    /// An estimate of the price that is left. If it never overrates that, the ways are the cheapest.
    fn estimate(&self, _point: Point) -> u32 {
        0
    }
}

/// The price between two points of an empty map, given that of each kind of move.
#[inline]
pub(crate) fn open_price(from: Point, to: Point, moves: Moves, [_, one, two, three]: [u32; 4]) -> u32 {
    let [straight, face, space] = open_steps(from, to, moves);
    straight * one + face * two + space * three
}

/// A cell that the search has come to.
#[derive(Clone, Copy)]
pub(crate) struct Reached {
    pub(crate) cell: Cell,
    pub(crate) price: u32,
    pub(crate) time: u32,
}

/// Working memory, used again for each search.
pub(crate) struct WaySearch {
    /// By cell, [`DONE`] less its price so far, or 0. It is allocated zeroed, so that only the pages in use take memory.
    merits: Vec<u32>,
    came_by: Vec<Move>,
    touched: Vec<Cell>,
    buckets: Vec<Vec<Reached>>,
}

/// The merit of a cell that has been visited, which no offer beats.
const DONE: u32 = u32::MAX;

impl WaySearch {
    pub(crate) const BYTES_PER_CELL: u64 = 5;

    pub(crate) fn new(grid: &Grid) -> Self {
        let (merits, came_by) = (vec![0; grid.cell_count()], bytemuck::zeroed_vec(grid.cell_count()));
        Self { merits, came_by, touched: Vec::new(), buckets: Vec::new() }
    }

    /// Visits cells by their price plus estimate, until `visit` breaks. Sums that differ only in their lowest `blur` bits count
    /// as equal, and of those the latest goes first. Without an estimate, that is exact if no move is as cheap as 2^`blur`.
    #[inline]
    pub(crate) fn run<T>(
        &mut self,
        grid: &Grid,
        space: &impl SearchSpace,
        (start, time): (Point, u32),
        blur: u32,
        mut visit: impl FnMut(Reached, Point) -> ControlFlow<T>,
    ) -> Option<T> {
        self.touched.drain(..).for_each(|cell| self.merits[cell as usize] = 0);
        let (least, first) = (space.least(), Reached { cell: grid.cell(start), price: 0, time });
        let shifts: [u32; 32] = std::array::from_fn(|code| grid.neighbour(0, Move(code as u8)));
        let (mut lowest, mut end) = (usize::MAX, 0);
        let mut file = |buckets: &mut Vec<Vec<Reached>>, lowest: &mut usize, reached: Reached, point: Point| {
            let bucket = (reached.price.saturating_add(space.estimate(point)) >> blur) as usize;
            if bucket >= buckets.len() {
                buckets.resize_with(bucket + 1, Vec::new);
            }
            buckets[bucket].push(reached);
            (*lowest, end) = (bucket.min(*lowest), end.max(bucket + 1));
            end
        };
        let mut used = file(&mut self.buckets, &mut lowest, first, start);
        (self.merits[first.cell as usize], self.came_by[first.cell as usize]) = (DONE - 1, Move::WAIT);
        self.touched.push(first.cell);

        while lowest < used {
            // 1. Take the next cell, unless a cheaper way to it has been found since it was filed.
            let Some(reached @ Reached { cell, price, time }) = self.buckets[lowest].pop() else {
                lowest += 1;
                continue;
            };
            if self.merits[cell as usize] != DONE - 1 - price {
                continue;
            }
            self.merits[cell as usize] = DONE;
            let point = grid.point(cell);
            if let ControlFlow::Break(found) = visit(reached, point) {
                self.buckets[lowest..used].iter_mut().for_each(Vec::clear);
                return Some(found);
            }

            // 2. Offer its way to its neighbours. Most have a better one, whatever the move's true price.
            let merit = DONE - 1 - price;
            for step in space.moves(cell, point).without(Move::WAIT) {
                let next = cell.wrapping_add(shifts[step.index()]);
                let known = self.merits[next as usize];
                if merit.saturating_sub(least[step.axes()]) > known
                    && let Some((more, time)) = space.price(cell, point, step, time)
                    && merit.saturating_sub(more) > known
                {
                    self.touched.extend((known == 0).then_some(next));
                    (self.merits[next as usize], self.came_by[next as usize]) = (merit - more, step);
                    let reached = Reached { cell: next, price: price + more, time };
                    used = file(&mut self.buckets, &mut lowest, reached, step.apply(point));
                }
            }
        }
        None
    }

    /// The moves by which the last search came to a cell that it visited.
    pub(crate) fn way_to(&self, grid: &Grid, mut cell: Cell) -> Vec<Move> {
        let mut moves = Vec::new();
        while self.came_by[cell as usize] != Move::WAIT {
            moves.push(self.came_by[cell as usize]);
            cell = grid.neighbour(cell, self.came_by[cell as usize].reversed());
        }
        moves.reverse();
        moves
    }
}

/// As many searches as threads have needed at one time.
#[derive(Default)]
pub(crate) struct SearchPool(Mutex<Vec<WaySearch>>);

impl SearchPool {
    pub(crate) fn with<T>(&self, instance: &Instance, work: impl FnOnce(&mut WaySearch) -> T) -> T {
        let idle = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let spare = idle().pop();
        let mut search = spare.unwrap_or_else(|| WaySearch::new(instance.grid()));
        let result = work(&mut search);
        idle().push(search);
        result
    }
}
