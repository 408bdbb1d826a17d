//! Whole passes against the plain reference.

use super::*;
use crate::network::steering::SteeringInput;

const ALL_MOVES: std::ops::Range<usize> = 1..Move::COUNT + 1;

/// The test that tests/cuda-sim/plant-faults breaks: it runs every kernel, with partial tiles.
#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn a_small_crowd_matches() {
    let (mut cuda, snapshot) = (cuda(), Snapshot::synthetic([9, 7, 3], 70, 2, 1..5, 1));
    for flow in [true, false] {
        check(&mut cuda, &snapshot, &Policy { flow, ..POLICY });
    }
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn awkward_counts_match() {
    // Rising and then falling, so that buffers are both replaced and used again with stale content.
    let mut cuda = cuda();
    for agents in [0, 1, 2, 15, 17, 64, 65, 257, 63, 16, 1, 0] {
        let snapshot = Snapshot::synthetic([16, 9, 2], agents, 1, ALL_MOVES, agents as u64);
        check(&mut cuda, &snapshot, &POLICY);
    }
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn agents_with_no_neighbours_match() {
    let cells: Vec<Point> = (0..33).map(|agent| [agent % 6 * 4, agent / 6 * 4, 0]).collect();
    let snapshot = placed([24, 24, 1], &cells);
    assert!(reference::radius_graph(&snapshot).iter().all(Vec::is_empty));
    check(&mut cuda(), &snapshot, &POLICY);
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn a_full_map_with_more_than_sixteen_neighbours_each_matches() {
    check(&mut cuda(), &Snapshot::synthetic([5, 5, 5], 125, 1, ALL_MOVES, 2), &POLICY);
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn everyone_in_one_bin_and_one_macro_cell_matches() {
    let cells: Vec<Point> = (0..64).map(|agent| [agent % 4, agent / 4 % 4, agent / 16]).collect();
    let mut snapshot = placed([96, 64, 32], &cells);
    snapshot.goal = snapshot.position.clone().map(|plane| plane.into_iter().rev().collect());
    assert_eq!(reference::token_sums(&snapshot, POLICY.tau)[0][0], 64);
    check(&mut cuda(), &snapshot, &POLICY);
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn every_macro_cell_as_a_token_matches() {
    check(&mut cuda(), &Snapshot::synthetic([12, 8, 4], 384, 30, ALL_MOVES, 3), &Policy { tau: 0, ..POLICY });
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn thin_and_longest_maps_match() {
    let mut cuda = cuda();
    for (size, tau) in
        [([1, 1, 1], 0), ([40, 1, 1], 256), ([1, 1, 40], 128), ([65_000, 2, 1], 255), ([3, 65_000, 2], 1)]
    {
        let agents = size.iter().product::<u32>().min(30) as usize;
        let mut snapshot = Snapshot::synthetic(size, agents, 1, 1..10, 4);
        (snapshot.delay[0], snapshot.waits[0]) = (u16::MAX, u16::MAX);
        check(&mut cuda, &snapshot, &Policy { tau, ..POLICY });
    }
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn few_targets_among_many_agents_match() {
    let mut cuda = cuda();
    for (stride, flow) in [(700, true), (97, false), (9, false)] {
        check(&mut cuda, &Snapshot::synthetic([50, 40, 1], 700, stride, 1..10, 5), &Policy { flow, ..POLICY });
    }
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn neither_the_other_targets_nor_the_order_of_threads_changes_a_bit() {
    // So strong a bias makes the levels of the attention rise at other tokens for each agent.
    let mut steep = weights();
    steep.tensors.get_mut("flow.geometry.weight").unwrap().values.iter_mut().for_each(|value| *value *= 32.0);
    let (mut cuda, snapshot) = (card(&steep), Snapshot::synthetic([20, 15, 1], 140, 2, 1..10, 6));
    let whole = cuda.scores(&snapshot, &POLICY).unwrap();
    assert!(difference(&whole, &Reference(steep).scores(&snapshot, &POLICY).unwrap()) < ROUNDING);
    for skipped in [0, 3, 33, 69] {
        let (mut rest, first) = (snapshot.clone(), snapshot.candidates(skipped).start);
        rest.targets.drain(..skipped);
        rest.candidate_ends = snapshot.candidate_ends[skipped..].iter().map(|end| end - first as u32).collect();
        rest.candidate_moves.drain(..first);
        rest.candidate_keys.drain(..first);
        rest.candidate_features.drain(..first);
        let scores = cuda.scores(&rest, &POLICY).unwrap();
        assert_eq!((&*scores.logits, &*scores.gate_logits), (&whole.logits[first..], &whole.gate_logits[first..]));
    }
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn every_rule_of_the_policy_is_followed() {
    let (mut cuda, snapshot) = (cuda(), Snapshot::synthetic([20, 15, 2], 100, 1, 1..8, 7));
    let mut outcome = |policy: Policy| {
        let verdict = check(&mut cuda, &snapshot, &Policy { flow: false, ..policy });
        (verdict.proposals, verdict.accepted)
    };
    let open = Policy { threshold: -1.0, wait_margin: f32::INFINITY, ..POLICY };
    let counts = [1, 2, 3, 4].map(|top_k| outcome(Policy { top_k, bonus: 1000, ..open }));
    assert!(counts.iter().all(|&(proposals, accepted)| proposals == accepted) && counts[0] < counts[3]);
    assert_eq!(outcome(Policy { threshold: 1.0, ..open }), (counts[2].0, 0));
    assert!((1..counts[2].0).contains(&outcome(Policy { wait_margin: 0.0, ..open }).0));
    let partly = [0.1, 0.3, 0.5, 0.7, 0.9].map(|threshold| outcome(Policy { threshold, groups: [5, 4, 2], ..open }));
    assert!(partly.iter().any(|&(proposals, accepted)| (1..proposals).contains(&accepted)), "{partly:?}");
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn equal_logits_keep_the_default_order() {
    let mut flat = weights();
    let scoring = flat.tensors.iter_mut().filter(|(name, _)| name.starts_with("score."));
    scoring.for_each(|(_, tensor)| tensor.values.fill(0.0));
    let (snapshot, mut verdict) = (Snapshot::synthetic([9, 7, 1], 20, 1, ALL_MOVES, 8), Verdict::default());
    let policy = Policy { threshold: -1.0, wait_margin: f32::INFINITY, ..POLICY };
    card(&flat).refresh(&snapshot, &policy, &mut verdict).unwrap();
    assert_eq!((verdict.proposals, verdict.bonuses.len()), (0, 20));
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn a_back_end_opened_on_one_thread_works_on_another() {
    let mut cuda = cuda();
    let snapshot = Snapshot::synthetic([9, 7, 1], 20, 1, 1..5, 9);
    std::thread::spawn(move || check(&mut cuda, &snapshot, &POLICY)).join().unwrap();
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn the_probe_takes_weights_that_f16_rounds_and_refuses_other_weights() {
    let mut fine = weights();
    fine.tensors.values_mut().flat_map(|tensor| &mut tensor.values).for_each(|value| *value *= 1.0003);
    let (mut opened, _) = checked(Device::open().map_err(Error::from).unwrap(), &fine).unwrap();
    let refusal = probe(&mut opened, &mut Reference(Weights::random(8))).unwrap_err().to_string();
    assert!(refusal.contains("fails the parity check"), "{refusal}");
}

#[test]
fn a_nan_or_a_missing_score_is_infinitely_far_off() {
    let scores = |waiting: &[f32]| Scores { logits: vec![1.0], gate_logits: vec![1.0], waiting: waiting.to_vec() };
    assert_eq!(difference(&scores(&[2.0, 0.0]), &scores(&[1.0, 0.0])), 0.5);
    for wrong in [scores(&[f32::NAN, 0.0]), scores(&[1.0])] {
        assert_eq!(difference(&wrong, &scores(&[1.0, 0.0])), f32::INFINITY);
        assert_eq!(difference(&scores(&[1.0, 0.0]), &wrong), f32::INFINITY);
    }
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn the_steering_head_gives_the_same_bits() {
    let (mut cuda, head) = (cuda(), SteeringHead::of(&weights()).unwrap());
    for (regions, agents) in [(1, 1), (43, 257), (384, 40)] {
        let input = SteeringInput::synthetic(regions, agents, agents as u64);
        let expected = head.run(&input);
        assert!(expected.precedences[0] != 0.0 && expected.factors[0].goal != 1.0);
        assert_eq!(cuda.steer(&head, &input).unwrap(), expected);
    }
}
