//! One agent's route, and the field that covers the next stretch of it.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use super::rules::{RouteRules, points_along};
use crate::distance::labels::Plane;
use crate::distance::way_search::{Reached, SearchSpace, WaySearch, open_price};
use crate::distance::window::Window;
use crate::world::{Cell, Grid, Instance, Move, MoveSet, Point, Zone};

/// The dearest stretch, in units of price. It leaves room in 16 bits for the cells beyond the agent.
const DEAREST_STRETCH: u32 = 40_000;
/// A field reaches so many moves farther from its aim than the agent is, and a quarter of the agent's distance.
const SPARE_MOVES: u32 = 6;
/// A field is renewed when a third of its stretch is left, or so many moves. The agent then never has to touch the aim.
const LOOK_AHEAD: usize = 8;

/// Part of a checkpoint. A change here needs a new planner revision.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Course {
    pub(super) goal: Point,
    /// While the agent stands in a barred zone: where it leaves that, or its goal if there is no way out.
    pub(super) exit: Option<Point>,
    /// The route from where its next stretch will begin.
    origin: Point,
    route: Vec<Move>,
    /// The cell of the route that the field leads to, and the price of the route beyond that.
    pub(super) aim: Point,
    pub(super) beyond: u32,
    /// The field is renewed at this distance from the aim. None if that is the route's end.
    pub(super) renew_at: Option<u32>,
    /// Whether the route waits for a zone to open.
    pub(super) waits: bool,
    /// Whether there was no route.
    pub(super) is_lost: bool,
    /// The count of changes to the map when the route was sought. None if it must be sought again.
    pub(super) routed_at: Option<u64>,
}

/// The room of one field. A cell's distance is 255 times its `turns`, and what its label leaves of 255.
pub(super) struct FieldRoom<'a> {
    pub(super) window: &'a mut Window,
    pub(super) labels: &'a mut [u8],
    pub(super) turns: &'a mut [u8],
}

/// The box of some points, with a margin as far as the map goes.
fn window_around([low, high]: [Point; 2], margin: u32, grid: &Grid) -> Window {
    let origin = low.map(|at| at.saturating_sub(margin));
    Window { origin, size: [0, 1, 2].map(|axis| (high[axis] + margin + 1).min(grid.size()[axis]) - origin[axis]) }
}

/// The ways to an aim inside a window, against the direction of travel.
struct WindowSpace<'a> {
    instance: &'a Instance,
    rules: &'a RouteRules,
    window: Window,
    /// Where the agent stands, which may be held itself.
    own: Cell,
    /// The zones that the stretch goes round.
    avoided: Vec<Zone>,
    least: [u32; 4],
}

impl SearchSpace for WindowSpace<'_> {
    #[inline]
    fn least(&self) -> [u32; 4] {
        self.least
    }

    #[inline]
    fn moves(&self, cell: Cell, point: Point) -> MoveSet {
        /// By axis, the moves that lower the coordinate. So many codes higher are those that raise it.
        const FALLING: [(u32, u32); 3] = [(0x124_9249, 2), (0x1C_0E07, 6), (0x1FF, 18)];
        let (local, mut moves) = (self.window.local(point), self.rules.one_ways.entrances(self.instance, cell));
        for (axis, (falling, to_rising)) in FALLING.into_iter().enumerate() {
            moves.0 &= !if local[axis] == 0 { falling } else { 0 };
            moves.0 &= !if local[axis] + 1 == self.window.size[axis] { falling << to_rising } else { 0 };
        }
        moves
    }

    #[inline]
    fn price(&self, cell: Cell, point: Point, step: Move, _: u32) -> Option<(u32, u32)> {
        let origin = self.instance.grid().neighbour(cell, step);
        let is_open = (origin == self.own || !self.rules.held.contains(&origin))
            && !self.avoided.iter().any(|zone| zone.contains(step.apply(point)));
        is_open.then(|| (self.rules.prices.of(origin, step.reversed()).into(), 0))
    }
}

/// One agent's turn to get a new field.
pub(super) struct Renewal<'a> {
    pub(super) instance: &'a Instance,
    pub(super) rules: &'a RouteRules,
    pub(super) search: &'a mut WaySearch,
    pub(super) room: FieldRoom<'a>,
    pub(super) here: Point,
}

impl Course {
    pub(super) fn to(goal: Point) -> Self {
        Self { goal, ..Self::default() }
    }

    /// Where the agent is going for now.
    pub(super) fn target(&self) -> Point {
        self.exit.unwrap_or(self.goal)
    }

    /// Whether a change to a cell may alter the best ways of an agent that stands at a `distance` from the aim.
    pub(super) fn passes_near(
        &self,
        instance: &Instance,
        least: [u32; 4],
        here: Point,
        distance: u32,
        changed: Point,
    ) -> bool {
        let price = |from, to| open_price(from, to, instance.moves(), least);
        price(here, changed) + price(changed, self.aim) <= distance + 2 * least[3]
    }

