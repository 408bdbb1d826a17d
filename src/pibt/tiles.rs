//! Square columns of the map that are planned at the same time.
//!
//! Tiles have four colours, like a two-by-two checkerboard, and colours take turns. A tile may push agents up to almost
//! half a tile beyond its edge, so two tiles of one colour never touch the same cell, and the outcome does not depend
//! on which thread takes which. Edges shift at every regrouping, so no place stays at an edge. A chain of pushes that leads farther
//! is taken back, and planned when all tiles are done. So agents that follow each other across an edge move together.

use crate::support::random::mix;
use crate::world::Point;

pub(super) const COLOURS: u32 = 4;
pub(super) const PLACES_A_TILE: usize = 32 * 32;
const SMALLEST_SIDE_BITS: u32 = 5;
/// Tiles grow until they hold this many active agents on average.
const AGENTS_PER_TILE: usize = 400;
/// Around a pushed agent, cells are read up to two away; a pulled one stands one farther.
const READ_MARGIN: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tiling {
    side_bits: u32,
    shift: [u32; 2],
    counts: [u32; 2],
}

/// A square of columns, such as that in which one tile may give agents a move.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reach {
    origin: [u32; 2],
    side: u32,
}

impl Reach {
    #[inline(always)]
    pub(super) fn contains(self, [x, y, _]: Point) -> bool {
        x.wrapping_sub(self.origin[0]).max(y.wrapping_sub(self.origin[1])) < self.side
    }
}

impl Tiling {
    /// One tile for everything.
    pub(crate) const WHOLE: Self = Self { side_bits: 17, shift: [0; 2], counts: [1; 2] };

    pub(super) fn new(size: [u32; 3], active: usize, salt: u64) -> Self {
        let area = size[0] as usize * size[1] as usize;
        let is_full = |bits: &u32| (active << (2 * bits)) / area >= AGENTS_PER_TILE;
        let Some(side_bits) = (SMALLEST_SIDE_BITS..16).find(is_full) else { return Self::WHOLE };
        let shift = [mix(salt) as u32, (mix(salt) >> 32) as u32].map(|bits| bits % (2 << side_bits));
        Self::shifted(size, side_bits, shift)
    }

    fn shifted(size: [u32; 3], side_bits: u32, shift: [u32; 2]) -> Self {
        Self { side_bits, shift, counts: [0, 1].map(|axis| ((size[axis] - 1 + shift[axis]) >> side_bits) + 1) }
    }

    /// For a checkpoint: the bits of a tile's side, and the shift of the edges along x and y.
    pub(crate) fn to_record(self) -> [u32; 3] {
        [self.side_bits, self.shift[0], self.shift[1]]
    }

    /// None if the record is no tiling.
    pub(super) fn from_record([side_bits, shift @ ..]: [u32; 3], size: [u32; 3]) -> Option<Self> {
        let is_sound = (SMALLEST_SIDE_BITS..=Self::WHOLE.side_bits).contains(&side_bits)
            && shift.iter().all(|&shift| shift < 2 << side_bits);
        is_sound.then(|| Self::shifted(size, side_bits, shift))
    }

    pub(super) fn count(self) -> usize {
        self.counts[0] as usize * self.counts[1] as usize
    }

    #[inline(always)]
    pub(super) fn tile_of(self, [x, y, _]: Point) -> usize {
        (((y + self.shift[1]) >> self.side_bits) * self.counts[0] + ((x + self.shift[0]) >> self.side_bits)) as usize
    }

    /// Sorts points by tile, then roughly by row and column. Each tile has [`PLACES_A_TILE`] keys.
    pub(super) fn place_key(self, point: Point) -> usize {
        let within = |axis: usize| (((point[axis] + self.shift[axis]) << 5 >> self.side_bits) & 31) as usize;
        self.tile_of(point) * PLACES_A_TILE + within(1) * 32 + within(0)
    }

    fn column_and_row(self, tile: usize) -> [u32; 2] {
        [tile as u32 % self.counts[0], tile as u32 / self.counts[0]]
    }

    pub(super) fn colour(self, tile: usize) -> u32 {
        let [column, row] = self.column_and_row(tile);
        column % 2 + row % 2 * 2
    }

    /// A tile with a halo of so many columns around it.
    fn widened(self, tile: usize, halo: u32) -> Reach {
        let (side, index) = (1 << self.side_bits, self.column_and_row(tile));
        Reach {
            origin: [0, 1].map(|axis| (index[axis] * side).wrapping_sub(self.shift[axis] + halo)),
            side: side + 2 * halo,
        }
    }

    /// The columns of the tile itself.
    pub(super) fn area(self, tile: usize) -> Reach {
        self.widened(tile, 0)
    }

    pub(super) fn reach(self, tile: usize) -> Reach {
        self.widened(tile, (1 << self.side_bits) / 2 - READ_MARGIN)
    }

    /// The tile and those around it.
    pub(super) fn around(self, tile: usize) -> impl Iterator<Item = usize> {
        let [column, row] = self.column_and_row(tile);
        let span = move |centre: u32, axis: usize| centre.saturating_sub(1)..self.counts[axis].min(centre + 2);
        span(row, 1).flat_map(move |row| span(column, 0).map(move |column| (row * self.counts[0] + column) as usize))
    }
}
