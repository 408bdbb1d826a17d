//! Makes a complete plan cheaper for as long as there is time.

mod shorten;
mod tighten;

use std::time::{Duration, Instant};

use rayon::prelude::*;
use serde::Serialize;

pub(crate) use self::shorten::{shorten, shortening_work};
pub(crate) use self::tighten::{JointEffort, tighten};
use crate::Result;
use crate::complete::{CompletionSettings, Mechanism};
use crate::pibt::Executor;
use crate::plan::Recording;
use crate::search::anneal::Annealer;
use crate::search::path::Path;
use crate::search::tail::{STEP_BYTES, Tail, TailContext, arrivals, earliest_origin};
use crate::support::random::Random;
use crate::support::stop::Stop;
use crate::traffic::TollWeights;
use crate::world::Agent;
use crate::world::CENTI_STRAIGHT;

/// Routes around traffic are tried where the plan costs this many times its lower bound.
const CROWDED: f64 = 1.15;
/// The share of the time that they may take.
const TRAFFIC_SHARE: f32 = 0.2;
/// Each such run varies the tolls of the best so far. Rounds of runs without a cheaper plan, after which there are no more.
const PATIENCE: u32 = 2;
/// The bytes of fields, and the steps of paths, to take on for each second left. Building either cannot be cut short
/// to any use, and at these rates takes well under that second.
const FIELD_BYTES_A_SECOND: f64 = 4e7;
const STEPS_A_SECOND: f64 = 2.5e5;
/// What counts as the time left where there is no deadline.
const AMPLE_SECONDS: f64 = 50.0;
/// Kept back to write each step of the paths.
const WRITING: Duration = Duration::from_nanos(20);
/// The loss, in hundredths, that a change may typically bring at first. It falls to 0 at the deadline.
const TEMPERATURE: f32 = 80.0;
/// The least work of each thread in a round of neighbourhood search.
const ROUND_WORK: u64 = 200_000;
/// Without a deadline, refinement ends when a try for every agent, several times over, saves less than this share.
const WORTHWHILE: (u64, f64) = (8, 0.002);

/// A request to plan the whole instance again, on traffic prices.
pub(crate) struct Rerun<'a> {
    pub(crate) weights: TollWeights,
    pub(crate) max_steps: usize,
    /// In bytes, for the fields and completion.
    pub(crate) memory: usize,
    pub(crate) stop: &'a Stop,
    pub(crate) seed: u64,
}

/// What refinement may use.
pub(crate) struct RefineLimits<'a> {
    /// In bytes.
    pub(crate) memory: u64,
    /// The longest plan allowed.
    pub(crate) max_steps: u64,
    pub(crate) stop: &'a Stop,
}

/// Carries out a [`Rerun`] with the solver's own loop. None if the run does not finish.
pub(crate) type Replanner<'a> = &'a (dyn Fn(Rerun) -> Result<Option<Recording>> + Sync);

/// What refinement did.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Refinement {
    /// The first step that could change. Above 0 if the whole plan is too large for the memory or the time.
    pub(crate) from_step: usize,
    /// By a second run that is guided in every step.
    pub(crate) saved_by_guidance: f64,
    /// Runs on routes around traffic.
    pub(crate) traffic_runs: usize,
    pub(crate) saved_by_traffic: f64,
    pub(crate) neighbourhoods: u64,
    pub(crate) saved_by_neighbourhoods: f64,
}

impl std::fmt::Display for Refinement {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { from_step, traffic_runs, saved_by_traffic, neighbourhoods, saved_by_neighbourhoods, .. } = self;
        if self.saved_by_guidance > 0.0 {
            write!(out, "a run with full guidance saved {:.1}, ", self.saved_by_guidance)?;
        }
        write!(out, "{traffic_runs} runs around traffic saved {saved_by_traffic:.1}, ")?;
        write!(out, "{neighbourhoods} neighbourhoods {saved_by_neighbourhoods:.1}")?;
        if *from_step > 0 { write!(out, "; there was room only for the steps from {from_step} on") } else { Ok(()) }
    }
}

fn affordable(stop: &Stop, each_second: f64) -> usize {
    (stop.time_left().map_or(AMPLE_SECONDS, |left| left.as_secs_f64()) * each_second) as usize
}

struct Refiner<'a> {
    context: &'a TailContext<'a>,
    best: Tail,
    /// Of the best tail, in hundredths.
    cost: u64,
    memory: usize,
    /// The longest tail allowed.
    max_steps: u64,
    random: Random,
    summary: Refinement,
}

