//! One agent's way through time.

use crate::world::{Agent, Cell, Grid, Move};

/// Steps since the beginning of the part of the plan that is being changed.
pub(crate) type Time = u32;

/// When the stay at the end of a path ends. One more still fits.
pub(crate) const FOREVER: Time = Time::MAX - 1;

/// Moves from a cell, the last of which is not a wait. The agent then stays where it is for ever: it is parked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Path {
    pub(crate) start: Cell,
    moves: Vec<Move>,
    cost: u32,
}

/// A span of time that an agent spends on one cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stay {
    pub(crate) agent: Agent,
    pub(crate) first: Time,
    pub(crate) last: Time,
    /// The move that ends it; a wait if it lasts for ever.
    pub(crate) exit: Move,
}

impl Path {
    pub(crate) fn new(start: Cell, mut moves: Vec<Move>) -> Self {
        moves.truncate(moves.iter().rposition(|&step| step != Move::WAIT).map_or(0, |last| last + 1));
        Self { start, cost: moves.iter().map(|step| step.centi_cost()).sum(), moves }
    }

    pub(crate) fn resting(cell: Cell) -> Self {
        Self::new(cell, Vec::new())
    }

    pub(crate) fn moves(&self) -> &[Move] {
        &self.moves
    }

    pub(crate) fn arrival(&self) -> Time {
        self.moves.len() as Time
    }

    /// In hundredths.
    pub(crate) fn cost(&self) -> u32 {
        self.cost
    }

    pub(crate) fn end(&self, grid: &Grid) -> Cell {
        self.moves.iter().fold(self.start, |cell, &step| grid.neighbour(cell, step))
    }

    pub(crate) fn stays<'a>(&'a self, agent: Agent, grid: &'a Grid) -> impl Iterator<Item = (Cell, Stay)> + 'a {
        let exits = (0..).zip(self.moves.iter().copied()).filter(|&(_, step)| step != Move::WAIT);
        exits.chain([(FOREVER, Move::WAIT)]).scan((self.start, 0), move |place, (last, exit)| {
            let (cell, first) = std::mem::replace(place, (grid.neighbour(place.0, exit), last + 1));
            Some((cell, Stay { agent, first, last, exit }))
        })
    }
}
