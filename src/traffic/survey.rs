//! A cheap estimate of how much the agents would be in each other's way on their shortest paths.

use std::collections::HashMap;

use rayon::prelude::*;

use super::pricing::Demand;
use super::routes::{PricedMap, RouteTree};
use super::tolls::{FLOW_SHARES, TollWeights, goal_share, traffic_share};
use crate::distance::{Distances, Prices, directions_of};
use crate::support::random::Random;
use crate::support::simd::bits_where;
use crate::support::stop::Stop;
use crate::world::{Agent, Cell, Instance, Move, MoveSet, Task, open_centi_cost};

/// The searches of the whole map in a survey without fields.
const TREES: usize = 12;

/// Moves with their origins.
type Route = Vec<(Cell, Move)>;
/// By cell, how many routes leave it in each direction.
type Flows = HashMap<Cell, [f32; 6]>;

/// The routes that are walked. More are needed where there is more room for them to miss each other.
fn sample_size(agents: usize) -> usize {
    (2 * agents.isqrt()).clamp(128, 1024).min(agents)
}

/// A way down an agent's field. Among equally good moves it picks one at random.
fn route(fields: &Distances, agent: Agent, random: &mut Random) -> Route {
    let (instance, mut route) = (fields.instance(), Vec::new());
    let mut probe = fields.probe(fields.goal_of_task(agent), instance.grid().cell(instance.tasks()[agent].start));
    while let Some((first, _)) = fields.descent(probe).next() {
        let valid = instance.model().valid(instance.grid(), probe.cell);
        let mut best = MoveSet(bits_where(&fields.slack_at(&probe), |slack| slack == 0) & valid.0);
        let step = best.nth(random.below(best.size() as usize)).unwrap_or(first);
        route.push((probe.cell, step));
        probe = fields.moved(&probe, step);
    }
    route
}

/// Shortest routes of a sample of the agents.
pub(crate) struct Survey {
    /// Routes of one group were not drawn independently, so they are no traffic to each other.
    groups: Vec<Vec<Route>>,
}

impl Survey {
    /// Walks the routes down plain fields.
    pub(crate) fn on_fields(fields: &Distances, seed: u64) -> Self {
        let tasks = fields.instance().tasks();
        let travellers = Vec::from_iter(Agent::all(tasks.len()).filter(|&agent| !tasks[agent].is_parked()));
        let (agents, count) = (travellers.len(), sample_size(travellers.len()));
        let sampled = |index: usize| {
            let mut random = Random::new(seed ^ (index as u64) << 32);
            let (first, end) = (index * agents / count, (index + 1) * agents / count);
            vec![route(fields, travellers[first + random.below(end - first)], &mut random)]
        };
        Self { groups: (0..count).into_par_iter().with_min_len(16).map(sampled).collect() }
    }

    /// Finds them by a few searches of the whole map, on at most so many threads. Each search is also a landmark, so it
    /// returns a lower bound for each task, in hundredths.
    pub(crate) fn by_search(instance: &Instance, demand: &Demand, threads: usize, stop: &Stop) -> (Self, Vec<u32>) {
        let (grid, model, tasks) = (instance.grid(), instance.model(), instance.tasks());
        let map = PricedMap { grid, model, prices: &Prices::free(grid, model) };
        let mut bounds: Vec<u32> =
            tasks.iter().map(|task| open_centi_cost(task.start, task.goal, model.moves)).collect();
        let (mut trees, mut groups) =
            (Vec::from_iter((0..threads.min(TREES)).map(|_| RouteTree::default())), Vec::new());
        for first in (0..TREES).step_by(threads) {
            trees.truncate(TREES - first);
            let grow = |(index, tree): (usize, &mut RouteTree)| {
                let place = (first + index) as f64 / (TREES - 1) as f64;
                let starts: Vec<Cell> = demand.starts_around(place).collect();
                let starts = starts.iter().step_by(starts.len().div_ceil(sample_size(tasks.len()) / TREES + 1).max(1));
                tree.grow(map, demand.goals_around(place), stop)
                    .then(|| starts.map(|&start| tree.route(map, start)).collect())
            };
            let Some(found) = trees.par_iter_mut().enumerate().map(grow).collect::<Option<Vec<_>>>() else { break };
            groups.extend(found);
            bounds.par_iter_mut().zip(tasks).with_min_len(1 << 12).for_each(|(bound, task)| {
                let gap = |tree: &RouteTree| {
                    Some(tree.price_from(grid.cell(task.start))?.abs_diff(tree.price_from(grid.cell(task.goal))?))
                };
                *bound = trees.iter().filter_map(gap).map(|units| map.prices.least_cost(units)).fold(*bound, u32::max);
            });
        }
        (Self { groups }, bounds)
    }

