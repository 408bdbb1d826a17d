//! The library's interface: solve an instance, or advance it from a loop of your own.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use crate::guidance::Mode;
use crate::plan::Recording;
use crate::solver::{self, Outcome, Problem, Settings, Solver, Summary, TrafficMode};
use crate::support::stop::Stop;
use crate::world::{Move, Regions};
use crate::{Error, Instance, Point, Result};

/// How to plan. The default is that of `guardpibt solve`.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Options {
    settings: Settings,
    time_limit: Option<Duration>,
}

impl Options {
    /// The seed of all tie-breaking. The default is 0.
    pub fn seed(mut self, seed: u64) -> Self {
        self.settings.seed = seed;
        self
    }

    /// Whether the network reorders PIBT's candidates. The default is yes.
    pub fn guidance(mut self, guidance: bool) -> Self {
        self.settings.guidance.guidance = if guidance { Mode::Neural } else { Mode::Off };
        self
    }

    /// Whether agents follow prices that steer them around each other's traffic. By default they do where a sample of
    /// their shortest paths shows that they would jam.
    pub fn traffic(mut self, traffic: bool) -> Self {
        self.settings.traffic = if traffic { TrafficMode::On } else { TrafficMode::Off };
        self
    }

    /// Weights from `guardpibt train`, in place of the embedded ones.
    pub fn weights(mut self, path: impl Into<PathBuf>) -> Self {
        self.settings.guidance.weights = Some(path.into());
        self
    }

    /// The memory budget. The default is three quarters of what the machine or the control group allows.
    pub fn memory_bytes(mut self, bytes: u64) -> Self {
        self.settings.memory = Some(bytes as f64 / crate::support::memory::GIB);
        self
    }

    /// When [`solve`] stops planning. The default is never.
    pub fn time_limit(self, limit: Duration) -> Self {
        Self { time_limit: Some(limit), ..self }
    }

    /// Whether [`solve`] uses the time left to lower the cost of its first complete plan. The default is no.
    pub fn refine(mut self, refine: bool) -> Self {
        self.settings.refine = refine;
        self
    }
}

/// A plan that has passed its audit. It is free of collisions even where it is not complete.
#[derive(Debug)]
pub struct Solution {
    instance: Instance,
    recording: Recording,
    summary: Summary,
}

/// Plans paths for all agents, on the threads of the current rayon pool.
///
/// ```
/// use guardpibt::{Grid, Instance, Moves, Options, Outcome, Task};
///
/// let tasks = vec![Task { start: [0, 0, 0], goal: [4, 0, 0] }, Task { start: [4, 0, 0], goal: [0, 0, 0] }];
/// let instance = Instance::new(Grid::new([5, 2, 1])?, tasks, Moves::Straight)?;
/// let solution = guardpibt::solve(&instance, &Options::default())?;
/// assert_eq!(solution.outcome(), Outcome::Solved);
/// assert_eq!(solution.paths()?[1].last(), Some(&[0, 0, 0]));
/// # Ok::<(), guardpibt::Error>(())
/// ```
///
/// # Errors
/// If the instance does not fit the memory budget, the weights cannot be read, or a large plan cannot be stored in
/// the temporary folder. An instance that is not solved is no error: see [`Solution::outcome`].
pub fn solve(instance: &Instance, options: &Options) -> Result<Solution> {
    let started = Instant::now();
    let deadline = options.time_limit.and_then(|limit| started.checked_add(limit));
    let problem = Problem { instance, name: "", settings: &options.settings, checkpoint: None, started };
    let (recording, summary) = solver::solve(&problem, &mut Stop { deadline, ..Stop::default() })?;
    Ok(Solution { instance: instance.clone(), recording, summary })
}

impl Solution {
    /// Why planning ended.
    pub fn outcome(&self) -> Outcome {
        self.summary.outcome
    }

    /// The sum of costs. An agent pays for every step up to its last arrival: 1 for a wait or a straight move, √2 or √3
    /// for a diagonal one.
    pub fn cost(&self) -> f64 {
        self.summary.report.soc
    }

    /// The most steps that any agent pays for.
    pub fn makespan(&self) -> usize {
        self.summary.report.makespan
    }

    /// Each agent's places from its start on, up to its last move.
    ///
    /// # Errors
    /// If a large plan cannot be read back from the temporary folder.
    pub fn paths(&self) -> Result<Vec<Vec<Point>>> {
        let mut paths = Vec::with_capacity(self.instance.agents());
        self.recording.replay_paths(|agent, moves: &[Move]| {
            let mut path = vec![self.instance.tasks()[agent].start];
            moves.iter().for_each(|step| path.push(step.apply(path[path.len() - 1])));
            paths.push(path);
            Ok::<_, Error>(())
        })?;
        Ok(paths)
    }
}

/// Guided PIBT, one collision-free step at a time. It keeps no plan and never takes a step back, so unlike [`solve`]
/// it has no repair or search: on a crowded map, limit the steps that you wait for the last agents.
///
/// ```
/// use guardpibt::{Grid, Instance, Moves, Options, Stepper, Task};
///
/// let task = Task { start: [0, 0, 0], goal: [3, 3, 3] };
/// let instance = Instance::new(Grid::new([4, 4, 4])?, vec![task], Moves::Diagonal)?;
/// let mut stepper = Stepper::new(&instance, &Options::default())?;
/// while !stepper.is_done() {
///     stepper.step()?;
/// }
/// assert!(stepper.positions().eq([[3, 3, 3]]));
/// # Ok::<(), guardpibt::Error>(())
/// ```
pub struct Stepper(Solver, Stop);

impl Stepper {
    /// Builds the distance fields, and puts every agent on its start.
    ///
    /// # Errors
    /// If a goal cannot be reached, the instance does not fit the memory budget, or the weights cannot be read.
    pub fn new(instance: &Instance, options: &Options) -> Result<Self> {
        if let Some(reason) = solver::cut_off_task(instance, &Regions::new(instance.grid(), instance.moves())) {
            return Err(Error::input(reason));
        }
        let stop = Stop::default();
        Solver::new(instance, &options.settings, &stop).map(|solver| Self(Stop::never_came(solver), stop))
    }

    /// Moves every agent once, or lets it wait.
    ///
    /// # Errors
    /// If the network's back end fails and there is none to fall back on.
    pub fn step(&mut self) -> Result<()> {
        self.0.renew_prices(true, &self.1)?;
        self.0.advance(true)
    }

    /// Where the agents are, in the order of their tasks.
    pub fn positions(&self) -> impl ExactSizeIterator<Item = Point> + '_ {
        let executor = &self.0.executor;
        executor.agents().map(|agent| executor.position(executor.slot(agent)))
    }

    /// Whether every agent is on its goal.
    pub fn is_done(&self) -> bool {
        self.0.executor.active_count() == 0
    }
}
