//! A plan of ours, and the shortest way to one.

use crate::{Instance, Options, Outcome, Plan, Point, Result, Run, Summary};

/// A plan that has passed its audit. It is free of collisions even where it is not complete.
#[derive(Debug)]
#[non_exhaustive]
pub struct Solution {
    /// The moves, to be read, saved or drawn.
    pub plan: Plan,
    /// What the run reports.
    pub summary: Summary,
}

/// Plans paths for all agents, on the threads of the current rayon pool. A [`Run`] can also be watched and
/// interrupted, and keeps the names of a loaded instance.
///
/// ```
/// use guardpibt::{Grid, Instance, Moves, Options, Outcome, Task};
///
/// let tasks = vec![Task { start: [0, 0, 0], goal: [4, 0, 0] }, Task { start: [4, 0, 0], goal: [0, 0, 0] }];
/// let instance = Instance::new(Grid::new([5, 2, 1])?, tasks, Moves::Straight)?;
/// let solution = guardpibt::solve(&instance, &Options::default())?;
/// assert_eq!(solution.outcome(), Outcome::Solved);
/// assert_eq!(solution.paths()?[1].last(), Some(&[0, 0, 0]));
/// # Ok::<(), guardpibt::Error>(())
/// ```
///
/// # Errors
/// If an option is outside its range, the instance does not fit the memory budget, the weights or the checkpoint
/// cannot be read, or a large plan cannot be stored in the temporary folder.
/// An instance that is not solved is no error: see [`Solution::outcome`].
pub fn solve(instance: &Instance, options: &Options) -> Result<Solution> {
    Run::new(options).solve(instance.clone().into())
}

impl Solution {
    /// Why planning ended.
    pub fn outcome(&self) -> Outcome {
        self.summary.outcome
    }

    /// The sum of costs. An agent pays for every step up to its last arrival: 1 for a wait or a straight move, √2 or √3
    /// for a diagonal one.
    pub fn cost(&self) -> f64 {
        self.summary.report.soc
    }

    /// The most steps that any agent pays for.
    pub fn makespan(&self) -> usize {
        self.summary.report.makespan
    }

    /// Each agent's places from its start on, up to its last move. They begin at its entry, which
    /// [`Summary::flights`] has, and there are none if it has not entered.
    ///
    /// # Errors
    /// If a large plan cannot be read back from the temporary folder.
    pub fn paths(&self) -> Result<Vec<Vec<Point>>> {
        let tasks = self.plan.instance().instance.tasks();
        let mut paths = vec![Vec::new(); tasks.len()];
        self.plan.stored.each_journey(|agent, _, moves| {
            let path = &mut paths[agent];
            path.push(tasks[agent].start);
            moves.iter().for_each(|step| path.push(step.apply(path[path.len() - 1])));
        })?;
        Ok(paths)
    }
}
