//! Progress on standard error: a bar on a terminal, plain lines in a log.

use std::io::IsTerminal;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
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
    /// Of a lifelong run.
    pub(super) last_step: Option<u64>,
    interval: Duration,
    due: Instant,
    last: Option<ProgressSample>,
    is_terminal: bool,
    bar: Option<ProgressBar>,
    /// Tells the thread of [`report_silence`] what is being done. Dropping it ends that thread.
    work: Sender<Option<&'static str>>,
}

/// How often a log gets a line without `-v`.
const LOG_INTERVAL: Duration = Duration::from_secs(15);

const STEPPING: &str = "planning a step";

/// Starts a thread that says what is being done whenever nothing has been printed for `interval`. It is sent new work,
/// or None when a line has been printed.
fn report_silence(interval: Duration, started: Instant) -> Sender<Option<&'static str>> {
    let (sender, news) = mpsc::channel();
    let report = move || {
        let (mut work, mut due) = ("reading the input", started + interval);
        loop {
            match news.recv_timeout(due.saturating_duration_since(Instant::now())) {
                Ok(Some(new)) => work = new,
                // The next step's line is due after `interval` too, and gets a head start.
                Ok(None) => (work, due) = (STEPPING, Instant::now() + interval.mul_f32(1.5)),
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) => {
                    note(format_args!("{:.0} s: {work}", started.elapsed().as_secs_f64()));
                    due = Instant::now() + interval;
                }
            }
        }
    };
    // Without the thread there are only fewer lines.
    let _ = std::thread::Builder::new().spawn(report);
    sender
}

impl ProgressDisplay {
    pub(super) fn new(verbose: u8, started: Instant) -> Self {
        let is_terminal = verbose == 0 && std::io::stderr().is_terminal();
        let lines = if verbose == 0 { LOG_INTERVAL } else { Duration::from_secs(1) };
        let interval = match verbose {
            0 if is_terminal => Duration::from_millis(500),
            0 | 1 => lines,
            _ => Duration::ZERO,
        };
        Self {
            last_step: None,
            interval,
            due: started + interval,
            last: None,
            is_terminal,
            bar: None,
            work: report_silence(lines, started),
        }
    }

    /// With None, only the silence ends.
    pub(super) fn begin(&self, work: Option<&'static str>) {
        let _ = self.work.send(work);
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
        self.begin(None);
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
        let (line, done, whole) = match (sample.steps, self.last_step) {
            (step, None) => {
                (format!("step {step}: {arrived} of {all} arrived, {rate:.1} steps/s, {left}"), agents - active, agents)
            }
            (step, Some(end)) => {
                let left = ((end - step) as f64 / rate).ceil();
                (format!("step {step} of {end}: {rate:.1} steps/s, about {left:.0} s left"), step, end)
            }
        };
        if !self.is_terminal {
            return note(line);
        }
        let style =
            ProgressStyle::with_template("{bar:20} {wide_msg}").unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = self.bar.get_or_insert_with(|| ProgressBar::new(whole).with_style(style));
        bar.set_position(done);
        bar.set_message(line);
    }
}