    /// The toll, in moves, that an average move of a shortest path would pay for oncoming and crossing traffic, and for
    /// agents that are parked on their goals from the start.
    pub(crate) fn expected_toll(&self, instance: &Instance) -> f32 {
        let (grid, routes) = (instance.grid(), || self.groups.iter().flatten());
        let (count, length) = (routes().count(), routes().map(Vec::len).sum::<usize>());
        let travellers = instance.travellers();
        let mut flows = Flows::with_capacity(length);
        add_flows(&mut flows, routes(), 1.0);
        let (weights, mut paid) = (TollWeights { sharing: 0.0, ..TollWeights::default() }, 0.0);
        for group in self.groups.iter().filter(|group| group.len() < count) {
            // What the group's routes would pay for the others, each of which stands for many agents.
            let stands_for = (travellers - 1) as f64 / (count - group.len()) as f64;
            add_flows(&mut flows, group.iter(), -1.0);
            for pair in group.iter().flat_map(|route| route.windows(2)) {
                let [(cell, step), (next, _)] = [pair[0], pair[1]];
                let (here, onward) = (flows[&cell], flows[&next]);
                let toll: f32 =
                    directions_of(step).map(|direction| weights.toll(direction, here[direction], &onward)).sum();
                paid += stands_for
                    * f64::from(toll * FLOW_SHARES[step.axes()] * traffic_share(grid, instance.model(), next));
            }
            add_flows(&mut flows, group.iter(), 1.0);
        }
        // The others pass a cell at some time during a journey.
        let journey = length as f64 / count as f64;
        let parked = instance.tasks().iter().filter(|task| task.is_parked() && !instance.is_lifelong());
        let pushes = parked.filter_map(|task| flows.get(&grid.cell(task.goal))).flatten().sum::<f32>();
        let pushing = pushes * weights.goal * goal_share(instance.model());
        if length == 0 { 0.0 } else { ((paid / journey + f64::from(pushing)) / length as f64) as f32 }
    }
}

fn add_flows<'a>(flows: &mut Flows, routes: impl Iterator<Item = &'a Route>, weight: f32) {
    for &(cell, step) in routes.flatten() {
        let flow = flows.entry(cell).or_default();
        directions_of(step).for_each(|direction| flow[direction] += weight * FLOW_SHARES[step.axes()]);
    }
}

/// What [`Survey::expected_toll`] would be if the traffic were the same in every cell and direction. It needs no fields, and
/// traffic that gathers in some places pays more.
pub(crate) fn even_toll(instance: &Instance) -> f32 {
    let (grid, count) = (instance.grid(), sample_size(instance.agents()));
    let share = |task: &Task| traffic_share(grid, instance.model(), grid.cell(task.start));
    let share = instance.tasks()[..count].iter().map(share).sum::<f32>() / count as f32;
    let directions = Prices::directions(grid);
    let flow = instance.agents() as f32 / (grid.free_count() * directions) as f32;
    share * TollWeights { sharing: 0.0, ..TollWeights::default() }.toll(0, flow, &[flow; 6][..directions])
}
