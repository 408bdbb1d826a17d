use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::shared::LabelFormat;
use super::sizing::bytes_for_journeys;
use super::*;
use crate::scenes::Scene;
use crate::support::random::Random;
use crate::support::stop::Stop;
use crate::world::{Grid, Moves, RegionSampler, Regions, Task};

const MODELS: [Moves; 3] = [Moves::Straight, Moves::Diagonal, Moves::StrictDiagonal];

/// The plain twin of every field: Dijkstra's algorithm.
fn plain_search(instance: &Instance, goal: Point, cost_of: impl Fn(Cell, Move) -> u32) -> Vec<u32> {
    let (grid, model) = (instance.grid(), instance.model());
    let mut costs = vec![u32::MAX; grid.cell_count()];
    let mut open = BinaryHeap::from([Reverse((0, grid.cell(goal)))]);
    while let Some(Reverse((cost, cell))) = open.pop() {
        if cost < costs[cell as usize] {
            costs[cell as usize] = cost;
            open.extend(model.valid(grid, cell).map(|step| {
                let from = grid.neighbour(cell, step);
                Reverse((cost + cost_of(from, step.reversed()), from))
            }));
        }
    }
    costs
}

pub(crate) fn scattered(size: [u32; 3], blocked_percent: usize, agents: usize, moves: Moves, seed: u64) -> Instance {
    let (mut grid, mut random) = (Grid::new(size).unwrap(), Random::new(seed));
    for cell in grid.free_cells().collect::<Vec<_>>() {
        grid.set_blocked(grid.point(cell), random.below(100) < blocked_percent);
    }
    let mut cells: Vec<_> =
        Regions::new(&grid, moves).largest().into_iter().flatten().map(|cell| grid.point(cell)).collect();
    random.shuffle(&mut cells);
    let tasks = cells.iter().zip(cells.iter().rev()).take(agents).map(|(&start, &goal)| Task { start, goal }).collect();
    Instance::new(grid, tasks, moves).unwrap()
}

fn check_exact(instance: &Instance) {
    let (grid, distances) = (instance.grid(), Distances::exact(instance).unwrap());
    for (agent, task) in instance.tasks().iter().enumerate() {
        let costs = plain_search(instance, task.goal, |_, step| step.centi_cost());
        assert_eq!(distances.built.bounds[agent], costs[grid.cell(task.start) as usize]);
        for cell in grid.free_cells().filter(|&cell| costs[cell as usize] != u32::MAX) {
            let slack = distances.slack_at(&distances.probe(distances.goal_of_task(Agent::new(agent)), cell));
            for step in instance.model().valid(grid, cell) {
                let expected = step.centi_cost() + costs[grid.neighbour(cell, step) as usize] - costs[cell as usize];
                let allowed = u32::from(expected != 0 && instance.model().has_diagonals()) * 2;
                assert!(
                    u32::from(slack[step.index()]).abs_diff(expected) <= allowed,
                    "{step:?} from {:?}",
                    grid.point(cell)
                );
            }
        }
    }
}

#[test]
fn exact_fields_are_those_of_dijkstra() {
    for (seed, moves) in (0..).zip(MODELS) {
        for (size, blocked) in [([50, 21, 1], 30), ([32, 5, 1], 0), ([1, 40, 1], 0), ([19, 6, 5], 45), ([35, 3, 2], 20)]
        {
            check_exact(&scattered(size, blocked, 35, moves, seed));
        }
    }
}

/// Mostly small tolls, and a few beyond the dearest price.
pub(crate) fn random_prices(instance: &Instance, seed: u64) -> Prices {
    let (mut prices, mut random) = (Prices::free(instance.grid(), instance.model()), Random::new(seed));
    prices.tolls_mut().fill_with(|| [random.below(9), random.below(40), random.below(128)][random.below(3)] as u8);
    prices
}

