//! Finds the prices, in rounds: route some samples under the prices so far, and price the flows of all rounds.

use rayon::prelude::*;

use super::census::Census;
use super::routes::{Load, PricedMap, RouteTree};
use super::tolls::{FLOW_SHARES, TollWeights, goal_share, traffic_share};
use crate::distance::{MAX_PRICE, Prices, directions_of, z_order};
use crate::support::bits::set_bits;
use crate::support::memory::huge_zeros;
use crate::support::random::{Random, mix};
use crate::support::stop::Stop;
use crate::world::{Cell, Grid, Instance, Point, Task};

/// Successive multiples of this spread evenly over the range from 0 to 1, however many are taken.
const GOLDEN_RATIO: f64 = 0.618_033_988_749_894_9;

/// The most rounds. More of them, with fewer trees each, settle the directions of corridors better.
const ROUNDS: usize = 32;
/// A tree leads to the goals of one in so many trips, and carries one in so many. Their goals lie close together, so
/// they all go much the same way.
const GOAL_SHARE: usize = 512;
const START_SHARE: usize = 64;
/// The fewest trips that stand for a lifelong run.
const LIFELONG_TRIPS: usize = 1 << 14;
/// The share of the tolls that a census replaces, if it is wholly trusted. With all of them, whole streams would swing from
/// one corridor to another and back.
const RENEWED_TOLLS: f32 = 0.8;
/// In moves, the toll that halves that share. Doors that are dear swing the most.
const HALVING_TOLL: f32 = 15.0;

/// In moves, the toll for an agent that is parked on its goal and that no other route passes. So many routes halve it.
const PARKED_TOLL: f32 = 8.0;
const HALVING_ROUTES: f32 = 3.3;

/// The agents that have a way to go.
pub(crate) struct Demand {
    /// Each one's place and goal. Those whose goals are near each other are near each other here.
    trips: Vec<[Cell; 2]>,
    /// By cell, whether it is any agent's goal.
    is_goal: Vec<bool>,
    /// The goals whose agents stand on them.
    parked: Vec<Cell>,
    /// How many agents are on those trips at one time.
    travellers: usize,
}

impl Demand {
    /// From every agent's place and goal.
    pub(crate) fn new(grid: &Grid, agents: impl Iterator<Item = Task>) -> Self {
        let (mut is_goal, mut trips) = (vec![false; grid.cell_count()], Vec::<(u64, Point, Point)>::new());
        let mut parked = Vec::new();
        for Task { start, goal } in agents {
            parked.extend((start == goal).then(|| grid.cell(goal)));
            is_goal[grid.cell(goal) as usize] = true;
            trips.extend((start != goal).then(|| (z_order(goal), start, goal)));
        }
        trips.par_sort_unstable();
        let trips = Vec::from_iter(trips.into_iter().map(|(_, start, goal)| [grid.cell(start), grid.cell(goal)]));
        Self { travellers: trips.len(), trips, is_goal, parked }
    }

    /// Of a steady stream. Where agents go on from goal to goal, their first goals stand for the later ones, which nobody knows
    /// yet. Otherwise the tasks themselves stand for all trips.
    pub(crate) fn steady(instance: &Instance, seed: u64) -> Self {
        if instance.has_departures() {
            return Self::new(instance.grid(), instance.tasks().iter().copied());
        }
        let (tasks, mut random) = (instance.tasks(), Random::new(seed));
        let trip =
            |index: usize| Task { start: tasks[random.below(tasks.len())].goal, goal: tasks[index % tasks.len()].goal };
        let trips = (0..tasks.len().max(LIFELONG_TRIPS)).map(trip);
        Self { travellers: tasks.len(), parked: Vec::new(), ..Self::new(instance.grid(), trips) }
    }

    /// One in `share` of the trips, around a place from 0 to 1 in their list.
    fn around(&self, place: f64, share: usize) -> &[[Cell; 2]] {
        let (all, count) = (self.trips.len(), self.trips.len().div_ceil(share));
        &self.trips[((place * all as f64) as usize).saturating_sub(count / 2).min(all - count)..][..count]
    }

    /// The goals of the tree for a place.
    pub(super) fn goals_around(&self, place: f64) -> impl Iterator<Item = Cell> {
        self.around(place, GOAL_SHARE).iter().map(|&[_, goal]| goal)
    }

    /// The starts that it carries.
    pub(super) fn starts_around(&self, place: f64) -> impl Iterator<Item = Cell> {
        self.around(place, START_SHARE).iter().map(|&[start, _]| start)
    }
}

/// The weights of the tolls for leaving a cell.
type WeightsAt<'a> = &'a (dyn Fn(Cell) -> TollWeights + Sync);

