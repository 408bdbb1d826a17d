//! `guardpibt batch`.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use clap::Parser;
use signal_hook::consts::{SIGINT, SIGTERM};

use super::{Exit, note, print, solve};
use crate::batch::report::BatchReport;
use crate::batch::script::Cluster;
use crate::batch::{Batch, BatchWorker, Event, Folder, Job, ResultRow, flags, slurm};
use crate::formats::Output;
use crate::network::weights::Weights;
use crate::support::error::check_positive;
use crate::support::stop::Stop;
use crate::{Error, Moves, Result};

const EXAMPLES: &str = r#"Examples:
  guardpibt batch jobs.toml -o results              run here; the same command goes on after a stop
  guardpibt batch jobs.toml -o results --slurm      submit job arrays
  guardpibt batch report results                    a table and plots

A job file:
  scenes = ["maze-2d", "city-3d"]
  agents = [100, 1000]
  seeds = [1, 2, 3]
  limits = { seconds = 60, memory_gib = 4, cores = 2 }
  [variants]
  full = {}
  unguided = { guidance = "off" }

Exit codes: 0 every job solved, or submitted; 1 some are not; 2 bad input or usage; 3 any other failure."#;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
pub(super) struct BatchArgs {
    #[command(subcommand)]
    action: Option<Action>,
    /// The job file
    #[arg(value_name = "JOBS.toml", required = true)]
    file: Option<PathBuf>,
    /// The folder for the results
    #[arg(short, long, value_name = "DIR", required_unless_present = "dry_run")]
    output: Option<PathBuf>,
    /// Jobs at a time on this machine
    #[arg(short = 'j', long, value_name = "N", default_value_t = 1, value_parser = at_a_time())]
    #[arg(conflicts_with = "slurm")]
    parallel: u16,
    /// Submit the jobs to Slurm as arrays
    #[arg(long, requires = "output")]
    slurm: bool,
    /// Check the file and print the jobs to run, or with --slurm their scripts; change nothing
    #[arg(long)]
    dry_run: bool,
    /// The folder of the job file's maps, scenarios and problems, if that is not its own
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// The lacam program of the variants with `peer = "NAME"`
    #[arg(long, value_name = "NAME=PATH", value_parser = name_and_path)]
    peer: Vec<(String, String)>,
    /// Also run the jobs again that failed or were killed at a limit
    #[arg(long, conflicts_with = "dry_run")]
    retry_failed: bool,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Print a table of a folder's results, and write it there with plots
    Report {
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        /// Also compare every variant's cost and time with this one's, over all instances
        #[arg(long, value_name = "VARIANT")]
        against: Option<String>,
    },
    /// Join in on a folder's jobs, as a Slurm task does
    Work {
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        /// Only these jobs, by the names of their folders
        #[arg(value_name = "JOB")]
        jobs: Vec<String>,
        /// Jobs at a time
        #[arg(short = 'j', long, value_name = "N", default_value_t = 1, value_parser = at_a_time())]
        parallel: u16,
        /// In a Slurm task: begin no job after this time, and have the task requeued for those that are left
        #[arg(long, value_name = "SECONDS")]
        requeue_after: Option<f64>,
    },
}

fn at_a_time() -> clap::builder::RangedI64ValueParser<u16> {
    clap::value_parser!(u16).range(1..=256)
}

fn name_and_path(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(name, path)| (name.into(), path.into())).ok_or("expected NAME=PATH, as in lacam=./main")
}

/// A job's own command line.
#[derive(Parser)]
enum JobCommand {
    Solve(Box<solve::SolveArgs>),
    Lifelong(Box<solve::lifelong::LifelongArgs>),
}

