//! Files in and out. Every text format is read through [`text`], and every file is written through [`atomic`].

mod atomic;
mod extras;
#[cfg(test)]
mod fuzz;
mod input;
mod instances;
mod league;
mod move_choice;
mod npy;
mod orders;
mod output;
mod plans;
mod recognise;
mod reports;
mod table;
mod text;
mod yaml;
mod zones;

pub(crate) use atomic::{Destination, write_atomically};
pub use input::{InputOptions, NamedInstance};
pub(crate) use instances::array::{LEGEND as ARRAY_LEGEND, ObstacleValue};
pub use instances::{MapChoice, frame::MapFrame, frame::TaskUnits};
pub(crate) use instances::{Misreading, row_runs};
pub(crate) use league::read_league;
pub use move_choice::MoveChoice;
pub(crate) use orders::read_orders;
pub use output::Format;
pub(crate) use output::{Output, RunInfo};
pub use plans::PlanInput;
pub(crate) use plans::StoredPlan;
pub(crate) use reports::{write_flight_report, write_order_report};
pub use zones::{ZoneText, read_zones};
#[cfg(feature = "cli")]
pub(crate) use {input::read_map, league::league_files, text::read_short_text};
