//! Fields for goals that keep changing.
//!
//! Each agent owns one *leaf*: room for a field that is built anew for each of its goals, so memory never grows. On a
//! small map the leaf covers everything. On a large one it covers only a window round the goal's tile, and hangs below
//! the field of an *anchor* in that tile. The anchors' fields are a tree of shared fields that no goal changes.

use std::sync::Arc;

use rayon::prelude::*;

use super::CENTI_COSTS;
use super::anchors::Anchors;
use super::batch::{SweepBatch, share_out, sweep_all, z_order};
use super::height::Height;
use super::hop_search::{HopField, HopSearch, Obstacles};
use super::labels::Plane;
use super::layout::{LANES, Metric};
use super::open::Clearance;
use super::prices::Prices;
use super::shared::{FieldNode, LabelFormat, NONE, SharedFields};
use super::sweep::Sweep;
use super::tree::{self, Cut};
use super::window::Window;
use crate::Result;
use crate::support::memory::{huge_zeros, too_little};
use crate::support::stop::Stop;
use crate::world::{Agent, Instance, Point, Task, open_centi_cost};

/// A leaf covers at most so many cells with four moves each, or fewer with more. It then takes milliseconds at most.
const LEAF_WORK: u64 = 1 << 18;
/// The bytes of all leaves, if they do not cover the map.
const LEAF_BYTES: u64 = 256 << 20;

/// A leaf's way to its goal.
#[derive(Clone, Copy, Default)]
pub(super) struct Way {
    /// The field that ends at the goal.
    pub(super) field: u32,
    /// From the agent's place, in hundredths. It is that on an empty map unless the leaf covers the map.
    pub(super) remaining: u32,
}

/// The leaves are the last level of the [`SharedFields`], and their last nodes.
pub(super) struct Leaves {
    cut: Cut,
    /// The bytes of one.
    room: usize,
    /// None if leaves cover the map.
    anchors: Option<(Anchors, Clearance)>,
    obstacles: Option<Obstacles>,
    /// The working memory that threads may take.
    scratch: u64,
}

/// A leaf that is to be built.
struct NewLeaf<'a> {
    trip: Task,
    window: Window,
    labels: &'a mut [u8],
    remaining: &'a mut u32,
}

/// Leaves that share a window.
struct LeafBatch<'a, 'b> {
    new_leaves: &'a mut [NewLeaf<'b>],
    is_3d: bool,
    is_whole: bool,
    prices: Option<&'a Prices>,
}

impl SweepBatch for LeafBatch<'_, '_> {
    fn window(&self) -> Window {
        self.new_leaves[0].window
    }

    fn sources(&self) -> impl Iterator<Item = (usize, Point)> {
        self.new_leaves.iter().map(|new_leaf| new_leaf.trip.goal).enumerate()
    }

    fn keep<H: Height>(self, sweep: &Sweep<H>) {
        let (plane, unit) =
            (Plane::new(self.window().size, self.is_3d), self.prices.map_or(1, Prices::hundredths_a_unit));
        let mut labels = vec![0; plane.bytes * self.new_leaves.len()];
        plane.write(sweep, self.prices.is_some(), &mut labels);
        for (lane, (new_leaf, labels)) in self.new_leaves.iter_mut().zip(labels.chunks(plane.bytes)).enumerate() {
            new_leaf.labels[..plane.bytes].copy_from_slice(labels);
            if self.is_whole {
                *new_leaf.remaining =
                    sweep.distance(lane, new_leaf.trip.start).unwrap_or(0).saturating_mul(unit as u32);
            }
        }
    }
}

fn leaf_work(instance: &Instance, window: Window) -> u64 {
    window.size.iter().map(|&side| u64::from(side)).product::<u64>() * u64::from(instance.model().count()) / 4
}

/// Of leaves that do not cover the map.
fn leaf_format(instance: &Instance, is_priced: bool) -> LabelFormat {
    let is_3d = instance.grid().is_3d();
    if is_3d && !is_priced { LabelFormat::Hops } else { LabelFormat::Weighted { is_3d } }
}

/// A tile with a margin of half its side.
fn widest_window(instance: &Instance, bits: u32) -> Window {
    Window { origin: [0; 3], size: instance.grid().size().map(|side| side.min(2 << bits)) }
}

fn leaf_bytes(instance: &Instance, format: LabelFormat, bits: u32) -> u64 {
    (format.bytes(widest_window(instance, bits)) + size_of::<FieldNode>()) as u64 * instance.agents() as u64
}

