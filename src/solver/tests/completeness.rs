use std::collections::HashSet;
use std::time::Instant;

use super::*;
use crate::complete::CompletionStage;
use crate::world::{Bonus, Move, Point};

/// Every way to extend `next` to a joint move from `now`, by the rules alone.
pub(super) fn successors(instance: &Instance, now: &[Point], next: &mut Vec<Point>, found: &mut Vec<Vec<Point>>) {
    let Some(&from) = now.get(next.len()) else { return found.push(next.clone()) };
    let (grid, model) = (instance.grid(), instance.model());
    let middle = |a: Point, b: Point| [0, 1, 2].map(|axis| a[axis] + b[axis]);
    for to in model.valid(grid, grid.cell(from)).map(|step| step.apply(from)) {
        let collides = |(&was, &is): (&Point, &Point)| {
            is == to || (was, is) == (to, from) || model.is_strict() && middle(was, is) == middle(from, to)
        };
        if !now.iter().zip(next.iter()).any(collides) {
            next.push(to);
            successors(instance, now, next, found);
            next.pop();
        }
    }
}

pub(super) fn is_solvable(instance: &Instance) -> bool {
    let (start, goal): (Vec<_>, Vec<_>) = instance.tasks().iter().map(|task| (task.start, task.goal)).unzip();
    let (mut seen, mut open) = (HashSet::from([start.clone()]), vec![start]);
    while let Some(now) = open.pop().filter(|_| !seen.contains(&goal)) {
        let mut found = Vec::new();
        successors(instance, &now, &mut Vec::new(), &mut found);
        open.extend(found.into_iter().filter(|next| seen.insert(next.clone())));
    }
    seen.contains(&goal)
}

#[test]
fn tiny_instances_are_solved_exactly_if_brute_force_solves_them() {
    let mut counts = [[0; 2]; 3];
    for seed in 0..600 {
        let size = [[3, 3, 1], [5, 2, 1], [3, 2, 2], [2, 2, 2], [4, 3, 1]][seed % 5];
        let instance = scattered(size, 0.4, 2 + seed / 15 % 3, MODELS[seed % 3], seed as u64);
        let expected = if is_solvable(&instance) { CompletionEnd::Solved } else { CompletionEnd::Unsolvable };
        counts[seed % 3][usize::from(expected == CompletionEnd::Solved)] += 1;
        for (order, settings) in [(Order::Tuned, without(&[])), (Order::Paper, without(&[Mechanism::LocalSearch]))] {
            assert_eq!(TestRun::new(&instance, order, &settings).finish().0, expected, "seed {seed}");
        }
    }
    assert!(counts.as_flattened().iter().all(|&count| count >= 10), "{counts:?}");
}

/// Three agents must reverse their order in a closed corridor, and a crowd has a room of its own.
fn corridor_beside_a_crowd() -> Instance {
    let rows = [".....@@@", "@@@@@@@@", "........", "........", "........", "........", "........"];
    let mut tasks = vec![([0, 0], [4, 0]), ([2, 0], [2, 0]), ([4, 0], [0, 0])];
    tasks.extend((0..16).map(|n| ([n % 8, 2 + n / 8], [7 - n % 8, 6 - n / 8])));
    Instance::from_rows(&rows, &tasks, Moves::Straight)
}

#[test]
fn a_hopeless_corner_is_found_without_searching_the_crowd() {
    let finish = |left_out| {
        TestRun::new(&corridor_beside_a_crowd(), Order::Tuned, &without(left_out))
            .finish_within(1 << 20, &Stop::default())
            .0
    };
    assert_eq!(finish(&[]), CompletionEnd::Unsolvable);
    assert_eq!(finish(&[Mechanism::LocalSearch]), CompletionEnd::OutOfMemory);
}

#[test]
fn a_stop_leaves_a_valid_partial_plan() {
    let stop = Stop { deadline: Some(Instant::now()), ..Stop::default() };
    let mut run = TestRun::new(&corridor_beside_a_crowd(), Order::Tuned, &without(&[]));
    assert_eq!(run.finish_within(MEMORY, &stop).0, CompletionEnd::OutOfTime);
}

#[test]
fn crowds_finish_in_every_model_with_the_same_plan_on_any_number_of_threads() {
    for (seed, size, blocked) in [(1, [14, 11, 1], 0.25), (2, [7, 6, 4], 0.4)] {
        for moves in MODELS {
            let instance = scattered(size, blocked, 30, moves, seed);
            let plan = || {
                let mut run = TestRun::new(
                    &instance,
                    Order::Paper,
                    &CompletionSettings { stall_steps: 1, stall_rounds: 0, ..without(&[]) },
                );
                assert_eq!(run.finish().0, CompletionEnd::Solved, "{size:?} {moves:?}");
                run.recording.to_vec()
            };
            assert_eq!(on_threads(1, plan), on_threads(3, plan));
        }
    }
}

#[test]
fn repair_of_a_small_tail_fits_in_less_memory_than_the_plan() {
    // 300 agents make 90,000 moves along rows of their own. One must pass another by way of a bay.
    let closed = |row: &str| format!("{row:@<300}");
    let mut rows = vec![closed("@@@@@."), closed("........."), closed("")];
    rows.extend(vec![".".repeat(300); 300]);
    let mut tasks = vec![([0, 1], [8, 1]), ([4, 1], [4, 1])];
    tasks.extend((3..303).map(|y| ([0, y], [299, y])));
    let instance = Instance::from_rows(&rows.iter().map(String::as_str).collect::<Vec<_>>(), &tasks, Moves::Straight);
    let mut run = TestRun::new(&instance, Order::Paper, &without(&[Mechanism::Boost, Mechanism::Hold]));
    // Bad guidance holds the traveller back for as long as PIBT runs.
    run.pibt(|executor, _| executor.set_bonus(Slot(0), Bonus { moves: [Move::WAIT; 4], amounts: [500, 0, 0, 0] }));
    assert_eq!(run.finish_within(80_000, &Stop::default()).0, CompletionEnd::Solved);
    let last = run.watch.summary().stages.last().map(|entry| (entry.stage, entry.resolved));
    assert_eq!(last, Some((CompletionStage::Repair, 1)));
}
