//! Two teams change sides through a door: `cargo run --release --example solve`.

use std::time::Duration;

use guardpibt::{Grid, Instance, Moves, Options, Outcome, Task};

fn main() -> guardpibt::Result<()> {
    let mut grid = Grid::new([11, 5, 1])?;
    for y in [0, 1, 3, 4] {
        grid.set_blocked([5, y, 0], true);
    }
    let across = |y| [Task { start: [0, y, 0], goal: [10, y, 0] }, Task { start: [10, y, 0], goal: [0, y, 0] }];
    let instance = Instance::new(grid, (0..5).flat_map(across).collect(), Moves::Straight)?;

    let solution = guardpibt::solve(&instance, &Options::default().time_limit(Duration::from_secs(10)))?;
    assert_eq!(solution.outcome(), Outcome::Solved);
    println!("cost {} in {} steps", solution.cost(), solution.makespan());
    for (agent, path) in solution.paths()?.iter().enumerate() {
        let places: Vec<String> = path.iter().map(|[x, y, _]| format!("{x},{y}")).collect();
        println!("agent {agent}: {}", places.join(" "));
    }
    Ok(())
}
