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
mod table;
mod text;
mod yaml;

pub(crate) use atomic::{Destination, write_atomically};
pub use input::{InputOptions, NamedInstance};
pub(crate) use instances::array::{LEGEND as ARRAY_LEGEND, ObstacleValue};
pub use instances::{MapChoice, frame::TaskUnits};
pub(crate) use instances::{Misreading, row_runs};
pub(crate) use league::read_league;
pub use move_choice::MoveChoice;
pub(crate) use orders::{read_orders, write_order_report};
pub use output::Format;
pub(crate) use output::{Output, RunInfo};
pub use plans::PlanInput;
pub(crate) use plans::StoredPlan;
#[cfg(feature = "cli")]
pub(crate) use {input::read_map, league::league_files, text::read_short_text};
