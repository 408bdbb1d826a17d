//! What can be set about completion and refinement.

use serde::{Deserialize, Serialize};

/// A part of completion or refinement that can be left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Mechanism {
    /// New noise and a new order of priority at a stall, and a new priority for agents that are trapped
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
    /// Planning the few agents of a tight spot together
    Tighten,
    /// True distances in place of the column bound, once that has stranded most agents
    TrueDistances,
    /// Refinement by a second run, guided in the steps that the first left out to save time
    FullGuidance,
    /// A little neighbourhood search for every small plan
    Shorten,
    /// A second, unguided run of a small instance that has jammed
    Retry,
}

/// The constants of completion and refinement.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[cfg_attr(feature = "cli", group(id = "finish"))]
#[cfg_attr(feature = "cli", command(next_help_heading = "Completion"))]
#[serde(default)]
#[non_exhaustive]
pub struct CompletionSettings {
    /// Mechanisms to leave out, separated by commas
    #[cfg_attr(
        feature = "cli",
        arg(long, value_name = "LIST", value_enum, value_delimiter = ',', hide_short_help = true)
    )]
    pub without: Vec<Mechanism>,
    /// Steps without progress that make a stall
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", default_value_t = Self::default().stall_steps, hide_short_help = true))]
    pub stall_steps: u16,
    /// Stalls in a row that PIBT gets to resolve before repair takes over, and over which the gate opens
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", default_value_t = Self::default().stall_rounds, hide_short_help = true))]
    pub stall_rounds: u16,
    /// Cells ahead of an unresolved agent that frontier holding keeps clear
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", default_value_t = Self::default().approach_cells, hide_short_help = true))]
    pub approach_cells: u8,
    /// The most agents that one repair may release
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", default_value_t = Self::default().release_limit, hide_short_help = true))]
    pub release_limit: u8,
    /// The most nodes of one SIPP search in repair, beyond 16 for each step of the agent's way
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", default_value_t = Self::default().repair_nodes, hide_short_help = true))]
    pub repair_nodes: u32,
    /// How far back repair reaches: steps of recorded paths for each residual agent
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", default_value_t = Self::default().repair_reach, hide_short_help = true))]
    pub repair_reach: u32,
    /// The most steps of the final PIBT stage
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", default_value_t = Self::default().final_steps, hide_short_help = true))]
    pub final_steps: u16,
    /// The most joint moves that a search of surroundings tries, for each cell of their radius
    #[cfg_attr(feature = "cli", arg(long, value_name = "N", default_value_t = Self::default().local_tries, hide_short_help = true))]
    pub local_tries: u32,
}

impl Default for CompletionSettings {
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

impl CompletionSettings {
    pub(crate) fn uses(&self, mechanism: Mechanism) -> bool {
        !self.without.contains(&mechanism)
    }
}
