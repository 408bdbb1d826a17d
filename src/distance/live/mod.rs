//! *Live* fields, for agents that come and go, for zones, and for maps that change.
//!
//! Shared fields need every move to have a way back, and take too long to build again. Here each agent has a route of its own,
//! and a field that covers the next stretch of it; on a small map that is all of the map. So time and memory follow the agents,
//! and a change costs only those whom it concerns. Beside a one-way zone neighbouring distances can differ by any amount,
//! so a second byte holds what the labels leave out. Guidance reads the labels alone.

mod closures;
mod course;
mod rules;

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

pub(crate) use self::closures::{Closure, Closures, Notice};
use self::course::{Course, FieldRoom, Renewal};
use self::rules::RouteRules;
use super::labels::{OUTSIDE, Plane};
use super::shared::{FieldNode, LabelFormat, SharedFields};
use super::way_search::{SearchPool, WaySearch};
use super::window::Window;
use super::{COSTS, Goal, Prices, Probe, Slack};
use crate::Result;
use crate::support::memory::too_little;
use crate::world::{Agent, Cell, Instance, Move, MoveSet, OneWays, Point, gather_around};

/// A field has room for so many cells, divided by the moves from each. It then takes a fraction of a millisecond.
const FIELD_WORK: usize = 1 << 17;
/// Less room holds no stretch in 3D.
const LEAST_ROOM: usize = 1000;
/// Beyond so many bytes for all fields, each gets less room.
const ALL_FIELDS_BYTES: u64 = 512 << 20;
/// After so many steps without progress, a route from before a change to the map is sought again.
const STUCK_BEFORE_DOUBT: u16 = 2;

/// An agent on the map.
#[derive(Clone, Copy)]
pub(crate) struct Whereabouts {
    pub(crate) agent: Agent,
    pub(crate) here: Point,
    pub(crate) stuck: u16,
}

/// The fields of all agents, each by its agent's number.
#[derive(Clone)]
pub(crate) struct LiveFields {
    /// One level of fields without parents, which guidance and the GPU read like any others.
    pub(super) shared: SharedFields,
    turns: Vec<u8>,
    /// The bytes of one field, in either array.
    room: usize,
    budget: u64,
    courses: Vec<Course>,
    rules: RouteRules,
    /// How often cells have been blocked, freed, held or released, and those since the last renewal.
    changes: u64,
    changed: Vec<Point>,
    pool: Arc<SearchPool>,
}

/// Part of a checkpoint. A change here needs a new planner revision.
#[derive(Serialize, Deserialize)]
pub(crate) struct LiveRecord {
    now: u32,
    /// By agent: its course, the origin and size of its window, and the two arrays of its field.
    fields: Vec<(Course, [Point; 2], [Vec<u8>; 2])>,
}

impl LiveFields {
    /// Each agent has the goal of its task, and gets its field at the first [`Self::renew`].
    pub(super) fn new(instance: &Instance, prices: Arc<Prices>, notice: Notice, budget: u64) -> Result<Self> {
        let (grid, agents, one_ways) = (instance.grid(), instance.agents(), OneWays::new(instance));
        let searches = WaySearch::BYTES_PER_CELL * (grid.cell_count() * rayon::current_num_threads()) as u64;
        // Half is left for agents that come later.
        let affordable = (ALL_FIELDS_BYTES.min(budget / 2) / 2 / agents as u64) as usize;
        let room = (FIELD_WORK / instance.model().count() as usize).min(affordable).max(LEAST_ROOM);
        let (format, has_diagonals) = (LabelFormat::Weighted { is_3d: grid.is_3d() }, instance.model().has_diagonals());
        let closures = Closures::new(instance, &one_ways, notice);
        let mut fields = Self {
            shared: SharedFields {
                nodes: Vec::new(),
                levels: vec![Vec::new()],
                format,
                has_diagonals,
                prices: Some(prices.clone()),
            },
            turns: Vec::new(),
            room: room.min(format.bytes(Window::whole(grid))),
            budget: budget.saturating_sub(searches),
            courses: Vec::new(),
            rules: RouteRules { prices, one_ways, closures, held: Default::default(), now: 0 },
            changes: 0,
            changed: Vec::new(),
            pool: Arc::default(),
        };
        fields.extend(instance).map(|()| fields)
    }

    /// Makes room for the agents that an instance has beyond those so far. Nothing changes if they do not fit.
    pub(super) fn extend(&mut self, instance: &Instance) -> Result<()> {
        let (room, agents) = (self.room, instance.agents());
        let needed = ((2 * room + size_of::<FieldNode>() + size_of::<Course>()) * agents) as u64;
        if needed > self.budget {
            return Err(too_little(&format!("a field for each of {agents} agents on the map"), needed, self.budget));
        }
        let node = |agent: usize| FieldNode { level: 0, offset: agent * room, ..FieldNode::UNPLACED };
        self.shared.nodes.extend((self.courses.len()..agents).map(node));
        self.courses.extend(instance.tasks()[self.courses.len()..].iter().map(|task| Course::to(task.goal)));
        self.shared.levels[0].resize(room * agents, 0);
        self.turns.resize(room * agents, 0);
        Ok(())
    }

