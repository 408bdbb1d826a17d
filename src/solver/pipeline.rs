//! The one way from an instance to an audited plan and its summary. The command line and the library both take it.

use std::path::Path;
use std::time::Instant;

use rayon::prelude::*;

use super::checkpoint::{Checkpoint, Resumption};
use super::outcome::{Outcome, timed};
use super::run::{LoopControl, Outset, Solver};
use super::settings::Settings;
use super::summary::Summary;
use crate::complete::impassable;
use crate::pibt::Executor;
use crate::plan::{AuditReport, Recording, audit_within};
use crate::support::stop::Stop;
use crate::world::{Instance, Regions};
use crate::{Error, Result};

/// What to plan.
pub(crate) struct Problem<'a> {
    pub(crate) instance: &'a Instance,
    /// The map's name in the summary.
    pub(crate) name: &'a str,
    pub(crate) settings: &'a Settings,
    /// The folder to save the run in, and to resume it from.
    pub(crate) checkpoint: Option<&'a Path>,
    /// When the caller began. The time since then counts as reading.
    pub(crate) started: Instant,
}

/// Whoever waits for a plan: it sets the limits and hears of progress.
pub(crate) trait Observer {
    /// When planning must end, if the plan has this many steps.
    fn stop(&self, steps: usize) -> Stop;

    /// Called after each step of the main loop, and once more when it is left. `arrived` counts the agents on their goals,
    /// and those that have vanished there.
    fn stepped(&mut self, _executor: &Executor, _arrived: usize, _is_last: bool) {}

    /// Called when work begins that has no steps. `work` says what it is, as in "refining the plan".
    fn began(&mut self, _work: &'static str) {}

    /// Whether to save a checkpoint now. One is always saved when the main loop is left.
    fn wants_checkpoint(&mut self, _steps: usize) -> bool {
        false
    }

    fn saved(&mut self, _steps: usize) {}

    fn resumed(&mut self, _resumption: &Resumption) {}
}

impl Observer for Stop {
    fn stop(&self, _: usize) -> Stop {
        self.clone()
    }
}

impl dyn Observer + '_ {
    /// Tells of a step, and saves a checkpoint if that is due.
    pub(super) fn between_steps(
        &mut self,
        solver: &mut Solver,
        checkpoint: Option<&Checkpoint>,
        is_last: bool,
    ) -> Result<()> {
        let arrived = solver.executor.instance().agents() - solver.executor.active_count();
        self.stepped(&solver.executor, arrived, is_last);
        self.save_if_due(solver, checkpoint, is_last, |checkpoint, solver| checkpoint.save(solver))
    }

    pub(super) fn save_if_due(
        &mut self,
        solver: &mut Solver,
        checkpoint: Option<&Checkpoint>,
        is_last: bool,
        save: impl FnOnce(&Checkpoint, &mut Solver) -> Result<()>,
    ) -> Result<()> {
        let steps = solver.executor.steps() as usize;
        if let Some(checkpoint) = checkpoint
            && (self.wants_checkpoint(steps) || is_last)
        {
            let started = Instant::now();
            save(checkpoint, solver)?;
            solver.seconds.checkpoint += started.elapsed().as_secs_f64();
            self.saved(steps);
        }
        Ok(())
    }
}

/// The loop's surroundings in [`solve`].
struct ObservedLoop<'a> {
    observer: &'a mut dyn Observer,
    checkpoint: Option<Checkpoint>,
}

impl LoopControl for ObservedLoop<'_> {
    fn stop(&self, steps: usize) -> Stop {
        self.observer.stop(steps)
    }

    fn began(&mut self, work: &'static str) {
        self.observer.began(work);
    }

    fn between_steps(&mut self, solver: &mut Solver, is_last: bool) -> Result<()> {
        self.observer.between_steps(solver, self.checkpoint.as_ref(), is_last)
    }
}

