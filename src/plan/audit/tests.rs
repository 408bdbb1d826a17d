use super::*;
use crate::plan::Violations;
use crate::scenes::random_tasks;
use crate::support::random::Random;
use crate::world::Move;
use crate::{Grid, Moves, Task};

const MAP: [&str; 3] = ["....", "....", "..@."];
const UP: u8 = 10;
const LEFT: u8 = 12;
const WAIT: u8 = 13;
const RIGHT: u8 = 14;
const DOWN_LEFT: u8 = 15;
const DOWN: u8 = 16;
const DOWN_RIGHT: u8 = 17;

/// One step of two agents.
fn violations(moves: Moves, starts: [[u32; 2]; 2], step: [u8; 2]) -> Violations {
    let instance = Instance::from_rows(&MAP, &starts.map(|start| (start, start)), moves);
    audit(&instance, &Recording::from_codes(&[step])).unwrap().violations
}

#[test]
fn each_kind_of_planted_violation_is_caught() {
    use Moves::{Diagonal, Straight, StrictDiagonal};
    let none = Violations::default();
    let pair = [[0, 0], [1, 0]];
    assert_eq!(violations(Straight, pair, [RIGHT, RIGHT]), none);
    assert_eq!(violations(Straight, pair, [RIGHT, WAIT]), Violations { vertex: 1, ..none });
    assert_eq!(violations(Straight, [[0, 0], [2, 0]], [RIGHT, LEFT]), Violations { vertex: 1, ..none });
    assert_eq!(violations(Straight, pair, [RIGHT, LEFT]), Violations { reverse_edge: 1, ..none });
    assert_eq!(violations(StrictDiagonal, [[0, 0], [1, 1]], [DOWN_RIGHT, 9]), Violations { reverse_edge: 1, ..none });
    assert_eq!(violations(Straight, [[0, 0], [2, 1]], [UP, DOWN]), Violations { obstacle: 2, ..none });
    assert_eq!(violations(Diagonal, pair, [WAIT, 22]), Violations { obstacle: 1, ..none });
    assert_eq!(violations(Straight, pair, [DOWN_RIGHT, WAIT]), Violations { long_jump: 1, ..none });
    assert_eq!(violations(Diagonal, pair, [DOWN_RIGHT, DOWN_LEFT]), none);
    assert_eq!(violations(StrictDiagonal, pair, [DOWN_RIGHT, DOWN_LEFT]), Violations { diagonal_crossing: 1, ..none });
    assert_eq!(violations(Diagonal, [[0, 0], [2, 1]], [WAIT, DOWN_LEFT]), none);
    assert_eq!(violations(StrictDiagonal, [[0, 0], [2, 1]], [WAIT, DOWN_LEFT]), Violations { corner_cut: 1, ..none });
}

#[test]
fn jumps_and_wrong_starts_are_named() {
    let instance = Instance::from_rows(&MAP, &[([0, 0], [3, 0])], Moves::Diagonal);
    let jumps = [Jump { time: 0, agent: 0, to: [1, 0, 0] }, Jump { time: 1, agent: 0, to: [3, 0, 0] }];
    let report = audit_with_jumps(&instance, &Recording::from_codes(&[[WAIT]]), &jumps).unwrap();
    assert_eq!((report.solved, report.at_goal), (false, 1));
    assert_eq!(
        report.first_violations,
        ["step 0: agent 0 begins at (1, 0) and not (0, 0)", "step 1: agent 0 jumps from (1, 0) to (3, 0)"]
    );
}

#[test]
fn an_agent_pays_up_to_its_last_arrival() {
    let instance = Instance::from_rows(&MAP, &[([0, 0], [1, 1]), ([3, 0], [3, 0])], Moves::Diagonal);
    let steps = [[WAIT, WAIT], [DOWN_RIGHT, WAIT], [WAIT, DOWN], [WAIT, UP], [WAIT, WAIT]];
    let report = audit(&instance, &Recording::from_codes(&steps)).unwrap();
    let length = 2.0 + 2_f64.sqrt();
    assert_eq!((report.solved, report.makespan, report.waits, report.congestion), (true, 4, 3, 0.25));
    assert_eq!(
        [report.motion_length, report.soc, report.sum_of_loss, report.executed_cost],
        [length, length + 3.0, length + 1.0, length + 5.0]
    );
    let partial = audit(&instance, &Recording::from_codes(&steps[..1])).unwrap();
    assert_eq!((partial.solved, partial.valid, partial.at_goal, partial.soc), (false, true, 1, 1.0));
}

/// A step in which agents try random moves in turn, and keep those that the plain audit accepts.
fn valid_step(instance: &Instance, places: &[Point], random: &mut Random) -> Vec<Move> {
    let here = Instance::new(
        instance.grid().clone(),
        places.iter().map(|&start| Task { start, goal: start }).collect(),
        instance.moves(),
    )
    .unwrap();
    let mut step = vec![Move::WAIT; places.len()];
    for _ in 0..30 {
        let mut tried = step.clone();
        tried[random.below(places.len())] = Move(random.below(27) as u8);
        let mut recording = Recording::new(places.len());
        recording.push(&tried).unwrap();
        if plain::inspect(&here, &recording, &[]).unwrap().valid {
            step = tried;
        }
    }
    step
}

