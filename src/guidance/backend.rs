//! What guidance asks of whatever does its work: load the state, apply the moves, score.

use super::counts::GuidanceCounts;
use super::fade::{BonusFade, KeptBonus};
use super::forecast::ItineraryRecord;
use super::pace::{Quota, TargetBudget};
use crate::Result;
use crate::network::interface::Policy;
use crate::network::steering::{SteeringHead, SteeringInput, SteeringOutput};
use crate::pibt::Executor;
use crate::world::Agent;

/// What becomes of the network's bonuses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NetworkUse {
    /// It does not run in this step.
    Skipped,
    /// They take the place of the pilot's in this step.
    Now,
    /// They are worked out beside the steps that follow, until they are collected.
    Later,
}

/// How one step is to be scored.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ScoringRequest {
    pub(crate) policy: Policy,
    pub(crate) quota: Quota,
    pub(crate) network: NetworkUse,
    /// T of the network's time feature.
    pub(crate) time_scale: Option<u32>,
}

/// What the host keeps of guidance, whatever the back end. A call that fails leaves the counts as they were.
#[derive(Clone, Debug)]
pub(crate) struct HostState {
    pub(crate) counts: GuidanceCounts,
    pub(crate) fade: BonusFade,
}

impl HostState {
    pub(crate) fn new(fade_steps: u32) -> Self {
        Self { counts: GuidanceCounts::default(), fade: BonusFade::new(fade_steps) }
    }
}

/// Holds what guidance knows of the agents, and scores them.
pub(crate) trait Backend: Send {
    /// For reports: "cpu" or "cuda", and what it runs on.
    fn identity(&self) -> (&'static str, String);

    /// How many it can score in a step without slowing the run much.
    fn budget(&self) -> TargetBudget;

    /// Takes the executor's map, prices, fields and agents as they are. The itineraries stay, unless others are given by
    /// agent.
    fn load(
        &mut self,
        executor: &Executor,
        itineraries: Option<&[ItineraryRecord]>,
        host_state: &mut HostState,
    ) -> Result<()>;

    /// Forgets its run, so that it can be loaded with another map or more agents.
    fn unload(&mut self);

    /// Follows the executor through the one step that it has made since the last call of this or of `load`.
    fn apply_moves(&mut self, executor: &Executor, host_state: &mut HostState) -> Result<()>;

    /// Takes the new goals that these agents have had since then, and drops their itineraries.
    fn apply_goals(&mut self, executor: &Executor, agents: &[Agent], host_state: &mut HostState) -> Result<()>;

    /// Starts on the bonuses of the coming step. Returns whether the network has any targets.
    fn score(&mut self, executor: &Executor, request: &ScoringRequest, host_state: &mut HostState) -> Result<bool>;

    /// Waits for those bonuses, and gives them.
    fn grant(&mut self, executor: &mut Executor, host_state: &mut HostState) -> Result<()>;

    /// Whether [`Self::collect`] should be called now by a caller that would rather not wait.
    fn is_ready(&self) -> bool;

    /// Waits for the bonuses that are for later, and returns those that the gate admitted. None if nothing is left to collect.
    fn collect(&mut self, host_state: &mut HostState) -> Result<Option<Vec<KeptBonus>>>;

    /// Runs the steering head. It needs nothing loaded.
    fn steer(
        &mut self,
        head: &SteeringHead,
        input: &SteeringInput,
        host_state: &mut HostState,
    ) -> Result<SteeringOutput>;

    /// By agent, for a checkpoint.
    fn itineraries(&mut self, executor: &Executor, host_state: &mut HostState) -> Result<Vec<ItineraryRecord>>;
}
