//! What users can set about guidance.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::network::interface::Policy;
use crate::support::error::check_ranges;
use crate::world::MAX_TOP_K;

/// Whether the network takes part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Mode {
    /// The pilot and the steering head, and for the most crowded agents the scorer, if the weights or --budget call for it
    Neural,
    /// The pilot alone: no attention, tokens, steering or gate
    Pilot,
    /// PIBT's own order
    Off,
}

/// Where the network runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum BackendChoice {
    /// A GPU where one works and repays its start-up
    Auto,
    /// Never a GPU
    Cpu,
    /// A GPU, or else an error
    Cuda,
}

/// When scores reach PIBT.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Delivery {
    /// In the step that they describe
    Fresh,
    /// From a worker beside PIBT, --latency steps later, and kept for --time-to-live steps
    Cached,
    /// As cached, but whenever the worker is done, so that runs do not repeat
    FreeRunning,
}

/// The targets that a CPU scores at a time, for about 25 MB of scratch space.
const CHUNK: usize = 16_384;
/// The most spatial groups, which bounds the memory for their sums.
const MAX_GROUPS: f64 = 1e7;

/// The settings of guidance.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[cfg_attr(feature = "cli", group(id = "guidance-settings"))]
#[cfg_attr(feature = "cli", command(next_help_heading = "Guidance"))]
#[serde(default)]
#[non_exhaustive]
pub struct GuidanceSettings {
    /// Whether the network reorders PIBT's candidates
    #[cfg_attr(feature = "cli", arg(long, value_enum, default_value_t = Self::default().guidance))]
    pub guidance: Mode,
    /// Admit every proposal, without asking the counterfactual gate
    #[cfg_attr(feature = "cli", arg(long))]
    pub no_gate: bool,
    /// Leave out the transport branch: the tokens, and the steering head that reads them
    #[cfg_attr(feature = "cli", arg(long))]
    pub no_flow: bool,
    /// Weights from `guardpibt train` [default: the embedded ones]
    #[cfg_attr(feature = "cli", arg(long, value_name = "FILE"))]
    #[serde(skip_serializing)]
    pub weights: Option<PathBuf>,
    /// Where the network runs; auto takes a GPU if the run has enough guidance to repay starting it
    #[cfg_attr(feature = "cli", arg(long, value_enum, default_value_t = Self::default().backend))]
    pub backend: BackendChoice,
    /// When scores reach PIBT
    #[cfg_attr(feature = "cli", arg(long, value_enum, default_value_t = Self::default().scores, hide_short_help = true))]
    pub scores: Delivery,
    /// Steps between refreshes of the network (R) [default: 1, and more in open space]
    #[cfg_attr(feature = "cli", arg(long, value_name = "STEPS", hide_short_help = true))]
    pub refresh_interval: Option<u32>,
    /// Steps from a snapshot to the use of its cached scores
    #[cfg_attr(feature = "cli", arg(long, value_name = "STEPS", default_value_t = Self::default().latency, hide_short_help = true))]
    pub latency: u32,
    /// Steps for which bonuses stay in force [default: 1 if fresh, else the steps between refreshes]
    #[cfg_attr(feature = "cli", arg(long, value_name = "STEPS", hide_short_help = true))]
    pub time_to_live: Option<u32>,
    /// The most agents scored in one refresh [default: none if the scorer is idle in the weights, else by population and back end]
    #[cfg_attr(feature = "cli", arg(long, value_name = "AGENTS", hide_short_help = true))]
    pub budget: Option<u32>,
    /// Score every agent under way, up to the budget, and not only the crowded ones
    #[cfg_attr(feature = "cli", arg(long, hide_short_help = true))]
    pub score_all: bool,
    /// Agents that a CPU scores at a time; it bounds memory and changes no score [default: 16384]
    #[cfg_attr(feature = "cli", arg(long, value_name = "AGENTS", hide_short_help = true))]
    pub chunk: Option<u32>,
    /// Candidates in a proposal (k), 1 to 4; the paper has 3
    #[cfg_attr(feature = "cli", arg(long, value_name = "K", default_value_t = Self::default().top_k, hide_short_help = true))]
    pub top_k: u32,
    /// Hundredths of a move between the keys of two proposed candidates, 1 to 1000
    #[cfg_attr(feature = "cli", arg(long, value_name = "HUNDREDTHS", default_value_t = Self::default().bonus, hide_short_help = true))]
    pub bonus: u32,
    /// Steps without progress after which an agent's bonuses have faded to nothing
    #[cfg_attr(feature = "cli", arg(long, value_name = "STEPS", default_value_t = Self::default().fade_steps, hide_short_help = true))]
    pub fade_steps: u32,
    /// Where on the line to its goal the transport branch counts an agent (τ), 0 to 1
    #[cfg_attr(feature = "cli", arg(long, default_value_t = Self::default().tau, hide_short_help = true))]
    pub tau: f32,
    /// The mean probability above which a group is admitted (τ_cf), 0 to 1 [default: from the weights]
    #[cfg_attr(feature = "cli", arg(long, value_name = "P", hide_short_help = true))]
    pub gate_threshold: Option<f32>,
    /// Drop a proposal that is predicted to add more than this many waits
    #[cfg_attr(feature = "cli", arg(long, value_name = "WAITS", default_value_t = Self::default().wait_margin, hide_short_help = true))]
    pub wait_margin: f32,
    /// Groups along x, y and z at the reference population (B_ref)
    #[cfg_attr(feature = "cli", arg(long, value_name = "XxYxZ", default_value = show_groups(Self::default().groups), value_parser = parse_groups, hide_short_help = true))]
    pub groups: [u32; 3],
    /// The reference population of --groups (N_ref)
    #[cfg_attr(feature = "cli", arg(long, value_name = "AGENTS", default_value_t = Self::default().group_population, hide_short_help = true))]
    pub group_population: u32,
    /// The horizon of the network's time feature (T) [default: the sum of the map's sides]
    #[cfg_attr(feature = "cli", arg(long, value_name = "STEPS", hide_short_help = true))]
    pub time_scale: Option<u32>,
}

