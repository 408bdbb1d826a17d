//! What surrounds the solver's loop in a process: the clock, signals and progress.

use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use super::Args;
use super::progress::Progress;
use crate::control::Stop;
use crate::formats::Output;
use crate::solver::{Observer, Solver};
use crate::{Error, Instance, Result};

/// Auditing a move takes less than this.
const AUDIT_SECONDS_PER_MOVE: f64 = 15e-9;
/// What the shell reports for a process that SIGINT ended.
const INTERRUPTED_TWICE: i32 = 130;

pub(super) struct Supervisor<'a> {
    stop: Stop,
    agents: usize,
    output: Option<&'a Output>,
    progress: Option<Progress>,
}

impl<'a> Supervisor<'a> {
    pub(super) fn new(args: &Args, instance: &Instance, output: Option<&'a Output>, started: Instant) -> Result<Self> {
        let stop =
            Stop { deadline: args.time_limit.map(|limit| started + Duration::from_secs_f64(limit)), ..Stop::default() };
        let no_signals = |cause| Error::failure(format!("cannot handle signals: {cause}"));
        // A second Ctrl-C ends the process at once. SIGTERM does not, as Slurm and `timeout` may send it twice.
        flag::register_conditional_shutdown(SIGINT, INTERRUPTED_TWICE, stop.interrupt.clone()).map_err(no_signals)?;
        for signal in [SIGINT, SIGTERM] {
            flag::register(signal, stop.interrupt.clone()).map_err(no_signals)?;
        }
        let progress = (!args.quiet).then(|| Progress::new(args.verbose, started));
        Ok(Self { stop, agents: instance.agents(), output, progress })
    }
}

impl Observer for Supervisor<'_> {
    /// Keeps back the time to audit and write the plan.
    fn stop(&self, steps: usize) -> Stop {
        let audit = self.agents as f64 * steps as f64 * AUDIT_SECONDS_PER_MOVE;
        let reserve = self.output.map_or(audit, |output| output.estimated_seconds(self.agents, steps));
        self.stop.earlier_by(Duration::from_secs_f64(reserve + 0.01))
    }

    fn between_steps(&mut self, solver: &mut Solver, is_last: bool) -> Result<()> {
        if let Some(progress) = &mut self.progress {
            progress.show(&solver.executor, is_last);
        }
        Ok(())
    }
}