/// Puts every job through its command's parser and checks, and loads each instance at one of its seeds.
fn validate<'a>(jobs: &[&'a Job]) -> Result<()> {
    let scratch =
        tempfile::tempdir().map_err(|cause| Error::failure(format!("cannot make a temporary folder: {cause}")))?;
    let (mut commands, mut instances) = (HashSet::new(), HashSet::new());
    let mut check = |job: &'a Job| {
        // 1. Parse the command, unless it differs from an earlier one only in its seed.
        let mut arguments = job.solve_arguments();
        arguments.retain(|argument| !argument.starts_with("--seed="));
        arguments.extend(job.checkpoints.then(|| "--checkpoint=.".into()));
        arguments.extend(job.plan_name().map(|name| format!("--output={}", scratch.path().join(name).display())));
        if !commands.insert((arguments.clone(), job.is_peer())) {
            return Ok(());
        }
        let hint = format!("settings are the long flags of `guardpibt {} --help`", job.command());
        let command: JobCommand =
            flags::parse([job.command().into()].into_iter().chain(arguments)).map_err(|error| error.with_hint(hint))?;

        // 2. Check the settings, and each instance once.
        let (problem, input, args) = match &command {
            JobCommand::Solve(args) => (None, &args.input, &args.running),
            JobCommand::Lifelong(args) => {
                // A job's identity does not cover that file, so a change to it would leave stale results.
                let (Some(steps), None) = (args.steps, &args.orders) else {
                    return Err(
                        Error::input("a job cannot have orders").with_hint("run `guardpibt lifelong` for those")
                    );
                };
                args.running.options.check_lifelong(steps)?;
                (args.problem.as_ref(), &args.input, &args.running)
            }
        };
        args.options.check()?;
        args.options.settings.guidance.weights.as_deref().map(Weights::read).transpose()?;
        if instances.insert((format!("{problem:?} {input:?}"), job.is_peer())) {
            let loaded = solve::lifelong::load(problem, input, job.seed)?.named;
            args.output.target().map(|(path, format)| Output::prepare(path, format, &loaded)).transpose()?;
            if job.is_peer() && loaded.instance.has_conditions() {
                return Err(Error::input("lacam plans no departures"));
            } else if job.is_peer() && (loaded.instance.grid().is_3d() || loaded.instance.moves() != Moves::Straight) {
                return Err(
                    Error::input("lacam plans only in 2D with 4 moves").with_hint("give `moves = 4` in [settings]")
                );
            }
        }
        Ok(())
    };
    jobs.iter().try_for_each(|job| check(job).map_err(|error| error.at(job)))
}

fn unfinished(folder: &Folder, failed_too: bool) -> Result<Vec<&Job>> {
    let is_open = |row: Option<ResultRow>| row.is_none_or(|row| failed_too && row.is_failure());
    Ok(folder.jobs.iter().zip(folder.results()?).filter_map(|(job, row)| is_open(row).then_some(job)).collect())
}

/// Runs those of the jobs that have no result, and judges them all.
fn work(folder: &Folder, jobs: &[&Job], parallel: u16, requeue_after: Option<f64>) -> Result<Exit> {
    check_positive("requeue-after", requeue_after)?;
    let deadline = requeue_after.map(|seconds| Instant::now() + Duration::from_secs_f64(seconds));
    let stop = Stop { deadline, ..Stop::default() };
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, stop.interrupt.clone())
            .map_err(|cause| Error::failure(format!("cannot handle signals: {cause}")))?;
    }
    let rows = || jobs.iter().filter_map(|job| folder.result(job).transpose()).collect::<Result<Vec<ResultRow>>>();
    let (before, ran) = (rows()?.len(), AtomicUsize::new(0));
    let tell = |event: Event| match event {
        Event::Finished(job, row) => {
            note(format_args!("[{}/{}] {job}: {row}", before + ran.fetch_add(1, Ordering::Relaxed) + 1, jobs.len()));
        }
        Event::CutOff(job) => note(format_args!("{job}: cut off")),
        Event::Waiting(count) => note(format_args!("waiting for other workers, which have the last {count}")),
    };
    BatchWorker { folder, parallel: parallel.into(), stop: stop.clone(), tell: &tell }.run(jobs.to_vec())?;
    if jobs.len() == folder.jobs.len() {
        folder.tabulate()?;
    }
    let rows = rows()?;
    let (all, solved) = (jobs.len(), rows.iter().filter(|row| row.is_solved()).count());
    let left = if rows.len() < all {
        format!(", {} left for the same command to run", all - rows.len())
    } else {
        String::new()
    };
    print(&format!(
        "{solved} of {all} jobs solved, {} not{left}; {} ran here.\n",
        rows.len() - solved,
        ran.into_inner()
    ))?;
    if rows.len() < all && stop.is_due() && !stop.interrupted() {
        slurm::requeue_this_task()?;
    }
    Ok(if solved == all { Exit::Done } else { Exit::Unmet })
}

