//! The kernels of guidance against their twins on the CPU, step by step.

use super::*;
use crate::guidance::counters::AgentCounters;
use crate::guidance::cpu::CpuBackend;
use crate::guidance::features::Feature;
use crate::guidance::pilot::UNITS;
use crate::guidance::tests::scene;
use crate::network::interface::Policy;
use crate::network::shape::CANDIDATE_FEATURES;
use crate::scenes::Scene;
use crate::world::{Bonus, Move};

/// Both back ends on one executor.
pub(super) struct Twins {
    gpu: CudaBackend,
    cpu: CpuBackend,
    host_states: [HostState; 2],
    pub(super) executor: Executor,
    pub(super) request: ScoringRequest,
}

impl Twins {
    fn new() -> Self {
        Self::on(gpu)
    }

    pub(super) fn on(gpu: fn(&Weights) -> CudaBackend) -> Self {
        let (weights, executor) =
            (Weights::embedded().unwrap(), exact(&scattered([2, 1, 1], 0, 1, Moves::Straight, 1)));
        let policy = GuidanceSettings::default().policy(1, [1; 3], -1.0);
        let request = ScoringRequest { policy, quota: Quota::EVERYONE, network: NetworkUse::Skipped, time_scale: None };
        Self {
            gpu: gpu(&weights),
            cpu: CpuBackend::new(&weights),
            host_states: [0, 0].map(HostState::new),
            executor,
            request,
        }
    }

    /// Begins anew after some unguided steps.
    pub(super) fn start(&mut self, mut executor: Executor, unguided: usize, fade_steps: u32) {
        (0..unguided).for_each(|_| executor.step());
        executor.prepare_step();
        self.gpu.unload();
        (self.executor, self.host_states) = (executor, [fade_steps; 2].map(HostState::new));
        self.gpu.load(&self.executor, Some(&[]), &mut self.host_states[0]).unwrap();
        self.cpu.load(&self.executor, Some(&[]), &mut self.host_states[1]).unwrap();
    }

    /// By back end and slot.
    fn bonuses(&mut self) -> [Vec<Bonus>; 2] {
        let (Self { gpu, cpu, host_states: [first, second], executor, request }, mut all) = (self, Vec::new());
        for (backend, host_state) in [(gpu as &mut dyn Backend, first), (cpu, second)] {
            executor.clear_bonuses();
            backend.score(executor, request, host_state).unwrap();
            backend.grant(executor, host_state).unwrap();
            let canonical = |bonus: Bonus| if bonus.is_none() { Bonus::NONE } else { bonus };
            all.push(Vec::from_iter(executor.slots().map(|slot| canonical(executor.bonus(slot)))));
        }
        all.try_into().unwrap()
    }

    fn advance(&mut self) {
        self.executor.step();
        self.executor.prepare_step();
        self.gpu.apply_moves(&self.executor, &mut self.host_states[0]).unwrap();
    }

    /// Holds the pilot's bonuses, the itineraries and the counts to the CPU's, and makes the step.
    pub(super) fn step(&mut self, case: &str) {
        self.request.network = NetworkUse::Skipped;
        let ([found, expected], time) = (self.bonuses(), self.executor.time());
        let wrong = found.iter().zip(&expected).enumerate().find(|(_, (found, expected))| found != expected);
        assert_eq!(wrong, None, "the pilot differs in step {time}: {case}");
        let [first, second] = &mut self.host_states;
        let itineraries = self.gpu.itineraries(&self.executor, first).unwrap();
        assert!(itineraries == self.cpu.itineraries(&self.executor, second).unwrap(), "the itineraries differ: {case}");
        let counts =
            |host_state: &HostState| (host_state.counts.ranked, host_state.counts.contested, host_state.fade.record);
        assert_eq!(counts(first), counts(second), "the counts differ: {case}");
        self.advance();
    }

    /// Holds all that the network is given to the CPU's, byte for byte, and makes the step. Returns the targets.
    pub(super) fn step_with_network(&mut self, case: &str) -> usize {
        let before = self.host_states[0].counts.scored;
        self.request = ScoringRequest { network: NetworkUse::Now, ..self.request };
        let [found, expected] = self.bonuses();
        let [scored, on_cpu] = self.host_states.each_ref().map(|host_state| host_state.counts.scored);
        assert_eq!(scored, on_cpu, "the targets differ: {case}");
        let targets = (scored - before) as usize;
        if targets > 0 {
            let expected = &self.cpu.scorer.as_ref().unwrap().snapshot;
            let listed = &self.gpu.state.as_ref().unwrap().targets;
            let found = self.gpu.cuda.read_snapshot(expected, listed, targets);
            let rows = found.candidate_features.iter().zip(&expected.candidate_features);
            assert_eq!(found.targets, expected.targets, "the targets differ: {case}");
            assert_eq!(rows.enumerate().find(|(_, (one, other))| one != other), None, "the features differ: {case}");
            assert_eq!(found.intentions, expected.intentions, "the intentions differ: {case}");
            assert!(found == *expected, "the snapshots differ: {case}");
        }
        // Rounding may turn a near tie.
        let others = found.iter().zip(&expected).filter(|(found, expected)| found != expected).count();
        assert!(others <= 1 + targets / 50, "the network's bonuses differ for {others} of {targets}: {case}");
        self.advance();
        targets
    }
}

