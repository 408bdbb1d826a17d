mod features;

use std::sync::Arc;

use safetensors::Dtype;

use super::counters::AgentCounters;
use super::fade::BonusFade;
use super::features::Feature;
use super::pilot::Pilot;
use super::pilot_pass::PilotPass;
use super::settings::{Delivery, Mode};
use super::*;
use crate::distance::Distances;
use crate::network::weights::{EMBEDDED, Weights};
use crate::pibt::{self, Executor, Slot};
use crate::scenes::Scene;
use crate::support::stop::Stop;
use crate::world::{Bonus, Move};
use crate::{Instance, Moves, Result};

impl Guide {
    /// One with the weights of `solve`, and its back end open.
    pub(super) fn new(settings: &GuidanceSettings, instance: &Instance) -> Result<Self> {
        Self::start(EMBEDDED, settings, instance, RunLength::UntilArrival)?.finish(&Stop::default(), &mut |_| ())
    }
}

fn executor(instance: &Instance) -> Executor {
    Executor::new(Arc::new(Distances::exact(instance).unwrap()), pibt::PibtSettings::default(), 1)
}

pub(super) fn scene(scene: Scene, agents: usize, moves: Moves) -> Instance {
    let (grid, tasks) = scene.build(agents, 5).unwrap();
    Instance::new(grid, tasks, moves).unwrap()
}

fn on_cpu() -> GuidanceSettings {
    GuidanceSettings { backend: BackendChoice::Cpu, budget: Some(1000), ..GuidanceSettings::default() }
}

/// Gives all bonuses of the coming step.
pub(super) fn advise(guide: &mut Guide, executor: &mut Executor, gate_relaxation: f32) {
    guide.advise(executor, gate_relaxation).unwrap();
}

/// The moves of some guided steps.
pub(super) fn run(guide: &mut Guide, executor: &mut Executor, steps: usize) -> Vec<Vec<Move>> {
    let step = |_| {
        let mut moves = Vec::new();
        advise(guide, executor, 0.0);
        executor.step();
        executor.last_moves(&mut moves);
        moves
    };
    (0..steps).map(step).collect()
}

/// Makes some steps under the pilot, and ranks the agents once more.
fn pilot_pass_after(executor: &mut Executor, steps: usize) -> PilotPass {
    let (weights, fade) = (Weights::embedded().unwrap(), BonusFade::new(64));
    let policy = on_cpu().policy(executor.instance().agents(), executor.instance().grid().size(), 0.0);
    let mut pilot_pass = PilotPass::new(Pilot::new(&Pilot::values(&weights)));
    pilot_pass.rank(executor, &fade, &policy, None);
    for _ in 0..steps {
        pilot_pass.grant(executor, &fade, &policy);
        executor.step();
        executor.clear_bonuses();
        pilot_pass.rank(executor, &fade, &policy, None);
    }
    pilot_pass
}

#[test]
fn lazy_agents_gain_by_guidance_and_get_few_bonuses() {
    let instance = scene(Scene::Warehouse3d, 2000, Moves::Diagonal);
    let start = Executor::new(Arc::new(Distances::shared(&instance, true, 1 << 22)), pibt::PibtSettings::default(), 1);
    assert!(start.distances().ignores_diagonal_costs());
    let solve = |settings: GuidanceSettings| {
        let (mut guide, mut executor) = (Guide::new(&settings, &instance).unwrap(), start.clone());
        let (mut paid, mut cost, mut favoured, mut under_way) = (vec![0; 2000], vec![0; 2000], 0, 0);
        while executor.active_count() > 0 {
            advise(&mut guide, &mut executor, 0.0);
            favoured += executor.slots().filter(|&slot| !executor.bonus(slot).is_none()).count();
            under_way += executor.active_count();
            executor.step();
            for slot in executor.slots() {
                paid[slot] += executor.last_move(slot).centi_cost();
                cost[slot] = if executor.last_move(slot) == Move::WAIT { cost[slot] } else { paid[slot] };
            }
        }
        (cost.iter().sum::<u32>(), favoured as f64 / under_way as f64)
    };
    let (plain, _) = solve(GuidanceSettings { guidance: Mode::Off, ..on_cpu() });
    let (guided, share) = solve(GuidanceSettings { score_all: true, budget: None, ..on_cpu() });
    assert!(guided < plain && share < 0.25, "{guided} against {plain}, with bonuses for {share}");
}

