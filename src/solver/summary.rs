//! What a run reports. Its serialised form is the output of `solve --json`.

use std::time::Instant;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::fields::TrafficSummary;
use super::flights::FlightSummary;
use super::orders::OrderSummary;
use super::outcome::{Outcome, Seconds, StepSeconds};
use super::run::Solver;
use super::settings::Settings;
use crate::complete::{CompletionSummary, EscortCounts};
use crate::guidance::{GuidanceSummary, Guide};
use crate::plan::AuditReport;
use crate::refine::Refinement;
use crate::support::memory::peak_bytes;
use crate::world::{ABSENT, Agent, Instance, Point, open_cost};

/// What the readers passed over, or have to say of the files.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct InputNotes {
    pub(crate) skipped_rows: usize,
    /// The first of the unknown keys and columns.
    pub(crate) ignored_keys: Vec<String>,
    pub(crate) remarks: Vec<String>,
}

impl InputNotes {
    /// For people.
    pub fn lines(&self) -> impl Iterator<Item = String> {
        let skipped = match self.skipped_rows {
            0 => None,
            1 => Some("1 row was skipped".to_owned()),
            rows => Some(format!("{rows} rows were skipped")),
        };
        let keys: Vec<String> = self.ignored_keys.iter().map(|key| format!("{key:?}")).collect();
        let ignored = (!keys.is_empty()).then(|| format!("ignored {}", keys.join(", ")));
        skipped.into_iter().chain(ignored).chain(self.remarks.clone())
    }
}

/// What a run reports. [`Self::to_json`] has all of it.
// Programs rely on its keys: add to them, but never rename or remove one.
#[derive(Debug, Serialize)]
pub struct Summary {
    /// The plan's audit.
    #[serde(flatten)]
    pub report: AuditReport,
    /// Why planning ended.
    pub outcome: Outcome,
    /// Why it is not solved, in words.
    pub reason: Option<String>,
    /// No plan has a lower sum of costs.
    pub soc_lower_bound: f64,
    /// J_T in the paper.
    pub(crate) objective: f64,
    pub(crate) traffic: TrafficSummary,
    pub(crate) completion: CompletionSummary,
    /// Null without `--refine`.
    pub(crate) refinement: Option<Refinement>,
    pub(crate) seconds: Seconds,
    /// These two are only in a lifelong run. A task can have several goals.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) step_seconds: Option<StepSeconds>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) tasks_finished: Option<u64>,
    /// Only in a run with orders.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub orders: Option<OrderSummary>,
    /// Only where the instance has [`Conditions`](crate::Conditions), or a report is written.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flights: Option<FlightSummary>,
    #[serde(flatten)]
    pub(crate) escorts: Option<EscortCounts>,
    pub(crate) peak_memory_bytes: u64,
    pub(crate) memory_budget_bytes: u64,
    pub(crate) threads: usize,
    /// The kind of distance fields that were built.
    pub(crate) fields: Option<&'static str>,
    pub(crate) backend: &'static str,
    /// What the network ran on.
    pub(crate) device: Option<String>,
    /// Why that was not a GPU, if one was looked for.
    pub(crate) backend_fallback: Option<String>,
    pub(crate) weights_sha256: Option<String>,
    pub(crate) guidance: GuidanceSummary,
    pub(crate) input: InputNotes,
    pub(crate) map: String,
    pub(crate) size: [u32; 3],
    pub(crate) version: &'static str,
    pub(crate) settings: Value,
    #[serde(skip)]
    pub(crate) seed: u64,
    #[serde(skip)]
    pub(crate) makespan_lower_bound: usize,
    #[cfg(feature = "cli")]
    #[serde(skip)]
    pub(crate) model: crate::world::MoveModel,
}

/// The names of the first agents, and how many more there are.
pub(super) fn first_few(agents: &[Agent], name: impl Fn(&Agent) -> String) -> String {
    const NAMED: usize = 6;
    let mut names: Vec<String> = agents.iter().take(NAMED).map(name).collect();
    names.extend((agents.len() > NAMED).then(|| format!("{} more", agents.len() - NAMED)));
    names.join(", ")
}

/// What a search has proved of some agents.
fn proof(instance: &Instance, agents: &[Agent]) -> String {
    let mut agents = agents.to_vec();
    agents.sort_unstable();
    let name =
        |&agent: &Agent| format!("agent {} from {}", agent.0, instance.grid().show(instance.tasks()[agent].start));
    format!("there is no solution: the search has tried every arrangement around {}", first_few(&agents, name))
}

