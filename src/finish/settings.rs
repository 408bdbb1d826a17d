//! What can be set about completion and refinement.

use serde::{Deserialize, Serialize};

/// A part of completion or refinement that can be left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Mechanism {
    /// New noise and a new order of priority at a stall
    Restart,
    /// Priority for unresolved agents, and more for those with an accepted proposal
    Boost,
    /// Opening the gate step by step
    Relax,
    /// Keeping agents that have arrived out of the way of those that have not
    Hold,
    /// Cutting the fruitless end of a stall out of the plan
    Rewind,
    /// SIPP for the residual agents
    Repair,
    /// Moving settled agents aside for a repair, and back
    Release,
    /// The short PIBT stage after repair
    FinalPibt,
    /// Search over the configurations of the stuck agents' surroundings
    LocalSearch,
    /// Search over the configurations of all agents
    GlobalSearch,
    /// Taking the detours out of what a search found
    Polish,
    /// Refinement by routes that avoid traffic
    Traffic,
    /// Refinement by neighbourhood search
    Neighbourhoods,
    /// Sorting the agents of a corridor by exchanges at a junction
    Exchange,
}

/// The constants of completion and refinement.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, clap::Args)]
#[group(id = "finish")]
#[command(next_help_heading = "Completion")]
pub(crate) struct Settings {
    /// Mechanisms to leave out, separated by commas
    #[arg(long, value_name = "LIST", value_enum, value_delimiter = ',', hide_short_help = true)]
    pub(crate) without: Vec<Mechanism>,
    /// Steps without progress that make a stall
    #[arg(long, value_name = "N", default_value_t = Self::default().stall_steps, hide_short_help = true,
          value_parser = clap::value_parser!(u16).range(1..))]
    pub(crate) stall_steps: u16,
    /// Stalls in a row that PIBT gets to resolve before repair takes over, and over which the gate opens
    #[arg(long, value_name = "N", default_value_t = Self::default().stall_rounds, hide_short_help = true)]
    pub(crate) stall_rounds: u16,
    /// Cells ahead of an unresolved agent that frontier holding keeps clear
    #[arg(long, value_name = "N", default_value_t = Self::default().approach_cells, hide_short_help = true)]
    pub(crate) approach_cells: u8,
    /// The most agents that one repair may release
    #[arg(long, value_name = "N", default_value_t = Self::default().release_limit, hide_short_help = true)]
    pub(crate) release_limit: u8,
    /// The most nodes of one SIPP search in repair, beyond 16 for each step of the agent's way
    #[arg(long, value_name = "N", default_value_t = Self::default().repair_nodes, hide_short_help = true)]
    pub(crate) repair_nodes: u32,
    /// How far back repair reaches: steps of recorded paths for each residual agent
    #[arg(long, value_name = "N", default_value_t = Self::default().repair_reach, hide_short_help = true)]
    pub(crate) repair_reach: u32,
    /// The most steps of the final PIBT stage
    #[arg(long, value_name = "N", default_value_t = Self::default().final_steps, hide_short_help = true)]
    pub(crate) final_steps: u16,
    /// The most joint moves that a search of surroundings tries, for each cell of their radius
    #[arg(long, value_name = "N", default_value_t = Self::default().local_tries, hide_short_help = true)]
    pub(crate) local_tries: u32,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            without: Vec::new(),
            stall_steps: 12,
            stall_rounds: 4,
            approach_cells: 8,
            release_limit: 12,
            repair_nodes: 20_000,
            repair_reach: 1000,
            final_steps: 64,
            local_tries: 1000,
        }
    }
}

impl Settings {
    pub(super) fn uses(&self, mechanism: Mechanism) -> bool {
        !self.without.contains(&mechanism)
    }
}
