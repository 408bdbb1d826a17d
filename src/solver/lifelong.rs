//! The loop of a lifelong run: a step, its audit, and a new goal for each agent that has arrived.

use std::time::Instant;

use super::arrivals::Arrivals;
use super::checkpoint::Checkpoint;
use super::day::check_way_back;
use super::dispatch::{Dispatcher, GoalSource};
use super::orders::OrderDesk;
use super::outcome::{Outcome, StepSeconds, timed};
use super::pipeline::{Observer, Problem, cut_off_task, failed_audit};
use super::run::{Outset, Solver};
use super::summary::{Summary, first_few};
use crate::distance::Notice;
use crate::guidance::RunLength;
use crate::pibt::Executor;
use crate::plan::{AuditReport, GoalCounter, GoalLog, NewGoal, Recording, StepAudit, ZoneCheck};
use crate::world::{Agent, Instance, Move, Point, ProblemKind, Regions};
use crate::{Error, Result};

/// A run with orders ends when a robot is stranded, and no other has done anything for so many steps.
const STANDSTILL_STEPS: usize = 1024;

/// What a lifelong run has beside its [`Problem`].
pub(crate) struct Lifelong<'a> {
    pub(crate) source: &'a GoalSource,
    /// A run with orders ends sooner if they are all finished.
    pub(crate) steps: usize,
    /// Whether the plan is wanted. Without that and without a checkpoint, nothing grows with the steps.
    pub(crate) keeps_plan: bool,
}

/// All that follows from the moves so far.
struct Books<'a> {
    dispatcher: Dispatcher<'a>,
    audit: StepAudit<'a>,
    /// None without zones.
    zones: Option<ZoneCheck<'a>>,
    counter: GoalCounter,
    log: Option<GoalLog>,
    /// The goals that were dispatched after the last step, and that the planner does not have yet.
    changes: Vec<(Agent, Point)>,
}

impl<'a> Books<'a> {
    fn new(instance: &'a Instance, run: &Lifelong<'a>, seed: u64) -> Self {
        let busy = run.source.busy(instance.agents());
        let parking = Agent::all(instance.agents()).zip(instance.tasks().iter().map(|task| task.goal));
        Self {
            dispatcher: Dispatcher::new(instance, run.source, seed),
            audit: StepAudit::new(instance),
            zones: (!instance.zones().is_empty()).then(|| ZoneCheck::new(instance)),
            counter: GoalCounter::new(instance, busy),
            log: run.keeps_plan.then(|| GoalLog::new(busy)),
            changes: parking.filter(|_| matches!(run.source, GoalSource::Orders(_))).collect(),
        }
    }

    fn dwelling(&self) -> impl Iterator<Item = Agent> {
        self.dispatcher.desk.iter().flat_map(OrderDesk::dwelling)
    }

    /// The agents that cannot go on. A robot without an order need not.
    fn stranded(&self, solver: &Solver) -> Vec<Agent> {
        let matters = |&agent: &Agent| self.dispatcher.desk.is_none() || !self.dispatcher.is_idle(agent);
        solver.stranded().into_iter().filter(matters).collect()
    }

    /// Whether there are orders, and more steps would finish no more of them.
    fn is_closed(&self, solver: &Solver) -> bool {
        self.dispatcher.desk.as_ref().is_some_and(|desk| {
            let has_stopped = self.counter.steps() - desk.last_progress as usize >= STANDSTILL_STEPS;
            desk.is_done() || has_stopped && !self.stranded(solver).is_empty()
        })
    }

    /// Audits a step, and returns who arrived by the audit's own count.
    fn audit(&mut self, moves: &[Move]) -> Result<Vec<Agent>> {
        let time = self.counter.steps() as u32 + 1;
        let offends = |zones: &ZoneCheck| {
            let mut ways = self.counter.places().iter().zip(moves).map(|(&from, step)| (from, step.apply(from)));
            ways.any(|(from, to)| zones.against(from, to).or(zones.closed(to, time)).is_some())
        };
        if !self.audit.passes(moves)
            || self.zones.iter().any(offends)
            || self.dwelling().any(|robot| moves[robot] != Move::WAIT)
        {
            return Err(failed_audit(format_args!("step {} breaks a rule", self.counter.steps() + 1)));
        }
        Ok(self.counter.step(moves))
    }

