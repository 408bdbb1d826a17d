//! Where guidance spends its work. It counts agents and steps, never seconds, so that runs repeat.
//!
//! The pilot ranks every contested agent in every step, and the network scores the most crowded of them, as many as the
//! back end can afford. A GPU affords everyone in every step. A CPU spends little where little can be saved: in open
//! space, and in a large population before any agents rest. The network also steers each renewal of the prices.

use super::counters::AgentCounters;
use crate::pibt::Executor;
use crate::world::Agent;

/// Space is open where the average agent has more empty cells than this to step to, which takes 26 moves. PIBT then steps
/// round everybody by itself, at next to no cost.
const OPEN_CELLS: usize = 10;
/// In open space, guidance looks at about so many agents for each step.
const OPEN_AGENTS: usize = 256;
/// A population is large beyond so many agents.
pub(crate) const LARGE: usize = 4096;
/// Beyond those, a CPU guides so many agents under way for each that has settled. Most of what guidance saves is the
/// rest of settled agents, and one that is pushed early in a run would be pushed again anyway.
const GUIDED_A_SETTLED: usize = 9;
/// A CPU scores a large population, and thin crowds in 2D, once in so many steps.
const SPARSE_PERIOD: u64 = 16;
/// The agents that are asked how open their space is.
const SAMPLE: usize = 64;

/// Which of the contested agents the network scores in a refresh.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Quota {
    /// Whether the pilot also ranks the agents that are not contested, in every step.
    pub(crate) everyone: bool,
    /// Within two cells of a target: the other agents under way, and their share of the free cells in 64ths.
    pub(crate) least_crowding: u8,
    pub(crate) least_density: i8,
    /// With fewer targets there is no refresh, as that has a fixed cost.
    pub(crate) fewest: usize,
    pub(crate) most: usize,
    /// The steps from one refresh to the next, unless the user sets them.
    pub(crate) period: u64,
}

impl Quota {
    pub(crate) const EVERYONE: Self =
        Self { everyone: true, least_crowding: 0, least_density: 0, fewest: 1, most: usize::MAX, period: 1 };
    /// All that have company. It is what the network is trained on.
    pub(crate) const AMPLE: Self = Self { everyone: false, least_crowding: 4, fewest: 8, ..Self::EVERYONE };

    /// On a CPU a target in 2D costs as much as the pilot takes for five to ten, and gains on it only in a thick crowd.
    pub(super) fn of_a_cpu(executor: &Executor) -> Self {
        // Each refresh also reads every agent, so a large population gets few and large ones. In open space
        // the guided steps are few already.
        if executor.instance().agents() > LARGE {
            let period = if is_open(executor) { 1 } else { SPARSE_PERIOD };
            return Self { most: 32 + executor.active_count() / 32, period, ..Self::AMPLE };
        }
        let ample = Self { most: 32 + executor.active_count() / 256, ..Self::AMPLE };
        let takes_thin_crowds = executor.instance().grid().is_3d() || executor.steps().is_multiple_of(SPARSE_PERIOD);
        if takes_thin_crowds { ample } else { Self { least_density: 40, fewest: 16, ..ample } }
    }
}

fn is_open(executor: &Executor) -> bool {
    let (agents, model) = (executor.instance().agents(), executor.instance().model());
    let empty_cells = |agent: usize| {
        let marks = executor.marks_around(executor.cell(executor.slot(Agent::new(agent))));
        model.all.filter(|step| marks[step.index()] == 0).count()
    };
    let sample = (0..agents).step_by(agents.div_ceil(SAMPLE));
    model.count() as usize > OPEN_CELLS && sample.clone().map(empty_cells).sum::<usize>() > OPEN_CELLS * sample.len()
}

/// Whether the coming step is guided.
pub(super) fn is_due(executor: &Executor) -> bool {
    let (agents, under_way) = (executor.instance().agents(), executor.active_count());
    let is_lifelong = executor.distances().can_change();
    if !is_lifelong && under_way > LARGE + GUIDED_A_SETTLED * (agents - under_way) {
        return false;
    }
    // A lifelong run must keep an even pace, so there a step is never guided with what others have saved.
    let period = agents.div_ceil(OPEN_AGENTS) as u64;
    let is_affordable = period == 1 || !is_lifelong && (executor.steps() + 1).is_multiple_of(period);
    is_affordable || !is_open(executor)
}
