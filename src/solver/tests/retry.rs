//! The second run of a small instance that has jammed.

use std::time::Instant;

use super::*;
use crate::solver::{Method, Problem, Settings, solve};

/// The cost of a solution, and what it says that the retry saved.
fn cost_and_saving(instance: &Instance, settings: &Settings, left_out: &[Mechanism]) -> (f64, f64) {
    let completion = without(&[&[Mechanism::Tighten, Mechanism::Shorten], left_out].concat());
    let settings = &Settings { completion, ..settings.clone() };
    let problem = Problem { instance, name: "", settings, checkpoint: None, started: Instant::now() };
    let (_, summary) = solve(&problem, &mut Stop::default()).unwrap();
    assert!(summary.report.valid && summary.report.solved);
    (summary.report.soc, summary.completion.saved_by_retry)
}

#[test]
fn a_jammed_run_takes_the_cheaper_of_two_plans_and_says_what_that_saved() {
    let mut taken = 0;
    for seed in 0..12 {
        let (instance, settings) = (scattered([12, 12, 1], 0.1, 80, Moves::Straight, seed), Settings::default());
        let (first, _) = cost_and_saving(&instance, &settings, &[Mechanism::Retry]);
        let [one, three] = [1, 3].map(|threads| on_threads(threads, || cost_and_saving(&instance, &settings, &[])));
        assert!(one == three && one.0 <= first && one.0 + one.1 == first, "seed {seed}: {one:?} after {first}");
        taken += usize::from(one.1 > 0.0);
    }
    assert!((1..12).contains(&taken), "{taken} second plans were taken");
}

#[test]
fn neither_a_run_that_flows_nor_the_papers_method_is_retried() {
    for (agents, method) in [(15, Method::Tuned), (110, Method::Paper)] {
        for seed in 0..12 {
            let instance = scattered([12, 12, 1], 0.0, agents, Moves::Straight, seed);
            assert_eq!(cost_and_saving(&instance, &Settings { method, ..Settings::default() }, &[]).1, 0.0);
        }
    }
}
