//! When the prices may be renewed, and how much work a renewal may then take.

/// A renewal may take as much work as so many visits to a cell, for each wait since the last one. A guided step takes far
/// longer than a plain one, so a guided run can spend more before that shows in its time.
const VISITS_A_WAIT: f64 = 200.0;
const GUIDED_VISITS_A_WAIT: f64 = 20_000.0;
/// An early one saves less, so it must be far cheaper.
const EARLY_VISITS_A_WAIT: f64 = VISITS_A_WAIT / 10.0;
/// Renewals are at least this share of a journey apart, and at least so many steps.
const LEAST_JOURNEYS: f32 = 0.25;
const LEAST_STEPS: f32 = 3.0;
/// One that is not yet worth its work is considered again so often in an interval, as that reads all agents.
const LOOKS_AN_INTERVAL: u64 = 16;

/// A step at which the prices may be renewed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Occasion {
    /// Up to 1: how much its census counts.
    pub(super) trust: f32,
    is_early: bool,
}

impl Occasion {
    /// If there is one so many steps after the last renewal. The less a census is trusted, the longer is the interval. An early
    /// occasion comes after that of a whole census, and counts for less in proportion.
    pub(super) fn after(steps: u64, journey: f32, trust: f32) -> Option<Self> {
        let [least, interval] =
            [1.0, trust].map(|trust| (LEAST_JOURNEYS / trust * journey).max(LEAST_STEPS).ceil() as u64);
        let is_now = match steps.checked_sub(interval) {
            Some(overdue) => overdue.is_multiple_of(interval.div_ceil(LOOKS_AN_INTERVAL)),
            None => steps == least,
        };
        is_now.then(|| Self { trust: trust * (steps as f32 / interval as f32).min(1.0), is_early: steps < interval })
    }

    /// The work that the waits since the last renewal justify, in visits to a cell.
    pub(super) fn affordable_visits(self, waits: u64, is_guided: bool) -> f64 {
        let usual = if is_guided { GUIDED_VISITS_A_WAIT } else { VISITS_A_WAIT };
        waits as f64 * if self.is_early { EARLY_VISITS_A_WAIT } else { usual }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn occasions(trust: f32) -> Vec<(u64, f32)> {
        (0..=70).filter_map(|steps| Some((steps, Occasion::after(steps, 128.0, trust)?.trust))).take(3).collect()
    }

    #[test]
    fn only_a_sampled_census_has_an_early_occasion_and_it_counts_for_less() {
        assert_eq!(occasions(1.0), [(32, 1.0), (34, 1.0), (36, 1.0)]);
        assert_eq!(occasions(0.5), [(32, 0.25), (64, 0.5), (68, 0.5)]);
    }

    #[test]
    fn an_early_renewal_must_be_cheap_even_in_a_guided_run() {
        let visits = |steps, is_guided| Occasion::after(steps, 128.0, 0.5).unwrap().affordable_visits(100, is_guided);
        assert_eq!(visits(32, true), visits(32, false));
        assert!(visits(32, true) < visits(64, false) && visits(64, false) < visits(64, true));
    }
}
