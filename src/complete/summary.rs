//! What completion did.

use serde::{Deserialize, Serialize};

use crate::world::Agent;

/// How completion ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CompletionEnd {
    Solved,
    /// No plan exists.
    Unsolvable,
    /// Stopped by the deadline or an interrupt.
    OutOfTime,
    OutOfMemory,
    /// The stages that are switched on have left some agents.
    GaveUp,
}

/// A stage of completion.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum CompletionStage {
    Restart,
    Boost,
    Hold,
    Repair,
    FinalPibt,
    LocalSearch,
    GlobalSearch,
    Exchange,
}

/// What one stage did, over all the times that it ran.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct StageSummary {
    pub(crate) stage: CompletionStage,
    pub(crate) runs: u32,
    /// By how many it lowered the number of agents off their goals.
    pub(crate) resolved: usize,
}

/// Empty for a run that never stalled. Its keys are those of `--json`, and checkpoints store it under them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct CompletionSummary {
    pub(crate) stalls: u32,
    /// The widest that the gate was opened, from 0 to 1.
    pub(crate) gate_relaxation: f32,
    /// The stages that ran, in the order in which each first did.
    pub(crate) stages: Vec<StageSummary>,
    /// Steps of stalls that were cut out of the plan.
    pub(crate) rewound_steps: usize,
    /// Agents that repair replanned to make room for others.
    pub(crate) released: usize,
    /// The cost saved by taking the plan of a second run. All other counts are of the first.
    #[serde(default)]
    pub(crate) saved_by_retry: f64,
    /// Agents of which a search has proved that they cannot all arrive.
    #[serde(skip)]
    pub(crate) hopeless: Vec<Agent>,
}

impl CompletionSummary {
    pub(super) fn of(&mut self, stage: CompletionStage) -> &mut StageSummary {
        let index = self.stages.iter().position(|entry| entry.stage == stage).unwrap_or(self.stages.len());
        if index == self.stages.len() {
            self.stages.push(StageSummary { stage, runs: 0, resolved: 0 });
        }
        &mut self.stages[index]
    }

    /// Counts a run that began and ended with these numbers of agents off their goals.
    pub(super) fn count(&mut self, stage: CompletionStage, before: usize, after: usize) {
        let entry = self.of(stage);
        entry.runs += 1;
        entry.resolved += before.saturating_sub(after);
    }
}

impl std::fmt::Display for CompletionSummary {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{} {}", self.stalls, if self.stalls == 1 { "stall" } else { "stalls" })?;
        for (index, entry) in self.stages.iter().enumerate() {
            let name = match entry.stage {
                CompletionStage::Restart => "restart",
                CompletionStage::Boost => "boost",
                CompletionStage::Hold => "frontier holding",
                CompletionStage::Repair => "repair",
                CompletionStage::FinalPibt => "final PIBT",
                CompletionStage::LocalSearch => "local search",
                CompletionStage::GlobalSearch => "global search",
                CompletionStage::Exchange => "exchanges",
            };
            write!(out, "{} {name} {}", if index == 0 { "; agents resolved by" } else { "," }, entry.resolved)?;
        }
        Ok(())
    }
}
