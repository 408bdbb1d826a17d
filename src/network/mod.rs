//! The attention network: a snapshot of the population goes in, scores and gated proposals come out.
//!
//! [`reference`] defines it. [`cpu`] and [`cuda`] are the tuned back ends. Nothing here knows of PIBT or the fields.

pub(crate) mod cpu;
pub(crate) mod cuda;
pub(crate) mod interface;
pub(crate) mod reference;
pub(crate) mod shape;
pub(crate) mod snapshot;
pub(crate) mod steering;
pub(crate) mod weights;
