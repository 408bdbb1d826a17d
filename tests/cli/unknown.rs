//! Nothing that may matter is read past: unknown keys and columns, heights, metres and repeats.

use serde_json::{Value, json};

use crate::common::Folder;
use crate::inputs::npy;

const AGENT: &str = "start: [0, 0], goal: [4, 0]";
const MAP: &str = "map: {dimensions: [5, 2], obstacles: [[2, 0]]}";

/// A folder with a map of 5×2 and one task, which costs 6 as it must go round an obstacle.
pub fn folder() -> Folder {
    let folder = Folder::new();
    folder.instance("a", &["..@..", "....."], &[[0, 0, 4, 0]]);
    folder
}

#[track_caller]
pub fn solved(folder: &Folder, flags: &str) -> Value {
    folder.expect(0, &format!("solve {flags} --moves 4 --guidance off --json")).json()
}

/// The command is refused with these phrases, and succeeds with the flags of its hint.
#[track_caller]
fn check_ignorable(folder: &Folder, command: &str, phrases: &[&str]) {
    let refusal = folder.expect(2, command);
    refusal.says(phrases);
    let flags = refusal.stderr.rsplit_once(", pass ").unwrap().1;
    folder.expect(0, &format!("{command} {flags}")).says(&["ignored \""]);
}

#[test]
fn a_key_that_could_change_the_problem_is_refused_by_name() {
    let folder = folder();
    for (extra, of_agent, phrases) in [
        ("dynamic_obstacles: {cart: [{t: 0, x: 1, y: 1}]}", "", ["\"dynamic_obstacles\"", "moving obstacles"]),
        ("obstacles: [[1, 1]]", "", ["line 3: \"obstacles\"", "belongs under `map`"]),
        ("robots: {common: {maxSpeed: 2}}", "", ["\"robots\"", "maxSpeed: 2"]),
        ("puddles: [[1, 1], [0, 0]]", "", ["\"puddles\"", "may matter"]),
        ("people: [{x: 1, y: 1}]", "", ["\"people\"", "x: 1"]),
        ("roadmap: {edges: [[a, b]]}", "", ["\"roadmap\"", "graphs"]),
        ("resolution: 0.5", "", ["line 3: \"resolution\"", "0.5"]),
        ("origin: [1, 1]", "", ["\"origin\"", "may matter"]),
        ("units: m", "", ["\"units\"", "may matter"]),
        ("keep_out: |-\n  .#...\n  .....", "", ["\"keep_out\"", "second map"]),
        ("", "radius: 1.5", ["line 2: \"radius\"", "1.5"]),
        ("", "start_time: 4", ["\"start_time\"", "may matter"]),
        ("", "potentialGoals: [[3, 0]]", ["\"potentialGoals\"", "assignment"]),
        ("", "home: [1, 1]", ["\"home\"", "may matter"]),
        ("", "stops: [dock, bay]", ["\"stops\"", "dock"]),
        ("", "can_wait: false", ["\"can_wait\"", "false"]),
    ] {
        folder.write("b.yaml", format!("{MAP}\nagents: [{{{AGENT}, {of_agent}}}]\n{extra}"));
        check_ignorable(&folder, "solve -m b.yaml --guidance off", &phrases);
    }
    folder.write("b.txt", "map_file=a.map\ndwell=2\n0,0,4,0\n");
    check_ignorable(&folder, "solve -m b.txt", &["line 2: \"dwell\""]);
    folder.write("b.yaml", format!("{}\nagents: [{{{AGENT}}}]", MAP.replace("[2, 0]", "[2, 1]")));
    folder.expect(2, "solve -m a.map -i b.yaml").says(&["b.yaml", "(2, 1), which is free"]);
    folder.write("b.yaml", format!("{MAP}\nagents: [{{start: [1, 1, 0], goal: [4, 1, 1]}}]"));
    folder.expect(2, "solve -m b.yaml").says(&["headings are not supported"]);
}

