//! Seeded random days and live steppers. Each plan passes the audit, or planning would fail.

use std::collections::BTreeSet;

use guardpibt::*;

#[path = "common/dice.rs"]
mod dice;
use dice::Dice;

fn point(dice: &mut Dice, size: [u32; 3]) -> Point {
    size.map(|side| dice.below(side as usize) as u32)
}

/// A map whose obstacles stand alone, so that its free cells are connected.
fn pillars(dice: &mut Dice, size: [u32; 3]) -> Grid {
    let mut grid = Grid::new(size).unwrap();
    for _ in 0..size.iter().product::<u32>() / 6 {
        let [x, y, z] = point(dice, size);
        grid.set_blocked([x / 2 * 2 + 1, y / 2 * 2 + 1, z], true);
    }
    grid
}

fn free_point(dice: &mut Dice, grid: &Grid) -> Point {
    std::iter::repeat_with(|| point(dice, grid.size())).find(|&point| grid.is_free(point)).unwrap()
}

fn zone(dice: &mut Dice, size: [u32; 3]) -> Zone {
    let (zone, closes) = (Zone::new(point(dice, size), point(dice, size)), dice.below(80) as u32);
    match dice.below(3) {
        0 => zone.one_way([Heading::PlusX, Heading::MinusX, Heading::PlusY][dice.below(3)]),
        1 => zone.closed(closes..closes + 1 + dice.below(60) as u32),
        _ => zone.toll(dice.below(40) as f64 / 8.0),
    }
}

const MODELS: [([u32; 3], Moves); 6] = [
    ([13, 9, 1], Moves::Straight),
    ([13, 9, 1], Moves::StrictDiagonal),
    ([7, 7, 3], Moves::Straight),
    ([9, 7, 3], Moves::Diagonal),
    // These two are larger than one field.
    ([35, 25, 7], Moves::StrictDiagonal),
    ([401, 91, 1], Moves::Straight),
];

#[test]
fn every_flight_that_has_a_way_arrives() {
    let mut solved = 0;
    for seed in 0..60 {
        let (mut dice, (size, moves)) = (Dice(seed), MODELS[seed as usize % MODELS.len()]);
        let grid = pillars(&mut dice, size);
        let ends = Vec::from_iter((0..3 + seed % 20).map(|_| free_point(&mut dice, &grid)));
        let tasks = Vec::from_iter(
            (0..40).map(|_| Task { start: ends[dice.below(ends.len())], goal: ends[dice.below(ends.len())] }),
        );
        let mut conditions = Conditions::default();
        (conditions.departures, conditions.vanish) =
            (Some(Vec::from_iter((0..40).map(|_| dice.below(60) as u32))), true);
        conditions.zones = Vec::from_iter((0..seed % 5).map(|_| zone(&mut dice, size)));
        let instance = Instance::with_conditions(grid, tasks, moves, conditions).unwrap();
        let solution = solve(&instance, &Options::default().seed(seed).guidance(seed % 4 != 0)).unwrap();
        assert!(
            [Outcome::Solved, Outcome::Unreachable].contains(&solution.outcome()),
            "seed {seed}: {:?}",
            solution.summary.reason
        );
        if solution.outcome() == Outcome::Solved {
            let costs = solution.summary.flights.as_ref().unwrap().each.iter().map(|flight| flight.cost.unwrap());
            assert!(
                (costs.sum::<f64>() - solution.cost()).abs() < 0.3
                    && solution.cost() >= solution.summary.soc_lower_bound,
                "seed {seed}"
            );
            solved += 1;
        }
    }
    assert!(solved >= 50, "{solved}");
}

#[test]
fn agents_that_stay_arrive_among_zones() {
    let mut solved = 0;
    for seed in 0..48 {
        let (mut dice, (size, moves)) = (Dice(seed), MODELS[seed as usize % 4]);
        let grid = pillars(&mut dice, size);
        let [starts, goals] = [0; 2].map(|_| {
            let mut seen = BTreeSet::new();
            Vec::from_iter(
                std::iter::repeat_with(|| free_point(&mut dice, &grid)).filter(|&end| seen.insert(end)).take(20),
            )
        });
        let mut conditions = Conditions::default();
        conditions.departures = (seed % 3 > 0).then(|| Vec::from_iter((0..20).map(|_| dice.below(40) as u32)));
        conditions.zones = Vec::from_iter(
            (0..1 + seed % 3)
                .map(|_| zone(&mut dice, size))
                .filter(|zone| zone.closed.is_none_or(|[closes, _]| closes > 0)),
        );
        let tasks = starts.into_iter().zip(goals).map(|(start, goal)| Task { start, goal }).collect();
        let solution =
            solve(&Instance::with_conditions(grid, tasks, moves, conditions).unwrap(), &Options::default()).unwrap();
        let is_answered = [Outcome::Solved, Outcome::Unreachable, Outcome::Unsolvable].contains(&solution.outcome());
        assert!(is_answered, "seed {seed}: {:?}", solution.summary.reason);
        solved += usize::from(solution.outcome() == Outcome::Solved);
    }
    assert!(solved >= 40, "{solved}");
}

