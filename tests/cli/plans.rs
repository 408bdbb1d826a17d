//! Plans: each format's exact text, reading it back, and other solvers' files.

use crate::common::Folder;
use crate::inputs::npy;

pub const INSTANCE: &str = "-m bay.map -i bay-even-3.scen --moves 4";

/// Two agents pass at a bay, and a third stays where it is. The plan is in `plan.npy`.
pub fn folder() -> Folder {
    let folder = Folder::new();
    folder.instance("bay", &["@.@.", "...@"], &[[0, 1, 2, 1], [2, 1, 0, 1], [3, 0, 3, 0]]);
    folder.write("bay-even-3.scen", folder.bytes("bay.scen"));
    folder.write("plan.npy", npy("|u1", false, "4, 3", &[14, 13, 13, 10, 12, 13, 16, 12, 13, 14, 13, 13]));
    folder
}

const TXT: &str = "agents=3\nmap_file=bay.map\nsolver=guardpibt\nsolved=1\nsoc=7\nsoc_lb=4\nmakespan=4\nmakespan_lb=2\n\
    sum_of_loss=7\nsum_of_loss_lb=4\ncomp_time=0\nseed=0\nstarts=(0,1),(2,1),(3,0),\ngoals=(2,1),(0,1),(3,0),\nsolution=\n\
    0:(0,1),(2,1),(3,0),\n1:(1,1),(2,1),(3,0),\n2:(1,0),(1,1),(3,0),\n3:(1,1),(0,1),(3,0),\n4:(2,1),(0,1),(3,0),\n";
const PATHS: &str =
    "Agent 0:(1,0)->(1,1)->(0,1)->(1,1)->(1,2)->\nAgent 1:(1,2)->(1,2)->(1,1)->(1,0)->\nAgent 2:(0,3)->\n";
const CSV: &str = "agent,t,x,y,z\n0,0,0,1,0\n0,1,1,1,0\n0,2,1,0,0\n0,3,1,1,0\n0,4,2,1,0\n\
    1,0,2,1,0\n1,1,2,1,0\n1,2,1,1,0\n1,3,0,1,0\n2,0,3,0,0\n";
const TRACKER: &str =
    "map_name,scen_type,type_id,agents,solution_plan,flip_up_down\nbay,even,3,3,\"rudr\nw2l\n\",TRUE\n";

#[test]
fn each_format_is_written_as_its_readers_expect() {
    let folder = folder();
    let export = |format| folder.expect(0, &format!("export plan.npy {INSTANCE} --format {format} -o -")).stdout;
    assert_eq!(["txt", "paths", "csv", "tracker"].map(export), [TXT, PATHS, CSV, TRACKER]);
    let start =
        "statistics:\n  cost: 7\n  makespan: 4\nschedule:\n  agent0:\n    - x: 0\n      y: 1\n      t: 0\n    - x: 1\n";
    assert!(export("yaml").starts_with(start));
}

#[test]
fn every_format_reads_back_as_the_same_plan() {
    let folder = folder();
    for name in ["p.gplan", "p.npy", "p.txt", "p.paths", "p.csv", "p.YML", "p.json", "t.csv --format tracker"] {
        folder.expect(0, &format!("export plan.npy {INSTANCE} -o {name}"));
        folder.expect(0, &format!("export {} {INSTANCE} -o back.npy", name.split(' ').next().unwrap()));
        assert_eq!(folder.bytes("back.npy"), folder.bytes("plan.npy"), "{name}");
    }
    folder.write("solid.3dmap", "voxel 2 3 4\n");
    folder.write("solid.csv", "sx,sy,sz,gx,gy,gz\n0,0,0,1,2,2\n");
    folder.write("solid.npy", npy("|u1", false, "2, 1", &[26, 25]));
    for name in ["p.gplan", "p.txt", "p.csv", "p.yaml"] {
        folder.expect(0, &format!("export solid.npy -m solid.3dmap -i solid.csv -o {name}"));
        folder.expect(0, &format!("export {name} -m solid.3dmap -i solid.csv -o back.npy"));
        assert_eq!(folder.bytes("back.npy"), folder.bytes("solid.npy"), "{name}");
    }
    folder.expect(2, "export p.gplan -o p.paths").says(&["only 2D"]);
}

