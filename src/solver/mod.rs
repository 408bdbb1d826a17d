//! The loop of the paper's Algorithm 1, and what comes before and after it.

mod outcome;
mod settings;

use std::sync::Arc;

pub use self::outcome::Outcome;
pub(crate) use self::outcome::{Seconds, timed};
pub(crate) use self::settings::{Settings, positive};
use crate::control::Stop;
use crate::distance::Distances;
use crate::finish::{self, Refinement, Watch};
use crate::guidance::Guide;
use crate::memory::too_little;
use crate::pibt::Executor;
use crate::plan::{Recording, Report, audit};
use crate::world::{Instance, Move, Regions};
use crate::{Error, Result};

/// Kept back from the budget for the program, the recording's buffers and the files.
const FIXED_BYTES: u64 = 96 << 20;
/// The part of that which completion can count on, however much the fields take.
const LEAST_SPARE_BYTES: u64 = 16 << 20;
/// For each agent: its task, the audit and the network's snapshot.
const BYTES_PER_AGENT: u64 = 150;

/// Whoever runs the solver: it sets the limits and sees each step.
pub(crate) trait Observer {
    /// When planning must end, if the plan has this many steps.
    fn stop(&self, steps: usize) -> Stop;

    /// Called between steps of the main loop, and once more when it is left.
    fn between_steps(&mut self, _solver: &mut Solver, _is_last: bool) -> Result<()> {
        Ok(())
    }
}

impl Observer for Stop {
    fn stop(&self, _: usize) -> Stop {
        self.clone()
    }
}

/// The first agent whose goal lies in another part of the map than its start.
pub(crate) fn first_cut_off(instance: &Instance) -> Option<usize> {
    let (grid, regions) = (instance.grid(), Regions::new(instance.grid(), instance.moves()));
    instance.tasks().iter().position(|task| regions.of(grid.cell(task.start)) != regions.of(grid.cell(task.goal)))
}

pub(crate) fn cut_off_reason(instance: &Instance, agent: usize) -> String {
    let (grid, task) = (instance.grid(), instance.tasks()[agent]);
    format!(
        "the goal {} of agent {agent} cannot be reached from its start {}",
        grid.show(task.goal),
        grid.show(task.start)
    )
}

/// The metrics of one of our own plans, in which a violation is our fault.
pub(crate) fn audited(instance: &Instance, recording: &Recording) -> Result<Report> {
    let report = audit(instance, recording)?;
    if !report.valid {
        return Err(Error::failure(format!("the plan failed its audit: {}", report.first_violations.join("; ")))
            .with_hint("this is a fault in GuardPIBT; please report it with the input"));
    }
    Ok(report)
}

pub(crate) fn stopped_by(stop: &Stop) -> Outcome {
    if stop.interrupted() { Outcome::Interrupted } else { Outcome::Timeout }
}

/// A run in progress.
pub(crate) struct Solver {
    pub(crate) executor: Executor,
    pub(crate) guide: Guide,
    pub(crate) recording: Recording,
    pub(crate) seconds: Seconds,
    pub(crate) watch: Watch,
    pub(crate) refinement: Option<Refinement>,
    /// What the budget leaves for completion and refinement.
    spare_bytes: u64,
    settings: Settings,
    moves: Vec<Move>,
}

impl Solver {
    /// Builds the fields and puts every agent on its start. None if it was stopped. No agent may be cut off.
    pub(crate) fn new(instance: &Instance, settings: &Settings, stop: &Stop) -> Result<Option<Self>> {
        let mut seconds = Seconds::default();
        let guide = timed(&mut seconds.guidance, || Guide::new(&settings.guidance, instance))?;
        let (budget, others) =
            (settings.budget(), FIXED_BYTES + Executor::bytes(instance) + instance.agents() as u64 * BYTES_PER_AGENT);
        if others >= budget {
            return Err(
                too_little("this instance, without its distance fields,", others, budget).with_hint("raise --memory")
            );
        }
        let distances =
            timed(&mut seconds.distances, || Distances::new(instance, settings.heuristic, budget - others, stop))?;
        let Some(distances) = distances else { return Ok(None) };
        let spare_bytes = (budget - others).saturating_sub(distances.bytes()).max(LEAST_SPARE_BYTES);
        let executor =
            timed(&mut seconds.pibt, || Executor::new(Arc::new(distances), settings.pibt.clone(), settings.seed));
        let recording = Recording::new(instance.agents());
        let watch = Watch::new(&settings.finish, settings.seed);
        Ok(Some(Self {
            executor,
            guide,
            recording,
            seconds,
            watch,
            refinement: None,
            spare_bytes,
            settings: settings.clone(),
            moves: Vec::new(),
        }))
    }

