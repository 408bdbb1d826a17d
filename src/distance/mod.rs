//! What is left of each agent's way. Knows the world and nothing else.
//!
//! The planner never needs a remaining cost itself, only how a move changes it. So fields answer with *slack*: the
//! move's cost plus the change in remaining cost, which is 0 along a best path and 100 for a wait. It is the paper's
//! key K less a constant, and its sum over an agent's moves is the delay δ.

mod batch;
mod columns;
mod exact;
mod height;
mod hops;
mod labels;
mod open;
mod relax;
mod shared;
mod sweep;
#[cfg(test)]
mod tests;
mod tree;
mod window;

use serde::{Deserialize, Serialize};

use self::columns::Columns;
use self::exact::Exact;
use self::shared::{Format, Shared};
use crate::Result;
use crate::control::Stop;
use crate::memory::too_little;
use crate::simd::vectorised;
use crate::world::{Cell, Instance, Move, Point, open_cost};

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

/// How the remaining cost is estimated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Heuristic {
    /// Exact fields where they fit in memory, shared ones where they do not
    #[default]
    Auto,
    /// One exact field for each goal
    Exact,
    /// The paper's column bound as printed, which can strand agents
    Columns,
}

/// An agent at some cell, with what a field needs to know of it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Probe {
    pub(crate) agent: u32,
    /// The field that serves the agent here, from [`Distances::probe`] or [`Distances::follow`].
    pub(crate) field: u32,
    pub(crate) cell: Cell,
    pub(crate) here: Point,
    pub(crate) goal: Point,
}

struct Built<T> {
    store: T,
    /// By agent, the field that ends at its goal.
    fields: Vec<u32>,
    /// By agent, a lower bound on its cost in hundredths.
    bounds: Vec<u32>,
}

impl<T> Built<T> {
    fn map<U>(self, wrap: impl FnOnce(T) -> U) -> Built<U> {
        Built { store: wrap(self.store), fields: self.fields, bounds: self.bounds }
    }
}

enum Store {
    Exact(Exact),
    Shared(Shared),
    Columns(Columns),
    Custom(Box<dyn Fields>),
}

/// Fields made elsewhere, such as routes that avoid traffic.
pub(crate) trait Fields: Send + Sync {
    /// At most 1,000 a move, 100 for the wait, and off the goal below 100 for some move.
    fn slack(&self, probe: &Probe) -> Slack;
}

/// Beyond these sizes, or the same shares of a large budget, more memory buys little and takes long to fill.
const EXACT_LIMIT: u64 = 5 << 28;
const SHARED_LIMIT: u64 = 3 << 29;

/// Cells of a 3D map beyond which weighted fields take too long to build.
const WEIGHTED_CELLS: usize = 1 << 20;

/// The format and size of shared fields that take about a third as long to build as the steps will take.
fn shared_plan(instance: &Instance, budget: u64) -> (Format, u64) {
    let (grid, moves, is_3d) = (instance.grid(), instance.moves(), instance.grid().is_3d());
    let counts_hops = is_3d && (grid.cell_count() > WEIGHTED_CELLS || !instance.model().has_diagonals());
    let (format, bytes_per_step) = if counts_hops { (Format::Hops, 4) } else { (Format::Weighted { is_3d }, 12) };
    let steps: f64 = instance.tasks().iter().map(|task| open_cost(task.start, task.goal, moves)).sum();
    let least = (24 * format.bytes(window::Window::whole(grid)) as u64).max(128 << 20);
    (format, (steps as u64 * bytes_per_step).max(least).min(SHARED_LIMIT.max(budget / 16)))
}

fn is_exact_affordable(instance: &Instance, budget: u64) -> bool {
    let (kept, scratch) = Exact::bytes(instance);
    // Bits are smaller than bytes, but take as long to find.
    let work = instance.grid().cell_count() as u64 * instance.agents() as u64 / 4;
    (kept + scratch).max(work) <= EXACT_LIMIT.max(budget / 16) && kept + scratch <= budget / 8 * 7
}