    fn dispatch(&mut self, arrived: &[Agent]) -> Result<()> {
        self.changes = self.dispatcher.dispatch(arrived, &self.counter);
        for &(agent, goal) in self.changes.iter().filter(|&&(agent, _)| !self.dispatcher.is_idle(agent)) {
            let new = NewGoal { step: self.counter.steps() as u32, agent, goal };
            self.counter.assign(new);
            self.log.as_mut().map_or(Ok(()), |log| log.push(new))?;
        }
        Ok(())
    }

    /// Goes through the moves of a checkpoint, and gives the solver the goals that it had when that was saved.
    fn catch_up(&mut self, solver: &mut Solver) -> Result<()> {
        let mut goals = Vec::from_iter(solver.executor.agents().zip(self.dispatcher.goals().iter().copied()));
        solver.recording.try_replay(|_, moves| {
            self.changes.iter().for_each(|&change| goals[change.0] = change);
            self.audit(moves).and_then(|arrived| self.dispatch(&arrived))
        })?;
        solver.set_goals(&goals)
    }

    /// One step of the run. If a zone would close on an agent, it does not count, and that is returned in words.
    fn advance(&mut self, solver: &mut Solver, arrivals: &mut Arrivals, records: bool) -> Result<Option<String>> {
        self.changes.iter().for_each(|&(agent, _)| arrivals.expect(agent));
        solver.set_goals(&self.changes)?;
        solver.executor.pin(self.dwelling());
        solver.advance()?;
        if let Some(caught) = caught_in_a_zone(&solver.executor) {
            return Ok(Some(caught));
        }
        arrivals.look(&solver.executor);
        let (Solver { executor, recording, seconds, .. }, mut moves) = (solver, Vec::new());
        timed(&mut seconds.record, || {
            executor.last_moves(&mut moves);
            if records { recording.push(&moves) } else { Ok(()) }
        })?;
        let arrived = timed(&mut seconds.audit, || self.audit(&moves))?;
        // In the first step after a checkpoint, a robot that dwells seems to arrive again.
        let counts = |&&agent: &&Agent| !self.dispatcher.is_idle(agent) && !executor.is_pinned(executor.slot(agent));
        if !arrivals.latest().iter().filter(counts).eq(&arrived) {
            return Err(failed_audit(format_args!("other agents arrive in step {}", executor.steps())));
        }
        self.dispatch(&arrived).map(|()| None)
    }
}

fn caught_in_a_zone(executor: &Executor) -> Option<String> {
    let closures = executor.distances().live()?.closures().in_force();
    closures.iter().filter(|closure| u64::from(closure.closes) == executor.steps()).find_map(|closure| {
        let agent = executor.agents().find(|&agent| closure.zone.contains(executor.position(executor.slot(agent))))?;
        Some(format!(
            "agent {} cannot get out of zone {} before that closes at {}",
            agent.0, closure.number, closure.closes
        ))
    })
}

/// In words, the agents that cannot go on, if there are any.
fn standstill(executor: &Executor, stranded: &[Agent]) -> Option<String> {
    let name = |&agent: &Agent| {
        let (grid, slot) = (executor.instance().grid(), executor.slot(agent));
        let [here, goal] = [executor.position(slot), executor.goal(slot).point].map(|point| grid.show(point));
        format!("agent {} at {here} cannot reach {goal}", agent.0)
    };
    (!stranded.is_empty()).then(|| format!("a standstill, as there is no room to pass: {}", first_few(stranded, name)))
}

