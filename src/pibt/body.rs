//! Where one agent is and where it is going, packed so that a move is a few additions.

use super::layout::{FloorLayout, Spot};
use crate::distance::{Goal, Probe};
use crate::world::{Agent, Cell, Grid, Move, Point};

/// The bits of a point in a word, 16 for each coordinate.
const POINT_BITS: u32 = 48;
/// The leeway of a body that has made one move more than it had.
const SPENT: u32 = u16::MAX as u32;

#[inline(always)]
fn pack([x, y, z]: Point) -> u64 {
    u64::from(x) | u64::from(y) << 16 | u64::from(z) << 32
}

#[inline(always)]
fn unpack(word: u64) -> Point {
    [u32::from(word as u16), word as u32 >> 16, u32::from((word >> 32) as u16)]
}

/// Half a cache line.
#[derive(Clone, Copy, Debug, Default, Eq)]
#[repr(C, align(32))]
pub(super) struct Body {
    /// A point, with the [leeway](Self::leeway) above it.
    here: u64,
    /// The cell of that point in the low half, and its spot in the high half.
    indices: u64,
    /// The one place that says where an agent is going. Everything else asks the executor.
    goal: u64,
    /// The field that serves the agent where it stands.
    pub(super) field: u32,
    /// The field that ends at the goal.
    pub(super) goal_field: u32,
}

/// What a move adds to a body's words. No number falls below 0 in a valid move, so none borrows from the next.
#[derive(Clone, Copy)]
pub(super) struct BodyShift {
    here: i64,
    indices: i64,
}

impl BodyShift {
    pub(super) fn new(grid: &Grid, layout: &FloorLayout, step: Move) -> Self {
        let ([dx, dy, dz], spent) = (step.offset().map(i64::from), i64::from(step != Move::WAIT));
        let [cell, spot] = [grid.neighbour(0, step), layout.shift(step)].map(|shift| i64::from(shift as i32));
        Self { here: dx + (dy << 16) + (dz << 32) - (spent << POINT_BITS), indices: cell + (spot << 32) }
    }
}

impl PartialEq for Body {
    fn eq(&self, other: &Self) -> bool {
        let key = |body: &Self| (body.here(), body.goal, body.field, body.goal_field);
        key(self) == key(other)
    }
}

impl Body {
    pub(super) fn new(Probe { goal, field, cell, here }: Probe, layout: &FloorLayout) -> Self {
        let indices = u64::from(cell) | (layout.spot(here) as u64) << 32;
        Self { here: pack(here), indices, goal: pack(goal.point), field, goal_field: goal.field }
    }

    /// Of an agent that is not on the map, and was last seen where this body is.
    pub(super) fn absent(self, agent: Agent) -> Self {
        let here = pack(self.here());
        Self { here, goal: here, field: agent.0, goal_field: agent.0, ..self }
    }

    #[inline(always)]
    pub(super) fn here(&self) -> Point {
        unpack(self.here)
    }

    #[inline(always)]
    pub(super) fn cell(&self) -> Cell {
        self.indices as Cell
    }

    #[inline(always)]
    pub(super) fn spot(&self) -> Spot {
        (self.indices >> 32) as Spot
    }

    /// The moves for which `field` is known to stay the same. It only saves work, so 0 is always right.
    #[inline(always)]
    pub(super) fn leeway(&self) -> u32 {
        (self.here >> POINT_BITS) as u32
    }

    /// After a valid move. It may then have [outrun](Self::has_outrun_its_leeway) its leeway.
    #[inline(always)]
    pub(super) fn moved(self, shift: BodyShift) -> Self {
        let here = self.here.wrapping_add_signed(shift.here);
        Self { here, indices: self.indices.wrapping_add_signed(shift.indices), ..self }
    }

    #[inline(always)]
    pub(super) fn has_outrun_its_leeway(&self) -> bool {
        self.leeway() == SPENT
    }

    #[inline(always)]
    pub(super) fn with_field(self, field: u32, leeway: u32) -> Self {
        Self { here: pack(self.here()) | u64::from(leeway.min(SPENT - 1)) << POINT_BITS, field, ..self }
    }

    #[inline(always)]
    pub(super) fn is_settled(&self) -> bool {
        (self.here ^ self.goal) << (u64::BITS - POINT_BITS) == 0
    }

    #[inline(always)]
    pub(super) fn probe(&self) -> Probe {
        let goal = Goal { point: unpack(self.goal), field: self.goal_field };
        Probe { goal, field: self.field, cell: self.cell(), here: self.here() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_move_changes_the_place_and_spends_leeway_and_nothing_else() {
        let grid = Grid::new([65_000, 3, 3]).unwrap();
        let (layout, goal) = (FloorLayout::new(&grid), Goal { point: [0; 3], field: 7 });
        let at = |here| Body::new(Probe { goal, field: 5, cell: grid.cell(here), here }, &layout);
        for (step, here) in (0..27).map(Move).flat_map(|step| [(step, [1; 3]), (step, [64_998, 1, 1])]) {
            for leeway in [0, 1, u32::MAX] {
                let body = at(here).with_field(5, leeway).moved(BodyShift::new(&grid, &layout, step));
                let expected = at(step.apply(here));
                assert_eq!((body, body.cell(), body.spot()), (expected, expected.cell(), expected.spot()));
                assert_eq!(body.is_settled(), step.apply(here) == goal.point);
                assert_eq!(body.has_outrun_its_leeway(), leeway == 0 && step != Move::WAIT);
            }
        }
    }
}