/// The fields of all agents of an instance.
pub(crate) struct Distances {
    instance: Instance,
    built: Built<Store>,
    bytes: u64,
}

impl Distances {
    /// Builds the fields on all cores in at most `budget` bytes. None if it was stopped.
    /// Every goal must be within reach of its agent.
    pub(crate) fn new(instance: &Instance, heuristic: Heuristic, budget: u64, stop: &Stop) -> Result<Option<Self>> {
        let fitting = |what: &str, (kept, scratch): (u64, u64)| match kept + scratch <= budget {
            true => Ok(kept),
            false => Err(too_little(what, kept + scratch, budget).with_hint("raise --memory, or use --heuristic auto")),
        };
        let (bytes, built) = match heuristic {
            Heuristic::Auto if !is_exact_affordable(instance, budget) => {
                let (format, aim) = shared_plan(instance, budget);
                let built = tree::build(instance, format, aim, budget, stop)?;
                let kept = built.iter().flat_map(|built| &built.store.levels).map(|labels| labels.len() as u64).sum();
                (kept, built.map(|built| built.map(Store::Shared)))
            }
            Heuristic::Auto | Heuristic::Exact => {
                let kept = fitting("an exact field for every goal", Exact::bytes(instance))?;
                (kept, Exact::build(instance, budget - kept, stop).map(|built| built.map(Store::Exact)))
            }
            Heuristic::Columns => {
                let kept = fitting("a field for every goal column", Columns::bytes(instance))?;
                (kept, Columns::build(instance, budget - kept, stop).map(|built| built.map(Store::Columns)))
            }
        };
        Ok(built.map(|built| Self { instance: instance.clone(), built, bytes }))
    }

    /// Exact fields with no limit on memory or time, for small instances.
    pub(crate) fn exact(instance: &Instance) -> Result<Self> {
        let built = Self::new(instance, Heuristic::Exact, u64::MAX, &Stop::default())?;
        built.ok_or_else(|| crate::Error::failure("the distance fields were stopped"))
    }

    /// The same agents and lower bounds with other fields.
    pub(crate) fn with_fields(&self, fields: Box<dyn Fields>) -> Self {
        let (store, bounds) = (Store::Custom(fields), self.built.bounds.clone());
        Self {
            instance: self.instance.clone(),
            built: Built { store, fields: vec![0; bounds.len()], bounds },
            bytes: 0,
        }
    }

    pub(crate) fn instance(&self) -> &Instance {
        &self.instance
    }

    /// Whether slack is that of true shortest paths.
    pub(crate) fn is_exact(&self) -> bool {
        matches!(self.built.store, Store::Exact(_))
    }

