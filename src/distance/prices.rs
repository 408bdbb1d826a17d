//! One map of prices for directed moves, shared by all agents.
//!
//! A cell keeps a *toll* for leaving it in each direction along an axis. A move's *price* is its own cost plus the tolls
//! of the directions that it has a part in. So a 3D map takes six bytes a cell, also with 26 moves.

use super::CENTI_COSTS;
use crate::support::memory::{huge_zeros, prefetch};
use crate::support::simd::as_vector;
use crate::world::{Cell, Grid, Instance, Move, MoveModel};

/// The dearest move. Fields keep remainders in a byte, and can tell differences up to this.
pub(crate) const MAX_PRICE: u16 = 127;

/// The price without tolls of a move along zero to three axes. Small units leave room for dear tolls, and 7 : 10 : 12
/// is the smallest fair likeness of 1 : √2 : √3.
const STRAIGHT_BASE: [u16; 4] = [4; 4];
const DIAGONAL_BASE: [u16; 4] = [7, 7, 10, 12];

/// In sixteenths, how much of its tolls a move along so many axes pays: 1/√axes, so that the toll against a stream
/// grows with the length of the move.
const TOLL_SHARES: [u16; 4] = [0, 16, 11, 9];

/// By move code and axis, the direction that the move takes along the axis, or `NO_DIRECTION`.
const DIRECTIONS: [[u8; 3]; 32] = {
    let mut directions = [[NO_DIRECTION; 3]; 32];
    let mut index = 0;
    while index < 3 * Move::COUNT {
        let (code, axis) = (index / 3, index % 3);
        if let Some(direction) = Move(code as u8).direction(axis) {
            directions[code][axis] = direction;
        }
        index += 1;
    }
    directions
};
const NO_DIRECTION: u8 = 7;

/// The directions that a move has a part in. Direction 2·axis falls along the axis, and 2·axis + 1 rises.
#[inline(always)]
pub(crate) fn directions_of(step: Move) -> impl Iterator<Item = usize> {
    DIRECTIONS[step.index()].into_iter().filter(|&direction| direction != NO_DIRECTION).map(usize::from)
}

/// By direction, the tolls of some cells in a row.
pub(super) type RowTolls<const N: usize> = [[u16; N]; 6];

/// Prices count in *units*.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Prices {
    /// Without tolls, of a move along zero to three axes.
    base: [u16; 4],
    hundredths_a_unit: i16,
    /// 4 in 2D, 6 in 3D.
    directions: usize,
    /// By cell, then direction. The spare at the end lets a whole block of cells be read from any cell.
    tolls: Vec<u8>,
    has_rest_tolls: bool,
}

/// [`Prices`] as checkpoints store them: what a unit counts, whether they have entry tolls, and the tolls.
pub(crate) type PricesRecord = (i16, bool, Vec<u8>);

const SPARE_CELLS: usize = 32;

impl Prices {
    pub(crate) fn directions(grid: &Grid) -> usize {
        if grid.is_3d() { 6 } else { 4 }
    }

    pub(crate) fn bytes(grid: &Grid) -> u64 {
        ((grid.cell_count() + SPARE_CELLS) * Self::directions(grid)) as u64
    }

    /// With no toll anywhere.
    pub(crate) fn free(grid: &Grid, model: MoveModel) -> Self {
        let base = if model.has_diagonals() { DIAGONAL_BASE } else { STRAIGHT_BASE };
        let (directions, tolls) = (Self::directions(grid), huge_zeros(Self::bytes(grid) as usize));
        Self { base, hundredths_a_unit: 100 / base[1] as i16, directions, tolls, has_rest_tolls: false }
    }

    /// With no tolls but those of the zones.
    pub(crate) fn of_zones(instance: &Instance) -> Self {
        let mut prices = Self::free(instance.grid(), instance.model());
        prices.add_zone_tolls(instance);
        prices
    }

    /// The price of a straight move without tolls.
    #[inline(always)]
    pub(crate) fn unit(&self) -> u16 {
        self.base[1]
    }

    /// The prices without tolls, of a move along zero to three axes.
    pub(super) fn bases(&self) -> [u8; 4] {
        self.base.map(|price| price as u8)
    }

    /// The same as wider numbers.
    pub(super) fn least(&self) -> [u32; 4] {
        self.base.map(u32::from)
    }

    /// No way whose price without tolls is so many units costs fewer hundredths.
    pub(crate) fn least_cost(&self, units: u32) -> u32 {
        let axes = if self.has_diagonals() { 3 } else { 1 };
        let cost = |axes: usize| u64::from(units) * u64::from(CENTI_COSTS[axes - 1]) / u64::from(self.base[axes]);
        (1..=axes).map(cost).fold(u32::MAX.into(), u64::min) as u32
    }

    /// So that the count of the remaining cost falls by about one move's worth with each move of a typical route.
    pub(crate) fn set_hundredths_a_unit(&mut self, hundredths: i16) {
        self.hundredths_a_unit = hundredths.clamp(1, 100 / self.unit() as i16);
    }

