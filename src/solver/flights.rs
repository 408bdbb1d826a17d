//! How each agent of a plan has fared.

use serde::Serialize;

use super::percentiles::Percentiles;
use crate::Instance;
use crate::plan::Journey;

/// One agent's times, in steps, and its costs.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct FlightOutcome {
    /// When it could leave.
    pub depart: u32,
    /// When it first stood on its start.
    pub entered: Option<u32>,
    /// When it last came to its goal, if it ends there.
    pub arrived: Option<u32>,
    /// From its departure to that arrival.
    pub cost: Option<f64>,
    /// The cost of its shortest way, if it were alone and every zone open.
    pub shortest: f64,
    /// Its cost beyond that.
    pub delay: Option<f64>,
}

/// Shortest ways are not found to more decimals.
fn in_hundredths(cost: f64) -> f64 {
    (cost * 100.0).round() / 100.0
}

impl FlightOutcome {
    pub(crate) fn of(instance: &Instance, agent: usize, journey: &Journey, shortest: f64) -> Self {
        let (task, depart) = (instance.tasks()[agent], instance.departure(agent));
        let arrived = journey.end_time().filter(|_| journey.end(task.start) == task.goal);
        let flown = journey.moves.iter().map(|step| step.cost()).sum::<f64>();
        let cost = journey
            .entered
            .filter(|_| arrived.is_some())
            .map(|entered| f64::from(entered.saturating_sub(depart)) + flown);
        let delay = cost.map(|cost| in_hundredths((cost - shortest).max(0.0)));
        Self {
            depart,
            entered: journey.entered,
            arrived,
            cost: cost.map(in_hundredths),
            shortest: in_hundredths(shortest),
            delay,
        }
    }
}

/// The part of `--json` about single agents.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FlightSummary {
    /// The steps from the departure to the entry, of those that entered.
    pub wait: Option<Percentiles>,
    /// Of those that arrived.
    pub delay: Option<Percentiles<f64>>,
    /// By agent.
    #[serde(skip)]
    pub each: Vec<FlightOutcome>,
}

impl FlightSummary {
    pub(crate) fn of(each: Vec<FlightOutcome>) -> Self {
        Self {
            wait: Percentiles::of(each.iter().filter_map(|flight| flight.entered?.checked_sub(flight.depart))),
            delay: Percentiles::of(each.iter().filter_map(|flight| flight.delay)),
            each,
        }
    }
}
