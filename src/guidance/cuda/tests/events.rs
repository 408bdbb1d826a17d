//! Guided runs on the device: whatever happens to the executor, the run goes on rightly.

use super::*;
use crate::guidance::Guide;
use crate::guidance::in_use::BackendInUse;
use crate::guidance::settings::BackendChoice;
use crate::guidance::tests::run;
use crate::pibt::Slot;
use crate::scenes::Scene;
use crate::world::Move;

/// Something that happens between two steps.
type Event<'a> = &'a dyn Fn(&mut Guide, &mut Executor);

/// The network never runs after the first step, so that both back ends must agree exactly.
fn pilot_only() -> GuidanceSettings {
    let rare = GuidanceSettings { refresh_interval: Some(1 << 20), budget: Some(1), ..GuidanceSettings::default() };
    GuidanceSettings { no_flow: true, backend: BackendChoice::Cpu, ..rare }
}

pub(super) fn guide(settings: &GuidanceSettings, instance: &Instance) -> Guide {
    let weights = Weights::embedded().unwrap();
    let in_use = BackendInUse::on(Box::new(gpu(&weights)), Some(weights.clone()));
    Guide::with_backend(settings, instance, (&weights, String::new()), in_use)
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn the_copy_on_the_device_follows_all_that_happens_to_the_executor() {
    let instance = scattered([14, 9, 1], 15, 30, Moves::Straight, 1);
    let story = |new_guide: &dyn Fn() -> Guide| {
        let (mut guide, mut executor) = (new_guide(), exact(&instance));
        let mut moves = run(&mut guide, &mut executor, 2);
        let earlier = executor.state().clone();
        let events: [Event; 6] = [
            &|_, executor| executor.step(),
            &|_, executor| assert!(executor.try_step(&Vec::from_iter(executor.slots().map(|slot| (slot, Move::WAIT))))),
            &|_, executor| executor.restore(&earlier),
            &|_, executor| {
                executor.set_progress(Slot(0), crate::pibt::Progress { stuck: 9, ..executor.progress(Slot(0)) })
            },
            &|_, executor| executor.replace_fields(Distances::of_every_kind(&instance).remove(1).1.into()),
            &|guide, executor| {
                let (counts, record) = (guide.stats(), guide.record(executor).unwrap());
                *guide = new_guide();
                guide.restore(counts, Some(record));
            },
        ];
        for event in events {
            event(&mut guide, &mut executor);
            moves.extend(run(&mut guide, &mut executor, 2));
        }
        (moves, guide.stats().ranked, guide.backend())
    };
    let (moves, ranked, _) = story(&|| Guide::new(&pilot_only(), &instance).unwrap());
    assert_eq!(story(&|| guide(&pilot_only(), &instance)), (moves, ranked, "cuda"));
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn both_back_ends_guide_the_same_steps_and_agents_and_a_gpu_scores_more_of_them() {
    let scored = GuidanceSettings { gate_threshold: Some(0.5), ..GuidanceSettings::default() };
    let on_cpu = GuidanceSettings { backend: BackendChoice::Cpu, no_flow: true, ..scored };
    // Open space, where only the second step is guided, and a crowd.
    for (scene, moves, steps) in [(Scene::Warehouse3d, Moves::Diagonal, 2), (Scene::Rooms2d, Moves::Straight, 1)] {
        let (grid, tasks) = scene.build(400, 1).unwrap();
        let instance = Instance::new(grid, tasks, moves).unwrap();
        let [cpu, gpu] = [Guide::new(&on_cpu, &instance).unwrap(), guide(&on_cpu, &instance)].map(|mut guide| {
            run(&mut guide, &mut exact(&instance), steps);
            guide.stats()
        });
        assert_eq!((gpu.ranked, gpu.contested), (cpu.ranked, cpu.ranked), "{scene}");
        assert!((1..400).contains(&gpu.ranked) && (cpu.scored..=gpu.contested).contains(&gpu.scored), "{gpu:?}");
        assert!(scene == Scene::Warehouse3d || gpu.scored > cpu.scored, "{gpu:?} against {cpu:?}");
    }
}
