//! Guided runs that read the stand-in's totals or make it fail, so they run one at a time and on no real card.

use super::events::guide;
use super::*;
use crate::guidance::opening::{forget_card, on_checked_card};
use crate::guidance::settings::{BackendChoice, Delivery};
use crate::guidance::tests::run;
use crate::guidance::{Guide, RunLength};
use crate::network::weights::EMBEDDED;
use crate::scenes::Scene;
use crate::support::stop::Stop;

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn a_process_makes_its_context_and_its_check_once_unless_the_card_fails() {
    let instance = scattered([5, 4, 1], 0, 6, Moves::Straight, 1);
    let settings = GuidanceSettings { backend: BackendChoice::Cuda, ..GuidanceSettings::default() };
    let open = |length| Guide::start(EMBEDDED, &settings, &instance, length)?.finish(&Stop::default(), &mut |_| ());
    // Only the check reads anything back.
    let is_checked = |length| {
        let before = stand_in::usage().copied[1];
        assert_eq!(open(length).unwrap().backend(), "cuda");
        stand_in::usage().copied[1] > before
    };
    assert_eq!(
        [RunLength::UntilArrival, RunLength::UntilArrival, RunLength::ENDLESS].map(is_checked),
        [true, false, false]
    );
    for call in [c"cuDevicePrimaryCtxRetain", c"cuModuleLoadData"] {
        stand_in::fail(call, 1);
        on_checked_card(&Weights::embedded().unwrap(), MoveCase::of(&instance), &|| ()).unwrap();
        assert!(!stand_in::disarm(), "{call:?} was called again");
    }

    let mut guide = open(RunLength::UntilArrival).unwrap();
    stand_in::fail(c"kernel", 1);
    run(&mut guide, &mut exact(&instance), 2);
    assert!(stand_in::disarm() && guide.backend() == "cpu");
    assert!(is_checked(RunLength::UntilArrival));
    forget_card();
    assert_eq!((stand_in::usage().device_bytes, stand_in::usage().handles), (0, 0));
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn whichever_call_fails_the_cpu_takes_over_and_nothing_leaks() {
    let instance = scattered([3, 2, 1], 0, 3, Moves::Straight, 3);
    let fresh = GuidanceSettings { no_flow: true, score_all: true, ..GuidanceSettings::default() };
    for settings in [fresh.clone(), GuidanceSettings { scores: Delivery::Cached, ..fresh }] {
        let mut whole = exact(&instance);
        run(&mut guide(&settings, &instance), &mut whole, 2);
        // Launches and allocations are many and alike, so every third stands for its neighbours.
        let few = [
            c"cuMemcpyHtoDAsync_v2",
            c"cuMemcpyDtoHAsync_v2",
            c"cuEventRecord",
            c"cuEventSynchronize",
            c"cuStreamWaitEvent",
        ];
        let many = [c"cuLaunchKernel", c"kernel", c"cuMemAlloc_v2", c"cuMemsetD8Async"].map(|call| (call, 3));
        for (call, stride) in few.map(|call| (call, 1)).into_iter().chain(many) {
            let has_failed = |&nth: &u64| {
                let (mut guide, mut executor) = (guide(&settings, &instance), exact(&instance));
                stand_in::fail(call, nth);
                run(&mut guide, &mut executor, 2);
                let has_failed = stand_in::disarm();
                run(&mut guide, &mut executor, 1);
                assert_eq!(
                    (executor.steps(), guide.backend()),
                    (3, if has_failed { "cpu" } else { "cuda" }),
                    "{call:?} {nth}"
                );
                assert_eq!(
                    guide.fallback().is_some_and(|reason| reason.contains("CUDA failed") && !reason.contains('\n')),
                    has_failed
                );
                drop(guide);
                let usage = stand_in::usage();
                assert_eq!((usage.device_bytes, usage.handles), (0, 0), "after {call:?} {nth}");
                has_failed
            };
            assert!((1..).step_by(stride).take_while(has_failed).count() >= 3, "{call:?}");
        }
    }
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn later_steps_allocate_nothing_and_copy_a_byte_for_each_agent() {
    let (instance, settings) = (scattered([9, 7, 1], 10, 20, Moves::Straight, 2), GuidanceSettings::default());
    let (mut guide, mut executor) = (guide(&settings, &instance), exact(&instance));
    run(&mut guide, &mut executor, 1);
    let (before, counts) = (stand_in::usage(), guide.stats());
    let set_up_bytes = counts.set_up_bytes;
    run(&mut guide, &mut executor, 3);
    let after = stand_in::usage();
    assert_eq!((after.allocations_made, after.copied[0]), (before.allocations_made, before.copied[0] + 3 * 20));
    let counted = [
        guide.stats().bytes_to_device - counts.bytes_to_device,
        guide.stats().bytes_from_device - counts.bytes_from_device,
    ];
    assert_eq!(counted, [0, 1].map(|way| after.copied[way] - before.copied[way]), "the driver counts the same");

    let (counts, fields) = (guide.stats(), Distances::of_every_kind(&instance).remove(1).1);
    let field_bytes: usize = fields.packed().unwrap().labels.iter().map(|piece| piece.len()).sum();
    executor.replace_fields(fields.into());
    run(&mut guide, &mut executor, 1);
    assert!(guide.stats().bytes_to_device > counts.bytes_to_device + field_bytes as u64, "new fields are no set-up");
    assert_eq!(guide.stats().set_up_bytes, set_up_bytes);
}

#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn any_number_of_new_goals_takes_one_copy() {
    let instance = scattered([30, 22, 1], 4, 12, Moves::Straight, 8);
    let mut executor = executor(Distances::of_every_changing_kind(&instance).remove(0).1);
    let (weights, host_state) = (Weights::random(1), &mut HostState::new(64));
    let (mut gpu, agents) = (card(&weights), Vec::from_iter(executor.agents()));
    gpu.load(&executor, Some(&[]), host_state).unwrap();
    executor.set_goals(&Vec::from_iter(agents.iter().map(|&agent| (agent, executor.position(executor.slot(agent))))));
    for (nth, is_made) in [(2, false), (1, true)] {
        stand_in::fail(c"cuMemcpyHtoDAsync_v2", nth);
        let outcome = gpu.apply_goals(&executor, &agents, host_state);
        assert_eq!((stand_in::disarm(), outcome.is_err()), (is_made, is_made), "copy {nth}");
    }
}

/// The fields are left out, as they would take minutes to build. They are never larger than the limit that is added.
#[test]
#[ignore = "needs the stand-in driver: run scripts/test-cuda"]
fn a_million_agents_of_gates_3d_fit_in_4_gib() {
    let (grid, tasks) = Scene::Gates3d.build(1_000_000, 1).unwrap();
    let (instance, mut gpu) = (Instance::new(grid, tasks, Moves::Diagonal).unwrap(), gpu(&Weights::random(1)));
    let size = instance.grid().size();
    let policy = GuidanceSettings::default().policy(1_000_000, size, 0.5);
    gpu.cuda.prepare(cuda::workspace::Needs::of(1_000_000, size, crate::pibt::MAX_CANDIDATES, &policy)).unwrap();
    let _state = DeviceState::new(&gpu.cuda.device, &instance).unwrap();
    let bytes = stand_in::usage().device_bytes;
    println!("a million agents take {} MiB without their fields", bytes >> 20);
    assert!(bytes + crate::distance::SHARED_LIMIT + crate::distance::Prices::bytes(instance.grid()) <= 4 << 30);
}
