//! Neural guidance: a snapshot of the population goes in, bonuses on PIBT's candidates come out.

pub(crate) mod backend;
pub(crate) mod cpu;
pub(crate) mod cuda;
pub(crate) mod reference;
pub(crate) mod snapshot;
pub(crate) mod weights;
