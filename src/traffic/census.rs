//! The traffic that is still to come, counted along the routes that the agents' fields give them now.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rayon::prelude::*;

use super::tolls::FLOW_SHARES;
use crate::distance::{Distances, Prices, Probe, directions_of};
use crate::support::memory::huge_zeros;
use crate::support::random::mix;
use crate::support::simd::vectorised;
use crate::support::stop::Stop;
use crate::world::{Cell, Grid, Instance, Move, MoveSet};

/// What the first move of a route adds to a flow. Sums are integers, so their order does not matter.
const ONE: f32 = 256.0;
/// The routes have about so many moves for each free cell at most. Beyond that, only a sample is followed.
const MOVES_A_CELL: f32 = 16.0;
/// A sample of one in so many routes is as good as all.
const TRUSTED_THINNING: f32 = 2.0;
/// A move counts 1/e as much as the first after this share of a journey.
const FORESIGHT: f32 = 0.6;
/// Routes in one parallel task.
const BATCH: usize = 64;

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

/// Visits each move of a way down a priced field, with the places before and after it. The seed chooses among equal ways.
#[inline(always)]
pub(crate) fn follow_route(
    fields: &Distances,
    mut probe: Probe,
    seed: u64,
    mut visit: impl FnMut(&Probe, Move, &Probe),
) {
    let (grid, model) = (fields.instance().grid(), fields.instance().model());
    let mut noise = seed ^ u64::from(probe.cell);
    for _ in 0..grid.free_count() {
        let mut best = MoveSet(fields.likely_best_moves(&probe));
        if model.is_strict() {
            best.0 &= model.valid(grid, probe.cell).0;
        }
        noise = mix(noise);
        let choice = ((noise >> 32) * u64::from(best.size())) >> 32;
        let Some(step) = best.nth(choice as usize) else { return };
        let next = fields.moved(&probe, step);
        visit(&probe, step, &next);
        if next.has_arrived() {
            return;
        }
        probe = next;
    }
}

impl Census {
    /// From 0 to 1: how far a census of an instance can be trusted. Large crowds are only sampled, and their streams change slowly.
    pub(crate) fn trust(instance: &Instance, journey: f32) -> f32 {
        (TRUSTED_THINNING / thinning(instance.grid(), instance.agents(), journey)).min(1.0)
    }

    /// Follows the routes from some places down priced fields. If it is stopped, some are missing.
    pub(crate) fn take(fields: &Distances, places: &[Probe], journey: f32, seed: u64, stop: &Stop) -> Self {
        let grid = fields.instance().grid();
        let stride = thinning(grid, places.len(), journey).ceil();
        let census = Self {
            flows: huge_zeros::<u32>(grid.cell_count() * Prices::directions(grid))
                .into_iter()
                .map(Into::into)
                .collect(),
            passages: (0..grid.cell_count()).map(|_| Default::default()).collect(),
            stride: stride as usize,
            journey,
        };
        places.par_chunks(BATCH * census.stride).filter(|_| !stop.is_due()).for_each(|places| {
            vectorised!(
                #[inline(always)]
                || places.iter().step_by(census.stride).for_each(|&probe| census.follow(fields, probe, seed))
            )
        });
        census
    }

    #[inline(always)]
    fn follow(&self, fields: &Distances, probe: Probe, seed: u64) {
        let directions = Prices::directions(fields.instance().grid());
        let (fading, mut weight) = (1.0 - 1.0 / (FORESIGHT * self.journey).max(2.0), ONE);
        follow_route(
            fields,
            probe,
            seed,
            #[inline(always)]
            |from, step, to| {
                let flows = &self.flows[from.cell as usize * directions..];
                for direction in directions_of(step) {
                    flows[direction].fetch_add((weight * FLOW_SHARES[step.axes()]) as u32, Relaxed);
                }
                weight *= fading;
                if !to.has_arrived() {
                    self.passages[to.cell as usize].fetch_add(1, Relaxed);
                }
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
