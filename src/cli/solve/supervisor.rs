//! What surrounds the solver's loop in a process: the clock, signals, the times to save, and progress.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1};
use signal_hook::flag;

use super::limits::LimitArgs;
use super::progress::ProgressDisplay;
use crate::cli::note;
use crate::formats::Output;
use crate::pibt::Executor;
use crate::solver::{Observer, Resumption};
use crate::support::stop::Stop;
use crate::{Error, Instance, Result};

/// Auditing a move takes less than this.
const AUDIT_SECONDS_PER_MOVE: f64 = 25e-9;
/// What the shell reports for a process that SIGINT ended.
const INTERRUPTED_TWICE: i32 = 130;
/// By default a checkpoint is saved after this many moves, but not sooner than after `FEWEST_STEPS_TO_SAVE`.
const MOVES_TO_SAVE: u64 = 300_000_000;
const FEWEST_STEPS_TO_SAVE: u64 = 300;

pub(in crate::cli) struct Supervisor<'a> {
    stop: Stop,
    agents: usize,
    output: Option<&'a Output>,
    progress: Option<ProgressDisplay>,
    save_every: u64,
    /// Set by SIGUSR1.
    save_now: Arc<AtomicBool>,
    is_verbose: bool,
}

impl<'a> Supervisor<'a> {
    /// One that prints nothing.
    pub(in crate::cli) fn new(
        limits: &LimitArgs,
        instance: &Instance,
        output: Option<&'a Output>,
        started: Instant,
    ) -> Self {
        let stop = Stop {
            deadline: limits.time_limit.map(|limit| started + Duration::from_secs_f64(limit)),
            ..Stop::default()
        };
        let save_every =
            limits.checkpoint_every.unwrap_or(FEWEST_STEPS_TO_SAVE.max(MOVES_TO_SAVE / instance.agents() as u64));
        Self {
            stop,
            agents: instance.agents(),
            output,
            progress: None,
            save_every,
            save_now: Arc::default(),
            is_verbose: false,
        }
    }

    /// Setting this flag then ends the run.
    pub(in crate::cli) fn interrupted_by(self, interrupt: Arc<AtomicBool>) -> Self {
        Self { stop: Stop { interrupt, ..self.stop }, ..self }
    }

    pub(super) fn showing(self, progress: Option<ProgressDisplay>, is_verbose: bool) -> Self {
        Self { progress, is_verbose, ..self }
    }

    pub(super) fn handle_signals(&self) -> Result<()> {
        let no_signals = |cause| Error::failure(format!("cannot handle signals: {cause}"));
        // A second Ctrl-C ends the process at once. SIGTERM does not, as Slurm and `timeout` may send it twice.
        flag::register_conditional_shutdown(SIGINT, INTERRUPTED_TWICE, self.stop.interrupt.clone())
            .map_err(no_signals)?;
        for signal in [SIGINT, SIGTERM] {
            flag::register(signal, self.stop.interrupt.clone()).map_err(no_signals)?;
        }
        flag::register(SIGUSR1, self.save_now.clone()).map(drop).map_err(no_signals)
    }
}

impl Observer for Supervisor<'_> {
    /// Keeps back the time to audit and write the plan.
    fn stop(&self, steps: usize) -> Stop {
        let audit = self.agents as f64 * steps as f64 * AUDIT_SECONDS_PER_MOVE;
        let reserve = self.output.map_or(audit, |output| output.estimated_seconds(self.agents, steps));
        self.stop.earlier_by(Duration::from_secs_f64(reserve + 0.01))
    }

    fn stepped(&mut self, executor: &Executor, is_last: bool) {
        if let Some(progress) = &mut self.progress {
            progress.show(executor, is_last);
        }
    }

    fn began(&mut self, work: &'static str) {
        self.progress.iter().for_each(|progress| progress.begin(Some(work)));
    }

    fn wants_checkpoint(&mut self, steps: usize) -> bool {
        self.save_now.swap(false, Ordering::Relaxed) || (steps as u64).is_multiple_of(self.save_every)
    }

    fn saved(&mut self, steps: usize) {
        if self.is_verbose {
            note(format_args!("saved a checkpoint at step {steps}"));
        }
    }

    /// That another planner goes on is no mere progress, so it is said even with `--quiet`.
    fn resumed(&mut self, resumption: &Resumption) {
        if self.progress.is_some() || resumption.change.is_some() {
            note(resumption);
        }
    }
}
