use super::curriculum::Episode;
use super::gate::{collect, objective};
use super::model::{Model, TrainingStage};
use super::*;
use crate::guidance::GuidanceSettings;
use crate::guidance::pilot::Pilot;
use crate::network::cpu::Cpu;
use crate::network::interface::{Network, Policy};
use crate::network::reference::Reference;
use crate::network::snapshot::Snapshot;
use crate::network::weights::EMBEDDED_LIFELONG;
use crate::solver::Method;

fn recipe(agents: u32, moves: &str) -> Recipe {
    Recipe { agents: Some(agents), moves: Some(moves.into()), ..Recipe::default() }
}

/// A small 2D episode, a few steps in.
fn run(weights: &Weights) -> Rollout {
    let (grid, tasks) = crate::scenes::Scene::Rooms2d.build(60, 1).unwrap();
    let instance = crate::Instance::new(grid, tasks, crate::Moves::Straight).unwrap();
    let mut run = Rollout::new(Episode::new(&instance, Method::Tuned, 1).unwrap(), weights, true);
    (0..3).for_each(|_| run.advance());
    run
}

/// Checks each tensor's slopes against the loss itself, a small step either way along them.
fn check_slopes(
    weights: &Weights,
    trains: impl Fn(&str) -> bool,
    slopes: &model::Slopes,
    loss: impl Fn(&Weights) -> f32,
) {
    for name in weights.tensors.keys() {
        assert_eq!(slopes.contains_key(name), trains(name), "{name}");
    }
    for (name, slopes) in slopes {
        let length = tape::dot(slopes, slopes).sqrt();
        assert!(length > 1e-5, "{name} gets no gradient");
        let moved = |step: f32| {
            let mut weights = weights.clone();
            tape::add_scaled(&mut weights.tensors.get_mut(name).unwrap().values, step / length, slopes);
            loss(&weights)
        };
        // A steep loss gets a shorter step, which keeps clear of its kinks.
        let step = (0.1 / length).min(0.01);
        let measured = (moved(step) - moved(-step)) / (2.0 * step);
        assert!((measured - length).abs() < 0.05 * length + 1e-4, "{name}: {length} by the tape, {measured} measured");
    }
}

#[test]
fn the_trainers_forward_pass_is_the_engines() {
    let weights = Weights::random(1);
    for (size, flow) in [([9, 7, 1], true), ([6, 5, 4], true), ([30, 30, 1], false)] {
        let snapshot = Snapshot::synthetic(size, 24, 2, 1..28, 2);
        let policy = Policy { flow, tau: 80, ..GuidanceSettings::default().policy(24, size, 0.5) };
        let mut model = Model::new(&weights, TrainingStage::Scorer);
        let outputs = model.score(&snapshot, &policy);
        let [gate_logits, _] = model.gate(outputs.states, outputs.embedded);
        for scores in
            [Reference(weights.clone()).scores(&snapshot, &policy), Cpu::new(&weights).scores(&snapshot, &policy)]
        {
            let scores = scores.unwrap();
            for (ours, theirs) in
                [(outputs.logits, scores.logits), (outputs.waiting, scores.waiting), (gate_logits, scores.gate_logits)]
            {
                assert_eq!(model.tape.value(ours).len(), theirs.len());
                assert!(model.tape.value(ours).iter().zip(theirs).all(|(ours, theirs)| (ours - theirs).abs() < 1e-3));
            }
        }
    }
}

#[test]
fn every_tensor_of_the_scorer_gets_the_gradient_of_its_loss() {
    let weights = Weights::random(2);
    let recipe =
        Recipe { rollout_weight: 2.0, default_weight: 0.3, flow_weight: 0.5, waiting_weight: 0.7, ..Recipe::default() };
    let mut run = run(&weights);
    run.ask_pilot(None);
    let snapshot = run.snapshot().unwrap();
    let logits = Cpu::new(&weights).scores(&snapshot, &run.policy).unwrap().logits;
    // A teacher's choices and drawn ones, in turn.
    let choice = |target: usize| {
        let drawn = lesson::log_likelihood(
            &logits[snapshot.candidates(target)],
            &[1, 0],
            lesson::TEMPERATURE,
            &mut Default::default(),
        );
        lesson::LabelledChoice::new(&[1, 0], [1.0, -0.5, 1.0, 0.7][target % 4], (target % 2 == 1).then_some(drawn), 2.0)
    };
    let choices: Vec<_> = (0..snapshot.targets.len()).map(choice).collect();
    let lesson = Lesson { snapshot, policy: run.policy, choices };
    let (losses, slopes) = lesson.slopes(&weights, TrainingStage::Scorer, &recipe);
    assert!(losses.rollout != 0.0);
    let trains = |name: &str| TrainingStage::Scorer.trains(name);
    check_slopes(&weights, trains, &slopes, |weights| {
        let (losses, _) = lesson.slopes(weights, TrainingStage::Scorer, &recipe);
        losses.teacher + 2.0 * losses.rollout + 0.3 * losses.default + 0.5 * losses.flow + 0.7 * losses.waiting
    });
}