#[test]
fn fields_built_in_spent_memory_are_the_same_and_take_it_over() {
    let instance = scattered([60, 40, 1], 30, 200, Moves::Straight, 1);
    let (prices, stop) = (Arc::new(random_prices(&instance, 1)), Stop::default());
    let shared = |spent| {
        let (format, memory) =
            (LabelFormat::Weighted { is_3d: false }, tree::TreeMemory { aim: 200_000, budget: u64::MAX, spent });
        tree::build_above(0, &instance, format, Some(&prices), memory, &stop).unwrap().unwrap().map(Store::Shared)
    };
    let exact = |spent| ExactFields::build(&instance, Some(&prices), u64::MAX, spent, &stop).unwrap().map(Store::Exact);
    for build in [&shared as &dyn Fn(SpentLabels) -> Built<Store>, &exact] {
        let labels = |spent| Distances::of(&instance, build(spent), 0, None).into_spent().0;
        let fresh = labels(SpentLabels::default());
        // Spare capacity tells these arrays from new ones.
        let soiled = |labels: &Vec<u8>| {
            let mut soiled = vec![0xA5; labels.len() + 7];
            soiled.truncate(labels.len());
            soiled
        };
        let again = labels(SpentLabels(fresh.iter().map(soiled).collect()));
        assert!(!fresh.is_empty() && again == fresh);
        assert!(again.iter().all(|labels| labels.capacity() == labels.len() + 7));
        assert!(labels(SpentLabels(vec![vec![0xA5; 3]])) == fresh);
    }
}

#[test]
fn priced_fields_are_those_of_dijkstra_on_directed_moves() {
    for (seed, moves) in (0..).zip(MODELS) {
        for (size, blocked, agents) in
            [([50, 21, 1], 30, 19), ([19, 6, 5], 35, 19), ([150, 100, 1], 30, 2), ([3000, 2, 1], 0, 2)]
        {
            let instance = scattered(size, blocked, agents, moves, seed);
            let (grid, prices) = (instance.grid(), random_prices(&instance, seed));
            let fields = Distances::exact_on(&instance, prices.clone());
            for goal in Agent::all(agents).map(|agent| fields.goal_of_task(agent)) {
                let costs = plain_search(&instance, goal.point, |cell, step| prices.of(cell, step).into());
                for cell in grid.free_cells().filter(|&cell| (1..u32::MAX).contains(&costs[cell as usize])) {
                    let probe = fields.probe(goal, cell);
                    let (slack, best) = (fields.slack_at(&probe), fields.likely_best_moves(&probe));
                    for step in instance.model().valid(grid, cell).without(Move::WAIT) {
                        let change = costs[grid.neighbour(cell, step) as usize] as i32 - costs[cell as usize] as i32;
                        let is_best = change + i32::from(prices.of(cell, step)) == 0;
                        let found = fields.remaining_change(&probe, step, slack[step.index()]);
                        assert_eq!(i32::from(found), change * i32::from(prices.hundredths_a_unit()));
                        assert_eq!((slack[step.index()] == 0, best >> step.0 & 1 == 1), (is_best, is_best));
                        assert_eq!(slack[step.index()] < 100, change < 0, "a move that comes nearer beats the wait");
                    }
                }
            }
        }
    }
}

#[test]
fn priced_shared_fields_lead_every_agent_to_its_goal() {
    for (seed, moves) in (0..).zip(MODELS) {
        for size in [[90, 70, 1], [30, 21, 9]] {
            let instance = scattered(size, 30, 200, moves, seed);
            let fields = Distances::shared_on(&instance, false, Some(random_prices(&instance, seed)), 150_000);
            assert!(matches!(&fields.built.store, Store::Shared(shared) if shared.levels.len() > 1));
            for (agent, task) in Agent::all(200).zip(instance.tasks()) {
                let probe = fields.probe(fields.goal_of_task(agent), instance.grid().cell(task.start));
                let end = fields.descent(probe).take(5000).last().map_or(probe.cell, |(_, cell)| cell);
                assert_eq!(end, instance.grid().cell(task.goal));
            }
        }
    }
}

