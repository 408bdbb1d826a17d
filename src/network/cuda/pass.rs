//! One pass of the network: what is queued on the two streams, and in which order.
//!
//! The host waits only for a free pinned buffer and for the results. Candidates are by far the largest input, so they
//! go up a chunk at a time while the kernels work on the chunk before.

use std::ops::Range;

use cudarc::driver::{CudaEvent, CudaStream};

use super::device::During;
use super::kernels::{Kernel, Parameters};
use super::layout::{AgentList, Binning, Chunk, DeviceGraph, DevicePopulation, Groups, Proposing};
use super::workspace::{COUNTERS, Counter, Needs, TOKEN_SUMS, Workspace};
use super::{GpuContext, memory::Address};
use crate::Result;
use crate::network::backend::{Policy, Scores, Verdict};
use crate::network::reference::PROBABILITY_ONE;
use crate::network::shape::MACRO_CELLS;
use crate::network::shape::NEIGHBOURS;
use crate::network::snapshot::Snapshot;
use crate::world::Bonus;

macro_rules! launch {
    ($pass:ident, $kernel:ident, $items:expr; $($parameter:expr),*) => {{
        let parameters = Parameters::new()$(.and($parameter))*;
        $pass.engine.kernels.launch(Kernel::$kernel, $items as usize, parameters)
    }};
}

const ORDERING: &str = "ordering the streams";

/// Makes what is queued on `second` from now on wait for what is on `first` so far.
fn hand_over(first: &CudaStream, event: &CudaEvent, second: &CudaStream) -> Result<()> {
    event.record(first).and_then(|()| second.wait(event)).during(ORDERING)
}

/// A pass over a snapshot with at least one target.
pub(super) struct Pass<'a> {
    engine: &'a mut GpuContext,
    space: &'a Workspace,
    snapshot: &'a Snapshot,
    policy: &'a Policy,
    population: DevicePopulation,
    graph: DeviceGraph,
    weights: Address,
}

impl<'a> Pass<'a> {
    pub(super) fn new(
        engine: &'a mut GpuContext,
        space: &'a Workspace,
        snapshot: &'a Snapshot,
        policy: &'a Policy,
    ) -> Self {
        let population = space.population(snapshot);
        let (edges, degrees, edge_features) =
            (space.edges.address, space.degrees.address, engine.edge_features.address);
        let graph = DeviceGraph { edges, degrees, edge_features, agents: population.count, padding: 0 };
        Self { weights: engine.weights.address, engine, space, snapshot, policy, population, graph }
    }

    pub(super) fn refresh(mut self, verdict: &mut Verdict) -> Result<()> {
        let (space, targets) = (self.space, self.snapshot.targets.len());
        // Probabilities lie in [0, 1], so a threshold further out decides nothing more.
        let threshold = (self.policy.threshold.clamp(-1.0, 2.0) * PROBABILITY_ONE) as i32;
        let groups = Groups { margins: space.margins.address, along: self.policy.groups, threshold };
        self.encode()?;
        space.margins.clear(self.policy.group_count(), &self.engine.kernels.stream)?;
        for (index, range) in self.chunks() {
            let chunk = self.score(index, range, [0, 0])?;
            launch!(self, GateJudge, chunk.targets;
                chunk, self.population, groups, self.weights, space.states.address, space.judged.address)?;
            self.engine.scored[index % 2].record(&self.engine.kernels.stream).during(ORDERING)?;
        }
        launch!(self, GateAdmit, targets;
            space.target_list(0, targets), self.population, groups, space.bonuses.address, space.counters.address)?;

        self.copies_follow_kernels()?;
        let mut counters = [0; COUNTERS];
        verdict.bonuses.resize(targets, Bonus::NONE);
        self.engine.link.download(&space.bonuses, &mut verdict.bonuses)?;
        self.engine.link.download(&space.counters, &mut counters)?;
        verdict.proposals = counters[Counter::Proposals as usize] as usize;
        verdict.accepted = counters[Counter::Accepted as usize] as usize;
        Ok(())
    }

