//! Most of these need NVRTC and the stand-in driver, so they are ignored unless scripts/test-cuda runs them.

mod compiled;
mod failures;
mod parity;
mod stages;

use super::probe::{POLICY, difference};
use super::*;
use crate::network::reference::{Reference, decide};
use crate::world::{Move, Point};

fn weights() -> Weights {
    Weights::random(7)
}

/// With pinned buffers so small that every pass changes them many times.
fn try_open() -> Result<Cuda> {
    Cuda::with_staging(Device::open()?, &weights(), 1024)
}

fn cuda() -> Cuda {
    try_open().unwrap()
}

/// Agents on exactly these cells, all of them targets.
fn placed(size: [u32; 3], cells: &[Point]) -> Snapshot {
    let mut snapshot = Snapshot::synthetic(size, cells.len(), 1, 1..6, 3);
    snapshot.position = [0, 1, 2].map(|axis| cells.iter().map(|cell| cell[axis] as u16).collect());
    snapshot
}

/// Holds the scores to the reference's, and the bonuses to the scores. Returns the verdict.
fn check(cuda: &mut Cuda, snapshot: &Snapshot, policy: &Policy) -> Verdict {
    let scores = cuda.scores(snapshot, policy).unwrap();
    let difference = difference(&scores, &Reference(weights()).scores(snapshot, policy).unwrap());
    assert!(difference < 2e-5, "{} agents on {:?} are off by {difference}", snapshot.agents(), snapshot.size);
    let mut verdict = Verdict { bonuses: vec![Default::default(); 3], proposals: 9, accepted: 9 };
    cuda.refresh(snapshot, policy, &mut verdict).unwrap();
    assert_eq!(verdict, decide(snapshot, policy, &scores));
    verdict
}
