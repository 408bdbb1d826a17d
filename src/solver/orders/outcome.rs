//! How the orders of a run have fared.

use serde::Serialize;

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

/// The least values that so many hundredths of all do not exceed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Percentiles {
    /// The median.
    pub p50: u32,
    /// For nine in ten.
    pub p90: u32,
    /// For 99 in 100.
    pub p99: u32,
    /// The largest of all.
    pub max: u32,
}

impl Percentiles {
    fn of(values: impl Iterator<Item = u32>) -> Option<Self> {
        let mut values = Vec::from_iter(values);
        values.sort_unstable();
        let at = |hundredths: usize| values[(values.len() * hundredths).div_ceil(100) - 1];
        (!values.is_empty()).then(|| Self { p50: at(50), p90: at(90), p99: at(99), max: at(100) })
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentile_is_one_of_the_values() {
        assert_eq!(Percentiles::of((1..=200).rev()), Some(Percentiles { p50: 100, p90: 180, p99: 198, max: 200 }));
        assert_eq!(Percentiles::of([7].into_iter()), Some(Percentiles { p50: 7, p90: 7, p99: 7, max: 7 }));
        assert_eq!(Percentiles::of([].into_iter()), None);
    }
}
