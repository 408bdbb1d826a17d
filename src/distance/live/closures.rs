//! The zones that close for a time. Each is *barred* some steps sooner: nobody enters it then, and those inside leave.

use std::collections::{BTreeMap, VecDeque};

use rustc_hash::FxHashSet;

use crate::world::{Instance, MoveSet, OneWays, Point, Task, Zone};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Closure {
    pub(crate) zone: Zone,
    /// Its place among the zones, from 1.
    pub(crate) number: usize,
    /// The first time at which no move may end in it from outside.
    pub(crate) barred: u32,
    pub(crate) closes: u32,
    pub(crate) opens: u32,
}

impl Closure {
    /// Whether it bars a move that ends on a point at a time.
    #[inline]
    pub(crate) fn bars(&self, point: Point, time: u32) -> bool {
        (self.barred..self.opens).contains(&time) && self.zone.contains(point)
    }

    /// Whether an agent that vanishes at a time needs no notice, as it stays inside and is gone before the zone closes.
    pub(crate) fn lets_land(&self, task: &Task, arrival: u32) -> bool {
        arrival < self.closes && self.zone.contains(task.start) && self.zone.contains(task.goal)
    }
}

/// How much time a zone gets to empty.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Notice {
    /// Times the steps that a crowd needs to walk out.
    pub(crate) factor: u32,
    /// And so many more, for robots that must finish a dwell first.
    pub(crate) extra: u32,
}

impl Default for Notice {
    fn default() -> Self {
        Self { factor: 2, extra: 0 }
    }
}

/// The steps in which a box empties: the longest way out, and the queue at the exits if it is as full as can be.
fn clearing_steps(instance: &Instance, one_ways: &OneWays, zone: &Zone) -> u32 {
    let (grid, free) = (instance.grid(), || zone.points().filter(|&point| instance.grid().is_free(point)));
    let is_exit =
        |&point: &Point| one_ways.exits(instance, grid.cell(point)).any(|step| !zone.contains(step.apply(point)));
    let mut seen = FxHashSet::from_iter(free().filter(is_exit));
    let queue = free().count().min(instance.agents()) / seen.len().max(1);
    let (mut open, mut depth) = (VecDeque::from_iter(seen.iter().map(|&point| (point, 1))), 0);
    while let Some((point, steps)) = open.pop_front() {
        let origins = one_ways.entrances(instance, grid.cell(point)).map(|step| step.apply(point));
        open.extend(
            origins.filter(|&origin| zone.contains(origin) && seen.insert(origin)).map(|origin| (origin, steps + 1)),
        );
        depth = steps;
    }
    depth + queue as u32 + 1
}

/// The closures of a run, as of some time.
#[derive(Clone, Default)]
pub(crate) struct Closures {
    /// Those that are not barred yet, the next one last.
    coming: Vec<Closure>,
    /// Those that bar the moves of the coming step.
    in_force: Vec<Closure>,
}

impl Closures {
    pub(super) fn new(instance: &Instance, one_ways: &OneWays, notice: Notice) -> Self {
        let mut by_box = BTreeMap::new();
        let closure = |(zone, number): (&Zone, usize)| {
            let [closes, opens] = zone.closed?;
            let steps = *by_box.entry([zone.from, zone.to]).or_insert_with(|| clearing_steps(instance, one_ways, zone));
            let barred = closes.saturating_sub(steps.saturating_mul(notice.factor).saturating_add(notice.extra));
            Some(Closure { zone: *zone, number, barred, closes, opens })
        };
        let mut coming = Vec::from_iter(instance.zones().iter().zip(1..).filter_map(closure));
        coming.sort_by_key(|closure| std::cmp::Reverse(closure.barred));
        Self { coming, in_force: Vec::new() }
    }

    /// Goes on to the step that begins at `now`. Returns the closures that have come into force, or gone out of it.
    pub(super) fn advance(&mut self, now: u32) -> Vec<Closure> {
        let mut changed = self.coming.split_off(self.coming.partition_point(|closure| closure.barred > now + 1));
        self.in_force.extend(&changed);
        changed.extend(self.in_force.extract_if(.., |closure| closure.opens <= now + 1));
        changed
    }

    pub(crate) fn in_force(&self) -> &[Closure] {
        &self.in_force
    }

    /// Those that have not opened again, and are barred by a time.
    pub(crate) fn until(&self, time: u32) -> impl Iterator<Item = &Closure> {
        self.in_force.iter().chain(self.coming.iter().rev().take_while(move |closure| closure.barred <= time))
    }

    /// The time of the next step for which other closures are in force.
    pub(crate) fn next_change(&self) -> Option<u32> {
        let times = self.in_force.iter().map(|closure| closure.opens).chain(self.coming.last().map(|next| next.barred));
        times.min().map(|time| time.saturating_sub(1))
    }

    /// Whether a point lies in a zone that must be left.
    #[inline]
    pub(crate) fn cover(&self, point: Point) -> bool {
        self.in_force.iter().any(|closure| closure.zone.contains(point))
    }

    /// Some moves from a point, less those that end in a barred zone. An agent that must leave one zone may cross another,
    /// as long as that has not closed.
    #[inline]
    pub(super) fn among(&self, moves: MoveSet, point: Point, now: u32) -> MoveSet {
        let entered = |closure: &&Closure| closure.zone.is_near(point) && !closure.zone.contains(point);
        let barring =
            self.in_force.iter().filter(entered).filter(|closure| closure.closes <= now + 1 || !self.cover(point));
        barring.fold(moves, |moves, closure| moves.filter(|step| !closure.zone.contains(step.apply(point))).collect())
    }
}
