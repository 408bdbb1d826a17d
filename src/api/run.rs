//! A whole run, with what surrounds the solver's loop: the clock, interruption, the times to save, and the plan's file.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::plan::flights_of;
use super::progress::{RunEvent, Status};
use crate::formats::{
    Destination, Output, RunInfo, StoredPlan, read_league, read_orders, write_flight_report, write_order_report,
};
use crate::pibt::Executor;
use crate::solver::{self, Checkpoint, GoalSource, Lifelong, Method, Observer, Problem, Resumption, timed};
use crate::support::stop::Stop;
use crate::world::MAX_STEPS;
use crate::{Error, FleetOrder, Format, InputOptions, NamedInstance, Options, Plan, Result, Solution, Summary};

/// Auditing a move takes less than this.
const AUDIT_SECONDS_PER_MOVE: f64 = 25e-9;
/// By default a checkpoint is saved after this many moves, but not sooner than after `FEWEST_STEPS_TO_SAVE`.
const MOVES_TO_SAVE: u64 = 300_000_000;
const FEWEST_STEPS_TO_SAVE: u64 = 300;

/// Agents that get a new goal at every arrival. For goals of your own, use a [`Stepper`](crate::Stepper).
#[derive(Debug)]
pub struct LifelongProblem {
    /// The map, the starts and the first goals.
    pub(crate) named: NamedInstance,
    later_goals: GoalSource,
    /// Whether the plan is returned, as it is by default. Without it, memory does not grow with the steps.
    pub keeps_plan: bool,
}

impl LifelongProblem {
    /// After its first, each goal of an agent is a random cell that it can reach. In a scene with stations, every second
    /// one is a station.
    pub fn with_random_goals(named: NamedInstance) -> Self {
        Self { later_goals: GoalSource::Random { stations: named.stations.clone() }, named, keeps_plan: true }
    }

    /// A fleet that serves orders. The goals of the instance are where its robots wait for work.
    ///
    /// # Errors
    /// If there is no order, one has no stop, or some robot cannot reach some stop.
    pub fn with_orders(named: NamedInstance, orders: Vec<FleetOrder>) -> Result<Self> {
        let empty =
            orders.iter().position(|order| order.stops.is_empty()).map(|order| (order, 0, "it has no stop".into()));
        if orders.is_empty() {
            return Err(Error::input("there are no orders"));
        } else if let Some((order, _, cause)) = empty.or_else(|| solver::unservable_stop(&named.instance, &orders)) {
            return Err(Error::input(format!("order {:?}: {cause}", orders[order].name)));
        }
        Ok(Self { named, later_goals: GoalSource::Orders(orders), keeps_plan: true })
    }

    /// The same with the orders of a `.csv` file. `ignore` names columns to read past.
    pub fn with_orders_from(mut named: NamedInstance, path: impl AsRef<Path>, ignore: &[String]) -> Result<Self> {
        let orders = read_orders(path.as_ref(), &mut named, ignore)?;
        Ok(Self { named, later_goals: GoalSource::Orders(orders), keeps_plan: true })
    }

    /// Reads a problem of the League of Robot Runners. `input` can give its moves and another number of agents.
    pub fn load(path: impl AsRef<Path>, input: &InputOptions) -> Result<Self> {
        read_league(path.as_ref(), input).map(|(named, later_goals)| Self { named, later_goals, keeps_plan: true })
    }
}

/// What `guardpibt solve` and `guardpibt lifelong` do, on the threads of the current rayon pool.
///
/// It fails as [`solve`](crate::solve) does, and before any long work if the output cannot be written.
pub struct Run<'a> {
    /// When the time limit began to run. The default is when this was made.
    pub started: Instant,
    /// Where the plan is written, as by [`Plan::save`]. The time for that is kept back from the limit.
    pub output: Option<(&'a Path, Option<Format>)>,
    /// Where a row is written for each agent, or in a lifelong run for each order, as CSV.
    pub report: Option<&'a Path>,
    /// Setting this, from any thread, ends the run with the steps so far.
    pub interrupt: Arc<AtomicBool>,
    /// Setting this has a checkpoint saved after the step at hand. The command's SIGUSR1 sets it.
    pub save_now: Arc<AtomicBool>,
    /// Hears of progress.
    pub listener: Box<dyn FnMut(RunEvent) + 'a>,
    options: &'a Options,
    /// These two are known once the instance is.
    agents: usize,
    writer: Option<Output>,
}

impl<'a> Run<'a> {
    /// The longest plan. A run with orders that is given so many steps goes on until they are finished.
    pub const MOST_STEPS: usize = MAX_STEPS;

    /// One that writes nothing, and that nobody listens to.
    pub fn new(options: &'a Options) -> Self {
        let (output, interrupt, save_now, agents, writer) = Default::default();
        Self {
            started: Instant::now(),
            output,
            report: None,
            interrupt,
            save_now,
            listener: Box::new(|_| {}),
            options,
            agents,
            writer,
        }
    }

