//! Recorded moves, their metrics and their audit. Shares no logic with the planner.

mod audit;
pub(crate) mod blocks;
mod goals;
mod journeys;
mod log;
mod recording;
mod report;

pub(crate) use audit::{Jump, StepAudit, ZoneCheck, audit, audit_journeys, audit_with_jumps, audit_within};
pub use goals::Throughput;
pub(crate) use goals::{GoalCounter, GoalLog, NewGoal};
pub(crate) use journeys::{Journey, Journeys, Sighting};
pub(crate) use recording::{Mark, Recording};
pub use report::{AuditReport, Violations};