#[test]
fn the_trainers_pilot_is_the_engines() {
    let (weights, snapshot) = (Weights::random(6), Snapshot::synthetic([9, 7, 1], 24, 2, 1..9, 2));
    let (mut model, pilot) = (Model::new(&weights, TrainingStage::Pilot), Pilot::new(&Pilot::values(&weights)));
    let scores = model.pilot(&snapshot.candidate_features);
    for (score, features) in model.tape.value(scores).iter().zip(&snapshot.candidate_features) {
        assert!((score - pilot.scores(&[*features])[0]).abs() < 1e-3);
    }
}

#[test]
fn every_tensor_of_the_gate_gets_the_gradient_of_its_loss() {
    let (weights, recipe) =
        (Weights::random(3), Recipe { shift_weight: 0.5, horizon: 4, intervention: 1, ..recipe(60, "4") });
    let curriculum = Curriculum::new(&recipe).unwrap();
    let of_seed = |seed| collect(&weights, &curriculum, &[seed], &recipe).unwrap();
    let groups = (1..20).map(of_seed).find(|groups| !groups.is_empty()).unwrap();
    let slopes = groups[0].slopes(&weights, &recipe).1;
    check_slopes(
        &weights,
        |name| TrainingStage::Gate.trains(name),
        &slopes,
        |weights| groups[0].slopes(weights, &recipe).0,
    );
}

#[test]
fn an_empty_intervention_has_an_advantage_of_exactly_zero() {
    let (run, weights) = (run(&Weights::embedded().unwrap()), Weights::random(4));
    let (everyone, recipe) = (vec![true; run.executor.instance().agents()], Recipe::default());
    let advantage = |members: &[bool]| {
        let objective =
            |network: Option<&mut Cpu>| objective(run.clone(), members, &everyone, network, &recipe).unwrap();
        objective(None) - objective(Some(&mut Cpu::new(&weights)))
    };
    assert_eq!(advantage(&vec![false; everyone.len()]), 0.0);
    assert!(advantage(&everyone) < 0.0, "random advice does harm");
}

#[test]
fn each_stage_changes_its_own_tensors_and_no_other() {
    let folder = tempfile::tempdir().unwrap();
    let recipe = Recipe {
        episodes: Some(4),
        scorer_rounds: Some(1),
        // The gate's output starts at zero, so its query has no slope before the second update.
        gate_rounds: Some(4),
        horizon: 8,
        intervention: 2,
        pilot_rounds: Some(0),
        ..recipe(80, "4")
    };
    let mut trainer = Trainer::open(recipe, folder.path()).unwrap();
    trainer.state.weights = Weights::random(5);
    Pilot::store(&mut trainer.state.weights, &Pilot::values(&Weights::embedded().unwrap()));
    for (stage, rounds) in [(TrainingStage::Scorer, 1), (TrainingStage::Gate, 5)] {
        let before = trainer.state.weights.clone();
        (0..rounds).for_each(|_| drop(trainer.advance().unwrap()));
        for (name, tensor) in &trainer.state.weights.tensors {
            // The direct term is wholly the pilot's, which neither stage moves.
            let moves = stage.trains(name) && name != "score.direct.weight";
            assert_eq!(tensor != before.get(name), moves, "{name} in {stage:?}");
        }
    }
}

#[test]
fn the_steering_phase_changes_only_its_head_and_repeats_on_any_threads() {
    let (pilot_rounds, scorer_rounds, gate_rounds) = (Some(0), Some(0), Some(0));
    let lengths = Recipe { pilot_rounds, scorer_rounds, gate_rounds, steering_rounds: Some(2), ..recipe(30, "4") };
    let recipe = Recipe { from: Some("embedded".into()), episodes: Some(3), ..lengths };
    let [one, three] = [1, 3].map(|threads| {
        let folder = tempfile::tempdir().unwrap();
        let mut trainer = Trainer::open(recipe.clone(), folder.path()).unwrap();
        crate::thread_pool(Some(threads)).unwrap().install(|| trainer.advance().unwrap());
        trainer.state.weights
    });
    let before = Weights::embedded().unwrap();
    assert_eq!(one, three);
    for (name, tensor) in &one.tensors {
        assert_eq!(tensor != before.get(name), name.starts_with("steer."), "{name}");
    }
}

