//! Workloads of `benches/network.rs`.

use std::hint::black_box;

use rayon::prelude::*;

use crate::network::cpu::{Cpu, Extent, NetworkStage};
use crate::network::interface::{Network, Policy, Verdict};
use crate::network::shape::CANDIDATE_FEATURES;
use crate::network::shape::{AGENT_FEATURES, DELAY_FEATURES, FEED_FORWARD, HIDDEN, INTENTION_FEATURES, TOKEN_FEATURES};
use crate::network::snapshot::Snapshot;
use crate::network::weights::Weights;
use crate::support::random::Random;
use crate::world::Move;

/// The name of a population, its map's size, its agents, and one in how many of them is a target.
pub type PopulationCase = (&'static str, [u32; 3], usize, usize);

/// From the fixed cost of a refresh to target-only scoring of a million.
pub const POPULATIONS: [PopulationCase; 6] = [
    ("2d-30", [32, 32, 1], 30, 1),
    ("2d-1000", [80, 80, 1], 1_000, 1),
    ("2d-10000", [256, 256, 1], 10_000, 1),
    ("3d-100", [32, 24, 8], 100, 1),
    ("3d-10000", [128, 96, 16], 10_000, 1),
    ("3d-5000-of-1000000", [768, 512, 64], 1_000_000, 200),
];

const STAGES: [(&str, NetworkStage); 5] = [
    ("population", NetworkStage::Population),
    ("tokens", NetworkStage::Tokens),
    ("graph", NetworkStage::Graph),
    ("local", NetworkStage::Local),
    ("targets", NetworkStage::Targets),
];

const POLICY: Policy = Policy {
    flow: true,
    tau: 128,
    top_k: 2,
    bonus: 50,
    wait_margin: 0.5,
    groups: [8, 8, 1],
    threshold: 0.5,
    chunk: usize::MAX,
};

/// The tuned back end on a random population, in which every target has all 9 or 27 candidates.
pub struct Refresh {
    cpu: Cpu,
    snapshot: Snapshot,
    verdict: Verdict,
}

impl Refresh {
    /// Runs once, so that the buffers have their size and every stage has its input.
    pub fn new((_, size, agents, stride): PopulationCase) -> Self {
        let candidates = if size[2] == 1 { 9 } else { Move::COUNT };
        let snapshot = Snapshot::synthetic(size, agents, stride, candidates..candidates + 1, 1);
        let mut refresh = Self { cpu: Cpu::new(&Weights::random(1)), snapshot, verdict: Verdict::default() };
        refresh.run();
        refresh
    }

    /// The instruction set and the number of threads.
    pub fn device(&self) -> String {
        self.cpu.device()
    }

    /// How many agents a refresh scores.
    pub fn targets(&self) -> usize {
        self.snapshot.targets.len()
    }

    /// One whole refresh.
    pub fn run(&mut self) {
        black_box(self.cpu.refresh(&self.snapshot, &POLICY, &mut self.verdict)).expect("the CPU back end cannot fail");
    }

    /// The stages by name, in the order in which they must run.
    pub fn stages() -> [&'static str; STAGES.len()] {
        STAGES.map(|(name, _)| name)
    }

    /// Runs one of [`Self::stages`].
    pub fn run_stage(&mut self, index: usize) {
        self.cpu.run_stage(STAGES[index].1, &self.snapshot, &POLICY);
    }

    /// Two for each multiply-add in the matrix products and attention sums that the result needs. Padding, repeated
    /// work, biases, edge and geometry terms, norms, softmax and tanh take time but are not counted.
    pub fn flops(&self) -> f64 {
        let Extent { tokens, within: [targets, near, far], edges } = self.cpu.extent();
        let square = HIDDEN * HIDDEN;
        let (project, update) = (2 * square, square + 2 * HIDDEN * FEED_FORWARD);
        let attention = |pairs: usize| 2 * HIDDEN * pairs;
        let candidate = HIDDEN * CANDIDATE_FEATURES;
        let multiply_adds = [
            // The tokens; the embedding two hops out; the two local layers.
            tokens * (HIDDEN * TOKEN_FEATURES + 2 * project + update) + attention(tokens * tokens),
            far * (HIDDEN * (AGENT_FEATURES + DELAY_FEATURES + INTENTION_FEATURES) + project),
            near * (update + project) + targets * update + attention(edges.iter().sum()),
            // The flow query and the fusion gate; then the score query and the action logits.
            targets * 3 * square + attention(targets * tokens),
            targets * (square + HIDDEN * Move::COUNT) + self.snapshot.candidate_moves.len() * candidate,
            // The gate's query.
            self.verdict.proposals * square,
        ];
        2.0 * multiply_adds.iter().sum::<usize>() as f64
    }
}

/// The yardstick: a large product by `matrixmultiply`, with an equal share of its rows on each of rayon's threads.
pub struct LargeProduct {
    left: Vec<f32>,
    right: Vec<f32>,
    result: Vec<f32>,
}

impl LargeProduct {
    /// The right matrix's side, and the left one's rows for each thread.
    const SIDE: usize = 1024;

    /// One whole product.
    pub fn run(&mut self) {
        let (side, right) = (Self::SIDE, &self.right[..Self::SIDE * Self::SIDE]);
        let shares = self.left.par_chunks_exact(side * side).zip(self.result.par_chunks_exact_mut(side * side));
        shares.for_each(|(left, result)| {
            let (left, right, result, row) = (left.as_ptr(), right.as_ptr(), result.as_mut_ptr(), side as isize);
            // SAFETY: all three are row-major squares of this side, and the result overlaps neither factor.
            unsafe { matrixmultiply::sgemm(side, side, side, 1.0, left, row, 1, right, row, 1, 0.0, result, row, 1) }
        });
    }

    /// Two for each multiply-add.
    pub fn flops(&self) -> f64 {
        2.0 * (self.left.len() * Self::SIDE) as f64
    }
}

impl Default for LargeProduct {
    fn default() -> Self {
        let mut random = Random::new(1);
        let mut squares = |count: usize| (0..count * Self::SIDE * Self::SIDE).map(|_| random.unit()).collect();
        let threads = rayon::current_num_threads();
        Self { left: squares(threads), right: squares(1), result: squares(threads) }
    }
}