impl Refiner<'_> {
    /// Keeps a tail if it is the cheapest yet. Returns the saving.
    fn offer(&mut self, tail: &Tail) -> f64 {
        let saving = self.cost.saturating_sub(tail.cost(self.context));
        if saving == 0 || u64::from(tail.makespan()) > self.max_steps {
            return 0.0;
        }
        self.best.clone_from(tail);
        self.cost -= saving;
        saving as f64 / f64::from(CENTI_STRAIGHT)
    }

    fn avoid_traffic(&mut self, executor: &Executor, replan: Replanner, stop: &Stop) -> Result<()> {
        let (instance, distances) = (self.context.instance, self.context.distances);
        let bound = distances.total_lower_bound();
        let fields = instance.grid().cell_count().saturating_mul(instance.agents());
        let each = 2 * self.best.size() * STEP_BYTES + Executor::bytes(instance) as usize;
        if fields > affordable(stop, FIELD_BYTES_A_SECOND)
            || (self.cost as f64) < CROWDED * bound * f64::from(CENTI_STRAIGHT)
        {
            return Ok(());
        }
        let count = rayon::current_num_threads().min(self.memory / (each + fields));
        let (mut weights, mut failures) = (TollWeights::default(), 0);
        while failures < PATIENCE && count > 0 && !stop.is_due() {
            let (max_steps, memory) = (2 * self.best.makespan() as usize, self.memory / count - each);
            let seeds: Vec<u64> = (0..count).map(|_| self.random.bits()).collect();
            let run = |&seed: &u64| {
                let weights = weights.varied(&mut Random::new(seed));
                let Some(plan) = replan(Rerun { weights, max_steps, memory, stop, seed })? else { return Ok(None) };
                Ok(Some((Tail::read(executor, &plan, 0, &arrivals(&plan)?, &[])?.1, weights)))
            };
            let runs: Vec<_> = seeds.par_iter().map(run).collect::<Result<_>>()?;
            failures += 1;
            for (tail, used) in runs.into_iter().flatten() {
                let saving = self.offer(&tail);
                self.summary.traffic_runs += 1;
                self.summary.saved_by_traffic += saving;
                if saving > 0.0 {
                    (weights, failures) = (used, 0);
                }
            }
        }
        Ok(())
    }

    fn anneal(&mut self, stop: &Stop) {
        let (context, began, time) = (self.context, Instant::now(), stop.time_left());
        let least = |&(agent, path): &(Agent, &Path)| u64::from(context.route_alone(agent, path.start).cost());
        let paths = Vec::from_iter(self.best.paths());
        let (floor, movers) = (paths.par_iter().map(least).sum(), paths.len() as u64);
        let mut annealer =
            Annealer::new(context, &self.best, rayon::current_num_threads(), self.memory, &mut self.random);
        // Each round ends with a pass over the whole tail.
        let (work, mut last_look) = (ROUND_WORK.max(self.best.size() as u64 / 4), (0, self.cost));
        while self.cost > floor && !stop.is_due() {
            let left = time.map_or(0.0, |time| 1.0 - began.elapsed().div_duration_f32(time).min(1.0));
            self.summary.neighbourhoods += annealer.round(work, TEMPERATURE * left, stop);
            self.summary.saved_by_neighbourhoods += self.offer(annealer.tail());
            if time.is_none() && self.summary.neighbourhoods >= last_look.0 + WORTHWHILE.0 * movers {
                if (last_look.1 - self.cost) as f64 <= WORTHWHILE.1 * self.cost as f64 {
                    break;
                }
                last_look = (self.summary.neighbourhoods, self.cost);
            }
        }
    }
}

/// Lowers the cost of the complete plan in `recording` on all cores, until
/// the stop is due or, if that has no deadline, until little more is gained.
/// The recording changes only at the end, and only for the better.
pub(crate) fn refine(
    executor: &Executor,
    recording: &mut Recording,
    settings: &CompletionSettings,
    RefineLimits { memory, max_steps, stop }: RefineLimits,
    replan: Replanner,
    seed: u64,
) -> Result<Refinement> {
    if stop.is_due() {
        return Ok(Refinement::default());
    }
    let (memory, arrivals) = (usize::try_from(memory).unwrap_or(usize::MAX), arrivals(recording)?);
    let origin = earliest_origin(&arrivals, (memory / 4 / STEP_BYTES).min(affordable(stop, STEPS_A_SECOND)));
    let (context, best) = Tail::read(executor, recording, origin, &arrivals, &[])?;
    let stop = &stop.earlier_by(WRITING.mul_f64(best.size() as f64));
    let (cost, summary) = (best.cost(&context), Refinement { from_step: origin, ..Refinement::default() });
    let mut refiner = Refiner {
        context: &context,
        best,
        cost,
        memory: memory / 4 * 3,
        max_steps: max_steps - origin as u64,
        random: Random::new(seed),
        summary,
    };
    if origin == 0 && settings.uses(Mechanism::Traffic) {
        refiner.avoid_traffic(executor, replan, &stop.within_share(TRAFFIC_SHARE))?;
    }
    if settings.uses(Mechanism::Neighbourhoods) && !stop.is_due() {
        refiner.anneal(stop);
    }
    if refiner.cost < cost {
        refiner.best.write(origin, recording)?;
    }
    Ok(refiner.summary)
}
