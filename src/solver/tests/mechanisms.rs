//! Each mechanism against the same run without it.

use Mechanism::*;

use super::*;
use crate::complete::CompletionStage;
use crate::world::{Bonus, Move};

const WATCH: [Mechanism; 3] = [Restart, Boost, Hold];
const AFTER: [Mechanism; 5] = [Repair, FinalPibt, LocalSearch, Exchange, GlobalSearch];

/// For each of a family of crowded instances, its cost if it is solved.
fn costs(left_out: &[Mechanism]) -> Vec<Option<f64>> {
    let cost = |seed| {
        let instance = scattered([10, 8, 1], 0.17, 14, Moves::Straight, seed);
        let report =
            TestRun::new(&instance, Order::Paper, &without(left_out)).finish_within(1 << 20, &Stop::default()).1;
        report.solved.then_some(report.soc)
    };
    (0..60).map(cost).collect()
}

fn check_solves_more(mechanism: Mechanism, others_left_out: &[&[Mechanism]]) {
    let mut left_out: Vec<_> = others_left_out.concat().into_iter().filter(|&other| other != mechanism).collect();
    let with = costs(&left_out).iter().flatten().count();
    left_out.push(mechanism);
    let without = costs(&left_out).iter().flatten().count();
    assert!(with > without, "{with} solved with {mechanism:?}, {without} without");
}

fn check_costs_less(mechanism: Mechanism, left_out: &[Mechanism]) {
    let both = costs(left_out).into_iter().zip(costs(&[left_out, &[mechanism]].concat()));
    let saved: f64 = both.filter_map(|(with, without)| Some(without? - with?)).sum();
    assert!(saved > 0.0, "{mechanism:?} saves {saved}");
}

#[test]
fn restarts_and_boosts_each_solve_more() {
    [Restart, Boost].into_iter().for_each(|mechanism| check_solves_more(mechanism, &[&WATCH, &AFTER]));
}

#[test]
fn repair_and_each_search_solve_more() {
    for mechanism in [Repair, LocalSearch, Exchange, GlobalSearch] {
        check_solves_more(mechanism, &[&WATCH, &AFTER]);
    }
}

#[test]
fn the_final_pibt_stage_brings_home_an_agent_that_guidance_held_back() {
    let instance = Instance::from_rows(&["....."], &[([0, 0], [4, 0])], Moves::Straight);
    let finish = |left_out: &[Mechanism]| {
        let mut run = TestRun::new(&instance, Order::Paper, &without(left_out));
        run.pibt(|executor, _| executor.set_bonus(Slot(0), Bonus { moves: [Move::WAIT; 4], amounts: [500, 0, 0, 0] }));
        run.finish().0
    };
    assert_eq!(finish(&[Repair, LocalSearch, Exchange, GlobalSearch]), CompletionEnd::Solved);
    assert_eq!(finish(&AFTER), CompletionEnd::GaveUp);
}

#[test]
fn releasing_settled_agents_solves_more() {
    check_solves_more(Release, &[&WATCH, &AFTER[1..]]);
}

#[test]
fn cutting_out_the_stall_costs_less() {
    check_costs_less(Rewind, &[Restart, Boost, Hold, Repair, Polish]);
}

#[test]
fn polishing_costs_less() {
    check_costs_less(Polish, &[Restart, Boost, Hold, Repair]);
}

/// One agent is settled at the mouth of a dead end, and the other's goal lies behind it.
fn blocked_dead_end() -> Instance {
    Instance::from_rows(&["....@@", "......", "....@@"], &[([4, 1], [4, 1]), ([0, 1], [5, 1])], Moves::Straight)
}

#[test]
fn repair_releases_a_settled_agent_and_returns_it() {
    let mut run = TestRun::new(&blocked_dead_end(), Order::Paper, &without(&WATCH));
    let (outcome, report) = run.finish();
    // The traveller loses no step, and the other is back as soon as it has passed.
    assert_eq!((outcome, report.soc), (CompletionEnd::Solved, 10.0));
    let summary = run.watch.summary();
    assert_eq!((summary.stages.len(), summary.stages[0].stage, summary.released), (1, CompletionStage::Repair, 1));
}