#[test]
fn a_column_that_could_change_the_problem_is_refused_by_name() {
    let folder = folder();
    for (titles, values, phrase) in [
        ("Goal heading", "90", "line 3: \"Goal heading\""),
        ("takeoff_time", "08:30", "\"takeoff_time\""),
        ("dwell,min_separation", "3,2 m", "\"dwell\", \"min_separation\""),
        ("facing", "north", "\"facing\""),
        ("$(reboot); -x", "1", "--ignore reboot_x\n"),
        ("", "7", "\"column5\""),
    ] {
        folder.write("b.csv", format!("sx,sy,gx,gy,{titles}\n0,0,4,0,\n1,0,3,0,{values}\n"));
        check_ignorable(&folder, "solve -m a.map -i b.csv --guidance off", &[phrase]);
    }
    for size in ["5 2", "0 0"] {
        folder.write("b.scen", format!("version 1\n0 a.map {size} 0 0 4 0 4.8 7\n"));
        check_ignorable(&folder, "solve -m a.map -i b.scen --guidance off", &["line 2: \"column10\""]);
    }
    folder.write("b.3dmap", "voxel 2 2 2\n");
    folder.write("b.3dscen", "version 1\nb.3dmap\n0 0 0 1 1 1 1.7 1 50\n");
    check_ignorable(&folder, "solve -m b.3dmap -i b.3dscen --guidance off", &["line 3: \"column9\""]);
    folder.write("p.csv", "agent,t,x,y,layer\n0,0,0,0,2\n");
    check_ignorable(&folder, "audit p.csv -m a.map", &["line 2: \"layer\""]);
    folder.write("p.yaml", "schedule: {a: [{x: 0, y: 0, t: 0, yaw: 2}]}");
    check_ignorable(&folder, "audit p.yaml -m a.map", &["\"yaw\""]);
}

#[test]
fn harmless_keys_and_columns_are_passed_over_and_reported() {
    let folder = folder();
    let extras = "description: yard 3\ndynamic_obstacles: {}\nmetadata: {size: 3}";
    folder.write("b.yaml", format!("{MAP}\nagents: [{{{AGENT}, color: [255, 0, 0], speed: 1}}]\n{extras}"));
    let summary = solved(&folder, "-m b.yaml");
    assert_eq!(summary["soc"], 6.0);
    assert_eq!(
        summary["input"]["ignored_keys"],
        json!(["color", "speed", "description", "dynamic_obstacles", "metadata"])
    );
    folder.write(
        "b.csv",
        ",bucket,map,width,height,sx,sy,gx,gy,length,Task ID,owner,\n0,1,a.map,5,2,0,0,4,0,4.8,17,Ana,\n",
    );
    assert_eq!(solved(&folder, "-m a.map -i b.csv")["soc"], 6.0);
}

#[test]
fn an_array_of_heights_is_no_map() {
    let folder = folder();
    let with = |one: f32, other: f32| [0.0, 0.0, one, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, other].map(f32::to_le_bytes);
    for (one, other) in [(12.5, 30.0), (1.0, 2.0), (300.0, 400.0), (0.1, 0.9), (-2.0, -3.0)] {
        folder.write("b.npy", npy("<f4", false, "2, 5", with(one, other).as_flattened()));
        folder.expect(2, "solve -m b.npy -N 1").says(&["b.npy", "heights", "array != 0"]);
    }
    folder.write("b.npy", npy("<f4", false, "2, 5", with(f32::NAN, 1.0).as_flattened()));
    assert_eq!(solved(&folder, "-m b.npy -i a.scen")["soc"], 6.0);
    // An occupancy grid of ROS.
    folder.write("b.npy", npy("|i1", false, "2, 5", &[0, 0, 255, 0, 0, 0, 0, 0, 0, 100]));
    assert_eq!(solved(&folder, "-m b.npy -i a.scen")["soc"], 6.0);
}

