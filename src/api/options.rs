//! How to plan, for how long, and on how many threads.

use std::path::PathBuf;
use std::time::Duration;

use crate::complete::CompletionSettings;
use crate::guidance::Mode;
use crate::solver::{Settings, TrafficMode};
use crate::support::error::{MAX_AMOUNT, check_positive, check_ranges};
use crate::support::memory::GIB;
use crate::world::MAX_STEPS;
use crate::{Error, Result};

/// How to plan. Each field is the flag of `guardpibt solve` of that name, and has the same default. The common ones
/// also have methods.
///
/// ```
/// let mut options = guardpibt::Options::default().seed(7);
/// options.settings.guidance.top_k = 5;
/// assert_eq!(options.check().unwrap_err().to_string(), "--top-k is 5; it must be from 1 to 4");
/// ```
#[derive(Clone, Debug, Default, serde::Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::Args), command(next_help_heading = "Running"))]
#[must_use]
#[non_exhaustive]
pub struct Options {
    /// Limit on the whole run [default: none]
    #[cfg_attr(feature = "cli", arg(short, long, value_name = "SECONDS"))]
    pub time_limit: Option<f64>,
    /// Save the run here at intervals, on SIGTERM and on SIGUSR1; the same command resumes it
    #[cfg_attr(feature = "cli", arg(long, value_name = "DIR"))]
    pub checkpoint: Option<PathBuf>,
    /// Steps between checkpoints [default: 300 for a million agents, and more for fewer]
    #[cfg_attr(feature = "cli", arg(long, value_name = "STEPS"))]
    pub checkpoint_every: Option<u64>,
    /// Everything that decides the plan.
    #[cfg_attr(feature = "cli", command(flatten))]
    #[serde(flatten)]
    pub settings: Settings,
}

impl Options {
    /// The seed of all tie-breaking. The default is 0.
    pub fn seed(mut self, seed: u64) -> Self {
        self.settings.seed = seed;
        self
    }

    /// Whether the network reorders PIBT's candidates. The default is yes.
    pub fn guidance(mut self, guidance: bool) -> Self {
        self.settings.guidance.guidance = if guidance { Mode::Neural } else { Mode::Off };
        self
    }

    /// Whether agents follow prices that steer them around each other's traffic. By default they do where a sample of
    /// their shortest paths shows that they would jam.
    pub fn traffic(mut self, traffic: bool) -> Self {
        self.settings.traffic = if traffic { TrafficMode::On } else { TrafficMode::Off };
        self
    }

    /// Weights from `guardpibt train`, in place of the embedded ones.
    pub fn weights(mut self, path: impl Into<PathBuf>) -> Self {
        self.settings.guidance.weights = Some(path.into());
        self
    }

    /// The memory budget. The default is three quarters of what the machine or the control group allows.
    pub fn memory_bytes(mut self, bytes: u64) -> Self {
        self.settings.memory = Some((bytes as f64 / GIB).min(MAX_AMOUNT));
        self
    }

    /// When [`solve`](crate::solve) stops planning. The default is never.
    pub fn time_limit(self, limit: Duration) -> Self {
        Self { time_limit: Some(limit.as_secs_f64().clamp(f64::MIN_POSITIVE, MAX_AMOUNT)), ..self }
    }

    /// Whether [`solve`](crate::solve) uses the time left to lower the cost of its first complete plan. The default is no.
    pub fn refine(mut self, refine: bool) -> Self {
        self.settings.refine = refine;
        self
    }

    /// Refuses values outside their ranges. Every run does this first.
    pub fn check(&self) -> Result<()> {
        if self.checkpoint_every.is_some() && self.checkpoint.is_none() {
            return Err(Error::input("--checkpoint-every needs --checkpoint"));
        } else if self.checkpoint_every == Some(0) {
            return Err(Error::input("--checkpoint-every must be at least 1"));
        }
        check_positive("time-limit", self.time_limit)?;
        self.settings.validate()
    }

    /// The same for a lifelong run of so many steps, to which some settings do not apply.
    pub fn check_lifelong(&self, steps: usize) -> Result<()> {
        let settings = &self.settings;
        if settings.refine || settings.max_steps.is_some() || settings.completion != CompletionSettings::default() {
            let error = Error::input("--refine, --max-steps and the flags of completion are for plans with an end");
            return Err(error.with_hint("a lifelong run has as many steps as --steps says"));
        }
        check_ranges([("steps", Some(steps as f64), 1.0, MAX_STEPS as f64)])?;
        self.check()
    }
}

/// The threads that the command plans on: so many, or else `SLURM_CPUS_PER_TASK`, or else one for each core. The
/// library uses the current rayon pool, so call it inside `install`.
pub fn thread_pool(threads: Option<u16>) -> Result<rayon::ThreadPool> {
    check_ranges([("threads", threads.map(f64::from), 1.0, 4096.0)])?;
    let from_slurm = || std::env::var("SLURM_CPUS_PER_TASK").ok()?.parse().ok();
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.or_else(from_slurm).unwrap_or(0).into());
    pool.build().map_err(|cause| Error::failure(format!("cannot start threads: {cause}")))
}
