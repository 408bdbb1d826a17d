//! Plans, one file for each format, with its writer and its reader.

pub(super) mod array;
mod goal_chunks;
pub(super) mod gplan;
pub(super) mod lacam;
mod open;
mod parcel;
pub(super) mod paths;
pub(super) mod planviz;
pub(super) mod schedule;
pub(super) mod sheet;
mod traces;
pub(super) mod tracker;
pub(super) mod waypoints;

use std::io::{self, Write};

pub use open::PlanInput;
pub(crate) use open::StoredPlan;

use super::{NamedInstance, RunInfo};
use crate::Point;
use crate::plan::{AuditReport, GoalLog, Journeys, Recording};
use crate::world::Move;

/// All that a writer may need.
pub(super) struct Written<'a> {
    pub(super) loaded: &'a NamedInstance,
    pub(super) recording: &'a Recording,
    /// In place of the recording, where agents come and go.
    pub(super) journeys: Option<&'a Journeys>,
    /// Only in a lifelong plan.
    pub(super) goals: Option<&'a GoalLog>,
    pub(super) report: &'a AuditReport,
    pub(super) run: &'a RunInfo,
}

/// Calls `visit` with each agent that enters, the time of that, and its moves up to the last that is no wait.
fn each_journey<E: From<crate::Error>>(
    recording: &Recording,
    journeys: Option<&Journeys>,
    mut visit: impl FnMut(usize, u32, &[Move]) -> Result<(), E>,
) -> Result<(), E> {
    let Some(journeys) = journeys else { return recording.replay_paths(|agent, moves| visit(agent, 0, moves)) };
    let mut each = journeys.each.iter().enumerate();
    each.try_for_each(|(agent, journey)| journey.entered.map_or(Ok(()), |time| visit(agent, time, &journey.moves)))
}

impl Written<'_> {
    /// Writes what `line` makes of each agent's time of entry and its positions, from its start to the end of its last move.
    fn each_path(
        &self,
        out: &mut dyn Write,
        mut line: impl FnMut(&mut Vec<u8>, usize, u32, &[Point]),
    ) -> io::Result<()> {
        let (mut text, mut points) = (Vec::new(), Vec::new());
        each_journey(self.recording, self.journeys, |agent, entered, moves| {
            let mut place = self.loaded.instance.tasks()[agent].start;
            points.clear();
            points.push(place);
            points.extend(moves.iter().map(|step| {
                place = step.apply(place);
                place
            }));
            text.clear();
            line(&mut text, agent, entered, &points);
            out.write_all(&text)
        })
    }
}

/// A cost to four decimals, and with none if it is whole.
fn rounded(cost: f64) -> f64 {
    (cost * 1e4).round() / 1e4
}
