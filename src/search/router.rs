//! What it takes to replan one agent among the others.

use super::path::Path;
use crate::support::random::Random;
use crate::world::Agent;
use crate::world::Cell;

/// Asks for an agent's cheapest path to its goal. Costs are in hundredths.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    pub(crate) agent: Agent,
    pub(crate) start: Cell,
    /// The most that the path may cost, tolls included.
    pub(crate) limit: u32,
    /// How often the path may run into other agents, which must then be replanned.
    pub(crate) collisions: u8,
    /// The price of each collision.
    pub(crate) toll: u32,
    /// The share, in hundredths, of a parked agent's time at rest that is added to the toll for running into it.
    pub(crate) rest_share: u32,
}

/// Holds paths that do not conflict, and finds new ones among them.
pub(crate) trait Router {
    /// Reserves a path that is in conflict with none.
    fn lay(&mut self, agent: Agent, path: &Path);

    /// Gives up a path that was laid.
    fn lift(&mut self, agent: Agent, path: &Path);

    /// Adds to `found` the agents that a path which is not laid runs into, each once.
    fn conflicts(&mut self, path: &Path, found: &mut Vec<Agent>);

    /// A path for an agent that has been lifted.
    fn route(&mut self, request: Request, random: &mut Random) -> Option<Path>;

    /// The work done so far, in units of about one node of a best-first search.
    fn work(&self) -> u64;
}

pub(crate) fn add_once(found: &mut Vec<Agent>, agent: Agent) {
    if !found.contains(&agent) {
        found.push(agent);
    }
}
