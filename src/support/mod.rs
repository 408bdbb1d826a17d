//! What every other folder may use: errors, locks, memory, random numbers, sharing out work, vector dispatch and stopping.

pub(crate) mod bits;
pub(crate) mod crew;
pub(crate) mod digest;
pub(crate) mod error;
pub(crate) mod index;
pub(crate) mod lock;
pub(crate) mod memory;
pub(crate) mod random;
pub(crate) mod simd;
pub(crate) mod stop;