fn submit(folder: &Folder, jobs: &[&Job], cluster: &Cluster, is_dry_run: bool) -> Result<Exit> {
    slurm::submit(folder, jobs, cluster, is_dry_run, print).map(|()| Exit::Done)
}

fn run_file(file: &Path, args: &BatchArgs) -> Result<Exit> {
    let Batch { jobs, cluster } = Batch::read(file, args.data.as_deref(), &args.peer)?;
    let folder = args.output.as_ref().map(|output| Folder::preview(output, jobs.clone())).transpose()?;
    let open =
        folder.as_ref().map_or_else(|| Ok(jobs.iter().collect()), |folder| unfinished(folder, args.retry_failed))?;
    validate(&open).map_err(|error| error.in_file(file))?;
    note(format_args!("{} jobs, {} to run", jobs.len(), open.len()));
    if let Some(others @ 1..) = folder.as_ref().map(Folder::other_results) {
        note(format_args!(
            "{others} earlier results fit no job of this file: they stay in jobs/, and leave the tables"
        ));
    }
    if !open.is_empty() && folder.as_ref().is_some_and(Folder::cuts_corners_by_default) {
        note("this folder's jobs keep the default that it was begun with: diagonals that may cut corners");
    }
    match &folder {
        Some(folder) if !args.dry_run => {
            folder.establish()?;
            if args.retry_failed {
                folder.forget_failures()?;
            }
            folder.tabulate()?;
            if args.slurm {
                submit(folder, &open, &cluster, false)
            } else {
                work(folder, &Vec::from_iter(&folder.jobs), args.parallel, None)
            }
        }
        Some(folder) if args.slurm => submit(folder, &open, &cluster, true),
        _ => print(&open.iter().map(|job| format!("{job}\n")).collect::<String>()).map(|()| Exit::Done),
    }
}

fn report(path: &Path, against: Option<&str>) -> Result<Exit> {
    let folder = Folder::open(path)?;
    let report = BatchReport::of(&folder)?;
    let comparison =
        against.map(|baseline| report.against(baseline)).transpose().map_err(|error| error.in_file(path))?;
    print(&report.table())?;
    comparison.iter().try_for_each(|comparison| print(&format!("\n{}", comparison.table())))?;
    report.failures().for_each(note);
    folder.tabulate()?;
    note(format_args!("wrote {} in {}", report.write(&folder, comparison.as_ref())?.join(", "), path.display()));
    Ok(Exit::Done)
}

fn join_in(path: &Path, ids: &[String], parallel: u16, requeue_after: Option<f64>) -> Result<Exit> {
    let folder = Folder::open(path)?;
    let by_id: HashMap<&String, &Job> = folder.jobs.iter().map(|job| (&job.id, job)).collect();
    let unknown =
        |id| Error::input(format!("there is no job {id:?}")).in_file(path).with_hint("has the job file changed?");
    let mut seen = HashSet::new();
    let named = ids.iter().filter(|&id| seen.insert(id)).map(|id| by_id.get(id).copied().ok_or_else(|| unknown(id)));
    let jobs = if ids.is_empty() { folder.jobs.iter().collect() } else { named.collect::<Result<Vec<_>>>()? };
    work(&folder, &jobs, parallel, requeue_after)
}

pub(super) fn run(args: BatchArgs) -> Result<Exit> {
    match (&args.action, &args.file) {
        (Some(Action::Report { folder, against }), _) => report(folder, against.as_deref()),
        (Some(Action::Work { folder, jobs, parallel, requeue_after }), _) => {
            join_in(folder, jobs, *parallel, *requeue_after)
        }
        (None, Some(file)) => run_file(file, &args),
        (None, None) => Err(Error::input("no job file is given")),
    }
}