#[test]
fn a_label_cache_answers_as_its_field_does() {
    let (mut random, mut hits) = (Random::new(1), 0);
    for round in 0..4 {
        let instance = scattered([90, 70, 1], 20, 200, MODELS[round % 2], round as u64);
        let prices = (round > 1).then(|| random_prices(&instance, 1));
        let fields = Distances::shared_on(&instance, false, prices, 150_000);
        let (grid, flat) = (instance.grid(), fields.flat().unwrap());
        for (agent, task) in Agent::all(200).zip(instance.tasks()) {
            let (mut probe, mut label_cache) =
                (fields.probe(fields.goal_of_task(agent), grid.cell(task.start)), LabelCache::NONE);
            for _ in 0..60 {
                let valid = Vec::from_iter(instance.model().valid(grid, probe.cell));
                let (slack, step) = (fields.slack_at(&probe), valid[random.below(valid.len())]);
                if let Some(cached_probe) = flat.cached_probe(&label_cache, &probe) {
                    assert_eq!(cached_probe.best_moves(), fields.likely_best_moves(&probe));
                    let mut cached_probes = label_cache::CachedProbes::<1>::BLANK;
                    assert!(cached_probes.take(0, &label_cache, &probe));
                    let [best] = cached_probes.best_moves(fields.prices(), &[probe.cell]);
                    assert_eq!((best ^ cached_probe.best_moves()) & instance.model().all.0, 0);
                    assert!(valid.iter().all(|step| cached_probe.slack()[step.index()] == slack[step.index()]));
                    let slack = slack[step.index()];
                    assert_eq!(
                        cached_probe.remaining_change(step, slack),
                        fields.remaining_change(&probe, step, slack)
                    );
                    hits += 1;
                } else {
                    label_cache = flat.label_cache(&probe, step);
                }
                probe = fields.moved(&probe, step);
            }
        }
    }
    assert!(hits > 20_000, "{hits}");
}

#[test]
fn the_bounds_of_shared_fields_are_true_and_see_walls() {
    for (seed, moves) in (0..).zip(MODELS) {
        for (size, blocked, counts_hops) in
            [([90, 70, 1], 36, false), ([40, 30, 3], 55, false), ([40, 30, 3], 55, true)]
        {
            let instance = scattered(size, blocked, 200, moves, seed);
            let (exact, shared) =
                (Distances::exact(&instance).unwrap(), Distances::shared(&instance, counts_hops, 400_000));
            assert!(Agent::all(200).all(|agent| shared.lower_bound(agent) <= exact.lower_bound(agent)));
            let [best, found] =
                [exact, shared].map(|fields| Agent::all(200).map(|agent| fields.lower_bound(agent)).sum::<f64>());
            let open: f64 = instance.tasks().iter().map(|task| open_cost(task.start, task.goal, moves)).sum();
            // Counting moves misses what diagonals cost.
            let share = if counts_hops && moves != Moves::Straight { 0.0 } else { 0.5 };
            assert!(found - open > share * (best - open), "{moves:?} {size:?}: {open} < {found} < {best}");
        }
    }
}

#[test]
fn ways_too_long_for_sixteen_bits_stay_exact() {
    check_exact(&scattered([1500, 2, 1], 0, 3, Moves::Diagonal, 1));
    let mut grid = Grid::new([40_000, 3, 1]).unwrap();
    (0..39_999).for_each(|x| grid.set_blocked([x, 1, 0], true));
    check_exact(&Instance::new(grid, vec![Task { start: [0, 0, 0], goal: [0, 2, 0] }], Moves::Straight).unwrap());
}