#[test]
fn only_agents_whose_ways_meet_are_contested() {
    let (rows, alone) = ([".".repeat(30).as_str(); 5].map(String::from), ([0, 4], [29, 4]));
    let contested = |tasks: &[_], steps| {
        let mut executor = executor(&Instance::from_rows(&rows.each_ref().map(String::as_str), tasks, Moves::Straight));
        Vec::from_iter(pilot_pass_after(&mut executor, steps).ranked().map(|ranked| ranked.slot.0))
    };
    let facing = |apart, steps| contested(&[([0, 0], [29, 0]), ([apart, 0], [1, 0]), alone], steps);
    assert_eq!([facing(20, 5), facing(20, 6)], [vec![], vec![0, 1]], "a claim counts four steps ahead");
    assert_eq!([facing(10, 0), facing(8, 0)], [vec![], vec![1]], "the second turn sees the first's claim");
    let settled = [([0, 0], [29, 0]), ([9, 0], [9, 0]), alone];
    assert_eq!([contested(&settled, 0), contested(&settled, 1)], [vec![], vec![0]]);
}

#[test]
fn a_bonus_fades_for_an_agent_that_makes_no_progress() {
    let mut executor = executor(&Instance::from_rows(&["..."], &[([0, 0], [2, 0])], Moves::Straight));
    let (mut fade, mut amounts) = (BonusFade::new(8), Vec::new());
    while executor.cell(Slot(0)) == executor.instance().grid().cell([0, 0, 0]) {
        fade.observe(&executor);
        fade.grant(&mut executor, Slot(0), Bonus { moves: [Move::WAIT; 4], amounts: [4000, 0, 0, 0] });
        amounts.push(executor.bonus(Slot(0)).amounts[0]);
        executor.step();
    }
    assert_eq!(amounts, [4000, 4000, 4000, 4000, 4000, 3000, 2000, 1000, 0]);
}

#[test]
fn guidance_off_is_the_bare_executor_and_reads_no_weights() {
    let instance = scene(Scene::Forest2d, 80, Moves::Straight);
    let settings = GuidanceSettings { guidance: Mode::Off, weights: Some("missing".into()), ..on_cpu() };
    let (mut guide, mut guided, mut bare) =
        (Guide::new(&settings, &instance).unwrap(), executor(&instance), executor(&instance));
    run(&mut guide, &mut guided, 20);
    (0..20).for_each(|_| bare.step());
    assert_eq!((guided.state(), guide.stats()), (bare.state(), GuidanceCounts::default()));
}

#[test]
fn runs_repeat_on_any_number_of_threads_and_across_a_checkpoint() {
    let instance = scene(Scene::Warehouse2d, 220, Moves::Diagonal);
    let cached = GuidanceSettings { latency: 2, refresh_interval: Some(3), ..ungated(Delivery::Cached) };
    for settings in [GuidanceSettings { budget: Some(20), ..ungated(Delivery::Fresh) }, cached] {
        let start = || (Guide::new(&settings, &instance).unwrap(), executor(&instance));
        let pool = |threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let (mut guide, mut whole) = start();
        let expected = pool(1).install(|| run(&mut guide, &mut whole, 14));
        let stats = guide.stats();
        assert!(stats.accepted > 0);
        pool(3).install(|| {
            let ((mut first, mut executor), (mut second, _)) = (start(), start());
            let mut moves = run(&mut first, &mut executor, 7);
            let stored = postcard::to_stdvec(&first.record(&executor).unwrap()).unwrap();
            second.restore(first.stats(), Some(postcard::from_bytes(&stored).unwrap()));
            moves.extend(run(&mut second, &mut executor, 7));
            assert_eq!((&moves, second.stats()), (&expected, stats));
        });
    }
}

