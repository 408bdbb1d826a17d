//! Fleets that are stepped from a program keep moving, on seeded random maps.

use std::collections::BTreeSet;

use guardpibt::settings::{Mechanism, Mode};
use guardpibt::*;

#[path = "common/dice.rs"]
mod dice;
use dice::Dice;

type Cells = BTreeSet<Point>;

fn neighbours(cells: &Cells, cell: Point) -> impl Iterator<Item = Point> {
    let shifted = move |(axis, by): (usize, i32)| {
        let mut next = cell;
        next[axis] = next[axis].wrapping_add_signed(by);
        next
    };
    (0..3).flat_map(|axis| [(axis, -1), (axis, 1)]).map(shifted).filter(|next| cells.contains(next))
}

/// The cells that can be reached from the first end of an edge, without that edge.
fn reached_without(cells: &Cells, edge: [Point; 2]) -> Cells {
    let (mut seen, mut open) = (Cells::from([edge[0]]), vec![edge[0]]);
    while let Some(cell) = open.pop() {
        open.extend(neighbours(cells, cell).filter(|&next| [cell, next] != edge && seen.insert(next)));
    }
    seen
}

/// The edges that lie on no cycle.
fn bridges(cells: &Cells) -> usize {
    let edges = cells.iter().flat_map(|&cell| neighbours(cells, cell).map(move |next| [cell, next]));
    edges.filter(|edge| edge[0] < edge[1] && !reached_without(cells, *edge).contains(&edge[1])).count()
}

fn all_cells([width, height, depth]: Point) -> impl Iterator<Item = Point> {
    (0..width).flat_map(move |x| (0..height).flat_map(move |y| (0..depth).map(move |z| [x, y, z])))
}

/// The part of a random map that holds its first corner.
fn random_map(size: Point, blocked_percent: usize, dice: &mut Dice) -> Cells {
    let free = all_cells(size).filter(|&cell| cell == [0; 3] || dice.below(100) >= blocked_percent).collect();
    reached_without(&free, [[0; 3]; 2])
}

fn instance(size: Point, cells: &Cells, tasks: Vec<Task>, moves: Moves) -> Instance {
    let mut grid = Grid::new(size).unwrap();
    all_cells(size).for_each(|cell| grid.set_blocked(cell, !cells.contains(&cell)));
    Instance::new(grid, tasks, moves).unwrap()
}

/// Every agent must reach three goals, of which every second is one of two stations. It then has no more work.
fn check_all_arrive(size: Point, cells: &Cells, agents: usize, moves: Moves, dice: &mut Dice) {
    let list = Vec::from_iter(cells.iter().copied());
    let mut unused = list.clone();
    let starts = Vec::from_iter((0..agents).map(|_| unused.swap_remove(dice.below(unused.len()))));
    let tasks = starts.iter().map(|&start| Task { start, goal: start }).collect();
    let mut stepper = Stepper::new(&instance(size, cells, tasks, moves), &Options::default().guidance(false)).unwrap();
    let stations = [0; 2].map(|_| list[dice.below(list.len())]);
    let (mut left, mut free) = (vec![3; agents], Vec::from_iter(0..agents));
    for _ in 0..60_000 {
        let mut goal =
            |agent: usize| if left[agent] % 2 == 1 { stations[dice.below(2)] } else { list[dice.below(list.len())] };
        stepper.set_goals(Vec::from_iter(free.iter().map(|&agent| (agent, goal(agent))))).unwrap();
        stepper.step().unwrap();
        free = stepper.arrivals().collect();
        free.iter().for_each(|&agent| left[agent] -= 1);
        free.retain(|&agent| left[agent] > 0);
        if left.iter().all(|&goals| goals == 0) {
            return;
        }
    }
    panic!("{left:?} goals are left, with {moves:?} on {cells:?}; stranded: {:?}", Vec::from_iter(stepper.stranded()));
}

const SIZES: [Point; 3] = [[7, 6, 1], [12, 3, 1], [4, 3, 3]];
const MODELS: [Moves; 4] = [Moves::Straight, Moves::Straight, Moves::StrictDiagonal, Moves::Diagonal];

#[test]
fn every_agent_arrives_where_every_move_lies_on_a_cycle_however_full_the_map() {
    let dice = &mut Dice(1);
    for case in 0..48 {
        let size = SIZES[case % 3];
        let draw = |_| Some(random_map(size, 15, dice)).filter(|cells| cells.len() > 12 && bridges(cells) == 0);
        let cells = (0..).find_map(draw).unwrap();
        let agents = cells.len() - [0, 1, cells.len() / 2][case / 12 % 3];
        check_all_arrive(size, &cells, agents, MODELS[case % 4], dice);
    }
}

#[test]
fn every_agent_arrives_among_dead_ends_if_two_more_cells_are_empty_than_there_are_bridges() {
    let dice = &mut Dice(2);
    for case in 0..96 {
        let size = SIZES[case % 3];
        let has_room = |cells: &Cells| bridges(cells) > 2 && cells.len() > bridges(cells) + 8;
        let has_junction = |cells: &Cells| cells.iter().any(|&cell| neighbours(cells, cell).count() > 2);
        let draw = |_| Some(random_map(size, 35, dice)).filter(has_room).filter(has_junction);
        let cells = (0..).find_map(draw).unwrap();
        check_all_arrive(size, &cells, cells.len() - bridges(&cells) - 2, MODELS[case % 4], dice);
    }
}

#[test]
fn agents_that_cannot_pass_in_a_corridor_are_stranded() {
    let tasks = [(0, 1), (4, 3)].map(|(from, to)| Task { start: [from, 0, 0], goal: [to, 0, 0] });
    let instance = Instance::new(Grid::new([5, 1, 1]).unwrap(), tasks.into(), Moves::Straight).unwrap();
    let mut stepper = Stepper::new(&instance, &Options::default()).unwrap();
    stepper.set_goals([(0, [4, 0, 0]), (1, [0, 0, 0])]).unwrap();
    assert_eq!(stepper.stranded().len(), 0);
    (0..200).for_each(|_| stepper.step().unwrap());
    assert_eq!(Vec::from_iter(stepper.stranded()), [0, 1]);
}

#[test]
fn a_stepper_reverses_the_agents_of_a_dead_end_unless_its_searches_are_left_out() {
    let size = [24, 5, 1];
    let cells = all_cells(size).filter(|&[x, y, _]| x < 5 || y == 2).collect();
    let tasks = (0..6).map(|place| Task { start: [23 - place, 2, 0], goal: [18 + place, 2, 0] }).collect();
    let instance = instance(size, &cells, tasks, Moves::Straight);
    let gives_up = |without: &[Mechanism]| {
        let mut options = Options::default();
        options.settings.completion.without = without.to_vec();
        options.settings.guidance.guidance = Mode::Off;
        let mut stepper = Stepper::new(&instance, &options).unwrap();
        assert!((0..2000).any(|_| stepper.step().is_ok() && (stepper.is_done() || stepper.stranded().len() > 0)));
        !stepper.is_done()
    };
    assert_eq!([gives_up(&[]), gives_up(&[Mechanism::Exchange, Mechanism::LocalSearch])], [false, true]);
}
