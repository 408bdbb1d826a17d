//! What `solve` reports, as JSON and as text.

use std::time::Instant;

use indicatif::HumanCount;
use serde::Serialize;
use serde_json::{Value, json};

use crate::formats::{Loaded, RunInfo};
use crate::guidance::{Guide, Stats};
use crate::memory::{GIB, peak_bytes};
use crate::plan::Report;
use crate::solver::{Outcome, Seconds, Settings, Solver, cut_off_reason};
use crate::world::open_cost;
use crate::{Error, Result, finish};

#[derive(Serialize)]
pub(super) struct Summary<'a> {
    #[serde(flatten)]
    report: &'a Report,
    outcome: Outcome,
    /// Why it is not solved, in words.
    reason: Option<String>,
    soc_lower_bound: f64,
    /// J_T in the paper.
    objective: f64,
    completion: finish::Summary,
    /// Null without `--refine`.
    refinement: Option<finish::Refinement>,
    seconds: Seconds,
    peak_memory_bytes: u64,
    memory_budget_bytes: u64,
    threads: usize,
    /// The kind of distance fields that were built.
    fields: Option<&'static str>,
    backend: &'static str,
    /// What the network ran on.
    device: Option<&'a str>,
    /// Why that was not a GPU, if one was looked for.
    backend_fallback: Option<&'a str>,
    weights_sha256: Option<&'a str>,
    guidance: Stats,
    map: &'a str,
    size: [u32; 3],
    version: &'static str,
    settings: Value,
    #[serde(skip)]
    run: RunInfo,
}

fn reason(loaded: &Loaded, outcome: Outcome, cut_off: Option<usize>) -> Option<String> {
    Some(match outcome {
        Outcome::Solved => return None,
        Outcome::Unreachable => cut_off_reason(&loaded.instance, cut_off?),
        Outcome::Unsolvable => {
            "there is no solution: the search has tried every arrangement of some of the agents".into()
        }
        Outcome::Timeout => "the time limit came first".into(),
        Outcome::StepLimit => "the limit on steps came first".into(),
        Outcome::OutOfMemory => "the search filled the memory budget".into(),
        Outcome::Interrupted => "interrupted".into(),
        Outcome::Stalled => "PIBT stalled, and --without has left out the search that would finish".into(),
    })
}

impl<'a> Summary<'a> {
    /// `solver` is None if planning never began.
    pub(super) fn new(
        loaded: &'a Loaded,
        settings: &Settings,
        solver: Option<&'a Solver>,
        report: &'a Report,
        outcome: Outcome,
        cut_off: Option<usize>,
    ) -> Self {
        let (instance, distances) = (&loaded.instance, solver.map(|solver| solver.executor.distances()));
        let outcome = if report.solved { Outcome::Solved } else { outcome };
        let bound = |(agent, point)| match distances {
            Some(distances) => distances.bound_from(agent, point),
            None => open_cost(point, instance.tasks()[agent].goal, instance.moves()),
        };
        let bounds = || instance.tasks().iter().map(|task| task.start).enumerate().map(bound);
        let dearest_move = instance.model().all.map(|step| step.cost()).fold(1.0, f64::max);
        let mut used = json!({ "moves": instance.model().count(), "strict_diagonals": instance.model().is_strict() });
        if let (Some(used), Ok(Value::Object(rest))) = (used.as_object_mut(), serde_json::to_value(settings)) {
            used.extend(rest);
        }
        let run = RunInfo {
            seed: settings.seed,
            soc_lower_bound: bounds().sum(),
            makespan_lower_bound: (bounds().fold(0.0, f64::max) / dearest_move - 1e-6).ceil() as usize,
            milliseconds: 0.0,
            settings: used.clone(),
        };
        let guide = solver.map(|solver| &solver.guide);
        Self {
            report,
            outcome,
            reason: reason(loaded, outcome, cut_off),
            soc_lower_bound: run.soc_lower_bound,
            objective: report.executed_cost + report.ends.iter().copied().enumerate().map(bound).sum::<f64>(),
            completion: solver.map(|solver| solver.watch.summary().clone()).unwrap_or_default(),
            refinement: solver.and_then(|solver| solver.refinement.clone()),
            seconds: Seconds::default(),
            peak_memory_bytes: 0,
            memory_budget_bytes: settings.budget(),
            threads: rayon::current_num_threads(),
            fields: distances.map(|distances| distances.kind()),
            backend: guide.map_or("cpu", Guide::backend),
            device: guide.and_then(Guide::device),
            backend_fallback: guide.and_then(Guide::fallback),
            weights_sha256: guide.and_then(Guide::weights_sha256),
            guidance: guide.map(Guide::stats).unwrap_or_default(),
            map: &loaded.map_name,
            size: instance.grid().size(),
            version: env!("CARGO_PKG_VERSION"),
            settings: used,
            run,
        }
    }

