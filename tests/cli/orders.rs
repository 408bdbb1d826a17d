//! `guardpibt lifelong --orders`.

use serde_json::json;

use crate::common::Folder;

const RUN: &str = "lifelong -m a.map -i a.scen --moves 4 --orders orders.csv";

/// Robots that are parked on these cells.
fn fleet(rows: &[&str], robots: &[[u32; 2]], orders: &str) -> Folder {
    let folder = Folder::new();
    folder.instance("a", rows, &Vec::from_iter(robots.iter().map(|&[x, y]| [x, y, x, y])));
    folder.write("orders.csv", orders);
    folder
}

/// The cells of a `.csv` file, without its header.
fn cells(folder: &Folder, file: &str) -> Vec<Vec<String>> {
    folder.text(file).lines().skip(1).map(|line| line.split(',').map(String::from).collect()).collect()
}

#[test]
fn the_nearest_robot_takes_an_order_at_its_release_and_the_report_has_its_times() {
    // The first robot is nearer as the crow flies, but behind a wall.
    let rows = ["..........", "@@@@@@@@@.", ".........."];
    let folder = fleet(&rows, &[[1, 0], [5, 2]], "order,release,x,y,dwell\n=A,10,1,2,3\n=A,,7,2,2\n");
    let summary = folder.expect(0, &format!("{RUN} --report report.csv --json -o a.gplan")).json();
    // Four steps to the first stop, three there, six to the second, and two there.
    assert_eq!(
        folder.text("report.csv"),
        "order,robot,release,taken,finished,cost,shortest,delay\n'=A,1,10,10,25,15,12,3\n"
    );
    assert_eq!((&summary["makespan"], &summary["orders"]["delay"]["max"]), (&json!(25), &json!(3)));
    assert_eq!(folder.expect(0, "audit a.gplan --json").json()["goals_reached"], 2);
    folder.expect(1, &format!("{RUN} --steps 20 --report report.csv")).says(&["limit on steps", "0 of 1 finished"]);
    assert_eq!(cells(&folder, "report.csv"), [["'=A", "1", "10", "10", "", "", "12", ""]]);
}

#[test]
fn a_robot_that_dwells_is_not_pushed() {
    let orders = "order,release,x,y,dwell\nslow,0,4,0,100\nthrough,5,0,0,0\nthrough,5,8,0,0\n";
    let folder = fleet(&[".........", "@@@@.@@@."], &[[0, 0], [5, 0]], orders);
    folder.expect(0, &format!("{RUN} --report report.csv -o plan.csv"));
    let (report, plan) = (cells(&folder, "report.csv"), cells(&folder, "plan.csv"));
    assert!(report[0][4] == "102" && report[1][4].parse::<u32>().unwrap() > 102, "{report:?}");
    let meanwhile = plan.iter().filter(|row| row[0] == "1" && (2..=102).contains(&row[1].parse::<u32>().unwrap()));
    assert_eq!(meanwhile.filter(|row| row[2..4] == ["4", "0"]).count(), 101);
}

#[test]
fn a_far_order_is_taken_although_nearer_ones_keep_coming() {
    let near = (0..200).map(|order| format!("near{order},0,{},0\n", order % 2));
    let folder =
        fleet(&[&".".repeat(30)], &[[0, 0]], &format!("order,release,x,y\nfar,0,29,0\n{}", String::from_iter(near)));
    folder.expect(0, &format!("{RUN} --report report.csv"));
    let taken = Vec::from_iter(cells(&folder, "report.csv").iter().map(|row| row[3].parse::<u32>().unwrap()));
    assert_eq!(taken.iter().filter(|&&time| time < taken[0]).count(), 48);
}

#[test]
fn a_crowd_finishes_its_orders_at_stations_in_bays_and_resumes_exactly() {
    let mut rows = vec!["@@@.@@@@.@@@"; 2];
    rows.extend(["............"; 6]);
    let order = |n: u32| format!("{n},{},{},{},1\n{n},,{},0,4\n", n / 2, n * 5 % 12, 2 + n % 6, 3 + n % 2 * 5);
    let orders = format!("order,release,x,y,dwell\n{}", String::from_iter((0..60).map(order)));
    let folder = fleet(&rows, &Vec::from_iter((0..12).map(|x| [x, 7])), &orders);
    for flags in ["--guidance off", "--tiles-from 1"] {
        assert_eq!(folder.expect(0, &format!("{RUN} {flags} --json")).json()["orders"]["finished"], 60);
    }
    folder.expect(0, &format!("{RUN} --report whole.csv -o whole.npy"));
    folder.expect(1, &format!("{RUN} --checkpoint saved --steps 111"));
    folder.expect(0, &format!("{RUN} --checkpoint saved --report resumed.csv -o resumed.npy"));
    assert!(folder.bytes("whole.npy") == folder.bytes("resumed.npy"));
    assert_eq!(folder.text("whole.csv"), folder.text("resumed.csv"));
    folder.write("orders.csv", orders.replace(",4\n", ",5\n"));
    folder.expect(2, &format!("{RUN} --checkpoint saved")).says(&["other tasks"]);
}

#[test]
fn robots_that_cannot_pass_end_the_run_without_a_limit_on_steps() {
    let folder = fleet(&["....."], &[[0, 0], [4, 0]], "order,x,y\na,0,0\na,4,0\n");
    folder.expect(1, RUN).says(&["a standstill", "agent 0"]);
}

#[test]
fn faulty_orders_are_refused_with_their_place() {
    for (orders, words) in [
        ("order,x,y\na,0,0\na,2,0\n", "orders.csv, line 3: the stop (2, 0) is on an obstacle"),
        ("order,x,y\na,3,0\n", "line 2: the stop (3, 0) cannot be reached by robot 0"),
        ("order,x,y\na,0,9\n", "is outside the map"),
        ("order,x,y,release\na,0,0,1\na,1,0,2\n", "\"a\" is released at 2, but at 1 on line 2"),
        ("order,x,y,release\na,0,0,\n", "\"a\" has no release"),
        ("order,x,y,release\na,0,0,08:30\n", "line 2: column 4"),
        ("order,x,y,dwell\na,0,0,-1\n", "line 2: column 4"),
        ("order,x,y,deadline\na,0,0,50\n", "--ignore deadline"),
        ("order,x,y\n,0,0\n", "names no order"),
        ("order,x,y\n", "holds no orders"),
        ("x,y\n0,0\n", "no column order"),
    ] {
        fleet(&["..@."], &[[0, 0]], orders).expect(2, RUN).says(&[words]);
    }
    let folder = fleet(&["..@."], &[[0, 0]], "order,x,y\na,1,0\n");
    folder.expect(2, &format!("{RUN} --report orders.csv"));
    folder.expect(2, &format!("{RUN} --report plan.csv -o plan.csv")).says(&["the same file"]);
    assert_eq!(folder.text("orders.csv"), "order,x,y\na,1,0\n");
}
