//! Chooses the kind of fields for an instance, and builds them.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::changing::Leaves;
use super::columns::ColumnFields;
use super::corridor::CorridorFields;
use super::exact::ExactFields;
use super::shared::SharedFields;
use super::sizing::{EXACT_LIMIT, is_exact_affordable, shared_plan};
use super::tree::TreeMemory;
use super::{Built, Distances, Goal, Heuristic, Prices, SpentLabels, Store, tree};
use crate::Result;
use crate::support::memory::too_little;
use crate::support::stop::Stop;
use crate::world::{Agent, Instance, Task};

impl Distances {
    pub(super) fn of(instance: &Instance, built: Built<Store>, bytes: u64, prices: Option<Arc<Prices>>) -> Self {
        static SERIALS: AtomicU64 = AtomicU64::new(0);
        let serial = SERIALS.fetch_add(1, Ordering::Relaxed);
        Self { instance: instance.clone(), built, bytes, prices, leaves: None, serial }
    }

    /// Builds the fields on all cores in at most `budget` bytes. None if it was stopped.
    /// Every goal must be within reach of its agent.
    pub(crate) fn new(instance: &Instance, heuristic: Heuristic, budget: u64, stop: &Stop) -> Result<Option<Self>> {
        Self::build(instance, heuristic, None, budget, SpentLabels::default(), stop)
    }

    /// Fields on prices, which tell nothing of costs. So the caller gives the [`Self::bounds`].
    pub(crate) fn priced(
        instance: &Instance,
        heuristic: Heuristic,
        prices: Prices,
        bounds: Vec<u32>,
        budget: u64,
        spent: SpentLabels,
        stop: &Stop,
    ) -> Result<Option<Self>> {
        let fields = Self::build(instance, heuristic, Some(Arc::new(prices)), budget, spent, stop)?;
        Ok(fields.map(|fields| Self { built: Built { bounds, ..fields.built }, ..fields }))
    }

    fn build(
        instance: &Instance,
        heuristic: Heuristic,
        prices: Option<Arc<Prices>>,
        budget: u64,
        spent: SpentLabels,
        stop: &Stop,
    ) -> Result<Option<Self>> {
        let is_priced = prices.is_some();
        let fitting = |what: &str, (kept, scratch): (u64, u64)| match kept + scratch <= budget {
            true => Ok(kept),
            false => Err(too_little(what, kept + scratch, budget).with_hint("--heuristic auto needs less")),
        };
        if heuristic == Heuristic::Auto
            && !is_priced
            && CorridorFields::suit(instance, budget)
            && let Some(built) = CorridorFields::build(instance, budget, stop)
        {
            let bytes = built.store.bytes();
            return Ok(Some(Self::of(instance, built.map(Store::Corridors), bytes, prices)));
        } else if stop.is_due() {
            return Ok(None);
        }
        let (bytes, built) = match heuristic {
            Heuristic::Auto if !is_exact_affordable(instance, is_priced, budget) => {
                let (format, aim) = shared_plan(instance, is_priced, budget);
                let built =
                    tree::build_above(0, instance, format, prices.as_ref(), TreeMemory { aim, budget, spent }, stop)?;
                let kept = built.as_ref().map_or(0, |built| built.store.bytes());
                (kept, built.map(|built| built.map(Store::Shared)))
            }
            Heuristic::Auto | Heuristic::Exact => {
                let kept = fitting("an exact field for every goal", ExactFields::bytes(instance, is_priced))?;
                (
                    kept,
                    ExactFields::build(instance, prices.as_ref(), budget - kept, spent, stop)
                        .map(|built| built.map(Store::Exact)),
                )
            }
            Heuristic::Columns => {
                debug_assert!(!is_priced);
                let kept = fitting("a field for every goal column", ColumnFields::bytes(instance))?;
                (kept, ColumnFields::build(instance, budget - kept, stop).map(|built| built.map(Store::Columns)))
            }
        };
        Ok(built.map(|built| Self::of(instance, built, bytes, prices)))
    }

    /// Exact fields on prices with no limit on memory or time, whose bounds are all 0.
    #[cfg(test)]
    pub(crate) fn exact_on(instance: &Instance, prices: Prices) -> Self {
        let (bounds, (spent, stop)) = (vec![0; instance.agents()], Default::default());
        Self::priced(instance, Heuristic::Exact, prices, bounds, u64::MAX, spent, &stop).unwrap().unwrap()
    }

