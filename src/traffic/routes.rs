//! The cheapest routes from many starts to a group of goals.
//!
//! One search from the goals gives every cell its way. The ways form a tree, so the starts are added up along it, and
//! no agent is routed on its own.

use std::ops::Range;

use crate::distance::{MAX_PRICE, Prices};
use crate::support::memory::{huge_zeros, prefetch};
use crate::support::random::mix;
use crate::support::stop::Stop;
use crate::world::{Cell, Grid, Move, MoveModel};

/// A bucket of the search holds 2² costs. No move is cheaper, so the cells of a bucket cannot improve each other.
const BUCKET_BITS: u32 = 2;
/// Buckets are used in a ring, which the dearest move must not get round.
const BUCKETS: usize = 64;
const _: () = assert!((MAX_PRICE as usize >> BUCKET_BITS) + 1 < BUCKETS);
/// The cost of a blocked cell, which no offer beats, and of a goal.
const BLOCKED: u32 = 0;
const AT_GOAL: u32 = 1;
const UNREACHED: u32 = u32::MAX;
/// How many cells ahead in a bucket memory is fetched.
const PREFETCH_DISTANCE: usize = 8;

/// So many agents make this move from this cell.
pub(super) type Load = (Cell, Move, u32);

/// What all searches of a round share.
#[derive(Clone, Copy)]
pub(super) struct PricedMap<'a> {
    pub(super) grid: &'a Grid,
    pub(super) model: MoveModel,
    pub(super) prices: &'a Prices,
}

/// One thread's working memory, used again for each tree.
#[derive(Default)]
pub(super) struct RouteTree {
    /// By cell, the price of its way plus [`AT_GOAL`].
    costs: Vec<u32>,
    buckets: Vec<Vec<Cell>>,
    /// The cells that a bucket has made cheaper.
    improved: Vec<Cell>,
    /// By cell on a route: its place in the list of loads, plus one. All zero between trees.
    places: Vec<u32>,
}

impl RouteTree {
    /// With the loads that it returns.
    pub(super) const BYTES_PER_CELL: u64 = 8 + size_of::<Load>() as u64;

    /// Finds each cell's cost. False if it was stopped.
    pub(super) fn grow(&mut self, map: PricedMap, goals: impl Iterator<Item = Cell>, stop: &Stop) -> bool {
        self.reset(map.grid);
        self.buckets[0].extend(goals);
        self.buckets[0].iter().for_each(|&goal| self.costs[goal as usize] = AT_GOAL);
        let [row, layer] = map.grid.strides().map(|stride| stride as i32);
        let (mut open, mut now) = (self.buckets[0].len(), 0);
        while open > 0 {
            if now % 1024 == 0 && stop.is_due() {
                return false;
            }
            // 1. Drop the cells that have since moved to an earlier bucket.
            let mut bucket = std::mem::take(&mut self.buckets[now as usize % BUCKETS]);
            open -= bucket.len();
            let mut kept = 0;
            for index in 0..bucket.len() {
                bucket[kept] = bucket[index];
                kept += usize::from(self.costs[bucket[kept] as usize] >> BUCKET_BITS == now);
            }
            // 2. Offer each cell's way to its neighbours, and 3. file those that take it.
            let improved = match map.model.count() {
                4 => self.offer_straight(map, &bucket[..kept], [1, -1, row, -row]),
                6 => self.offer_straight(map, &bucket[..kept], [1, -1, row, -row, layer, -layer]),
                _ => self.offer_any(map, &bucket[..kept]),
            };
            for &cell in &self.improved[..improved] {
                self.buckets[(self.costs[cell as usize] >> BUCKET_BITS) as usize % BUCKETS].push(cell);
            }
            bucket.clear();
            self.buckets[now as usize % BUCKETS] = bucket;
            (open, now) = (open + improved, now + 1);
        }
        true
    }

    fn reset(&mut self, grid: &Grid) {
        if self.costs.is_empty() {
            (self.costs, self.places) = (huge_zeros(grid.cell_count()), huge_zeros(grid.cell_count()));
            grid.free_cells().for_each(|cell| self.costs[cell as usize] = UNREACHED);
        }
        self.costs.iter_mut().for_each(|cost| *cost = if *cost == BLOCKED { BLOCKED } else { UNREACHED });
        self.buckets.resize_with(BUCKETS, Vec::new);
        self.buckets.iter_mut().for_each(Vec::clear);
    }

