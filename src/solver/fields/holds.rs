//! The agents that the steering head holds back.

use serde::{Deserialize, Serialize};

use crate::network::steering::AgentOrders;
use crate::pibt::Executor;
use crate::world::{Agent, Bonus, Move};

/// It puts the wait before every move. An agent that is pushed still gives way.
const WAITING: Bonus = Bonus { moves: [Move::WAIT; 4], amounts: [1000, 0, 0, 0] };

/// Each one's number, and the step at which it goes on. Part of a checkpoint.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Holds(Vec<(u32, u64)>);

impl Holds {
    /// `orders` are by slot, and the next renewal is `interval` steps away.
    pub(super) fn new(executor: &Executor, orders: &[AgentOrders], interval: u64) -> Self {
        let steps = orders.iter().map(|orders| (orders.hold * interval as f32).round() as u64);
        let held = executor.slots().zip(steps).filter(|&(slot, steps)| steps > 0 && !executor.is_settled(slot));
        Self(held.map(|(slot, steps)| (executor.agent(slot).0, executor.steps() + steps)).collect())
    }

    pub(super) fn fits(&self, agents: usize) -> bool {
        self.0.iter().all(|&(agent, _)| (agent as usize) < agents)
    }

    pub(crate) fn release_all(&mut self) {
        self.0.clear();
    }

    /// Has those who are still held wait in the coming step, whatever other bonus they had.
    pub(crate) fn apply(&mut self, executor: &mut Executor) {
        executor.prepare_step();
        self.0.retain(|&(_, release)| release > executor.steps());
        for &(agent, _) in &self.0 {
            executor.set_bonus(executor.slot(Agent(agent)), WAITING);
        }
    }
}