/// Checks a step by the plain rules of straight moves.
fn check_step(before: &[Point], after: &[Point], grid: &Grid, held: &BTreeSet<usize>) {
    let mut taken = BTreeSet::new();
    for (agent, (&from, &to)) in before.iter().zip(after).enumerate() {
        let length = (0..3).map(|axis| from[axis].abs_diff(to[axis])).sum::<u32>();
        assert!(length <= u32::from(!held.contains(&agent)) && (to == ABSENT || grid.is_free(to) && taken.insert(to)));
        assert!(from == to || !before.iter().zip(after).any(|other| other == (&to, &from)));
    }
}

#[test]
fn a_stepper_stays_valid_through_any_changes_and_everybody_arrives_once_they_are_undone() {
    for (seed, size) in [(1, [13, 9, 1]), (2, [7, 7, 3]), (3, [401, 91, 1]), (4, [13, 9, 1])] {
        let mut dice = Dice(seed);
        let (mut grid, mut held, mut blocked) = (pillars(&mut dice, size), BTreeSet::new(), Vec::new());
        let first =
            Instance::new(grid.clone(), vec![Task { start: [0; 3], goal: [2, 2, 0] }], Moves::Straight).unwrap();
        let mut options = Options::default();
        options.settings.pibt.tiles_from = if seed == 4 { 0 } else { u32::MAX };
        let mut stepper = Stepper::new(&first, &options).unwrap();
        for step in 0..1500 {
            let (agent, [cell, goal]) =
                (dice.below(stepper.goals().len()), [0; 2].map(|_| free_point(&mut dice, &grid)));
            let mut done = Vec::from_iter(stepper.arrivals());
            done.retain(|agent| !held.contains(agent));
            stepper.remove(done).unwrap();
            match dice.below(8) {
                _ if step == 300 => {
                    blocked.iter().for_each(|&cell| grid.set_blocked(cell, false));
                    stepper.free(blocked.drain(..)).and_then(|()| stepper.release(std::mem::take(&mut held))).unwrap();
                }
                _ if step > 300 => {}
                0 if held.len() < 4 && stepper.hold([agent]).is_ok() => _ = held.insert(agent),
                1 => stepper.release(held.pop_first()).unwrap(),
                2 if step % 4 == 0 && stepper.block([cell]).is_ok() => {
                    grid.set_blocked(cell, true);
                    blocked.push(cell);
                }
                3 => _ = stepper.set_goals([(agent, goal)]),
                _ => _ = stepper.add([Task { start: cell, goal }]),
            }
            let before = Vec::from_iter(stepper.positions());
            stepper.step().unwrap();
            check_step(&before, &Vec::from_iter(stepper.positions()), &grid, &held);
        }
        assert!(stepper.is_done() && stepper.goals().len() > 5, "seed {seed}");
    }
}

#[test]
fn a_refused_change_names_its_cause() {
    let tasks = vec![Task { start: [0; 3], goal: [3, 0, 0] }, Task { start: [1, 0, 0], goal: [2, 0, 0] }];
    let mut stepper = Stepper::new(
        &Instance::new(Grid::new([4, 2, 1]).unwrap(), tasks, Moves::Straight).unwrap(),
        &Options::default(),
    )
    .unwrap();
    stepper.remove([1]).unwrap();
    let at = |start| [Task { start, goal: [3, 1, 0] }];
    for (result, cause) in [
        (stepper.add(at([0; 3])).map(drop), "the start (0, 0) holds another agent"),
        (stepper.add(at([4, 0, 0])).map(drop), "outside the map"),
        (stepper.hold([1]), "agent 1 has been removed"),
        (stepper.set_goals([(2, [0; 3])]), "no agent 2"),
        (stepper.block([[2, 1, 0], [0; 3]]), "the cell (0, 0) holds agent 0"),
        (stepper.step_by_scores(&[0.0; 5]), "5 scores for 2 agents"),
    ] {
        assert!(result.as_ref().is_err_and(|error| error.to_string().contains(cause)), "{result:?}");
    }
    assert_eq!(stepper.add(at([2, 1, 0])).unwrap(), [1]);
}
