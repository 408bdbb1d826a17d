//! What is left of each agent's way. Knows the world and nothing else.
//!
//! The planner never needs a remaining cost itself, only how moves compare. So fields answer with *slack*: the
//! move's cost plus the change in remaining cost, which is 0 along a best path and 100 for a wait. It is the paper's
//! key K less a constant. Slack only *orders* moves. To *count* what remains, ask [`Distances::remaining_change`].
//!
//! Fields are asked by [`Goal`]. Which agent has which goal is the executor's business. Their kinds do not show outside this
//! folder, except in the copy for a GPU (`packed`).

mod alone;
mod anchors;
mod batch;
mod bounds;
mod building;
mod changing;
mod columns;
mod corridor;
mod enclosures;
mod exact;
mod first_move;
mod height;
mod hop_search;
mod hops;
mod label_cache;
mod labels;
mod layout;
mod live;
mod live_changes;
mod open;
pub(crate) mod packed;
pub(crate) mod patch;
mod prices;
mod queries;
mod reader;
mod relax;
mod shared;
mod sizing;
mod spent;
mod sweep;
#[cfg(test)]
pub(crate) mod tests;
mod tree;
mod way_search;
mod window;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub(crate) use self::alone::WayFinder;
pub(crate) use self::batch::z_order;
use self::changing::Leaves;
use self::columns::ColumnFields;
use self::corridor::CorridorFields;
use self::exact::ExactFields;
pub(crate) use self::first_move::{Intent, Walkers};
pub(crate) use self::label_cache::LabelCache;
pub(crate) use self::live::{Closure, Closures, LiveFields, LiveRecord, Notice, Whereabouts};
pub(crate) use self::prices::{MAX_PRICE, Prices, PricesRecord, directions_of};
pub(crate) use self::reader::FieldReader;
use self::shared::SharedFields;
#[cfg(test)]
pub(crate) use self::sizing::SHARED_LIMIT;
pub(crate) use self::spent::SpentLabels;
use crate::world::{Agent, Cell, Instance, Move, Point, open_cost};

/// The slack of each move by its code, in hundredths. It means nothing for a move that the map does not allow.
pub(crate) type Slack = [u16; 32];

/// Of a move along one, two and three axes.
const CENTI_COSTS: [u16; 3] = [COSTS[14], COSTS[17], COSTS[26]];
/// By move code.
const COSTS: [u16; 32] = {
    let mut costs = [0; 32];
    let mut code = 0;
    while code < 32 {
        costs[code] = Move(code as u8).centi_cost() as u16;
        code += 1;
    }
    costs
};

/// By how many hundredths a move with this slack changes the cost that remains, where there are no prices.
#[inline(always)]
fn unpriced_change(step: Move, slack: u16) -> i16 {
    slack as i16 - step.centi_cost() as i16
}

/// How the remaining cost is estimated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Heuristic {
    /// Exact fields where they fit in memory, shared ones where they do not, and corridors for a few agents on a large map
    #[default]
    Auto,
    /// One exact field for each goal
    Exact,
    /// The paper's column bound as printed, which can strand agents
    Columns,
}

/// A goal with the field that ends at it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Goal {
    pub(crate) point: Point,
    pub(crate) field: u32,
}

/// A place on the way to a goal: all that a field needs to know to answer.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Probe {
    pub(crate) goal: Goal,
    /// The field that serves this place, from [`Distances::probe`] or [`Distances::follow`]. With shared fields it is
    /// the goal's own only near the goal.
    pub(crate) field: u32,
    pub(crate) cell: Cell,
    pub(crate) here: Point,
}

impl Probe {
    #[inline(always)]
    pub(crate) fn has_arrived(&self) -> bool {
        self.here == self.goal.point
    }
}

struct Built<T> {
    store: T,
    /// By task, the field that ends at its goal.
    fields: Vec<u32>,
    /// By task, a lower bound on its cost in hundredths.
    bounds: Vec<u32>,
}

impl<T> Built<T> {
    fn map<U>(self, wrap: impl FnOnce(T) -> U) -> Built<U> {
        Built { store: wrap(self.store), fields: self.fields, bounds: self.bounds }
    }
}

enum Store {
    Exact(ExactFields),
    Shared(SharedFields),
    Columns(ColumnFields),
    Corridors(CorridorFields),
    Live(Box<LiveFields>),
}

/// The fields of all agents of an instance.
pub(crate) struct Distances {
    instance: Instance,
    built: Built<Store>,
    bytes: u64,
    prices: Option<Arc<Prices>>,
    /// Only for a lifelong problem.
    leaves: Option<Arc<Leaves>>,
    serial: u64,
}

impl Distances {
    /// A number that no other fields of this process have, for whoever keeps a copy.
    pub(crate) fn serial(&self) -> u64 {
        self.serial
    }

    pub(crate) fn instance(&self) -> &Instance {
        &self.instance
    }

    #[inline(always)]
    pub(crate) fn prices(&self) -> Option<&Prices> {
        self.prices.as_deref()
    }

    /// By task, a lower bound on its cost in hundredths.
    pub(crate) fn bounds(&self) -> &[u32] {
        &self.built.bounds
    }

    /// Whether slack is that of true shortest paths.
    pub(crate) fn is_exact(&self) -> bool {
        matches!(self.built.store, Store::Exact(_)) && self.prices.is_none()
    }

    pub(crate) fn kind(&self) -> &'static str {
        match self.built.store {
            Store::Exact(_) => "exact",
            Store::Shared(_) if self.leaves.as_deref().is_some_and(Leaves::are_whole) => "exact",
            Store::Shared(_) => "shared",
            Store::Columns(_) => "columns",
            Store::Corridors(_) => "corridors",
            Store::Live(_) => "live",
        }
    }

    /// The memory that the fields keep.
    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// The goal that the instance gives an agent. It is of no use once that agent has had another.
    pub(crate) fn goal_of_task(&self, agent: Agent) -> Goal {
        Goal { point: self.instance.tasks()[agent].goal, field: self.built.fields[agent] }
    }

    /// No plan for the instance costs this agent less.
    pub(crate) fn lower_bound(&self, agent: Agent) -> f64 {
        let task = self.instance.tasks()[agent];
        // In its place, changing fields keep an estimate that may include tolls.
        let found = if self.instance.is_lifelong() { 0 } else { self.built.bounds[agent] };
        open_cost(task.start, task.goal, self.instance.moves()).max(f64::from(found) / 100.0)
    }

    /// No plan for the instance costs less.
    pub(crate) fn total_lower_bound(&self) -> f64 {
        (0..self.instance.agents()).map(|agent| self.lower_bound(Agent::new(agent))).sum()
    }

    /// Where the count of an agent's remaining cost begins, in hundredths. With shared fields and no prices it is the
    /// cost on an empty map, which the order of priority and the weights were tuned with.
    pub(crate) fn remaining_at_start(&self, agent: Agent) -> i32 {
        let task = self.instance.tasks()[agent];
        let cost = match (&self.built.store, &self.prices) {
            _ if self.instance.is_lifelong() => return self.built.bounds[agent].min(1 << 30) as i32,
            (Store::Shared(_), None) => open_cost(task.start, task.goal, self.instance.moves()),
            _ => self.lower_bound(agent),
        };
        (cost * 100.0) as i32
    }

    /// No way from this point to the goal costs less.
    pub(crate) fn bound_from(&self, goal: Goal, point: Point) -> f64 {
        let walked = if self.is_exact() { self.remaining(goal, self.instance.grid().cell(point)) } else { 0 };
        open_cost(point, goal.point, self.instance.moves()).max(f64::from(walked) / 100.0)
    }
}
