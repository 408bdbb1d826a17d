//! Everything that decides what a training run produces.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::solver::Method;
use crate::{Error, Result};

/// The settings of training.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
pub(crate) struct Recipe {
    /// The seed of scenes, tasks, initial weights and exploration
    #[cfg_attr(feature = "cli", arg(short, long, default_value_t = Self::default().seed))]
    pub(crate) seed: u64,
    /// Fine-tune these weights; `embedded` names the ones in this program [default: start afresh]
    #[cfg_attr(feature = "cli", arg(long, value_name = "WEIGHTS"))]
    pub(crate) from: Option<PathBuf>,
    /// Train on this map with random tasks; may be repeated [default: generated scenes]
    #[cfg_attr(feature = "cli", arg(short, long, value_name = "MAP"))]
    pub(crate) map: Vec<PathBuf>,
    /// Read past a key of a map's file that is not known; may be repeated
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME"))]
    #[serde(skip)]
    pub(crate) ignore: Vec<String>,
    /// The typical population of an episode [default: 250, and others in some phases]
    #[cfg_attr(feature = "cli", arg(short = 'N', long))]
    pub(crate) agents: Option<u32>,
    /// Train for one move model only [default: a mix]
    #[cfg_attr(feature = "cli", arg(long, value_parser = ["4", "6", "8", "26"]))]
    pub(crate) moves: Option<String>,
    /// Train with the paper's moves: a diagonal may cut a corner, or cross another
    #[cfg_attr(feature = "cli", arg(long))]
    pub(crate) cut_corners: bool,
    /// Forbid that, which is the default
    #[cfg_attr(feature = "cli", arg(long, conflicts_with = "cut_corners"))]
    pub(crate) strict_diagonals: bool,
    /// Train for runs with this --method
    #[cfg_attr(feature = "cli", arg(long, value_enum, default_value_t))]
    pub(crate) method: Method,

    /// Train the network without its transport branch, for `solve --no-flow`
    #[cfg_attr(feature = "cli", arg(long))]
    pub(crate) no_flow: bool,
    /// Train for `lifelong`, on episodes with a random new goal at every arrival. They have no stage 1
    #[cfg_attr(feature = "cli", arg(long))]
    pub(crate) lifelong: bool,

    /// Rounds in which the pilot learns from what its own choices cost [default: 300]
    #[cfg_attr(feature = "cli", arg(long, help_heading = "Length"))]
    pub(crate) pilot_rounds: Option<u32>,
    /// Rounds in which the pilot then imitates a search over the next few steps. Half as many again of the first kind follow [default: 20]
    #[cfg_attr(feature = "cli", arg(long, requires = "lifelong", help_heading = "Length"))]
    pub(crate) window_rounds: Option<u32>,
    /// Rounds of stage 1, in which the encoder and the scorer imitate refined plans [default: 300]
    #[cfg_attr(feature = "cli", arg(long, help_heading = "Length"))]
    pub(crate) scorer_rounds: Option<u32>,
    /// Further rounds of it, with about 2,000 agents [default: 20, and none with -N or -m]
    #[cfg_attr(feature = "cli", arg(long, help_heading = "Length"))]
    pub(crate) large_rounds: Option<u32>,
    /// Rounds of stage 2, which trains the gate [default: 400, and 20 with --lifelong]
    #[cfg_attr(feature = "cli", arg(long, help_heading = "Length"))]
    pub(crate) gate_rounds: Option<u32>,
    /// Rounds in which the steering head learns from the cost of whole runs [default: 500, and none with -N or -m]
    #[cfg_attr(feature = "cli", arg(long, help_heading = "Length"))]
    pub(crate) steering_rounds: Option<u32>,
    /// Further rounds of that, with about 600 agents [default: 75, and none with -N or -m]
    #[cfg_attr(feature = "cli", arg(long, help_heading = "Length"))]
    pub(crate) large_steering_rounds: Option<u32>,
    /// Episodes in a round [default: 2 to 16, by phase]
    #[cfg_attr(feature = "cli", arg(long, help_heading = "Length"))]
    pub(crate) episodes: Option<u32>,

