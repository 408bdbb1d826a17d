//! What an audit finds: violations and metrics.

use serde::Serialize;

use super::goals::{GoalCounter, Throughput};
use crate::{Instance, Point};

/// How often each rule is broken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Violations {
    /// An agent is in a cell that another holds.
    pub vertex: u64,
    /// Two agents exchange cells.
    pub reverse_edge: u64,
    /// An agent steps onto an obstacle or outside the map.
    pub obstacle: u64,
    /// A move is not one of the model's.
    pub long_jump: u64,
    /// Strict diagonals: a move's bounding box holds an obstacle.
    pub corner_cut: u64,
    /// Strict diagonals: two moves share a midpoint.
    pub diagonal_crossing: u64,
    /// A path begins elsewhere than its task.
    pub wrong_start: u64,
    /// An agent enters before its departure, or late where there are no departures.
    pub wrong_entry: u64,
    /// An agent stands in a zone while that is closed.
    pub closed_zone: u64,
    /// A move goes against a one-way zone.
    pub wrong_way: u64,
}

impl Violations {
    pub(crate) fn by_name(&self) -> [(&'static str, u64); 10] {
        [
            ("vertex", self.vertex),
            ("reverse-edge", self.reverse_edge),
            ("obstacle", self.obstacle),
            ("long-jump", self.long_jump),
            ("corner-cut", self.corner_cut),
            ("diagonal-crossing", self.diagonal_crossing),
            ("wrong-start", self.wrong_start),
            ("wrong-entry", self.wrong_entry),
            ("closed-zone", self.closed_zone),
            ("wrong-way", self.wrong_way),
        ]
    }

    pub(crate) fn total(&self) -> u64 {
        self.by_name().iter().map(|(_, count)| count).sum()
    }
}

/// The verdict on a plan, and its metrics. A wait or a straight move costs 1, and a diagonal one √2 or √3.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct AuditReport {
    /// Valid, and every agent ends on its goal.
    pub solved: bool,
    /// No violation.
    pub valid: bool,
    /// How many agents there are.
    pub agents: usize,
    /// How many of them end on their goals.
    pub at_goal: usize,
    /// Each agent pays from its departure up to its last arrival at its goal; one that ends elsewhere pays for every step.
    pub soc: f64,
    /// The cost of all steps but waits on the agent's own goal.
    pub sum_of_loss: f64,
    /// The last step that any agent pays for.
    pub makespan: usize,
    /// The cost of all agents' steps up to the makespan: the first sum of the paper's J_T.
    pub executed_cost: f64,
    /// The waits that `soc` pays for.
    pub waits: u64,
    /// Among the steps that `sum_of_loss` pays for, the share of waits.
    pub congestion: f64,
    /// The distance travelled.
    pub motion_length: f64,
    /// Only in a lifelong plan.
    #[serde(flatten)]
    pub lifelong: Option<Throughput>,
    /// How often each rule is broken.
    pub violations: Violations,
    /// The first few violations in words.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub first_violations: Vec<String>,
    /// Where each agent ends.
    #[serde(skip)]
    pub(crate) ends: Vec<Point>,
    /// The moves that are not waits.
    #[serde(skip)]
    pub(crate) moves: u64,
}

/// Whole-number counts, so that the metrics do not depend on the order of summing.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    /// Moves that change one, two and three axes.
    pub(super) moves: [u64; 3],
    pub(super) waits_off_goal: u64,
}

impl AuditReport {
    /// The metrics of a plan without violations. `arrivals` holds the time at which each agent last reached its goal.
    pub(super) fn new(instance: &Instance, steps: usize, tally: Tally, ends: Vec<Point>, arrivals: &[u32]) -> Self {
        let (mut at_goal, mut paid_steps, mut makespan) = (0, 0, 0);
        for (agent, ((task, end), &arrival)) in instance.tasks().iter().zip(&ends).zip(arrivals).enumerate() {
            let paid = if *end == task.goal { arrival as usize } else { steps };
            at_goal += usize::from(*end == task.goal);
            paid_steps += (paid as u64).saturating_sub(instance.departure(agent).into());
            makespan = makespan.max(paid);
        }
        let [straight, face, space] = tally.moves;
        let moves = straight + face + space;
        let motion_length = straight as f64 + face as f64 * 2_f64.sqrt() + space as f64 * 3_f64.sqrt();
        // Only an agent that leaves too early makes moves that it does not pay for.
        let (agents, waits) = (instance.agents(), paid_steps.saturating_sub(moves));
        let idle = if instance.comes_and_goes() { waits } else { agents as u64 * makespan as u64 - moves };
        Self {
            solved: at_goal == agents,
            valid: true,
            agents,
            at_goal,
            soc: motion_length + waits as f64,
            sum_of_loss: motion_length + tally.waits_off_goal as f64,
            makespan,
            executed_cost: motion_length + idle as f64,
            waits,
            congestion: tally.waits_off_goal as f64 / (moves + tally.waits_off_goal).max(1) as f64,
            motion_length,
            violations: Violations::default(),
            first_violations: Vec::new(),
            ends,
            moves,
            lifelong: None,
        }
    }

    /// The same plan measured as a lifelong one, which has no end to reach. Every agent pays for every step.
    pub(crate) fn as_lifelong(&self, counter: &GoalCounter) -> Self {
        let (steps, all) = (counter.steps(), self.agents as u64 * counter.steps() as u64);
        let (waits, cost) = (all - self.moves, self.motion_length + (all - self.moves) as f64);
        Self {
            solved: self.valid,
            at_goal: counter.idle(),
            soc: cost,
            sum_of_loss: cost,
            makespan: steps,
            executed_cost: cost,
            waits,
            congestion: waits as f64 / all.max(1) as f64,
            lifelong: Some(counter.throughput()),
            ..self.clone()
        }
    }
}