/// Plans, completes, refines and audits. The plan is valid whatever the outcome in the summary.
pub(crate) fn solve(problem: &Problem, observer: &mut dyn Observer) -> Result<(Recording, Summary)> {
    let Problem { instance, started, .. } = *problem;
    let settings = &problem.settings.in_force(false);

    // 1. Refuse a checkpoint of another run, and find a hopeless task, before any long work.
    let mut checkpoint =
        problem.checkpoint.map(|folder| Checkpoint::open(folder, instance, None, settings)).transpose()?;
    let hopeless = hopeless_tasks(instance);
    let read = started.elapsed().as_secs_f64();

    // 2. Build the fields, and go to where the checkpoint left off.
    observer.began("building the distance fields");
    let mut solver = match hopeless {
        Some(_) => None,
        None => {
            let (settings, saved) =
                checkpoint.as_ref().map_or((settings, None), |saved| (saved.settings(), saved.prices()));
            let (outset, stop) = (Outset { saved, ..Outset::default() }, observer.stop(0));
            Solver::from_outset(instance, settings, outset, &stop, &mut |work| observer.began(work))?
        }
    };
    if let (Some(solver), Some(checkpoint)) = (&mut solver, &mut checkpoint)
        && let Some(resumption) = checkpoint.attach(solver, |_| Ok(()))?
    {
        observer.resumed(&resumption);
    }

    // 3. Plan.
    let outcome = match &mut solver {
        Some(solver) => solver.run(&mut ObservedLoop { observer, checkpoint })?,
        None => hopeless.as_ref().map_or_else(|| Outcome::stopped_by(&observer.stop(0)), |(outcome, _)| *outcome),
    };

    // 4. Audit the plan, and sum up.
    observer.began("auditing the plan");
    let (no_steps, mut audit_seconds) = (Recording::new(instance.agents()), 0.0);
    let recording = solver.as_ref().map_or(&no_steps, |solver| &solver.recording);
    let spare_bytes = solver.as_ref().map_or(0, Solver::spare_bytes);
    let report = timed(&mut audit_seconds, || audited(instance, recording, spare_bytes))?;
    let cause = hopeless.map(|(_, cause)| cause);
    let mut summary = Summary::new(instance, problem.name, settings, solver.as_ref(), report, outcome, cause);
    (summary.seconds.read, summary.seconds.audit) = (read, audit_seconds);
    summary.close(started);
    Ok((solver.map_or(no_steps, |solver| solver.recording), summary))
}

/// The outcome and its cause in words, if it can be seen at once that there is no plan.
pub(super) fn hopeless_tasks(instance: &Instance) -> Option<(Outcome, String)> {
    let regions = Regions::new(instance.grid(), instance.moves());
    let unsolvable =
        || impassable(instance, &regions).map(|cause| (Outcome::Unsolvable, format!("there is no solution: {cause}")));
    cut_off_task(instance, &regions).map(|cause| (Outcome::Unreachable, cause)).or_else(unsolvable)
}

/// In words, the first task whose goal lies in another part of the map than its start.
pub(crate) fn cut_off_task(instance: &Instance, regions: &Regions) -> Option<String> {
    let (grid, tasks) = (instance.grid(), instance.tasks().par_iter().with_min_len(1 << 12).enumerate());
    let (agent, task) =
        tasks.find_first(|(_, task)| regions.of(grid.cell(task.start)) != regions.of(grid.cell(task.goal)))?;
    let (start, goal) = (grid.show(task.start), grid.show(task.goal));
    Some(format!("the goal {goal} of agent {agent} cannot be reached from its start {start}"))
}

/// The metrics of one of our own plans, in which a violation is our fault.
fn audited(instance: &Instance, recording: &Recording, spare_bytes: u64) -> Result<AuditReport> {
    if_valid(audit_within(instance, recording, &[], spare_bytes)?)
}

pub(super) fn if_valid(report: AuditReport) -> Result<AuditReport> {
    if report.valid { Ok(report) } else { Err(failed_audit(report.first_violations.join("; "))) }
}

pub(super) fn failed_audit(cause: impl std::fmt::Display) -> Error {
    Error::failure(format!("the plan failed its audit: {cause}"))
        .with_hint("this is a fault in GuardPIBT; please report it with the input")
}
