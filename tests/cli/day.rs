//! Agents that come and go: the column `depart`, `--vanish` and `--report`.

use serde_json::json;

use crate::common::Folder;

pub const SOLVE: &str = "solve -m a.map -i a.csv --moves 4";

/// A task is `[start x, start y, goal x, goal y, depart]`.
pub fn day(rows: &[&str], tasks: &[[u32; 5]]) -> Folder {
    let folder = Folder::new();
    folder.instance("a", rows, &[]);
    let row = |task: &[u32; 5]| task.map(|number| number.to_string()).join(",") + "\n";
    folder
        .write("a.csv", format!("start_x,start_y,goal_x,goal_y,depart\n{}", String::from_iter(tasks.iter().map(row))));
    folder
}

/// Flights between the corners of a floor, two in each step.
pub fn busy_day() -> Folder {
    let corners = [[0, 0], [11, 0], [0, 7], [11, 7]];
    let flight = |number: usize| {
        let ([sx, sy], [gx, gy]) = (corners[number % 4], corners[(number + 1 + number / 4 % 3) % 4]);
        [sx, sy, gx, gy, number as u32 / 2]
    };
    day(&["............"; 8], &Vec::from_iter((0..120).map(flight)))
}

#[test]
fn agents_share_a_start_and_a_goal_in_turn_and_pay_from_their_departures() {
    let folder = day(&["...."], &[[0, 0, 3, 0, 5], [0, 0, 3, 0, 5], [1, 0, 1, 0, 100_000_000]]);
    let summary = folder.expect(0, &format!("{SOLVE} --vanish -o p.csv --report r.csv --json")).json();
    assert_eq!((&summary["soc"], &summary["makespan"]), (&json!(7.0), &json!(100_000_000)));
    assert_eq!((&summary["soc_lower_bound"], &summary["flights"]["delay"]["max"]), (&json!(6.0), &json!(1.0)));
    assert_eq!(
        folder.text("r.csv"),
        "agent,depart,entered,arrived,cost,shortest,delay\n0,5,5,8,3,3,0\n1,5,6,9,4,3,1\n2,100000000,100000000,100000000,0,0,0\n"
    );
    assert!(folder.text("p.csv").starts_with("agent,t,x,y,z\n0,5,0,0,0\n0,6,1,0,0\n0,7,2,0,0\n0,8,3,0,0\n1,6,0,0,0\n"));
    folder.expect(2, SOLVE).says(&["is also that of line 2", "--vanish"]);
    folder.expect(2, &format!("{SOLVE} --vanish -o p.npy")).says(&["come and go"]);
}

#[test]
fn each_format_that_holds_a_day_gives_the_same_audit_and_picture() {
    let folder = busy_day();
    let soc = folder.expect(0, &format!("{SOLVE} --vanish -o p.gplan --json")).json()["soc"].clone();
    assert_eq!(folder.expect(0, "audit p.gplan --json").json()["soc"], soc);
    folder.expect(0, "view p.gplan -o p.png --pixels 100");
    for name in ["p.csv", "p.yaml"] {
        folder.expect(0, &format!("export p.gplan -o {name}"));
        let instance = "-m a.map -i a.csv --moves 4 --vanish";
        assert_eq!(folder.expect(0, &format!("audit {name} {instance} --json")).json()["soc"], soc);
        folder.expect(0, &format!("view {name} {instance} -o q.png --pixels 100"));
        assert_eq!(folder.bytes("p.png"), folder.bytes("q.png"));
    }
    assert_eq!(folder.expect(0, "solve -m p.gplan --json").json()["soc"], soc);
}

#[test]
fn the_audit_finds_an_early_entry_and_an_entry_onto_an_agent_that_has_not_vanished_yet() {
    let folder = day(&["..."], &[[0, 0, 1, 0, 1], [1, 0, 2, 0, 2]]);
    for (rows, kind) in
        [("0,0,0,0\n0,1,1,0\n1,2,1,0\n1,3,2,0", "wrong_entry"), ("0,1,0,0\n0,2,1,0\n1,2,1,0\n1,3,2,0", "vertex")]
    {
        folder.write("p.csv", format!("agent,t,x,y\n{rows}\n"));
        let report = folder.expect(1, "audit p.csv -m a.map -i a.csv --vanish --json").json();
        assert_eq!((&report["violations"][kind], report["first_violations"].as_array().unwrap().len()), (&json!(1), 1));
    }
    folder.write("p.csv", "agent,t,x,y\n1,3,1,0\n1,4,2,0\n");
    let report = folder.expect(1, "audit p.csv -m a.map -i a.csv --vanish --json").json();
    assert_eq!((&report["valid"], &report["at_goal"], &report["soc"]), (&json!(true), &json!(1), &json!(5.0)));
}