    /// Frees all but the memory that fields on other prices can be built in.
    pub(crate) fn into_spent(self) -> SpentLabels {
        SpentLabels(match self.built.store {
            Store::Shared(shared) => shared.levels,
            Store::Exact(ExactFields::Priced { labels, .. }) => vec![labels],
            _ => Vec::new(),
        })
    }

    /// Plain fields with no limit on time.
    pub(crate) fn without_deadline(instance: &Instance, heuristic: Heuristic, budget: u64) -> Result<Self> {
        Self::new(instance, heuristic, budget, &Stop::default()).map(Stop::never_came)
    }

    /// Exact fields with no limit on memory or time, for small instances.
    #[cfg(test)]
    pub(crate) fn exact(instance: &Instance) -> Result<Self> {
        Self::without_deadline(instance, Heuristic::Exact, u64::MAX)
    }

    /// Fields for a lifelong problem, whose goals can be [changed](Self::retarget). None if it was stopped.
    pub(crate) fn changing(
        instance: &Instance,
        heuristic: Heuristic,
        prices: Option<Prices>,
        budget: u64,
        stop: &Stop,
    ) -> Result<Option<Self>> {
        debug_assert!(instance.is_lifelong());
        let (prices, whole_limit) = (prices.map(Arc::new), EXACT_LIMIT.max(budget / 16).min(budget));
        let planted = if heuristic == Heuristic::Exact || Leaves::can_be_whole(instance, whole_limit) {
            Some(Leaves::whole(instance, prices.clone(), budget)?)
        } else {
            Leaves::anchored(instance, prices.clone(), shared_plan(instance, prices.is_some(), budget).1, budget, stop)?
        };
        Ok(planted.and_then(|planted| Self::grown(instance, planted, stop)))
    }

    /// Gives every leaf its first goal.
    pub(super) fn grown(
        instance: &Instance,
        (mut shared, leaves): (SharedFields, Leaves),
        stop: &Stop,
    ) -> Option<Self> {
        let trips = Vec::from_iter(Agent::all(instance.agents()).zip(instance.tasks().iter().copied()));
        let ways = leaves.grow(&mut shared, instance, &trips, stop)?;
        let (fields, bounds) = ways.iter().map(|way| (way.field, way.remaining)).unzip();
        let (bytes, prices) = (shared.bytes(), shared.prices.clone());
        Some(Self {
            leaves: Some(Arc::new(leaves)),
            ..Self::of(instance, Built { store: Store::Shared(shared), fields, bounds }, bytes, prices)
        })
    }

    /// A copy of changing fields, whose goals can change apart from these.
    pub(crate) fn forked(&self) -> Self {
        let store = match &self.built.store {
            Store::Shared(shared) => Store::Shared(shared.clone()),
            Store::Live(live) => Store::Live(live.clone()),
            _ => unreachable!("no other fields change"),
        };
        let built = Built { store, fields: self.built.fields.clone(), bounds: self.built.bounds.clone() };
        Self {
            leaves: self.leaves.clone(),
            serial: self.serial,
            ..Self::of(&self.instance, built, self.bytes, self.prices.clone())
        }
    }

    /// Gives some agents, in rising order, new goals that they can reach from the starts of their trips. Returns each
    /// one's goal, and the hundredths that it has to go. Live fields tell those only once they are renewed.
    pub(crate) fn retarget(&mut self, trips: &[(Agent, Task)]) -> Vec<(Goal, i32)> {
        if let Store::Live(live) = &mut self.built.store {
            trips.iter().for_each(|&(agent, trip)| live.set_destination(agent, trip.goal));
            return trips.iter().map(|&(agent, _)| (live.goal(agent), 0)).collect();
        }
        let (Some(leaves), Store::Shared(shared)) = (&self.leaves, &mut self.built.store) else {
            unreachable!("only changing fields get new goals")
        };
        let ways = Stop::never_came(leaves.grow(shared, &self.instance, trips, &Stop::default()));
        let both = trips.iter().zip(ways);
        both.map(|((_, trip), way)| (Goal { point: trip.goal, field: way.field }, way.remaining.min(1 << 30) as i32))
            .collect()
    }
}
