use super::routes::{PricedMap, RouteTree};
use super::*;
use crate::distance::{Distances, Prices};
use crate::scenes::Scene;
use crate::support::random::Random;
use crate::support::stop::Stop;
use crate::world::{Agent, Cell, Instance, Move, Moves, Task};

const MODELS: [Moves; 3] = [Moves::Straight, Moves::Diagonal, Moves::StrictDiagonal];
const EAST: Move = Move(14);

fn scene(scene: Scene, agents: usize, moves: Moves) -> Instance {
    let (grid, tasks) = scene.build(agents, 1).unwrap();
    Instance::new(grid, tasks, moves).unwrap()
}

fn pricing(instance: &Instance) -> Pricing<'_> {
    Pricing { instance, weights: TollWeights::default(), trees: 128, least_journey: 1.0, memory: u64::MAX, seed: 1 }
}

fn demand(instance: &Instance) -> Demand {
    Demand::new(instance.grid(), instance.tasks().iter().copied())
}

/// Two crowds change rooms through two long corridors.
fn two_corridors() -> Instance {
    let (wall, door) = ("......@@@@@@@@@@......", "......................");
    let left = (0..30).map(|n| [n % 6, n / 6]);
    let tasks: Vec<_> = left.flat_map(|[x, y]| [([x, y], [16 + x, y]), ([16 + x, y], [x, y])]).collect();
    Instance::from_rows(&[wall, door, wall, door, wall], &tasks, Moves::Straight)
}

#[test]
fn a_tree_has_the_cheapest_routes_and_loses_no_agent() {
    for (kind, moves) in [Scene::Rooms2d, Scene::City3d].into_iter().flat_map(|kind| MODELS.map(|moves| (kind, moves)))
    {
        let instance = scene(kind, 100, moves);
        let (grid, model, mut random) = (instance.grid(), instance.model(), Random::new(1));
        let mut prices = Prices::free(grid, model);
        prices.tolls_mut().fill_with(|| random.below(128) as u8 >> random.below(6));
        let (map, mut tree, mut loads) = (PricedMap { grid, model, prices: &prices }, RouteTree::default(), Vec::new());
        // A tree is used again, so the second must show nothing of the first.
        for tasks in instance.tasks().chunks(50) {
            let goals: Vec<Cell> = tasks[..3].iter().map(|task| grid.cell(task.goal)).collect();
            assert!(tree.grow(map, goals.iter().copied(), &Stop::default()));
            // Bellman's equation has no other solution than the cheapest prices.
            for cell in grid.free_cells() {
                let through =
                    |step| Some(tree.price_from(grid.neighbour(cell, step))? + u32::from(prices.of(cell, step)));
                let cheapest = model.valid(grid, cell).without(Move::WAIT).filter_map(through).min();
                assert_eq!(tree.price_from(cell), if goals.contains(&cell) { Some(0) } else { cheapest });
            }
            let starts = || tasks.iter().map(|task| grid.cell(task.start));
            tree.add_up(map, starts(), 7, &mut loads);
            let paid: u32 = loads.iter().map(|&(cell, step, agents)| agents * u32::from(prices.of(cell, step))).sum();
            assert_eq!(paid, starts().map(|start| tree.price_from(start).unwrap()).sum::<u32>());
        }
    }
}

#[test]
fn two_corridors_become_one_way_in_opposite_directions() {
    let instance = two_corridors();
    let prices = pricing(&instance).run(&demand(&instance), &Stop::default());
    let eastward = |prices: &Prices| {
        [1, 3].map(|y| {
            let [east, west] = [EAST, EAST.reversed()].map(|step| prices.of(instance.grid().cell([10, y, 0]), step));
            assert!(east.max(west) > 2 * east.min(west), "{east} against {west}");
            east < west
        })
    };
    let directions = eastward(&prices);
    assert_ne!(directions[0], directions[1]);
    let stop = Stop::default();
    let fields = Distances::exact_on(&instance, prices.clone());
    let place =
        |(agent, task): (Agent, &Task)| fields.probe(fields.goal_of_task(agent), instance.grid().cell(task.start));
    let places = Vec::from_iter(Agent::all(instance.agents()).zip(instance.tasks()).map(place));
    for seed in 2..8 {
        let census = Census::take(&fields, &places, 20.0, seed, &stop);
        let renewed =
            pricing(&instance).renewed(&demand(&instance), &census, &prices, 1.0, &|_| TollWeights::default());
        assert_eq!(eastward(&renewed), directions, "a renewal keeps the directions");
    }
}

