//! `guardpibt solve`.

mod progress;
mod summary;
mod supervisor;

use std::path::PathBuf;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use self::progress::ProgressDisplay;
use self::supervisor::Supervisor;
use super::{Exit, note, print};
use crate::formats::{InputArgs, Loaded, Output, OutputArgs, RunInfo};
use crate::solver::{self, Checkpoint, Observer, Outcome, Problem, timed};
use crate::{Error, Result};

const EXAMPLES: &str = "\
Examples:
  guardpibt solve --scene warehouse-3d -N 1000 -o plan.gplan
  guardpibt solve -m depot.map -i depot.scen -N 400 --moves 4 -t 10 --refine -o plan.txt
  guardpibt solve --scene gates-3d -N 1000000 --checkpoint run --json -o million.gplan

`--help` also lists the method's constants.";

/// Reading gets this long whatever the limit, so that a small input still has its summary and its plan of no steps.
const LEAST_READING: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct SolveArgs {
    #[command(flatten)]
    pub(super) input: InputArgs,
    #[command(flatten)]
    pub(super) output: OutputArgs,
    /// Print the summary as one JSON object
    #[arg(long)]
    json: bool,
    /// Progress on standard error: 0 only in long runs, 1 every second, 2 every step
    #[arg(short, long, value_name = "LEVEL", default_value_t = 0)]
    verbose: u8,
    /// Print no progress
    #[arg(short, long, conflicts_with = "verbose")]
    quiet: bool,
    /// Limit on the whole process [default: none]
    #[arg(short, long, value_name = "SECONDS", value_parser = solver::positive, help_heading = "Running")]
    time_limit: Option<f64>,
    /// Threads; the plan depends on them only if a clock decides, as with --refine [default: all cores, or SLURM_CPUS_PER_TASK]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096), help_heading = "Running")]
    threads: Option<u16>,
    /// Save the run here at intervals, on SIGTERM and on SIGUSR1; the same command resumes it
    #[arg(long, value_name = "DIR", help_heading = "Running")]
    checkpoint: Option<PathBuf>,
    /// Steps between checkpoints [default: 300 for a million agents, and more for fewer]
    #[arg(long, value_name = "STEPS", requires = "checkpoint", help_heading = "Running", value_parser = clap::value_parser!(u64).range(1..))]
    checkpoint_every: Option<u64>,
    #[command(flatten)]
    pub(super) settings: solver::Settings,
}

fn thread_pool(args: &SolveArgs) -> Result<rayon::ThreadPool> {
    let from_slurm = || std::env::var("SLURM_CPUS_PER_TASK").ok()?.parse().ok();
    let threads = rayon::ThreadPoolBuilder::new().num_threads(args.threads.or_else(from_slurm).unwrap_or(0).into());
    threads.build().map_err(|cause| Error::failure(format!("cannot start threads: {cause}")))
}

pub(super) fn run(args: SolveArgs) -> Result<Exit> {
    let started = Instant::now();
    // Inside the pool this thread's share of parallel work starts without a hand-over.
    thread_pool(&args)?.install(|| solve(&args, started))
}

/// None if the time limit comes first. A read cannot be cut short, so it is left to end with the process.
fn load_in_time(args: &SolveArgs, started: Instant) -> Result<Option<Loaded>> {
    let (input, seed) = (args.input.clone(), args.settings.seed);
    let Some(limit) = args.time_limit else { return input.load(seed).map(Some) };
    let (sender, loaded) = mpsc::channel();
    let pool = thread_pool(args)?;
    pool.spawn(move || drop(sender.send(input.load(seed))));
    loaded
        .recv_timeout(Duration::from_secs_f64(limit).saturating_sub(started.elapsed()).max(LEAST_READING))
        .ok()
        .transpose()
}

fn solve(args: &SolveArgs, started: Instant) -> Result<Exit> {
    let progress = (!args.quiet).then(|| ProgressDisplay::new(args.verbose, started));
    let Some(mut loaded) = load_in_time(args, started)? else {
        let reason = "the time limit came while the input was being read";
        let summary = serde_json::json!({ "solved": false, "outcome": Outcome::Timeout, "reason": reason });
        match args.json {
            true => print(&format!("{summary}\n"))?,
            false => note(format_args!("Not solved: {reason}.")),
        }
        return Ok(Exit::Unmet);
    };
    loaded.sources.extend(args.settings.guidance.weights.clone());
    loaded.sources.extend(args.checkpoint.iter().flat_map(|folder| Checkpoint::files_in(folder)));
    let (instance, output) = (&loaded.instance, Output::prepare(&args.output, &loaded)?);
    let is_piped = output.as_ref().is_some_and(Output::is_standard_output);
    if is_piped && args.json {
        return Err(Error::input("--json and `-o -` both need standard output").with_hint("write the plan to a file"));
    }
    let mut supervisor = Supervisor::new(args, instance, output.as_ref(), progress, started)?;
    let checkpoint = args.checkpoint.as_deref();
    let problem = Problem { instance, name: &loaded.map_name, settings: &args.settings, checkpoint, started };
    let (recording, mut summary) = solver::solve(&problem, &mut supervisor)?;

    summary.input = loaded.notes.clone();
    if let Some(output) = &output {
        supervisor.began("writing the plan");
        let run = RunInfo::of(&summary);
        timed(&mut summary.seconds.write, || output.write(&loaded, &recording, &summary.report, &run))?;
        summary.close(started);
    }
    drop(supervisor);
    match (args.json, is_piped) {
        (true, _) => print(&(serde_json::to_string(&summary).map_err(Error::failure)? + "\n"))?,
        (_, true) => note(summary::text(&summary).trim_end()),
        _ => print(&summary::text(&summary))?,
    }
    Ok(if summary.report.solved { Exit::Done } else { Exit::Unmet })
}
