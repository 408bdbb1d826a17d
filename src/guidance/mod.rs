//! Neural guidance: the agents as they stand go in, bonuses on PIBT's candidates come out.

mod advice;
mod agent_map;
pub(crate) mod backend;
pub(crate) mod counters;
mod counts;
pub(crate) mod cpu;
pub(crate) mod cuda;
pub(crate) mod fade;
pub(crate) mod features;
mod fixed;
mod forecast;
mod guide;
mod in_use;
pub(crate) mod intentions;
mod look_ahead;
mod opening;
pub(crate) mod pace;
pub(crate) mod pilot;
pub(crate) mod pilot_pass;
mod ramp;
mod repayment;
mod settings;
mod steering;
#[cfg(test)]
mod tests;
mod timetable;

pub(crate) use advice::GuideRecord;
pub(crate) use counts::{GuidanceCounts, GuidanceSummary};
pub(crate) use guide::{Guide, PendingGuide};
pub(crate) use opening::{forget_card, open_gpu, refusal_of_cuda};
pub(crate) use pace::{is_among_the_settled, may_leave_steps_out};
pub(crate) use repayment::RunLength;
pub use settings::{BackendChoice, Delivery, GuidanceSettings, Mode};
