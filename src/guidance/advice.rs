//! The network's bonuses for later steps, and a guide's state as checkpoints store it.

use serde::{Deserialize, Serialize};

use super::fade::KeptBonus;
use super::forecast::ItineraryRecord;
use crate::world::{Agent, Bonus, BonusRecord, Cell};

/// Some bonuses, and the steps in which they hold.
#[derive(Clone, Debug, Default)]
pub(super) struct Advice {
    pub(super) steps: std::ops::Range<u32>,
    pub(super) bonuses: Vec<KeptBonus>,
}

/// An [`Advice`] as checkpoints store it: its first step, the step after its last, and the bonuses by agent.
pub(super) type AdviceRecord = (u32, u32, Vec<(u32, Cell, BonusRecord)>);

/// A guide's state as checkpoints store it, without its counts. A change here needs a new planner revision.
#[derive(Serialize, Deserialize)]
pub(crate) struct GuideRecord {
    pub(super) least_remaining: (u64, u32),
    pub(super) next_refresh: u32,
    pub(super) current: AdviceRecord,
    pub(super) pending: Option<AdviceRecord>,
    pub(super) itineraries: Vec<ItineraryRecord>,
}

impl Advice {
    pub(super) fn to_record(&self) -> AdviceRecord {
        let bonuses = self.bonuses.iter().map(|&(agent, cell, bonus)| (agent.0, cell, bonus.to_record()));
        (self.steps.start, self.steps.end, bonuses.collect())
    }

    pub(super) fn from_record((start, end, bonuses): AdviceRecord) -> Self {
        let bonuses = bonuses.into_iter().map(|(agent, cell, bonus)| (Agent(agent), cell, Bonus::from_record(bonus)));
        Self { steps: start..end, bonuses: bonuses.collect() }
    }
}

impl GuideRecord {
    /// Whether it suits a population of this size.
    pub(crate) fn fits(&self, agents: usize) -> bool {
        let fits = |(start, end, bonuses): &AdviceRecord| {
            start <= end && bonuses.iter().all(|&(agent, ..)| (agent as usize) < agents)
        };
        fits(&self.current) && self.pending.iter().all(fits)
    }
}
