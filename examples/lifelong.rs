//! Robots carry loads between two walls, and get a new goal at every arrival: `cargo run --release --example lifelong`.

use guardpibt::{Grid, Instance, Moves, Options, Stepper, Task};

const WIDTH: u32 = 24;
const ROWS: u32 = 12;

fn main() -> guardpibt::Result<()> {
    let task =
        |index: u32| Task { start: [index / ROWS, index % ROWS, 0], goal: [WIDTH - 1 - index / ROWS, index % ROWS, 0] };
    let instance = Instance::new(Grid::new([WIDTH, ROWS, 1])?, (0..3 * ROWS).map(task).collect(), Moves::Straight)?;

    let (mut stepper, mut loads) = (Stepper::new(&instance, &Options::default())?, 0);
    for step in 1..=300 {
        stepper.step()?;
        let places: Vec<_> = stepper.positions().collect();
        let opposite = |robot: usize| if places[robot][0] < WIDTH / 2 { WIDTH - 1 } else { 0 };
        let goals: Vec<_> = stepper.arrivals().map(|robot| (robot, [opposite(robot), step % ROWS, 0])).collect();
        loads += goals.len();
        stepper.set_goals(goals)?;
    }
    println!("36 robots carried {loads} loads in 300 steps");
    assert!(loads > 200);
    Ok(())
}
