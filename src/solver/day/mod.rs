//! A *day*: a run of an instance with departures, agents that vanish, or zones.

mod checks;
mod gates;
mod hand_over;
mod traffic;

pub(super) use self::checks::check_way_back;
pub(crate) use self::checks::impossible_task;
pub(super) use self::traffic::DayState;
use self::traffic::{DayTraffic, closures};
use super::checkpoint::Checkpoint;
use super::flights::{FlightOutcome, FlightSummary};
use super::outcome::{Outcome, timed};
use super::pipeline::{Observer, Problem, if_valid};
use super::run::{Outset, Solver};
use super::settings::Settings;
use super::summary::{Summary, first_few};
use crate::distance::{Closure, Notice, WayFinder};
use crate::guidance::RunLength;
use crate::plan::{Journey, Journeys, audit_journeys};
use crate::support::stop::Stop;
use crate::world::{ABSENT, Agent, Instance, MAX_STEPS};
use crate::{Error, Result};

/// A day has stalled when no more agents have arrived for so many steps, and so many for each move of the longest journey.
const PATIENCE: (u32, f64) = (256, 4.0);
/// Where only tolls keep a day from being handed over, it is once no more agents have arrived for so many steps.
const PATIENCE_WITH_TOLLS: (u32, f64) = (32, 1.0);
/// Steps between two looks for stranded agents.
const LOOK_EVERY: u32 = 8;

/// How the steps of a day have ended.
enum DayEnd {
    Over(Outcome, Option<String>),
    /// What is left is for completion.
    HandedOver(Box<(Instance, Vec<usize>)>),
    /// This agent could not leave a zone in time.
    Caught(usize, Closure),
}

/// What stays the same throughout a day.
struct DayRun<'a> {
    instance: &'a Instance,
    settings: &'a Settings,
    /// By agent.
    shortest: &'a [f64],
}

