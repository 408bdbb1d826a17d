//! The 27 moves, what they cost, and which of them a model allows.

use serde::{Deserialize, Serialize};

use super::{Cell, Grid, Offset, Point};
use crate::support::simd::as_vector;

/// A wait or a straight move, in the hundredths that sorting uses so that it is exact on every machine.
pub(crate) const CENTI_STRAIGHT: u32 = 100;
/// By the number of axes that a move changes.
const CENTI_COSTS: [u32; 4] = [CENTI_STRAIGHT, CENTI_STRAIGHT, 141, 173];
const COSTS: [f64; 4] = [1.0, 1.0, std::f64::consts::SQRT_2, 1.732_050_807_568_877_2];

/// One step's displacement, coded as (dx+1) + 3(dy+1) + 9(dz+1).
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, bytemuck::Pod, bytemuck::Zeroable,
)]
#[repr(transparent)]
pub(crate) struct Move(pub(crate) u8);

/// Offset and number of changed axes by code. 32 entries, so that a masked code needs no bounds check.
const TABLE: [[i8; 4]; 32] = {
    let mut table = [[0; 4]; 32];
    let mut code = 0;
    while code < 27 {
        let [dx, dy, dz] = [code % 3 - 1, code / 3 % 3 - 1, code / 9 - 1];
        table[code as usize] = [dx, dy, dz, dx * dx + dy * dy + dz * dz];
        code += 1;
    }
    table
};

impl Move {
    pub(crate) const WAIT: Self = Self(13);
    pub(crate) const COUNT: usize = 27;

    /// The move between two points, if they are at most one step apart.
    pub(crate) fn between(from: Point, to: Point) -> Option<Self> {
        let [dx, dy, dz] = [0, 1, 2].map(|axis| i64::from(to[axis]) - i64::from(from[axis]));
        (dx.abs().max(dy.abs()).max(dz.abs()) <= 1)
            .then(|| Self((i64::from(Self::WAIT.0) + dx + 3 * dy + 9 * dz) as u8))
    }

    #[inline]
    pub(crate) const fn index(self) -> usize {
        self.0 as usize & 31
    }

    #[inline]
    pub(crate) const fn offset(self) -> Offset {
        let [dx, dy, dz, _] = TABLE[self.index()];
        [dx as i32, dy as i32, dz as i32]
    }

    /// The direction that it takes along an axis: 2·axis if that coordinate falls, and the next number if it rises.
    pub(crate) const fn direction(self, axis: usize) -> Option<u8> {
        let offset = self.offset()[axis];
        if offset == 0 { None } else { Some(2 * axis as u8 + (offset > 0) as u8) }
    }

    /// How many coordinates it changes.
    #[inline]
    pub(crate) const fn axes(self) -> usize {
        TABLE[self.index()][3] as usize & 3
    }

    #[inline]
    pub(crate) const fn reversed(self) -> Self {
        // Opposite moves lie equally far from the wait on either side.
        Self(2 * Self::WAIT.0 - self.0)
    }

    #[inline]
    pub(crate) const fn centi_cost(self) -> u32 {
        CENTI_COSTS[self.axes()]
    }

    /// The exact cost, for reports.
    pub(crate) fn cost(self) -> f64 {
        COSTS[self.axes()]
    }

    /// The moves from its origin to the other cells of its bounding box, without its own end.
    #[inline]
    pub(crate) fn corners(self) -> MoveSet {
        MoveSet(BOXES[self.index()]).without(Self::WAIT).without(self)
    }

    /// Where it leads. A step below 0 wraps to a point outside every map.
    #[inline]
    pub(crate) fn apply(self, point: Point) -> Point {
        let ([x, y, z], [dx, dy, dz]) = (point, self.offset());
        [x.wrapping_add_signed(dx), y.wrapping_add_signed(dy), z.wrapping_add_signed(dz)]
    }
}

/// A set of moves, one bit a code. Iterating yields them in rising order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct MoveSet(pub(crate) u32);

impl MoveSet {
    #[inline]
    pub(crate) fn contains(self, step: Move) -> bool {
        self.0 >> step.index() & 1 == 1
    }

    #[inline]
    pub(crate) fn without(self, step: Move) -> Self {
        Self(self.0 & !(1 << step.index()))
    }

    #[inline]
    pub(crate) fn size(self) -> u32 {
        self.0.count_ones()
    }
}

