//! Collision-free paths for up to a million agents on 2D and 3D grids.
//!
//! Describe the problem as an [`Instance`]. Then [`solve`] it, or advance it one step at a time with a [`Stepper`].

#![warn(missing_docs)]

mod api;
mod batch;
#[doc(hidden)]
pub mod bench;
mod cli;
mod control;
mod distance;
mod error;
mod finish;
mod formats;
mod guidance;
mod memory;
mod pibt;
mod plan;
mod random;
mod simd;
mod solver;
mod train;
mod view;
mod world;

pub use api::{Options, Solution, Stepper, solve};
#[doc(hidden)]
pub use cli::run_command_line;
pub use error::{Error, ErrorKind, Result};
pub use solver::Outcome;
pub use world::{Grid, Instance, Moves, Point, Task};