#[test]
fn the_column_bound_is_the_papers() {
    // A full wall with a gap at y = 4 forces 8 hops; a wall with a hole at any height is not seen.
    for (hole, expected) in [(false, 141 * 2 + 100 * 6), (true, 141 * 2)] {
        let mut grid = Grid::new([3, 5, 3]).unwrap();
        for (y, z) in (0..4).flat_map(|y| (0..3).map(move |z| (y, z))) {
            grid.set_blocked([1, y, z], !(hole && z == 0));
        }
        let instance = Instance::new(grid, vec![Task { start: [0, 0, 0], goal: [2, 0, 2] }], Moves::Diagonal).unwrap();
        let distances = Distances::new(&instance, Heuristic::Columns, u64::MAX, &Stop::default()).unwrap().unwrap();
        assert_eq!(distances.built.bounds, [expected]);
    }
}

#[test]
fn fields_that_do_not_fit_are_refused_with_the_figure() {
    let instance = scattered([2000, 2000, 1], 0, 600, Moves::Diagonal, 1);
    let error = Distances::new(&instance, Heuristic::Exact, 1 << 30, &Stop::default()).err().unwrap();
    assert_eq!(
        error.to_string(),
        "an exact field for every goal needs 2.48 GiB, and the memory budget leaves 1.00 GiB for it"
    );
}

impl Distances {
    /// Shared fields of about `aim` bytes.
    pub(crate) fn shared(instance: &Instance, counts_hops: bool, aim: u64) -> Self {
        Self::shared_on(instance, counts_hops, None, aim)
    }

    pub(crate) fn shared_on(instance: &Instance, counts_hops: bool, prices: Option<Prices>, aim: u64) -> Self {
        let (is_3d, prices) = (instance.grid().is_3d(), prices.map(Arc::new));
        let format = if counts_hops && is_3d { LabelFormat::Hops } else { LabelFormat::Weighted { is_3d } };
        let memory = tree::TreeMemory { aim, budget: u64::MAX, spent: Default::default() };
        let built = tree::build_above(0, instance, format, prices.as_ref(), memory, &Stop::default()).unwrap().unwrap();
        Self::of(instance, built.map(Store::Shared), 0, prices)
    }

    /// Changing fields of each kind, by name. Those with anchors have the smallest tiles.
    pub(crate) fn of_every_changing_kind(instance: &Instance) -> Vec<(String, Self)> {
        let (mut all, stop) = (Vec::new(), Stop::default());
        for prices in [None, Some(Arc::new(random_prices(instance, 1)))] {
            let aim = 12 * instance.grid().cell_count() as u64;
            let anchored = Leaves::below_tiles(2, instance, prices.clone(), aim, u64::MAX, &stop).unwrap().unwrap();
            for (name, planted) in
                [("whole", Leaves::whole(instance, prices.clone(), u64::MAX).unwrap()), ("anchored", anchored)]
            {
                let name = format!("{name}, {}priced", if prices.is_some() { "" } else { "un" });
                all.push((
                    name,
                    Self::grown(&instance.with_kind(crate::world::ProblemKind::Lifelong), planted, &stop).unwrap(),
                ));
            }
        }
        all
    }

    /// All but corridors, by name.
    pub(crate) fn of_every_kind(instance: &Instance) -> Vec<(&'static str, Self)> {
        let (prices, aim) = (random_prices(instance, 1), 12 * instance.grid().cell_count() as u64);
        let priced = Self::priced(
            instance,
            Heuristic::Exact,
            prices.clone(),
            vec![0; instance.agents()],
            u64::MAX,
            SpentLabels::default(),
            &Stop::default(),
        );
        let mut all = vec![
            ("exact", Self::exact(instance).unwrap()),
            ("priced", priced.unwrap().unwrap()),
            ("shared", Self::shared(instance, false, aim)),
            ("shared and priced", Self::shared_on(instance, false, Some(prices), aim)),
            ("column", Self::without_deadline(instance, Heuristic::Columns, u64::MAX).unwrap()),
        ];
        all.extend(instance.grid().is_3d().then(|| ("hop", Self::shared(instance, true, aim / 4))));
        all
    }
}

