//! Collision-free paths for up to a million agents on 2D and 3D grids.
//!
//! Describe the problem as an [`Instance`], or load one with [`InputOptions`]. Then [`solve`] it, or advance it one step
//! at a time with a [`Stepper`]. A [`Run`] adds progress, interruption and lifelong planning. A [`Plan`], ours or another
//! solver's, can be audited, saved and drawn. Messages name an option by the command's flag.
//!
//! The default feature `cli` adds the `guardpibt` command, with training and batches.

#![warn(missing_docs)]

mod api;
#[cfg(feature = "cli")]
mod batch;
#[doc(hidden)]
pub mod bench;
#[cfg(feature = "cli")]
mod cli;
mod complete;
mod distance;
mod formats;
mod gpu;
mod guidance;
mod network;
mod pibt;
mod plan;
mod refine;
mod scenes;
mod search;
mod solver;
mod support;
mod traffic;
#[cfg(feature = "cli")]
mod train;
mod view;
mod world;

pub use api::*;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::{run_command, run_command_line};
pub use formats::{
    Format, InputOptions, MapChoice, MapFrame, MoveChoice, NamedInstance, PlanInput, TaskUnits, ZoneText, read_zones,
};
pub use gpu::search_under as search_nvrtc_under;
pub use plan::{AuditReport, Throughput, Violations};
pub use scenes::Scene;
pub use solver::{
    FleetOrder, FlightOutcome, FlightSummary, InputNotes, OrderOutcome, OrderStop, OrderSummary, Outcome, Percentiles,
    Summary,
};
pub use support::error::{Error, ErrorKind, Result};
pub use view::{Camera, Heat, ViewOptions};
pub use world::{ABSENT, Conditions, Grid, Heading, Instance, Moves, Point, Task, Zone};

/// The settings of planning, which [`Options`] holds.
pub mod settings {
    pub use crate::complete::{CompletionSettings, Mechanism};
    pub use crate::distance::Heuristic;
    pub use crate::guidance::{BackendChoice, Delivery, GuidanceSettings, Mode};
    pub use crate::pibt::{Order, PibtSettings};
    pub use crate::solver::{Method, Settings, TrafficMode};
}