    /// Makes the field for the next stretch: of the route if that still serves, and otherwise of a new one.
    /// `changes` counts those to the map so far.
    pub(super) fn renew(&mut self, mut renewal: Renewal, changes: u64) {
        let Renewal { instance, rules, here, .. } = renewal;
        let must_leave = rules.closures.cover(here);
        let serves = self.routed_at == Some(changes)
            && !self.is_lost
            && must_leave == self.exit.is_some()
            && (must_leave || self.waits || !rules.meets_a_closure(self.origin, &self.route));
        if serves && self.cover_stretch(&mut renewal) {
            return;
        }
        let landing = instance.vanishes().then_some(self.goal);
        let way_out = must_leave.then(|| rules.way_out(instance, renewal.search, here, landing)).flatten();
        let exit = must_leave
            .then(|| way_out.as_ref().and_then(|moves| points_along(here, moves).last()).unwrap_or(self.goal));
        let route = way_out.or_else(|| rules.route(instance, renewal.search, here, self.goal));
        let (is_lost, route) = (route.is_none(), route.unwrap_or_default());
        let waits = !must_leave && rules.meets_a_closure(here, &route);
        *self = Self { exit, origin: here, route, waits, is_lost, routed_at: Some(changes), ..Self::to(self.goal) };
        let is_covered = self.cover_stretch(&mut renewal);
        debug_assert!(is_covered, "a new route begins where the agent stands");
    }

    /// How many of the route's moves fit into the room, with their price and their window. The window that is stored is one cell
    /// wider, so that kernels which look two moves ahead stay inside it.
    fn stretch(&self, renewal: &Renewal) -> Option<(usize, u32, [Window; 2])> {
        let (grid, room) = (renewal.instance.grid(), renewal.room.labels.len());
        let fits = |window: Window| Plane::new(window.size, grid.is_3d()).bytes <= room;
        let side = (room as f32).powf(if grid.is_3d() { 1.0 / 3.0 } else { 0.5 });
        // The first is the largest margin that leaves two thirds of a square or cube to the route.
        let margin = if fits(Window::whole(grid)) { u32::from(u16::MAX) } else { (side as u32 / 6).max(1) };
        let (mut corners, mut price, mut found) = ([renewal.here; 2], 0, None);
        for (length, point) in points_along(self.origin, &self.route).enumerate() {
            corners = [
                [0, 1, 2].map(|axis| corners[0][axis].min(point[axis])),
                [0, 1, 2].map(|axis| corners[1][axis].max(point[axis])),
            ];
            let windows = [margin, margin + 1].map(|margin| window_around(corners, margin, grid));
            if !fits(windows[1]) || price > DEAREST_STRETCH {
                break;
            }
            found = Some((length, price, windows));
            price += self.route.get(length).map_or(0, |&step| renewal.rules.prices.of(grid.cell(point), step).into());
        }
        found.filter(|&(length, ..)| length > 0 || self.route.is_empty())
    }

    /// False if the agent is too far from its route for one field to hold both, or cannot come to it inside that.
    fn cover_stretch(&mut self, renewal: &mut Renewal) -> bool {
        // 1. Choose the stretch. A zone that is barred meanwhile is an obstacle, unless the stretch itself leads through it.
        let Some((length, price, [searched, stored])) = self.stretch(renewal) else { return false };
        let Renewal { instance, rules, here, .. } = *renewal;
        let (grid, points) = (instance.grid(), points_along(self.origin, &self.route[..length]));
        let zones = rules.closures.until(rules.now + length as u32 + 1).map(|closure| closure.zone);
        let avoided = zones.filter(|zone| !points.clone().chain([here]).any(|point| zone.contains(point))).collect();
        let space = WindowSpace {
            instance,
            rules,
            window: searched,
            own: grid.cell(here),
            avoided,
            least: rules.prices.least(),
        };

        // 2. Label the cells outwards from its end, until well beyond the agent.
        let (plane, FieldRoom { window, labels, turns }) = (Plane::new(stored.size, grid.is_3d()), &mut renewal.room);
        **window = stored;
        labels[..plane.bytes].fill(0);
        let (aim, mut limit, mut is_reached) = (points.last().unwrap_or(self.origin), u32::from(u16::MAX) - 255, false);
        renewal.search.run(grid, &space, (aim, 0), space.least[1].ilog2(), |Reached { price, .. }, point| {
            if price > limit {
                return ControlFlow::Break(());
            }
            let index = plane.index(stored.local(point));
            (labels[index], turns[index]) = (u8::MAX - (price % 255) as u8, (price / 255) as u8);
            if point == here {
                (limit, is_reached) = (limit.min(price + price / 4 + SPARE_MOVES * space.least[1]), true);
            }
            ControlFlow::Continue(())
        });

        // 3. Drop the part of the route that will lie behind the agent at the next renewal.
        let price_of = |from: Point, moves: &[Move]| -> u32 {
            points_along(from, moves)
                .zip(moves)
                .map(|(point, &step)| u32::from(rules.prices.of(grid.cell(point), step)))
                .sum()
        };
        (self.aim, self.beyond, self.renew_at) = (aim, price_of(aim, &self.route[length..]), None);
        if length < self.route.len() {
            let passed = Vec::from_iter(self.route.drain(..length - (length / 3).min(LOOK_AHEAD)));
            self.renew_at = Some(price - price_of(self.origin, &passed));
            self.origin = points_along(self.origin, &passed).last().unwrap_or(self.origin);
        }
        is_reached
    }
}
