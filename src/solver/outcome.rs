//! How a run ends.

use serde::Serialize;

use crate::support::stop::Stop;

/// Why planning ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Outcome {
    /// Every agent is on its goal.
    Solved,
    /// No way leads from some agent's start to its goal.
    Unreachable,
    /// It is proved that no plan exists.
    Unsolvable,
    /// The time limit came first.
    Timeout,
    /// The limit on steps came first.
    StepLimit,
    /// The search filled the memory budget.
    OutOfMemory,
    /// A signal stopped it.
    Interrupted,
    /// PIBT stalled, and the stages of completion that are switched on did not finish its work.
    Stalled,
    /// A lifelong run has ended with agents that cannot go on.
    Standstill,
}

impl Outcome {
    pub(super) fn stopped_by(stop: &Stop) -> Self {
        if stop.interrupted() { Self::Interrupted } else { Self::Timeout }
    }
}

/// Wall time by phase.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct Seconds {
    pub(crate) read: f64,
    pub(crate) distances: f64,
    /// The survey and the prices. Priced fields count as `distances`.
    pub(crate) traffic: f64,
    pub(crate) guidance: f64,
    pub(crate) pibt: f64,
    /// Without the storing of full blocks, which runs beside the next step.
    pub(crate) record: f64,
    pub(crate) checkpoint: f64,
    pub(crate) completion: f64,
    pub(crate) refine: f64,
    pub(crate) audit: f64,
    pub(crate) write: f64,
    pub(crate) total: f64,
}

impl Seconds {
    /// From the first fields to the first complete plan.
    pub(super) fn planning(&self) -> f64 {
        self.distances + self.traffic + self.guidance + self.pibt + self.record + self.completion
    }
}

/// Adds the time that `work` takes to `seconds`.
pub(crate) fn timed<T>(seconds: &mut f64, work: impl FnOnce() -> T) -> T {
    let started = std::time::Instant::now();
    let result = work();
    *seconds += started.elapsed().as_secs_f64();
    result
}

/// The wall time of this process's steps, with their new goals, recording and audit.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct StepSeconds {
    pub(crate) mean: f64,
    pub(crate) max: f64,
    /// The first step also sets up guidance.
    pub(crate) max_after_first: f64,
    #[serde(skip)]
    count: u32,
}

impl StepSeconds {
    pub(super) fn add(&mut self, seconds: f64) {
        self.count += 1;
        self.mean += (seconds - self.mean) / f64::from(self.count);
        self.max = self.max.max(seconds);
        self.max_after_first = if self.count > 1 { self.max_after_first.max(seconds) } else { 0.0 };
    }
}
