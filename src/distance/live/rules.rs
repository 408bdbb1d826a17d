//! Where agents may go at present, and the routes that keep to that.

use std::ops::ControlFlow;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::closures::{Closure, Closures};
use crate::distance::Prices;
use crate::distance::way_search::{Reached, SearchSpace, WaySearch, open_price};
use crate::world::{Cell, Instance, Move, MoveSet, OneWays, Point, Task};

/// In sixteenths, by how much a search overrates the way that is left. It then looks at far fewer cells, and the field round
/// the route wins back most of what that costs.
const GREED: u32 = 17;
/// In steps, the most that a wait for a zone counts. It bounds the queue of a search.
const LONGEST_WAIT: u32 = 1 << 12;

/// All that a route must keep to, beside the map.
#[derive(Clone)]
pub(super) struct RouteRules {
    pub(super) prices: Arc<Prices>,
    pub(super) one_ways: OneWays,
    pub(super) closures: Closures,
    /// The cells of the agents that are held for an unknown time.
    pub(super) held: FxHashSet<Cell>,
    /// The time at which the coming step begins.
    pub(super) now: u32,
}

struct RouteSpace<'a> {
    instance: &'a Instance,
    rules: &'a RouteRules,
    /// None for a way out.
    goal: Option<Point>,
    /// Those that the route must wait for or go round.
    closures: Vec<Closure>,
    least: [u32; 4],
}

impl SearchSpace for RouteSpace<'_> {
    #[inline]
    fn least(&self) -> [u32; 4] {
        self.least
    }

    #[inline]
    fn moves(&self, cell: Cell, point: Point) -> MoveSet {
        let RouteRules { one_ways, closures, now, .. } = self.rules;
        let exits = one_ways.exits(self.instance, cell);
        if self.goal.is_some() { exits } else { closures.among(exits, point, *now) }
    }

    #[inline]
    fn price(&self, cell: Cell, point: Point, step: Move, time: u32) -> Option<(u32, u32)> {
        let (end, next) = (step.apply(point), self.instance.grid().neighbour(cell, step));
        // An agent queues for a goal that is held.
        if self.rules.held.contains(&next) && self.goal != Some(end) {
            return None;
        }
        let barring = self.closures.iter().filter(|closure| closure.bars(end, time + 1));
        let arrival = barring.fold(time + 1, |arrival, closure| arrival.max(closure.opens));
        let waiting = (arrival - time - 1).min(LONGEST_WAIT) * self.least[0];
        Some((u32::from(self.rules.prices.of(cell, step)) + waiting, arrival))
    }

    #[inline]
    fn estimate(&self, point: Point) -> u32 {
        self.goal.map_or(0, |goal| open_price(point, goal, self.instance.moves(), self.least) * GREED / 16)
    }
}

impl RouteRules {
    fn search(
        &self,
        space: &RouteSpace,
        search: &mut WaySearch,
        from: Point,
        is_end: impl Fn(Point) -> bool,
    ) -> Option<Vec<Move>> {
        let grid = space.instance.grid();
        let visit = |reached: Reached, point| {
            if is_end(point) { ControlFlow::Break(reached.cell) } else { ControlFlow::Continue(()) }
        };
        search.run(grid, space, (from, self.now), 0, visit).map(|end| search.way_to(grid, end))
    }

    /// A cheap way to a goal, which goes round a closure unless it is cheaper to wait for it.
    pub(super) fn route(
        &self,
        instance: &Instance,
        search: &mut WaySearch,
        from: Point,
        goal: Point,
    ) -> Option<Vec<Move>> {
        // Later closures are seen in time, as the route is looked over whenever its field is renewed.
        let horizon = self.now + 2 * open_price(from, goal, instance.moves(), [1; 4]) + 64;
        // There is no way round a zone that holds an end, and to look for one would take long.
        let can_be_avoided = |closure: &&Closure| !closure.zone.contains(from) && !closure.zone.contains(goal);
        let closures = self.closures.until(horizon).filter(can_be_avoided).copied().collect();
        let space = RouteSpace { instance, rules: self, goal: Some(goal), closures, least: self.prices.least() };
        self.search(&space, search, from, |point| point == goal)
    }

    /// The way to a `landing` at which the agent vanishes, if it gets there in time. Otherwise the fewest moves out of the
    /// barred zones, or to that landing.
    pub(super) fn way_out(
        &self,
        instance: &Instance,
        search: &mut WaySearch,
        from: Point,
        landing: Option<Point>,
    ) -> Option<Vec<Move>> {
        if let Some(goal) = landing {
            let lands = |steps: u32| {
                let mut around = self.closures.in_force().iter().filter(|closure| closure.zone.contains(from));
                around.all(|closure| closure.lets_land(&Task { start: from, goal }, self.now + steps))
            };
            let least_steps = open_price(from, goal, instance.moves(), [1; 4]);
            let route = lands(least_steps).then(|| self.route(instance, search, from, goal)).flatten();
            if let Some(route) = route.filter(|route| lands(route.len() as u32)) {
                return Some(route);
            }
        }
        let space = RouteSpace { instance, rules: self, goal: None, closures: Vec::new(), least: self.prices.least() };
        self.search(&space, search, from, |point| !self.closures.cover(point) || Some(point) == landing)
    }

    /// Whether an agent that follows some moves from now on would come to a zone while that is barred.
    pub(super) fn meets_a_closure(&self, from: Point, moves: &[Move]) -> bool {
        self.closures
            .until(self.now + moves.len() as u32)
            .any(|closure| points_along(from, moves).zip(self.now..).any(|(point, time)| closure.bars(point, time)))
    }
}

/// A point, and the end of each move from there on.
pub(super) fn points_along(from: Point, moves: &[Move]) -> impl Iterator<Item = Point> + Clone {
    let ends = moves.iter().scan(from, |point, step| {
        *point = step.apply(*point);
        Some(*point)
    });
    [from].into_iter().chain(ends)
}
