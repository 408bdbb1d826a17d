//! From a path to a written plan.

use std::path::Path;

use super::plans::{self, StoredPlan, Written};
use super::text::extension;
use super::{Destination, NamedInstance};
use crate::plan::AuditReport;
use crate::solver::Summary;
use crate::world::open_cost;
use crate::{Error, Instance, Moves, Result};

/// A plan's file format. Its name in lower case is also an extension that selects it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Format {
    /// Ours: compressed, with the map, the tasks and the settings
    Gplan,
    /// NumPy: a move code for each step and agent
    Npy,
    /// lacam's result file, for mapf-visualizer
    Txt,
    /// MAPF-LNS2 and EECBS; 2D only
    Paths,
    /// Rows of agent,t,x,y,z, and any names
    Csv,
    /// libMultiRobotPlanning's schedule
    #[cfg_attr(feature = "cli", value(alias = "yml"))]
    #[serde(alias = "yml")]
    Yaml,
    /// The JSON of the League of Robot Runners, for PlanViz; 4 moves only
    #[cfg_attr(feature = "cli", value(alias = "json"))]
    #[serde(alias = "json")]
    Planviz,
    /// The MAPF tracker's table; 4 moves only
    Tracker,
    /// A table of the turning points, in metres and seconds
    Waypoints,
}

/// What a plan's file says of the run that made it.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct RunInfo {
    pub(crate) seed: u64,
    pub(crate) soc_lower_bound: f64,
    pub(crate) makespan_lower_bound: usize,
    /// Not stored in a `.gplan`, which is the same for the same plan.
    pub(crate) milliseconds: f64,
    /// Stored in a `.gplan`, so it must hold nothing that varies between runs of one plan.
    pub(crate) settings: serde_json::Value,
}

impl RunInfo {
    pub(crate) fn of(summary: &Summary) -> Self {
        let is_lifelong = summary.report.lifelong.is_some();
        Self {
            seed: summary.seed,
            soc_lower_bound: if is_lifelong { 0.0 } else { summary.soc_lower_bound },
            makespan_lower_bound: if is_lifelong { 0 } else { summary.makespan_lower_bound },
            milliseconds: summary.seconds.total * 1000.0,
            settings: summary.settings.clone(),
        }
    }

    /// For a run of which nothing is known: the bounds are those of an empty map.
    pub(crate) fn unknown(instance: &Instance, seed: u64) -> Self {
        let (tasks, moves) = (instance.tasks().iter(), instance.moves());
        let steps = |task: &crate::Task| {
            let spans = (0..3).map(|axis| task.start[axis].abs_diff(task.goal[axis]) as usize);
            if moves == Moves::Straight { spans.sum() } else { spans.max().unwrap_or(0) }
        };
        Self {
            seed,
            soc_lower_bound: tasks.clone().map(|task| open_cost(task.start, task.goal, moves)).sum(),
            makespan_lower_bound: tasks.map(steps).max().unwrap_or(0),
            ..Self::default()
        }
    }
}

/// A checked place and format for a plan.
#[derive(Clone, Debug)]
pub(crate) struct Output {
    destination: Destination,
    format: Format,
}

impl Output {
    /// Checks, before any work, that this instance's plan can be written.
    pub(crate) fn prepare(path: &Path, format: Option<Format>, loaded: &NamedInstance) -> Result<Self> {
        let destination = Destination::check(path, &loaded.sources)?;
        let extension = extension(path);
        let format = format.or_else(|| serde_json::from_value(extension.as_str().into()).ok()).ok_or_else(|| {
            Error::input("the name does not tell a plan's format").in_file(path).with_hint(match extension.as_str() {
                "html" | "png" | "gif" => "write a .gplan, and draw it with `guardpibt view`",
                _ => "end it in .gplan, .npy, .txt, .paths, .csv, .yaml or .json, or give --format",
            })
        })?;
        let instance = &loaded.instance;
        let has_entries = [Format::Gplan, Format::Csv, Format::Yaml, Format::Waypoints].contains(&format);
        match format {
            _ if instance.comes_and_goes() && !has_entries => {
                Err(Error::input("this format holds no agents that come and go")
                    .in_file(path)
                    .with_hint("use .gplan, .csv, .yaml or --format waypoints"))
            }
            Format::Waypoints if loaded.frame.is_none() => {
                Err(Error::input("waypoints are in metres, and this map has only cells")
                    .in_file(path)
                    .with_hint("give --cell-size, or a ROS map with an `origin`"))
            }
            Format::Paths | Format::Planviz | Format::Tracker if instance.grid().is_3d() => {
                Err(Error::input("this format holds only 2D plans")
                    .in_file(path)
                    .with_hint("use .gplan, .npy, .txt or .csv"))
            }
            Format::Planviz | Format::Tracker if instance.moves() != Moves::Straight => {
                Err(Error::input("this format holds only 4 moves").in_file(path).with_hint("plan with --moves 4"))
            }
            _ => Ok(Self { destination, format }),
        }
    }

    /// Refuses a format that cannot hold a lifelong plan.
    pub(crate) fn check_lifelong(&self) -> Result<()> {
        match self.format {
            Format::Tracker => {
                Err(Error::input("the tracker takes no lifelong plan")
                    .with_hint("use .gplan, which also holds the goals"))
            }
            _ => Ok(()),
        }
    }

    /// A generous guess at the time to audit and write a plan, to be kept back from a time limit.
    pub(crate) fn estimated_seconds(&self, agents: usize, steps: usize) -> f64 {
        let nanoseconds_a_move = match self.format {
            Format::Npy => 30.0,
            Format::Gplan => 35.0,
            Format::Tracker => 40.0,
            Format::Txt | Format::Paths | Format::Csv | Format::Planviz => 80.0,
            Format::Yaml | Format::Waypoints => 200.0,
        };
        agents as f64 * (steps + 10) as f64 * nanoseconds_a_move * 1e-9
    }

    /// Writes a plan that has passed its audit.
    pub(crate) fn write(&self, plan: &StoredPlan, report: &AuditReport) -> Result<()> {
        let StoredPlan { loaded, recording, journeys, goals, run, .. } = plan;
        let write = match self.format {
            Format::Gplan => plans::gplan::write,
            Format::Npy => plans::array::write,
            Format::Txt => plans::lacam::write,
            Format::Paths => plans::paths::write,
            Format::Csv => plans::sheet::write,
            Format::Yaml => plans::schedule::write,
            Format::Planviz => plans::planviz::write,
            Format::Tracker => plans::tracker::write,
            Format::Waypoints => plans::waypoints::write,
        };
        self.destination.write(|out| {
            write(out, &Written { loaded, recording, journeys: journeys.as_ref(), goals: goals.as_ref(), report, run })
        })
    }
}
