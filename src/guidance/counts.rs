//! What guidance reports.

use serde::{Deserialize, Serialize};

/// What guidance has done so far. Its keys are those of `--json`, and checkpoints store it under them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct GuidanceCounts {
    /// Passes of the network.
    pub(crate) refreshes: u64,
    /// Agents scored in them.
    pub(crate) scored: u64,
    /// Orders that differed from the default and passed the waiting filter.
    pub(crate) proposals: u64,
    /// Those that the gate admitted.
    pub(crate) accepted: u64,
}
