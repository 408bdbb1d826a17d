//! How much to score and how often. It counts agents and steps, never seconds, so that runs repeat.

use super::screen::LOOKS_PER_TARGET;

/// Rough costs on the CPU, in units of one move of PIBT.
const TARGET_COST: f64 = 300.0;
const LOOK_COST: f64 = 60.0;
/// Of putting one agent into the snapshot and the tokens.
const AGENT_COST: f64 = 1.0;
/// What guidance may spend on a large population, as a share of what PIBT spends.
const SHARE: f64 = 0.3;
/// Up to this population every step is refreshed; the allowance for that falls away above it.
const SMALL: f64 = 16_000.0;
const SMALL_BUDGET: usize = 2048;
/// Targets cost a GPU little, so what bounds them is describing them, which stays on the CPU.
const GPU_BUDGET: usize = 1 << 17;

/// Fewer targets at a time leave a large card idle.
pub(super) const GPU_CHUNK: usize = 1 << 16;

/// The most agents scored in one refresh.
pub(super) fn budget(agents: usize, gpu: bool) -> usize {
    if gpu { GPU_BUDGET } else { SMALL_BUDGET.max(agents / 256) }
}

/// Steps between refreshes while `active` of `agents` are under way.
pub(super) fn interval(agents: usize, active: usize, budget: usize, gpu: bool) -> u32 {
    let cost = |agents: f64, active: f64| {
        let looks = active.min((budget * LOOKS_PER_TARGET) as f64);
        AGENT_COST * agents + LOOK_COST * looks + TARGET_COST * looks.min(budget as f64)
    };
    let (agents, active) = (agents as f64, active as f64);
    if gpu || agents <= SMALL {
        return 1;
    }
    let fading = SMALL / agents;
    let allowance = cost(SMALL, SMALL) * fading * fading * fading + SHARE * active;
    (cost(agents, active) / allowance).round().max(1.0) as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_populations_are_refreshed_less_often_unless_there_is_a_gpu() {
        let steps = |agents, gpu| interval(agents, agents, budget(agents, gpu), gpu);
        assert_eq!([steps(10_000, false), steps(1_000_000, true)], [1, 1]);
        assert!(steps(30_000, false) > 1 && steps(100_000, false) > steps(30_000, false));
        assert!(budget(1_000_000, true) > 30 * budget(1_000_000, false));
    }
}