    pub(super) fn scores(mut self) -> Result<Scores> {
        let space = self.space;
        let [logits, gate_logits, waiting] = space.raw.each_ref().map(|raw| raw.address);
        let mut outputs = [(); 3].map(|()| vec![0.0; self.snapshot.candidate_moves.len()]);
        let mut rest_logits = vec![0.0; self.snapshot.targets.len()];
        self.encode()?;
        for (index, range) in self.chunks() {
            let candidates = self.candidates_of(&range);
            let chunk = self.score(index, range.clone(), [logits, waiting])?;
            launch!(self, GateEvery, chunk.targets;
                chunk, self.weights, space.states.address, gate_logits, space.rest_logits.address)?;
            self.copies_follow_kernels()?;
            self.engine.link.download(&space.rest_logits, &mut rest_logits[range])?;
            for (raw, output) in space.raw.iter().zip(&mut outputs) {
                self.engine.link.download(raw, &mut output[candidates.clone()])?;
            }
        }
        let [logits, gate_logits, waiting] = outputs;
        Ok(Scores { logits, gate_logits, waiting, rest_logits })
    }

    fn kernels_follow_copies(&self) -> Result<()> {
        hand_over(&self.engine.link.stream, &self.engine.handed_over, &self.engine.kernels.stream)
    }

    fn copies_follow_kernels(&self) -> Result<()> {
        hand_over(&self.engine.kernels.stream, &self.engine.handed_over, &self.engine.link.stream)
    }

    fn chunks(&self) -> impl Iterator<Item = (usize, Range<usize>)> + use<> {
        let targets = self.snapshot.targets.len();
        let length = Needs::of(self.snapshot.agents(), self.snapshot.size, self.policy).chunk;
        (0..targets).step_by(length).map(move |first| first..targets.min(first + length)).enumerate()
    }

    fn candidates_of(&self, targets: &Range<usize>) -> Range<usize> {
        self.snapshot.candidates(targets.start).start..self.snapshot.candidates(targets.end - 1).end
    }

    /// Everything that all chunks share: the graph, the last local layer's keys and values, and the tokens.
    fn encode(&mut self) -> Result<()> {
        self.space.counters.clear(COUNTERS, &self.engine.kernels.stream)?;
        self.upload_population()?;
        self.build_graph()?;
        let targets = self.space.target_list(0, self.snapshot.targets.len());
        let first_ring = self.with_neighbours(targets, 0)?;
        let second_ring = self.with_neighbours(first_ring, 1)?;
        let (states, keys_values) = (self.space.states.address, self.space.keys_values.address);
        launch!(self, LocalEmbed, second_ring.most;
            second_ring, self.population, self.graph.degrees, self.weights, states, keys_values)?;
        launch!(self, LocalAttend, first_ring.most; first_ring, 0_u32, self.graph, self.weights, keys_values, states)?;
        launch!(self, LocalProject, first_ring.most; first_ring, 1_u32, self.weights, states, keys_values)?;
        if self.policy.flow { self.build_tokens() } else { Ok(()) }
    }

    fn upload_population(&mut self) -> Result<()> {
        let (link, space, snapshot) = (&mut self.engine.link, self.space, self.snapshot);
        for axis in 0..3 {
            link.upload(&space.position[axis], &snapshot.position[axis])?;
            link.upload(&space.goal[axis], &snapshot.goal[axis])?;
        }
        link.upload(&space.last_move, &snapshot.last_move)?;
        link.upload(&space.delay, &snapshot.delay)?;
        link.upload(&space.waits, &snapshot.waits)?;
        link.upload(&space.intentions, &snapshot.intentions)?;
        link.upload(&space.targets, &snapshot.targets)?;
        self.kernels_follow_copies()
    }

    fn build_graph(&mut self) -> Result<()> {
        let (population, binning) = (self.population, Binning::of(self.snapshot.size));
        let bins = self.space.bins(binning);
        self.space.occupied.clear(binning.count(), &self.engine.kernels.stream)?;
        launch!(self, GraphBin, population.count; population, bins)?;
        launch!(self, GraphScan, binning.count(); bins, self.space.counter(Counter::Binned))?;
        launch!(self, GraphFill, population.count; population, bins)?;
        launch!(self, GraphNearest, population.count;
            population, bins, self.engine.offsets.address, self.engine.offset_count,
            self.graph.edges, self.graph.degrees)
    }

