//! Shares the steps of a plan among lanes.
//!
//! A step can be checked knowing only the positions before it, so each core takes its own stretch of time. A lane that is
//! done takes over the second half of what another has left, so that all end together.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;

use super::rules::{GROUP, MoveRules};
use super::tuned::{Lane, moving};
use crate::plan::report::Tally;
use crate::plan::{AuditReport, Recording};
use crate::world::{Cell, Move};
use crate::{Error, Instance, Result};

/// The least work that is worth another thread.
pub(super) const MOVES_PER_LANE: usize = 1 << 16;
/// The most memory that the lanes take: so much in all, or so much for each thread if that is more.
const MOST_BYTES: u64 = 1 << 30;
const MOST_BYTES_A_THREAD: u64 = 64 << 20;
/// The stored steps that are unpacked at a time for each lane. With fewer, placing its agents would cost much.
const STRETCH: usize = 24;
/// Placing a lane's agents takes as long as a few steps, so it takes over no fewer than these.
const FEWEST_TAKEN_OVER: usize = 4;

/// Cuts steps into at most `lanes` stretches of about equal work, and gives the step at which each ends.
fn share_out(steps: &[u8], agents: usize, lanes: usize) -> Vec<usize> {
    let count = steps.len() / agents;
    if lanes == 1 {
        return vec![count];
    }
    // A sample of the agents shows well enough how many move. A step in which none does still takes some time.
    let of_group = |codes: &[u8]| codes.len().div_ceil(16) + moving(codes).count_ones() as usize;
    let work = |codes: &[u8]| codes.chunks(GROUP).step_by(agents.div_ceil(64 * GROUP)).map(of_group).sum::<usize>();
    let total: usize = steps.chunks(agents).map(work).sum();
    let (mut ends, mut done) = (Vec::new(), 0);
    for (step, codes) in steps.chunks(agents).enumerate() {
        done += work(codes);
        if done * lanes >= total * (ends.len() + 1) {
            ends.push(step + 1);
        }
    }
    ends
}

/// Steps of a run for one lane to check.
struct Stretch {
    /// Where the agents stand before the step `known`, which is not after the first of `steps`.
    cells: Vec<Cell>,
    known: usize,
    steps: Range<usize>,
}

/// The check of one run of steps.
struct Relay<'a> {
    rules: &'a MoveRules<'a>,
    first_step: usize,
    run: &'a [u8],
    agents: usize,
    /// The fewest steps that a lane takes over.
    fewest: usize,
    idle: Mutex<Vec<Lane>>,
    /// Where the agents stand after the run, once that is known.
    ends: Mutex<Vec<Cell>>,
    has_failed: AtomicBool,
}

fn locked<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Relay<'_> {
    fn codes(&self, steps: Range<usize>) -> &[u8] {
        &self.run[steps.start * self.agents..steps.end * self.agents]
    }

    fn start<'s>(&'s self, scope: &rayon::Scope<'s>, mut lane: Lane, stretch: Stretch) {
        scope.spawn(move |scope| match self.check(scope, &mut lane, stretch) {
            Some(()) => locked(&self.idle).push(lane),
            None => self.has_failed.store(true, Ordering::Relaxed),
        });
    }

    /// `None` is a violation, in this stretch or another.
    fn check<'s>(&'s self, scope: &rayon::Scope<'s>, lane: &mut Lane, stretch: Stretch) -> Option<()> {
        let Stretch { mut cells, known, mut steps } = stretch;
        self.rules.skip(&mut cells, self.codes(known..steps.start));
        lane.place(self.rules, &cells)?;
        drop(cells);
        while let Some(step) = steps.next() {
            (!self.has_failed.load(Ordering::Relaxed)).then_some(())?;
            lane.step(self.rules, (self.first_step + step + 1) as u32, self.codes(step..step + 1))?;
            let helper = if steps.len() >= 2 * self.fewest { locked(&self.idle).pop() } else { None };
            if let Some(helper) = helper {
                let later = steps.end - steps.len() / 2..steps.end;
                steps.end = later.start;
                self.start(scope, helper, Stretch { cells: lane.cells.clone(), known: steps.start, steps: later });
            }
        }
        if steps.end * self.agents == self.run.len() {
            locked(&self.ends).clone_from(&lane.cells);
        }
        Some(())
    }

    /// Checks the run for agents that begin on `cells`, and returns the lanes and where the agents end.
    fn clear(self, mut lanes: Vec<Lane>, mut cells: Vec<Cell>) -> Option<(Vec<Lane>, Vec<Cell>)> {
        // 1. Find where the agents stand at the start of each stretch.
        let mut stretches: Vec<Stretch> = Vec::new();
        for end in share_out(self.run, self.agents, lanes.len()) {
            let earlier = stretches.last().map_or(0..0, |stretch| stretch.steps.clone());
            self.rules.skip(&mut cells, self.codes(earlier.clone()));
            stretches.push(Stretch { cells: cells.clone(), known: earlier.end, steps: earlier.end..end });
        }

        // 2. Check the stretches side by side. A lane whose agents are in place already takes the first.
        let in_place = lanes.iter().position(|lane| lane.cells == stretches[0].cells);
        lanes.swap(0, in_place.unwrap_or(0));
        *locked(&self.idle) = lanes.split_off(stretches.len());
        rayon::scope(|scope| {
            lanes.into_iter().zip(stretches).for_each(|(lane, stretch)| self.start(scope, lane, stretch));
        });
        let outcome = (std::mem::take(&mut *locked(&self.idle)), std::mem::take(&mut *locked(&self.ends)));
        (!self.has_failed.into_inner()).then_some(outcome)
    }
}