#[test]
fn other_solvers_habits_give_the_same_plan() {
    let folder = folder();
    let by_time = "T;Y;X;Agent\n0;0;3;2\n0;1;2;1\n0;1;0;0\n1;1;1;0\n2;0;1;0\n2;1;1;1\n3;1;1;0\n3;1;0;1\n4;1;2;0\n";
    let schedule = "schedule:\n  agent2: [{x: 3, y: 0, t: 0}]\n  agent1: [{x: 2, y: 1, t: 0}, {x: 1, y: 1, t: 2}, {x: 0, y: 1, t: 3}]\n  \
        agent0: [{t: 0, x: 0, y: 1}, {t: 1, x: 1, y: 1}, {t: 2, x: 1, y: 0}, {t: 3, x: 1, y: 1}, {t: 4, x: 2, y: 1}]\n";
    let wide = [14_i64, 10, 16, 14, 13, 12, 12, 13, 13, 13, 13, 13].map(i64::to_le_bytes);
    let files: [(&str, Vec<u8>); 7] = [
        ("paths.txt", PATHS.replace(':', ": ").into()),
        ("rows.txt", TXT.split_once("solution=\n").unwrap().1.replace(",\n", "\r\n").into()),
        ("by-time.csv", by_time.into()),
        ("sparse.yaml", schedule.into()),
        ("tracker.csv", TRACKER.replace("w2l", "wll").replace('\n', "\r\n").into()),
        ("two.csv -N 3", format!("{TRACKER}bay,even,3,1,2r\n").into()),
        ("wide.npy", npy("<i8", true, "4, 3", wide.as_flattened())),
    ];
    for (name, contents) in files {
        folder.write(name.split(' ').next().unwrap(), contents);
        folder.expect(0, &format!("export {name} {INSTANCE} -o back.npy"));
        assert_eq!(folder.bytes("back.npy"), folder.bytes("plan.npy"), "{name}");
    }
    folder.expect(2, &format!("audit two.csv {INSTANCE}")).says(&["second plan", "-N"]);
}

#[test]
fn the_audit_needs_only_what_the_file_lacks() {
    let folder = folder();
    folder.write("p.txt", TXT);
    folder.write("p.paths", PATHS);
    let report = folder.expect(0, "audit p.txt --json").json();
    assert_eq!((&report["soc"], &report["waits"], &report["goals_assumed"]), (&7.0.into(), &1.into(), &false.into()));
    folder.expect(2, "audit p.paths").says(&["-m MAP"]);
    folder.expect(0, "audit p.paths -m bay.map").says(&["goals not checked"]);
    folder.expect(2, "audit plan.npy -m bay.map").says(&["-i SCEN"]);
    folder.write("off.paths", "Agent 0:(0,-1)->\n");
    folder.expect(2, "audit off.paths -m bay.map").says(&["the start (-1, 0) is outside"]);
    folder.expect(2, "audit p.txt -N 2").says(&["3 agents, but -N is 2"]);
    folder.expect(2, "audit bay.map").says(&["not a plan"]);
}

#[test]
fn faults_in_another_solvers_plan_are_named_and_not_exported() {
    let folder = folder();
    for (row, faulty, kind, words) in [
        ("2:(1,0),(1,1)", "2:(1,1),(1,1)", "vertex", "step 2: agents 0 and 1 are both at (1, 1)"),
        ("2:(1,0),(1,1)", "2:(2,1),(1,1)", "reverse_edge", "step 2: agents 0 and 1 exchange"),
        ("(3,0),\n2:", "(3,-1),\n2:", "obstacle", "step 1: agent 2 is off the map at (3, -1)"),
        ("3:(1,1),(0,1)", "3:(2,1),(0,1)", "long_jump", "step 3: agent 0 jumps from (1, 0) to (2, 1)"),
        ("0:(0,1)", "0:(1,0)", "wrong_start", "step 0: agent 0 begins at (1, 0) and not (0, 1)"),
    ] {
        folder.write("p.txt", TXT.replace(row, faulty));
        let outcome = folder.expect(1, &format!("audit p.txt {INSTANCE} --json"));
        assert_eq!(outcome.json()["violations"][kind], 1, "{kind}");
        outcome.says(&[words]);
        folder.expect(1, &format!("export p.txt {INSTANCE} -o p.csv")).says(&[words]);
        assert!(!folder.path("p.csv").exists());
    }
    folder.write("p.txt", TXT.split_once("4:").unwrap().0);
    folder.expect(1, "audit p.txt").says(&["valid, but", "2 of 3"]);
}

