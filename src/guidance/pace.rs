//! Where guidance spends its work. It counts agents and steps, never seconds, so that runs repeat.
//!
//! One rule holds on both back ends. Steps in which little can be saved are not guided: in open space, and in a large
//! population before any agents rest. In the others the pilot ranks every contested agent, and the network scores the
//! most crowded of them. Only the budget for those differs.

use rayon::prelude::*;
use rustc_hash::FxHashSet;

use super::counters::AgentCounters;
use crate::pibt::{BLOCKED, Executor, SETTLED};
use crate::world::{Agent, Instance, Move, Point, Task};

/// Space is open where the average agent has more empty cells than this to step to, which takes 26 moves. PIBT then steps
/// round everybody by itself, at next to no cost.
const OPEN_CELLS: usize = 10;
/// In open space, guidance looks at about so many agents for each step.
const OPEN_AGENTS: usize = 256;
/// So many agents under way are always guided, and so many more for each that has settled. Most of what guidance saves is the
/// rest of settled agents, and one that is pushed early in a run would be pushed again anyway.
const ALWAYS_GUIDED: usize = 4096;
const GUIDED_A_SETTLED: usize = 9;
/// Each refresh reads the whole population. So for each so many agents, refreshes are a step farther apart.
const AGENTS_A_PERIOD: usize = 4096;
/// Beyond a back end's base, the network scores one in so many of the agents under way in an average step.
const AGENTS_A_TARGET: usize = 512;
/// The agents that are asked how open their space is.
const SAMPLE: usize = 64;

/// How many targets a back end affords.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TargetBudget {
    /// In any refresh.
    base: usize,
    /// The most steps from one refresh to the next.
    longest_period: usize,
}

impl TargetBudget {
    pub(super) const CPU: Self = Self { base: 32, longest_period: 16 };
    /// Scoring a target takes fewer instructions than describing it did, so choosing among them would save little.
    pub(super) const GPU: Self = Self { base: usize::MAX, longest_period: 1 };
}

/// Which of the contested agents the network scores in a refresh.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Quota {
    /// Whether agents that have nothing to decide take part too: those that are not contested, or have one candidate.
    pub(crate) everyone: bool,
    /// Within two cells of a target: the other agents under way.
    pub(crate) least_crowding: u8,
    /// With fewer targets there is no refresh, as that has a fixed cost.
    pub(crate) fewest: usize,
    pub(crate) most: usize,
    /// The steps from one refresh to the next, unless the user sets them.
    pub(crate) period: u64,
}

impl Quota {
    pub(crate) const EVERYONE: Self =
        Self { everyone: true, least_crowding: 0, fewest: 1, most: usize::MAX, period: 1 };
    /// All that have company. It is what the network is trained on.
    pub(crate) const AMPLE: Self = Self { everyone: false, least_crowding: 4, fewest: 8, ..Self::EVERYONE };

    /// What a budget allows in the coming step.
    pub(super) fn within(budget: TargetBudget, executor: &Executor) -> Self {
        // In open space the guided steps are few already.
        let wanted = if is_open(executor) { 1 } else { executor.present_count().div_ceil(AGENTS_A_PERIOD) };
        let period = wanted.min(budget.longest_period);
        let most = budget.base.saturating_add(period * executor.active_count() / AGENTS_A_TARGET);
        Self { most, period: period as u64, ..Self::AMPLE }
    }
}

fn sample(instance: &Instance) -> impl ExactSizeIterator<Item = usize> + use<> {
    (0..instance.agents()).step_by(instance.agents().div_ceil(SAMPLE))
}

fn can_be_open(instance: &Instance) -> bool {
    instance.model().count() as usize > OPEN_CELLS
}

/// `empty_cells` counts those around an agent.
fn is_open_by(instance: &Instance, empty_cells: impl Fn(usize) -> usize) -> bool {
    can_be_open(instance) && sample(instance).map(empty_cells).sum::<usize>() > OPEN_CELLS * sample(instance).len()
}

fn is_open(executor: &Executor) -> bool {
    is_open_by(executor.instance(), |agent| {
        let marks = executor.marks_around(executor.slot(Agent::new(agent)));
        executor.instance().model().all.filter(|step| marks[step.index()] == 0).count()
    })
}

/// Whether space is open with all agents on their starts, or with all on their goals. It needs no fields.
pub(super) fn begins_or_ends_in_the_open(instance: &Instance) -> bool {
    let (grid, tasks) = (instance.grid(), instance.tasks());
    let is_open_at = |place: fn(&Task) -> Point| {
        let cell = |task: &Task| grid.cell(place(task));
        let around = |agent: usize| instance.model().all.map(move |step| grid.neighbour(cell(&tasks[agent]), step));
        let near = FxHashSet::from_iter(sample(instance).flat_map(around));
        let taken: FxHashSet<_> = tasks.par_iter().map(cell).filter(|cell| near.contains(cell)).collect();
        is_open_by(instance, |agent| {
            around(agent).filter(|cell| grid.is_free_cell(*cell) && !taken.contains(cell)).count()
        })
    };
    can_be_open(instance) && (is_open_at(|task| task.start) || is_open_at(|task| task.goal))
}

/// Whether the agents under way seldom have a way round the settled ones: those take over a third of the cells next to
/// them, or they stand in a solid formation. To look for one then only puts off the pushes, and each costs the more the later it comes.
pub(crate) fn is_among_the_settled(executor: &Executor) -> bool {
    let neighbours = executor.instance().model().all.without(Move::WAIT);
    let excess = |slot| {
        let (marks, is_enclosed) = (executor.marks_around(slot), executor.is_in_formation(executor.cell(slot)));
        let free = neighbours.map(|step| marks[step.index()]).filter(|&mark| mark != BLOCKED);
        free.map(|mark| if is_enclosed || mark == SETTLED { 2 } else { -1 }).sum::<i64>()
    };
    let may_be = executor.has_formations() || 2 * executor.active_count() < executor.present_count();
    may_be && executor.sum_over_active(excess) > 0
}

/// Whether a run would cost less, and take longer, if it were guided from its first step on and in the open too.
pub(crate) fn may_leave_steps_out(instance: &Instance) -> bool {
    instance.agents() > ALWAYS_GUIDED || instance.agents() > OPEN_AGENTS && begins_or_ends_in_the_open(instance)
}

/// Whether the coming step is guided.
pub(super) fn is_due(executor: &Executor) -> bool {
    let (agents, under_way) = (executor.present_count(), executor.active_count());
    let is_lifelong = executor.instance().is_lifelong();
    if !is_lifelong && under_way > ALWAYS_GUIDED + GUIDED_A_SETTLED * (agents - under_way) {
        return false;
    }
    // A lifelong run must keep an even pace, so there a step is never guided with what others have saved.
    let period = agents.div_ceil(OPEN_AGENTS) as u64;
    let is_affordable = period == 1 || !is_lifelong && (executor.steps() + 1).is_multiple_of(period);
    (is_affordable || !is_open(executor)) && !is_among_the_settled(executor)
}
