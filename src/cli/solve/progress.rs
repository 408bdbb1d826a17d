//! Progress on standard error: a bar on a terminal, plain lines in a log.

use std::io::IsTerminal;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use indicatif::{HumanCount, ProgressBar, ProgressStyle};

use crate::cli::note;
use crate::{Run, RunEvent, Status};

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
    last_step: Option<u64>,
    interval: Duration,
    due: Instant,
    last: Option<ProgressSample>,
    is_terminal: bool,
    is_verbose: bool,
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
    pub(super) fn new(verbose: u8, last_step: Option<u64>, started: Instant) -> Self {
        let is_terminal = verbose == 0 && std::io::stderr().is_terminal();
        let lines = if verbose == 0 { LOG_INTERVAL } else { Duration::from_secs(1) };
        let interval = match verbose {
            0 if is_terminal => Duration::from_millis(500),
            0 | 1 => lines,
            _ => Duration::ZERO,
        };
        Self {
            last_step,
            interval,
            due: started + interval,
            last: None,
            is_terminal,
            is_verbose: verbose > 0,
            bar: None,
            work: report_silence(lines, started),
        }
    }

    pub(super) fn hear(&mut self, event: RunEvent) {
        match event {
            RunEvent::Began(work) => drop(self.work.send(Some(work))),
            RunEvent::Stepped(status) if self.last.is_none() || Instant::now() >= self.due => self.show(&status),
            RunEvent::LeftLoop(_) => self.bar.take().into_iter().for_each(|bar| bar.finish_and_clear()),
            RunEvent::Saved(steps) if self.is_verbose => note(format_args!("saved a checkpoint at step {steps}")),
            RunEvent::Resumed { message, .. } => note(message),
            _ => {}
        }
    }

    fn show(&mut self, status: &Status) {
        let (now, remaining) = (Instant::now(), status.remaining_cost());
        let sample = ProgressSample { at: now, steps: status.steps(), remaining };
        let _ = self.work.send(None);
        let Some(last) = self.last.replace(sample) else { return };
        self.due = now + self.interval;

        let (agents, at_goal) = (status.agents() as u64, status.arrived() as u64);
        let seconds = (now - last.at).as_secs_f64().max(1e-9);
        let rate = sample.steps.saturating_sub(last.steps) as f64 / seconds;
        let left = match last.remaining - remaining {
            gained if gained > 0.0 => format!("about {:.0} s left", (remaining / gained * seconds).ceil()),
            _ => "stalled".to_owned(),
        };
        let (arrived, all) = (HumanCount(at_goal), HumanCount(agents));
        let (line, done, whole) = match (sample.steps, self.last_step) {
            (step, None) => {
                (format!("step {step}: {arrived} of {all} arrived, {rate:.1} steps/s, {left}"), at_goal, agents)
            }
            (step, Some(end)) if end == Run::MOST_STEPS as u64 => {
                (format!("step {step}: {rate:.1} steps/s"), step, end)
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
