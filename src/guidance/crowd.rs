//! What each agent shows to those around it.

use rayon::prelude::*;

use crate::distance::{Distances, Probe, Slack};
use crate::pibt::{Candidates, Executor, Slot};
use crate::support::simd::{bits_where, vectorised};
use crate::world::{Cell, Grid, Move, MoveModel, MoveSet, open_centi_cost};

/// Slots to a parallel task.
const BATCH: usize = 2048;
/// In hundredths: the toll of an agent that has just settled, its growth, and its limit.
const FIRST_TOLL: u32 = 100;
const TOLL_A_STEP: u32 = 40;
const MAX_TOLL: u32 = 3000;

/// The executor's counters, in the units that guidance works in.
pub(crate) trait AgentCounters {
    /// Steps so far.
    fn time(&self) -> u32;
    fn cell(&self, slot: Slot) -> Cell;
    /// Steps since the agent last made progress.
    fn stalled(&self, slot: Slot) -> u32;
    /// h in hundredths.
    fn remaining(&self, slot: Slot) -> u32;
    /// Steps since it arrived; 0 off its goal.
    fn rested(&self, slot: Slot) -> u32;
}

impl AgentCounters for Executor {
    #[inline]
    fn time(&self) -> u32 {
        self.steps() as u32
    }

    #[inline]
    fn cell(&self, slot: Slot) -> Cell {
        self.instance().grid().cell(self.position(slot))
    }

    #[inline]
    fn stalled(&self, slot: Slot) -> u32 {
        self.progress(slot).stuck.into()
    }

    #[inline]
    fn remaining(&self, slot: Slot) -> u32 {
        let tracked = self.progress(slot).remaining.max(0) as u32;
        if self.distances().is_exact() {
            return tracked;
        }
        // With other fields it starts from a bound, and may run out long before the goal.
        tracked.max(open_centi_cost(self.position(slot), self.goal(slot).point, self.instance().moves()))
    }

    #[inline]
    fn rested(&self, slot: Slot) -> u32 {
        if self.is_settled(slot) { self.time().saturating_sub(self.progress(slot).arrival) } else { 0 }
    }
}

/// The moves of an agent from some cell.
pub(super) struct Ways {
    slack: Slack,
    /// Those that the map allows, without the wait.
    pub(super) valid: MoveSet,
    /// Those of them that lie on a shortest path.
    pub(super) best: MoveSet,
}

impl Ways {
    #[inline]
    pub(super) fn slack(&self, step: Move) -> u32 {
        self.slack[step.index()].into()
    }

    /// The first of `moves` with the least slack.
    #[inline]
    pub(super) fn cheapest(&self, moves: MoveSet) -> Option<Move> {
        MoveSet(moves.0 & self.best.0).next().or_else(|| {
            let mut least = u32::MAX;
            for step in moves {
                least = least.min(self.slack(step) << 5 | u32::from(step.0));
            }
            (least != u32::MAX).then_some(Move(least as u8 & 31))
        })
    }
}

/// One agent, as its neighbours see it.
#[derive(Clone, Copy, Debug)]
pub(super) struct AgentView {
    /// Its default move.
    pub(super) intent: Move,
    /// Steps without progress, saturating.
    pub(super) stalled: u8,
    /// What a route pays to pass through it, in hundredths.
    pub(super) toll: u16,
    pub(super) settled: bool,
}

/// An executor between two steps, with what every agent shows to its neighbours.
pub(super) struct Crowd<'a> {
    pub(super) executor: &'a Executor,
    pub(super) grid: &'a Grid,
    pub(super) distances: &'a Distances,
    model: MoveModel,
    /// By slot.
    pub(super) views: &'a [AgentView],
}

/// An agent pays for every step up to its last arrival, so pushing it off its goal costs all the time that it has
/// rested. Only a share is charged, because somebody else may push it later anyway.
fn resting_toll(rested: u32) -> u16 {
    (FIRST_TOLL + TOLL_A_STEP * rested.min(10_000)).min(MAX_TOLL) as u16
}

/// An agent's moves in the executor's own order.
pub(super) fn candidates(executor: &Executor, slot: Slot) -> Candidates {
    vectorised!(
        #[inline(always)]
        || executor.candidates(slot),
    )
}

impl<'a> Crowd<'a> {
    /// Overwrites `views`.
    pub(super) fn new(executor: &'a Executor, views: &'a mut Vec<AgentView>) -> Self {
        let view = |slot: Slot| {
            if executor.is_settled(slot) {
                return AgentView {
                    intent: Move::WAIT,
                    stalled: 0,
                    toll: resting_toll(executor.rested(slot)),
                    settled: true,
                };
            }
            let stalled = executor.stalled(slot).min(255) as u8;
            let intent = candidates(executor, slot).iter().next().map_or(Move::WAIT, |(step, _)| step);
            AgentView { intent, stalled, toll: 0, settled: false }
        };
        let instance = executor.instance();
        (0..instance.agents()).into_par_iter().with_min_len(BATCH).map(Slot::new).map(view).collect_into_vec(views);
        Self { executor, grid: instance.grid(), distances: executor.distances(), model: instance.model(), views }
    }

    pub(super) fn ways(&self, probe: &Probe) -> Ways {
        let (slack, best, valid) = vectorised!(
            #[inline(always)]
            || {
                let slack = self.distances.slack_inline(probe);
                (
                    slack,
                    bits_where(&slack, |slack| slack == 0),
                    self.model.valid(self.grid, probe.cell).without(Move::WAIT),
                )
            },
        );
        let mut ways = Ways { slack, valid, best: MoveSet(best & valid.0) };
        // Only an exact field always has a move without slack. In the others the least counts as none.
        if ways.best.0 == 0
            && !probe.has_arrived()
            && let Some(step) = ways.cheapest(valid)
        {
            let least = slack[step.index()];
            ways.best = MoveSet(1 << step.index());
            valid.for_each(|step| ways.slack[step.index()] -= least);
        }
        ways
    }

    /// Whoever stands on a cell, unless it is the agent in slot `me`.
    #[inline]
    pub(super) fn other(&self, me: Slot, cell: Cell) -> Option<(Slot, AgentView)> {
        self.executor.occupant(cell).filter(|&slot| slot != me).map(|slot| (slot, self.views[slot]))
    }
}
