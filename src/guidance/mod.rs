//! Neural guidance: a snapshot of the population goes in, bonuses on PIBT's candidates come out.

pub(crate) mod backend;
pub(crate) mod cpu;
pub(crate) mod crowd;
pub(crate) mod cuda;
pub(crate) mod features;
mod guide;
mod pace;
pub(crate) mod pilot;
pub(crate) mod reference;
mod route;
pub(crate) mod screen;
mod settings;
pub(crate) mod snapshot;
#[cfg(test)]
mod tests;
pub(crate) mod weights;
mod worker;

pub(crate) use guide::{Guide, State, Stats};
pub(crate) use settings::{Mode, Settings};
