//! The one thing that guidance tells the executor.

use super::Move;

/// The most candidates of one agent that can carry a bonus.
pub(crate) const MAX_TOP_K: usize = 4;

/// What to take off the keys of one agent's moves, in hundredths (β in the paper). The default changes nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Bonus {
    pub(crate) moves: [Move; MAX_TOP_K],
    pub(crate) amounts: [i16; MAX_TOP_K],
}

impl Bonus {
    pub(crate) const NONE: Self = Self { moves: [Move(0); MAX_TOP_K], amounts: [0; MAX_TOP_K] };

    #[inline]
    pub(crate) fn is_none(&self) -> bool {
        self.amounts == [0; MAX_TOP_K]
    }
}

/// A [`Bonus`] as checkpoints store it: the move codes, then the amounts.
pub(crate) type BonusRecord = ([u8; 4], [i16; 4]);

impl Bonus {
    pub(crate) fn to_record(self) -> BonusRecord {
        (self.moves.map(|step| step.0), self.amounts)
    }

    pub(crate) fn from_record((codes, amounts): BonusRecord) -> Self {
        Self { moves: codes.map(Move), amounts }
    }
}

impl Default for Bonus {
    fn default() -> Self {
        Self::NONE
    }
}
