//! Checks a plan against the rules.
//!
//! The tuned pass clears a valid plan without zones; the plain one says what is wrong with any other.

mod plain;
mod relay;
mod repeats;
mod rules;
#[cfg(test)]
mod tests;
mod tuned;
mod zones;

pub(crate) use self::plain::audit_journeys;
pub(crate) use self::tuned::StepAudit;
pub(crate) use self::zones::ZoneCheck;
use super::{AuditReport, Recording};
use crate::{Error, Instance, Point, Result};

/// A position in another solver's plan that no move leads to. The recording holds a wait in its place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Jump {
    /// That of its entry for a path that begins elsewhere than its task.
    pub(crate) time: u32,
    pub(crate) agent: u32,
    pub(crate) to: Point,
}

/// Counts a plan's violations and measures it. The result is the same on any number of threads.
pub(crate) fn audit(instance: &Instance, recording: &Recording) -> Result<AuditReport> {
    audit_with_jumps(instance, recording, &[])
}

/// The same for a plan with jumps, which are in rising order.
pub(crate) fn audit_with_jumps(instance: &Instance, recording: &Recording, jumps: &[Jump]) -> Result<AuditReport> {
    audit_within(instance, recording, jumps, u64::MAX)
}

/// The same where the work of all cores but one must fit into `spare_bytes`.
pub(crate) fn audit_within(
    instance: &Instance,
    recording: &Recording,
    jumps: &[Jump],
    spare_bytes: u64,
) -> Result<AuditReport> {
    if recording.agents() != instance.agents() {
        let (planned, asked) = (recording.agents(), instance.agents());
        return Err(Error::input(format!("the plan has {planned} agents and the instance has {asked}")));
    }
    let is_simple = jumps.is_empty() && instance.zones().is_empty();
    let cleared = if is_simple { relay::clear(instance, recording, relay::MOVES_PER_LANE, spare_bytes)? } else { None };
    cleared.map_or_else(|| plain::inspect(instance, recording, jumps), Ok)
}

/// The audit's own reading of a move's code.
fn displacement(code: u8) -> [i32; 3] {
    [code % 3, code / 3 % 3, code / 9].map(|digit| i32::from(digit) - 1)
}
