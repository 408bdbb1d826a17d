//! `guardpibt solve`.

mod progress;
mod summary;
mod supervisor;

use std::path::PathBuf;
use std::time::Instant;

use self::supervisor::Supervisor;
use super::{Exit, note, print};
use crate::formats::{InputArgs, Output, OutputArgs, RunInfo};
use crate::solver::{self, Problem, timed};
use crate::{Error, Result};

const EXAMPLES: &str = "\
Examples:
  guardpibt solve --scene warehouse-3d -N 1000 -o plan.gplan
  guardpibt solve -m depot.map -i depot.scen -N 400 --moves 4 -t 10 --refine -o plan.txt
  guardpibt solve --scene gates-3d -N 1000000 --checkpoint run --json -o million.gplan

`--help` also lists the method's constants.";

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

pub(super) fn run(args: SolveArgs) -> Result<Exit> {
    let started = Instant::now();
    let from_slurm = || std::env::var("SLURM_CPUS_PER_TASK").ok()?.parse().ok();
    let threads = rayon::ThreadPoolBuilder::new().num_threads(args.threads.or_else(from_slurm).unwrap_or(0).into());
    let pool = threads.build().map_err(|cause| Error::failure(format!("cannot start threads: {cause}")))?;
    // Inside the pool this thread's share of parallel work starts without a hand-over.
    pool.install(|| solve(&args, started))
}

fn solve(args: &SolveArgs, started: Instant) -> Result<Exit> {
    let loaded = args.input.load(args.settings.seed)?;
    let (instance, output) = (&loaded.instance, Output::prepare(&args.output, &loaded)?);
    let is_piped = output.as_ref().is_some_and(Output::is_standard_output);
    if is_piped && args.json {
        return Err(Error::input("--json and `-o -` both need standard output").with_hint("write the plan to a file"));
    }
    let mut supervisor = Supervisor::new(args, instance, output.as_ref(), started)?;
    let checkpoint = args.checkpoint.as_deref();
    let problem = Problem { instance, name: &loaded.map_name, settings: &args.settings, checkpoint, started };
    let (recording, mut summary) = solver::solve(&problem, &mut supervisor)?;

    if let Some(output) = &output {
        let run = RunInfo::of(&summary);
        timed(&mut summary.seconds.write, || output.write(&loaded, &recording, &summary.report, &run))?;
        summary.close(started);
    }
    match (args.json, is_piped) {
        (true, _) => print(&(serde_json::to_string(&summary).map_err(Error::failure)? + "\n"))?,
        (_, true) => note(summary::text(&summary).trim_end()),
        _ => print(&summary::text(&summary))?,
    }
    Ok(if summary.report.solved { Exit::Done } else { Exit::Unmet })
}
