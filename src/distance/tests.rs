use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::*;
use crate::random::Random;
use crate::world::{Grid, Moves, Regions, Task};

const MODELS: [Moves; 3] = [Moves::Straight, Moves::Diagonal, Moves::StrictDiagonal];

/// The plain twin of every field: Dijkstra's algorithm, in hundredths.
fn plain_field(instance: &Instance, goal: Point) -> Vec<u32> {
    let (grid, model) = (instance.grid(), instance.model());
    let mut costs = vec![u32::MAX; grid.cell_count()];
    let mut open = BinaryHeap::from([Reverse((0, grid.cell(goal)))]);
    while let Some(Reverse((cost, cell))) = open.pop() {
        if cost < costs[cell as usize] {
            costs[cell as usize] = cost;
            open.extend(
                model.valid(grid, cell).map(|step| Reverse((cost + step.centi_cost(), grid.neighbour(cell, step)))),
            );
        }
    }
    costs
}

fn scattered(size: [u32; 3], blocked_percent: usize, agents: usize, moves: Moves, seed: u64) -> Instance {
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
        let costs = plain_field(instance, task.goal);
        assert_eq!(distances.built.bounds[agent], costs[grid.cell(task.start) as usize]);
        for cell in grid.free_cells().filter(|&cell| costs[cell as usize] != u32::MAX) {
            let slack = distances.slack(agent, cell);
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
    assert_eq!(error.to_string(), "an exact field for every goal needs 2.72 GiB, and the memory budget is 1.00 GiB");
}
