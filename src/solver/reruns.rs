//! What makes a complete plan cheaper, and the further runs of an instance that this and training make.

use std::sync::Arc;
use std::time::Duration;

use super::fields::FieldKeeper;
use super::outcome::{Outcome, Seconds, timed};
use super::run::Solver;
use super::settings::Settings;
use crate::Result;
use crate::complete::Mechanism;
use crate::distance::Distances;
use crate::guidance::{Guide, Mode, may_leave_steps_out};
use crate::plan::{Recording, audit_within};
use crate::refine::{RefineLimits, Refinement, Rerun, refine, shorten, shortening_work};
use crate::support::memory::GIB;
use crate::support::random::mix;
use crate::support::stop::Stop;

/// A run that is guided in every step takes about so many times as long as the first.
const THOROUGH_TIME: f64 = 1.5;
/// The stages of completion that take long.
const SLOW_STAGES: [Mechanism; 5] =
    [Mechanism::GlobalSearch, Mechanism::Polish, Mechanism::Retry, Mechanism::Tighten, Mechanism::Shorten];
/// A run has jammed if it costs so many times its lower bound. Its cost is then much a matter of chance.
const JAMMED: f64 = 2.0;
/// The most steps times agents of a run that is retried. An unguided run of that size takes about a tenth of a second.
const MOST_RETRIED: usize = 500_000;

impl Solver {
    /// The search for cheaper paths prunes by what is left of an agent's way, which only fields without prices tell.
    fn take_plain_fields(&mut self, stop: &Stop) {
        if self.executor.distances().prices().is_some()
            && let Some(plain) = self.keeper.plain_beside(self.executor.distances(), stop)
        {
            self.executor.replace_fields(Arc::new(plain));
        }
    }

    /// If the complete plan is small and has jammed, plans again with another seed and no guidance, and keeps the cheaper plan.
    pub(super) fn retry(&mut self, stop: &Stop) -> Result<()> {
        let steps = self.recording.steps();
        if steps * self.recording.agents() > MOST_RETRIED || self.kept_steps > 0 || stop.is_due() {
            return Ok(());
        }
        if self.cost_of(&self.recording)? <= JAMMED * self.executor.distances().total_lower_bound() {
            return Ok(());
        }
        let max_steps = Some(self.settings.max_steps.unwrap_or(u64::MAX).min(2 * steps as u64));
        let mut settings = Settings { seed: mix(self.settings.seed), max_steps, ..self.settings.clone() };
        settings.guidance.guidance = Mode::Off;
        settings.completion.without.extend([Mechanism::Tighten, Mechanism::Shorten]);
        let mut seconds = self.seconds.completion;
        self.watch.summary_mut().saved_by_retry = timed(&mut seconds, || self.plan_again(settings, stop, |_| ()))?;
        self.seconds.completion = seconds;
        Ok(())
    }

    /// Lowers the cost of the complete plan, if that is small. It runs before refinement too, which then never ends above it.
    pub(super) fn shorten(&mut self, stop: &Stop) -> Result<()> {
        let work = shortening_work(&self.executor, &self.recording)?;
        if work == 0 || stop.is_due() {
            return Ok(());
        }
        let mut seconds = self.seconds.completion;
        timed(&mut seconds, || {
            self.take_plain_fields(stop);
            let max_steps = self.settings.max_steps.unwrap_or(u64::MAX);
            let limits = RefineLimits { memory: self.spare_bytes(), max_steps, stop };
            shorten(&self.executor, &mut self.recording, self.kept_steps, work, limits, self.settings.seed)
        })?;
        self.seconds.completion = seconds;
        Ok(())
    }

    /// Lowers the cost of the complete plan until the stop.
    pub(super) fn refine(&mut self, stop: &Stop) -> Result<Refinement> {
        let saved_by_guidance = self.plan_thoroughly(stop)?;
        self.take_plain_fields(stop);
        let max_steps = self.settings.max_steps.unwrap_or(u64::MAX);
        let limits = RefineLimits { memory: self.spare_bytes(), max_steps, stop };
        let Self { executor, recording, settings, keeper, .. } = self;
        let replan = |request: Rerun| rerun(executor.distances(), keeper, settings, request);
        let refinement = refine(executor, recording, &settings.completion, limits, &replan, settings.seed)?;
        Ok(Refinement { saved_by_guidance, ..refinement })
    }