    pub(crate) fn kind(&self) -> &'static str {
        match self.built.store {
            Store::Exact(_) => "exact",
            Store::Shared(_) => "shared",
            Store::Columns(_) => "columns",
            Store::Custom(_) => "custom",
        }
    }

    /// The memory that the fields keep.
    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// No plan costs this agent less.
    pub(crate) fn lower_bound(&self, agent: usize) -> f64 {
        let task = self.instance.tasks()[agent];
        open_cost(task.start, task.goal, self.instance.moves()).max(f64::from(self.built.bounds[agent]) / 100.0)
    }

    /// No way from this point to the agent's goal costs less.
    pub(crate) fn bound_from(&self, agent: usize, point: Point) -> f64 {
        let task = self.instance.tasks()[agent];
        if point == task.start {
            return self.lower_bound(agent);
        }
        let walked = if self.is_exact() { self.remaining(agent, self.instance.grid().cell(point)) } else { 0 };
        open_cost(point, task.goal, self.instance.moves()).max(f64::from(walked) / 100.0)
    }

    /// The agent at any cell from which its goal can be reached.
    pub(crate) fn probe(&self, agent: usize, cell: Cell) -> Probe {
        let (here, goal) = (self.instance.grid().point(cell), self.instance.tasks()[agent].goal);
        let field = match &self.built.store {
            Store::Shared(shared) => shared.finest(self.built.fields[agent], here, shared::NONE),
            _ => self.built.fields[agent],
        };
        Probe { agent: agent as u32, field, cell, here, goal }
    }

    /// Mends the field of a probe that has made one valid move.
    #[inline(always)]
    pub(crate) fn follow(&self, probe: Probe) -> Probe {
        let Store::Shared(shared) = &self.built.store else { return probe };
        Probe { field: shared.follow(probe.field, probe.here, || self.built.fields[probe.agent as usize]), ..probe }
    }

    /// The probe after a valid move.
    #[inline(always)]
    pub(crate) fn moved(&self, probe: &Probe, step: Move) -> Probe {
        self.follow(Probe {
            cell: self.instance.grid().neighbour(probe.cell, step),
            here: step.apply(probe.here),
            ..*probe
        })
    }

    /// The slack of every move. Inlined, so that it takes on the caller's vector instructions.
    #[inline(always)]
    pub(crate) fn slack_inline(&self, probe: &Probe) -> Slack {
        match &self.built.store {
            Store::Exact(exact) => exact.slack(probe),
            Store::Shared(shared) => shared.slack(probe),
            Store::Columns(columns) => columns.slack(probe),
            Store::Custom(fields) => fields.slack(probe),
        }
    }

    /// A set of moves that holds all without slack, and is quicker to find than slack. Or else none at all.
    #[inline(always)]
    pub(crate) fn hopes(&self, probe: &Probe) -> u32 {
        match &self.built.store {
            Store::Exact(exact) => exact.best_moves(probe),
            Store::Shared(shared) => shared.hopes(probe),
            _ => 0,
        }
    }

    /// Whether one of the [`Self::hopes`] ends on a free cell and has no slack.
    #[inline(always)]
    pub(crate) fn confirms(&self, probe: &Probe, step: Move) -> bool {
        let grid = self.instance.grid();
        match &self.built.store {
            Store::Shared(shared) => shared.confirms(probe, step),
            Store::Exact(Exact::Weighted { .. }) => true,
            _ => grid.is_free_cell(grid.neighbour(probe.cell, step)),
        }
    }

    /// The slack of every move.
    pub(crate) fn slack_at(&self, probe: &Probe) -> Slack {
        vectorised!(
            #[inline(always)]
            || self.slack_inline(probe),
        )
    }

    /// Starts loading what [`Self::slack_inline`] will read.
    #[inline(always)]
    pub(crate) fn prefetch(&self, probe: &Probe) {
        match &self.built.store {
            Store::Exact(exact) => exact.prefetch(probe),
            Store::Shared(shared) => shared.prefetch(probe),
            _ => {}
        }
    }

    /// Starts loading what [`Self::prefetch`] and [`Self::follow`] will read.
    #[inline(always)]
    pub(crate) fn prefetch_field(&self, field: u32) {
        if let Store::Shared(shared) = &self.built.store {
            shared.prefetch_node(field);
        }
    }

    /// The cost of the way down the field from a cell, in hundredths; with the paper's bound, of as much of it as
    /// leads down. It walks the way, so it is slow.
    pub(crate) fn remaining(&self, agent: usize, cell: Cell) -> u32 {
        let (grid, model) = (self.instance.grid(), self.instance.model());
        let (mut probe, mut cost) = (self.probe(agent, cell), 0_u32);
        while probe.here != probe.goal {
            let slack = self.slack_at(&probe);
            let best = model.valid(grid, probe.cell).min_by_key(|step| slack[step.index()]);
            let Some(step) = best.filter(|step| slack[step.index()] < 100) else { break };
            (probe, cost) = (self.moved(&probe, step), cost.saturating_add(step.centi_cost()));
        }
        cost
    }
}