fn no_flow(twins: &mut Twins) {
    twins.request.policy.flow = false;
}

/// The test that tests/cuda-sim/plant-faults breaks. It passes a sorting of the slots.
#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn a_small_run_matches() {
    let mut twins = Twins::new();
    twins.start(exact(&scattered([36, 5, 1], 8, 30, Moves::Straight, 1)), 14, 64);
    (0..3).for_each(|_| twins.step("a small run"));
    twins.request.quota.most = 5;
    assert_eq!(twins.step_with_network("a small run"), 5);
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn features_and_orders_are_the_same_bytes_on_every_kind_of_field() {
    let (mut twins, mut kinds) = (Twins::new(), 0);
    no_flow(&mut twins);
    for (seed, moves) in (0..).zip([Moves::Straight, Moves::Diagonal, Moves::StrictDiagonal]) {
        for (size, blocked) in [([34, 9, 1], 18), ([20, 5, 4], 22)] {
            for (kind, fields) in Distances::of_every_kind(&scattered(size, blocked, 33, moves, seed)) {
                let case = format!("{kind} fields on {size:?} with {moves:?} moves");
                twins.start(executor(fields), kinds % 3 * 2, 64);
                (0..2).for_each(|_| twins.step(&case));
                assert!(twins.step_with_network(&case) > 0, "{case}");
                kinds += 1;
            }
        }
    }
    assert_eq!(kinds, 33);
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn agents_that_pass_from_field_to_field_match() {
    let mut twins = Twins::new();
    twins.request.quota = Quota::AMPLE;
    for (size, blocked, moves) in
        [([70, 50, 1], 1, Moves::Diagonal), ([60, 50, 1], 25, Moves::Straight), ([40, 30, 9], 1, Moves::Diagonal)]
    {
        for (kind, fields) in Distances::of_every_kind(&scattered(size, blocked, 40, moves, 3)) {
            if fields.kind() == "shared" {
                let (case, start) = (format!("{kind} fields on {size:?}"), executor(fields));
                twins.start(start.clone(), 0, 64);
                (0..40).for_each(|_| twins.step(&case));
                let field = |executor: &Executor, agent| executor.probe(executor.slot(agent)).field;
                assert!(start.agents().any(|agent| field(&start, agent) != field(&twins.executor, agent)), "{case}");
            }
        }
    }
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn awkward_counts_and_maps_match() {
    let mut twins = Twins::new();
    no_flow(&mut twins);
    let counts = [1, 2, 31, 255, 256, 257].map(|agents| ([9, 8, 6], agents));
    for (size, agents) in
        counts.into_iter().chain([([1, 1, 1], 1), ([40, 1, 1], 9), ([1, 1, 40], 9), ([3, 3, 1], 9), ([2, 3000, 1], 5)])
    {
        let case = format!("{agents} agents on {size:?}");
        twins.start(exact(&scattered(size, 0, agents, Moves::Straight, 2)), 15, 64);
        twins.step(&case);
        twins.step_with_network(&case);
    }
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn a_jam_matches_while_bonuses_fade_and_after() {
    let mut twins = Twins::new();
    twins.request.policy = Policy { top_k: 2, bonus: 37, ..twins.request.policy };
    twins.start(exact(&scattered([7, 4, 1], 20, 16, Moves::Straight, 4)), 0, 6);
    let faded =
        |twins: &Twins| twins.executor.active().any(|slot| twins.host_states[1].fade.left(&twins.executor, slot) == 0);
    let mut has_faded = false;
    for _ in 0..45 {
        twins.step("a jam");
        has_faded |= faded(&twins);
    }
    assert!(has_faded);
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn a_budget_chooses_the_same_targets() {
    let mut twins = Twins::new();
    no_flow(&mut twins);
    twins.start(exact(&scattered([9, 8, 6], 10, 270, Moves::Straight, 5)), 1, 64);
    let dense = Quota { least_crowding: 30, ..Quota::AMPLE };
    for (quota, most, expected) in [(Quota::AMPLE, 1, 1..2), (Quota::AMPLE, 100, 100..101), (dense, 269, 8..200)] {
        twins.request.quota = Quota { most, ..quota };
        assert!(expected.contains(&twins.step_with_network("a budget")), "{most}");
    }
    twins.request.quota = Quota { least_crowding: 200, ..Quota::AMPLE };
    assert_eq!(twins.step_with_network("no targets"), 0);
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn an_agent_with_one_candidate_is_a_target_only_if_everyone_is() {
    let mut twins = Twins::new();
    no_flow(&mut twins);
    let instance = scattered([12, 10, 6], 5, 120, Moves::Diagonal, 9);
    for (quota, has_single) in [(Quota::EVERYONE, true), (Quota::AMPLE, false)] {
        twins.start(executor(Distances::shared(&instance, true, 1 << 16)), 1, 64);
        twins.request.quota = quota;
        assert!(twins.step_with_network("lazy agents") > 0);
        let targets = &twins.cpu.pilot_pass.targets;
        assert_eq!(targets.iter().any(|target| target.rows().len() == 1), has_single);
    }
}

/// Weights that leave no near tie for rounding to turn. Everybody proposes to wait, and the gate is for that if another agent wants the cell.
fn decisive_weights() -> Weights {
    let mut weights = Weights::embedded().unwrap();
    let gate = weights.tensors.iter_mut().filter(|(name, _)| name.starts_with("gate."));
    gate.for_each(|(_, tensor)| tensor.values.fill(0.0));
    let mut set = |name: &str, place: usize, value: f32| weights.tensors.get_mut(name).unwrap().values[place] = value;
    let first_input = UNITS * CANDIDATE_FEATURES;
    (0..CANDIDATE_FEATURES).for_each(|feature| set("score.candidate.weight", first_input + feature, 0.0));
    set("score.candidate.weight", first_input + Feature::Demand as usize, 8.0);
    set("score.candidate.bias", UNITS, -4.0);
    set("gate.out.weight", UNITS, 16.0);
    set("score.action.bias", Move::WAIT.index(), 1000.0);
    weights
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn with_tiles_a_gate_that_closes_admits_the_same_proposals() {
    let weights = decisive_weights();
    let mut twins = Twins { gpu: gpu(&weights), cpu: CpuBackend::new(&weights), ..Twins::new() };
    let instance = scene(Scene::Rooms2d, 2500, Moves::Straight);
    twins.start(exact(&instance), 0, 64);
    assert!(twins.executor.is_tiled());
    let settings = GuidanceSettings { top_k: 1, wait_margin: 1e6, ..GuidanceSettings::default() };
    let policy = settings.policy(2500, instance.grid().size(), 0.4137);
    twins.request = ScoringRequest {
        policy,
        network: NetworkUse::Now,
        quota: Quota { most: 300, ..Quota::AMPLE },
        ..twins.request
    };
    let [found, expected] = twins.bonuses();
    let [on_gpu, on_cpu] =
        twins.host_states.each_ref().map(|host_state| (host_state.counts.proposals, host_state.counts.accepted));
    assert!(found == expected && on_gpu == on_cpu, "{on_gpu:?} against {on_cpu:?}");
    assert!((10..on_cpu.0 - 10).contains(&on_cpu.1), "the gate closes for some groups: {on_cpu:?}");
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn cached_bonuses_match() {
    let mut twins = Twins::new();
    twins.start(exact(&scattered([12, 9, 1], 15, 45, Moves::Diagonal, 7)), 4, 64);
    twins.request = ScoringRequest { network: NetworkUse::Later, ..twins.request };
    let [found, expected] = twins.bonuses();
    assert_eq!(found, expected, "the step itself has the pilot's");
    twins.advance();
    let Twins { gpu, cpu, host_states: [host_state, other], .. } = &mut twins;
    let (found, expected) = (gpu.collect(host_state).unwrap().unwrap(), cpu.collect(other).unwrap().unwrap());
    let unmatched = found.iter().chain(&expected).filter(|kept| found.contains(kept) != expected.contains(kept));
    assert!(std::collections::BTreeSet::from_iter(unmatched.map(|&(agent, ..)| agent)).len() <= 1);
    assert!(found.len() > 1 && gpu.collect(host_state).unwrap().is_none());
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn new_goals_bring_their_fields_and_end_their_itineraries() {
    let mut twins = Twins::new();
    no_flow(&mut twins);
    for (size, blocked, moves) in [([30, 22, 1], 4, Moves::Straight), ([18, 14, 9], 1, Moves::Diagonal)] {
        let instance = scattered(size, blocked, 12, moves, 8);
        for (kind, fields) in Distances::of_every_changing_kind(&instance) {
            twins.start(executor(fields), 12, 64);
            for round in 0..8 {
                twins.step(&kind);
                let Twins { gpu, cpu, host_states: [first, second], executor, .. } = &mut twins;
                let agents = Vec::from_iter(executor.agents().skip(round % 3).step_by(4));
                // Each goes to where another stands, and now and then to where it stands itself.
                let goal = |agent: Agent| executor.position(executor.slot(Agent::new((agent.index() + round) % 12)));
                executor.set_goals(&Vec::from_iter(agents.iter().map(|&agent| (agent, goal(agent)))));
                gpu.apply_goals(executor, &agents, first).and(cpu.apply_goals(executor, &agents, second)).unwrap();
            }
            assert!(twins.step_with_network(&kind) > 0);
        }
    }
}
