//! Neural guidance: a snapshot of the population goes in, bonuses on PIBT's candidates come out.

mod counts;
pub(crate) mod crowd;
pub(crate) mod fade;
pub(crate) mod features;
mod guide;
mod pace;
pub(crate) mod pilot;
mod route;
pub(crate) mod screen;
mod settings;
#[cfg(test)]
mod tests;
mod worker;

pub(crate) use counts::GuidanceCounts;
pub(crate) use guide::{Guide, GuideRecord};
pub(crate) use settings::{GuidanceSettings, Mode};