#[test]
fn agents_that_cannot_pass_in_a_corridor_take_turns_off_the_map() {
    let folder = day(&["......"], &[[0, 0, 5, 0, 0], [5, 0, 0, 0, 1], [0, 0, 5, 0, 2], [5, 0, 0, 0, 2]]);
    folder.expect(0, &format!("{SOLVE} --vanish"));
    // Without --vanish, the one that goes deepest must enter first.
    day(&["......"], &[[0, 0, 2, 0, 0], [0, 0, 5, 0, 9]]).expect(0, SOLVE);
}

#[test]
fn a_parked_agent_makes_way_for_one_that_enters_on_its_goal() {
    let folder = day(&["....", "...."], &[[0, 0, 1, 0, 0], [1, 0, 3, 1, 20]]);
    folder.expect(0, &format!("{SOLVE} --report r.csv"));
    assert!(folder.text("r.csv").contains("\n1,20,21,24,4,3,1\n"), "{}", folder.text("r.csv"));
}

#[test]
fn departures_of_zero_change_nothing_and_any_plan_has_a_report() {
    let folder = day(&["...", "..."], &[[0, 0, 2, 0, 0], [2, 1, 0, 1, 0]]);
    folder.expect(0, &format!("{SOLVE} -o p.txt --report r.csv"));
    assert_eq!(
        folder.text("r.csv"),
        "agent,depart,entered,arrived,cost,shortest,delay\n0,0,0,2,2,2,0\n1,0,0,2,2,2,0\n"
    );
}

#[test]
fn a_faulty_departure_is_named() {
    let folder = day(&["..."], &[]);
    for (word, cause) in
        [("-1", "negative"), ("08:30", "not a whole number"), ("", "missing"), ("1700000000", "start of the day")]
    {
        folder.write("a.csv", format!("start_x,start_y,goal_x,goal_y,Departure\n0,0,2,0,{word}\n"));
        folder.expect(2, SOLVE).says(&["line 2", "the departure", cause]);
    }
    folder.expect(0, &format!("{SOLVE} --ignore departure"));
}

#[test]
fn a_day_is_the_same_on_any_threads_and_after_any_break() {
    let folder = busy_day();
    folder.write("z.toml", "[[zone]]\nfrom = [4, 2]\nto = [7, 5]\nclosed = [30, 50]\n");
    let solve = format!("{SOLVE} --vanish --zones z.toml");
    folder.expect(0, &format!("{solve} --threads 1 -o whole.gplan"));
    for steps in [1, 7, 25, 40, 61] {
        folder.expect(1, &format!("{solve} --checkpoint run --max-steps {steps}"));
    }
    folder.expect(0, &format!("{solve} --checkpoint run -o parts.gplan")).says(&["resuming at step 61\n"]);
    assert!(folder.bytes("whole.gplan") == folder.bytes("parts.gplan"));
    folder.expect(2, &format!("{SOLVE} --vanish --checkpoint run")).says(&["cannot resume"]);
}

#[test]
fn a_plan_and_a_checkpoint_of_version_3_open() {
    let folder = busy_day();
    folder.write("p.gplan", include_bytes!("../fixtures/plan-v3.gplan"));
    let report = folder.expect(0, "audit p.gplan --json").json();
    assert_eq!((&report["soc"], &report["steps"]), (&json!(11.0), &json!(9)));
    folder.expect(0, "export p.gplan --format waypoints -o -").says(&["\n0,1,1,3,0\n"]);
    std::fs::create_dir(folder.path("run")).unwrap();
    folder.write("run/guardpibt.state", include_bytes!("../fixtures/checkpoint-v3.state"));
    folder.expect(0, &format!("{SOLVE} --vanish --memory 1 --checkpoint run")).says(&["resuming at step 20"]);
}
