//! The shortest ways of agents that are alone on the map. They keep to one-way zones, and find every zone open.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::way_search::{SearchPool, SearchSpace, open_price};
use crate::support::stop::Stop;
use crate::world::{Cell, Instance, MoveSet, OneWays, Point, Task, open_cost};

/// The prices of moves along zero to three axes, with the bits of a sum that a search for one cell may ignore.
#[derive(Clone, Copy)]
struct Yardstick([u32; 4], u32);

const STEPS: Yardstick = Yardstick([1; 4], 0);
/// In ten-thousandths, rounded down.
const COST: Yardstick = Yardstick([10_000, 10_000, 14_142, 17_320], 6);
/// One search of the whole map takes about as long as so many for single ways.
const WAYS_A_FLOOD: usize = 8;

/// Finds such ways, for any number of threads at once.
pub(crate) struct WayFinder<'a> {
    instance: &'a Instance,
    one_ways: OneWays,
    pool: SearchPool,
}

struct LoneSpace<'a> {
    finder: &'a WayFinder<'a>,
    prices: [u32; 4],
    goal: Option<Point>,
    is_backwards: bool,
}

impl SearchSpace for LoneSpace<'_> {
    #[inline]
    fn least(&self) -> [u32; 4] {
        self.prices
    }

    #[inline]
    fn moves(&self, cell: Cell, _: Point) -> MoveSet {
        let WayFinder { instance, one_ways, .. } = self.finder;
        if self.is_backwards { one_ways.entrances(instance, cell) } else { one_ways.exits(instance, cell) }
    }

    #[inline]
    fn estimate(&self, point: Point) -> u32 {
        self.goal.map_or(0, |goal| open_price(point, goal, self.finder.instance.moves(), self.prices))
    }
}

impl<'a> WayFinder<'a> {
    pub(crate) fn new(instance: &'a Instance) -> Self {
        Self { instance, one_ways: OneWays::new(instance), pool: SearchPool::default() }
    }

    fn search<T>(
        &self,
        space: &LoneSpace,
        from: Point,
        blur: u32,
        mut visit: impl FnMut(Cell, u32) -> Option<T>,
    ) -> Option<T> {
        self.pool.with(self.instance, |search| {
            search.run(self.instance.grid(), space, (from, 0), blur, |reached, _| {
                visit(reached.cell, reached.price).map_or(ControlFlow::Continue(()), ControlFlow::Break)
            })
        })
    }

    fn between(&self, from: Point, to: Point, Yardstick(prices, blur): Yardstick) -> Option<u32> {
        let (space, end) =
            (LoneSpace { finder: self, prices, goal: Some(to), is_backwards: false }, self.instance.grid().cell(to));
        self.search(&space, from, blur, |cell, price| (cell == end).then_some(price))
    }

    /// The fewest steps from one point to another.
    pub(crate) fn steps(&self, from: Point, to: Point) -> Option<u32> {
        self.between(from, to, STEPS)
    }

    /// The wanted cell that the fewest steps lead to, or with `is_backwards` lead from, and those steps.
    pub(crate) fn nearest(
        &self,
        from: Point,
        is_backwards: bool,
        is_wanted: impl Fn(Cell) -> bool,
    ) -> Option<(Cell, u32)> {
        let space = LoneSpace { finder: self, prices: STEPS.0, goal: None, is_backwards };
        self.search(&space, from, 0, |cell, steps| is_wanted(cell).then_some((cell, steps)))
    }

    /// The first agent whose goal the one-way zones cut off. The map itself must connect each start with its goal.
    pub(crate) fn first_cut_off(&self) -> Option<usize> {
        let (part, mut tried) = (|point| self.one_ways.part_of(self.instance.grid().cell(point)), BTreeSet::new());
        let is_new =
            |task: &Task| part(task.start) != part(task.goal) && tried.insert([task.start, task.goal].map(part));
        let doubtful = Vec::from_iter(self.instance.tasks().iter().map(is_new));
        let is_cut_off =
            |(task, &is_doubtful): (&Task, &bool)| is_doubtful && self.steps(task.start, task.goal).is_none();
        self.instance.tasks().par_iter().zip(&doubtful).position_first(is_cut_off)
    }

