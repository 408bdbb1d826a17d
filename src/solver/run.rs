//! The loop of the paper's Algorithm 1, and the completion and refinement that follow it.

use std::collections::BTreeSet;
use std::sync::Arc;

use rayon::prelude::*;

use super::fields::{FieldKeeper, TrafficRecord};
use super::outcome::{Outcome, Seconds, timed};
use super::settings::{Settings, TrafficMode};
use crate::Result;
use crate::complete::{CompletionEnd, Escort, Mechanism, StallWatch, Untangler, complete};
use crate::distance::{Distances, Heuristic, Notice, SpentLabels};
use crate::guidance::{Guide, PendingGuide, RunLength};
use crate::pibt::{Executor, Slot};
use crate::plan::Recording;
use crate::refine::{JointEffort, RefineLimits, Refinement, tighten};
use crate::support::memory::{too_little, with_budget_to_pass};
use crate::support::stop::Stop;
use crate::traffic::Pricing;
use crate::world::{Agent, Instance, Move, Point, ProblemKind, Task};

/// Kept back from the budget for the program, the recording's buffers and the files.
const FIXED_BYTES: u64 = 96 << 20;
/// The part of that which completion can count on, however much the fields take.
const LEAST_SPARE_BYTES: u64 = 16 << 20;
/// For each agent: its task, the audit and the network's snapshot.
const BYTES_PER_AGENT: u64 = 150;
/// The largest plan that stays in memory, however large the budget.
const MOST_PLAN_BYTES: u64 = 2 << 30;
/// The share of the time for refinement that tight spots may take.
const TIGHTENING_SHARE: f32 = 0.6;

/// What surrounds the loop: it sets the limits and gets the solver between steps.
pub(super) trait LoopControl {
    /// When planning must end, if the plan has this many steps.
    fn stop(&self, steps: usize) -> Stop;

    /// See [`super::Observer::began`].
    fn began(&mut self, _work: &'static str) {}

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

/// What a run begins with, beside its instance and its settings.
#[derive(Clone, Copy)]
pub(super) struct Outset<'a> {
    pub(super) length: RunLength,
    /// The prices of a checkpoint.
    pub(super) saved: Option<&'a TrafficRecord>,
    pub(super) notice: Notice,
}

impl Default for Outset<'_> {
    fn default() -> Self {
        Self { length: RunLength::UntilArrival, saved: None, notice: Notice::default() }
    }
}

/// With the method's own weights, unless the settings name others.
fn start_guide<'a>(settings: &'a Settings, instance: &'a Instance, length: RunLength) -> Result<PendingGuide<'a>> {
    Guide::start(settings.method.embedded_weights(instance.is_lifelong()), &settings.guidance, instance, length)
}

/// A run in progress.
pub(crate) struct Solver {
    pub(crate) executor: Executor,
    pub(crate) guide: Guide,
    pub(crate) recording: Recording,
    pub(crate) seconds: Seconds,
    pub(crate) watch: StallWatch,
    pub(super) escort: Escort,
    /// Only for a caller that takes the steps itself.
    pub(crate) untangler: Option<Untangler>,
    pub(crate) refinement: Option<Refinement>,
    pub(super) keeper: FieldKeeper,
    /// Whether they have been tried in place of the column bound.
    pub(super) has_true_fields: bool,
    /// The steps of a checkpoint from another release or back end. Retrying and shortening leave them as they are.
    pub(super) kept_steps: usize,
    pub(super) settings: Settings,
    moves: Vec<Move>,
}

impl Solver {
    /// Builds the fields and puts every agent on its start. None if it was stopped. No agent may be cut off.
    pub(crate) fn new(instance: &Instance, settings: &Settings, stop: &Stop) -> Result<Option<Self>> {
        Self::from_outset(instance, settings, Outset::default(), stop, &mut |_| ())
    }