    /// Plans paths for all agents. An instance that is not solved is no error.
    pub fn solve(mut self, mut named: NamedInstance) -> Result<Solution> {
        self.options.check()?;
        named.instance.check_tasks()?;
        let report = self.report_destination(&named)?;
        let problem = self.prepare(&mut named)?;
        let (plan, mut summary) = if problem.instance.has_conditions() {
            let (journeys, summary) = solver::solve_day(&problem, &mut self)?;
            (StoredPlan::of_journeys(named, journeys, RunInfo::of(&summary))?, summary)
        } else {
            let (recording, summary) = solver::solve(&problem, &mut self)?;
            (StoredPlan::new(named, recording, None, RunInfo::of(&summary)), summary)
        };
        self.finish(&plan, &mut summary)?;
        if let Some(report) = report {
            self.began("writing the report");
            let flights = summary.flights.take().map_or_else(|| flights_of(&plan), Ok)?;
            report.write(|out| write_flight_report(out, &flights.each, &plan.loaded.agent_names))?;
            summary.flights = Some(flights);
            summary.close(self.started);
        }
        Ok(Solution { plan: Plan::new(plan, Some(summary.report.clone())), summary })
    }

    /// Plans so many steps, unless the time limit or an interruption comes first, or all orders are finished.
    pub fn lifelong(mut self, problem: LifelongProblem, steps: usize) -> Result<(Option<Plan>, Summary)> {
        self.options.check_lifelong(steps)?;
        let LifelongProblem { mut named, later_goals, keeps_plan } = problem;
        if self.report.is_some() && !matches!(later_goals, GoalSource::Orders(_)) {
            return Err(Error::input("--report needs --orders"));
        }
        let report = self.report_destination(&named)?;
        let problem = self.prepare(&mut named)?;
        self.writer.iter().try_for_each(Output::check_lifelong)?;
        let lifelong = Lifelong { source: &later_goals, steps, keeps_plan: keeps_plan || self.writer.is_some() };
        let (recording, goals, mut summary) = solver::run_lifelong(&problem, &lifelong, &mut self)?;
        if let (Some(report), Some(orders)) = (report, &summary.orders) {
            report.write(|out| write_order_report(out, &orders.each, &named.agent_names))?;
        }
        let plan = StoredPlan::new(named, recording, goals, RunInfo::of(&summary));
        self.finish(&plan, &mut summary)?;
        Ok((keeps_plan.then(|| Plan::new(plan, None)), summary))
    }

    /// Checks that the report can be written, if one is wanted.
    fn report_destination(&self, named: &NamedInstance) -> Result<Option<Destination>> {
        let Some(path) = self.report else { return Ok(None) };
        let whole = |path: &Path| std::path::absolute(path).ok();
        if path == Path::new("-") {
            return Err(Error::input("--report needs a file, as the summary takes standard output"));
        } else if self.output.is_some_and(|(plan, _)| whole(plan) == whole(path)) {
            return Err(Error::input("--report and -o name the same file").in_file(path));
        }
        Destination::check(path, &named.sources).map(Some)
    }

    /// Settles the moves, and checks that the plan can be written.
    fn prepare<'b>(&mut self, named: &'b mut NamedInstance) -> Result<Problem<'b>>
    where
        'a: 'b,
    {
        let (settings, checkpoint) = (&self.options.settings, self.options.checkpoint.as_deref());
        if settings.method == Method::Paper {
            named.take_the_papers_moves()?;
        }
        if let Some(folder) = checkpoint {
            named.keep_moves_of(folder)?;
            named.sources.extend(Checkpoint::files_in(folder));
        }
        named.sources.extend(settings.guidance.weights.clone());
        self.writer = self.output.map(|(path, format)| Output::prepare(path, format, named)).transpose()?;
        self.agents = named.instance.agents();
        Ok(Problem { instance: &named.instance, name: &named.map_name, settings, checkpoint, started: self.started })
    }

    fn finish(&mut self, plan: &StoredPlan, summary: &mut Summary) -> Result<()> {
        summary.input = plan.loaded.notes.clone();
        if let Some(writer) = self.writer.take() {
            self.began("writing the plan");
            timed(&mut summary.seconds.write, || writer.write(plan, &summary.report))?;
            summary.close(self.started);
        }
        Ok(())
    }
}

impl Observer for Run<'_> {
    /// Keeps back the time to audit and write the plan.
    fn stop(&self, steps: usize) -> Stop {
        let audit = self.agents as f64 * steps as f64 * AUDIT_SECONDS_PER_MOVE;
        let reserve = self.writer.as_ref().map_or(audit, |writer| writer.estimated_seconds(self.agents, steps));
        let deadline = self.options.time_limit.map(|limit| self.started + Duration::from_secs_f64(limit));
        Stop { deadline, interrupt: self.interrupt.clone() }.earlier_by(Duration::from_secs_f64(reserve + 0.01))
    }

    fn stepped(&mut self, executor: &Executor, arrived: usize, is_last: bool) {
        let status = Status { executor, agents: self.agents, arrived };
        (self.listener)(if is_last { RunEvent::LeftLoop(status) } else { RunEvent::Stepped(status) });
    }

    fn began(&mut self, work: &'static str) {
        (self.listener)(RunEvent::Began(work));
    }

    fn wants_checkpoint(&mut self, steps: usize) -> bool {
        let default = FEWEST_STEPS_TO_SAVE.max(MOVES_TO_SAVE / self.agents as u64);
        let is_due = (steps as u64).is_multiple_of(self.options.checkpoint_every.unwrap_or(default));
        self.save_now.swap(false, Ordering::Relaxed) || is_due
    }

    fn saved(&mut self, steps: usize) {
        (self.listener)(RunEvent::Saved(steps));
    }

    fn resumed(&mut self, resumption: &Resumption) {
        (self.listener)(RunEvent::Resumed { message: resumption.to_string(), is_exact: resumption.change.is_none() });
    }
}
