//! The executor's counters, in the units that guidance works in.

use crate::pibt::{Executor, Slot};
use crate::world::{Cell, open_centi_cost};

pub(crate) trait AgentCounters {
    /// Steps so far.
    fn time(&self) -> u32;
    fn cell(&self, slot: Slot) -> Cell;
    /// Steps since the agent last made progress.
    fn stalled(&self, slot: Slot) -> u32;
    /// h in hundredths.
    fn remaining(&self, slot: Slot) -> u32;
    /// Steps since it arrived; 0 off its goal.
    fn rested(&self, slot: Slot) -> u32;
}

impl AgentCounters for Executor {
    #[inline]
    fn time(&self) -> u32 {
        self.steps() as u32
    }

    #[inline]
    fn cell(&self, slot: Slot) -> Cell {
        self.instance().grid().cell(self.position(slot))
    }

    #[inline]
    fn stalled(&self, slot: Slot) -> u32 {
        self.progress(slot).stuck.into()
    }

    #[inline]
    fn remaining(&self, slot: Slot) -> u32 {
        let tracked = self.progress(slot).remaining.max(0) as u32;
        if self.distances().is_exact() {
            return tracked;
        }
        // With other fields it starts from a bound, and may run out long before the goal.
        tracked.max(open_centi_cost(self.position(slot), self.goal(slot).point, self.instance().moves()))
    }

    #[inline]
    fn rested(&self, slot: Slot) -> u32 {
        if self.is_settled(slot) { self.time().saturating_sub(self.progress(slot).arrival) } else { 0 }
    }
}