#[test]
fn holding_backs_a_settled_agent_out_of_a_dead_end() {
    let solved = |left_out: &[Mechanism]| {
        let settings = without(&[&AFTER, left_out].concat());
        TestRun::new(&blocked_dead_end(), Order::Paper, &settings).finish().1.solved
    };
    assert_eq!((solved(&[]), solved(&[Hold])), (true, false));
}

#[test]
fn exchanges_reverse_a_long_dead_end_in_every_model() {
    let (hall, wall) = (".".repeat(30), format!("{:@<30}", ".@.@."));
    let tasks: Vec<_> = (0..8).map(|n| ([22 + n, 0], [29 - n, 0])).collect();
    for moves in MODELS {
        let instance = Instance::from_rows(&[&hall, &wall, &wall, &wall], &tasks, moves);
        let finish = |left_out: &[Mechanism]| {
            let settings = without(&[&WATCH, &[Repair, LocalSearch, GlobalSearch], left_out].concat());
            TestRun::new(&instance, Order::Paper, &settings).finish().0
        };
        assert_eq!((finish(&[]), finish(&[Exchange])), (CompletionEnd::Solved, CompletionEnd::GaveUp), "{moves:?}");
    }
}

#[test]
fn the_gate_opens_step_by_step_until_a_proposal_gets_through() {
    // The gate lets through a proposal that stalls the agent, and holds back the one that frees it.
    let instance = Instance::from_rows(&["....", "...."], &[([0, 1], [3, 1])], Moves::Straight);
    let only = |step, amount| Bonus { moves: [step; 4], amounts: [amount, 0, 0, 0] };
    let run = |left_out: &[Mechanism]| {
        let (mut run, mut seen) = (TestRun::new(&instance, Order::Paper, &without(left_out)), Vec::new());
        run.pibt(|executor, watch| {
            seen.push(watch.gate_relaxation());
            let is_admitted = seen.iter().any(|&relaxation| relaxation > 0.6);
            executor.set_bonus(Slot(0), if is_admitted { only(Move(14), 50) } else { only(Move::WAIT, 500) });
        });
        seen.dedup();
        (run.audit().solved, seen)
    };
    assert_eq!(run(&[]), (true, vec![0.0, 0.25, 0.5, 0.75, 0.0]));
    assert_eq!(run(&[Relax]), (false, vec![0.0]));
}

#[test]
fn an_accepted_proposal_outranks_the_other_unresolved_agents() {
    let tasks: Vec<_> = (0..6).map(|x| ([x, 0], [5 - x, 0])).collect();
    let instance = Instance::from_rows(&["......"], &tasks, Moves::Straight);
    for favoured in Slot::all(6) {
        let (mut run, mut leader) = (TestRun::new(&instance, Order::Paper, &without(&[Hold])), None);
        run.pibt(|executor, _| {
            executor.set_bonus(favoured, Bonus { moves: [Move::WAIT; 4], amounts: [1, 0, 0, 0] });
            leader = executor.active().max_by_key(|&slot| executor.priority(slot));
        });
        assert_eq!(leader, Some(favoured));
    }
}

#[test]
fn a_run_that_never_stalls_is_plain_pibt() {
    let instance = scattered([20, 20, 1], 0.0, 30, Moves::Diagonal, 1);
    let mut run = TestRun::new(&instance, Order::Tuned, &without(&[]));
    let mut plain = run.executor.clone();
    run.finish();
    (0..run.recording.steps()).for_each(|_| plain.step());
    assert_eq!(
        (plain.state(), run.watch.summary()),
        (run.executor.state(), &crate::complete::CompletionSummary::default())
    );
}