/// By slot, the bonuses that a new guide with some settings gives in each step, while nobody moves.
fn bonuses_at_rest(settings: &GuidanceSettings, steps: usize) -> Vec<Vec<Bonus>> {
    let instance = scene(Scene::Rooms2d, 150, Moves::Straight);
    let (mut guide, mut executor) = (Guide::new(settings, &instance).unwrap(), executor(&instance));
    let step = |_| {
        advise(&mut guide, &mut executor, 0.0);
        let bonuses = executor.slots().map(|slot| executor.bonus(slot)).collect();
        assert!(executor.try_step(&Vec::from_iter(executor.slots().map(|slot| (slot, Move::WAIT)))));
        bonuses
    };
    (0..steps).map(step).collect()
}

fn ungated(scores: Delivery) -> GuidanceSettings {
    GuidanceSettings { scores, no_gate: true, ..on_cpu() }
}

/// The scorer runs, and the back end decides on how many.
fn without_budget() -> GuidanceSettings {
    GuidanceSettings { budget: None, gate_threshold: Some(0.5), ..on_cpu() }
}

#[test]
fn with_a_shut_gate_every_agent_keeps_the_pilots_order() {
    let instance = scene(Scene::Rooms2d, 150, Moves::Straight);
    let moves =
        |settings: GuidanceSettings| run(&mut Guide::new(&settings, &instance).unwrap(), &mut executor(&instance), 20);
    let pilot = moves(GuidanceSettings { guidance: Mode::Pilot, ..on_cpu() });
    for scores in [Delivery::Fresh, Delivery::Cached] {
        assert_eq!(moves(GuidanceSettings { scores, gate_threshold: Some(1.0), ..on_cpu() }), pilot);
        assert_ne!(moves(ungated(scores)), pilot);
    }
}

#[test]
fn an_idle_scorer_runs_only_on_request() {
    let instance = scene(Scene::Rooms2d, 150, Moves::Straight);
    let runs = |is_scorer_idle: bool, settings: GuidanceSettings| {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, Weights { is_scorer_idle, ..Weights::random(1) }.to_bytes(Dtype::F16).unwrap()).unwrap();
        let settings = GuidanceSettings { weights: Some(file.path().into()), ..settings };
        let mut guide = Guide::new(&settings, &instance).unwrap();
        run(&mut guide, &mut executor(&instance), 3);
        guide.stats().refreshes > 0
    };
    let default = GuidanceSettings { budget: None, ..on_cpu() };
    assert_eq!([false, true].map(|is_idle| runs(is_idle, default.clone())), [true, false]);
    for asking in [
        on_cpu(),
        without_budget(),
        GuidanceSettings { score_all: true, ..default.clone() },
        GuidanceSettings { refresh_interval: Some(1), ..default.clone() },
        GuidanceSettings { tau: 0.5, ..default.clone() },
        GuidanceSettings { wait_margin: 1.0, ..default.clone() },
        GuidanceSettings { groups: [2, 2, 1], ..default.clone() },
        GuidanceSettings { scores: Delivery::Cached, ..default },
    ] {
        assert!(runs(true, asking));
    }
}

#[test]
fn cached_bonuses_come_after_the_latency_and_go_after_their_time_to_live() {
    let settings =
        GuidanceSettings { latency: 2, refresh_interval: Some(5), time_to_live: Some(2), ..ungated(Delivery::Cached) };
    let (cached, pilot) =
        (bonuses_at_rest(&settings, 10), bonuses_at_rest(&GuidanceSettings { guidance: Mode::Pilot, ..on_cpu() }, 10));
    assert_eq!(
        Vec::from_iter(cached.iter().zip(&pilot).map(|(one, other)| u8::from(one != other))),
        [0, 0, 1, 1, 0, 0, 0, 1, 1, 0]
    );
}

