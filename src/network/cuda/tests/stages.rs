//! What the early kernels leave on the device, against the reference's own steps, at sizes that span many blocks.

use std::collections::BTreeSet;

use super::super::layout::{Binning, OFFSET_BITS};
use super::super::workspace::{COUNTERS, Counter, TOKEN_SUMS};
use super::*;
use crate::network::shape::MACRO_CELLS;
use crate::network::shape::{NEIGHBOURS, TOKEN_FEATURES};

fn after_refresh(snapshot: &Snapshot, policy: &Policy) -> Cuda {
    let mut cuda = cuda();
    cuda.refresh(snapshot, policy, &mut Verdict::default()).unwrap();
    cuda
}

fn counter(cuda: &mut Cuda, counter: Counter) -> usize {
    cuda.read(|space| &space.counters, COUNTERS)[counter as usize] as usize
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn the_graph_is_exactly_the_reference_graph() {
    let offsets = reference::neighbourhood();
    for (size, agents) in [([41, 37, 23], 3000), ([201, 99, 1], 5000), ([9, 9, 9], 700), ([1, 300, 3], 513)] {
        let snapshot = Snapshot::synthetic(size, agents, agents, 1..2, 1);
        let mut cuda = after_refresh(&snapshot, &Policy { flow: false, ..POLICY });
        let degrees = cuda.read(|space| &space.degrees, agents);
        let edges = cuda.read(|space| &space.edges, agents * NEIGHBOURS);
        for (agent, expected) in reference::radius_graph(&snapshot).into_iter().enumerate() {
            let own = (0..degrees[agent] as usize).map(|slot| edges[slot * agents + agent] as usize);
            let found: Vec<_> = own.map(|edge| (edge >> OFFSET_BITS, offsets[edge % (1 << OFFSET_BITS)])).collect();
            assert_eq!(found, expected, "agent {agent} on {size:?}");
        }
    }
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn only_agents_within_two_edges_of_a_target_are_encoded() {
    let snapshot = Snapshot::synthetic([90, 70, 1], 2000, 170, 1..2, 2);
    let (mut cuda, graph) = (after_refresh(&snapshot, &POLICY), reference::radius_graph(&snapshot));
    let mut reached: BTreeSet<u32> = snapshot.targets.iter().copied().collect();
    for (ring, length) in [Counter::FirstRing, Counter::SecondRing].into_iter().enumerate() {
        let inner = reached.clone();
        reached.extend(inner.iter().flat_map(|&agent| &graph[agent as usize]).map(|&(other, _)| other as u32));
        let length = counter(&mut cuda, length);
        let mut listed = cuda.read(|space| &space.rings[ring], length);
        listed.sort_unstable();
        assert_eq!(listed, Vec::from_iter(reached.iter().copied()));
    }
    assert!(reached.len() < snapshot.agents() / 2);
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn token_sums_are_exact_and_their_features_match() {
    for (size, agents, tau) in [([60, 50, 20], 4097, 77), ([65_000, 3, 1], 2048, 256), ([30, 30, 9], 31, 0)] {
        let snapshot = Snapshot::synthetic(size, agents, agents, 1..2, 3);
        let mut cuda = after_refresh(&snapshot, &Policy { tau, ..POLICY });
        let planes = cuda.read(|space| &space.token_sums, TOKEN_SUMS);
        let sums: Vec<_> = (0..MACRO_CELLS).map(|cell| std::array::from_fn(|sum| planes[sum][cell])).collect();
        assert_eq!(sums, reference::token_sums(&snapshot, tau));

        let expected = reference::token_features(&sums, &snapshot, tau);
        assert_eq!(counter(&mut cuda, Counter::Tokens), expected.len());
        for (found, expected) in cuda.read(|space| &space.token_features, expected.len()).iter().zip(&expected) {
            let close = (0..TOKEN_FEATURES).all(|feature| (found[feature] - expected[feature]).abs() < 1e-6);
            assert!(close, "{found:?} is not {expected:?}");
        }
    }
}

#[test]
fn bins_follow_the_shape_of_the_map() {
    for (size, shift, along) in [
        ([768, 512, 64], [2, 2, 2], [192, 128, 16]),
        ([100, 33, 1], [3, 3, 0], [13, 5, 1]),
        ([100, 33, 2], [3, 2, 1], [13, 9, 1]),
        ([1, 1, 65_000], [0, 0, 6], [1, 1, 1016]),
        ([1, 1, 1], [2, 2, 2], [1, 1, 1]),
    ] {
        assert_eq!(Binning::of(size), Binning { shift, along }, "{size:?}");
    }
}