/// How prices are found.
#[derive(Clone, Copy)]
pub(crate) struct Pricing<'a> {
    pub(crate) instance: &'a Instance,
    pub(crate) weights: TollWeights,
    /// The searches of the whole map.
    pub(crate) trees: usize,
    /// Flows are spread over at least so many steps.
    pub(crate) least_journey: f32,
    /// In bytes. It decides how many threads take part, and not the prices.
    pub(crate) memory: u64,
    pub(crate) seed: u64,
}

impl Pricing<'_> {
    /// The memory that it takes with so many threads.
    pub(crate) fn bytes(instance: &Instance, threads: u64) -> u64 {
        let grid = instance.grid();
        // The flows, two maps of prices, the demand, and the threads' trees.
        6 * Prices::bytes(grid)
            + 40 * instance.agents() as u64
            + grid.cell_count() as u64 * (1 + threads * RouteTree::BYTES_PER_CELL)
    }

    /// How many threads have room in so many bytes; one at least.
    pub(crate) fn threads(instance: &Instance, memory: u64) -> usize {
        (1..=rayon::current_num_threads())
            .rfind(|&threads| Self::bytes(instance, threads as u64) <= memory)
            .unwrap_or(1)
    }

    /// The first prices for a demand. If it is stopped, they are those of the rounds so far.
    pub(crate) fn run(&self, demand: &Demand, stop: &Stop) -> Prices {
        let (grid, model) = (self.instance.grid(), self.instance.model());
        let mut prices = Prices::of_zones(self.instance);
        let each = (self.trees / ROUNDS).next_multiple_of(2).max(2);
        let rounds = if demand.trips.is_empty() { 0 } else { self.trees.div_ceil(each) };
        let threads = Self::threads(self.instance, self.memory).min(each);
        let mut trees: Vec<RouteTree> = (0..threads).map(|_| RouteTree::default()).collect();
        let mut found: Vec<(Vec<Load>, u64)> = vec![(Vec::new(), 0); trees.len()];
        let (mut flows, first_place) =
            (huge_zeros::<f32>(prices.tolls().len()), f64::from(Random::new(self.seed).unit()));
        let routed = demand.trips.len().div_ceil(START_SHARE);
        let (mut total_weight, mut moves, mut paid) = (0.0, 0.0, 0.0);

        for round in 0..rounds {
            // 1. Route samples of the agents. Later rounds weigh more, as their prices were better.
            let (map, weight) = (PricedMap { grid, model, prices: &prices }, (round + 1) as f32);
            for first in (round * each..(round + 1) * each).step_by(trees.len()) {
                let count = trees.len().min((round + 1) * each - first);
                let grow = |(index, (tree, (loads, price))): (usize, (&mut RouteTree, &mut (Vec<Load>, u64)))| {
                    let place = (first_place + (first + index) as f64 * GOLDEN_RATIO).fract();
                    let starts = || demand.starts_around(place);
                    tree.grow(map, demand.goals_around(place), stop) && {
                        tree.add_up(map, starts(), mix(self.seed ^ (first + index) as u64), loads);
                        *price = starts().filter_map(|start| tree.price_from(start)).map(u64::from).sum();
                        true
                    }
                };
                if !trees[..count].par_iter_mut().zip(&mut found).enumerate().map(grow).reduce(|| true, |a, b| a & b) {
                    return prices;
                }
                // In the order of the trees, so that the sums are the same on any number of threads.
                for (loads, price) in &found[..count] {
                    moves += f64::from(weight) * add_loads(loads, weight, &mut flows, Prices::directions(grid));
                    paid += f64::from(weight) * *price as f64;
                }
            }
            // 2. Scale the samples to all the other agents, who pass a cell at some time during a journey.
            total_weight += weight;
            let sampled = (each * routed) as f32;
            let journey = (moves as f32 / total_weight / sampled).max(self.least_journey).max(1.0);
            let scale = (demand.travellers - 1) as f32 / sampled / journey / total_weight;
            let set_tolls = if grid.is_3d() { Self::set_tolls::<6> } else { Self::set_tolls::<4> };
            set_tolls(self, &mut prices, &flows, scale, demand, None, &|_| self.weights);
            self.protect_the_parked(&mut prices, &flows, scale * journey, demand);
            prices.add_zone_tolls(self.instance);
            prices.set_hundredths_a_unit((100.0 * moves / paid.max(1.0)).round() as i16);
        }
        prices
    }

    /// A push costs a parked agent all the time until then, but only the last push counts. So the more routes pass it, the less
    /// each pays, and routes gather on a few roads. `flows` times `scale` counts routes.
    fn protect_the_parked(&self, prices: &mut Prices, flows: &[f32], scale: f32, demand: &Demand) {
        let (grid, directions) = (self.instance.grid(), Prices::directions(self.instance.grid()));
        let push = PARKED_TOLL * f32::from(prices.unit()) * goal_share(self.instance.model());
        for &cell in &demand.parked {
            let routes = scale * flows[cell as usize * directions..][..directions].iter().sum::<f32>();
            let toll = push / (1.0 + routes / HALVING_ROUTES);
            prices.add_entry_toll(grid, cell, (toll + 0.5) as u8);
        }
    }

    /// Prices that have moved a part of the way from `earlier` ones to those of the traffic in a census, which counts as much as `trust`.
    pub(crate) fn renewed(
        &self,
        demand: &Demand,
        census: &Census,
        earlier: &Prices,
        trust: f32,
        weights: WeightsAt,
    ) -> Prices {
        let (grid, flows, mut prices) = (self.instance.grid(), census.flows(), earlier.clone());
        let moves: f64 = flows.iter().map(|&flow| f64::from(flow)).sum();
        let steps = (moves as f32 / demand.trips.len().max(1) as f32).max(self.least_journey).max(1.0);
        let set_tolls = if grid.is_3d() { Self::set_tolls::<6> } else { Self::set_tolls::<4> };
        set_tolls(self, &mut prices, &flows, 1.0 / steps, demand, Some(RENEWED_TOLLS * trust), weights);
        let tolls: f64 = flows.iter().zip(prices.tolls()).map(|(&flow, &toll)| f64::from(flow * f32::from(toll))).sum();
        prices.set_hundredths_a_unit((100.0 / (f64::from(prices.unit()) + tolls / moves.max(1.0))).round() as i16);
        prices
    }

    /// Sets the tolls of `flows` times `scale`, or moves them at most the share `renewed` of the way there. `N` is the number of directions.
    fn set_tolls<const N: usize>(
        &self,
        prices: &mut Prices,
        flows: &[f32],
        scale: f32,
        demand: &Demand,
        renewed: Option<f32>,
        weights_at: WeightsAt,
    ) {
        const PART: usize = 1 << 13;
        let (grid, unit) = (self.instance.grid(), f32::from(prices.unit()));
        let ([row, layer], flows) = (grid.strides().map(|stride| stride as isize), flows.as_chunks::<N>().0);
        let offsets = [-1, 1, -row, row, -layer, layer];
        let model = self.instance.model();
        // Only a free cell is ever left, and its neighbours all lie inside the arrays.
        let tolls_from = |cell: usize, old: [u8; N]| -> [u8; N] {
            let next = |direction: usize| cell.wrapping_add_signed(offsets[direction]);
            let weights = weights_at(cell as Cell);
            let goal_toll = weights.goal * goal_share(model);
            let (mut traffic, mut shares, mut goals) = ([0.0; N], [1.0; N], [0.0; N]);
            for direction in 0..N {
                traffic[direction] = weights.toll(direction, flows[cell][direction], &flows[next(direction)]);
                goals[direction] = f32::from(u8::from(demand.is_goal[next(direction)]));
            }
            if model.has_diagonals() {
                shares = std::array::from_fn(|direction| traffic_share(grid, model, next(direction) as Cell));
            }
            std::array::from_fn(|direction| {
                let new = unit * (scale * shares[direction] * traffic[direction] + goals[direction] * goal_toll);
                let old = f32::from(old[direction]);
                let share = |renewed: f32| renewed / (1.0 + new.max(old) / (unit * HALVING_TOLL));
                whole_toll(renewed.map_or(new, |renewed| old + share(renewed) * (new - old)))
            })
        };
        prices.tolls_mut().as_chunks_mut::<N>().0.par_chunks_mut(PART).enumerate().for_each(|(part, tolls)| {
            for (first, tolls) in (part * PART..).step_by(64).zip(tolls.chunks_mut(64)) {
                set_bits(grid.free_words()[first / 64])
                    .for_each(|bit| tolls[bit] = tolls_from(first + bit, tolls[bit]));
            }
        });
    }
}

/// The nearest toll that prices can hold. A cast would keep the compiler from using vector registers.
#[inline(always)]
fn whole_toll(units: f32) -> u8 {
    // Beside 2²³, a float has no bits left for a fraction.
    const SHIFT: f32 = (1 << 23) as f32;
    (if units < f32::from(MAX_PRICE) { units } else { f32::from(MAX_PRICE) } + SHIFT).to_bits() as u8
}

/// Adds loads, times `weight`, to the flows by cell and direction. Returns the length of all their routes, in moves.
fn add_loads(loads: &[Load], weight: f32, flows: &mut [f32], directions: usize) -> f64 {
    let mut length = 0.0;
    for &(cell, step, agents) in loads {
        let share = weight * agents as f32 * FLOW_SHARES[step.axes()];
        directions_of(step).for_each(|direction| flows[cell as usize * directions + direction] += share);
        length += f64::from(agents) * step.cost();
    }
    length
}