impl FromIterator<Move> for MoveSet {
    #[inline]
    fn from_iter<I: IntoIterator<Item = Move>>(moves: I) -> Self {
        Self(moves.into_iter().fold(0, |bits, step| bits | 1 << step.index()))
    }
}

impl Iterator for MoveSet {
    type Item = Move;

    #[inline]
    fn next(&mut self) -> Option<Move> {
        let code = (self.0 != 0).then(|| self.0.trailing_zeros())?;
        self.0 &= self.0 - 1;
        Some(Move(code as u8))
    }
}

/// For each move, the cells of its bounding box, as moves from its origin.
const BOXES: [u32; 32] = {
    let mut boxes = [0; 32];
    let mut pair = 0;
    while pair < 27 * 27 {
        let (whole, part) = (TABLE[pair / 27], TABLE[pair % 27]);
        if (part[0] == 0 || part[0] == whole[0])
            && (part[1] == 0 || part[1] == whole[1])
            && (part[2] == 0 || part[2] == whole[2])
        {
            boxes[pair / 27] |= 1 << (pair % 27);
        }
        pair += 1;
    }
    boxes
};

/// Which neighbours an agent can step to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Moves {
    /// Along the axes only: 4 moves in 2D, 6 in 3D.
    Straight,
    /// Also diagonally, as in the paper: 8 moves in 2D, 26 in 3D. A move may cut a corner, pass through a slanted wall,
    /// or meet another in mid-step, so real vehicles need [`Self::StrictDiagonal`].
    Diagonal,
    /// Also diagonally, if the move's whole bounding box is free and no other move of the step shares its midpoint.
    /// This is the default of the command and of the Python package.
    StrictDiagonal,
}

/// [`Moves`] on a grid of a given dimension.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct MoveModel {
    pub(crate) moves: Moves,
    /// Every move of the model, the wait included.
    pub(crate) all: MoveSet,
}

impl MoveModel {
    pub(crate) fn new(moves: Moves, grid: &Grid) -> Self {
        let allowed =
            |step: &Move| (grid.is_3d() || step.offset()[2] == 0) && (moves != Moves::Straight || step.axes() < 2);
        Self { moves, all: (0..27).map(Move).filter(allowed).collect() }
    }

    /// The straight moves of the same map.
    #[inline]
    pub(crate) fn without_diagonals(self) -> Self {
        const STRAIGHT: u32 = 1 << 4 | 1 << 10 | 1 << 12 | 1 << 13 | 1 << 14 | 1 << 16 | 1 << 22;
        Self { moves: Moves::Straight, all: MoveSet(self.all.0 & STRAIGHT) }
    }

    /// 4, 6, 8 or 26.
    pub(crate) fn count(self) -> u32 {
        self.all.size() - 1
    }

    #[inline]
    pub(crate) fn has_diagonals(self) -> bool {
        self.moves != Moves::Straight
    }

    #[inline]
    pub(crate) fn is_strict(self) -> bool {
        self.moves == Moves::StrictDiagonal
    }

    /// The moves that the map allows from a free cell, the wait included.
    #[inline(always)]
    pub(crate) fn valid(self, grid: &Grid, cell: Cell) -> MoveSet {
        let [row, plane] = grid.strides();
        // Three bits to a row and nine to a layer put each neighbour at the code of the move to it.
        let three = |centre: Cell| grid.free_bits(centre - 1) as u32 & 7;
        let mut free = 0;
        for layer in if plane == 0 { 1..2 } else { 0..3 } {
            let centre = cell + layer * plane - plane;
            free |= (three(centre - row) | three(centre) << 3 | three(centre + row) << 6) << (9 * layer);
        }
        self.among(MoveSet(free))
    }

    /// The valid moves, given those that end on a free cell.
    #[inline]
    pub(crate) fn among(self, free: MoveSet) -> MoveSet {
        let allowed = MoveSet(free.0 & self.all.0);
        if !self.is_strict() {
            return allowed;
        }
        // Axis by axis, a move stays only if it also stays without its part along that axis. That covers its whole box.
        let mut moves = allowed.0;
        for (stride, level) in [(1, 0x249_2492), (3, 0xE0_7038), (9, 0x3_FE00)] {
            let without_axis = moves & level;
            moves &= without_axis | without_axis << stride | without_axis >> stride;
        }
        MoveSet(moves)
    }

    /// The moves that share a midpoint with `step`: each as the move from `step`'s origin to its origin, and itself.
    /// The reverse of `step` is left out, as it is a conflict in every model.
    pub(crate) fn crossings(step: Move) -> impl Iterator<Item = (Move, Move)> {
        // Opposite corners of the box sum to `step`, and codes add like offsets around the wait.
        step.corners().map(move |corner| (corner, Move(step.0 + 2 * Move::WAIT.0 - 2 * corner.0)))
    }
}

