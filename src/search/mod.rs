//! Paths through space and time, for one agent among all the others. Completion and refinement both build on this.
//!
//! A [`tail::Tail`] is the end of a plan as paths. A [`router::Router`] finds one agent a new path in it, [`chain`]
//! replans those that the new path runs into, and [`anneal`] does that over and over on all cores. [`joint`] plans a
//! handful of agents together.

pub(crate) mod anneal;
mod bit_planes;
pub(crate) mod chain;
pub(crate) mod cut_out;
pub(crate) mod in_turn;
pub(crate) mod joint;
pub(crate) mod path;
mod reservations;
pub(crate) mod router;
pub(crate) mod sipp;
mod tactics;
pub(crate) mod tail;
#[cfg(test)]
mod tests;
