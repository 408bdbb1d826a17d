//! What every implementation of the network takes and gives.

use super::snapshot::Snapshot;
use crate::Result;
use crate::world::{Bonus, Point};

/// How scores become bonuses.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Policy {
    /// Whether the transport branch takes part.
    pub(crate) flow: bool,
    /// Where on the straight line to its goal an agent is counted, in 256ths (τ in the paper).
    pub(crate) tau: u32,
    /// Candidates in a proposal: 1 to `MAX_TOP_K`.
    pub(crate) top_k: usize,
    /// Hundredths between the keys of two proposed candidates: 1 to 1,000.
    pub(crate) bonus: i16,
    /// A proposal is dropped if its predicted waiting exceeds that of the candidate it displaces by more than this.
    pub(crate) wait_margin: f32,
    /// Spatial groups along each axis.
    pub(crate) groups: [u32; 3],
    /// A group is admitted if its mean probability is above this (τ_cf). Below 0, every group is.
    pub(crate) threshold: f32,
    /// Targets scored at a time. It bounds memory and changes no score.
    pub(crate) chunk: usize,
}

impl Policy {
    /// The bonus of the candidate that a proposal puts at `rank` (β in the paper). It cancels the candidate's `key`, which
    /// is counted from the default candidate's, and then sets the proposed candidates apart in their new order.
    #[inline(always)]
    pub(crate) fn bonus_at(&self, rank: usize, key: i16) -> i16 {
        key + (self.top_k - rank) as i16 * self.bonus
    }

    pub(crate) fn group_count(&self) -> usize {
        self.groups.iter().map(|&groups| groups as usize).product()
    }

    pub(crate) fn group_of(&self, position: Point, size: [u32; 3]) -> usize {
        let [x, y, z] = [0, 1, 2].map(|axis| (position[axis] * self.groups[axis] / size[axis]) as usize);
        (z * self.groups[1] as usize + y) * self.groups[0] as usize + x
    }
}

/// The outcome of one refresh.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Verdict {
    /// One a target; none where nothing was proposed or the gate stayed shut.
    pub(crate) bonuses: Vec<Bonus>,
    /// Targets whose proposal differs from the pilot's order and passed the waiting filter.
    pub(crate) proposals: usize,
    /// Those of them that the gate admitted.
    pub(crate) accepted: usize,
}

impl Verdict {
    /// The bonuses that take the place of the pilot's, each with the index of its target.
    pub(crate) fn admitted(&self) -> impl Iterator<Item = (usize, Bonus)> {
        self.bonuses.iter().copied().enumerate().filter(|(_, bonus)| !bonus.is_none())
    }
}

/// The network's raw outputs. All but the last have one entry for each candidate of the snapshot.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Scores {
    /// ℓ in the paper.
    pub(crate) logits: Vec<f32>,
    /// ℓ^cf in the paper.
    pub(crate) gate_logits: Vec<f32>,
    /// Predicted future waiting.
    pub(crate) waiting: Vec<f32>,
}

/// Runs the network on a snapshot. Calls block.
pub(crate) trait Network: Send {
    /// What it runs on, for people.
    fn device(&self) -> String;

    /// Scores the snapshot's targets, proposes, gates, and overwrites `verdict`.
    fn refresh(&mut self, snapshot: &Snapshot, policy: &Policy, verdict: &mut Verdict) -> Result<()>;

    /// The raw outputs, for steering, parity checks and training.
    fn scores(&mut self, snapshot: &Snapshot, policy: &Policy) -> Result<Scores>;
}