#[cfg(feature = "cli")]
fn show_groups([x, y, z]: [u32; 3]) -> String {
    format!("{x}x{y}x{z}")
}

#[cfg(feature = "cli")]
fn parse_groups(text: &str) -> Result<[u32; 3], &'static str> {
    let counts: Option<Vec<u32>> = text.split('x').map(|count| count.parse().ok()).collect();
    counts.and_then(|counts| counts.try_into().ok()).ok_or("expected three counts, such as 6x4x2")
}

impl Default for GuidanceSettings {
    fn default() -> Self {
        Self {
            guidance: Mode::Neural,
            no_gate: false,
            no_flow: false,
            weights: None,
            backend: BackendChoice::Auto,
            scores: Delivery::Fresh,
            refresh_interval: None,
            latency: 1,
            time_to_live: None,
            budget: None,
            score_all: false,
            chunk: None,
            top_k: 4,
            bonus: 100,
            fade_steps: 64,
            tau: 0.0,
            gate_threshold: None,
            wait_margin: 2.0,
            groups: [6, 4, 2],
            group_population: 1000,
            time_scale: None,
        }
    }
}

impl GuidanceSettings {
    /// Refuses values that mean nothing.
    pub(crate) fn validate(&self) -> Result<()> {
        let count = |flag, value: Option<u32>, most: u32| (flag, value.map(f64::from), 1.0, f64::from(most));
        let limits = [
            count("refresh-interval", self.refresh_interval, 1 << 30),
            count("latency", Some(self.latency), 1 << 30),
            count("time-to-live", self.time_to_live, 1 << 30),
            count("budget", self.budget, 1 << 28),
            count("chunk", self.chunk, 1 << 28),
            count("top-k", Some(self.top_k), MAX_TOP_K as u32),
            count("bonus", Some(self.bonus), 1000),
            count("fade-steps", Some(self.fade_steps), 250),
            count("groups", self.groups.into_iter().min(), 1000),
            count("groups", self.groups.into_iter().max(), 1000),
            count("group-population", Some(self.group_population), 1 << 28),
            count("time-scale", self.time_scale, 1 << 30),
            ("tau", Some(self.tau.into()), 0.0, 1.0),
            ("gate-threshold", self.gate_threshold.map(f64::from), 0.0, 1.0),
            ("wait-margin", Some(self.wait_margin.into()), 0.0, 1e6),
        ];
        check_ranges(limits)
    }