#[test]
fn fields_that_count_moves_get_the_memory_to_lead_straight_among_obstacles() {
    for scene in [Scene::Warehouse3d, Scene::City3d] {
        let (grid, tasks) = scene.build(200_000, 1).unwrap();
        let instance = Instance::new(grid, tasks, Moves::Diagonal).unwrap();
        let fields = Distances::shared(&instance, true, bytes_for_journeys(&instance, LabelFormat::Hops));
        let (mut walked, mut bound) = (0.0, 0.0);
        for (agent, task) in Agent::all(2000).zip(instance.tasks()) {
            walked += f64::from(fields.remaining(fields.goal_of_task(agent), instance.grid().cell(task.start))) / 100.0;
            bound += open_cost(task.start, task.goal, instance.moves());
        }
        assert!(walked < 1.1 * bound, "{scene:?}: {walked} for {bound}");
    }
}

#[test]
fn shared_fields_have_no_local_minimum_and_no_cycle() {
    let mut random = Random::new(1);
    let maps = [
        ([90, 70, 1], 0),
        ([90, 70, 1], 1),
        ([90, 70, 1], 36),
        ([30, 21, 9], 60),
        ([12, 17, 140], 30),
        ([60, 50, 20], 0),
    ];
    for (round, (size, blocked)) in maps.into_iter().flat_map(|map| [map; 3]).enumerate() {
        let mut instance = scattered(size, blocked, 200, MODELS[round % 3], round as u64);
        if blocked == 0 {
            let mut grid = instance.grid().clone();
            let is_wall = |[x, y, _]: Point| x == 40 && y > 3;
            instance.grid().free_cells().for_each(|cell| grid.set_blocked(grid.point(cell), is_wall(grid.point(cell))));
            let tasks = instance.tasks().iter().filter(|task| !is_wall(task.start) && !is_wall(task.goal));
            instance = Instance::new(grid, tasks.copied().collect(), instance.moves()).unwrap();
        }
        let (grid, distances) = (
            instance.grid(),
            Distances::shared(
                &instance,
                round < 15 || round == 16,
                [1, 150_000][round / 3 % 2] + 40_000 * (round as u64 % 2),
            ),
        );
        assert!(matches!(&distances.built.store, Store::Shared(shared) if shared.levels.len() > 1));
        for (agent, task) in instance.tasks().iter().enumerate() {
            let mut probe = distances.probe(distances.goal_of_task(Agent::new(agent)), grid.cell(task.start));
            // Pushed about at first, then any move that sorts before waiting.
            for step in 0.. {
                let slack = distances.slack_at(&probe);
                let valid = instance.model().valid(grid, probe.cell);
                let open: Vec<_> =
                    valid.filter(|next| step < 60 && step % 2 == 0 || slack[next.index()] < 100).collect();
                if probe.here == task.goal {
                    break;
                }
                assert!(!open.is_empty() && step < 3000, "round {round}: agent {agent} is caught at {:?}", probe.here);
                probe = distances.moved(&probe, open[random.below(open.len())]);
            }
        }
    }
}

#[test]
fn hop_fields_are_those_of_a_plain_search() {
    for (round, size) in [[21, 9, 7], [8, 5, 131], [16, 3, 64]].into_iter().flat_map(|size| [size; 3]).enumerate() {
        let instance = scattered(size, 30, 3, MODELS[round % 3], round as u64);
        let (grid, distances) = (instance.grid(), Distances::shared(&instance, true, u64::MAX));
        for (agent, task) in instance.tasks().iter().enumerate() {
            let hops = plain_search(&instance, task.goal, |_, _| 1);
            for cell in grid.free_cells().filter(|&cell| hops[cell as usize] != u32::MAX) {
                let slack = distances.slack_at(&distances.probe(distances.goal_of_task(Agent::new(agent)), cell));
                for step in instance.model().valid(grid, cell) {
                    let is_nearer = hops[grid.neighbour(cell, step) as usize] < hops[cell as usize];
                    assert_eq!(slack[step.index()] < 100, is_nearer, "round {round} at {:?}", grid.point(cell));
                }
            }
        }
    }
}

