//! How much to score and how often. It counts agents and steps, never seconds, so that runs repeat.
//!
//! Work is reckoned in moves of PIBT. A small population gets a fixed allowance for its whole run, spread over every
//! step. A large one gets a share of what PIBT itself spends, which pays for a refresh only now and then.

use super::counts::GuidanceCounts;
use super::screen::LOOKS_PER_TARGET;
use crate::Instance;
use crate::world::open_cost;

/// Rough costs on the CPU. Agents in 3D have more neighbours and moves, and their fields take more of a run.
struct Costs {
    /// Of describing one agent.
    look: f64,
    /// Of scoring one, with the ring of neighbours that it needs.
    target: f64,
    /// What a run of a small population may spend over the steps of a mean journey.
    allowance: f64,
    /// What a run of 10,000 agents that drags on may spend before it is refreshed less often.
    limit: f64,
}

const FLAT: Costs = Costs { look: 70.0, target: 240.0, allowance: 0.55e8, limit: 3.6e8 };
const SOLID: Costs = Costs { look: 300.0, target: 900.0, allowance: 0.9e8, limit: 1.8e8 };
/// Of putting one agent into the snapshot and the tokens.
const AGENT_COST: f64 = 2.0;
/// What guidance may spend on a large population, as a share of what PIBT spends.
const SHARE: f64 = 0.3;
/// From this population on, a refresh misses the caches more and more, and the share falls with the square root.
const CACHED: f64 = 100_000.0;
/// Up to this population every step is refreshed. Above it the allowance falls with the cube.
const SMALL: f64 = 16_000.0;
/// Agents described for each that turns out to be contested.
const USUAL_LOOKS: f64 = 2.5;
/// Agents under way for which a refresh costs little more than its fixed part.
const FEW: f64 = 200.0;
const LEAST_BUDGET: usize = 256;
/// Targets cost a GPU little, so what bounds them is describing them, which stays on the CPU.
const GPU_BUDGET: usize = 1 << 17;
/// Fewer targets at a time leave a large card idle.
pub(super) const GPU_CHUNK: usize = 1 << 16;

/// The pace for one instance.
pub(super) struct Pace {
    agents: usize,
    costs: Costs,
    /// The allowance over the steps of a mean journey.
    step_allowance: f64,
}

impl Pace {
    pub(super) fn new(instance: &Instance) -> Self {
        let ways = instance.tasks().iter().map(|task| open_cost(task.start, task.goal, instance.moves()));
        Self::of(instance.agents(), ways.sum::<f64>() / instance.agents() as f64, instance.grid().is_3d())
    }

    fn of(agents: usize, journey: f64, is_3d: bool) -> Self {
        let costs = if is_3d { SOLID } else { FLAT };
        Self { agents, step_allowance: costs.allowance / journey.max(1.0), costs }
    }

    /// The most agents scored in one refresh.
    pub(super) fn budget(&self, gpu: bool) -> usize {
        let affordable = self.step_allowance / (self.costs.target + LOOKS_PER_TARGET as f64 * self.costs.look);
        if gpu { GPU_BUDGET } else { (affordable as usize).max(LEAST_BUDGET).max(self.agents / LEAST_BUDGET) }
    }

    /// Steps between refreshes while `active` agents are under way.
    pub(super) fn interval(&self, active: usize, budget: usize, stats: &GuidanceCounts, gpu: bool) -> u32 {
        let (agents, looks) = (self.agents as f64, active.min(budget.saturating_mul(LOOKS_PER_TARGET)));
        if gpu {
            return 1;
        }
        if agents <= SMALL {
            // A run that jams goes on far longer than its journeys promised. Past its limit it is refreshed ever less
            // often, unless so few are left that refreshes are cheap.
            let root = (agents.max(1000.0) / 10_000.0).sqrt();
            let limit = self.costs.limit * root * root.sqrt();
            let overrun = stats.scored as f64 * (self.costs.target + USUAL_LOOKS * self.costs.look) / limit;
            return if overrun < 1.0 { 1 } else { (overrun * overrun * active as f64 / FEW).ceil().max(1.0) as u32 };
        }
        let cost = AGENT_COST * agents + self.costs.look * looks as f64 + self.costs.target * looks.min(budget) as f64;
        let (fading, share) = (SMALL / agents, SHARE * (CACHED / agents).min(1.0).sqrt());
        (cost / (self.step_allowance * fading * fading * fading + share * active as f64)).round().max(1.0) as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_populations_are_refreshed_less_often_unless_there_is_a_gpu() {
        let steps = |agents, gpu| {
            let pace = Pace::of(agents, 300.0, false);
            pace.interval(agents, pace.budget(gpu), &GuidanceCounts::default(), gpu)
        };
        assert_eq!([steps(10_000, false), steps(1_000_000, true)], [1, 1]);
        assert!(steps(30_000, false) > 1 && steps(100_000, false) > steps(30_000, false));
    }

    #[test]
    fn a_run_that_drags_on_is_refreshed_less_often_while_many_are_under_way() {
        let steps = |active, scored| {
            Pace::of(1000, 80.0, false).interval(
                active,
                1000,
                &GuidanceCounts { scored, ..GuidanceCounts::default() },
                false,
            )
        };
        assert_eq!([steps(1000, 100_000), steps(1000, 200_000), steps(50, 200_000)], [1, 9, 1]);
    }

    #[test]
    fn long_journeys_get_a_smaller_budget_and_a_gpu_a_far_larger_one() {
        let budget = |journey, gpu| Pace::of(10_000, journey, false).budget(gpu);
        assert!(budget(500.0, false) < budget(200.0, false) && 50 * budget(200.0, false) < budget(200.0, true));
    }
}
