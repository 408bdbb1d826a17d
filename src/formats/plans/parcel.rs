//! A plan as bytes, for Python's pickle: a line of JSON, and then a `.gplan`. The JSON has what that format leaves out,
//! such as the jumps of a plan that is not valid. Users store pickles, so later releases must read these keys.

use std::io::{self, Write};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{StoredPlan, gplan};
use crate::formats::MoveChoice;
use crate::formats::text::Source;
use crate::plan::{GoalLog, Jump, Recording};
use crate::solver::InputNotes;
use crate::world::Notation;
use crate::{Error, Point, Result};

#[derive(Serialize, Deserialize)]
struct ParcelHeader {
    /// The `.gplan` is always a lifelong one, as only that may have shared goals.
    is_lifelong: bool,
    goals_assumed: bool,
    /// The time, the agent and the place.
    jumps: Vec<(u32, u32, Point)>,
    milliseconds: f64,
    sources: Vec<PathBuf>,
    notes: InputNotes,
    asked: MoveChoice,
    notation: Notation,
}

impl StoredPlan {
    pub(crate) fn to_bytes(&self) -> Result<Vec<u8>> {
        let Self { loaded, recording, journeys, goals, jumps, run, goals_assumed } = self;
        let header = ParcelHeader {
            is_lifelong: goals.is_some(),
            goals_assumed: *goals_assumed,
            jumps: jumps.iter().map(|jump| (jump.time, jump.agent, jump.to)).collect(),
            milliseconds: if run.milliseconds.is_finite() { run.milliseconds } else { 0.0 },
            sources: loaded.sources.iter().filter(|path| path.to_str().is_some()).cloned().collect(),
            notes: loaded.notes.clone(),
            asked: loaded.asked,
            notation: loaded.instance.grid().notation,
        };
        let (mut bytes, no_goals) = (serde_json::to_vec(&header).map_err(Error::failure)?, GoalLog::new(0));
        bytes.push(b'\n');
        let (journeys, goals) = (journeys.as_ref(), goals.as_ref().or(Some(&no_goals)));
        gplan::write_parts(&mut bytes, gplan::GplanParts { loaded, recording, journeys, goals, run })
            .map_err(Error::failure)?;
        Ok(bytes)
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (header, stored) = bytes.split_at(bytes.iter().position(|&byte| byte == b'\n').map_or(0, |end| end + 1));
        let header: ParcelHeader =
            serde_json::from_slice(header).map_err(|cause| Error::input(format!("the pickle is damaged: {cause}")))?;
        let cannot_unpack = |cause: io::Error| Error::failure(format!("cannot unpack the pickle: {cause}"));
        let mut file = tempfile::NamedTempFile::new().map_err(cannot_unpack)?;
        file.write_all(stored).map_err(cannot_unpack)?;
        let mut plan = gplan::read(Source::open(file.path())?)?;

        // The moves are copied out, so that a thousand small plans do not keep a thousand files open.
        let mut recording = Recording::new(plan.recording.agents());
        plan.recording.try_replay(|_, moves| recording.push(moves))?;
        let loaded = &mut plan.loaded;
        loaded.instance.set_notation(header.notation);
        (loaded.sources, loaded.notes, loaded.asked) = (header.sources, header.notes, header.asked);
        plan.run.milliseconds = header.milliseconds;
        Ok(Self {
            recording,
            goals: plan.goals.filter(|_| header.is_lifelong),
            jumps: header.jumps.into_iter().map(|(time, agent, to)| Jump { time, agent, to }).collect(),
            goals_assumed: header.goals_assumed,
            ..plan
        })
    }
}
