//! The network on a snapshot from the host, which is how its kernels are checked against the reference at any size.

use std::ops::Range;

use super::Cuda;
use super::kernels::launch;
use super::layout::{AgentList, Chunk, SPAN_BITS};
use super::pass::Pass;
use super::workspace::{COUNTERS, Counter, Needs};
use crate::Result;
use crate::network::interface::{Network, Policy, Scores, Verdict};
use crate::network::snapshot::Snapshot;
use crate::world::Bonus;

/// Uploads the candidates of a chunk that begins with the target `first`. Returns their place in the snapshot.
fn upload_candidates(pass: &mut Pass, snapshot: &Snapshot, first: usize, chunk: Chunk) -> Result<Range<usize>> {
    let targets = first..first + chunk.targets as usize;
    let all = snapshot.candidates(first).start..snapshot.candidates(targets.end - 1).end;
    let span = |own: Range<usize>| ((own.start - all.start) << SPAN_BITS | own.len()) as u32;
    let spans: Vec<u32> = targets.map(|target| span(snapshot.candidates(target))).collect();
    pass.engine.copies_follow_kernels()?;
    let (link, buffers) = (&mut pass.engine.link, &pass.space.candidates);
    link.upload(&buffers.spans, &spans)?;
    link.upload(&buffers.moves, &snapshot.candidate_moves[all.clone()])?;
    link.upload(&buffers.keys, &snapshot.candidate_keys[all.clone()])?;
    link.upload(&buffers.features, &snapshot.candidate_features[all.clone()])?;
    pass.engine.kernels_follow_copies().map(|()| all)
}

impl Cuda {
    /// Uploads and encodes a snapshot with at least one target, and gives `work` its targets.
    fn run<T>(
        &mut self,
        snapshot: &Snapshot,
        policy: &Policy,
        work: impl FnOnce(Pass, AgentList) -> Result<T>,
    ) -> Result<T> {
        let (engine, space) = self.prepare(Needs::of(snapshot.agents(), snapshot.size, policy))?;
        let whole = || {
            for axis in 0..3 {
                engine.link.upload(&space.position[axis], &snapshot.position[axis])?;
                engine.link.upload(&space.goal[axis], &snapshot.goal[axis])?;
            }
            engine.link.upload(&space.last_move, &snapshot.last_move)?;
            engine.link.upload(&space.delay, &snapshot.delay)?;
            engine.link.upload(&space.waits, &snapshot.waits)?;
            engine.link.upload(&space.intentions, &snapshot.intentions)?;
            engine.link.upload(&space.targets, &snapshot.targets)?;
            engine.kernels_follow_copies()?;
            let targets = AgentList::first_of(&space.targets, snapshot.targets.len());
            let mut pass =
                Pass::new(engine, space, space.population(snapshot.agents(), snapshot.size, snapshot.time), policy);
            pass.encode(&[targets])?;
            work(pass, targets)
        };
        whole().inspect_err(|_| self.drain())
    }
}

impl Network for Cuda {
    fn device(&self) -> String {
        self.device.describe()
    }

    fn refresh(&mut self, snapshot: &Snapshot, policy: &Policy, verdict: &mut Verdict) -> Result<()> {
        *verdict = Verdict { bonuses: vec![Bonus::NONE; snapshot.targets.len()], ..Verdict::default() };
        if snapshot.targets.is_empty() {
            return Ok(());
        }
        self.run(snapshot, policy, |mut pass, targets| {
            let (space, mut counters) = (pass.space, [0; COUNTERS]);
            let describe = |pass: &mut Pass, first, chunk| upload_candidates(pass, snapshot, first, chunk).map(drop);
            pass.decide(targets, space.counter(Counter::Proposals), describe)?;
            pass.engine.copies_follow_kernels()?;
            pass.engine.link.download(&space.bonuses, &mut verdict.bonuses)?;
            pass.engine.link.download(&space.counters, &mut counters)?;
            verdict.proposals = counters[Counter::Proposals as usize] as usize;
            verdict.accepted = counters[Counter::Accepted as usize] as usize;
            Ok(())
        })
    }

    fn scores(&mut self, snapshot: &Snapshot, policy: &Policy) -> Result<Scores> {
        if snapshot.targets.is_empty() {
            return Ok(Scores::default());
        }
        self.run(snapshot, policy, |mut pass, targets| {
            let (space, mut rest_logits) = (pass.space, vec![0.0; snapshot.targets.len()]);
            let [logits, gate_logits, waiting] = space.raw.each_ref().map(|raw| raw.address);
            let mut outputs = [(); 3].map(|()| vec![0.0; snapshot.candidate_moves.len()]);
            for (first, some) in pass.chunks(targets) {
                let chunk = pass.attend(some)?;
                let candidates = upload_candidates(&mut pass, snapshot, first, chunk)?;
                pass.propose(first, chunk, [logits, waiting])?;
                launch!(pass.engine, GateEvery, chunk.targets; chunk, pass.weights, space.states.address, gate_logits)?;
                pass.engine.copies_follow_kernels()?;
                for (raw, output) in space.raw.iter().zip(&mut outputs) {
                    pass.engine.link.download(raw, &mut output[candidates.clone()])?;
                }
            }
            pass.forecast_attended(targets)?;
            pass.engine.copies_follow_kernels()?;
            pass.engine.link.download(&space.rest_logits, &mut rest_logits)?;
            let [logits, gate_logits, waiting] = outputs;
            Ok(Scores { logits, gate_logits, waiting, rest_logits })
        })
    }
}