    pub(super) fn bytes(&self) -> u64 {
        2 * self.turns.len() as u64
    }

    pub(crate) fn closures(&self) -> &Closures {
        &self.rules.closures
    }

    /// Where an agent is going for now: to its destination, or out of a barred zone.
    pub(crate) fn goal(&self, agent: Agent) -> Goal {
        Goal { point: self.courses[agent].target(), field: agent.0 }
    }

    pub(crate) fn destination(&self, agent: Agent) -> Point {
        self.courses[agent].goal
    }

    /// Whether no way leads to its destination at present.
    pub(crate) fn is_lost(&self, agent: Agent) -> bool {
        self.courses[agent].is_lost
    }

    /// Whether a barred zone may be what keeps an agent from going on.
    pub(crate) fn waits_for_a_zone(&self, agent: Agent, here: Point) -> bool {
        let (course, in_force) = (&self.courses[agent], self.rules.closures.in_force());
        course.exit.is_none() && in_force.iter().any(|closure| course.waits || closure.zone.is_near(here))
    }

    pub(crate) fn is_held(&self, cell: Cell) -> bool {
        self.rules.held.contains(&cell)
    }

    /// Whether a move goes against a one-way zone.
    pub(crate) fn is_wrong_way(&self, cell: Cell, step: Move) -> bool {
        self.rules.one_ways.forbidden(cell).contains(step)
    }

    pub(super) fn set_destination(&mut self, agent: Agent, goal: Point) {
        self.courses[agent] = Course::to(goal);
    }

    /// Routes go round a held cell.
    pub(super) fn set_held(&mut self, instance: &Instance, point: Point, is_held: bool) {
        let (held, cell) = (&mut self.rules.held, instance.grid().cell(point));
        if if is_held { held.insert(cell) } else { held.remove(&cell) } {
            self.changed.push(point);
        }
    }

    /// To be called when some cells of the instance's map have been blocked or freed.
    pub(super) fn note_map(&mut self, instance: &Instance, changed: &[Point]) {
        self.rules.one_ways = OneWays::new(instance);
        self.changed.extend(changed);
    }

    /// The layout of a field, and the index of a point that it reaches among the bytes of all fields.
    #[inline]
    fn place(&self, field: u32, point: Point) -> Option<(Plane, usize)> {
        let FieldNode { window, offset, .. } = self.shared.nodes[field as usize];
        let plane = Plane::new(window.size, self.shared.format == LabelFormat::Weighted { is_3d: true });
        let index = window.contains(point).then(|| offset + plane.index(window.local(point)))?;
        (self.shared.levels[0][index] != 0).then_some((plane, index))
    }

    /// From a point to the field's aim, in units of price.
    #[inline]
    fn distance(&self, field: u32, point: Point) -> Option<u32> {
        let (_, index) = self.place(field, point)?;
        Some(255 * (u32::from(self.turns[index]) + 1) - u32::from(self.shared.levels[0][index]))
    }

    /// In hundredths, the price that an agent has left from a point that its field reaches.
    pub(crate) fn remaining(&self, agent: Agent, here: Point) -> i32 {
        let units = self.distance(agent.0, here).unwrap_or(0).saturating_add(self.courses[agent].beyond);
        units.saturating_mul(self.rules.prices.hundredths_a_unit() as u32).min(1 << 30) as i32
    }

    /// By how many units a move changes that. None if it leaves the field, or goes the wrong way.
    pub(super) fn change(&self, probe: &Probe, step: Move) -> Option<i16> {
        /// So many units still fit 16 bits as hundredths.
        const MOST: i32 = 1300;
        let [from, to] = [probe.here, step.apply(probe.here)].map(|point| self.distance(probe.field, point));
        (!self.is_wrong_way(probe.cell, step)).then_some((to? as i32 - from? as i32).clamp(-MOST, MOST) as i16)
    }

    #[inline]
    pub(super) fn slack(&self, probe: &Probe) -> Slack {
        let (mut slack, wait) = ([OUTSIDE as u16; 32], Move::WAIT.index());
        if let Some((plane, index)) = self.place(probe.field, probe.here) {
            let around = |bytes: &[u8]| {
                gather_around(|first| bytes[first..first + 4].try_into().unwrap_or_default(), index, plane.strides)
            };
            let (labels, turns, prices) =
                (around(&self.shared.levels[0]), around(&self.turns), self.rules.prices.around(probe.cell));
            let (distance, forbidden) = (
                |lane: usize| 255 * i32::from(turns[lane]) - i32::from(labels[lane]),
                self.rules.one_ways.forbidden(probe.cell),
            );
            for lane in 0..32 {
                let change = distance(lane) - distance(wait);
                let within = self.rules.prices.slack(
                    COSTS[lane],
                    (i32::from(prices[lane]) + change).clamp(0, 127) as i16,
                    change < 0,
                );
                slack[lane] = if labels[lane] == 0 || forbidden.0 >> lane & 1 == 1 { OUTSIDE } else { within } as u16;
            }
        }
        slack[wait] = 100;
        slack
    }

