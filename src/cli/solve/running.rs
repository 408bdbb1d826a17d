//! What `solve` and `lifelong` have in common: their flags for running, and the way from the input to the summary.

use std::path::Path;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1};
use signal_hook::flag;

use super::progress::ProgressDisplay;
use super::summary;
use crate::cli::export::OutputArgs;
use crate::cli::{Exit, note, print};
use crate::{Error, Options, Outcome, Result, Run, RunEvent, Summary, thread_pool};

/// What the shell reports for a process that SIGINT ended.
const INTERRUPTED_TWICE: i32 = 130;
/// Reading gets this long whatever the limit, so that a small input still has its summary and its plan of no steps.
const LEAST_READING: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
#[command(next_help_heading = None::<&str>)]
pub(in crate::cli) struct RunArgs {
    #[command(flatten)]
    pub(in crate::cli) output: OutputArgs,
    /// Print the summary as one JSON object
    #[arg(long)]
    json: bool,
    /// Progress on standard error: 0 only in long runs, 1 every second, 2 every step
    #[arg(short, long, value_name = "LEVEL", default_value_t = 0)]
    verbose: u8,
    /// Print no progress
    #[arg(short, long, conflicts_with = "verbose")]
    quiet: bool,
    /// Threads; the plan depends on them only if a clock decides, as with --refine [default: all cores, or SLURM_CPUS_PER_TASK]
    #[arg(long, value_name = "N", help_heading = "Running")]
    threads: Option<u16>,
    #[command(flatten)]
    pub(in crate::cli) options: Options,
}

fn handle_signals(run: &Run) -> std::io::Result<()> {
    // A second Ctrl-C ends the process at once. SIGTERM does not, as Slurm and `timeout` may send it twice.
    flag::register_conditional_shutdown(SIGINT, INTERRUPTED_TWICE, run.interrupt.clone())?;
    for signal in [SIGINT, SIGTERM] {
        flag::register(signal, run.interrupt.clone())?;
    }
    flag::register(SIGUSR1, run.save_now.clone()).map(drop)
}

impl RunArgs {
    /// `last_step` is that of a lifelong run.
    pub(super) fn run<T: Send + 'static>(
        &self,
        last_step: Option<u64>,
        report: Option<&Path>,
        load: impl FnOnce() -> Result<T> + Send + 'static,
        plan: impl FnOnce(Run, T) -> Result<Summary> + Send,
    ) -> Result<Exit> {
        let started = Instant::now();
        let is_piped = self.output.target().is_some_and(|(path, _)| path == Path::new("-"));
        if is_piped && self.json {
            return Err(
                Error::input("--json and `-o -` both need standard output").with_hint("write the plan to a file")
            );
        }
        // Inside the pool this thread's share of parallel work starts without a hand-over.
        thread_pool(self.threads)?.install(|| {
            let mut progress = (!self.quiet).then(|| ProgressDisplay::new(self.verbose, last_step, started));
            let Some(input) = self.load_in_time(load, started)? else { return self.report_late_input() };
            let mut run = Run::new(&self.options);
            (run.started, run.output, run.report) = (started, self.output.target(), report);
            run.listener = Box::new(move |event| match (&mut progress, event) {
                (Some(progress), event) => progress.hear(event),
                // That another planner goes on is no mere progress, so it is said even with `--quiet`.
                (None, RunEvent::Resumed { message, is_exact: false }) => note(message),
                _ => {}
            });
            handle_signals(&run).map_err(|cause| Error::failure(format!("cannot handle signals: {cause}")))?;
            let summary = plan(run, input)?;
            match (self.json, is_piped) {
                (true, _) => print(&format!("{}\n", summary.to_json()))?,
                (_, true) => note(summary::text(&summary, summary.model).trim_end()),
                _ => print(&summary::text(&summary, summary.model))?,
            }
            Ok(if summary.report.solved { Exit::Done } else { Exit::Unmet })
        })
    }

    /// None if the time limit comes first. A read cannot be cut short, so it is left to end with the process.
    fn load_in_time<T: Send + 'static>(
        &self,
        load: impl FnOnce() -> Result<T> + Send + 'static,
        started: Instant,
    ) -> Result<Option<T>> {
        let Some(limit) = self.options.time_limit else { return load().map(Some) };
        let (sender, loaded) = mpsc::channel();
        let pool = thread_pool(self.threads)?;
        pool.spawn(move || drop(sender.send(load())));
        let left = Duration::from_secs_f64(limit).saturating_sub(started.elapsed());
        loaded.recv_timeout(left.max(LEAST_READING)).ok().transpose()
    }

    fn report_late_input(&self) -> Result<Exit> {
        let reason = "the time limit came while the input was being read";
        let summary = serde_json::json!({ "solved": false, "outcome": Outcome::Timeout, "reason": reason });
        match self.json {
            true => print(&format!("{summary}\n"))?,
            false => note(format_args!("Not solved: {reason}.")),
        }
        Ok(Exit::Unmet)
    }
}
