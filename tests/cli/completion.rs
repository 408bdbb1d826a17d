//! Completion and `--refine`, as `guardpibt solve` reports them.

use crate::common::Folder;

#[test]
fn the_summary_names_the_stage_that_brought_the_last_agent_home() {
    let folder = Folder::new();
    folder.instance("mouth", &["....@@", "......", "....@@"], &[[4, 1, 4, 1], [0, 1, 5, 1]]);
    let solve = "solve -m mouth.map -i mouth.scen --moves 4 --order paper --guidance off --without restart,boost,hold";
    let summary = folder.expect(0, &format!("{solve} --json")).json();
    assert_eq!(summary["completion"]["stages"], serde_json::json!([{ "stage": "repair", "runs": 1, "resolved": 1 }]));
    assert_eq!(summary["soc"], 10.0);
    folder.expect(0, solve).says(&["completion", "repair 1"]);
    folder.expect(1, &format!("{solve},repair,local-search,exchange,global-search")).says(&["PIBT stalled"]);
    folder.expect(2, &format!("{solve},luck")).says(&["luck", "local-search"]);
}

#[test]
fn refinement_ends_by_itself_and_accounts_for_what_it_saves() {
    let solve = |flags: &str| {
        Folder::new().expect(0, &format!("solve --scene maze-2d -N 150 --moves 4 --guidance off --json {flags}")).json()
    };
    let (first, refined) = (solve(""), solve("--refine"));
    let number = |value: &serde_json::Value| value.as_f64().unwrap();
    let saved = ["saved_by_traffic", "saved_by_neighbourhoods"].map(|key| number(&refined["refinement"][key]));
    assert!(first["refinement"].is_null() && saved[1] > 0.0);
    assert_eq!(number(&first["soc"]) - saved[0] - saved[1], number(&refined["soc"]));
}

#[test]
fn a_tight_spot_gets_its_cheapest_plan_by_default() {
    let folder = Folder::new();
    // Two agents pass each other by a bay, which costs 5 + 6 moves. A third has a room of its own.
    folder.instance("bay", &[".....@..", "@@.@@@.."], &[[0, 0, 4, 0], [4, 0, 0, 0], [6, 0, 7, 1]]);
    assert_eq!(folder.expect(0, "solve -m bay.map -i bay.scen --moves 4 --json").json()["soc"], 13.0);
}

#[test]
fn agents_that_can_never_pass_are_named() {
    let folder = Folder::new();
    let check = |rows: &[&str], tasks: &[[u32; 4]], phrases: &[&str]| {
        folder.instance("a", rows, tasks);
        let outcome = folder.expect(1, "solve -m a.map -i a.scen --moves 4 --json");
        assert_eq!(outcome.json()["outcome"], "unsolvable");
        outcome.says(phrases);
    };
    let (open, walled) = (".".repeat(300), format!(".{}.", "@".repeat(298)));
    let tasks = [[0, 0, 0, 0], [5, 0, 200, 0], [9, 0, 100, 0]];
    check(&[&open], &tasks, &["agent 1 at (5, 0) and agent 2 at (9, 0)", "corridor"]);
    check(&[&open, &walled, &open], &tasks, &["agent 0 at (0, 0)", "agent 2 at (9, 0)", "ring"]);
    let full_block = [[5, 0, 5, 0], [0, 0, 1, 0], [1, 0, 0, 0], [0, 1, 0, 1], [1, 1, 1, 1], [2, 0, 2, 0]];
    check(&["...@..", "..@@.."], &full_block, &["every arrangement around agent"]);
}

#[test]
fn refinement_plans_again_with_the_steps_that_guidance_left_out() {
    let solve = |flags: &str| Folder::new().expect(0, &format!("solve --scene city-3d -N 1000 --json {flags}")).json();
    let (first, refined) = (solve(""), solve("--refine --without traffic,neighbourhoods"));
    let saved = refined["refinement"]["saved_by_guidance"].as_f64().unwrap();
    assert!(saved > 0.0 && (first["soc"].as_f64().unwrap() - saved - refined["soc"].as_f64().unwrap()).abs() < 1e-6);
    assert_eq!(solve("--refine --without traffic,neighbourhoods,full-guidance")["soc"], first["soc"]);
}