    /// By task, the cost of its shortest way. Where there is none, or the stop has come first, it is that on an empty map.
    pub(crate) fn shortest_costs(&self, stop: &Stop) -> Vec<f64> {
        // 1. Group the tasks by whichever of their ends more tasks share.
        let (grid, tasks, mut uses) = (self.instance.grid(), self.instance.tasks(), FxHashMap::<_, usize>::default());
        let ends = |task: &Task| [(task.start, false), (task.goal, true)];
        tasks.iter().flat_map(ends).for_each(|end| *uses.entry(end).or_default() += 1);
        let mut groups = BTreeMap::<_, Vec<usize>>::new();
        for (agent, [start, goal]) in tasks.iter().map(ends).enumerate() {
            groups.entry(if uses[&start] >= uses[&goal] { start } else { goal }).or_default().push(agent);
        }

        // 2. A large group shares one search from that end.
        let measure = |((hub, is_backwards), agents): ((Point, bool), Vec<usize>)| -> Vec<(usize, Option<u32>)> {
            if stop.is_due() {
                return Vec::new();
            } else if agents.len() < WAYS_A_FLOOD {
                let alone = |agent: usize| (agent, self.between(tasks[agent].start, tasks[agent].goal, COST));
                return agents.into_iter().map(alone).collect();
            }
            let far_end = |agent: usize| grid.cell(if is_backwards { tasks[agent].start } else { tasks[agent].goal });
            let mut prices = FxHashMap::from_iter(agents.iter().map(|&agent| (far_end(agent), None)));
            let (space, mut left) =
                (LoneSpace { finder: self, prices: COST.0, goal: None, is_backwards }, prices.len());
            self.search(&space, hub, COST.0[1].ilog2(), |cell, price| {
                (*prices.get_mut(&cell)?, left) = (Some(price), left - 1);
                (left == 0).then_some(())
            });
            agents.into_iter().map(|agent| (agent, prices[&far_end(agent)])).collect()
        };
        let mut costs =
            Vec::from_iter(tasks.iter().map(|task| open_cost(task.start, task.goal, self.instance.moves())));
        for (agent, price) in groups.into_par_iter().flat_map_iter(measure).collect::<Vec<_>>() {
            costs[agent] = costs[agent].max(f64::from(price.unwrap_or(0)) / f64::from(COST.0[1]));
        }
        costs
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::distance::Distances;
    use crate::distance::tests::scattered;
    use crate::world::Agent;
    use crate::{Heading, Moves, Zone};

    #[test]
    fn ways_lead_round_walls() {
        let rows = ["..@..", "..@..", "....."];
        for (moves, steps) in [(Moves::Straight, 6), (Moves::StrictDiagonal, 6), (Moves::Diagonal, 4)] {
            let instance = Instance::from_rows(&rows, &[([0, 0], [0, 0])], moves);
            let (finder, cell) = (WayFinder::new(&instance), |x, y| instance.grid().cell([x, y, 0]));
            assert_eq!(finder.steps([1, 0, 0], [3, 0, 0]), Some(steps));
            assert_eq!(
                finder.nearest([1, 0, 0], false, |at| at == cell(3, 0) || at == cell(0, 2)).unwrap().0,
                cell(0, 2)
            );
            assert_eq!(finder.steps([4, 2, 0], [4, 2, 0]), Some(0));
        }
    }

    #[test]
    fn shared_and_single_searches_find_the_costs_of_exact_fields() {
        let instance = scattered([14, 11, 5], 20, 30, Moves::StrictDiagonal, 1);
        let hub = instance.tasks()[0].start;
        let with_hub = |(agent, task): (usize, &Task)| {
            [Task { start: hub, ..*task }, Task { goal: hub, ..*task }, *task][agent % 3]
        };
        let instance = instance.with_tasks(instance.tasks().iter().enumerate().map(with_hub).collect());
        let (found, fields) =
            (WayFinder::new(&instance).shortest_costs(&Stop::default()), Distances::exact(&instance).unwrap());
        for agent in Agent::all(30) {
            assert!((found[agent] - fields.lower_bound(agent)).abs() < 0.06, "{agent:?}");
        }
    }

    #[test]
    fn a_one_way_zone_lengthens_or_cuts_off_the_way_against_it() {
        let (lane, tasks) =
            (Zone::new([1, 0, 0], [2, 0, 0]).one_way(Heading::PlusX), [([0, 0], [3, 0]), ([3, 0], [0, 0])]);
        let ring = Instance::from_rows(&["....", ".@@.", "...."], &tasks, Moves::Straight).with_zones(vec![lane]);
        assert_eq!(WayFinder::new(&ring).shortest_costs(&Stop::default()), [3.0, 7.0]);
        let line = Instance::from_rows(&["...."], &tasks, Moves::Straight).with_zones(vec![lane]);
        assert_eq!([&ring, &line].map(|instance| WayFinder::new(instance).first_cut_off()), [None, Some(1)]);
    }
}