#[test]
fn broken_plans_are_refused() {
    let folder = folder();
    for (name, contents, phrase) in [
        ("p.txt", TXT.replace("3:(1,1),", "3:").into(), "line 19: the row has 2 positions for 3 agents"),
        ("p.txt", TXT.replace("3:", "4:").into(), "line 19: expected the row `3:`"),
        ("p.txt", TXT[..TXT.len() - 4].into(), "line 20: expected a position"),
        ("p.paths", PATHS.replace("Agent 1", "Agent 2").into(), "line 2: expected `Agent 1:`"),
        ("p.csv", CSV.replace("0,3,1", "0,1,1").into(), "line 5: agent \"0\": t = 1 comes after t = 2"),
        ("p.csv", CSV.replace("0,4,2", "0,4000000000,2").into(), "beyond the 134217728 steps"),
        ("p.csv", TRACKER.replace("w2l", "99999999999w").into(), "too many"),
        ("p.npy", npy("|u1", false, "1, 3", &[13, 27, 13]), "[0, 1] is not a move's code"),
        ("p.npy", npy("|u1", false, "100000000, 200000000", &[13]), "cut short"),
    ] {
        folder.write(name, contents);
        folder.expect(2, &format!("audit {name} {INSTANCE}")).says(&[name, phrase]);
    }
}

#[test]
fn names_stay_text() {
    let folder = Folder::new();
    let agents =
        r#"agents: [{name: "no: \"x\"\n", start: [0, 0], goal: [1, 0]}, {name: "007", start: [2, 0], goal: [2, 0]}]"#;
    folder.write("=1+1.yaml", format!("map: {{dimensions: [3, 1]}}\n{agents}"));
    folder.write("plan.npy", npy("|u1", false, "1, 2", &[14, 13]));
    folder.expect(0, "export plan.npy -m =1+1.yaml --moves 4 -o p.gplan");
    folder.expect(0, "export p.gplan --format tracker -o -").says(&["\n'=1+1,custom,0,2,"]);
    folder.expect(0, "export p.gplan -o p.yaml");
    assert!(
        folder.text("p.yaml").contains("\n  \"no: \\\"x\\\"\\u000A\":\n") && folder.text("p.yaml").contains("\"007\":")
    );
    folder.expect(0, "audit p.yaml -m =1+1.yaml");
}

#[test]
fn a_table_keeps_the_agents_names_as_text() {
    let folder = folder();
    folder.write("named.csv", "robot,sx,sy,gx,gy\n=1+1,0,1,2,1\n\"a, \"\"b\"\"\",2,1,0,1\n0,3,0,3,0\n");
    folder.expect(0, "export plan.npy -m bay.map -i named.csv -o p.csv");
    let table = folder.text("p.csv");
    assert!(table.starts_with("agent,t,x,y,z,name\n0,0,0,1,0,'=1+1\n"), "{table}");
    assert!(table.ends_with("1,3,0,1,0,\"a, \"\"b\"\"\"\n2,0,3,0,0,0\n"), "{table}");
    assert_eq!(folder.expect(0, "export p.csv -m bay.map --format csv -o -").stdout, table);
    folder.expect(0, "export p.csv -m bay.map --format yaml -o -").says(&["\n  \"=1+1\":\n"]);
    // The names still find their tasks when those are sorted otherwise.
    folder.write("sorted.csv", "robot,sx,sy,gx,gy\n0,3,0,3,0\n=1+1,0,1,2,1\n\"a, \"\"b\"\"\",2,1,0,1\n");
    folder.expect(0, "audit p.csv -m bay.map -i sorted.csv");
}

#[test]
fn a_plan_of_format_version_1_opens() {
    let folder = folder();
    let stored = include_bytes!("../fixtures/plan-v1.gplan");
    folder.write("p.gplan", stored);
    assert_eq!(folder.expect(0, "export p.gplan --format txt -o -").stdout, TXT);
    folder.write("p.gplan", [&stored[..8], &[4], &stored[9..]].concat());
    folder.expect(2, "audit p.gplan").says(&["format version 4", "later release"]);
    folder.write("p.gplan", &stored[..stored.len() - 1]);
    folder.expect(2, "audit p.gplan").says(&["cut short"]);
}

#[test]
fn a_stored_plan_can_be_held_to_other_rules() {
    let folder = Folder::new();
    folder.instance("corner", &["..", "@."], &[[0, 0, 1, 1]]);
    folder.write("plan.npy", npy("|u1", false, "1, 1", &[17]));
    folder.expect(0, "export plan.npy -m corner.map -i corner.scen --cut-corners -o p.gplan");
    folder.expect(0, "audit p.gplan").says(&["valid and complete", "8 moves"]);
    folder.expect(1, "audit p.gplan --strict-diagonals").says(&["1 corner-cut"]);
    folder.expect(1, "audit p.gplan --moves 4").says(&["1 long-jump"]);
    folder.instance("other", &["..", ".."], &[[1, 0, 1, 1]]);
    folder.expect(0, "audit p.gplan -m other.map --strict-diagonals");
    folder.expect(1, "audit p.gplan -i other.scen").says(&["1 wrong-start"]);
}