#[test]
fn the_window_phase_changes_only_the_pilot_and_repeats_on_any_threads() {
    let lengths = Recipe { pilot_rounds: Some(0), window_rounds: Some(2), episodes: Some(3), ..recipe(60, "4") };
    let recipe = Recipe { from: Some("embedded".into()), lifelong: true, ..lengths };
    let [one, three] = [1, 3].map(|threads| {
        let folder = tempfile::tempdir().unwrap();
        let mut trainer = Trainer::open(recipe.clone(), folder.path()).unwrap();
        let line = crate::thread_pool(Some(threads)).unwrap().install(|| trainer.advance().unwrap());
        assert!(line.starts_with("windows"), "{line}");
        trainer.state.weights
    });
    assert_eq!(one, three);
    let mut before = Weights::from_bytes(EMBEDDED_LIFELONG).unwrap();
    assert_ne!(one, before);
    Pilot::store(&mut before, &Pilot::values(&one));
    assert_eq!(one, before);
}

#[test]
fn in_some_lifelong_episodes_every_second_goal_is_a_station() {
    let curriculum = Curriculum::new(&Recipe { lifelong: true, ..recipe(30, "4") }).unwrap();
    let episodes = Vec::from_iter((0..12).map(|seed| curriculum.draw(seed).unwrap()));
    let (even, with_stations): (Vec<_>, Vec<_>) = episodes.into_iter().partition(|episode| episode.stations.is_empty());
    assert!(!even.is_empty() && !with_stations.is_empty());
    for episode in with_stations {
        let (stations, mut run) = (episode.stations.clone(), Rollout::new(episode, &Weights::random(1), true));
        let goals = |run: &Rollout| {
            Vec::from_iter(run.executor.agents().map(|agent| run.executor.goal(run.executor.slot(agent)).point))
        };
        let mut changes = 0;
        while !run.is_over() {
            let before = goals(&run);
            run.advance();
            for (old, new) in before.iter().zip(&goals(&run)).filter(|(old, new)| old != new) {
                assert!(stations.contains(old) || stations.contains(new));
                changes += 1;
            }
        }
        assert!(changes > 0);
    }
}

#[test]
fn every_structured_layout_is_a_connected_instance() {
    for seed in 0..200 {
        let (agents, random) = (2 + seed as usize % 7 * 20, &mut crate::support::random::Random::new(seed));
        let (grid, tasks) = layouts::structured(agents, seed % 3 == 0, random).unwrap();
        if !tasks.is_empty() {
            let regions = crate::world::Regions::new(&grid, crate::Moves::Straight);
            let instance = crate::Instance::new(grid, tasks, crate::Moves::Straight).unwrap();
            assert_eq!(crate::solver::cut_off_task(&instance, &regions), None, "seed {seed}");
        }
    }
}

#[test]
fn the_cost_of_a_run_is_the_audits() {
    // The first agent must push the second, which has settled in the corridor, into the bay.
    let tasks = [([0, 1], [6, 1]), ([3, 1], [4, 1])];
    let instance = crate::Instance::from_rows(&["@@@@.@@", "......."], &tasks, crate::Moves::Straight);
    let mut run = Rollout::new(Episode::new(&instance, Method::Tuned, 1).unwrap(), &Weights::random(1), true);
    let (mut recording, mut moves) = (crate::plan::Recording::new(instance.agents()), Vec::new());
    while !run.is_over() {
        run.advance();
        run.executor.last_moves(&mut moves);
        recording.push(&moves).unwrap();
    }
    let report = crate::plan::audit(&instance, &recording).unwrap();
    assert!(report.solved && report.soc > report.sum_of_loss as f64, "some settled agent is pushed");
    assert_eq!(run.cost(), report.soc);
}

#[test]
fn the_curriculum_has_every_move_model_and_a_wide_range_of_crowding() {
    let curriculum = Curriculum::new(&Recipe { agents: Some(40), ..Recipe::default() }).unwrap();
    let instances: Vec<_> = (0..120).map(|seed| curriculum.draw(seed).unwrap().executor.instance().clone()).collect();
    for count in [4, 6, 8, 26] {
        assert!(instances.iter().any(|instance| instance.model().count() == count));
    }
    assert!(instances.iter().any(|instance| instance.model().is_strict()));
    let densities = || instances.iter().map(|instance| instance.agents() as f32 / instance.grid().free_count() as f32);
    assert!(densities().any(|density| density < 0.05) && densities().any(|density| density > 0.3));
}

