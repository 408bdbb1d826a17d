//! Finds the prices again in the course of a run, and builds new fields on them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::FieldKeeper;
use super::rhythm::Occasion;
use crate::Result;
use crate::distance::{Distances, Prices, PricesRecord, SpentLabels};
use crate::guidance::counters::AgentCounters;
use crate::guidance::{Guide, Mode, is_among_the_settled};
use crate::pibt::Executor;
use crate::solver::outcome::{Seconds, timed};
use crate::support::stop::Stop;
use crate::traffic::{Census, Demand, Pricing, TollWeights, Traveller, add_goal_tolls, precedences};
use crate::world::{Instance, Task};

/// Four bytes of a field take about as long as one visit.
const BYTES_A_VISIT: f64 = 4.0;
/// Renewals end when fewer than one in so many of the travellers are under way.
const LEAST_UNDER_WAY: usize = 16;

/// How things stood when the prices were last found.
#[derive(Clone, Default)]
pub(super) struct LastRenewal {
    pub(super) step: u64,
    /// Summed over the agents and all steps so far.
    waits: u64,
    /// The prices before the tolls on the goals were added.
    uncorrected: Option<Arc<Prices>>,
}

/// Part of a checkpoint. A change here needs a new planner revision.
#[derive(Serialize, Deserialize)]
pub(crate) struct TrafficRecord {
    prices: PricesRecord,
    uncorrected: Option<PricesRecord>,
    renewals: u32,
    step: u64,
    waits: u64,
}

/// The steps that the agents have waited so far. A parked agent that was pushed has in effect waited for all until its return.
fn waits(executor: &Executor) -> u64 {
    let tasks = executor.instance().tasks();
    let waited = |slot| match tasks[executor.agent(slot)].is_parked() {
        true => u64::from(executor.progress(slot).arrival),
        false => u64::from(executor.progress(slot).waits),
    };
    executor.slots().map(waited).sum()
}

fn demand(executor: &Executor) -> Demand {
    let trip = |slot| Task { start: executor.position(slot), goal: executor.goal(slot).point };
    Demand::new(executor.instance().grid(), executor.slots().map(trip))
}

/// By slot.
fn travellers(executor: &Executor) -> Vec<Traveller> {
    let traveller = |slot| Traveller {
        goal: executor.instance().grid().cell(executor.goal(slot).point),
        journey: executor.distances().remaining_at_start(executor.agent(slot)) as u32 / 100,
        way_left: executor.remaining(slot) as f32 / 100.0,
        rested: executor.is_settled(slot).then(|| executor.rested(slot)),
    };
    executor.slots().map(traveller).collect()
}

impl FieldKeeper {
    /// Counts the routes that the agents have now.
    fn census(&self, executor: &Executor, seed: u64, stop: &Stop) -> Census {
        let under_way = executor.slots().filter(|&slot| !executor.is_settled(slot));
        let places = Vec::from_iter(under_way.map(|slot| executor.probe(slot)));
        Census::take(executor.distances(), &places, self.journey.max(1.0), seed, stop)
    }

