//! How a step reads the fields: through a cache for each agent, if their kind has any use for one.

use super::label_cache::{CachedProbe, LabelCache};
use super::{Distances, Probe, Slack};
use crate::support::memory::DisjointSlice;
use crate::support::simd::bits_where;
use crate::world::Move;

impl Distances {
    /// [`Self::slack_at`] from a label cache, if that covers the probe.
    #[inline(always)]
    pub(crate) fn cached_slack(&self, cache: &LabelCache, probe: &Probe) -> Option<Slack> {
        Some(self.flat()?.cached_probe(cache, probe)?.slack())
    }
}

/// Gives the same answers as [`Distances`], sooner. An agent is named by the index of its cache.
#[derive(Clone, Copy)]
pub(crate) struct FieldReader<'a> {
    pub(crate) distances: &'a Distances,
    /// As many as [`Distances::caches_for`] says.
    pub(crate) caches: DisjointSlice<'a, LabelCache>,
}

impl FieldReader<'_> {
    /// An answer from an agent's cache, if it has one that covers the probe.
    #[inline(always)]
    fn cached<T>(self, walker: usize, probe: &Probe, ask: impl FnOnce(CachedProbe) -> T) -> Option<T> {
        let fields = self.distances.flat()?;
        self.caches.read(
            walker,
            #[inline(always)]
            |cache| Some(ask(fields.cached_probe(cache, probe)?)),
        )
    }

    /// Starts loading an agent's cache.
    #[inline(always)]
    pub(crate) fn prefetch(self, walker: usize) {
        if self.distances.flat().is_some() {
            self.caches.prefetch(walker);
        }
    }

    #[inline(always)]
    pub(crate) fn slack(self, walker: usize, probe: &Probe) -> Slack {
        if self.distances.flat().is_some()
            && let Some(slack) = self.caches.read(
                walker,
                #[inline(always)]
                |cache| self.distances.cached_slack(cache, probe),
            )
        {
            return slack;
        }
        self.distances.slack_inline(probe)
    }

    /// See [`Distances::remaining_change`].
    #[inline(always)]
    pub(crate) fn remaining_change(self, walker: usize, probe: &Probe, step: Move, slack: u16) -> i16 {
        let cached = match self.distances.prices() {
            Some(_) => self.cached(
                walker,
                probe,
                #[inline(always)]
                |cached| cached.remaining_change(step, slack),
            ),
            None => None,
        };
        cached.unwrap_or_else(|| self.distances.remaining_change(probe, step, slack))
    }

    /// Whether a valid move lowers the cost that remains.
    #[inline]
    pub(crate) fn comes_nearer(self, walker: usize, probe: &Probe, step: Move) -> bool {
        match self.distances.prices() {
            Some(_) => self.remaining_change(walker, probe, step, u16::MAX / 2) < 0,
            None => u32::from(self.distances.slack_at(probe)[step.index()]) < step.centi_cost(),
        }
    }

    /// The moves without slack from `next`, to which `step` leads from `probe`. Some may not be valid.
    #[inline(always)]
    pub(crate) fn best_moves_after(self, walker: usize, probe: &Probe, step: Move, next: &Probe) -> u32 {
        if let Some(fields) = self.distances.lazy() {
            let (step, moves) = fields.course(next, 1);
            return moves << step.index();
        }
        // In a jam it will ask the same in many steps, so it takes the cache that it would need after the move.
        if let Some(fields) = self.distances.flat()
            && self.cached(walker, next, |_| ()).is_none()
        {
            self.caches.set(walker, fields.label_cache(probe, step));
        }
        let cached = self.cached(
            walker,
            next,
            #[inline(always)]
            |cached| cached.best_moves(),
        );
        cached.unwrap_or_else(|| bits_where(&self.distances.slack_at(next), |slack| slack == 0))
    }
}