    /// Adam's largest step [default: 0.0003 to 0.005, by phase]
    #[cfg_attr(feature = "cli", arg(long, help_heading = "Stage 1"))]
    pub(crate) learning_rate: Option<f32>,
    /// Weight of the ranking loss (λ_rank)
    #[cfg_attr(feature = "cli", arg(long, default_value_t = Self::default().rank_weight, help_heading = "Stage 1"))]
    pub(crate) rank_weight: f32,
    /// Within the ranking loss, the weight of the pilot's choices, whose cost is measured in a run
    #[cfg_attr(feature = "cli", arg(long, default_value_t = Self::default().rollout_weight, help_heading = "Stage 1"))]
    pub(crate) rollout_weight: f32,
    /// Weight of the loss that favours the pilot's first choice (λ_def)
    #[cfg_attr(feature = "cli", arg(long, default_value_t = Self::default().default_weight, help_heading = "Stage 1"))]
    pub(crate) default_weight: f32,
    /// Weight of the flow-matching loss (λ_FM)
    #[cfg_attr(feature = "cli", arg(long, default_value_t = Self::default().flow_weight, help_heading = "Stage 1"))]
    pub(crate) flow_weight: f32,
    /// Weight of the waiting heads' loss (λ_aux)
    #[cfg_attr(feature = "cli", arg(long, default_value_t = Self::default().waiting_weight, help_heading = "Stage 1"))]
    pub(crate) waiting_weight: f32,

    /// Steps of a counterfactual rollout (H)
    #[cfg_attr(feature = "cli", arg(long, default_value_t = Self::default().horizon, help_heading = "Stage 2"))]
    pub(crate) horizon: u32,
    /// Steps of the intervention (K)
    #[cfg_attr(feature = "cli", arg(long, default_value_t = Self::default().intervention, help_heading = "Stage 2"))]
    pub(crate) intervention: u32,
    /// Reward in J for an agent at its goal (λ_s)
    #[cfg_attr(feature = "cli", arg(long, default_value_t = Self::default().solved_weight, help_heading = "Stage 2"))]
    pub(crate) solved_weight: f32,
    /// Cost in J of a wait away from the goal (λ_w)
    #[cfg_attr(feature = "cli", arg(long, default_value_t = Self::default().wait_weight, help_heading = "Stage 2"))]
    pub(crate) wait_weight: f32,
    /// Cost in J of a unit of motion (λ_m)
    #[cfg_attr(feature = "cli", arg(long, default_value_t = Self::default().motion_weight, help_heading = "Stage 2"))]
    pub(crate) motion_weight: f32,
    /// Cost in J of a step in a column with another agent under way (λ_c)
    #[cfg_attr(feature = "cli", arg(long, default_value_t = Self::default().column_weight, help_heading = "Stage 2"))]
    pub(crate) column_weight: f32,
    /// Weight of the regulariser that holds a candidate's gate logit near its agent's (λ_Δ)
    #[cfg_attr(feature = "cli", arg(long, default_value_t = Self::default().shift_weight, help_heading = "Stage 2"))]
    pub(crate) shift_weight: f32,
}

impl Default for Recipe {
    fn default() -> Self {
        Self {
            seed: 1,
            from: None,
            map: Vec::new(),
            ignore: Vec::new(),
            agents: None,
            moves: None,
            cut_corners: false,
            strict_diagonals: false,
            method: Method::Tuned,
            no_flow: false,
            lifelong: false,
            pilot_rounds: None,
            window_rounds: None,
            scorer_rounds: None,
            large_rounds: None,
            gate_rounds: None,
            steering_rounds: None,
            large_steering_rounds: None,
            episodes: None,
            learning_rate: None,
            rank_weight: 1.0,
            rollout_weight: 0.3,
            default_weight: 0.005,
            flow_weight: 0.2,
            waiting_weight: 0.03,
            horizon: 32,
            intervention: 8,
            solved_weight: 0.5,
            wait_weight: 0.05,
            motion_weight: 0.05,
            column_weight: 0.01,
            shift_weight: 0.01,
        }
    }
}

/// The parts of a training run, in their order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    Pilot,
    Window,
    Imitation,
    Gate,
    Calibration,
    Steering,
}