impl DayRun<'_> {
    /// The most agents on the map at one time, if each took its shortest way.
    fn busiest(&self) -> usize {
        if !self.instance.vanishes() {
            return self.instance.agents();
        }
        let events = |(agent, &cost): (usize, &f64)| {
            [(0, 1), (cost as u32 + 1, -1)].map(|(later, change)| (self.instance.departure(agent) + later, change))
        };
        let mut events: Vec<(u32, isize)> = self.shortest.iter().enumerate().flat_map(events).collect();
        events.sort_unstable();
        events.iter().fold((0, 1), |(count, most), (_, change)| (count + change, most.max(count + change))).1 as usize
    }

    /// A solver and the traffic, where a checkpoint left off or else at the start. None if it was stopped.
    fn begin<'a>(
        &'a self,
        checkpoint: Option<&mut Checkpoint>,
        notice: Notice,
        observer: &mut dyn Observer,
    ) -> Result<Option<(Solver, DayTraffic<'a>)>> {
        let Self { instance, shortest, .. } = *self;
        let (settings, saved) =
            checkpoint.as_ref().map_or((self.settings, None), |saved| (saved.settings(), saved.prices()));
        let last_arrival =
            (0..instance.agents()).map(|agent| instance.departure(agent) as usize + shortest[agent] as usize).max();
        let (outset, stop) =
            (Outset { length: RunLength::Steps(last_arrival.unwrap_or(0)), saved, notice }, observer.stop(0));
        let seats = instance.as_seats(self.busiest());
        let Some(mut solver) = Solver::from_outset(&seats, settings, outset, &stop, &mut |work| observer.began(work))?
        else {
            return Ok(None);
        };
        let resumed = checkpoint.map(|checkpoint| checkpoint.attach_day(instance, &mut solver)).transpose()?.flatten();
        resumed.iter().for_each(|(.., resumption)| observer.resumed(resumption));
        let traffic = match resumed {
            Some((journeys, Some(state), _)) => DayTraffic::restored(instance, shortest, journeys, state),
            Some((journeys, None, _)) => DayTraffic::new(instance, shortest, journeys, &mut solver)?,
            None => DayTraffic::new(instance, shortest, Journeys::before_the_start(instance), &mut solver)?,
        };
        Ok(Some((solver, traffic)))
    }

    /// Makes the steps.
    fn run(
        &self,
        (solver, traffic): (&mut Solver, &mut DayTraffic),
        checkpoint: Option<&Checkpoint>,
        notice: Notice,
        observer: &mut dyn Observer,
    ) -> Result<DayEnd> {
        let (instance, longest) = (self.instance, self.shortest.iter().copied().fold(0.0, f64::max));
        let [patience, with_tolls] =
            [PATIENCE, PATIENCE_WITH_TOLLS].map(|(steps, a_move)| steps + (a_move * longest) as u32);
        let limit = self.settings.max_steps.unwrap_or(u64::MAX).min(MAX_STEPS as u64) as u32;
        let holds_a_goal = |closure: &&Closure| instance.tasks().iter().any(|task| closure.zone.contains(task.goal));
        let evictions =
            closures(&solver.executor).until(u32::MAX).filter(|_| !instance.vanishes()).filter(holds_a_goal);
        let last_eviction = evictions.map(|closure| closure.opens).max().unwrap_or(0);
        let mut moves_made: usize = traffic.journeys.each.iter().map(|journey| journey.moves.len()).sum();
        let tell = |observer: &mut dyn Observer, solver: &mut Solver, traffic: &DayTraffic, is_last: bool| {
            observer.stepped(&solver.executor, traffic.arrived(&solver.executor), is_last);
            observer.save_if_due(solver, checkpoint, is_last, |checkpoint, solver| {
                checkpoint.save_day(solver, &traffic.journeys, &traffic.state, notice)
            })
        };

        let end = loop {
            // 1. See whether the day is over, or should go on in another way. A checkpoint is of this moment.
            let (now, stop) = (traffic.now(), observer.stop(moves_made / instance.agents()));
            if traffic.arrived(&solver.executor) == instance.agents() && now >= last_eviction {
                break DayEnd::Over(Outcome::Solved, None);
            } else if stop.is_due() {
                break DayEnd::Over(Outcome::stopped_by(&stop), None);
            } else if now >= limit {
                break DayEnd::Over(Outcome::StepLimit, None);
            }
            let is_stalled = traffic.idle_steps() >= patience;
            let is_ordinary = || {
                let minds_tolls =
                    instance.zones().iter().any(|zone| zone.toll.is_some()) && traffic.idle_steps() < with_tolls;
                !instance.vanishes() && !minds_tolls && !instance.zones().iter().any(|zone| hand_over::binds(zone, now))
            };
            if is_stalled || now.is_multiple_of(LOOK_EVERY) {
                let may_hand_over = traffic.have_all_entered() && is_ordinary();
                if let Some(rest) = may_hand_over.then(|| hand_over::remainder(instance, &traffic.journeys)).flatten() {
                    break DayEnd::HandedOver(rest.into());
                } else if !traffic.free_the_stranded(solver, is_stalled) && is_stalled {
                    let rest = hand_over::remainder(instance, &traffic.journeys)
                        .or_else(|| hand_over::remainder_in_zones(instance, &traffic.journeys));
                    break rest.map_or_else(
                        || DayEnd::Over(Outcome::Standstill, Some(standstill(instance, &traffic.journeys))),
                        |rest| DayEnd::HandedOver(rest.into()),
                    );
                }
            }

            // 2. Let agents come and go, and make a step.
            traffic.come_and_go(solver)?;
            if traffic.arrived(&solver.executor) == instance.agents() && now >= last_eviction {
                continue;
            }
            traffic.advance(solver, limit)?;
            moves_made += solver.executor.active_count();
            if let Some((agent, closure)) = traffic.clear_closed_zones(&mut solver.executor) {
                return Ok(DayEnd::Caught(agent, closure));
            }
            tell(observer, solver, traffic, false)?;
        };
        tell(observer, solver, traffic, true).map(|()| end)
    }

    /// Plans the day. If a zone closes on an agent, it begins again with twice the notice.
    fn plan(
        &self,
        mut checkpoint: Option<Checkpoint>,
        observer: &mut dyn Observer,
    ) -> Result<(Option<Solver>, Journeys, Outcome, Option<String>)> {
        let mut notice = checkpoint.as_ref().map_or(Notice::default(), Checkpoint::notice);
        loop {
            let Some((mut solver, mut traffic)) = self.begin(checkpoint.as_mut(), notice, observer)? else {
                return Ok((
                    None,
                    Journeys::before_the_start(self.instance),
                    Outcome::stopped_by(&observer.stop(0)),
                    None,
                ));
            };
            let end = self.run((&mut solver, &mut traffic), checkpoint.as_ref(), notice, observer)?;
            let mut journeys = traffic.journeys;
            let (outcome, cause) = match end {
                DayEnd::Over(outcome, cause) => (outcome, cause),
                DayEnd::HandedOver(rest) => {
                    observer.began("completing the plan");
                    let (room, stop) = ((self.settings, solver.spare_bytes()), observer.stop(journeys.steps as usize));
                    let complete = || hand_over::complete(self.instance, &mut journeys, *rest, room, &stop);
                    match timed(&mut solver.seconds.completion, complete)? {
                        // That is proved only from where the agents have come to.
                        Outcome::Unsolvable | Outcome::Standstill => {
                            (Outcome::Standstill, Some(standstill(self.instance, &journeys)))
                        }
                        outcome => (outcome, None),
                    }
                }
                DayEnd::Caught(_, closure) if closure.barred > 0 => {
                    notice.factor = notice.factor.saturating_mul(2);
                    continue;
                }
                DayEnd::Caught(agent, Closure { number, closes, .. }) => {
                    cut_off_last_step(&mut journeys);
                    (
                        Outcome::Standstill,
                        Some(format!("agent {agent} cannot get out of zone {number} before that closes at {closes}")),
                    )
                }
            };
            return Ok((Some(solver), journeys, outcome, cause));
        }
    }
}

