//! `guardpibt solve`, and `guardpibt lifelong`, which shares most of it.

pub(super) mod lifelong;
mod progress;
mod running;
mod summary;

use self::running::RunArgs;
use super::Exit;
use crate::{InputOptions, Result};

const EXAMPLES: &str = "\
Examples:
  guardpibt solve --scene warehouse-3d -N 1000 -o plan.gplan
  guardpibt solve -m depot.map -i depot.scen -N 400 --moves 4 -t 10 --refine -o plan.txt
  guardpibt solve -m city.npy -i flights.csv --vanish --zones zones.toml --report delays.csv
  guardpibt solve --scene gates-3d -N 1000000 --checkpoint run --json -o million.gplan

`--help` also lists the method's constants.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct SolveArgs {
    #[command(flatten)]
    pub(super) input: InputOptions,
    /// Write each agent's times, cost and delay
    #[arg(long, value_name = "FILE.csv", help_heading = "Output")]
    pub(super) report: Option<std::path::PathBuf>,
    #[command(flatten)]
    pub(super) running: RunArgs,
}

pub(super) fn run(SolveArgs { input, report, running }: SolveArgs) -> Result<Exit> {
    let seed = running.options.settings.seed;
    running.options.check()?;
    running.run(None, report.as_deref(), move || input.load(seed), |run, named| Ok(run.solve(named)?.summary))
}