#[test]
fn whole_metres_are_not_taken_for_cells() {
    let folder = Folder::new();
    folder.write("site.pgm", [&b"P5 12 8 255 "[..], &[254; 96]].concat());
    folder.write("site.yaml", "image: site.pgm\nresolution: 0.5\norigin: [-1, -1, 0]\nfree_thresh: 0.2");
    let command = "solve -m site.yaml -i b.csv --guidance off --format txt -o -";
    let (as_cells, as_metres) = ("starts=(1,1),\ngoals=(4,2),", "starts=(4,3),\ngoals=(10,1),");
    folder.write("b.csv", "start_x,start_y,goal_x,goal_y\n1,1,4,2\n");
    folder.expect(2, command).says(&["both as cells and as metres", "--task-units"]);
    folder.expect(0, &format!("{command} --task-units cells")).says(&[as_cells]);
    folder.expect(0, &format!("{command} --task-units metres")).says(&[as_metres]);
    folder.write("b.csv", "start_col,start_row,goal_col,goal_row\n1,1,4,2\n");
    folder.expect(0, command).says(&[as_cells]);
    folder.expect(2, &format!("{command} --task-units metres")).says(&["count cells"]);
    folder.write("b.csv", "Start x (m);Start y (m);Goal x (m);Goal y (m)\n1,2;1,4;4;2\n");
    folder.expect(0, command).says(&[as_metres]);
    folder.write("rows.txt", "..\n");
    folder.expect(2, "solve -m rows.txt -i b.csv").says(&["need --cell-size, or a ROS map"]);
    for row in ["-1,1,4,2", "0.5,1,4,2"] {
        folder.write("b.csv", format!("sx,sy,gx,gy\n{row}\n"));
        folder.expect(2, command).says(&["line 2", "--task-units metres"]);
        folder.expect(0, &format!("{command} --task-units metres"));
    }
    // As metres this goal would be off the map.
    folder.write("b.csv", "sx,sy,gx,gy\n1,1,11,7\n");
    folder.expect(0, command).says(&["goals=(11,7),"]);
    folder.expect(2, &format!("{command} --task-units metres")).says(&["(11, 7) in metres is outside"]);
    folder.write("b.yaml", "agents: [{start: [1, 1], goal: [4, 2]}]");
    folder.expect(2, "solve -m site.yaml -i b.yaml").says(&["both as cells and as metres"]);
}

#[test]
fn no_hint_turns_a_day_of_flights_into_a_few() {
    let folder = folder();
    let rows = |row: fn(usize) -> String| (0..40).map(row).collect::<String>();
    folder.write("b.csv", format!("sx,sy,gx,gy\n{}", rows(|flight| format!("{},0,{},1\n", flight % 2, flight % 5))));
    folder.write("c.csv", format!("drone,sx,sy,gx,gy\n{}", rows(|flight| format!("d{},0,0,1,1\n", flight % 2))));
    folder.write("b.scen", rows(|flight| format!("0 a.map 5 2 {} 0 {} 1 0\n", flight % 2, flight % 5)));
    for (tasks, phrase) in [("b.csv", "38 of these 40 rows"), ("b.scen", "38 of these 40 rows"), ("c.csv", "one goal")]
    {
        let refusal = folder.expect(2, &format!("solve -m a.map -i {tasks}"));
        assert!(refusal.stderr.contains(phrase) && !refusal.stderr.contains("--skip-repeats"), "{refusal:?}");
    }
    folder.expect(0, "solve -m a.map -i b.csv --skip-repeats").says(&["Solved for 2 of 40 rows"]);
}

#[test]
fn a_job_file_may_ignore_columns_and_that_reruns_nothing() {
    let folder = folder();
    folder.write("b.csv", "sx,sy,gx,gy,mass,battery\n0,0,4,0,3,90\n");
    let file = |more: &str| format!("maps = [{{ map = 'a.map', scenarios = ['b.csv'] }}]\n{more}");
    folder.write("jobs.toml", file(""));
    folder.expect(2, "batch jobs.toml -o out").says(&["\"mass\", \"battery\""]);
    folder.write("jobs.toml", file("settings.ignore = ['mass', 'battery']"));
    folder.expect(0, "batch jobs.toml -o out").says(&["1 ran here"]);
    folder.write("jobs.toml", file("settings.ignore = ['mass', 'battery', 'other']"));
    folder.expect(0, "batch jobs.toml -o out").says(&["0 ran here"]);
}
