//! The state file of a checkpoint, in every version that was released.
//!
//! It is `MAGIC`, the version and the header's length as little-endian u32, the header as JSON, the planner's state as
//! postcard, and a CRC-32 of all that. The header and the moves are enough to go on, and every later release reads them.
//! A day keeps its moves here too, in version 3: its journeys come between the header and the planner's state.
//! The planner's state makes that exact, and only a planner of the same revision reads it.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::complete::{CompletionSummary, Escort, StallRecord};
use crate::distance::{LiveRecord, Notice};
use crate::guidance::{GuidanceCounts, GuideRecord};
use crate::pibt::ExecutorRecord;
use crate::plan::{Journeys, Mark};
use crate::solver::day::DayState;
use crate::solver::fields::TrafficRecord;
use crate::{Error, Result};

const MAGIC: &[u8; 8] = b"GPIBTCKP";
/// Any run but a day is still saved as version 2.
const VERSION: u32 = 3;

/// Raise it whenever [`PlannerRecord`] changes, or the same state would lead to other steps.
pub(super) const PLANNER_REVISION: u32 = 17;

/// The header of versions 2 and 3.
#[derive(Serialize, Deserialize)]
pub(super) struct CheckpointHeader {
    /// Of the map, the tasks and the move model.
    pub(super) instance_sha256: String,
    /// Those that decide the plan, under their keys in `--json`.
    pub(super) settings: Map<String, Value>,
    /// What they would have been without any flag.
    pub(super) defaults: Map<String, Value>,
    /// In GiB. It decides the distance fields.
    pub(super) memory: f64,
    /// None with guidance off.
    pub(super) weights_sha256: Option<String>,
    /// Whether the weights were not named with `--weights`.
    pub(super) embedded_weights: bool,
    pub(super) backend: String,
    pub(super) planner_revision: u32,
    /// Each run has one of these two.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) mark: Option<Mark>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) day: Option<DayHeader>,
    pub(super) completion: CompletionSummary,
    pub(super) guidance: GuidanceCounts,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct DayHeader {
    pub(super) agents: usize,
    pub(super) steps: usize,
    pub(super) notice: Notice,
}

/// What a state file holds.
pub(super) struct SavedRun {
    pub(super) header: CheckpointHeader,
    pub(super) journeys: Option<Journeys>,
    /// None where it is of no use to this release.
    pub(super) state: Option<PlannerRecord>,
}

/// All else that decides the next steps.
#[derive(Serialize, Deserialize)]
pub(super) struct PlannerRecord {
    pub(super) executor: ExecutorRecord,
    pub(super) watch: StallRecord,
    pub(super) guide: GuideRecord,
    pub(super) traffic: Option<TrafficRecord>,
    pub(super) escort: Escort,
    pub(super) has_true_fields: bool,
    pub(super) live: Option<LiveRecord>,
    pub(super) day: Option<DayState>,
}

/// The defaults and the embedded weights of the one release that wrote version 1.
const DEFAULTS_V1: &str = r#"{
    "seed": 0, "heuristic": "auto", "order": "tuned", "wait_priority": 100, "settled_cost": 90, "tiles_from": 16000,
    "guidance": "neural", "no_gate": false, "no_flow": false, "backend": "auto", "scores": "fresh",
    "refresh_interval": null, "latency": 1, "time_to_live": null, "budget": null, "score_all": false, "chunk": null,
    "top_k": 4, "bonus": 100, "fade_steps": 64, "tau": 0.0, "gate_threshold": null, "wait_margin": 2.0,
    "groups": [6, 4, 2], "group_population": 1000, "time_scale": null, "without": [], "stall_steps": 12,
    "stall_rounds": 4, "approach_cells": 8, "release_limit": 12, "repair_nodes": 20000, "repair_reach": 1000,
    "final_steps": 64, "local_tries": 1000
}"#;
const WEIGHTS_V1: &str = "4d2449e342457f449122cd506826189eb89773bb52d8945eb73d91c9451d7439";

/// Version 1 lacks three keys of the header, and keeps the counts of completion and guidance in other places.
fn upgrade_v1(header: &mut Map<String, Value>) -> serde_json::Result<()> {
    let inner =
        |outer: &str, key: &str| header.get(outer).and_then(|outer| outer.get(key)).cloned().unwrap_or_default();
    let is_embedded = header.get("weights_sha256").and_then(Value::as_str).is_none_or(|digest| digest == WEIGHTS_V1);
    let added = [
        ("defaults", serde_json::from_str(DEFAULTS_V1)?),
        ("embedded_weights", is_embedded.into()),
        ("planner_revision", 1.into()),
        ("completion", inner("watch", "summary")),
        ("guidance", inner("guide", "stats")),
    ];
    header.extend(added.map(|(key, value)| (key.to_owned(), value)));
    Ok(())
}

/// The error says what is wrong with the file.
pub(super) fn decode(bytes: &[u8]) -> Result<SavedRun, String> {
    let rest = bytes.strip_prefix(MAGIC).ok_or("it is no checkpoint of GuardPIBT")?;
    let cut_short = || "it is cut short".to_owned();
    let (&version, rest) = rest.split_first_chunk().ok_or_else(cut_short)?;
    let (&length, rest) = rest.split_first_chunk().ok_or_else(cut_short)?;
    let (rest, &checksum) = rest.split_last_chunk().ok_or_else(cut_short)?;
    let version = u32::from_le_bytes(version);
    if !(1..=VERSION).contains(&version) {
        return Err(format!("it has format version {version}, and this build reads 1 to {VERSION}"));
    } else if crc32fast::hash(&bytes[..bytes.len() - 4]) != u32::from_le_bytes(checksum) {
        return Err("it is damaged: its checksum is wrong".into());
    }
    let (header, mut state) = rest.split_at_checked(u32::from_le_bytes(length) as usize).ok_or_else(cut_short)?;
    let read_header = || {
        let mut header = serde_json::from_slice(header)?;
        if version == 1 {
            upgrade_v1(&mut header)?;
        }
        serde_json::from_value::<CheckpointHeader>(header.into())
    };
    let header = read_header().map_err(|cause| format!("it is damaged: {cause}"))?;
    let journeys = header.day.map(|day| Journeys::read(&mut state, day.agents, day.steps)).transpose();
    let journeys = journeys.map_err(|cause| format!("it is damaged: {cause}"))?;
    let state = (header.planner_revision == PLANNER_REVISION).then(|| postcard::from_bytes(state).ok()).flatten();
    Ok(SavedRun { header, journeys, state })
}

pub(super) fn encode(header: &CheckpointHeader, journeys: Option<&Journeys>, state: &PlannerRecord) -> Result<Vec<u8>> {
    let (header, version) = (serde_json::to_vec(header).map_err(Error::failure)?, journeys.map_or(2, |_| VERSION));
    let mut bytes = [MAGIC.as_slice(), &version.to_le_bytes(), &(header.len() as u32).to_le_bytes(), &header].concat();
    journeys.into_iter().for_each(|journeys| journeys.write(&mut bytes));
    let mut bytes = postcard::to_extend(state, bytes).map_err(Error::failure)?;
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    Ok(bytes)
}