impl Leaves {
    /// Whether leaves that cover the map are quick to build, and fit in so many bytes.
    pub(super) fn can_be_whole(instance: &Instance, bytes: u64) -> bool {
        leaf_work(instance, Window::whole(instance.grid())) <= LEAF_WORK && Self::whole_bytes(instance) <= bytes
    }

    /// Of the smallest leaves.
    pub(super) fn least_bytes(instance: &Instance, is_priced: bool) -> u64 {
        leaf_bytes(instance, leaf_format(instance, is_priced), 1)
    }

    pub(super) fn whole_bytes(instance: &Instance) -> u64 {
        let (whole, is_3d) = (Window::whole(instance.grid()), instance.grid().is_3d());
        let each = Plane::new(whole.size, is_3d).bytes + size_of::<FieldNode>();
        (each * instance.agents()) as u64 + Sweep::<u32>::bytes(whole, is_3d)
    }

    /// Leaves that cover the map. They lead nowhere yet.
    pub(super) fn whole(instance: &Instance, prices: Option<Arc<Prices>>, budget: u64) -> Result<(SharedFields, Self)> {
        let (needed, grid) = (Self::whole_bytes(instance), instance.grid());
        if needed > budget {
            return Err(
                too_little("an exact field for every agent", needed, budget).with_hint("--heuristic auto needs less")
            );
        }
        let (format, has_diagonals) = (LabelFormat::Weighted { is_3d: grid.is_3d() }, instance.model().has_diagonals());
        let shared = SharedFields { nodes: Vec::new(), levels: Vec::new(), format, has_diagonals, prices };
        let (room, scratch) = (format.bytes(Window::whole(grid)), budget - needed);
        Ok(Self { cut: Cut::WHOLE, room, anchors: None, obstacles: None, scratch }.added_to(shared, instance))
    }

    /// The largest leaves that fit, below anchors whose fields keep about `aim` bytes. None if it was stopped.
    pub(super) fn anchored(
        instance: &Instance,
        prices: Option<Arc<Prices>>,
        aim: u64,
        budget: u64,
        stop: &Stop,
    ) -> Result<Option<(SharedFields, Self)>> {
        let (format, room) = (leaf_format(instance, prices.is_some()), LEAF_BYTES.min(budget / 3));
        let is_quick = |bits: u32| leaf_work(instance, widest_window(instance, bits)) <= LEAF_WORK;
        let bits = (2..8).rfind(|&bits| is_quick(bits) && leaf_bytes(instance, format, bits) <= room);
        Self::below_tiles(bits.unwrap_or(1), instance, prices, aim, budget, stop)
    }

    /// The same with tiles whose side is 2 to the power `bits`. The anchors get a tree as if they were the goals.
    pub(super) fn below_tiles(
        bits: u32,
        instance: &Instance,
        prices: Option<Arc<Prices>>,
        aim: u64,
        budget: u64,
        stop: &Stop,
    ) -> Result<Option<(SharedFields, Self)>> {
        let (grid, format) = (instance.grid(), leaf_format(instance, prices.is_some()));
        let needed = leaf_bytes(instance, format, bits);
        let refusal = || too_little("a small field for every agent", needed, budget);
        let left = budget.checked_sub(needed).ok_or_else(refusal)?;
        let (cut, clearance) = (Cut { bits, margin: 1 << (bits - 1) }, Clearance::new(grid));
        let Some(mut anchors) = Anchors::find(instance, cut, &clearance, stop) else { return Ok(None) };
        let as_goals = instance.with_tasks(anchors.points().map(|point| Task { start: point, goal: point }).collect());
        let memory = tree::TreeMemory { aim, budget: left, spent: Default::default() };
        let Some(built) = tree::build_above(bits, &as_goals, format, prices.as_ref(), memory, stop)? else {
            return Ok(None);
        };
        let mut shared = built.store;
        for (point, &field) in anchors.points().zip(&built.fields) {
            let node = &mut shared.nodes[field as usize];
            if node.level != NONE {
                node.below = cut.inner_window(point, grid.size());
            }
        }
        anchors.fields = built.fields;
        let (room, scratch) = (format.bytes(widest_window(instance, bits)), left.saturating_sub(shared.bytes()));
        let obstacles = (format == LabelFormat::Hops).then(|| Obstacles::new(grid));
        Ok(Some(Self { cut, room, anchors: Some((anchors, clearance)), obstacles, scratch }.added_to(shared, instance)))
    }