/// Plans and audits the steps, or as many as the observer allows. The goals are those of the plan, if that is kept.
pub(crate) fn run_lifelong(
    problem: &Problem,
    run: &Lifelong,
    observer: &mut dyn Observer,
) -> Result<(Recording, Option<GoalLog>, Summary)> {
    let (settings, started) = (&problem.settings.in_force(true), problem.started);
    let instance = &problem.instance.with_kind(ProblemKind::Lifelong);

    // 1. Refuse what cannot be planned, before any long work.
    settings.check_for_changing_goals()?;
    if instance.comes_and_goes() {
        let error = Error::input("the agents of a lifelong run cannot have departures, or vanish");
        return Err(error.with_hint("`solve` plans agents that come and go, and orders have release times"));
    }
    check_way_back(instance)?;
    if let Some(reason) = cut_off_task(instance, &Regions::new(instance.grid(), instance.moves())) {
        return Err(Error::input(reason));
    }
    let open = |folder| Checkpoint::open(folder, instance, Some(&run.source.digest()), settings);
    let mut checkpoint = problem.checkpoint.map(open).transpose()?;
    let (mut books, read) = (Books::new(instance, run, settings.seed), started.elapsed().as_secs_f64());

    // 2. Build the fields, and go to where the checkpoint left off.
    observer.began("building the distance fields");
    let (in_force, saved) = checkpoint.as_ref().map_or((settings, None), |saved| (saved.settings(), saved.prices()));
    // A run without an end cannot begin again, so it gives its zones more time to empty.
    let notice = Notice { factor: 2 * Notice::default().factor, extra: run.source.longest_dwell().saturating_mul(2) };
    let (outset, stop) = (Outset { length: RunLength::Steps(run.steps), saved, notice }, observer.stop(0));
    let typical = &run.source.with_typical_goals(instance, settings.seed);
    let mut solver = Solver::from_outset(typical, in_force, outset, &stop, &mut |work| observer.began(work))?;
    if let (Some(solver), Some(checkpoint)) = (&mut solver, &mut checkpoint)
        && let Some(resumption) = checkpoint.attach(solver, |solver| books.catch_up(solver))?
    {
        if resumption.steps > run.steps {
            let cause = format!("the checkpoint already has {} steps, but --steps is {}", resumption.steps, run.steps);
            return Err(Error::input(cause).with_hint("raise --steps, or give another folder"));
        }
        observer.resumed(&resumption);
    }

    // 3. Plan. Steps are audited as they come, so only those of a plan that is written need time at the end.
    let (mut arrivals, mut step_seconds) = (Arrivals::new(instance.agents()), StepSeconds::default());
    let stop = |observer: &dyn Observer, steps: usize| observer.stop(if run.keeps_plan { steps } else { 0 });
    let mut caught = None;
    if let Some(solver) = &mut solver {
        let is_over = |observer: &dyn Observer, steps: usize| steps == run.steps || stop(observer, steps).is_due();
        while !is_over(observer, books.counter.steps()) && !books.is_closed(solver) {
            let began = Instant::now();
            caught = books.advance(solver, &mut arrivals, run.keeps_plan || checkpoint.is_some())?;
            if caught.is_some() {
                break;
            }
            step_seconds.add(began.elapsed().as_secs_f64());
            observer.between_steps(solver, checkpoint.as_ref(), false)?;
        }
        observer.between_steps(solver, checkpoint.as_ref().filter(|_| caught.is_none()), true)?;
    }

    // 4. Sum up.
    let steps = books.counter.steps();
    let ended = solver.as_ref().filter(|solver| steps == run.steps || books.is_closed(solver));
    let standstill = caught.or_else(|| ended.and_then(|solver| standstill(&solver.executor, &books.stranded(solver))));
    let is_solved = ended.is_some() && standstill.is_none() && books.dispatcher.desk.iter().all(OrderDesk::is_done);
    let report = AuditReport { solved: is_solved, ..books.audit.report().as_lifelong(&books.counter) };
    let outcome = match (&standstill, ended) {
        (Some(_), _) => Outcome::Standstill,
        (None, Some(_)) => Outcome::StepLimit,
        (None, None) => Outcome::stopped_by(&stop(observer, steps)),
    };
    let mut summary = Summary::new(instance, problem.name, settings, solver.as_ref(), report, outcome, standstill);
    summary.escorts = solver.as_ref().map(|solver| solver.escort.counts);
    (summary.seconds.read, summary.step_seconds) = (read, Some(step_seconds));
    summary.tasks_finished = Some(books.dispatcher.tasks_finished);
    summary.orders = books.dispatcher.desk.as_ref().map(OrderDesk::summary);
    summary.close(started);
    Ok((solver.map_or_else(|| Recording::new(instance.agents()), |solver| solver.recording), books.log, summary))
}
