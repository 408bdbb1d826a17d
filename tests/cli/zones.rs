//! `--zones`.

use serde_json::json;

use crate::common::Folder;
use crate::day::day;

const SOLVE: &str = "solve -m a.map -i a.scen --moves 4 --zones z.toml";
const RING: [&str; 3] = [".......", ".@@@@@.", "......."];

fn zoned(rows: &[&str], tasks: &[[u32; 4]], zones: &[&str]) -> Folder {
    let folder = Folder::new();
    folder.instance("a", rows, tasks);
    folder.write(
        "z.toml",
        String::from_iter(zones.iter().map(|zone| format!("[[zone]]\n{}\n", zone.replace("; ", "\n")))),
    );
    folder
}

fn cost(folder: &Folder) -> f64 {
    folder.expect(0, &format!("{SOLVE} --json")).json()["soc"].as_f64().unwrap()
}

#[test]
fn an_agent_goes_round_or_waits_whichever_is_cheaper() {
    for (rule, expected) in [
        ("one_way = '+x'", 6.0),
        ("one_way = '-x'", 10.0),
        ("toll = 0.5", 6.0),
        ("toll = 2", 10.0),
        ("closed = [0, 4]", 8.0),
        ("closed = [0, 40]", 10.0),
        ("closed = [100, 200]", 6.0),
    ] {
        assert_eq!(
            cost(&zoned(&RING, &[[0, 0, 6, 0]], &[&format!("from = [2, 0]; to = [4, 0]; {rule}")])),
            expected,
            "{rule}"
        );
    }
}

#[test]
fn the_audit_counts_what_breaks_each_rule() {
    let folder = zoned(&RING, &[[0, 0, 6, 0]], &["from = [2, 0]; to = [4, 0]; one_way = '-x'; closed = [4, 9]"]);
    folder.expect(0, "solve -m a.map -i a.scen --moves 4 -o p.gplan");
    let report = folder.expect(1, "audit p.gplan --zones z.toml --json").json();
    assert_eq!((&report["violations"]["wrong_way"], &report["violations"]["closed_zone"]), (&json!(2), &json!(1)));
    folder.write("z.toml", "[[zone]]\nfrom = [6, 0]\nto = [6, 0]\nclosed = [50, 60]\n");
    folder.expect(1, "audit p.gplan --zones z.toml").says(&["valid, but not every agent ends on its goal"]);
}

#[test]
fn a_full_room_empties_through_its_door_in_time_and_fills_again() {
    let rows = ["....@........", ".............", "....@........", "....@........"];
    let parked = Vec::from_iter((0..12).map(|agent| [agent % 3, agent / 3, agent % 3, agent / 3]));
    let folder = zoned(&rows, &parked, &["from = [0, 0]; to = [3, 3]; closed = [100, 120]"]);
    let summary = folder.expect(0, &format!("{SOLVE} -o p.npy --json")).json();
    assert!(summary["makespan"].as_u64().unwrap() > 120);
    folder.expect(0, "audit p.npy -m a.map -i a.scen --moves 4 --zones z.toml");
}

#[test]
fn flights_stay_on_the_ground_while_the_whole_map_is_closed() {
    let folder = day(&[".........."; 3], &Vec::from_iter((0..30).map(|flight| [0, flight % 3, 9, 1, flight])));
    folder.write("z.toml", "[[zone]]\nfrom = [0, 0]\nto = [9, 2]\nclosed = [20, 1000000]\n");
    folder.expect(0, "solve -m a.map -i a.csv --vanish --zones z.toml --report r.csv");
    let report = folder.text("r.csv");
    assert!(report.contains("\n0,0,0,9,") && report.contains("\n29,29,10000"), "{report}");
}

#[test]
fn a_task_that_the_zones_make_impossible_is_named_at_once() {
    let against = zoned(&["......"], &[[0, 0, 1, 0], [5, 0, 0, 0]], &["from = [2, 0]; to = [3, 0]; one_way = '+x'"]);
    against.expect(1, SOLVE).says(&["one-way zones leave no way from the start (5, 0) of agent 1"]);
    against
        .expect(2, "lifelong -m a.map -i a.scen --zones z.toml --steps 5")
        .says(&["no way back from (3, 0) to (2, 0)"]);
    for (closes, code) in [(0, 2), (3, 1)] {
        let zone = format!("from = [0, 0]; to = [3, 0]; closed = [{closes}, 9]");
        zoned(&["......"], &[[0, 0, 5, 0]], &[&zone])
            .expect(code, SOLVE)
            .says(&["agent 0 starts at (0, 0), and cannot leave zone 1"]);
    }
    assert_eq!(cost(&zoned(&["......"], &[[0, 0, 5, 0]], &["from = [0, 0]; to = [3, 0]; closed = [4, 9]"])), 5.0);
}

#[test]
fn a_lifelong_fleet_keeps_to_its_zones_and_resumes_exactly() {
    let rows = [".........", ".@@@.@@@.", ".........", ".@@@.@@@.", "........."];
    let zones = [
        "from = [1, 0]; to = [7, 0]; one_way = '+x'",
        "from = [1, 2]; to = [7, 2]; one_way = '-x'; closed = [100, 150]",
    ];
    let (folder, run) = (zoned(&rows, &[], &zones), "lifelong -m a.map -N 6 --moves 4 --zones z.toml");
    let summary = folder.expect(0, &format!("{run} --steps 400 -o whole.gplan --json")).json();
    assert!(summary["late_throughput"].as_f64().unwrap() > 0.3, "{summary}");
    folder.expect(0, "audit whole.gplan");
    for steps in [90, 120] {
        folder.expect(0, &format!("{run} --steps {steps} --checkpoint run"));
    }
    folder.expect(0, &format!("{run} --steps 400 --checkpoint run -o parts.gplan"));
    assert!(folder.bytes("whole.gplan") == folder.bytes("parts.gplan"));
}

#[test]
fn a_faulty_zone_is_named_with_its_line() {
    for (zone, cause) in [
        ("from = [0, 0]; to = [7, 0]; toll = 1", "the corner (7, 0) is outside the map"),
        ("from = [0, 0]; to = [1, 0]", "no rule"),
        ("from = [0, 0]; to = [1, 0]; closed = [9, 3]", "closes at 9, but opens at 3"),
        ("from = [0, 0]; to = [1, 0]; toll = -1", "must be 0 or more"),
        ("from = [0, 0]; to = [1.5, 0]; toll = 1", "units = \"metres\""),
        ("from = [0, 0]; to = [1, 0, 0]; toll = 1", "must both be"),
        ("speed = 2; from = [0, 0]; to = [1, 0]", "unknown field `speed`"),
        ("one_way = 'east'; from = [0, 0]; to = [1, 0]", "`+x`"),
    ] {
        zoned(&RING, &[[0, 0, 6, 0]], &[zone]).expect(2, SOLVE).says(&["z.toml, line", cause]);
    }
}

#[test]
fn a_picture_shows_a_closed_zone_only_while_it_is_closed() {
    let folder = zoned(&RING, &[[0, 0, 6, 0]], &["from = [2, 2]; to = [4, 2]; closed = [2, 4]"]);
    folder.expect(0, &format!("{SOLVE} -o zoned.npy"));
    for (step, is_shown) in [(1, false), (2, true), (4, false)] {
        let [with, without] = ["--zones z.toml", ""].map(|zones| {
            folder.expect(0, &format!("view zoned.npy -m a.map -i a.scen {zones} --step {step} --pixels 100 -o p.png"));
            folder.bytes("p.png")
        });
        assert_eq!(with != without, is_shown, "step {step}");
    }
}