    /// Some moves, less those that a zone forbids now, and those after which the agent might never reach its goal.
    #[inline]
    pub(crate) fn allowed_among(&self, moves: MoveSet, probe: &Probe) -> MoveSet {
        let RouteRules { one_ways, closures, now, .. } = &self.rules;
        let is_trap = |step: &Move| {
            self.courses[probe.field as usize].is_lost || self.place(probe.field, step.apply(probe.here)).is_none()
        };
        let traps = MoveSet::from_iter(one_ways.final_moves(probe.cell).filter(is_trap));
        closures.among(MoveSet(moves.0 & !one_ways.forbidden(probe.cell).0 & !traps.0), probe.here, *now)
    }

    /// Whether an agent needs a new field. Its route is dropped too if that may no longer be the best.
    fn is_due(
        &mut self,
        instance: &Instance,
        Whereabouts { agent, here, stuck }: Whereabouts,
        closures: &[Closure],
    ) -> bool {
        let (distance, window) = (self.distance(agent.0, here), self.shared.nodes[agent.index()].window);
        let (course, least) = (&mut self.courses[agent], self.rules.prices.least());
        let overlaps = |Closure { zone, .. }: &Closure| {
            course.waits
                || (0..3).all(|axis| zone.from[axis] < window.end()[axis] && zone.to[axis] >= window.origin[axis])
        };
        let matters =
            |&cell: &Point| course.is_lost || course.passes_near(instance, least, here, distance.unwrap_or(0), cell);
        let is_doubted = course.routed_at != Some(self.changes) && stuck >= STUCK_BEFORE_DOUBT;
        if is_doubted || closures.iter().any(overlaps) || self.changed.iter().any(matters) {
            course.routed_at = None;
        }
        course.routed_at.is_none()
            || course.exit.is_some() != self.rules.closures.cover(here)
            || distance.is_none_or(|distance| course.renew_at.is_some_and(|due| distance <= due))
    }

    /// Brings the rules up to the step that begins at `now`, and renews the fields of those agents that need it.
    /// Returns those, in rising order.
    pub(super) fn renew(
        &mut self,
        instance: &Instance,
        now: u32,
        agents: impl Iterator<Item = Whereabouts>,
    ) -> Vec<Agent> {
        (self.rules.now, self.changes) = (now, self.changes + u64::from(!self.changed.is_empty()));
        let closures = self.rules.closures.advance(now);
        let mut due = Vec::from_iter(agents.filter(|&agent| self.is_due(instance, agent, &closures)));
        due.sort_unstable_by_key(|due| due.agent);
        self.changed.clear();

        let Self { shared: SharedFields { nodes, levels, .. }, turns, courses, rules, pool, room, changes, .. } = self;
        let mut fields = nodes.iter_mut().zip(levels[0].chunks_mut(*room)).zip(turns.chunks_mut(*room)).zip(courses);
        let mut passed = 0;
        let job = |due: &Whereabouts| {
            Some((due.here, fields.nth(due.agent.index() - std::mem::replace(&mut passed, due.agent.index() + 1))?))
        };
        Vec::from_iter(due.iter().filter_map(job)).into_par_iter().with_max_len(1).for_each(
            |(here, (((node, labels), turns), course))| {
                let room = FieldRoom { window: &mut node.window, labels, turns };
                pool.with(instance, |search| course.renew(Renewal { instance, rules, search, room, here }, *changes));
            },
        );
        due.into_iter().map(|due| due.agent).collect()
    }

    pub(crate) fn to_record(&self) -> LiveRecord {
        let field = |(course, &FieldNode { window, offset, .. }): (&Course, &FieldNode)| {
            let used = offset..offset + self.shared.format.bytes(window);
            (
                course.clone(),
                [window.origin, window.size],
                [&self.shared.levels[0], &self.turns].map(|bytes| bytes[used.clone()].to_vec()),
            )
        };
        LiveRecord { now: self.rules.now, fields: self.courses.iter().zip(&self.shared.nodes).map(field).collect() }
    }

    /// None, with nothing changed, if the record is for other fields.
    pub(super) fn restore(&mut self, record: &LiveRecord) -> Option<()> {
        let fits = record.fields.iter().flat_map(|(.., arrays)| arrays).all(|bytes| bytes.len() <= self.room);
        (fits && record.fields.len() == self.courses.len()).then_some(())?;
        for (agent, (course, [origin, size], [labels, turns])) in record.fields.iter().enumerate() {
            (self.courses[agent], self.shared.nodes[agent].window) =
                (course.clone(), Window { origin: *origin, size: *size });
            self.shared.levels[0][agent * self.room..][..labels.len()].copy_from_slice(labels);
            self.turns[agent * self.room..][..turns.len()].copy_from_slice(turns);
        }
        self.rules.now = record.now;
        self.rules.closures.advance(record.now);
        Some(())
    }
}
