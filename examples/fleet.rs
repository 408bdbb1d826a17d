//! Finds the fewest robots that keep up with a warehouse's orders: `cargo run --release --example fleet`.

use guardpibt::{FleetOrder, Grid, Instance, LifelongProblem, Moves, Options, OrderStop, Point, Run, Task};

const SIZE: [u32; 3] = [38, 20, 1];
const STATIONS: [Point; 3] = [[0, 4, 0], [0, 10, 0], [0, 16, 0]];
/// Nine orders in ten are to be at most so many steps late.
const PROMISE: u32 = 60;

/// Racks of 8×2 between aisles two cells wide.
fn warehouse() -> guardpibt::Result<Grid> {
    let mut grid = Grid::new(SIZE)?;
    for [x, y] in (6..SIZE[0] - 2).flat_map(|x| (2..SIZE[1] - 2).map(move |y| [x, y])) {
        grid.set_blocked([x, y, 0], (x - 6) % 10 < 8 && y % 4 >= 2);
    }
    Ok(grid)
}

/// One comes every four steps. It is picked at a shelf, and packed at a station.
fn order(number: u32) -> FleetOrder {
    let shelf = OrderStop { point: [6 + number * 7 % 28, 1 + number * 3 % 5 * 4, 0], dwell: 4 };
    let station = OrderStop { point: STATIONS[number as usize % STATIONS.len()], dwell: 6 };
    FleetOrder { name: format!("A{number}"), release: 4 * number, stops: vec![shelf, station] }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let orders = Vec::from_iter((0..150).map(order));
    for robots in (4..=32).step_by(4) {
        // A robot's goal is where it waits for work.
        let parking = (0..robots).map(|robot| [4 + robot, 0, 0]).map(|start| Task { start, goal: start });
        let fleet = Instance::new(warehouse()?, parking.collect(), Moves::Straight)?;
        let problem = LifelongProblem::with_orders(fleet.into(), orders.clone())?;
        let (_, summary) = Run::new(&Options::default()).lifelong(problem, Run::MOST_STEPS)?;
        let delay = summary.orders.and_then(|orders| orders.delay).ok_or("no order was finished")?;
        println!("{robots} robots: nine orders in ten are at most {} steps late", delay.p90);
        if summary.report.solved && delay.p90 <= PROMISE {
            return Ok(());
        }
    }
    Err("no fleet keeps up".into())
}