    pub(super) fn run_info(&self, started: Instant) -> RunInfo {
        RunInfo { milliseconds: started.elapsed().as_secs_f64() * 1000.0, ..self.run.clone() }
    }

    /// Adds what is known only at the very end.
    pub(super) fn close(&mut self, seconds: Seconds) {
        (self.seconds, self.peak_memory_bytes) = (seconds, peak_bytes());
    }

    pub(super) fn json(&self) -> Result<String> {
        serde_json::to_string(self).map(|text| text + "\n").map_err(Error::failure)
    }

    pub(super) fn text(&self) -> String {
        let Report { agents, at_goal, soc, makespan, waits, .. } = *self.report;
        let (all, arrived, each) =
            (HumanCount(agents as u64), HumanCount(at_goal as u64), |sum: f64| sum / agents as f64);
        let head = match &self.reason {
            None => {
                format!("Solved: {arrived} of {all} agents arrived in {makespan} steps. The audit found no violation.")
            }
            Some(reason) => format!(
                "Not solved: {reason}.\n{arrived} of {all} agents are on their goals after {makespan} valid steps."
            ),
        };
        let sides: Vec<String> = self.size[..if self.size[2] > 1 { 3 } else { 2 }].iter().map(u32::to_string).collect();
        let strict = if self.settings["strict_diagonals"] == true { ", strict diagonals" } else { "" };
        let phases = json!(self.seconds);
        let phases = phases.as_object().into_iter().flatten().filter_map(|(phase, seconds)| {
            let seconds = seconds.as_f64().filter(|&seconds| seconds >= 0.005 && phase != "total")?;
            Some(format!(", {phase} {seconds:.2}"))
        });
        let [refreshes, proposals, accepted] =
            [self.guidance.refreshes, self.guidance.proposals, self.guidance.accepted].map(HumanCount);
        let (guidance, device) = self.device.map_or(("off".into(), String::new()), |device| {
            (format!("{refreshes} refreshes; {accepted} of {proposals} proposals admitted"), format!(", {device}"))
        });
        let fallback = self.backend_fallback.map(|reason| format!(" ({reason})")).unwrap_or_default();
        let rows = [
            (
                "map",
                format!("{}, {}, {} moves{strict}", self.map.escape_debug(), sides.join("×"), self.settings["moves"]),
            ),
            (
                "cost",
                format!(
                    "{soc:.1}, or {:.2} an agent (lower bound {:.2}); {:.2} waits an agent",
                    each(soc),
                    each(self.soc_lower_bound),
                    each(waits as f64)
                ),
            ),
            ("guidance", guidance),
            ("back end", format!("{}{device}{fallback}", self.backend)),
            ("time", format!("{:.2} s on {} threads{}", self.seconds.total, self.threads, phases.collect::<String>())),
            (
                "memory",
                format!(
                    "{:.2} GiB at the peak; {} distance fields",
                    self.peak_memory_bytes as f64 / GIB,
                    self.fields.unwrap_or("no")
                ),
            ),
        ];
        let completion = (self.completion.stalls > 0).then(|| ("completion", self.completion.to_string()));
        let refinement = self.refinement.as_ref().map(|refinement| ("refinement", refinement.to_string()));
        rows.into_iter()
            .chain(completion)
            .chain(refinement)
            .fold(head + "\n", |text, (name, value)| text + &format!("  {name:<11} {value}\n"))
    }
}
