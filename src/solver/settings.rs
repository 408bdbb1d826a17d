//! Everything that decides a plan, apart from its instance.

use serde::{Deserialize, Serialize};

use crate::complete::Mechanism;
use crate::distance::Heuristic;
use crate::network::weights;
use crate::support::error::{check_positive, check_ranges};
use crate::support::memory::{GIB, default_budget};
use crate::{Error, Result, complete, guidance, pibt};

/// Whether the distance fields are built on traffic prices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum TrafficMode {
    /// Where a sample of shortest paths shows that they would jam
    #[default]
    Auto,
    /// Always
    On,
    /// Never: every agent follows shortest paths
    Off,
}

/// Whose defaults apply.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Method {
    /// Ours
    #[default]
    Tuned,
    /// The paper's: --cut-corners --order paper --heuristic columns --top-k 3 --scores cached, and no prices, retry or shortening
    Paper,
}

impl Method {
    /// The file of the weights that are built in for it.
    pub(crate) fn embedded_weights(self, is_lifelong: bool) -> &'static [u8] {
        match self {
            _ if is_lifelong => weights::EMBEDDED_LIFELONG,
            Self::Tuned => weights::EMBEDDED,
            Self::Paper => weights::EMBEDDED_PAPER,
        }
    }
}

/// Everything that decides a plan, apart from its instance. Each field is the command's flag of that name.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[cfg_attr(feature = "cli", group(id = "solver"))]
#[cfg_attr(feature = "cli", command(next_help_heading = "Planning"))]
#[serde(default)]
#[non_exhaustive]
pub struct Settings {
    /// Seed of the scene, of random tasks and of all tie-breaking
    #[cfg_attr(feature = "cli", arg(short, long, default_value_t = Self::default().seed))]
    pub seed: u64,
    /// Whose defaults apply
    #[cfg_attr(feature = "cli", arg(long, value_enum, default_value_t))]
    pub method: Method,
    /// How the remaining cost is estimated
    #[cfg_attr(feature = "cli", arg(long, value_enum, default_value_t))]
    pub heuristic: Heuristic,
    /// Whether agents follow prices that steer them around each other's traffic
    #[cfg_attr(feature = "cli", arg(long, value_enum, default_value_t))]
    pub traffic: TrafficMode,
    /// Use the time left under -t to lower the cost of the first complete plan
    #[cfg_attr(feature = "cli", arg(long))]
    pub refine: bool,
    /// Memory budget [default: three quarters of what the machine or its control group allows]
    #[cfg_attr(feature = "cli", arg(long, value_name = "GIB"))]
    #[serde(skip_serializing)]
    pub memory: Option<f64>,
    /// Stop after this many steps, and keep the partial plan
    #[cfg_attr(feature = "cli", arg(long, value_name = "STEPS"))]
    pub max_steps: Option<u64>,
    /// Keys and priorities.
    #[cfg_attr(feature = "cli", command(flatten))]
    #[serde(flatten)]
    pub pibt: pibt::PibtSettings,
    /// The network.
    #[cfg_attr(feature = "cli", command(flatten))]
    #[serde(flatten)]
    pub guidance: guidance::GuidanceSettings,
    /// What happens when PIBT is stuck.
    #[cfg_attr(feature = "cli", command(flatten))]
    #[serde(flatten)]
    pub completion: complete::CompletionSettings,
}

impl Settings {
    /// Refuses values that mean nothing.
    pub(crate) fn validate(&self) -> Result<()> {
        check_positive("memory", self.memory)?;
        check_ranges([
            ("settled-cost", Some(self.pibt.settled_cost.into()), 0.0, 1000.0),
            ("stall-steps", Some(self.completion.stall_steps.into()), 1.0, u16::MAX.into()),
        ])?;
        self.guidance.validate()
    }

    /// With the values of the method in place of those that are left at their defaults. The column bound cannot serve a
    /// lifelong run.
    pub(crate) fn in_force(&self, is_lifelong: bool) -> Self {
        fn replace<T: PartialEq>(value: &mut T, default: T, papers: T) {
            if *value == default {
                *value = papers;
            }
        }
        let (mut settings, default) = (self.clone(), Self::default());
        if self.method == Method::Paper {
            replace(&mut settings.pibt.order, default.pibt.order, pibt::Order::Paper);
            replace(&mut settings.guidance.top_k, default.guidance.top_k, 3);
            replace(&mut settings.guidance.scores, default.guidance.scores, guidance::Delivery::Cached);
            if !is_lifelong {
                replace(&mut settings.heuristic, default.heuristic, Heuristic::Columns);
                let ours = [Mechanism::Retry, Mechanism::Shorten];
                settings.completion.without.extend(ours.into_iter().filter(|&stage| self.completion.uses(stage)));
            }
        }
        settings
    }

    /// The paper's order and the paper's bound have no prices.
    pub(super) fn traffic_in_force(&self) -> Result<TrafficMode> {
        let rival = match (self.pibt.order, self.heuristic) {
            _ if self.method == Method::Paper => "--method paper",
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
