//! Bringing home the agents that PIBT leaves behind.
//!
//! [`StallWatch`] notices a stall and tries remedies within PIBT. When those fail, [`complete`] runs repair and search.
//! Where no step can be taken back, [`Untangler`] and, with changing goals, [`Escort`] play what the searches find.

mod configurations;
mod ending;
mod escort;
mod exchange;
mod hold;
mod local;
mod passing;
mod puzzle;
mod refill;
mod repair;
mod script;
mod settings;
mod stages;
mod summary;
mod untangle;
mod watch;

pub(crate) use configurations::{Found, search as search_configurations};
pub(crate) use escort::{Escort, EscortCounts};
pub(crate) use passing::impassable;
pub use settings::{CompletionSettings, Mechanism};
pub(crate) use stages::complete;
#[cfg(test)]
pub(crate) use summary::CompletionStage;
pub(crate) use summary::{CompletionEnd, CompletionSummary};
pub(crate) use untangle::Untangler;
pub(crate) use watch::{StallRecord, StallWatch};
