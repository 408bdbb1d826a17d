//! The lists that a step works through.

use super::population::Slot;
use crate::world::Move;

/// How many entries ahead in a list the memory of agents is fetched.
pub(super) const PREFETCH_DISTANCE: usize = 8;

/// The lists of one tile. They keep their room from step to step.
#[derive(Clone, Debug, Default)]
#[repr(align(128))]
pub(super) struct Tile {
    /// Its active agents, in the order of their slots, so that memory is read in order.
    pub(super) queue: Vec<Slot>,
    /// Those of them that are planned by priority in this step.
    pub(super) ranked: Vec<QueueEntry>,
    /// Every agent that it gave a move by its keys in this step.
    pub(super) planned: Vec<Planned>,
    pub(super) chain: Vec<PushFrame>,
    /// Those that its last step put on their goals.
    pub(super) arrived: Vec<Slot>,
    /// Those that its last step added to the queue.
    pub(super) newcomers: Vec<Slot>,
    /// Room for a part of the queue.
    pub(super) scratch: Vec<Slot>,
}

/// An agent that waits to be planned: its rank, its slot in 28 bits, and its wish in 5. The least goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct QueueEntry(u64);

impl QueueEntry {
    #[inline(always)]
    pub(super) fn ranked(slot: Slot, priority: u32, wish: Move) -> Self {
        Self(u64::from(!priority >> 1) << 33 | u64::from(slot.0) << 5 | u64::from(wish.0))
    }

    #[inline(always)]
    pub(super) fn slot(self) -> Slot {
        Slot((self.0 >> 5) as u32 & ((1 << 28) - 1))
    }

    /// The move that it makes if that cell is empty; the wait if it takes its keys to tell.
    #[inline(always)]
    pub(super) fn wish(self) -> Move {
        Move(self.0 as u8 & 31)
    }
}

/// An agent's wish, and at the end of a step its move.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(4))]
pub(super) struct Intent {
    /// What the move does to the remaining cost, in hundredths.
    pub(super) change: i16,
    pub(super) step: Move,
    /// The later steps in which it is known to wish the same, if it makes this move.
    pub(super) run: u8,
}

impl Intent {
    pub(super) const WAIT: Self = Self { change: 0, step: Move::WAIT, run: 0 };
}

/// A move that takes the place of an agent's wish.
#[derive(Clone, Copy, Debug)]
pub(super) struct Planned {
    pub(super) slot: Slot,
    pub(super) change: i16,
    pub(super) step: Move,
    /// Whether it stood on its goal, and so is in no queue.
    pub(super) was_settled: bool,
}

/// An agent in a chain of pushes.
#[derive(Clone, Copy, Debug)]
pub(super) struct PushFrame {
    /// Its entry among the planned.
    pub(super) entry: u32,
    /// Moves that it must not make although their cells are open.
    pub(super) barred: u32,
    /// Its moves that would stay in the way of its pusher.
    pub(super) hindering: u32,
}

impl Planned {
    /// Stands for an agent whose move is still to be found.
    #[inline(always)]
    pub(super) fn undecided(slot: Slot) -> Self {
        Self { slot, change: 0, step: Move::WAIT, was_settled: false }
    }
}
