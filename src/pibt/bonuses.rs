//! Setting and clearing the bonuses of a step.

use rayon::prelude::*;

use super::{Executor, Slot};
use crate::distance::Intent;
use crate::support::memory::DisjointSlice;
use crate::world::Bonus;

/// Bonuses in one parallel task.
const BATCH: usize = 1 << 12;

/// A bonus and whom it is for, as kernels/targets.cu writes them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct Grant {
    pub(crate) slot: Slot,
    pub(crate) bonus: Bonus,
}

/// The slots that may have a bonus.
#[derive(Clone, Default)]
pub(super) struct Favoured {
    pub(super) listed: Vec<Slot>,
    /// So many have one that they are not listed.
    pub(super) are_many: bool,
}

impl Executor {
    pub(crate) fn bonus(&self, slot: Slot) -> Bonus {
        self.state.population.bonus[slot]
    }

    /// The bonus holds until it is replaced or cleared.
    #[inline]
    pub(crate) fn set_bonus(&mut self, slot: Slot, bonus: Bonus) {
        let old = std::mem::replace(&mut self.state.population.bonus[slot], bonus);
        self.intents[slot].run = 0;
        if old.is_none() && !bonus.is_none() {
            self.favoured.listed.push(slot);
        }
    }

    /// Sets many bonuses at once, each for another slot. One for a slot that does not exist is left out.
    pub(crate) fn grant(&mut self, grants: &[Grant]) {
        let batch = |index: usize| &grants[index * BATCH..grants.len().min((index + 1) * BATCH)];
        self.grant_lists(grants.len().div_ceil(BATCH), batch);
    }

    /// The same from `count` lists, which threads can share out.
    pub(crate) fn grant_lists<'a>(&mut self, count: usize, list: impl Fn(usize) -> &'a [Grant] + Sync) {
        let agents = self.slots.len();
        let exists = |grant: &&Grant| grant.slot.index() < agents;
        if (0..count).map(|index| list(index).len()).sum::<usize>() < BATCH.max(agents / 64) {
            return (0..count).flat_map(list).filter(exists).for_each(|grant| self.set_bonus(grant.slot, grant.bonus));
        }
        self.favoured.are_many = true;
        // SAFETY: no slot comes twice.
        let (bonuses, intents) =
            unsafe { (DisjointSlice::new(&mut self.state.population.bonus), DisjointSlice::new(&mut self.intents)) };
        (0..count).into_par_iter().map(&list).for_each(|grants| {
            for Grant { slot, bonus } in grants.iter().filter(exists) {
                bonuses.set(slot.index(), *bonus);
                intents.update(slot.index(), |intent| Intent { run: 0, ..intent });
            }
        });
    }

    /// Takes time in proportion to the bonuses that were set.
    pub(crate) fn clear_bonuses(&mut self) {
        let (Favoured { listed, are_many }, bonuses) = (&mut self.favoured, &mut self.state.population.bonus);
        if std::mem::take(are_many) {
            bonuses.par_chunks_mut(4 * BATCH).for_each(|bonuses| bonuses.fill(Bonus::NONE));
        }
        listed.drain(..).for_each(|slot| bonuses[slot] = Bonus::NONE);
    }
}
