//! Who has just reached a goal.

use crate::pibt::Executor;
use crate::world::Agent;

/// An agent arrives once for each goal: after the first step that ends with it there.
pub(crate) struct Arrivals {
    /// By agent, whether that is still to come.
    is_awaited: Vec<bool>,
    /// Of the last step, in rising order.
    latest: Vec<Agent>,
}

impl Arrivals {
    pub(crate) fn new(agents: usize) -> Self {
        Self { is_awaited: vec![true; agents], latest: Vec::with_capacity(agents) }
    }

    /// To be called when an agent gets a new goal.
    pub(crate) fn expect(&mut self, agent: Agent) {
        self.is_awaited.resize(self.is_awaited.len().max(agent.index() + 1), false);
        self.is_awaited[agent] = true;
    }

    /// To be called after each step.
    pub(crate) fn look(&mut self, executor: &Executor) {
        let settled =
            executor.slots().filter(|&slot| executor.is_at_destination(slot)).map(|slot| executor.agent(slot));
        self.latest.clear();
        self.latest.extend(settled.filter(|&agent| std::mem::take(&mut self.is_awaited[agent])));
        self.latest.sort_unstable();
    }

    /// To be called when that step turns out to have ended elsewhere.
    pub(crate) fn look_again(&mut self, executor: &Executor) {
        self.latest.iter().for_each(|&agent| self.is_awaited[agent] = true);
        self.look(executor);
    }

    pub(crate) fn latest(&self) -> &[Agent] {
        &self.latest
    }
}
