//! Each agent's priority, by the rule in force.

use super::population::Slot;
use super::settings::PriorityRule;
use super::view::StepView;
use crate::support::random::mix;
use crate::world::DeadEnds;

/// In a lifelong run, the steps without progress after which an agent is overdue.
pub(crate) const LIFELONG_PATIENCE: u16 = 32;

impl StepView<'_> {
    /// Higher goes first, and first of all whoever must leave a zone. A boost of 100 counts as one step.
    #[inline(always)]
    pub(super) fn priority(&self, slot: Slot) -> u32 {
        let progress = self.population.progress(slot);
        let lasting_noise = || (mix(mix(self.seed) ^ u64::from(self.population.agent[slot].0)) >> 32) as u32;
        match self.priority_rule {
            _ if self.live.is_some_and(|live| live.closures().cover(self.population.body[slot].here())) => u32::MAX,
            PriorityRule::Paper => {
                let waited = u32::from(progress.waits) * u32::from(self.settings.wait_priority);
                let noise = lasting_noise() % 100;
                progress.delay.saturating_add(waited).saturating_add(progress.boost).saturating_add(noise)
            }
            PriorityRule::LongestAway => {
                let away =
                    self.steps.saturating_sub(progress.arrival.into()).min(1 << 15) + u64::from(progress.boost / 100);
                (away.min(0xFFFF) as u32) << 16 | progress.precedence.min(0x1FFF) << 3 | lasting_noise() & 7
            }
            PriorityRule::Nearest => {
                let (probe, dead_ends) = (self.population.probe(slot), self.dead_ends);
                let dead_ends = dead_ends.get_or_init(|| DeadEnds::new(self.grid, self.model, self.junctions));
                let leaves = dead_ends.must_leave(probe.cell, self.grid.cell(probe.goal.point));
                let overdue = u32::from(progress.stuck.saturating_sub(LIFELONG_PATIENCE)).min(0x3FFF);
                let quarter_moves = (progress.remaining.max(0) as u32 / 25).min(0x3FFF);
                u32::from(leaves) << 31 | overdue << 17 | (0x3FFF - quarter_moves) << 3 | self.noise_of(slot) & 7
            }
        }
    }

    /// The same order in a byte, which guidance gives the network. kernels/agents.cu has its twin.
    #[inline(always)]
    pub(super) fn coarse_priority(&self, slot: Slot, highest_precedence: u32) -> u8 {
        let progress = self.population.progress(slot);
        (if self.distances.instance().is_lifelong() {
            match progress.stuck.saturating_sub(LIFELONG_PATIENCE) {
                0 => 223 - (progress.remaining / 100).clamp(0, 222) as u32,
                overdue => 223 + u32::from(overdue.min(32)),
            }
        } else if progress.arrival == 0 {
            128 + progress.precedence.min(highest_precedence) * 127 / highest_precedence
        } else {
            (self.steps as u32).saturating_sub(progress.arrival).clamp(1, 127)
        }) as u8
    }
}
