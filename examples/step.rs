//! A layer of drones turns over, driven from a loop of our own: `cargo run --release --example step`.

use guardpibt::{Grid, Instance, Moves, Options, Stepper, Task};

fn main() -> guardpibt::Result<()> {
    let task = |index: u32| Task { start: [index % 8, index / 8, 0], goal: [7 - index % 8, 7 - index / 8, 5] };
    let instance = Instance::new(Grid::new([8, 8, 6])?, (0..64).map(task).collect(), Moves::StrictDiagonal)?;

    let mut stepper = Stepper::new(&instance, &Options::default())?;
    for step in 1..=200 {
        stepper.step()?;
        let arrived = stepper.positions().zip(instance.tasks()).filter(|(position, task)| *position == task.goal);
        println!("step {step}: {} of 64 arrived", arrived.count());
        if stepper.is_done() {
            break;
        }
    }
    assert!(stepper.is_done());
    Ok(())
}
