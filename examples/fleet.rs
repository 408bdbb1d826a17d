//! Finds the fewest robots that keep up with a warehouse's orders, and what it costs when some break down:
//! `cargo run --release --example fleet`.

use guardpibt::{FleetOrder, Grid, Instance, LifelongProblem, Moves, Options, OrderStop, Point, Run, Stepper, Task};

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

fn size_the_fleet() -> Result<(), Box<dyn std::error::Error>> {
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

/// The goals that 100 robots reach in 1,000 steps, if the first few are dead. They stand in the aisles where they started.
fn goals_reached(dead: usize) -> guardpibt::Result<usize> {
    let grid = warehouse()?;
    let cells = (0..SIZE[1]).flat_map(|y| (0..SIZE[0]).map(move |x| [x, y, 0]));
    let free = Vec::from_iter(cells.filter(|&cell| grid.is_free(cell)));
    let starts = Vec::from_iter((0..100).map(|robot| free[(150 + robot * 97) % free.len()]));
    let mut goals = (0..)
        .map(|draw: usize| free[draw * draw * 31 % 1009 * free.len() / 1009])
        .filter(|goal| !starts[..dead].contains(goal));
    let parked = starts.iter().map(|&start| Task { start, goal: start }).collect();

    let mut stepper = Stepper::new(&Instance::new(grid, parked, Moves::Straight)?, &Options::default())?;
    stepper.set_goals((dead..100).zip(&mut goals))?;
    if dead > 0 {
        stepper.hold(0..dead)?;
    }
    (0..1000).try_fold(0, |reached, _| {
        stepper.step()?;
        let arrived = Vec::from_iter(stepper.arrivals().filter(|&robot| robot >= dead));
        stepper.set_goals(arrived.iter().copied().zip(&mut goals)).map(|()| reached + arrived.len())
    })
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    size_the_fleet()?;
    let (healthy, with_dead) = (goals_reached(0)?, goals_reached(3)?);
    println!("100 robots reach {healthy} goals in 1,000 steps, and {with_dead} if three of them are dead");
    if 10 * with_dead >= 9 * healthy { Ok(()) } else { Err("three dead robots cost over a tenth".into()) }
}
