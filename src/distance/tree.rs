//! Builds the tree of [`SharedFields`] fields from the goals upwards, one level at a time.

use std::sync::Arc;

use rayon::prelude::*;

use super::batch::{SweepBatch, share_out, sweep_all, z_order};
use super::bounds::TaskBounds;
use super::enclosures::enclosures;
use super::height::Height;
use super::hop_search::{HopField, HopSearch, Obstacles};
use super::labels::Plane;
use super::layout::{LANES, Metric};
use super::open::Clearance;
use super::prices::Prices;
use super::shared::{FieldNode, LabelFormat, NONE, SharedFields};
use super::sweep::Sweep;
use super::window::Window;
use super::{Built, CENTI_COSTS, SpentLabels};
use crate::Result;
use crate::support::memory::{DisjointSlice, advise_huge_pages, too_little};
use crate::support::stop::Stop;
use crate::world::{Agent, CENTI_STRAIGHT, Instance, Point};

/// A window's margin around its tile is at most this many sides of the tile. Fields that count moves gain nothing from more.
fn widest_margin(format: LabelFormat) -> u32 {
    if format == LabelFormat::Hops { 2 } else { 4 }
}

/// What will get a field: a goal, or a group of the sources one level below.
#[derive(Clone, Copy)]
struct FieldSource {
    /// The goal, or the most central member.
    point: Point,
    node: u32,
    /// Where its members' points start and end in the builder's list.
    members: [u32; 2],
    /// Which of the builder's enclosures it lies in.
    enclosure: u32,
}

/// Sources that share a window.
struct WindowBatch<'a> {
    window: Window,
    is_3d: bool,
    is_priced: bool,
    sources: &'a [FieldSource],
    members: &'a [Point],
    labels: &'a mut [u8],
    /// Given if the window holds the whole enclosure of its sources, and there are no prices.
    bounds: Option<&'a TaskBounds<'a>>,
}

impl FieldSource {
    fn points<'a>(&self, members: &'a [Point]) -> &'a [Point] {
        &members[self.members[0] as usize..self.members[1] as usize]
    }
}

impl SweepBatch for WindowBatch<'_> {
    fn window(&self) -> Window {
        self.window
    }

    fn sources(&self) -> impl Iterator<Item = (usize, Point)> {
        let lanes = self.sources.iter().enumerate();
        lanes.flat_map(|(lane, source)| source.points(self.members).iter().map(move |&point| (lane, point)))
    }

    fn keep<H: Height>(self, sweep: &Sweep<H>) {
        Plane::new(self.window.size, self.is_3d).write(sweep, self.is_priced, self.labels);
        if let Some(bounds) = self.bounds {
            bounds.raise_by(sweep, self.sources[0].enclosure);
        }
    }
}

/// How one level is cut up.
#[derive(Clone, Copy)]
pub(super) struct Cut {
    /// A tile's side is 2 to this power.
    pub(super) bits: u32,
    pub(super) margin: u32,
}

impl Cut {
    /// One window for everything.
    pub(super) const WHOLE: Self = Self { bits: 16, margin: 0 };

    /// Sources in Z-order, by enclosure and tile.
    fn tiles(self, sources: &[FieldSource]) -> impl ParallelIterator<Item = &[FieldSource]> {
        sources.par_chunk_by(move |a, b| {
            a.enclosure == b.enclosure && (0..3).all(|axis| (a.point[axis] ^ b.point[axis]) >> self.bits == 0)
        })
    }

    /// Where agents change over to a tile's fields. Near a window's edge a field misses ways that leave it.
    pub(super) fn inner_window(self, point: Point, size: [u32; 3]) -> Window {
        self.window(point, self.margin - self.margin / 4, size)
    }

    /// The tile of a point with `margin` cells around it, inside a map of this size.
    pub(super) fn window(self, point: Point, margin: u32, size: [u32; 3]) -> Window {
        let corner = point.map(|at| at >> self.bits << self.bits);
        let origin = corner.map(|at| at.saturating_sub(margin));
        Window {
            origin,
            size: [0, 1, 2].map(|axis| size[axis].min(corner[axis] + (1 << self.bits) + margin) - origin[axis]),
        }
    }
}

struct Builder<'a> {
    instance: &'a Instance,
    shared: SharedFields,
    members: Vec<Point>,
    /// Boxes that no agent can leave, so that no field need be larger.
    enclosures: Vec<Window>,
    clearance: Clearance,
    obstacles: Option<Obstacles>,
    bounds: TaskBounds<'a>,
    spent: SpentLabels,
    stop: &'a Stop,
}