    /// The agents of `inner` and their neighbours, as the `ring`-th ring.
    fn with_neighbours(&mut self, inner: AgentList, ring: usize) -> Result<AgentList> {
        let (space, agents) = (self.space, self.population.count);
        if self.snapshot.targets.len() == self.snapshot.agents() {
            return Ok(inner);
        }
        let length = space.counter([Counter::FirstRing, Counter::SecondRing][ring]);
        let most = agents.min(inner.most * (1 + NEIGHBOURS as u32));
        space.needed.clear(agents as usize, &self.engine.kernels.stream)?;
        launch!(self, ReachMark, inner.most;
            inner, agents, self.graph.edges, self.graph.degrees, space.needed.address)?;
        launch!(self, ReachList, agents; agents, space.needed.address, space.rings[ring].address, length)?;
        Ok(AgentList { agents: space.rings[ring].address, length, most, padding: 0 })
    }

    fn build_tokens(&mut self) -> Result<()> {
        let (space, population, tau) = (self.space, self.population, self.policy.tau);
        let (tokens, states, keys_values) =
            (space.flow_tokens(), space.token_states.address, space.token_keys_values.address);
        space.token_sums.clear(TOKEN_SUMS, &self.engine.kernels.stream)?;
        launch!(self, TokenSum, population.count; population, tau, space.token_sums.address)?;
        launch!(self, TokenSelect, MACRO_CELLS; population, tau, space.token_sums.address, tokens)?;
        launch!(self, TokenEmbed, MACRO_CELLS; tokens, self.weights, states, keys_values)?;
        launch!(self, TokenAttend, MACRO_CELLS; tokens, self.weights, states, keys_values)
    }

    /// Takes the `index`-th chunk from the last local layer to its proposals. `raw` gets the logits and the waiting.
    fn score(&mut self, index: usize, range: Range<usize>, raw: [Address; 2]) -> Result<Chunk> {
        let (space, policy) = (self.space, self.policy);
        let (targets, states, velocities) =
            (space.target_list(range.start, range.len()), space.states.address, space.velocities.address);
        // These need no candidates, so they run while the host stages those.
        launch!(self, LocalAttend, range.len();
            targets, 1_u32, self.graph, self.weights, space.keys_values.address, states)?;
        if policy.flow {
            launch!(self, FlowFuse, range.len();
                targets, self.population, space.flow_tokens(), self.weights, states, velocities)?;
        } else {
            launch!(self, FlowSkip, range.len(); targets, self.weights, states, velocities)?;
        }
        let chunk = self.upload_candidates(index % 2, &range)?;
        let rules =
            Proposing { top_k: policy.top_k as u32, bonus: policy.bonus.into(), wait_margin: policy.wait_margin };
        let bonuses = space.bonuses.part(range.start, range.len());
        launch!(self, ScorePropose, range.len();
            chunk, rules, self.weights, states, velocities, bonuses, space.judged.address, raw[0], raw[1])?;
        Ok(chunk)
    }

    fn upload_candidates(&mut self, slot: usize, targets: &Range<usize>) -> Result<Chunk> {
        let (snapshot, buffers, candidates) =
            (self.snapshot, &self.space.candidates[slot], self.candidates_of(targets));
        let link = &mut self.engine.link;
        link.stream.wait(&self.engine.scored[slot]).during(ORDERING)?;
        link.upload(&buffers.ends, &snapshot.candidate_ends[targets.clone()])?;
        link.upload(&buffers.moves, &snapshot.candidate_moves[candidates.clone()])?;
        link.upload(&buffers.keys, &snapshot.candidate_keys[candidates.clone()])?;
        link.upload(&buffers.features, &snapshot.candidate_features[candidates.clone()])?;
        self.kernels_follow_copies()?;
        Ok(Chunk {
            agents: self.space.targets.part(targets.start, targets.len()),
            ends: buffers.ends.address,
            moves: buffers.moves.address,
            keys: buffers.keys.address,
            features: buffers.features.address,
            targets: targets.len() as u32,
            first_candidate: candidates.start as u32,
        })
    }
}