#[test]
fn the_tuned_audit_agrees_with_the_plain_one() {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    let mut random = Random::new(3);
    let (mut valid, mut faults) = (0, [0; 7]);
    for round in 0..18 {
        let (size, agents) = [([5, 4, 1], 9), ([4, 3, 3], 14), ([16, 9, 1], 70)][round / 3 % 3];
        let mut grid = Grid::new(size).unwrap();
        grid.set_blocked([1, 1, 0], true);
        let tasks = random_tasks(&grid, agents, round as u64).unwrap();
        let moves = [Moves::Straight, Moves::Diagonal, Moves::StrictDiagonal][round % 3];
        let instance = Instance::new(grid, tasks, moves).unwrap();
        let mut places: Vec<Point> = instance.tasks().iter().map(|task| task.start).collect();
        let mut steps = Vec::new();
        for _ in 0..8 {
            let step = valid_step(&instance, &places, &mut random);
            places.iter_mut().zip(&step).for_each(|(place, step)| *place = step.apply(*place));
            steps.push(step);
        }
        for trial in 0..150 {
            let mut steps = steps[..1 + random.below(8)].to_vec();
            let (time, mut agent) = ([random.below(steps.len()), steps.len() - 1][trial % 2], random.below(agents));
            // Opposite moves for two agents make exchanges likely.
            let step = Move(if size[2] == 1 && trial % 8 > 0 { 9 + random.below(9) } else { random.below(27) } as u8);
            for step in [step, step.reversed()].into_iter().take(trial % 3) {
                steps[time][agent] = step;
                agent = random.below(agents);
            }
            let mut recording = Recording::new(agents);
            for (number, step) in steps.iter().enumerate() {
                recording.push(step).unwrap();
                if trial % 50 == 0 && number == 3 {
                    recording.sync().unwrap();
                }
            }
            let plain = plain::inspect(&instance, &recording, &[]).unwrap();
            valid += usize::from(plain.valid);
            faults.iter_mut().zip(plain.violations.by_name()).for_each(|(sum, (_, count))| *sum += count);
            let tuned = pool.install(|| relay::clear(&instance, &recording, 1, u64::MAX)).unwrap();
            assert_eq!(tuned, plain.valid.then_some(plain));
        }
    }
    assert!(valid > 900 && faults[..6].iter().all(|&count| count > 0), "{valid} valid, faults {faults:?}");
}

#[test]
fn they_agree_on_a_map_too_large_for_the_cache() {
    // A file of agents walks from one band of the map into the next.
    let (grid, [back, on]) = (Grid::new([1500, 1500, 1]).unwrap(), [10, 16]);
    let first_row = grid.point(rules::BAND_CELLS as u32)[1] - 100;
    let task = |place| Task { start: [5, first_row + place, 0], goal: [5, first_row + place + 2, 0] };
    let instance = Instance::new(grid, (0..200).map(task).collect(), Moves::Straight).unwrap();
    let cases = [(0, on, true), (0, back, true), (3, WAIT, false), (199, back, false)];
    for (agent, code, valid) in cases.into_iter().chain((98..102).map(|agent| (agent, back, false))) {
        let mut steps = [[on; 200]; 2];
        steps[1][agent] = code;
        let recording = Recording::from_codes(&steps);
        let plain = plain::inspect(&instance, &recording, &[]).unwrap();
        assert_eq!(plain.valid, valid);
        assert_eq!(relay::clear(&instance, &recording, 1, u64::MAX).unwrap(), valid.then_some(plain));
    }
}

#[test]
fn strict_diagonals_keep_agents_a_fifth_of_a_cell_squared_apart() {
    // The least distance of two points that go at even speeds, squared.
    let least = |gap: [i32; 3], [one, other]: [u8; 2]| {
        let closing = [0, 1, 2].map(|axis| f64::from(displacement(other)[axis] - displacement(one)[axis]));
        let dot = |a: [f64; 3], b: [f64; 3]| (0..3).map(|axis| a[axis] * b[axis]).sum::<f64>();
        let time = (-dot(gap.map(f64::from), closing) / dot(closing, closing).max(1.0)).clamp(0.0, 1.0);
        let nearest = [0, 1, 2].map(|axis| f64::from(gap[axis]) + time * closing[axis]);
        dot(nearest, nearest)
    };
    for (moves, bound) in [(Moves::StrictDiagonal, 0.2), (Moves::Straight, 0.5)] {
        let mut closest = f64::INFINITY;
        // Agents that begin three cells apart stay one apart.
        for gap in (0..125).map(|code| [code % 5 - 2, code / 5 % 5 - 2, code / 25 - 2]).filter(|&gap| gap != [0; 3]) {
            let starts = [[3; 3], gap.map(|offset| (3 + offset) as u32)];
            let tasks = starts.map(|start| Task { start, goal: start }).to_vec();
            let instance = Instance::new(Grid::new([7; 3]).unwrap(), tasks, moves).unwrap();
            for step in (0..27).flat_map(|one| (0..27).map(move |other| [one, other])) {
                if least(gap, step) < closest && audit(&instance, &Recording::from_codes(&[step])).unwrap().valid {
                    closest = least(gap, step);
                }
            }
        }
        assert!((closest - bound).abs() < 1e-9, "{moves:?}: {closest}");
    }
}
