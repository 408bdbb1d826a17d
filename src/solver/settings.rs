//! Everything that decides a plan, apart from its instance.

use serde::Serialize;

use crate::distance::Heuristic;
use crate::support::memory::{GIB, default_budget};
use crate::{Error, Result, complete, guidance, pibt};

/// Whether the distance fields are built on traffic prices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub(crate) enum TrafficMode {
    /// Where a sample of shortest paths shows that they would jam
    #[default]
    Auto,
    /// Always
    On,
    /// Never: every agent follows shortest paths
    Off,
}

#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[cfg_attr(feature = "cli", group(id = "solver"))]
#[cfg_attr(feature = "cli", command(next_help_heading = "Planning"))]
pub(crate) struct Settings {
    /// Seed of the scene, of random tasks and of all tie-breaking
    #[cfg_attr(feature = "cli", arg(short, long, default_value_t = Self::default().seed))]
    pub(crate) seed: u64,
    /// How the remaining cost is estimated
    #[cfg_attr(feature = "cli", arg(long, value_enum, default_value_t))]
    pub(crate) heuristic: Heuristic,
    /// Whether agents follow prices that steer them around each other's traffic
    #[cfg_attr(feature = "cli", arg(long, value_enum, default_value_t))]
    pub(crate) traffic: TrafficMode,
    /// Use the time left under -t to lower the cost of the first complete plan
    #[cfg_attr(feature = "cli", arg(long))]
    pub(crate) refine: bool,
    /// Memory budget [default: three quarters of what the machine or its control group allows]
    #[cfg_attr(feature = "cli", arg(long, value_name = "GIB", value_parser = positive))]
    #[serde(skip)]
    pub(crate) memory: Option<f64>,
    /// Stop after this many steps, and keep the partial plan
    #[cfg_attr(feature = "cli", arg(long, value_name = "STEPS"))]
    pub(crate) max_steps: Option<u64>,
    #[cfg_attr(feature = "cli", command(flatten))]
    #[serde(flatten)]
    pub(crate) pibt: pibt::PibtSettings,
    #[cfg_attr(feature = "cli", command(flatten))]
    #[serde(flatten)]
    pub(crate) guidance: guidance::GuidanceSettings,
    #[cfg_attr(feature = "cli", command(flatten))]
    #[serde(flatten)]
    pub(crate) completion: complete::CompletionSettings,
}

impl Settings {
    /// The paper's order and the paper's bound have no prices.
    pub(super) fn traffic_in_force(&self) -> Result<TrafficMode> {
        let rival = match (self.pibt.order, self.heuristic) {
            (pibt::Order::Paper, _) => "--order paper",
            (_, Heuristic::Columns) => "--heuristic columns",
            _ => return Ok(self.traffic),
        };
        match self.traffic {
            TrafficMode::On => {
                Err(Error::input(format!("{rival} implies --traffic off")).with_hint("leave out --traffic on"))
            }
            _ => Ok(TrafficMode::Off),
        }
    }

    pub(super) fn check_for_changing_goals(&self) -> Result<()> {
        match self.heuristic {
            Heuristic::Columns => {
                Err(Error::input("--heuristic columns cannot serve goals that change").with_hint("use auto or exact"))
            }
            _ => Ok(()),
        }
    }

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