/// What one thread needs for a field over the whole map.
fn scratch_bytes(instance: &Instance, format: LabelFormat) -> u64 {
    let whole = Window::whole(instance.grid());
    match format {
        LabelFormat::Weighted { is_3d } => Sweep::<u32>::bytes(whole, is_3d),
        LabelFormat::Hops => HopSearch::bytes(whole),
    }
}

/// Nodes and sources, the obstacle counts and columns, and one thread's working memory.
pub(super) fn overhead_bytes(instance: &Instance, format: LabelFormat) -> u64 {
    let one_field = format.bytes(Window::whole(instance.grid())) as u64;
    instance.agents() as u64 * 192 + one_field * 2 + scratch_bytes(instance, format)
}

/// Fields keep about `aim` bytes, and never take more than `budget`.
pub(super) struct TreeMemory {
    pub(super) aim: u64,
    pub(super) budget: u64,
    pub(super) spent: SpentLabels,
}

/// Builds the fields. None if it was stopped. The smallest tiles have a side of more than 2 to the power `bits`.
pub(super) fn build_above(
    mut bits: u32,
    instance: &Instance,
    format: LabelFormat,
    prices: Option<&Arc<Prices>>,
    TreeMemory { aim, budget, spent }: TreeMemory,
    stop: &Stop,
) -> Result<Option<Built<SharedFields>>> {
    let (grid, agents, scratch) = (instance.grid(), instance.agents(), scratch_bytes(instance, format));
    let one_field = format.bytes(Window::whole(grid)) as u64;
    let overhead = overhead_bytes(instance, format);
    let refuse = |needed| too_little("even the smallest shared distance fields", needed, budget);
    let mut left = budget.checked_sub(overhead + one_field).ok_or_else(|| refuse(overhead + one_field))? + one_field;
    let mut aim = aim.min(left / 8 * 7);

    let mut nodes = Vec::with_capacity(agents + agents / 2);
    advise_huge_pages(&nodes);
    nodes.par_extend(rayon::iter::repeat_n(FieldNode::UNPLACED, agents));
    let shared = SharedFields {
        nodes,
        levels: Vec::new(),
        format,
        has_diagonals: instance.model().has_diagonals(),
        prices: prices.cloned(),
    };
    let (obstacles, clearance) =
        rayon::join(|| (format == LabelFormat::Hops).then(|| Obstacles::new(grid)), || Clearance::new(grid));
    // Each node but the topmost becomes a member once.
    let mut members = Vec::with_capacity(agents + shared.nodes.capacity());
    members.par_extend(instance.tasks().par_iter().map(|task| task.goal));
    let (enclosures, enclosure_of) = enclosures(instance);
    let mut sources: Vec<_> = instance
        .tasks()
        .par_iter()
        .zip(0..agents as u32)
        .map(|(task, node)| FieldSource {
            point: task.goal,
            node,
            members: [node, node + 1],
            enclosure: enclosure_of(task.goal),
        })
        .collect();
    let bounds = TaskBounds::new(instance.tasks(), enclosures.len(), sources.iter().map(|source| source.enclosure));
    let mut builder = Builder { instance, shared, members, enclosures, clearance, obstacles, bounds, spent, stop };
    while !sources.is_empty() {
        let mut order: Vec<_> =
            sources.par_iter().map(|source| (source.enclosure, z_order(source.point))).zip(0..sources.len()).collect();
        order.par_sort_unstable();
        sources = order.into_par_iter().map(|(_, index)| sources[index]).collect();
        let cut = builder.choose(&sources, bits, aim, one_field);
        let bytes = builder.bytes(&sources, cut);
        left = left.checked_sub(bytes).ok_or_else(|| refuse(budget - left + bytes))?;
        aim = aim.saturating_sub(bytes);
        if !builder.add_fields(&sources, cut, bytes, left + scratch) {
            return Ok(None);
        }
        (sources, bits) = (builder.add_parents(&sources, cut), cut.bits);
    }
    let Builder { mut shared, bounds, .. } = builder;
    // An agent's way ends in the largest window without obstacles, as all that lies below it is the same formula.
    let leaf = |agent: u32| {
        shared.ancestry(agent).filter(|&node| shared.nodes[node as usize].level == NONE).last().unwrap_or(agent)
    };
    let fields = (0..agents as u32).into_par_iter().map(leaf).collect();
    shared.nodes.par_iter_mut().filter(|node| node.level == NONE).for_each(|node| node.below = Window::default());
    Ok(Some(Built { store: shared, fields, bounds: bounds.into_vec() }))
}

