//! Neural guidance: the agents as they stand go in, bonuses on PIBT's candidates come out.

mod board;
pub(crate) mod counters;
mod counts;
pub(crate) mod fade;
pub(crate) mod features;
mod fixed;
mod forecast;
mod guide;
pub(crate) mod intentions;
mod look_ahead;
pub(crate) mod pace;
pub(crate) mod pilot;
pub(crate) mod screen;
mod settings;
pub(crate) mod steering;
#[cfg(test)]
mod tests;
mod timetable;
mod worker;

pub(crate) use counts::{GuidanceCounts, GuidanceSummary};
pub(crate) use guide::{Guide, GuideRecord};
pub(crate) use settings::{GuidanceSettings, Mode};
