//! Completing a stalled run, and making a complete plan cheaper.

mod anneal;
mod chain;
mod complete;
mod exchange;
mod hold;
mod local;
mod path;
mod refine;
mod repair;
mod reroute;
mod reservations;
mod router;
mod search;
mod settings;
mod sipp;
mod summary;
mod sweep;
mod tactics;
mod tail;
#[cfg(test)]
mod tests;
mod traffic;
mod watch;

pub(crate) use complete::{Outcome, complete};
pub(crate) use refine::{Refinement, affords_guidance, refine};
pub(crate) use settings::Settings;
pub(crate) use summary::Summary;
pub(crate) use watch::Watch;
