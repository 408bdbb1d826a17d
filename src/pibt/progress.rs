//! How each agent has fared: what its priority, the stall watch and the network go by.

use crate::world::Move;

/// Steps on its goal after which an agent's past troubles are forgotten.
const REST: u64 = 8;

/// How an agent has fared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Progress {
    /// How far it has fallen behind its best case (δ in the paper), in hundredths.
    pub(crate) delay: u32,
    /// Waits away from the goal (w in the paper).
    pub(crate) waits: u16,
    /// Steps since it was last nearer its goal than ever. After its first arrival: steps off its goal since it last
    /// rested there, so that two agents which keep displacing each other count as stuck.
    pub(crate) stuck: u16,
    /// Its remaining cost (h in the paper) in hundredths, kept up move by move. Shared fields make it an estimate.
    pub(crate) remaining: i32,
    /// The remaining cost when `stuck` was last 0.
    pub(crate) nearest: i32,
    /// Steps up to its last arrival at its goal.
    pub(crate) arrival: u32,
    /// The least cost from its start to its goal, in moves.
    pub(crate) journey: u32,
    /// Added to its priority.
    pub(crate) boost: u32,
}

impl Progress {
    /// Of an agent that sets out with so many hundredths to go.
    pub(super) fn at(remaining: i32) -> Self {
        Self { remaining, nearest: remaining, journey: remaining as u32 / 100, ..Self::default() }
    }

    /// After a move that completes `steps` steps, and changes the remaining cost by `change` hundredths.
    #[inline(always)]
    pub(super) fn after(self, step: Move, change: i16, arrived: bool, steps: u64) -> Self {
        let lost = step.centi_cost().saturating_add_signed(change.into());
        let remaining = if arrived { 0 } else { self.remaining.saturating_add(change.into()) };
        // An agent that is pushed off its goal after a long rest starts with a clean record.
        let is_fresh = self.remaining == 0 && self.nearest == 0 && steps.saturating_sub(self.arrival.into()) > REST;
        // Half a move, so that rounding in the fields cannot pass for progress.
        let advanced = arrived && self.nearest != 0 || remaining <= self.nearest.saturating_sub(50);
        let rests = arrived && step == Move::WAIT;
        Self {
            delay: self.delay.saturating_add(if rests { 0 } else { lost }),
            waits: self.waits.saturating_add(u16::from(step == Move::WAIT && !arrived)),
            stuck: if advanced {
                0
            } else if rests {
                self.stuck
            } else if is_fresh {
                1
            } else {
                self.stuck.saturating_add(1)
            },
            remaining,
            nearest: if advanced { remaining } else { self.nearest },
            arrival: if arrived && !rests { steps as u32 } else { self.arrival },
            ..self
        }
    }
}
