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