/// How one phase is run.
#[derive(Clone, Copy)]
pub(super) struct PhasePlan {
    pub(super) phase: Phase,
    pub(super) rounds: u32,
    pub(super) agents: u32,
    pub(super) episodes: u32,
    pub(super) learning_rate: f32,
}

impl Recipe {
    /// What the user has not set is as for the shipped weights.
    pub(super) fn phases(&self) -> [PhasePlan; 9] {
        let plan = |phase, rounds, agents, episodes, learning_rate| PhasePlan {
            phase,
            rounds,
            agents: self.agents.unwrap_or(agents),
            episodes: self.episodes.unwrap_or(episodes),
            learning_rate: self.learning_rate.unwrap_or(learning_rate),
        };
        let imitation_rounds = |rounds: Option<u32>, default| if self.lifelong { 0 } else { rounds.unwrap_or(default) };
        let is_general = self.agents.is_none() && self.map.is_empty();
        let large_rounds = if is_general { 20 } else { 0 };
        let steering_rounds =
            |rounds: Option<u32>, default| match self.lifelong || self.no_flow || self.method == Method::Paper {
                true => 0,
                false => rounds.unwrap_or(if is_general { default } else { 0 }),
            };
        let large_steering = plan(Phase::Steering, steering_rounds(self.large_steering_rounds, 75), 0, 8, 5e-3);
        let (gate_rounds, gate_episodes) = if self.lifelong { (20, 4) } else { (400, 12) };
        let gate = plan(Phase::Gate, self.gate_rounds.unwrap_or(gate_rounds), 250, gate_episodes, 1e-3);
        let large = plan(Phase::Imitation, imitation_rounds(self.large_rounds, large_rounds), 0, 2, 3e-4);
        let pilot = plan(Phase::Pilot, self.pilot_rounds.unwrap_or(300), 250, 12, 1e-3);
        let window_rounds = if self.lifelong { self.window_rounds.unwrap_or(20) } else { 0 };
        [
            pilot,
            plan(Phase::Window, window_rounds, 250, 8, 3e-3),
            PhasePlan { rounds: 3 * window_rounds / 2, ..pilot },
            plan(Phase::Imitation, imitation_rounds(self.scorer_rounds, 300), 250, 8, 2e-3),
            PhasePlan { agents: 2000, ..large },
            gate,
            PhasePlan {
                phase: Phase::Calibration,
                rounds: gate.rounds.min(1),
                episodes: gate.episodes * gate.rounds.div_ceil(6).min(8),
                ..gate
            },
            plan(Phase::Steering, steering_rounds(self.steering_rounds, 500), 150, 16, 5e-3),
            PhasePlan { agents: 600, ..large_steering },
        ]
    }

    pub(super) fn validate(&self) -> Result<()> {
        let counts = [
            ("agents", self.agents, 2, 20_000),
            ("pilot-rounds", self.pilot_rounds, 0, 1 << 20),
            ("window-rounds", self.window_rounds, 0, 1 << 20),
            ("scorer-rounds", self.scorer_rounds, 0, 1 << 20),
            ("large-rounds", self.large_rounds, 0, 1 << 20),
            ("gate-rounds", self.gate_rounds, 0, 1 << 20),
            ("steering-rounds", self.steering_rounds, 0, 1 << 20),
            ("large-steering-rounds", self.large_steering_rounds, 0, 1 << 20),
            ("episodes", self.episodes, 1, 1024),
            ("horizon", Some(self.horizon), 1, 1000),
            ("intervention", Some(self.intervention), 1, self.horizon),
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
        let counts =
            counts.map(|(flag, value, least, most)| (flag, value.unwrap_or(least) as f32, least as f32, most as f32));
        let weights = weights.map(|(flag, value)| (flag, value, 0.0, 1000.0));
        for (flag, value, least, most) in
            counts.into_iter().chain(weights).chain([("learning-rate", self.learning_rate.unwrap_or(0.0), 0.0, 1.0)])
        {
            if !(least..=most).contains(&value) {
                return Err(Error::input(format!("--{flag} is {value}; it must be from {least} to {most}")));
            }
        }
        Ok(())
    }
}
