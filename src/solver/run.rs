//! The loop of the paper's Algorithm 1, and the completion and refinement that follow it.

use std::sync::Arc;

use super::outcome::{Outcome, Seconds, timed};
use super::settings::Settings;
use crate::Result;
use crate::complete::{CompletionEnd, Mechanism, StallWatch, complete};
use crate::distance::Distances;
use crate::guidance::{Guide, Mode};
use crate::pibt::Executor;
use crate::plan::Recording;
use crate::refine::{RefineLimits, Refinement, Rerun, affords_guidance, refine};
use crate::support::memory::too_little;
use crate::support::stop::Stop;
use crate::world::{Instance, Move};

/// Kept back from the budget for the program, the recording's buffers and the files.
const FIXED_BYTES: u64 = 96 << 20;
/// The part of that which completion can count on, however much the fields take.
const LEAST_SPARE_BYTES: u64 = 16 << 20;
/// For each agent: its task, the audit and the network's snapshot.
const BYTES_PER_AGENT: u64 = 150;

/// What surrounds the loop: it sets the limits and gets the solver between steps.
pub(super) trait LoopControl {
    /// When planning must end, if the plan has this many steps.
    fn stop(&self, steps: usize) -> Stop;

    /// Called between steps of the main loop, and once more when it is left.
    fn between_steps(&mut self, _solver: &mut Solver, _is_last: bool) -> Result<()> {
        Ok(())
    }
}

impl LoopControl for Stop {
    fn stop(&self, _: usize) -> Stop {
        self.clone()
    }
}

/// A run in progress.
pub(crate) struct Solver {
    pub(crate) executor: Executor,
    pub(crate) guide: Guide,
    pub(crate) recording: Recording,
    pub(crate) seconds: Seconds,
    pub(crate) watch: StallWatch,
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
        Ok(Some(Self::on_fields(distances, guide, settings.clone(), spare_bytes, seconds)))
    }

    fn on_fields(fields: Distances, guide: Guide, settings: Settings, spare_bytes: u64, mut seconds: Seconds) -> Self {
        let recording = Recording::new(fields.instance().agents());
        let executor =
            timed(&mut seconds.pibt, || Executor::new(Arc::new(fields), settings.pibt.clone(), settings.seed));
        let watch = StallWatch::new(&settings.completion, settings.seed);
        Self { executor, guide, recording, seconds, watch, refinement: None, spare_bytes, settings, moves: Vec::new() }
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
    pub(super) fn run(&mut self, control: &mut impl LoopControl) -> Result<Outcome> {
        let outcome = loop {
            let stop = control.stop(self.recording.steps());
            if self.executor.active_count() == 0 {
                break Outcome::Solved;
            } else if stop.is_due() {
                break Outcome::stopped_by(&stop);
            } else if self.settings.max_steps.is_some_and(|limit| self.recording.steps() as u64 >= limit) {
                break Outcome::StepLimit;
            } else if self.watch.has_handed_over() {
                break Outcome::Stalled;
            }
            self.advance(!self.settings.refine || affords_guidance(self.seconds.guidance, &stop))?;
            self.record()?;
            control.between_steps(self, false)?;
        };
        control.between_steps(self, true)?;
        let outcome = if outcome == Outcome::Stalled { self.complete(control)? } else { outcome };
        let outcome = self.limit_steps(outcome);
        if outcome == Outcome::Solved && self.settings.refine {
            let Self { executor, recording, settings, .. } = self;
            let stop = control.stop(recording.steps());
            let max_steps = settings.max_steps.unwrap_or(u64::MAX);
            let limits = RefineLimits { memory: self.spare_bytes, max_steps, stop: &stop };
            let replan = |request: Rerun| rerun(settings, request);
            let refine = || refine(executor, recording, &settings.completion, limits, &replan, settings.seed);
            self.refinement = Some(timed(&mut self.seconds.refine, refine)?);
        }
        Ok(outcome)
    }

    /// Repair and search, for the agents that PIBT has left.
    fn complete(&mut self, control: &impl LoopControl) -> Result<Outcome> {
        let Self { executor, recording, watch, .. } = self;
        let stop = control.stop(recording.steps());
        let complete = || complete(executor, recording, watch, self.spare_bytes, &stop);
        Ok(match timed(&mut self.seconds.completion, complete)? {
            CompletionEnd::Solved => Outcome::Solved,
            CompletionEnd::Unsolvable => Outcome::Unsolvable,
            CompletionEnd::OutOfTime => Outcome::stopped_by(&stop),
            CompletionEnd::OutOfMemory => Outcome::OutOfMemory,
            CompletionEnd::GaveUp => Outcome::Stalled,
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

/// A whole run for refinement: unguided, and without the stages of completion that take long.
pub(super) fn rerun(
    first: &Settings,
    Rerun { fields, max_steps, memory, stop, seed }: Rerun,
) -> Result<Option<Recording>> {
    let mut settings = Settings { seed, refine: false, max_steps: Some(max_steps as u64), ..first.clone() };
    settings.guidance.guidance = Mode::Off;
    settings.completion.without.extend([Mechanism::GlobalSearch, Mechanism::Polish]);
    let guide = Guide::new(&settings.guidance, fields.instance())?;
    let mut solver = Solver::on_fields(fields, guide, settings, memory as u64, Seconds::default());
    Ok((solver.run(&mut stop.clone())? == Outcome::Solved).then_some(solver.recording))
}
