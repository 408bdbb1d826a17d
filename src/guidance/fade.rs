//! The fading of bonuses.

use super::counters::AgentCounters;
use crate::pibt::{Executor, Slot};
use crate::world::{Agent, Bonus, Cell};

/// A bonus of the network, with its agent and the cell where that stood.
pub(crate) type KeptBonus = (Agent, Cell, Bonus);

/// The guard that keeps guidance from holding anyone up for ever: bonuses fade for an agent that makes no progress,
/// and for everyone while the population as a whole makes none.
#[derive(Clone, Debug)]
pub(crate) struct BonusFade {
    pub(super) steps: u32,
    /// The least summed remaining cost so far, and the step of it.
    pub(super) record: (u64, u32),
}

impl BonusFade {
    pub(crate) fn new(steps: u32) -> Self {
        Self { steps, record: (u64::MAX, 0) }
    }

    pub(crate) fn observe(&mut self, executor: &Executor) {
        self.note(executor.sum_over_active(|slot| executor.remaining(slot).into()), executor);
    }

    /// The same, given the summed remaining cost.
    pub(super) fn note(&mut self, remaining: u64, executor: &Executor) {
        self.record = self.record.min((remaining, executor.time()));
    }

    /// To be called when agents get new goals. The population then has farther to go, which is no stall.
    pub(crate) fn restart(&mut self, executor: &Executor) {
        self.record = (u64::MAX, executor.time());
    }

    /// Steps since the population last came nearer to its goals.
    #[inline(always)]
    pub(crate) fn stalled(&self, executor: &Executor) -> u32 {
        executor.time().saturating_sub(self.record.1)
    }

    /// The steps until an agent's bonuses are gone.
    #[inline(always)]
    pub(super) fn left(&self, executor: &Executor, slot: Slot) -> u32 {
        self.steps.saturating_sub(executor.stalled(slot).max(self.stalled(executor) / 2))
    }

    /// What is left of a bonus: all for the first half of the steps that are allowed, then less and less.
    #[inline(always)]
    pub(super) fn faded(&self, executor: &Executor, slot: Slot, bonus: Bonus) -> Bonus {
        let (share, whole) = (2 * self.left(executor, slot) as i32, self.steps as i32);
        let faded = |amount: i16| (i32::from(amount) * share / whole) as i16;
        let amounts = if share < whole { bonus.amounts.map(faded) } else { bonus.amounts };
        Bonus { amounts, ..bonus }
    }

    pub(crate) fn grant(&self, executor: &mut Executor, slot: Slot, bonus: Bonus) {
        executor.set_bonus(slot, self.faded(executor, slot, bonus));
    }

    /// An order from an earlier step takes the place of the pilot's. It is for one cell, and lapses when its agent leaves.
    pub(crate) fn grant_kept(&self, executor: &mut Executor, bonuses: &[KeptBonus]) {
        for &(agent, cell, bonus) in bonuses {
            let slot = executor.slot(agent);
            if executor.cell(slot) == cell {
                self.grant(executor, slot, bonus);
            }
        }
    }
}