    /// Prices the ways that the agents still have to go, if that is worth its work by now. If it is stopped, nothing
    /// changes, so a resumed run comes to the same renewal. `spent` carries memory from one renewal to the next.
    pub(crate) fn renew(
        &mut self,
        executor: &mut Executor,
        guidance: Mode,
        guide: Option<&mut Guide>,
        spent: &mut SpentLabels,
        stop: &Stop,
        seconds: &mut Seconds,
    ) -> Result<()> {
        // 1. See whether it is time, and whether new fields fit beside the old ones and before the deadline.
        if executor.instance().is_lifelong() || executor.distances().live().is_some() {
            return Ok(());
        }
        let (old, step) = (executor.distances().clone(), executor.steps());
        let (instance, Some(in_force)) = (old.instance(), old.prices()) else { return Ok(()) };
        let spare = self.spare_bytes(&old);
        let fits = || old.peak_bytes().max(Pricing::bytes(instance, 1)) <= spare;
        let trust = Census::trust(instance, self.journey);
        let occasion = step.checked_sub(self.last.step).and_then(|steps| Occasion::after(steps, self.journey, trust));
        let Some(occasion) = occasion else { return Ok(()) };
        let are_few = executor.active_count() < (self.travellers / LEAST_UNDER_WAY).max(1);
        let each = (seconds.distances + seconds.traffic) / f64::from(self.summary.renewals + 1);
        if are_few || !fits() || stop.time_left().is_some_and(|left| left.as_secs_f64() <= 2.0 * each) {
            *spent = SpentLabels::default();
            return Ok(());
        }
        let is_guided = guidance != Mode::Off && !is_among_the_settled(executor);
        let waits = waits(executor);
        let affordable = occasion.affordable_visits(waits.saturating_sub(self.last.waits), is_guided);
        if affordable < old.bytes() as f64 / BYTES_A_VISIT {
            return Ok(());
        }

        // 2. Price the routes that the agents have now.
        if spent.bytes() + Pricing::bytes(instance, rayon::current_num_threads() as u64) > spare {
            *spent = SpentLabels::default();
        }
        let earlier = self.last.uncorrected.as_deref().unwrap_or(in_force);
        let seed = self.seed.wrapping_add(self.last.step);
        let census = timed(&mut seconds.traffic, || self.census(executor, seed, stop));
        let steer = || guide.filter(|_| !stop.is_due()).map_or(Ok(None), |guide| guide.steer(executor, &census, seed));
        let steering = timed(&mut seconds.traffic, steer)?;
        let weights_at = |cell| match &steering {
            Some(steering) => steering.weights_at(TollWeights::CENSUS, instance.grid().point(cell)),
            None => TollWeights::CENSUS,
        };
        let renewed = || {
            self.pricing(instance, 0, spare).renewed(&demand(executor), &census, earlier, occasion.trust, &weights_at)
        };
        let mut prices = timed(&mut seconds.traffic, renewed);
        if stop.is_due() {
            return Ok(());
        }
        let now = LastRenewal { step, waits, uncorrected: Some(Arc::new(prices.clone())) };

        // 3. Protect those who have arrived.
        let travellers = travellers(executor);
        let avoidable = travellers.iter().filter(|traveller| !executor.is_in_formation(traveller.goal));
        add_goal_tolls(&mut prices, instance, &census, avoidable);
        let mut precedences = precedences(&census, &travellers);
        if let Some(steering) = &steering {
            steering.shift(&mut precedences);
        }

        // 4. Build the fields.
        let build = || self.build(instance, prices, old.bounds().to_vec(), std::mem::take(spent), stop);
        if let Some(fields) = timed(&mut seconds.distances, build)? {
            executor.replace_fields(Arc::new(fields));
            executor.set_precedences(&precedences);
            (self.last, self.summary.renewals) = (now, self.summary.renewals + 1);
            *spent = Arc::into_inner(old).map(Distances::into_spent).unwrap_or_default();
        }
        Ok(())
    }

    /// None without prices for the traffic.
    pub(crate) fn to_record(&self, fields: &Distances) -> Option<TrafficRecord> {
        self.summary.priced.then_some(())?;
        let LastRenewal { step, waits, .. } = self.last;
        let (prices, uncorrected) =
            (fields.prices()?.to_record(), self.last.uncorrected.as_deref().map(Prices::to_record));
        Some(TrafficRecord { prices, uncorrected, renewals: self.summary.renewals, step, waits })
    }

    /// Goes on from a record, and returns the prices in force. None if it is for another map.
    pub(super) fn resume(&mut self, instance: &Instance, record: &TrafficRecord) -> Option<Prices> {
        let read = |prices: &PricesRecord| Prices::from_record(prices, instance.grid(), instance.model());
        let (prices, TrafficRecord { renewals, step, waits, .. }) = (read(&record.prices)?, record);
        let uncorrected = record.uncorrected.as_ref().and_then(read).map(Arc::new);
        self.last = LastRenewal { step: *step, waits: *waits, uncorrected };
        self.summary.renewals = *renewals;
        Some(prices)
    }
}