    /// If guidance has left steps out to save time, and there is time, plans again with all of them. Returns the saving.
    fn plan_thoroughly(&mut self, stop: &Stop) -> Result<f64> {
        let (instance, guidance) = (self.executor.instance(), &self.settings.guidance);
        let needed = Duration::from_secs_f64(THOROUGH_TIME * self.seconds.planning());
        if !self.settings.completion.uses(Mechanism::FullGuidance)
            || guidance.guidance == Mode::Off
            || guidance.guides_every_step()
            || !may_leave_steps_out(instance)
            || stop.time_left().is_some_and(|left| left < needed)
        {
            return Ok(0.0);
        }
        self.plan_again(self.settings.clone(), stop, Guide::be_thorough)
    }

    fn cost_of(&self, plan: &Recording) -> Result<f64> {
        Ok(audit_within(self.executor.instance(), plan, &[], self.spare_bytes())?.soc)
    }

    /// Makes a second run in the memory that is left, and takes its plan if that is cheaper. Returns the saving.
    fn plan_again(&mut self, settings: Settings, stop: &Stop, prepare: fn(&mut Guide)) -> Result<f64> {
        let mut settings = Settings { refine: false, memory: Some(self.spare_bytes() as f64 / GIB), ..settings };
        settings.completion.without.extend([Mechanism::GlobalSearch, Mechanism::Retry]);
        // Fields that do not fit only mean that there is no such run.
        let Ok(Some(mut second)) = Self::new(self.executor.instance(), &settings, stop) else { return Ok(0.0) };
        prepare(&mut second.guide);
        if second.run(&mut stop.clone())? != Outcome::Solved {
            return Ok(0.0);
        }
        let saving = (second.cost_of(&self.recording)? - second.cost_of(&second.recording)?).max(0.0);
        if saving > 0.0 {
            self.recording.truncate(0);
            second.recording.try_replay(|_, moves| self.recording.push(moves))?;
        }
        Ok(saving)
    }

    /// The cost of a run from its first fields on, for training. An agent that never arrives pays for every step twice.
    #[cfg(feature = "cli")]
    pub(crate) fn trial(fields: Arc<Distances>, keeper: FieldKeeper, guide: Guide, seed: u64) -> Result<f64> {
        let mut settings = Settings { seed, ..Settings::default() };
        settings.completion.without.extend(SLOW_STAGES);
        let mut solver = Self::on_fields(fields, keeper, guide, settings, Seconds::default());
        solver.run(&mut Stop::default())?;
        let report = audit_within(solver.executor.instance(), &solver.recording, &[], 0)?;
        Ok(report.soc.max(1.0) + ((report.agents - report.at_goal) * solver.recording.steps()) as f64)
    }
}

/// A whole run for refinement: unguided, and without the stages of completion that take long.
pub(super) fn rerun(
    first: &Distances,
    keeper: &FieldKeeper,
    settings: &Settings,
    request: Rerun,
) -> Result<Option<Recording>> {
    let Rerun { weights, max_steps, memory, stop, seed } = request;
    let mut settings = Settings { seed, refine: false, max_steps: Some(max_steps as u64), ..settings.clone() };
    settings.guidance.guidance = Mode::Off;
    settings.completion.without.extend(SLOW_STAGES);
    let (mut keeper, mut seconds) = (keeper.varied(weights, seed, memory as u64), Seconds::default());
    // Fields that do not fit only mean that there is no such run.
    let Ok(Some(fields)) = keeper.priced(first.instance(), first.bounds().to_vec(), None, stop, &mut seconds) else {
        return Ok(None);
    };
    let mut solver = Solver::on_fields(Arc::new(fields), keeper, Guide::off(), settings, seconds);
    Ok((solver.run(&mut stop.clone())? == Outcome::Solved).then_some(solver.recording))
}