    /// One round of Algorithm 1: refresh the bonuses if it is time, then a PIBT step.
    pub(crate) fn advance(&mut self, is_guided: bool) -> Result<()> {
        let Self { executor, guide, seconds, watch, .. } = self;
        if is_guided {
            timed(&mut seconds.guidance, || guide.advise(executor, watch.gate_relaxation()))?;
        } else {
            executor.clear_bonuses();
        }
        timed(&mut seconds.pibt, || watch.step(executor));
        Ok(())
    }

    fn record(&mut self) -> Result<()> {
        let Self { executor, recording, seconds, moves, .. } = self;
        timed(&mut seconds.record, || {
            executor.last_moves(moves);
            recording.push(moves)
        })
    }

    /// Plans until every agent has arrived or a limit is reached. The recording is valid whatever the outcome.
    pub(crate) fn run(&mut self, observer: &mut impl Observer) -> Result<Outcome> {
        let outcome = loop {
            let stop = observer.stop(self.recording.steps());
            if self.executor.active_count() == 0 {
                break Outcome::Solved;
            } else if stop.is_due() {
                break stopped_by(&stop);
            } else if self.settings.max_steps.is_some_and(|limit| self.recording.steps() as u64 >= limit) {
                break Outcome::StepLimit;
            } else if self.watch.has_handed_over() {
                break Outcome::Stalled;
            }
            self.advance(!self.settings.refine || finish::affords_guidance(self.seconds.guidance, &stop))?;
            self.record()?;
            observer.between_steps(self, false)?;
        };
        observer.between_steps(self, true)?;
        let outcome = if outcome == Outcome::Stalled { self.complete(observer)? } else { outcome };
        let outcome = self.limit_steps(outcome);
        if outcome == Outcome::Solved && self.settings.refine {
            let Self { executor, recording, settings, .. } = self;
            let stop = observer.stop(recording.steps());
            let limits = (self.spare_bytes, settings.max_steps.unwrap_or(u64::MAX));
            let refine = || finish::refine(executor, recording, &settings.finish, limits, &stop, settings.seed);
            self.refinement = Some(timed(&mut self.seconds.refine, refine)?);
        }
        Ok(outcome)
    }

    /// Repair and search, for the agents that PIBT has left.
    fn complete(&mut self, observer: &impl Observer) -> Result<Outcome> {
        let Self { executor, recording, watch, .. } = self;
        let stop = observer.stop(recording.steps());
        let complete = || finish::complete(executor, recording, watch, self.spare_bytes, &stop);
        Ok(match timed(&mut self.seconds.completion, complete)? {
            finish::Outcome::Solved => Outcome::Solved,
            finish::Outcome::Unsolvable => Outcome::Unsolvable,
            finish::Outcome::OutOfTime => stopped_by(&stop),
            finish::Outcome::OutOfMemory => Outcome::OutOfMemory,
            finish::Outcome::GaveUp => Outcome::Stalled,
        })
    }

    /// Cuts off what completion has added beyond the limit on steps.
    fn limit_steps(&mut self, outcome: Outcome) -> Outcome {
        let limit = self.settings.max_steps.filter(|&limit| self.recording.steps() as u64 > limit);
        limit.map_or(outcome, |limit| {
            self.recording.truncate(limit as usize);
            Outcome::StepLimit
        })
    }
}
