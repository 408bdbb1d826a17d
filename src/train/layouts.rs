//! The maps of episodes, and traffic that is not spread evenly: crowds that meet in doors, gather in one place, or change sides.

use crate::scenes::Scene;
use crate::support::random::Random;
use crate::world::Regions;
use crate::{Grid, Moves, Point, Result, Task};

/// A number between two others, uniform in its logarithm.
pub(super) fn spread(random: &mut Random, least: f32, most: f32) -> f32 {
    least * (most / least).powf(random.unit())
}

fn flat_map(size: [u32; 2], mut blocked: impl FnMut(u32, u32) -> bool) -> Result<Grid> {
    let mut grid = Grid::new([size[0], size[1], 1])?;
    (0..size[1]).for_each(|y| (0..size[0]).for_each(|x| grid.set_blocked([x, y, 0], blocked(x, y))));
    Ok(grid)
}

/// Square cells of side `room` between thin walls. A random spanning tree of the walls, and a share `loops` of the
/// others, have an opening of width `door`.
fn chambers(side: u32, room: u32, door: u32, loops: f32, random: &mut Random) -> Result<Grid> {
    let (pitch, count) = (room + 1, (side / (room + 1)).max(2));
    let mut grid = flat_map([count * pitch - 1; 2], |x, y| x % pitch == room || y % pitch == room)?;
    let rooms = (0..count).flat_map(|y| (0..count).map(move |x| [x, y]));
    let mut walls: Vec<_> =
        rooms.flat_map(|at| [(at, 0), (at, 1)]).filter(|&(at, axis)| at[axis] + 1 < count).collect();
    random.shuffle(&mut walls);
    let mut parts: Vec<u32> = (0..count * count).collect();
    for (at, axis) in walls {
        let index = at[1] * count + at[0];
        let [near, far] = [index, index + [1, count][axis]].map(|room| parts[room as usize]);
        if near != far || random.unit() < loops {
            parts.iter_mut().filter(|part| **part == far).for_each(|part| *part = near);
            let first = random.below((room - door + 1) as usize) as u32;
            for along in first..first + door {
                let inside = if axis == 0 { [room, along] } else { [along, room] };
                grid.set_blocked([at[0] * pitch + inside[0], at[1] * pitch + inside[1], 0], false);
            }
        }
    }
    Ok(grid)
}

/// A 2D map of a random kind with about `free` free cells.
pub(super) fn generated_map(free: f32, random: &mut Random) -> Result<Grid> {
    let side = |open_share: f32| ((free / open_share).sqrt() as u32).max(8);
    let mut between = |least: u32, most: u32| least + random.below((most - least + 1) as usize) as u32;
    let (kind, room, lane, rack) = (between(0, 5), between(3, 12), between(1, 2), between(5, 12));
    match kind {
        0 => {
            let share = 0.25 * random.unit();
            flat_map([side(1.0 - share); 2], |_, _| random.unit() < share)
        }
        1 => chambers(side(0.8), room, lane, 0.7, random),
        2 => chambers(side(0.75), 1 + room / 3, 1 + room / 3, 0.3 * random.unit(), random),
        5 => chambers(side(0.6), 1, 1, 0.4 + 0.4 * random.unit(), random),
        3 => {
            let (side, margin) = (side(0.55), room / 2);
            let inside = |x: u32, y: u32| (margin..3 * side / 2 - margin).contains(&x) && y + lane < 2 * side / 3;
            flat_map([3 * side / 2, 2 * side / 3], |x, y| {
                inside(x, y) && x % (rack + lane) >= lane && y % (2 + lane) >= lane
            })
        }
        _ => {
            // Round rocks that overlap into caves, bays and narrows.
            let side = side(0.55);
            let radius = (side as f32 / 14.0).max(1.0);
            let rocks: Vec<[f32; 3]> = (0..36)
                .map(|_| [side as f32 * random.unit(), side as f32 * random.unit(), radius * spread(random, 0.5, 1.7)])
                .collect();
            flat_map([side; 2], |x, y| {
                rocks.iter().any(|[cx, cy, reach]| (x as f32 - cx).hypot(y as f32 - cy) < *reach)
            })
        }
    }
}

fn below(random: &mut Random, bound: u32) -> u32 {
    random.below(bound as usize) as u32
}

/// The cells of the map's largest part, in a random order.
fn shuffled_cells(grid: &Grid, random: &mut Random) -> Vec<Point> {
    let runs = Regions::new(grid, Moves::Straight).largest();
    let mut cells = Vec::from_iter(runs.into_iter().flatten().map(|cell| grid.point(cell)));
    random.shuffle(&mut cells);
    cells
}

