//! Building live fields, and all that can change in them.

use std::sync::Arc;

use super::live::{LiveFields, LiveRecord, Notice, Whereabouts};
use super::{Built, Distances, Prices, Store};
use crate::Result;
use crate::world::{Agent, Instance, Point};

impl Built<Store> {
    /// Each agent's field has the agent's number, and tells nothing before the first renewal.
    fn number_fields(&mut self, agents: usize) {
        (self.fields, self.bounds) = ((0..agents as u32).collect(), vec![0; agents]);
    }
}

impl Distances {
    /// Live fields, in at most `budget` bytes. The prices must hold the tolls of the zones.
    pub(crate) fn new_live(instance: &Instance, prices: Prices, notice: Notice, budget: u64) -> Result<Self> {
        let prices = Arc::new(prices);
        let live = LiveFields::new(instance, prices.clone(), notice, budget)?;
        let (bytes, store) = (live.bytes(), Store::Live(Box::new(live)));
        let mut built = Built { store, fields: Vec::new(), bounds: Vec::new() };
        built.number_fields(instance.agents());
        Ok(Self::of(instance, built, bytes, Some(prices)))
    }

    #[inline(always)]
    pub(crate) fn live(&self) -> Option<&LiveFields> {
        if let Store::Live(live) = &self.built.store { Some(live) } else { None }
    }

    fn live_mut(&mut self) -> (&mut LiveFields, &Instance) {
        let Store::Live(live) = &mut self.built.store else { unreachable!("only live fields follow such changes") };
        (live, &self.instance)
    }

    /// See [`LiveFields::renew`].
    pub(crate) fn renew_live(&mut self, now: u32, agents: impl Iterator<Item = Whereabouts>) -> Vec<Agent> {
        let (live, instance) = self.live_mut();
        live.renew(instance, now, agents)
    }

    pub(crate) fn set_held(&mut self, point: Point, is_held: bool) {
        let (live, instance) = self.live_mut();
        live.set_held(instance, point, is_held);
    }

    pub(crate) fn set_blocked(&mut self, points: &[Point], is_blocked: bool) {
        points.iter().for_each(|&point| self.instance.set_blocked(point, is_blocked));
        let (live, instance) = self.live_mut();
        live.note_map(instance, points);
    }

    /// Makes room for so many agents in all. Nothing changes if they do not fit.
    pub(crate) fn extend_to(&mut self, agents: usize) -> Result<()> {
        let larger = self.instance.with_tasks(self.instance.tasks().iter().copied().cycle().take(agents).collect());
        let live = self.live_mut().0;
        live.extend(&larger)?;
        (self.bytes, self.instance) = (live.bytes(), larger);
        self.built.number_fields(agents);
        Ok(())
    }

    /// See [`LiveFields::restore`].
    pub(crate) fn restore_live(&mut self, record: &LiveRecord) -> Option<()> {
        self.live_mut().0.restore(record)
    }
}