#[test]
fn episodes_have_strict_diagonals_unless_corners_are_to_be_cut() {
    for cut_corners in [false, true] {
        let (folder, recipe) = (tempfile::tempdir().unwrap(), Recipe { cut_corners, ..recipe(8, "8") });
        let episode = Trainer::open(recipe, folder.path()).unwrap().curriculum.draw(1).unwrap();
        assert_eq!(episode.executor.instance().model().is_strict(), !cut_corners);
    }
}

#[test]
fn episodes_for_the_papers_method_have_its_moves_bound_order_and_cached_scores() {
    let curriculum = Curriculum::new(&Recipe { method: Method::Paper, ..recipe(60, "26") }).unwrap();
    let episode = curriculum.draw(1).unwrap();
    let executor = &episode.executor;
    assert_eq!(executor.instance().moves(), crate::Moves::Diagonal);
    assert_eq!((executor.distances().kind(), executor.settings().order), ("columns", crate::pibt::Order::Paper));

    let weights = Weights::random(1);
    let (mut run, mut network) = (Rollout::new(episode, &weights, true), Cpu::new(&weights));
    let bonuses = |run: &Rollout| Vec::from_iter(run.executor.slots().map(|slot| run.executor.bonus(slot)));
    let mut pilot = run.clone();
    run.advise(Some(&mut network)).unwrap();
    pilot.advise(None).unwrap();
    assert_eq!(bonuses(&run), bonuses(&pilot));
    // Nobody has moved, so all that was scored now applies.
    [&mut run, &mut pilot].into_iter().for_each(|run| run.ask_pilot(None));
    assert_ne!(bonuses(&run), bonuses(&pilot));
}

#[test]
fn calibration_marks_a_scorer_that_does_harm_as_idle() {
    let (pilot_rounds, scorer_rounds, gate_rounds) = (Some(0), Some(0), Some(1));
    let lengths = Recipe { pilot_rounds, scorer_rounds, gate_rounds, episodes: Some(1), ..recipe(60, "4") };
    let folder = tempfile::tempdir().unwrap();
    let mut trainer = Trainer::open(Recipe { horizon: 4, intervention: 1, ..lengths }, folder.path()).unwrap();
    trainer.state.weights = Weights::random(5);
    Pilot::store(&mut trainer.state.weights, &Pilot::values(&Weights::embedded().unwrap()));
    let is_idle = [(); 2].map(|()| {
        trainer.advance().unwrap();
        Weights::read(&trainer.weights_path()).unwrap().0.is_scorer_idle
    });
    assert_eq!(is_idle, [false, true]);
}

#[test]
fn a_run_from_the_embedded_weights_of_an_earlier_release_goes_on_with_its_own() {
    let resumed = |lifelong: bool, inputs: u32| {
        let recipe = Recipe { from: Some("embedded".into()), lifelong, ..recipe(20, "4") };
        let folder = tempfile::tempdir().unwrap();
        TrainingState::new(&recipe, inputs, Weights::random(1))
            .unwrap()
            .write(&folder.path().join(STATE_FILE))
            .unwrap();
        Trainer::open(recipe, folder.path()).map(|trainer| trainer.state.weights)
    };
    // As release 9968862 wrote them.
    assert_eq!(resumed(false, 0x7e6e_9cbb).unwrap(), Weights::random(1));
    assert_eq!(resumed(true, 0x00cf_6b35).unwrap(), Weights::random(1));
    assert!(resumed(true, 1).is_err_and(|error| error.to_string().contains("other maps or starting weights")));
}

#[test]
fn a_state_of_version_1_opens_and_a_damaged_one_does_not() {
    let mut bytes = zstd::decode_all(&include_bytes!("../../tests/fixtures/training-v1.state.zst")[..]).unwrap();
    let state = TrainingState::from_bytes(&bytes).unwrap();
    assert_eq!(state.metrics.len(), 1);
    assert_eq!(state.weights.get("score.out.weight").values.len(), 64);
    assert_eq!(TrainingState::from_bytes(&state.to_bytes().unwrap()).unwrap().weights, state.weights);
    bytes[9000] ^= 1;
    for damaged in [&bytes[..], &bytes[..10], &[]] {
        assert!(TrainingState::from_bytes(damaged).is_err_and(|error| error.to_string().contains("damaged")));
    }
}
