//! Recorded moves, their metrics and their audit. Shares no logic with the planner.

mod audit;
pub(crate) mod blocks;
mod goals;
mod recording;
mod report;

pub(crate) use audit::{Jump, StepAudit, audit, audit_with_jumps};
pub(crate) use goals::{GoalCounter, GoalLog, NewGoal};
pub(crate) use recording::{MAX_STEPS, Mark, Recording};
pub(crate) use report::{AuditReport, Violations};