    /// What a unit counts in the remaining cost.
    #[inline(always)]
    pub(crate) fn hundredths_a_unit(&self) -> i16 {
        self.hundredths_a_unit
    }

    /// By cell, then direction, in units.
    pub(crate) fn tolls(&self) -> &[u8] {
        &self.tolls[..self.tolls.len() - SPARE_CELLS * self.directions]
    }

    pub(crate) fn tolls_mut(&mut self) -> &mut [u8] {
        let used = self.tolls.len() - SPARE_CELLS * self.directions;
        &mut self.tolls[..used]
    }

    /// Adds so many units to the toll of each straight move that ends on a free cell.
    pub(crate) fn add_entry_toll(&mut self, grid: &Grid, cell: Cell, units: u8) {
        let [row, layer] = grid.strides().map(|stride| stride as isize);
        for (direction, back) in [1, -1, row, -row, layer, -layer].into_iter().take(self.directions).enumerate() {
            let toll = &mut self.tolls[(cell as usize).wrapping_add_signed(back) * self.directions + direction];
            *toll = toll.saturating_add(units).min(MAX_PRICE as u8);
        }
    }

    /// Adds the tolls of the instance's zones. A move against a one-way zone gets the highest, so that guidance and the flows that
    /// prices are found from keep off it too.
    pub(crate) fn add_zone_tolls(&mut self, instance: &Instance) {
        for zone in instance.zones().iter().filter(|zone| zone.toll.is_some() || zone.one_way.is_some()) {
            let units = zone.toll.map_or(0, |toll| (toll * f64::from(self.unit())).ceil() as u8);
            for point in zone.points() {
                let first = instance.grid().cell(point) as usize * self.directions;
                for step in instance.model().without_diagonals().all {
                    for toll in directions_of(step).map(|direction| first + direction) {
                        let more = if zone.forbids(point, step) { u8::MAX } else { units };
                        self.tolls[toll] = self.tolls[toll].saturating_add(more).min(MAX_PRICE as u8);
                    }
                }
            }
        }
    }

    /// Notes that the goals now have tolls for their agents' rests.
    pub(crate) fn note_rest_tolls(&mut self) {
        self.has_rest_tolls = true;
    }

    pub(crate) fn has_rest_tolls(&self) -> bool {
        self.has_rest_tolls
    }

    pub(crate) fn to_record(&self) -> PricesRecord {
        (self.hundredths_a_unit, self.has_rest_tolls, self.tolls().to_vec())
    }

    /// None if the record is for another map.
    pub(crate) fn from_record(
        (hundredths, has_rest_tolls, tolls): &PricesRecord,
        grid: &Grid,
        model: MoveModel,
    ) -> Option<Self> {
        let mut prices = Self { has_rest_tolls: *has_rest_tolls, ..Self::free(grid, model) };
        prices.set_hundredths_a_unit(*hundredths);
        (tolls.len() == prices.tolls().len()).then(|| prices.tolls_mut().copy_from_slice(tolls))?;
        Some(prices)
    }

    #[inline(always)]
    fn with_tolls(&self, axes: usize, tolls: u16) -> u16 {
        (self.base[axes] + ((tolls * TOLL_SHARES[axes]) >> 4)).min(MAX_PRICE)
    }

    /// The price of a move from a cell.
    #[inline(always)]
    pub(crate) fn of(&self, cell: Cell, step: Move) -> u16 {
        let tolls = u64::from_le_bytes(self.word(cell)) & !(0xFF << (8 * NO_DIRECTION));
        let along = |axis: usize| u16::from((tolls >> (8 * DIRECTIONS[step.index()][axis])) as u8);
        self.with_tolls(step.axes(), along(0) + along(1) + along(2))
    }

    /// A cell's tolls in 2D, a byte for each direction.
    #[inline(always)]
    pub(super) fn level_tolls(&self, cell: Cell) -> u32 {
        u64::from_le_bytes(self.word(cell)) as u32
    }

    /// The price of a move in 2D, from its cell's [`Self::level_tolls`].
    #[inline(always)]
    pub(super) fn of_level_move(&self, tolls: u32, step: Move) -> u32 {
        let along = |axis: usize| step.direction(axis).map_or(0, |direction| tolls >> (8 * direction) & 0xFF);
        self.with_tolls(step.axes(), (along(0) + along(1)) as u16).into()
    }

    #[inline(always)]
    pub(super) fn has_diagonals(&self) -> bool {
        self.base[2] != self.base[1]
    }

