//! The search that every small plan gets.

use std::time::Instant;

use super::*;
use crate::refine::{RefineLimits, shorten, shortening_work};
use crate::solver::{Method, Problem, Settings, TrafficMode, solve};

/// The moves of a run, which must be a solution, and their audit.
fn solution(instance: &Instance, settings: &Settings) -> (Vec<u8>, AuditReport) {
    let problem = Problem { instance, name: "", settings, checkpoint: None, started: Instant::now() };
    let (recording, summary) = solve(&problem, &mut Stop::default()).unwrap();
    assert!(summary.report.valid && summary.report.solved);
    let mut codes = Vec::new();
    recording.replay_from(0, |_, moves| codes.extend(moves.iter().map(|step| step.0))).unwrap();
    (codes, summary.report)
}

fn unshortened(settings: &Settings) -> Settings {
    Settings { completion: without(&[Mechanism::Shorten]), ..settings.clone() }
}

#[test]
fn a_small_crowd_costs_less_in_every_model_and_the_same_on_any_threads() {
    for (size, traffic) in [([10, 8, 1], TrafficMode::On), ([4, 4, 3], TrafficMode::Off)] {
        for moves in MODELS {
            let (instance, settings) =
                (scattered(size, 0.1, 32, moves, 3), Settings { traffic, ..Settings::default() });
            let before = solution(&instance, &unshortened(&settings)).1.soc;
            let [one, three] = [1, 3].map(|threads| on_threads(threads, || solution(&instance, &settings)));
            assert!(one.1.soc < 0.97 * before, "{size:?} {moves:?}: {before} to {}", one.1.soc);
            assert_eq!(one.0, three.0);
        }
    }
}

#[test]
fn it_keeps_to_the_limit_on_steps() {
    let mut lengthened = 0;
    for seed in 0..24 {
        let instance = scattered([16, 16, 1], 0.0, 80, Moves::Straight, seed);
        let [limited, free] = [0, 1000].map(|slack| {
            let mut run = TestRun::new(&instance, Order::Tuned, &without(&[]));
            run.finish();
            let before = run.recording.steps();
            let limits = RefineLimits { memory: 1 << 25, max_steps: before as u64 + slack, stop: &Stop::default() };
            shorten(&run.executor, &mut run.recording, 0, 200_000, limits, seed).unwrap();
            run.recording.steps() > before
        });
        assert!(!limited, "seed {seed}");
        lengthened += usize::from(free);
    }
    assert!(lengthened > 0, "the limit never mattered");
}

#[test]
fn the_papers_method_leaves_it_out_whatever_else_is_left_out() {
    let instance = scattered([10, 8, 1], 0.1, 32, Moves::Diagonal, 3);
    let moves = |left_out: &[Mechanism]| {
        solution(&instance, &Settings { method: Method::Paper, completion: without(left_out), ..Settings::default() }).0
    };
    assert_eq!(moves(&[Mechanism::Hold]), moves(&[Mechanism::Hold, Mechanism::Shorten]));
}

#[test]
fn a_plan_that_is_large_or_near_its_bound_gets_no_work() {
    let work = |side, agents| {
        let instance = scattered([side, side, 1], 0.0, agents, Moves::Straight, 1);
        let mut run = TestRun::new(&instance, Order::Tuned, &without(&[]));
        run.finish();
        shortening_work(&run.executor, &run.recording).unwrap()
    };
    assert_eq!([work(64, 20), work(64, 2000)], [0, 0]);
    assert!(work(16, 100) > 0);
}
