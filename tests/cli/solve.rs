//! `guardpibt solve`.

use std::process::Stdio;

use crate::common::Folder;

#[test]
fn the_json_summary_has_every_promised_key() {
    let summary = Folder::new().expect(0, "solve --scene warehouse-3d -N 300 --json").json();
    let keys = "solved agents at_goal soc soc_lower_bound sum_of_loss makespan objective waits congestion motion_length \
                violations seconds peak_memory_bytes backend guidance settings outcome version weights_sha256";
    for key in keys.split_whitespace() {
        assert!(!summary[key].is_null(), "{key}");
    }
    assert_eq!((&summary["at_goal"], &summary["settings"]["moves"]), (&300.into(), &26.into()));
    assert!(summary["soc"].as_f64() >= summary["soc_lower_bound"].as_f64());
    assert!(summary["guidance"]["ranked"].as_u64() > Some(0));
}

#[test]
fn every_scene_and_move_model_is_solved() {
    let folder = Folder::new();
    for scene in [
        "forest-2d",
        "maze-2d",
        "warehouse-2d",
        "gates-2d",
        "gates-3d",
        "warehouse-3d",
        "city-3d",
        "dense-maze-2d",
        "rooms-2d",
    ] {
        let straight = if scene.ends_with("2d") { "--moves 4" } else { "--moves 6" };
        for model in ["", straight, "--cut-corners --guidance off", "--order paper --guidance off"] {
            folder.expect(0, &format!("solve --scene {scene} -N 60 {model}")).says(&["Solved: 60 of 60", "moves"]);
        }
    }
}

#[test]
fn the_papers_backbone_plans_with_the_column_bound() {
    let folder = Folder::new();
    for scene in ["forest-2d", "gates-3d", "warehouse-3d"] {
        let summary = |heuristic: &str| {
            let flags =
                format!("--order paper --heuristic {heuristic} --guidance off --without true-distances -t 60 --json");
            folder.expect(0, &format!("solve --scene {scene} -N 80 {flags}")).json()
        };
        let (columns, exact) = (summary("columns"), summary("exact"));
        assert_eq!((&columns["fields"], &columns["at_goal"]), (&"columns".into(), &80.into()));
        assert!(columns["soc_lower_bound"].as_f64() < exact["soc_lower_bound"].as_f64(), "{scene}");
    }
}

#[test]
fn the_plan_is_the_same_twice_and_on_any_number_of_threads() {
    let folder = Folder::new();
    let plan = |flags: &str| {
        folder.expect(0, &format!("solve --scene forest-2d -N 1000 --tiles-from 100 -o plan.npy {flags}"));
        folder.bytes("plan.npy")
    };
    let first = plan("--threads 1");
    assert!(first == plan("--threads 1") && first == plan("--threads 3"));
    assert!(first != plan("--guidance off"));
}

#[test]
fn agents_in_a_row_follow_each_other_with_no_wait() {
    let folder = Folder::new();
    folder.instance("row", &["........"], &[[0, 0, 5, 0], [1, 0, 6, 0], [2, 0, 7, 0]]);
    let summary = folder.expect(0, "solve -m row.map -i row.scen --json").json();
    assert_eq!((summary["soc"].as_f64(), summary["waits"].as_u64()), (Some(15.0), Some(0)));
}

#[test]
fn an_unreachable_goal_is_named_before_planning() {
    let folder = Folder::new();
    folder.instance("cut", &[".@."], &[[0, 0, 2, 0]]);
    folder.expect(1, "solve -m cut.map -i cut.scen").says(&["the goal (2, 0) of agent 0 cannot be reached"]);
}

#[test]
fn agents_that_cannot_reverse_their_order_have_no_solution() {
    let folder = Folder::new();
    folder.instance("pipe", &["....."], &[[0, 0, 4, 0], [1, 0, 3, 0], [2, 0, 2, 0]]);
    folder.expect(1, "solve -m pipe.map -i pipe.scen").says(&["there is no solution"]);
}

#[test]
fn an_unsolved_run_keeps_its_valid_partial_plan() {
    let folder = Folder::new();
    let summary = folder.expect(1, "solve --scene maze-2d -N 100 --max-steps 5 --json -o part.gplan").json();
    assert_eq!((&summary["outcome"], &summary["makespan"]), (&"step_limit".into(), &5.into()));
    assert_eq!(folder.expect(1, "audit part.gplan --json").json()["valid"], true);
    assert_eq!(folder.expect(1, "solve --scene maze-2d -t 0.000001 --json").json()["outcome"], "timeout");
}

#[test]
fn a_small_budget_gets_shared_fields_and_a_smaller_one_the_figure_needed() {
    let (folder, command) = (Folder::new(), "solve --scene forest-2d -N 2000 --guidance off --json");
    let [exact, shared] = ["", "--memory 0.125"].map(|flags| folder.expect(0, &format!("{command} {flags}")).json());
    assert_eq!((&exact["fields"], &shared["fields"]), (&"exact".into(), &"shared".into()));
    assert!(shared["soc"].as_f64().unwrap() < 1.03 * exact["soc"].as_f64().unwrap());
    assert!(shared["soc_lower_bound"].as_f64() <= exact["soc_lower_bound"].as_f64());
    folder.expect(2, &format!("{command} --memory 0.01")).says(&[
        "needs 0.1",
        "budget leaves 0.01 GiB",
        "pass --memory 0.14",
    ]);
    folder
        .expect(2, &format!("{command} --memory 0.125 --heuristic exact"))
        .says(&["an exact field for every goal needs"]);
}

#[test]
fn absurd_limits_are_refused() {
    for flag in ["-t 0", "-t nan", "-t inf", "--memory=-1", "--threads 0", "--settled-cost 5000"] {
        Folder::new().expect(2, &format!("solve --scene maze-2d {flag}")).says(&["it must be"]);
    }
}

#[test]
fn a_signal_keeps_the_plan_so_far() {
    for signal in [libc::SIGINT, libc::SIGTERM] {
        let folder = Folder::new();
        let mut command = folder.command("solve --scene gates-2d -N 3000 --moves 4 -v 2 -o part.gplan");
        let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        crate::checkpoints::signal_after_lines(&mut child, 3, signal);
        assert_eq!(child.wait().unwrap().code(), Some(1));
        let report = folder.expect(1, "audit part.gplan --json").json();
        assert!(report["valid"] == true && report["makespan"].as_u64() >= Some(3));
    }
}
