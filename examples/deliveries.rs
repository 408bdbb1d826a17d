//! A day of deliveries over a city, in metres and seconds: `cargo run --release --example deliveries`.

use guardpibt::{Conditions, Heading, Instance, MapChoice, Moves, Options, Task, Zone};

/// In cells of 10 m.
const SIDE: usize = 60;
const DEPOTS: [[f64; 2]; 3] = [[45.0, 45.0], [565.0, 125.0], [285.0, 565.0]];

/// Blocks of 60 m with heights from 10 to 40 m, between streets of 20 m.
fn height(index: usize) -> f64 {
    let [x, y] = [index % SIDE, index / SIDE];
    if x % 8 < 2 || y % 8 < 2 { 0.0 } else { (10 + (x / 8 * 7 + y / 8 * 3) % 4 * 10) as f64 }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut units = MapChoice::default();
    (units.cell_size, units.cell_height, units.step_seconds) = (Some(10.0), Some(8.0), Some(1.5));
    (units.ceiling, units.clearance) = (Some(80.0), Some(5.0));
    let (grid, frame) = units.map_of_heights(&Vec::from_iter((0..SIDE * SIDE).map(height)), SIDE)?;
    let above =
        |[x, y]: [f64; 2]| frame.cell_at(x, y, None).and_then(|[x, y, _]| grid.lowest_free(x, y)).ok_or("no air");

    // A parcel leaves one of the depots every two seconds.
    let (mut tasks, mut departures) = (Vec::new(), Vec::new());
    for parcel in 0..600 {
        let customer = [137, 251].map(|stride| f64::from(parcel * stride % 599));
        tasks.push(Task { start: above(DEPOTS[parcel as usize % DEPOTS.len()])?, goal: above(customer)? });
        departures.extend(frame.step_at(f64::from(2 * parcel)));
    }
    let mut conditions = Conditions::default();
    (conditions.departures, conditions.vanish) = (Some(departures), true);
    conditions.zones = vec![
        Zone::new([24, 24, 0], [34, 34, 9]).closed(300..420),
        Zone::new([10, 44, 0], [50, 49, 9]).one_way(Heading::PlusX),
        Zone::new([0, 0, 0], [59, 59, 2]).toll(0.5),
    ];

    let solution = guardpibt::solve(
        &Instance::with_conditions(grid, tasks, Moves::StrictDiagonal, conditions)?,
        &Options::default(),
    )?;
    let delay = solution.summary.flights.as_ref().and_then(|flights| flights.delay).ok_or("no flight arrived")?;
    let [half, most] = [delay.p50, delay.p90].map(|steps| steps * frame.step_seconds());
    println!(
        "{} flights: half are at most {half:.0} s late, and nine in ten {most:.0} s",
        solution.summary.report.at_goal
    );
    if solution.summary.report.solved { Ok(()) } else { Err("some flights have not arrived".into()) }
}