    /// A move's place in the order, from how many units dearer than the best its way is, and whether it comes nearer.
    ///
    /// True slack would put the wait before every dear move, and crowds would stand still. So each move that comes nearer
    /// sorts before the wait, and each other move after it, whatever its regret.
    #[inline(always)]
    pub(super) fn slack(&self, cost: u16, regret: i16, is_nearer: bool) -> i16 {
        // In hundredths: the slack of a straight move's worth of regret on either side of the wait, and the most before it.
        const NEARER: i16 = 20;
        const FARTHER: i16 = 2;
        const MOST_NEARER: i16 = 85;
        let sixteenths =
            |slack: i16| 16 * slack / if self.has_diagonals() { DIAGONAL_BASE[1] } else { STRAIGHT_BASE[1] } as i16;
        match is_nearer {
            true => ((regret * sixteenths(NEARER) + 15) >> 4).min(MOST_NEARER),
            false => cost as i16 + 100 + ((regret * sixteenths(FARTHER)) >> 4),
        }
    }

    /// The prices of the straight moves from a cell, by direction.
    #[inline(always)]
    pub(super) fn straight_from(&self, cell: Cell) -> [i16; 8] {
        let (tolls, mut prices) = (as_vector(u64::from_le_bytes(self.word(cell)).into()), [0; 8]);
        for direction in 0..8 {
            prices[direction] = self.with_tolls(1, tolls[direction].into()) as i16;
        }
        prices
    }

    /// A cell's tolls, and some bytes more.
    #[inline(always)]
    fn word(&self, cell: Cell) -> [u8; 8] {
        self.tolls[cell as usize * self.directions..][..8].try_into().unwrap_or_default()
    }

    /// The prices of all moves from a cell, by move code.
    #[inline(always)]
    pub(super) fn around(&self, cell: Cell) -> [u16; 32] {
        const MASKS: [[u16; 32]; 6] = {
            let mut masks = [[0; 32]; 6];
            let mut index = 0;
            while index < 6 * 32 {
                let (direction, code) = (index / 32, index % 32);
                masks[direction][code] = if DIRECTIONS[code][direction / 2] == direction as u8 { u16::MAX } else { 0 };
                index += 1;
            }
            masks
        };
        const AXES: [u16; 32] = {
            let mut axes = [0; 32];
            let mut code = 0;
            while code < 32 {
                axes[code] = Move(code as u8).axes() as u16;
                code += 1;
            }
            axes
        };
        let (tolls, mut prices) = (self.word(cell), [0; 32]);
        for (mask, toll) in MASKS.iter().zip(tolls) {
            for lane in 0..32 {
                prices[lane] += mask[lane] & u16::from(toll);
            }
        }
        for lane in 0..32 {
            let by_axes = |[_, one, two, three]: [u16; 4]| {
                if AXES[lane] == 3 {
                    three
                } else if AXES[lane] == 2 {
                    two
                } else {
                    one
                }
            };
            prices[lane] = (by_axes(self.base) + ((prices[lane] * by_axes(TOLL_SHARES)) >> 4)).min(MAX_PRICE);
        }
        prices
    }

    /// The prices of the straight moves from some cells in a row, by cell and then direction.
    #[inline(always)]
    pub(super) fn straight_row<const PRICES: usize>(&self, first: Cell) -> [u8; PRICES] {
        let (tolls, mut prices) = (&self.tolls[first as usize * self.directions..][..PRICES], [0; PRICES]);
        for index in 0..PRICES {
            prices[index] = tolls[index].saturating_add(self.base[1] as u8).min(MAX_PRICE as u8);
        }
        prices
    }

    /// By direction, the tolls of `N` cells in a row.
    #[inline(always)]
    pub(super) fn row<const N: usize>(&self, first: Cell) -> RowTolls<N> {
        const { assert!(N < SPARE_CELLS) };
        let (tolls, mut row) = (&self.tolls[first as usize * self.directions..], [[0; N]; 6]);
        // Whole words for the first four directions, so that the compiler splits them in vector registers.
        let mut words = [0; N];
        if self.directions == 4 {
            words
                .iter_mut()
                .zip(tolls[..4 * N].as_chunks().0)
                .for_each(|(word, &bytes)| *word = u32::from_le_bytes(bytes));
        } else {
            for (cell, &[a, b, c, d, down, up]) in tolls[..6 * N].as_chunks().0.iter().enumerate() {
                (words[cell], row[4][cell], row[5][cell]) = (u32::from_le_bytes([a, b, c, d]), down.into(), up.into());
            }
        }
        for (direction, row) in row[..4].iter_mut().enumerate() {
            for cell in 0..N {
                row[cell] = (words[cell] >> (8 * direction)) as u16 & 0xFF;
            }
        }
        row
    }

    /// The prices of one move from each cell of a row.
    #[inline(always)]
    pub(super) fn along<const N: usize>(&self, row: &RowTolls<N>, step: Move) -> [u16; N] {
        let mut sums = [0; N];
        for direction in DIRECTIONS[step.index()] {
            if let Some(tolls) = row.get(usize::from(direction)) {
                for cell in 0..N {
                    sums[cell] += tolls[cell];
                }
            }
        }
        for sum in &mut sums {
            *sum = self.with_tolls(step.axes(), *sum);
        }
        sums
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, cell: Cell) {
        prefetch(&self.tolls, cell as usize * self.directions);
    }
}