/// The report of a valid plan, and `None` for any other. Lanes after the first must fit into `spare_bytes`.
pub(super) fn clear(
    instance: &Instance,
    recording: &Recording,
    moves_per_lane: usize,
    spare_bytes: u64,
) -> Result<Option<AuditReport>> {
    let (grid, agents, threads) = (instance.grid(), instance.agents(), rayon::current_num_threads());
    let rules = MoveRules::new(instance);
    // A lane takes a bit for each cell, and for each agent its moves and about 32 bytes in lists.
    let most_bytes = spare_bytes.min(MOST_BYTES.max(MOST_BYTES_A_THREAD * threads as u64));
    let affordable = 1 + most_bytes as usize / (grid.cell_count() / 8 + (STRETCH + 32) * agents);
    let useful = agents * recording.steps() / moves_per_lane;
    let mut lanes = Vec::new();
    lanes.resize_with(threads.min(affordable).min(useful).max(1), Lane::default);
    let mut cells: Vec<Cell> =
        instance.tasks().par_iter().with_min_len(MOVES_PER_LANE).map(|task| grid.cell(task.start)).collect();
    let outcome = recording.replay_long_runs::<Option<Error>>(STRETCH * lanes.len(), |first_step, run: &[Move]| {
        let (run, fewest) = (bytemuck::cast_slice(run), FEWEST_TAKEN_OVER.max(moves_per_lane / agents));
        let (idle, ends, has_failed) = Default::default();
        let relay = Relay { rules: &rules, first_step, run, agents, fewest, idle, ends, has_failed };
        (lanes, cells) = relay.clear(std::mem::take(&mut lanes), std::mem::take(&mut cells)).ok_or(None)?;
        Ok(())
    });
    if let Err(cause) = outcome {
        return cause.map_or(Ok(None), Err);
    }
    let tally = Tally {
        moves: [0, 1, 2].map(|axes| lanes.iter().map(|lane| lane.tally.moves[axes]).sum()),
        waits_off_goal: lanes.iter().map(|lane| lane.tally.waits_off_goal).sum(),
    };
    let ends = cells.into_par_iter().with_min_len(MOVES_PER_LANE).map(|cell| grid.point(cell)).collect();
    Ok(Some(AuditReport::new(instance, recording.steps(), tally, ends, &rules.into_arrivals())))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Moves;

    /// One lane begins with all the steps, so the others work only if it hands some over.
    #[test]
    fn idle_lanes_take_over_steps_and_find_what_is_wrong_in_them() {
        let instance = Instance::from_rows(&["...", "..@"], &[([0, 0], [1, 0]), ([0, 1], [0, 1])], Moves::Straight);
        let (rules, starts) = (MoveRules::new(&instance), [[0, 0, 0], [0, 1, 0]].map(|at| instance.grid().cell(at)));
        let to_and_fro = Vec::from_iter((0..41).map(|step| [[14, 13], [12, 13]][step % 2]));
        for fault in [None].into_iter().chain((0..41).map(Some)) {
            let mut steps = to_and_fro.clone();
            fault.into_iter().for_each(|step| steps[step][1] = 16);
            let (idle, (ends, has_failed)) = (Mutex::new(vec![Lane::default(), Lane::default()]), Default::default());
            let run = steps.as_flattened();
            let relay = Relay { rules: &rules, first_step: 0, run, agents: 2, fewest: 2, idle, ends, has_failed };
            let all = Stretch { cells: starts.into(), known: 0, steps: 0..41 };
            rayon::scope(|scope| relay.start(scope, Lane::default(), all));
            assert_eq!(relay.has_failed.load(Ordering::Relaxed), fault.is_some());
            if fault.is_none() {
                let moves = Vec::from_iter(locked(&relay.idle).iter().map(|lane| lane.tally.moves[0]));
                assert!(moves.iter().sum::<u64>() == 41 && moves.iter().all(|&moves| moves < 41), "{moves:?}");
                assert_eq!(*locked(&relay.ends), [starts[0] + 1, starts[1]]);
            }
        }
    }
}
