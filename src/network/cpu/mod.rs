//! The network on vector instructions and all cores.
//!
//! Agents go through it in tiles, one agent to a lane, and a tile stays in cache from one exchange between neighbours
//! to the next. No sum runs across agents, so an agent's scores are the same bit for bit in any tile, and therefore for
//! any number of threads, chunk size and choice of targets. Instruction sets differ in the last bits.

#![expect(clippy::needless_range_loop, reason = "loops of fixed length over indices unroll into registers")]

mod attention;
mod dense;
mod engine;
mod graph;
mod heads;
mod lanes;
mod local;
#[cfg(test)]
mod tests;
mod transport;

use rayon::prelude::*;

use self::engine::{AnyVectorNetwork, VectorNetwork};
pub(crate) use self::engine::{Extent, NetworkStage};
use self::lanes::InstructionSet;
use super::interface::{Network, Policy, Scores, Verdict};
use super::snapshot::Snapshot;
use super::weights::Weights;
use crate::Result;

/// The name of an instruction set, and the way to build the network on it.
type Choice = (&'static str, Box<dyn Fn(&Weights) -> Box<dyn AnyVectorNetwork>>);

fn choice<S: InstructionSet>(simd: S) -> Choice {
    (S::NAME, Box::new(move |weights| VectorNetwork::boxed(simd, weights)))
}

/// The instruction sets that this machine has, best first. There is always one.
fn choices() -> Vec<Choice> {
    let all = [
        #[cfg(target_arch = "x86_64")]
        pulp::x86::V4::try_new().map(choice),
        #[cfg(target_arch = "x86_64")]
        pulp::x86::V3::try_new().map(choice),
        #[cfg(target_arch = "aarch64")]
        pulp::aarch64::Neon::try_new().map(choice),
        Some(choice(pulp::Scalar128b)),
    ];
    all.into_iter().flatten().collect()
}

/// The vector instructions that [`Cpu`] uses on this machine: "AVX-512", "AVX2", "NEON" or "scalar".
pub(crate) fn instruction_set() -> &'static str {
    choices()[0].0
}

/// The tuned back end. It runs on the rayon pool that it is called from, and its buffers grow to the largest chunk.
pub(crate) struct Cpu(Box<dyn AnyVectorNetwork>);

impl Cpu {
    pub(crate) fn new(weights: &Weights) -> Self {
        Self(choices()[0].1(weights))
    }

    /// Runs one stage on all of the snapshot's targets as one chunk.
    pub(crate) fn run_stage(&mut self, stage: NetworkStage, snapshot: &Snapshot, policy: &Policy) {
        self.0.run_stage(stage, snapshot, policy);
    }

    /// The extent of the last chunk.
    pub(crate) fn extent(&self) -> Extent {
        self.0.extent()
    }
}

impl Network for Cpu {
    fn device(&self) -> String {
        let threads = rayon::current_num_threads();
        format!("{}, {threads} thread{}", self.0.instruction_set(), if threads == 1 { "" } else { "s" })
    }

    fn refresh(&mut self, snapshot: &Snapshot, policy: &Policy, verdict: &mut Verdict) -> Result<()> {
        self.0.refresh(snapshot, policy, verdict);
        Ok(())
    }

    fn scores(&mut self, snapshot: &Snapshot, policy: &Policy) -> Result<Scores> {
        Ok(self.0.scores(snapshot, policy))
    }
}

/// Whether a refresh is shared among threads.
#[derive(Clone, Copy)]
struct Parallelism(bool);

impl Parallelism {
    /// Below this many agents, waking another thread takes about as long as the work that it would take over.
    const MIN_AGENTS: usize = 96;

    /// Runs `work` on this thread, or inside the pool, so that its stages do not each pay for entering it.
    fn over(snapshot: &Snapshot, work: impl FnOnce(Self) + Send) {
        if snapshot.agents() >= Self::MIN_AGENTS && rayon::current_num_threads() > 1 {
            rayon::scope(|_| work(Self(true)));
        } else {
            work(Self(false));
        }
    }

    fn each<I: IndexedParallelIterator>(self, items: I, work: impl Fn(I::Item) + Sync) {
        // Behind `dyn`, the work's large stack frame stays out of rayon's recursion.
        let work: &(dyn Fn(I::Item) + Sync) = &work;
        // Short runs of tiles let the others take over from a thread that is held up.
        // Without threads, a least length that no split can meet keeps all the work here.
        let (least, most) = if self.0 { (1, 8) } else { (usize::MAX, usize::MAX) };
        items.with_min_len(least).with_max_len(most).for_each(std::hint::black_box(work));
    }

    fn both(self, first: impl FnOnce() + Send, second: impl FnOnce() + Send) {
        if self.0 {
            rayon::join(first, second);
        } else {
            first();
            second();
        }
    }
}
