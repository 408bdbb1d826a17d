//! Everything that decides what a training run produces.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// The settings of training.
#[derive(Clone, Debug, PartialEq, clap::Args, Serialize, Deserialize)]
pub(crate) struct Recipe {
    /// The seed of scenes, tasks, initial weights and exploration
    #[arg(short, long, default_value_t = 1)]
    pub(crate) seed: u64,
    /// Fine-tune these weights; `embedded` names the ones in this program [default: start afresh]
    #[arg(long, value_name = "WEIGHTS")]
    pub(crate) from: Option<PathBuf>,
    /// Train on this map with random tasks; may be repeated [default: generated scenes]
    #[arg(short, long, value_name = "MAP")]
    pub(crate) map: Vec<PathBuf>,
    /// The typical population of an episode
    #[arg(short = 'N', long, default_value_t = 400)]
    pub(crate) agents: u32,
    /// Train for one move model only [default: a mix]
    #[arg(long, value_parser = ["4", "6", "8", "26"])]
    pub(crate) moves: Option<String>,
    /// With --moves 8 or 26: no corner is cut
    #[arg(long, requires = "moves")]
    pub(crate) strict_diagonals: bool,

    /// Generations of the evolution strategy that tunes the pilot on whole runs
    #[arg(long, default_value_t = 200, help_heading = "Length")]
    pub(crate) generations: u32,
    /// On-policy rounds of stage 1, which trains the encoder and the scorer
    #[arg(long, default_value_t = 60, help_heading = "Length")]
    pub(crate) scorer_rounds: u32,
    /// Rounds of stage 2, which trains the gate
    #[arg(long, default_value_t = 30, help_heading = "Length")]
    pub(crate) gate_rounds: u32,
    /// Episodes in a generation or round
    #[arg(long, default_value_t = 12, help_heading = "Length")]
    pub(crate) episodes: u32,

    /// Adam's largest step in both stages
    #[arg(long, default_value_t = 1e-3, help_heading = "Stage 1")]
    pub(crate) learning_rate: f32,
    /// Weight of the ranking loss (λ_rank)
    #[arg(long, default_value_t = 1.0, help_heading = "Stage 1")]
    pub(crate) rank_weight: f32,
    /// Within the ranking loss, the weight of paired rollouts beside the pilot's scores
    #[arg(long, default_value_t = 0.3, help_heading = "Stage 1")]
    pub(crate) rollout_weight: f32,
    /// Weight of the loss that favours the default candidate (λ_def)
    #[arg(long, default_value_t = 0.005, help_heading = "Stage 1")]
    pub(crate) default_weight: f32,
    /// Weight of the flow-matching loss (λ_FM)
    #[arg(long, default_value_t = 0.2, help_heading = "Stage 1")]
    pub(crate) flow_weight: f32,
    /// Weight of the waiting heads' loss (λ_aux)
    #[arg(long, default_value_t = 0.03, help_heading = "Stage 1")]
    pub(crate) waiting_weight: f32,

    /// Steps of a counterfactual rollout (H)
    #[arg(long, default_value_t = 32, help_heading = "Stage 2")]
    pub(crate) horizon: u32,
    /// Steps of the intervention (K)
    #[arg(long, default_value_t = 8, help_heading = "Stage 2")]
    pub(crate) intervention: u32,
    /// Reward in J for an agent at its goal (λ_s)
    #[arg(long, default_value_t = 0.5, help_heading = "Stage 2")]
    pub(crate) solved_weight: f32,
    /// Cost in J of a wait away from the goal (λ_w)
    #[arg(long, default_value_t = 0.05, help_heading = "Stage 2")]
    pub(crate) wait_weight: f32,
    /// Cost in J of a unit of motion (λ_m)
    #[arg(long, default_value_t = 0.05, help_heading = "Stage 2")]
    pub(crate) motion_weight: f32,
    /// Cost in J of a step in a column with another agent under way (λ_c)
    #[arg(long, default_value_t = 0.01, help_heading = "Stage 2")]
    pub(crate) column_weight: f32,
    /// Weight of the regulariser that holds a candidate's gate logit near its agent's (λ_Δ)
    #[arg(long, default_value_t = 0.01, help_heading = "Stage 2")]
    pub(crate) shift_weight: f32,
}

impl Recipe {
    pub(super) fn validate(&self) -> Result<()> {
        let counts = [
            ("agents", self.agents, 2, 20_000),
            ("generations", self.generations, 0, 1 << 20),
            ("scorer-rounds", self.scorer_rounds, 0, 1 << 20),
            ("gate-rounds", self.gate_rounds, 0, 1 << 20),
            ("episodes", self.episodes, 1, 1024),
            ("horizon", self.horizon, 1, 1000),
            ("intervention", self.intervention, 1, self.horizon),
        ];
        let weights = [
            ("rank-weight", self.rank_weight),
            ("rollout-weight", self.rollout_weight),
            ("default-weight", self.default_weight),
            ("flow-weight", self.flow_weight),
            ("waiting-weight", self.waiting_weight),
            ("solved-weight", self.solved_weight),
            ("wait-weight", self.wait_weight),
            ("motion-weight", self.motion_weight),
            ("column-weight", self.column_weight),
            ("shift-weight", self.shift_weight),
        ];
        let counts = counts.map(|(flag, value, least, most)| (flag, value as f32, least as f32, most as f32));
        let weights = weights.map(|(flag, value)| (flag, value, 0.0, 1000.0));
        for (flag, value, least, most) in
            counts.into_iter().chain(weights).chain([("learning-rate", self.learning_rate, 0.0, 1.0)])
        {
            if !(least..=most).contains(&value) {
                return Err(Error::input(format!("--{flag} is {value}; it must be from {least} to {most}")));
            }
        }
        if self.strict_diagonals && matches!(self.moves.as_deref(), Some("4" | "6")) {
            return Err(Error::input("--strict-diagonals needs --moves 8 or 26"));
        }
        Ok(())
    }
}
