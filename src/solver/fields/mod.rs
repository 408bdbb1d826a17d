//! Which distance fields a run gets: plain ones or priced ones, and when the prices are renewed.

mod lifelong;
mod renewal;
mod rhythm;

use serde::Serialize;

use self::renewal::LastRenewal;
pub(super) use self::renewal::TrafficRecord;
use super::outcome::{Seconds, timed};
use super::settings::{Settings, TrafficMode};
use crate::distance::{Distances, Heuristic, Prices, SpentLabels};
use crate::support::memory::too_little;
use crate::support::stop::Stop;
use crate::traffic::{Demand, Pricing, Survey, TollWeights, even_toll};
use crate::world::{Instance, Task, open_cost};
use crate::{ErrorKind, Result};

/// `--traffic auto` uses prices from this expected toll on. Below it they save too little to be worth their time.
const JAM_TOLL: f32 = 0.15;
/// Evenly spread traffic that pays this much is likely to reach that, as real traffic gathers in some places.
const LIKELY_TOLL: f32 = JAM_TOLL / 3.0;
/// Prices from fewer searches are mostly noise.
const FEWEST_TREES: usize = 32;
/// More searches gain next to nothing.
const MOST_TREES: usize = 1024;
/// The searches may visit so many cells for each move of the agents and each move of expected toll, so that they take
/// time in proportion to what they can save.
const VISITS_A_TOLL: f32 = 3.5;
/// Beyond so many cells for each move, they would take longer than the steps.
const MOST_VISITS_A_MOVE: f32 = 4.0;
/// They may always visit so many, which takes some hundredths of a second.
const LEAST_VISITS: f64 = 2e6;

/// The part of `--json` about traffic prices.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct TrafficSummary {
    /// Whether the fields were built on prices.
    pub(crate) priced: bool,
    /// What `--traffic auto` decides by. Null if it was not estimated.
    pub(crate) expected_toll: Option<f32>,
    pub(crate) renewals: u32,
}

/// Builds a run's fields, and keeps their prices up to date.
#[derive(Clone)]
pub(crate) struct FieldKeeper {
    heuristic: Heuristic,
    weights: TollWeights,
    seed: u64,
    /// The bytes that fields may take.
    budget: u64,
    /// The mean of the tasks' lower bounds, in moves.
    journey: f32,
    /// The agents that do not start on their goals.
    travellers: usize,
    last: LastRenewal,
    pub(super) summary: TrafficSummary,
}

/// The work of one search of the whole map, in visits to a cell with four moves.
fn tree_work(instance: &Instance) -> f64 {
    instance.grid().free_count() as f64 * f64::from(instance.model().count()) / 4.0
}

impl FieldKeeper {
    pub(super) fn new(settings: &Settings, budget: u64) -> Self {
        let Settings { heuristic, seed, .. } = *settings;
        let (weights, last, summary) = Default::default();
        Self { heuristic, weights, seed, budget, journey: 0.0, travellers: 0, last, summary }
    }

    /// A keeper for another run of the same instance.
    pub(super) fn varied(&self, weights: TollWeights, seed: u64, budget: u64) -> Self {
        Self {
            weights,
            seed,
            budget,
            last: LastRenewal::default(),
            summary: TrafficSummary { renewals: 0, ..self.summary },
            ..self.clone()
        }
    }

    /// A keeper for other fields, in the memory that some leave.
    pub(super) fn beside(&self, fields: &Distances) -> Self {
        Self { summary: TrafficSummary::default(), ..self.varied(self.weights, self.seed, self.spare_bytes(fields)) }
    }

    pub(super) fn plain(&self, instance: &Instance, stop: &Stop) -> Result<Option<Distances>> {
        Distances::new(instance, self.heuristic, self.budget, stop)
    }

    /// Plain fields in the memory that `others` leave, if there is room and time for them.
    pub(super) fn plain_beside(&self, others: &Distances, stop: &Stop) -> Option<Distances> {
        Distances::new(others.instance(), self.heuristic, self.spare_bytes(others), stop).ok().flatten()
    }

    /// Takes some spare bytes out of the budget.
    pub(super) fn set_aside(&mut self, bytes: u64) {
        self.budget -= bytes;
    }

    /// What some fields leave of the budget.
    pub(super) fn spare_bytes(&self, fields: &Distances) -> u64 {
        self.budget.saturating_sub(fields.bytes() + fields.prices().map_or(0, |prices| prices.tolls().len() as u64))
    }