/// `cause` is that of an instance without a plan.
fn reason(outcome: Outcome, cause: Option<String>) -> Option<String> {
    Some(match outcome {
        Outcome::Solved => return None,
        Outcome::Unreachable | Outcome::Unsolvable | Outcome::Standstill => cause?,
        Outcome::Timeout => "the time limit came first".into(),
        Outcome::StepLimit => "the limit on steps came first".into(),
        Outcome::OutOfMemory => "the search filled the memory budget; a larger --memory lets it go on".into(),
        Outcome::Interrupted => "interrupted".into(),
        Outcome::Stalled => "PIBT stalled, and --without has left out the search that would finish".into(),
    })
}

impl Summary {
    /// `solver` is None if planning never began.
    pub(super) fn new(
        instance: &Instance,
        map: &str,
        settings: &Settings,
        solver: Option<&Solver>,
        report: AuditReport,
        outcome: Outcome,
        cause: Option<String>,
    ) -> Self {
        let executor = solver.map(|solver| &solver.executor);
        let outcome = if report.solved { Outcome::Solved } else { outcome };
        let tasks = instance.tasks();
        let bound = |agent: Agent, point: Point| match executor.filter(|executor| executor.distances().live().is_none())
        {
            // An agent that has not entered has all its way to go.
            _ if point == ABSENT => open_cost(tasks[agent].start, tasks[agent].goal, instance.moves()),
            Some(executor) if point == tasks[agent].start => executor.distances().lower_bound(agent),
            Some(executor) => executor.distances().bound_from(executor.goal(executor.slot(agent)), point),
            None => open_cost(point, tasks[agent].goal, instance.moves()),
        };
        // Listed first, so that they are summed in one order on any number of threads.
        let bounds_from = |place: &(dyn Fn(Agent) -> Point + Sync)| -> Vec<f64> {
            let agents = (0..instance.agents() as u32).into_par_iter().with_min_len(1 << 12).map(Agent);
            agents.map(|agent| bound(agent, place(agent))).collect()
        };
        let bounds = bounds_from(&|agent| tasks[agent].start);
        let dearest_move = instance.model().all.map(|step| step.cost()).fold(1.0, f64::max);
        let mut used = json!({ "moves": instance.model().count(), "strict_diagonals": instance.model().is_strict() });
        if let (Some(used), Ok(Value::Object(rest))) = (used.as_object_mut(), serde_json::to_value(settings)) {
            used.extend(rest);
        }
        let soc_lower_bound = bounds.iter().sum();
        let makespan_lower_bound = (bounds.into_iter().fold(0.0, f64::max) / dearest_move - 1e-6).ceil() as usize;
        let guide = solver.map(|solver| &solver.guide);
        let objective = report.executed_cost + bounds_from(&|agent| report.ends[agent]).iter().sum::<f64>();
        Self {
            report,
            outcome,
            reason: reason(outcome, cause.or_else(|| Some(proof(instance, &solver?.watch.summary().hopeless)))),
            soc_lower_bound,
            objective,
            traffic: solver.map(|solver| solver.keeper.summary).unwrap_or_default(),
            completion: solver.map(|solver| solver.watch.summary().clone()).unwrap_or_default(),
            refinement: solver.and_then(|solver| solver.refinement.clone()),
            seconds: solver.map(|solver| solver.seconds).unwrap_or_default(),
            step_seconds: None,
            tasks_finished: None,
            orders: None,
            flights: None,
            escorts: None,
            peak_memory_bytes: 0,
            memory_budget_bytes: settings.budget(),
            threads: rayon::current_num_threads(),
            fields: executor.map(|executor| executor.distances().kind()),
            backend: guide.map_or("cpu", Guide::backend),
            device: guide.and_then(Guide::device).map(str::to_owned),
            backend_fallback: guide.and_then(Guide::fallback).map(str::to_owned),
            weights_sha256: guide.and_then(Guide::weights_sha256).map(str::to_owned),
            guidance: guide.map(Guide::stats).unwrap_or_default().into(),
            input: InputNotes::default(),
            map: map.to_owned(),
            size: instance.grid().size(),
            version: env!("CARGO_PKG_VERSION"),
            settings: used,
            seed: settings.seed,
            makespan_lower_bound,
            #[cfg(feature = "cli")]
            model: instance.model(),
        }
    }

    /// What `--json` prints.
    pub fn to_json(&self) -> Value {
        const ONLY_WITH_FIXED_GOALS: [&str; 4] = ["soc_lower_bound", "objective", "completion", "refinement"];
        // Through text, so that an f32 keeps its short form.
        let mut all: Map<String, Value> =
            serde_json::to_string(self).and_then(|text| serde_json::from_str(&text)).unwrap_or_default();
        all.retain(|key, _| self.report.lifelong.is_none() || !ONLY_WITH_FIXED_GOALS.contains(&key.as_str()));
        all.into()
    }

    /// Brings the total time and the peak of memory up to now.
    pub(crate) fn close(&mut self, started: Instant) {
        (self.seconds.total, self.peak_memory_bytes) = (started.elapsed().as_secs_f64(), peak_bytes());
    }
}