impl Builder<'_> {
    fn window(&self, tile: &[FieldSource], cut: Cut) -> Window {
        let window = cut.window(tile[0].point, cut.margin, self.instance.grid().size());
        window.within(self.enclosures[tile[0].enclosure as usize])
    }

    /// Whether the fields of a window are those of an empty map.
    fn is_formula(&self, window: Window) -> bool {
        self.shared.prices.is_none() && self.clearance.is_clear(window)
    }

    /// The labels of a level.
    fn bytes(&self, sources: &[FieldSource], cut: Cut) -> u64 {
        let of_tile = |tile: &[FieldSource]| match self.window(tile, cut) {
            window if self.is_formula(window) => 0,
            window => (self.shared.format.bytes(window) * tile.len()) as u64,
        };
        cut.tiles(sources).map(of_tile).sum()
    }

    /// Tiles that hold several sources each, with the widest margin that this level's share of `aim` pays for.
    fn choose(&self, sources: &[FieldSource], bits_below: u32, aim: u64, one_field: u64) -> Cut {
        if self.bytes(sources, Cut::WHOLE) <= aim.max(one_field) {
            return Cut::WHOLE;
        }
        let count = |bits: u32| Cut { bits, margin: 0 }.tiles(sources).count();
        let next_bits =
            |bits: u32, sources: usize| (bits + 1..Cut::WHOLE.bits).find(|&bits| count(bits) <= sources.div_ceil(5));
        let Some(bits) = next_bits(bits_below, sources.len()) else { return Cut::WHOLE };
        // This level, the top one, and those between.
        let (mut levels, mut top) = (2, bits);
        let top_bytes = |bits: u32| -> u64 {
            let whole = |tile: &[FieldSource]| self.shared.format.bytes(self.window(tile, Cut::WHOLE)) as u64;
            Cut { bits, margin: 0 }.tiles(sources).map(whole).sum()
        };
        while top_bytes(top) > aim / levels
            && let Some(above) = next_bits(top, count(top))
        {
            (levels, top) = (levels + 1, above);
        }
        let margins: Vec<u32> =
            (0..=16 * widest_margin(self.shared.format)).map(|sixteenths| (sixteenths << bits) / 16).collect();
        let affordable = margins.partition_point(|&margin| self.bytes(sources, Cut { bits, margin }) <= aim / levels);
        Cut { bits, margin: margins[affordable.saturating_sub(1)] }
    }

    /// Gives each source its field. False if it was stopped.
    fn add_fields(&mut self, sources: &[FieldSource], cut: Cut, bytes: u64, scratch: u64) -> bool {
        let (grid, model, format) = (self.instance.grid(), self.instance.model(), self.shared.format);
        let (mut labels, prices) = (self.spent.zeros(bytes as usize), self.shared.prices.clone());
        let (mut rest, mut offset, mut jobs) = (labels.as_mut_slice(), 0, Vec::new());
        let placed = cut.tiles(sources).map(|tile| match self.window(tile, cut) {
            window if self.is_formula(window) => (tile, self.clearance.grown(window), NONE, 0),
            window => (tile, window, self.shared.levels.len() as u32, format.bytes(window)),
        });
        let (placed, mut offsets) = (placed.collect::<Vec<_>>(), Vec::new());
        for &(tile, window, _, each) in &placed {
            offsets.push(offset);
            offset += each * tile.len();
            for sources in tile.chunks(if format == LabelFormat::Hops { 4 } else { LANES }).filter(|_| each > 0) {
                let labels = rest.split_off_mut(..each * sources.len()).unwrap_or_default();
                let enclosure = self.enclosures[sources[0].enclosure as usize];
                let bounds = Some(&self.bounds).filter(|_| prices.is_none() && window == enclosure);
                jobs.push(WindowBatch {
                    bounds,
                    window,
                    is_3d: grid.is_3d(),
                    is_priced: prices.is_some(),
                    sources,
                    members: &self.members,
                    labels,
                });
            }
        }
        // SAFETY: no two sources have the same node.
        let nodes = unsafe { DisjointSlice::new(&mut self.shared.nodes) };
        placed.into_par_iter().zip(offsets).for_each(|((tile, window, level, each), first)| {
            for (index, source) in tile.iter().enumerate() {
                nodes.update(source.node as usize, |node| FieldNode {
                    window,
                    level,
                    offset: first + index * each,
                    ..node
                });
            }
        });
        let largest = jobs.iter().map(|job| job.window).max_by_key(|window| format.bytes(*window));
        let largest = largest.unwrap_or(Window::whole(grid));
        let is_done = match &self.obstacles {
            None => sweep_all(
                Metric { grid, model, costs: CENTI_COSTS, prices: prices.as_deref(), stop: self.stop },
                jobs.into_iter(),
                largest,
                scratch,
            ),
            Some(obstacles) => {
                let workers = (scratch / HopSearch::bytes(largest)) as usize;
                let served =
                    if jobs.iter().any(|job| job.bounds.is_some()) { self.agents_by_root() } else { Vec::new() };
                let search_all =
                    |search: &mut HopSearch, WindowBatch { window, sources, members, labels, bounds, .. }| {
                        for (source, labels) in sources.iter().zip(labels.chunks_mut(format.bytes(window))) {
                            // Counting moves at a cell slows the search, so a field bounds only the tasks that it serves.
                            let served = &served[served.partition_point(|&(root, _)| root < source.node)..];
                            let agents =
                                served.iter().take_while(|&&(root, _)| root == source.node && bounds.is_some());
                            let tasks = agents.clone().map(|&(_, agent)| self.bounds.tasks[agent]);
                            let ends: Vec<Point> = tasks.flat_map(|task| [task.start, task.goal]).collect();
                            let field = HopField { window, sources: source.points(members), labels };
                            let Some(hops) = search.run(obstacles, model, field, &ends, self.stop) else { return };
                            for (&(_, agent), &[start, goal]) in agents.zip(hops.as_chunks().0) {
                                self.bounds.raise(agent, start.abs_diff(goal).saturating_mul(CENTI_STRAIGHT));
                            }
                        }
                    };
                share_out(jobs.into_iter(), workers, self.stop, search_all)
            }
        };
        self.shared.levels.push(labels);
        is_done
    }

    /// Every agent after the coarsest field so far that leads to its goal, sorted.
    fn agents_by_root(&self) -> Vec<(u32, Agent)> {
        let root = |agent: Agent| (self.shared.ancestry(agent.0).last().unwrap_or(agent.0), agent);
        let mut agents: Vec<_> = (0..self.instance.agents() as u32).into_par_iter().map(Agent).map(root).collect();
        agents.par_sort_unstable();
        agents
    }

    /// The sources of a tile that can reach each other inside their window, each group with its most central point.
    fn groups(&self, tile: &[FieldSource]) -> impl Iterator<Item = (Point, Vec<FieldSource>)> {
        let enclosure = self.enclosures[tile[0].enclosure as usize];
        let is_top = enclosure.within(self.shared.nodes[tile[0].node as usize].window) == enclosure;
        let mut orphans = if is_top { Vec::new() } else { tile.to_vec() };
        std::iter::from_fn(move || {
            let point = most_central(&orphans)?;
            Some((point, orphans.extract_if(.., |orphan| self.shared.reaches(orphan.node, point)).collect()))
        })
    }

    /// Gives each group a node, and returns them as the sources of the next level.
    fn add_parents(&mut self, sources: &[FieldSource], cut: Cut) -> Vec<FieldSource> {
        let groups: Vec<_> = cut.tiles(sources).flat_map_iter(|tile| self.groups(tile)).collect();
        let mut end = self.members.len() as u32;
        let number = |((point, children), node): (&(Point, Vec<FieldSource>), u32)| {
            let first = end;
            end += children.len() as u32;
            FieldSource { point: *point, node, members: [first, end], enclosure: children[0].enclosure }
        };
        let parents: Vec<_> = groups.iter().zip(self.shared.nodes.len() as u32..).map(number).collect();
        self.shared.nodes.par_extend(rayon::iter::repeat_n(FieldNode::UNPLACED, parents.len()));
        self.members.par_extend(rayon::iter::repeat_n([0; 3], end as usize - self.members.len()));
        // SAFETY: a group touches only its own node and members, and the nodes of its children.
        let (nodes, members) =
            unsafe { (DisjointSlice::new(&mut self.shared.nodes), DisjointSlice::new(&mut self.members)) };
        let size = self.instance.grid().size();
        groups.into_par_iter().zip(&parents).for_each(|((point, children), parent)| {
            let child = nodes.get(children[0].node as usize);
            let below = if child.level == NONE { child.window } else { cut.inner_window(point, size) };
            nodes.set(parent.node as usize, FieldNode { below, parent: NONE, ..child });
            for (child, place) in children.iter().zip(parent.members[0] as usize..) {
                nodes.update(child.node as usize, |node| FieldNode { parent: parent.node, ..node });
                members.set(place, child.point);
            }
        });
        parents
    }
}

fn most_central(sources: &[FieldSource]) -> Option<Point> {
    let points = || sources.iter().map(|source| source.point);
    let mean =
        [0, 1, 2].map(|axis| points().map(|point| u64::from(point[axis])).sum::<u64>() / sources.len().max(1) as u64);
    points().min_by_key(|point| (0..3).map(|axis| mean[axis].abs_diff(point[axis].into()).pow(2)).sum::<u64>())
}