    /// The fields to begin with, or to resume with if prices were `saved`. None if it was stopped.
    pub(super) fn first(
        &mut self,
        instance: &Instance,
        mode: TrafficMode,
        saved: Option<&TrafficRecord>,
        stop: &Stop,
        seconds: &mut Seconds,
    ) -> Result<Option<Distances>> {
        if instance.is_lifelong() {
            return self.changing(instance, mode, saved, stop, seconds);
        } else if mode == TrafficMode::Off || instance.agents() == 1 {
            return timed(&mut seconds.distances, || self.plain(instance, stop));
        }

        // 1. Find the lower bounds and some shortest paths. Plain fields have both, but large ones take too long to
        //    build if prices are likely to replace them.
        let is_likely = mode == TrafficMode::On || even_toll(instance) >= LIKELY_TOLL;
        let searches = is_likely
            && Distances::are_slow(instance, self.heuristic, self.budget)
            && Pricing::bytes(instance, 1) <= self.budget;
        let (plain, survey, bounds) = if searches {
            let (survey, bounds) = timed(&mut seconds.traffic, || {
                let demand = Demand::new(instance.grid(), instance.tasks().iter().copied());
                Survey::by_search(instance, &demand, Pricing::threads(instance, self.budget), stop)
            });
            (None, Some(survey), bounds)
        } else {
            let Some(plain) = timed(&mut seconds.distances, || self.plain(instance, stop))? else { return Ok(None) };
            let bounds = plain.bounds().to_vec();
            (Some(plain), None, bounds)
        };
        let bound = |(task, &bound): (&Task, &u32)| {
            open_cost(task.start, task.goal, instance.moves()).max(f64::from(bound) / 100.0)
        };
        self.journey = (instance.tasks().iter().zip(&bounds).map(bound).sum::<f64>() / instance.agents() as f64) as f32;
        self.travellers = instance.travellers();

        // 2. See whether they would jam.
        self.summary.expected_toll = timed(&mut seconds.traffic, || {
            let survey = survey.or_else(|| Some(Survey::on_fields(plain.as_ref()?, self.seed)));
            survey.map(|survey| survey.expected_toll(instance))
        });
        if mode == TrafficMode::Auto && self.summary.expected_toll.is_none_or(|toll| toll < JAM_TOLL) {
            return timed(&mut seconds.distances, || {
                plain.map_or_else(|| self.plain(instance, stop), |plain| Ok(Some(plain)))
            });
        }

        // 3. Build priced fields. `auto` does without if they do not fit.
        drop(plain);
        match self.priced(instance, bounds, saved, stop, seconds) {
            Err(cause) if mode == TrafficMode::Auto && cause.kind() == ErrorKind::Input => {
                timed(&mut seconds.distances, || self.plain(instance, stop))
            }
            fields => fields,
        }
    }

    /// Fields on the prices that were `saved`, or else on those for the instance's tasks.
    pub(super) fn priced(
        &mut self,
        instance: &Instance,
        bounds: Vec<u32>,
        saved: Option<&TrafficRecord>,
        stop: &Stop,
        seconds: &mut Seconds,
    ) -> Result<Option<Distances>> {
        let needed = Pricing::bytes(instance, 1);
        if needed > self.budget {
            return Err(too_little("finding traffic prices", needed, self.budget).with_hint("--traffic off needs less"));
        }
        let prices = match saved.and_then(|record| self.resume(instance, record)) {
            Some(prices) => prices,
            None => timed(&mut seconds.traffic, || {
                let demand = Demand::new(instance.grid(), instance.tasks().iter().copied());
                let trees = self.affordable_trees(instance).max(FEWEST_TREES);
                self.pricing(instance, trees, self.budget).run(&demand, &stop.within_share(0.25))
            }),
        };
        let fields =
            timed(&mut seconds.distances, || self.build(instance, prices, bounds, SpentLabels::default(), stop))?;
        self.summary.priced = fields.is_some();
        Ok(fields)
    }

    fn build(
        &self,
        instance: &Instance,
        prices: Prices,
        bounds: Vec<u32>,
        spent: SpentLabels,
        stop: &Stop,
    ) -> Result<Option<Distances>> {
        let budget = self.budget - Prices::bytes(instance.grid());
        Distances::priced(instance, self.heuristic, prices, bounds, budget, spent, stop)
    }

    /// The searches of the whole map that are worth their time. Without a survey, the most that could be.
    fn affordable_trees(&self, instance: &Instance) -> usize {
        let each_move =
            self.summary.expected_toll.map_or(MOST_VISITS_A_MOVE, |toll| MOST_VISITS_A_MOVE.min(VISITS_A_TOLL * toll));
        let visits = f64::from(each_move * self.journey) * instance.agents() as f64;
        ((visits.max(LEAST_VISITS) / tree_work(instance)) as usize).min(MOST_TREES)
    }

    fn pricing<'a>(&self, instance: &'a Instance, trees: usize, memory: u64) -> Pricing<'a> {
        let seed = self.seed.wrapping_add(self.last.step);
        Pricing { instance, weights: self.weights, trees, least_journey: self.journey / 2.0, memory, seed }
    }
}

/// The fields that a run begins with and their keeper, for instances that surely fit in memory.
#[cfg(feature = "cli")]
pub(crate) fn first_fields(instance: &Instance, settings: &Settings) -> Result<(Distances, FieldKeeper)> {
    let (mut keeper, traffic) = (FieldKeeper::new(settings, 1 << 32), settings.traffic_in_force()?);
    let fields = keeper.first(instance, traffic, None, &Stop::default(), &mut Seconds::default())?;
    Ok((Stop::never_came(fields), keeper))
}