/// Starts anywhere that `side_of` gives a side, and goals on the other one, but for a share of `local` tasks.
fn between_sides(
    grid: &Grid,
    agents: usize,
    side_of: impl Fn(Point) -> Option<usize>,
    random: &mut Random,
) -> Vec<Task> {
    let first_share = if random.below(3) == 0 { 0.5 } else { 0.1 + 0.8 * random.unit() };
    let local = if random.below(3) == 0 { 0.4 * random.unit() } else { 0.0 };
    let [mut starts, mut goals] = [(); 2].map(|()| {
        let cells = shuffled_cells(grid, random);
        [0, 1].map(|side| Vec::from_iter(cells.iter().copied().filter(|&point| side_of(point) == Some(side))))
    });
    let task = |agent: usize| {
        let side = usize::from(agent as f32 >= first_share * agents as f32);
        Some(Task { start: starts[side].pop()?, goal: goals[side ^ usize::from(random.unit() >= local)].pop()? })
    };
    (0..agents).filter_map(task).collect()
}

/// Two halls with a few narrow ways between them.
fn halls(agents: usize, is_3d: bool, random: &mut Random) -> Result<(Grid, Vec<Task>)> {
    let cells = agents as f32 / 2.0 / spread(random, 0.08, 0.3);
    let depth = if is_3d { 2 + below(random, cells.cbrt() as u32) } else { 1 };
    let width = ((cells / depth as f32).sqrt() * spread(random, 0.7, 1.4)).ceil() as u32;
    let height = (cells / (depth * width) as f32).ceil().max(3.0) as u32;
    let (wall, mut grid) = {
        let thickness = spread(random, 0.7, 1.2 * width as f32).ceil() as u32;
        (width..width + thickness, Grid::new([2 * width + thickness, height, depth])?)
    };
    let (count, side) = ([1, 1, 1, 2, 3][random.below(5)], [1, 1, 2][random.below(3)]);
    let ways = Vec::from_iter((0..count).map(|_| [below(random, height), below(random, depth)]));
    for [y, z] in (0..depth).flat_map(|z| (0..height).map(move |y| [y, z])) {
        let is_way = ways.iter().any(|way| y.wrapping_sub(way[0]) < side && z.wrapping_sub(way[1]) < side);
        wall.clone().for_each(|x| grid.set_blocked([x, y, z], !is_way));
    }
    let side_of = |[x, ..]: Point| (!wall.contains(&x)).then_some(usize::from(x >= wall.end));
    let tasks = between_sides(&grid, agents, side_of, random);
    Ok((grid, tasks))
}

/// Two crowds change the ends of a map.
fn crossing(agents: usize, random: &mut Random) -> Result<(Grid, Vec<Task>)> {
    let grid = generated_map(agents as f32 / spread(random, 0.05, 0.2), random)?;
    let width = grid.size()[0];
    let side_of = |[x, ..]: Point| [Some(0), Some(0), None, Some(1), Some(1)][(5 * x / width) as usize];
    let tasks = between_sides(&grid, agents, side_of, random);
    Ok((grid, tasks))
}

/// Scattered agents gather around one point, loosely or in a solid body.
fn gathering(agents: usize, is_3d: bool, random: &mut Random) -> Result<(Grid, Vec<Task>)> {
    let cells = agents as f32 / spread(random, 0.08, 0.25);
    let is_open = is_3d || random.below(3) > 0;
    let grid = match (is_3d, is_open) {
        (true, _) => Grid::new([cells.cbrt().ceil() as u32; 3])?,
        (_, true) => Grid::new([cells.sqrt().ceil() as u32, cells.sqrt().ceil() as u32, 1])?,
        _ => generated_map(cells, random)?,
    };
    let (starts, mut goals) = (shuffled_cells(&grid, random), shuffled_cells(&grid, random));
    let (centre, is_round) = (goals[0], random.below(2) == 0);
    let filled = if is_open && random.below(4) > 0 { 1.0 } else { spread(random, 0.3, 0.7) };
    goals.truncate((filled * goals.len() as f32) as usize);
    goals.sort_by_key(|point| {
        let squares = [0, 1, 2].map(|axis| point[axis].abs_diff(centre[axis]).pow(2)).into_iter();
        if is_round { squares.sum() } else { squares.max().unwrap_or(0) }
    });
    let tasks = starts.into_iter().zip(goals).take(agents).map(|(start, goal)| Task { start, goal }).collect();
    Ok((grid, tasks))
}

/// A map of a random kind, with up to so many tasks. It can have none.
pub(super) fn structured(agents: usize, is_3d: bool, random: &mut Random) -> Result<(Grid, Vec<Task>)> {
    // Journeys in 3D are short, so there it takes more agents to make a jam.
    match (is_3d, random.below(10)) {
        (_, 0..4) => halls(agents, is_3d, random),
        (false, 4..7) => gathering(agents, false, random),
        (false, 7..9) => crossing(agents, random),
        (false, _) => [Scene::Doors2d, Scene::Parked2d][random.below(2)].build(agents, random.bits()),
        (true, 4..6) => gathering(2 * agents, true, random),
        (true, 6..8) => Scene::Floors3d.build(2 * agents, random.bits()),
        (true, 8) => Scene::Doors3d.build(2 * agents, random.bits()),
        (true, _) => Scene::DenseWarehouse3d.build(agents, random.bits()),
    }
}