fn cut_off_last_step(journeys: &mut Journeys) {
    journeys.steps -= 1;
    for journey in &mut journeys.each {
        *journey = Journey::new(journey.entered, journey.moves.iter().copied().take(journeys.steps as usize).collect());
    }
}

/// In words, the agents that have not arrived.
fn standstill(instance: &Instance, journeys: &Journeys) -> String {
    let (grid, tasks) = (instance.grid(), instance.tasks());
    let end = |agent: Agent| journeys.each[agent].end(tasks[agent].start);
    let name = |&agent: &Agent| match end(agent) {
        ABSENT => format!("agent {} cannot enter at {}", agent.0, grid.show(tasks[agent].start)),
        here => format!("agent {} at {} cannot reach {}", agent.0, grid.show(here), grid.show(tasks[agent].goal)),
    };
    let unfinished = Vec::from_iter(Agent::all(instance.agents()).filter(|&agent| end(agent) != tasks[agent].goal));
    format!("a standstill, as there is no room to pass: {}", first_few(&unfinished, name))
}

/// What [`solve`](super::solve) does for an instance without conditions.
pub(crate) fn solve_day(problem: &Problem, observer: &mut dyn Observer) -> Result<(Journeys, Summary)> {
    let Problem { instance, started, .. } = *problem;
    let settings = &problem.settings.in_force(true);

    // 1. Refuse what cannot be planned, and find a hopeless task, before any long work.
    settings.check_for_changing_goals()?;
    if settings.refine {
        return Err(Error::input("--refine cannot be used with departures, --vanish or --zones"));
    }
    let checkpoint = problem.checkpoint.map(|folder| Checkpoint::open(folder, instance, None, settings)).transpose()?;
    let finder = WayFinder::new(instance);
    let (hopeless, read) = (impossible_task(instance, &finder), started.elapsed().as_secs_f64());

    // 2. Find the shortest ways, and plan.
    observer.began("finding the shortest ways");
    let (stop, mut searching) =
        (if hopeless.is_some() { Stop::at_once() } else { observer.stop(0).within_share(0.5) }, 0.0);
    let shortest = timed(&mut searching, || finder.shortest_costs(&stop));
    drop(finder);
    let (solver, journeys, outcome, cause) = match hopeless {
        Some((outcome, cause)) => (None, Journeys::before_the_start(instance), outcome, Some(cause)),
        None => DayRun { instance, settings, shortest: &shortest }.plan(checkpoint, observer)?,
    };

    // 3. Audit the plan, and sum up. A zone that is closed on a start at time 0 leaves no valid plan at all.
    observer.began("auditing the plan");
    let mut auditing = 0.0;
    let report = timed(&mut auditing, || audit_journeys(instance, &journeys, &[]));
    let report = match &cause {
        Some(cause) if solver.is_none() && !report.valid => return Err(Error::input(cause)),
        _ => if_valid(report)?,
    };
    let mut summary = Summary::new(instance, problem.name, settings, solver.as_ref(), report, outcome, cause);
    let flight = |(agent, journey)| FlightOutcome::of(instance, agent, journey, shortest[agent]);
    summary.flights = Some(FlightSummary::of(journeys.each.iter().enumerate().map(flight).collect()));
    (summary.soc_lower_bound, summary.escorts) = (shortest.iter().sum(), solver.map(|solver| solver.escort.counts));
    (summary.seconds.read, summary.seconds.audit) = (read, auditing);
    summary.seconds.distances += searching;
    summary.close(started);
    Ok((journeys, summary))
}