#[test]
fn a_cached_bonus_lapses_when_its_agent_moves() {
    let instance = scene(Scene::Rooms2d, 150, Moves::Straight);
    let [mut cached, mut pilot] = [ungated(Delivery::Cached), GuidanceSettings { guidance: Mode::Pilot, ..on_cpu() }]
        .map(|settings| Guide::new(&settings, &instance).unwrap());
    let (mut executor, mut kept) = (executor(&instance), 0);
    for _ in 0..20 {
        let mut twin = executor.clone();
        advise(&mut cached, &mut executor, 0.0);
        advise(&mut pilot, &mut twin, 0.0);
        for slot in executor.slots().filter(|&slot| executor.bonus(slot) != twin.bonus(slot)) {
            assert_eq!(executor.last_move(slot), Move::WAIT);
            kept += 1;
        }
        executor.step();
    }
    assert!(kept > 0 && pilot.stats().refreshes == 0 && pilot.stats().ranked > 0);
}

#[test]
fn open_space_is_guided_only_now_and_then() {
    let guided_steps = |moves| {
        let instance = scene(Scene::Gates3d, 1000, moves);
        let (mut guide, mut executor) = (Guide::new(&on_cpu(), &instance).unwrap(), executor(&instance));
        let is_guided = |_: &u32| {
            advise(&mut guide, &mut executor, 0.0);
            let has_bonus = executor.slots().any(|slot| !executor.bonus(slot).is_none());
            executor.step();
            has_bonus
        };
        (0..8).filter(is_guided).count()
    };
    assert_eq!([guided_steps(Moves::Diagonal), guided_steps(Moves::Straight)], [2, 8]);

    let (instance, stop) = (scene(Scene::Gates3d, 1000, Moves::Diagonal), crate::support::stop::Stop::default());
    let instance = instance.with_kind(crate::world::ProblemKind::Lifelong);
    let fields = crate::distance::Distances::changing(&instance, Default::default(), None, 1 << 30, &stop);
    let mut lifelong = Executor::new(fields.unwrap().unwrap().into(), Default::default(), 1);
    for _ in 0..4 {
        assert!(!super::pace::is_due(&lifelong));
        lifelong.step();
    }
}

#[test]
fn the_network_runs_in_each_guided_step_of_a_large_population_in_open_space() {
    // Every eighteenth step is guided.
    let instance = scene(Scene::Warehouse3d, 4400, Moves::Diagonal);
    let mut executor = Executor::new(Arc::new(Distances::shared(&instance, true, 1 << 22)), Default::default(), 1);
    let mut guide = Guide::new(&without_budget(), &instance).unwrap();
    run(&mut guide, &mut executor, 36);
    assert_eq!(guide.stats().refreshes, 2);
}

#[test]
fn a_cpu_guides_a_large_population_once_agents_rest_and_scores_it_less_often() {
    // A block of agents crosses the map, but for its first few, which begin on their goals.
    let counts = |settled: u32, settings: &GuidanceSettings| {
        let task = |agent: u32| {
            let (x, y) = (agent % 100, agent / 100);
            let goal = if agent < settled { [x, y, 0] } else { [99 - x, 120 - y, 0] };
            crate::Task { start: [x, y, 0], goal }
        };
        let grid = crate::Grid::new([100, 121, 1]).unwrap();
        let instance = Instance::new(grid, (0..5096).map(task).collect(), Moves::Straight).unwrap();
        let (mut guide, mut executor) = (Guide::new(settings, &instance).unwrap(), executor(&instance));
        run(&mut guide, &mut executor, 1);
        let is_guided = guide.stats().ranked > 0;
        run(&mut guide, &mut executor, 16);
        (is_guided, guide.stats().refreshes)
    };
    let settings = without_budget();
    assert_eq!(counts(99, &settings), (false, 0));
    assert!(counts(100, &settings).0);
    assert_eq!(counts(1000, &settings), (true, 9));
    assert_eq!(counts(0, &GuidanceSettings { refresh_interval: Some(4), ..settings }), (true, 5));
}

