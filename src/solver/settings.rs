//! Everything that decides a plan, apart from its instance.

use serde::Serialize;

use crate::distance::Heuristic;
use crate::memory::{GIB, default_budget};
use crate::{finish, guidance, pibt};

#[derive(Clone, Debug, Default, Serialize, clap::Args)]
#[group(id = "solver")]
#[command(next_help_heading = "Planning")]
pub(crate) struct Settings {
    /// Seed of the scene, of random tasks and of all tie-breaking
    #[arg(short, long, default_value_t = 0)]
    pub(crate) seed: u64,
    /// How the remaining cost is estimated
    #[arg(long, value_enum, default_value_t)]
    pub(crate) heuristic: Heuristic,
    /// Use the time left under -t to lower the cost of the first complete plan
    #[arg(long)]
    pub(crate) refine: bool,
    /// Memory budget [default: three quarters of what the machine or its control group allows]
    #[arg(long, value_name = "GIB", value_parser = positive)]
    #[serde(skip)]
    pub(crate) memory: Option<f64>,
    /// Stop after this many steps, and keep the partial plan
    #[arg(long, value_name = "STEPS")]
    pub(crate) max_steps: Option<u64>,
    #[command(flatten)]
    #[serde(flatten)]
    pub(crate) pibt: pibt::Settings,
    #[command(flatten)]
    #[serde(flatten)]
    pub(crate) guidance: guidance::Settings,
    #[command(flatten)]
    #[serde(flatten)]
    pub(crate) finish: finish::Settings,
}

impl Settings {
    pub(crate) fn budget_gib(&self) -> f64 {
        self.memory.unwrap_or_else(|| default_budget() as f64 / GIB)
    }

    /// The memory budget in bytes.
    pub(crate) fn budget(&self) -> u64 {
        (self.budget_gib() * GIB) as u64
    }
}

/// Parses an amount of time or memory.
pub(crate) fn positive(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|&value| value > 0.0 && value <= 1e9).ok_or("expected a number above 0, at most 1e9")
}
