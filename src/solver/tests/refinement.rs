use std::time::{Duration, Instant};

use super::*;
use crate::refine::{RefineLimits, Refinement, Rerun, refine};
use crate::solver::{Settings, fields::FieldKeeper, reruns::rerun};

/// The costs before and after refinement, which must leave a solution and account for the difference.
fn refined(instance: &Instance, left_out: &[Mechanism], memory: u64, stop: &Stop) -> (f64, f64, Refinement) {
    let mut run = TestRun::new(instance, Order::Tuned, &without(&[]));
    let before = run.finish().1;
    let limits = RefineLimits { memory, max_steps: u64::MAX, stop };
    let (settings, keeper) = (Settings::default(), FieldKeeper::new(&Settings::default(), MEMORY));
    let replan = |request: Rerun| rerun(run.executor.distances(), &keeper, &settings, request);
    let summary = refine(&run.executor, &mut run.recording, &without(left_out), limits, &replan, 1).unwrap();
    let after = run.audit();
    assert!(before.solved && after.solved);
    let error = before.soc - after.soc - summary.saved_by_traffic - summary.saved_by_neighbourhoods;
    assert!(summary.from_step > 0 || error.abs() < 0.005 * before.soc, "{summary:?} is off by {error}");
    (before.soc, after.soc, summary)
}

#[test]
fn neighbourhood_search_lowers_the_cost_in_every_model_on_several_threads() {
    for (size, blocked) in [([10, 8, 1], 0.1), ([6, 4, 3], 0.15)] {
        for moves in MODELS {
            let instance = scattered(size, blocked, 24, moves, 3);
            let (before, after, _) =
                on_threads(3, || refined(&instance, &[Mechanism::Traffic], MEMORY, &Stop::default()));
            assert!(after < 0.99 * before, "{size:?} {moves:?}: {before} to {after}");
        }
    }
}

/// Two crowds change rooms. Both would take the middle door.
fn two_rooms() -> Instance {
    let (wall, door) = ("......@@@@......", "................");
    let rows = [door, wall, wall, wall, wall, door, wall, wall, wall, wall, door];
    let left = (0..30).map(|n| [n % 6, 3 + n / 6]);
    let tasks: Vec<_> = left.flat_map(|[x, y]| [([x, y], [10 + x, y]), ([10 + x, y], [x, y])]).collect();
    Instance::from_rows(&rows, &tasks, Moves::Straight)
}

#[test]
fn routes_around_traffic_lower_the_cost() {
    let stop = Stop::default();
    let (before, after, _) = on_threads(2, || refined(&two_rooms(), &[Mechanism::Neighbourhoods], MEMORY, &stop));
    assert!(after < 0.9 * before, "{before} to {after}");
    assert_eq!(refined(&two_rooms(), &[Mechanism::Neighbourhoods, Mechanism::Traffic], MEMORY, &stop).1, before);
}

#[test]
fn with_little_memory_the_end_of_the_plan_is_refined() {
    let (before, after, summary) = refined(&two_rooms(), &[], 100_000, &Stop::default());
    assert!(summary.from_step > 0 && after < before, "{before} to {after}: {summary:?}");
}

#[test]
fn a_stop_at_any_moment_leaves_a_solution_that_is_no_dearer() {
    for milliseconds in [0, 3, 10, 30, 100] {
        let stop = Stop { deadline: Some(Instant::now() + Duration::from_millis(milliseconds)), ..Stop::default() };
        let (before, after, _) = on_threads(2, || refined(&two_rooms(), &[], MEMORY, &stop));
        assert!(after <= before);
    }
}

#[test]
fn a_plan_at_its_lower_bound_is_left_at_once() {
    let instance = Instance::from_rows(&["....", "...."], &[([0, 0], [3, 0]), ([3, 1], [0, 1])], Moves::Straight);
    assert_eq!(refined(&instance, &[], MEMORY, &Stop::default()), (6.0, 6.0, Refinement::default()));
}
