//! A stepper as the shield of a caller's own policy.

use super::Stepper;
use crate::guidance::counters::AgentCounters;
use crate::world::{Agent, CENTI_STRAIGHT, Move};
use crate::{Error, Result};

/// Scores and distances have a row for each agent, and in it a value for each of the [`moves`](Self::moves).
///
/// ```
/// use guardpibt::{Grid, Instance, Moves, Options, Stepper, Task};
///
/// let task = Task { start: [0, 0, 0], goal: [2, 0, 0] };
/// let mut stepper = Stepper::new(&Instance::new(Grid::new([3, 1, 1])?, vec![task], Moves::Straight)?, &Options::default())?;
/// while !stepper.is_done() {
///     let greedy = Vec::from_iter(stepper.distances()?.into_iter().map(|distance| -distance));
///     stepper.step_by_scores(&greedy)?;
/// }
/// # Ok::<(), guardpibt::Error>(())
/// ```
impl Stepper {
    /// What each move adds to a point, the wait included.
    pub fn moves(&self) -> Vec<[i32; 3]> {
        self.solver.executor.instance().model().all.map(Move::offset).collect()
    }

    /// The cost that would be left to an agent's goal after each move, whoever stands there now. It is infinite for a move that
    /// the map or a zone forbids, and for a removed agent. With [`Heuristic::Exact`](crate::settings::Heuristic) and no prices it
    /// is true to a few hundredths. Otherwise it is an estimate, with any tolls, that falls along a way to the goal.
    pub fn distances(&mut self) -> Result<Vec<f32>> {
        self.solver.renew_fields()?;
        let (executor, fields) = (&self.solver.executor, self.solver.executor.distances());
        let row = |agent: Agent| {
            let slot = executor.slot(agent);
            let known = executor
                .is_present(agent)
                .then(|| (executor.allowed_moves(slot), fields.slack_at(&executor.probe(slot))));
            executor.instance().model().all.map(move |step| match known.filter(|(allowed, _)| allowed.contains(step)) {
                Some((_, slack)) => {
                    let change = fields.remaining_change(&executor.probe(slot), step, slack[step.index()]);
                    (executor.remaining(slot) as f32 + f32::from(change)).max(0.0) / CENTI_STRAIGHT as f32
                }
                None => f32::INFINITY,
            })
        };
        Ok(Agent::all(self.agents).flat_map(row).collect())
    }

    /// A step in which each agent tries its moves by falling score, and PIBT keeps the agents apart. That order holds for its
    /// best four moves; ties and any further moves go by the distances. Guidance, swaps and escorts take no part, so whether
    /// the agents arrive is up to the scores.
    ///
    /// # Errors
    /// If there is not one score for each agent and move, or one is NaN.
    pub fn step_by_scores(&mut self, scores: &[f32]) -> Result<()> {
        let moves = self.solver.executor.instance().model().all;
        let count = moves.size() as usize;
        if scores.len() != self.agents * count {
            return Err(Error::input(format!(
                "there are {} scores for {} agents with {count} moves each",
                scores.len(),
                self.agents
            )));
        } else if let Some(index) = scores.iter().position(|score| score.is_nan()) {
            return Err(Error::input(format!("agent {}: the score of move {} is NaN", index / count, index % count)));
        }
        self.solver.renew_fields()?;
        let column = |step: Move| (moves.0 & ((1 << step.index()) - 1)).count_ones() as usize;
        self.solver.executor.step_by_scores(|agent, step| scores[agent.index() * count + column(step)]);
        self.arrivals.look(&self.solver.executor);
        Ok(())
    }
}