#[test]
fn the_budget_the_threshold_and_its_relaxation_decide_what_is_admitted() {
    let instance = scene(Scene::Rooms2d, 150, Moves::Straight);
    let stats = |settings: GuidanceSettings, relaxation| {
        let mut guide = Guide::new(&settings, &instance).unwrap();
        advise(&mut guide, &mut executor(&instance), relaxation);
        guide.stats()
    };
    assert_eq!(stats(GuidanceSettings { budget: Some(7), ..on_cpu() }, 0.0).scored, 7);
    assert!(stats(GuidanceSettings { score_all: true, ..on_cpu() }, 0.0).scored >= 145);
    let [shut, relaxed] =
        [0.0, 1.0].map(|relaxation| stats(GuidanceSettings { gate_threshold: Some(1.0), ..on_cpu() }, relaxation));
    assert!(shut.proposals > 0);
    assert_eq!([shut.accepted, relaxed.accepted], [0, shut.proposals]);
}

#[test]
fn free_running_scores_come_into_force_once_the_worker_is_done() {
    let instance = scene(Scene::Forest2d, 80, Moves::Straight);
    let settings = GuidanceSettings { scores: Delivery::FreeRunning, score_all: true, ..on_cpu() };
    let (mut guide, mut executor) = (Guide::new(&settings, &instance).unwrap(), executor(&instance));
    run(&mut guide, &mut executor, 1);
    let is_in_force = |_| {
        std::thread::sleep(std::time::Duration::from_millis(1));
        advise(&mut guide, &mut executor, 0.0);
        guide.stats().refreshes > 0
    };
    assert!((0..60_000).any(is_in_force));
}

#[test]
fn weights_are_read_as_they_were_written() {
    let embedded = Weights::embedded().unwrap();
    assert!(embedded.to_bytes(Dtype::F16).unwrap() == EMBEDDED);
    let weights = Weights::random(1);
    assert_eq!(Weights::from_bytes(&weights.to_bytes(Dtype::F32).unwrap()).unwrap(), weights);
}

#[test]
fn weights_of_version_1_open() {
    let bytes = zstd::decode_all(&include_bytes!("../../../tests/fixtures/weights-v1.safetensors.zst")[..]).unwrap();
    let weights = Weights::from_bytes(&bytes).unwrap();
    assert_eq!((weights.threshold, weights.get("score.direct.weight").values[Feature::Regret as usize]), (0.5, -1.0));
    let mut added = weights
        .get("score.candidate.weight")
        .values
        .chunks(48)
        .flat_map(|row| &row[32..])
        .chain(&weights.get("intention.weight").values);
    assert!(added.all(|&value| value == 0.0), "they ignore the features that came later");
}

#[test]
fn weights_of_version_2_open() {
    let bytes = zstd::decode_all(&include_bytes!("../../../tests/fixtures/weights-v2.safetensors.zst")[..]).unwrap();
    let weights = Weights::from_bytes(&bytes).unwrap();
    let stored = [("score.direct.weight", 47), ("intention.weight", 17), ("rest.routes.weight", 7)];
    assert_eq!(stored.map(|(name, place)| weights.get(name).values[place]), [-1.0, 0.25, 2.0]);
    assert_eq!(weights, weights.without_steering());
}

#[test]
fn faulty_weights_are_refused_with_their_fault() {
    let changed = |change: &dyn Fn(&mut Weights)| {
        let mut weights = Weights::random(1);
        change(&mut weights);
        weights.to_bytes(Dtype::F32).unwrap()
    };
    let sound = changed(&|_| {});
    let mut other_shape = sound.clone();
    other_shape[sound.windows(9).position(|text| text == b"hidden=64").unwrap() + 7] = b'9';
    let cases = [
        (sound[..sound.len() - 1].to_vec(), "not a whole safetensors file"),
        (Vec::new(), "not a whole safetensors file"),
        (other_shape, "shape is \"hidden=94"),
        (
            changed(&|weights| weights.tensors.get_mut("agent.bias").unwrap().values[3] = f32::NAN),
            "agent.bias holds NaN",
        ),
        (changed(&|weights| drop(weights.tensors.remove("gate.out.weight"))), "gate.out.weight is missing"),
        (changed(&|weights| weights.threshold = 2.0), "threshold"),
    ];
    for (bytes, fault) in cases {
        let error = Weights::from_bytes(&bytes).unwrap_err().to_string();
        assert!(error.contains(fault), "{error}");
    }
}
