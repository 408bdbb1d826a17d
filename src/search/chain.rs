//! Replans an agent, then those that its new path runs into, and so on: all of them, or none.

use std::collections::VecDeque;

use super::path::Path;
use super::router::{Request, Router};
use super::tail::{Tail, TailContext};
use crate::support::random::Random;
use crate::world::Agent;

/// New paths for a few agents.
pub(crate) type Change = Vec<(Agent, Path)>;

/// How far a chain may go. Costs are in hundredths.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ChainLimits {
    /// The most agents that it may evict.
    pub(crate) evictions: usize,
    /// The most that one path may evict.
    pub(crate) collisions: u8,
    pub(crate) toll: u32,
    /// See [`Request::rest_share`].
    pub(crate) rest_share: u32,
    /// An evicted agent evicts others only if it has no other way, so that two do not evict each other by turns.
    pub(crate) gentle: bool,
    /// How much dearer the plan may become.
    pub(crate) allowance: u32,
}

/// Replans `first`, and whoever it evicts. On success the router holds the change and the caller must bring `tail` up
/// to date; on failure the router is as it was.
pub(crate) fn replan(
    context: &TailContext,
    tail: &Tail,
    router: &mut dyn Router,
    first: Agent,
    limits: ChainLimits,
    random: &mut Random,
) -> Option<Change> {
    let mut waiting = VecDeque::from([first]);
    let (mut change, mut evicted) = (Change::new(), Vec::new());
    // `credit` is the allowance plus what the new paths have saved so far.
    let (mut credit, mut evictions) = (i64::from(limits.allowance), limits.evictions);
    router.lift(first, &tail.path(context, first));
    while let Some(&agent) = waiting.front() {
        // 1. Route the next agent. Its path may cost what its old one did, plus the credit.
        let old = tail.path(context, agent);
        let Ok(limit) = u64::try_from(credit + i64::from(context.cost(agent, &old))) else { break };
        let request = Request {
            agent,
            start: old.start,
            limit: limit.saturating_sub(u64::from(context.cost_to_stir(agent))).min(u64::from(u32::MAX / 2)) as u32,
            collisions: usize::from(limits.collisions).min(evictions) as u8,
            toll: limits.toll,
            rest_share: limits.rest_share,
        };
        let tries_harmless = limits.gentle && !change.is_empty() && request.collisions > 0;
        let harmless = if tries_harmless { router.route(Request { collisions: 0, ..request }, random) } else { None };
        let Some(path) = harmless.or_else(|| router.route(request, random)) else { break };

        // 2. Lift the agents in its way, and queue them. One that had a new path loses it, and what it saved.
        if request.collisions > 0 {
            router.conflicts(&path, &mut evicted);
        }
        evictions = evictions.saturating_sub(evicted.len());
        for displaced in evicted.drain(..) {
            if let Some(index) = change.iter().position(|&(other, _)| other == displaced) {
                let (_, path) = change.swap_remove(index);
                credit -= tail.saving(context, displaced, &path);
                router.lift(displaced, &path);
            } else {
                router.lift(displaced, &tail.path(context, displaced));
            }
            waiting.push_back(displaced);
        }

        // 3. Lay the path.
        credit += tail.saving(context, agent, &path);
        router.lay(agent, &path);
        change.push((agent, path));
        waiting.pop_front();
    }

    // 4. Keep the change if everybody has a path within the allowance. Otherwise put the old paths back.
    if waiting.is_empty() && credit >= 0 {
        return Some(change);
    }
    change.iter().for_each(|(agent, path)| router.lift(*agent, path));
    change
        .iter()
        .map(|&(agent, _)| agent)
        .chain(waiting)
        .for_each(|agent| router.lay(agent, &tail.path(context, agent)));
    None
}
