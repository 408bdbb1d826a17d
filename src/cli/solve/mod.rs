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
  guardpibt solve --scene gates-3d -N 1000000 --checkpoint run --json -o million.gplan

`--help` also lists the method's constants.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct SolveArgs {
    #[command(flatten)]
    pub(super) input: InputOptions,
    #[command(flatten)]
    pub(super) running: RunArgs,
}

pub(super) fn run(SolveArgs { input, running }: SolveArgs) -> Result<Exit> {
    let seed = running.options.settings.seed;
    running.options.check()?;
    running.run(None, None, move || input.load(seed), |run, named| Ok(run.solve(named)?.summary))
}
