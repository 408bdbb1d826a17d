//! Sees to it that no agent of a lifelong run waits for ever.
//!
//! The agent that has made no progress for longest gets an *escort*: until it arrives, it takes the next move of its way
//! before anybody else chooses. Its push succeeds if that move lies on a cycle, or if there is an empty cell beyond it
//! (Okumura et al., 2022). Otherwise it stands before a full dead end, and a local search finds it a passage. If there is
//! none, the agent is *stranded*.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::ending::LocalSolution;
use super::local::passage;
use super::script::Script;
use crate::distance::LiveFields;
use crate::pibt::{Executor, LIFELONG_PATIENCE, Progress, Slot};
use crate::world::{Agent, Point};

/// The steps without progress after which an agent is escorted. By then its priority has long been among the highest.
const PATIENCE: u16 = 2 * LIFELONG_PATIENCE;
/// Steps between two looks for such an agent.
const LOOK_EVERY: u64 = 8;
/// Steps until a stranded agent is tried again, as the others may have made room.
const RETRY_AFTER: u64 = 256;

/// Part of a checkpoint. A change here needs a new planner revision.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Escort {
    /// The agent, and the goal that it is escorted to.
    escorted: Option<(u32, Point)>,
    script: Script,
    /// By agent, the step in which it was found stranded.
    stranded: BTreeMap<u32, u64>,
    pub(crate) counts: EscortCounts,
}

/// The escorts so far, and the passages that they needed. Its keys are those of `--json`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct EscortCounts {
    escorts: u64,
    passages: u64,
}

impl Escort {
    /// Whether it names only agents and cells of this executor.
    pub(crate) fn fits(&self, executor: &Executor) -> bool {
        let mut named = self.stranded.keys().chain(self.escorted.as_ref().map(|(agent, _)| agent));
        self.script.fits(executor) && named.all(|&agent| (agent as usize) < executor.instance().agents())
    }

    /// The agents that cannot go on to goals that they have never reached, in rising order.
    pub(crate) fn stranded<'a>(&'a self, executor: &'a Executor) -> impl Iterator<Item = Agent> + 'a {
        let agents = self.stranded.keys().copied().map(Agent);
        agents.filter(|&agent| {
            is_overdue(executor, executor.slot(agent)) && executor.progress(executor.slot(agent)).arrival == 0
        })
    }

    /// Makes one step. A search may take so many bytes.
    pub(crate) fn step(&mut self, executor: &mut Executor, memory: u64) {
        executor.prepare_step();
        let is_on_its_way = |&(agent, goal): &(u32, Point)| {
            let slot = executor.slot(Agent(agent));
            executor.goal(slot).point == goal && !executor.is_settled(slot) && !is_excused(executor, slot)
        };
        self.escorted = self.escorted.filter(is_on_its_way);
        if self.escorted.is_none() {
            self.script = Script::default();
            if executor.steps().is_multiple_of(LOOK_EVERY) {
                self.choose(executor);
            }
        }
        let Some((agent, _)) = self.escorted else { return executor.step() };
        let slot = executor.slot(Agent(agent));
        let next = executor.distances().descent(executor.probe(slot)).next();
        if self.script.step(executor) || next.is_some_and(|(step, _)| executor.try_step(&[(slot, step)])) {
            return;
        }
        // A dwell ends soon, so it is no reason to search, or to give up.
        if next.and_then(|(_, cell)| executor.occupant(cell)).is_some_and(|ahead| is_dwelling(executor, ahead)) {
            return executor.step();
        }
        let found = passage(executor, slot, memory as usize).filter(|paths| keeps_to_one_ways(executor, paths));
        self.script = Script::new(executor, Vec::from_iter(found));
        let must_wait = self.script.cast().any(|agent| is_dwelling(executor, executor.slot(agent)));
        if self.script.step(executor) {
            self.counts.passages += 1;
            self.stranded.remove(&agent);
            return;
        } else if !must_wait {
            self.stranded.insert(agent, executor.steps());
            self.escorted = None;
        }
        executor.step();
    }

    /// One that is pushed off its goal again and again joins the end of the queue each time.
    fn choose(&mut self, executor: &Executor) {
        self.stranded.retain(|&agent, _| is_overdue(executor, executor.slot(Agent(agent))));
        let may_try = |&slot: &Slot| {
            self.stranded.get(&executor.agent(slot).0).is_none_or(|&since| executor.steps() >= since + RETRY_AFTER)
        };
        let urgency = |&slot: &Slot| {
            let Progress { stuck, arrival, .. } = executor.progress(slot);
            ((executor.steps() - u64::from(arrival)).min(stuck.into()), executor.agent(slot))
        };
        let chosen = executor.active().filter(|&slot| is_overdue(executor, slot)).filter(may_try).max_by_key(urgency);
        self.escorted = chosen.map(|slot| (executor.agent(slot).0, executor.goal(slot).point));
        self.counts.escorts += u64::from(chosen.is_some());
    }
}

fn is_overdue(executor: &Executor, slot: Slot) -> bool {
    !executor.is_settled(slot) && executor.progress(slot).stuck >= PATIENCE
}

fn is_dwelling(executor: &Executor, slot: Slot) -> bool {
    executor.is_pinned(slot) && !executor.is_held(slot)
}

/// Whether an agent is held, or waits for a zone to open.
fn is_excused(executor: &Executor, slot: Slot) -> bool {
    let waits = |live: &LiveFields| live.waits_for_a_zone(executor.agent(slot), executor.position(slot));
    executor.is_held(slot) || executor.distances().live().is_some_and(waits)
}

/// The search for a passage knows no zones.
fn keeps_to_one_ways(executor: &Executor, paths: &LocalSolution) -> bool {
    let Some(live) = executor.distances().live() else { return true };
    let mut stays = paths.iter().flat_map(|(agent, path)| path.stays(*agent, executor.instance().grid()));
    !stays.any(|(cell, stay)| live.is_wrong_way(cell, stay.exit))
}