impl std::fmt::Display for MoveModel {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let rule = match self.moves {
            Moves::Straight => "",
            Moves::Diagonal => ", which may cut corners",
            Moves::StrictDiagonal => ", strict diagonals",
        };
        write!(out, "{} moves{rule}", self.count())
    }
}

/// The bytes around `centre` in an array laid out like a grid, by move code; zeros where a 2D grid has no neighbour.
/// `word` reads the four bytes from an index on.
#[inline(always)]
pub(crate) fn gather_around(word: impl Fn(usize) -> [u8; 4], centre: usize, strides: [u32; 2]) -> [u8; 32] {
    let [row, plane] = [strides[0] as usize, strides[1] as usize];
    // Three bytes to a row and nine to a layer. The level layer has bytes 9 to 17: seven in the low half, two in the
    // high.
    let three = |centre: usize| u128::from(u32::from_le_bytes(word(centre - 1)) & 0xFF_FFFF);
    let level = three(centre - row) | three(centre) << 24 | three(centre + row) << 48;
    let (mut low, mut high) = (level << 72, level >> 56);
    if plane != 0 {
        low |= three(centre - plane - row) | three(centre - plane) << 24 | three(centre - plane + row) << 48;
        high |= three(centre + plane - row) << 16 | three(centre + plane) << 40 | three(centre + plane + row) << 64;
    }
    bytemuck::cast([as_vector(low), as_vector(high)])
}

/// Steps of one, two and three axes on the cheapest way between two points of an empty map.
#[inline]
pub(crate) fn open_steps(from: Point, to: Point, moves: Moves) -> [u32; 3] {
    let [a, b, c] = [0, 1, 2].map(|axis| from[axis].abs_diff(to[axis]));
    if moves == Moves::Straight {
        return [a + b + c, 0, 0];
    }
    let (least, most) = (a.min(b).min(c), a.max(b).max(c));
    let middle = a + b + c - least - most;
    [most - middle, middle - least, least]
}

/// The cost between two points of an empty map (h_open in the paper), in hundredths.
#[inline]
pub(crate) fn open_centi_cost(from: Point, to: Point, moves: Moves) -> u32 {
    let [straight, face, space] = open_steps(from, to, moves);
    straight * CENTI_COSTS[1] + face * CENTI_COSTS[2] + space * CENTI_COSTS[3]
}

/// The exact cost between two points of an empty map.
pub(crate) fn open_cost(from: Point, to: Point, moves: Moves) -> f64 {
    open_steps(from, to, moves).iter().zip(&COSTS[1..]).map(|(&steps, cost)| f64::from(steps) * cost).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strict_diagonals_do_not_cut_corners() {
        let grid = Grid::from_rows(&["..", "@."]);
        let valid = |moves| MoveModel::new(moves, &grid).valid(&grid, grid.cell([0, 0, 0])).collect::<Vec<_>>();
        assert_eq!(valid(Moves::Diagonal), [Move::WAIT, Move(14), Move(17)]);
        assert_eq!(valid(Moves::StrictDiagonal), [Move::WAIT, Move(14)]);
    }

    #[test]
    fn a_strict_move_needs_just_its_box_free() {
        let model = MoveModel::new(Moves::StrictDiagonal, &Grid::new([3; 3]).unwrap());
        let mut random = crate::support::random::Random::new(1);
        for _ in 0..2000 {
            let free = (random.bits() | random.bits() | random.bits()) as u32 & model.all.0 | 1 << Move::WAIT.index();
            assert_eq!(model.among(MoveSet(free)), model.all.filter(|step| BOXES[step.index()] & !free == 0).collect());
        }
    }

    #[test]
    fn crossings_are_exactly_the_moves_with_the_same_midpoint() {
        for step in (0..27).map(Move) {
            let shares = |&(origin, other): &(Move, Move)| {
                (0..3).all(|axis| 2 * origin.offset()[axis] + other.offset()[axis] == step.offset()[axis])
                    && ![Move::WAIT, step].contains(&origin)
            };
            let expected: Vec<_> =
                (0..27 * 27_u32).map(|n| (Move((n / 27) as u8), Move((n % 27) as u8))).filter(shares).collect();
            assert_eq!(MoveModel::crossings(step).collect::<Vec<_>>(), expected);
        }
    }
}
