//! Whole runs, with fixed goals or lifelong: their loops, settings, summaries and checkpoints.

mod arrivals;
mod checkpoint;
mod day;
mod dispatch;
mod fields;
mod flights;
mod lifelong;
mod orders;
mod outcome;
mod percentiles;
mod pipeline;
mod reruns;
mod run;
mod settings;
mod summary;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use self::arrivals::Arrivals;
pub(crate) use self::checkpoint::{Checkpoint, Resumption};
pub(crate) use self::day::{impossible_task, solve_day};
pub(crate) use self::dispatch::{Assignment, Errands, GoalSource};
#[cfg(feature = "cli")]
pub(crate) use self::fields::{FieldKeeper, first_fields};
pub use self::flights::{FlightOutcome, FlightSummary};
pub(crate) use self::lifelong::{Lifelong, run_lifelong};
pub(crate) use self::orders::unservable_stop;
pub use self::orders::{FleetOrder, OrderOutcome, OrderStop, OrderSummary};
pub use self::outcome::Outcome;
pub(crate) use self::outcome::timed;
pub use self::percentiles::Percentiles;
pub(crate) use self::pipeline::{Observer, Problem, cut_off_task, solve};
pub(crate) use self::run::Solver;
pub use self::settings::{Method, Settings, TrafficMode};
pub use self::summary::{InputNotes, Summary};