#[test]
fn a_renewal_moves_a_dear_toll_by_a_smaller_share_than_a_cheap_one() {
    let instance = Instance::from_rows(&["....."], &[([0, 0], [0, 0])], Moves::Straight);
    let (grid, stop) = (instance.grid(), Stop::default());
    let mut prices = Prices::free(grid, instance.model());
    let fields = Distances::exact_on(&instance, prices.clone());
    prices.add_entry_toll(grid, grid.cell([2, 0, 0]), 10);
    prices.add_entry_toll(grid, grid.cell([4, 0, 0]), 60);
    let tolls_after_renewal = |journey: f32| {
        let (nobody, trust) = (Census::take(&fields, &[], journey, 1, &stop), Census::trust(&instance, journey));
        let renewed = pricing(&instance).renewed(&demand(&instance), &nobody, &prices, trust, &|_| TollWeights::CENSUS);
        [2, 4].map(|x: u32| renewed.of(grid.cell([x - 1, 0, 0]), Move(14)) - prices.unit())
    };
    // In quarters of a move: 10 · (1 − 0.8 / (1 + 10/60)), and 60 · (1 − 0.8 / 2).
    assert_eq!(tolls_after_renewal(1.0), [3, 36]);
    assert_eq!(tolls_after_renewal(1e4), [7, 48], "the thinnest sample still has half of that effect");
}

#[test]
fn prices_depend_neither_on_the_threads_nor_on_the_memory() {
    let instance = scene(Scene::DenseMaze2d, 300, Moves::Straight);
    let on = |threads: usize, memory: u64| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| Pricing { memory, ..pricing(&instance) }.run(&demand(&instance), &Stop::default()))
    };
    let alone = on(1, u64::MAX);
    assert!(alone.tolls().iter().any(|&toll| toll > 0));
    assert!(alone == on(3, u64::MAX) && alone == on(4, Pricing::bytes(&instance, 2)));
}

#[test]
fn pricing_that_is_stopped_at_once_leaves_no_toll() {
    let instance = two_corridors();
    let stop = Stop { deadline: Some(std::time::Instant::now()), ..Stop::default() };
    assert_eq!(pricing(&instance).run(&demand(&instance), &stop), Prices::free(instance.grid(), instance.model()));
}

#[test]
fn the_survey_counts_traffic_that_meets_and_not_traffic_that_follows() {
    let toll = |instance: &Instance| Survey::on_fields(&Distances::exact(instance).unwrap(), 1).expected_toll(instance);
    let convoy: Vec<_> = (0..5).map(|x| ([x, 0], [15 + x, 0])).collect();
    assert!(toll(&Instance::from_rows(&[&".".repeat(20)], &convoy, Moves::Straight)) < 0.03, "only the starts join");
    // The other comes against each move once in the 19 steps of a journey.
    let facing = Instance::from_rows(&[&".".repeat(20)], &[([0, 0], [19, 0]), ([19, 0], [0, 0])], Moves::Straight);
    assert!((toll(&facing) - TollWeights::default().oncoming / 19.0).abs() < 0.02, "{}", toll(&facing));
    assert!(toll(&two_corridors()) > 1.0);
}

#[test]
fn a_survey_by_search_agrees_with_one_on_fields_and_its_bounds_are_true() {
    for moves in MODELS {
        let instance = scene(Scene::DenseMaze2d, 2000, moves);
        let (fields, demand) = (Distances::exact(&instance).unwrap(), demand(&instance));
        let (survey, bounds) = Survey::by_search(&instance, &demand, 5, &Stop::default());
        let ratio = survey.expected_toll(&instance) / Survey::on_fields(&fields, 1).expected_toll(&instance);
        assert!((0.6..1.6).contains(&ratio), "{moves:?}: {ratio}");
        assert!(bounds.iter().zip(fields.bounds()).all(|(found, exact)| found <= exact));
        assert!(bounds.iter().sum::<u32>() > fields.bounds().iter().sum::<u32>() / 100 * 93, "{moves:?}");
        assert_eq!(Survey::by_search(&instance, &demand, 1, &Stop::default()).1, bounds);
    }
}

#[test]
fn a_census_counts_the_routes_that_pass_each_cell() {
    let instance = Instance::from_rows(&["........"], &[([0, 0], [7, 0]), ([2, 0], [5, 0])], Moves::Straight);
    let (grid, stop) = (instance.grid(), Stop::default());
    let prices = Prices::free(grid, instance.model());
    let fields = Distances::exact_on(&instance, prices);
    let start = |agent: Agent| fields.probe(fields.goal_of_task(agent), grid.cell(instance.tasks()[agent].start));
    let census = Census::take(&fields, &Vec::from_iter(Agent::all(2).map(start)), 5.0, 1, &stop);
    let passing = std::array::from_fn(|x| census.passing(grid.cell([x as u32, 0, 0])));
    assert_eq!(passing, [0.0, 1.0, 1.0, 2.0, 2.0, 1.0, 1.0, 0.0]);
    // Each move counts two thirds of the one before.
    let eastward = |x: u32| census.flows()[4 * grid.cell([x, 0, 0]) as usize + 1];
    assert!((eastward(0) - 1.0).abs() < 0.01 && (eastward(2) - 13.0 / 9.0).abs() < 0.01 && eastward(7) == 0.0);
}
