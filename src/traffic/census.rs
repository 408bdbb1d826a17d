//! The traffic that is still to come, counted along the routes that the agents' fields give them now.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rayon::prelude::*;

use super::tolls::FLOW_SHARES;
use super::walk::{Walker, follow_routes};
use crate::distance::{Distances, Prices, Probe, directions_of, z_order};
use crate::support::memory::{huge_zeros, prefetch};
use crate::support::simd::vectorised;
use crate::support::stop::Stop;
use crate::world::{Cell, Grid, Instance};

/// What the first move of a route adds to a flow. Sums are integers, so their order does not matter.
const ONE: f32 = 256.0;
/// The routes have about so many moves for each free cell at most. Beyond that, only a sample is followed.
const MOVES_A_CELL: f32 = 16.0;
/// A sample of one in so many routes is as good as all.
const TRUSTED_THINNING: f32 = 2.0;
/// A thinner one still has as many moves for each cell, so it is worth at least this much.
const LEAST_TRUST: f32 = 0.5;
/// A move counts 1/e as much as the first after this share of a journey.
const FORESIGHT: f32 = 0.6;
/// Routes in one parallel task.
const BATCH: usize = 128;

/// The sums over all routes.
pub(crate) struct Census {
    /// By cell and direction. A move counts the less the later it comes.
    flows: Vec<AtomicU32>,
    /// By cell, the routes that pass it and do not end there.
    passages: Vec<AtomicU32>,
    /// One in so many routes was followed.
    stride: usize,
    /// The moves of a typical whole journey.
    pub(crate) journey: f32,
}

/// By how many times so many routes exceed those that a census follows; 1 at least.
fn thinning(grid: &Grid, routes: usize, journey: f32) -> f32 {
    (routes as f32 * journey / (MOVES_A_CELL * grid.free_count() as f32)).max(1.0)
}

impl Census {
    /// From 0 to 1: how like a whole census that of an instance is. Large crowds are only sampled.
    pub(crate) fn wholeness(instance: &Instance, journey: f32) -> f32 {
        (TRUSTED_THINNING / thinning(instance.grid(), instance.agents(), journey)).min(1.0)
    }

    /// Up to 1: how far its flows can be trusted.
    pub(crate) fn trust(instance: &Instance, journey: f32) -> f32 {
        Self::wholeness(instance, journey).max(LEAST_TRUST)
    }

    /// Follows the routes from some places down priced fields. If it is stopped, some are missing.
    pub(crate) fn take(fields: &Distances, places: &[Probe], journey: f32, seed: u64, stop: &Stop) -> Self {
        let grid = fields.instance().grid();
        let stride = thinning(grid, places.len(), journey).ceil();
        let zeros = |count: usize| Vec::from_iter(huge_zeros::<u32>(count).into_iter().map(AtomicU32::new));
        let census = Self {
            flows: zeros(grid.cell_count() * Prices::directions(grid)),
            passages: zeros(grid.cell_count()),
            stride: stride as usize,
            journey,
        };
        let fading = 1.0 - 1.0 / (FORESIGHT * journey).max(2.0);
        let weights = std::iter::successors(Some(ONE), |weight| Some(weight * fading));
        let weights = Vec::from_iter(weights.take_while(|&weight| weight >= 1.0));
        // Routes to neighbouring goals read the same fields, and end on the same cells.
        let mut starts = Vec::from_iter(places.iter().copied().step_by(census.stride));
        starts.par_sort_by_cached_key(|probe| z_order(probe.goal.point));
        starts.par_chunks(BATCH).filter(|_| !stop.is_due()).for_each(|starts| {
            vectorised!(
                #[inline(always)]
                || census.follow(fields, starts, &weights, seed)
            )
        });
        census
    }

    /// `weights` are by the moves made so far. Later moves add nothing to a flow.
    #[inline(always)]
    fn follow(&self, fields: &Distances, starts: &[Probe], weights: &[f32], seed: u64) {
        let directions = Prices::directions(fields.instance().grid());
        follow_routes(
            fields,
            starts,
            seed,
            #[inline(always)]
            |probe| {
                prefetch(&self.flows, probe.cell as usize * directions);
                prefetch(&self.passages, probe.cell as usize);
            },
            #[inline(always)]
            |&Walker { probe, moves_made, .. }, step| {
                let flows = &self.flows[probe.cell as usize * directions..];
                let weight = weights.get(moves_made as usize).copied().unwrap_or(0.0);
                for direction in directions_of(step) {
                    flows[direction].fetch_add((weight * FLOW_SHARES[step.axes()]) as u32, Relaxed);
                }
                self.passages[probe.cell as usize].fetch_add((moves_made > 0).into(), Relaxed);
            },
        );
    }

    /// How many routes pass a cell, other than one that ends there.
    pub(crate) fn passing(&self, cell: Cell) -> f32 {
        self.passages[cell as usize].load(Relaxed) as f32 * self.stride as f32
    }

    /// By cell and direction, the moves of all agents.
    pub(super) fn flows(&self) -> Vec<f32> {
        self.flows.iter().map(|flow| flow.load(Relaxed) as f32 * (self.stride as f32 / ONE)).collect()
    }
}