    /// `origins` holds, by direction, the offset to the neighbour that comes here in that direction. Returns how many
    /// cells were improved. Whether an offer is taken cannot be predicted, so nothing branches on it.
    fn offer_straight<const N: usize>(&mut self, map: PricedMap, cells: &[Cell], origins: [i32; N]) -> usize {
        self.improved.resize(self.improved.len().max(N * cells.len()), 0);
        let (costs, improved, mut count) = (self.costs.as_mut_slice(), self.improved.as_mut_slice(), 0);
        let (tolls, unit) = (map.prices.tolls().as_chunks::<N>().0, u32::from(map.prices.unit()));
        for (index, &cell) in cells.iter().enumerate() {
            if let Some(&ahead) = cells.get(index + PREFETCH_DISTANCE) {
                for &offset in &origins[2..] {
                    prefetch(costs, ahead.wrapping_add_signed(offset) as usize);
                    prefetch(tolls, ahead.wrapping_add_signed(offset) as usize);
                }
            }
            let cost = costs[cell as usize];
            for (direction, offset) in origins.into_iter().enumerate() {
                let from = cell.wrapping_add_signed(offset);
                let price = (unit + u32::from(tolls[from as usize][direction])).min(MAX_PRICE.into());
                let (old, offer) = (costs[from as usize], cost.saturating_add(price));
                costs[from as usize] = old.min(offer);
                improved[count] = from;
                count += usize::from(offer >> BUCKET_BITS < old >> BUCKET_BITS);
            }
        }
        count
    }

    /// The same for any model.
    fn offer_any(&mut self, map: PricedMap, cells: &[Cell]) -> usize {
        self.improved.resize(self.improved.len().max(Move::COUNT * cells.len()), 0);
        let mut count = 0;
        for &cell in cells {
            let cost = self.costs[cell as usize];
            for step in map.model.valid(map.grid, cell).without(Move::WAIT) {
                let from = map.grid.neighbour(cell, step);
                let (old, offer) =
                    (self.costs[from as usize], cost.saturating_add(map.prices.of(from, step.reversed()).into()));
                self.costs[from as usize] = old.min(offer);
                self.improved[count] = from;
                count += usize::from(offer >> BUCKET_BITS < old >> BUCKET_BITS);
            }
        }
        count
    }

    /// The price of the way from a cell, if there is one.
    pub(super) fn price_from(&self, cell: Cell) -> Option<u32> {
        Some(self.costs[cell as usize]).filter(|&cost| cost != UNREACHED).map(|cost| cost - AT_GOAL)
    }

    /// The first move of a cheapest way. `salt` decides among equals.
    fn exit(&self, map: PricedMap, cell: Cell, salt: u64) -> Move {
        let noise = mix(salt ^ u64::from(cell));
        let rank = |&step: &Move| {
            let cost = self.costs[map.grid.neighbour(cell, step) as usize];
            (u64::from(cost) + u64::from(map.prices.of(cell, step))) << 8
                | noise.rotate_right(2 * u32::from(step.0)) & 255
        };
        map.model.valid(map.grid, cell).without(Move::WAIT).min_by_key(rank).unwrap_or(Move::WAIT)
    }

    /// A cheapest way from a cell, as moves with their origins. It is empty if there is none.
    pub(super) fn route(&self, map: PricedMap, start: Cell) -> Vec<(Cell, Move)> {
        let from =
            |cell: Cell| (self.price_from(cell)? > 0).then(|| (cell, self.exit(map, cell, u64::from(start) << 32)));
        std::iter::successors(from(start), |&(cell, step)| from(map.grid.neighbour(cell, step))).collect()
    }

    /// Overwrites `loads` with the moves of the routes from some starts.
    pub(super) fn add_up(
        &mut self,
        map: PricedMap,
        starts: impl Iterator<Item = Cell>,
        salt: u64,
        loads: &mut Vec<Load>,
    ) {
        // 1. Follow each route until it joins an earlier one. That part of it is its branch.
        let mut branches: Vec<Range<usize>> = Vec::new();
        loads.clear();
        for start in starts {
            if self.price_from(start).is_some_and(|price| price > 0) {
                let (mut cell, first) = (start, loads.len());
                while self.places[cell as usize] == 0 && self.costs[cell as usize] != AT_GOAL {
                    let step = self.exit(map, cell, salt);
                    loads.push((cell, step, 0));
                    (self.places[cell as usize], cell) = (loads.len() as u32, map.grid.neighbour(cell, step));
                }
                loads[self.places[start as usize] as usize - 1].2 += 1;
                branches.push(first..loads.len());
            }
        }
        // 2. Pass the agents on. A branch joins only earlier ones, so the last goes first.
        for index in branches.into_iter().rev().flatten() {
            let (cell, step, agents) = loads[index];
            self.places[cell as usize] = 0;
            if let Some(next) = self.places[map.grid.neighbour(cell, step) as usize].checked_sub(1) {
                loads[next as usize].2 += agents;
            }
        }
    }
}
