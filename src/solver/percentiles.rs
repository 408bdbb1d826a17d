//! Percentiles of waits and delays.

use serde::Serialize;

/// The least values that so many hundredths of all do not exceed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Percentiles<T = u32> {
    /// The median.
    pub p50: T,
    /// For nine in ten.
    pub p90: T,
    /// For 99 in 100.
    pub p99: T,
    /// The largest of all.
    pub max: T,
}

impl<T: Copy + Into<f64>> Percentiles<T> {
    pub(super) fn of(values: impl Iterator<Item = T>) -> Option<Self> {
        let mut values = Vec::from_iter(values);
        values.sort_unstable_by(|&one, &other| one.into().total_cmp(&other.into()));
        let at = |hundredths: usize| values[(values.len() * hundredths).div_ceil(100) - 1];
        (!values.is_empty()).then(|| Self { p50: at(50), p90: at(90), p99: at(99), max: at(100) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentile_is_one_of_the_values() {
        assert_eq!(Percentiles::of((1..=200).rev()), Some(Percentiles { p50: 100, p90: 180, p99: 198, max: 200 }));
        assert_eq!(Percentiles::of([0.5].into_iter()), Some(Percentiles { p50: 0.5, p90: 0.5, p99: 0.5, max: 0.5 }));
        assert_eq!(Percentiles::<u32>::of([].into_iter()), None);
    }
}
