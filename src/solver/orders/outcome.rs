//! How the orders of a run have fared.

use serde::Serialize;

use crate::solver::percentiles::Percentiles;

/// One order's times, in steps.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct OrderOutcome {
    /// The order's own.
    pub name: String,
    /// When it could be taken.
    pub release: u32,
    /// The robot that took it, and when.
    pub taken: Option<(usize, u32)>,
    /// When its last dwell ended.
    pub finished: Option<u32>,
    /// What it would take a robot that stands on its first stop at its release, and is alone.
    pub shortest: u64,
}

impl OrderOutcome {
    /// From its release to its end.
    pub fn cost(&self) -> Option<u32> {
        Some(self.finished? - self.release)
    }

    /// Its cost beyond the shortest.
    pub fn delay(&self) -> Option<u32> {
        Some(u64::from(self.cost()?).saturating_sub(self.shortest) as u32)
    }
}

/// The part of `--json` about orders.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct OrderSummary {
    /// All orders.
    pub count: usize,
    /// Those that were finished.
    pub finished: usize,
    /// The steps until a robot took an order, of those that were taken.
    pub wait: Option<Percentiles>,
    /// Of the finished orders.
    pub delay: Option<Percentiles>,
    /// In the order in which they were given.
    #[serde(skip)]
    pub each: Vec<OrderOutcome>,
}

impl OrderSummary {
    pub(super) fn of(each: Vec<OrderOutcome>) -> Self {
        Self {
            count: each.len(),
            finished: each.iter().filter_map(OrderOutcome::cost).count(),
            wait: Percentiles::of(each.iter().filter_map(|order| Some(order.taken?.1 - order.release))),
            delay: Percentiles::of(each.iter().filter_map(OrderOutcome::delay)),
            each,
        }
    }
}
