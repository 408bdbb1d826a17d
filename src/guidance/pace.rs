//! Where guidance spends its work. It counts agents and steps, never seconds, so that runs repeat.
//!
//! The pilot ranks every contested agent in every step, and the network scores the most crowded of them, as many as the
//! back end can afford. In open space both run only now and then.

use super::counters::AgentCounters;
use crate::pibt::Executor;
use crate::world::Agent;

/// The network is for agents with at least so many others under way within two cells.
pub(crate) const LEAST_CROWDING: u8 = 4;
/// Fewer targets are not worth the fixed cost of a refresh.
pub(crate) const FEWEST_TARGETS: usize = 8;
/// Fewer targets at a time leave a large card idle.
pub(super) const GPU_CHUNK: usize = 1 << 15;

/// Space is open where the average agent has more empty cells than this to step to, which takes 26 moves. PIBT then steps
/// round everybody by itself, at next to no cost.
const OPEN_CELLS: usize = 10;
/// In open space, guidance looks at about so many agents for each step.
const OPEN_AGENTS: usize = 256;
/// The agents that are asked how open their space is.
const SAMPLE: usize = 64;

/// The most targets of a refresh. A target costs a CPU as much as thirty agents cost the rest of guidance, so a large
/// population's share adds about half to that. A small one gets more, as its run is short anyway.
pub(super) fn budget(under_way: usize, is_gpu: bool) -> usize {
    if is_gpu { under_way.max(1) * 2 } else { 160 + under_way / 64 }
}

/// Whether the coming step is guided.
pub(super) fn is_due(executor: &Executor) -> bool {
    let (agents, model) = (executor.instance().agents(), executor.instance().model());
    let empty_cells = |agent: usize| {
        let marks = executor.marks_around(executor.cell(executor.slot(Agent::new(agent))));
        model.all.filter(|step| marks[step.index()] == 0).count()
    };
    let sample = (0..agents).step_by(agents.div_ceil(SAMPLE));
    let is_open = || {
        model.count() as usize > OPEN_CELLS
            && sample.clone().map(empty_cells).sum::<usize>() > OPEN_CELLS * sample.len()
    };
    executor.steps().is_multiple_of(agents.div_ceil(OPEN_AGENTS) as u64) || !is_open()
}