    fn added_to(self, mut shared: SharedFields, instance: &Instance) -> (SharedFields, Self) {
        shared.nodes.resize(shared.nodes.len() + instance.agents(), FieldNode::UNPLACED);
        shared.levels.push(huge_zeros(self.room * instance.agents()));
        (shared, self)
    }

    pub(super) fn are_whole(&self) -> bool {
        self.anchors.is_none()
    }

    /// Gives some agents, in rising order, the fields for new trips. None, with those fields of no use, if it was stopped.
    pub(super) fn grow(
        &self,
        shared: &mut SharedFields,
        instance: &Instance,
        trips: &[(Agent, Task)],
        stop: &Stop,
    ) -> Option<Vec<Way>> {
        // 1. Place each leaf. A window without obstacles needs no labels, and an anchor's serves as it is.
        let (grid, level) = (instance.grid(), shared.levels.len() - 1);
        let first_leaf = shared.nodes.len() - instance.agents();
        let (mut ways, mut new_leaves) = (vec![Way::default(); trips.len()], Vec::new());
        let (mut rooms, mut passed) = (shared.levels[level].chunks_mut(self.room), 0);
        for (&(agent, trip), way) in trips.iter().zip(&mut ways) {
            let (leaf, window) = (first_leaf + agent.index(), self.cut.window(trip.goal, self.cut.margin, grid.size()));
            *way = Way { field: leaf as u32, remaining: open_centi_cost(trip.start, trip.goal, instance.moves()) };
            let mut is_formula = false;
            if let Some((anchors, clearance)) = &self.anchors {
                let open = anchors
                    .near(trip.goal)
                    .map(|(_, field)| field)
                    .find(|&field| shared.nodes[field as usize].level == NONE);
                way.field = open.unwrap_or(way.field);
                is_formula = open.is_some() || shared.prices.is_none() && clearance.is_clear(window);
            }
            let (level, offset) = (if is_formula { NONE } else { level as u32 }, agent.index() * self.room);
            shared.nodes[leaf] = FieldNode { window, level, offset, ..FieldNode::UNPLACED };
            if !is_formula {
                let labels =
                    rooms.nth(agent.index() - std::mem::replace(&mut passed, agent.index() + 1)).unwrap_or_default();
                new_leaves.push(NewLeaf { trip, window, labels, remaining: &mut way.remaining });
            }
        }

        // 2. Find the labels.
        new_leaves.par_sort_by_cached_key(|new_leaf| z_order(new_leaf.trip.goal));
        self.label(&mut new_leaves, instance, shared.prices.as_deref(), stop).then_some(())?;

        // 3. Hang each leaf below an anchor that it reaches.
        for (&(agent, trip), (anchors, _)) in trips.iter().zip(self.anchors.iter().cycle()) {
            let leaf = first_leaf + agent.index();
            let parent = anchors.near(trip.goal).find(|&(point, _)| shared.reaches(leaf as u32, point));
            shared.nodes[leaf].parent = parent.expect("a cell that agents can come to reaches an anchor of its tile").1;
        }
        Some(ways)
    }

    /// False if it was stopped.
    fn label(&self, new_leaves: &mut [NewLeaf], instance: &Instance, prices: Option<&Prices>, stop: &Stop) -> bool {
        let (grid, model, is_whole) = (instance.grid(), instance.model(), self.are_whole());
        let Some(window) = new_leaves.first().map(|new_leaf| new_leaf.window) else { return true };
        if let Some(obstacles) = &self.obstacles {
            let workers = (self.scratch / HopSearch::bytes(window)) as usize;
            return share_out(new_leaves.iter_mut(), workers, stop, |search: &mut HopSearch, new_leaf| {
                new_leaf.labels.fill(0);
                let field =
                    HopField { window: new_leaf.window, sources: &[new_leaf.trip.goal], labels: new_leaf.labels };
                search.run(obstacles, model, field, &[], stop);
            });
        }
        // A sweep takes as long for one leaf as for all its lanes, but less for goals that lie close together.
        let lanes = new_leaves.len().div_ceil(rayon::current_num_threads()).min(LANES);
        let batches =
            new_leaves.chunk_by_mut(|one, other| one.window == other.window).flat_map(|same| same.chunks_mut(lanes));
        let batches = batches.map(|new_leaves| LeafBatch { new_leaves, is_3d: grid.is_3d(), is_whole, prices });
        sweep_all(Metric { grid, model, costs: CENTI_COSTS, prices, stop }, batches, window, self.scratch)
    }
}