    /// The same in full. `began` is as for an observer.
    pub(super) fn from_outset(
        instance: &Instance,
        settings: &Settings,
        Outset { length, saved, notice }: Outset,
        stop: &Stop,
        began: &mut dyn FnMut(&'static str),
    ) -> Result<Option<Self>> {
        let (traffic, mut seconds) = (settings.traffic_in_force()?, Seconds::default());
        let guide = timed(&mut seconds.guidance, || start_guide(settings, instance, length))?;
        let (budget, others) = (
            settings.budget(),
            FIXED_BYTES
                + Executor::bytes(instance)
                + Guide::bytes(
                    &settings.guidance,
                    instance,
                    instance.has_conditions()
                        || traffic == TrafficMode::On
                        || traffic == TrafficMode::Auto && instance.model().count() <= 8,
                )
                + instance.agents() as u64 * BYTES_PER_AGENT,
        );
        let refuse = |error: crate::Error| {
            let is_priced = traffic == TrafficMode::On;
            let prices = if is_priced { Pricing::bytes(instance, 1) } else { 0 };
            let ample = others + prices + Distances::ample_bytes(instance, settings.heuristic, is_priced);
            with_budget_to_pass(error, if ample > budget { ample } else { 2 * budget })
        };
        if others >= budget {
            return Err(refuse(too_little("this instance, without its distance fields,", others, budget)));
        }
        let mut keeper = FieldKeeper::new(settings, budget - others);
        let fields = if instance.has_conditions() {
            let prices = keeper.steady_prices(instance, traffic, saved, stop, &mut seconds);
            prices
                .and_then(|prices| keeper.live(instance, prices, notice))
                .map(|fields| (!stop.is_due()).then_some(fields))
        } else {
            keeper.first(instance, traffic, saved, stop, &mut seconds)
        };
        let Some(fields) = fields.map_err(refuse)? else { return Ok(None) };
        let guide = timed(&mut seconds.guidance, || guide.finish(stop, began))?;
        let mut solver = Self::on_fields(Arc::new(fields), keeper, guide, settings.clone(), seconds);
        if !instance.is_lifelong() && !instance.has_conditions() {
            solver.make_room_for_the_plan();
        }
        Ok(Some(solver))
    }

    /// Compressing a large plan, and unpacking it for the audit and for each file, takes a twentieth of a run.
    fn make_room_for_the_plan(&mut self) {
        let fields = self.executor.distances();
        let agents = (0..fields.instance().agents()).into_par_iter().with_min_len(1 << 14);
        let longest = agents.map(|agent| fields.lower_bound(Agent::new(agent)) as usize).max().unwrap_or(0);
        let most = (self.keeper.spare_bytes(fields) / 8).min(MOST_PLAN_BYTES);
        self.keeper.set_aside(self.recording.make_room(longest, most));
    }

    pub(super) fn on_fields(
        fields: Arc<Distances>,
        keeper: FieldKeeper,
        guide: Guide,
        settings: Settings,
        mut seconds: Seconds,
    ) -> Self {
        let recording = Recording::new(fields.instance().agents());
        let executor = timed(&mut seconds.pibt, || Executor::new(fields, settings.pibt.clone(), settings.seed));
        let watch = StallWatch::new(&settings.completion, settings.seed);
        let (escort, untangler, refinement, has_true_fields, kept_steps, moves) = Default::default();
        Self {
            executor,
            guide,
            recording,
            seconds,
            watch,
            escort,
            untangler,
            refinement,
            keeper,
            has_true_fields,
            kept_steps,
            settings,
            moves,
        }
    }

    /// One round of Algorithm 1: refresh the bonuses if it is time, then a PIBT step.
    pub(crate) fn advance(&mut self) -> Result<()> {
        self.renew_fields().and_then(|()| self.advance_on_renewed_fields())
    }

    pub(super) fn advance_on_renewed_fields(&mut self) -> Result<()> {
        let memory = self.spare_bytes();
        let Self { executor, guide, recording, seconds, watch, escort, untangler, .. } = self;
        executor.clear_bonuses();
        timed(&mut seconds.guidance, || guide.advise(executor, watch.gate_relaxation()))?;
        // The watch would take a steady stream of goals for a stall.
        let step = || match untangler {
            _ if executor.instance().is_lifelong() || executor.distances().live().is_some() => {
                escort.step(executor, memory)
            }
            Some(untangler) => untangler.step(executor, watch, memory),
            None => watch.step(executor),
        };
        timed(&mut seconds.pibt, || recording.store_beside(step))
    }

    /// The agents that cannot go on, in rising order.
    pub(crate) fn stranded(&self) -> Vec<Agent> {
        let executor = &self.executor;
        if let Some(live) = executor.distances().live() {
            let lost = executor.active().map(|slot| executor.agent(slot)).filter(|&agent| live.is_lost(agent));
            let closed =
                || live.closures().in_force().iter().filter(|closure| u64::from(closure.closes) <= executor.steps());
            let is_caught = |&slot: &Slot| closed().any(|closure| closure.zone.contains(executor.position(slot)));
            let caught = Slot::all(executor.present_count()).filter(is_caught).map(|slot| executor.agent(slot));
            return BTreeSet::from_iter(self.escort.stranded(executor).chain(lost).chain(caught)).into_iter().collect();
        } else if executor.instance().is_lifelong() {
            return self.escort.stranded(executor).collect();
        }
        let has_failed = self.untangler.as_ref().is_some_and(|untangler| untangler.has_failed);
        executor.agents().filter(|&agent| has_failed && !executor.is_settled(executor.slot(agent))).collect()
    }

    /// Gives some agents, in rising order, goals that they can reach. If that needs other fields and those do not fit,
    /// nothing changes.
    pub(crate) fn set_goals(&mut self, goals: &[(Agent, Point)]) -> Result<()> {
        let Self { executor, guide, seconds, settings, .. } = self;
        if goals.is_empty() {
            return Ok(());
        } else if !executor.instance().is_lifelong() && executor.distances().live().is_none() {
            settings.check_for_changing_goals()?;
            let mut keeper = self.keeper.beside(executor.distances());
            let instance = executor.instance().with_kind(ProblemKind::Lifelong);
            let pending = start_guide(settings, &instance, RunLength::ENDLESS)?;
            let fields = keeper.first(&instance, settings.traffic_in_force()?, None, &Stop::default(), seconds)?;
            *guide = pending.finish(&Stop::default(), &mut |_| ())?;
            executor.replace_fields(Arc::new(Stop::never_came(fields)));
            (self.keeper, self.watch) = (keeper, StallWatch::new(&settings.completion, settings.seed));
        }
        timed(&mut seconds.distances, || guide.set_goals(executor, goals))
    }

    /// Brings live fields up to the coming step. A step does that itself if nobody has.
    pub(crate) fn renew_fields(&mut self) -> Result<()> {
        let Self { executor, guide, seconds, .. } = self;
        match executor.distances().live() {
            Some(_) => timed(&mut seconds.distances, || guide.divert(executor, Executor::renew_fields)),
            None => Ok(()),
        }
    }

    /// Goes on with live fields, if it has none yet. If they do not fit, nothing changes.
    pub(crate) fn go_live(&mut self) -> Result<()> {
        let Self { executor, guide, seconds, settings, .. } = self;
        if executor.distances().live().is_some() {
            return Ok(());
        }
        let trip = |slot| Task { start: executor.position(slot), goal: executor.goal(slot).point };
        let trips = executor.agents().map(|agent| trip(executor.slot(agent))).collect();
        let (instance, never) =
            (executor.instance().with_tasks(trips).with_kind(ProblemKind::Lifelong), Stop::default());
        let (pending, mut keeper) =
            (start_guide(settings, &instance, RunLength::ENDLESS)?, self.keeper.beside(executor.distances()));
        let prices = match executor.instance().is_lifelong() {
            true => executor.distances().prices().cloned(),
            false => keeper.steady_prices(&instance, settings.traffic_in_force()?, None, &never, seconds)?,
        };
        let fields = keeper.live(&instance, prices, Notice::default())?;
        *guide = pending.finish(&never, &mut |_| ())?;
        executor.replace_fields(Arc::new(fields));
        (self.keeper, self.watch) = (keeper, StallWatch::new(&settings.completion, settings.seed));
        Ok(())
    }

    /// Makes sure that so many agents can be on the map, with room to spare if that fits. The fields must be live.
    pub(crate) fn seat(&mut self, agents: usize) -> Result<()> {
        let seats = self.executor.instance().agents();
        if agents > seats {
            self.guide.forget_the_map()?;
            self.executor.extend_to(agents.max(seats + seats / 2)).or_else(|_| self.executor.extend_to(agents))?;
        }
        Ok(())
    }

    /// Called before each step. It does something only now and then, and only with prices.
    pub(crate) fn renew_prices(&mut self, spent: &mut SpentLabels, stop: &Stop) -> Result<()> {
        timed(&mut self.seconds.pibt, || self.executor.prepare_step());
        self.keeper.renew(
            &mut self.executor,
            self.settings.guidance.guidance,
            Some(&mut self.guide),
            spent,
            stop,
            &mut self.seconds,
        )
    }

    fn record(&mut self) -> Result<()> {
        let Self { executor, recording, seconds, moves, .. } = self;
        timed(&mut seconds.record, || {
            executor.last_moves(moves);
            recording.push_unstored(moves)
        })
    }

    /// Plans until every agent has arrived or a limit is reached. The recording is valid whatever the outcome.
    pub(super) fn run(&mut self, control: &mut impl LoopControl) -> Result<Outcome> {
        let mut spent = SpentLabels::default();
        let outcome = loop {
            let stop = control.stop(self.recording.steps());
            if self.executor.active_count() == 0 {
                break Outcome::Solved;
            } else if stop.is_due() {
                break Outcome::stopped_by(&stop);
            } else if self.settings.max_steps.is_some_and(|limit| self.recording.steps() as u64 >= limit) {
                break Outcome::StepLimit;
            } else if self.is_stranded_by_the_bound() && self.take_true_fields(&stop) {
                self.watch.begin_again();
            } else if self.watch.has_handed_over() {
                break Outcome::Stalled;
            }
            self.renew_prices(&mut spent, &stop)?;
            if self.keeper.summary.priced && stop.is_due() {
                continue;
            }
            self.advance()?;
            self.record()?;
            control.between_steps(self, false)?;
        };
        drop(spent);
        control.between_steps(self, true)?;
        let outcome = if outcome == Outcome::Stalled { self.complete(control)? } else { outcome };
        let outcome = self.limit_steps(outcome);
        if outcome == Outcome::Solved && self.settings.completion.uses(Mechanism::Retry) {
            self.retry(&control.stop(self.recording.steps()))?;
        }
        if outcome == Outcome::Solved && self.settings.completion.uses(Mechanism::Tighten) {
            self.tighten(control)?;
        }
        if outcome == Outcome::Solved && self.settings.completion.uses(Mechanism::Shorten) {
            self.shorten(&control.stop(self.recording.steps()))?;
        }
        if outcome == Outcome::Solved && self.settings.refine {
            control.began("refining the plan");
            let (stop, mut seconds) = (control.stop(self.recording.steps()), 0.0);
            self.refinement = Some(timed(&mut seconds, || self.refine(&stop))?);
            self.seconds.refine += seconds;
        }
        Ok(outcome)
    }

    /// Whether the fields are the paper's column bound, and its local minima hold most of the agents under way.
    fn is_stranded_by_the_bound(&self) -> bool {
        self.settings.heuristic == Heuristic::Columns
            && !self.has_true_fields
            && self.settings.completion.uses(Mechanism::TrueDistances)
            && self.watch.are_most_stuck(&self.executor)
    }

    /// Goes on with true distances, if there is room and time for them.
    pub(super) fn take_true_fields(&mut self, stop: &Stop) -> bool {
        let (old, spare) = (self.executor.distances(), self.spare_bytes());
        let build = || Distances::new(old.instance(), Heuristic::Auto, spare, stop).ok().flatten();
        self.has_true_fields = true;
        timed(&mut self.seconds.completion, build)
            .map(|fields| self.executor.replace_fields(Arc::new(fields)))
            .is_some()
    }

    /// What the budget leaves for completion, refinement and the audit.
    pub(super) fn spare_bytes(&self) -> u64 {
        self.keeper.spare_bytes(self.executor.distances()).max(LEAST_SPARE_BYTES)
    }

    fn tighten(&mut self, control: &mut impl LoopControl) -> Result<()> {
        control.began("replanning tight spots");
        let (stop, memory) = (control.stop(self.recording.steps()), self.spare_bytes());
        let (effort, stop) = match self.settings.refine {
            true => (JointEffort::THOROUGH, stop.within_share(TIGHTENING_SHARE)),
            false => (JointEffort::QUICK, stop),
        };
        let limits = RefineLimits { memory, max_steps: self.settings.max_steps.unwrap_or(u64::MAX), stop: &stop };
        timed(&mut self.seconds.completion, || tighten(&self.executor, &mut self.recording, effort, limits))
    }

    /// Repair and search, for the agents that PIBT has left.
    fn complete(&mut self, control: &mut impl LoopControl) -> Result<Outcome> {
        control.began("completing the plan");
        let memory = self.spare_bytes();
        let Self { executor, recording, watch, .. } = self;
        let stop = control.stop(recording.steps());
        let complete = || complete(executor, recording, watch, memory, &stop);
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
