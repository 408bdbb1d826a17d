//! The fields of a run whose goals keep changing, or whose agents come and go. Its traffic stays much the same, so its prices are found once.

use super::renewal::TrafficRecord;
use super::{FEWEST_TREES, FieldKeeper, JAM_TOLL, tree_work};
use crate::distance::{Distances, Notice, Prices};
use crate::solver::outcome::{Seconds, timed};
use crate::solver::settings::TrafficMode;
use crate::support::memory::too_little;
use crate::support::stop::Stop;
use crate::traffic::{Demand, Pricing, Survey, TollWeights};
use crate::world::{Instance, Task, open_cost};
use crate::{ErrorKind, Result};

/// The searches for prices may visit so many cells for each agent. They serve every journey of the run.
const VISITS_AN_AGENT: f64 = 8000.0;
const MOST_TREES: usize = 2048;

impl FieldKeeper {
    /// None if it was stopped.
    pub(super) fn changing(
        &mut self,
        instance: &Instance,
        mode: TrafficMode,
        saved: Option<&TrafficRecord>,
        stop: &Stop,
        seconds: &mut Seconds,
    ) -> Result<Option<Distances>> {
        let prices = self.steady_prices(instance, mode, saved, stop, seconds)?;
        let mut build = |prices: Option<Prices>| {
            let budget = self.budget.saturating_sub(prices.as_ref().map_or(0, |_| Prices::bytes(instance.grid())));
            timed(&mut seconds.distances, || Distances::changing(instance, self.heuristic, prices, budget, stop))
        };
        let may_do_without = mode == TrafficMode::Auto && prices.is_some();
        let fields = match build(prices) {
            Err(cause) if may_do_without && cause.kind() == ErrorKind::Input => build(None),
            fields => fields,
        }?;
        self.summary.priced = fields.as_ref().is_some_and(|fields| fields.prices().is_some());
        Ok(fields)
    }

    /// Live fields. They always have prices, if only those of the zones.
    pub(in crate::solver) fn live(
        &mut self,
        instance: &Instance,
        prices: Option<Prices>,
        notice: Notice,
    ) -> Result<Distances> {
        self.summary.priced = prices.is_some();
        let budget = self.budget.saturating_sub(Prices::bytes(instance.grid()));
        Distances::new_live(instance, prices.unwrap_or_else(|| Prices::of_zones(instance)), notice, budget)
    }

    /// Those that were `saved`, or else those for the instance's traffic. None where the run does without.
    pub(in crate::solver) fn steady_prices(
        &mut self,
        instance: &Instance,
        mode: TrafficMode,
        saved: Option<&TrafficRecord>,
        stop: &Stop,
        seconds: &mut Seconds,
    ) -> Result<Option<Prices>> {
        match saved.and_then(|record| self.resume(instance, record)) {
            Some(prices) => Ok(Some(prices)),
            None => timed(&mut seconds.traffic, || self.find_steady_prices(instance, mode, stop)),
        }
    }

    fn find_steady_prices(&mut self, instance: &Instance, mode: TrafficMode, stop: &Stop) -> Result<Option<Prices>> {
        let (needed, agents) = (Pricing::bytes(instance, 1), instance.agents());
        let trees = (VISITS_AN_AGENT * agents as f64 / tree_work(instance)) as usize;
        match mode {
            TrafficMode::On if needed > self.budget => {
                return Err(
                    too_little("finding traffic prices", needed, self.budget).with_hint("--traffic off needs less")
                );
            }
            TrafficMode::Auto if needed > self.budget || trees < FEWEST_TREES => return Ok(None),
            _ if mode == TrafficMode::Off
                || agents == 1
                || instance.tasks().iter().all(Task::is_parked) && instance.has_departures() =>
            {
                return Ok(None);
            }
            _ => {}
        }
        let demand = Demand::steady(instance, self.seed);
        let (survey, _) = Survey::by_search(instance, &demand, Pricing::threads(instance, self.budget), stop);
        let toll = *self.summary.expected_toll.insert(survey.expected_toll(instance));
        let journeys: f64 =
            instance.tasks().iter().map(|task| open_cost(task.start, task.goal, instance.moves())).sum();
        self.journey = (journeys / agents as f64) as f32;
        let weights = TollWeights::LIFELONG;
        let pricing = Pricing { weights, ..self.pricing(instance, trees.clamp(FEWEST_TREES, MOST_TREES), self.budget) };
        Ok((mode == TrafficMode::On || toll >= JAM_TOLL).then(|| pricing.run(&demand, &stop.within_share(0.25))))
    }
}
