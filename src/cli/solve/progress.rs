//! Progress on standard error: a bar on a terminal, plain lines in a log.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use indicatif::{HumanCount, ProgressBar, ProgressStyle};

use crate::cli::note;
use crate::pibt::Executor;

/// The state at one report.
#[derive(Clone, Copy)]
struct ProgressSample {
    at: Instant,
    steps: u64,
    /// The sum of all remaining costs.
    remaining: f64,
}

pub(super) struct ProgressDisplay {
    interval: Duration,
    due: Instant,
    last: Option<ProgressSample>,
    is_terminal: bool,
    bar: Option<ProgressBar>,
}

impl ProgressDisplay {
    pub(super) fn new(verbose: u8, started: Instant) -> Self {
        let is_terminal = verbose == 0 && std::io::stderr().is_terminal();
        let interval = Duration::from_millis(match verbose {
            0 if is_terminal => 500,
            0 => 15_000,
            1 => 1000,
            _ => 0,
        });
        Self { interval, due: started + interval, last: None, is_terminal, bar: None }
    }

    pub(super) fn show(&mut self, executor: &Executor, is_last: bool) {
        let now = Instant::now();
        if is_last {
            return self.bar.take().into_iter().for_each(|bar| bar.finish_and_clear());
        } else if now < self.due && self.last.is_some() {
            return;
        }
        let remaining = executor.active().map(|slot| f64::from(executor.progress(slot).remaining.max(100))).sum();
        let sample = ProgressSample { at: now, steps: executor.steps(), remaining };
        let Some(last) = self.last.replace(sample) else { return };
        self.due = now + self.interval;

        let (agents, active) = (executor.instance().agents() as u64, executor.active_count() as u64);
        let seconds = (now - last.at).as_secs_f64().max(1e-9);
        let rate = sample.steps.saturating_sub(last.steps) as f64 / seconds;
        let left = match last.remaining - remaining {
            gained if gained > 0.0 => format!("about {:.0} s left", (remaining / gained * seconds).ceil()),
            _ => "stalled".to_owned(),
        };
        let (arrived, all) = (HumanCount(agents - active), HumanCount(agents));
        let line = format!("step {}: {arrived} of {all} arrived, {rate:.1} steps/s, {left}", sample.steps);
        if !self.is_terminal {
            return note(line);
        }
        let style =
            ProgressStyle::with_template("{bar:20} {wide_msg}").unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = self.bar.get_or_insert_with(|| ProgressBar::new(agents).with_style(style));
        bar.set_position(agents - active);
        bar.set_message(line);
    }
}