#[test]
fn open_slack_is_that_of_the_formula_even_far_away() {
    for (here, goal) in [([1, 1, 1], [64_999, 30_000, 0]), ([5, 6, 7], [5, 8, 5]), ([64_998, 9, 3], [0, 9, 4])] {
        for moves in [Moves::Straight, Moves::Diagonal] {
            let (slack, cost) = (open::open_slack(here, goal, moves == Moves::Diagonal), |from| {
                crate::world::open_centi_cost(from, goal, moves)
            });
            for step in (0..27).map(Move).filter(|step| moves == Moves::Diagonal || step.axes() < 2) {
                assert_eq!(u32::from(slack[step.index()]), step.centi_cost() + cost(step.apply(here)) - cost(here));
                let best = open::best_open_moves(here, goal, moves == Moves::Diagonal);
                assert_eq!(slack[step.index()] == 0, best >> step.0 & 1 == 1);
            }
        }
    }
}

#[test]
fn a_lazy_agent_has_one_best_move_and_loses_nothing_by_it() {
    let mut random = Random::new(1);
    for _ in 0..300 {
        let [start, goal]: [Point; 2] = std::array::from_fn(|_| std::array::from_fn(|_| 1 + random.below(7) as u32));
        let (mut here, mut cost) = (start, 0);
        while here != goal {
            let (slack, step) = (open::lazy_slack(here, goal), open::lazy_move(here, goal));
            assert!((0..27).map(Move).filter(|other| slack[other.index()] == 0).eq([step]));
            (here, cost) = (step.apply(here), cost + step.centi_cost());
        }
        assert_eq!(cost, crate::world::open_centi_cost(start, goal, Moves::Diagonal));
    }
    assert_eq!(open::lazy_move([0, 9, 0], [9, 4, 3]).offset(), [1, 0, 0]);
}

#[test]
fn changing_fields_lead_to_each_new_goal_from_anywhere_in_the_same_memory() {
    let mut random = Random::new(1);
    let maps = [([45, 37, 1], 0), ([45, 37, 1], 2), ([45, 37, 1], 36), ([22, 17, 9], 60), ([26, 20, 13], 0)];
    for (seed, (size, blocked)) in maps.into_iter().cycle().take(15).enumerate() {
        let instance = scattered(size, blocked, 20, MODELS[seed % 3], seed as u64);
        let (grid, sampler) = (instance.grid(), RegionSampler::new(Regions::new(instance.grid(), instance.moves())));
        for (kind, mut fields) in Distances::of_every_changing_kind(&instance) {
            let (bytes, agents) = (fields.bytes(), || Agent::all(20));
            let mut goals = Vec::from_iter(agents().map(|agent| fields.goal_of_task(agent)));
            for round in 0..4 {
                let mut elsewhere =
                    |agent: Agent| sampler.other_cell(grid.cell(instance.tasks()[agent].start), &mut random);
                let trip =
                    |agent| (agent, Task { start: grid.point(elsewhere(agent)), goal: grid.point(elsewhere(agent)) });
                let trips = Vec::from_iter(agents().skip(round).step_by(round + 1).map(trip));
                for ((agent, trip), (goal, remaining)) in trips.iter().zip(fields.retarget(&trips)) {
                    goals[*agent] = goal;
                    if kind == "whole, unpriced" {
                        let exact = Distances::exact(&instance.with_tasks(vec![*trip])).unwrap();
                        assert_eq!(remaining as u32, exact.bounds()[0], "{size:?}");
                    }
                }
                for agent in agents() {
                    let from = elsewhere(agent);
                    let end = fields.descent(fields.probe(goals[agent], from)).take(grid.cell_count()).last();
                    assert_eq!(
                        grid.point(end.map_or(from, |(_, cell)| cell)),
                        goals[agent].point,
                        "{kind} on {size:?}"
                    );
                }
            }
            assert_eq!(fields.bytes(), bytes);
        }
    }
}
