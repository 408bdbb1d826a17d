//! Where guidance spends its work. It counts agents and steps, never seconds, so that runs repeat.
//!
//! The pilot ranks every contested agent in every step, and the network scores the most crowded of them, as many as the
//! back end can afford. A GPU affords everyone in every step. On a CPU, in open space, both run only now and then.
//! The network also steers each renewal of the prices.

use super::counters::AgentCounters;
use crate::pibt::Executor;
use crate::world::Agent;

/// Space is open where the average agent has more empty cells than this to step to, which takes 26 moves. PIBT then steps
/// round everybody by itself, at next to no cost.
const OPEN_CELLS: usize = 10;
/// In open space, guidance looks at about so many agents for each step.
const OPEN_AGENTS: usize = 256;
/// In 2D a CPU scores thin crowds once in so many steps, so that weights still have a say there, at little cost.
const THIN_CROWD_PERIOD: u64 = 16;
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
}

impl Quota {
    pub(crate) const EVERYONE: Self =
        Self { everyone: true, least_crowding: 0, least_density: 0, fewest: 1, most: usize::MAX };
    /// All that have company. It is what the network is trained on.
    pub(crate) const AMPLE: Self = Self { everyone: false, least_crowding: 4, fewest: 8, ..Self::EVERYONE };

    /// On a CPU a target in 2D costs as much as the pilot takes for five to ten, and gains on it only in a thick crowd.
    pub(super) fn of_a_cpu(executor: &Executor) -> Self {
        let ample = Self { most: 64 + executor.active_count() / 256, ..Self::AMPLE };
        let takes_thin_crowds =
            executor.instance().grid().is_3d() || executor.steps().is_multiple_of(THIN_CROWD_PERIOD);
        if takes_thin_crowds { ample } else { Self { least_density: 40, fewest: 16, ..ample } }
    }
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
    // A lifelong run must keep an even pace, so there a step is never guided with what others have saved.
    let period = agents.div_ceil(OPEN_AGENTS) as u64;
    let is_affordable =
        period == 1 || !executor.distances().can_change() && (executor.steps() + 1).is_multiple_of(period);
    is_affordable || !is_open()
}
