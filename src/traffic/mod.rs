//! Traffic prices: one map of tolls that keeps a crowd out of its own way.
//!
//! When all agents take shortest paths, they meet head-on in the same corridors and doors. [`survey`] estimates whether
//! they would. [`pricing`] then routes samples of them again and again, each time under tolls for going against or across
//! the routes before (after Chen et al., AAAI 2024). Corridors become one-way, and parallel ones share the load. The
//! distance fields are built on those prices, so a step pays nothing for them. During a run, a [`census`] of the agents'
//! routes renews them, and [`goals`] protects those who have arrived.

mod census;
mod goals;
mod pricing;
mod routes;
mod survey;
#[cfg(test)]
mod tests;
mod tolls;
mod walk;

pub(crate) use census::Census;
pub(crate) use goals::{LONGEST_JOURNEY, Traveller, add_goal_tolls, precedences};
pub(crate) use pricing::{Demand, Pricing};
pub(crate) use survey::{Survey, even_toll};
pub(crate) use tolls::TollWeights;
pub(crate) use walk::{Walker, follow_routes};