    /// Whether the user has asked for guidance even in the steps where little can be saved.
    pub(crate) fn guides_every_step(&self) -> bool {
        self.score_all || self.refresh_interval.is_some()
    }

    /// Whether the user has changed a setting of the scorer. It then runs even with weights with which it saves nothing.
    pub(crate) fn asks_for_scores(&self) -> bool {
        let default = Self::default();
        self.guides_every_step()
            || self.budget.is_some()
            || self.gate_threshold.is_some()
            || self.time_scale.is_some()
            || self.time_to_live.is_some()
            || self.scores != default.scores
            || self.tau != default.tau
            || self.wait_margin != default.wait_margin
            || self.groups != default.groups
            || self.group_population != default.group_population
    }

    /// How scores become bonuses for a population on a map, given the threshold of the weights.
    pub(crate) fn policy(&self, agents: usize, size: [u32; 3], threshold: f32) -> Policy {
        // Each axis grows with the cube root of the population, so that a group keeps its expected size.
        let most = MAX_GROUPS / self.groups.iter().map(|&groups| f64::from(groups)).product::<f64>();
        let growth = (agents as f64 / f64::from(self.group_population)).min(most).cbrt();
        Policy {
            flow: !self.no_flow,
            tau: (self.tau * 256.0).round() as u32,
            top_k: self.top_k as usize,
            bonus: self.bonus as i16,
            wait_margin: self.wait_margin,
            groups: [0, 1, 2].map(|axis| ((f64::from(self.groups[axis]) * growth).round() as u32).clamp(1, size[axis])),
            threshold: if self.no_gate { -1.0 } else { self.gate_threshold.unwrap_or(threshold) },
            chunk: self.chunk.map_or(CHUNK, |chunk| chunk as usize),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn groups_grow_with_the_population_as_in_the_paper() {
        let groups = |agents, size| GuidanceSettings::default().policy(agents, size, 0.5).groups;
        assert_eq!(groups(1000, [100; 3]), [6, 4, 2]);
        assert_eq!(groups(100_000, [100; 3]), [28, 19, 9]);
        assert_eq!(groups(100_000, [1000, 1000, 1]), [28, 19, 1]);
        assert_eq!(groups(1, [100; 3]), [1, 1, 1]);
    }

    #[test]
    fn senseless_values_are_refused_by_name() {
        let refusal = |settings: GuidanceSettings| settings.validate().unwrap_err().to_string();
        assert!(GuidanceSettings::default().validate().is_ok());
        assert_eq!(
            refusal(GuidanceSettings { top_k: 5, ..GuidanceSettings::default() }),
            "--top-k is 5; it must be from 1 to 4"
        );
        assert!(refusal(GuidanceSettings { tau: f32::NAN, ..GuidanceSettings::default() }).starts_with("--tau is NaN"));
        assert!(
            refusal(GuidanceSettings { groups: [6, 0, 2], ..GuidanceSettings::default() }).starts_with("--groups is 0")
        );
        assert!(
            refusal(GuidanceSettings { refresh_interval: Some(0), ..GuidanceSettings::default() })
                .starts_with("--refresh-interval")
        );
    }
}
