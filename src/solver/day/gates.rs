//! Who enters the map when. Agents that share a start queue there in the order of their departures.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use serde::{Deserialize, Serialize};

use crate::pibt::Executor;
use crate::world::Cell;

/// The agents that are not on the map yet, by their numbers. Part of a checkpoint: a change here needs a new planner revision.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Gates {
    /// Each with the time from which it may join the queue at its start, and that start.
    coming: BTreeSet<(u32, usize, Cell)>,
    queues: BTreeMap<Cell, VecDeque<usize>>,
    /// The starts at which nobody enters for now.
    pub(super) shut: BTreeSet<Cell>,
}

impl Gates {
    pub(super) fn expect(&mut self, agent: usize, start: Cell, time: u32) {
        self.coming.insert((time, agent, start));
    }

    /// Puts an agent that has been taken off the map at the head of its queue.
    pub(super) fn put_back(&mut self, agent: usize, start: Cell) {
        self.queues.entry(start).or_default().push_front(agent);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.coming.is_empty() && self.queues.is_empty()
    }

    /// Those at which somebody waits.
    pub(super) fn starts(&self) -> impl Iterator<Item = Cell> {
        self.queues.keys().copied()
    }

    pub(super) fn next_departure(&self) -> Option<u32> {
        self.coming.first().map(|&(time, ..)| time)
    }

    /// The agents that enter now, and the starts that are taken, which the coming step should clear. So an agent that takes off
    /// and one that lands on the same cell take turns.
    pub(super) fn admit(
        &mut self,
        executor: &Executor,
        is_barred: impl Fn(usize) -> bool,
        now: u32,
    ) -> (Vec<usize>, Vec<Cell>) {
        while self.next_departure().is_some_and(|time| time <= now)
            && let Some((_, agent, start)) = self.coming.pop_first()
        {
            self.queues.entry(start).or_default().push_back(agent);
        }
        let (mut entering, mut taken) = (Vec::new(), Vec::new());
        self.queues.retain(|&start, queue| {
            if self.shut.contains(&start) || queue.front().is_some_and(|&agent| is_barred(agent)) {
                return true;
            }
            match executor.occupant(start) {
                Some(_) => taken.push(start),
                None => entering.extend(queue.pop_front()),
            }
            !queue.is_empty()
        });
        (entering, taken)
    }
}
