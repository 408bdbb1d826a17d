//! A token for each of the paper's macro cells: who is in that region, and how much traffic is still to pass it.

use super::{flag, squashed};
use crate::guidance::counters::AgentCounters;
use crate::network::reference::macro_cell;
use crate::network::shape::{MACRO_CELLS, REGION_FEATURES};
use crate::pibt::Executor;
use crate::traffic::Census;
use crate::world::{Cell, Instance, Offset, Point};

/// An agent counts as stalled after so many steps without progress.
const STALLED_STEPS: u32 = 2;

/// Which macro cell a point lies in, by a table for each axis.
pub(super) struct MacroGrid([Vec<u16>; 3]);

impl MacroGrid {
    fn new(size: [u32; 3]) -> Self {
        let along = |axis: usize, at: u32| {
            let point = std::array::from_fn(|other| if other == axis { at } else { 0 });
            macro_cell(point, point, 0, size) as u16
        };
        Self([0, 1, 2].map(|axis| (0..size[axis]).map(|at| along(axis, at)).collect()))
    }

    #[inline(always)]
    pub(super) fn of(&self, [x, y, z]: Point) -> usize {
        usize::from(self.0[0][x as usize] + self.0[1][y as usize] + self.0[2][z as usize])
    }
}

/// The sums over one region.
#[derive(Clone, Copy, Default)]
pub(super) struct Token {
    cells: u32,
    free_cells: u32,
    /// The agents under way in it, those of them that have stalled, and the sum of their last moves.
    travellers: u32,
    stalled: u32,
    last_moves: Offset,
    /// Its goals with their agents on them, and without.
    settled: u32,
    open_goals: u32,
    /// The routes through its cells, in all and through the busiest.
    passing: f32,
    pub(super) most_passing: f32,
    pub(super) busiest: Cell,
}

impl Token {
    fn density(&self, count: u32) -> f32 {
        count as f32 / self.free_cells.max(1) as f32
    }

    pub(super) fn traveller_density(&self) -> f32 {
        self.density(self.travellers)
    }

    pub(super) fn goal_density(&self) -> f32 {
        self.density(self.settled + self.open_goals)
    }

    /// The mean of its travellers' last moves.
    pub(super) fn drift(&self) -> [f32; 3] {
        self.last_moves.map(|sum| sum as f32 / self.travellers.max(1) as f32)
    }
}

pub(super) struct TrafficTokens {
    pub(super) regions: MacroGrid,
    /// By region.
    pub(super) all: Vec<Token>,
    pub(super) under_way: usize,
}

impl TrafficTokens {
    pub(super) fn gather(executor: &Executor, census: &Census) -> Self {
        let grid = executor.instance().grid();
        let (regions, mut all) = (MacroGrid::new(grid.size()), vec![Token::default(); MACRO_CELLS]);
        let [width, height, depth] = grid.size();
        for [y, z] in (0..depth).flat_map(|z| (0..height).map(move |y| [y, z])) {
            for (x, cell) in (0..width).zip(grid.cell([0, y, z])..) {
                let (token, passing) = (&mut all[regions.of([x, y, z])], census.passing(cell));
                token.cells += 1;
                token.free_cells += u32::from(grid.is_free_cell(cell));
                token.passing += passing;
                if passing > token.most_passing {
                    (token.most_passing, token.busiest) = (passing, cell);
                }
            }
        }
        for slot in executor.slots() {
            let at_goal = &mut all[regions.of(executor.goal(slot).point)];
            if executor.is_settled(slot) {
                at_goal.settled += 1;
                continue;
            }
            at_goal.open_goals += 1;
            let (here, step) = (&mut all[regions.of(executor.position(slot))], executor.last_move(slot).offset());
            here.travellers += 1;
            here.stalled += u32::from(executor.stalled(slot) >= STALLED_STEPS);
            here.last_moves = [0, 1, 2].map(|axis| here.last_moves[axis] + step[axis]);
        }
        Self { regions, all, under_way: executor.active_count() }
    }

    #[inline(always)]
    pub(super) fn at(&self, point: Point) -> &Token {
        &self.all[self.regions.of(point)]
    }

    /// By region.
    pub(super) fn features(&self, instance: &Instance, journey: f32) -> impl Iterator<Item = [f32; REGION_FEATURES]> {
        let (agents, grid) = (instance.agents() as f32, instance.grid());
        self.all.iter().map(move |token| {
            [
                1.0,
                token.traveller_density() - 0.2,
                token.density(token.settled),
                token.density(token.open_goals) - 0.2,
                token.stalled as f32 / token.travellers.max(1) as f32,
                squashed(4.0 * token.passing / token.free_cells.max(1) as f32 / journey) - 0.3,
                squashed(token.most_passing / journey) - 0.3,
                1.0 - token.free_cells as f32 / token.cells.max(1) as f32,
                self.under_way as f32 / agents - 0.5,
                flag(instance.model().has_diagonals()),
                flag(grid.is_3d()),
                2.0 * agents / grid.free_count() as f32 - 0.5,
            ]
        })
    }
}
