//! Grids, moves and tasks. Knows nothing of planning.

mod bonus;
mod dead_ends;
mod formations;
mod grid;
mod instance;
mod junctions;
mod moves;
mod one_ways;
mod regions;
mod zones;

pub(crate) use bonus::{Bonus, BonusRecord, MAX_TOP_K};
pub(crate) use dead_ends::DeadEnds;
pub(crate) use formations::Formations;
pub use grid::{ABSENT, Grid, Point};
pub(crate) use grid::{Cell, Notation, Offset};
pub(crate) use instance::{Agent, MAX_AGENTS, ProblemKind, TaskFault};
pub use instance::{Conditions, Instance, Task};
pub(crate) use junctions::Junctions;
pub use moves::Moves;
pub(crate) use moves::{
    CENTI_STRAIGHT, Move, MoveModel, MoveSet, gather_around, open_centi_cost, open_cost, open_steps,
};
pub(crate) use one_ways::OneWays;
pub(crate) use regions::{RegionSampler, Regions};
pub(crate) use zones::MAX_STEPS;
pub use zones::{Heading, Zone};
