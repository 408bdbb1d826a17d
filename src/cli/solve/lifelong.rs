//! `guardpibt lifelong`.

use std::path::PathBuf;

use super::running::RunArgs;
use crate::cli::Exit;
use crate::{Error, InputOptions, LifelongProblem, Result, Run};

const EXAMPLES: &str = "\
Examples:
  guardpibt lifelong --scene warehouse-2d -N 1000 --moves 4 --steps 500 -o plan.gplan
  guardpibt lifelong -p warehouse_large.json --steps 3200 --json
  guardpibt lifelong -m depot.map -N 20 --orders orders.csv --report orders-done.csv

Without -p or --orders, each new goal is a random cell that the agent can reach. Turning is not modelled.
Exit codes: 0 all steps were planned, or all orders finished; 1 a limit or a signal came first; 2 bad input or usage; 3 any other failure.";

/// The flags of `solve` that need a plan with an end.
const OF_SOLVE_ONLY: &str = "vanish refine max_steps without stall_steps stall_rounds approach_cells release_limit repair_nodes \
                             repair_reach final_steps local_tries";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_args = |flag| match OF_SOLVE_ONLY.split_whitespace().any(|name| flag.get_id() == name) {
    true => flag.hide(true),
    false => flag,
})]
pub(in crate::cli) struct LifelongArgs {
    /// A problem of the League of Robot Runners, which names its map, starts and tasks
    #[arg(short, long, value_name = "PROBLEM.json")]
    pub(in crate::cli) problem: Option<PathBuf>,
    /// Orders for the fleet, with a row for each stop: order,release,x,y,dwell
    #[arg(long, value_name = "FILE.csv", conflicts_with = "problem")]
    pub(in crate::cli) orders: Option<PathBuf>,
    /// Write each order's times and delay
    #[arg(long, value_name = "FILE.csv", requires = "orders")]
    report: Option<PathBuf>,
    /// How many steps to plan [default with --orders: until all are finished]
    #[arg(long, required_unless_present = "orders")]
    pub(in crate::cli) steps: Option<usize>,
    #[command(flatten)]
    pub(in crate::cli) input: InputOptions,
    #[command(flatten)]
    pub(in crate::cli) running: RunArgs,
}

pub(in crate::cli) fn load(problem: Option<&PathBuf>, input: &InputOptions, seed: u64) -> Result<LifelongProblem> {
    match problem {
        Some(path) => LifelongProblem::load(path, input),
        None if input.map.is_none() && input.scene.is_none() => {
            Err(Error::input("no problem is given").with_hint("give -p PROBLEM.json, -m MAP or --scene NAME"))
        }
        None => input.load(seed).map(LifelongProblem::with_random_goals),
    }
}

pub(in crate::cli) fn run(
    LifelongArgs { problem, orders, report, steps, input, running }: LifelongArgs,
) -> Result<Exit> {
    let (seed, steps) = (running.options.settings.seed, steps.unwrap_or(Run::MOST_STEPS));
    running.options.check_lifelong(steps)?;
    let load = move || match orders {
        Some(orders) => LifelongProblem::with_orders_from(input.load(seed)?, orders, &input.choice.ignore),
        None => load(problem.as_ref(), &input, seed),
    };
    running.run(Some(steps as u64), report.as_deref(), load, |run, mut problem| {
        problem.keeps_plan = false;
        run.lifelong(problem, steps).map(|(_, summary)| summary)
    })
}
