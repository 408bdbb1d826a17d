//! When long work must stop: at a deadline, or when somebody asks.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// Asked by every long loop. The default never stops.
#[derive(Clone, Debug, Default)]
pub(crate) struct Stop {
    pub(crate) deadline: Option<Instant>,
    /// Set from a signal handler or another thread.
    pub(crate) interrupt: Arc<AtomicBool>,
}

impl Stop {
    /// The result of work that ran under the default, which nothing can stop.
    pub(crate) fn never_came<T>(result: Option<T>) -> T {
        result.expect("the default stop is never due")
    }

    /// One that is due already.
    pub(crate) fn at_once() -> Self {
        Self { deadline: Some(Instant::now()), ..Self::default() }
    }

    pub(crate) fn interrupted(&self) -> bool {
        self.interrupt.load(Ordering::Relaxed)
    }

    pub(crate) fn is_due(&self) -> bool {
        self.interrupted() || self.time_left().is_some_and(|left| left.is_zero())
    }

    pub(crate) fn time_left(&self) -> Option<Duration> {
        self.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()))
    }

    /// The same stop, due once a share of the time left has passed.
    pub(crate) fn within_share(&self, share: f32) -> Self {
        self.earlier_by(self.time_left().unwrap_or_default().mul_f32(1.0 - share))
    }

    /// The same stop, due `reserve` sooner.
    pub(crate) fn earlier_by(&self, reserve: Duration) -> Self {
        let deadline = self.deadline.map(|deadline| deadline.checked_sub(reserve).unwrap_or_else(Instant::now));
        Self { deadline, interrupt: self.interrupt.clone() }
    }
}
